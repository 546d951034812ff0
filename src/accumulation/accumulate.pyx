"""Sums over rows and clusters: scores, their covariances, and what clustering does to them."""

import numpy as np

from libc.math cimport sqrt

from vcqr._kernels.design cimport read_group
from vcqr._kernels.linalg cimport add_fitted, clear, correlate, inner
from vcqr._kernels.problem cimport PairDesign
from vcqr._kernels.runtime cimport (
    close_context, doubles, integers, open_context, poll, release, simd, zeros,
)


cdef enum:
    MOST_SWEEPS = 2000

# Shares of a column's length: a sweep that removes less is the last, and what is left below the
# second is rounding error.
cdef double SETTLED = 1e-10, ABSORBED = 1e-7


cdef void add_into(Py_ssize_t m, const double *x, const double *y, const Py_ssize_t *codes,
                   Columns sums) noexcept nogil:
    cdef Py_ssize_t i
    clear(sums.n_rows, sums.values)
    for i in range(m):
        sums.values[codes[i]] += x[i] * y[i]


cdef Columns add_up(Py_ssize_t m, const double *x, const double *y, const Py_ssize_t *codes,
                    double *room) noexcept nogil:
    """The groups' sums of x * y, as one column. With null codes, each row is a group."""
    cdef Py_ssize_t count = 0 if codes else m, i
    for i in range(m if codes else 0):
        count = max(count, codes[i] + 1)
    cdef Columns sums = Columns(room, count, 1, count)
    if codes:
        add_into(m, x, y, codes, sums)
    else:
        simd.multiply(m, x, y, sums.values)
    return sums


cdef Lengths measure(Py_ssize_t m, const double *direction, const double *score,
                     const double *leverage, const Py_ssize_t *codes, double *room) noexcept nogil:
    """The leverage and the codes may be null. There must be room for three vectors."""
    cdef Columns own = add_up(m, direction, direction, NULL, room)
    cdef Columns shares = add_up(m, direction, direction, codes, room + m) if codes else own
    cdef Columns sums = add_up(m, direction, score, codes, room + 2 * m)
    cdef Py_ssize_t n = sums.n_rows
    cdef double total = inner(m, direction, direction)
    cdef double variance = inner(n, sums.values, sums.values)
    cdef double taken = inner(m, own.values, leverage) if leverage else 0
    cdef double rows = total * (total - taken) / inner(m, own.values, own.values)
    cdef double units = total * total / inner(n, shares.values, shares.values)
    cdef double ratio = total / variance
    simd.multiply(n, sums.values, sums.values, sums.values)
    add_fitted(sums, &ratio, 1, -1, shares.values)
    ratio = inner(n, shares.values, shares.values) / (total * total)
    return Lengths(sqrt(total), sqrt(variance), ratio, units, rows)


cdef int sum_pairs(Context *context, Py_ssize_t m, const double *values, const Py_ssize_t *groups,
                   const Py_ssize_t *blocks, bint ordered, double *out) except -1 nogil:
    """The sum of the values' products over the pairs of rows in one group but in two blocks.

    With null `blocks` each row is one, and if the groups are `ordered`, pairs in successive groups
    then count too. `out` gets the sum, its variance if the blocks' signs are random, the degrees of
    freedom of the chi-squared with its skewness, and the number of groups that have rows.
    """
    cdef void *mark = context.blocks
    cdef Py_ssize_t n = 0, used = 0, i, g
    cdef double total = 0, variance = 0, second = 0, third = 1e-300, value
    cdef double *cells
    cdef Py_ssize_t *latest
    cdef Py_ssize_t *earlier
    for i in range(m):
        n = max(n, groups[i] + 1)
    cdef double *sums = zeros(context, 2 * n + 2)  # in turn with the sums of the cells' squares
    for i in range(m):
        value = 0 if blocks else values[i] * values[i]
        sums[2 * groups[i]] += values[i]
        sums[2 * groups[i] + 1] += value
        variance -= 2 * value * value
    if blocks:
        # Each group's rows are a linked list, along which its cells are summed and emptied.
        latest = <Py_ssize_t *> zeros(context, n)
        earlier, cells = integers(context, m), zeros(context, m)
        for i in range(m):
            earlier[i], latest[groups[i]] = latest[groups[i]] - 1, i + 1
        for g in range(n):
            i = latest[g] - 1
            while i >= 0:
                cells[blocks[i]] += values[i]
                i = earlier[i]
            i = latest[g] - 1
            while i >= 0:
                value, cells[blocks[i]] = cells[blocks[i]] ** 2, 0
                sums[2 * g + 1] += value
                variance, i = variance - 2 * value * value, earlier[i]
    for g in range(0, 2 * n, 2):
        value = 2 * sums[g] * sums[g + 2] if ordered and not blocks else 0
        total += sums[g] * sums[g] - sums[g + 1] + value
        variance += value * value
        value = sums[g + 1]
        second, third = second + value * value, third + value * value * value
        used += value > 0
    out[0], out[1], out[2], out[3] = total, variance + 2 * second, second ** 3 / third ** 2, used
    release(context, mark)
    return 0


cdef int inflate(Context *context, Columns basis, const double *root, const double *leverage,
                 Codes blockings, double least_left, double *direction) except -1 nogil:
    """The leverage correction CR3 along one direction in each block, on average over the blockings.

    It goes beyond the correction that each row already has.
    """
    cdef void *mark = context.blocks
    cdef Py_ssize_t m = basis.n_rows, b, i, j
    cdef double *own = doubles(context, m)
    cdef double *squares = doubles(context, m)
    cdef const Py_ssize_t *codes
    cdef Columns length, singly, along
    cdef double *jointly
    cdef double floor
    for i in range(m if blockings.count else 0):
        own[i], direction[i] = direction[i] / root[i], 0
        squares[i] = own[i] * own[i]
    for b in range(blockings.count):
        codes = blockings.values + b * m
        length = add_up(m, own, own, codes, doubles(context, m))
        along = singly = add_up(m, squares, leverage, codes, doubles(context, m))
        along.values, jointly = doubles(context, along.n_rows), zeros(context, along.n_rows)
        for j in range(basis.n_columns):
            add_into(m, own, basis.values + j * basis.stride, codes, along)
            for i in range(along.n_rows):
                jointly[i] += along.values[i] ** 2
        for i in range(along.n_rows):
            floor = least_left * length.values[i] + 1e-300
            jointly[i] = max(1, max(length.values[i] - singly.values[i], floor)
                             / max(length.values[i] - jointly[i], floor)) / blockings.count
        for i in range(m):
            direction[i] += own[i] * root[i] * jointly[codes[i]]
    release(context, mark)
    return 0


cdef int find_pull(Context *context, Columns basis, const double *root, const double *leverage,
                   const double *score, const Py_ssize_t *codes, double tau,
                   double *out) except -1 nogil:
    """The density times how far each row, or its cluster in any codes, draws the fit to it.

    Columns of a cluster's own cancel the cluster's pull, but not each row's. So the larger counts.
    """
    cdef void *mark = context.blocks
    cdef Py_ssize_t m = basis.n_rows, i, j
    cdef double *weighted
    cdef double *joint
    cdef const double *column
    cdef Columns along, apart
    simd.multiply(m, leverage, score, out)
    if codes:
        weighted, joint = doubles(context, m), zeros(context, m)
        simd.multiply(m, root, score, weighted)
        along = apart = add_up(m, out, out, codes, doubles(context, m))
        along.values = doubles(context, along.n_rows)
        for j in range(basis.n_columns):
            column = basis.values + j * basis.stride
            add_into(m, column, weighted, codes, along)
            for i in range(m):
                joint[i] += column[i] * along.values[codes[i]]
        for i in range(m):
            joint[i] /= root[i]
        add_into(m, joint, joint, codes, along)
        for i in range(m):
            if along.values[codes[i]] > apart.values[codes[i]]:
                out[i] = joint[i]
    for i in range(m):
        out[i] -= leverage[i] * (tau - 0.5)
    release(context, mark)
    return 0


cdef bint sweep_means(Context *context, Columns Z, const double *weights,
                      Codes factors) except -1 nogil:
    """Subtract from each column its weighted means by each factor in turn, until none are left.

    A column of which only rounding error is left becomes zero. Returns whether all have settled.
    """
    cdef void *mark = context.blocks
    cdef Py_ssize_t m = Z.n_rows, f, i, j
    cdef Columns *masses = <Columns *> doubles(context, 4 * factors.count)
    cdef Columns means = Columns(doubles(context, m), m, 1, m)
    cdef const Py_ssize_t *codes
    cdef double *column
    cdef double removed, size
    cdef bint settled = True
    for i in range(m if factors.count else 0):
        means.values[i] = 1
    for f in range(factors.count):
        masses[f] = add_up(m, weights, means.values, factors.values + f * m, doubles(context, m))
    for j in range(Z.n_columns if factors.count else 0):
        column = Z.values + j * Z.stride
        size = inner(m, column, column)
        for _ in range(MOST_SWEEPS):
            removed = 0
            for f in range(factors.count):
                codes, means.n_rows = factors.values + f * m, masses[f].n_rows
                add_into(m, weights, column, codes, means)
                for i in range(means.n_rows):
                    means.values[i] /= masses[f].values[i]
                for i in range(m):
                    column[i] -= means.values[codes[i]]
                removed += inner(means.n_rows, means.values, means.values) / means.n_rows
            poll(context, 20.0 * m * factors.count)
            if factors.count == 1 or removed * m <= SETTLED ** 2 * size:
                break
        else:
            settled = False
        if inner(m, column, column) <= ABSORBED ** 2 * size:
            clear(m, column)
    release(context, mark)
    return settled


cdef inline const Py_ssize_t *first_of(const Py_ssize_t[::1] codes) noexcept nogil:
    return NULL if codes is None else <Py_ssize_t *> &codes[0]


cdef inline Columns as_columns(const double[:, ::1] vectors) noexcept nogil:
    return Columns(<double *> &vectors[0, 0], vectors.shape[1], vectors.shape[0], vectors.shape[1])


def unit_sums(const double[:, ::1] values, const Py_ssize_t[::1] units, Py_ssize_t n_units):
    """out[k, u] = the sum of values[k, i] over the rows i of unit u."""
    cdef Py_ssize_t i, k
    sums = np.zeros((values.shape[0], n_units))
    cdef double[:, ::1] out = sums
    with nogil:
        for k in range(values.shape[0]):
            for i in range(units.shape[0]):
                out[k, units[i]] += values[k, i]
    return sums


def lengths(const double[::1] direction, const double[::1] score, const Py_ssize_t[::1] units):
    """`measure`, as a dict. With `units` None, each row is a unit."""
    cdef double[::1] room = np.empty(3 * score.shape[0])
    return measure(score.shape[0], &direction[0], &score[0], NULL, first_of(units), &room[0])


def pair_products(const double[::1] values, const Py_ssize_t[::1] groups,
                  const Py_ssize_t[::1] blocks, bint ordered):
    """`sum_pairs`, for `blocks` that may be None."""
    cdef double[4] sums
    cdef Context context = open_context()
    with nogil:
        try:
            sum_pairs(&context, values.shape[0], &values[0], &groups[0], first_of(blocks), ordered,
                      sums)
        finally:
            close_context(&context)
    return sums


def jackknife(const double[:, ::1] basis, const double[::1] root, const double[::1] leverage,
              const Py_ssize_t[:, ::1] blockings, double least_left, double[::1] direction):
    """`inflate`."""
    cdef Context context = open_context()
    try:
        inflate(&context, as_columns(basis), &root[0], &leverage[0],
                Codes(&blockings[0, 0], blockings.shape[0]), least_left, &direction[0])
    finally:
        close_context(&context)


def pull(const double[:, ::1] basis, const double[::1] root, const double[::1] leverage,
         const double[::1] score, const Py_ssize_t[::1] clusters, double tau):
    """`find_pull`, for `clusters` that may be None."""
    values = np.empty(score.shape[0])
    cdef double[::1] out = values
    cdef Context context = open_context()
    with nogil:
        try:
            find_pull(&context, as_columns(basis), &root[0], &leverage[0], &score[0],
                      first_of(clusters), tau, &out[0])
        finally:
            close_context(&context)
    return values


def remove_means(double[:, ::1] columns, const double[::1] weights,
                 const Py_ssize_t[:, ::1] factors):
    """`sweep_means`."""
    cdef Context context = open_context()
    cdef bint settled
    with nogil:
        try:
            settled = sweep_means(&context, as_columns(columns), &weights[0],
                                  Codes(&factors[0, 0], factors.shape[0]))
        finally:
            close_context(&context)
    return settled


def cluster_ratios(PairDesign design, const double[::1] weights, const Py_ssize_t[::1] clusters,
                   Py_ssize_t n_clusters):
    """For each group, how much the variance of its score grows if a cluster's errors are equal.

    The largest of its columns' factors decides how often a group is selected by chance.
    """
    cdef Py_ssize_t m = design.n_rows, g, i, k
    ratios = np.ones(design.n_groups)
    cdef double[::1] out = ratios
    cdef Context context = open_context()
    cdef Columns constant
    cdef double *pair
    cdef double *weighted
    cdef double *sums
    cdef double[3] part
    cdef double apart, together
    with nogil:
        try:
            constant = Columns(doubles(&context, design.width * m), m, design.width, m)
            pair, weighted = doubles(&context, design.width * m), doubles(&context, m)
            sums = doubles(&context, n_clusters)
            read_group(&context, &design.design, design.n_groups - 1, constant.values, m)
            for g in range(design.n_groups - 1):
                read_group(&context, &design.design, g, pair, m)
                for k in range(design.width):
                    simd.multiply(m, &weights[0], pair + k * m, weighted)
                    correlate(constant, weighted, 1, part)
                    add_fitted(constant, part, 1, -1, pair + k * m)
                    simd.multiply(m, &weights[0], pair + k * m, weighted)
                    clear(n_clusters, sums)
                    for i in range(m):
                        sums[clusters[i]] += weighted[i]
                    apart, together = inner(m, weighted, weighted), inner(n_clusters, sums, sums)
                    if apart > 0:
                        out[g] = max(out[g], together / apart)
                poll(&context, 40.0 * m)
        finally:
            close_context(&context)
    return ratios
