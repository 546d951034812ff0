"""Steps 1 and 2 as selectors for the union refit.

A lasso shrinks its strong groups, and then recruits their correlates to make up the loss. So each
selector runs in rounds: the groups whose coefficients pass a threshold are freed from the penalty,
and the others compete again. The support is that of the last round. Both functions overwrite
`penalty`, and fill `strength` with each penalised group's coefficient in units of its penalty.
The design must be whitened with the same weights, and its last group must be free.
"""

from libc.math cimport INFINITY

from vcqr._kernels.debias cimport DebiasFit, DebiasProblem, solve_debias
from vcqr._kernels.linalg cimport clear, copy, next_set, norm, select
from vcqr._kernels.problem cimport PairDesign
from vcqr._kernels.quantile cimport QuantileFit, QuantileProblem, solve_quantile
from vcqr._kernels.runtime cimport CONVERGED, Context, close_context, doubles, open_context, zeros


cdef struct Rounds:
    double threshold
    Py_ssize_t count
    Py_ssize_t max_free
    double tolerance
    Py_ssize_t max_iter


cdef inline bint free_strong(Py_ssize_t n_groups, const double *coef, Py_ssize_t size, double unit,
                             const double *original, Rounds rounds, double *penalty,
                             double *strength) noexcept nogil:
    """Measure the strengths and free the strong groups; say whether another round is due."""
    cdef Py_ssize_t total = n_groups * size, place = next_set(total, coef, 0), free = 0, new = 0, g
    cdef double value
    clear(n_groups, strength)
    while place < total:
        g = place // size
        value = norm(size, coef + g * size) * unit / original[g] if original[g] > 0 else 0
        if penalty[g] > 0 and value > rounds.threshold:
            penalty[g] = 0
            new += 1
        strength[g] = value if value < INFINITY else 0
        place = next_set(total, coef, (g + 1) * size)
    for g in range(n_groups if new else 0):
        free += penalty[g] == 0
    return new > 0 and free <= rounds.max_free


cdef double normal_scale(Py_ssize_t m, const double *residual, double *scratch) noexcept nogil:
    """The standard deviation of a normal with this interquartile range."""
    copy(m, residual, scratch)
    return (select(m, scratch, m - 1 - m // 4) - select(m, scratch, m // 4)) / 1.349


def outcome(PairDesign design, const double[::1] y, const double[::1] weights, *, double tau,
            double normal_density, Rounds rounds, double[::1] penalty, double[::1] strength,
            double[::1] dual):
    """Select for the response. Returns (converged, largest gap); fills `dual` too.

    A coefficient times the density of the noise is on the scale of the penalty. That density is
    taken as `normal_density`, a standard normal's at tau, over the scale of the residuals.
    """
    cdef Py_ssize_t m = design.n_rows, n_groups = design.n_groups
    cdef QuantileProblem problem = QuantileProblem(&y[0], &weights[0], &penalty[0], tau,
                                                   rounds.tolerance, rounds.max_iter)
    cdef Context context = open_context()
    cdef QuantileFit fit
    cdef double *original
    cdef double gap = 0, density
    cdef bint converged = True
    with nogil:
        try:
            fit = QuantileFit(zeros(&context, design.n_slots), &dual[0], doubles(&context, 2 * m),
                              NULL, 0, 0, 0)
            original = doubles(&context, n_groups)
            copy(n_groups, &penalty[0], original)
            for _ in range(rounds.count):
                converged = solve_quantile(&context, &design.design, &problem, &fit) == CONVERGED
                gap = max(gap, fit.gap)
                density = normal_density / normal_scale(m, fit.residual, fit.residual + m)
                if not free_strong(n_groups, fit.coef, design.width, density, original, rounds,
                                   &penalty[0], &strength[0]) or not converged:
                    break
        finally:
            close_context(&context)
    return converged, gap


def target(PairDesign design, const double[::1] weights, Py_ssize_t group, *, double rule,
           Rounds rounds, double[::1] penalty, double[::1] strength):
    """Select for the target `group`, which must be free. Returns (status, first penalty scale)."""
    cdef Py_ssize_t n_groups = design.n_groups, size = design.width * design.width
    cdef DebiasProblem problem = DebiasProblem(&weights[0], &penalty[0], group, rule,
                                               rounds.tolerance, rounds.max_iter, True)
    cdef Context context = open_context()
    cdef DebiasFit fit
    cdef double *original
    cdef double first_scale = 0
    cdef int status = CONVERGED
    with nogil:
        try:
            fit = DebiasFit(zeros(&context, size * n_groups), NULL, 0, 0, 0)
            original = doubles(&context, n_groups)
            copy(n_groups, &penalty[0], original)
            for _ in range(rounds.count):
                status = solve_debias(&context, &design.design, &problem, &fit)
                first_scale = first_scale or fit.scale
                if not free_strong(n_groups, fit.matrix, size, 1 / fit.scale, original, rounds,
                                   &penalty[0], &strength[0]) or status != CONVERGED:
                    break
        finally:
            close_context(&context)
    return status, first_scale
