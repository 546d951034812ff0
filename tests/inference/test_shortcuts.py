"""Each shortcut that selection takes for speed gives what the plain computation does."""

import numpy as np
from cases.common import assert_close, each, infer, supports
from numpy.testing import assert_allclose
from scipy import sparse

from vcqr import Tuning
from vcqr._input.data import prepare
from vcqr._kernels import selection
from vcqr._kernels.problem import PairDesign
from vcqr._local.window import Window, compile_windows
from vcqr._method.options import Options
from vcqr._method.setup import set_up
from vcqr.solvers import debiasing_matrix


def chained(seed, n, p):
    """Each covariate is much like the one before it, so some matter only once others are in."""
    rng = np.random.default_rng(seed)
    X, u = rng.normal(size=(n, p)), rng.uniform(size=n)
    for j in range(1, p):
        X[:, j] = 0.7 * X[:, j - 1] + 0.7 * X[:, j]
    return X, u * X[:, 0] + X[:, 3] - X[:, 8] + X[:, 30] + rng.normal(size=n), u


@each(
    "form",
    {
        "by row": (np.asarray, 1),
        "by column": (np.asfortranarray, 1),
        "sparse": (sparse.csc_array, 1),
        "two indices": (np.asarray, 2),
    },
)
def test_step_two_selects_what_the_public_solver_does(form):
    """It gives the solver only the columns whose scores pass their penalties."""
    (convert, axes), (m, p) = form, (600, 120)
    rounds = {"threshold": np.inf, "count": 1, "max_free": 0, "tolerance": 1e-9, "max_iter": 10**5}
    for seed in range(8):
        rng = np.random.default_rng(seed)
        X, U = rng.choice([-1.0, 1.0], (m, p)), rng.uniform(size=(m, axes))
        X[:, 0] += X[:, 20] - X[:, 21] + X[:, 40] * (U[:, 0] - 0.3) * 3
        sample = set_up(prepare(convert(X), X[:, 1], U), 3.0, Options(tuning=Tuning())).sample
        window = Window(sample, 0.4 if axes == 1 else (0.4, 0.5), 3.0)
        steps = np.zeros((1, 1), selection.STEP)
        steps["penalty"], rows = 0.35, sample.geometry.rows
        [[strength]] = selection.choose(
            compile_windows([window]),
            PairDesign(sample.X, None, np.empty((0, m))),
            rows,
            X[None, rows, 0],
            np.arange(p)[None] == 0,
            steps,
            rooms=np.array([p], np.intp),
            rounds=rounds,
        )
        assert steps["converged"].all()

        design = window.design
        Z, groups = design.read(np.arange(p + 1)), np.repeat(np.arange(p + 1), design.width)
        penalty = steps["penalty"].item() * (np.arange(p + 1) % p > 0)
        fit = debiasing_matrix(Z, groups, [0], penalty, window.weights, tol=1e-9)
        lengths = np.sqrt(np.bincount(groups, np.square(fit.matrix).sum(axis=0))) * (penalty > 0)
        assert np.flatnonzero(strength).tolist() == [20, 21, 40]
        # Each penalty has its score's spread as a factor, which is close to 1 for these covariates.
        assert_allclose(penalty[:p] * strength, lengths[:p], rtol=0.03)


def test_many_targets_and_quantiles_are_each_estimated_as_if_alone():
    data, quantiles = chained(0, 500, 121), [0.3, 0.6]
    together = infer(*data, at=0.5, targets=range(20), quantiles=quantiles)
    for level, target in [(0, 0), (1, 3), (0, 7), (1, 15), (0, 16), (1, 19)]:
        alone = infer(*data, at=0.5, targets=[target], quantiles=quantiles[level])
        assert_close(together, alone, cells=np.s_[level : level + 1, :, target : target + 1])
        assert [sorted(together.diagnostics.support[level, 0, target])] == supports(alone)
        assert_allclose(
            together.diagnostics.debias_penalty[level, 0, target], alone.diagnostics.debias_penalty
        )


@each(
    "form",
    {
        "by row": (np.asarray, {}),
        "by column": (np.asfortranarray, {}),
        "two targets": (np.asarray, {"targets": [0, 3], "quantiles": [0.3, 0.5, 0.7]}),
        "rows of weight zero": (np.asarray, {"weights": np.arange(500) % 4}),
        "unrefitted": (np.asarray, {"refit": None}),
    },
)
def test_points_that_share_a_pass_are_each_estimated_as_if_alone(form):
    (X, y, u), (convert, options) = chained(1, 500, 101), form
    X, u, points = convert(X), u.round(2), np.linspace(0.05, 0.95, 8)
    together = infer(X, y, u, at=points, **options)
    for position in (0, 3, 7):
        alone = infer(X, y, u, at=points[position], **options)
        assert_close(together, alone, cells=np.s_[:, position : position + 1])
        assert list(map(sorted, together.diagnostics.support[:, position].flat)) == supports(alone)
