"""Paths, and the pivots and sweeps that finish fits with many active groups."""

from functools import cache

import numpy as np
import pytest
from scipy import sparse

from solvers.oracles import assert_certified, assert_honest, clarabel_quantile, highs_quantile
from solvers.problems import KINDS, LARGE_KINDS, draw, make, make_large
from vcqr import ConvergenceWarning
from vcqr.solvers import group_quantile, group_quantile_path, quantile_regression

pytestmark = pytest.mark.usefixtures("loops")


def solve_path(problem, *penalties, **options):
    arguments = problem.for_quantile()
    Z, y, groups, _ = (arguments.pop(name) for name in ("Z", "y", "groups", "penalty"))
    return group_quantile_path(Z, y, groups, *penalties, **arguments, **options)


def certified_path(problem, scales):
    fits = solve_path(problem, np.outer(scales, problem.penalty))
    for scale, fit in zip(scales, fits, strict=True):
        assert_certified(problem.but(penalty=scale * problem.penalty), fit)
    return fits


@cache
def minimum(oracle, kind, size):
    return oracle(make_large(kind, size))


@pytest.mark.parametrize("kind", KINDS)
def test_lasso_path_down_and_up_again(kind):
    problem = make(kind, 20)
    problem = problem.but(
        groups=np.arange(len(problem.groups)), penalty=problem.penalty[problem.groups]
    )
    certified_path(problem, [30, 3, 1, 1, 0.5, 0.1, 0.01, 2, 0.2])


@pytest.mark.parametrize("size", [1, 2, 5])
@pytest.mark.parametrize("kind", LARGE_KINDS)
def test_long_path_on_a_wide_design(kind, size):
    fits = certified_path(make_large(kind, size), np.geomspace(8, 0.7, 12))
    assert size == 1 or np.count_nonzero(fits[-1].coef) > 56


@pytest.mark.parametrize("size", [1, 2, 3, 10])
@pytest.mark.parametrize("kind", LARGE_KINDS)
def test_one_fit_with_many_active_groups(kind, size):
    problem = make_large(kind, size)
    assert_certified(problem, group_quantile(**problem.for_quantile()))


@pytest.mark.parametrize("kind", ["plain", "binary with ties", "copied columns"])
def test_lasso_path_ends_where_highs_does(kind):
    fit = certified_path(make_large(kind, 1), [4, 2, 1])[-1]
    assert fit.objective == pytest.approx(minimum(highs_quantile, kind, 1), rel=1e-6)


def test_more_active_columns_than_rows():
    problem = make_large("plain", 5)
    fit = certified_path(problem, [4, 2, 1])[-1]
    assert np.count_nonzero(fit.coef) > len(problem.y)
    assert fit.objective == pytest.approx(minimum(clarabel_quantile, "plain", 5), rel=1e-6)


@pytest.mark.parametrize("size", [1, 2])
def test_tall_path_leaves_out_rows(size):
    problem = draw(21, n=1500, sizes=(size,) * 50, quantile=0.15)
    certified_path(problem, [20, 5, 4, 1, 0.9, 0.2])


@pytest.mark.parametrize("store", [np.asfortranarray, np.float32, sparse.csc_array])
def test_long_path_reads_any_storage(store):
    problem, scales = make_large("binary with ties", 1), np.geomspace(8, 1, 12)
    fits = solve_path(problem.but(Z=store(problem.Z)), np.outer(scales, problem.penalty))
    for scale, fit in zip(scales, fits, strict=True):
        assert_certified(problem.but(penalty=scale * problem.penalty), fit)


def test_ties_leave_no_dust_in_the_coefficients():
    for fit in certified_path(make_large("binary with ties", 1), np.geomspace(8, 2, 8))[1:]:
        assert np.abs(fit.coef[1:][fit.coef[1:] != 0]).min(initial=1) > 1e-7


def test_a_path_may_free_groups_and_penalise_them_again():
    problem = make("lasso", 22)
    freed = problem.penalty * (np.arange(25) > 4)
    penalties = [problem.penalty, freed, freed / 2, 0 * freed, 0 * freed, problem.penalty]
    for penalty, fit in zip(penalties, solve_path(problem, penalties), strict=True):
        assert_certified(problem.but(penalty=penalty), fit)
        np.testing.assert_array_equal(fit.penalty, penalty)


@pytest.mark.parametrize("size", [1, 2])
def test_a_low_iteration_limit_is_spent_on_newton_steps(size):
    problem = make_large("plain", size)
    assert_certified(problem, group_quantile(**problem.for_quantile(), max_iter=250))


def test_an_unfinished_lasso_path_is_honest():
    problem = make_large("plain", 1)
    with pytest.warns(ConvergenceWarning, match="2 of 2 fits"):
        fits = solve_path(problem, [2 * problem.penalty, problem.penalty], max_iter=3)
    assert_honest(problem, fits[-1])


@pytest.mark.parametrize("kind", LARGE_KINDS)
def test_unpenalised_fit_with_many_columns(kind):
    problem = make_large(kind, 1)
    problem = problem.but(Z=problem.Z[:, :31], groups=np.arange(31), penalty=np.zeros(31))
    fit = quantile_regression(problem.Z, problem.y, problem.quantile, problem.weights)
    assert_certified(problem, fit, tol=1e-9)


@pytest.mark.parametrize("origin", [0, 1])
def test_many_medians_of_two_lie_midway(origin):
    """Each has a whole interval of minimisers, of which pivots alone would pick an end."""
    y = np.random.default_rng(23).normal(size=60)
    Z = np.eye(30).repeat(2, axis=0) + origin
    fitted = Z @ quantile_regression(Z, y).coef
    share = (fitted[::2] - y[::2]) / (y[1::2] - y[::2])
    np.testing.assert_allclose(share, 0.5, atol=0.05)


@pytest.mark.parametrize("kind", ["plain", "lasso", "any sizes", "zero weights", "nothing free"])
def test_default_grid_starts_at_the_least_penalty_that_selects_nothing(kind):
    problem = make(kind, 24)
    fits = solve_path(problem, penalty_factor=problem.penalty, n_penalties=6, min_ratio=0.1)
    top, penalised = fits[0].penalty, problem.penalty[problem.groups] > 0
    np.testing.assert_allclose(top / top.max(), problem.penalty / problem.penalty.max())
    for ratio, fit in zip(np.geomspace(1, 0.1, 6), fits, strict=True):
        np.testing.assert_allclose(fit.penalty, ratio * top)
        assert_certified(problem.but(penalty=fit.penalty), fit)
    assert not fits[0].coef[penalised].any()
    below = group_quantile(**problem.but(penalty=0.99 * top).for_quantile(), tol=1e-9)
    assert below.coef[penalised].any()


@pytest.mark.parametrize("kind", ["ties", "mostly zeros"])
def test_default_grid_starts_with_nothing_selected_despite_ties(kind):
    problem = make(kind, 25)
    fits = solve_path(problem, penalty_factor=problem.penalty, n_penalties=1)
    assert len(fits) == 1
    assert not fits[0].coef[problem.groups > 0].any()


def test_penalty_factor_multiplies_given_penalties():
    problem = draw(26)
    (fit,) = solve_path(problem, [0.5], penalty_factor=2 * problem.penalty)
    assert_certified(problem, fit)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("penalty_factor", value) for value in (-1, np.nan, np.inf, [1, 2], "1")),
        *(("n_penalties", value) for value in (0, 2.5, None)),
        *(("min_ratio", value) for value in (0, 1, np.nan)),
    ],
)
def test_bad_grid(name, value):
    with pytest.raises(ValueError, match=f"^{name} "):
        solve_path(draw(27), **{name: value})


def test_no_grid_without_anything_to_select():
    problem = draw(28)
    with pytest.raises(ValueError, match=r"^penalties cannot be chosen"):
        solve_path(problem, penalty_factor=0)
    with pytest.raises(ValueError, match=r"^penalties cannot be chosen"):
        solve_path(problem.but(y=np.full(60, 3.0)), penalty_factor=problem.penalty)


@pytest.mark.parametrize("penalties", ["auto", np.geomspace(1, 0.1, 12)])
def test_a_path_finds_a_missing_value_in_an_idle_column(penalties):
    problem = make_large("plain", 1)
    problem.Z[7, -1] = np.nan
    with pytest.raises(ValueError, match=r"^Z has missing"):
        solve_path(problem, penalties)
