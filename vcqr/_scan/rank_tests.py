"""Regression rank-score tests of each variant in a block, and Cauchy's combination of them.

For a variant g and a function phi of the index, the score is sum g phi psi, where psi is the null
model's rank score. Its variance is tau (1 - tau) times the squares of what the model's columns
leave of g phi (Gutenbrunner, Jureckova, Koenker and Portnoy, 1993).
"""

from typing import Any

import numpy as np
from scipy.special import ndtr

from vcqr import _calibration as calibration
from vcqr._kernels import refit
from vcqr._kernels.variants import Block
from vcqr._local.fit import goal
from vcqr._scan.null_model import LINEAR, NullModel
from vcqr._tuning import Tuning
from vcqr._types import Floats

REASONS = (
    "",
    "constant: it has one value, or no calls",
    f"few carriers: fewer than {calibration.FEWEST_CARRIERS} people differ from the rest",
    "not identified: the controls and the index reproduce it",
    "odd code: it has one value outside 0 to 2; if that marks missing calls, replace it by NaN",
)


@np.errstate(all="ignore")
def rank_tests(model: NullModel, block: Block) -> dict[str, Any]:
    """Arrays whose last axis is the variants. A reason is a position in `REASONS`."""
    summary, taus, count = block.summaries, model.quantiles, len(model.functions)
    scores, gram = _scores(model, block)
    size = summary["second"] ** 2 / summary["fourth"]  # Kish's count of the squares
    least = calibration.UNEXPLAINED * summary["second"]
    faults = [
        ~(least > 0),
        summary["carriers"] < calibration.FEWEST_CARRIERS,
        gram[:, 0, 0] < least,
    ]
    code = summary["code"]
    reason = np.select([*faults, (code != 1) & (code == code.round())], range(1, len(REASONS)))

    # A constant effect moves the scores in proportion to the density. So a varying one is tested by
    # g (phi - shift), which the density makes orthogonal to g.
    shifts = np.einsum("vab,b->va", gram, model.density)
    shifts = shifts / shifts[:, :1] * (np.arange(count) > 0)
    variances = gram.diagonal(0, 1, 2) + shifts * (shifts * gram[:, :1, 0] - 2 * gram[:, 0])
    variances[np.any(faults, axis=0)[:, None] | (variances < least[:, None])] = np.nan
    scores -= shifts[:, None] * scores[..., :1]

    def p_values(a: int, chances: Floats) -> tuple[Floats, Floats]:
        """The normal's tail is off by about z^3 / 6 times the score's skewness."""
        spread = chances * (1 - chances)
        z = scores[..., a] / np.sqrt(variances[:, a, None] * spread)
        p = 2 * ndtr(-abs(z))
        far = (z**6 > size[:, None] * spread) & (abs(z) > calibration.NORMAL_Z)
        for j in np.flatnonzero(far.any(axis=1)):
            weights = model.functions[a], shifts[j, a], variances[j, a]
            p[j, far[j]] = block.tails(j, *weights, z[j, far[j]], chances[j, far[j]])
        return p, z

    by_quantile, z = p_values(0, np.tile(taus, (len(summary), 1)))
    varying = by_quantile * np.nan
    if count > 1:
        # With a constant effect, another share of the carriers lies below the null model. If that
        # is nearer to a half, their scores vary more.
        pull = summary["third"] / summary["second"] ** 2
        outer = np.minimum(taus, 1 - taus)
        chances = (taus - scores[..., 0] * pull[:, None]).clip(outer, 1 - outer)
        for j, k in np.argwhere(by_quantile < calibration.REFIT_BELOW):
            scores[j, k], chances[j, k] = _refitted(model, block, j, k, shifts[j]), taus[k]
        varying = _cauchy([p_values(a, chances)[0] for a in range(1, count)])
        by_quantile = _cauchy([by_quantile, varying])
    return {
        "frequency": np.where(code == 1, summary["mean"] / 2, np.nan),
        "missing": summary["missing"],
        "p_value": _cauchy(by_quantile.T),
        "p_varying": _cauchy(varying.T),
        "p_by_quantile": by_quantile.T,
        "reason": reason,
        "z": z.T,
    }


def _scores(model: NullModel, block: Block) -> tuple[Floats, Floats]:
    """(variants, quantiles, functions), and the Gram matrices of what the model leaves of g phi."""
    sums, (_, count, rank) = block.sums(model.panels), model.loadings.shape
    linear, squared = (one.reshape(len(sums), -1) for one in np.split(sums, [LINEAR], axis=2))
    scores, inside, _ = np.split(linear, np.cumsum([count * len(model.quantiles), rank]), axis=1)
    explained = np.einsum("kar,vr->vak", model.loadings, inside)
    gram = squared[:, : count**2].reshape(-1, count, count)
    gram = gram - np.einsum("vak,vbk->vab", explained, explained)
    return scores.reshape(len(sums), -1, count), gram


def _refitted(model: NullModel, block: Block, j: int, k: int, shifts: Floats) -> Floats:
    """Variant j's scores at quantile k, once its constant effect is fitted to the residuals."""
    entries, n = slice(block.marks[j, 0], block.marks[j, -1]), model.functions.shape[1]
    variant = np.bincount(block.rows[entries], block.values[entries], n)
    left = model.span.residuals(variant * model.functions)
    columns, aim = np.vstack([model.functions, left[0]]), goal(model.quantiles[k], Tuning())
    fit = refit.fit(columns, model.residuals[k], np.full(n, n**-0.5), aim)
    scores = (left * fit.dual).sum(axis=1)
    return (scores - shifts * scores[0]) * (1 if fit.converged else np.nan)


def _cauchy(p_values: Any) -> Floats:
    """Liu and Xie's (2020) combination along the first axis, of those that are not NaN.

    A p-value near 1, which a discrete score often gives, would outweigh any other.
    """
    if len(p_values) == 1:
        return p_values[0]
    terms = 1 / np.tan(np.pi * np.clip(p_values, 1e-300, calibration.LARGEST_COMBINED))
    # Each variant's terms are summed in the same order, however many variants there are.
    return np.arctan2(1, sum(np.nan_to_num(terms)) / np.isfinite(terms).sum(axis=0)) / np.pi
