"""A window that serves many estimates is screened through a rounded copy. No answer may notice."""

import numpy as np
import pytest
from cases.common import assert_close, supports

import vcqr
from vcqr._local import source

pytestmark = pytest.mark.usefixtures("loops")


def draw(kind, n):
    rng = np.random.default_rng(0)
    X, u = rng.normal(size=(n, 301)), rng.uniform(size=n)
    X[:, 0] += X[:, 5:9].sum(axis=1) / 2
    y = X[:, 0] + X[:, 5:40] @ (1 / np.arange(1, 36)) + rng.normal(size=n)
    match kind:
        case "units":
            X = (X + 100) * 10.0 ** rng.uniform(-9, 9, 301)
        case "spikes":
            X[rng.integers(n, size=250), np.arange(51, 301)] = 1e4
        case "rare dummies":
            X[:, 50:] = X[:, 50:] > 2.5
        case "drift":
            X[:, 30:60] += 300 * u[:, None]
        case "common factor":
            X += rng.normal(size=(n, 1))
        case "float32 by column":
            X = np.asfortranarray(X, dtype=np.float32)
    return X, y, u


@pytest.mark.filterwarnings("ignore::vcqr.InferenceWarning")
@pytest.mark.parametrize("n", [500, 2500])
@pytest.mark.parametrize(
    "kind",
    ["plain", "units", "spikes", "rare dummies", "drift", "common factor", "float32 by column"],
)
def test_same_answers_without_it(kind, n, monkeypatch):
    options = {"at": 0.5, "bandwidth": 0.3, "targets": [0, 1, 5], "quantiles": [0.3, 0.5, 0.8]}
    data = draw(kind, n)
    assert source.window_source(data[0], np.arange(n // 2), 6).sketch
    sketched = vcqr.infer(*data, **options)
    monkeypatch.setattr(source, "_SKETCH_COLUMNS", np.inf)
    plain = vcqr.infer(*data, **options)
    assert supports(sketched) == supports(plain)
    assert_close(sketched, plain)
    np.testing.assert_allclose(
        sketched.diagnostics.debias_penalty, plain.diagnostics.debias_penalty
    )
    np.testing.assert_allclose(
        sketched.diagnostics.pilot_gap, plain.diagnostics.pilot_gap, atol=1e-8
    )
