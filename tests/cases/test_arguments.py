"""An invalid argument gets an error that names it."""

from dataclasses import fields

import numpy as np
import pytest
from cases.common import P, U, X, assert_close, every_mode, infer, y

import vcqr

NONSENSE = ["nonsense", 1j, [[1], [1, 2]], np.ones((2, 2, 2)), len]
NOT_POSITIVE = [0, -1, np.nan, np.inf]
NOT_A_SHARE = [0, 1, 50, -0.5, np.nan, None]
NOT_A_COUNT = [0, -1, 2.5, True, None, 10**30]

INFER = {
    "X": [U, X[:0], X[:, :0], X.T, X.astype(str), X.astype(complex)],
    "y": [None, 1.5, X, y.astype(str)],
    "index": [None, 0, X, U.astype(str)],
    "targets": [P, -1, "x20", [0, 0], [0, "x0"], [], None, 0.5, [True]],
    "at": [[], np.nan, np.inf, [0.5, None], True],
    "quantiles": [*NOT_A_SHARE, [], [0.5, 0.5], [0.5, 1]],
    "method": [None, "one-step"],
    "refit": [True, False, "none"],
    "bandwidth": [*NOT_POSITIVE, None, True, [0.1, 0.2]],
    "kernel": [None, "normal"],
    "weights": [1.5, X],
    "clusters": [1.5, X],
    "n_jobs": [0, 1.5],
    "formula": ["y ~ x0"],
    "missing": [None, True],
    "bias_correction": [2, "yes"],
    "adjust": [0, "none"],
    "covariance": [None, "robust"],
    "tuning": [{"tol": 1e-3}, vcqr.Tuning],
    "progress": [],
}
TUNING = {
    "design": [None],
    "bandwidth_scale": [*NOT_POSITIVE, None],
    "pilot_penalty": [-1, np.nan, np.inf],
    "debias_penalty": NOT_POSITIVE,
    "threshold": [-1, np.nan, np.inf],
    "max_support": [*NOT_POSITIVE, 1.5, None],
    "tol": [*NOT_POSITIVE, None, 1, 1e6],
    "max_iter": NOT_A_COUNT,
}
BAD_TARGETS = [2, -1, "x5", [], [0, 0], 0.5, [True, False]]
DRAWS = {"random_state": [-1, 0.5], "n_draws": NOT_A_COUNT}
METHODS = {
    "conf_int": {"level": NOT_A_SHARE, "kind": [None]},
    "slope_conf_int": {"level": NOT_A_SHARE},
    "band": {"level": NOT_A_SHARE, **DRAWS},
    "adjusted_p_values": {"method": [None], **DRAWS},
    "covariance": {"targets": BAD_TARGETS},
    "wald_test": {"targets": BAD_TARGETS},
    "score_test": {"targets": BAD_TARGETS},
    "contrast": {"weights": [None, [1], [0, 0], [1, np.nan], {}, {"x5": 1}, {"x0": [1, 2]}]},
    "curve_test": {"hypothesis": [None, "equal_quantiles"], **DRAWS},
    "to_frame": {"level": NOT_A_SHARE},
    "summary": {"level": NOT_A_SHARE},
    "plot": {
        "kind": [],
        "target": [2, "x5"],
        "quantile": [0.9],
        "at": [np.nan],
        "level": NOT_A_SHARE,
        "band": [],
        "compare": [],
        "ax": [],
    },
}


def not_refused(function, name, values):
    """The values that `function` accepts, or refuses without naming the argument."""
    faults = []
    for value in values:
        try:
            function(**{name: value})
        except ValueError as error:
            if name not in str(error).replace(",", " ").replace("[", " ").split():
                faults.append((value, error))
        else:
            faults.append((value, "accepted"))
    return faults


@pytest.fixture(scope="module")
def result():
    return infer(targets=[0, 1], method="decorrelated_score")


@pytest.mark.parametrize("name", INFER)
def test_infer(name):
    assert not_refused(infer, name, INFER[name] + NONSENSE) == []


@pytest.mark.parametrize("name", [field.name for field in fields(vcqr.Tuning)])
def test_tuning(name):
    assert not_refused(vcqr.Tuning, name, TUNING.get(name, [-1, np.nan]) + NONSENSE) == []


@pytest.mark.parametrize(("method", "name"), [(m, name) for m in METHODS for name in METHODS[m]])
def test_methods_of_a_result(result, method, name):
    nonsense = ["nonsense", 1j, len] if name == "random_state" else NONSENSE
    assert not_refused(getattr(result, method), name, METHODS[method][name] + nonsense) == []


def test_a_percentile_gets_a_hint():
    with pytest.raises(ValueError, match=r"^quantiles .* use 0\.5"):
        infer(quantiles=50)


def test_options_that_exclude_each_other():
    with pytest.raises(ValueError, match=r"bias_correction .*refit"):
        infer(bias_correction=True, refit=None)
    with pytest.raises(ValueError, match="decorrelated_score"):
        infer().conf_int(kind="score")


@every_mode
@pytest.mark.parametrize(
    "name", [field.name for field in fields(vcqr.Tuning) if field.type in (float, float | None)]
)
def test_extreme_constants_are_refused_or_answered(name, mode):
    for value in (1e-300, 0.999, 1e300):
        try:
            tuning = vcqr.Tuning(**{name: value}, max_iter=300)
        except ValueError as error:
            assert name in str(error)  # noqa: PT017
        else:
            result = infer(at=0.5, tuning=tuning, **mode)
            assert np.isfinite(result.conf_int()).all() or result.diagnostics.flagged.all()


@every_mode
def test_one_covariate(mode):
    result = infer(X[:, :1], targets="all", **mode)
    assert not result.diagnostics.n_selected.any()
    assert (
        np.abs(result.estimate.ravel() - 2 * result.points) < 3 * result.std_error.ravel()
    ).all()


def test_scalars_equal_lists_of_one():
    result = infer(targets=np.int64(1), at=np.float64(0.5), quantiles=np.array(0.4))
    assert result.estimate.shape == (1, 1, 1)
    assert_close(result, infer(targets=["x1"], at=[0.5], quantiles=[0.4]), tolerance=0)


def test_a_misspelt_rule_is_told_that_a_width_would_do():
    with pytest.raises(ValueError, match="a width, 'auto' or 'rule_of_thumb', not 'plugin'"):
        infer(bandwidth="plugin")


def test_a_formula_in_place_of_the_response_gets_a_hint():
    frame = pytest.importorskip("pandas").DataFrame({"a": X[:, 0], "u": U, "y": y})
    with pytest.raises(ValueError, match="goes in formula="):
        vcqr.infer(frame, "y ~ a", "u")
