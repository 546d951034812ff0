"""How each estimate came about, and whether to trust it."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from vcqr._flags import Flag
from vcqr._storage import Stored
from vcqr._types import Array, Floats, Mask, Positions


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(Stored):
    """Each array has the shape of the estimates: (n_quantiles, n_points, n_targets).

    Attributes:
        bandwidth: The one used, after any widening; a timedelta for an index of dates. For two
            index columns it has a last axis: the half-width along each, in its units or in days.
        n_rows: The rows in the window.
        effective_rows: (sum w)^2 / sum w^2 over them.
        n_clusters: The clusters in the window; None without clusters.
        support: For each estimate, the positions in `result.covariate_names` of the controls that
            were selected, on all the rows or in its window.
        pilot_penalty, debias_penalty: lambda_b and lambda_V, before any allowance for clusters.
        pilot_gap, refit_gap: The relative duality gaps of Step 1 and of the final fit.
        converged: Whether every solver that ran met its tolerance.
        reason: Why the estimate is NaN or doubtful, as sentences of the form "kind: detail";
            empty if it is neither.

    Example:
        >>> import vcqr
        >>> data = vcqr.datasets.make_confounded(n=1000, p=200, s=2, random_state=0)
        >>> diagnostics = vcqr.infer(data.X, data.y, data.index, at=0.5).diagnostics
        >>> diagnostics.flagged.tolist()
        [[[False]]]
        >>> {3, 6} <= set(diagnostics.support[0, 0, 0].tolist())  # the true confounders
        True
    """

    bandwidth: Array
    n_rows: Positions
    effective_rows: Floats
    n_clusters: Positions | None
    support: Array
    pilot_penalty: Floats
    debias_penalty: Floats
    pilot_gap: Floats
    refit_gap: Floats
    converged: Mask
    reason: Array
    _flags: Array = field(default_factory=lambda: np.empty(0, dtype=object))

    @property
    def flagged(self) -> Mask:
        """Where there is a reason."""
        return self.reason != ""

    @property
    def n_selected(self) -> Positions:
        """The sizes of `support`."""
        return np.vectorize(len, otypes=[np.intp])(self.support)

    def _by_kind(self) -> dict[str, dict[tuple[int, ...], Flag]]:
        """The records behind `reason`, each by its cell."""
        kinds: dict[str, dict[tuple[int, ...], Flag]] = {}
        for cell in map(tuple, np.argwhere(self.flagged)):
            for flag in self._flags[cell]:
                kinds.setdefault(flag.kind, {}).setdefault(cell, flag)
        return kinds

    def _marks(self, symbols: Iterable[str]) -> Array:
        """For each estimate, the symbols of its kinds of flag, which are in that order."""
        marks = np.full(self.reason.shape, "", dtype=object)
        for cases, symbol in zip(self._by_kind().values(), symbols, strict=False):
            for cell in cases:
                marks[cell] += symbol
        return marks

    def __repr__(self) -> str:
        lines = [
            f"Diagnostics of {self.reason.size} estimates, {self.flagged.sum()} flagged",
            f"  rows in a window: {self.n_rows.min()} to {self.n_rows.max()}",
            f"  selected controls: {self.n_selected.min()} to {self.n_selected.max()}",
        ]
        reasons = list(dict.fromkeys(self.reason[self.flagged]))
        lines += [f"  {reason}" for reason in reasons[:10]] + ["  ..."] * (len(reasons) > 10)
        return "\n".join(lines)
