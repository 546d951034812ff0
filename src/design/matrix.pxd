from vcqr._kernels.runtime cimport Context


cdef struct Matrix:
    # Some rows of a dense or compressed-column matrix, read where it lies.
    const char *values
    int kind                      # of item: f8, f4, i1, u1, i2, u2, i4, u4, i8 or u8, from 0
    Py_ssize_t row_stride         # in items; dense only
    Py_ssize_t column_stride
    const Py_ssize_t *starts      # null when dense
    const Py_ssize_t *entry_rows
    Py_ssize_t n_stored_rows
    const Py_ssize_t *rows        # the distinct rows in use, or null for all
    Py_ssize_t n_rows
    Py_ssize_t n_columns


cdef inline bint has_plain_columns(const Matrix *X) noexcept nogil:
    # Whether each column is a run of doubles.
    return X.starts == NULL and X.row_stride == 1 and X.rows == NULL and not X.kind


cdef inline const char *address(const Matrix *X, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    # Of an entry of a dense matrix, by its stored row.
    cdef Py_ssize_t size = 8 >> X.kind if X.kind < 2 else 1 << (X.kind // 2 - 1)
    return X.values + (i * X.row_stride + j * X.column_stride) * size


cdef inline Matrix some_columns(Matrix X, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
    if X.starts:
        X.starts += first
    else:
        X.values = address(&X, 0, first)
    X.n_columns = count
    return X


cdef int read_column(Context *context, const Matrix *X, Py_ssize_t column,
                     double *out) except -1 nogil
cdef void read_columns(const Matrix *X, Py_ssize_t first, Py_ssize_t count, double *out,
                       Py_ssize_t stride) noexcept nogil
cdef int products(Context *context, const Matrix *X, const double *vectors, Py_ssize_t count,
                  double *out) except -1 nogil
cdef int combinations(Context *context, const Matrix *X, const double *coef, Py_ssize_t count,
                      double *out) except -1 nogil
cdef int fold_rows(Context *context, const Matrix *X, const double *centre, const double *factors,
                   const Py_ssize_t *buckets, Py_ssize_t n_buckets, double *out) except -1 nogil
cdef int moments(Context *context, const Matrix *X, const double *vectors, Py_ssize_t count,
                 Py_ssize_t anchor, double *shift, double *first, double *second) except -1 nogil
