"""Ten designs, written once the constants were fixed and then run once. Never tune on these."""

from dataclasses import replace
from functools import partial

import numpy as np
import ordinary
import sources
from dependent import autoregressive
from designs import Floats, Sample, flat, linear
from numpy.random import Generator
from ordinary import NO_ORACLE, confounded_by, design
from scipy.special import expit, ndtri


def worse_of_two(rng: Generator) -> Sample:
    """As when the higher of two blood pressures sets both the dose and the risk."""
    controls = rng.standard_normal((2000, 120))
    return confounded_by(rng, controls, controls[:, [4, 77]].max(axis=1))


def body_mass(rng: Generator) -> Sample:
    """The controls have height and weight, but what matters is an index above 27."""
    controls = rng.standard_normal((2500, 60))
    height = controls[:, 0] = rng.normal(1.7, 0.1, 2500)
    index = rng.lognormal(3.25, 0.16, 2500)
    controls[:, 1] = index * height**2
    return confounded_by(rng, controls, np.maximum(index - 27, 0) / 3)


def _saturating(dose: Floats) -> Floats:
    return 2 * dose / (dose + 0.5)


def dose_response(rng: Generator) -> Sample:
    """The index is a skewed dose, which is zero for 40%."""
    X, dose = rng.standard_normal((2000, 100)), rng.exponential(size=2000)
    dose[rng.random(2000) < 0.4] = 0
    X[:, 0] += X[:, 1:4].sum(axis=1) / 2
    y = _saturating(dose) * X[:, 0] + X[:, 1:4].sum(axis=1) / 2 + rng.logistic(0, 0.6, 2000)
    return Sample(X, y, dose, NO_ORACLE, _saturating)


def treated_above_a_score(rng: Generator) -> Sample:
    """Treatment rises steeply with a score, in which the response is convex."""
    X, index = rng.standard_normal((3000, 50)), rng.random(3000)
    X[:, 0] = rng.random(3000) < 0.1 + 0.8 * expit(4 * (X[:, 1] - 0.5))
    y = linear(index) * X[:, 0] + np.exp(X[:, 1] / 1.5) + rng.standard_normal(3000)
    return Sample(X, y, index, NO_ORACLE, linear)


def staggered_adoption(rng: Generator) -> Sample:
    """80 regions over 20 years, whose errors persist. Those that do better adopt sooner."""
    region, year = np.divmod(np.arange(1600), 20)
    level, X = rng.standard_normal(80), rng.standard_normal((1600, 30))
    X[:, 0] = year >= (10 - 3 * level + 4 * rng.standard_normal(80))[region]
    index, noise = rng.random(80)[region], autoregressive(rng, 0.6, (20, 80))[year, region]
    y = linear(index) * X[:, 0] + level[region] + np.sin(year / 3) + X[:, 1] / 2 + noise
    return Sample(X, y, index, NO_ORACLE, linear, {"fixed_effects": [region, year]})


def volatile_series(rng: Generator) -> Sample:
    """The volatility persists, and the index is a temperature with seasons."""
    day, values = np.arange(2500), autoregressive(rng, 0.7, (2500, 42))
    index = 10 * np.sin(2 * np.pi * day / 365) + 3 * values[:, 40]
    X, spread = values[:, :40], np.exp(0.5 * autoregressive(rng, 0.95, (2500,)))
    X[:, 0] += X[:, 1]
    return Sample(
        X, X[:, 0] + X[:, 1] + spread * values[:, 41], index, NO_ORACLE, flat, {"time": day}
    )


def unequal_schools(rng: Generator) -> Sample:
    """120 schools of very unequal size. The target and 20 controls are the school's own."""
    school = np.repeat(np.arange(120), np.ceil(rng.lognormal(2.5, 1, 120)).astype(int))
    own, n = rng.standard_normal((120, 22)), len(school)
    own[:, 0] += own[:, 1] + own[:, 2]
    X = np.hstack([own[school, :21], rng.standard_normal((n, 40))])
    y = X[:, 0] + (X[:, 1] + X[:, 2] + own[school, 21]) / 2 + rng.standard_normal(n)
    return Sample(X, y, rng.random(n), NO_ORACLE, flat, {"clusters": school})


def detection_limits(rng: Generator) -> Sample:
    """Three laboratories have limits of their own, and the noise is skewed."""
    X, index = rng.standard_normal((2500, 80)), rng.random(2500)
    X[:, 0] = (X[:, 0] + X[:, 1]) / 1.4
    noise = rng.lognormal(0, 0.6, 2500) - np.exp(0.6 * ndtri(0.6))
    limit, y = rng.choice([-1.5, -0.8, 0], 2500), linear(index) * X[:, 0] + X[:, 1] / 2 + noise
    return Sample(X, np.maximum(y, limit), index, NO_ORACLE, linear, {"censored": (limit, None)})


def _downwind(direction: Floats) -> Floats:
    return np.exp(2 * (np.cos(np.radians(direction - 10)) - 1))


def wind_direction(rng: Generator) -> Sample:
    """The effect peaks near north, and the wind is mostly from the west."""
    X, direction = rng.standard_normal((3000, 150)), np.degrees(rng.vonmises(-1.6, 0.8, 3000)) % 360
    X[:, 0] += X[:, 1:6].sum(axis=1) / 3
    y = _downwind(direction) * X[:, 0] + X[:, 1:6].sum(axis=1) / 3 + rng.standard_t(4, 3000)
    return Sample(X, y, direction, NO_ORACLE, _downwind, {"period": 360})


def gene_expression(rng: Generator) -> Sample:
    """120 rats and 200 strongly correlated probes, with no index."""
    sample = ordinary.planted(rng, partial(sources.covariates, "eyedata"), count=3)
    return replace(sample, index=None)


UNSEEN = ordinary.present(
    {
        "the worse of two readings": design(worse_of_two),
        "a kink in body mass, from height and weight": design(body_mass),
        "a saturating dose, zero for many": design(dose_response, 0.5),
        "treated above a score, tau 0.3": design(treated_above_a_score, quantile=0.3),
        "staggered adoption": design(staggered_adoption),
        "a volatile series along temperature, tau 0.9": design(volatile_series, 5, 0.9),
        "a target for each of unequal schools": design(unequal_schools),
        "three detection limits, tau 0.6": design(detection_limits, quantile=0.6),
        "wind direction, at the peak": design(wind_direction, 10),
        "gene expression, 120 x 200": sources.path_of("eyedata") and design(gene_expression, None),
    }
)
