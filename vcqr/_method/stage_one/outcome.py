"""The outcome's model: one exact quantile regression on all the rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vcqr import _calibration as calibration
from vcqr._kernels import dense
from vcqr._local.fit import Fit, fit_columns, with_fixed_effects
from vcqr._local.pseudo import sparsities
from vcqr._memo import cached, memoized
from vcqr._method.stage_one.dictionary import Dictionary
from vcqr._method.stage_one.linear import LinearScreen
from vcqr._method.stage_one.search import Model, search
from vcqr._types import Floats
from vcqr._vectors import squares


@dataclass(frozen=True, eq=False)
class Outcome:
    """The fit's last `n_own` columns are a target's residual times the series in the index."""

    model: Model
    fit: Fit
    n_own: int

    @cached
    def sparsity(self) -> Floats | None:
        return sparsities(self.fit, self.model.dictionary.tuning.density_width)

    @cached
    def score(self) -> Floats:
        """The check loss's derivative, as `Window.within` gives it."""
        return self.fit.window.within(self.fit.solution.dual[None])[0]

    @property
    def curve(self) -> Floats:
        """The target's fitted coefficient at each row."""
        coef, series = self.fit.solution.coef, self.fit.window.series
        return dense.combine(coef[None, len(coef) - self.n_own :], series[: self.n_own])[0]

    @cached
    def noise(self) -> Floats:
        """The residuals, without each row's pull on the controls' coefficients.

        Plain residuals are zero in as many rows as the fit has columns, which would pin a window to
        the global curve. Leave-one-out residuals are r + h psi / ((1 - h) f), and sqrt(1 - h) times
        those have the variance of the noise.
        """
        fit, solution = self.fit, self.fit.solution
        if self.sparsity is None or fit.excess_on_fit > len(solution.pivots):
            return solution.residual
        basis = solution.basis[: solution.pivots.searchsorted(len(solution.coef) - self.n_own)]
        leverage = np.einsum("ki,ki->i", basis, basis)
        left = np.sqrt(np.maximum(1 - leverage, calibration.LEAST_LEFT_BY_FIT))
        return left * solution.residual + fit.pull(basis, leverage) * self.sparsity / left


@memoized
def least_squares_model(dictionary: Dictionary) -> Model:
    """The terms that predict the winsorised response. Every quantile starts from these."""
    return search(Model.empty(dictionary), dictionary.response[None], LinearScreen())


@memoized
def shared_outcome(dictionary: Dictionary, tau: float) -> Outcome:
    """This serves every target that is not among its terms."""
    return fit_outcome(least_squares_model(dictionary), tau)


def fit_outcome(
    model: Model, tau: float, barred: Sequence[int] = (), parts: Floats | None = None
) -> Outcome:
    """Fit, search with the check loss's score, and fit again while that finds much.

    The `parts` of a barred target are its prediction and its residual.
    """
    dictionary, window = model.dictionary, model.dictionary.window
    known, own = [window.series], window.series[:0]
    if parts is not None:
        known, own = [window.series, parts[0] * dictionary.quadratics], parts[1] * window.series
    while True:
        columns = np.concatenate([*known, *dictionary.columns(model.terms), own])
        columns = with_fixed_effects(window, columns)
        fit = fit_columns(window, tau, columns, window.response, dictionary.tuning)
        outcome = Outcome(model, fit, len(own))
        score = model.span.residuals(outcome.score[None])
        model = search(model, score, LinearScreen(barred))
        if squares(model.span.residuals(score)) >= (1 - calibration.SMALL_GAIN / 4) * squares(
            score
        ):
            return outcome
