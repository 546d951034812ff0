"""A step of a forward search: list the likeliest columns, and choose among them exactly.

A column that is a product enters with its factors, which `pairs_adding_up` helps to find.
"""

import numpy as np

from libc.math cimport INFINITY, log1p

from vcqr._kernels.linalg cimport Columns, add_fitted, clear, copy, correlate, inner, span
from vcqr._kernels.runtime cimport (
    Context, close_context, doubles, open_context, poll, release, simd, zeros,
)


cdef enum:
    SCREENED = 256  # candidates whose strengths are worked out together


cdef struct Remainder:
    # What a growing model leaves of some vectors and then of some columns, `size` in all.
    Py_ssize_t count, size
    double *products   # (count, size): of each vector with all
    double *variances
    Columns steps      # the products of all with each direction that has entered, of unit length


cdef Py_ssize_t strongest(Context *context, const Remainder *left, const double[:, :] weights,
                          const double[:] handicaps, double threshold,
                          double spent) except -2 nogil:
    """The position, among all, of the column whose statistic passes furthest; or -1."""
    cdef Py_ssize_t count = left.count, size = left.size, best = -1, i, j, k
    cdef void *mark = context.blocks
    cdef double *partial = doubles(context, count * size)
    cdef double *variances = doubles(context, size)
    cdef double *statistic = zeros(context, size)
    cdef double *line
    cdef double share
    copy(count * size, left.products, partial)
    copy(size, left.variances, variances)
    for k in range(count):  # Each vector is taken net of those before it.
        line = partial + k * size
        if line[k] < spent:
            threshold = INFINITY
            break
        for i in range(count, size):
            share = line[i] ** 2 / line[k]
            statistic[i] -= weights[k, i - count] * log1p(
                -min(share / (max(variances[i], 0) + spent), 0.999))
            variances[i] -= share
        for j in range(k + 1, count):
            for i in range(size):
                partial[j * size + i] -= line[j] / line[k] * line[i]
    for i in range(count, size):
        if statistic[i] - handicaps[i - count] > threshold:
            best, threshold = i, statistic[i] - handicaps[i - count]
    release(context, mark)
    return best


cdef void enter(Remainder *left, Py_ssize_t pivot, double *scratch) noexcept nogil:
    """Take all net of one column, whose products before any step are in the next of `steps`."""
    cdef Py_ssize_t size = left.size, i, k
    cdef double *line = left.steps.values + left.steps.n_columns * size
    for k in range(left.steps.n_columns):
        scratch[k] = left.steps.values[k * size + pivot]
    add_fitted(left.steps, scratch, 1, -1, line)
    for k in range(left.count):
        line[k] = left.products[k * size + pivot]
    cdef double scale = max(left.variances[pivot], 1e-300) ** -0.5
    for i in range(size):
        line[i] *= scale
        left.variances[i] -= line[i] ** 2
    for k in range(left.count):
        for i in range(size):
            left.products[k * size + i] -= line[k] * line[i]
    left.steps.n_columns += 1


def choose(const double[:, ::1] basis, const double[:, ::1] vectors, const double[:, ::1] columns,
           *, const double[:, :] weights, const double[:] handicaps, const double[:] thresholds,
           double spent):
    """Choose columns one at a time, by the likelihood ratio for their effects on the vectors.

    The model so far has this `basis`, which is orthonormal together with the vectors. `weights`,
    (vectors, columns), is the number of rows behind each correlation. The statistic less a column's
    handicap must pass each step's threshold. A variance below `spent` is none.
    """
    cdef Py_ssize_t count = vectors.shape[0], n = columns.shape[0], size = count + n
    cdef Py_ssize_t m = vectors.shape[1], rank = basis.shape[0], best, i
    cdef Py_ssize_t most = min(thresholds.shape[0], n)
    chosen = []
    if not most:
        return chosen
    cdef Columns listed = Columns(<double *> &columns[0, 0], m, n, m), inside
    cdef Context context = open_context()
    cdef Remainder left
    cdef double *line
    with nogil:
        try:
            left = Remainder(count, size, zeros(&context, count * size), doubles(&context, size),
                             Columns(zeros(&context, most * size), size, 0, size))
            inside = Columns(doubles(&context, n * rank), rank, n, rank)
            for i in range(0, n, 4):
                correlate(span(listed, i, min(4, n - i)), &basis[0, 0], rank,
                          inside.values + i * rank)
                simd.dots(m, &columns[i, 0], m, min(4, n - i), &vectors[0, 0], m, count, 1,
                          left.products + count + i, 1, size)
                poll(&context, 8.0 * m * rank)
            for i in range(count):
                left.products[i * size + i] = left.variances[i] = 1
            for i in range(n):
                line = inside.values + i * rank
                left.variances[count + i] = (inner(m, &columns[i, 0], &columns[i, 0])
                                             - inner(rank, line, line))
            for i in range(most):
                best = strongest(&context, &left, weights, handicaps, thresholds[i], spent)
                if best < 0:
                    break
                line = left.steps.values + i * size + count
                correlate(listed, &columns[best - count, 0], 1, line)
                simd.dots(rank, inside.values, rank, n, inside.values + (best - count) * rank, rank,
                          1, -1, line, 1, 1)
                enter(&left, best, doubles(&context, most))
                with gil:
                    chosen.append(best - count)
        finally:
            close_context(&context)
    return chosen


def shortlist(const double[:, :, ::1] correlations, const double[:, ::1] rows,
              const double[::1] handicaps, *, double floor, Py_ssize_t most):
    """The strongest (terms, candidates) above the floor, strongest first.

    `correlations` is (vectors, terms, candidates), and `rows` is (vectors, candidates). A
    candidate's strength with a term is its chi-squared statistic less the term's handicap.
    """
    cdef Py_ssize_t p = correlations.shape[2], count = 0, term, block, first, width, place, j, k
    found = np.empty((2, most + 1), dtype=np.intp)
    cdef Py_ssize_t[:, ::1] best = found
    cdef double[::1] top = np.empty(most + 1)
    cdef double[SCREENED] statistics
    cdef const double *values
    cdef const double *sizes
    cdef double strength
    with nogil:
        for term in range(correlations.shape[1]):
            for block in range((p + SCREENED - 1) // SCREENED):
                first = block * SCREENED
                width = min(<Py_ssize_t> SCREENED, p - first)
                clear(width, statistics)
                for k in range(correlations.shape[0]):
                    values, sizes = &correlations[k, term, first], &rows[k, first]
                    for j in range(width):
                        statistics[j] += sizes[j] * values[j] ** 2
                for j in range(width):
                    strength = statistics[j] - handicaps[term]
                    if not strength > floor:
                        continue
                    place = count
                    while place and top[place - 1] < strength:
                        top[place] = top[place - 1]
                        best[0, place], best[1, place] = best[0, place - 1], best[1, place - 1]
                        place -= 1
                    top[place], best[0, place], best[1, place] = strength, term, first + j
                    count = min(count + 1, most)
                    if count == most:
                        floor = top[most - 1]
    return found[0, :count], found[1, :count]


def pairs_adding_up(const double[::1] ascending, double total, *, double slack, Py_ssize_t each,
                    Py_ssize_t most):
    """(pairs, 2) positions whose values add up to the total, give or take the slack.

    The second is not before the first. A first position has up to `each` pairs.
    """
    cdef Py_ssize_t n = ascending.shape[0], start = n, count = 0, first, second
    found = np.empty((most, 2), dtype=np.intp)
    cdef Py_ssize_t[:, ::1] pairs = found
    cdef double rest
    for first in range(n):
        rest = total - ascending[first]
        if not ascending[first] < total / 2 + slack:
            break
        while start and ascending[start - 1] >= rest - slack:
            start -= 1
        for second in range(max(start, first), min(max(start, first) + each, n)):
            if count == most or not ascending[second] < rest + slack:
                break
            pairs[count, 0], pairs[count, 1] = first, second
            count += 1
    return found[:count]
