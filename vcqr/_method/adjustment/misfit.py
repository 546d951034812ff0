"""What a few lines miss in the outcome, which tells a screen the targets that need a prediction.

Curves, products, cycles and many small effects bias an estimate only if they are in both the
outcome and the target. So a screen searches the outcome once, and then only the targets that are
correlated with what it found.
"""

from dataclasses import dataclass

import numpy as np

from vcqr import _calibration as calibration
from vcqr._method.adjustment.dense import DenseEffects
from vcqr._method.adjustment.predict import grown_series
from vcqr._method.selection.pooled import PooledModel
from vcqr._types import Floats
from vcqr._vectors import is_chance


@dataclass(frozen=True, eq=False)
class Misfit:
    """Of the outcome's median. Vectors over the rows are times the roots of the weights.

    Attributes:
        predictors: The covariates of the lines, to which the vectors are orthogonal.
        curves: The fit of the series, times each of the pooled model's terms; or no vectors.
        dense: The sum of all the covariates with the weights `effects`, or None.
    """

    predictors: list[int]
    curves: Floats
    dense: Floats | None = None
    effects: Floats | None = None

    @classmethod
    def of(cls, model: PooledModel) -> "Misfit":
        (lines, score), candidates = model.select_for_outcome(0.5), model.candidates
        window = candidates.window
        predictors = window.owners(lines.covariates)
        series = grown_series(model, lines, score, predictors, [])
        curves = (score - series.residual) * candidates.terms
        curves = lines.span.residuals(curves) if series.significant else curves[:0]
        if not DenseEffects.test(window, lines.span, score, []).statistic > calibration.DENSE_Z:
            return cls(predictors, curves)
        effects = candidates.correlations(score[None])[0, :1, : window.n_covariates]
        sums = candidates.combine(np.ascontiguousarray(effects)) * window.root
        # What a row adds to its own prediction is no evidence.
        [dense] = lines.span.extended(score[None]).residuals(sums)
        return cls(predictors, curves, dense, effects[0])

    @property
    def is_empty(self) -> bool:
        return not len(self.curves) and self.dense is None

    def is_shared_by(self, target: int, level: Floats, residual: Floats) -> bool:
        """Given the target's column, and what its selected lines leave of that."""
        if target in self.predictors:  # It may stand in for the very term that it shares.
            return not self.is_empty
        vectors = list(self.curves)
        if self.dense is not None and self.effects is not None:
            vectors.append(self.dense - self.effects[target] * level)
        return any(not is_chance(one * residual, calibration.MISFIT_SHARED_Z) for one in vectors)
