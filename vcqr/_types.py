"""Names for the arrays that the package passes around, and for the data that users bring."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
Positions: TypeAlias = NDArray[np.intp]  # of rows or columns, or codes for groups of rows
Mask: TypeAlias = NDArray[np.bool_]


class Tabular(Protocol):
    """A data frame or a sparse matrix. Their libraries are optional, so only a shape is asked."""

    @property
    def shape(self) -> tuple[int, ...]: ...


# An array, a sparse matrix, a pandas or polars frame, or a mapping from names to columns.
MatrixLike: TypeAlias = ArrayLike | Tabular | Mapping[str, Any]

# One value per row, or the name of the column of X that holds them.
ColumnLike: TypeAlias = ArrayLike | Iterable[Any] | str | int

# One or several covariates, each by position or by name.
Covariates: TypeAlias = int | np.integer[Any] | str | Iterable[int | np.integer[Any] | str]

# The column of X that is the index, by position or by name, or two of them.
IndexColumns: TypeAlias = int | str | Sequence[int | str]

# One or several values of the index. Dates may be ISO text.
Points: TypeAlias = ArrayLike | date | timedelta | Iterable[Any]

# One point as the fits take it: a float, or for two index columns a tuple of two.
Point: TypeAlias = Any

# The name of a rule, a width in the index's units, or a duration. For two index columns it may also
# be a width for each, or a distance such as "2.5 km".
Bandwidth: TypeAlias = str | float | timedelta | np.timedelta64 | Iterable[Any]

Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None
