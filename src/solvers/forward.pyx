"""A step of a forward search: list the likeliest columns, and choose by their Gram matrix."""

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


def shortlist(const double[:, :, :] correlations, const double[:, :] rows,
              const double[::1] handicaps, *, double floor, Py_ssize_t most):
    """The strongest (terms, candidates) above the floor, strongest first.

    `correlations` is (vectors, terms, candidates), and `rows` is (vectors, candidates). A
    candidate's strength with a term is its chi-squared statistic less the term's handicap.
    """
    cdef Py_ssize_t count = 0, term, candidate, place, k
    found = np.empty((2, most + 1), dtype=np.intp)
    cdef Py_ssize_t[:, ::1] best = found
    cdef double[::1] top = np.empty(most + 1)
    cdef double strength
    with nogil:
        for term in range(correlations.shape[1]):
            for candidate in range(correlations.shape[2]):
                strength = -handicaps[term]
                for k in range(correlations.shape[0]):
                    strength += rows[k, candidate] * correlations[k, term, candidate] ** 2
                if not strength > floor:
                    continue
                place = count
                while place and top[place - 1] < strength:
                    top[place] = top[place - 1]
                    best[0, place], best[1, place] = best[0, place - 1], best[1, place - 1]
                    place -= 1
                top[place], best[0, place], best[1, place] = strength, term, candidate
                count = min(count + 1, most)
                if count == most:
                    floor = top[most - 1]
    return found[0, :count], found[1, :count]
