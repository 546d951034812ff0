"""Learn the levels of text and categorical covariates, and apply them to new rows."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from vcqr._errors import warn_caller
from vcqr._input.arrays import first_few
from vcqr._input.columns import Column, factorize

Levels = tuple[Hashable, ...]

_NUMBER_AS_TEXT = re.compile(r"[-+\u2212]?[$€£]?[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?[%€]?")
_ALWAYS_ALLOWED_LEVELS = 10
_ADVICE = (
    "To control for it, pass it as fixed_effects to vcqr.infer, which makes no dummies. If it is "
    "only an identifier, leave it out or pass it as clusters."
)

MOST_LEVELS = 20_000


def learn_levels(columns: Mapping[str, Column]) -> dict[str, Levels]:
    """Return the levels that occur in each factor, refusing columns unfit to be covariates."""
    learned = {}
    for name, column in columns.items():
        if column.kind in ("dates", "durations"):
            raise ValueError(
                f"{column.title} holds {column.kind}, which can be the index but not a "
                "covariate. Convert it to numbers or leave it out."
            )
        if column.is_factor:
            learned[name] = occurring_levels(column)
            _check_levels(column, learned[name])
    return learned


def occurring_levels(column: Column) -> Levels:
    """Return the levels that a complete factor's rows have, in their order."""
    return tuple(column.levels[code] for code in np.unique(column.values))


def _check_levels(column: Column, levels: Levels) -> None:
    if column.kind == "text":
        numeric = [level for level in levels if _NUMBER_AS_TEXT.fullmatch(str(level).strip())]
        if 2 * len(numeric) > len(levels):
            others = set(levels).difference(numeric)
            stray = f", beside {min(others, key=str)!r:.40}" if others else ""
            raise ValueError(
                f"{column.title} holds numbers as text, such as {numeric[0]!r:.40}{stray}. "
                "Convert it to numbers, or to a categorical type if these are labels."
            )
    n_rows = len(column.values)
    if len(levels) > max(n_rows / 2, _ALWAYS_ALLOWED_LEVELS):
        raise ValueError(
            f"{column.title} has {len(levels):,} different values in {n_rows:,} rows, too many "
            f"to encode as dummies.{column.partial_labels or ' ' + _ADVICE}"
        )
    if advice := column.partial_labels:
        warn_caller(f"{column.title} becomes {len(levels) - 1:,} dummies.{advice}")


def check_room(widths: Mapping[str, int], n_rows: int, copies: int = 1) -> None:
    """Refuse dummies that are too many, given the columns that each covariate needs, by title."""
    title, widest = max(widths.items(), key=lambda item: item[1])
    if widest > MOST_LEVELS:
        raise ValueError(
            f"{title} has {widest:,} levels, but the limit for dummies is {MOST_LEVELS:,}. "
            f"{_ADVICE}"
        )
    cells = copies * n_rows * sum(widths.values())
    try:
        np.empty(cells)  # Never touched, so this only asks the system whether it would fit.
    except MemoryError:
        cause = f" {title} has {widest:,} levels. {_ADVICE}" if widest > 1 else ""
        raise MemoryError(
            f"Encoding X needs {8 * cells / 1e9:,.1f} GB, which is not available.{cause}"
        ) from None


def recode(column: Column, levels: Levels) -> Column:
    """Code a column with no missing cells by `levels`, and raise on any other value."""
    if not column.is_factor:
        column = factorize(column.values.tolist(), column.title, "categories")
    positions = {level: code for code, level in enumerate(levels)}
    codes = np.array([positions.get(level, -1) for level in column.levels], np.intp)[column.values]
    if (codes < 0).any():
        unseen = [column.levels[code] for code in np.unique(column.values[codes < 0])]
        raise ValueError(
            f"{column.title} has levels not seen in the fit: {_list(unseen)}. "
            f"The known levels are {_list(levels)}."
        )
    return replace(column, kind="categories", values=codes, levels=levels)


def _list(levels: Sequence[Hashable]) -> str:
    return first_few(map(repr, levels), len(levels))
