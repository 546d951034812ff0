"""The unpenalised fit on chosen columns, which also hands back the basis that it worked in.

A tall fit is first approached by gradient steps, and then solved on the rows near it. The others
are taken to stay on their sides, where one pooled row stands for their linear loss (Portnoy and
Koenker, 1997). If none has crossed, the certificate of that small problem holds for the whole.
"""

from collections import namedtuple

import numpy as np

from libc.math cimport copysign, sqrt
from libc.string cimport memset

from vcqr._kernels.basis cimport cholesky_qr
from vcqr._kernels.design cimport Design
from vcqr._kernels.linalg cimport add_fitted, clear, copy, correlate, inner, norm, select
from vcqr._kernels.quantile cimport conclude, solve_state
from vcqr._kernels.quantile_state cimport QuantileFit, QuantileProblem, State, open_state, refresh
from vcqr._kernels.runtime cimport (
    CONVERGED, close_context, doubles, integers, open_context, poll, release, simd, zeros,
)
from vcqr._kernels.workset cimport DEPENDENT, WorkSet, close_workset, open_workset

Fitted = namedtuple("Fitted", "coef dual residual leverage gap converged basis pivots")


cdef enum:
    MOST_STEPS = 16


cdef int solve_rows(Context *context, Columns Z, const double *y, const double *root, Goal goal,
                    const Py_ssize_t *rows, Py_ssize_t n, const double *pooled, double reach,
                    Solution *fit) except -1 nogil:
    """Add the fit of y on these rows to `fit.coef`, and fill in their multipliers.

    `pooled` is null, or the other rows' score. Their row lies above any move of about `reach`.
    """
    cdef void *mark = context.blocks
    cdef Py_ssize_t k = Z.n_columns, size = n + (pooled != NULL), i, j
    cdef Py_ssize_t[2] starts = [0, k]
    cdef Py_ssize_t *slots = integers(context, k)
    cdef double *columns = doubles(context, k * size)
    cdef double *response = doubles(context, size)
    cdef double *weights = doubles(context, size)
    cdef double *inverse = doubles(context, n)
    cdef QuantileFit part = QuantileFit(zeros(context, k), zeros(context, size),
                                        doubles(context, size), NULL, 0, 0, 0)
    cdef double free = 0, total = 0
    cdef QuantileProblem problem = QuantileProblem(response, weights, &free, goal.tau,
                                                   goal.tolerance, goal.max_iter)
    cdef Design design
    cdef WorkSet work
    cdef State state
    for i in range(n):
        response[i], weights[i], inverse[i] = y[rows[i]], root[rows[i]] ** 2, 1 / root[rows[i]]
        total += weights[i]
    for j in range(k):
        slots[j] = j
        for i in range(n):
            columns[j * size + i] = Z.values[j * Z.stride + rows[i]] * inverse[i]
        if pooled:
            columns[j * size + n] = pooled[j] / (total * goal.tau)
    if pooled:
        response[n], weights[n] = reach * (1 + norm(k, pooled) / (total * goal.tau)), total
        for i in range(size):
            part.dual[i] = goal.tau - (response[i] < 0)
    memset(&design, 0, sizeof(Design))
    design.n_groups, design.starts, design.columns = 1, starts, slots
    design.matrix.values, design.matrix.n_columns = <const char *> columns, k
    design.matrix.row_stride, design.matrix.column_stride = 1, size
    design.matrix.n_rows = design.matrix.n_stored_rows = size

    open_workset(&work, context, &design, weights, &free, 1)
    open_state(&state, &work, &problem, &part)
    if pooled:  # It starts where it is, and not at least squares.
        for j in range(work.rank):
            work.coef[j] = -state.in_basis[j]
        refresh(&state)
    solve_state(&state, goal.tolerance, False)
    fit.converged, fit.gap = conclude(&state, &problem, &part) == CONVERGED, part.gap
    if pooled and not (part.residual[n] > 0.5 * response[n] and work.rank == k):
        fit.converged = False
    for j in range(k):
        fit.coef[j] += part.coef[j]
    for i in range(n):
        fit.dual[rows[i]] = part.dual[i]
    close_workset(&work)
    release(context, mark)
    return 0


cdef double approach(Context *context, Columns Z, const double *root, double tau, double *coef,
                     double *residual) except -1 nogil:
    """Barzilai and Borwein's steps, with residuals that are times the roots of the weights.

    Returns the length of the score, which is about the share of the rows that have yet to cross.
    """
    cdef Py_ssize_t m = Z.n_rows, k = Z.n_columns, steps, i
    cdef double *signs = doubles(context, m)
    cdef double *score = zeros(context, k)
    cdef double *before = doubles(context, k)
    cdef double step = 0, squares
    for steps in range(MOST_STEPS + 1):
        for i in range(m):
            signs[i] = root[i] * (tau - 0.5 + copysign(0.5, residual[i]))
        copy(k, score, before)
        correlate(Z, signs, 1, score)
        if steps == MOST_STEPS or inner(k, score, score) < k * (0.03 + 2.0 * k / m) / m:
            break
        if steps:
            squares = inner(k, before, before)
            step /= max(1 - inner(k, before, score) / squares, 0.25)
        else:  # the inverse of a normal's density at its median
            step = 6 * inner(m, signs, residual)
        add_fitted(Z, score, 1, -step, residual)
        for i in range(k):
            coef[i] += step * score[i]
        poll(context, 8.0 * m * k)
    return norm(k, score)


cdef void find_residual(Solution *fit, const double *y, const double *root) noexcept nogil:
    cdef double *residual = fit.residual
    cdef Py_ssize_t i
    clear(fit.basis.n_rows, residual)
    add_fitted(fit.basis, fit.coef, 1, 1, residual)
    for i in range(fit.basis.n_rows):
        residual[i] = y[i] - residual[i] / root[i]


cdef bint fit_near(Context *context, const double *y, const double *root, Goal goal,
                   Solution *fit) except -1 nogil:
    """Solve on more and more of the rows near the fit; say whether half of them were enough."""
    cdef Columns Z = fit.basis
    cdef Py_ssize_t m = Z.n_rows, k = Z.n_columns, n, crossed, i
    cdef Py_ssize_t *rows = integers(context, m)
    cdef double *distances = doubles(context, m)
    cdef double *scratch = doubles(context, m)
    cdef double *kept = zeros(context, m)  # A row that has crossed stays, or it might cross back.
    cdef double *pooled = doubles(context, k)
    cdef double *start = doubles(context, k)
    cdef double *residual = fit.residual
    cdef double *dual = fit.dual
    simd.multiply(m, y, root, scratch)
    correlate(Z, scratch, 1, fit.coef)
    add_fitted(Z, fit.coef, 1, -1, scratch)
    cdef double size = 8 * m * approach(context, Z, root, goal.tau, fit.coef, scratch), edge
    size = max(size, sqrt(<double> k * m) + 6 * k)
    find_residual(fit, y, root)
    while size < m / 2:
        for i in range(m):  # A row's fit moves as the root of its leverage.
            distances[i] = (residual[i] * root[i]) ** 2 / (fit.leverage[i] + 1e-300) * (1 - kept[i])
            dual[i] = goal.tau - 0.5 + copysign(0.5, residual[i])
        copy(m, distances, scratch)
        edge, n = 1.000001 * select(m, scratch, <Py_ssize_t> size) + 1e-20, 0
        simd.multiply(m, dual, root, scratch)
        for i in range(m):
            rows[n] = i
            n += distances[i] <= edge
        for i in rows[:n]:
            scratch[i] = 0
        correlate(Z, scratch, 1, pooled)
        copy(k, fit.coef, start)
        solve_rows(context, Z, residual, root, goal, rows, n, pooled, 8 * sqrt(k * edge), fit)
        find_residual(fit, y, root)
        crossed = 0
        for i in range(m):
            if residual[i] * scratch[i] < 0:
                crossed, kept[i] = crossed + 1, 1
        if fit.converged and not crossed:
            return True
        size *= 1.5
        if not fit.converged or 4 * crossed > n:  # The rows left out would have stopped it.
            size *= 2
            copy(k, start, fit.coef)
            find_residual(fit, y, root)
    return False


cdef int fit_exactly(Context *context, Columns Z, const double *y, const double *root, Goal goal,
                     Solution *fit) except -1 nogil:
    """The weights sum to 1. The columns are overwritten with the basis."""
    cdef Py_ssize_t m = Z.n_rows, k = Z.n_columns, i, j
    cdef double *leverage = zeros(context, m)
    cdef const double *column
    fit.factor, fit.pivots = doubles(context, k * k), integers(context, k)
    fit.coef, fit.leverage = doubles(context, k), leverage
    for j in range(k):
        simd.multiply(m, Z.values + j * Z.stride, root, Z.values + j * Z.stride)
    Z.n_columns = cholesky_qr(context, Z, DEPENDENT, fit.factor, fit.pivots)
    fit.basis = Z
    for j in range(Z.n_columns):
        column = Z.values + j * Z.stride
        for i in range(m):
            leverage[i] += column[i] * column[i]
    cdef void *mark = context.blocks
    cdef Py_ssize_t *rows = integers(context, m)
    if not (m > 300 + 40 * Z.n_columns and fit_near(context, y, root, goal, fit)):
        for i in range(m):
            rows[i] = i
        clear(k, fit.coef)
        solve_rows(context, Z, y, root, goal, rows, m, NULL, 0, fit)
        find_residual(fit, y, root)
    release(context, mark)
    return 0


def fit(double[:, ::1] columns, const double[::1] y, const double[::1] root, Goal goal):
    """Fit y on the (columns, rows) matrix, which is overwritten with the basis.

    A column that depends on earlier ones has the coefficient 0.
    """
    cdef Py_ssize_t k = columns.shape[0], m = columns.shape[1], rank, i, j
    coef, pivots = np.zeros(k), np.empty(k, dtype=np.intp)
    dual, residual, leverage = np.empty(m), np.empty(m), np.empty(m)
    cdef double[::1] coef_out = coef, dual_out = dual, residual_out = residual, own = leverage
    cdef Py_ssize_t[::1] pivots_out = pivots
    cdef Context context = open_context()
    cdef Solution found
    cdef const double *row
    found.dual, found.residual = &dual_out[0], &residual_out[0]
    with nogil:
        try:
            fit_exactly(&context, Columns(&columns[0, 0], m, k, m), &y[0], &root[0], goal, &found)
            copy(m, found.leverage, &own[0])
            rank = found.basis.n_columns
            for j in range(rank - 1, -1, -1):
                pivots_out[j], row = found.pivots[j], found.factor + found.pivots[j] * k
                coef_out[pivots_out[j]] = found.coef[j] / row[j]
                for i in range(j):
                    found.coef[i] -= coef_out[pivots_out[j]] * row[i]
        finally:
            close_context(&context)
    return Fitted(coef, dual, residual, leverage, found.gap, found.converged,
                  np.asarray(columns)[:rank], pivots[:rank])
