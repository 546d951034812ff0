"""The kernels of stage one and of the checks, against least squares and plain loops."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from vcqr._kernels import accumulate, columns, forward, smoothing

M = 300
NO_BLOCKS = np.empty((0, M), dtype=np.intp)


def net_of(known, vectors):
    """What least squares on these (columns, rows) leaves of the (vectors, rows)."""
    return vectors - np.linalg.lstsq(known.T, vectors.T, rcond=None)[0].T @ known


def choose(known, groups, vectors, threshold, blocks=NO_BLOCKS, room=99):
    vectors = net_of(known, vectors)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return forward.choose(
        np.linalg.qr(known.T)[0].T.copy(),
        np.vstack([*groups, vectors]),
        np.ones(M),
        np.cumsum([0, *map(len, groups)], dtype=np.intp),
        np.full(len(groups), threshold, dtype=float),
        rows=M,
        blocks=blocks,
        room=room,
    )


@pytest.mark.parametrize("seed", range(4))
def test_groups_enter_in_the_order_of_a_greedy_search_by_least_squares(seed):
    rng = np.random.default_rng(seed)
    known, shared = rng.normal(size=(3, M)), rng.normal(size=M)
    groups = [rng.normal(size=(1 + k % 3, M)) + shared + known[k % 3] for k in range(9)]
    groups += [known[:1], groups[0]]
    signal = np.vstack(groups[:5])
    vectors = rng.uniform(1, 2, (1, len(signal))) @ signal + rng.normal(size=(1, M))

    model, expected = known, []
    for _ in range(5):
        before = np.square(net_of(model, vectors)).sum(axis=1)

        def evidence(k, model=model, before=before):
            after = np.square(net_of(np.vstack([model, groups[k]]), vectors)).sum(axis=1)
            return -stats.chi2.logsf(M * np.log(before / after).sum(), len(groups[k]))

        expected.append(max(range(9), key=evidence))
        model = np.vstack([model, groups[expected[-1]]])
    chosen, basis = choose(known, groups, vectors, threshold=4)
    assert (chosen % 10).tolist() == expected
    assert_allclose(basis @ basis.T, np.eye(len(signal)), atol=1e-12)
    assert_allclose(basis @ known.T, 0, atol=1e-11)
    assert_allclose(net_of(np.vstack([known, basis]), signal), 0, atol=1e-10)
    assert len(choose(known, groups, vectors, threshold=4, room=4)[1]) <= 4


def test_a_column_that_shares_two_rows_with_a_rare_vector_does_not_enter():
    rows, known = np.arange(M), np.ones((1, M))
    vector, few, many = 1.0 * (rows < 20)[None], np.isin(rows, [0, 1, 99]), rows < 18
    assert stats.pearsonr(vector[0], few).pvalue < 1e-4
    assert choose(known, [1.0 * few[None]], vector, threshold=3)[0].tolist() == []
    assert choose(known, [1.0 * many[None]], vector, threshold=3)[0].tolist() == [0]


def test_blocks_keep_shared_shocks_from_entering():
    rng, codes = np.random.default_rng(0), np.arange(M, dtype=np.intp) // 10
    vector, *others = rng.normal(size=(41, 1, M // 10))[..., codes]
    apart, together = (
        choose(np.ones((1, M)), others, vector, 3.3, blocks)[0]
        for blocks in (NO_BLOCKS, codes[None])
    )
    assert len(apart) > 5
    assert len(together) == 0


@pytest.mark.parametrize("axes", [1, 2])
def test_local_linear_fits_are_weighted_least_squares(axes):
    rng = np.random.default_rng(axes)
    places, values, precision = rng.random((40, axes)), rng.normal(size=40), rng.uniform(1, 3, 40)
    offsets, radii = places[None] - places[:, None], rng.uniform(0.5, 2, (3, 40))
    fits, variances = smoothing.local_linear(offsets, radii, values, precision)
    for (s, a), radius in np.ndenumerate(radii):
        Z = np.column_stack([np.ones(40), offsets[a]])
        weights = np.maximum(1 - np.square(offsets[a] / radius).sum(axis=1), 0) * precision
        smoother = np.linalg.solve((Z.T * weights) @ Z, Z.T * weights)[0]
        found = fits[s, a], variances[s, a] * precision[a]
        assert_allclose(found, [smoother @ values, smoother[a]], atol=1e-6)


@pytest.mark.parametrize(("blocked", "ordered"), [(False, False), (False, True), (True, True)])
def test_pair_products_are_those_of_a_loop_over_the_pairs(blocked, ordered):
    rng = np.random.default_rng(0)
    values, groups, blocks = rng.normal(size=60), *rng.integers(3, 12, (2, 60), dtype=np.intp)
    reach = int(ordered and not blocked)
    expected = sum(
        2 * values[i] * values[j]
        for i, j in combinations(range(60), 2)
        if abs(groups[i] - groups[j]) <= reach and not (blocked and blocks[i] == blocks[j])
    )
    arguments = groups, blocks if blocked else None, ordered
    total, variance, _, count = accumulate.pair_products(values, *arguments)
    assert (total, count) == (pytest.approx(expected), 9)
    if not reach:
        signs = rng.choice([-1.0, 1.0], (4000, 60))
        cells = (
            np.unique(12 * groups + blocks, return_inverse=True)[1] if blocked else np.arange(60)
        )
        flipped = [accumulate.pair_products(values * one[cells], *arguments)[0] for one in signs]
        assert np.var(flipped) == pytest.approx(variance, rel=0.12)


@pytest.mark.parametrize("first", [0, 1, 6, 600])
def test_waves_are_powers_and_then_cosines(first):
    ranks, orders = np.linspace(-1, 1, 101), np.arange(first, first + 6)[:, None]
    expected = np.where(
        orders < 3, ranks ** orders.clip(max=2), np.cos(orders * np.pi * (ranks + 1) / 2)
    )
    assert_allclose(columns.waves(ranks, first, 6), expected, atol=1e-11)


def test_monomials_ascend_by_degree():
    a, b = offsets = np.random.default_rng(0).normal(size=(2, 7))
    expected = [a**0, a, b, a * a, a * b, b * b, a**3, a * a * b, a * b * b, b**3]
    assert_allclose(columns.monomials(offsets, 3), expected)
    assert_allclose(columns.monomials(offsets[:1], 3), [a**0, a, a * a, a**3])
    assert_allclose(columns.monomials(offsets[:0], 3), [a**0])
