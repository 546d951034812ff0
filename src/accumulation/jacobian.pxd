from vcqr._kernels.density cimport Density, Noise
from vcqr._kernels.linalg cimport Columns
from vcqr._kernels.runtime cimport Context


cdef struct Jacobian:
    Context *context
    Columns basis
    const Noise *noise
    double *centred_score  # the scores less their mid-range
    double *densities      # the rows' own, up to a factor: Powell's kernel of their residuals
    double *matrix
    bint has_matrix
    double density         # the mean under the weights; 0 if the residuals cannot tell


cdef int open_jacobian(Jacobian *self, Context *context, Columns basis, const Noise *noise,
                       const double *weights, const double *score, double tau) except -1 nogil
cdef int weigh_rows(Jacobian *self, const double *axis, Columns suspects, double *out,
                    Density *found) except -1 nogil
