from vcqr._kernels.quantile_state cimport State


cdef bint solve_by_sweeps(State *state, double tolerance) except -1 nogil
