"""Curves from a line to a step: what the automatic bandwidth covers, and at what width."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from designs import Design, Floats, Sample
from numpy.random import Generator
from runner import Study, covers, header, row, share
from scipy.special import expit

import vcqr


class Curve(NamedTuple):
    """The effect, the point that is hardest to cover, and the intercept, along a uniform index."""

    effect: Callable[[Floats], Floats]
    point: float
    noise: float = 1.0
    intercept: Callable[[Floats], Floats] = np.zeros_like
    rows: int = 2000
    binary: bool = False


def _waves(count: int) -> Callable[[Floats], Floats]:
    return lambda u: np.sin(2 * np.pi * count * u)


def _height(u: Floats) -> Floats:
    return 163 - 113 * np.exp(-80 * u / 6)


CURVES = {
    "flat": Curve(np.ones_like, 0.5),
    "flat, beside an intercept of two waves": Curve(np.ones_like, 0.125, intercept=_waves(2)),
    "straight": Curve(lambda u: u, 0.5),
    "one wave": Curve(_waves(1), 0.25),
    "two waves": Curve(_waves(2), 0.125),
    "one wave, noise 0.3": Curve(_waves(1), 0.25, noise=0.3),
    "step": Curve(lambda u: expit((u - 0.3) / 0.02), 0.35),
    "the height gap at puberty": Curve(
        lambda u: 13 * expit(80 * u - 14), 17 / 80, 6, _height, 5000, binary=True
    ),
}


def _draw(curve: Curve, rng: Generator) -> Sample:
    X, index = rng.standard_normal((curve.rows, 20)), rng.random(curve.rows)
    if curve.binary:
        X[:, 0] = X[:, 0] > 0
    y = curve.intercept(index) + curve.effect(index) * X[:, 0]
    y += curve.noise * rng.standard_normal(curve.rows)
    return Sample(X, y, index, np.arange(1), curve.effect)


HARDEST_POINTS = {name: Design(partial(_draw, one), one.point) for name, one in CURVES.items()}


def _trial(name: str, rng: Generator) -> list[float]:
    curve = CURVES[name]
    sample = _draw(curve, rng)
    X, y, index = sample.X, sample.y, sample.index
    at = np.append(np.linspace(*np.quantile(index, [0.05, 0.95]), 20), curve.point)
    result, truth = vcqr.infer(X, y, index, at=at), curve.effect(at)[:, None]
    covered = covers(result.conf_int(), truth).ravel()
    return [
        covered[-1],
        covered[:-1].mean(),
        result.std_error[0, :-1].mean(),
        covers(result.band(), truth).all(),
        result.curve_test("constant").p_value.item() < 0.05,
        result.diagnostics.flagged.mean(),
    ]


def table(study: Study) -> None:
    columns = ["Curve", "Hardest point", "Grid", "Mean SE", "Band", "Constant rejected", "Flagged"]
    header("The automatic bandwidth", columns)
    for name in study.chosen(CURVES):
        runs = study.repeat(name, partial(_trial, name))
        grid, error, *rest = runs[:, 1:].mean(axis=0)
        row(name, share(runs[:, 0]), grid, f"{error:.4f}", *rest)
