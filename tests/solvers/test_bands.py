"""Newton steps from a warm start, on dense and sparse bands of rows."""

import numpy as np
import pytest
from scipy import sparse

from solvers.oracles import assert_certified, clarabel_quantile, highs_quantile
from solvers.problems import KINDS, LARGE_KINDS, draw, make, make_awkward, make_large, with_columns
from vcqr.solvers import group_quantile, group_quantile_path

pytestmark = pytest.mark.usefixtures("loops")


def certified_path(problem, scales, Z=None):
    arguments = problem.for_quantile() | ({} if Z is None else {"Z": Z})
    fits = group_quantile_path(penalties=np.outer(scales, arguments.pop("penalty")), **arguments)
    for scale, fit in zip(scales, fits, strict=True):
        assert_certified(problem.but(penalty=scale * problem.penalty), fit)
    return fits


def assert_few_steps(fits, most=20):
    """A band that failed would hand over to descent, which begins with 20 sweeps."""
    assert np.median([fit.n_iter for fit in fits[1:]]) < most


def make_sparse(size, seed=0):
    """Rare dummies and rare numbers, beside free dummies and a penalised column with no zeros."""
    rng = np.random.default_rng(seed)
    base = draw(seed, n=3000, sizes=(3,) + (size,) * (120 // size), level=0.01)
    Z = np.where(np.arange(123) % 2, 1, base.Z) * (rng.uniform(size=base.Z.shape) < 0.01)
    Z[:, 0], Z[:, 7] = 1, 5 + base.Z[:, 7]
    return base.but(Z=Z, y=Z[:, :20] @ rng.normal(size=20) + rng.standard_t(4, size=3000))


@pytest.mark.parametrize("kind", KINDS)
def test_fine_path_down_and_up_again(kind):
    scales = np.geomspace(3, 0.3, 25)
    certified_path(make(kind, 30), [*scales, *scales[::-2]])


@pytest.mark.parametrize("kind", LARGE_KINDS)
def test_fine_path_with_more_columns_than_rows(kind):
    assert_few_steps(certified_path(make_large(kind, 3), np.geomspace(4, 1, 20)))


@pytest.mark.parametrize("free", [0, 1, 6])
def test_steps_in_the_rows_end_where_clarabel_does(free):
    problem = draw(free, n=40, sizes=(max(free, 1),) + (4,) * 30, level=0.4)
    if not free:
        problem = problem.but(penalty=np.full(31, problem.penalty[1]))
    fits = certified_path(problem, np.geomspace(2, 1, 10))
    assert np.count_nonzero(fits[-1].coef) > 40
    assert fits[-1].objective == pytest.approx(clarabel_quantile(problem), rel=1e-6)
    assert_few_steps(fits)


@pytest.mark.parametrize("response", ["plain", "counts", "sorted", "leverage", "spreading"])
def test_fine_path_on_a_tall_design(response):
    problem = make_awkward(draw(0, n=3000, sizes=(2,) * 12, level=1), response)
    assert_few_steps(certified_path(problem, np.geomspace(10, 1, 25)), 30)


def test_rare_dummies_whose_rows_are_all_far_from_the_fit():
    problem = draw(1, n=1500, sizes=(2,) * 15, level=1)
    dummies = np.arange(1500)[:, None] // 25 == np.arange(12)
    y = problem.y + 30 * dummies.any(axis=1) * np.where(np.arange(1500) % 5, 1, -1)
    problem = with_columns(problem, slice(18, None), 6 * dummies).but(y=y)
    fits = certified_path(problem, np.geomspace(8, 1, 25))
    assert not fits[0].coef[18:].any()
    assert fits[-1].coef[18:].all()


def test_far_entries_do_not_stop_a_warm_start():
    problem = draw(2, n=600, sizes=(3,) * 15, level=1)
    problem.Z[[5, 50, 500], [7, 20, 33]] = 1e9
    assert_few_steps(certified_path(problem, np.geomspace(4, 1, 20)), 30)


def test_groups_well_short_of_their_penalty_are_exactly_zero():
    problem, scales = make_large("plain", 2), np.geomspace(5, 1.5, 20)
    for scale, fit in zip(scales, certified_path(problem, scales), strict=True):
        scores = problem.norms(problem.Z.T @ (problem.weights * fit.dual))
        assert not problem.norms(fit.coef)[scores < 0.99 * scale * problem.penalty].any()


@pytest.mark.parametrize("steps", [4, 20])
@pytest.mark.parametrize("size", [1, 3])
def test_a_sparse_path_agrees_with_the_dense_one(size, steps):
    problem, scales = make_sparse(size), np.geomspace(6, 1, steps)
    fits = certified_path(problem, scales, sparse.csc_array(problem.Z))
    dense = certified_path(problem, scales)
    assert [fit.objective for fit in fits] == pytest.approx([fit.objective for fit in dense], 1e-6)
    assert np.count_nonzero(fits[-1].coef) > 60
    if steps == 4:  # Short steps go to pivots and sweeps, as on a dense design.
        assert fits[-1].method == "interior point"
        assert_few_steps(fits, 40)


def test_one_sparse_fit_ends_where_highs_does():
    problem = make_sparse(1, seed=1)
    problem = with_columns(problem, [1, 2, 7], 0)  # Dense copies would outweigh the first entries.
    fit = group_quantile(**problem.for_quantile() | {"Z": sparse.csc_array(problem.Z)})
    assert_certified(problem, fit)
    assert fit.objective == pytest.approx(highs_quantile(problem), rel=1e-6)
    assert fit.method == "interior point"
