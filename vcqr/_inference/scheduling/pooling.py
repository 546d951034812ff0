"""Run the selection on all rows, once for each quantile and fit, before the windows are opened."""

from dataclasses import replace

from vcqr._inference.scheduling.job import Job
from vcqr._inference.selection.pooled import Outcome, Pool, Pooled
from vcqr._inference.selection.support import Roles
from vcqr._parallel import run_on_threads

_MANY_FITS = 25


def pool_rows(job: Job, n_jobs: int | None) -> Job:
    """The job with `pooled` filled in. The naive estimator has no use for it."""
    if job.options.method == "naive":
        return job
    needed = [i for i, tau in enumerate(job.quantiles.tolist()) if _selects(job, tau)]
    if not needed:
        return job
    pool = Pool.of(job.sample, job.kept, job.factors, job.options.as_default)
    pooled = {}
    for position in needed:
        shared = (
            pool,
            pool.select_for_outcome(float(job.quantiles[position])),
            len(job.fits) > _MANY_FITS,
        )
        for fit, found in enumerate(run_on_threads(_select, shared, job.fits, n_jobs)):
            pooled[position, fit] = found
    return replace(job, pooled=pooled)


def _selects(job: Job, tau: float) -> bool:
    """Whether any window that can give an answer has more covariates than it affords."""
    for point in map(job.point, range(len(job.points))):
        site = job.site(point, tau)
        bandwidth = job.first_bandwidth(site)
        if not job.keeps_all(site, bandwidth) and site.judge(bandwidth)[0]:
            return True
    return False


def _select(shared: tuple[Pool, Outcome, bool], roles: Roles) -> Pooled:
    pool, outcome, hasty = shared
    return pool.select_for_targets(roles, outcome, hasty=hasty)
