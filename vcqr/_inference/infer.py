"""The entry point: check the arguments, run the grid, and warn once."""

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from vcqr._errors import ConvergenceWarning, InferenceWarning
from vcqr._inference.options import read_options
from vcqr._inference.planning import Request, plan_job
from vcqr._inference.scheduling.grid import estimate_grid
from vcqr._inference.scheduling.job import Job
from vcqr._inference.windows.adequacy import show_point
from vcqr._input.arrays import as_quantiles
from vcqr._input.data import Data, prepare
from vcqr._input.leakage import warn_of_leakage
from vcqr._result.estimates import Model
from vcqr._result.result import InferenceResult
from vcqr._result.spread import spread_of
from vcqr._tuning import Tuning
from vcqr._types import Bandwidth, ColumnLike, Covariates, MatrixLike, Points


def infer(
    X: MatrixLike,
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
    clusters: ColumnLike | None = None,
    n_jobs: int | None = None,
    *,
    formula: str | None = None,
    keep: Covariates | None = None,
    fixed_effects: ColumnLike | Sequence[ColumnLike] | None = None,
    missing: str = "raise",
    bias_correction: bool = False,
    covariance: str = "auto",
    tuning: Tuning | None = None,
    progress: bool = False,
) -> InferenceResult:
    """Estimate how the targets' effects on quantiles of y vary along an index, with intervals.

    Every other covariate is a control, whose effect may vary too. There may be more of them than
    rows. An estimate that is missing or doubtful has a reason in `result.diagnostics`, and one
    warning sums these up.

    Args:
        X: The (n, p) covariates: an array, a sparse matrix, or a pandas or polars frame.
        y, index: Vectors of length n, or names of columns of X, which are then not covariates.
            The index may hold dates. With None for the index, the coefficients are constant.
            Two names or an (n, 2) array, such as longitude and latitude, make them surfaces.
        targets: Positions among the covariates, names, or "all". A factor stands for its dummies.
            A few targets are fitted together, on the same controls.
        at: The index points. None is a grid over the central 90% of the index. For two index
            columns it is (points, 2), and None is about 100 points where the data are.
        quantiles: One or several, strictly between 0 and 1.
        method: "one_step", "decorrelated_score" or "reparameterization"; or "naive", which
            ignores the selection and is there for comparison.
        refit: "union" refits on the controls that either step selected, and the three methods
            then agree. "separate" refits each step on its own; None refits nothing.
        bandwidth: The half-width of a compact kernel or the Gaussian's sd, in the index's units.
            "auto" is a rule of thumb and "plug_in" adapts to the curvature of the effects; both
            widen where rows are few. For two index columns it is a radius, a half-width for each
            axis, or for longitude and latitude a distance such as "2.5 km".
        kernel: "epanechnikov", "box", "gaussian" or "triangular".
        weights: Sampling weights, or a column name. Only their ratios matter.
        clusters: A label per row, or a column name, for errors that are correlated within it.
        n_jobs: Workers, as in joblib; threads unless another backend is configured.
        formula: Such as "y ~ a + (b + c)**2", in place of y, over the columns of a frame.
        keep: Controls that are in every fit, given as `targets` are. The terms of a formula that
            contain a target are always kept.
        fixed_effects: A label per row or a column name, or a list of those. Each level shifts the
            response by a constant of its own. The first factor is the default for `clusters`.
        missing: "raise", or "drop" to leave out rows with missing or infinite values.
        bias_correction: Fit local parabolas, which removes the bias at peaks of a curve and widens
            the intervals by about half.
        covariance: "auto" and "sandwich" use the squared scores, which holds for an approximate
            model too. "expected" uses their variance under an exact model, tau (1 - tau), unless
            there are clusters. "hac" allows for serial correlation along one index, and for
            spatial correlation over two.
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
    options = read_options(
        method=method,
        refit=refit,
        bias_correction=bias_correction,
        covariance=covariance,
        tuning=tuning,
    )
    request = Request(
        targets=targets,
        keep=keep,
        at=at,
        quantiles=as_quantiles(quantiles, "quantiles"),
        bandwidth=bandwidth,
        kernel=kernel,
        options=options,
        n_jobs=n_jobs,
        progress=progress,
    )
    data = prepare(
        X,
        y,
        index,
        weights=weights,
        clusters=clusters,
        fixed_effects=fixed_effects,
        formula=formula,
        missing=missing,
    )
    return infer_prepared(data, request)


def infer_prepared(data: Data, request: Request) -> InferenceResult:
    """`infer`, from data that are already checked."""
    job, options = plan_job(data, request), request.options
    scale, smoother = job.scale, job.sample.smoother
    slopes = slice(1, 3) if smoother.dimensions == 2 else 1
    warn_of_leakage(data)
    grid = estimate_grid(job, request.n_jobs, request.progress)
    names = tuple(data.names[column] for column in job.targets)
    result = InferenceResult(
        estimate=grid.value[..., 0],
        std_error=grid.std_error[..., 0],
        df=grid.df[..., 0],
        slope=grid.value[..., slopes],
        slope_std_error=grid.std_error[..., slopes],
        slope_df=grid.df[..., slopes],
        quantiles=job.quantiles,
        points=scale.from_numbers(job.points) if data.has_index else np.array([np.nan]),
        targets=names,
        diagnostics=grid.diagnostics,
        method=options.method,
        refit=options.refit,
        kernel=request.kernel,
        bias_correction=options.degree == 2,
        response_name=data.response_name,
        covariate_names=data.names,
        n_rows=len(data.y) if data.weights is None else int(np.count_nonzero(data.weights)),
        n_dropped=data.n_dropped,
        _scale=scale,
        _terms=_factor_terms(data, job.targets),
        _influence=grid.influence,
        _spread=spread_of(smoother.index, smoother.weights, job.points, scale),
        _model=_describe(data, job, request),
    )
    _warn(result, job)
    return result


def _describe(data: Data, job: Job, request: Request) -> Model:
    covariance = request.options.covariance.replace("auto", "sandwich")
    return Model(
        covariance="clustered" if job.sample.dependence.n_clusters else covariance,
        kept=tuple(dict.fromkeys(one for roles in job.fits for one in roles.kept)),
        fixed_effects=data.fixed_effect_names,
    )


def _factor_terms(data: Data, columns: list[int]) -> dict[str, tuple[int, ...]]:
    """The named terms whose columns are all targets, as positions among the targets."""
    if data.encoding.columns is None:
        return {}
    position = {column: i for i, column in enumerate(columns)}
    return {
        term: tuple(position[column] for column in members)
        for term, members in data.encoding.terms.items()
        if members and all(column in position for column in members)
    }


def _warn(result: InferenceResult, job: Job) -> None:
    """One warning, with a count and the first case for each kind of trouble."""
    diagnostics = result.diagnostics
    cases = diagnostics._by_kind()
    if not cases:
        return
    lines = [
        f"{diagnostics.flagged.sum()} of {result.estimate.size} estimates are flagged, "
        f"of which {np.isnan(result.estimate).sum()} are NaN; see result.diagnostics.reason."
    ]
    for kind, found in cases.items():
        (quantile, point, target), flag = found[0]
        place = (
            f"{job.scale.name} = {show_point(job.scale, job.points[point])}, " * result._has_index
        )
        lines.append(
            f"  {kind} ({len(found)}), first for {result.targets[target]} at {place}"
            f"quantile {job.quantiles[quantile]:g}: {flag.detail}."
        )
    category = InferenceWarning if diagnostics.converged.all() else ConvergenceWarning
    warnings.warn("\n".join(lines), category, stacklevel=4)
