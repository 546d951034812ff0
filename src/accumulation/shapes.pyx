"""A screen for nonlinear effects: the sums over the rows that its score tests need."""

import numpy as np

from libc.math cimport fabs

from vcqr._kernels.linalg cimport copy, inner
from vcqr._kernels.runtime cimport Context, close_context, doubles, open_context, poll, simd


def moments(const double[:, ::1] columns, const double[:, ::1] vectors, const double[::1] weights,
            *, double even, double odd):
    """For each column x, sums of its three shapes: x, min(|x|, even), and x clipped at ±odd.

    Returns (columns, shapes, vectors + 2): each shape's products with the vectors, and then its
    weighted products with x and with itself.
    """
    cdef Py_ssize_t m = columns.shape[1], count = vectors.shape[0], i, j, k
    sums = np.zeros((columns.shape[0], 3, count + 2))
    cdef double[:, :, ::1] out = sums
    cdef Context context = open_context()
    cdef const double *x
    cdef double *shapes
    cdef double *weighted
    with nogil:
        try:
            shapes, weighted = doubles(&context, 3 * m), doubles(&context, m)
            for j in range(columns.shape[0]):
                x = &columns[j, 0]
                copy(m, x, shapes)
                for i in range(m):  # Absolute values have no branches, and so are vectorised.
                    shapes[m + i] = (fabs(x[i]) + even - fabs(fabs(x[i]) - even)) / 2
                for i in range(m):
                    shapes[2 * m + i] = (fabs(x[i] + odd) - fabs(x[i] - odd)) / 2
                simd.dots(m, shapes, m, 3, &vectors[0, 0], m, count, 1, &out[j, 0, 0], count + 2, 1)
                for k in range(3):
                    simd.multiply(m, shapes + k * m, &weights[0], weighted)
                    out[j, k, count] = inner(m, weighted, x)
                    out[j, k, count + 1] = inner(m, weighted, shapes + k * m)
                poll(&context, 6.0 * m * (count + 3))
        finally:
            close_context(&context)
    return sums
