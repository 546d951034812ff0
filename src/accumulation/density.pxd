from vcqr._kernels.runtime cimport Context


cdef struct Settings:
    double width          # in normal scores, times the cube root of the effective rows
    double tie            # Residuals this close share a rank.
    double far            # None counts for more than this times its side's median.
    double extrapolation  # how far to go from the wide band's estimate, past the narrow one's


cdef struct Density:
    double value  # 0 if the residuals cannot tell
    double noise  # the variance of its logarithm


cdef struct Ranked:
    double value
    Py_ssize_t row


cdef class Residuals:
    cdef readonly object values
    cdef readonly double pulled_at
    cdef const double[::1] leverage
    cdef unsigned char[::1] storage
    cdef Ranked *ranked
    cdef Py_ssize_t count
    cdef Settings settings

    cdef int move(self, Context *context, Ranked *ranked, const double *values, const double *pull,
                  double factor) except -1 nogil
    cdef int estimate(self, Context *context, const Ranked *ranked, const double *weights,
                      Density *bands, double *shares) except -1 nogil
    cdef Density steady(self, Context *context, const Ranked *ranked,
                        const double *weights) except * nogil
