"""Which rows and points a map uses, and what it refuses."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import KDTree

import vcqr
from maps.samples import draw

pytestmark = pytest.mark.filterwarnings("ignore::vcqr.InferenceWarning")
DATA, RNG = draw(p=2), np.random.default_rng(0)
AT = [[0.4, 0.6]]


def test_every_way_to_pass_two_columns_is_the_same():
    expected, frame = vcqr.infer(*DATA, at=AT).estimate, DATA.frame()
    calls = [
        vcqr.infer(frame, "y", ["u", "v"], at=AT[0]),
        vcqr.infer(frame, "y", ("u", "v"), at=pd.DataFrame({"v": [0.6], "u": [0.4]})),
        vcqr.infer(frame, index=["u", "v"], formula="y ~ .", at=AT),
        vcqr.infer(DATA.X, DATA.y, frame[["u", "v"]], at=np.array(AT)),
        vcqr.infer(DATA.X, DATA.y, [frame.u, frame.v], at=AT),
        vcqr.infer(DATA.X, DATA.y, DATA.places.tolist(), at=AT),
    ]
    for result in calls:
        assert_allclose(result.estimate, expected)
        assert len(result.covariate_names) == 2
    assert vcqr.infer(frame, "y", ["u"], at=0.5).slope.shape == (1, 1, 1)


def test_a_missing_coordinate_is_refused_or_dropped():
    frame = DATA.frame()
    frame.loc[:2, "v"] = np.nan
    with pytest.raises(ValueError, match="'v'"):
        vcqr.infer(frame, "y", ["u", "v"], at=AT)
    assert vcqr.infer(frame, "y", ["u", "v"], at=AT, missing="drop").n_dropped == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"index": ["u", "v", "x1"]}, "index has 3 columns, but at most two"),
        ({"index": RNG.uniform(size=(1500, 3))}, "index has 3 columns, but at most two"),
        ({"index": ["u", "u"]}, "names the column 'u' twice"),
        ({"index": ["u", "y"]}, "same column"),
        ({"index": ["u", "w"]}, "no column 'w'"),
        ({"at": [0.1, 0.2, 0.3]}, r"at must have the shape \(points, 2\)"),
        ({"at": [[0.1, np.nan]]}, "^at "),
        ({"bandwidth": [1, 2, 3]}, "one for each axis"),
        ({"bandwidth": [1, -2]}, "bandwidth"),
        ({"bandwidth": "2 miles"}, "such as '2.5 km'"),
        ({"bandwidth": "2 km", "index": 1000 * DATA.places}, "longitude and then the latitude"),
        ({"bandwidth": "2 km", "index": "u", "at": 0.5}, "bandwidth must be"),
        ({"tuning": vcqr.Tuning.paper()}, "index has one column"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        vcqr.infer(DATA.frame(), "y", **{"index": ["u", "v"], "at": AT} | arguments)


@pytest.mark.parametrize("centre", [(-93.6, 42.0), (180.0, -65.0)])
def test_kilometres_follow_the_globe(centre):
    longitude, latitude = (centre + 2 * DATA.places - 1).T
    east, north = np.radians([longitude - centre[0], latitude])
    origin = np.radians(centre[1])
    half = (
        np.sin((north - origin) / 2) ** 2 + np.cos(north) * np.cos(origin) * np.sin(east / 2) ** 2
    )
    inside = np.count_nonzero(2 * 6371.0088 * np.arcsin(np.sqrt(half)) < 40)
    frame = DATA.frame(lon=(longitude + 180) % 360 - 180, lat=latitude)
    result = vcqr.infer(frame, "y", ["lon", "lat"], at=centre, bandwidth="40 km")
    swapped = vcqr.infer(frame, "y", ["lat", "lon"], at=centre[::-1], bandwidth="40km")
    assert result.diagnostics.n_rows.item() == swapped.diagnostics.n_rows.item() == inside
    assert_allclose(swapped.slope[..., ::-1], result.slope, atol=1e-3)
    assert (np.abs(result.slope - [1, -0.5]) < 3 * result.slope_std_error).all()  # per degree


def test_the_rule_of_thumb_follows_the_density():
    places = np.vstack([RNG.uniform(size=(2000, 2)), RNG.normal(0.7, 0.04, (2000, 2))])
    data, at = draw(p=2, places=places), [[0.7, 0.7], [0.25, 0.25]]
    diagnostics = vcqr.infer(*data, at=at, bandwidth="rule_of_thumb").diagnostics
    (town, country), rows = diagnostics.bandwidth[0, :, 0, 0], diagnostics.n_rows.ravel()
    assert country > 5 * town
    assert 100 < rows.min() <= rows.max() < 300


def test_default_points_cover_the_land_and_leave_out_the_lake():
    places = RNG.uniform(size=(3000, 2))
    places = places[(np.hypot(*(places - 0.4).T) > 0.22) & (places.sum(axis=1) < 1.5)]
    result = vcqr.infer(*draw(p=2, places=places))
    assert 60 <= len(result.points) <= 140
    assert np.hypot(*(result.points - 0.4).T).min() > 0.2
    assert result.points.sum(axis=1).max() < 1.5
    assert np.quantile(KDTree(result.points).query(places)[0], 0.99) < 0.1
    assert result.diagnostics.flagged.mean() < 0.1
    beyond = vcqr.infer(*draw(p=2, places=places), at=[[0.4, 0.4], [0.9, 0.9], [5, 5]])
    assert beyond.diagnostics.flagged.all()
    assert "outside the data" in beyond.diagnostics.reason[0, 2, 0]
    assert np.isnan(beyond.estimate[0, 2, 0])


def test_default_points_on_a_few_values_are_those_values():
    places = np.column_stack([RNG.integers(20, 60, 3000), RNG.integers(2000, 2005, 3000)])
    points = vcqr.infer(RNG.normal(size=(3000, 1)), RNG.normal(size=3000), places).points
    assert_array_equal(np.unique(points[:, 1]), np.arange(2000, 2005))


@pytest.mark.parametrize("jitter", [0, 0.002])
def test_a_window_on_a_road_is_flagged_or_reaches_the_town(jitter):
    along = RNG.uniform(0.5, 3, 4000)
    road = np.column_stack([along, along + jitter * RNG.standard_normal(4000)])
    data = draw(p=2, places=np.vstack([road, RNG.uniform(0, 0.6, (1500, 2))]))
    fixed = vcqr.infer(*data, at=[[0.66, 0.66], [2, 2]], bandwidth=0.05)
    assert all("along a line" in reason for reason in fixed.diagnostics.reason.flat)
    automatic = vcqr.infer(*data, at=[[0.66, 0.66], [2, 2]], bandwidth="rule_of_thumb")
    near, far = automatic.diagnostics.reason.flat
    assert "along a line" not in near
    assert "along a line" in far
    assert np.isnan(automatic.estimate[0, 1, 0]) == (jitter == 0)


def test_a_function_of_the_place_is_not_identified():
    X = np.column_stack([np.sin(2 * DATA.places[:, 0]) * DATA.places[:, 1], DATA.X])
    result = vcqr.infer(X, DATA.y, DATA.places, at=AT)
    assert "not identified" in result.diagnostics.reason.item()


@pytest.mark.parametrize("covariance", ["auto", "hac"])
def test_extreme_widths_and_points_give_an_answer_or_a_reason(covariance):
    call = partial(vcqr.infer, *DATA, covariance=covariance)
    everything = call(at=AT, bandwidth=1e200)
    assert_allclose(everything.estimate, call(at=AT, bandwidth=1e4).estimate, atol=1e-4)
    for result in (call(at=AT, bandwidth=1e-200), call(at=[1e300, 0])):
        assert np.isnan(result.estimate).all()
        assert "outside the data" in result.diagnostics.reason.item()


def test_a_few_farms_beside_a_town_widen_the_window_or_are_flagged():
    rng = np.random.default_rng(1)
    farms, town = rng.normal([0.2, 0.5], 0.03, (5, 2)), rng.normal([0.6, 0.5], 0.04, (3000, 2))
    data = draw(p=2, places=np.vstack([farms, town]))
    diagnostics = vcqr.infer(*data, at=[0.2, 0.5], bandwidth=0.36).diagnostics
    assert diagnostics.effective_rows.item() > 100
    assert "few informative rows: most of" in diagnostics.reason.item()
    assert vcqr.infer(*data, at=[0.2, 0.5]).diagnostics.n_rows.item() > 1000


def test_a_job_too_large_for_the_machine_is_refused(monkeypatch):
    monkeypatch.setattr("vcqr._execution.memory.available_memory", lambda: 1e6)
    with pytest.raises(MemoryError, match="2 estimates from windows of about"):
        vcqr.infer(*DATA, at=[[0.3, 0.3], [0.6, 0.6]])
