"""Sums over rows and clusters: scores, their covariances, and what clustering does to them."""

import numpy as np

from libc.math cimport fabs, sqrt

from vcqr._kernels.design cimport read_group
from vcqr._kernels.linalg cimport Columns, add_fitted, clear, correlate, inner
from vcqr._kernels.problem cimport PairDesign
from vcqr._kernels.runtime cimport (
    Context, close_context, doubles, integers, open_context, poll, simd, zeros,
)


def score(const double[:, ::1] directions, const double[::1] residual, const double[::1] at_zero,
          double tau):
    """sum_i directions[:, i] psi_i, with psi_i = tau - 1{r_i < 0}, or at_zero[i] if r_i is 0."""
    cdef Py_ssize_t m = residual.shape[0], i, k
    totals = np.zeros(directions.shape[0])
    cdef double[::1] out = totals
    cdef double psi
    with nogil:
        for i in range(m):
            psi = at_zero[i] if residual[i] == 0 else tau - (residual[i] < 0)
            for k in range(out.shape[0]):
                out[k] += directions[k, i] * psi
    return totals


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


def lengths(const double[::1] direction, const double[::1] score, const Py_ssize_t[::1] units,
            Py_ssize_t n_units):
    """The length of `direction`, that of the units' sums of direction * score, and their scatter.

    The scatter is the squared distance between the units' shares of the two squared lengths. With
    `units` None, each row is a unit.
    """
    cdef Py_ssize_t m = direction.shape[0], i, unit
    cdef double scale = 0, squares = 0, scatter = 0, value, variance
    cdef Context context = open_context()
    cdef double *sums
    cdef double *unit_squares
    for i in range(m):
        scale += fabs(direction[i])
    scale = 1 / scale  # The squares of extreme units would overflow.
    try:
        sums, unit_squares = zeros(&context, n_units), zeros(&context, n_units)
        for i in range(m):
            unit, value = i if units is None else units[i], scale * direction[i]
            sums[unit] += value * score[i]
            unit_squares[unit] += value * value
            squares += value * value
        variance = inner(n_units, sums, sums)
        for i in range(n_units):
            scatter += (sums[i] ** 2 / variance - unit_squares[i] / squares) ** 2
    finally:
        close_context(&context)
    return sqrt(squares) / scale, sqrt(variance) / scale, scatter


def effective_rows(const double[::1] direction, const double[::1] leverage):
    """Kish's count of the squares of `direction`, less the share that any leverage takes."""
    cdef Py_ssize_t i
    cdef double scale = 0, total = 0, squares = 0, taken = 0, share
    for i in range(direction.shape[0]):
        scale += fabs(direction[i])
    scale = 1 / scale
    for i in range(direction.shape[0]):
        share = (scale * direction[i]) ** 2
        total += share
        squares += share * share
        taken += 0 if leverage is None else share * leverage[i]
    return total * (total - taken) / squares


def pair_products(const double[::1] values, const Py_ssize_t[::1] groups,
                  const Py_ssize_t[::1] blocks, bint ordered):
    """The sum of the values' products over the pairs of rows in one group but in two blocks.

    With `blocks` None each row is one, and if the groups are `ordered`, pairs in successive groups
    then count too. Returns the sum, its variance if the blocks' signs are random, the degrees of
    freedom of the chi-squared with its skewness, and the number of groups that have rows.
    """
    cdef Py_ssize_t m = values.shape[0], low = groups[0], high = groups[0], n_blocks = 0
    cdef Py_ssize_t n_groups, used = 0, i, g
    cdef double total = 0, variance = 0, second = 0, third = 1e-300, value
    cdef Context context = open_context()
    cdef double *sums
    cdef double *apart
    cdef double *cells
    cdef Py_ssize_t *latest
    cdef Py_ssize_t *earlier
    with nogil:
        try:
            for i in range(m):
                low, high = min(low, groups[i]), max(high, groups[i])
            n_groups = high - low + 1
            sums, apart = zeros(&context, n_groups + 1), zeros(&context, n_groups)
            for i in range(m):
                sums[groups[i] - low] += values[i]
            if blocks is None:
                for i in range(m):
                    value = values[i] * values[i]
                    apart[groups[i] - low] += value
                    variance -= 2 * value * value
            else:
                # Each group's rows are a linked list, along which its cells are summed and emptied.
                latest, earlier = integers(&context, n_groups), integers(&context, m)
                for g in range(n_groups):
                    latest[g] = -1
                for i in range(m):
                    earlier[i], latest[groups[i] - low] = latest[groups[i] - low], i
                    n_blocks = max(n_blocks, blocks[i] + 1)
                cells = zeros(&context, n_blocks)
                for g in range(n_groups):
                    i = latest[g]
                    while i >= 0:
                        cells[blocks[i]] += values[i]
                        i = earlier[i]
                    i = latest[g]
                    while i >= 0:
                        value, cells[blocks[i]] = cells[blocks[i]] ** 2, 0
                        apart[g], variance = apart[g] + value, variance - 2 * value * value
                        i = earlier[i]
            for g in range(n_groups):
                value = 2 * sums[g] * sums[g + 1] if ordered and blocks is None else 0
                total += sums[g] * sums[g] - apart[g] + value
                variance += 2 * apart[g] * apart[g] + value * value
                second, third = second + apart[g] ** 2, third + apart[g] * apart[g] * apart[g]
                used += apart[g] > 0
        finally:
            close_context(&context)
    return total, variance, second ** 3 / third ** 2, used


def cluster_leverage(const double[:, ::1] basis, const double[::1] direction,
                     const Py_ssize_t[::1] clusters, Py_ssize_t n_clusters):
    """How much of each cluster's piece of `direction` lies in an orthonormal basis.

    Returns three rows: the piece's squared length, what the basis holds of its rows one by one,
    and what it holds of the piece as a whole.
    """
    sums = np.zeros((4, n_clusters))
    cdef double[:, ::1] out = sums
    cdef double[::1] length = out[0], singly = out[1], jointly = out[2], along = out[3]
    cdef Py_ssize_t i, j, c
    cdef double value
    with nogil:
        for i in range(direction.shape[0]):
            length[clusters[i]] += direction[i] ** 2
        for j in range(basis.shape[0]):
            clear(n_clusters, &along[0])
            for i in range(direction.shape[0]):
                value = direction[i] * basis[j, i]
                along[clusters[i]] += value
                singly[clusters[i]] += value * value
            for c in range(n_clusters):
                jointly[c] += along[c] * along[c]
    return sums[:3]


def cluster_fit(const double[:, ::1] basis, const double[::1] values,
                const Py_ssize_t[::1] clusters, Py_ssize_t n_clusters):
    """For each row, the projection on an orthonormal basis of its own cluster's values alone."""
    fitted = np.zeros(values.shape[0])
    cdef double[::1] out = fitted, along = np.empty(n_clusters)
    cdef Py_ssize_t i, j
    with nogil:
        for j in range(basis.shape[0]):
            clear(n_clusters, &along[0])
            for i in range(values.shape[0]):
                along[clusters[i]] += basis[j, i] * values[i]
            for i in range(values.shape[0]):
                out[i] += basis[j, i] * along[clusters[i]]
    return fitted


def remove_means(double[:, ::1] columns, const double[::1] weights,
                 const Py_ssize_t[:, ::1] levels, *, Py_ssize_t n_levels, double tolerance,
                 Py_ssize_t most_sweeps):
    """Subtract from each of (columns, rows) its weighted means by each factor in turn.

    `levels` is (factors, rows), numbered on from one factor to the next. A column is done when a
    sweep removes less than `tolerance` of its length. Returns whether all are.
    """
    cdef Py_ssize_t m = columns.shape[1], n_factors = levels.shape[0], f, i, j
    cdef double[::1] inverse = np.zeros(n_levels), means = np.empty(n_levels)
    cdef double removed, size
    cdef bint settled = True
    cdef Context context = open_context()
    with nogil:
        for f in range(n_factors):
            for i in range(m):
                inverse[levels[f, i]] += weights[i]
        for i in range(n_levels):
            inverse[i] = 1 / inverse[i]
        for j in range(columns.shape[0]):
            size = inner(m, &columns[j, 0], &columns[j, 0])
            for _ in range(most_sweeps):
                removed = 0
                clear(n_levels, &means[0])
                for f in range(n_factors):
                    for i in range(m):
                        means[levels[f, i]] += weights[i] * columns[j, i]
                    for i in range(m):
                        columns[j, i] -= means[levels[f, i]] * inverse[levels[f, i]]
                for i in range(n_levels):
                    removed += (means[i] * inverse[i]) ** 2
                poll(&context, 20.0 * m * n_factors)
                if n_factors == 1 or removed * m <= tolerance ** 2 * size * n_levels:
                    break
            else:
                settled = False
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
