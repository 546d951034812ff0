"""A screen for nonlinear effects: the sums over the rows that its score tests need."""

import numpy as np

from libc.math cimport fabs

from vcqr._kernels.runtime cimport Context, close_context, doubles, open_context, poll, simd


cdef enum:
    CACHED_ROWS = 384  # These rows of the vectors and the shapes stay in the first-level cache.


def moments(const double[:, ::1] columns, const double[:, ::1] vectors, const double[::1] root, *,
            double even, double odd):
    """For each column x, products of its three shapes: x, min(|x|, even), and x clipped at ±odd.

    The shapes are multiplied by `root`. Returns (columns, shapes, vectors + shapes): their products
    with the vectors, and then with each other.
    """
    cdef Py_ssize_t m = columns.shape[1], count = vectors.shape[0], top = 0, height, i, j
    sums = np.zeros((columns.shape[0], 3, count + 3))
    cdef double[:, :, ::1] out = sums
    cdef Context context = open_context()
    cdef const double *x
    cdef const double *factor
    cdef double *stack
    cdef double *shapes
    with nogil:
        try:
            stack = doubles(&context, (count + 3) * CACHED_ROWS)
            shapes = stack + count * CACHED_ROWS
            while top < m:
                height, factor = min(<Py_ssize_t> CACHED_ROWS, m - top), &root[top]
                for j in range(count):
                    for i in range(height):
                        stack[j * CACHED_ROWS + i] = vectors[j, top + i]
                for j in range(columns.shape[0]):
                    x = &columns[j, top]
                    simd.multiply(height, x, factor, shapes)
                    for i in range(height):  # Absolute values have no branches, and so vectorise.
                        shapes[CACHED_ROWS + i] = 0.5 * factor[i] * (
                            fabs(x[i]) + even - fabs(fabs(x[i]) - even))
                    for i in range(height):
                        shapes[2 * CACHED_ROWS + i] = 0.5 * factor[i] * (
                            fabs(x[i] + odd) - fabs(x[i] - odd))
                    simd.dots(height, stack, CACHED_ROWS, count + 3, shapes, CACHED_ROWS, 3, 1,
                              &out[j, 0, 0], 1, count + 3)
                poll(&context, 6.0 * height * (count + 3) * columns.shape[0])
                top += height
        finally:
            close_context(&context)
    return sums
