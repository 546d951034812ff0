"""The public solvers of the check loss."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from vcqr._input.arrays import as_count, as_quantile, as_vector
from vcqr._input.grouped import read_problem
from vcqr._types import Floats, MatrixLike
from vcqr.solvers._fitting import Fitter, QuantileFit


def group_quantile(
    Z: MatrixLike,
    y: ArrayLike,
    groups: ArrayLike,
    penalty: ArrayLike,
    quantile: float = 0.5,
    weights: ArrayLike | None = None,
    tol: float = 1e-6,
    *,
    max_iter: int = 100_000,
    warm_start: QuantileFit | None = None,
) -> QuantileFit:
    """Minimise sum_i weights_i rho(y_i - Z_i b) + sum_g penalty_g ||b_g||, rho the check loss.

    Args:
        Z: (n_rows, n_columns) design.
        y: (n_rows,) response.
        groups: (n_columns,) labels below G, in any order. A label need not have a column, so
            any subset of the columns can keep its labels and the penalties.
        penalty: One number, or (G,). Groups with 0 are unpenalised.
        quantile: Strictly between 0 and 1.
        weights: (n_rows,) non-negative numbers; ones by default.
        tol: The relative duality gap to reach.
        max_iter: The most sweeps, Newton steps and pivots. Running out gives a
            ConvergenceWarning.
        warm_start: A fit to a nearby problem of the same shape.

    Returns:
        A `QuantileFit`, whose `coef` is (n_columns,) and whose `dual` is (n_rows,).

    Example:
        >>> import numpy as np
        >>> from vcqr import solvers
        >>> Z = np.random.default_rng(0).normal(size=(100, 4))
        >>> fit = solvers.group_quantile(Z, Z[:, 0] - Z[:, 1], groups=[0, 0, 1, 1], penalty=10)
        >>> (fit.coef != 0).tolist()
        [True, True, False, False]
    """
    problem = read_problem(Z, groups, weights)
    fitter = Fitter(problem, y, tol, max_iter)
    step = problem.read_penalty(penalty), as_quantile(quantile, "quantile")
    if warm_start is not None:
        fitter.start_at(warm_start)
    return fitter.fit_each([step])[0]


def group_quantile_path(
    Z: MatrixLike,
    y: ArrayLike,
    groups: ArrayLike,
    penalties: Iterable[ArrayLike] | Literal["auto"] = "auto",
    quantile: float = 0.5,
    weights: ArrayLike | None = None,
    tol: float = 1e-6,
    *,
    max_iter: int = 100_000,
    penalty_factor: ArrayLike = 1.0,
    n_penalties: int = 100,
    min_ratio: float = 0.05,
) -> list[QuantileFit]:
    """Solve `group_quantile` for each of `penalties`, each fit continuing from the one before.

    Decreasing penalties are the fastest order.

    Args:
        Z, y, groups, quantile, weights, tol: As in `group_quantile`.
        penalties: (n_steps,) numbers, or (n_steps, G) with one for each group. By default they
            fall geometrically from the smallest that makes every penalised group zero.
        max_iter: As in `group_quantile`, for each fit.
        penalty_factor: One number, or (G,), that multiplies each step's penalty. Give 0 to a group
            that is to be free, such as an intercept.
        n_penalties: How many penalties the default grid has.
        min_ratio: Its last penalty over its first, strictly between 0 and 1.

    Returns:
        A list with one `QuantileFit` for each step, in order. Each holds its `penalty`, (G,).

    Example:
        >>> import numpy as np
        >>> from vcqr import solvers
        >>> Z = np.random.default_rng(0).normal(size=(100, 4))
        >>> path = solvers.group_quantile_path(Z, Z[:, 0] - Z[:, 1], [0, 0, 1, 1], [100, 10])
        >>> [int(np.count_nonzero(fit.coef)) for fit in path]
        [0, 2]
        >>> path = solvers.group_quantile_path(Z, Z[:, 0] - Z[:, 1], [0, 0, 1, 1])
        >>> len(path), bool(path[0].coef.any()), bool(path[-1].penalty[0] < path[0].penalty[0])
        (100, False, True)
    """
    automatic = isinstance(penalties, str) and penalties == "auto"
    if not automatic and (isinstance(penalties, str) or not np.iterable(penalties)):
        raise ValueError(
            'penalties must be "auto" or a sequence, of numbers or of one number per group.'
        )
    problem = read_problem(Z, groups, weights)
    fitter = Fitter(problem, y, tol, max_iter)
    quantile = as_quantile(quantile, "quantile")
    factors = problem.read_penalty(penalty_factor, "penalty_factor")
    ratios = np.geomspace(
        1, as_quantile(min_ratio, "min_ratio"), as_count(n_penalties, "n_penalties")
    )
    if automatic:
        penalties = _largest_penalty(fitter, factors, quantile) * ratios
    with np.errstate(over="ignore"):
        steps = [factors * problem.read_penalty(penalty) for penalty in penalties]
    if not all(np.isfinite(step).all() for step in steps):
        raise ValueError("penalty_factor times a penalty overflows. Rescale them.")
    return fitter.fit_each([(step, quantile) for step in steps])


def quantile_regression(
    Z: MatrixLike,
    y: ArrayLike,
    quantile: float = 0.5,
    weights: ArrayLike | None = None,
    tol: float = 1e-6,
    *,
    max_iter: int = 100_000,
) -> QuantileFit:
    """Minimise sum_i weights_i rho(y_i - Z_i b), with no penalty.

    The solver goes on to the limit of rounding; `tol` only decides `converged`. A column that
    depends on earlier ones gets the coefficient 0.

    Args:
        Z: (n_rows, n_columns) design. For an intercept, include a column of ones.
        y: (n_rows,) response.
        quantile, weights, tol, max_iter: As in `group_quantile`.

    Returns:
        A `QuantileFit`, whose `coef` is (n_columns,) and whose `dual` is (n_rows,).

    Example:
        >>> from vcqr import solvers
        >>> Z = [[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]]
        >>> solvers.quantile_regression(Z, [1, 3, 50, 7, 9]).coef.round(6).tolist()
        [1.0, 2.0]
    """
    levels = [as_quantile(quantile, "quantile")]
    return quantile_process(Z, y, levels, weights, tol, max_iter=max_iter)[0]


def quantile_process(
    Z: MatrixLike,
    y: ArrayLike,
    quantiles: ArrayLike,
    weights: ArrayLike | None = None,
    tol: float = 1e-6,
    *,
    max_iter: int = 100_000,
) -> list[QuantileFit]:
    """Solve `quantile_regression` at many quantiles, each fit continuing from its neighbour.

    Where a minimiser is not unique, this may give another than `quantile_regression` does.

    Args:
        Z, y, weights, tol: As in `quantile_regression`.
        quantiles: (n_quantiles,) numbers strictly between 0 and 1, in any order.
        max_iter: As in `quantile_regression`, for each fit.

    Returns:
        A list with one `QuantileFit` for each of `quantiles`, in the order given.

    Example:
        >>> from vcqr import solvers
        >>> fits = solvers.quantile_process([[1]] * 5, [1, 2, 3, 4, 50], [0.9, 0.1, 0.5])
        >>> [round(float(fit.coef[0]), 6) for fit in fits]
        [50.0, 1.0, 3.0]
    """
    problem = read_problem(Z, None, weights)
    fitter = Fitter(problem, y, tol, max_iter)
    levels = [as_quantile(tau, "quantiles") for tau in as_vector(quantiles, "quantiles", None)]
    if not levels:
        raise ValueError("quantiles must hold at least one quantile.")
    order, no_penalty = np.argsort(levels), np.zeros(problem.design.n_groups)
    fits = fitter.fit_each([(no_penalty, levels[position]) for position in order])
    return [fits[rank] for rank in np.argsort(order)]


def _largest_penalty(fitter: Fitter, factors: Floats, quantile: float) -> float:
    """The top of the default grid. The margin keeps rounding from admitting a group there."""
    largest = fitter.zeroing_multiple(factors, quantile)
    if largest == 0:
        raise ValueError(
            "penalties cannot be chosen, as no group with a positive penalty_factor improves on "
            "the fit of the free groups."
        )
    return largest * (1 + 1e-9)
