"""One test for dependence between rows that the covariance leaves out: a variance ratio.

It asks whether the influences of the rows in a group, such as neighbours along the index or the
rows of one firm, have products that add up to more than chance allows, and to enough to matter.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._covariance.independent import Clustered, Covariance
from vcqr._flags import Flag
from vcqr._kernels import accumulate
from vcqr._local.sample import Sample
from vcqr._local.window import Window
from vcqr._memo import memoized
from vcqr._types import Floats, Positions
from vcqr._vectors import squares, unit_direction

_RUNS = (1, 6, 36)  # rows: short runs alone would miss a faint correlation in large groups
_SORTED = 0.9  # rises less falls, as a share of the steps


def omitted_dependence(
    window: Window, covariance: Covariance, values: Floats, n_targets: int
) -> list[Flag]:
    """`values` are the rows' influences on an estimate."""
    values, level = unit_direction(values), calibration.LOCAL_FALSE_ALARMS / max(n_targets, 1)
    variance = float(squares(covariance.sums(values[None])[0]))
    blocks = [way.blocks.codes if way.blocks else None for way in covariance.ways]

    def rise(values: Floats, groups: Positions, ordered: bool) -> float:
        """In the variance, beyond each way that the covariance allows for; 0 if doubtful."""
        least = math.inf
        for allowed in blocks:
            total, noise, df, count = accumulate.pair_products(values, groups, allowed, ordered)
            harmful = total > calibration.HARMFUL_BIAS**2 * variance and noise > 0
            if not harmful or count < calibration.FEW_CLUSTERS:
                return 0.0
            least = min(least, total * (chdtrc(df, df + total * math.sqrt(2 * df / noise)) < level))
        return least / variance

    for flag, groups, ordered in _groupings(window):
        found = rise(values, groups, ordered)
        if found and flag is flags.ADJACENT_ROWS:
            found = not _is_sorted(window.sample) and rise(_unsorted(window, values), groups, True)
        if found:
            return [flag(**flag.figures, factor=math.sqrt(1 + found))]
    return []


def _groupings(window: Window) -> Iterator[tuple[Flag, Positions, bool]]:
    """Runs along the index, the factors of a panel, and runs of the rows as they are stored."""
    geometry = window.sample.geometry
    # Over all the rows, longer runs would take the misfit of the global curve for dependence.
    runs = _RUNS[: geometry.dimensions or 1] if window.places is None else _RUNS
    if geometry.dimensions and window.covariance.independent_rows:
        places = _first_at_place(window.sample)[window.order]
        flag = flags.SPATIAL if geometry.dimensions == 2 else flags.SERIAL
        yield from ((flag, places // run, True) for run in runs)
    yield from ((flag, labels[window.rows], False) for flag, labels in _factors(window.sample))
    yield from ((flags.ADJACENT_ROWS, window.rows // run, True) for run in runs)


@memoized
def _first_at_place(sample: Sample) -> Positions:
    """So that rows at one value of the index are always in one run."""
    codes = sample.geometry.value_codes[sample.geometry.rows]
    return codes.searchsorted(codes)


@memoized
def _factors(sample: Sample) -> list[tuple[Flag, Positions]]:
    """In a panel, a row's position within its unit stands for a date that was not given."""
    clusters = [way.codes for way in sample.covariance.ways if isinstance(way, Clustered)]
    found = [
        (flags.WITHIN_FACTOR(name=name), labels)
        for name, labels in zip(sample.fixed_effect_names, sample.fixed_effects, strict=True)
        if not any(np.array_equal(labels, codes) for codes in clusters)
    ]
    for labels in [*clusters, *(labels for _, labels in found)]:
        order, positions = np.argsort(labels, kind="stable"), np.empty_like(labels)
        positions[order] = np.arange(len(labels)) - labels[order].searchsorted(labels[order])
        found.append((flags.ACROSS_UNITS, positions))
    return found


@memoized
def _is_sorted(sample: Sample) -> bool:
    """By the response, perhaps within groups. A tie agrees with either direction."""
    steps = np.sign(np.diff(sample.y))
    return bool(abs(steps.sum()) + np.count_nonzero(steps == 0) > _SORTED * len(steps))


def _unsorted(window: Window, values: Floats) -> Floats:
    """Less their means along the response, and along long stretches of the rows.

    In independent rows that are sorted by the response or a covariate, neighbours share only those.
    """
    count, values = len(values), values.copy()
    stretches = (
        np.arange(count) * max(count // (_RUNS[-1] * _RUNS[-2]), calibration.STRETCHES) // count
    )
    for key in (window.sample.y[window.rows], window.rows):
        order = np.argsort(key, kind="stable")
        values[order] -= (np.bincount(stretches, values[order]) / np.bincount(stretches))[stretches]
    return values
