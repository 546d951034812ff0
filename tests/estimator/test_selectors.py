"""scikit-learn's selectors, which need an importance for each column of X."""

import numpy as np
import pandas as pd
import pytest
from sklearn.feature_selection import RFE, RFECV, SelectFromModel

from vcqr import VaryingQuantileRegressor

RNG = np.random.default_rng(0)
U, Z = RNG.uniform(size=300), RNG.normal(size=(300, 5))
Y = (1 + U) * Z[:, 1] + (6 * U - 3) * Z[:, 3] + 0.3 * RNG.normal(size=300)


def design(index):
    """X with the index at this position, and the mask of the columns that matter."""
    position = index % 6
    return np.insert(Z, position, U, axis=1), np.insert(np.arange(5) % 2 == 1, position, True)


@pytest.mark.parametrize("quantile", [0.5, [0.3, 0.7]])
@pytest.mark.parametrize("index", [0, 2, -1])
def test_select_from_model(index, quantile):
    X, wanted = design(index)
    selector = SelectFromModel(VaryingQuantileRegressor(quantile, index)).fit(X, Y)
    np.testing.assert_array_equal(selector.transform(X), X[:, wanted])
    assert selector.estimator_.coef_.shape[-1] == 5


@pytest.mark.parametrize("index", [0, -1])
def test_recursive_elimination(index):
    X, wanted = design(index)
    selector = RFE(VaryingQuantileRegressor(index=index), n_features_to_select=3).fit(X, Y)
    np.testing.assert_array_equal(selector.support_, wanted)


def test_the_index_is_kept_when_nothing_has_an_effect():
    selector = RFE(VaryingQuantileRegressor(penalty=100), n_features_to_select=1, step=3)
    assert selector.fit(design(0)[0], Y).get_support(indices=True).tolist() == [0]


@pytest.mark.parametrize("selector", [RFE, RFECV])
@pytest.mark.parametrize("index", [1, 5, -2, [0, 2]])
def test_elimination_refuses_an_index_that_it_would_move(index, selector):
    with pytest.raises(ValueError, match="RFE renumbers the columns"):
        selector(VaryingQuantileRegressor(index=index)).fit(design(0)[0], Y)


def test_a_getter_of_the_users_still_reads_the_coefficients():
    def getter(model):
        return np.r_[1, np.abs(model.coef_).mean(axis=0)]

    X, wanted = design(0)
    selector = SelectFromModel(VaryingQuantileRegressor(), importance_getter=getter).fit(X, Y)
    np.testing.assert_array_equal(selector.get_support(), wanted)


def test_a_factor_has_one_importance():
    frame = pd.DataFrame({"site": list("abc") * 100, "u": U, "noise": Z[:, 0], "x": Z[:, 1]})
    y = frame.site.map({"a": 0, "b": 3, "c": -4}) + 2 * frame.x + 0.1 * Z[:, 2]
    model = VaryingQuantileRegressor(index="u").fit(frame, y)
    assert model.feature_importances_ == pytest.approx([5, 5.05, 0, 2], abs=0.1)
    assert SelectFromModel(model).fit(frame, y).get_feature_names_out().tolist() == ["site", "u"]
    with pytest.raises(AttributeError, match="Use feature_importances_"):
        SelectFromModel(model, importance_getter="coef_").fit(frame, y).get_support()
