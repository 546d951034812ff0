from vcqr._kernels.linalg cimport Columns
from vcqr._kernels.runtime cimport Context


cdef struct Goal:
    double tau, tolerance
    Py_ssize_t max_iter


cdef struct Solution:
    Columns basis       # orthonormal, for the columns times the roots of the weights
    double *factor      # as `cholesky_qr` leaves it, and so are the pivots
    Py_ssize_t *pivots
    double *coef        # in the basis
    double *leverage
    double *dual        # The caller provides the room for this and for the residual.
    double *residual
    double gap
    bint converged


cdef int fit_exactly(Context *context, Columns Z, const double *y, const double *root, Goal goal,
                     Solution *fit) except -1 nogil
