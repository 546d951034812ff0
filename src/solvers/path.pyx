"""A sequence of quantile fits to one design and response, each continuing from the last."""

from libc.math cimport fabs, sqrt

from vcqr._kernels.design cimport group_norms
from vcqr._kernels.linalg cimport copy
from vcqr._kernels.methods cimport begin_step, continues_by_pivots
from vcqr._kernels.problem cimport GroupedDesign, ListedDesign
from vcqr._kernels.quantile cimport conclude, solve_state
from vcqr._kernels.quantile_state cimport (
    START, QuantileFit, QuantileProblem, State, evaluate, forget_bound, open_state, reload_response,
    set_quantile,
)
from vcqr._kernels.runtime cimport Context, close_context, doubles, open_context, zeros
from vcqr._kernels.simplex cimport Simplex, forget_basis, open_simplex, solve_by_pivots
from vcqr._kernels.tracker cimport Tracker, open_tracker, worth_tracking
from vcqr._kernels.winsor cimport clip_far
from vcqr._kernels.workset cimport WorkSet, dismiss_idle, member_norm, open_workset


cdef enum:
    TRACKED_STEPS = 12  # On a shorter path, the tracker's copy costs more than it saves.

# A member that is zero and has a pressure below this is unlikely to enter soon.
cdef double IDLE = 0.8

# In the order of `Method`.
METHODS = ("start", "descent", "interior point", "simplex", "accelerated sweeps")


cdef void carry_on(Py_ssize_t n, double ratio, double *now, double *before) noexcept nogil:
    cdef Py_ssize_t i
    cdef double value
    for i in range(n):
        value = now[i]
        now[i] = value + ratio * (value - before[i])
        before[i] = value


cdef class Path:
    """Keeps the working set, and the basis of a linear programme, from one fit to the next.

    Every step must leave the same groups free, and none out. `n_steps` says how many are to come,
    which matters only for speed. `verdicts`, zeros by slot, gets what `dependence` finds of the
    columns. One thread may use a path at a time, and none after an exception.
    """

    cdef ListedDesign design
    cdef const double[::1] y, weights
    cdef char[::1] verdicts
    cdef Py_ssize_t n_steps, n_done
    cdef Context context
    cdef QuantileProblem problem
    cdef double *penalty
    cdef double *residual   # on the design; only a winsorised response needs it
    cdef WorkSet work
    cdef State state
    cdef Tracker tracker
    cdef Simplex simplex
    cdef double last_shift  # of the quantile, in the step that began at these:
    cdef double *last_coef
    cdef double *last_residual

    def __init__(self, ListedDesign design, const double[::1] y, const double[::1] weights, *,
                 double tolerance, Py_ssize_t max_iter, Py_ssize_t n_steps, char[::1] verdicts):
        self.design, self.y, self.weights, self.n_steps = design, y, weights, n_steps
        self.verdicts = verdicts
        self.penalty = doubles(&self.context, design.n_groups)
        self.problem = QuantileProblem(&y[0], &weights[0], self.penalty, 0, tolerance, max_iter)

    def __dealloc__(self):
        close_context(&self.context)

    def step(self, *, const double[::1] penalty, double tau, double[::1] coef, double[::1] dual):
        """As `solve.quantile`, and names the method. Only the first step reads a start."""
        cdef QuantileFit fit = QuantileFit(&coef[0], &dual[0], NULL, &self.verdicts[0], 0, 0, 0)
        cdef int status
        with nogil:
            if self.n_done == 0:
                self.begin(&penalty[0], tau, &fit)
            else:
                self.advance(&penalty[0], tau)
            self.n_done += 1
            fit.residual = self.residual
            status = conclude(&self.state, &self.problem, &fit)
        return status, fit.objective, fit.gap, fit.n_iter, METHODS[self.state.method]

    cdef int begin(self, const double *penalty, double tau, QuantileFit *start) except -1 nogil:
        copy(self.design.n_groups, penalty, self.penalty)
        self.problem.quantile = tau
        open_workset(&self.work, &self.context, &self.design.design, self.problem.weights,
                     self.penalty, 1)
        open_state(&self.state, &self.work, &self.problem, start)
        if self.state.response.values:
            self.residual = doubles(&self.context, self.work.Z.n_rows)
        return solve_state(&self.state, self.problem.tolerance, False)

    cdef int open_continuation(self) except -1 nogil:
        """Set up what only the steps after the first use."""
        if not self.work.any_penalised:
            self.last_coef = zeros(&self.context, self.work.rank)
            self.last_residual = zeros(&self.context, self.work.Z.n_rows)
        if self.n_steps >= TRACKED_STEPS and worth_tracking(&self.work):
            open_tracker(&self.tracker, &self.work)
            self.state.tracker = &self.tracker
        return 0

    cdef int advance(self, const double *penalty, double tau) except -1 nogil:
        cdef State *state = &self.state
        cdef double shift = tau - self.problem.quantile
        cdef Py_ssize_t g
        if self.n_done == 1:
            self.open_continuation()
        for g in range(self.design.n_groups):
            if penalty[g] > 0:
                self.work.pressure[g] *= self.penalty[g] / penalty[g]
            self.penalty[g] = penalty[g]
        if shift:
            self.problem.quantile = tau
            set_quantile(state, tau)
        evaluate(state)
        forget_bound(state)
        state.n_iter, state.method, state.short_step = 0, START, False
        if clip_far(&state.response):  # The last fit let values out, which this one may not need.
            reload_response(state)
            forget_basis(&self.simplex)
            self.last_shift = 0
            return solve_state(state, self.problem.tolerance, False)
        self.dismiss_in_bulk()
        begin_step(state)
        if self.pivot(shift):
            return 0
        forget_basis(&self.simplex)
        return solve_state(state, self.problem.tolerance, True)

    cdef void dismiss_in_bulk(self) noexcept nogil:
        """Dismissal moves the other members' copies, so it waits until several can go."""
        cdef WorkSet *work = &self.work
        cdef Py_ssize_t idle = 0, g
        for g in range(work.count):
            idle += work.pressure[work.group[g]] < IDLE and not member_norm(work, g, work.coef)
        if idle > 0.05 * work.count:
            dismiss_idle(work, IDLE)
            self.state.loss.Z = work.Z

    cdef bint pivot(self, double shift) except -1 nogil:
        """Try the simplex method, after the quantile moved by `shift`; say whether it finished."""
        cdef WorkSet *work = &self.work
        cdef double m = work.Z.n_rows, k = work.rank, crossings, band = 0
        cdef double tolerance = self.problem.tolerance
        if not work.any_penalised:
            # The fit passes this many rows, give or take the root of k times as many.
            crossings, tolerance = m * fabs(shift), min(tolerance, 1e-11)
            band = 50 + k + 10 * sqrt(k * crossings)
            if not self.predict(shift, crossings > 8 * k):
                band += 2.2 * crossings
        if not continues_by_pivots(&self.state, band):
            return False
        if not self.simplex.state:
            open_simplex(&self.simplex, &self.state)
            self.simplex.near_optimum = True
        if not work.any_penalised:
            self.simplex.band = band
        return solve_by_pivots(&self.simplex, tolerance)

    cdef bint predict(self, double shift, bint wanted) noexcept nogil:
        """Carry on the last step's change in an unpenalised fit, if that step was like this one."""
        cdef double ratio = shift / self.last_shift if self.last_shift else 0
        if not (wanted and 0 < ratio < 2.5):
            ratio = 0
        carry_on(self.work.rank, ratio, self.work.coef, self.last_coef)
        carry_on(self.work.Z.n_rows, ratio, self.state.residual, self.last_residual)
        self.last_shift = shift
        if ratio:
            self.simplex.on_vertex = False
            evaluate(&self.state)
        return ratio != 0


def score_norms(GroupedDesign design, const double[::1] vector, double[::1] out):
    """out[g] = the norm of the products of group g's columns with the vector."""
    cdef Context context = open_context()
    with nogil:
        try:
            group_norms(&context, &design.design, &vector[0], 1, &out[0])
        finally:
            close_context(&context)
