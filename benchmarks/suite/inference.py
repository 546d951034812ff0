"""`infer` from end to end: time, peak memory and a quick coverage figure."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import vcqr

from .problems import fill_wide

_POINTS = np.linspace(0.1, 0.9, 50)
_JOBS: dict[str, dict[str, Any]] = {
    "one point": {"at": [0.5]},
    "no refit": {"at": [0.5], "refit": None},
    "clusters": {"at": [0.5], "clusters": np.arange(1000) // 4},
    "grid": {"at": _POINTS, "quantiles": [0.1, 0.25, 0.5, 0.75, 0.9]},
    "all targets": {"at": [0.5], "targets": "all"},
}


class Job(NamedTuple):
    """A call, and a figure for how good its answer is."""

    solve: Callable[[], Any]
    doubt: Callable[[Any], float]


def cross_validation(share: float = 1, rows: int = 2000) -> Job:
    """The figure is the check loss on new rows."""
    train, new = (
        vcqr.datasets.make_confounded(n, int(500 * share), random_state=seed)
        for seed, n in enumerate((rows, 20_000))
    )
    X, X_new = (np.column_stack([data.index, data.X]) for data in (train, new))
    return Job(
        partial(vcqr.VaryingQuantileRegressorCV().fit, X, train.y),
        lambda model: float(np.abs(new.y - model.predict(X_new)).mean() / 2),
    )


def inference(n: int, p: int, share: float = 1, **options: Any) -> Job:
    """The figure is the worst gap of the final fits."""
    data = vcqr.datasets.make_confounded(n, int(p * share), random_state=0)
    return Job(
        partial(vcqr.infer, data.X, data.y, data.index, **options),
        lambda result: float(np.nanmax(result.diagnostics.refit_gap)),
    )


WAITS: dict[str, Callable[..., Job]] = {
    "Cross-validation, 2,000 x 500": cross_validation,
    "All targets at three points, 2,000 x 5,000": partial(
        inference, 2000, 5000, targets="all", at=[0.25, 0.5, 0.75]
    ),
}


class Infer:
    param_names = ("job",)
    params = (list(_JOBS),)

    def setup(self, _: str) -> None:
        self.data, self.infer = vcqr.datasets.make_confounded(random_state=0), vcqr.infer

    def time_infer(self, job: str) -> None:
        self.infer(self.data.X, self.data.y, self.data.index, **_JOBS[job])


class Band:
    def setup(self) -> None:
        data = vcqr.datasets.make_confounded(random_state=0)
        self.result = vcqr.infer(data.X, data.y, data.index, at=_POINTS)

    def time_band(self) -> None:
        self.result.band(n_draws=2000)


class Map:
    def setup(self) -> None:
        self.data = vcqr.datasets.make_confounded(5000, 200, random_state=0)
        self.places = np.column_stack([self.data.index, np.random.default_rng(0).random(5000)])

    def time_default_points(self) -> None:
        vcqr.infer(self.data.X, self.data.y, self.places)


class Waits:
    """The jobs of `WAITS`, with a fifth of the covariates."""

    param_names = ("job",)
    params = (list(WAITS),)
    timeout = 300

    def setup(self, job: str) -> None:
        warnings.simplefilter("ignore", vcqr.InferenceWarning)
        self.job = WAITS[job](share=0.2)

    def time_job(self, _: str) -> None:
        self.job.solve()


class Wide:
    """The peak counts the interpreter and X, which takes 320 MB."""

    param_names = ("order",)
    params = (["C", "F"],)

    def setup(self, order: Any) -> None:
        self.data, self.infer = fill_wide(np.empty((2000, 20_000), order=order)), vcqr.infer

    def time_infer(self, _: str) -> None:
        self.infer(*self.data, at=[0.5])

    def peakmem_infer(self, _: str) -> None:
        self.infer(*self.data, at=[0.5])


class Coverage:
    """An alarm for 95% intervals: 200 runs give a standard error of 0.015. NaN is a miss."""

    unit = "share"
    timeout = 300

    def track_miss_rate(self) -> float:
        """One minus the coverage, because asv takes a rise for a regression."""
        covered = []
        for seed in range(1000, 1200):
            data = vcqr.datasets.make_confounded(1000, 200, random_state=seed)
            low, high = vcqr.infer(data.X, data.y, data.index, at=[0.5]).conf_int().ravel()
            covered.append(low <= data.coefficient(0.5) <= high)
        return float(1 - np.mean(covered))
