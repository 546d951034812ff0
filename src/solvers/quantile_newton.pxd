from vcqr._kernels.linalg cimport Columns
from vcqr._kernels.sparse_rows cimport SparseRows
from vcqr._kernels.workset cimport WorkSet


cdef struct CheckLoss:
    # sum_i max(low_i r_i, high_i r_i) with r = y - Z coef, and a multiplier in [low, high].
    Columns Z
    double *y
    double *low
    double *high
    double *multiplier
    const SparseRows *sparse  # if not null, it has the values of Z


cdef struct WarmStart:
    double mu            # the complementarity at which to join the path; on return, the one reached
    double cone_slack    # as `centre_cones` takes it
    double leeway        # the most that centring or rounding one group may change the fit, in norm
    double goal          # a complementarity on the way
    Py_ssize_t patience  # the steps in which to reach it
    bint rough           # stop at the goal; it is set on return if patience ran out


cdef int resume_path(WorkSet *work, CheckLoss loss, WarmStart *start, double tolerance,
                     Py_ssize_t max_steps) except -1 nogil
cdef int newton_finish(WorkSet *work, CheckLoss loss, double tolerance, double distance,
                       Py_ssize_t max_steps) except -1 nogil
