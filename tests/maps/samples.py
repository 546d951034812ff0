"""Data whose first covariate has an effect that varies over two index columns."""

from typing import NamedTuple

import numpy as np
import pandas as pd


def surface(places):
    places = np.asarray(places, dtype=float)
    return 1 + 2 * places[..., 0] - places[..., 1]


class Sample(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    places: np.ndarray

    def frame(self, **index):
        columns = {f"x{j}": column for j, column in enumerate(self.X.T)}
        return pd.DataFrame(
            columns | (index or dict(zip("uv", self.places.T, strict=True)))
        ).assign(y=self.y)


def draw(n=1500, p=6, seed=0, places=None, noise=0.5):
    rng = np.random.default_rng(seed)
    places = rng.uniform(size=(n, 2)) if places is None else places
    X = rng.standard_normal((len(places), p))
    X[:, 0] += X[:, 1]
    y = surface(places) * X[:, 0] + (1 + places[:, 1]) * X[:, 1] + places[:, 0] ** 2
    return Sample(X, y + noise * rng.standard_normal(len(y)), places)
