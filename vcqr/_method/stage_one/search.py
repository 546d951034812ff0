"""Forward selection of terms by least squares.

Each round, a cheap screen proposes terms, and the kernel chooses among them exactly.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from vcqr import _calibration as calibration
from vcqr._kernels import forward
from vcqr._memo import cached, memoized
from vcqr._method.stage_one.dictionary import Dictionary, Term, covariates_of
from vcqr._types import Floats
from vcqr._vectors import Span, squares, unit_length

# These bound the work: the terms that a round tries, the rounds, and the size of a model.
SHORTLIST, _MOST_ROUNDS, _MOST_COLUMNS = 32, 8, 400


@dataclass(frozen=True, eq=False)
class Model:
    """A linear model on all the rows. Vectors are as `Window.within` gives them.

    Attributes:
        span: Of the intercept and the terms, which are in the order of their selection.
        room: The most vectors to which a search may extend it.
    """

    dictionary: Dictionary
    span: Span
    room: int
    terms: tuple[Term, ...] = ()

    @cached
    def covariates(self) -> list[int]:
        return covariates_of(self.terms)

    @property
    def rows_left(self) -> float:
        """The effective number of rows, less the share that the model takes up."""
        window = self.dictionary.window
        taken = len(self.span.basis) + (
            window.fixed_effects.n_levels if window.fixed_effects else 0
        )
        return window.size * max(1 - taken / len(window.rows), 0)

    @memoized
    def including(self, terms: tuple[Term, ...]) -> "Model":
        if not (new := [term for term in terms if term not in self.terms]):
            return self
        return replace(self.beside(self.dictionary.columns(new)), terms=(*self.terms, *new))

    def beside(self, columns: Floats) -> "Model":
        """With columns that are not in the dictionary."""
        return replace(self, span=self.span.extended(self.dictionary.window.within(columns)))


@memoized
def empty_model(dictionary: Dictionary) -> Model:
    """The series in the index alone."""
    window = dictionary.window
    room = min(int(dictionary.tuning.max_support * window.size), _MOST_COLUMNS)
    return Model(dictionary, Span.of(window.within(window.series)), room)


# From a model and its residual of unit length: the terms to try, each with the level of its test.
Screen = Callable[[Model, Floats], Mapping[Term, float]]


def search(model: Model, vector: Floats, screen: Screen) -> Model:
    """Add the terms that predict this vector, until a round changes little."""
    dictionary, window = model.dictionary, model.dictionary.window
    residual = model.span.residual(vector)
    for _ in range(_MOST_ROUNDS):
        before, unit = squares(residual), unit_length(residual)
        room = model.room - len(model.span.basis)
        proposed = screen(model, unit) if before > 1e-14 * squares(vector) and room > 0 else {}
        if not (terms := [term for term in proposed if dictionary.width(term) <= room]):
            break
        columns = dictionary.columns(terms, after=1)
        columns[-1] = unit
        if window.fixed_effects is not None:
            columns[:-1] = window.fixed_effects.within(columns[:-1])
        chosen, basis = forward.choose(
            model.span.basis,
            columns,
            window.root,
            np.cumsum([0, *map(dictionary.width, terms)], dtype=np.intp),
            -ndtri([min(proposed[term], 0.5) for term in terms]),
            rows=model.rows_left,
            blocks=dictionary.blocks(unit),
            room=room,
        )
        del columns
        if not (new := [terms[position] for position in chosen.tolist()]):
            break
        span = Span(np.concatenate([model.span.basis, basis]))
        model = replace(model, span=span, terms=(*model.terms, *new))
        residual = Span(basis).residual(residual)
        # A nonlinear term opens the way to finer ones, and a full shortlist may have left some out.
        unfinished = any(term.shape for term in new) or 4 * len(new) >= SHORTLIST
        if not unfinished and squares(residual) > (1 - calibration.SMALL_GAIN) * before:
            break
    return model
