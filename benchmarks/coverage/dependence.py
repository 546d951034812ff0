"""Series whose index is not time, and panels that depend in two ways."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from dependent import autoregressive
from designs import Design, Sample
from numpy.random import Generator
from ordinary import NO_ORACLE
from runner import Study, header, row
from scipy.signal import lfilter

import vcqr

# A sample, and the arguments that its flag asks for.
Case = tuple[Sample, dict[str, object]]


def _sample(
    X: np.ndarray, y: np.ndarray, index: object, truth: float = 1, **options: object
) -> Sample:
    return Sample(X, y, index, NO_ORACLE, lambda u: np.full_like(u, truth), options)


def slow_state(rng: Generator) -> Case:
    values, state = autoregressive(rng, 0.8, (3000, 21)), autoregressive(rng, 0.97, (3000,))
    y = (1 + state / 2) * values[:, 0] + values[:, 20]
    sample = Sample(values[:, :20], y, state, NO_ORACLE, lambda u: 1 + u / 2)
    return sample, {"time": np.arange(3000)}


def hours(rng: Generator) -> Case:
    values, time = autoregressive(rng, 0.98, (4800, 11)), np.arange(4800)
    return _sample(values[:, :10], values[:, 0] + values[:, 10], time % 24), {"time": time}


def firms_and_years(rng: Generator) -> Case:
    firm, year = np.divmod(np.arange(3600), 40)
    shocks = rng.standard_normal((2, 90))[:, firm] + rng.standard_normal((2, 40))[:, year]
    X = rng.standard_normal((3600, 20))
    X[:, 0] += shocks[0]
    y = X[:, 0] + 0.7 * shocks[1] + rng.standard_normal(3600)
    return _sample(X, y, None, clusters=firm), {"clusters": [firm, year]}


def years_first(rng: Generator) -> Case:
    firm, year = np.divmod(np.arange(1500), 30)
    x, noise = lfilter([1], [1, -0.9], rng.standard_normal((2, 50, 30))).reshape(2, -1)
    return _sample(x[:, None], x + noise, None, fixed_effects=[year, firm]), {"clusters": firm}


def stacked(rng: Generator) -> Case:
    firm, date = np.divmod(np.arange(2000), 100)
    x, noise = rng.standard_normal((2, 100))[:, date] + rng.standard_normal((2, 2000))
    return _sample(x[:, None], x + noise, None, fixed_effects=firm, covariance="hac"), {
        "time": date
    }


def persistent_shocks(rng: Generator) -> Case:
    """Each firm has persistent errors of its own, and all share a business cycle."""
    firm, date = np.divmod(np.arange(7200), 120)
    own = autoregressive(rng, 0.95, (120, 60, 2))[date, firm]
    x, noise = (own + 0.7 * autoregressive(rng, 0.5, (120, 2))[date]).T
    return _sample(x[:, None], x + noise, None, clusters=firm), {"time": date}


def lagged(rng: Generator) -> Case:
    shocks = rng.standard_normal((400, 1)) + rng.standard_normal((400, 26))
    history, unit = lfilter([1], [1, -0.5], shocks), np.repeat(np.arange(400), 6)
    X = np.c_[history[:, 19:-1].ravel(), rng.standard_normal((2400, 9))]
    return _sample(X, history[:, 20:].ravel(), rng.random(400)[unit], 0.5, fixed_effects=unit), {}


def _drawn(draw: Callable[[Generator], Case], remedy: bool, rng: Generator) -> Sample:
    sample, more = draw(rng)
    return replace(sample, options={**sample.options, **more}) if remedy else sample


_CASES = {
    "a slow state as the index": (slow_state, 0.0),
    "the hour of the day": (hours, 12.0),
    "shocks to firms and to years": (firms_and_years, None),
    "years as the first fixed effects": (years_first, None),
    "a stacked panel": (stacked, None),
    "persistent shocks to firms and to dates": (persistent_shocks, None),
}
DEPENDENCE = {
    name + ", with the remedy" * remedy: Design(partial(_drawn, draw, remedy), at)
    for name, (draw, at) in _CASES.items()
    for remedy in (False, True)
} | {"a lagged response": Design(partial(_drawn, lagged, False), 0.5)}


def _independent_trial(rng: Generator) -> list[float]:
    X, index = rng.standard_normal((2000, 10)), rng.random(2000)
    y = (1 + index + X[:, 1] / 3) * X[:, 0] + X[:, 1] + rng.standard_t(5, 2000)
    firm, year = np.divmod(np.arange(2000), 40)

    def fires(rows: object, **options: object) -> bool:
        result = vcqr.infer(X[rows], y[rows], index[rows], **options)
        return any("dependent rows" in reason for reason in result.diagnostics.reason.flat)

    def error(**options: object) -> float:
        return vcqr.infer(X, y, index, at=0.5, **options).std_error.item()

    choices = [
        {"time": np.arange(2000)},
        {"clusters": [firm, year]},
        {"clusters": firm, "time": year},
    ]
    at = {"at": [0.1, 0.5, 0.9]}
    alarms = [fires(..., quantiles=[0.25, 0.9]), fires(..., fixed_effects=[firm, year], **at)]
    alarms += [fires(y.argsort(), **at), fires(X[:, 1].argsort(), **at)]
    return [*alarms, *(np.array([error(**one) for one in choices]) / error())]


def independent(study: Study) -> None:
    """What the check and the wider covariances cost where the rows are independent."""
    alarms = ["Default grid", "Fixed effects", "Sorted by y", "By a covariate"]
    header("Independent rows", [*alarms, "SE: time", "Two-way", "Clusters and time"])
    row(*study.repeat("independent rows", _independent_trial).mean(axis=0))
