"""The products of a Newton step, as in `linalg`, for a matrix of compressed rows."""

from vcqr._kernels.linalg cimport Columns, clear


cdef void correlate_rows(const SparseRows *Z, const double *v, double *out) noexcept nogil:
    cdef Py_ssize_t i, at
    clear(Z.n_columns, out)
    for i in range(Z.n_rows):
        for at in range(Z.starts[i], Z.starts[i + 1]):
            out[Z.columns[at]] += Z.values[at] * v[i]


cdef void add_fitted_rows(const SparseRows *Z, const double *coef, double alpha,
                          double *v) noexcept nogil:
    cdef Py_ssize_t i, at
    cdef double total
    for i in range(Z.n_rows):
        total = 0
        for at in range(Z.starts[i], Z.starts[i + 1]):
            total += Z.values[at] * coef[Z.columns[at]]
        v[i] += alpha * total


cdef void gram_of_rows(const SparseRows *Z, const double *weights, Columns out) noexcept nogil:
    cdef Py_ssize_t i, at, other
    cdef double *line
    cdef double value
    clear(out.n_columns * out.stride, out.values)
    for i in range(Z.n_rows):
        for at in range(Z.starts[i], Z.starts[i + 1]):
            line, value = out.values + Z.columns[at] * out.stride, weights[i] * Z.values[at]
            for other in range(Z.starts[i], at + 1):
                line[Z.columns[other]] += value * Z.values[other]
