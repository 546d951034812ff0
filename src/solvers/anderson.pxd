from libc.math cimport INFINITY

from vcqr._kernels.linalg cimport Columns
from vcqr._kernels.runtime cimport Context


cdef enum:
    MEMORY = 8


cdef struct Anderson:
    Columns points    # the last results of the iteration, in a ring
    Columns changes   # and what each changed
    Py_ssize_t count  # of the steps since the last restart
    double smallest   # of the squared changes since then
    double products[MEMORY * MEMORY]


cdef inline double *next_change(const Anderson *history) noexcept nogil:
    return history.changes.values + history.count % MEMORY * history.changes.stride


cdef inline void restart(Anderson *history) noexcept nogil:
    history.count, history.smallest = 0, INFINITY


cdef int open_anderson(Anderson *history, Context *context, Py_ssize_t point_size,
                       Py_ssize_t change_size) except -1 nogil
cdef int extrapolate(Anderson *history, Context *context, double *point) except -1 nogil
