"""Penalised local linear fits in one window, along a path of penalties."""

from dataclasses import dataclass, replace

import numpy as np

from vcqr._interrupt import raise_if_stopped
from vcqr._kernels import solve
from vcqr._kernels.problem import GroupedDesign, ListedDesign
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
        n_iter, converged = _solve(
            design, window, tau, penalty, tuning=tuning, pairs=coef, dual=dual
        )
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
            pairs, more, exact = _refit(window, tau, groups, tuning)
            n_iter, converged = n_iter + more, converged and exact
        self._last = PenalisedFit(
            groups[1:], _in_user_units(window, groups, pairs), n_iter, converged
        )
        return self._last


def _refit(
    window: Window, tau: float, groups: Positions, tuning: Tuning
) -> tuple[Floats, int, bool]:
    pairs, dual = np.zeros((len(groups), window.design.width)), np.zeros(len(window.rows))
    design = ListedDesign(window.design.read(groups), None, np.zeros(pairs.size, np.intp), 1)
    return pairs, *_solve(design, window, tau, np.zeros(1), tuning=tuning, pairs=pairs, dual=dual)


def _solve(
    design: GroupedDesign,
    window: Window,
    tau: float,
    penalty: Floats,
    *,
    tuning: Tuning,
    pairs: Floats,
    dual: Floats,
) -> tuple[int, bool]:
    """Overwrite `pairs` and `dual`, which hold the start. Returns (iterations, converged)."""
    status, _, _, n_iter = solve.quantile(
        design,
        window.response.values,
        window.weights,
        penalty=penalty,
        tau=tau,
        tolerance=tuning.tol,
        max_iter=tuning.max_iter,
        coef=pairs.reshape(-1),
        dual=dual,
        residual=np.empty(len(dual)),
    )
    if status == solve.NOT_FINITE:
        raise ValueError("X or y is so extreme that the fit overflows. Rescale them.")
    return n_iter, status == solve.CONVERGED


def _in_user_units(window: Window, groups: Positions, pairs: Floats) -> Floats:
    """Undo the whitening and centring of the columns, and the scaling of y and the index."""
    lines = np.einsum("gij,gj->gi", unwhitening(window.design, groups), pairs)
    lines *= window.response.scale / np.append(1, window.widths)[: lines.shape[1]]
    lines[0] -= window.design.centre[groups[1:]] @ lines[1:]
    lines[0, 0] += window.response.centre
    return lines
