"""Dates apart from the index, two-way clusters, and the checks that need no argument."""

import numpy as np
import pandas as pd
import pytest
from cases.common import assert_close, has_reason, infer, infer_and_warning
from scipy import sparse
from scipy.signal import lfilter

FIRM, YEAR = np.divmod(np.arange(2000), 40)


def series(seed, rho=0.8, n=2000):
    rng = np.random.default_rng([650, seed])
    values = lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=(n, 4)), axis=0)
    return values[:, :3], values[:, 0] + values[:, 3], rng.random(n)


def panel(seed, size=1.0):
    """The target and the noise both have shocks to firms and to years."""
    rng = np.random.default_rng([651, seed])
    shocks = rng.normal(size=(2, 50))[:, FIRM] + rng.normal(size=(2, 40))[:, YEAR]
    x, noise = size * shocks + rng.normal(size=(2, 2000))
    return x[:, None], x + noise


def constant(X, y, **options):
    return infer(X, y, None, at=None, **options)


def test_time_gives_the_known_long_run_variance_whatever_the_order_and_the_gaps():
    rho, n, lags = 0.6, 60_000, np.arange(1, 60)
    ratio = 1 + 2 * np.sum(rho**lags * 2 / np.pi * np.arcsin(rho**lags))
    (X, y, _), order = series(0, rho, n), np.random.default_rng(0).permutation(n)
    weekdays = np.busday_offset("1900-01-01", np.arange(n))
    result = constant(X[order], y[order], time=weekdays[order])
    assert result.std_error.item() == pytest.approx(np.sqrt(ratio * np.pi / 2 / n), rel=0.08)


def test_time_as_the_index_is_hac():
    (X, y, _), date = series(0), np.arange(2000)
    hac = infer(X, y, date, at=[600, 1400], covariance="hac")
    assert_close(infer(X, y, date, at=[600, 1400], time=date), hac)


def test_a_very_persistent_series_covers():
    results = [constant(*series(seed, 0.98, 4000)[:2], time=np.arange(4000)) for seed in range(150)]
    assert np.mean([np.prod(result.conf_int() - 1) < 0 for result in results]) > 0.9
    assert np.mean([result.diagnostics.flagged for result in results]) < 0.05


@pytest.mark.parametrize("options", [{"clusters": [FIRM, YEAR]}, {"clusters": FIRM, "time": YEAR}])
def test_two_way_errors_match_the_spread_of_the_estimates(options):
    results = [constant(*panel(seed), **options) for seed in range(120)]
    errors = np.ravel([result.std_error for result in results])
    spread = np.std([result.estimate for result in results])
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(spread, rel=0.2)
    assert np.mean([np.prod(result.conf_int() - 1) < 0 for result in results]) > 0.9


def test_the_two_ways_are_symmetric_and_cost_little_on_independent_rows():
    first, second = (constant(*panel(0), clusters=ways) for ways in ([FIRM, YEAR], (YEAR, FIRM)))
    assert first.std_error == pytest.approx(second.std_error, rel=0.01)
    ratios = [
        constant(*data, clusters=[FIRM, YEAR]).std_error / constant(*data).std_error
        for data in (panel(seed, 0) for seed in range(20))
    ]
    assert 0.98 < np.mean(ratios) < 1.15


@pytest.mark.parametrize("seed", range(4))
def test_the_two_way_covariance_is_never_negative(seed):
    rng = np.random.default_rng([652, seed])
    X, y, index = rng.normal(size=(2000, 8)), rng.normal(size=2000), rng.random(2000)
    result = infer(X, y, index, targets="all", clusters=[FIRM % 6, YEAR % 5])
    assert np.linalg.eigvalsh(result.covariance()).min() > -1e-12
    assert (np.diff(result.band()) >= np.diff(result.conf_int()) - 1e-12).all()


@pytest.mark.parametrize("key", ["y", "target", "control", "y within groups"])
def test_sorted_rows_raise_no_alarm(key):
    for seed in range(6):
        rng = np.random.default_rng([653, seed])
        X, index = rng.normal(size=(2000, 3)), rng.random(2000)
        y = (1 + X[:, 1] / 2) * X[:, 0] + 0.3 * X[:, 0] ** 2 + rng.normal(size=2000)
        keys = {"y": [y], "target": [X[:, 0]], "control": [X[:, 1]], "y within groups": [y, YEAR]}
        order = np.lexsort(keys[key])
        result = infer(X[order], y[order], index[order], quantiles=[0.5, 0.9])
        assert not has_reason(result, "dependent rows").any()


def test_heaps_of_an_index_are_no_series():
    """Both the response and the target have a level of their own at each favourite value."""
    rng = np.random.default_rng(654)
    index = np.where(
        rng.random(6000) < 0.7, 10 * rng.integers(21, size=6000), rng.integers(201, size=6000)
    )
    levels = rng.normal(size=(2, 201))[:, index] / 3
    x, noise = levels + rng.normal(size=(2, 6000))
    result = infer(x[:, None], x + noise, index, at=[50, 150], adjust="linear")
    assert not has_reason(result, "serial correlation").any()


def dynamic_panel(length=6, units=200):
    rng = np.random.default_rng(655)
    history = lfilter(
        [1], [1, -0.5], rng.normal(size=(units, 1)) + rng.normal(size=(units, length + 1))
    )
    X = np.c_[history[:, :-1].ravel(), rng.normal(size=(units * length, 2))]
    return X, history[:, 1:].ravel(), np.repeat(np.arange(units), length)


@pytest.mark.parametrize("form", ["plain", "shuffled", "standardised", "sparse", "a control"])
def test_a_lagged_response_is_found(form):
    X, y, unit = dynamic_panel()
    if form == "shuffled":
        order = np.random.default_rng(0).permutation(len(y))
        X, y, unit = X[order], y[order], unit[order]
    X = {"standardised": (X - 3) / 7, "sparse": sparse.csr_array(X), "a control": X[:, ::-1]}.get(
        form, X
    )
    assert has_reason(constant(X, y, fixed_effects=unit), "lagged response").all()


def test_a_lagged_response_does_no_harm_in_a_long_panel():
    X, y, unit = dynamic_panel(length=600, units=25)
    assert not has_reason(constant(X, y, fixed_effects=unit), "lagged response").any()


def test_the_summary_and_the_table_name_the_columns():
    X, y = panel(0)
    frame = pd.DataFrame({"x": X[:, 0], "y": y, "firm": FIRM, "year": YEAR, "pop": 1.0 + FIRM % 2})
    cells = pd.MultiIndex.from_frame(frame[["firm", "year"]])
    cases = {
        "two ways, by firm (50 clusters) and by year (40 clusters)": {"clusters": ["firm", "year"]},
        "(50 clusters), and HAC, allowing for serial correlation along year (40 time points)": {
            "clusters": "firm",
            "time": "year",
        },
        "by the cells of firm and year (2,000 clusters)": {"clusters": cells},
        "weighted by pop": {"weights": "pop"},
    }
    for expected, options in cases.items():
        result = constant(frame, None, formula="y ~ x", **options)
        for text in (result.summary(), result.to_latex()):
            assert expected in " ".join(text.split())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": np.ones(2000)}, "time has a single date"),
        ({"time": YEAR[1:]}, "time has 1,999 values"),
        ({"time": np.where(YEAR, YEAR, np.nan)}, "time has .*missing"),
        ({"time": np.array(["early", "late"])[YEAR % 2]}, "time must hold numbers, dates"),
        ({"time": "date"}, "time is 'date', but X has no column names"),
        ({"clusters": [FIRM, YEAR, YEAR]}, "clusters takes one or two"),
        ({"clusters": [FIRM, YEAR], "time": YEAR}, "with time only one"),
        ({"clusters": [FIRM, YEAR[1:]]}, r"clusters\[1\] has 1,999 values"),
        ({"clusters": []}, "clusters is an empty list"),
    ],
)
def test_bad_values_name_their_argument(options, message):
    with pytest.raises(ValueError, match=message):
        infer_and_warning(*panel(0), None, at=None, **options)
