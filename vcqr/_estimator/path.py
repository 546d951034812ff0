"""Penalised local linear fits in one window, along a path of penalties."""

from dataclasses import dataclass, replace

import numpy as np

from vcqr._interrupt import raise_if_stopped
from vcqr._kernels import refit, solve
from vcqr._local.fit import goal
from vcqr._local.penalty import by_strength, pilot_penalty
from vcqr._local.window import Window, unwhitening
from vcqr._tuning import Tuning
from vcqr._types import Floats, Positions
from vcqr._vectors import squares


@dataclass(frozen=True, eq=False)
class PenalisedFit:
    """One fit in the user's units.

    Attributes:
        columns: The selected covariates, ascending.
        lines: (1 + len(columns), terms) the level and the slopes along the index, intercept first.
    """

    columns: Positions
    lines: Floats
    n_iter: int
    converged: bool


class PenaltyPath:
    """The fits of one window and quantile at falling penalties, each started from the last.

    It keeps neither the window nor anything as long as the covariates.
    """

    def __init__(self, tau: float, tuning: Tuning, refit: bool) -> None:
        self.tau, self.tuning, self.refit = tau, tuning, refit
        self._start: tuple[Positions, Floats, Floats | float] | None = None
        self._last: PenalisedFit | None = None

    def start_near(self, other: "PenaltyPath") -> None:
        """Start the first fit from the coefficients of a neighbouring window's last."""
        if self._start is None and other._start is not None:
            self._start = *other._start[:2], 0.0

    def step(self, window: Window, factor: float) -> PenalisedFit:
        """Fit at this multiple of the noise level."""
        raise_if_stopped()
        design, tau, tuning = window.design, self.tau, self.tuning
        coef, dual = np.zeros((design.n_groups, design.width)), np.zeros(design.n_rows)
        if self._start is not None:
            active, coef[active], dual[:] = self._start
        penalty = np.full(design.n_groups, pilot_penalty(window, tau, factor))
        penalty[-1] = 0
        y, aim = window.response.values, goal(tau, tuning)
        status, _, _, n_iter = solve.quantile(
            design,
            y,
            window.weights,
            penalty=penalty,
            coef=coef.ravel(),
            dual=dual,
            residual=y.copy(),
            **aim,
        )
        if status == solve.NOT_FINITE:
            raise ValueError("X or y is so extreme that the fit overflows. Rescale them.")
        converged = status == solve.CONVERGED
        strength = np.sqrt(squares(coef))
        self._start = np.flatnonzero(strength), coef[strength > 0], dual
        chosen = by_strength(strength[:-1])
        if self.refit:
            del chosen[window.capacity(tuning.max_support) + 1 :]
        groups = np.array([window.n_covariates, *sorted(chosen)], dtype=np.intp)
        pairs, last = coef[groups], self._last
        if self.refit and factor > 0:
            if last is not None and last.converged and np.array_equal(last.columns, groups[1:]):
                return replace(last, n_iter=n_iter, converged=converged)
            exact = refit.fit(design.read(groups).T, y, window.root, aim)
            pairs, converged = exact.coef.reshape(pairs.shape), converged and exact.converged
        self._last = PenalisedFit(
            groups[1:], _in_user_units(window, groups, pairs), n_iter, converged
        )
        return self._last


def _in_user_units(window: Window, groups: Positions, pairs: Floats) -> Floats:
    """Undo the whitening and centring of the columns, and the scaling of y and the index."""
    lines = np.einsum("gij,gj->gi", unwhitening(window.design, groups), pairs)
    lines *= window.response.scale / np.append(1, window.widths)[: lines.shape[1]]
    lines[0] -= window.design.centre[groups[1:]] @ lines[1:]
    lines[0, 0] += window.response.centre
    return lines
