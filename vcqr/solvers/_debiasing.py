"""The public solver of the V-problem."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vcqr._errors import ConvergenceWarning, UnboundedProblemError, warn_caller
from vcqr._input.arrays import as_positive
from vcqr._input.grouped import as_labels, as_limit, read_problem, read_start
from vcqr._kernels import solve
from vcqr._types import Floats, MatrixLike
from vcqr.solvers._conditioning import REMEDY, describe_verdicts


@dataclass(frozen=True, eq=False)
class DebiasingFit:
    """A solution of the V-problem.

    Attributes:
        matrix: (n_target_columns, n_columns) V, with a row for each column of each target group,
            in the order of `targets`.
        objective: The objective at `matrix`.
        n_iter: Sweeps of descent plus Newton steps, over all targets.
        converged: Whether every target met its optimality conditions to the tolerance.

    Example:
        >>> from vcqr import solvers
        >>> fit = solvers.debiasing_matrix([[2, 0], [0, 1]], [0, 1], targets=0, penalty=0)
        >>> fit.matrix.shape, round(float(fit.matrix[0, 0]), 6), fit.converged
        ((1, 2), 0.25, True)
    """

    matrix: Floats
    objective: float
    n_iter: int
    converged: bool


def debiasing_matrix(
    Z: MatrixLike,
    groups: ArrayLike,
    targets: ArrayLike,
    penalty: ArrayLike,
    weights: ArrayLike | None = None,
    tol: float = 1e-6,
    *,
    max_iter: int = 100_000,
    warm_start: DebiasingFit | None = None,
) -> DebiasingFit:
    """Minimise tr(V H V') / 2 - tr(E V') + sum over t and g of penalty_g ||V[t, g]||_F.

    H = Z' diag(weights) Z is never formed, and E holds the rows of the identity for the target
    groups' columns.

    Args:
        Z, groups, penalty, weights: As in `group_quantile`.
        targets: One or several group labels.
        tol: How far a group's gradient may be from optimal, relative to its penalty.
        max_iter: The most sweeps and Newton steps per target.
        warm_start: A fit to a nearby problem of the same shape.

    Returns:
        A `DebiasingFit`, whose `matrix` is (n_target_columns, n_columns).

    Raises:
        UnboundedProblemError: If there is no minimum, which a larger penalty mends.

    Example:
        >>> import numpy as np
        >>> from vcqr import solvers
        >>> Z = np.random.default_rng(0).normal(size=(100, 4))
        >>> V = solvers.debiasing_matrix(Z, [0, 0, 1, 1], targets=0, penalty=0).matrix
        >>> V.shape, np.allclose(V, np.linalg.inv(Z.T @ Z)[:2])
        ((2, 4), True)
    """
    problem = read_problem(Z, groups, weights)
    design = problem.design
    given = as_labels(np.atleast_1d(targets), "targets", None, problem.labels[-1] + 1)
    if not 0 < len(given) == len(np.intersect1d(given, problem.labels)):
        raise ValueError("targets must list at least one group that has columns, and none twice.")
    labels = problem.labels.searchsorted(given)
    penalties = problem.read_penalty(penalty)[problem.labels]
    tol, max_iter = as_positive(tol, "tol"), as_limit(max_iter)

    ends = np.cumsum(design.starts[labels + 1] - design.starts[labels])
    matrix = np.zeros((ends[-1], design.n_slots))
    if warm_start is not None:
        matrix[:] = read_start(warm_start, "matrix", matrix.shape)
    objective, n_iter, unfinished = 0.0, 0, 0
    verdicts, remark = np.zeros(design.n_slots, dtype=np.int8), ""
    for target, rows in zip(labels, np.split(matrix, ends[:-1]), strict=True):
        block = np.ascontiguousarray(rows.T[design.columns])
        status, value, _, count = solve.debias(
            design,
            problem.weights,
            penalty=penalties,
            target=target,
            rule=0.0,
            tolerance=tol,
            max_iter=max_iter,
            matrix=block,
            verdicts=verdicts,
        )
        if status == solve.NOT_FINITE:
            problem.refuse_values()
        if status == solve.UNBOUNDED:
            problem.check_finite()
            raise UnboundedProblemError(
                f"The V-problem for target group {problem.labels[target]} is unbounded below: the "
                "other columns reproduce it, to 11 digits, at a cost less than the penalty allows "
                "for. Raise the penalty."
            )
        if status == solve.ILL_CONDITIONED:
            remark = describe_verdicts(problem, verdicts) or (
                f" Z is too ill-conditioned for so small a penalty. {REMEDY}"
            )
        rows[:, design.columns] = block.T
        objective, n_iter = objective + value, n_iter + count
        unfinished += status != solve.CONVERGED
    if unfinished:
        problem.check_finite()
        message = f"{unfinished} of {len(labels)} targets did not reach tol={tol:g}.{remark}"
        warn_caller(message, ConvergenceWarning)
    return DebiasingFit(matrix, objective, n_iter, not unfinished)
