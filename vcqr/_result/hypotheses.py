"""Joint covariances, and tests of several targets at one point."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import chdtrc, fdtrc

from vcqr._calibration import FEW_UNITS
from vcqr._covariance.influence import Influence, correlation
from vcqr._result.contrasts import Contrast as Contrast  # Format 1 pickles look for it here.
from vcqr._result.doubts import Doubtful, inherited, no_reason, warn_of
from vcqr._result.estimates import Estimates
from vcqr._result.printing.labels import some_names
from vcqr._result.printing.tables import Columns, Heading
from vcqr._types import Array, Floats
from vcqr._vectors import effective_size

_TITLES = {
    "wald": "Wald test of no effect of {}",
    "score": "Score test of no effect of {}",
    "zero": "Test that the effect is zero everywhere",
    "constant": "Test that the effect is constant along the index",
    "equal_quantiles": "Test that the effect is the same at each quantile",
}
_TOO_MANY = (
    "too many targets: the window has too few {1} to test {0} at once; test fewer, or use "
    "adjusted_p_values"
)


@dataclass(frozen=True, eq=False, repr=False)
class HypothesisTest(Doubtful):
    """The outcome of a test: NaN where an estimate that it needs is missing.

    The arrays have shape (n_quantiles, n_points) for a test at each point, and (n_targets,) for a
    test of whole curves.

    Attributes:
        hypothesis: "wald", "score", "zero", "constant" or "equal_quantiles".
        df: The number of restrictions; None for a test of whole curves.
        flagged, reason: Whether and why a test was declined, or rests on flagged estimates.

    Example:
        >>> import vcqr
        >>> data = vcqr.datasets.make_confounded(n=1000, p=20, random_state=0)
        >>> result = vcqr.infer(data.X, data.y, data.index, targets=[0, 1], at=[0.3, 0.7])
        >>> test = result.wald_test()
        >>> test.df.tolist(), (test.p_value < 0.001).tolist()
        ([[2.0, 2.0]], [[True, True]])
    """

    hypothesis: str
    targets: tuple[str, ...]
    statistic: Floats
    df: Floats | None
    p_value: Floats
    reason: Array = field(default_factory=no_reason)
    _heading: Heading | None = field(default=None, kw_only=True)

    def _table(self, level: float = 0.95) -> tuple[Heading, Columns]:
        title = _TITLES[self.hypothesis].format(some_names(self.targets))
        figures, heading = {"statistic": self.statistic}, self._heading or Heading("")
        if self.df is None:
            heading = Heading("", {"target": np.array(self.targets, dtype=object)})
        else:
            figures["df"] = self.df
        return replace(heading, title=title), figures | {"p_value": self.p_value}


def answered_cells(
    result: Estimates, chosen: list[int]
) -> Iterator[tuple[tuple[int, ...], list[Influence]]]:
    """The (quantile, point) cells where all the chosen targets have an answer."""
    for cell in map(tuple, np.argwhere(np.isfinite(result.std_error[..., chosen]).all(axis=-1))):
        yield cell, result._influence[cell][chosen].tolist()


def joint_covariance(result: Estimates, chosen: list[int]) -> Floats:
    slopes = result._by_axis(result.slope_std_error) or [result.slope_std_error]
    errors = np.concatenate([term[..., chosen] for term in (result.std_error, *slopes)], -1)
    covariance = errors[..., None] * errors[..., None, :]
    for cell in np.ndindex(errors.shape[:2]):
        if len(known := np.flatnonzero(np.isfinite(errors[cell]))):
            terms, targets = np.divmod(known, len(chosen))
            influences = result._influence[cell][chosen][targets]
            covariance[cell][np.ix_(known, known)] *= correlation(influences, terms.tolist())
    return covariance


def quadratic_form(values: Floats, covariance: Floats) -> tuple[float, int]:
    """values' covariance^+ values, and the rank."""
    variances, axes = np.linalg.eigh(covariance)
    kept = variances > 1e-10 * variances[-1]
    return float(np.sum((values @ axes[:, kept]) ** 2 / variances[kept])), int(kept.sum())


# Statistics over their standard errors, with their influences and degrees of freedom.
Standardized = tuple[Floats, list[Influence], float]


def wald_test(result: Estimates, chosen: list[int]) -> HypothesisTest:
    def standardize(cell: tuple[int, ...], influences: list[Influence]) -> Standardized:
        ratios = result.estimate[cell][chosen] / result.std_error[cell][chosen]
        return ratios, influences, result.df[cell][chosen].mean()

    return joint_test("wald", result, chosen, standardize)


def joint_test(
    name: str,
    result: Estimates,
    chosen: list[int],
    standardize: Callable[[tuple[int, ...], list[Influence]], Standardized],
) -> HypothesisTest:
    """Refer the statistics' quadratic form to Hotelling's distribution.

    A correlation matrix that is estimated from n units inflates a form in k statistics by about
    n / (n - k + 1), and leaves it that many degrees of freedom.
    """
    shape = result.estimate.shape[:2]
    statistic, rank, p_value = np.full((3, *shape), np.nan)
    reason = np.full(shape, no_reason())
    for cell in np.ndindex(shape):
        reason[cell] = inherited(result, (*cell, chosen))
    for cell, influences in answered_cells(result, chosen):
        ratios, parts, df = standardize(cell, influences)
        if not np.isfinite(ratios).all():
            reason[cell] = _TOO_MANY.format(len(chosen), "rows")
            continue
        form, count = quadratic_form(ratios, correlation(parts))
        units = math.inf if result._from_format_1 or count == 1 else _independent_units(parts)
        dependent = not parts[0].covariance.independent_rows
        if units - count + 1 < FEW_UNITS or (dependent and count < len(chosen)):
            reason[cell] = _TOO_MANY.format(
                len(chosen), "clusters or dates" if dependent else "rows"
            )
            continue
        noise = 1 / df + 1 / (units - count + 1) - 1 / units
        shrunk = form * (1 - (count - 1) / units)
        statistic[cell], rank[cell] = form, count
        p_value[cell] = (
            fdtrc(count, 1 / noise, shrunk / count) if noise > 1e-12 else chdtrc(count, shrunk)
        )
    warn_of(f"{name} test", reason)
    names = tuple(result.targets[i] for i in chosen)
    heading = Heading.by_cell("", result)
    return HypothesisTest(name, names, statistic, rank, p_value, reason, _heading=heading)


def _independent_units(influences: list[Influence]) -> float:
    """How many equal, normal units would give a correlation matrix as steady as this."""
    first = influences[0]
    if not first.covariance.independent_rows and all(map(first.shares_units_with, influences)):
        shares = [one.covariance.shares(one.directions[0]) for one in influences]
        if len({len(one) for one in shares}) == 1:
            return min(effective_size(np.sum(shares, axis=0)), first.covariance.most_df)
    noise = [one.covariance.error(one.directions[0], one.score, one.tau)[1] for one in influences]
    return min(1 / max(2 * float(np.mean(noise)), 1e-300), first.covariance.most_df)
