"""One test for dependence between rows that the covariance leaves out: a variance ratio.

It asks whether the influences of the rows in a group, such as neighbours along the index or the
rows of one firm, have products that add up to more than chance allows, and to enough to matter.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._covariance.sandwich import Clustered
from vcqr._flags import Flag
from vcqr._kernels.accumulate import pair_products
from vcqr._local.sample import Sample
from vcqr._local.window import Window
from vcqr._memo import memoized
from vcqr._types import Floats, Positions
from vcqr._vectors import squares, unit_direction

_RUNS = (1, 6, 36)  # rows: short runs alone would miss a faint correlation in large groups
_SORTED = 0.9  # rises less falls, as a share of the steps


class Groupings(NamedTuple):
    """For each: its flag, the length of its runs or 0 for a factor, and a code for each place."""

    flags: tuple[Flag, ...]
    runs: Positions
    codes: Positions


@memoized
def groupings(sample: Sample) -> Groupings:
    """Runs along the index, the factors of a panel, and runs of the rows as they are stored."""
    geometry, found = sample.geometry, []
    if geometry.dimensions and sample.covariance.independent_rows:
        # Rows at one value of the index are always in one run.
        is_first = np.diff(geometry.axes, prepend=np.nan).any(axis=0)
        places = np.maximum.accumulate(np.arange(len(geometry.rows)) * is_first)
        flag = flags.SPATIAL if geometry.dimensions == 2 else flags.SERIAL
        found += [(flag, run, places // run) for run in _RUNS]
    found += [(flag, 0, labels[geometry.rows]) for flag, labels in _factors(sample)]
    found += [(flags.ADJACENT_ROWS, run, geometry.rows // run) for run in _RUNS]
    kinds, runs, codes = zip(*found, strict=True)
    return Groupings(kinds, np.array(runs), np.array(codes))


def variance_rises(pairs: Floats, variance: Floats, n_targets: int) -> Floats:
    """The share by which the variance rises beyond each way that it allows for; 0 if doubtful.

    The last two axes of the kernel's `pairs` are those ways and its four figures.
    """
    total, noise, df, count = np.moveaxis(pairs, -1, 0)
    with np.errstate(all="ignore"):
        share = total / variance[..., None]
        p_value = chdtrc(df, df + total * np.sqrt(2 * df / noise))
    harmful = (share > calibration.HARMFUL_BIAS**2) & (count >= calibration.FEW_CLUSTERS)
    rejects = (p_value < calibration.LOCAL_FALSE_ALARMS / max(n_targets, 1)) & (noise > 0)
    return np.where(harmful & rejects, share, 0).min(axis=-1)


def omitted_dependence(window: Window, values: Floats, rises: Floats, n_targets: int) -> list[Flag]:
    """For the rows' influences on an estimate, and their `variance_rises` in each grouping."""
    for k in np.flatnonzero(rises).tolist():
        flag, rise = groupings(window.sample).flags[k], rises[k]
        if flag is flags.ADJACENT_ROWS:
            rise = not _is_sorted(window.sample) and _rise(window, values, k, n_targets, True)
        if rise:
            return [flag(**flag.figures, factor=math.sqrt(1 + rise))]
    return []


def overall_dependence(window: Window, values: Floats, n_targets: int) -> list[Flag]:
    """Over all the rows, long runs would take the misfit of the global curve for dependence."""
    short = groupings(window.sample).runs <= _RUNS[len(window.offsets) // 2]
    rises = [tried and _rise(window, values, k, n_targets) for k, tried in enumerate(short)]
    return omitted_dependence(window, values, np.array(rises), n_targets)


def _rise(
    window: Window, values: Floats, grouping: int, n_targets: int, unsort: bool = False
) -> float:
    _, runs, codes = groupings(window.sample)
    values, groups = unit_direction(values), codes[grouping][window.places]
    variance = squares(window.covariance.sums(values[None])[0])
    ways: list[Positions | None] = [*window.block_codes]
    values = _unsorted(window, values) if unsort else values
    pairs = [pair_products(values, groups, blocks, runs[grouping] > 0) for blocks in ways or [None]]
    return float(variance_rises(np.array(pairs), variance, n_targets))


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
    """By the response, perhaps within groups. A tie agrees with either direction.

    Noise that was added to break the ties breaks the order too, but only among near neighbours.
    """
    steps = (np.sign(np.diff(sample.y[::run])) for run in _RUNS)
    return any(abs(one.sum()) + np.sum(one == 0) > _SORTED * len(one) for one in steps)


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
