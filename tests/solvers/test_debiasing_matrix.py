from functools import cache

import numpy as np
import pytest

from solvers.oracles import (
    assert_stationary,
    clarabel_debiasing,
    critical_scale,
    debiasing_objective,
)
from solvers.problems import KINDS, draw, make, with_columns
from vcqr import ConvergenceWarning, UnboundedProblemError
from vcqr.solvers import DebiasingFit, debiasing_matrix

pytestmark = pytest.mark.usefixtures("loops")

ONLY_Y_DIFFERS = {"low quantile", "high quantile", "lognormal", "mostly zeros"}
DESIGNS = [kind for kind in KINDS if kind not in ONLY_Y_DIFFERS]


def solve(problem, targets=1, **options):
    return debiasing_matrix(targets=targets, **problem.for_debiasing(), **options)


def with_free_target(problem):
    return problem.but(penalty=problem.penalty * (np.arange(len(problem.penalty)) != 1))


@cache
def solved(kind, free_target):
    problem = with_free_target(make(kind, 0)) if free_target else make(kind, 0)
    if kind == "wide":
        problem = problem.but(penalty=1.5 * critical_scale(problem, 1) * problem.penalty)
    return problem, clarabel_debiasing(problem, 1)


@pytest.mark.parametrize("free_target", [False, True])
@pytest.mark.parametrize("kind", DESIGNS)
def test_matches_clarabel(kind, free_target):
    problem, minimum = solved(kind, free_target)
    fit = solve(problem)
    assert fit.converged
    assert minimum < 0
    assert debiasing_objective(problem, 1, fit.matrix) == pytest.approx(minimum, rel=1e-6)
    assert fit.objective == pytest.approx(minimum, rel=1e-6)


@pytest.mark.parametrize("scale", [1, 0.1, 1e-3])
@pytest.mark.parametrize("kind", [kind for kind in DESIGNS if kind != "wide"])
def test_optimality_conditions(kind, scale):
    for seed in range(8):
        problem = make(kind, seed)
        problem = problem.but(penalty=scale * problem.penalty)
        fit = solve(problem)
        assert fit.converged, seed
        assert_stationary(problem, 1, fit.matrix)


def test_no_penalty_gives_rows_of_the_inverse():
    problem = make("any sizes", 1).but(penalty=0.0)
    inverse = np.linalg.inv(problem.Z.T * problem.weights @ problem.Z)
    np.testing.assert_allclose(solve(problem, 3).matrix, inverse[problem.groups == 3], atol=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_a_target_whose_columns_differ_in_scale_is_bounded(seed):
    problem = draw(seed)
    problem = with_columns(problem, [2, 3], problem.Z[:, 2:4] * [1e4, 1e-4])
    fit = solve(problem)
    assert fit.converged
    assert_stationary(problem, 1, fit.matrix)


def test_a_large_penalty_gives_zero():
    fit = solve(draw(2).but(penalty=1.42))
    assert fit.converged
    assert not fit.matrix.any()
    assert solve(draw(2).but(penalty=1.41)).matrix.any()


def test_several_targets_are_stacked_in_the_order_given():
    problem, targets = make("any sizes", 3), [5, 0, 3]
    fit, singles = solve(problem, targets), [solve(problem, target) for target in targets]
    np.testing.assert_array_equal(fit.matrix, np.vstack([single.matrix for single in singles]))
    assert fit.objective == pytest.approx(sum(single.objective for single in singles))
    assert fit.n_iter == sum(single.n_iter for single in singles)
    for target, single in zip(targets, singles, strict=True):
        assert_stationary(problem, target, single.matrix)


@cache
def at_the_edge(case, seed):
    """A problem whose penalty is the least that bounds it."""
    if case == "copied target":
        problem = draw(seed)
        problem = with_columns(problem, 8, problem.Z[:, 2])
    elif case == "target is a sum":
        problem = draw(seed)
        problem = with_columns(problem, 3, problem.Z[:, 6:12].sum(axis=1))
    elif case == "few weights":
        problem = draw(seed).but(weights=(np.arange(60) < 12) / 12)
    else:
        problem = draw(seed, n=20, sizes=(2,) * 20)
    if case == "free target":
        problem = with_free_target(problem)
    return problem.but(penalty=critical_scale(problem, 1) * problem.penalty)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "case", ["wide", "free target", "few weights", "copied target", "target is a sum"]
)
def test_unbounded_exactly_below_the_critical_penalty(case, seed):
    edge = at_the_edge(case, seed)
    for scale in (0, 0.01, 0.5, 0.99):
        with pytest.raises(UnboundedProblemError, match="target group 1"):
            solve(edge.but(penalty=scale * edge.penalty))
    for scale in (1.01, 2):
        problem = edge.but(penalty=scale * edge.penalty)
        fit = solve(problem)
        assert fit.converged
        assert_stationary(problem, 1, fit.matrix)


def test_an_empty_target_is_unbounded():
    with pytest.raises(UnboundedProblemError):
        solve(make("empty columns", 4), 4)


@pytest.mark.parametrize("kind", ["plain", "any sizes", "zero weights"])
def test_warm_start_saves_iterations(kind):
    problem = make(kind, 5)
    cold = solve(problem, [2, 1])
    warm = solve(problem, [2, 1], warm_start=cold)
    assert warm.n_iter < cold.n_iter / 4
    assert warm.objective == pytest.approx(cold.objective, rel=1e-9)


@pytest.mark.parametrize("size", [1e-8, 1, 1e8])
@pytest.mark.parametrize("kind", ["plain", "wide", "empty columns"])
def test_a_wild_warm_start_does_no_harm(kind, size):
    problem, minimum = solved(kind, False)
    matrix = size * np.random.default_rng(6).normal(size=(2, len(problem.groups)))
    fit = solve(problem, warm_start=DebiasingFit(matrix, 0, 0, False))
    assert fit.converged
    assert fit.objective == pytest.approx(minimum, rel=1e-6)


def test_running_out_of_iterations_warns_once():
    with pytest.warns(ConvergenceWarning, match="2 of 2 targets") as caught:
        fit = solve(draw(7), [1, 2], max_iter=2)
    assert [warning.filename for warning in caught] == [__file__]
    assert not fit.converged
    assert fit.n_iter <= 4
