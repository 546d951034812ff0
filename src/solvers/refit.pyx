"""The unpenalised fit on chosen columns, which also hands back the basis that it worked in."""

from collections import namedtuple

import numpy as np

from libc.math cimport fabs
from libc.string cimport memset

from vcqr._kernels.design cimport Design
from vcqr._kernels.linalg cimport copy, norm
from vcqr._kernels.quantile cimport QuantileFit, QuantileProblem, solve_quantile_on
from vcqr._kernels.runtime cimport CONVERGED, Context, close_context, integers, open_context, zeros
from vcqr._kernels.workset cimport WorkSet, free_factor, open_workset

Solution = namedtuple("Solution", "coef dual residual gap converged basis factor pivots")


cdef int describe(Context *context, const double[:, ::1] columns, Design *design) except -1 nogil:
    """Present the columns to the solver as one group."""
    cdef Py_ssize_t k = columns.shape[0], m = columns.shape[1], j
    cdef Py_ssize_t *starts = integers(context, 2)
    cdef Py_ssize_t *slots = integers(context, k)
    starts[0], starts[1] = 0, k
    for j in range(k):
        slots[j] = j
    memset(design, 0, sizeof(Design))
    design.n_groups, design.starts, design.columns = 1, starts, slots
    design.matrix.values = <const char *> &columns[0, 0]
    design.matrix.row_stride, design.matrix.column_stride = 1, m
    design.matrix.n_rows = design.matrix.n_stored_rows = m
    design.matrix.n_columns = k
    return 0


def fit(double[:, ::1] columns, const double[::1] y, const double[::1] weights, *,
        double tau, double tolerance, Py_ssize_t max_iter):
    """Fit y on the (columns, rows) matrix, which is overwritten with the basis; return a Solution.

    Its `basis`, `factor` and `pivots` are as in `dense.orthonormal`, for the columns times the
    roots of the weights. A column that depends on earlier ones has the coefficient 0.
    """
    cdef Py_ssize_t k = columns.shape[0], m = columns.shape[1], most = min(k, m), j
    coef, dual, residual = np.zeros(k), np.zeros(m), np.empty(m)
    factor, pivots = np.empty((k, most)), np.empty(k, dtype=np.intp)
    cdef double[::1] coef_out = coef, dual_out = dual, residual_out = residual
    cdef double[:, ::1] factor_out = factor
    cdef Py_ssize_t[::1] pivots_out = pivots
    cdef QuantileProblem problem = QuantileProblem(
        y=&y[0], weights=&weights[0], penalty=NULL, quantile=tau, tolerance=tolerance,
        max_iter=max_iter)
    cdef QuantileFit solution = QuantileFit(
        coef=&coef_out[0], dual=&dual_out[0], residual=&residual_out[0], verdicts=NULL,
        objective=0, gap=0, n_iter=0)
    cdef Context context = open_context()
    cdef Design design
    cdef WorkSet work
    cdef bint converged
    with nogil:
        try:
            describe(&context, columns, &design)
            problem.penalty = zeros(&context, 1)
            open_workset(&work, &context, &design, problem.weights, problem.penalty, 1)
            converged = solve_quantile_on(&work, &problem, &solution) == CONVERGED
            for j in range(work.rank):
                copy(m, work.Z.values + j * work.Z.stride, &columns[j, 0])
                pivots_out[j] = work.pivots[j]
            copy(k * most, free_factor(&work, 0), &factor_out[0, 0])
        finally:
            close_context(&context)
    return Solution(coef, dual, residual, solution.gap, converged, np.asarray(columns)[:work.rank],
                    np.ascontiguousarray(factor[:, :work.rank]), pivots[:work.rank])


def last_axes(const double[:, ::1] factor, Py_ssize_t count, double distinct):
    """How the last `count` coefficients are read off the fitted values in the basis: (count, rank).

    Those columns must all be pivots, so that their own part of the factor is a triangle. Returns
    None unless each clearly has more than the share `distinct` of its length outside the others.
    """
    cdef Py_ssize_t rank = factor.shape[1], first = rank - count, top = factor.shape[0] - count
    cdef Py_ssize_t i, j, k
    axes = np.zeros((count, rank))
    cdef double[:, ::1] out = axes
    cdef double size = 0, length, value
    for j in range(count):  # Row j of `out` is column j of the triangle's inverse.
        length = norm(rank, &factor[top + j, 0])
        for i in range(j, count):
            value = i == j
            for k in range(j, i):
                value -= factor[top + i, first + k] * out[j, first + k]
            out[j, first + i] = value / factor[top + i, first + i]
            size += fabs(out[j, first + i]) * length
    return axes if size * distinct < 1 else None
