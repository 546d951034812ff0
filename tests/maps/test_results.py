"""Bands, tests, the average, tables, maps and pickles over two index columns."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.path import Path
from numpy.testing import assert_allclose, assert_array_equal

import vcqr
from maps.samples import draw, surface

pytestmark = pytest.mark.filterwarnings("ignore::vcqr.InferenceWarning")
DATA = draw(n=3000, p=3)
AT = np.array([[u, v] for u in np.linspace(0.1, 0.9, 4) for v in np.linspace(0.1, 0.9, 4)])


@pytest.fixture(scope="module")
def result():
    return vcqr.infer(DATA.frame(), "y", ["u", "v"], ["x0", "x2"], AT, [0.3, 0.5])


@pytest.fixture(autouse=True)
def _figures():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def test_the_band_and_the_tests_tell_a_surface_from_none(result):
    band, truth = result.band(), np.column_stack([surface(AT), np.zeros(16)])
    assert ((band[..., 0] < truth) & (truth < band[..., 1])).all()
    for hypothesis in ("zero", "constant"):
        real, null = result.curve_test(hypothesis).p_value
        assert real < 0.001 < 0.02 < null
    variances = result.covariance("x0").diagonal(axis1=-2, axis2=-1)
    assert_allclose(variances[..., 1:], result.slope_std_error[:, :, 0] ** 2)


def test_the_average_weighs_the_rows_inside_the_points():
    places = np.random.default_rng(1).beta([1, 3], [3, 1], (3000, 2))
    data = draw(p=2, places=places, noise=0.01)
    lattice = [[u, v] for u in (0.05, 0.3, 0.6) for v in (0.4, 0.7, 0.95)]
    inside = ((places >= [0.05, 0.4]) & (places <= [0.6, 0.95])).all(axis=1)
    for at in (lattice, [*lattice, [9, 9]]):  # The last has no estimate.
        mean = vcqr.infer(*data, at=at).average()
        assert mean.estimate.item() == pytest.approx(surface(places[inside]).mean(), abs=0.02)
        assert mean.share.item() == pytest.approx(inside.mean(), abs=0.01)
        assert_allclose(mean.span[0, 0], [[0.05, 0.4], [0.6, 0.95]])
    pair = vcqr.infer(*data, at=lattice[:2])
    assert pair.average().estimate.item() == pytest.approx(pair.estimate.mean())


def test_tables_have_a_column_for_each_axis(result):
    frame = result.to_frame().query("quantile == 0.5 and target == 'x0'")
    assert_array_equal(frame[["point_u", "point_v"]], AT)
    assert_array_equal(frame[["slope_u", "slope_v"]], result.slope[1, :, 0])
    assert_array_equal(frame[["bandwidth_u", "bandwidth_v"]], result.diagnostics.bandwidth[1, :, 0])
    assert "over (u, v)" in result.summary()
    assert "slope v" in result.summary()
    assert "Target & u & v & Quantile 0.3" in result.to_latex()


def test_one_axis_may_hold_dates():
    days = pd.Timestamp("2020-01-01", tz="Europe/Paris") + pd.to_timedelta(
        1000 * DATA.places[:, 1], unit="D"
    )
    frame = DATA.frame(age=DATA.places[:, 0], day=days)
    at = [[u, day] for u in (0.3, 0.7) for day in ("2020-09-01", "2021-12-01")]
    dated = vcqr.infer(frame, "y", ["age", "day"], at=at, bandwidth=[0.2, pd.Timedelta(days=200)])
    numbers = [[u, v] for u in (0.3, 0.7) for v in ((244 - 1 / 24) / 1000, 0.7)]
    plain = vcqr.infer(*DATA, at=numbers, bandwidth=0.2)
    assert_allclose(dated.estimate, plain.estimate, atol=1e-4)
    assert_allclose(dated.slope * [1, 1000], plain.slope, atol=1e-3)
    assert_allclose(dated.average().estimate, plain.average().estimate, atol=1e-3)
    assert dated.to_frame()["point_day"][0] == pd.Timestamp("2020-09-01", tz="Europe/Paris")
    assert "2021-12-01" in dated.summary()
    assert dated.plot().get_ylabel() == "day (Europe/Paris)"


def test_the_map_colours_each_place_and_marks_where_the_band_excludes_zero(result):
    crossing = vcqr.infer(DATA.X, DATA.y - 1.5 * DATA.X[:, 0], DATA.places, at=AT)
    ax = crossing.plot()
    [tiles], band = ax.collections, crossing.band()[0, :, 0]
    assert_allclose(tiles.get_array(), crossing.estimate.ravel())
    inside = [Path(path.vertices).contains_points(AT) for path in tiles.get_paths()]
    assert_array_equal(inside, np.eye(16))
    [dots] = [line for line in ax.lines if "excludes 0" in line.get_label()]
    assert_allclose(dots.get_xydata(), AT[band.prod(axis=1) > 0])
    assert 0 < len(dots.get_xydata()) < 16
    assert ax.get_aspect() == 1
    assert len(result.plot().figure.axes) == 4
    assert "(0.1, 0.9)" in result.plot("quantile", target=0, at=[0, 1]).get_title()
    with pytest.raises(ValueError, match='Use "map"'):
        result.plot("index")
    with pytest.raises(ValueError, match="needs two index columns"):
        vcqr.infer(DATA.X, DATA.y, DATA.places[:, 0], at=0.5).plot("map")


def test_degrees_get_the_aspect_of_their_latitude():
    frame = DATA.frame(Longitude=DATA.places[:, 0], Latitude=59.5 + DATA.places[:, 1])
    result = vcqr.infer(frame, "y", ["Longitude", "Latitude"], at=AT[::5] + np.array([0, 59.5]))
    assert result.plot().get_aspect() == pytest.approx(2)


def test_a_pickle_gives_the_same_answers():
    result = vcqr.infer(*DATA, at=AT[::3], covariance="hac")
    stored = pickle.dumps(result)
    assert b"vcqr._in" not in stored
    assert b"vcqr._result" not in stored
    opened = pickle.loads(stored)
    assert_array_equal(opened.band(), result.band())
    assert_array_equal(opened.average().std_error, result.average().std_error)
