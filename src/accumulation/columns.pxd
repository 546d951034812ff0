from vcqr._kernels.runtime cimport Context


cdef inline Py_ssize_t count_terms(Py_ssize_t axes, Py_ssize_t degree) noexcept nogil:
    # Of a polynomial in up to two axes.
    return (degree + 1) * (degree + 2) // 2 if axes == 2 else 1 + axes * degree


cdef void fill_monomials(Py_ssize_t m, Py_ssize_t axes, const double *offsets, Py_ssize_t degree,
                         double *out) noexcept nogil
cdef double rescale(Py_ssize_t m, double *x, const double *weights) noexcept nogil
cdef int rescale_response(Context *context, Py_ssize_t m, double *y, double *centre,
                          double *scale) except -1 nogil
