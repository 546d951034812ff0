"""A screen for nonlinear effects: a few score tests for each of many columns."""

import numpy as np

from libc.math cimport fabs

from vcqr._kernels.runtime cimport Context, close_context, doubles, open_context, poll, simd


cdef enum:
    CACHED_ROWS = 384  # These rows of the vectors and the shapes stay in the first-level cache.


cdef double largest_statistic(const double *sums, Py_ssize_t count) noexcept nogil:
    """From one column's three shapes' products with the vectors, and then with each other."""
    cdef const double *line = sums
    cdef const double *own
    cdef Py_ssize_t constant = count - 1, shape, k
    cdef double variance = line[count] - line[constant] ** 2, largest = 0, slope, left
    if variance > 1e-9:  # The line counts only for the size, as a dummy has no other shape.
        largest = line[count - 2] ** 2 / variance
    for shape in range(1, 3):
        own = sums + shape * (count + 3)
        slope = (own[count] - own[constant] * line[constant]) / max(variance, 1e-9)
        left = own[count + shape] - own[constant] ** 2 - slope * slope * variance
        for k in range(constant if left > 1e-9 else 0):
            largest = max(largest, (own[k] - slope * line[k]) ** 2 / left)
    return largest


def strength(const double[:, ::1] columns, const double[:, ::1] vectors, const double[::1] root, *,
             double even, double odd):
    """For each column x, the largest squared score of min(|x|, even) or of x clipped at ±odd.

    Those shapes are multiplied by `root`, and taken net of x and the constant. The last two vectors
    are the residual's size and `root` itself.
    """
    cdef Py_ssize_t m = columns.shape[1], count = vectors.shape[0], top = 0, height, i, j
    statistics = np.empty(columns.shape[0])
    cdef double[::1] largest = statistics
    cdef double[:, :, ::1] out = np.zeros((columns.shape[0], 3, count + 3))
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
            for j in range(columns.shape[0]):
                largest[j] = largest_statistic(&out[j, 0, 0], count)
        finally:
            close_context(&context)
    return statistics
