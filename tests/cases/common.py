"""The base data of the cases, and `infer` held to its promise about warnings."""

import warnings

import numpy as np
import pytest

import vcqr

N, P = 400, 20
AT = np.array([0.3, 0.7])
MODES = {
    "union": {},
    "separate": {"refit": "separate"},
    "unrefitted": {"refit": None},
    "naive": {"method": "naive"},
}
every_mode = pytest.mark.parametrize("mode", MODES.values(), ids=MODES)


def each(name, cases):
    """Parametrize over the values of a dict, with its keys as the ids."""
    return pytest.mark.parametrize(name, cases.values(), ids=cases)


def signal(X, U):
    return 2 * U * X[:, 0] + np.sin(2 * np.pi * U) * X[:, 1]


def draw(seed=0, n=N, p=P):
    """Read-only X, y and U."""
    rng = np.random.default_rng(seed)
    U, X = rng.uniform(size=n), rng.normal(size=(n, p))
    y = signal(X, U) + rng.normal(size=n)
    for array in (X, y, U):
        array.flags.writeable = False
    return X, y, U


X, y, U = draw()


def columns(**more):
    """The base data by name, for a frame."""
    return {**{f"x{j}": X[:, j] for j in range(P)}, "y": y, "u": U, **more}


def infer_and_warning(X=X, y=y, index=U, **options):
    """The result and the text of its warning: one if anything is flagged, and otherwise none."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = vcqr.infer(X, y, index, **{"at": AT, **options})
    diagnostics = result.diagnostics
    category = vcqr.InferenceWarning if diagnostics.converged.all() else vcqr.ConvergenceWarning
    expected = [(category, __file__)] if diagnostics.flagged.any() else []
    assert [(w.category, w.filename) for w in caught] == expected, [w.message for w in caught]
    answered = np.isfinite(result.estimate + result.std_error) & (result.std_error > 0)
    assert (answered | diagnostics.flagged).all()
    return result, str(caught[0].message) if caught else ""


def infer(*data, **options):
    return infer_and_warning(*data, **options)[0]


def has_reason(result, kind):
    return np.char.find(result.diagnostics.reason.astype(str), f"{kind}: ") >= 0


def supports(result, rename=int):
    return [sorted(map(rename, support)) for support in result.diagnostics.support.flat]


def assert_close(result, expected, level=1, slope=None, cells=..., tolerance=1e-5):
    """`result[cells]` is `expected` in other units, within `tolerance` standard errors."""
    slope = level if slope is None else slope
    for value, error, unit in [
        ("estimate", "std_error", level),
        ("slope", "slope_std_error", slope),
    ]:
        spread = getattr(expected, error)
        assert np.isfinite(spread).all()
        shift = getattr(result, value)[cells] / unit - getattr(expected, value)
        np.testing.assert_allclose(shift / spread, 0, atol=tolerance)
        np.testing.assert_allclose(
            getattr(result, error)[cells] / abs(unit), spread, rtol=tolerance
        )
    np.testing.assert_allclose(result.df[cells], expected.df, rtol=tolerance)


def assert_same(result, expected, level=1, slope=None, tolerance=1e-5):
    assert_close(result, expected, level, slope, tolerance=tolerance)
    assert supports(result) == supports(expected)
    np.testing.assert_array_equal(result.diagnostics.n_rows, expected.diagnostics.n_rows)
    np.testing.assert_array_equal(result.diagnostics.flagged, expected.diagnostics.flagged)
