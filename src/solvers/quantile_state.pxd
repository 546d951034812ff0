from vcqr._kernels.quantile_newton cimport CheckLoss
from vcqr._kernels.tracker cimport Tracker
from vcqr._kernels.winsor cimport Winsorised
from vcqr._kernels.workset cimport WorkSet


cdef enum Method:
    START  # none has run
    DESCENT
    INTERIOR_POINT
    SIMPLEX
    SWEEPS


cdef struct QuantileProblem:
    const double *y
    const double *weights  # all positive
    const double *penalty  # by group: 0 is free, infinity is left out
    double quantile
    double tolerance
    Py_ssize_t max_iter


cdef struct QuantileFit:
    double *coef           # by slot; on entry the start, as is `dual`
    double *dual
    double *residual       # may be null
    char *verdicts         # by slot: what `dependence` found; null to do without its checks
    double objective
    double gap
    Py_ssize_t n_iter


cdef struct State:
    WorkSet *work
    Tracker *tracker   # may be null
    Winsorised response
    CheckLoss loss     # y has the free block projected out
    double *in_basis   # what y had in the free block
    double *residual
    double *feasible   # the multiplier behind `lower`
    bint tied          # ties make it likely that there are several solutions
    double upper
    double lower
    double smoothing_factor  # what sweeps have learnt of the width that suits them
    double move_factor       # what Newton steps have learnt of how far a fit moves
    double *leverage         # by row: its sum of squares in the `counted` groups, scaled alike
    double *reach            # by row: its share in a move of the fit
    char *counted            # by group
    Py_ssize_t stalled_at    # the active groups when sweeps or pivots last failed to finish a fit
    bint short_step          # the fit continues one that was close to it
    Py_ssize_t backoff       # the pause after the last failure of sweeps, in steps of a path
    Py_ssize_t pause         # what is left of it
    Py_ssize_t n_iter
    Py_ssize_t max_iter
    Method method            # the last that moved the fit


cdef inline bint certified(const State *state, double tolerance) noexcept nogil:
    return state.upper - state.lower <= tolerance * state.upper


cdef int open_state(State *state, WorkSet *work, const QuantileProblem *problem,
                    const QuantileFit *start) except -1 nogil
cdef int reload_response(State *state) except -1 nogil
cdef void set_quantile(State *state, double quantile) noexcept nogil
cdef void forget_bound(State *state) noexcept nogil
cdef void refresh(State *state) noexcept nogil
cdef void evaluate(State *state) noexcept nogil
cdef int certify(State *state) except -1 nogil
cdef int report(State *state, const QuantileProblem *problem, QuantileFit *fit) except -1 nogil
cdef int restore_far_rows(const State *state, const QuantileProblem *problem,
                          QuantileFit *fit) noexcept nogil
