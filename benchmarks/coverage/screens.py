"""Screens of every covariate, and whether a target gets the estimate that it has among a few."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import sources
from designs import NOISE, Floats, draw_controls
from numpy.random import Generator
from runner import Study, covers, header, row

import vcqr

N, P, AT = 1200, 200, 0.5
# Five effects are plain. Ten are one to three standard errors, where a step has most to do.
EFFECTS = np.concatenate([np.full(5, 0.6), np.linspace(0.1, 0.3, 10)])


class Screen(NamedTuple):
    """`extra` is a term of the response, in the covariates with an effect and the index."""

    covariates: Callable[[Generator], Floats]
    quantile: float = 0.5
    noise: str = "normal"
    spread: Callable[[Floats], Floats | float] = lambda _: 1.0
    extra: Callable[[Floats, Floats], Floats | float] = lambda *_: 0.0


def _simulated(kind: str, rho: float, rng: Generator) -> Floats:
    return draw_controls(rng, N, P, kind, rho).T


def _real(name: str, rng: Generator) -> Floats:
    """Adjacent columns, without those that are all but constant or copies of an earlier one."""
    X = sources.covariates(name)
    first = rng.integers(max(X.shape[1] - P, 1))
    X = sources.standardize(X[rng.permutation(len(X))[:N], first : first + P])
    X = X[:, np.abs(X).max(axis=0) < 8]
    return X[:, ~np.triu(np.abs(X.T @ X) > 0.95 * N, 1).any(axis=0)]


def _turning(rng: Generator) -> Floats:
    """Neighbours are correlated at 0.6 or -0.6, by the fifth of the index that a row is in."""
    X = _simulated("ar", 0.6, rng)
    X[np.arange(N) * 5 // N % 2 == 1, ::2] *= -1
    return X


def _ar(rho: float, **options: object) -> Screen:
    return Screen(partial(_simulated, "ar", rho), **options)


SCREENS = {
    "AR(1) 0.5": _ar(0.5),
    "AR(1) 0.9, t3": _ar(0.9, noise="t3"),
    "equicorrelated 0.5": Screen(partial(_simulated, "equicorrelated", 0.5)),
    "correlations that change sign": Screen(_turning),
    "tau 0.9": _ar(0.5, quantile=0.9),
    "dummies, tau 0.8": Screen(partial(_simulated, "dummies", 0.5), 0.8),
    "skewed covariates and noise, tau 0.25": Screen(
        partial(_simulated, "skewed", 0.7), 0.25, "chi2"
    ),
    "spread follows two covariates": _ar(0.7, spread=lambda Z: np.exp((Z[:, 0] + Z[:, 9]) / 3)),
    "a wavy effect and intercept": _ar(
        0.5, extra=lambda Z, u: Z[:, 0] * np.sin(2 * np.pi * (u - AT)) + np.sin(12 * u)
    ),
} | {
    title: Screen(partial(_real, name))
    for title, name in {"genotypes": "mice_genotypes", "census": "communities_crime"}.items()
    if sources.path_of(name)
}


def _trial(screen: Screen, rng: Generator) -> list[list[float]]:
    X, index, noise = screen.covariates(rng), (np.arange(N) + 0.5) / N, NOISE[screen.noise]
    places, truth = rng.choice(X.shape[1], len(EFFECTS), replace=False), np.zeros(X.shape[1])
    truth[places] = EFFECTS * rng.choice([-1, 1], len(EFFECTS))
    errors = noise.rvs(N, random_state=rng) - noise.ppf(screen.quantile)
    Z = X[:, places]
    y = X @ truth * (1 + index - AT) + screen.extra(Z, index) + screen.spread(Z) * errors
    near = (np.abs(X.T @ Z[:, 5:]) > 0.3 * N).any(axis=1) & (truth == 0)
    order = rng.permutation(N)
    analyse = partial(
        vcqr.infer, X[order], y[order], index[order], at=AT, quantiles=screen.quantile
    )
    result, few = analyse(targets="all"), analyse(targets=range(20))
    covered, trusted = covers(result.conf_int(), truth).ravel(), ~result.diagnostics.flagged.ravel()
    groups = [trusted, np.isin(np.arange(len(truth)), places[5:]) & trusted, near & trusted]
    nulls, moves = (truth == 0) & trusted, abs(result.estimate[..., :20] - few.estimate)
    return [[covered[one].sum(), one.sum()] for one in groups] + [
        [(result.p_value.ravel()[nulls] < 0.001).sum(), nulls.sum()],
        [(~trusted).sum(), len(truth)],
        [np.nanmedian(result.std_error), 1],
        [(moves < 1e-6 * few.std_error).sum(), np.isfinite(moves).sum()],
        [np.nanmedian(moves / few.std_error), 1],
    ]


def table(study: Study) -> None:
    """A run has about 200 estimates, so there are a tenth as many runs."""
    columns = ["All", "Weak effects", "Their correlates", "Nulls rejected at 0.1%", "Flagged", "SE"]
    header("Screens", ["Design", *columns, "The same among 20", "Median move"])
    study = replace(study, runs=max(study.runs // 10, 1))
    for name in study.chosen(SCREENS):
        totals = study.repeat(f"screen {name}", partial(_trial, SCREENS[name])).sum(axis=0)
        rates = totals[:, 0] / np.maximum(totals[:, 1], 1)
        row(name, *rates[:3], f"{rates[3]:.4f}", *rates[4:])
