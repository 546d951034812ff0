"""`infer` from end to end: time, peak memory and a quick coverage figure."""

from typing import Any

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
