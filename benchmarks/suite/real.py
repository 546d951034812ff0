"""Paths on correlated, sparse and real covariates. The files are read from the folder VCQR_DATA."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from .problems import Floats, Problem, Series, path_of, sparse_regression

_STEPS, _LAST = 60, 0.04


def read_frame(name: str, **options: Any) -> Any:
    """A data frame. Without the file it raises NotImplementedError, on which asv skips."""
    file = next(Path(os.environ.get("VCQR_DATA", os.devnull)).glob(f"{name}.csv*"), None)
    if file is None:
        raise NotImplementedError(f"VCQR_DATA has no {name}.csv")
    import pandas as pd

    return pd.read_csv(file, **options)


def _regression(X: Floats, y: Floats, size: int) -> Problem:
    """Standardise the columns that vary, and keep as many as fill whole groups."""
    X = X[:, X.std(axis=0) > 0]
    return replace(sparse_regression(X[:, : X.shape[1] // size * size], size), y=y)


def factors(loadings: Floats) -> Problem:
    """1,500 x 1,200 in threes. Two columns that load 1 on one factor are correlated at 0.26."""
    rng = np.random.default_rng(0)
    common = rng.standard_normal((1500, len(loadings))) @ loadings
    return sparse_regression(rng.standard_normal((1500, 1200)) + 0.6 * common, 3)


def mice(size: int, rows: int | None = None, columns: int = 5000) -> Problem:
    """Every second marker, with a simulated response."""
    markers = range(0, 2 * (columns // size * size), 2)
    table = read_frame("mice_genotypes", usecols=markers, nrows=rows)
    return sparse_regression(table.to_numpy(float), size)


def ames(size: int) -> Problem:
    """The log price, on the numbers and on dummies for the categories."""
    table = read_frame("ames", keep_default_na=False)  # "None" is a level.
    import pandas as pd

    X = pd.get_dummies(table.drop(columns="Sale_Price"), drop_first=True).to_numpy(float)
    return _regression(X, np.log(table["Sale_Price"].to_numpy(float)), size)


def wages(size: int) -> Problem:
    """The log wage in cps2012, on 16 covariates and their distinct products."""
    table = read_frame("cps2012")
    raw = table.loc[:, "female":"exp3"].to_numpy(float)
    first, second = np.triu_indices(raw.shape[1], 1)
    return _regression(np.hstack([raw, raw[:, first] * raw[:, second]]), table["lnw"].values, size)


def macro(size: int) -> Problem:
    """Growth of industrial production, on six lags of the changes in FRED-MD's complete series."""
    levels = read_frame("fred_md").drop(columns="date").iloc[12:-3].dropna(axis=1)
    changes = levels.apply(lambda x: np.log(x) if x.min() > 0 else x).diff().iloc[1:]
    lags = np.stack([changes.to_numpy()[6 - lag : -lag] for lag in range(1, 7)], axis=2)
    return _regression(lags.reshape(len(lags), -1), 100 * changes["INDPRO"].values[6:], size)


def _path(make: Callable[..., Problem], *arguments: Any) -> Series:
    return path_of(make(*arguments), _STEPS, _LAST)


def sparse_path(size: int) -> Series:
    """Eight penalties on 30,000 x 600 dummies, of which 1% are ones."""
    rng = np.random.default_rng(0)
    X = sparse.hstack([sparse.csc_array(rng.random((30_000, 20)) < 0.01) for _ in range(30)])
    y = X @ (np.arange(600) < 20) + rng.standard_t(3, 30_000)
    Z = sparse.hstack([np.ones((30_000, 1)), X], format="csc", dtype=float)
    return path_of(Problem(Z, y, size, 0, 0.5), 8, _LAST)


def nearly_interpolating() -> Problem:
    return replace(mice(3, 400, 1000), penalty=5e-4)


def far_entries() -> Series:
    """Ames in threes, with five entries of 1e9, on the penalties of the data without them."""
    path, rng = path_of(ames(3), 20, _LAST), np.random.default_rng(0)
    Z = path.steps[0].Z
    Z[rng.integers(len(Z), size=5), rng.integers(1, Z.shape[1], size=5)] = 1e9
    return path


def unlike_scales() -> Series:
    """Ames in threes, with columns on scales from 1e-4 to 1e4, on the penalties for unit scales."""
    path = path_of(ames(3), 20, _LAST)
    Z = path.steps[0].Z
    Z[:, 1:] *= 10 ** np.random.default_rng(0).uniform(-4, 4, Z.shape[1] - 1)
    return path


_LOADINGS = {
    "one common factor": np.ones((1, 1200)),
    "six factors, positive loadings": np.random.default_rng(2).uniform(size=(6, 1200)),
    "six factors, loadings of either sign": np.random.default_rng(2).standard_normal((6, 1200)),
}
FACTOR_PATHS: dict[str, Callable[[], Series]] = {
    f"Threes, {name}": partial(_path, factors, loadings) for name, loadings in _LOADINGS.items()
}
_SETS = {"mice": mice, "Ames": ames, "cps2012 with products": wages, "FRED-MD with lags": macro}
GROUP_PATHS: dict[str, Callable[[], Series]] = {
    f"{kind}, {name}": partial(_path, make, size)
    for name, make in _SETS.items()
    for kind, size in [("Pairs", 2), ("Threes", 3)]
}
LASSO_PATHS: dict[str, Callable[[], Series]] = {
    f"Lasso, {name}": partial(_path, make, 1) for name, make in _SETS.items()
}
SPARSE_PATHS: dict[str, Callable[[], Series]] = {
    "Lasso, sparse 30,000 x 600": partial(sparse_path, 1),
    "Threes, sparse 30,000 x 600": partial(sparse_path, 3),
}
AWKWARD: dict[str, Callable[[], Problem | Series]] = {
    "Threes, mice 400 x 999, one penalty of 5e-4": nearly_interpolating,
    "Threes, Ames with five entries of 1e9": far_entries,
    "Threes, Ames with scales of 1e-4 to 1e4": unlike_scales,
}
