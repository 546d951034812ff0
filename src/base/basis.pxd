from vcqr._kernels.linalg cimport Columns
from vcqr._kernels.runtime cimport Context


cdef Py_ssize_t cholesky_qr(Context *context, Columns Z, double tolerance, double *factor,
                            Py_ssize_t *pivots) except -1 nogil
