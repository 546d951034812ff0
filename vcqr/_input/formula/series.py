"""Present the user's columns to a formula as pandas Series, whatever library they came from."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from vcqr._input.arrays import is_missing
from vcqr._input.columns import Column, exact_cells

_LARGEST_EXACT_FLOAT = 2.0**53


def as_series(native: Any, column: Column, labels: Any, prefer_floats: bool) -> Any:
    """Return a copy of a column under the row `labels`. `column` is `native`, already read.

    Numbers are widened to 64 bits. With `prefer_floats`, booleans and whole numbers become floats
    unless that would round them.
    """
    if column.kind == "numbers":
        values = _numbers(native, column.numbers(), prefer_floats)
    elif column.kind == "categories":
        values = as_categorical(column)
    elif isinstance(native, pd.Series):
        values = native.array
    elif column.kind == "text":
        values = np.asarray(as_categorical(column), dtype=object)
    else:
        values = pd.Series(column.values).array
        if column.time_zone is not None:
            values = values.tz_localize("UTC").tz_convert(column.time_zone)
    return pd.Series(values, index=labels, copy=True)


def as_categorical(column: Column) -> Any:
    """Return a column of text or categories as a pandas Categorical."""
    levels = pd.Index(list(column.levels), tupleize_cols=False)
    return pd.Categorical.from_codes(column.values, levels, ordered=column.ordered)


def _numbers(native: Any, floats: Any, prefer_floats: bool) -> Any:
    if prefer_floats and not (np.abs(floats) >= _LARGEST_EXACT_FLOAT).any():
        return floats
    dtype = getattr(native, "dtype", None)
    if getattr(dtype, "kind", None) == "f":
        return floats
    if isinstance(dtype, np.dtype) and dtype.kind in "bi":
        return np.asarray(native, bool if dtype.kind == "b" else np.int64).ravel()
    cells = [None if is_missing(cell) else cell for cell in exact_cells(native)]
    kind = pd.api.types.infer_dtype(cells)
    if kind not in ("boolean", "integer"):
        return floats
    for name in ["boolean"] if kind == "boolean" else ["Int64", "UInt64"]:
        with suppress(TypeError, OverflowError):
            values = pd.array(cells, dtype=name)
            return values if None in cells else values.to_numpy(values.dtype.numpy_dtype)
    return np.array(cells, dtype=object)
