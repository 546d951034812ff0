"""The paper's Steps 1 and 2 for one target: the pilot, the Powell density, and V."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from vcqr._inference.records import Options, Selection
from vcqr._inference.smoothing import Floats, effective_size, weighted_quantile
from vcqr._inference.union import by_strength, normal_density
from vcqr._inference.window import Window
from vcqr._kernels import solve
from vcqr._kernels.problem import PairDesign


@dataclass(frozen=True, eq=False)
class Frame:
    """The columns and response that the steps work on: the window's, or the paper's raw ones.

    `y_unit` and `index_unit` lead back to the user's units; `n` counts all rows of the data.
    """

    window: Window
    design: PairDesign
    y: Floats
    y_unit: float
    index_unit: float
    raw: bool
    n: int

    @classmethod
    def of(cls, window: Window, y: Floats, n: int, options: Options) -> "Frame":
        if options.tuning.design != "paper":
            return cls(window, window.design, window.y, window.y_scale, window.bandwidth, False, n)
        design = PairDesign(window.X, window.X_rows, window.offset * window.bandwidth)
        return cls(window, design, y[window.rows], 1.0, 1.0, True, n)

    @property
    def nh(self) -> float:
        return 2 * self.n * self.window.bandwidth

    def penalties(self, level: float, inflation: Floats, target: int) -> Floats:
        penalty = level * np.sqrt(inflation)
        if self.raw:
            penalty[-1] = math.inf
        else:
            penalty[-1] = penalty[target] = 0
        return penalty

    def fitted(self, coef: Floats) -> Floats:
        """Z @ coef for coefficients of shape (groups, 2, ...)."""
        used = np.flatnonzero(coef.reshape(len(coef), -1).any(axis=1))
        if not len(used):
            return np.zeros((len(self.y), *coef.shape[2:]))
        flat = coef[used].reshape(-1, *coef.shape[2:])
        return np.einsum("ij,j...->i...", self.design.read(used), flat)


@dataclass(frozen=True, eq=False)
class Pilot:
    """Step 1's fit. `coef` is (groups, 2); `on_fit` marks the rows that the solver interpolated."""

    selection: Selection
    coef: Floats
    residual: Floats
    score: Floats
    on_fit: np.ndarray


@dataclass(frozen=True, eq=False)
class Debiasing:
    """Step 2's V', as (groups, 2, 2); None if the problem is unbounded."""

    selection: Selection
    matrix: Floats | None


def _solve_pilot(frame: Frame, tau: float, penalty: Floats, options: Options) -> Pilot:
    coef, (dual, residual) = np.zeros((len(penalty), 2)), np.zeros((2, len(frame.y)))
    tuning = options.tuning
    # Asking for more digits than the tolerance tells the interpolated rows from the others.
    _, _, gap, _ = solve.quantile(
        frame.design, frame.y, frame.window.weights, penalty, tau, 1e-3 * tuning.tol,
        tuning.max_iter, coef.reshape(-1), dual, residual,
    )  # fmt: skip
    slack = np.minimum(tau - dual, dual - tau + 1)
    on_fit = np.abs(residual) <= np.maximum(
        slack * np.median(np.abs(residual)), 1e-10 * np.abs(frame.y).mean()
    )
    score = np.where(on_fit, dual, tau - (residual < 0))
    selection = Selection(gap=gap, converged=gap <= tuning.tol)
    return Pilot(selection, coef, np.where(on_fit, 0, residual), score, on_fit)


def _pilot_level(frame: Frame, tau: float, factor: float) -> float:
    window = frame.window
    if not frame.raw:
        return window.pilot_penalty(tau, factor)
    largest = max(
        float((np.square(frame.design.read(block)[:, ::2].T * window.weights)).sum(axis=1).max())
        for block in np.array_split(np.arange(window.n_covariates), 1 + window.n_covariates // 256)
    )
    log_count = math.log(max(frame.nh * window.n_covariates, math.e))
    return factor * math.sqrt(tau * (1 - tau) * log_count * largest)


def fit_pilot(frame: Frame, tau: float, target: int, options: Options) -> Pilot:
    """Solve Step 1 and threshold it; refit what is left if `refit` is "separate"."""
    window = frame.window
    level = _pilot_level(frame, tau, options.pilot_penalty)
    penalty = frame.penalties(level, window.outcome_inflation(tau), target)
    pilot = _solve_pilot(frame, tau, penalty, options)

    strength = np.hypot(*pilot.coef.T)
    if frame.raw:  # The paper's weights sum to the density of the index, and its penalty with them.
        level *= window.mass / (frame.n * window.bandwidth)
        cutoff = options.threshold * level
    else:
        scale = _robust_scale(pilot.residual, window.weights)
        cutoff = options.threshold * level * scale / normal_density(tau)
    dropped = (strength > 0) & (strength <= cutoff) & (penalty > 0)
    strength[dropped] = 0
    selection = pilot.selection._replace(groups=by_strength(strength), penalty=level)

    if options.refit == "separate":
        kept = (strength > 0) | (penalty == 0)
        kept[target] = True
        pilot = _solve_pilot(frame, tau, np.where(kept, 0, math.inf), options)
        selection = selection._replace(converged=selection.converged and pilot.selection.converged)
    elif dropped.any():
        coef = np.where(dropped[:, None], 0, pilot.coef)
        residual = frame.y - frame.fitted(coef)
        pilot = replace(
            pilot, coef=coef, residual=residual, score=np.where(residual < 0, tau - 1, tau)
        )
    return replace(pilot, selection=selection)


def _robust_scale(residual: Floats, weights: Floats) -> float:
    low, high = weighted_quantile(residual, weights, np.array([0.25, 0.75]))
    deviation = residual - (weights * residual).sum()
    return min(math.sqrt((weights * deviation**2).sum()), (high - low) / 1.34)


def powell_density(frame: Frame, tau: float, pilot: Pilot) -> Floats:
    """f_i: constant within the Powell band, and zero outside it and on the interpolated rows."""
    window, z = frame.window, float(ndtri(tau))
    size = frame.n if frame.raw else window.size
    step = (1.5 * ndtri(0.975) ** 2 * normal_density(tau) ** 2 / (2 * z * z + 1) / size) ** (1 / 3)
    step = min(step, 0.9 * min(tau, 1 - tau))
    width = (ndtri(tau + step) - ndtri(tau - step)) * _robust_scale(pilot.residual, window.weights)
    if not width > 0:
        return np.zeros(len(frame.y))
    return ((np.abs(pilot.residual) <= width) & ~pilot.on_fit) / (2 * width)


def fit_debiasing(frame: Frame, density: Floats, target: int, options: Options) -> Debiasing:
    """Solve Step 2 with H = sum_i w_i f_i Gamma_i Gamma_i'; refit if `refit` is "separate"."""
    window, tuning = frame.window, options.tuning
    weights = window.weights * density
    total = weights.sum()
    weights /= total
    if frame.raw:
        tail = min(0.05 / (2 * frame.nh * window.n_covariates), 0.25)
        level, rule = options.debias_penalty * math.sqrt(frame.nh) / frame.n * -ndtri(tail), 0.0
    else:
        level, rule = 1.0, window.debias_rule(options.debias_penalty, effective_size(weights))
    penalty = frame.penalties(level, window.target_inflation(target), target)
    matrix = np.zeros((len(penalty), 2, 2))

    def run(penalty: Floats, rule: float) -> tuple[int, float]:
        status, _, scale, _ = solve.debias(
            frame.design, weights, penalty, target, rule, tuning.tol, tuning.max_iter,
            matrix.reshape(-1, 2),
        )  # fmt: skip
        return status, scale

    status, scale = run(penalty, rule)
    strength = np.sqrt(np.square(matrix).sum(axis=(1, 2)))
    if options.refit == "separate" and status == solve.CONVERGED:
        kept = (strength > 0) | (penalty == 0)
        kept[target] = True
        status, _ = run(np.where(kept, 0, math.inf), 0.0)
    if status == solve.UNBOUNDED:
        return Debiasing(Selection(penalty=level * scale), None)
    selection = Selection(by_strength(strength), level * scale, converged=status == solve.CONVERGED)
    return Debiasing(selection, matrix / total)
