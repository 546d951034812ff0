"""Generated formulas on generated frames give formulaic's own model matrix."""

import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from input.encoded import transform
from numpy.testing import assert_allclose, assert_array_equal

from vcqr._input.data import prepare
from vcqr._input.formula.parsing import parse
from vcqr._input.table import as_table

pytestmark = pytest.mark.filterwarnings("ignore:In a formula")

N = 80
FIRST_ID = 2**53
ROW_WISE = [
    "a",
    "k",
    "p",
    "edu",
    "rank",
    "`my x`",
    "np.log(exp)",
    "I(`my x` * a)",
    "C(k)",
    "C(k, contr.sum)",
    "C(id)",
    "I(id % 2)",
    "C(k.replace(9, np.nan))",
    "I(edu.map({'hs': 12, 'ba': 16, 'phd': 21}))",
    "I(edu.str.len())",
    "C(edu, contr.treatment('hs'))",
    "I(p & q)",
    "I(~p)",
    "I(rank > 'lo')",
    "C(day.dt.month)",
    "I(a.fillna(0))",
    "I(a.shift(fill_value=0))",
    "I(a.diff())",
    "I(exp.groupby(k).shift())",
    "lag(a)",
    "lag(edu, 2)",
]
LEARNED = ["scale(a)", "center(np.log(exp))", "poly(a, 2)", "bs(exp, df=4)", "cr(exp, df=3)"]


def make_frame(seed, gaps):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "y": rng.normal(size=N),
            "u": rng.uniform(size=N),
            "a": rng.normal(size=N),
            "my x": rng.normal(size=N),
            "exp": rng.lognormal(size=N),
            "k": rng.choice([1, 2, 9], N),
            "id": FIRST_ID + rng.integers(0, 3, N),
            "p": rng.random(N) < 0.5,
            "q": rng.random(N) < 0.5,
            "edu": rng.choice(["hs", "ba", "phd"], N),
            "rank": pd.Categorical.from_codes(rng.integers(0, 3, N), ["lo", "mid", "hi"], True),
            "day": pd.Timestamp("2022-01-01") + pd.to_timedelta(rng.integers(0, 90, N), "D"),
        }
    )
    for name in gaps:
        frame[name] = frame[name].mask(rng.random(N) < 0.06)
    return frame


def to_polars(frame):
    columns = {name: [None if pd.isna(x) else x for x in frame[name].tolist()] for name in frame}
    columns["day"] = frame.day.to_numpy("M8[us]")
    return pl.DataFrame(columns, schema_overrides={"rank": pl.Enum(["lo", "mid", "hi"])})


def relabelled(frame):
    return frame.set_axis(np.arange(N)[::-1] // 2)


def sums_of(factors, operators=("+", "+", ":", "*"), max_leaves=4):
    def join(parts):
        return st.builds("({} {} {})".format, parts, st.sampled_from(operators), parts)

    return st.recursive(st.sampled_from(factors), join, max_leaves=max_leaves)


def assert_matches(data, expected):
    assert_allclose(data.y, expected.lhs.to_numpy(float).ravel())
    assert_allclose(data.X, expected.rhs.to_numpy(float)[:, 1:], atol=1e-12)
    names = [name.replace("[T.", "[").replace(".0]", "]") for name in expected.rhs.columns[1:]]
    assert [name.replace(".0]", "]") for name in data.names] == names


seeds, gaps = st.integers(0, 10**6), st.sets(st.sampled_from(["y", "a", "edu", "exp"]))


@settings(max_examples=120)
@given(sums_of(ROW_WISE), seeds, gaps, st.sampled_from([pd.DataFrame, relabelled, to_polars, dict]))
def test_the_matrix_is_formulaic_s(right, seed, gaps, container):
    frame, formula = make_frame(seed, gaps), f"y ~ {right}"
    before = frame.copy()
    data = prepare(container(frame), None, "u", formula=formula, missing="drop")
    expected = formulaic.model_matrix(formula, frame, context={})
    assert_matches(data, expected)
    assert_array_equal(data.index, frame.u[expected.lhs.index])
    pd.testing.assert_frame_equal(frame, before)


@settings(max_examples=30)
@given(sums_of([*LEARNED, "edu"]), seeds, gaps)
def test_centres_and_knots_are_those_of_the_complete_rows(right, seed, gaps):
    frame, formula = make_frame(seed, gaps), f"y ~ a + exp + edu + {right}"
    data = prepare(frame, None, "u", formula=formula, missing="drop")
    assert_matches(data, formulaic.model_matrix(formula, frame.dropna(), context={}))
    assert_allclose(transform(data.encoding, frame.dropna()[:3]), data.X[:3], atol=1e-12)


@settings(max_examples=150)
@given(
    sums_of(list("abcde"), ("+", "+", "+", ":", "*", "/"), max_leaves=6),
    st.integers(1, 4),
    st.sampled_from(["", " - a", " + f", ":f", " - 1 + 1", " + 0 + 1"]),
)
def test_powers_give_formulaic_s_terms_in_its_order(base, exponent, rest):
    formula = f"y ~ g + {base}**{exponent if base.count('*') < 2 else min(exponent, 2)}{rest}"
    terms = parse(formula, as_table({"y": [0]}), ())[1]
    assert list(map(str, terms)) == list(map(str, formulaic.Formula(formula).rhs))
