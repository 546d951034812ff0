"""Model formulas, evaluated by formulaic on columns that have already been checked."""

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vcqr._input.arrays import as_floats
from vcqr._input.columns import Column
from vcqr._input.table import Table
from vcqr._optional import require

_OPTIONS = {"output": "numpy", "na_action": "ignore"}

# Numbers reach formulaic as floats, so it would name a level of C(year) "2012.0".
_WHOLE_LEVEL = re.compile(r"(\)\[-?\d+)\.0\]")

# In a Python expression: `quoted name`, Q("quoted name"), a string to skip, or an identifier
# that is not an attribute, a function or a keyword argument.
_VARIABLE = re.compile(
    r"""`([^`]+)`|\bQ\(['"](.+?)['"]\)|'[^']*'|"[^"]*"|(?<![\w.])([^\W\d]\w*)\b(?!\s*(?:\(|=[^=]))"""
)


@dataclass(frozen=True)
class Side:
    """One side of a formula, with the columns it reads and those it wraps in C()."""

    formula: Any
    columns: tuple[str, ...]
    declared_factors: frozenset[str]


def parse(formula: str, table: Table, reserved: Iterable[str]) -> tuple[Side, Side]:
    """Split `formula` into response and covariates. A "." leaves out the `reserved` columns."""
    if not isinstance(formula, str):
        raise ValueError(f"formula must be text such as 'y ~ a + b', not {formula!r:.60}.")
    formulaic = require("formulaic", "formula")
    left_out = set(reserved)
    available = [name for name in table.names if name not in left_out]
    try:
        parsed = formulaic.Formula(
            formula, _context={"__formulaic_variables_available__": available}
        )
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        reason = str(error).partition("\n")[0]
        raise ValueError(f"formula {formula!r} cannot be parsed: {reason}") from error
    left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
    simple = formulaic.formula.SimpleFormula
    if not (isinstance(left, simple) and isinstance(right, simple) and len(left) == 1):
        raise ValueError(f"formula must read 'response ~ covariates', not {formula!r}.")
    terms = [term for term in right if str(term) != "1"]
    if not terms:
        raise ValueError(f"formula {formula!r} has no covariates.")
    # The model always has an intercept, so factors are coded against one even after "- 1".
    return _side(left, table), _side(formulaic.Formula(["1", *terms]), table)


def _side(formula: Any, table: Table) -> Side:
    columns: list[str] = []
    declared: list[str] = []
    for factor in (factor for term in formula for factor in term.factors):
        if factor.eval_method.value == "lookup":
            table.require(factor.expr, "formula")
            columns.append(factor.expr)
        elif factor.eval_method.value == "python":
            names = ["".join(groups) for groups in _VARIABLE.findall(factor.expr)]
            names = [name for name in names if name and name in table]
            columns += names
            if factor.expr.startswith("C("):
                declared += names
    return Side(formula, tuple(dict.fromkeys(columns)), frozenset(declared))


def evaluate(spec: Any, columns: Mapping[str, Column], n_rows: int) -> tuple[NDArray[Any], Any]:
    """Return the matrix of a formula or fitted spec, without the intercept, and the spec."""
    formulaic = require("formulaic", "formula")
    pandas = require("pandas", "formula")
    frame = pandas.DataFrame(
        {
            name: pandas.Categorical.from_codes(column.values, list(column.levels))
            if column.is_factor
            else column.numbers()
            for name, column in columns.items()
        },
        index=range(n_rows),
    )
    mismatch = formulaic.errors.DataMismatchWarning
    options = {} if isinstance(spec, formulaic.ModelSpec) else _OPTIONS
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", mismatch)
            matrix = spec.get_model_matrix(frame, context={}, **options)
    except mismatch as error:
        found = re.search(r"\{(.*)\}", str(error))
        raise ValueError(
            "X has levels that a C() term of the formula has not seen: "
            f"{found[1] if found else error}."
        ) from None
    except (formulaic.errors.FormulaicError, ValueError, TypeError) as error:
        raise ValueError(f"formula cannot be evaluated: {error}") from error
    start = int(str(matrix.model_spec.terms[0]) == "1")
    return as_floats(np.asarray(matrix)[:, start:], "formula"), matrix.model_spec


def describe(spec: Any) -> tuple[Sequence[str], dict[str, tuple[int, ...]]]:
    """Return the names and the terms of fitted covariates, without the intercept."""
    names = tuple(
        _WHOLE_LEVEL.sub(r"\1]", name.replace("[T.", "[")) for name in spec.column_names[1:]
    )
    terms = {
        ":".join(factor.expr for factor in term.factors): tuple(j - 1 for j in positions)
        for term, positions in list(spec.term_indices.items())[1:]
    }
    return names, terms
