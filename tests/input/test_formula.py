import pickle
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from input.encoded import transform
from numpy.testing import assert_allclose, assert_array_equal

from vcqr._input.data import prepare

A, B = np.array([1.0, 2, 3, 4, 5, 6]), np.array([2.0, 0, 1, 5, 3, 1])
COLUMNS = {"wage": A + B, "a": A, "b": B, "g": list("xyzzyx"), "age": A / 10}


def fit(formula, columns=COLUMNS, **options):
    return prepare(columns, None, "age", formula=formula, **options)


@pytest.mark.parametrize("container", [pd.DataFrame, pl.DataFrame, dict])
def test_interactions_and_factors(container):
    data = fit("np.log(wage) ~ g + (a + b)**2", container({**COLUMNS, "unused": [None] * 6}))
    assert data.names == ("g[y]", "g[z]", "a", "b", "a:b")
    assert data.encoding.terms == {"g": (0, 1), "a": (2,), "b": (3,), "a:b": (4,)}
    assert_array_equal(data.X, np.c_[[0, 1, 0, 0, 1, 0], [0, 0, 1, 1, 0, 0], A, B, A * B])
    assert_allclose(data.y, np.log(A + B))
    assert data.response_name == "np.log(wage)"


def test_dot_leaves_out_the_columns_with_another_role():
    assert fit("wage ~ .", weights="b").names == ("a", "g[y]", "g[z]")


def test_factors_keep_a_reference_level_without_the_intercept():
    assert fit("wage ~ g - 1").names == ("g[y]", "g[z]")


def test_awkward_column_names():
    columns = {"my wage": A, "scale": B, "a b": A, "age": A}
    data = fit("`my wage` ~ scale + I(`a b` * 2) + Q('a b')", columns)
    assert_array_equal(data.X, np.c_[B, 2 * A, A])
    assert data.response_name == "my wage"


def test_c_declares_numeric_labels():
    assert fit("wage ~ C(g)", {**COLUMNS, "g": list("121212")}).names == ("C(g)[2]",)
    assert fit("wage ~ C(g)", {**COLUMNS, "g": [1, 2, 2.5] * 2}).names == ("C(g)[2]", "C(g)[2.5]")


def test_one_new_row_uses_the_fitted_state():
    data = fit("wage ~ center(a) * g + C(b)")
    encoding = pickle.loads(pickle.dumps(data.encoding))
    assert_allclose(transform(encoding, pl.DataFrame({"g": "z", "b": 5, "a": 4})), data.X[3:4])
    with pytest.raises(ValueError, match="not seen in the fit: 'w'"):
        transform(encoding, {"g": "w", "b": 5, "a": 4})
    with pytest.raises(ValueError, match=r"has not seen: .*77"):
        transform(encoding, {"g": "z", "b": 77, "a": 4})


def test_rows_spoiled_by_a_transform_are_named_or_dropped():
    with pytest.raises(ValueError, match=r"position 1: column 'np.log\(b\)' \(1 row\)"):
        fit("wage ~ np.log(b)")
    columns = {**COLUMNS, "g": [None, *"yzzyx"]}
    data = fit("np.log(6 - a) ~ np.log(b) + center(a) + g", columns, missing="drop")
    assert data.n_dropped == 3
    assert_allclose(data.X, np.c_[np.log(B[2:5]), [-1, 0, 1], [1, 1, 0]])
    assert_allclose(np.c_[data.y, data.index], np.c_[np.log([3, 2, 1]), A[2:5] / 10])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("a + b", "response ~ covariates"),
        ("a + b ~ g", "response ~ covariates"),
        ("wage ~ a | b", "response ~ covariates"),
        ("wage ~ (a", "cannot be parsed"),
        ("wage ~ 0", "no covariates"),
        ("wages ~ a", "no column 'wages', which formula needs. Did you mean 'wage'"),
        ("wage ~ np.log(absent)", "cannot be evaluated.*absent"),
        ("g ~ a", "must hold numbers"),
        ("C(g) ~ a", "one numeric response"),
        (3, "must be text"),
    ],
)
def test_bad_formulas_are_refused(formula, message):
    with pytest.raises(ValueError, match=message):
        fit(formula)


def test_formula_needs_a_frame_and_no_y():
    with pytest.raises(ValueError, match="y must be None"):
        prepare(COLUMNS, "wage", "age", formula="wage ~ a")
    with pytest.raises(ValueError, match="formula needs X to be a frame"):
        prepare(np.c_[A, B], None, A, formula="wage ~ a")


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "formulaic", None)
    with pytest.raises(ImportError, match="'formula' extra"):
        fit("wage ~ a")
