"""The screen for linear terms: one pass scores every covariate times each function of the index."""

from collections.abc import Collection

import numpy as np
from scipy.special import chdtri

from vcqr import _calibration as calibration
from vcqr._kernels import dense, passes
from vcqr._local.penalty import design_effects
from vcqr._local.window import Window
from vcqr._memo import memoized
from vcqr._method.stage_one.dictionary import Term, covariates_of
from vcqr._method.stage_one.search import SHORTLIST, Model
from vcqr._types import Floats, Positions
from vcqr._vectors import squares, unit_length

_BUCKETS = 96  # The rows are folded into this many, so correlations are good to about 0.1.
_NEIGHBOURHOOD = 512  # adjacent columns, among which each one's closest is sought


def linear_screen(
    model: Model, residual: Floats, barred: Collection[int] = ()
) -> dict[Term, float]:
    """Propose linear terms in all but the `barred` covariates.

    The levels are such that a few enter by chance, and a little more for each covariate in the
    model, as in Benjamini and Hochberg's procedure.
    """
    dictionary, window = model.dictionary, model.dictionary.window
    parts, p = dictionary.parts, window.n_covariates
    false_selections = calibration.FALSE_SELECTIONS * dictionary.tuning.extra_confounders
    widths = np.array([len(part) for part in parts])
    [scores] = z_scores(model, residual[None], window.series)
    statistics = np.add.reduceat(scores**2, widths.cumsum() - widths)
    statistics /= np.maximum(dictionary.variances, 1e-9)
    statistics[:, list(barred)] = 0
    for covariates, shape, varying in model.terms:
        if not shape:
            statistics[varying, list(covariates)] = 0

    # By whether the covariate has an effect already, which makes a varying one likelier.
    members = covariates_of(term for term in model.terms if not term.shape)
    expected = false_selections * (1 + calibration.FALSE_PER_SELECTION * len(members))
    known = statistics[0] > chdtri(1, min(expected / p, 1))
    known[members] = True
    levels = np.full((len(parts), 2), expected / p)
    levels[1:] = false_selections / calibration.VARYING_ODDS / np.array([p, 1 + known.sum()])
    # A covariate that is correlated with the model looks weaker than it is. That hardly holds for
    # its varying effect, whose columns also cost more to try.
    lenient = np.vstack([np.sqrt(levels[0]), calibration.VARYING_ODDS * levels[1:]])
    floors = chdtri(widths[:, None], lenient.clip(max=1))
    margins = statistics - floors[:, known.astype(np.intp)]
    proposed = {
        Term((covariate,), (), part): levels[part, int(known[covariate])]
        for part, covariate in (divmod(one, p) for one in _strongest(margins.ravel()))
    }

    pairs, coefficients = _close_pairs(window)
    contrasts = (scores[0, pairs] * coefficients).sum(axis=1) ** 2
    for pair in map(tuple, pairs[_strongest(contrasts - floors[0, 0])].tolist()):
        if not any(one in barred for one in pair):
            proposed[Term(pair)] = levels[0, 0]
    return proposed


def z_scores(model: Model, residuals: Floats, functions: Floats) -> Floats:
    """(residuals, functions, covariates), for residuals of unit length, from one product with X."""
    window = model.dictionary.window
    effects = np.array([design_effects(window, own / window.root)[:-1] for own in residuals])
    scores = model.dictionary.correlations(residuals, functions)
    return scores * np.sqrt(model.rows_left / effects[:, None])


def _strongest(margins: Floats) -> list[int]:
    passing = np.flatnonzero(margins > 0)
    return passing[np.argsort(-margins[passing], kind="stable")[:SHORTLIST]].tolist()


@memoized
def _close_pairs(window: Window) -> tuple[Positions, Floats]:
    """(pairs, 2) nearly collinear covariates, and the coefficients of their standardised contrast.

    Calendar year and its square each look like a line, and two readings of one instrument like the
    same thing. Such a pair may matter only through its difference, which neither one's score shows.
    """
    p = window.n_covariates
    # Rows are numbered by their responses, so that their order in the data has no effect.
    place = np.argsort(np.argsort(np.abs(window.response.values), kind="stable"))
    factors = np.random.default_rng(0).choice([-1.0, 1.0], len(place))[place] * window.root
    pairs, coefficients = [], []
    for first in range(0, p, _NEIGHBOURHOOD):
        sizes = {"n_buckets": _BUCKETS, "first": first, "count": min(_NEIGHBOURHOOD, p - first)}
        folded = passes.folded(window.design, factors, place % _BUCKETS, **sizes)
        closeness = np.square(dense.covariance(unit_length(folded)))
        np.fill_diagonal(closeness, 0)
        own = np.flatnonzero(closeness.max(axis=1) > calibration.COLLINEAR)
        other = closeness[own].argmax(axis=1)
        slopes = (folded[own] * folded[other]).sum(axis=1) / squares(folded[other])
        left = squares(folded[own] - slopes[:, None] * folded[other]) / squares(folded[own])
        pairs.append(first + np.c_[own, other])
        coefficients.append(np.c_[slopes**0, -slopes] / np.sqrt(left[:, None] + 1e-12))
    return np.concatenate(pairs), np.concatenate(coefficients)
