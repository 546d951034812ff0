from vcqr._kernels.cones cimport Cones
from vcqr._kernels.linalg cimport Columns
from vcqr._kernels.runtime cimport Context, Rows


cdef struct RowSystem:
    Columns Z
    Columns scaled    # Z times the root of the inverse of M
    Columns factor    # of the matrix with a row and a column for each row of Z
    Columns solved    # the free columns, solved by it
    Columns schur     # the factor of their products with the free columns
    double *defect    # by column: Z' multiplier - score
    double *change    # in the multiplier


cdef int open_row_system(RowSystem *system, Context *context, Columns Z,
                         Py_ssize_t rank) except -1 nogil
cdef int factor_row_system(RowSystem *system, Context *context, const Rows *rows,
                           const Cones *cones) except -1 nogil
cdef void solve_row_system(RowSystem *system, const Rows *rows, Cones *cones,
                           const double *reached, double *d_fitted) noexcept nogil
