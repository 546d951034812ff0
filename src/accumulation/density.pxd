from vcqr._kernels.runtime cimport Context


cdef struct Settings:
    double width          # in normal scores, times the cube root of the effective rows
    double tie            # Residuals this close share a rank.
    double far            # None counts for more than this times its side's median.
    double extrapolation  # how far to go from the wide band's estimate, past the narrow one's


cdef struct Density:
    double value  # 0 if the residuals cannot tell
    double noise  # the variance of its logarithm


cdef class Residuals:
    cdef const double[::1] values
    cdef const unsigned char[::1] left_out, counted
    cdef Py_ssize_t[::1] order
    cdef Settings settings

    cdef int estimate(self, Context *context, const double *values, const double *weights,
                      Density *bands, double *shares) except -1 nogil
    cdef Density steady_at(self, Context *context, const double *values,
                           const double *weights) except * nogil
