"""Statistics of a local fit that its checks need. The caller decides what is too large."""

from libc.math cimport fabs

from vcqr._kernels.accumulate cimport add_up, measure
from vcqr._kernels.linalg cimport add_fitted, correlate, inner, normalise, select, span
from vcqr._kernels.runtime cimport doubles, integers, release, simd, zeros
from vcqr._kernels.window cimport within


cdef int test_omitted(Context *context, const Window *window, const Solution *fit,
                      const double *axis, Columns omitted, double *out) except -1 nogil:
    """A score test for columns that the fit leaves out, which are overwritten.

    One biases the estimate by its loading on the axis times its own coefficient, so the test is
    made along the columns weighted by those loadings. `out` gets its z, and the bias in standard
    errors.
    """
    cdef void *mark = context.blocks
    cdef Py_ssize_t m = window.m, j
    cdef double *own = zeros(context, m)
    cdef double *along = zeros(context, m)
    cdef double *inside = doubles(context, fit.basis.n_columns)
    cdef double *column
    cdef double loading, left
    add_fitted(fit.basis, axis, 1, 1, own)
    within(context, window, omitted)
    for j in range(omitted.n_columns):
        column = omitted.values + j * m
        normalise(m, column)
        loading = inner(m, own, column)
        correlate(fit.basis, column, 1, inside)
        add_fitted(fit.basis, inside, 1, -1, column)
        left = inner(m, column, column)
        add_fitted(span(omitted, j, 1), &loading, 1, 1 / left if left > 1e-9 else 0, along)
    simd.multiply(m, along, window.root, along)
    simd.multiply(m, own, window.root, own)
    cdef double shift = fabs(inner(m, along, fit.dual))
    column = doubles(context, 3 * m)
    out[0] = shift / measure(m, along, fit.dual, NULL, window.ways.values, column).error
    out[1] = shift / measure(m, own, fit.dual, NULL, window.ways.values, column).error
    release(context, mark)
    return 0


cdef int count_ties(Context *context, const Window *window, const double *residual,
                    const Py_ssize_t *ties, Py_ssize_t n_near, double *out) except -1 nogil:
    """`ties` has a code for the response at each place.

    Of the rows nearest to the fit, `out` gets the mean weight of their responses in the window, and
    Kish's count of those responses. Third comes how many rows match the first in residual too.
    """
    cdef void *mark = context.blocks
    cdef Py_ssize_t m = window.m, twins = 0, last = 0, i
    cdef Py_ssize_t *codes = integers(context, m)
    cdef double *chosen = doubles(context, m)
    cdef double total = 0
    for i in range(m):
        codes[i], chosen[i] = ties[window.places[i]], fabs(residual[i])
        last = max(last, codes[i])
        twins += (codes[i] == codes[0]) & (fabs(residual[i] - residual[0]) < 1e-9)
    cdef double edge = select(m, chosen, min(n_near, m) - 1) + 1e-9
    for i in range(m):
        chosen[i] = fabs(residual[i]) <= edge
        total += chosen[i] * window.weights[i]
    cdef Columns near = add_up(m, chosen, window.weights, codes, doubles(context, last + 1))
    cdef Columns masses = add_up(m, window.root, window.root, codes, doubles(context, last + 1))
    out[0] = inner(near.n_rows, near.values, masses.values) / total
    out[1], out[2] = total * total / inner(near.n_rows, near.values, near.values), twins
    release(context, mark)
    return 0
