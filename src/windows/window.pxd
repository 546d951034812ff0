from vcqr._kernels.accumulate cimport Codes
from vcqr._kernels.linalg cimport Columns
from vcqr._kernels.runtime cimport Context


cdef struct Window:
    Py_ssize_t m, axes
    Py_ssize_t *places    # the rows' positions in the index
    double *offsets       # (axes, m) in bandwidths; zeros without an axis
    double *weights       # They sum to 1, and `mass` was their sum.
    double *root
    double mass, size     # The size is Kish's effective number of rows.
    Codes ways            # blocks for each way in which the rows depend, the coarser first
    Codes blockings       # those of the leverage correction
    Codes factors         # the fixed effects, of which the first `n_absorbed` get no dummies
    Py_ssize_t n_absorbed


cdef class Index:
    cdef tuple arguments
    cdef const double[:, ::1] coordinates, low, high
    cdef const double[::1] weights, units
    cdef const Py_ssize_t[:, ::1] ranks
    cdef const Py_ssize_t[::1] groups
    cdef Py_ssize_t axes, kernel, longitude
    cdef double reach, limit

    cdef int weigh_rows(self, Context *context, const double *point, double bandwidth,
                        Window *window) except -1 nogil


cdef class Windows:
    cdef Index index
    cdef const double[:, ::1] points
    cdef const double[::1] bandwidths
    cdef const Py_ssize_t[:, ::1] layout
    cdef const Py_ssize_t[::1] codes

    cdef int open(self, Context *context, Py_ssize_t k, Window *window) except -1 nogil


cdef double *read(Context *context, const Window *window, const double *values) except NULL nogil
cdef int within(Context *context, const Window *window, Columns Z) except -1 nogil
