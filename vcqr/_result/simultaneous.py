"""Simultaneous statements: bands and tests over the grid, and p-values adjusted across targets."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from vcqr._calibration import ENOUGH_BEYOND
from vcqr._covariance import bootstrap
from vcqr._covariance.bootstrap import DRAWS, SEED
from vcqr._covariance.influence import Influence
from vcqr._input.arrays import as_quantile, check_choice
from vcqr._result.doubts import inherited, warn_of
from vcqr._result.estimates import Estimates
from vcqr._result.hypotheses import HypothesisTest
from vcqr._types import Floats, Mask, Seed

# The axis of (quantiles, points) along which each hypothesis says that the effect is the same.
HYPOTHESES = {"zero": None, "constant": 1, "equal_quantiles": 0}

_NOTHING_TO_COMPARE = (
    "nothing to compare: the estimates rest on nearly the same rows; choose quantiles or points "
    "that lie further apart"
)


def _draw_curves(
    result: Any, n_draws: int, random_state: Seed
) -> Iterator[tuple[int, Mask, Floats]]:
    """For each target with answers: its position, where it has them, and draws for those cells."""
    # One seed serves them all, so that other targets change nothing.
    seed = bootstrap.generator_for(n_draws, random_state).integers(2**63)
    for target in range(result.std_error.shape[-1]):
        known = np.isfinite(result.std_error[..., target])
        if known.any():
            own = result._influence[..., target][known]
            yield target, known, bootstrap.draw(own, n_draws, np.random.default_rng(seed))


def band(result: Any, level: float, n_draws: int = DRAWS, random_state: Seed = SEED) -> Floats:
    """For effects or predictions, which are (quantiles, points, curves)."""
    level, multiples = as_quantile(level, "level"), np.full(result.std_error.shape, np.nan)
    for target, _, draws in _draw_curves(result, n_draws, random_state):
        critical = max(np.quantile(np.abs(draws).max(axis=0), level), ndtri((1 + level) / 2))
        multiples[..., target] = bootstrap.to_student(critical, result.df[..., target])
    return result.estimate[..., None] + (multiples * result.std_error)[..., None] * [-1, 1]


def curve_test(
    result: Estimates, hypothesis: str, n_draws: int, random_state: Seed
) -> HypothesisTest:
    """The largest standardised departure from zero, or from the precision-weighted mean."""
    check_choice(hypothesis, "hypothesis", HYPOTHESES)
    axis = HYPOTHESES[hypothesis]
    if axis is not None and result.estimate.shape[axis] < 2:
        needed = ("quantiles", "index points")[axis]
        raise ValueError(f"hypothesis {hypothesis!r} needs a result at two or more {needed}.")
    statistic, p_value = np.full((2, len(result.targets)), np.nan)
    reason = np.array([inherited(result, (..., t)) for t in range(len(statistic))], dtype=object)
    if hypothesis == "equal_quantiles" and not result._from_format_1:
        result = _with_distinct_quantiles(result)
    for target, known, draws in _draw_curves(result, n_draws, random_state):
        std_error, df = result.std_error[..., target], result.df[..., target][known]
        observed = (result.estimate[..., target] / std_error)[known]
        if axis is not None:
            observed, draws, varies = _centre(observed, draws, std_error, known, axis)
            df = df[varies] * _pooling(result, hypothesis, result._influence[..., target][known][0])
        if len(observed):
            statistic[target] = bootstrap.to_normal(observed, df).max()
            p_value[target] = bootstrap.tail_share(np.abs(draws).max(axis=0), statistic[target])
        elif not reason[target]:
            reason[target] = _NOTHING_TO_COMPARE
    warn_of(f"test of {hypothesis!r}", reason)
    return HypothesisTest(hypothesis, result.targets, statistic, None, p_value, reason)


def _pooling(result: Estimates, hypothesis: str, influence: Influence) -> int:
    """The factor on the degrees of freedom of a difference between estimates.

    Two windows estimate their errors apart, and two quantiles do so from the same rows.
    """
    if not result._from_format_1:
        return 2 if hypothesis == "constant" else 1
    return {"constant": 3, "equal_quantiles": 6}[hypothesis] if influence.covariance.expected else 1


def _with_distinct_quantiles(result: Estimates) -> Estimates:
    """Hide each quantile that too few rows separate from a more central one.

    The difference of two fits is made by the rows between them, and with few it is far from normal.
    """
    std_error, size = result.std_error.copy(), result.diagnostics.effective_rows
    quantiles = result.quantiles
    order = np.argsort(np.abs(quantiles - 0.5), kind="stable")
    for position, later in enumerate(order):
        for earlier in order[:position]:
            between = abs(quantiles[later] - quantiles[earlier]) * size[later]
            std_error[later][(between < ENOUGH_BEYOND) & np.isfinite(std_error[earlier])] = np.nan
    return replace(result, std_error=std_error)


def _centre(
    observed: Floats, draws: Floats, std_error: Floats, known: Mask, axis: int
) -> tuple[Floats, Floats, Mask]:
    """Subtract the mean along `axis`, and standardise the cells that can still vary."""
    values = np.zeros((*known.shape, 1 + draws.shape[1]))
    values[known] = np.column_stack([observed, draws])
    precision = np.where(known, np.nanmin(std_error) / std_error, 0)[..., None]
    total = np.maximum(np.square(precision).sum(axis=axis, keepdims=True), 1e-300)
    values = (values - precision * (precision * values).sum(axis=axis, keepdims=True) / total)[
        known
    ]
    spread = np.sqrt(np.square(values[:, 1:]).mean(axis=1))
    varies = spread > 1e-6
    values = values[varies] / spread[varies, None]
    return values[:, 0], values[:, 1:], varies


def adjust(result: Estimates, method: str, n_draws: int, random_state: Seed) -> Floats:
    """Targets with no answer stay NaN, and do not count as tests."""
    check_choice(method, "method", ("holm", "bh", "romano_wolf"))
    adjusted, generator = result.p_value, bootstrap.generator_for(n_draws, random_state)
    for cell in map(tuple, np.argwhere(np.isfinite(adjusted).any(axis=2))):
        raw = adjusted[cell]
        order = np.argsort(raw, kind="stable")[: np.isfinite(raw).sum()]
        ordered, rank = raw[order], np.arange(1, len(order) + 1)
        raw[order] = holm = np.minimum(1, np.maximum.accumulate(ordered * rank[::-1]))
        if method == "bh":
            raw[order] = np.minimum.accumulate((ordered * len(order) / rank)[::-1])[::-1]
        elif method == "romano_wolf":
            # Each statistic meets the largest draw among the targets that are no more significant.
            draws = np.abs(bootstrap.draw(result._influence[cell][order], n_draws, generator))
            maxima = np.maximum.accumulate(draws[::-1], axis=0)[::-1]
            shares = map(bootstrap.tail_share, maxima, -ndtri(np.maximum(ordered / 2, 1e-300)))
            # Holm's and the raw p-values bound these exactly, where the draws are too few to tell.
            raw[order] = np.maximum.accumulate(list(shares)).clip(ordered, holm)
    return adjusted
