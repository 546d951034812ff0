"""Forward selection among groups of columns, for one or more vectors at once.

The group with the best likelihood ratio is tried first, which needs only the Gram matrix. It then
enters only if it also passes a Wald test that allows for unequal spread and for dependent rows.
Without that, two rare columns that share a few rows by chance would seem closely related.
"""

import numpy as np

from libc.math cimport INFINITY, log, sqrt

from vcqr._kernels.linalg cimport (
    Columns, add_fitted, clear, copy, correlate, gram, inner, orthonormalize, span,
)
from vcqr._kernels.runtime cimport (
    Context, close_context, doubles, integers, open_context, poll, release, zeros,
)


cdef double SPENT = 1e-11  # of a variance: what is left below this is rounding error


cdef double normal_score(double statistic, double df) noexcept nogil:
    """The z that is as rare as this chi-squared, by Peizer and Pratt's (1968) approximation."""
    if not 0 < df < statistic:
        return -INFINITY
    cdef double deviance = statistic - df + 1 + ((df - 1) * log((df - 1) / statistic) if df > 1 else 0)
    return (statistic - df + 2.0 / 3 - 0.08 / df) / (statistic - df + 1) * sqrt(deviance)


cdef bint eliminate(double *matrix, Py_ssize_t size, Py_ssize_t pivot,
                    double *line) noexcept nogil:
    """Take a Gram matrix net of one of its columns, unless nothing is left of that."""
    cdef Py_ssize_t i, j
    cdef double factor
    if not matrix[pivot * size + pivot] > SPENT:
        return False
    copy(size, matrix + pivot * size, line)
    for i in range(size):
        factor = line[i] / line[pivot]
        for j in range(size):
            matrix[i * size + j] -= factor * line[j]
    return True


cdef double likelihood_ratio(const double *products, Py_ssize_t size, Py_ssize_t first,
                             Py_ssize_t width, Py_ssize_t count, double rows,
                             double *scratch) noexcept nogil:
    """As a z, for `width` columns from `first`. The last `count` of `products` are the vectors'."""
    cdef Py_ssize_t own = width + count, rank = 0, i, j, a
    cdef double statistic = 0, before
    for i in range(own):
        a = first + i if i < width else size - own + i
        for j in range(own):
            scratch[i * own + j] = products[a * size + (first + j if j < width else size - own + j)]
    for i in range(width):
        rank += eliminate(scratch, own, i, scratch + own * own)
    for i in range(width, own):
        before = products[(size - own + i) * (size + 1)]
        if before > SPENT:
            statistic += rows * log(before / max(scratch[i * (own + 1)], SPENT * before))
    return normal_score(statistic, rank * count)


cdef double robust_statistic(Context *context, Columns group, const double *before, double *after,
                             double rows, const Py_ssize_t[:, ::1] blocks) except -1 nogil:
    """For an orthonormal group: the lesser of the likelihood ratio and the Wald statistic from
    leave-one-out residuals (HC3), over any clear design effect. Fills in the new residual."""
    cdef Py_ssize_t m = group.n_rows, i, j, way
    cdef double *coef = doubles(context, group.n_columns)
    cdef double *terms = zeros(context, m)
    cdef double *sums = doubles(context, m)
    cdef double jackknife = 1e-300, design_effect = 1, fitted, apart, ratio, n_blocks
    correlate(group, before, 1, coef)
    copy(m, before, after)
    add_fitted(group, coef, 1, -1, after)
    for j in range(group.n_columns):
        for i in range(m):
            terms[i] += group.values[j * m + i] ** 2
    for i in range(m):
        fitted = before[i] - after[i]
        jackknife += (fitted * (after[i] / (1 - terms[i]) if terms[i] < 1 - 1e-6 else before[i])) ** 2
        terms[i] = fitted * after[i]
    apart = inner(m, terms, terms) + 1e-300
    for way in range(blocks.shape[0]):
        clear(m, sums)
        for i in range(m):
            sums[blocks[way, i]] += terms[i]
        n_blocks = 0
        for i in range(m):
            n_blocks += sums[i] != 0
        ratio = inner(m, sums, sums) / apart
        if ratio > 1 + 3 * sqrt(2 / max(n_blocks, 1)):
            design_effect = max(design_effect, ratio)
    cdef double gain = inner(group.n_columns, coef, coef), left = inner(m, after, after)
    return min(rows * log(1 + gain / max(left, SPENT * SPENT)), gain * gain / jackknife) / design_effect


def choose(const double[:, ::1] columns, const Py_ssize_t[::1] starts, const double[::1] thresholds,
           *, double rows, const Py_ssize_t[:, ::1] blocks, Py_ssize_t room):
    """Returns the groups that enter, in order, and an orthonormal basis of at most `room` vectors.

    Group g has the columns from starts[g] to starts[g + 1], and its z must pass thresholds[g]. The
    columns after the last group are the vectors to predict. All were of unit length before they
    were taken net of the model so far. `blocks` has codes for each way in which rows may depend.
    """
    cdef Py_ssize_t size = columns.shape[0], m = columns.shape[1], n_groups = thresholds.shape[0]
    cdef Py_ssize_t count = size - starts[n_groups], rank = 0, entered = 0, best, width, g, i, j
    basis, order = np.empty((starts[n_groups], m)), np.empty(n_groups, dtype=np.intp)
    cdef double[:, ::1] basis_out = basis
    cdef Py_ssize_t[::1] order_out = order
    cdef double[::1] needed = np.array(thresholds)
    cdef Context context = open_context()
    cdef Columns known = Columns(&basis_out[0, 0], m, 0, m), group
    cdef double *products
    cdef double *scratch
    cdef double *residuals
    cdef double *trial
    cdef double margin, z, statistic
    cdef void *mark
    with nogil:
        try:
            products, scratch = doubles(&context, size * size), doubles(&context, size * (size + 1))
            residuals, trial = doubles(&context, count * m), doubles(&context, count * m)
            copy(count * m, &columns[size - count, 0], residuals)
            gram(&context, Columns(<double *> &columns[0, 0], m, size, m), NULL, products, size)
            for i in range(size):
                for j in range(i):
                    products[j * size + i] = products[i * size + j]
            while True:
                best, margin = -1, 0
                for g in range(n_groups):
                    width = starts[g + 1] - starts[g]
                    if needed[g] < INFINITY and rank + width <= room:
                        z = likelihood_ratio(products, size, starts[g], width, count, rows, scratch)
                        if z - needed[g] > margin:
                            best, margin = g, z - needed[g]
                if best < 0:
                    break

                mark, width = context.blocks, starts[best + 1] - starts[best]
                known.n_columns, group, j = rank, span(known, rank, width), 0
                for i in range(starts[best], starts[best + 1]):
                    if products[i * (size + 1)] > SPENT:
                        copy(m, &columns[i, 0], group.values + j * m)
                        j += 1
                group.n_columns = j
                if rank:
                    correlate(known, group.values, j, scratch)
                    add_fitted(known, scratch, j, -1, group.values)
                group.n_columns = orthonormalize(&context, group, sqrt(SPENT), scratch,
                                                 integers(&context, width))
                statistic = 0
                for i in range(count):
                    statistic += robust_statistic(&context, group, residuals + i * m, trial + i * m,
                                                  rows, blocks)
                if normal_score(statistic, count * group.n_columns) > needed[best]:
                    order_out[entered], residuals, trial = best, trial, residuals
                    entered, rank = entered + 1, rank + group.n_columns
                    for i in range(starts[best], starts[best + 1]):
                        eliminate(products, size, i, scratch)
                needed[best] = INFINITY
                release(&context, mark)
                poll(&context, 8.0 * m * width * (rank + width))
        finally:
            close_context(&context)
    return order[:entered], basis[:rank]
