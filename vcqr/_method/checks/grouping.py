"""Tests for dependence between rows that the covariance leaves out.

Each asks whether the influences of the rows in a group, such as adjacent rows or those of one firm,
have products that add up to more than chance allows, and to enough to matter for the variance.
Vectors here are in the order in which the rows are stored.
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

_ROWS_PER_BIN, _FEWEST_BINS = 250, 10  # for the means that a sort by any column would explain
_SORTED = 0.9  # rises less falls, as a share of the steps
_ROWS_SCREENED, _UNEVEN = 24, 8  # A weekend is a step of three days.
_RUNS = (12, 60)  # rows: adjacent pairs alone would miss a faint correlation in large groups


def omitted_dependence(window: Window, influence: Influence, n_targets: int) -> list[Flag]:
    """Among adjacent rows, within a factor of the fixed effects, or across a panel's units."""
    covariance, level = influence.covariance, calibration.DEPENDENCE_LEVEL / n_targets
    values, order = (
        unit_direction(influence.directions[0] * influence.score),
        np.argsort(window.rows),
    )
    harmful = calibration.HARMFUL_DEPENDENCE * float(squares(covariance.sums(values[None])[0]))
    blockings = (way.blocks for way in covariance.ways)
    blocks = [None if one is None else one.codes[order] for one in blockings]
    values, y = values[order], window.y[order]

    def rise(groups: Positions | int, values: Floats) -> float:
        """In the variance, beyond each way that the covariance allows for; 0 if doubtful."""
        tests = (_products(values, groups, allowed, harmful) for allowed in blocks)
        return min(total * (p_value < level) for total, p_value in tests)

    for flag, groups in _groupings(window, order):
        if not rise(groups, values) or (
            isinstance(groups, int) and (_is_sorted(y) or _has_sort_key(window.sample))
        ):
            continue
        if found := rise(groups, _unsorted(values, y)):
            factor = math.sqrt(1 + calibration.HARMFUL_DEPENDENCE * found / harmful)
            return [flag(**flag.figures, factor=factor)]
    return []


def _groupings(window: Window, order: Positions) -> Iterator[tuple[Flag, Positions | int]]:
    """Each with its flag. A number stands for runs of that many rows as they are stored."""
    for flag, labels in _factors(window.sample):
        groups = Clustered.of(labels[window.rows])
        if groups.effective_units(window.weights) >= calibration.FEW_CLUSTERS:
            yield flag, groups.codes[order]
    for run in (2, *_RUNS):
        if len(window.rows) >= calibration.FEW_CLUSTERS * run:
            yield flags.ADJACENT_ROWS, run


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
    values: Floats, groups: Positions | int, allowed: Positions | None, harmful: float
) -> tuple[float, float]:
    """Their sum over the pairs in one group but in two `allowed` blocks, and its p-value.

    The p-value is 1 unless the sum is `harmful`. It takes the blocks' signs as random, and matches
    three moments with those of chi-squared.
    """
    if isinstance(groups, int) and groups == 2:
        pairs = 2 * values[1:] * values[:-1] * (1 if allowed is None else np.diff(allowed) != 0)
        total = float(pairs.sum())
        return total, chdtrc(1, total**2 / squares(pairs)) / 2 if total > harmful else 1.0
    if isinstance(groups, int):
        together = squares(np.add.reduceat(values, np.arange(0, len(values), groups)))
        if together - squares(values) * (allowed is None) <= harmful:
            return 0.0, 1.0
        groups = np.arange(len(values)) // groups
    together = np.square(np.bincount(groups, values)).sum()
    if allowed is not None:
        cells = Clustered.of(groups * (allowed.max() + 1) + allowed)
        values, groups = cells.sums(values[None])[0], cells.units // (allowed.max() + 1)
    apart = np.bincount(groups, values**2).astype(np.float64, copy=False)
    total, variance = together - apart.sum(), 2 * (squares(apart) - squares(values**2))
    if not (total > harmful and variance > 0):
        return 0.0, 1.0
    df = squares(apart) ** 3 / (apart**3).sum() ** 2
    return float(total), float(chdtrc(df, df + total * math.sqrt(2 * df / variance)))


def _is_sorted(y: Floats) -> bool:
    """Perhaps within groups. A tie agrees with either direction."""
    steps = np.sign(np.diff(y))
    return bool(abs(steps.sum()) + np.count_nonzero(steps == 0) > _SORTED * len(steps))


@memoized
def _has_sort_key(sample: Sample) -> bool:
    """Whether the rows are sorted by a covariate whose steps are too uneven for a time trend."""
    n, p = sample.X.shape
    picks = np.unique(np.linspace(0, n - 1, _ROWS_SCREENED).astype(np.intp))
    signs = np.sign(np.diff(sample.read(picks, np.arange(p))))
    for column in np.flatnonzero(np.abs(signs.sum(axis=1)) > _SORTED * signs.shape[1]):
        [steps] = np.diff(sample.read(np.arange(n), np.array([column])))
        if steps.min() * steps.max() >= 0:
            low, high = np.quantile(np.abs(steps[steps != 0]), [0.1, 0.9])
            if high > _UNEVEN * low:
                return True
    return False


def _unsorted(values: Floats, y: Floats) -> Floats:
    """Less their means along the response, and along long stretches of the rows.

    In independent rows that are sorted by the response or a covariate, neighbours share only those.
    """
    count = len(values)
    stretches = np.arange(count) * max(count // _ROWS_PER_BIN, _FEWEST_BINS) // count
    values = values.copy()
    for order in (np.argsort(y, kind="stable"), np.arange(count)):
        values[order] -= (np.bincount(stretches, values[order]) / np.bincount(stretches))[stretches]
    return values
