"""Extreme units and origins. test_invariance.py draws the ordinary ones."""

import numpy as np
import pytest
from cases.common import AT, U, X, assert_same, each, every_mode, infer, y

import vcqr

TARGETS = [0, 1]


@every_mode
@pytest.mark.parametrize("unit", [1e-8, 1e8, 1e-100, 1e100])
def test_units_of_y(mode, unit):
    result, expected = (infer(y=v, targets=TARGETS, **mode) for v in (unit * y, y))
    assert_same(result, expected, unit)
    np.testing.assert_allclose(result.conf_int() / unit, expected.conf_int(), atol=1e-5)
    np.testing.assert_allclose(result.band() / unit, expected.band(), atol=1e-5)
    np.testing.assert_allclose(result.wald_test().p_value, expected.wald_test().p_value, atol=1e-5)


@every_mode
def test_origin_of_y(mode):
    assert_same(infer(y=y + 1e9, **mode), infer(**mode), tolerance=1e-4)


@every_mode
@pytest.mark.parametrize(("unit", "origin"), [(1e-8, 0), (1e8, 0), (1, 1e7), (-1e-3, 2000)])
@pytest.mark.parametrize("column", [0, 1], ids=["target", "control"])
def test_units_and_origin_of_a_column(mode, column, unit, origin):
    changed = X.copy()
    changed[:, column] = unit * X[:, column] + origin
    level = 1 / unit if column == 0 else 1
    assert_same(infer(changed, **mode), infer(**mode), level, tolerance=1e-4)


@every_mode
@pytest.mark.parametrize(("unit", "origin"), [(1e-8, 0), (1e8, 0), (1, 1e6), (86400, 1.7e9)])
def test_units_and_origin_of_the_index(mode, unit, origin):
    result = infer(index=unit * U + origin, at=unit * AT + origin, **mode)
    expected = infer(**mode)
    assert_same(result, expected, slope=1 / unit)
    np.testing.assert_allclose(result.diagnostics.bandwidth, unit * expected.diagnostics.bandwidth)


def test_the_default_grid_follows_the_index():
    result, expected = infer(index=50 * U + 1970, at=None), infer(at=None)
    np.testing.assert_allclose(infer(index=-U, at=None).points, -expected.points[::-1])
    np.testing.assert_allclose(result.points, 50 * expected.points + 1970)
    assert_same(result, expected, slope=1 / 50)


@each(
    "data",
    {
        "small y": (U, X, 1e-8 * y),
        "large y": (U, X, 1e8 * y),
        "shifted y": (U, X, y + 1e9),
        "columns": (U, X * np.logspace(-8, 8, X.shape[1]), y),
        "index": (1e8 * U + 1e9, X, y),
    },
)
def test_support_and_effort_of_the_estimator(data):
    model, expected = (
        vcqr.VaryingQuantileRegressor().fit(np.column_stack([index, covariates]), response)
        for index, covariates, response in (data, (U, X, y))
    )
    np.testing.assert_array_equal(model.coef_ != 0, expected.coef_ != 0)
    assert model.n_iter_ == pytest.approx(expected.n_iter_, rel=0.3)
