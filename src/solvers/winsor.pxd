from vcqr._kernels.runtime cimport Context


cdef struct Winsorised:
    Py_ssize_t n
    const double *original
    double *values  # null if the response is used as it is
    double centre
    double spread


cdef int open_winsorised(Winsorised *response, Context *context, Py_ssize_t n,
                         const double *y) except -1 nogil
cdef bint clip_far(Winsorised *response) noexcept nogil
cdef bint widen_reached(Winsorised *response, const double *residual, double scale) noexcept nogil
cdef double bulk_scale(const Winsorised *response, Context *context,
                       const double *residual) except -1 nogil
