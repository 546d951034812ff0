"""Held-out check loss on real data, beside linear quantile regression and gradient boosting.

    python benchmarks/prediction.py DIR              # the comparison
    python benchmarks/prediction.py DIR --defaults   # the estimator's own settings

DIR holds the CSV files named in DATA; docs/estimators.md says where they come from.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import GroupKFold

from vcqr import VaryingQuantileRegressor, VaryingQuantileRegressorCV
from vcqr.datasets import make_confounded
from vcqr.solvers import quantile_regression

QUANTILES = (0.1, 0.5, 0.9)
MAX_ROWS = 5000
FOLDS = 5


@dataclass(frozen=True)
class Source:
    """Column names, separated by spaces. Without `covariates`, every other column is one."""

    response: str
    index: str
    covariates: str = ""
    factors: str = ""
    subject: str | None = None


DATA = {
    "plasma": Source(
        "betaplasma",
        "betadiet",
        "age sex smokstat quetelet vituse calories fat fiber alcohol cholesterol",
        factors="smokstat vituse",
    ),
    "cps2012": Source(
        "lnw",
        "exp1",
        "female widowed divorced separated nevermarried hsd08 hsd911 hsg cg ad mw so we",
    ),
    "pension": Source("net_tfa", "age", "inc fsize educ db marr male twoearn e401 pira hown"),
    "cd4": Source("cd4", "visit", "smoke age precd4", subject="id"),
    "eyedata": Source("trim32", "probe_1377"),
    "growth": Source("Outcome", "gdpsh465"),
}


@dataclass(frozen=True)
class Sample:
    """The index is column 0 of X. Rows of one subject stay in one fold."""

    name: str
    X: np.ndarray
    y: np.ndarray
    subjects: np.ndarray | None = None


# (training rows, new X, quantile) -> predictions
Method = Callable[[Sample, np.ndarray, float], np.ndarray]


def read(folder: Path) -> Iterator[Sample]:
    for name, source in DATA.items():
        frame = pd.read_csv(folder / f"{name}.csv").sample(frac=1, random_state=0)[:MAX_ROWS]
        others = source.covariates.split() or frame.columns.drop([source.response, source.index])
        X = pd.get_dummies(
            frame[[source.index, *others]], columns=source.factors.split(), drop_first=True
        )
        subjects = None if source.subject is None else frame[source.subject].to_numpy()
        yield Sample(name, X.to_numpy(float), frame[source.response].to_numpy(float), subjects)


def simulate() -> Iterator[Sample]:
    rng = np.random.default_rng(7)
    u, X = rng.uniform(size=1000), rng.normal(size=(1000, 20))
    y = 2 * u * X[:, 0] + np.sin(2 * np.pi * u) * X[:, 1] + rng.normal(size=1000)
    yield Sample("sine", np.column_stack([u, X]), y)
    y = (1 + u) * (X @ (1 / np.arange(1, 21))) + rng.standard_t(3, 1000)
    yield Sample("many small", np.column_stack([u, X]), y)
    data = make_confounded(n=1000, p=200, random_state=7)
    yield Sample("confounded", np.column_stack([data.index, data.X]), data.y)


def constant(train: Sample, X: np.ndarray, tau: float) -> np.ndarray:
    return DummyRegressor(strategy="quantile", quantile=tau).fit(train.X, train.y).predict(X)


def linear(train: Sample, X: np.ndarray, tau: float) -> np.ndarray:
    coef = quantile_regression(np.insert(train.X, 0, 1, axis=1), train.y, tau).coef
    return coef[0] + X @ coef[1:]


def boosting(train: Sample, X: np.ndarray, tau: float) -> np.ndarray:
    model = HistGradientBoostingRegressor(
        loss="quantile", quantile=tau, max_depth=3, max_iter=500, early_stopping=True,
        validation_fraction=0.2, random_state=0,
    )  # fmt: skip
    return model.fit(train.X, train.y).predict(X)


def varying(
    train: Sample, X: np.ndarray, tau: float, widen: float = 1, **settings: Any
) -> np.ndarray:
    model = VaryingQuantileRegressor(tau, **settings).fit(train.X, train.y)
    if widen != 1:
        model.set_params(bandwidth=widen * model.bandwidth_).fit(train.X, train.y)
    return model.predict(X)


def varying_cv(train: Sample, X: np.ndarray, tau: float) -> np.ndarray:
    return VaryingQuantileRegressorCV(tau).fit(train.X, train.y, groups=train.subjects).predict(X)


PEERS: dict[str, Method] = {
    "constant": constant,
    "linear": linear,
    "boosting": boosting,
    "vcqr": varying,
    "vcqr CV": varying_cv,
}
SETTINGS: dict[str, Method] = {
    "defaults": varying,
    "penalty 0.5": partial(varying, penalty=0.5),
    "no refit": partial(varying, refit=False),
    "no refit, penalty 0.35": partial(varying, refit=False, penalty=0.35),
    "bandwidth / 2": partial(varying, widen=0.5),
    "bandwidth x 2": partial(varying, widen=2),
}


def held_out_loss(sample: Sample, method: Method, tau: float) -> float:
    X, y, subjects = sample.X, sample.y, sample.subjects
    predictions = np.empty(len(y))
    splitter = GroupKFold(FOLDS, shuffle=True, random_state=0)
    for train, test in splitter.split(X, groups=range(len(y)) if subjects is None else subjects):
        part = Sample("", X[train], y[train], None if subjects is None else subjects[train])
        predictions[test] = method(part, X[test], tau)
    return float(mean_pinball_loss(y, predictions, alpha=tau))


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def compare_peers(samples: list[Sample]) -> None:
    print_row("Data (rows x columns)", "Quantile", *PEERS)
    print_row(*["---"] * (2 + len(PEERS)))
    for sample in samples:
        for tau in QUANTILES:
            losses = [held_out_loss(sample, method, tau) for method in PEERS.values()]
            cells = [f"**{loss:.4g}**" if loss == min(losses) else f"{loss:.4g}" for loss in losses]
            print_row("{} ({:,} x {})".format(sample.name, *sample.X.shape), tau, *cells)


def compare_settings(samples: list[Sample]) -> None:
    """Each setting's loss over that of the defaults, averaged over the quantiles."""
    print_row("Data", *list(SETTINGS)[1:])
    print_row(*["---"] * len(SETTINGS))
    for sample in samples:
        losses = np.array(
            [[held_out_loss(sample, way, tau) for tau in QUANTILES] for way in SETTINGS.values()]
        )
        print_row(sample.name, *(f"{x:+.1%}" for x in (losses[1:] / losses[0]).mean(axis=1) - 1))


def main() -> None:
    parser = argparse.ArgumentParser(description="Compare held-out check loss.")
    parser.add_argument("folder", type=Path, help="the folder of CSV files")
    parser.add_argument("--defaults", action="store_true", help="vary the estimator's settings")
    arguments = parser.parse_args()
    if missing := [name for name in DATA if not (arguments.folder / f"{name}.csv").is_file()]:
        parser.error(f"{arguments.folder} has no {missing[0]}.csv")
    samples = list(read(arguments.folder))
    if arguments.defaults:
        compare_settings([*samples, *simulate()])
    else:
        compare_peers(samples)


if __name__ == "__main__":
    main()
