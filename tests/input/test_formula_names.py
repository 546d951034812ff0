"""Formulas and their terms, written as in R or statsmodels."""

import numpy as np
import pandas as pd
import pytest

import vcqr
from vcqr._input.data import prepare
from vcqr._input.targets import resolve_targets

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(RNG.uniform(size=(60, 3)), columns=["y", "age", "x"])
FRAME["race"] = FRAME["home town"] = list("abc") * 20
RACE = "C(race, Treatment('b'))"


def columns(target, right):
    data = prepare(FRAME, None, "age", formula=f"y ~ {right}")
    return [data.names[j] for j in resolve_targets(target, data)]


def test_a_formula_in_the_first_place_is_pointed_to_its_argument():
    with pytest.raises(ValueError, match=r"infer\(frame, index=..., formula='y ~ x'\)"):
        vcqr.infer("y ~ x", FRAME, "age")


@pytest.mark.parametrize(
    ("target", "right", "expected"),
    [
        ("race", f"x * {RACE}", [f"{RACE}[a]", f"{RACE}[c]"]),
        ("race[c]", f"x * {RACE}", [f"{RACE}[c]"]),
        ("race:x", f"x * {RACE}", [f"x:{RACE}[a]", f"x:{RACE}[c]"]),
        ("home town[b]", "C(`home town`)", ["C(`home town`)[b]"]),
        ("race", "race + C(race)", ["race[b]", "race[c]"]),
    ],
)
def test_a_factor_answers_to_its_column(target, right, expected):
    assert columns(target, right) == expected


@pytest.mark.parametrize(
    ("target", "right"), [("x", "np.log(x)"), ("x", "C(x > 0.5)"), ("race", f"C(race) + {RACE}")]
)
def test_a_transformed_or_ambiguous_column_is_pointed_to_its_term(target, right):
    with pytest.raises(ValueError, match="Name a term") as caught:
        columns(target, right)
    assert repr(right.split(" + ")[0]) in str(caught.value)
