"""Checks and conversions of arrays and scalar arguments, with NumPy and SciPy alone.

A value of the wrong kind or out of range raises ValueError, with the argument's name first.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from decimal import Decimal
from itertools import islice
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csc_array, csr_array, issparse

from vcqr._input.sparse import as_compressed
from vcqr._types import Array, Floats, Mask, Positions
from vcqr._vectors import BLOCK_CELLS

Matrix: TypeAlias = Array | csr_array | csc_array

IN_PLACE = "fd?" + np.typecodes["AllInteger"]  # the types of X that the kernels read as they are


_KIND_NAMES = {"c": "complex numbers", "M": "dates", "m": "durations", "V": "records"}
_KIND_NAMES |= dict.fromkeys("SUT", "text")


def count_of(count: int, noun: str) -> str:
    """Return "1 row" or "2 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def first_few(texts: Iterable[str], count: int, most: int = 8) -> str:
    """List the first of `count` texts, and say how many more there are."""
    return ", ".join(islice(texts, most)) + f" and {count - most:,} more" * (count > most)


def is_missing(cell: Any) -> bool:
    """Whether `cell` is None, NaN, NaT, pandas' NA or Stata's, or a tuple with such a part."""
    if isinstance(cell, tuple):
        return any(map(is_missing, cell))
    try:
        return cell is None or bool(cell != cell) or type(cell).__name__ == "StataMissingValue"
    except TypeError:  # pandas' NA has no truth value.
        return True


def is_number(cell: Any) -> bool:
    """Whether `cell` is a real number or a boolean."""
    return isinstance(cell, Real | Decimal | np.bool_) and not isinstance(cell, np.timedelta64)


def is_several(value: Any) -> bool:
    """Whether it is a collection of values, and not a single one such as a number or a text."""
    return np.iterable(value) and not isinstance(value, str | bytes)


def refuse_masked(value: Any, name: str) -> None:
    """Raise if `value`, or an item of it, has masked cells, whose masks NumPy would discard."""
    parts = [value]
    if isinstance(value, Sequence) and not isinstance(value, str | bytes | range | memoryview):
        masked = any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, value)))
        parts = list(value) if masked else []
    if count := sum(int(np.ma.count_masked(part)) for part in parts if np.ma.is_masked(part)):
        cells = count_of(count, "masked cell")
        raise ValueError(f"{name} has {cells}. Fill them, or drop their rows.")


def as_array(value: Any, name: str) -> Array:
    """Return `value` as a plain array of any dtype, refusing masked cells and ragged lists."""
    if type(value) is np.ndarray:
        return value
    refuse_masked(value, name)
    if issparse(value):
        raise ValueError(f"{name} must be dense, not a sparse matrix.")
    try:
        return np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} is ragged: its rows differ in length.") from None


def as_floats(value: Any, name: str, codes: str = "fd") -> Array:
    """Return `value` as aligned native float64, unless its type has one of these codes.

    It may have any shape. Missing cells are NaN.
    """
    array = as_array(value, name)
    dtype = array.dtype
    if dtype.char in codes and dtype.isnative and array.flags.aligned:
        return array
    if dtype.kind == "O":
        return _from_objects(array, name)
    _check_real(dtype, name)
    with np.errstate(over="ignore"):
        return array.astype(np.float64)


def _check_real(dtype: np.dtype[Any], name: str) -> None:
    if dtype.kind not in "biuf":
        raise ValueError(
            f"{name} must hold real numbers, not {_KIND_NAMES.get(dtype.kind, dtype)}."
        )


def _from_objects(array: Array, name: str) -> Floats:
    def convert(cell: Any) -> float:
        if is_number(cell):
            return _as_float(cell)
        if isinstance(cell, list | tuple | np.ndarray):
            raise ValueError(f"{name} is ragged: it has sequences where numbers should be.")
        if is_missing(cell):
            return math.nan
        kind = "text" if isinstance(cell, str | bytes) else type(cell).__name__
        raise ValueError(f"{name} must hold real numbers, not {kind} such as {cell!r:.40}.")

    return np.fromiter(map(convert, array.flat), np.float64, array.size).reshape(array.shape)


def as_matrix(value: Any, name: str, codes: str = "fd") -> Matrix:
    """Return `value` as a dense or compressed sparse matrix. Finiteness is not checked.

    Aligned native arrays whose types have these codes are not copied, whatever their strides.
    """
    sparse = type(value) is not np.ndarray and issparse(value)
    matrix: Any = value if sparse else as_floats(value, name, codes)
    if matrix.ndim != 2:
        hint = " For a single column, use reshape(-1, 1)." if matrix.ndim == 1 else ""
        raise ValueError(f"{name} must be two-dimensional, but has shape {matrix.shape}.{hint}")
    if not sparse:
        return matrix
    _check_real(matrix.dtype, name)
    return as_compressed(matrix, name)


def read_block(X: Matrix, rows: Any, columns: Any) -> Floats:
    """A dense copy of these rows and columns, each given by an array of positions or a slice."""
    if not isinstance(X, np.ndarray):
        return X[rows][:, columns].toarray()
    mixed = isinstance(rows, slice) or isinstance(columns, slice)
    return X[(rows, columns) if mixed else np.ix_(rows, columns)].astype(np.float64)


def find_non_finite(matrix: Matrix) -> tuple[Mask, Positions] | None:
    """Return which rows have NaN or infinity and how many each column has; None if none do."""
    values = matrix if isinstance(matrix, np.ndarray) else matrix.data
    with np.errstate(over="ignore", invalid="ignore"):  # A sum takes one pass, and no temporary.
        if values.dtype.kind != "f" or math.isfinite(values.sum()):
            return None
    n, p = matrix.shape
    rows, counts = np.zeros(n, dtype=bool), np.zeros(p, dtype=np.intp)
    if isinstance(matrix, np.ndarray):
        step = 1 + BLOCK_CELLS // 2 // p
        for start in range(0, n, step):
            bad = ~np.isfinite(matrix[start : start + step])
            rows[start : start + step] = bad.any(axis=1)
            counts += bad.sum(axis=0)
    else:
        entries, bad = matrix.tocoo(), ~np.isfinite(values)
        rows[entries.row[bad]] = True
        counts += np.bincount(entries.col[bad], minlength=p)
    return (rows, counts) if rows.any() else None


def describe_non_finite(
    name: str,
    rows: Mask,
    counts: Positions | None = None,
    column_names: Sequence[str] | None = None,
) -> str:
    """Say how many rows of an argument are unusable and, given `counts`, in which columns."""
    message = (
        f"{name} has missing or infinite values in {count_of(int(rows.sum()), 'row')}, "
        f"first at position {rows.argmax()}"
    )
    if counts is None:
        return f"{message}."
    columns = np.flatnonzero(counts).tolist()
    parts = (
        f"column {j if column_names is None else repr(column_names[j])} "
        f"({count_of(int(counts[j]), 'row')})"
        for j in columns
    )
    return f"{message}: {first_few(parts, len(columns), 5)}."


def check_finite(matrix: Matrix, name: str, column_names: Sequence[str] | None = None) -> None:
    """Raise if `matrix` has NaN or infinity, naming the columns and counting the rows."""
    if found := find_non_finite(matrix):
        raise ValueError(describe_non_finite(name, *found, column_names))


def flatten_column(array: Array, name: str, length: int | None) -> Array:
    """Return a vector or one-column matrix as a vector, which must have `length` if given."""
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"{name} must be a vector or one column, but has shape {array.shape}.")
    if length is not None and len(array) != length:
        raise ValueError(f"{name} has {count_of(len(array), 'value')}, but should have {length:,}.")
    return array


def as_vector(value: Any, name: str, length: int | None) -> Floats:
    """Return `value` as `length` finite, contiguous float64 numbers; None allows any length."""
    vector = np.ascontiguousarray(flatten_column(as_floats(value, name), name, length), np.float64)
    finite = np.isfinite(vector)
    if not finite.all():
        raise ValueError(describe_non_finite(name, ~finite))
    return vector


def as_weights(value: Any, length: int | None, name: str = "weights") -> Floats | None:
    """Return non-negative weights that are not all zero, unscaled; None stays None."""
    if value is None:
        return None
    weights = as_vector(value, name, length)
    if negative := int(np.count_nonzero(weights < 0)):
        raise ValueError(f"{name} must not be negative, but is in {count_of(negative, 'row')}.")
    if not weights.any():
        raise ValueError(f"{name} must not be all zero.")
    return weights


def as_scalar(value: Any, name: str) -> float:
    """Return one real number, which may be NaN or infinite. Booleans are refused."""
    if type(value) is float:
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if not is_number(value) or isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be a number, not {value!r:.60}.")
    return _as_float(value)


def _as_float(number: Any) -> float:
    try:
        return float(number)
    except OverflowError:
        return math.inf


def as_quantile(value: Any, name: str) -> float:
    """Return one number strictly between 0 and 1."""
    quantile = as_scalar(value, name)
    if not 0 < quantile < 1:
        hint = f" For {quantile:g}%, use {quantile / 100:g}." if 1 < quantile < 100 else ""
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {quantile:g}.{hint}")
    return quantile


def as_quantiles(value: Any, name: str) -> Floats:
    """Return one or several distinct quantiles as a new vector, in the order given."""
    array = as_floats(value, name)
    if array.ndim > 1 or not array.size:
        raise ValueError(f"{name} must be a number or a flat, non-empty list of numbers.")
    quantiles = [as_quantile(quantile, name) for quantile in array.ravel().tolist()]
    [(repeated, count)] = Counter(quantiles).most_common(1)
    if count > 1:
        raise ValueError(f"{name} has {repeated:g} more than once.")
    return np.array(quantiles)


def as_positive(value: Any, name: str) -> float:
    """Return one finite number above zero."""
    number = as_scalar(value, name)
    if not 0 < number < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {number:g}.")
    return number


def as_within(value: Any, name: str, interval: str = "[0, inf)") -> float:
    """Return one number in an interval, which is written as in mathematics."""
    number, (low, high) = as_scalar(value, name), map(float, interval[1:-1].split(","))
    closed_ends = [low] * (interval[0] == "[") + [high] * (interval[-1] == "]")
    if not (low < number < high or number in closed_ends):
        raise ValueError(f"{name} must lie in {interval}, not {number:g}.")
    return number


def as_count(value: Any, name: str, minimum: int = 1) -> int:
    """Return an integer of at least `minimum`."""
    if not isinstance(value, Integral) or isinstance(value, bool | np.timedelta64):
        raise ValueError(f"{name} must be an integer, not {value!r:.60}.")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}.")
    return int(value)


def as_position(value: Any, name: str, count: int, noun: str, from_end: bool = False) -> int:
    """Return a position among `count` things. It may be negative if it can count `from_end`."""
    if not isinstance(value, Integral) or isinstance(value, bool):
        hint = " For a mask, use np.flatnonzero." * isinstance(value, bool | np.bool_)
        raise ValueError(f"{name} must be integer positions or names, not {value!r:.60}.{hint}")
    if not -count * from_end <= int(value) < count:
        raise ValueError(
            f"{name} has position {value}, but with {count_of(count, noun)} positions run from 0 "
            f"to {count - 1}."
        )
    return int(value) % count


def check_choice(value: Any, name: str, choices: Collection[Any]) -> None:
    """Raise unless `value` is one of `choices`."""
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, not {value!r:.60}.")
