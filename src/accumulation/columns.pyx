"""The columns of the fits: monomials in a window, and terms of the series over all the rows."""

import numpy as np

from libc.math cimport M_PI, cos, fabs

from vcqr._kernels.linalg cimport inner
from vcqr._kernels.runtime cimport simd


def monomials(const double[:, ::1] offsets, Py_ssize_t degree):
    """Of up to two axes, by ascending degree from 0: (terms, rows)."""
    cdef Py_ssize_t axes = offsets.shape[0], m = offsets.shape[1], first = 0, end = 1, count, j
    values = np.ones(([1, degree + 1, (degree + 1) * (degree + 2) // 2][axes], m))
    cdef double[:, ::1] out = values
    with nogil:
        while end < out.shape[0]:
            count = end - first
            for j in range(count):
                simd.multiply(m, &out[first + j, 0], &offsets[0, 0], &out[end + j, 0])
            if axes == 2:  # Only the last monomial needs the second axis to go up a degree.
                simd.multiply(m, &out[end - 1, 0], &offsets[1, 0], &out[end + count, 0])
            first, end = end, end + count + axes - 1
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


def standardize(double[:, ::1] values, const double[::1] weights):
    """In place, give each variable mean 0 and a range of about 1. Returns the last one's factor.

    A constant becomes exactly zero.
    """
    cdef Py_ssize_t m = values.shape[1], i, j
    cdef double origin, extent, factor = 0
    with nogil:
        for j in range(values.shape[0]):
            origin, extent = values[j, 0], 0
            for i in range(m):
                extent = max(extent, fabs(values[j, i] - origin))
            factor = 1 / extent if extent > 0 else 0
            for i in range(m):
                values[j, i] = (values[j, i] - origin) * factor
            origin = inner(m, &values[j, 0], &weights[0])
            for i in range(m):
                values[j, i] -= origin
    return factor
