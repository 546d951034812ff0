import pickle
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest
from input.encoded import fit_encoding, transform
from numpy.testing import assert_array_equal

COLUMNS = {"region": ["west", "east", "south", "east"], "size": [1.5, 2.0, 3.0, 4.0]}
ENCODED = [[0, 1, 1.5], [0, 0, 2], [1, 0, 3], [0, 0, 4]]
FRAMES = [pd.DataFrame, pl.DataFrame, dict]


@pytest.mark.parametrize("container", FRAMES)
def test_text_becomes_dummies_against_the_first_sorted_level(container):
    matrix, encoding = fit_encoding(container(COLUMNS))
    assert_array_equal(matrix, ENCODED)
    assert encoding.names == ("region[south]", "region[west]", "size")
    assert encoding.terms == {"region": (0, 1), "size": (2,)}


ORDER = ["north", "west", "south", "east"]


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame(COLUMNS).astype({"region": pd.CategoricalDtype(ORDER)}),
        pl.DataFrame(COLUMNS).cast({"region": pl.Enum(ORDER)}),
    ],
)
def test_declared_order_is_kept_without_unused_levels(frame):
    matrix, encoding = fit_encoding(frame)
    assert encoding.names == ("region[south]", "region[east]", "size")
    assert_array_equal(matrix[:, 1], [0, 1, 0, 1])
    assert_array_equal(transform(fit_encoding(COLUMNS)[1], frame), ENCODED)


@pytest.mark.parametrize("container", FRAMES)
def test_one_reordered_row_is_encoded_as_in_the_batch(container):
    encoding = pickle.loads(pickle.dumps(fit_encoding(pd.DataFrame(COLUMNS))[1]))
    row = container({"unused": [None], "size": [3], "region": ["south"]})
    assert_array_equal(transform(encoding, row), ENCODED[2:3])


def test_numeric_columns_are_matched_by_name():
    encoding = fit_encoding(pd.DataFrame({"a": [1, 2], "u": [0, 0], "b": [3, 4]}), ["u"])[1]
    assert_array_equal(transform(encoding, pd.DataFrame({"b": [5], "a": [6]})), [[6, 5]])
    assert_array_equal(transform(encoding, {"b": 5, "a": 6}), [[6, 5]])


def test_numeric_categories_match_plain_numbers():
    encoding = fit_encoding({"grade": pd.Categorical([3, 1, 2])})[1]
    assert encoding.names == ("grade[2]", "grade[3]")
    assert_array_equal(transform(encoding, {"grade": [3, 1]}), [[0, 1], [0, 0]])


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"region": ["north"], "size": [1]}, r"'region'\) has levels not seen in the fit: 'north'"),
        ({"region": ["east"], "Size": [1]}, "no column 'size'"),
        ({"region": [None], "size": [1]}, r"'region'\) has missing"),
        ({"region": ["east"], "size": ["big"]}, r"'size'\) must hold numbers"),
    ],
)
def test_bad_new_rows_are_refused(new, message):
    with pytest.raises(ValueError, match=message):
        transform(fit_encoding(COLUMNS)[1], new)


@pytest.mark.parametrize("container", FRAMES)
@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1,5", "2,25"] * 15, "numbers as text, such as '1,5'"),
        (["1.5", "-2e3", "?"] * 10, "numbers as text.* beside '\\?'"),
        ([f"person {i}" for i in range(30)], "30 different values in 30 rows"),
        ([date(2020, 1, 1)] * 30, "holds dates"),
    ],
)
def test_columns_unfit_for_dummies_are_refused_by_name(container, cells, message):
    with pytest.raises(ValueError, match=f"column 'bad'.*{message}"):
        fit_encoding(container({"good": np.arange(30), "bad": cells}))


def test_numeric_labels_are_accepted_once_declared():
    frame = pl.DataFrame({"zip": ["10115", "01067"]}).cast(pl.Categorical)
    assert fit_encoding(frame)[1].names == ("zip[10115]",)


def test_a_dummy_may_not_shadow_a_column():
    with pytest.raises(ValueError, match=r"more than one column named 'g\[b\]'"):
        fit_encoding({"g": ["a", "b"], "g[b]": [1, 2]})
