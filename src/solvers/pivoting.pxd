from vcqr._kernels.tableau cimport Tableau, Variables


cdef enum Outcome:
    OPTIMAL
    NO_BOTTOM
    OUT_OF_PIVOTS


cdef inline double slope(Variables variables, Py_ssize_t i) noexcept nogil:
    return variables.high[i] if variables.side[i] > 0 else variables.low[i]


cdef int pivot_to_optimum(Tableau *table, const double *scales,
                          Py_ssize_t *budget) except -1 nogil
