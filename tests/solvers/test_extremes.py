"""Far responses, weights, origins and scales: the fit is right, or says it did not converge.

Each extreme problem is paired with a tame one that has the same solution. HiGHS solves that.
"""

import warnings
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from solvers.oracles import (
    assert_certified,
    assert_honest,
    clarabel_quantile,
    highs_quantile,
    quantile_objective,
)
from solvers.problems import draw, with_columns
from vcqr import ConvergenceWarning, UnboundedProblemError
from vcqr.solvers import (
    debiasing_matrix,
    group_quantile,
    group_quantile_path,
    quantile_process,
    quantile_regression,
)

N, P = 80, 8
exact = np.vectorize(Fraction, otypes=[object])


def plain(seed, level):
    """A lasso whose values are multiples of 1/64, so that far origins cost them no digits."""
    problem = draw(seed, n=N, sizes=(1,) * P, quantile=(0.25, 0.5, 0.75)[seed % 3], level=level)
    return problem.but(Z=(64 * problem.Z).round() / 64, y=(64 * problem.y).round() / 64)


def changed(values, where, value):
    values = values.copy()
    values[where] = value
    return values


def solve(problem):
    """The fit, which must have warned exactly if it did not converge."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = group_quantile(**problem.for_quantile())
    assert [warning.category for warning in caught] == [ConvergenceWarning] * (not fit.converged)
    return fit


def exact_objective(problem, coef):
    residual = exact(problem.y) - exact(problem.Z) @ exact(coef)
    loss = exact(problem.weights) @ (residual * (Fraction(problem.quantile) - (residual < 0)))
    return loss + exact(problem.penalty) @ exact(np.abs(coef))


def assert_exactly_certified(problem, fit):
    """Recompute a lasso's certificate without rounding. The dual may be off by its last digits."""
    objective, pull = exact_objective(problem, fit.coef), exact(problem.weights) * exact(fit.dual)
    slack = 1e-14 * problem.weights
    assert np.all((problem.quantile - 1 <= fit.dual) & (fit.dual <= problem.quantile))
    assert np.all(np.abs(pull @ exact(problem.Z)) <= problem.penalty + slack @ np.abs(problem.Z))
    assert fit.objective == pytest.approx(float(objective), rel=1e-9)
    terms = np.abs(problem.y) + np.abs(problem.Z) @ np.abs(fit.coef)
    assert objective - pull @ exact(problem.y) <= 1e-6 * objective + slack @ terms


# Each returns the extreme problem, the tame one, and a map of coefficients from one to the other.


def far_responses(problem, size, rng):
    rows = rng.choice(N, size=rng.choice([1, 2, 8]), replace=False)
    signs = rng.choice([-1, 1], size=len(rows))
    far = signs * (100 + size ** rng.uniform(0.5, 1, size=len(rows)))
    y = problem.y
    return problem.but(y=changed(y, rows, far)), problem.but(y=changed(y, rows, 100 * signs)), list


def far_response_with_its_own_column(problem, size, rng):
    row = rng.integers(N)
    tame = with_columns(problem, P - 1, np.arange(N) == row)
    tame = tame.but(y=changed(tame.y, row, 100), penalty=changed(tame.penalty, P - 1, 0))
    shift = changed(np.zeros(P), P - 1, size)
    return tame.but(y=tame.y + tame.Z @ shift), tame, lambda coef: coef - shift


def far_weight(problem, size, rng):
    row, weights = rng.integers(N), problem.weights
    far, tame = (problem.but(weights=changed(weights, row, w)) for w in (10 + size, 10))
    return far, tame, list


def far_origin_of_y(problem, size, rng):
    shift = changed(np.zeros(P), 0, size)
    return problem.but(y=problem.y + size), problem, lambda coef: coef - shift


def far_origin_of_a_column(problem, size, rng):
    j = rng.integers(1, 6)
    far = with_columns(problem, j, problem.Z[:, j] + size)
    return far, problem, lambda coef: changed(coef, 0, coef[0] + size * coef[j])


def far_scales(problem, size, rng):
    units, unit = size ** rng.uniform(-1, 1, size=P), size ** rng.uniform(-1, 1)
    far = problem.but(Z=problem.Z * units, y=problem.y * unit, penalty=problem.penalty * units)
    return far, problem, lambda coef: coef * units / unit


def far_row(problem, size, rng):
    """The fit must pass through such a row, so the coefficients that it touches add up to 0."""
    row, first = rng.integers(N), rng.integers(2)
    line = np.arange(P) >= first
    far = problem.but(Z=changed(problem.Z, row, np.where(line, size, 1)))
    tame = problem.but(
        Z=changed(problem.Z, row, line),
        y=changed(problem.y, row, 0),
        weights=changed(problem.weights, row, 10),
    )
    return far, tame, list


def near_copy(problem, size, rng):
    tame = problem.but(penalty=changed(problem.penalty, [1, 2], 0))
    far = with_columns(tame, 2, tame.Z[:, 1] + tame.Z[:, 2] / size)
    return far, tame, lambda coef: changed(coef, [1, 2], [coef[1] + coef[2], coef[2] / size])


# With the powers of 2 to try, and the one up to which the fit must converge.
EXTREMES = [
    (far_responses, (10, 30, 66, 400), 400),
    (far_response_with_its_own_column, (10, 24, 40, 66), 24),
    (far_weight, (10, 20, 40, 66, 130), 20),
    (far_origin_of_y, (10, 24, 36, 42), 24),
    (far_origin_of_a_column, (10, 24, 36, 42), 24),
    (far_scales, (10, 66, 200), 200),
    (far_row, (33, 46, 66, 130), 0),
    (near_copy, (10, 24, 35, 42), 24),
]


@pytest.mark.parametrize("level", [0, 0.5])
@pytest.mark.parametrize(("extreme", "powers", "safe"), EXTREMES)
def test_the_fit_is_right_or_not_converged(extreme, powers, safe, level):
    for seed in range(3):
        for power in powers:
            rng = np.random.default_rng([seed, power])
            far, tame, to_tame = extreme(plain(seed, level), 2.0**power, rng)
            fit = solve(far)
            assert fit.converged or power > safe
            if fit.converged:
                assert_exactly_certified(far, fit)
                reached = quantile_objective(tame, np.array(to_tame(fit.coef)))
                assert reached == pytest.approx(highs_quantile(tame), rel=3e-6)


@pytest.mark.parametrize("value", [1e9, -1e20])
def test_groups_resist_a_far_response(value):
    problem = draw(0)
    far, tame = (problem.but(y=changed(problem.y, 3, v)) for v in (value, 100 * np.sign(value)))
    fit = solve(far)
    assert_certified(far, fit)
    assert quantile_objective(tame, fit.coef) == pytest.approx(clarabel_quantile(tame), rel=1e-6)


def test_a_far_response_among_ties():
    problem = plain(2, 0.5)
    y = np.maximum(problem.y - np.quantile(problem.y, 0.6), 0)
    fit, tame = solve(problem.but(y=changed(y, 3, 1e12))), problem.but(y=changed(y, 3, 100))
    assert fit.converged
    assert quantile_objective(tame, fit.coef) == pytest.approx(highs_quantile(tame), rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_a_response_that_is_mostly_rounding_error_raises_no_alarm(seed):
    problem = draw(seed, n=200, sizes=(1,) * P, quantile=(0.1, 0.5, 0.9)[seed % 3], level=0.2)
    rng = np.random.default_rng(seed)
    y = problem.Z[:, 1] * rng.normal(size=200) * np.where(rng.random(200) < 0.6, 1e-12, 1)
    fit = solve(problem.but(y=y))
    assert_certified(problem.but(y=y), fit)
    assert fit.objective == pytest.approx(highs_quantile(problem.but(y=y)), rel=1e-6)


def test_a_path_resists_a_far_response():
    problem = plain(1, 0.5)
    far, tame = (problem.but(y=changed(problem.y, 3, value)) for value in (1e20, 100))
    arguments = far.for_quantile()
    for fit in group_quantile_path(penalty_factor=arguments.pop("penalty"), **arguments)[::20]:
        step = tame.but(penalty=fit.penalty)
        assert_certified(far.but(penalty=fit.penalty), fit)
        assert quantile_objective(step, fit.coef) == pytest.approx(highs_quantile(step), rel=1e-6)


def test_a_process_passes_through_far_responses_and_leaves_them():
    y = np.r_[-1e20, -1e9, np.random.default_rng(0).normal(size=46), 1e9, 1e20]
    fits = quantile_process(np.ones((50, 1)), y, (np.arange(50) + 0.5) / 50)
    assert all(fit.converged for fit in fits)
    np.testing.assert_allclose([fit.coef[0] for fit in fits], np.sort(y), rtol=1e-6)


def test_a_penalty_that_swamps_the_other_rows_is_overcome_or_reported():
    def problem_at(size):
        far, tame, _ = far_response_with_its_own_column(
            plain(0, 0.5), size, np.random.default_rng(0)
        )
        penalty = changed(far.penalty, P - 1, 1e-4)
        return far.but(penalty=penalty), tame.but(penalty=penalty)

    far, tame = problem_at(2.0**30)
    fit = solve(far)
    assert fit.converged
    coef = changed(fit.coef, P - 1, fit.coef[-1] - 2.0**30)
    assert quantile_objective(tame, coef) == pytest.approx(highs_quantile(tame), rel=3e-6)
    for size in (1e15, 1e20):
        with pytest.warns(ConvergenceWarning, match="Far values of y"):
            group_quantile(**problem_at(size)[0].for_quantile())


@pytest.mark.parametrize("max_iter", [1, 12, 40])
def test_running_out_while_values_are_let_out_leaves_a_true_gap(max_iter):
    problem = plain(2, 0.5)
    problem = problem.but(y=changed(problem.y, slice(30), 1e12))
    with pytest.warns(ConvergenceWarning):
        fit = group_quantile(**problem.for_quantile(), max_iter=max_iter)
    assert fit.n_iter <= max_iter
    assert_honest(problem, fit)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize(
    ("origin", "cause"), [(2e10, "terms of columns 0, 3 "), (1e12, "column 3 had to be left out")]
)
def test_the_warning_names_the_columns(origin, cause, layout):
    problem = plain(0, 0)
    Z = with_columns(problem, 3, problem.Z[:, 3] + origin).Z
    with pytest.warns(ConvergenceWarning, match=cause):
        quantile_regression(layout(Z), problem.y, tol=1e-9)


def test_a_raw_quintic_in_the_year_is_reported():
    year = np.arange(1990.0, 2021)
    with pytest.warns(ConvergenceWarning, match="column 5 had to be left out"):
        fit = quantile_regression(np.vander(year, 6, increasing=True), np.sin(year / 4))
    assert fit.gap == 1
    assert not fit.dual.any()


def dependent_designs():
    rng = np.random.default_rng(0)
    one, year, age = np.ones(N), rng.integers(1990, 2021, N), rng.uniform(20, 60, N)
    shares = np.char.mod("%.15g", rng.dirichlet(np.ones(4), N)).astype(float)
    yield pytest.param(np.c_[one, np.eye(20)[np.arange(N) % 20]], None, id="dummies")
    yield pytest.param(np.c_[one, year, year - age, age], None, id="cohort")
    yield pytest.param(np.c_[one, shares], None, id="shares in 15 digits")
    yield pytest.param(rng.normal(size=(N, 3)) @ rng.normal(size=(3, 9)), None, id="low rank")
    yield pytest.param(np.c_[one, age, age < 55], np.exp(-((age - 30) ** 2) / 8), id="faint rows")


@pytest.mark.parametrize(("Z", "weights"), list(dependent_designs()))
def test_true_dependence_and_perfect_fits_raise_no_alarm(Z, weights):
    rng = np.random.default_rng(1)
    assert quantile_regression(Z, rng.normal(size=N), weights=weights).converged
    assert quantile_regression(Z, Z[:, :2] @ [1, 0.3], weights=weights).gap == 0


@pytest.mark.parametrize("seed", range(3))
def test_a_full_rank_v_problem_is_never_unbounded(seed):
    rng = np.random.default_rng(seed)
    left, right = (np.linalg.qr(rng.normal(size=(rows, P)))[0] for rows in (N, P))
    lengths = changed(np.ones(P), -1, 1 / 4e8)
    Z = left * lengths @ right
    inverse = right.T / lengths**2 @ right
    np.testing.assert_allclose(debiasing_matrix(Z, range(P), 1, 0).matrix[0], inverse[1], rtol=1e-5)
    with pytest.warns(ConvergenceWarning, match="ill-conditioned"):
        assert not debiasing_matrix(Z, range(P), 1, 1e-3).converged
    with pytest.raises(UnboundedProblemError):
        debiasing_matrix(left * changed(lengths, -1, 0) @ right, range(P), 1, 1e-3)
