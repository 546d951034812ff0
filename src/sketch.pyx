"""A copy of a window in 12-bit integers, for passes that only look for the largest scores.

A pass over it reads a quarter of the bytes, with four times the products per instruction. Its error
has a strict bound, and callers recompute whatever might matter, so no answer depends on it.
"""

from libc.math cimport sqrt
from libc.string cimport memset

from vcqr._kernels.linalg cimport clear, norm
from vcqr._kernels.matrix cimport read_column
from vcqr._kernels.runtime cimport LARGEST_CODE, doubles, poll, release, simd, take


cdef int fill_sketch(Context *context, const Matrix *X, const double *centre,
                     Sketch *sketch) except -1 nogil:
    cdef Py_ssize_t m = X.n_rows, j
    cdef void *mark = context.blocks
    cdef double *column = doubles(context, m)
    cdef short *codes
    for j in range(X.n_columns):
        read_column(context, X, j, column)
        codes = sketch.codes + j * sketch.stride
        sketch.steps[j] = simd.encode(m, column, centre[j], codes)
        memset(codes + m, 0, (sketch.stride - m) * sizeof(short))
        poll(context, 20.0 * m)
    release(context, mark)
    return 0


cdef int rough_products(Context *context, const Matrix *X, const Sketch *sketch,
                        const double *vectors, Py_ssize_t count, double *out,
                        double *errors) except -1 nogil:
    """out[k, j] is within steps[j] * errors[k] of <vectors[k], X[:, j] - centre[j]>.

    `count` is even.
    """
    cdef Py_ssize_t m = X.n_rows, p = X.n_columns, stride = sketch.stride, i, j, k
    cdef void *mark = context.blocks
    cdef short *codes = <short *> take(context, count * stride, sizeof(short))
    cdef double *steps = doubles(context, count)
    memset(codes, 0, count * stride * sizeof(short))
    for k in range(count):
        steps[k] = simd.encode(m, vectors + k * m, 0, codes + k * stride)
        errors[k] = 0.51 * (sqrt(m) * norm(m, vectors + k * m) + m * LARGEST_CODE * steps[k])
    clear(count * p, out)
    for i in range(0, p, 256):
        simd.code_dots(stride, sketch.codes + i * stride, min(256, p - i), codes, count, out + i, p)
        poll(context, 256.0 * stride)
    for k in range(count):
        for j in range(p):
            out[k * p + j] *= steps[k] * sketch.steps[j]
    release(context, mark)
    return 0
