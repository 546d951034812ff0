"""Confounding that selected lines miss: curves, products, seasons and many small effects."""

from collections.abc import Callable
from functools import partial

import numpy as np
import sources
from designs import Floats, Sample, null
from numpy.random import Generator
from ordinary import NO_ORACLE, confounded_by, design, equal_confounders
from runner import Study, header, quiet, row
from scipy.special import expit

import vcqr


def _half(index: Floats) -> Floats:
    return np.full_like(index, 0.5)


def income(rng: Generator, strength: Callable[[Floats], Floats] = np.ones_like) -> Sample:
    """Income is passed as it is. Its logarithm drives a treatment and the response."""
    X, index, logarithm = (
        rng.standard_normal((3000, 30)),
        rng.random(3000),
        rng.normal(0, 0.8, 3000),
    )
    signal = 1.5 * logarithm * strength(index)
    X[:, 0], X[:, 1] = rng.random(3000) < expit(signal), np.exp(logarithm)
    return Sample(X, X[:, 0] / 2 + signal + rng.standard_normal(3000), index, NO_ORACLE, _half)


def seasons(rng: Generator, strength: Callable[[Floats], Floats] = np.ones_like) -> Sample:
    """Ten years of days. The target has no effect, and shares the seasons with the response."""
    X, index = rng.standard_normal((3650, 20)), np.arange(3650) / 3650
    season = np.sin(20 * np.pi * index) * strength(index)
    X[:, 0] += season
    return Sample(X, season + rng.standard_normal(3650), index, NO_ORACLE, null)


def through(
    rng: Generator,
    shape: tuple[int, int],
    signal: Callable[[Floats], Floats],
    strength: Callable[[Floats], Floats] = np.ones_like,
) -> Sample:
    controls, index = rng.standard_normal(shape), rng.random(shape[0])
    return confounded_by(rng, controls, signal(controls) * strength(index), index)


def decaying(rng: Generator) -> Sample:
    """Sixty confounders of falling size and either sign, among correlated columns."""
    controls = rng.standard_normal((1500, 250)) + 0.5 * rng.standard_normal((1500, 1))
    sizes = 0.4 / np.sqrt(np.arange(1, 61)) * (-1) ** np.arange(60)
    return confounded_by(rng, controls, (controls[:, :60] * sizes).sum(axis=1))


def _u_shape(X: Floats) -> Floats:
    return (X[:, 0] ** 2 - 1) / 2


def _interaction(X: Floats) -> Floats:
    return 0.6 * X[:, 0] * X[:, 1] + (X[:, 0] + X[:, 1]) / 2


def _dense(X: Floats) -> Floats:
    return 0.05 * X[:, :100].sum(axis=1)


def _power_law(X: Floats) -> Floats:
    return (X * 0.45 / np.arange(1, X.shape[1] + 1) ** 0.7).sum(axis=1)


def _growing(index: Floats) -> Floats:
    return 2 * index


def _reversing(index: Floats) -> Floats:
    return 1.4 * np.cos(np.pi * index)


_KINDS = {
    "income through its logarithm": income,
    "U shape among 200": partial(through, shape=(3000, 199), signal=_u_shape),
    "interaction among 100": partial(through, shape=(3000, 99), signal=_interaction),
    "seasons": seasons,
    "100 of 0.05 among 300": partial(through, shape=(2000, 299), signal=_dense),
    "400 by a power law": partial(through, shape=(2000, 399), signal=_power_law),
}
CONSTANT = {name: design(draw) for name, draw in _KINDS.items()} | {
    "60 decaying confounders": design(decaying),
    "p > n: 300 of 0.04 among 1,500": design(
        equal_confounders, count=300, size=0.04, p=1500, n=1000
    ),
    "p > n: 100 of 0.05 among 1,200": design(
        equal_confounders, count=100, size=0.05, p=1200, n=1000
    ),
    "p > n: 100 of 0.05 among 1,000, n 500": design(
        equal_confounders, count=100, size=0.05, p=1000, n=500
    ),
}
VARYING = {
    f"{name}, {label}": design(draw, at, strength=strength)
    for label, strength, at in (("growing", _growing, 0.8), ("reversing", _reversing, 0.2))
    for name, draw in _KINDS.items()
}

_FUNCTIONS = {
    "product of two controls": lambda X, index: X[:, 1] * X[:, 2],
    "square of a control": lambda X, index: X[:, 1] ** 2,
    "cube of a control": lambda X, index: X[:, 1] ** 3,
    "step in time": lambda X, index: index > 0.5,
}


def _function_trial(name: str, rng: Generator) -> list[float]:
    X, index = (
        rng.standard_normal((2000, 30)) + 0.7 * rng.standard_normal((2000, 1)),
        rng.random(2000),
    )
    X[:, 0] = _FUNCTIONS[name](X, index)
    y = X[:, 0] / 2 + X[:, 1] + rng.standard_normal(2000)
    auto, written = (vcqr.infer(X, y, index, at=0.5, adjust=one) for one in ("auto", "linear"))
    low, high = auto.conf_int().ravel()
    return [low <= 0.5 <= high, auto.std_error.item(), written.std_error.item()]


def functions(study: Study) -> None:
    header("Targets that are functions of the controls", ["Target", "Coverage", "SE", "As written"])
    for name in study.chosen(_FUNCTIONS):
        covered, *errors = study.repeat(name, partial(_function_trial, name)).T
        row(name, covered.mean(), *np.median(errors, axis=1))


@quiet()
def chicago(study: Study) -> None:
    """Daily deaths on the ozone of each other year, which shares only the seasons with them."""
    if not sources.path_of("chicago"):
        return
    table = sources.frame("chicago")[["death", "o3", "dow"]].assign(day=lambda t: range(len(t)))
    header(
        "Ozone from another year", ["adjust", "Dates", "Flagged", "Reject unflagged", "Real ozone"]
    )
    for adjust in ("auto", "linear"):
        results = [
            vcqr.infer(
                table.assign(o3=np.roll(table["o3"], round(365.25 * years))),
                "death",
                "day",
                targets="o3",
                covariance="hac",
                adjust=adjust,
            )
            for years in range(14)
        ]
        flagged = np.array([result.diagnostics.flagged for result in results[1:]])
        rejected = np.array([result.p_value < 0.05 for result in results[1:]])
        effect = results[0].average().estimate.item()
        row(
            adjust,
            flagged.size,
            flagged.mean(),
            (rejected & ~flagged).sum() / max((~flagged).sum(), 1),
            effect,
        )
