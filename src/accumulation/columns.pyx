"""The columns of the fits: monomials in a window, and terms of the series over all the rows."""

import numpy as np

from libc.math cimport M_PI, cos, fabs

from vcqr._kernels.linalg cimport copy, inner, select
from vcqr._kernels.runtime cimport doubles, open_context, release, simd


# Responses further than this many spreads from the median are moved in to that distance. A
# quantile fit does not notice, and the relative gap keeps its meaning for the other rows.
cdef double FAR = 1e5


cdef void fill_monomials(Py_ssize_t m, Py_ssize_t axes, const double *offsets, Py_ssize_t degree,
                         double *out) noexcept nogil:
    """By ascending degree from 0."""
    cdef Py_ssize_t first = 0, end = 1, count, j
    for j in range(m):
        out[j] = 1
    while end < count_terms(axes, degree):
        count = end - first
        for j in range(count):
            simd.multiply(m, out + (first + j) * m, offsets, out + (end + j) * m)
        if axes == 2:  # Only the last monomial needs the second axis to go up a degree.
            simd.multiply(m, out + (end - 1) * m, offsets + m, out + (end + count) * m)
        first, end = end, end + count + axes - 1


cdef double rescale(Py_ssize_t m, double *x, const double *weights) noexcept nogil:
    """Give a variable mean 0 and a size of about 1, and return the factor: 0 for a constant."""
    cdef double origin = x[0], size = 0
    cdef Py_ssize_t i
    for i in range(m):
        x[i] -= origin
        size += fabs(x[i])
    size = m / size if size > 0 else 0
    origin = inner(m, x, weights)
    for i in range(m):
        x[i] = (x[i] - origin) * size
    return size


cdef int rescale_response(Context *context, Py_ssize_t m, double *y, double *centre,
                          double *scale) except -1 nogil:
    """Subtract the median, and divide by a spread that is robust to ties and to outliers."""
    cdef void *mark = context.blocks
    cdef double *sizes = doubles(context, m)
    cdef Py_ssize_t count = 0, i
    copy(m, y, sizes)
    cdef double middle = select(m, sizes, m // 2), lower = sizes[0]
    for i in range(m // 2):
        lower = max(lower, sizes[i])
    middle = middle if m % 2 else middle / 2 + lower / 2
    for i in range(m):
        sizes[count] = fabs(y[i] - middle)
        count += y[i] != middle
    cdef double spread = select(count, sizes, count * 9 // 10) if count else 1
    for i in range(m):
        y[i] = min(max((y[i] - middle) / spread, -FAR), FAR)
    centre[0], scale[0] = middle, spread
    release(context, mark)
    return 0


def monomials(const double[:, ::1] offsets, Py_ssize_t degree):
    """Of up to two axes: (terms, rows)."""
    if not offsets.shape[0]:
        return np.ones((1, offsets.shape[1]))
    values = np.empty((count_terms(offsets.shape[0], degree), offsets.shape[1]))
    cdef double[:, ::1] out = values
    fill_monomials(out.shape[1], offsets.shape[0], &offsets[0, 0], degree, &out[0, 0])
    return values


def waves(const double[::1] ranks, Py_ssize_t first, Py_ssize_t count):
    """At least two terms of the polynomial-trigonometric series of Eubank and Speckman (1990).

    For ranks r from -1 to 1, term k is r^k up to k = 2, and then cos(k pi (r + 1) / 2). No outlier
    upsets a rank, and the powers spare the cosines a trend, which they would follow slowly.
    """
    cdef Py_ssize_t m = ranks.shape[0], i, k
    values = np.empty((count, m))
    cdef double[:, ::1] out = values
    cdef double[::1] steps = np.empty(m)
    cdef double angle
    with nogil:
        for i in range(m):
            angle = (ranks[i] + 1) * M_PI / 2
            steps[i] = cos(angle)
            out[0, i] = cos(first * angle) if first else 1
            out[1, i] = cos((first + 1) * angle) if first else steps[i]
        for k in range(2, count):  # Chebyshev's recurrence
            for i in range(m):
                out[k, i] = 2 * steps[i] * out[k - 1, i] - out[k - 2, i]
        for k in range(first, min(3, first + count)):
            for i in range(m):
                out[k - first, i] = 1 if k == 0 else ranks[i] if k == 1 else ranks[i] * ranks[i]
    return values


def standardize(double[::1] values, const double[::1] weights):
    """`rescale`."""
    return rescale(values.shape[0], &values[0], &weights[0])


def standardize_response(double[::1] y):
    """`rescale_response`. Returns the centre and the scale."""
    cdef Context context = open_context()
    cdef double centre, scale
    with nogil:
        rescale_response(&context, y.shape[0], &y[0], &centre, &scale)
    return centre, scale
