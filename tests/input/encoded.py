"""Fit and apply an encoding, as the estimators and `predict` do."""

from vcqr._input.encoding import encode_rows, encode_table
from vcqr._input.formula.matrix import transform_rows
from vcqr._input.rows import RowFilter
from vcqr._input.table import as_table


def fit_encoding(X, exclude=()):
    table = as_table(X)
    names = [name for name in table.names if name not in exclude]
    return encode_table(table, names, RowFilter(table.n_rows))


def transform(encoding, X):
    if encoding.spec is not None:
        return transform_rows(encoding.spec, encoding.levels, as_table(X))
    return encode_rows(as_table(X), encoding.columns, encoding.levels)
