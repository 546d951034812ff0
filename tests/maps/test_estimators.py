"""The scikit-learn estimators with two index columns."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import vcqr
from maps.samples import draw, surface

TRAIN, NEW = draw(n=1500, p=30, noise=0.3), draw(n=300, p=30, seed=1, noise=0)


def rows(sample):
    return np.column_stack([sample.places, sample.X])


@pytest.fixture(scope="module")
def model():
    return vcqr.VaryingQuantileRegressor(index=[0, 1]).fit(rows(TRAIN), TRAIN.y)


def test_it_predicts_at_new_places(model):
    assert np.abs(model.predict(rows(NEW)) - NEW.y).mean() < 0.07
    intercept, coef = model.curves(NEW.places)
    assert np.abs(coef[:, 0] - surface(NEW.places)).mean() < 0.05
    assert_allclose(intercept + (coef * NEW.X).sum(axis=1), model.predict(rows(NEW)))
    assert model.points_.shape == model.local_bandwidths_.shape == (len(model.coef_), 2)
    assert {"x2", "x3"} <= set(model.selected_)


def test_the_surface_has_no_jumps_and_stays_bounded_far_away(model):
    line = np.linspace([-0.2, 0.1], [1.2, 0.8], 3000)
    assert np.abs(np.diff(model.curves(line)[1][:, 0])).max() < 0.01
    assert np.abs(model.curves([[1e6, -1e6]])[1]).max() < 6


def test_frames_units_and_pickles_change_nothing(model):
    def frame(sample):
        return sample.frame(u=1e3 * sample.places[:, 0], v=sample.places[:, 1] - 7).drop(
            columns="y"
        )

    named = clone(model).set_params(index=["u", "v"]).fit(frame(TRAIN), TRAIN.y)
    predictions = named.predict(frame(NEW))
    assert_allclose(predictions, model.predict(rows(NEW)), atol=2e-3)
    assert_array_equal(pickle.loads(pickle.dumps(named)).predict(frame(NEW)), predictions)


def test_infer_is_the_function(model):
    own = model.infer(rows(TRAIN), TRAIN.y, targets=[2], at=[[0.5, 0.5]])
    assert_allclose(own.estimate, vcqr.infer(*TRAIN, at=[[0.5, 0.5]]).estimate)


@pytest.mark.parametrize("bandwidths", [[[0.2, 0.25], [2, 3]], ["25 km", "300 km"]])
def test_cross_validation_picks_a_window_that_follows_a_wave(bandwidths):
    X, y = rows(TRAIN)[:, :4], np.sin(8 * TRAIN.places[:, 1]) * TRAIN.X[:, 0] + TRAIN.y
    search = vcqr.VaryingQuantileRegressorCV(
        index=(0, 1), penalties=[0.9], bandwidths=bandwidths, cv=2
    ).fit(X, y)
    assert_allclose(search.bandwidth_, search.bandwidths_[1])
    assert (search.bandwidth_ < 0.3).all()


@pytest.mark.parametrize(
    ("index", "message"), [([0, 1, 2], "at most two"), ([1, 1], "twice"), ([], "no columns")]
)
def test_refusals(index, message):
    with pytest.raises(ValueError, match=message):
        vcqr.VaryingQuantileRegressor(index=index).fit(rows(TRAIN), TRAIN.y)
