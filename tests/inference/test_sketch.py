"""Many penalised fits in one window are screened through a rounded copy. No answer may notice."""

import numpy as np
import pytest

from vcqr import Tuning
from vcqr._estimator.path import PenaltyPath
from vcqr._input.data import prepare
from vcqr._local.window import open_window
from vcqr._method.options import Options
from vcqr._method.setup import set_up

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


@pytest.mark.parametrize("n", [500, 2500])
@pytest.mark.parametrize(
    "kind",
    ["plain", "units", "spikes", "rare dummies", "drift", "common factor", "float32 by column"],
)
def test_same_answers_without_it(kind, n):
    sample = set_up(prepare(*draw(kind, n)), [0], [], 0.3, Options(tuning=Tuning())).sample
    windows = [open_window(sample, 0.5, 0.3, n_selections=count) for count in (6, 0)]
    assert [window.source.sketch for window in windows] == [True, False]
    paths = [PenaltyPath(0.3, Tuning(), refit=True) for _ in windows]
    for factor in (1.3, 0.9, 0.6):
        sketched, plain = map(PenaltyPath.step, paths, windows, [factor] * 2)
        assert sketched.converged
        assert sketched.columns.tolist() == plain.columns.tolist()
        np.testing.assert_allclose(sketched.lines, plain.lines, rtol=1e-5)
    assert len(plain.columns) > 3
