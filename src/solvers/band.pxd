from vcqr._kernels.quantile_newton cimport CheckLoss
from vcqr._kernels.quantile_state cimport State
from vcqr._kernels.sparse_rows cimport SparseRows
from vcqr._kernels.workset cimport WorkSet


cdef struct Band:
    WorkSet work          # the chosen members, on the chosen rows and the pooled row
    CheckLoss loss
    Py_ssize_t n_rows     # without the pooled row
    Py_ssize_t *rows
    Py_ssize_t *members
    Py_ssize_t *sources   # by column: its place in the working set
    Py_ssize_t *stored    # by column: as `stored_column`; only in a sparse band
    SparseRows sparse


cdef int open_band(Band *band, State *state, double threshold, double edge) except -1 nogil
cdef void store_band(const Band *band, State *state) noexcept nogil
cdef Py_ssize_t count_strays(const State *state, double *size) noexcept nogil
cdef int keep_first_strays(State *state, const double *before) except -1 nogil
