"""Estimates that a few rows or clusters carry."""

from functools import partial

import numpy as np
from numpy.random import Generator
from runner import Study, covers, header, row
from scipy.signal import lfilter
from sources import from_r

import vcqr


def _between_heaps(rng: Generator, bandwidth: str) -> vcqr.InferenceResult:
    """Smokers report 30 or 40 cigarettes a day, seldom a number between. Quitting is shuffled."""
    names = "wt82_71 smokeintensity qsmk sex race age school smokeyrs exercise active wt71"
    table = from_r("causaldata", "nhefs_complete")[names.split()].dropna().astype(float)
    table["qsmk"] = rng.permutation(table["qsmk"])
    settings = {"targets": "qsmk", "at": [34, 36, 38], "bandwidth": bandwidth}
    return vcqr.infer(table, "wt82_71", "smokeintensity", **settings)


def _few_schools(rng: Generator, bandwidth: str) -> vcqr.InferenceResult:
    """Project STAR at 3 years of experience, with the small classes drawn anew."""
    table = from_r("Ecdat", "Star").drop(columns=["rownames", "treadssk"])
    classes = table.groupby(["schidkn", "totexpk", "classk"]).ngroup()
    table["classk"] = (rng.random(classes.max() + 1) < 0.3)[classes]
    settings = {"targets": "classk", "at": 3, "fixed_effects": "schidkn", "bandwidth": bandwidth}
    return vcqr.infer(table, "tmathssk", "totexpk", **settings)


def _two_treated(rng: Generator) -> vcqr.InferenceResult:
    unit, year = np.divmod(np.arange(1200), 20)
    y = lfilter([1], [1, -0.8], rng.standard_normal((60, 20))).ravel()
    treated = 1.0 * ((unit < 2) & (year >= 10))
    return vcqr.infer(treated[:, None], y, fixed_effects=[unit, year])


CASES = {
    "between two heaps": partial(_between_heaps, bandwidth="auto"),
    "between two heaps, rule of thumb": partial(_between_heaps, bandwidth="rule_of_thumb"),
    "STAR": partial(_few_schools, bandwidth="auto"),
    "STAR, rule of thumb": partial(_few_schools, bandwidth="rule_of_thumb"),
    "two treated units of 60": _two_treated,
}


def _trial(name: str, rng: Generator) -> list[float]:
    result = CASES[name](rng)
    covered, flagged = covers(result.conf_int(), 0), result.diagnostics.flagged
    return [covered.mean(), flagged.mean(), (~covered & ~flagged).mean()]


def table(study: Study) -> None:
    header("Few units", ["Case", "Coverage", "Flagged", "Silent misses"])
    for name in study.chosen(CASES):
        row(name, *study.repeat(name, partial(_trial, name)).mean(axis=0))
