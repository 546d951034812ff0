from libc.math cimport isfinite, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from vcqr._kernels.runtime cimport Context, Strided, simd


cdef struct Columns:
    double *values  # column j starts at values + j * stride
    Py_ssize_t n_rows
    Py_ssize_t n_columns
    Py_ssize_t stride


cdef inline void clear(Py_ssize_t n, double *x) noexcept nogil:
    memset(x, 0, n * sizeof(double))


cdef inline void copy(Py_ssize_t n, const double *x, double *out) noexcept nogil:
    memcpy(out, x, n * sizeof(double))


cdef inline double inner(Py_ssize_t n, const double *x, const double *y) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total = 0
    if n > 8:
        return simd.dot(n, x, y)
    for i in range(n):
        total += x[i] * y[i]
    return total


cdef inline double norm(Py_ssize_t n, const double *x) noexcept nogil:
    return sqrt(inner(n, x, x))


cdef inline void normalise(Py_ssize_t n, double *x) noexcept nogil:
    # Scale to unit length. A vector of zeros stays so.
    cdef double scale = 1 / max(norm(n, x), 1e-150)
    cdef Py_ssize_t i
    for i in range(n):
        x[i] *= scale


cdef inline bint any_set(Py_ssize_t n, const double *x) noexcept nogil:
    # False only if every entry is zero. Far cheaper than a norm.
    cdef uint64_t bits, seen = 0
    cdef Py_ssize_t i
    for i in range(n):
        memcpy(&bits, x + i, sizeof(double))
        seen |= bits
    return seen != 0


cdef inline Py_ssize_t next_set(Py_ssize_t n, const double *x, Py_ssize_t first) noexcept nogil:
    # The first position from `first` on whose entry is not zero, or else n.
    while first + 32 <= n and not any_set(32, x + first):
        first += 32
    while first < n and x[first] == 0:
        first += 1
    return first


cdef inline bint representable(Py_ssize_t n, const double *x) noexcept nogil:
    # Whether the sum of squares neither overflows nor underflows.
    cdef double squares = inner(n, x, x)
    cdef Py_ssize_t i
    for i in range(n if squares < 1e-300 else 0):
        if x[i] != 0:
            return False
    return isfinite(squares) != 0


cdef inline Py_ssize_t padded(Py_ssize_t n) noexcept nogil:
    # Keeps columns aligned, and off the strides that map them all to the same cache sets.
    n = (n + 3) // 4 * 4
    return n + 8 if n % 128 == 0 else n


cdef inline Columns span(Columns Z, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
    Z.values += first * Z.stride
    Z.n_columns = count
    return Z


cdef inline void correlate(Columns Z, const double *v, Py_ssize_t width,
                           double *out) noexcept nogil:
    # out[column, k] = <Z_column, v_k> for `width` consecutive vectors v_k.
    clear(Z.n_columns * width, out)
    simd.dots(Z.n_rows, Z.values, Z.stride, Z.n_columns, v, Z.n_rows, width, 1, out, width, 1)


cdef inline void add_fitted(Columns Z, const double *coef, Py_ssize_t width, double alpha,
                            double *v) noexcept nogil:
    # v_k += alpha * Z coef[:, k]
    simd.combine(Z.n_rows, Z.values, Z.stride, NULL, Z.n_columns, coef, width, 1, alpha,
                 v, Z.n_rows, width)


cdef inline double scatter(Py_ssize_t key) noexcept nogil:
    # A number between -1 and 1 that looks random, and depends on the key alone.
    cdef uint64_t bits = (<uint64_t> key + 1) * 0x9E3779B97F4A7C15ULL
    bits = (bits ^ (bits >> 31)) * 0xD6E8FEB86659FD93ULL
    return ((bits >> 32) + 0.5) / 2147483648.0 - 1


cdef int add_product(Context *context, double alpha, Columns A, Strided B,
                     Columns out) except -1 nogil
cdef int subtract(Context *context, Columns A, Strided B, Columns out) except -1 nogil
cdef int gram(Context *context, Columns Z, const double *weights, double *out,
              Py_ssize_t stride) except -1 nogil
cdef int outer_gram(Context *context, Columns Z, Columns out) except -1 nogil
cdef int cholesky(Context *context, Columns H) except -1 nogil
cdef void cholesky_solve(Columns factor, double *x) noexcept nogil
cdef Py_ssize_t orthonormalize(Context *context, Columns Z, double tolerance, double *factor,
                               Py_ssize_t *pivots) except -1 nogil
cdef double top_eigenvalue(Context *context, Columns Z) except -1 nogil
cdef double select(Py_ssize_t n, double *x, Py_ssize_t rank) noexcept nogil
cdef double median_deviation(Py_ssize_t n, double *x, double centre) noexcept nogil
