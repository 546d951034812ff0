"""Joint covariances, Wald tests and linear contrasts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, fdtrc, stdtr, stdtrit

from vcqr._input.arrays import as_floats, as_quantile, as_scalar
from vcqr._kernels import accumulate
from vcqr._result import bootstrap
from vcqr._result.influence import Floats, Influence

if TYPE_CHECKING:
    from vcqr._result.result import InferenceResult


@dataclass(frozen=True, eq=False)
class HypothesisTest:
    """The outcome of a test: NaN where an estimate that it needs is missing.

    The arrays have shape (n_quantiles, n_points) for a test at each point, and (n_targets,) for a
    test of whole curves.

    Attributes:
        hypothesis: "wald", "score", "zero", "constant" or "equal_quantiles".
        df: The number of restrictions; None for a test of whole curves.
    """

    hypothesis: str
    targets: tuple[str, ...]
    statistic: Floats
    df: Floats | None
    p_value: Floats


@dataclass(frozen=True, eq=False)
class Contrast:
    """A linear combination of estimates, with Student's t on `df` degrees of freedom."""

    estimate: Floats
    std_error: Floats
    df: Floats

    @property
    def p_value(self) -> Floats:
        """Two-sided, for the hypothesis that the combination is zero."""
        return student_p_value(self.estimate, self.std_error, self.df)

    def conf_int(self, level: float = 0.95) -> Floats:
        """Lower and upper ends, along a new last axis."""
        return student_interval(self.estimate, self.std_error, self.df, level)


def student_p_value(estimate: Floats, std_error: Floats, df: Floats) -> Floats:
    return 2 * stdtr(df, -np.abs(estimate / std_error))


def student_interval(estimate: Floats, std_error: Floats, df: Floats, level: float) -> Floats:
    half_width = -stdtrit(df, (1 - as_quantile(level, "level")) / 2) * std_error
    return np.stack([estimate - half_width, estimate + half_width], axis=-1)


def find_targets(result: InferenceResult, targets: Any, name: str = "targets") -> list[int]:
    """Positions among the result's targets, from positions, names or the names of factors."""
    if targets is None:
        return list(range(len(result.targets)))
    found: list[int] = []
    for target in [targets] if isinstance(targets, str) or not np.iterable(targets) else targets:
        if isinstance(target, str) and target in result.targets:
            found.append(result.targets.index(target))
        elif isinstance(target, str) and target in result._terms:
            found += result._terms[target]
        elif (
            isinstance(target, Integral)
            and not isinstance(target, bool)
            and 0 <= int(target) < len(result.targets)
        ):
            found.append(int(target))
        else:
            names = ", ".join(result.targets[:8]) + ", ..." * (len(result.targets) > 8)
            raise ValueError(f"{name} has {target!r:.60}, but this result's are {names}.")
    if not 0 < len(found) == len(set(found)):
        raise ValueError(f"{name} must list at least one target, and none twice.")
    return found


def answered_cells(
    result: InferenceResult, chosen: list[int]
) -> Iterator[tuple[tuple[int, ...], Influence]]:
    """The (quantile, point) cells where all the chosen targets have an answer."""
    for cell in np.argwhere(np.isfinite(result.std_error[..., chosen]).all(axis=-1)):
        yield tuple(cell), result._influence[tuple(cell)]


def joint_covariance(result: InferenceResult, chosen: list[int]) -> Floats:
    size = 2 * len(chosen)
    covariance = np.full((*result._influence.shape, size, size), np.nan)
    for cell, influence in np.ndenumerate(result._influence):
        if influence is not None:
            factor = influence.factor(influence.directions[chosen], influence.scores[chosen])
            rows = np.ascontiguousarray(factor.transpose(1, 0, 2).reshape(size, -1))
            covariance[cell] = accumulate.covariance(rows)
    return covariance


def quadratic_form(values: Floats, factor: Floats) -> tuple[float, int]:
    """values' (F F')^+ values, and the rank."""
    size = np.abs(factor).max(axis=1)
    variances, axes = np.linalg.eigh(accumulate.covariance(factor / size[:, None]))
    kept = variances > 1e-10 * variances[-1]
    return float(np.sum(((values / size) @ axes[:, kept]) ** 2 / variances[kept])), int(kept.sum())


def wald_test(result: InferenceResult, chosen: list[int]) -> HypothesisTest:
    statistic, rank, df = np.full((3, *result._influence.shape), np.nan)
    for cell, influence in answered_cells(result, chosen):
        factor = influence.factor(influence.directions[chosen, 0], influence.scores[chosen])
        statistic[cell], rank[cell] = quadratic_form(result.estimate[cell][chosen], factor)
        df[cell] = result.df[cell][chosen].mean()
        if influence.clusters is not None and rank[cell] < len(chosen):
            statistic[cell] = np.nan  # There are more targets than the clusters can test.
    return joint_test("wald", result, chosen, statistic, rank, df)


def joint_test(
    name: str,
    result: InferenceResult,
    chosen: list[int],
    statistic: Floats,
    rank: Floats,
    df: Floats,
) -> HypothesisTest:
    """Refer a quadratic form to F(rank, df), which is chi-squared where `df` is infinite."""
    p_value = np.where(np.isinf(df), chdtrc(rank, statistic), fdtrc(rank, df, statistic / rank))
    return HypothesisTest(name, tuple(result.targets[i] for i in chosen), statistic, rank, p_value)


def contrast(result: InferenceResult, weights: Any) -> Contrast:
    weights = _read_weights(result, weights)
    if weights.ndim == 3:
        return _contrast_across_cells(result, weights)
    chosen = np.flatnonzero(weights).tolist()
    weights = weights[chosen]
    std_error = np.full(result._influence.shape, np.nan)
    for cell, influence in answered_cells(result, chosen):
        factor = influence.factor(influence.directions[chosen, 0], influence.scores[chosen])
        std_error[cell] = np.linalg.norm(weights @ factor)
    df = _pooled_df(weights * result.std_error[..., chosen], result.df[..., chosen])
    return Contrast(result.estimate[..., chosen] @ weights, std_error, df)


def _contrast_across_cells(result: InferenceResult, weights: Floats) -> Contrast:
    used = weights != 0
    scaled = weights[used] * result.std_error[used]
    std_error = np.nan
    if np.isfinite(scaled).all():
        cells = map(tuple, np.argwhere(used.any(axis=-1)))
        matrix = bootstrap.loadings((result._influence[cell], used[cell]) for cell in cells)
        std_error = float(np.linalg.norm(matrix.T @ scaled))
    estimate, df = weights[used] @ result.estimate[used], _pooled_df(scaled, result.df[used])
    return Contrast(np.asarray(estimate), np.asarray(std_error), np.asarray(df))


def _pooled_df(scaled: Floats, df: Floats) -> Floats:
    """The harmonic mean, by share of the variance: the parts' errors rest on the same rows."""
    share = np.square(scaled / np.abs(scaled).max(axis=-1, keepdims=True))
    with np.errstate(divide="ignore"):
        return share.sum(axis=-1) / (share / df).sum(axis=-1)


def _read_weights(result: InferenceResult, weights: Any) -> NDArray[np.float64]:
    if isinstance(weights, Mapping):
        chosen, values = find_targets(result, weights, "weights"), list(weights.values())
        if len(chosen) != len(values):
            raise ValueError("weights must name single targets, not factors.")
        weights = np.zeros(len(result.targets))
        weights[chosen] = [as_scalar(value, "weights") for value in values]
    array = as_floats(weights, "weights").astype(np.float64)
    shape = result.estimate.shape
    if array.shape not in (shape, shape[2:]):
        raise ValueError(f"weights must have shape {shape[2:]} or {shape}, not {array.shape}.")
    if not (np.isfinite(array).all() and array.any()):
        raise ValueError("weights must be finite, and not all zero.")
    return array
