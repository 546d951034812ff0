"""The data near one index point, as the kernels want it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from vcqr._covariance.independent import Covariance
from vcqr._kernels import passes
from vcqr._kernels.problem import PairDesign
from vcqr._local.basis import LocalBasis
from vcqr._local.fixed_effects import FixedEffects
from vcqr._local.sample import Sample
from vcqr._local.source import CACHE_BYTES, Source, pooled_source, sorted_source, window_source
from vcqr._local.span import Span
from vcqr._types import Floats, Point, Positions
from vcqr._vectors import effective_size, squares

# Responses further than this many spreads from the median are moved in to that distance. A
# quantile fit does not notice, and the relative gap keeps its meaning for the other rows.
_FAR = 1e5
_CACHE_LINE = 8  # entries: reading fewer columns of a row costs as much

_lower_triangle = cache(np.tril_indices)


@dataclass(frozen=True, eq=False)
class Window:
    """The rows with kernel weight around a point.

    Attributes:
        widths: The bandwidth in the numbers of the index, for each axis if there are two.
        rows: Their positions in the data, in the geometry's order.
        basis: The local polynomial, in (index - point) / widths.
        weights: Kernel times sampling weights, summing to 1; `mass` was their sum.
        size: The effective number of rows, m.
        y: (response - y_centre) / y_scale.
        source: Where the covariates are read from.
        design: The whitened level-slope pairs; the last group is the local intercept.
        fixed_effects: Among these rows, or None.
        projected_out, copies: In `demeaned`, the fixed effects, and the groups per covariate.
        only: If `design` has only some of the covariates, the group of each.
    """

    sample: Sample
    bandwidth: float
    widths: float | Floats
    rows: Positions
    basis: LocalBasis
    weights: Floats
    mass: float
    size: float
    y: Floats
    y_centre: float
    y_scale: float
    source: Source
    design: PairDesign
    fixed_effects: FixedEffects | None = None
    projected_out: FixedEffects | None = None
    copies: int = 1
    only: Mapping[int, int] | None = None

    @cached_property
    def n_covariates(self) -> int:
        return self.design.n_groups - 1

    @cached_property
    def root(self) -> Floats:
        return np.sqrt(self.weights)

    @cached_property
    def covariance(self) -> Covariance:
        return self.sample.covariance.within(self.rows)

    @property
    def columns_each(self) -> int:
        """How many columns a covariate brings to a fit."""
        doubled = self.fixed_effects is not None and self.fixed_effects.needs_means
        return len(self.basis.terms) * (2 if doubled else 1)

    def capacity(self, max_support: float, n_targets: int = 1) -> int:
        """How many covariates an unpenalised fit may have beside its targets and the intercept."""
        return max(0, int(max_support * self.size / self.columns_each) - 1 - n_targets)

    def levels(self, groups: Sequence[int] | Positions) -> Floats:
        """These covariates, centred and scaled: (covariates, rows)."""
        if self.only is not None:
            groups = [self.only[covariate] for covariate in groups]
        return passes.levels(self.design, np.asarray(groups, dtype=np.intp))

    def levels_in_blocks(
        self, groups: Sequence[int] | Positions, least: int = 1
    ) -> Iterator[tuple[slice, Floats]]:
        """`levels`, a few megabytes at a time, each with its place among the groups."""
        count = max(least, CACHE_BYTES // (8 * len(self.y)))
        for first in range(0, len(groups), count):
            block = slice(first, min(first + count, len(groups)))
            yield block, self.levels(groups[block])

    def polynomials(self, degree: int) -> Floats:
        """In the offsets, orthonormal under the weights. The first is 1."""
        return Span.of(LocalBasis(self.basis.offsets, degree).terms * self.root).basis / self.root

    def standardize(self, values: Floats) -> Floats:
        """As `levels`, for a column over all the rows of the data that is not in X."""
        values = values[self.rows] / max(np.abs(values).max(), 1e-300)
        values -= (values * self.weights).sum()
        spread = math.sqrt(squares(values * self.root))
        return values / spread if spread > 1e-10 else 0 * values

    def varying(self, covariates: Sequence[int]) -> list[int]:
        """Those that are neither constant in the window nor a line in the index."""
        return [covariate for covariate in covariates if self.scale_of(covariate) > 0]

    def scale_of(self, covariate: int) -> float:
        """The factor by which `levels` multiplies it."""
        return self.design.whitening.item(
            covariate if self.only is None else self.only[covariate], 0
        )

    def groups(self, covariates: Sequence[int]) -> list[int]:
        """The groups of `design` that stand for these covariates."""
        p = self.n_covariates // self.copies
        return [covariate + copy * p for copy in range(self.copies) for covariate in covariates]

    def owners(self, groups: Sequence[int]) -> list[int]:
        """The inverse of `groups`, in the same order."""
        p = self.n_covariates // self.copies
        return list(dict.fromkeys(group % p for group in groups))

    @property
    def demeaned(self) -> "Window":
        """What selection sees: this window, or with fixed effects, its within transformation."""
        return self if self.fixed_effects is None else self._within_units

    @cached_property
    def _within_units(self) -> "Window":
        """Levels and slopes become separate groups, as either may vary within units alone."""
        effects, basis, m, p = self.fixed_effects, self.basis, len(self.y), self.n_covariates
        assert effects is not None
        remove = effects.remover(basis.intercept_terms[1:])
        parts = np.empty((basis.n_linear * p + 1, m))
        parts[-1] = self.y.clip(*np.quantile(self.y, [0.01, 0.99]))  # Means are not robust.
        remove(parts[-1:])
        least = min(_CACHE_LINE, 1 + p // _CACHE_LINE)
        for block, levels in self.levels_in_blocks(range(p), least):
            for copy in range(basis.n_linear):
                remove(np.multiply(levels, basis.terms[copy], out=parts[copy * p :][block]))
        no_index, centre, scale = np.empty((0, m)), *_location_and_scale(parts[-1])
        return replace(
            self,
            basis=LocalBasis(no_index, 1),
            size=max(self.size * (1 - effects.n_levels / m), 1),
            y=(parts[-1] - centre) / scale,
            design=PairDesign(parts[:-1].T, None, no_index, self.weights),
            fixed_effects=None,
            projected_out=effects,
            copies=basis.n_linear,
        )


def unwhitening(design: PairDesign, groups: Positions | int) -> Floats:
    """For each group, the matrix from its coefficients to its level and its slopes in offsets."""
    columns, rows = _lower_triangle(design.width)
    matrices = np.zeros((*np.shape(groups), design.width, design.width))
    matrices[..., rows, columns] = design.whitening[groups, : len(rows)]
    return matrices


def open_window(
    sample: Sample,
    point: Point,
    bandwidth: float,
    only: Sequence[int] | None = None,
    *,
    degree: int = 1,
    n_selections: int = 0,
) -> Window:
    """The window must hold at least two values of the index, if there is one.

    One that is opened for `only` some covariates serves for a fit, but not for selection.
    `n_selections` counts the runs of Step 1 or 2 that it will serve and that only select.
    """
    places, offsets, weights = sample.geometry.weigh(point, bandwidth)
    rows = sample.geometry.rows[places]
    if only is not None:
        source = _columns(sample, rows, only)
    elif sample.in_order is None:
        source = window_source(sample.X, rows, n_selections if sample.is_plain_line else 0)
    else:
        source = sorted_source(sample.in_order, places, n_selections)
    widths = sample.geometry.widths(point, bandwidth)
    window = _open(sample, rows, weights, LocalBasis(offsets, degree), source, bandwidth, widths)
    return _numbered(window, only)


def open_everywhere(sample: Sample, only: Sequence[int] | None = None) -> Window:
    """A window of all the rows, in their own order, along the ranks of the index."""
    geometry = sample.geometry
    order = np.argsort(geometry.rows)
    rows = geometry.rows[order]
    basis = LocalBasis(geometry.ranks.take(order, axis=1), 1)
    if only is None:
        source = pooled_source(sample.X, rows, sample.is_plain_line)
    else:
        source = _columns(sample, rows, only)
    return _numbered(_open(sample, rows, geometry.weights[order], basis, source), only)


def _columns(sample: Sample, rows: Positions, only: Sequence[int]) -> Source:
    return Source(sample.read(rows, np.array(only, dtype=np.intp)).T, None, False)


def _numbered(window: Window, only: Sequence[int] | None) -> Window:
    return window if only is None else replace(window, only={one: k for k, one in enumerate(only)})


def _open(
    sample: Sample,
    rows: Positions,
    weights: Floats,
    basis: LocalBasis,
    source: Source,
    bandwidth: float = 1.0,
    widths: float | Floats = 1.0,
) -> Window:
    mass = float(weights.sum())
    weights = weights / mass
    response = sample.y[rows]
    centre, scale = _location_and_scale(response)
    labels = [factor[rows] for factor in sample.fixed_effects]
    return Window(
        sample=sample,
        bandwidth=bandwidth,
        widths=widths,
        rows=rows,
        basis=basis,
        weights=weights,
        mass=mass,
        size=effective_size(weights),
        y=((response - centre) / scale).clip(-_FAR, _FAR),
        y_centre=centre,
        y_scale=scale,
        source=source,
        design=PairDesign(source.matrix, source.rows, basis.offsets, weights, source.sketch),
        fixed_effects=FixedEffects.among(labels, weights) if labels else None,
    )


def _location_and_scale(values: Floats) -> tuple[float, float]:
    """The median, and a spread that ties and a few wild values leave meaningful."""
    ordered, n = np.sort(values), len(values)
    centre = (ordered[n // 2] + ordered[(n - 1) // 2]) / 2
    distances = np.sort(np.abs(ordered[ordered != centre] - centre))
    return float(centre), float(distances[len(distances) * 9 // 10]) if len(distances) else 1.0
