"""The entry point: check the arguments, estimate the grid, and warn once."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vcqr._execution.grid import estimate_grid
from vcqr._execution.memory import check_memory
from vcqr._execution.parallel import count_workers
from vcqr._geometry.base import Geometry
from vcqr._input.arrays import as_quantiles, check_choice
from vcqr._input.data import Data, prepare
from vcqr._input.mistakes import warn_of_leakage, warn_of_outliers
from vcqr._input.targets import resolve_kept, resolve_targets
from vcqr._method.options import Options
from vcqr._method.setup import set_up, with_targets
from vcqr._result.assembly import assemble, warn_of_flags
from vcqr._result.result import InferenceResult
from vcqr._result.retained import Retained
from vcqr._tuning import Tuning
from vcqr._types import Bandwidth, ColumnLike, Covariates, Floats, MatrixLike, Points

_MOST_POINTS = 100_000


def infer(
    X: MatrixLike | None,
    y: ColumnLike | None = None,
    index: ColumnLike | None = None,
    targets: Covariates = (0,),
    at: Points | None = None,
    quantiles: ArrayLike = 0.5,
    method: str = "one_step",
    refit: str | None = "union",
    bandwidth: Bandwidth = "auto",
    kernel: str = "epanechnikov",
    weights: ColumnLike | None = None,
    clusters: ColumnLike | Sequence[ColumnLike] | None = None,
    n_jobs: int | None = None,
    *,
    formula: str | None = None,
    keep: Covariates | None = None,
    fixed_effects: ColumnLike | Sequence[ColumnLike] | None = None,
    time: ColumnLike | None = None,
    period: float | timedelta | np.timedelta64 | None = None,
    censored: Sequence[float | ColumnLike | None] | bool | None = None,
    missing: str = "raise",
    adjust: Any = None,
    bias_correction: bool | None = None,
    covariance: str = "auto",
    tuning: Tuning | None = None,
    progress: bool = False,
) -> InferenceResult:
    """Estimate how the targets' effects on quantiles of y vary along an index, with intervals.

    Every other covariate is a control, whose effect may vary too. There may be more of them than
    rows. An estimate that is missing or doubtful has a reason in `result.diagnostics`, and one
    warning sums these up.

    Args:
        X: The (n, p) covariates: an array, a sparse matrix, or a pandas or polars frame. None
            is no covariates, for the quantile curves of `predict` alone.
        y, index: Vectors of length n, or names of columns of X, which are then not covariates.
            The index may hold dates. With None for the index, the coefficients are constant.
            Two names or an (n, 2) array, such as longitude and latitude, make them surfaces.
        targets: Positions among the covariates, names, or "all". A factor stands for its dummies.
            Each has a fit of its own, in which the others are controls.
        at: The index points. None is a grid over the central 90% of the index. For two index
            columns it is (points, 2), and None is about 100 points where the data are.
        quantiles: One or several, strictly between 0 and 1.
        method: "one_step", "decorrelated_score" or "reparameterization"; or "naive", which
            ignores the selection and is there for comparison.
        refit: "union" fits the selected controls on all the rows, and then each window without a
            penalty, so the three methods agree. The others are the paper's estimators:
            "separate" refits each of its steps on its own support, and None refits nothing.
        bandwidth: The half-width of a compact kernel or the Gaussian's sd, in the index's units.
            "auto" follows the target's curve and varies along the index; the paper's estimators
            get that only as "plug_in". "rule_of_thumb" looks at the index alone. All three widen
            where rows are few. For two index columns it is a radius, a half-width for each axis,
            or for longitude and latitude a distance such as "2.5 km".
        kernel: "epanechnikov", "box", "gaussian" or "triangular".
        weights: Sampling weights, or a column name. Only their ratios matter.
        clusters: A label per row, or a column name, for errors that are correlated within it.
            A list of two gives two-way clusters.
        n_jobs: Workers, as in joblib; threads unless another backend is configured.
        formula: Such as "y ~ a + (b + c)**2", in place of y, over the columns of a frame.
        keep: Controls that are in every fit, given as `targets` are. The terms of a formula that
            contain a target are always kept.
        fixed_effects: A label per row or a column name, or a list of those. Each level shifts the
            response by a constant of its own. The first factor is the default for `clusters`.
        time: Each row's date or period, or a column name, for errors that are serially correlated.
            Rows may share a date. With `clusters` too, the errors allow for both.
        period: The length of the index's cycle, such as 24 for the hour of the day, or a duration.
            Windows then wrap around, and the default points cover the whole cycle.
        censored: The response's (lower, upper) limits: each a number, a vector, a column name or
            None. The effects are then those on the response without the limits. False says that
            a heap at its least or greatest value, such as zero spending, is real.
        missing: "raise", or "drop" to leave out rows with missing or infinite values.
        adjust: "auto" also removes confounding that linear terms miss, such as curves, products,
            seasons and many small effects, by a flexible first stage for the target. "linear" fits
            the model as written, and flags what it misses. None is "auto", or "linear" if `keep`
            names every control. A scikit-learn regressor is cross-fitted as the first stage.
        bias_correction: Make the local fits quadratic, which removes the bias at peaks of a curve.
            None does so if the bandwidth is from the data, and otherwise makes them linear.
        covariance: "auto" and "sandwich" use the squared scores, which holds for an approximate
            model too. "expected" uses their variance under an exact model, tau (1 - tau), unless
            there are clusters. "hac" allows for serial correlation along `time`, or else along
            one index or the order of the rows; and over two indices, for spatial correlation.
        tuning: The method's constants.
        progress: Show a progress bar.

    Returns:
        An `InferenceResult`, whose arrays have the shape (quantiles, points, targets).

    Example:
        >>> import vcqr
        >>> data = vcqr.datasets.make_confounded(n=2000, p=100, random_state=0)
        >>> result = vcqr.infer(data.X, data.y, data.index, targets=[0], at=[0.25, 0.75])
        >>> result.estimate.shape
        (1, 2, 1)
        >>> low, high = result.conf_int()[0, 0, 0]
        >>> bool(low < data.coefficient(0.25) < high)
        True
    """
    options = Options(
        method=method,
        refit=refit,
        kernel=kernel,
        adjust=adjust,
        bias_correction=bias_correction,
        covariance=covariance,
        tuning=Tuning() if tuning is None else tuning,
    )
    check_choice(progress, "progress", (False, True))
    taus, n_workers = as_quantiles(quantiles, "quantiles"), count_workers(n_jobs)
    data = (
        X
        if isinstance(X, Data)
        else prepare(
            X,
            y,
            index,
            weights=weights,
            clusters=clusters,
            time=time,
            period=period,
            censored=censored,
            fixed_effects=fixed_effects,
            formula=formula,
            missing=missing,
        )
    )
    data = replace(data, index_scale=data.index_scale.measured_by(bandwidth, data.index))
    _check_combination(data, at, bandwidth, options)
    columns, problem = resolve_targets(targets, data), set_up(data, bandwidth, options)
    points = _read_points(problem.geometry, at)
    check_memory(problem, points, len(taus), len(columns), n_workers)
    problem = with_targets(problem, data, columns.tolist(), resolve_kept(keep, data))
    if problem.targets:
        warn_of_outliers(data, problem.targets)
        warn_of_leakage(data)
    grid, fitted = estimate_grid(problem, points, taus, n_jobs, progress)
    retained = None
    if options.is_default and not problem.is_screen:
        retained = Retained.of(data, problem, bandwidth, points, grid, fitted)
    result = assemble(data, problem, points, taus, grid, retained, default_points=at is None)
    warn_of_flags(result)
    return result


def infer_prepared(data: Any, *refused: str, **options: Any) -> InferenceResult:
    """`infer` on `Data`, which leaves no use for the arguments that describe data."""
    for name in options.keys() & {*signature(prepare).parameters, *refused}:
        raise TypeError(
            f"infer() got an unexpected keyword argument {name!r}. Only vcqr.infer takes it."
        )
    return infer(data, **options)


def _read_points(geometry: Geometry, at: Points | None) -> Floats:
    if at is None:
        return geometry.grid(geometry.default_points)
    if len(points := geometry.scale.to_numbers(at, "at")) > _MOST_POINTS:
        raise ValueError(
            f"at has {len(points):,} points, but the limit is {_MOST_POINTS:,}, since each needs "
            "fits of its own. The curves are smooth: use a coarser grid and interpolate."
        )
    return points


def _check_combination(data: Data, at: Any, bandwidth: Any, options: Options) -> None:
    given = {
        "at": at is not None,
        "bandwidth": not isinstance(bandwidth, str),
        "bias_correction": options.bias_correction,
        "Tuning.paper()": options.paper_design,
    }
    for name in () if data.has_index else filter(given.get, given):
        raise ValueError(f"{name} needs an index, but index is None.")
    if options.paper_design and data.index.ndim == 2:
        raise ValueError("Tuning.paper() is the paper's design, whose index has one column.")
    if data.fixed_effects or data.limits is not None:
        options.require_default("fixed_effects" if data.fixed_effects else "censored")
    hac_is_time = data.time is not None and data.index.ndim == 1
    if options.covariance == "hac" and data.clusters and not hac_is_time:
        raise ValueError(
            'covariance="hac" and clusters are two accounts of how the rows depend on each other. '
            "Pass one of them, or pass time= beside clusters to allow for both."
        )
