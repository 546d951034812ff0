"""What the user declares is compared with the data, and codes for missing values are named."""

import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.tree import DecisionTreeRegressor

import vcqr
from vcqr._execution import memory

N = 2000
RNG = np.random.default_rng(820)
X, U, NOISE = RNG.normal(size=(N, 4)), RNG.random(N), RNG.normal(size=N)
Y = 0.5 * X[:, 0] + NOISE


def run(*arguments, **options):
    """The result, and the text of all the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = vcqr.infer(*arguments, **{"at": 0.5} | options)
    return result, " ".join(str(one.message) for one in caught)


def covers(result, truth):
    return (np.abs(result.estimate.ravel() - truth) < 3 * result.std_error.ravel()).all()


def test_a_limit_on_another_scale_is_reported_and_the_heap_is_still_found():
    frame = {"x": X[:, 0], "u": U, "pay": np.minimum(np.exp(9.7 + Y), 30_000)}
    model = {"index": "u", "formula": "np.log(pay) ~ x"}
    result, text = run(frame, censored=(None, 30_000), **model)
    assert "No response reaches censored[1]" in text
    assert "censored=(None, 10.30895266)" in result.diagnostics.reason.item()
    result, text = run(frame, censored=(None, 10.30895266), **model)
    assert covers(result, 0.5)
    assert not text


def test_a_heap_at_the_other_end_is_found_beside_a_declared_limit():
    result, _ = run(X, Y.clip(-1.5, 0.4), U, censored=(-1.5, None))
    assert "censored=(None, 0.4)" in result.diagnostics.reason.item()


@pytest.mark.parametrize("reverse", [False, True])
def test_an_indicator_is_no_limit(reverse):
    indicator = 1.0 * ((Y >= 0.5) != reverse)
    try:
        _, text = run(X, Y.clip(max=0.5), U, censored=(None, indicator))
    except ValueError as error:
        text = str(error)
    assert "censored[1]" in text


@pytest.mark.parametrize("filler", [-np.inf, -1e9])
def test_limits_of_the_censored_rows_alone_are_refused(filler):
    limits = np.random.default_rng(1).normal(-0.5, 1, N)
    y = np.maximum(Y, limits)
    with pytest.raises(ValueError, match="depends on the response"):
        vcqr.infer(X, y, U, censored=(np.where(limits >= Y, limits, filler), None))
    result, text = run(X, y, U, censored=(limits, None), quantiles=0.7)
    assert covers(result, 0.5)
    assert not text


def test_real_zeros_can_be_declared():
    """The estimate stays the same, and a fit that rests on the zeros still says so."""
    spending = np.maximum(Y + 0.6, 0)
    options = {"keep": "all", "bandwidth": 0.5}
    flagged, text = run(X, spending, U, **options)
    assert "censored=False" in text
    real, text = run(X, spending, U, censored=False, **options)
    assert not text
    assert_array_equal(real.estimate, flagged.estimate)
    assert not real.predict().flagged.any()
    assert "point mass" in run(X, spending, U, censored=False, quantiles=0.1)[1]


@pytest.mark.parametrize("hours", [8 + 9 * U, np.floor(8 + 10 * U)])
def test_a_point_in_the_gap_of_a_cycle_is_flagged(hours):
    y = 2 * np.cos(np.pi * hours / 12) * X[:, 0] + NOISE
    result, _ = run(X, y, hours, period=24, at=[0, 0.5, 12, 12.5, 20])
    assert result.diagnostics.flagged.ravel().tolist() == [True, True, False, False, True]


def test_a_point_in_a_gap_of_a_line_is_flagged_but_not_one_between_two_years():
    assert "extrapolated" in run(X, Y, np.where(U < 0.5, U, U + 1), at=1)[1]
    assert not run(X, Y, np.floor(10 * U), at=4.5, bandwidth="rule_of_thumb")[1]


@pytest.mark.parametrize("frequency", [0.05, 0.2, 0.5])
@pytest.mark.parametrize("share", [0.005, 0.03, 0.2])
def test_a_code_among_genotypes_is_named_with_the_target(frequency, share):
    rng = np.random.default_rng(2)
    genotypes = rng.binomial(2, frequency, (N, 60))
    assert not run(genotypes, NOISE, U, targets=47)[1]
    genotypes[rng.random(genotypes.shape) < share] = -9
    assert "variance: 'x47' is -9 in" in run(genotypes, NOISE, U, targets=47)[1]


def test_a_cycle_says_when_it_leaves_the_local_clock():
    stamps = pd.date_range("2023-01-01", periods=8760, freq="h", tz="Europe/Berlin")
    x, noise = np.random.default_rng(3).normal(size=(2, 8760))
    y = 2 * np.cos(np.pi * stamps.hour / 12) * x + noise
    options = {"period": pd.Timedelta(days=1), "at": ["2023-01-15 06:00", "2023-07-15 06:00"]}
    assert "tz_localize(None)" in run(x[:, None], y, stamps, **options)[1]
    result, text = run(x[:, None], y, stamps.tz_localize(None), **options)
    assert covers(result, 0)
    assert not text
    assert "clock" not in run(x[:, None], y, stamps.tz_convert("UTC"), **options)[1]


@pytest.mark.parametrize(("step", "period"), [("h", 1), ("D", 7), ("D", 365), ("20min", 0.25)])
def test_the_default_points_of_a_cycle_are_the_data_s_own_stamps(step, period):
    stamps = pd.date_range("2023-01-04", periods=N, freq=step)
    assert pd.DatetimeIndex(run(X, Y, stamps, period=period, at=None)[0].points).isin(stamps).all()


def test_the_hour_of_the_day_is_not_time():
    hours = np.arange(N)
    options = {"period": 24, "at": 6, "covariance": "hac"}
    assert "pass each row's date as time=" in run(X, Y, hours % 24, **options)[1]
    assert not run(X, Y, hours % 24, time=hours, **options)[1]


@pytest.mark.parametrize("form", [sparse.coo_array, sparse.lil_array, sparse.dok_array])
def test_a_tree_takes_any_sparse_format(form):
    tree = DecisionTreeRegressor(max_depth=3, random_state=0)
    expected, found = (run(one, Y, U, adjust=tree)[0] for one in (X, form(X)))
    assert_allclose(found.estimate, expected.estimate, rtol=1e-6)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda last: make_pipeline(FunctionTransformer(), last),
        lambda last: GridSearchCV(last, {"alpha": [1.0]}, cv=2),
        lambda last: GridSearchCV(make_pipeline(last), {"ridge__alpha": [1.0]}, cv=2),
    ],
)
@pytest.mark.filterwarnings("ignore:The scoring")
def test_weights_reach_a_wrapped_regressor(wrap):
    weights = np.exp(X[:, 1])
    covariates = X + np.outer(np.abs(X[:, 1]), [1, 0, 0, 0])
    expected, found = (
        run(covariates, Y, U, weights=weights, adjust=one)[0].first_stage()
        for one in (Ridge(), wrap(Ridge()))
    )
    assert_allclose(found, expected, atol=1e-9)


def test_a_regressor_that_takes_no_weights_says_so():
    assert "ignores them" in run(X, Y, U, weights=1 + U, adjust=KNeighborsRegressor())[1]
    assert not run(X, Y, U, adjust=KNeighborsRegressor())[1]


def test_long_ids_in_an_arrow_table():
    table = pa.table({"id": 2**60 + np.arange(N) % 4, "x": X[:, 0], "y": Y, "u": U})
    result, _ = run(table, index="u", formula="y ~ x + C(id)")
    assert result.covariate_names[1:] == tuple(f"C(id)[{2**60 + k}]" for k in (1, 2, 3))
    assert run(table, "y", "u", targets="x")[0].covariate_names == ("id", "x")


def test_a_job_beyond_a_container_s_limit_is_refused_before_any_search(tmp_path, monkeypatch):
    (tmp_path / "unlimited").write_text("max\n")
    (tmp_path / "limit").write_text("100000000\n")
    monkeypatch.setattr(memory, "LIMIT_FILES", (*tmp_path.iterdir(), tmp_path / "absent"))
    monkeypatch.setattr("vcqr._method.setup.find_siblings", None)
    dummies = np.random.default_rng(4).random((N, 1000)) < 0.5
    with pytest.raises(MemoryError, match=r"20,000 estimates.*has 0\.1 GB"):
        vcqr.infer(dummies, Y, U, targets="all")


def test_every_control_can_be_kept_and_still_adjusted_for():
    curved = X[:, 1] ** 2
    covariates, y = X + np.outer(curved, [1, 0, 0, 0]), Y + 2.5 * curved
    written, text = run(covariates, y, U, keep="all")
    assert not covers(written, 0.5)
    assert 'pass adjust="auto"' in text
    adjusted, text = run(covariates, y, U, keep="all", adjust="auto")
    assert covers(adjusted, 0.5)
    assert not text
    assert adjusted.diagnostics.support.item().tolist() == [1, 2, 3]


@pytest.mark.parametrize(("n", "p"), [(2000, 600), (500, 1000)])
@pytest.mark.parametrize("seed", range(3))
def test_a_sum_of_hundreds_of_controls_is_flagged(n, p, seed):
    controls = np.random.default_rng([821, seed]).normal(size=(n, p))
    controls[:, 0] = controls[:, 1:300].sum(axis=1)
    text = run(controls, controls[:, 0] + NOISE[:n], U[:n])[1]
    assert ("not identified" if n > p else "may be their sum") in text


@pytest.mark.parametrize("step", [0.05, 0.5])
def test_noise_that_breaks_ties_does_not_make_a_sorted_file_look_dependent(step):
    rounded = np.round(Y / step) * step
    order = np.argsort(rounded, kind="stable")
    jittered = rounded[order] + step * (np.random.default_rng(5).random(N) - 0.5)
    assert not run(X[order], jittered, U[order], at=[0.2, 0.5, 0.8])[1]


def test_no_estimate_has_under_two_degrees_of_freedom_without_a_flag():
    found = []
    for count in range(2, 12):
        treated = np.arange(N) < count
        result, _ = run(treated[:, None], NOISE, None, at=None, quantiles=[0.1, 0.5])
        found += result.diagnostics.flagged[result.df < 2].tolist()
    assert len(found) > 5
    assert all(found)


def test_the_gaussian_kernel_raises_no_alarm_on_independent_rows():
    y = np.sin(2 * np.pi * U) * (1 + X[:, 0]) + NOISE
    assert not run(X, y, U, kernel="gaussian", at=None, quantiles=[0.25, 0.5, 0.75])[1]


def test_an_estimator_checks_the_row_labels_of_both_clusters():
    frame = pd.DataFrame(np.c_[U, X])
    firms = pd.Series(np.arange(N) // 10)
    model = vcqr.VaryingQuantileRegressor(bandwidth=1).fit(frame, Y)
    with pytest.raises(ValueError, match="row labels of clusters are in a different order"):
        model.infer(frame, Y, 1, clusters=(firms, firms[::-1]))
