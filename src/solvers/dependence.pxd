from vcqr._kernels.workset cimport WorkSet


cdef enum Verdict:
    UNCHECKED = 0
    REDUNDANT = 1  # a combination of the free columns
    LOST = 2       # not one, though too close to one for the working set to hold it
    DROWNED = 3    # its penalty is below the rounding error of its score


cdef bint in_free_span(WorkSet *work, const double *values) except -1 nogil
cdef bint has_lost_columns(WorkSet *work, char *verdicts) except -1 nogil
cdef bint has_drowned_columns(const WorkSet *work, char *verdicts) noexcept nogil
cdef bint has_independent_members(WorkSet *work) except -1 nogil
