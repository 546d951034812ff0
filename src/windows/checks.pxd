from vcqr._kernels.linalg cimport Columns
from vcqr._kernels.refit cimport Solution
from vcqr._kernels.runtime cimport Context
from vcqr._kernels.window cimport Window


cdef int test_omitted(Context *context, const Window *window, const Solution *fit,
                      const double *axis, Columns omitted, double *out) except -1 nogil
cdef int count_ties(Context *context, const Window *window, const double *residual,
                    const Py_ssize_t *ties, Py_ssize_t n_near, double *out) except -1 nogil
