"""Serial correlation, by the equal-weighted cosine estimator.

The variance of a sum over time is the spectrum at frequency zero, estimated by the mean square of
the slowest cosine transforms (Lazarus, Lewis, Stock and Watson, 2018). The cosines span all the
dates of the data, so they are the same units for every window, and bands and contrasts follow as
for clusters. A window sees as many of them as it holds blocks of one half-period.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import dct

from vcqr import _calibration as calibration
from vcqr._covariance.clustered import Autocorrelated, Clustered
from vcqr._kernels import accumulate
from vcqr._types import Floats, Positions


@dataclass(frozen=True, eq=False)
class Serial(Autocorrelated):
    """`dates` is each row's rank among the `n_dates` distinct dates. The units are the cosines."""

    dates: Positions
    n_dates: int

    @classmethod
    def along(cls, index: Floats, rows: Positions, bandwidth: float) -> "Serial":
        """For windows of this half-width. Only `rows` have weight."""
        values = np.unique(index[rows])
        spans = values.searchsorted(values + bandwidth) - values.searchsorted(values - bandwidth)
        held = max(float(np.median(spans)), min(len(values), calibration.ENOUGH_ROWS))
        n_cosines = round(calibration.COSINES * held ** (2 / 3) * len(values) / held)
        dates = values.searchsorted(index).clip(max=len(values) - 1)
        return cls(np.arange(max(n_cosines, 1)), False, dates, len(values))

    def within(self, rows: Positions) -> "Serial":
        return replace(self, dates=self.dates[rows])

    @property
    def blockings(self) -> tuple[Clustered, ...]:
        """Runs of dates as long as a half-period of the fastest cosine."""
        return (Clustered.of(self.dates * len(self.units) // self.n_dates),)

    def sums(self, values: Floats) -> Floats:
        by_date = accumulate.unit_sums(np.ascontiguousarray(values), self.dates, self.n_dates)
        count = len(self.units)
        return dct(by_date, norm="ortho")[:, :count] * math.sqrt(self.n_dates / count)

    @property
    def most_df(self) -> float:
        return len(self.units)
