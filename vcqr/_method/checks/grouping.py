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
from vcqr._covariance.clustered import Clustered
from vcqr._covariance.influence import Influence
from vcqr._flags import Flag
from vcqr._local.sample import Sample
from vcqr._local.window import Window
from vcqr._memo import memoized
from vcqr._types import Floats, Positions
from vcqr._vectors import squares, unit_direction

_RUNS = (4, 16, 64)  # rows: short runs alone would miss a faint correlation in large groups
_SORTED = 0.9  # rises less falls, as a share of the steps


def omitted_dependence(window: Window, influence: Influence, level: float) -> list[Flag]:
    covariance, values = (
        influence.covariance,
        unit_direction(influence.directions[0] * influence.score),
    )
    variance = float(squares(covariance.sums(values[None])[0]))
    harmful = calibration.HARMFUL_BIAS**2 * variance
    blocks = [way.blocks and way.blocks.codes for way in covariance.ways]

    def rise(groups: Positions, values: Floats) -> float:
        """In the variance, beyond each way that the covariance allows for; 0 if doubtful."""
        tests = (_products(values, groups, allowed, harmful) for allowed in blocks)
        return min(total * (p_value < level) for total, p_value in tests)

    for flag, groups in _groupings(window):
        found = rise(groups, values)
        if found and flag is flags.ADJACENT_ROWS:
            found = not _is_sorted(window.sample) and rise(groups, _unsorted(window, values))
        if found:
            return [flag(**flag.figures, factor=math.sqrt(1 + found / variance))]
    return []


def _groupings(window: Window) -> Iterator[tuple[Flag, Positions]]:
    """Runs along the index, the factors of a panel, and runs of the rows as they are stored."""
    geometry = window.sample.geometry
    runs = [run for run in _RUNS if calibration.FEW_CLUSTERS * run <= len(window.rows)]
    if geometry.dimensions and window.covariance.independent_rows:
        places = _first_at_place(window.sample)[window.order]
        flag = flags.SPATIAL if geometry.dimensions == 2 else flags.SERIAL
        yield from ((flag, places // run) for run in runs)
    yield from ((flag, labels[window.rows]) for flag, labels in _factors(window.sample))
    yield from ((flags.ADJACENT_ROWS, window.rows // run) for run in runs)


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


def _products(
    values: Floats, groups: Positions, allowed: Positions | None, harmful: float
) -> tuple[float, float]:
    """Their sum over the pairs in one group but in two `allowed` blocks, and its p-value.

    The p-value is 1 unless the sum is `harmful` and the groups are enough for a variance. It takes
    the blocks' signs as random, and matches three moments with those of chi-squared.
    """
    sums = np.bincount(groups, values)
    if squares(sums) - squares(values) * (allowed is None) <= harmful:
        return 0.0, 1.0
    if allowed is not None:
        cells = Clustered.of(groups * (allowed.max() + 1) + allowed)
        values, groups = cells.sums(values[None])[0], cells.units // (allowed.max() + 1)
    apart = np.bincount(groups, values**2).astype(np.float64, copy=False)
    total, variance = squares(sums) - apart.sum(), 2 * (squares(apart) - squares(values**2))
    if not (
        total > harmful and variance > 0 and np.count_nonzero(apart) >= calibration.FEW_CLUSTERS
    ):
        return 0.0, 1.0
    df = squares(apart) ** 3 / (apart**3).sum() ** 2
    return float(total), float(chdtrc(df, df + total * math.sqrt(2 * df / variance)))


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
    stretches = np.arange(count) * max(count // (4 * _RUNS[-1]), calibration.STRETCHES) // count
    for key in (window.sample.y[window.rows], window.rows):
        order = np.argsort(key, kind="stable")
        values[order] -= (np.bincount(stretches, values[order]) / np.bincount(stretches))[stretches]
    return values
