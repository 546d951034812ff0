"""A bandwidth from the data: as wide as the curvature of the targets' curves allows."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from vcqr import _calibration as calibration
from vcqr._method.problem import Problem
from vcqr._types import Floats

_POINTS, _TARGETS, _QUANTILES = 11, 8, 3  # the most that the pilot looks at

# From a problem, its points and its quantiles: the estimates and their standard errors.
Pilot = Callable[[Problem, Floats, Floats], tuple[Floats, Floats]]


def plug_in_bandwidth(problem: Problem, quantiles: Floats, estimate: Pilot) -> float:
    """The local line's bias is its distance from the local parabola, and grows as h^2."""
    pilot = replace(
        problem,
        fits=problem.fits[:: -(-len(problem.fits) // _TARGETS)],
        bandwidth=calibration.PLUG_IN_PILOT * problem.bandwidth,
    )
    grid = problem.geometry.grid(_POINTS), quantiles[:: -(-len(quantiles) // _QUANTILES)]
    options = replace(problem.options, method="one_step", refit="union")
    (line, line_error), (parabola, parabola_error) = (
        estimate(replace(pilot, options=replace(options, degree=degree)), *grid)
        for degree in (1, 2)
    )
    squared = ((line - parabola) / line_error) ** 2
    noise = np.maximum((parabola_error / line_error) ** 2 - 1, 0)
    known = np.isfinite(squared + noise)
    if not known.any():
        return problem.bandwidth
    # A curve may only look straight, so a margin is added for what the noise could hide.
    chance = float(noise[known].mean())
    ratio = max(float(squared[known].mean()) - chance, 1e-6) + calibration.PLUG_IN_MARGIN * chance
    width = calibration.PLUG_IN_PILOT * (
        calibration.PLUG_IN_BIAS_RATIO[problem.options.degree] / ratio
    ) ** (1 / (4 + problem.geometry.dimensions))
    return float(np.clip(width, *calibration.PLUG_IN_BOUNDS)) * problem.bandwidth
