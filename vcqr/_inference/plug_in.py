"""A bandwidth from the data: as wide as the curvature of the targets' curves allows."""

from dataclasses import replace

import numpy as np

from vcqr._inference.grid import estimate_grid
from vcqr._inference.tasks import Job

_PILOT_WIDTH = 1.5  # all widths are multiples of the rule of thumb
_BOUNDS = (0.5, 2.5)
_MARGIN = 0.25
_POINTS, _TARGETS, _QUANTILES = 11, 8, 3

# The local line's squared bias over its variance, by the number of terms. With the correction it
# is 1/4, which minimises the line's mean squared error (Calonico, Cattaneo and Farrell, 2018).
# Without, the bias must be too small to spoil coverage.
_BIAS_RATIO = {2: 1 / 16, 3: 1 / 4}


def plug_in_bandwidth(job: Job, n_jobs: int | None) -> float:
    """The local line's bias is its distance from the local parabola, and grows as h^2."""
    pilot = replace(
        job,
        points=job.smoother.grid(_POINTS),
        quantiles=job.quantiles[:: -(-len(job.quantiles) // _QUANTILES)],
        targets=job.targets[:: -(-len(job.targets) // _TARGETS)],
        bandwidth=_PILOT_WIDTH * job.bandwidth,
    )
    options = replace(job.options, method="one_step", refit="union")
    line, parabola = (
        estimate_grid(replace(pilot, options=replace(options, terms=terms)), n_jobs, False)
        for terms in (2, 3)
    )
    variance = line.std_error[..., 0] ** 2
    squared = (line.value - parabola.value)[..., 0] ** 2 / variance
    noise = np.maximum(parabola.std_error[..., 0] ** 2 / variance - 1, 0)
    known = np.isfinite(squared + noise)
    if not known.any():
        return job.bandwidth
    # A curve may only look straight, so a margin is added for what the noise could hide.
    chance = float(noise[known].mean())
    ratio = max(float(squared[known].mean()) - chance, 1e-6) + _MARGIN * chance
    width = _PILOT_WIDTH * (_BIAS_RATIO[job.options.terms] / ratio) ** (1 / 5)
    return float(np.clip(width, *_BOUNDS)) * job.bandwidth
