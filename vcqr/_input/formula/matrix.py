"""Apply a formula to a table. formulaic multiplies and codes factors that are already checked."""

import math
import re
import warnings
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.materializers.types import FactorValues
from formulaic.parser.types import Factor, Term

from vcqr._input.arrays import as_floats, check_finite, is_number
from vcqr._input.columns import Column
from vcqr._input.encoding import Encoding
from vcqr._input.factors import Levels, check_room, learn_levels, occurring_levels, recode
from vcqr._input.formula.factors import Evaluated, Factors
from vcqr._input.formula.parsing import parse
from vcqr._input.formula.series import as_categorical
from vcqr._input.rows import RowFilter
from vcqr._input.table import Table
from vcqr._types import Floats


def fit_formula(
    formula: str, table: Table, reserved: Iterable[str], rows: RowFilter
) -> tuple[Column, str, Floats, Encoding]:
    """The response in every row, its name, and the covariates of the rows that are kept.

    The formula is evaluated on all rows, so that lags are right, and the incomplete ones are then
    rejected. Rows of weight zero hold zeros.
    """
    left, right = parse(formula, table, reserved)
    outcome, covariates = Factors(left, table), Factors(right, table)
    rows.screen((outcome.needed_complete | covariates.needed_complete).values())
    name = term_name(left[0])
    # The first pass finds the rows that a transform spoils, as log(0) does. The second learns
    # levels, centres and knots without them.
    for _ in range(2):
        kept, counted = rows.kept, rows.counted
        state: dict[str, Any] = {}
        response = _response(left[0], name, outcome.evaluate(counted, {}), table.n_rows)
        values = covariates.evaluate(counted, state)
        rows.reject(response.title, response.unusable() & counted)
        spoiled = np.array([value.unusable() & counted for value in values.values()], ndmin=2)
        rows.reject("X", spoiled.any(axis=0), spoiled.sum(axis=1), list(values))
        if rows.kept is kept:
            break
    else:
        raise ValueError(
            "formula gives missing or infinite values in other rows each time that some are "
            "dropped. Compute the term as a column first."
        )
    values = {code: value.take(counted) for code, value in values.items()}
    matrix, spec, levels = fit_matrix(right, values, state, int(counted.sum()))
    if len(matrix) < kept.sum():
        weighed, matrix = matrix, np.zeros((kept.sum(), matrix.shape[1]))
        matrix[counted[kept]] = weighed
        response = replace(response, values=np.where(response.unusable(), 0, response.values))
    names, terms = describe(spec)
    check_finite(matrix, "X", names)
    return response, name, matrix, Encoding(names, terms, tuple(covariates.columns), levels, spec)


def _response(term: Any, name: str, values: Mapping[str, Evaluated], n_rows: int) -> Column:
    product = np.ones(n_rows)
    for factor in term.factors:
        if factor.expr not in values:
            product *= float(factor.expr)
            continue
        value = values[factor.expr]
        if value.is_declared_factor or len(value.parts) != 1:
            raise ValueError(f"formula must have one numeric response, not {name!r}.")
        [column] = value.parts.values()
        product *= replace(column, title=f"y ({name})").numbers()
    return Column(f"y ({name})", "numbers", product)


# A level of C(year) is named "2012", whether the column holds integers or floats.
_WHOLE_LEVEL = re.compile(r"(\)\[-?\d+)\.0\]")


def term_name(term: Any) -> str:
    return ":".join(factor.expr for factor in term.factors)


def fit_matrix(
    formula: Any, values: Mapping[str, Evaluated], state: dict[str, Any], n_rows: int
) -> tuple[Floats, Any, dict[str, Levels]]:
    """Encode complete factors.

    Returns the matrix without its intercept, formulaic's spec, and the levels of the factors that
    are not wrapped in C(), whose reference is always their first level.
    """
    levels: dict[str, Levels] = {}
    widths: dict[str, int] = {}
    values = dict(values)
    for code in dict.fromkeys(f.expr for term in formula for f in term.factors if f.expr in values):
        value = values[code]
        widths[code] = len(value.parts)
        if (column := value.parts.get(None)) is None or column.kind == "numbers":
            continue
        # Numbers in C() are labels by the user's own word, however few rows each one has.
        trusted = value.is_declared_factor and any(map(is_number, column.levels))
        found = occurring_levels(column) if trusted else learn_levels({code: column})[code]
        values[code] = Evaluated({None: recode(column, found)}, value.metadata)
        widths[code] = len(found)
        if not value.is_declared_factor:
            levels[code] = found
    term_widths = {
        f"X (term {term_name(term)!r})": math.prod(widths.get(f.expr, 1) for f in term.factors)
        for term in formula
    }
    check_room(term_widths, n_rows, copies=2)  # formulaic makes the columns, then stacks them.
    spec = ModelSpec(formula=formula, output="numpy", na_action="ignore", transform_state=state)
    return *_encode(spec, values, n_rows), levels


def transform_rows(spec: Any, levels: Mapping[str, Levels], table: Table) -> Floats:
    """Encode new rows with the levels, centres and knots of a fit."""
    factors = Factors(spec.formula, table)
    RowFilter(table.n_rows).screen(factors.needed_complete.values())
    values = factors.evaluate(np.ones(table.n_rows, dtype=bool), spec.transform_state)
    for code, value in values.items():
        if factors.depends_on_other_rows(code, spec.transform_state):
            raise ValueError(
                f"the term {code!r} depends on the other rows of the data, which a result does not "
                "keep. Fit again with center(), with scale(), or with that term as a column."
            )
        for column in value.parts.values():
            column.require_complete()
            if code in levels:
                values[code] = Evaluated({None: recode(column, levels[code])}, value.metadata)
            elif not value.is_declared_factor:
                column.numbers()
    return _encode(spec, values, table.n_rows)[0]


def subset(spec: Any, names: Container[str]) -> Any:
    """The spec of these terms alone, coded as they were in the fit."""
    intercept, *terms = spec.formula
    chosen = [intercept, *(term for term in terms if term_name(term) in names)]
    structure = dict(zip(spec.formula, spec.structure, strict=True))
    return spec.update(formula=Formula(chosen), structure=[structure[term] for term in chosen])


def describe(spec: Any) -> tuple[Sequence[str], dict[str, tuple[int, ...]]]:
    """Return the names and the terms of fitted covariates, without the intercept."""
    names = tuple(
        _WHOLE_LEVEL.sub(r"\1]", name.replace("[T.", "[")) for name in spec.column_names[1:]
    )
    terms = {
        term_name(term): tuple(j - 1 for j in positions)
        for term, positions in list(spec.term_indices.items())[1:]
    }
    return names, terms


def _encode(spec: Any, values: Mapping[str, Evaluated], n_rows: int) -> tuple[Floats, Any]:
    """formulaic is told to look each factor up by its code, and so evaluates nothing again."""
    looked_up = Formula(
        [
            Term(Factor(f.expr, eval_method="lookup") if f.expr in values else f for f in t.factors)
            for t in spec.formula
        ]
    )
    context = {code: _for_formulaic(value) for code, value in values.items()}
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            matrix = spec.update(formula=looked_up).get_model_matrix(
                pd.DataFrame(index=range(n_rows)), context=context
            )
    except DataMismatchWarning as error:
        found = re.search(r"\{(.*)\}", str(error))
        raise ValueError(
            "X has levels that a C() term of the formula has not seen: "
            f"{found[1] if found else error}."
        ) from None
    except (FormulaicError, ValueError, TypeError) as error:
        raise ValueError(f"formula cannot be evaluated: {error}") from error
    fitted = matrix.model_spec.update(formula=spec.formula)
    return as_floats(np.asarray(matrix)[:, 1:], "formula"), fitted


def _for_formulaic(value: Evaluated) -> Any:
    parts = {
        key: pd.Series(as_categorical(column)) if column.is_factor else column.numbers()
        for key, column in value.parts.items()
    }
    plain = parts.get(None, parts)
    return plain if value.metadata is None else FactorValues(plain, metadata=value.metadata)
