from vcqr._kernels.linalg cimport Columns


cdef struct SparseRows:
    # Row i has the entries starts[i]..starts[i + 1], in rising order of their columns.
    Py_ssize_t n_rows
    Py_ssize_t n_columns
    Py_ssize_t *starts
    Py_ssize_t *columns
    double *values


cdef void correlate_rows(const SparseRows *Z, const double *v, double *out) noexcept nogil
cdef void add_fitted_rows(const SparseRows *Z, const double *coef, double alpha,
                          double *v) noexcept nogil
cdef void gram_of_rows(const SparseRows *Z, const double *weights, Columns out) noexcept nogil
