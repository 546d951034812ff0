"""The outcome's model: one exact quantile regression on all the rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from vcqr import _calibration as calibration
from vcqr._kernels import dense
from vcqr._local.fit import Fit
from vcqr._local.pseudo import sparsities
from vcqr._memo import cached, memoized
from vcqr._method.stage_one.dictionary import Dictionary, Term
from vcqr._method.stage_one.linear import linear_screen
from vcqr._method.stage_one.search import Model, empty_model, search
from vcqr._types import Floats
from vcqr._vectors import Span, squares, unit_length


@dataclass(frozen=True, eq=False)
class Outcome:
    """The fit's last `n_own` columns are a target's residual times the series in the index."""

    model: Model
    fit: Fit
    n_own: int

    @cached
    def sparsity(self) -> Floats | None:
        return sparsities(self.fit)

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
        if self.sparsity is None:
            return solution.residual
        basis = solution.basis[: solution.pivots.searchsorted(len(solution.coef) - self.n_own)]
        leverage = np.einsum("ki,ki->i", basis, basis)
        left = np.sqrt(np.maximum(1 - leverage, calibration.LEAST_LEFT_BY_FIT))
        return left * solution.residual + fit.pull(basis, leverage) * self.sparsity / left


@memoized
def least_squares_terms(dictionary: Dictionary) -> tuple[tuple[Term, ...], Floats]:
    """Those that predict the winsorised response, from which every quantile starts, and the
    direction of what they leave."""
    if dictionary.window.size < calibration.FEWEST_ROWS:
        return (), dictionary.window.weights * 0
    model = search(empty_model(dictionary), dictionary.response, linear_screen)
    return model.terms, unit_length(model.span.residual(dictionary.response))


@memoized
def shared_outcome(dictionary: Dictionary, tau: float) -> Outcome:
    """This serves every target that is not among its terms."""
    return fit_outcome(dictionary, least_squares_terms(dictionary)[0], tau)


def fit_outcome(
    dictionary: Dictionary,
    terms: tuple[Term, ...],
    tau: float,
    barred: Sequence[int] = (),
    parts: tuple[Floats, Floats] | None = None,
) -> Outcome:
    """Fit, search with the check loss's score, and fit again while that finds much.

    The `parts` of a barred target are its prediction and its residual.
    """
    window, empty = dictionary.window, empty_model(dictionary)
    # Each term of the series needs its own observations in the tail.
    count = int(window.size * min(tau, 1 - tau) / calibration.ENOUGH_BEYOND)
    series = window.series[: max(count, len(dictionary.quadratics))]
    while True:
        n_own = 0 if parts is None else len(dictionary.quadratics) + len(series)
        columns = dictionary.columns(terms, len(series), n_own)
        columns[: len(series)] = series
        if parts is not None:
            columns[-n_own : -len(series)] = parts[0] * dictionary.quadratics
            np.multiply(parts[1], series, out=columns[-len(series) :])
        if effects := window.fixed_effects:
            columns = np.vstack([effects.dummies, columns])
            columns = np.vstack([effects.means(columns), columns]) if effects.absorbed else columns
        fit = Fit.of(window, tau, columns, dictionary.tuning)
        model = replace(empty, span=Span(fit.solution.basis), terms=terms)
        outcome = Outcome(model, fit, n_own and len(series))
        score = unit_length(model.span.residual(outcome.score))
        model = search(model, score, partial(linear_screen, barred=barred))
        if not 0 < squares(model.span.residual(score)) < 1 - calibration.SMALL_GAIN / 4:
            return outcome
        terms = model.terms
        del columns, fit, model, outcome
