from vcqr._kernels.quantile_state cimport State


cdef bint solve_on_bands(State *state, double tolerance) except -1 nogil
