import numpy as np
import pandas as pd
import pytest
from cases.common import assert_close, has_reason, infer
from scipy.special import ndtri

import vcqr


def latent(seed=0, n=2500, p=10):
    rng = np.random.default_rng([690, seed])
    X = rng.normal(size=(n, p))
    X[:, 0] = 0.8 * X[:, 0] + 0.6 * X[:, 1]
    return X, X[:, 0] + X[:, 1] + rng.normal(size=n), rng.random(n)


@pytest.mark.parametrize(("limits", "tau", "p"), [((None, 2), 0.75, 10), ((-1, None), 0.5, 150)])
def test_it_recovers_the_effect_that_the_limit_hides_and_a_plain_fit_says_so(limits, tau, p):
    z = []
    for seed in range(30):
        X, y, index = latent(seed, p=p)
        result = infer(X, y.clip(*limits), index, at=0.5, quantiles=tau, censored=limits)
        z.append((result.estimate.item() - 1) / result.std_error.item())
        if seed < 5:
            assert has_reason(infer(X, y.clip(*limits), index, at=0.5, quantiles=tau), "censored")
    assert abs(np.mean(z)) < 0.6
    assert 0.7 < np.std(z) < 1.3


def test_only_the_side_of_a_censored_response_counts():
    X, y, index = latent()
    result = infer(X, y.clip(max=2), index, censored=(None, 2))
    assert_close(infer(X, np.where(y > 2, 7.5, y), index, censored=(None, 2)), result)
    assert_close(infer(X, (-y).clip(-2), index, censored=(-2, None)), result, level=-1)


def test_limits_that_no_response_reaches_are_reported_and_change_nothing():
    with pytest.warns(vcqr.InferenceWarning, match=r"No response reaches censored\[0\]"):
        result = vcqr.infer(*latent(), censored=(-50, np.inf), at=0.5)
    assert_close(result, infer(*latent(), at=0.5))


def test_limits_may_differ_by_row_and_be_a_column():
    X, y, index = latent()
    cap = np.where(np.arange(len(y)) % 3, np.random.default_rng(0).uniform(0, 2, len(y)), np.inf)
    frame = pd.DataFrame(X).add_prefix("x").assign(y=y.clip(max=cap), cap=cap)
    result = infer(frame, "y", index, censored=(None, "cap"))
    assert "cap" not in result.covariate_names
    assert "from above at each row's limit" in result.summary()
    assert (abs(result.estimate - 1) < 3 * result.std_error).all()


def test_predictions_are_of_the_uncensored_response():
    X, y, index = latent(n=6000)
    curves = infer(X, y.clip(0), index, quantiles=0.75, censored=(0, None)).predict({"x0": [0, 1]})
    assert (abs(curves.estimate - ndtri(0.75) - [0, 1]) < 3 * curves.std_error).all()


def test_fixed_effects_need_many_rows_a_level():
    X, y, index = latent()
    region = np.arange(len(y)) % 25
    y = (y + region / 10).clip(max=3)
    result = infer(X, y, index, censored=(None, 3), fixed_effects=region)
    assert (abs(result.estimate - 1) < 3 * result.std_error).all()
    with pytest.raises(ValueError, match="censored needs fixed_effects that have"):
        infer(X, y, index, censored=(None, 3), fixed_effects=np.arange(len(y)) // 3)


def test_there_is_no_estimate_where_too_few_rows_are_clear():
    X, y, index = latent()
    result = infer(X, (y + 25 * (index - 0.5)).clip(0), index, at=[0.1, 0.8], censored=(0, None))
    assert np.isnan(result.estimate).ravel().tolist() == [True, False]
    assert has_reason(result, "too censored").ravel().tolist() == [True, False]
    everywhere = infer(X, np.zeros(len(y)), index, censored=(0, None))
    assert has_reason(everywhere, "too censored").all()


def test_a_heap_that_the_fit_stays_clear_of_is_not_flagged():
    X, y, index = latent()
    assert not infer(
        X, (y + 4 * np.random.default_rng(0).normal(size=len(y))).clip(max=7), index, quantiles=0.3
    ).diagnostics.flagged.any()


@pytest.mark.parametrize(
    "censored",
    [0, (0,), (0, 1, 2), (2, 1), (np.nan, None), (True, None), ("low", None), (np.zeros(3), None)],
)
def test_bad_limits_are_named(censored):
    with pytest.raises(ValueError, match="censored"):
        infer(*latent(n=200), censored=censored)
