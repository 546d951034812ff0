"""A change of units, origin or order changes a solution only as it changes the problem."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from solvers.oracles import debiasing_objective, quantile_objective
from solvers.problems import KINDS, draw, make
from vcqr.solvers import debiasing_matrix, group_quantile

seeds = st.integers(0, 10**6)
factors = st.floats(-8, 8).map(lambda power: 10**power)
problems = st.builds(make, st.sampled_from([kind for kind in KINDS if kind != "tall"]), seeds)
bounded = st.builds(make, st.sampled_from(["plain", "any sizes", "ties", "copied columns"]), seeds)


def solve(problem):
    fit = group_quantile(**problem.for_quantile())
    assert fit.converged
    return fit


def debias(problem, target=1):
    fit = debiasing_matrix(targets=target, **problem.for_debiasing())
    assert fit.converged
    return fit


def assert_minimises(problem, coef):
    """Minimisers need not be unique, so objectives are compared."""
    assert quantile_objective(problem, coef) == pytest.approx(solve(problem).objective, rel=1e-6)


def assert_debiases(problem, V):
    assert debiasing_objective(problem, 1, V) == pytest.approx(debias(problem).objective, rel=1e-6)


def in_other_units(problem, seed):
    units = 10 ** np.random.default_rng(seed).uniform(-8, 8, size=len(problem.penalty))
    by_column = units[problem.groups]
    return problem.but(Z=problem.Z * by_column, penalty=problem.penalty * units), by_column


def shuffled(problem, seed):
    """The problem with its rows, columns and labels permuted; where each column and label went."""
    rng = np.random.default_rng(seed)
    rows, columns, labels = map(rng.permutation, (*problem.Z.shape, len(problem.penalty)))
    changed = problem.but(
        Z=problem.Z[np.ix_(rows, columns)],
        y=problem.y[rows],
        weights=problem.weights[rows],
        groups=labels[problem.groups[columns]],
        penalty=problem.penalty[labels.argsort()],
    )
    return changed, columns.argsort(), labels


@given(problems, factors)
def test_units_of_y(problem, factor):
    assert_minimises(problem, solve(problem.but(y=factor * problem.y)).coef / factor)


@given(problems, seeds)
def test_units_of_the_groups(problem, seed):
    changed, units = in_other_units(problem, seed)
    assert_minimises(problem, solve(changed).coef * units)


@given(problems, factors)
def test_units_of_the_weights(problem, factor):
    changed = problem.but(weights=factor * problem.weights, penalty=factor * problem.penalty)
    assert_minimises(problem, solve(changed).coef)


@given(problems)
def test_mirror_image(problem):
    assert_minimises(problem, -solve(problem.but(y=-problem.y, quantile=1 - problem.quantile)).coef)


@given(problems, seeds)
def test_order(problem, seed):
    changed, places, _ = shuffled(problem, seed)
    assert_minimises(problem, solve(changed).coef[places])


@given(seeds, st.floats(-1e6, 1e6), st.floats(-1e5, 1e5))
def test_origins_are_absorbed_by_a_free_constant(seed, y_shift, column_shift):
    problem = draw(seed)
    shifts = column_shift * (np.arange(20) > 0)
    coef = solve(problem.but(Z=problem.Z + shifts, y=problem.y + y_shift)).coef
    coef[0] += shifts @ coef - y_shift
    assert_minimises(problem, coef)


@given(seeds)
def test_whole_weights_are_repeated_rows(seed):
    problem, counts = draw(seed, level=60), np.random.default_rng(seed).integers(4, size=60)
    rows = np.arange(60).repeat(counts)
    repeated = problem.but(Z=problem.Z[rows], y=problem.y[rows], weights=None)
    assert_minimises(problem.but(weights=counts), solve(repeated).coef)


@pytest.mark.parametrize(("factor", "shift"), [(1e-8, 0), (1e8, 0), (1, 1e9)])
@pytest.mark.parametrize("seed", range(4))
def test_support_and_effort_do_not_depend_on_units(seed, factor, shift):
    problem = draw(seed, n=400, sizes=(2,) * 21, level=1.5)
    fit, moved = solve(problem), solve(problem.but(y=factor * problem.y + shift))
    np.testing.assert_array_equal(moved.coef != 0, fit.coef != 0)
    np.testing.assert_allclose(moved.coef[1:] / factor, fit.coef[1:], atol=1e-3)
    assert moved.n_iter == pytest.approx(fit.n_iter, rel=0.25)


@given(bounded, seeds)
def test_debiasing_units_of_the_groups(problem, seed):
    changed, units = in_other_units(problem, seed)
    target_unit = units[problem.groups == 1][0]
    V = debias(changed.but(penalty=changed.penalty / target_unit)).matrix
    assert_debiases(problem, V * units * target_unit)


@given(bounded, factors)
def test_debiasing_units_of_the_weights(problem, factor):
    assert_debiases(problem, factor * debias(problem.but(weights=factor * problem.weights)).matrix)


@given(bounded, seeds)
def test_debiasing_order(problem, seed):
    changed, places, labels = shuffled(problem, seed)
    rows = places[problem.groups == 1].argsort().argsort()
    assert_debiases(problem, debias(changed, labels[1]).matrix[np.ix_(rows, places)])
