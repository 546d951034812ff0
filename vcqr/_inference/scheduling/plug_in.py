"""A bandwidth from the data: as wide as the curvature of the targets' curves allows."""

from dataclasses import replace

import numpy as np

from vcqr import _calibration as calibration
from vcqr._inference.scheduling.grid import estimate_grid
from vcqr._inference.scheduling.job import Job

_POINTS, _TARGETS, _QUANTILES = 11, 8, 3  # the most that the pilot looks at


def plug_in_bandwidth(job: Job, n_jobs: int | None) -> float:
    """The local line's bias is its distance from the local parabola, and grows as h^2."""
    pilot = replace(
        job,
        points=job.sample.smoother.grid(_POINTS),
        quantiles=job.quantiles[:: -(-len(job.quantiles) // _QUANTILES)],
        fits=job.fits[:: -(-len(job.fits) // _TARGETS)],
        bandwidth=calibration.PLUG_IN_PILOT * job.bandwidth,
    )
    options = replace(job.options, method="one_step", refit="union")
    line, parabola = (
        estimate_grid(replace(pilot, options=replace(options, degree=degree)), n_jobs, False)
        for degree in (1, 2)
    )
    variance = line.std_error[..., 0] ** 2
    squared = (line.value - parabola.value)[..., 0] ** 2 / variance
    noise = np.maximum(parabola.std_error[..., 0] ** 2 / variance - 1, 0)
    known = np.isfinite(squared + noise)
    if not known.any():
        return job.bandwidth
    # A curve may only look straight, so a margin is added for what the noise could hide.
    chance = float(noise[known].mean())
    ratio = max(float(squared[known].mean()) - chance, 1e-6) + calibration.PLUG_IN_MARGIN * chance
    width = calibration.PLUG_IN_PILOT * (
        calibration.PLUG_IN_BIAS_RATIO[job.options.degree] / ratio
    ) ** (1 / (4 + job.sample.smoother.dimensions))
    return float(np.clip(width, *calibration.PLUG_IN_BOUNDS)) * job.bandwidth
