"""Points at which there is too little data."""

import re

import numpy as np
import pytest
from cases.common import (
    N,
    U,
    X,
    assert_close,
    each,
    every_mode,
    has_reason,
    infer,
    infer_and_warning,
    y,
)

GAP, YEARS = np.where(U > 0.5, U + 1, U), 2000 + np.floor(10 * U)
# The index, a bandwidth, a point that works, one that does not, its reason and its rows.
SPARSE = {
    "empty window": (GAP, 0.2, 0.25, 1.0, "too few rows", 0),
    "a few rows": (GAP, 0.2, 0.25, 0.68, "too few rows", (abs(GAP - 0.68) < 0.2).sum()),
    "above the data": (U, 0.2, 0.5, 5.0, "outside the data", 0),
    "below the data": (U, 0.2, 0.5, -0.1, "outside the data", (U < 0.1).sum()),
    "one year": (YEARS, 0.9, 2005.5, 2003, "too few index values", (YEARS == 2003).sum()),
}


def advised_bandwidth(text):
    return float(re.search(r"a bandwidth of (\S+) would do", text)[1])


@every_mode
@each("case", SPARSE)
def test_a_bad_point_is_named_and_the_others_keep_their_results(case, mode):
    index, bandwidth, good, bad, kind, rows = case
    options = {"index": index, "bandwidth": bandwidth, **mode}
    result, warning = infer_and_warning(at=[good, bad], **options)
    assert has_reason(result, kind).ravel().tolist() == [False, True]
    assert result.diagnostics.n_rows[0, 1, 0] == rows
    assert f"index = {bad:g}," in warning
    assert f"the window has {rows} rows" in warning
    assert np.isnan(result.band()[0, 1]).all()
    assert np.isfinite(result.band()[0, 0]).all()
    assert_close(result, infer(at=good, **options), cells=np.s_[:, :1], tolerance=1e-12)


@pytest.mark.parametrize("kernel", ["epanechnikov", "box", "gaussian", "triangular"])
@each("case", SPARSE)
def test_the_advised_bandwidth_does(case, kernel):
    index, bandwidth, _, bad, kind, _ = case
    options = {"index": index, "at": bad, "kernel": kernel}
    _, warning = infer_and_warning(bandwidth=bandwidth / 10, **options)
    result = infer(bandwidth=advised_bandwidth(warning), **options)
    assert np.isfinite(result.conf_int()).all()
    assert not has_reason(result, kind).any()


@pytest.mark.parametrize(("index", "at"), [(GAP, [0.5, 1.0]), (YEARS, None)], ids=["gap", "years"])
def test_the_automatic_bandwidth_widens_instead(index, at):
    result = infer(index=index, at=at)
    assert np.isfinite(result.conf_int()).all()


def test_the_default_grid_of_a_yearly_index_is_its_years():
    assert infer(index=YEARS, at=None).points.tolist() == list(range(2000, 2010))


@every_mode
@pytest.mark.parametrize("n", [1, 4])
def test_a_handful_of_rows(n, mode):
    result, warning = infer_and_warning(X[:n], y[:n], U[:n], at=None, **mode)
    assert np.isnan(result.conf_int()).all()
    assert f"no bandwidth would do, with {n} row" in warning
    assert "no bandwidth would do" in " ".join(result.summary().split())


@every_mode
def test_an_extreme_quantile_of_100_rows(mode):
    data = X[:100], y[:100], U[:100]
    result, warning = infer_and_warning(*data, quantiles=[0.5, 0.99], **mode)
    assert np.isnan(result.estimate[1]).all()
    assert "index = 0.3, quantile 0.99: the window has 100 rows" in warning
    assert "no bandwidth would do" in warning
    assert_close(result, infer(*data, **mode), cells=np.s_[:1], tolerance=1e-12)


def test_a_bandwidth_is_advised_whenever_one_would_do():
    _, warning = infer_and_warning(at=0.5, quantiles=0.975, bandwidth=0.1)
    result = infer(at=0.5, quantiles=0.975, bandwidth=advised_bandwidth(warning))
    assert not has_reason(result, "too few rows").any()


def test_a_constant_index():
    result, warning = infer_and_warning(index=np.full(N, 2012), at=None)
    assert np.isnan(result.estimate).all()
    assert "400 rows at 1 value; no bandwidth would do, as the index has only 1 value" in warning


def test_a_point_far_from_the_data_is_told_apart_from_its_neighbours():
    _, warning = infer_and_warning(index=1.7e9 + 1000 * U, at=1.7e9 + 5000)
    assert "index = 1700005000," in warning
    assert re.search(r"runs from 1700000\d{3}\S* to 1700000\d{3}", warning)


@pytest.mark.parametrize("at", [-1.7e308, 1e300])
def test_a_point_at_the_end_of_the_floats(at):
    assert has_reason(infer(at=at), "outside the data").all()


@pytest.mark.parametrize("bandwidth", [1e-320, 1e-30])
def test_a_vanishing_bandwidth(bandwidth):
    _, warning = infer_and_warning(bandwidth=bandwidth, at=[U[0], 0.5])
    assert 0.05 < advised_bandwidth(warning) < 0.5


@pytest.mark.parametrize("bandwidth", [1e8, 1e30, 1e300])
def test_an_endless_bandwidth_gives_the_global_fit(bandwidth):
    assert_close(infer(bandwidth=bandwidth, kernel="box"), infer(bandwidth=2, kernel="box"))


@pytest.mark.parametrize(
    ("kernel", "density"),
    [
        ("epanechnikov", lambda z: (1 - z**2).clip(0)),
        ("box", lambda z: 1.0 * (z <= 1)),
        ("triangular", lambda z: (1 - z).clip(0)),
        ("gaussian", lambda z: np.exp(-(z**2) / 2) * (z <= 4)),
    ],
)
@pytest.mark.parametrize("kind", ["line", "cycle", "map"])
def test_a_window_has_the_rows_and_the_size_that_its_kernel_gives(kernel, density, kind):
    rng = np.random.default_rng(3)
    weights, other = rng.uniform(1, 3, len(U)), rng.random(len(U))
    index, options, distances = {
        "line": (U, {"at": 0.1}, abs(U - 0.1)),
        "cycle": (U, {"at": 0.1, "period": 1}, np.minimum(abs(U - 0.1), 1.1 - U)),
        "map": (np.c_[U, other], {"at": [[0.4, 0.6]]}, np.hypot(U - 0.4, other - 0.6)),
    }[kind]
    bandwidth = 0.12 if kernel == "gaussian" else 0.4
    result = infer(X, y, index, kernel=kernel, bandwidth=bandwidth, weights=weights, **options)
    weights *= density(distances / bandwidth)
    assert result.diagnostics.n_rows.item() == np.count_nonzero(weights)
    size = weights.sum() ** 2 / np.square(weights).sum()
    assert result.diagnostics.effective_rows.item() == pytest.approx(size)
