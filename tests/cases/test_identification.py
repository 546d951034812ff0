"""Columns that are constant, copied or combinations of others."""

import numpy as np
import pytest
from cases.common import MODES, N, P, U, X, each, every_mode, has_reason, infer, y
from scipy import sparse

import vcqr

NOISE = np.random.default_rng(1).normal(size=N)


def dummies(levels):
    return np.eye(levels)[np.random.default_rng(2).integers(0, levels, N)]


# The first added column is covariate P.
ALONE = {
    "constant": np.full(N, 0.1),
    "zero": np.zeros(N),
    "dummy empty in the window": (U > 0.95) & (NOISE > 0),
    "line in the index": 3 * U + 1,
    "square of the index": U**2,
    "sine of the index": np.sin(6 * U),
}
WITH_OTHERS = {
    "3 dummies": dummies(3),
    "10 dummies": dummies(10),
    "copy of a control": X[:, 1],
    "rescaled copy of a null column": 5 - 1000 * X[:, 5],
}
# The naive method never asks which columns predict the target.
debiased = each("mode", {name: mode for name, mode in MODES.items() if name != "naive"})


def with_added(added, **options):
    return infer(np.column_stack([X, added]), targets=[0, P], **options)


def assert_not_identified(result):
    assert has_reason(result, "not identified")[..., 1].all()
    for values in (result.estimate, result.slope, result.p_value, result.adjusted_p_values()):
        assert np.isnan(values[..., 1]).all()
        assert np.isfinite(values[..., 0]).all()
    assert np.isnan(result.band()[..., 1, :]).all()


@every_mode
@each("added", ALONE | WITH_OTHERS)
def test_other_targets_are_unaffected(added, mode):
    result, expected = infer(np.column_stack([X, added]), **mode), infer(**mode)
    assert result.diagnostics.converged.all()
    assert not has_reason(result, "not identified").any()
    # One more column raises the penalties a little, and may be selected by chance.
    assert (np.abs(result.estimate - expected.estimate) < expected.std_error).all()
    np.testing.assert_allclose(np.log(result.std_error / expected.std_error), 0, atol=np.log(1.5))


@each("added", ALONE | WITH_OTHERS)
def test_the_estimator_is_unaffected(added):
    plain, rows = np.column_stack([U, X]), np.column_stack([U, X, added])
    model, expected = (vcqr.VaryingQuantileRegressor().fit(Z, y) for Z in (rows, plain))
    assert model.converged_.all()
    assert model.score(rows, y) == pytest.approx(expected.score(plain, y), abs=0.03)


@every_mode
@each("added", ALONE)
def test_a_function_of_the_index_is_not_identified(added, mode):
    assert_not_identified(with_added(added, **mode))


@debiased
@each("added", WITH_OTHERS)
def test_a_combination_of_other_columns_is_not_identified(added, mode):
    assert_not_identified(with_added(added, **mode))


@every_mode
def test_a_dummy_has_an_answer_where_it_varies(mode):
    result = with_added((U > 0.5) & (NOISE > 0), at=[0.2, 0.8], **mode)
    assert has_reason(result, "not identified")[0, :, 1].tolist() == [True, False]
    assert np.isfinite(result.estimate[0, :, 1]).tolist() == [False, True]


@every_mode
def test_dummies_with_a_reference_level_are_identified(mode):
    result = with_added(dummies(3)[:, 1:], **mode)
    assert np.isfinite(result.conf_int()).all()


@debiased
@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize("terms", [3, 15])
def test_a_sum_of_other_columns_never_gets_a_narrow_interval(terms, noise, mode):
    result = with_added(X[:, 2 : 2 + terms].sum(axis=1) + noise * NOISE, **mode)
    wide = result.std_error[..., 1] > 30 * result.std_error[..., 0]
    assert (wide | has_reason(result, "not identified")[..., 1]).all()


@debiased
def test_a_copy_is_found_among_more_columns_than_rows(mode):
    many = np.random.default_rng(3).normal(size=(N, 500))
    assert_not_identified(with_added(np.column_stack([X[:, 1], many]), **mode))


@debiased
@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_a_full_set_of_dummies_is_found_among_more_columns_than_rows(convert, mode):
    many = np.random.default_rng(3).normal(size=(N, 500))
    full, partial = (
        infer(convert(np.column_stack([X, levels, many])), targets=[0, P], **mode)
        for levels in (dummies(10), dummies(10)[:, 1:])
    )
    assert_not_identified(full)
    assert not has_reason(partial, "not identified").any()
