"""Missing values, misaligned rows, text and categories."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases.common import N, P, U, X, assert_same, columns, each, infer, y
from scipy import sparse

import vcqr

SPOILED = np.isin(np.arange(N), [5, 17, 300])
ROLES = {"y": y, "index": U, "weights": 1 + U, "clusters": np.arange(N) // 2}
REGION = np.random.default_rng(1).choice(["east", "south", "west"], N)
libraries = each("frame", {"pandas": pd.DataFrame, "polars": pl.DataFrame})


def assert_dropped(result, expected):
    assert_same(result, expected)
    assert (result.n_rows, result.n_dropped) == (N - 3, 3)
    assert "3 rows with missing values dropped" in result.summary()


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, None, pd.NA])
@pytest.mark.parametrize("role", ["y", "index", "weights"])
def test_a_missing_value_in_a_vector(role, value):
    data = ROLES | {role: np.where(SPOILED, np.array(value), ROLES[role])}
    with pytest.raises(ValueError, match=rf"^{role} has missing .* 3 rows, first at position 5"):
        infer(**data)
    complete = {name: vector[~SPOILED] for name, vector in ROLES.items()}
    assert_dropped(infer(**data, missing="drop"), infer(X[~SPOILED], **complete))


@pytest.mark.parametrize("value", [np.nan, None, pd.NA])
def test_a_missing_cluster(value):
    with pytest.raises(ValueError, match=r"^clusters has missing .* 3 rows"):
        infer(clusters=np.where(SPOILED, np.array(value), ROLES["clusters"]))


@pytest.mark.parametrize("value", [np.nan, np.inf])
@each(
    "form",
    {
        "array": np.asarray,
        "sparse": sparse.csc_array,
        "pandas": lambda a: pd.DataFrame(a).add_prefix("x"),
        "pandas NA": lambda a: pd.DataFrame(a).add_prefix("x").astype("Float64"),
        "polars null": lambda a: pl.DataFrame(a, [f"x{j}" for j in range(P)]).fill_nan(None),
    },
)
def test_a_missing_covariate(form, value):
    spoiled = X.copy()
    spoiled[SPOILED, 7] = value
    with pytest.raises(ValueError, match=r"^X .*(3 rows.*'x7'|'x7'.* 3 rows).*missing=\"drop\""):
        infer(form(spoiled))
    expected = infer(X[~SPOILED], y[~SPOILED], U[~SPOILED])
    assert_dropped(infer(form(spoiled), missing="drop"), expected)


@pytest.mark.parametrize("role", ROLES)
def test_mismatched_lengths(role):
    with pytest.raises(ValueError, match=rf"^{role} has 399 values, but X has 400 rows"):
        infer(**{role: ROLES[role][1:]})


@pytest.mark.parametrize("role", ROLES)
def test_series_in_another_order(role):
    series = pd.Series(ROLES[role])
    with pytest.raises(ValueError, match=f"of {role} are in a different order .* X, in 400 rows"):
        infer(pd.DataFrame(X), **{role: series[::-1]})


def test_a_shuffled_frame_with_its_own_series_is_accepted():
    frame = pd.DataFrame(columns()).sample(frac=1, random_state=0)
    assert_same(infer(frame.drop(columns=["y", "u"]), frame.y, frame.u), infer())


@libraries
@pytest.mark.parametrize("name", ["x2", "y", "u"])
def test_numbers_as_text_are_refused_by_name(name, frame):
    text = [f"{value:.1f}".replace(".", ",") for value in columns()[name]]
    with pytest.raises(ValueError, match=rf"column '{name}'.*text.* such as '-?\d,\d'"):
        infer(frame(columns(**{name: text})), "y", "u")


@libraries
def test_an_identifier_is_refused_by_name_but_may_be_the_clusters(frame):
    data = frame(columns(person=[f"p{i % 300:03}" for i in range(N)]))
    with pytest.raises(ValueError, match=r"'person'.* 300 different values in 400 rows"):
        infer(data, "y", "u")
    assert_same(infer(data, "y", "u", clusters="person"), infer(clusters=np.arange(N) % 300))


@each(
    ("frame", "levels"),
    {
        "pandas text": (pd.DataFrame(columns(region=REGION)), ["south", "west"]),
        "polars text": (pl.DataFrame(columns(region=REGION)), ["south", "west"]),
        "pandas category": (
            pd.DataFrame(
                columns(region=pd.Categorical(REGION, ["north", "west", "south", "east"]))
            ),
            ["south", "east"],
        ),
        "polars enum": (
            pl.DataFrame(columns(region=REGION)).cast(
                {"region": pl.Enum(["west", "east", "south"])}
            ),
            ["east", "south"],
        ),
    },
)
def test_a_factor_equals_its_dummies(frame, levels):
    result = infer(frame, "y", "u", targets=["x0", "region"])
    expected = infer(np.column_stack([X, REGION[:, None] == levels]), targets=[0, P, P + 1])
    assert result.targets == ("x0", *(f"region[{level}]" for level in levels))
    assert_same(result, expected)
    np.testing.assert_allclose(
        result.wald_test("region").p_value, expected.wald_test([1, 2]).p_value
    )


def test_predictions_remember_the_levels():
    frame = pd.DataFrame(columns(region=REGION)).drop(columns="y")
    model = vcqr.VaryingQuantileRegressor(index="u").fit(frame, y + 3 * (REGION == "west"))
    assert "region[west]" in model.selected_
    row = frame[REGION == "west"].iloc[:1, ::-1]
    row = row.assign(region=pd.Categorical(["west"], ["west", "east"]))
    np.testing.assert_allclose(model.predict(row), model.predict(frame)[row.index])
    with pytest.raises(ValueError, match=r"'region'.*not seen in the fit: 'north'"):
        model.predict(row.assign(region="north"))
