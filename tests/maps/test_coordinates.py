"""Which column is the longitude, and maps that cross the meridian at which it wraps around."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import vcqr
from maps.samples import draw
from vcqr._input.data import prepare
from vcqr._input.metric import unwrap

SAMPLE = draw(n=600, p=3)
EAST, NORTH = (4 * SAMPLE.places + [-2, 50]).T
AT = np.array([(east, north) for east in (-1.3, -0.4, 0.5, 1.4) for north in (51, 52, 53)])
PAIRS = [
    ("decimalLongitude", "decimalLatitude"),
    ("pickupLng", "pickupLat"),
    ("INTPTLON", "INTPTLAT"),
    ("LONGNUM", "LATNUM"),
    ("lons", "lats"),
    ("longitud", "latitud"),
    ("coloniaLon", "coloniaLat"),
]


def scale_of(names, order):
    """Either column fits the range of a latitude, so that only the names can tell."""
    frame = SAMPLE.frame(**dict(zip(names, (EAST, NORTH), strict=True)))
    data = prepare(frame, "y", list(names)[::order])
    return data.index_scale, data.index_scale.measured_by("20 km", data.index)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("names", PAIRS)
def test_names_tell_the_longitude(names, order):
    assert [scale.longitude for scale in scale_of(names, order)] == [order < 0] * 2


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "names", [("POINT_X", "POINT_Y"), ("gpsLong", "siteLat"), ("longevity", "population")]
)
def test_looser_signs_count_only_with_kilometres(names, order):
    assert [scale.longitude for scale in scale_of(names, order)] == [None, order < 0]


def fit(east, at=None, order=1):
    frame = SAMPLE.frame(lon=east, lat=NORTH)
    at = None if at is None else np.c_[at, AT[:, 1]][:, ::order]
    return vcqr.infer(frame, "y", ["lon", "lat"][::order], at=at, bandwidth="140 km")


def signed(east):
    return (east + 180) % 360 - 180


@pytest.mark.parametrize(
    ("east", "at", "order"),
    [
        (signed(EAST + 180), signed(AT[:, 0] + 180), 1),
        (signed(EAST + 180), AT[:, 0] + 180, -1),
        (EAST - 100, AT[:, 0] + 260, 1),
        (EAST % 360, AT[:, 0] % 360, -1),
    ],
    ids=["date line", "data only", "a turn apart", "Greenwich"],
)
def test_an_average_does_not_depend_on_how_longitudes_are_written(east, at, order):
    found, expected = fit(east, at, order).average(), fit(EAST, AT[:, 0], order).average()
    assert_allclose(found.share, expected.share)
    assert_allclose(found.estimate, expected.estimate, rtol=1e-6)
    assert_array_equal(found.span[0, 0, :, int(order < 0)], at[[0, -1]])


@pytest.mark.filterwarnings("ignore::vcqr.InferenceWarning")
def test_the_default_points_cover_a_map_across_the_date_line():
    found, expected = fit(signed(EAST + 180)), fit(EAST + 180)
    assert_allclose(found.points % 360, expected.points)
    assert_allclose(found.average().share, expected.average().share)


def test_the_plot_is_in_one_piece():
    ax = fit(signed(EAST + 180), signed(AT[:, 0] + 180)).plot(band=False)
    plt.close(ax.figure)
    assert np.ptp(ax.get_xlim()) < 5


@pytest.mark.parametrize(
    "east",
    [np.arange(-180, 181, 90), np.r_[-175:-60, -20:179], [-120, 10, 140], [270, 300], [-95]],
    ids=["closed ring", "world", "continents", "beyond 180", "one meridian"],
)
def test_other_maps_stay_as_they_are_written(east):
    places = np.c_[east, np.zeros(len(east))]
    assert_array_equal(unwrap(places, 0), places)
