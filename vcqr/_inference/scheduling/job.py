"""One call's work, and its split into tasks: one point, some quantiles, some targets."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

from vcqr._inference.options import Options
from vcqr._inference.selection.pooled import Pooled
from vcqr._inference.selection.support import Roles, affords_all
from vcqr._inference.windows.adequacy import Site
from vcqr._inference.windows.basis import count_terms
from vcqr._inference.windows.rule import Rule
from vcqr._inference.windows.smoothing import as_point
from vcqr._inference.windows.window import Sample
from vcqr._input.plane_scale import Scale
from vcqr._types import Floats, Point

# A block of targets repeats the window and the pilot, so it should not be much smaller than this.
_FITS_PER_BLOCK = 32


@dataclass(frozen=True, eq=False)
class Job:
    """All that the tasks of one call share.

    Attributes:
        fits: The targets in order, in the sets that are fitted together.
        kept: The controls that all of those keep.
        factors: The dummies of each control that is a factor with many levels.
        rule: Unless the bandwidth is the user's, what adapts it to each window.
        pooled: What all the rows say, by the positions of the quantile and of the fit. It is empty
            until `pool_rows` has run, and has nothing where every window affords all controls.
    """

    sample: Sample
    scale: Scale
    points: Floats
    quantiles: Floats
    fits: Sequence[Roles]
    kept: Sequence[int]
    factors: Mapping[str, Sequence[int]]
    bandwidth: float
    rule: Rule | None
    options: Options
    pooled: Mapping[tuple[int, int], Pooled] = field(default_factory=dict)

    @property
    def targets(self) -> list[int]:
        return [target for roles in self.fits for target in roles.targets]

    def point(self, position: int) -> Point:
        return as_point(self.points[position])

    def site(self, point: Point, tau: float) -> Site:
        return Site(self.sample.smoother, self.scale, point, tau, self.options.degree)

    def first_bandwidth(self, site: Site) -> float:
        """Before any widening for the controls or the targets."""
        if self.rule is None:
            return self.bandwidth
        return site.widened(self.bandwidth * self.rule.narrowing(site.point))

    @property
    def columns_each(self) -> int:
        """How many columns a covariate brings to a fit, at most."""
        terms = count_terms(self.sample.smoother.dimensions, self.options.degree)
        return terms * (2 if self.sample.fixed_effects else 1)

    def keeps_all(self, site: Site, bandwidth: float) -> bool:
        """Whether this window takes every control, with no selection."""
        p = self.sample.X.shape[1]
        size = site.smoother.census(site.point, bandwidth).size
        all_kept = len({*self.kept, *self.fits[0].targets}) == p
        return all_kept or affords_all(p, self.columns_each, size, site.tau)


@dataclass(frozen=True)
class Task:
    """Positions among the job's points, quantiles and fits."""

    point: int
    quantiles: range
    fits: range


def split_job(job: Job, n_workers: int) -> list[Task]:
    """A task per point, split further only to keep the workers busy or to show progress."""
    wanted = math.ceil((1 if n_workers == 1 else 4 * n_workers) / len(job.points))
    n_fits = len(job.fits)
    blocks = max(min(wanted, n_fits // _FITS_PER_BLOCK), math.ceil(n_fits / 1024))
    levels = min(math.ceil(wanted / blocks), len(job.quantiles))
    parts = (
        range(len(job.points)),
        _ranges(len(job.quantiles), levels),
        _ranges(n_fits, blocks),
    )
    return [Task(*part) for part in product(*parts)]


def _ranges(total: int, count: int) -> Iterator[range]:
    return (range(i * total // count, (i + 1) * total // count) for i in range(count))
