"""The tables, text and plots of a result."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

from vcqr._optional import require
from vcqr._result import table, text
from vcqr._result.plot_layout import lay_out

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

    from vcqr._result.result import InferenceResult


class Views:
    """The display methods of `InferenceResult`."""

    def to_frame(self, level: float = 0.95) -> DataFrame:
        """A pandas frame with a row per quantile, point and target; targets vary fastest.

        `lower` and `upper` are the ends of `conf_int(level)`. The other columns are the result's
        and its diagnostics' attributes of the same names. Dates are in the index's time zone.
        """
        return table.to_frame(cast("InferenceResult", self), level)

    def summary(self, level: float = 0.95) -> str:
        """The model, the estimates and the reasons for any flags, as text."""
        return text.report(cast("InferenceResult", self), level).text()

    def plot(
        self,
        kind: str | None = None,
        *,
        target: Any = None,
        quantile: Any = None,
        at: Any = None,
        level: float = 0.95,
        band: bool | None = None,
        compare: InferenceResult | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the effects with their intervals, and return the Axes.

        Args:
            kind: "index" or "quantile" for curves along that axis, "heatmap" for both, "forest"
                for a row per target. None chooses from the shape of what is selected.
            target: One or several names, factors or positions in `self.targets`.
            quantile: One or several of `self.quantiles`.
            at: One or several index values; each selects the nearest of `self.points`.
            level: The coverage of intervals and bands.
            band: Whether to show `self.band(level)`, which holds over the result's whole grid.
                None shows it around a lone curve.
            compare: Another result on the same points, such as the naive one, to draw as well.
            ax: Where to draw; None makes a new figure.
        """
        require("matplotlib", "plot")
        from vcqr._result.plots import draw

        result = cast("InferenceResult", self)
        return draw(lay_out(result, kind, target, quantile, at, level, band, compare), ax)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return text.report(cast("InferenceResult", self), 0.95).html()
