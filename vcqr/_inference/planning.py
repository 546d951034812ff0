"""From checked data and arguments to a job: the roles, the dependence and the bandwidth."""

from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from vcqr import _calibration as calibration
from vcqr._inference.options import Options
from vcqr._inference.scheduling.job import Job
from vcqr._inference.scheduling.plug_in import plug_in_bandwidth
from vcqr._inference.selection.siblings import find_siblings
from vcqr._inference.selection.support import Roles
from vcqr._inference.windows.line import Line
from vcqr._inference.windows.plane import Plane
from vcqr._inference.windows.repeats import merge_repeats
from vcqr._inference.windows.rule import Rule
from vcqr._inference.windows.smoothing import KERNELS, Smoother, as_point
from vcqr._inference.windows.width import Width
from vcqr._inference.windows.window import Sample
from vcqr._influence.dependence import Clustered, Dependence
from vcqr._influence.serial import Serial
from vcqr._influence.spatial import Spatial
from vcqr._input.arrays import check_choice
from vcqr._input.data import Data
from vcqr._input.plane_scale import PlaneScale, Scale
from vcqr._input.targets import involved_columns, resolve_kept, resolve_targets
from vcqr._parallel import count_workers
from vcqr._types import Bandwidth, Covariates, Floats, Points

_RULES = ("auto", "plug_in")
_GRID_POINTS, _MAP_POINTS = 20, 100
_PROBES = 25  # windows that tell how many rows a typical one holds
_MOST_JOINT = 25  # More targets than this are a screen, not a model, and are fitted one by one.
_MANY_LEVELS = 30


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    """The arguments of `infer` other than the data."""

    targets: Covariates
    keep: Covariates | None = None
    at: Points | None
    quantiles: Floats
    bandwidth: Bandwidth
    kernel: str
    options: Options
    n_jobs: int | None
    progress: bool

    def __post_init__(self) -> None:
        check_choice(self.kernel, "kernel", KERNELS)
        check_choice(self.progress, "progress", (False, True))
        count_workers(self.n_jobs)


def plan_job(data: Data, request: Request) -> Job:
    options, scale = request.options, data.index_scale
    if isinstance(scale, PlaneScale):
        scale = scale.measured_by(request.bandwidth, data.index)
    _check_combination(data, request)
    targets = resolve_targets(request.targets, data).tolist()
    smoother, width = _smoother(data, scale, request)
    bandwidth, rule = _bandwidth(smoother, width, options)
    kept = resolve_kept(request.keep, data).tolist()
    job = Job(
        sample=Sample(data.X, data.y, smoother, _dependence(data, options), data.fixed_effects),
        scale=scale,
        points=_points(smoother, scale, request.at),
        quantiles=request.quantiles,
        fits=[],
        kept=[one for one in kept if one not in targets],
        factors=_many_level_factors(data, kept),
        bandwidth=bandwidth,
        rule=rule,
        options=options,
    )
    if options.covariance == "hac":
        job = replace(job, sample=replace(job.sample, dependence=_correlated_neighbours(data, job)))
    job = replace(job, fits=_fits(data, job, targets, kept))
    if isinstance(request.bandwidth, str) and request.bandwidth == "plug_in" and data.has_index:
        return replace(job, bandwidth=plug_in_bandwidth(job, request.n_jobs))
    return job


def _check_combination(data: Data, request: Request) -> None:
    options = request.options
    if not data.has_index:
        given = {"at": request.at is not None, "bandwidth": not isinstance(request.bandwidth, str)}
        given |= {"bias_correction": options.degree > 1, "Tuning.paper()": options.paper_design}
        for name in filter(given.get, given):
            raise ValueError(f"{name} needs an index, but index is None.")
    if options.paper_design and data.index.ndim == 2:
        raise ValueError("Tuning.paper() is the paper's design, whose index has one column.")
    if data.fixed_effects and not options.is_default:
        raise ValueError(
            'fixed_effects needs refit="union", a method other than "naive" and the standardized '
            "design."
        )
    if options.covariance == "hac" and data.clusters is not None:
        raise ValueError(
            'covariance="hac" and clusters are two accounts of how the rows depend on each other. '
            "Pass one of them."
        )


def _smoother(data: Data, scale: Scale, request: Request) -> tuple[Smoother, float | None]:
    """Also returns the user's bandwidth, or None for a rule."""
    given, weights = request.bandwidth, merge_repeats(data)
    plane = isinstance(scale, PlaneScale)
    automatic = isinstance(given, str) and given in _RULES
    if isinstance(given, str) and not (automatic or plane):
        raise ValueError(f"bandwidth must be a width, 'auto' or 'plug_in', not {given!r:.60}.")
    smoother: Smoother = (Plane if plane else Line).over(data.index, weights, request.kernel)
    radius = None
    if not automatic:
        width = Width.read(scale, given, "bandwidth", data.index)
        smoother, radius = width.measuring(smoother), width.radius
    if not data.has_index:
        smoother = replace(smoother, dimensions=0)
    if data.fixed_effects:
        smoother = replace(smoother, units=max(data.fixed_effects, key=np.max)[smoother.rows])
    return smoother, radius


def _bandwidth(
    smoother: Smoother, width: float | None, options: Options
) -> tuple[float, Rule | None]:
    if options.paper_design:
        assert isinstance(smoother, Line)
        return width or smoother.standard_bandwidth(options.tuning.bandwidth_scale), None
    rule = None
    if width is None:
        rule = Rule.of(smoother, options.tuning.bandwidth_scale)
        width = rule.bandwidth
    # Wider changes no weight, and squares underflow.
    return min(width, 1e8 * smoother.extent or width), rule


def _points(smoother: Smoother, scale: Scale, at: Points | None) -> Floats:
    if at is not None:
        return scale.to_grid(at)
    size = _MAP_POINTS if smoother.dimensions == 2 else _GRID_POINTS
    return scale.snap(smoother.grid(size, on_values=scale.origin is not None))


def _dependence(data: Data, options: Options) -> Dependence:
    """Without regard to "hac", whose units depend on the windows."""
    if data.clusters is not None:
        return Clustered.of(data.clusters)
    if data.fixed_effects:
        return Clustered.of(data.fixed_effects[0])
    return Dependence(np.arange(len(data.y)), options.covariance == "expected")


def _correlated_neighbours(data: Data, job: Job) -> Dependence:
    smoother = job.sample.smoother
    if isinstance(smoother, Plane):
        order = np.lexsort(smoother.index.T)
        probes = smoother.index[order[len(order) // (2 * _PROBES) :: -(-len(order) // _PROBES)]]
        sites = [job.site(as_point(point), 0.5) for point in probes]
        sizes = [smoother.census(site.point, job.first_bandwidth(site)).size for site in sites]
        return Spatial.over(smoother.metric.embed(data.index), smoother.rows, median(sizes))
    if not data.has_index:
        return Serial.along(np.arange(len(data.y), dtype=np.float64), smoother.rows, np.inf)
    reach = KERNELS[smoother.kernel].compact_reach * job.bandwidth
    return Serial.along(data.index, smoother.rows, reach)


def _fits(data: Data, job: Job, targets: list[int], kept: list[int]) -> list[Roles]:
    """A few targets are the paper's set A, and share one fit if a typical window has room."""
    smoother = job.sample.smoother
    siblings = find_siblings(data.X, smoother.rows, np.array(targets, dtype=np.intp))
    involved = involved_columns(targets, data)

    def roles(members: list[int]) -> Roles:
        own = (
            one
            for target in members
            for found in (siblings, involved)
            for one in found.get(target, ())
        )
        return Roles(
            tuple(members), tuple(one for one in dict.fromkeys([*kept, *own]) if one not in members)
        )

    middle = smoother.middle
    size = smoother.census(middle, job.first_bandwidth(job.site(middle, 0.5))).size
    room = size / (calibration.ROWS_PER_COLUMN * job.columns_each)
    if job.options.is_default and len(targets) <= min(_MOST_JOINT, room):
        return [roles(targets)]
    return [roles([target]) for target in targets]


def _many_level_factors(data: Data, kept: list[int]) -> dict[str, tuple[int, ...]]:
    if data.encoding.columns is None:
        return {}
    return {
        name: members
        for name, members in data.encoding.terms.items()
        if len(members) >= _MANY_LEVELS and not set(members).issubset(kept)
    }
