"""Each shortcut that selection takes for speed gives what the plain computation does."""

from itertools import combinations_with_replacement

import numpy as np
import pytest
from cases.common import assert_close, each, infer, supports
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from vcqr._kernels import forward, passes, selection, solve
from vcqr._kernels.problem import PairDesign
from vcqr._local import source
from vcqr._method.selection.candidates import SPENT
from vcqr.solvers import debiasing_matrix

# Around the ends of a cache line of codes, a run of rows, and a block of columns.
every_size = pytest.mark.parametrize(
    ("m", "p"), [(5, 1), (31, 2), (33, 63), (512, 64), (1025, 65), (3001, 131)]
)


def net_of(columns, vectors):
    """What least squares on these (columns, rows) leaves of the (vectors, rows)."""
    return vectors - np.linalg.lstsq(columns.T, vectors.T, rcond=None)[0].T @ columns


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def sketch_of(X):
    """The design, and its (covariates, rows): centred, and of variance 1 net of the index."""
    m = len(X)
    offsets = np.linspace(-1, 1, m)[None]
    design = PairDesign(X, None, offsets, np.full(m, 1 / m), sketch=True)
    spread = net_of(np.vstack([np.ones(m), offsets]), X.T).std(axis=1, keepdims=True)
    return design, (X - X.mean(axis=0)).T / spread


def in_mixed_units(rng, m, p, order):
    return np.asarray((rng.normal(size=(m, p)) + 50) * 10 ** rng.uniform(-6, 6, p), order=order)


@pytest.mark.usefixtures("loops")
@pytest.mark.parametrize("order", "CF")
@every_size
def test_rough_scores_are_products_to_four_digits(m, p, order):
    rng = np.random.default_rng(0)
    design, levels = sketch_of(in_mixed_units(rng, m, p, order))
    for count, n_factors in [(1, 1), (1, 3), (3, 2), (3, 3)]:
        vectors, factors = rng.normal(size=(count, m)), rng.normal(size=(n_factors, m))
        lines = np.array([vector * factor for vector in vectors for factor in factors])
        lengths = np.outer(np.linalg.norm(lines, axis=1), np.linalg.norm(levels, axis=1))
        found = passes.rough_scores(design, vectors, factors)
        assert_allclose(found / lengths, lines @ levels.T / lengths, rtol=0, atol=1e-4)


@pytest.mark.usefixtures("loops")
@pytest.mark.parametrize("order", "CF")
@every_size
def test_rough_fitted_values_are_sums_to_three_digits(m, p, order):
    rng = np.random.default_rng(1)
    design, levels = sketch_of(in_mixed_units(rng, m, p, order))
    for count in (1, 3, 5):
        coefficients = unit(rng.normal(size=(count, p)))
        found = passes.rough_fitted(design, coefficients)
        assert_allclose(found, coefficients @ levels, rtol=0, atol=2e-3)


@pytest.mark.usefixtures("loops")
@pytest.mark.parametrize("m", [1024, 1536, 5120])
def test_the_largest_products_of_codes_do_not_overflow(m):
    """Every piece of these columns has the full length, and each meets itself and its negative."""
    rows = np.arange(m)
    even, spikes = (-1.0) ** rows, (rows % 512 == 0) * (-1.0) ** (rows // 512)
    design, levels = sketch_of(np.column_stack([even, -even, spikes, -spikes]))
    found = passes.rough_scores(design, np.ascontiguousarray(levels), np.ones((1, m)))
    assert_allclose(found / m, levels @ levels.T / m, rtol=0, atol=2e-3)


def choose_by_least_squares(basis, vectors, columns, weights, handicaps, thresholds):
    def variances(model):
        """Of each vector, net of the model and of the vectors before it."""
        return np.linalg.qr(np.vstack([model, vectors]).T, mode="r").diagonal()[len(model) :] ** 2

    chosen = []
    for threshold in thresholds:
        model = np.vstack([basis, columns[chosen]])
        before = variances(model)
        statistics = {
            j: weights[:, j] @ np.log(before / variances(np.vstack([model, column]))) - handicaps[j]
            for j, column in enumerate(columns)
            if np.linalg.norm(net_of(model, column)) > 1e-6
        }
        if not statistics or max(statistics.values()) <= threshold:
            break
        chosen.append(max(statistics, key=statistics.get))
    return chosen


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("seed", range(5))
def test_forward_choice_is_a_greedy_search_by_least_squares(seed, count):
    rng = np.random.default_rng(seed)
    m, n = 101, 14
    known = rng.normal(size=(3, m))
    columns = unit(rng.normal(size=(n, m)) + rng.normal(size=m) + rng.normal(size=(n, 3)) @ known)
    columns[-1], columns[-2] = columns[0], unit(known[0])
    vectors = rng.normal(size=(count, 8)) @ columns[:8] + 0.05 * rng.normal(size=(count, m))
    frame = np.linalg.qr(np.vstack([known, vectors]).T)[0].T.copy()
    tests = {
        "weights": rng.uniform(50, 100, (count, n)),
        "handicaps": rng.uniform(0, 4, n),
        "thresholds": np.linspace(8, 3, n),
    }
    expected = choose_by_least_squares(known, vectors, columns, **tests)
    assert 2 < len(expected) < n - 2
    assert forward.choose(frame[:3], frame[3:], columns, **tests, spent=SPENT) == expected


@pytest.mark.parametrize("most", [1, 32, 2000])
def test_the_shortlist_is_the_top_of_a_full_sort(most):
    rng = np.random.default_rng(0)
    correlations, rows = rng.normal(size=(2, 3, 515)) / 10, rng.uniform(50, 150, (2, 515))
    handicaps = np.array([0.0, 1.0, 2.0])
    strengths = np.einsum("ktc,kc->tc", correlations**2, rows) - handicaps[:, None]
    order = np.argsort(-strengths, axis=None)[: min(most, np.count_nonzero(strengths > 0.5))]
    found = forward.shortlist(correlations, rows, handicaps, floor=0.5, most=most)
    assert_array_equal(found, np.unravel_index(order, strengths.shape))


@pytest.mark.parametrize(("n_each", "most"), [(99, 999), (2, 999), (99, 5)])
@pytest.mark.parametrize("n", [0, 1, 2, 41])
def test_pairs_adding_up_are_those_of_a_full_search(n, n_each, most):
    rng = np.random.default_rng(n)
    values = np.sort(rng.integers(-6, 7, n) + rng.uniform(-0.08, 0.08, n))
    for total in range(-13, 14):
        partners = {}
        for first, second in combinations_with_replacement(range(n), 2):
            if abs(values[first] + values[second] - total) < 0.1:
                partners.setdefault(first, []).append([first, second])
        expected = [pair for pairs in partners.values() for pair in pairs[:n_each]]
        found = forward.pairs_adding_up(values, total, slack=0.1, each=n_each, most=most)
        assert found.tolist() == expected[:most]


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
        "sketched": (np.asarray, {"targets": [0, 3], "quantiles": [0.3, 0.5, 0.7]}),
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
