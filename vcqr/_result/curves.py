"""Statements about a target's whole curve: simultaneous bands, and tests over the grid."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from vcqr._calibration import ENOUGH_BEYOND
from vcqr._covariance import bootstrap
from vcqr._covariance.influence import Influence
from vcqr._result.doubts import inherited, warn_of
from vcqr._result.estimates import Estimates
from vcqr._result.hypotheses import HypothesisTest
from vcqr._types import Floats

# The axis of (quantiles, points) along which each hypothesis says that the effect is the same.
HYPOTHESES = {"zero": None, "constant": 1, "equal_quantiles": 0}

_NOTHING_TO_COMPARE = (
    "nothing to compare: the estimates rest on nearly the same rows; choose quantiles or points "
    "that lie further apart"
)


class Curves(Protocol):
    """Effects or predictions, as (quantiles, points, curves)."""

    @property
    def std_error(self) -> Floats: ...
    @property
    def df(self) -> Floats: ...
    @property
    def _influence(self) -> NDArray[np.object_]: ...


def _draw_curves(
    result: Curves, n_draws: int, generator: np.random.Generator
) -> Iterator[tuple[int, NDArray[np.bool_], Floats]]:
    """For each target with answers: its position, where it has them, and draws for those cells."""
    seed = generator.integers(2**63)  # One for all, so that other targets change nothing.
    for target in range(result.std_error.shape[-1]):
        known = np.isfinite(result.std_error[..., target])
        if known.any():
            own = result._influence[..., target][known]
            yield target, known, bootstrap.draw(own, n_draws, np.random.default_rng(seed))


def band_multiples(
    result: Curves, level: float, n_draws: int, generator: np.random.Generator
) -> Floats:
    """The band's half-widths in standard errors."""
    multiples = np.full(result.std_error.shape, np.nan)
    for target, _, draws in _draw_curves(result, n_draws, generator):
        critical = max(np.quantile(np.abs(draws).max(axis=0), level), ndtri((1 + level) / 2))
        multiples[..., target] = bootstrap.to_student(critical, result.df[..., target])
    return multiples


def band(result: Estimates, level: float, n_draws: int, generator: np.random.Generator) -> Floats:
    half_width = band_multiples(result, level, n_draws, generator) * result.std_error
    return np.stack([result.estimate - half_width, result.estimate + half_width], axis=-1)


def curve_test(
    result: Estimates, hypothesis: str, n_draws: int, generator: np.random.Generator
) -> HypothesisTest:
    """The largest standardised departure from zero, or from the precision-weighted mean."""
    axis = HYPOTHESES[hypothesis]
    if axis is not None and result.estimate.shape[axis] < 2:
        needed = ("quantiles", "index points")[axis]
        raise ValueError(f"hypothesis {hypothesis!r} needs a result at two or more {needed}.")
    statistic, p_value = np.full((2, len(result.targets)), np.nan)
    reason = np.array([inherited(result, (..., t)) for t in range(len(statistic))], dtype=object)
    if hypothesis == "equal_quantiles" and not result._from_format_1:
        result = _with_distinct_quantiles(result)
    for target, known, draws in _draw_curves(result, n_draws, generator):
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
    observed: Floats, draws: Floats, std_error: Floats, known: NDArray[np.bool_], axis: int
) -> tuple[Floats, Floats, NDArray[np.bool_]]:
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
