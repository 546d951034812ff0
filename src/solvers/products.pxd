from vcqr._kernels.workset cimport WorkSet


cdef bint reads_sparse(const WorkSet *work) noexcept nogil
cdef Py_ssize_t stored_column(const WorkSet *work, Py_ssize_t member, Py_ssize_t j) noexcept nogil
cdef void score_columns(const WorkSet *work, const double *vector, double *out) noexcept nogil
cdef void subtract_fit(const WorkSet *work, double *vector) noexcept nogil
