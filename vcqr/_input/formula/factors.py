"""Evaluate the factors of a formula on the user's own columns, with every row in place.

A factor is what formulaic calls one operand of a term: a column, or a Python expression.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.materializers.types import FactorValues
from formulaic.transforms import TRANSFORMS
from formulaic.utils.cast import as_columns
from formulaic.utils.layered_mapping import LayeredMapping
from formulaic.utils.stateful_transforms import stateful_eval, stateful_transform

from vcqr._input.arrays import as_floats, flatten_column
from vcqr._input.columns import Column, read_column
from vcqr._input.formula.reads import find_reads
from vcqr._input.formula.series import as_series
from vcqr._input.table import Table
from vcqr._types import Mask


@dataclass(frozen=True, eq=False)
class Evaluated:
    """The values of one factor.

    Attributes:
        parts: Its only column under the key None, or several, such as a spline's, by name.
        metadata: What formulaic needs to encode it, such as the contrasts given to C().
    """

    parts: Mapping[Hashable, Column]
    metadata: Any = None

    @property
    def is_declared_factor(self) -> bool:
        return self.metadata is not None and self.metadata.kind.value == "categorical"

    def unusable(self) -> Mask:
        return np.any([part.unusable() for part in self.parts.values()], axis=0)

    def take(self, rows: Mask) -> "Evaluated":
        return replace(self, parts={key: part.take(rows) for key, part in self.parts.items()})


class Factors:
    """The factors of some terms, bound to the columns of a table."""

    def __init__(self, terms: Iterable[Any], table: Table) -> None:
        self._table = table
        self._factors = {
            factor.expr: factor
            for term in terms
            for factor in term.factors
            if factor.eval_method.value != "literal"
        }
        self._reads = {code: find_reads(factor, table) for code, factor in self._factors.items()}
        self.columns: dict[str, Column] = {}
        for name in dict.fromkeys(name for read in self._reads.values() for name in read.columns):
            table.require(name, "formula")
            self.columns[name] = table.column(name)
        self.needed_complete = {
            name: self.columns[name]
            for read in self._reads.values()
            for name in read.needed_complete
        }
        labels = table.row_labels()
        self._labels = pd.RangeIndex(table.n_rows) if labels is None else labels

    def evaluate(self, counted: Mask, state: dict[str, Any]) -> dict[str, Evaluated]:
        """Return each factor by its code. What `state` lacks is learned from the `counted` rows."""
        transforms = transforms_learning_from(counted)
        return {
            code: Evaluated({None: self.columns[code]})
            if factor.eval_method.value == "lookup"
            else self._read(code, self._run(code, transforms, state))
            for code, factor in self._factors.items()
        }

    def depends_on_other_rows(self, code: str, state: dict[str, Any]) -> bool:
        """Whether a factor's values change beside other rows, as those of x - x.mean() do."""
        found = []
        for step in (0, -1e-3, 1e-3, -10, 10) if code not in self.columns else ():
            with suppress(ValueError):  # A spline, for one, refuses values beyond its knots.
                value = self._run(code, TRANSFORMS, state, step)
                frame = pd.DataFrame(getattr(value, "__wrapped__", value))
                own = frame.tail(self._table.n_rows).round(9)
                found.append(own.astype(object).to_numpy(na_value=0))
        return any((own != found[0]).any() for own in found)

    def _run(
        self, code: str, transforms: Mapping[str, Any], state: dict[str, Any], step: float = 0
    ) -> Any:
        """Arithmetic runs on floats, which cannot overflow; all else on the columns' own types.

        If that fails the other is tried, as NumPy refuses `-flag` and `np.gcd` of floats alike.
        Text then comes as categories, which answers to `.cat` as well as to `.str`.

        With a `step`, the rows come after copies of themselves, whose numbers are moved by it.
        """
        reads = self._reads[code]

        def run(prefer_floats: bool, categorical: Iterable[str] = ()) -> Any:
            data = {name: self._series(name, prefer_floats, step) for name in reads.columns}
            data |= {name: data[name].astype("category") for name in categorical}
            names = LayeredMapping(LayeredMapping(data, name="data"), transforms)
            with np.errstate(all="ignore"):
                return stateful_eval(code, names, None, state, ModelSpec(formula=[]))

        try:
            return run(reads.only_arithmetic)
        except Exception as error:  # The code is the user's, and can raise anything.
            with suppress(Exception):
                text = [name for name in reads.columns if self.columns[name].kind == "text"]
                return run(not reads.only_arithmetic, categorical=text)
            raise ValueError(
                f"formula cannot be evaluated: {code} gives {type(error).__name__}: {error}"
            ) from error

    def _series(self, name: str, prefer_floats: bool, step: float) -> Any:
        column = self.columns[name]
        series = as_series(self._table.native(name), column, self._labels, prefer_floats)
        if name in self.needed_complete and series.dtype == np.float64:
            # These rows are left out, and pandas skips NaN in a mean but not infinity.
            series = series.mask(column.unusable())
        if step:
            moved = series + step * (1 + series.abs()) if column.kind == "numbers" else series
            series = pd.concat([moved, series], ignore_index=True)
        return series.rename(name)

    def _read(self, code: str, value: Any) -> Evaluated:
        title = f"X (term {code!r})"
        metadata = value.__formulaic_metadata__ if isinstance(value, FactorValues) else None
        if Evaluated({}, metadata).is_declared_factor:
            return Evaluated({None: _as_levels(self._rows_of(value, title), title)}, metadata)
        parts = as_columns(value)
        columns = {
            key: read_column(self._rows_of(part, title), title, covariate=True)
            for key, part in (parts if isinstance(parts, dict) else {None: parts}).items()
        }
        if any(self.columns[name].kind != "text" for name in self._reads[code].columns):
            # Digits that the formula itself turned into text are labels, not misread numbers.
            columns = {
                key: replace(column, kind="categories") if column.kind == "text" else column
                for key, column in columns.items()
            }
        return Evaluated(columns, metadata)

    def _rows_of(self, value: Any, title: str) -> Any:
        """Check that `value` has one cell for each row, in the rows' order."""
        n_rows = self._table.n_rows
        value = value.__wrapped__ if isinstance(value, FactorValues) else value
        if np.ndim(value) == 0:
            return np.full(n_rows, value)
        flatten_column(np.broadcast_to(0, np.shape(value)), title, n_rows)
        if isinstance(value, pd.Series) and not (
            value.index.equals(self._labels) or value.index.equals(pd.RangeIndex(n_rows))
        ):
            raise ValueError(
                f"The row labels of {title} are not those of X, in their order. Align them with "
                "reindex(), or use to_numpy() to match rows by position."
            )
        return value


def _as_levels(value: Any, title: str) -> Column:
    """Read the argument of C(). Its labels never pass through floats."""
    categorical = pd.Categorical(value)
    levels = tuple(categorical.categories.tolist())
    codes = categorical.codes.astype(np.intp)
    infinite = [code for code, level in enumerate(levels) if level in (np.inf, -np.inf)]
    codes[np.isin(codes, infinite)] = -1
    return Column(title, "categories", codes, levels)


_LEARNERS = ("bs", "cc", "center", "cr", "cs", "poly", "scale", "standardize")


def transforms_learning_from(counted: Mask) -> dict[str, Any]:
    """Return the names that a formula can call. State is learned from the `counted` rows.

    Unshielded, `scale`, `bs` and the like would let one missing cell spoil a whole column, and
    would take their centres and knots from rows that the fit leaves out.
    """
    shielded = {name: _shield(TRANSFORMS[name], counted) for name in _LEARNERS}
    return TRANSFORMS | shielded


def _shield(transform: Callable[..., Any], counted: Mask) -> Callable[..., Any]:
    def shielded(data: Any, *args: Any, _state: dict[str, Any], **options: Any) -> Any:
        values = as_floats(data, "its argument")
        if values.shape[:1] != counted.shape:
            return transform(data, *args, _state=_state, **options)

        def apply(rows: Any) -> Any:
            return _spread(transform(values[rows], *args, _state=_state, **options), rows)

        finite = np.isfinite(values).reshape(len(values), -1).all(axis=1)
        result = apply(finite & counted)
        if (finite & ~counted).any():
            try:  # A lag may still read the rows that are left out.
                return apply(finite)
            except ValueError:  # They lie beyond the knots of a spline.
                pass
        return result

    return stateful_transform(shielded)


def _spread(result: Any, rows: Mask) -> Any:
    """Put a transform's values back at their `rows`, with NaN between."""
    if isinstance(result, FactorValues):
        spread = _spread(result.__wrapped__, rows)
        return FactorValues(spread, metadata=result.__formulaic_metadata__)
    if isinstance(result, dict):
        return {key: _spread(part, rows) for key, part in result.items()}
    full = np.full((len(rows), *np.shape(result)[1:]), np.nan)
    full[rows] = result
    return full
