"""Whether the covariance suits the dependence between the rows."""

import math

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._covariance.influence import Influence
from vcqr._covariance.sandwich import Clustered
from vcqr._covariance.serial import Serial
from vcqr._covariance.spatial import Spatial
from vcqr._flags import Flag
from vcqr._input.arrays import count_of
from vcqr._local.window import Window
from vcqr._memo import memoized
from vcqr._method.checks.grouping import omitted_dependence
from vcqr._method.output import Estimate
from vcqr._method.problem import Problem
from vcqr._types import Floats


@memoized
def few_clusters(window: Window) -> list[Flag]:
    """Whether the window has too few clusters, or fixed effects that it cannot remove."""
    flag = flags.FEW_CLUSTERS_ONE_WAY if window.ways[1:] else flags.FEW_CLUSTERS
    found = [
        flag(clusters=count_of(way.n_clusters, "cluster"), size=size)
        for way in window.ways
        if isinstance(way, Clustered)
        and (size := way.effective_units(window.weights)) < calibration.FEW_CLUSTERS
    ]
    # The score's mean is no sum of two factors' parts, and only such sums drop out of it.
    if window.fixed_effects is not None and len(window.fixed_effects.absorbed) > 1:
        found.append(flags.TWO_LARGE_FACTORS)
    return found


def few_degrees(window: Window, df: float) -> list[Flag]:
    """Whether too few independent units stand behind a standard error."""
    by_way: dict[type, Flag] = {Serial: flags.FEW_DATES, Spatial: flags.FEW_TILES}
    flag = by_way.get(type(next(iter(window.ways), None)), flags.FEW_UNITS)
    return [flag(df=df)] * (df < calibration.FEWEST_DF)


def dependence(
    problem: Problem, window: Window, estimate: Estimate, target: int | None, rises: Floats
) -> list[Flag]:
    """Whether rows depend on each other in a way that the estimate does not allow for."""
    found, influence = _lagged_response(problem, window, target), estimate.influence
    if influence is None or not estimate.converged:
        return found
    for way in window.ways:
        if isinstance(way, Serial) and _near_unit_root(problem, way, influence, target):
            return [*found, flags.PERSISTENT]
    if rises.any():
        values = influence.directions[0] * influence.score
        found += omitted_dependence(window, values, rises, len(problem.targets))
    return found


def _near_unit_root(
    problem: Problem, way: Serial, influence: Influence, target: int | None
) -> bool:
    """A local fit takes the trend out of a random walk, so the whole series is looked at too."""
    series = influence.directions[0], influence.score
    if math.prod(map(way.slow_share, series)) > calibration.PERSISTENT:
        return True
    if target is None or math.prod(map(way.lag_one, series)) <= calibration.PERSISTENT_LAG:
        return False
    return _slow_share(problem, target) > calibration.WANDERING


@memoized
def _slow_share(problem: Problem, target: int) -> float:
    rows, sample = problem.geometry.rows, problem.sample
    [values] = sample.read(rows, [target])
    [serial] = (way for way in sample.covariance.ways if isinstance(way, Serial))
    return serial.within(rows).slow_share(values - values.mean())


def _lagged_response(problem: Problem, window: Window, target: int | None) -> list[Flag]:
    """Nickell's bias in the lag's coefficient is about 1 / T, for T rows a unit."""
    if (lag := problem.lag) is None:
        return []
    length = window.size / Clustered.of(lag.units[window.rows]).effective_units(window.weights)
    biased = target == lag.covariate and window.size**0.5 / length > calibration.HARMFUL_BIAS
    if biased or length < calibration.SHORT_PANEL:
        return [flags.LAGGED_RESPONSE(name=lag.name, length=length)]
    return []
