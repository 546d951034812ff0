"""Simulated cohorts, and `scan` from end to end."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

import vcqr

from .problems import Floats


class Cohort(NamedTuple):
    """The first control is a share of ancestry."""

    y: Floats
    age: Floats
    controls: Floats


def cohort(rng: Generator, n: int) -> Cohort:
    ancestry, age = rng.beta(0.3, 0.7, n), rng.uniform(20, 80, n)
    controls = np.column_stack([ancestry, rng.integers(2, size=n), rng.standard_normal((n, 8))])
    return Cohort(trait(rng, age, controls), age, controls)


def trait(rng: Generator, age: Floats, controls: Floats) -> Floats:
    """Ancestry and age change its level and its spread. The noise is skewed."""
    spread = np.exp(0.7 * controls[:, 0] + (age - 50) / 60)
    noise = (rng.gamma(4, size=len(age)) - 4) / 2
    return controls[:, 0] + controls[:, 1:4].sum(axis=1) / 3 + np.sin(age / 15) + spread * noise


def calls(rng: Generator, people: Cohort, frequencies: Floats) -> NDArray[np.int8]:
    """(people, variants). Ancestry makes each up to four times as common, or as rare."""
    found = np.empty((len(frequencies), len(people.y)), np.int8)
    ancestry = people.controls[:, 0].astype(np.float32)
    for row, frequency in zip(found, frequencies, strict=True):
        chances = 1 + (4 ** float(rng.uniform(-1, 1)) - 1) * ancestry
        chances *= frequency / chances.mean()
        draws = rng.random(len(row), np.float32)
        np.add(draws < chances**2, draws < chances * (2 - chances), out=row, dtype=np.int8)
    return found.T


class Scan:
    param_names = ("frequencies",)
    params = (["common", "rare"],)

    def setup(self, frequencies: str) -> None:
        rng = np.random.default_rng(0)
        ends = (0.05, 0.5) if frequencies == "common" else (0.001, 0.01)
        self.people = cohort(rng, 20_000)
        self.variants = calls(rng, self.people, rng.uniform(*ends, 4000))

    def time_scan(self, _: str) -> None:
        vcqr.scan(self.variants, *self.people)

    def peakmem_scan(self, _: str) -> None:
        vcqr.scan(self.variants, *self.people)
