"""The two solvers, called from Python. Arrays are filled in place; each returns a status first."""

from vcqr._kernels cimport dependence, runtime
from vcqr._kernels.debias cimport DebiasFit, DebiasProblem, solve_debias
from vcqr._kernels.problem cimport GroupedDesign
from vcqr._kernels.quantile cimport QuantileFit, QuantileProblem, solve_quantile
from vcqr._kernels.runtime cimport Context, close_context, open_context

CONVERGED = runtime.CONVERGED
UNBOUNDED = runtime.UNBOUNDED
NOT_FINITE = runtime.NOT_FINITE
ILL_CONDITIONED = runtime.ILL_CONDITIONED
LOST = dependence.LOST
DROWNED = dependence.DROWNED


def quantile(GroupedDesign design, const double[::1] y, const double[::1] weights, *,
             const double[::1] penalty, double tau, double tolerance, Py_ssize_t max_iter,
             double[::1] coef, double[::1] dual, double[::1] residual):
    """Returns (status, objective, gap, iterations). `coef` and `dual` hold the start."""
    cdef QuantileProblem problem = QuantileProblem(&y[0], &weights[0], &penalty[0], tau,
                                                   tolerance, max_iter)
    cdef QuantileFit fit = QuantileFit(&coef[0], &dual[0], &residual[0], NULL, 0, 0, 0)
    cdef Context context = open_context()
    cdef int status
    with nogil:
        try:
            status = solve_quantile(&context, &design.design, &problem, &fit)
        finally:
            close_context(&context)
    return status, fit.objective, fit.gap, fit.n_iter


def debias(GroupedDesign design, const double[::1] weights, *, const double[::1] penalty,
           Py_ssize_t target, double rule, double tolerance, Py_ssize_t max_iter,
           double[:, ::1] matrix, char[::1] verdicts=None):
    """Returns (status, objective, penalty scale, iterations). `matrix`, V', holds the start.

    With `verdicts`, zeros by slot of a listed design, dependence is checked on its own columns.
    """
    cdef DebiasProblem problem = DebiasProblem(&weights[0], &penalty[0], target, rule, tolerance,
                                               max_iter, False)
    cdef DebiasFit fit = DebiasFit(&matrix[0, 0], NULL, 0, 0, 0)
    if verdicts is not None:
        fit.verdicts = &verdicts[0]
    cdef Context context = open_context()
    cdef int status
    with nogil:
        try:
            status = solve_debias(&context, &design.design, &problem, &fit)
        finally:
            close_context(&context)
    return status, fit.objective, fit.scale, fit.n_iter
