"""Forward selection among groups of columns.

The group with the best likelihood ratio is tried first, which needs only the Gram matrix. It then
enters only if it also passes a Wald test that allows for unequal spread and for dependent rows.
Without that, two rare columns that share a few rows by chance would seem closely related.
"""

import numpy as np

from libc.math cimport INFINITY, log, sqrt

from vcqr._kernels.linalg cimport (
    Columns, add_fitted, clear, copy, correlate, gram, inner, normalise, span, subtract,
)
from vcqr._kernels.runtime cimport (
    Context, Strided, close_context, doubles, open_context, poll, release, simd, zeros,
)


cdef double SPENT = 1e-10  # of a variance: what is left below this is rounding error


cdef double normal_score(double statistic, double df) noexcept nogil:
    """The z that is as rare as this chi-squared, by Peizer and Pratt's (1968) approximation."""
    if not 0 < df < statistic:
        return -INFINITY
    cdef double deviance = statistic - df + 1
    if df > 1:
        deviance += (df - 1) * log((df - 1) / statistic)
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
                             Py_ssize_t width, double rows, double *scratch) noexcept nogil:
    """As a z, for `width` columns from `first`. The last column of `products` is the vector's."""
    cdef Py_ssize_t own = width + 1, rank = 0, i, j, a
    cdef double before = products[size * size - 1]
    if not before > SPENT:
        return -INFINITY
    for i in range(own):
        a = first + i if i < width else size - 1
        for j in range(own):
            scratch[i * own + j] = products[a * size + (first + j if j < width else size - 1)]
    for i in range(width):
        rank += eliminate(scratch, own, i, scratch + own * own)
    return normal_score(rows * log(before / max(scratch[own * own - 1], SPENT * before)), rank)


cdef double block_jackknife(Context *context, Columns group, const double *fitted,
                            const double *residual, const Py_ssize_t *codes,
                            double *n_blocks) except -1 nogil:
    """The squared sums of fitted * residual by block, each over one less its leverage (CR3)."""
    cdef Py_ssize_t m = group.n_rows, count = 0, i, j
    for i in range(m):
        count = max(count, codes[i] + 1)
    cdef double *sums = zeros(context, 4 * count)
    cdef double *lengths = sums + count
    cdef double *inside = sums + 2 * count
    cdef double *along = sums + 3 * count
    cdef double total = 0
    for i in range(m):
        sums[codes[i]] += fitted[i] * residual[i]
        lengths[codes[i]] += fitted[i] * fitted[i]
    for j in range(group.n_columns):
        clear(count, along)
        for i in range(m):
            along[codes[i]] += group.values[j * m + i] * fitted[i]
        for i in range(count):
            inside[i] += along[i] * along[i]
    n_blocks[0] = 0
    for i in range(count):
        if lengths[i] > 0:
            total += (sums[i] / max(1 - inside[i] / lengths[i], 1e-2)) ** 2
            n_blocks[0] += 1
    return total


cdef double robust_statistic(Context *context, Columns group, const double *leverage,
                             const double *before, double *after, double rows,
                             const Py_ssize_t[:, ::1] blocks) except -1 nogil:
    """For an orthonormal group: the lesser of the likelihood ratio and the Wald statistic from
    leave-one-out residuals (HC3), over any clear design effect. Fills in the new residual."""
    cdef Py_ssize_t m = group.n_rows, i, way
    cdef double *coef = doubles(context, group.n_columns)
    cdef double *fitted = doubles(context, m)
    cdef double jackknife = 1e-300, apart = 1e-300, left, ratio, n_blocks
    correlate(group, before, 1, coef)
    copy(m, before, after)
    add_fitted(group, coef, 1, -1, after)
    for i in range(m):
        fitted[i], left = before[i] - after[i], 1 - leverage[i]
        jackknife += (fitted[i] * (after[i] / left if left > 1e-6 else before[i])) ** 2
        apart += (fitted[i] * after[i]) ** 2
    cdef double gain = inner(group.n_columns, coef, coef)
    left = max(inner(m, after, after), SPENT * SPENT)
    cdef double plain = min(rows * log(1 + gain / left), gain * gain / jackknife)
    cdef double statistic = plain
    for way in range(blocks.shape[0]):
        ratio = block_jackknife(context, group, fitted, after, &blocks[way, 0], &n_blocks) / apart
        if ratio > 1 + sqrt(2 / max(n_blocks, 1)):  # It is a likelihood ratio for the blocks.
            n_blocks *= group.n_columns
            statistic = min(statistic, n_blocks * log(1 + plain / ratio / n_blocks))
    return statistic


cdef void add_leverage(Columns basis, double *leverage) noexcept nogil:
    cdef Py_ssize_t m = basis.n_rows, i, j
    for j in range(basis.n_columns):
        for i in range(m):
            leverage[i] += basis.values[j * m + i] ** 2


cdef Py_ssize_t independent(Columns group) noexcept nogil:
    """Gram-Schmidt on what is left of columns of unit length, without those that are spent."""
    cdef Py_ssize_t m = group.n_rows, rank = 0, i, j
    cdef double *column
    cdef double along
    for j in range(group.n_columns):
        column = group.values + j * m
        for i in range(rank):
            along = inner(m, group.values + i * m, column)
            add_fitted(span(group, i, 1), &along, 1, -1, column)
        if inner(m, column, column) > SPENT:
            normalise(m, column)
            if rank < j:
                copy(m, column, group.values + rank * m)
            rank += 1
    return rank


def choose(const double[:, ::1] basis, double[:, ::1] columns, const double[::1] root,
           const Py_ssize_t[::1] starts, const double[::1] thresholds, *, double rows,
           const Py_ssize_t[:, ::1] blocks, Py_ssize_t room):
    """Returns the groups that enter, in order, and at most `room` vectors that extend the basis.

    Group g has the columns from starts[g] to starts[g + 1], and its z must pass thresholds[g].
    Those columns are overwritten with their products with `root`. The last column is the vector
    to predict, which is of unit length and orthogonal to the orthonormal `basis`.
    `blocks` has codes for each way in which rows may depend.
    """
    cdef Py_ssize_t size = columns.shape[0], m = columns.shape[1], n_groups = thresholds.shape[0]
    cdef Py_ssize_t k = basis.shape[0], rank = 0, entered = 0
    cdef Py_ssize_t best, width, g, i, j
    added, order = np.empty((starts[n_groups], m)), np.empty(n_groups, dtype=np.intp)
    cdef double[:, ::1] added_out = added
    cdef Py_ssize_t[::1] order_out = order
    cdef double[::1] needed = np.array(thresholds)
    cdef Context context = open_context()
    cdef Columns model = Columns(NULL, m, k, m)
    cdef Columns known = Columns(&added_out[0, 0], m, 0, m), group
    cdef double *products
    cdef double *inside
    cdef double *scratch
    cdef double *residual
    cdef double *trial
    cdef double *leverage = NULL
    cdef double *raised = NULL
    cdef double margin, z, statistic
    cdef void *mark
    if k:
        model.values = <double *> &basis[0, 0]
    with nogil:
        try:
            products, scratch = doubles(&context, size * size), doubles(&context, size * (size + 1))
            residual, trial = doubles(&context, m), doubles(&context, m)
            inside = zeros(&context, size * k + 1)
            copy(m, &columns[size - 1, 0], residual)
            for i in range(size - 1):
                simd.multiply(m, &columns[i, 0], &root[0], &columns[i, 0])
                normalise(m, &columns[i, 0])
            # The Gram matrix net of the model. Only a group that is tried needs its own residuals.
            gram(&context, Columns(&columns[0, 0], m, size, m), NULL, products, size)
            for i in range(0, size - 1, 64):
                width = min(64, size - 1 - i)
                simd.dots(m, model.values, m, k, &columns[i, 0], m, width, 1, inside + i * k, 1, k)
                poll(&context, 2.0 * m * k * width)
            for i in range(size):
                for j in range(i + 1):
                    products[i * size + j] -= inner(k, inside + i * k, inside + j * k)
                    products[j * size + i] = products[i * size + j]
            while True:
                best, margin = -1, 0
                for g in range(n_groups):
                    width = starts[g + 1] - starts[g]
                    if needed[g] < INFINITY and rank + width <= room:
                        z = likelihood_ratio(products, size, starts[g], width, rows, scratch)
                        if z - needed[g] > margin:
                            best, margin = g, z - needed[g]
                if best < 0:
                    break

                width = starts[best + 1] - starts[best]
                known.n_columns, group = rank, span(known, rank, width)
                copy(width * m, &columns[starts[best], 0], group.values)
                subtract(&context, model, Strided(inside + starts[best] * k, 1, k), group)
                correlate(known, group.values, width, scratch)
                subtract(&context, known, Strided(scratch, width, 1), group)
                group.n_columns = independent(group)
                if leverage == NULL:
                    leverage = zeros(&context, 2 * m)
                    raised = leverage + m
                    add_leverage(model, leverage)
                mark = context.blocks
                copy(m, leverage, raised)
                add_leverage(group, raised)
                statistic = robust_statistic(&context, group, raised, residual, trial, rows, blocks)
                if normal_score(statistic, group.n_columns) > needed[best]:
                    order_out[entered], residual, trial = best, trial, residual
                    leverage, raised = raised, leverage
                    entered, rank = entered + 1, rank + group.n_columns
                    for i in range(starts[best], starts[best + 1]):
                        eliminate(products, size, i, scratch)
                needed[best] = INFINITY
                release(&context, mark)
                poll(&context, 8.0 * m * width * (k + rank + width))
        finally:
            close_context(&context)
    return order[:entered], added[:rank]
