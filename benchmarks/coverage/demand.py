"""How wide an interval must be for a persistent series: a placebo in half-hourly power demand.

The data are `elecdemand` of R's fpp2: the state of Victoria in 2014.
"""

from functools import partial

import numpy as np
import pandas as pd
from designs import Floats
from numpy.random import Generator
from runner import Study, header, row
from sources import from_r

import vcqr

_A_DAY, _HOURS = 48, (0, 12)
# The arguments of each fit, and whether the month is among its controls.
_FITS = {
    "clusters by day": ({"clusters": "day"}, False),
    "time": ({"time": "step"}, False),
    "time, with the month as a control": ({"time": "step"}, True),
}


def _placebo(temperature: Floats, rng: Generator) -> Floats:
    """Random phases over the days keep each hour's mean and spectrum, and leave no effect."""
    days = temperature.reshape(-1, _A_DAY)
    spectrum = np.fft.rfft(days, axis=0)
    spectrum[1:] *= np.exp(2j * np.pi * rng.random((len(spectrum) - 1, 1)))
    return np.fft.irfft(spectrum, len(days), axis=0).ravel()


def _trial(options: dict[str, str], by_month: bool, rng: Generator) -> Floats:
    table = from_r("fpp2", "elecdemand")
    step = np.arange(len(table))
    labels = {"hour": step % _A_DAY / 2, "step": step, "day": step // _A_DAY}
    X = table[["WorkDay"]].assign(placebo=_placebo(table["Temperature"].to_numpy(), rng))
    if by_month:
        X["month"] = pd.date_range("2014", periods=len(X), freq="30min").month_name()
    dependence = {argument: labels[name] for argument, name in options.items()}
    result = vcqr.infer(
        X, table["Demand"], labels["hour"], "placebo", _HOURS, period=24, **dependence
    )
    covered, flagged = result.p_value >= 0.05, result.diagnostics.flagged
    return np.c_[covered.ravel(), flagged.ravel(), result.std_error.ravel()]


def table(study: Study) -> None:
    header("A persistent series", ["Fit", "Hour", "Coverage", "Flagged", "Mean SE"])
    for name in study.chosen(_FITS):
        runs = study.repeat("electricity demand", partial(_trial, *_FITS[name]))
        for hour, figures in zip(_HOURS, runs.mean(axis=0), strict=True):
            row(name, hour, *figures)
