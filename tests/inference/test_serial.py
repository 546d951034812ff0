import numpy as np
import pytest
from cases.common import assert_close, every_mode, has_reason, infer, infer_and_warning
from scipy.signal import lfilter


def series(seed, rho, n=2000, p=8):
    """The target's effect is 1, and everything is AR(1)."""
    shocks = np.random.default_rng([640, seed]).normal(size=(n, p + 1))
    values = lfilter([np.sqrt(1 - rho**2)], [1, -rho], shocks, axis=0)
    return values[:, :p], values[:, 0] + values[:, 1] + values[:, p], np.arange(n) / n


def test_hac_covers_where_the_plain_interval_fails_and_says_so():
    hits, flagged = [], []
    for seed in range(70):
        plain = infer(*series(seed, 0.8), at=0.5, adjust="linear", bandwidth="rule_of_thumb")
        hac = infer(*series(seed, 0.8), at=0.5, covariance="hac")
        hits.append([np.prod(result.conf_int() - 1) < 0 for result in (plain, hac)])
        flagged.append([result.diagnostics.flagged.item() for result in (plain, hac)])
    assert np.mean(hits, axis=0)[0] < 0.85
    assert 0.9 <= np.mean(hits, axis=0)[1] < 0.995
    assert np.mean(flagged, axis=0)[0] > 0.95
    assert np.mean(flagged, axis=0)[1] < 0.1


def test_the_error_is_that_of_the_known_long_run_variance():
    rho, n, lags = 0.6, 100_000, np.arange(1, 60)
    ratio = 1 + 2 * np.sum(rho**lags * 2 / np.pi * np.arcsin(rho**lags))
    result = infer(*series(0, rho, n, p=2)[:2], None, at=None, covariance="hac")
    assert result.std_error.item() == pytest.approx(np.sqrt(ratio * np.pi / 2 / n), rel=0.07)


def test_independent_rows_raise_no_alarm():
    results = [infer(*series(seed, 0, n=800), at=None) for seed in range(10)]
    assert sum(has_reason(result, "serial correlation").any() for result in results) <= 1


def test_the_alarm_survives_the_chance_selections_that_persistence_brings():
    _, warning = infer_and_warning(*series(0, 0.7, p=100), at=0.5)
    assert 'covariance="hac"' in warning


def test_the_penalties_allow_for_persistence():
    plain, hac = (infer(*series(0, 0.8, p=100), at=0.5, covariance=c) for c in ("auto", "hac"))
    assert plain.diagnostics.n_selected > 1.5 * hac.diagnostics.n_selected
    assert hac.diagnostics.n_selected < 8


def test_the_order_of_the_rows_does_not_matter_with_several_a_date():
    X, y, time = series(0, 0.5)
    order, date = np.random.default_rng(0).permutation(len(y)), np.floor(500 * time)
    options = {"at": [150, 350], "covariance": "hac"}
    shuffled, plain = (
        infer(X[order], y[order], date[order], **options),
        infer(X, y, date, **options),
    )
    assert_close(shuffled, plain)
    np.testing.assert_allclose(shuffled.band(), plain.band(), rtol=1e-5)


def test_shocks_that_the_rows_of_a_date_share_widen_the_interval():
    ratios, date = [], np.arange(4000) // 10
    for seed in range(8):
        rng = np.random.default_rng([641, seed])
        values = 2 * rng.normal(size=(400, 4))[date] + rng.normal(size=(4000, 4))
        data, options = (values[:, 1:], values[:, 0], date), {"at": 200, "bandwidth": 150}
        plain = infer(*data, adjust="linear", **options)
        hac = infer(*data, covariance="hac", **options)
        assert has_reason(plain, "serial correlation").all()
        ratios.append(hac.std_error / plain.std_error)
    design_effect = 1 + 9 * 0.8 * 2 / np.pi * np.arcsin(0.8)
    assert np.mean(ratios) == pytest.approx(np.sqrt(design_effect), rel=0.2)


def test_random_walks_are_too_persistent():
    walks = np.random.default_rng(642).normal(size=(1000, 3)).cumsum(axis=0)
    data, options = (walks[:, 1:], walks[:, 0], np.arange(1000)), {"at": None, "covariance": "hac"}
    written = infer(*data, adjust="linear", bandwidth="rule_of_thumb", **options)
    assert has_reason(written, "too persistent").mean() > 0.7
    default = infer(*data, **options)
    assert np.mean((default.p_value < 0.05) & ~default.diagnostics.flagged) <= 0.1


@every_mode
def test_every_estimator_takes_it(mode):
    result = infer(*series(0, 0.5), at=0.5, covariance="hac", **mode)
    assert abs(result.estimate - 1) < 4 * result.std_error


def test_hac_and_clusters_exclude_each_other():
    with pytest.raises(ValueError, match="Pass one of them"):
        infer(*series(0, 0), covariance="hac", clusters=np.arange(2000) // 4)
