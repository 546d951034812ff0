"""The columns and response that the steps work on: the window's, or the paper's raw ones."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vcqr._kernels.problem import PairDesign
from vcqr._local.window import Window
from vcqr._method.options import Options
from vcqr._types import Floats


class Coordinates(NamedTuple):
    """`y_unit` and `index_unit` lead back to the user's units; `n` counts all rows of the data."""

    window: Window
    design: PairDesign
    y: Floats
    y_unit: float
    index_unit: float | Floats
    raw: bool
    n: int
    kept: Sequence[int]

    @classmethod
    def of(cls, window: Window, kept: Sequence[int], options: Options) -> "Coordinates":
        sample = window.sample
        n = len(sample.geometry.rows)
        if not options.paper_design:
            y, _, scale = window.response
            return cls(window, window.design, y, scale, window.widths, False, n, kept)
        design = PairDesign(*window.source, window.offsets * window.bandwidth)
        return cls(window, design, sample.y[window.rows], 1, 1, True, n, kept)

    @property
    def nh(self) -> float:
        return 2 * self.n * self.window.bandwidth

    def penalties(self, level: float, design_effects: Floats, target: int) -> Floats:
        penalty = level * np.sqrt(design_effects)
        if self.raw:
            penalty[-1] = math.inf
        else:
            penalty[-1] = penalty[target] = 0
        penalty[list(self.kept)] = 0
        return penalty

    def fitted(self, coef: Floats) -> Floats:
        """Z @ coef for coefficients of shape (groups, width, ...)."""
        used = np.flatnonzero(coef.reshape(len(coef), -1).any(axis=1))
        if not len(used):
            return np.zeros((len(self.y), *coef.shape[2:]))
        flat = coef[used].reshape(-1, *coef.shape[2:])
        return np.einsum("ij,j...->i...", self.design.read(used), flat)
