from vcqr._kernels.runtime cimport Context


cdef struct Smoothing:
    double width          # in normal scores, times the cube root of the effective rows
    double far            # No residual counts for more than this times its side's median.
    double extrapolation  # how far to go from the wide band's estimate, past the narrow one's
    double small_pull     # squared, per column: less leaves no gap in the residuals


cdef struct Density:
    double value  # 0 if the residuals cannot tell
    double noise  # the variance of its logarithm


cdef struct Noise:
    # A sample of the noise, from a fit's residuals.
    Py_ssize_t m
    Smoothing smoothing
    double typical           # the residuals' size
    const double *values     # the residuals, without the pull
    const double *leverage
    const char *hidden       # the rows that keep their weight but show nothing; may be null
    double pulled_at         # the density at which the pull was taken out; 0 if it was not


cdef double typical_size(Context *context, Py_ssize_t m, const double *x) except -1 nogil
cdef Py_ssize_t mark_interpolated(Py_ssize_t m, const double *residual, const double *dual,
                                  double tau, double zero, double typical, char *out) noexcept nogil
cdef int remove_pull(Context *context, Noise *noise, const double *pull, const double *weights,
                     Py_ssize_t rank) except -1 nogil
cdef double *moved(Context *context, const Noise *noise, const double *pull,
                   double factor) except NULL nogil
cdef void estimate(const Noise *noise, const double *weights, Density *bands,
                   double *kernel) noexcept nogil
cdef Density steady(const Noise *noise, const double *weights) noexcept nogil
