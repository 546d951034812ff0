from vcqr._kernels.workset cimport WorkSet


cdef struct Tracker:
    # Column j, less centre[j], is steps[j] times its codes to within half a step.
    short *codes     # (blocks of columns, rows, CODE_BLOCK)
    double *steps
    double *centre
    double *vector   # by row: what `sums` belongs to
    double *sums     # by column: the product of its codes with `vector`


cdef bint worth_tracking(const WorkSet *work) noexcept nogil
cdef int open_tracker(Tracker *tracker, WorkSet *work) except -1 nogil
cdef bint track_pressure(Tracker *tracker, WorkSet *work, const double *point) except -1 nogil
