"""Each shortcut that selection takes for speed gives what the plain computation does."""

import numpy as np
from cases.common import assert_close, each, infer, supports
from numpy.testing import assert_allclose
from scipy import sparse

from vcqr._kernels import selection, solve
from vcqr._kernels.problem import PairDesign
from vcqr._local import source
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
        "one index": (1, np.asarray, False),
        "sketched": (1, np.asfortranarray, True),
        "sparse": (1, sparse.csc_array, False),
        "no index": (0, np.asarray, False),
        "two indices": (2, np.asarray, False),
    },
)
def test_step_two_selects_what_the_public_solver_does(form):
    """It may skip its last pass over the design, which the public solver never does."""
    n_slopes, convert, sketch = form
    m, p = 300, 120
    rounds = {"threshold": np.inf, "count": 1, "max_free": p, "tolerance": 1e-9, "max_iter": 10**5}
    for seed in range(8):
        rng = np.random.default_rng(seed)
        X, weights = chained(seed, m, p)[0], rng.dirichlet(np.full(m, 4))
        X[:, 0] += X[:, 20] - X[:, 21] + X[:, 40:60:4].sum(axis=1) / 3
        offsets = rng.uniform(-0.3, 1, (n_slopes, m))
        design = PairDesign(convert(X + 3), None, offsets, weights, sketch)
        factors, strength = rng.uniform(0.7, 1.4, p + 1), np.empty(p + 1)
        factors[[0, 5, p]] = 0
        status, scale = selection.target(
            design, weights, 0, rule=0.2, rounds=rounds, penalty=factors.copy(), strength=strength
        )
        assert status == solve.CONVERGED

        Z, groups = design.read(np.arange(p + 1)), np.repeat(np.arange(p + 1), design.width)
        fit = debiasing_matrix(Z, groups, [0], scale * factors, weights, tol=1e-9)
        lengths = np.sqrt(np.bincount(groups, np.square(fit.matrix).sum(axis=0)))
        assert np.count_nonzero(strength) > 2
        assert_allclose(scale * factors * strength, lengths * (factors > 0), rtol=0, atol=1e-6)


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
def test_points_read_from_the_sorted_copy_are_each_estimated_as_if_alone(form):
    (X, y, u), (convert, options) = chained(1, 500, 101), form
    X, u, points = convert(X), u.round(2), np.linspace(0.05, 0.95, 8)
    assert source.sorted_copy(X, np.arange(500), len(points)) is not None
    assert source.sorted_copy(X, np.arange(500), 1) is None
    together = infer(X, y, u, at=points, **options)
    for position in (0, 3, 7):
        alone = infer(X, y, u, at=points[position], **options)
        assert_close(together, alone, cells=np.s_[:, position : position + 1])
        assert list(map(sorted, together.diagnostics.support[:, position].flat)) == supports(alone)
