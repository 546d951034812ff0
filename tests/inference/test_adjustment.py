"""Confounding that lines miss. It is strong here, so that one sample tells success from failure."""

import pickle
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from cases.common import assert_same, each, has_reason, infer
from scipy import sparse
from scipy.optimize import linprog
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer
from sklearn.tree import DecisionTreeRegressor

N = 1500
SHAPES = {
    "logarithm": (lambda X, u: 1.5 * np.log(X[:, 4]), "nonlinear in x4"),
    "U shape": (lambda X, u: X[:, 1] ** 2, "nonlinear in x1"),
    "threshold": (lambda X, u: 3.0 * (np.abs(X[:, 2]) > 0.8), "nonlinear in x2"),
    "product": (lambda X, u: X[:, 1] * X[:, 2], "interactions (x1 by x2)"),
    "dummy by variable": (lambda X, u: (2 * X[:, 3] - 1) * X[:, 1], "interactions (x1 by x3)"),
    "seasons": (lambda X, u: 1.5 * np.sin(60 * np.pi * u), "a flexible trend in index"),
    "reversing U": (lambda X, u: 2 * np.cos(3 * u) * (X[:, 1] ** 2 - 1), "nonlinear in x1"),
}


def confounded(shape, seed=0, n=N, p=40):
    """The target's effect is 1."""
    rng = np.random.default_rng([20, seed])
    X, u = rng.normal(size=(n, p)), rng.uniform(size=n)
    X[:, 3], X[:, 4] = X[:, 3] > 0, np.exp(X[:, 4])
    signal = shape(X, u)
    X[:, 0] += signal
    return X, X[:, 0] + signal + rng.normal(size=n), u


def errors(result):
    """In standard errors."""
    return np.abs((result.estimate - 1) / result.std_error)


def assert_mended(data, words, **options):
    adjusted, written = (infer(*data, adjust=one, **options) for one in ("auto", "linear"))
    assert (errors(adjusted) < 3).all()
    assert not adjusted.diagnostics.flagged.any()
    assert words in " ".join(adjusted.summary().split())
    assert (errors(written) > 3).all()
    assert has_reason(written, "nonlinear confounding").all()
    assert "First stage" not in written.summary()


@each("case", SHAPES)
def test_the_prediction_removes_what_the_model_as_written_is_flagged_for(case):
    assert_mended(confounded(case[0]), case[1], at=[0.15, 0.85])


@each(
    "form",
    {
        "no index": lambda X, y, u: ((X, y, None), {"at": None}),
        "map": lambda X, y, u: ((X, y, np.column_stack([u, u[::-1]])), {"at": [[0.5, 0.5]]}),
        "weights": lambda X, y, u: ((X, y, u), {"weights": np.arange(N) % 4}),
        "clusters": lambda X, y, u: ((X, y, u), {"clusters": np.arange(N) // 5}),
        "hac": lambda X, y, u: ((X, y, u), {"covariance": "hac"}),
        "given bandwidth": lambda X, y, u: ((X, y, u), {"bandwidth": 0.2}),
        "sparse": lambda X, y, u: ((sparse.csr_array(X), y, u), {}),
        "fixed effects": lambda X, y, u: (
            (X, y + np.arange(N) // 10 % 7, u),
            {"fixed_effects": np.arange(N) // 10},
        ),
    },
)
def test_with_every_kind_of_data(form):
    data, options = form(*confounded(SHAPES["U shape"][0], 1, p=12))
    assert_mended(data, "nonlinear in x1", **options)


def test_a_pattern_over_a_map_that_is_finer_than_the_windows():
    rng = np.random.default_rng(2)
    X, places = rng.normal(size=(3000, 5)), rng.uniform(size=(3000, 2))
    signal = 2 * np.sin(30 * places[:, 0]) * np.sin(20 * places[:, 1])
    X[:, 0] += signal
    result = infer(X, X[:, 0] + signal + rng.normal(size=3000), places, at=[[0.5, 0.5]])
    assert errors(result) < 3
    assert "a flexible trend in" in " ".join(result.summary().split())


def many_small(X, _):
    return 0.05 * X[:, 5:].sum(axis=1)


def test_many_small_effects_are_removed_if_the_rows_allow_it():
    data = confounded(many_small, p=300)
    adjusted, written = (infer(*data, at=0.5, adjust=one) for one in ("auto", "linear"))
    assert errors(adjusted) < 3 < errors(written)
    assert not adjusted.diagnostics.flagged.any()
    assert "many small effects" in " ".join(adjusted.summary().split())
    assert 'adjust="auto"' in written.diagnostics.reason.item()


def test_and_otherwise_the_flag_says_that_nothing_can():
    result = infer(*confounded(many_small, n=600, p=700), at=0.5)
    assert has_reason(result, "dense confounding").all()
    assert "none of the arguments" in result.diagnostics.reason.item()


def test_linear_data_seldom_get_a_prediction():
    added = 0
    for seed in range(25):
        data = confounded(lambda X, u: X[:, 1] - X[:, 2], seed, n=600)
        auto, written = (infer(*data, at=0.5, adjust=one) for one in ("auto", "linear"))
        added += (has_one := "First stage" in auto.summary())
        assert has_one or auto.estimate == written.estimate
    assert added <= 3


@pytest.mark.parametrize("options", [{"adjust": "linear"}, {"keep": "all"}])
def test_the_model_as_written_is_plain_quantile_regression(options):
    X, y, _ = confounded(SHAPES["U shape"][0], n=400, p=6)
    Z = np.column_stack([X, np.ones(len(y))])
    dual = linprog(-y, A_eq=Z.T, b_eq=0.7 * Z.sum(axis=0), bounds=(0, 1))
    result = infer(X, y, None, at=None, quantiles=0.3, **options)
    assert result.estimate.item() == pytest.approx(-dual.eqlin.marginals[0], abs=1e-8)
    assert has_reason(result, "nonlinear confounding").all()


def test_the_paper_s_estimators_get_the_flag_and_not_the_prediction():
    data = confounded(SHAPES["U shape"][0])
    auto, written = (infer(*data, refit="separate", adjust=one) for one in ("auto", "linear"))
    np.testing.assert_array_equal(auto.estimate, written.estimate)
    assert has_reason(auto, "nonlinear confounding").all()


@each(
    "function",
    {
        "product": lambda X, u: X[:, 1] * X[:, 2],
        "centred product": lambda X, u: (X[:, 1] - 1) * (X[:, 2] + 2),
        "square": lambda X, u: X[:, 1] ** 2,
        "cube": lambda X, u: X[:, 1] ** 3,
        "threshold": lambda X, u: X[:, 1] > 0.3,
        "step in time": lambda X, u: u > 0.5,
    },
)
def test_a_target_that_is_a_function_of_the_controls_keeps_its_precision(function):
    rng = np.random.default_rng(3)
    X, u = rng.normal(size=(N, 10)) + rng.normal(size=(N, 1)), rng.uniform(size=N)
    X[:, 0] = function(X, u)
    data = X, X[:, 0] + X[:, 1] + rng.normal(size=N), u
    result = infer(*data, at=0.5)
    plain = infer(*data, at=0.5, adjust="linear", bandwidth="rule_of_thumb")
    assert errors(result) < 3
    assert result.std_error < 1.25 * plain.std_error
    assert "a function of the controls" in " ".join(result.summary().split())


def test_a_treatment_is_adjusted_beside_its_own_interaction():
    rng, n = np.random.default_rng(4), 3000
    frame = pd.DataFrame({"w": rng.normal(size=n), "z": rng.normal(size=n), "u": rng.random(n)})
    frame["t"] = 1.0 * (rng.logistic(size=n) < 1.5 * (frame.w**2 - 1))
    frame["y"] = frame.t + frame.t * frame.z + frame.w**2 + rng.normal(size=n)
    result = infer(frame, None, "u", formula="y ~ t * z + w", targets="t", at=0.5)
    assert errors(result) < 3
    assert result.std_error < 0.25
    assert "nonlinear in w" in " ".join(result.summary().split())


def test_targets_that_share_a_fit_keep_their_own_effects():
    X, y, u = confounded(SHAPES["U shape"][0], 5)
    X[:, 5] += X[:, 0]
    assert (errors(infer(X, y + X[:, 5], u, targets=[0, 5])) < 3).all()


def test_a_screen_of_many_targets_is_adjusted_too():
    result = infer(*confounded(SHAPES["U shape"][0], 6, p=28), targets="all", at=0.5)
    assert errors(result)[0, 0, 0] < 3


@pytest.mark.parametrize("shape", [SHAPES["logarithm"][0], SHAPES["product"][0], many_small])
def test_units_and_the_order_of_the_rows_change_nothing(shape):
    (X, y, u), rng = confounded(shape, 7, n=900, p=100), np.random.default_rng(0)
    order, units = rng.permutation(len(y)), np.append(1, 10.0 ** rng.uniform(-4, 4, 99))
    expected = infer(X, y, u)
    assert "First stage" in expected.summary()
    assert_same(infer(((X + 5) * units)[order], y[order], u[order]), expected, tolerance=1e-4)


def test_a_stored_result_remembers_what_was_found():
    result = infer(*confounded(SHAPES["product"][0]))
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()


def test_a_regressor_takes_the_place_of_the_built_in_prediction():
    learner = make_pipeline(SplineTransformer(), LinearRegression())
    result = infer(*confounded(SHAPES["U shape"][0], p=8), adjust=learner)
    assert (errors(result) < 3).all()
    assert "cross-fitted by Pipeline" in " ".join(result.summary().split())
    assert not hasattr(learner[-1], "coef_")


class Witness(RegressorMixin, BaseEstimator):
    """Records the first control in the rows that it is fitted to, and in those it predicts."""

    seen: ClassVar[list] = []

    def fit(self, X, y):
        self.trained_ = set(X[:, 0])
        return self

    def predict(self, X):
        self.seen.append((self.trained_, set(X[:, 0])))
        return X[:, 1]


@pytest.mark.parametrize("options", [{"clusters": np.arange(600) // 6}, {"covariance": "hac"}])
def test_it_is_cross_fitted_by_cluster_or_by_block_of_time(options):
    X, y, _ = confounded(SHAPES["U shape"][0], n=600, p=6)
    X[:, 1], Witness.seen = np.random.default_rng(0).permutation(600), []
    infer(X, y, np.arange(600) / 600, adjust=Witness(), **options)
    assert len(Witness.seen) == 5
    assert not any(trained & predicted for trained, predicted in Witness.seen)
    folds = np.array([[one in predicted for _, predicted in Witness.seen] for one in X[:, 1]])
    assert (folds.sum(axis=1) == 1).all()
    changes = np.flatnonzero(np.diff(folds.argmax(axis=1))) + 1
    assert np.diff(changes).min() >= 6
    assert "clusters" not in options or not (changes % 6).any()


@pytest.mark.parametrize("bad", ["ridge", True, LinearRegression, LogisticRegression()])
def test_anything_else_is_refused(bad):
    with pytest.raises(ValueError, match="adjust must be"):
        infer(adjust=bad)


def test_the_paper_s_estimators_take_no_regressor():
    with pytest.raises(ValueError, match='regressor as adjust needs refit="union"'):
        infer(adjust=LinearRegression(), refit=None)


def test_many_small_effects_that_a_regressor_misses_are_still_removed():
    """A shallow tree cannot learn a sum of 400 controls. The target's effect is 0."""
    rng, n, p = np.random.default_rng(0), 1000, 400
    X = rng.normal(size=(n, p))
    total = X[:, 1:].sum(axis=1) / np.sqrt(p)
    X[:, 0] += total
    tree = DecisionTreeRegressor(max_depth=4, random_state=0)
    result = infer(X, total + rng.normal(size=n), rng.random(n), at=0.5, adjust=tree)
    assert abs(result.estimate.item()) < 3 * result.std_error.item() < 0.4
