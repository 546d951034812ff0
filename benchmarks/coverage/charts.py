"""Reference charts: intervals and bands of `predict`, on a curve like that of children's BMI."""

from functools import partial
from itertools import product

import numpy as np
from designs import Floats
from numpy.random import Generator
from runner import Study, covers, header, row, share
from scipy.special import expit, ndtri

import vcqr

QUANTILES = np.array([0.1, 0.5, 0.9])
AGES = np.array([0.15, 0.5, 1, 2, 4, 6, 9, 12, 15, 18])


def _median(age: Floats) -> Floats:
    """It peaks before the first birthday, dips at about six, and then rises."""
    infancy = 4.6 * (1 - np.exp(-age / 0.22)) - 2.9 * (1 - np.exp(-age / 2.8))
    return 13.4 + infancy + 7.5 * expit((age - 14.5) / 2.8)


def _gap(age: Floats) -> Floats:
    return 0.3 + 0.02 * age


def _spread(age: Floats) -> Floats:
    return 1.2 + 0.06 * age


def _trial(p: int, clustered: bool, rng: Generator) -> Floats:
    """A third of the rows are of infants. One control drifts with age, and two confound."""
    n = 3000
    age, family = 21 * rng.random(n) ** 2, np.arange(n) // 6
    X, noise = rng.standard_normal((n, p)), rng.standard_normal(n)
    if clustered:
        noise = 0.8 * noise + 0.6 * rng.standard_normal(n // 6)[family]
    X[:, 0] = rng.random(n) < expit((X[:, 1] + X[:, 2]) / 2)
    y = _median(age) + _gap(age) * X[:, 0] + X[:, 1:4] @ [0.7, 0.4, 0.5] + _spread(age) * noise
    X[:, 3] += age / 10
    options = {"at": AGES, "quantiles": QUANTILES, "clusters": family if clustered else None}
    curves = vcqr.infer(X, y, age, **options).predict({"x0": [0, 1]})
    truth = _median(AGES) + _spread(AGES) * ndtri(QUANTILES)[:, None]
    truth = truth[..., None] + _gap(AGES)[:, None] * [0, 1]
    band = covers(curves.band(), truth).all(axis=(0, 1)).mean()
    covered = covers(curves.conf_int(), truth).mean(axis=2)
    return np.r_[band, curves.flagged.mean(), np.nanmean(curves.std_error), covered.ravel()]


def table(study: Study) -> None:
    columns = ["Design", *(f"Quantile {tau}" for tau in QUANTILES), "Worst age", "Band"]
    header("Quantile curves", [*columns, "Flagged", "Mean SE"])
    cases = {f"p {p}" + ", clusters" * by: (p, by) for p, by in product((5, 500), (False, True))}
    for name in study.chosen(cases):
        runs = study.repeat(name, partial(_trial, *cases[name]))
        covered = runs[:, 3:].mean(axis=0).reshape(len(QUANTILES), -1)
        by_age = covered.mean(axis=0)
        worst = f"{by_age.min():.3f} at {AGES[by_age.argmin()]:g}"
        row(name, *covered.mean(axis=1), worst, share(runs[:, 0]), *runs[:, 1:3].mean(axis=0))


def _cycle_trial(rng: Generator) -> Floats:
    X, hour, at = rng.standard_normal((2000, 20)), 24 * rng.random(2000), np.array([0, 6, 12])
    y = (1 + np.cos(np.pi * hour / 12)) * X[:, 0] + rng.standard_normal(2000)
    result = vcqr.infer(X, y, hour, at=at, period=24)
    truth = 1 + np.cos(np.pi * at / 12)
    return np.r_[covers(result.conf_int()[0, :, 0], truth), result.std_error.ravel()]


def cycle(study: Study) -> None:
    header("A daily cycle", ["Hour", "Coverage", "Mean SE"])
    runs = study.repeat("a daily cycle", _cycle_trial)
    for k, hour in enumerate((0, 6, 12)):
        row(hour, share(runs[:, k]), f"{runs[:, 3 + k].mean():.4f}")


def _profile_trial(p: int, binary: bool, rng: Generator) -> Floats:
    """How often the intervals and the band cover, with the target set and then a control too."""
    n, at, quantiles = 2000, np.array([0.2, 0.5, 0.8]), np.array([0.25, 0.5, 0.9])
    X, index = rng.standard_normal((n, p)), rng.random(n)
    if binary:
        X[:, 0] = rng.random(n) < expit(X[:, 1])
    y = index + (1 + index) * X[:, 0] + X[:, 1] + X[:, 2] / 2 + rng.standard_normal(n)
    result = vcqr.infer(X, y, index, at=at, quantiles=quantiles)
    truth = ndtri(quantiles)[:, None, None] + at[:, None] + np.outer(1 + at, [0, 1])
    shares = []
    for shift, control in ((0, {}), (1, {"x1": [1, 1]})):
        curves = result.predict({"x0": [0, 1]} | control)
        shares.append(covers(curves.conf_int(), truth + shift).mean())
        shares.append(covers(curves.band(), truth + shift).all(axis=(0, 1)).mean())
    return np.array(shares)


def profiles(study: Study) -> None:
    header("Profiles", ["Design", "The target is set", "Band", "A control too", "Band"])
    cases = {"p 20": (20, False), "p 20, binary target": (20, True), "p 200": (200, False)}
    for name in study.chosen(cases):
        row(name, *study.repeat(name, partial(_profile_trial, *cases[name])).mean(axis=0))
