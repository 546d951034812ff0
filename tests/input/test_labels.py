"""Ids made of several parts, and what pandas reads from Stata."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import vcqr
from vcqr._input.data import prepare

N = 300
RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(RNG.normal(size=(N, 3)), columns=["y", "u", "x"])
FIRM, PLANT = np.arange(N) // 10, np.where(np.arange(N) < 7, np.nan, np.arange(N) % 2)
PAIRS = list(zip(FIRM.tolist(), PLANT.tolist(), strict=True))
IDS = {
    "tuples": PAIRS,
    "nested": [(firm, ("a", None if np.isnan(plant) else plant)) for firm, plant in PAIRS],
    "Series": pd.Series(PAIRS),
    "MultiIndex": pd.MultiIndex.from_arrays([FIRM, PLANT]),
    "records": np.rec.fromarrays([FIRM, PLANT]),
}


@pytest.mark.parametrize("role", ["clusters", "fixed_effects"])
@pytest.mark.parametrize("ids", IDS.values(), ids=IDS)
def test_an_id_with_a_missing_part_is_missing(ids, role):
    with pytest.raises(ValueError, match=f"{role} has missing or infinite values in 7 rows"):
        prepare(FRAME, "y", "u", **{role: ids})
    data = prepare(FRAME, "y", "u", **{role: ids}, missing="drop")
    expected = prepare(FRAME[7:], "y", "u", **{role: (2 * FIRM + PLANT)[7:]})
    assert_array_equal(getattr(data, role), getattr(expected, role))


def from_stata(frame, labels=None, **options):
    file = io.BytesIO()
    frame.to_stata(file, write_index=False, value_labels=labels)
    return pd.read_stata(io.BytesIO(file.getvalue()), **options)


@pytest.mark.parametrize("formula", [None, "y ~ np.exp(x) + C(z)"])
@pytest.mark.parametrize("column", ["y", "u", "x", "z", "id"])
def test_statas_missing_values_are_missing(column, formula):
    frame = FRAME.assign(z=FIRM % 3 * 1.0, id=FIRM * 1.0)
    frame.loc[:4, column] = np.nan
    read = from_stata(frame, convert_missing=True)
    options = {"y": None if formula else "y", "index": "u", "clusters": "id", "formula": formula}
    with pytest.raises(ValueError, match=f"'{column}'.* missing or infinite values in 5 rows"):
        prepare(read, **options)
    found, expected = (prepare(one, **options, missing="drop") for one in (read, frame))
    for name in ("X", "y", "index", "clusters"):
        assert_array_equal(getattr(found, name), getattr(expected, name))


def test_a_number_with_labels_on_some_values_is_named():
    frame = FRAME.assign(age=18 + np.arange(N) % 72, sex=np.arange(N) % 2)
    read = from_stata(frame, {"age": {89: "89 or older"}, "sex": {0: "male", 1: "female"}})
    advice = "'age'.*'89 or older'.*convert_categoricals=False"
    for options in ({"y": "y"}, {"y": None, "formula": "y ~ x + age"}):
        with pytest.warns(vcqr.InferenceWarning, match=advice) as caught:
            prepare(read, index="u", **options)
        assert len(caught) == 1
    for data, y, index in [(read, "age", "u"), (read, "y", "age"), (read[:100], "y", "u")]:
        with pytest.raises(ValueError, match=advice):
            prepare(data, y, index)


@pytest.mark.filterwarnings("error")
def test_such_labels_pass_once_declared_as_categories():
    kids = pd.Categorical.from_codes(np.arange(N) % 4, [0, 1, 2, "3+"])
    declared = prepare(FRAME.assign(kids=kids), None, "u", formula="y ~ x + C(kids)")
    renamed = prepare(FRAME.assign(kids=kids.rename_categories(str)), "y", "u")
    assert_array_equal(declared.X, renamed.X)
