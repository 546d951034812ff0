"""Products and orthonormal bases for Python code, on one thread and without the GIL.

NumPy's would start BLAS threads, which fight the workers of a parallel job. Every matrix here has
one vector over the rows of the data in each of its own rows.
"""

import numpy as np

from vcqr._kernels.basis cimport cholesky_qr
from vcqr._kernels.linalg cimport (
    Columns, cholesky, cholesky_solve, clear, correlate, gram, norm, span, subtract,
)
from vcqr._kernels.runtime cimport (
    Context, Strided, close_context, doubles, integers, open_context, poll, simd,
)


cdef enum:
    BATCH = 64  # vectors between looks for an interrupt


def covariance(const double[:, ::1] values, const double[::1] weights=None):
    """(values * weights) @ values.T"""
    cdef const double *factors = NULL
    if weights is not None:
        factors = &weights[0]
    cdef Py_ssize_t k = values.shape[0], m = values.shape[1], i, j
    matrix = np.empty((k, k))
    cdef double[:, ::1] out = matrix
    cdef Context context = open_context()
    with nogil:
        try:
            if k:
                gram(&context, Columns(<double *> &values[0, 0], m, k, m), factors, &out[0, 0], k)
        finally:
            close_context(&context)
        for i in range(k):
            for j in range(i):
                out[j, i] = out[i, j]
    return matrix


def products(const double[:, ::1] first, const double[:, ::1] second):
    """first @ second.T"""
    cdef Py_ssize_t m = first.shape[1], count = second.shape[0], done = 0, batch
    matrix = np.zeros((first.shape[0], count))
    cdef double[:, ::1] out = matrix
    cdef Context context = open_context()
    with nogil:
        while count and m and done < first.shape[0]:
            batch = min(<Py_ssize_t> BATCH, first.shape[0] - done)
            simd.dots(m, &first[done, 0], m, batch, &second[0, 0], m, count, 1, &out[done, 0],
                      count, 1)
            poll(&context, 2.0 * m * batch * count)
            done += batch
    return matrix


def combine(const double[:, ::1] coefficients, const double[:, ::1] vectors):
    """coefficients @ vectors"""
    cdef Py_ssize_t m = vectors.shape[1], count = vectors.shape[0], done = 0, batch
    matrix = np.zeros((coefficients.shape[0], m))
    cdef double[:, ::1] out = matrix
    cdef Context context = open_context()
    with nogil:
        while count and m and done < coefficients.shape[0]:
            batch = min(<Py_ssize_t> BATCH, coefficients.shape[0] - done)
            simd.combine(m, &vectors[0, 0], m, NULL, count, &coefficients[done, 0], 1, count, 1,
                         &out[done, 0], m, batch)
            poll(&context, 2.0 * m * batch * count)
            done += batch
    return matrix


def solve(const double[:, ::1] matrix, const double[::1] right):
    """Solve a positive semidefinite system. An unknown that it does not determine is zero."""
    cdef Py_ssize_t k = matrix.shape[0]
    solution = np.array(right)
    cdef double[:, ::1] factor = np.array(matrix)
    cdef double[::1] x = solution
    cdef Context context = open_context()
    with nogil:
        if k:
            cholesky(&context, Columns(&factor[0, 0], k, k, k))
            cholesky_solve(Columns(&factor[0, 0], k, k, k), &x[0])
    return solution


cdef int remove(Context *context, const double[:, ::1] basis, Columns vectors) except -1 nogil:
    """Take the vectors net of an orthonormal basis."""
    cdef Py_ssize_t rank = basis.shape[0], m = basis.shape[1], done = 0, batch
    if not rank:
        return 0
    cdef Columns known = Columns(<double *> &basis[0, 0], m, rank, m)
    cdef double *inside = doubles(context, rank * min(<Py_ssize_t> BATCH, vectors.n_columns))
    while done < vectors.n_columns:
        batch = min(<Py_ssize_t> BATCH, vectors.n_columns - done)
        correlate(known, vectors.values + done * m, batch, inside)
        subtract(context, known, Strided(inside, batch, 1), span(vectors, done, batch))
        poll(context, 4.0 * m * batch * rank)
        done += batch
    return 0


def residuals(const double[:, ::1] basis, vectors):
    """What an orthonormal basis leaves of these vectors."""
    left = np.array(vectors, order="C")
    cdef double[:, ::1] values = left
    cdef Py_ssize_t k = values.shape[0], m = values.shape[1]
    cdef Context context = open_context()
    with nogil:
        try:
            if k and m:
                remove(&context, basis, Columns(&values[0, 0], m, k, m))
        finally:
            close_context(&context)
    return left


def complement(const double[:, ::1] basis, double[:, ::1] vectors, double tolerance):
    """Overwrite the first vectors with orthonormal ones for what all add to an orthonormal basis.

    One with less than `tolerance` of its length outside the basis adds nothing. Neither does one
    with less than that share of the rest outside the earlier vectors. Returns how many there are.
    """
    cdef Py_ssize_t k = vectors.shape[0], m = vectors.shape[1], rank = 0, j
    if not k:
        return 0
    cdef Columns added = Columns(&vectors[0, 0], m, k, m)
    cdef Context context = open_context()
    cdef double[::1] lengths = np.empty(k)
    cdef bint cancelled = False
    with nogil:
        try:
            for j in range(k if basis.shape[0] else 0):
                lengths[j] = norm(m, &vectors[j, 0])
            remove(&context, basis, added)
            for j in range(k if basis.shape[0] else 0):
                cancelled |= norm(m, &vectors[j, 0]) < 1e-3 * lengths[j]
            if cancelled:  # A second pass mends rounding error. One read of the basis serves all.
                remove(&context, basis, added)
            for j in range(k if cancelled else 0):
                if not norm(m, &vectors[j, 0]) > tolerance * lengths[j]:
                    clear(m, &vectors[j, 0])
            rank = cholesky_qr(&context, added, tolerance, doubles(&context, k * k),
                               integers(&context, k))
        finally:
            close_context(&context)
    return rank
