"""Forward selection among a few columns, from their Gram matrix."""

import numpy as np

from libc.math cimport INFINITY, log1p


cdef void eliminate(double[:, ::1] gram, Py_ssize_t pivot, Py_ssize_t n_rows,
                    double[::1] line) noexcept nogil:
    """Take the first rows of the matrix net of one of its variables."""
    cdef Py_ssize_t i, j
    cdef double ratio
    line[:] = gram[pivot]
    for i in range(n_rows):
        ratio = line[i] / line[pivot]
        for j in range(gram.shape[1]):
            gram[i, j] -= ratio * line[j]


def choose(double[:, ::1] gram, *, const double[:, :] weights, const double[:] handicaps,
           const double[:] thresholds, double spent):
    """Choose columns one at a time, by the likelihood ratio for their effects on some vectors.

    `gram`, which is overwritten, has the products of the vectors and then of the columns.
    `weights`, (vectors, columns), is the number of rows behind each correlation. The statistic
    less a column's handicap must pass each step's threshold. A variance below `spent` is none.
    """
    cdef Py_ssize_t count = weights.shape[0], size = gram.shape[0], best, step, i, k
    cdef double[:, ::1] partial = np.empty((count, size))
    cdef double[::1] statistic = np.empty(size), variances = np.empty(size), line = np.empty(size)
    cdef double share, top
    chosen = []
    for step in range(min(thresholds.shape[0], size - count)):
        partial[:] = gram[:count]
        for i in range(count, size):
            statistic[i], variances[i] = -handicaps[i - count], gram[i, i]
        for k in range(count):  # Each vector is taken net of those before it.
            if partial[k, k] < spent:
                return chosen
            for i in range(count, size):
                share = partial[k, i] ** 2 / partial[k, k]
                statistic[i] -= weights[k, i - count] * log1p(
                    -min(share / (max(variances[i], 0) + spent), 0.999))
                variances[i] -= share
            eliminate(partial, k, count, line)
        best, top = 0, -INFINITY
        for i in range(count, size):
            if statistic[i] > top:
                best, top = i, statistic[i]
        if not top > thresholds[step]:
            break
        chosen.append(best - count)
        eliminate(gram, best, size, line)
    return chosen
