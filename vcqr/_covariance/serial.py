"""Serial correlation, by the equal-weighted cosine estimator.

The variance of a sum over time is the spectrum at frequency zero, estimated by the mean square of
the slowest cosine transforms (Lazarus, Lewis, Stock and Watson, 2018). The cosines span all the
dates of the data, so they are the same units for every window, and bands and contrasts follow as
for clusters. A window sees as many of them as it holds blocks of one half-period.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import dct

from vcqr import _calibration as calibration
from vcqr._covariance.sandwich import Autocorrelated, Clustered
from vcqr._kernels import accumulate
from vcqr._memo import cached
from vcqr._types import Floats, Positions
from vcqr._vectors import unit_direction

_FITTED_COSINES = 3  # times those of the variance
_CORNERS, _WHITE_NOISE = 16, (0, 0.1, 0.4)  # the spectra that are tried


@dataclass(frozen=True, eq=False)
class Serial(Autocorrelated):
    """`dates` is each row's rank among the `n_dates` distinct dates. The units are the cosines."""

    dates: Positions
    n_dates: int

    @classmethod
    def along(cls, time: Floats, rows: Positions, windows: Iterable[Positions]) -> "Serial":
        """For windows like these. Only `rows` have weight."""
        values = np.unique(time[rows])
        dates = values.searchsorted(time).clip(max=len(values) - 1)
        spans = [np.ptp(np.quantile(dates[one], [0.05, 0.95])) / 0.9 for one in windows if len(one)]
        held = min(max(float(np.median(spans or 0)), calibration.ENOUGH_ROWS), len(values))
        n_cosines = round(calibration.COSINES * held ** (2 / 3) * len(values) / held)
        return cls(np.arange(max(n_cosines, 1)), False, dates, len(values))

    def within(self, rows: Positions) -> "Serial":
        return replace(self, dates=self.dates[rows])

    def suited_to(self, values: Floats) -> "Serial":
        """With fewer cosines, if the spectrum of these values falls off among them.

        Its shape is fitted by Whittle's likelihood, as that of an AR(1) series plus white noise.
        """
        count = len(self.units)
        series = np.bincount(self.dates, unit_direction(values), self.n_dates)
        power = np.square(dct(series, norm="ortho")[: _FITTED_COSINES * count])
        # The cosines per independent one, since a window may hold only some of the dates.
        alike = count / self.effective_units(np.abs(values))
        corners = np.geomspace(alike, len(power), _CORNERS)[:, None]
        peaks = 1 / (1 + np.square(np.arange(len(power)) / corners))
        shapes = np.vstack([np.ones(len(power)), *(peaks + noise for noise in _WHITE_NOISE)])
        deviance = len(power) * np.log((power / shapes).mean(axis=1)) + np.log(shapes).sum(axis=1)
        best = deviance.argmin()
        if not deviance[0] - deviance[best] > calibration.FALLING_SPECTRUM * alike:
            return self
        tried = np.arange(1, count + 1)
        bias = 1 - shapes[best, :count].cumsum() / tried / shapes[best, 0]
        allowed = np.count_nonzero(bias * tried / alike <= calibration.SPECTRAL_BIAS)
        return replace(
            self, units=self.units[: max(allowed, round(calibration.FEWEST_COSINES * alike))]
        )

    def lag_one(self, values: Floats) -> float:
        """The autocorrelation of their sums by date."""
        series = np.bincount(self.dates - self.dates.min(), unit_direction(values))
        return float((series[1:] * series[:-1]).sum() / max(np.square(series).sum(), 1e-300))

    def slow_share(self, values: Floats) -> float:
        """The share of a series' variance that lies between a few long stretches, beyond chance."""
        dates = Clustered.of(self.dates)
        [series], count = dates.sums(unit_direction(values)[None]), calibration.STRETCHES
        if len(series) < 3 * count:
            return 0.0
        stretches, chance = np.arange(len(series)) * count // len(series), count / len(series)
        between = (np.bincount(stretches, series) ** 2 / np.bincount(stretches)).sum()
        return float(max(between / max(np.square(series).sum(), 1e-300) - chance, 0) / (1 - chance))

    @cached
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
