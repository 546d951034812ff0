"""Whether the covariance suits the dependence between the rows."""

import numpy as np
from scipy.special import ndtri

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._covariance.clustered import Autocorrelated, Clustered
from vcqr._covariance.influence import Influence
from vcqr._covariance.serial import Serial
from vcqr._flags import Flag
from vcqr._input.arrays import count_of
from vcqr._local.window import Window
from vcqr._memo import memoized
from vcqr._method.neighbours import serial_statistic
from vcqr._method.output import Estimate
from vcqr._method.problem import Pooled
from vcqr._types import Floats, Positions

ALARM = float(-ndtri(calibration.FALSE_ALARMS / calibration.DISTINCT_WINDOWS))  # a z-statistic


@memoized
def few_units(window: Window) -> list[Flag]:
    """Whether the window has too few independent units, or fixed effects that it cannot remove."""
    covariance, found = window.covariance, []
    if isinstance(covariance, Clustered):
        if (size := covariance.effective_units(window.weights)) < calibration.FEW_CLUSTERS:
            clusters = count_of(covariance.n_clusters, "cluster")
            found.append(flags.FEW_CLUSTERS(clusters=clusters, size=size))
    elif isinstance(covariance, Autocorrelated):
        flag = flags.FEW_DATES if isinstance(covariance, Serial) else flags.FEW_TILES
        if (size := covariance.effective_units(window.weights)) < calibration.FEW_BLOCKS:
            found.append(flag(size=size))
    # The score's mean is no sum of two factors' parts, and only such sums drop out of it.
    if window.fixed_effects is not None and len(window.fixed_effects.absorbed) > 1:
        found.append(flags.TWO_LARGE_FACTORS)
    return found


def neighbour_correlation(
    window: Window, pooled: Pooled | None, target: int, estimate: Estimate
) -> list[Flag]:
    """Whether neighbours in the index err together more than the standard error allows for."""
    influence = estimate.influence
    if influence is None or not estimate.converged:
        return []
    statistic = serial_statistic(window, influence.directions[0], influence.score)
    statistic = max(statistic, pooled.serial.get(target, 0) if pooled else 0)
    if statistic > ALARM:
        flag = flags.SPATIAL if window.sample.geometry.dimensions == 2 else flags.SERIAL
        return [flag(statistic=statistic)]
    return _unit_root(window, target, influence)


def _unit_root(window: Window, target: int, influence: Influence) -> list[Flag]:
    """A local fit takes the trend out of a random walk, so the whole series is looked at too."""
    local, whole = window.covariance, window.sample.covariance
    if not (isinstance(local, Serial) and isinstance(whole, Serial)):
        return []
    correlation = _lag_one(local.dates, influence.directions[0])
    correlation *= _lag_one(local.dates, influence.score)
    if not correlation > calibration.PERSISTENT:
        return []
    rows = window.sample.geometry.rows
    dates, [values] = whole.dates[rows], window.sample.read(rows, np.array([target]))
    means = (values - values.mean()) / np.bincount(dates)[dates]
    memory = 1 / max(1 - _lag_one(dates, means), 1e-12)
    if memory > whole.n_dates / len(whole.units):
        return [flags.PERSISTENT(memory=memory, correlation=correlation)]
    return []


def _lag_one(dates: Positions, values: Floats) -> float:
    series = np.bincount(dates - dates.min(), values / np.abs(values).max())
    return float((series[1:] * series[:-1]).sum() / np.square(series).sum())
