"""Score tests for columns that a fit leaves out: curvature, and the target's prediction."""

import numpy as np
from scipy.special import ndtri

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._flags import Flag
from vcqr._kernels import dense
from vcqr._local.fit import Fit
from vcqr._types import Floats
from vcqr._vectors import squares, unit_length


def curvature(fit: Fit, axis: Floats, levels: Floats) -> list[Flag]:
    """Whether a local linear fit is biased for want of quadratic terms in the index."""
    basis = fit.window.basis
    if basis.degree > 1 or not len(basis.offsets):
        return []
    for own in filter(len, (levels[-1:], levels[:-1])):
        if bias := _bias(fit, axis, own * squares(basis.offsets.T), calibration.LOCAL_FALSE_ALARMS):
            return [flags.CURVED(bias=bias)]
    return []


def nonlinear_confounding(fit: Fit, axis: Floats, omitted: Floats) -> list[Flag]:
    """Whether a fit is biased for want of this part of the target's prediction."""
    bias = _bias(fit, axis, omitted * fit.window.basis.terms, calibration.NONLINEAR_LEVEL / 2)
    return [flags.NONLINEAR(bias=bias)] if bias and fit.solution.converged else []


def _bias(fit: Fit, axis: Floats, columns: Floats, level: float) -> float:
    """In standard errors of the estimate with this axis, if significant and harmful; else 0.

    A column that is left out biases the estimate by its loading on the axis times its own
    coefficient. So the score test is made along the columns weighted by those loadings.
    """
    window, solution = fit.window, fit.solution
    columns, own = unit_length(window.within(columns)), dense.combine(axis[None], solution.basis)
    left = dense.residuals(solution.basis, columns)
    weights = dense.products(own, columns) / np.where(squares(left) > 1e-9, squares(left), np.inf)
    along = dense.combine(weights, left)[0] * window.root
    shift = abs(float((along * solution.dual).sum()))
    if not (shift and shift > -ndtri(level) * window.covariance.sandwich(along, solution.dual)[0]):
        return 0.0
    bias = shift / window.covariance.sandwich(own[0] * window.root, solution.dual)[0]
    return bias if bias > calibration.HARMFUL_BIAS else 0.0
