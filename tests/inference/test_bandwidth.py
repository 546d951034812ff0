"""Automatic windows on awkward indices and targets, and the flags for what they cannot mend."""

import numpy as np
import pytest
from cases.common import has_reason, infer, infer_and_warning

from vcqr import _flags

N = 2000
RNG = np.random.default_rng(620)
X, U, NOISE = RNG.normal(size=(N, 6)), RNG.uniform(size=N), RNG.normal(size=N)


def width(*data, bandwidth="rule_of_thumb", **options):
    return infer(*data, bandwidth=bandwidth, **options).diagnostics.bandwidth.ravel()


@pytest.mark.parametrize("strays", [1, 20, 300])
def test_stray_values_of_the_index_hardly_move_the_window(strays):
    coded = np.where(np.arange(N) < strays, 9999, U)
    assert 0.9 < width(X, NOISE, coded, at=0.5) / width(X, NOISE, U, at=0.5) < 1.5
    waves = np.sin(4 * np.pi * U) * X[:, 0] + NOISE
    with_them, without = (width(X, waves, one, at=0.5, bandwidth="auto") for one in (coded, U))
    assert 0.7 < with_them / without < 1.5


def test_windows_on_a_skewed_index_hold_about_the_usual_share():
    income, at = np.exp(1.5 * RNG.normal(size=N)), np.array([0.4, 1, 3])
    data = X, np.log(income) * X[:, 0] + NOISE, income
    by_rule, automatic = infer(*data, at=at, bandwidth="rule_of_thumb"), infer(*data, at=at)
    assert (by_rule.diagnostics.n_rows < 0.26 * N).all()
    for result in (by_rule, automatic):
        assert (np.abs(result.estimate - np.log(at)[:, None]) < 3 * result.std_error).all()


def test_an_index_that_is_mostly_one_integer_gets_answers():
    children = RNG.poisson(0.6, N)
    result = infer(X, children * X[:, 0] + NOISE, children, at=[0, 1, 2])
    assert (np.abs(result.estimate - [[0], [1], [2]]) < 3 * result.std_error).all()
    assert not result.diagnostics.flagged.any()


def test_a_rare_treatment_widens_its_own_window_and_no_other():
    treated = np.column_stack([RNG.uniform(size=N) < 0.05, X])
    rare, common = width(treated, NOISE, U, targets=[0, 1], at=0.5, quantiles=0.8)
    assert common == width(X, NOISE, U, at=0.5, quantiles=0.8)
    assert 1.5 * common < rare <= 3 * common * (1 + 1e-9)
    assert (width(treated, NOISE, U, at=0.5, quantiles=0.8, bandwidth=0.1) == 0.1).all()


def test_a_window_widens_for_its_controls():
    many = np.column_stack([X, RNG.normal(size=(N, 70))])
    result = infer(many, NOISE, U, at=0.5, keep="all")
    assert result.diagnostics.effective_rows > 4 * 2 * many.shape[1]
    assert not result.diagnostics.flagged.any()


def test_a_window_too_wide_for_the_curve_is_flagged_and_the_remedy_works():
    y = 2 * np.sin(np.pi * U) * X[:, 0] + NOISE
    result, warning = infer_and_warning(X, y, U, at=0.5, bandwidth=0.5)
    assert 2 - result.estimate > 3 * result.std_error
    assert has_reason(result, "curved effect").all()
    assert "bias_correction=True" in warning
    corrected = infer(X, y, U, at=0.5, bandwidth=0.5, bias_correction=True)
    assert abs(corrected.estimate - 2) < 3 * corrected.std_error


@pytest.mark.parametrize(("step", "harmful"), [(0.25, False), (2, True)])
def test_rounding_is_a_point_mass_only_when_it_is_coarse(step, harmful):
    y = step * np.round((0.5 * X[:, 0] + 0.3 * X[:, 1] + NOISE) / step)
    assert (has_reason(infer(X, y, U), "point mass") == harmful).all()


def test_rounding_that_holds_the_fit_is_a_point_mass():
    treated = (X[:, :1] > 0).astype(float)
    y = 0.3 * np.round((0.1 * treated[:, 0] + NOISE) / 0.3)
    assert has_reason(infer(treated, y, None, at=None), "point mass").all()


def test_every_flag_names_a_remedy():
    catalogue = [flag for flag in vars(_flags).values() if isinstance(flag, _flags.Flag)]
    assert len(catalogue) > 20
    assert all(flag.remedy for flag in catalogue)
