"""The one tidy table behind every view of a result."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from vcqr._optional import require
from vcqr._result.estimates import Estimates
from vcqr._result.printing.small import point_columns, with_time_zones
from vcqr._result.student import student_interval
from vcqr._result.views.controls import control_names

Table: TypeAlias = dict[str, NDArray[Any]]


def tidy(result: Estimates, level: float) -> Table:
    """The columns by name, each in the shape of the estimates."""
    interval = student_interval(result.estimate, result.std_error, result.df, level)
    diagnostics = result.diagnostics
    columns = {
        "quantile": result.quantiles[:, None, None],
        **point_columns(result),
        "target": np.array(result.targets, dtype=object),
        "estimate": result.estimate,
        "std_error": result.std_error,
        "df": result.df,
        "lower": interval[..., 0],
        "upper": interval[..., 1],
        "p_value": result.p_value,
        **_per_axis(result, "slope", result._by_axis(result.slope)),
        **_per_axis(result, "slope_std_error", result._by_axis(result.slope_std_error)),
        **_per_axis(result, "bandwidth", result._by_axis(diagnostics.bandwidth)),
        "n_rows": diagnostics.n_rows,
        "effective_rows": diagnostics.effective_rows,
        "n_clusters": diagnostics.n_clusters,
        "n_selected": diagnostics.n_selected,
        "converged": diagnostics.converged,
        "flagged": diagnostics.flagged,
        "reason": diagnostics.reason,
    }
    return {
        name: np.broadcast_to(values, result.estimate.shape)
        for name, values in columns.items()
        if values is not None
    }


def _per_axis(result: Estimates, name: str, parts: list[Any]) -> dict[str, Any]:
    """No column without an index, and for two, a column named after each."""
    pairs = zip(result._axes, parts, strict=True)
    return {name + f"_{axis.name}" * result._is_surface: part for axis, part in pairs}


def to_frame(result: Estimates, level: float) -> Any:
    pandas = require("pandas", "pandas")
    table = tidy(result, level) | {"controls": control_names(result)}
    frame = pandas.DataFrame({name: values.ravel() for name, values in table.items()})
    return with_time_zones(frame, result._axes)
