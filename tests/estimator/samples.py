"""Data for the estimators' tests. The index is column 0."""

import numpy as np


def signal(X):
    return 2 * X[:, 0] * X[:, 1] + np.sin(2 * np.pi * X[:, 0]) * X[:, 2]


def base(n=400, p=20, seed=0):
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.uniform(size=n), rng.normal(size=(n, p))])
    return X, signal(X) + rng.normal(size=n)


def columns(n=500):
    """A dict for a frame, with a factor and dates, and its response."""
    X, y = base(n, 2)
    region = np.random.default_rng(1).choice(["east", "south", "west"], n)
    day = np.datetime64("2020-01-01", "us") + (1000 * X[:, 0]).astype("timedelta64[D]")
    return {"dose": X[:, 1], "day": day, "region": region, "z": X[:, 2]}, y + 2 * (region == "west")
