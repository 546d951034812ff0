"""The interior-point method from a warm start, in rounds on a band of rows that follows the fit.

How far the fit has to move sets both the band's width and the point at which to join the central
path. Where Newton steps cost more than a look at all the rows, the first round stops short. By then
the fit has made most of its move, so the second needs fewer rows and groups, and has those that the
first missed. The constants were tuned for speed; the answer does not need them.
"""

from libc.math cimport INFINITY, sqrt

from vcqr._kernels.band cimport Band, count_strays, keep_first_strays, open_band, store_band
from vcqr._kernels.linalg cimport Columns, add_fitted, copy, inner, norm
from vcqr._kernels.quantile_newton cimport WarmStart, resume_path
from vcqr._kernels.quantile_state cimport INTERIOR_POINT, State, certified, certify
from vcqr._kernels.runtime cimport doubles, release
from vcqr._kernels.workset cimport (
    WorkSet, admit_pressing, count_active, count_pressing, member_norm,
)


cdef enum:
    MOST_ROUNDS = 12
    MOST_SETBACKS = 4
    MOST_STEPS = 30    # in a round
    PATIENCE = 9       # steps in which a round must reach its goal, or else look at all the rows

cdef double EDGE = 2.2           # the band's half-width, in expected moves
cdef double JOINING = 0.22       # the complementarity to start at, over the move's cost in a row
cdef double GOAL = 0.03          # the share of it at which a rough round stops
cdef double CONE_SLACK = 0.005   # of `centre_cones`, in the first round

# How far below 1 a group's pressure may be, to join the band.
cdef double MOST_MARGIN = 0.069


cdef struct Plan:
    # Moves are root mean squares of the change in fit, on the scale of the response.
    double weight      # of all the rows
    double first_move
    double move        # that is still expected
    double margin      # the rise in pressure to allow for
    Py_ssize_t setbacks
    WarmStart start


cdef double pull_of_groups(const State *state, bint idle_only, double *most) noexcept nogil:
    """The move that would bring the members' scores to their penalties, if they were orthogonal.

    The objective stands in for the spread of the residuals. `most` gets the largest excess.
    """
    cdef const WorkSet *work = state.work
    cdef Py_ssize_t g
    cdef double total = 0, excess, weight = inner(work.Z.n_rows, work.root, work.root)
    most[0] = 0
    for g in range(work.count):
        excess = work.pressure[work.group[g]] - 1
        if member_norm(work, g, work.coef) == 0:
            excess = max(excess, 0.0)
        elif idle_only:
            continue
        most[0] = max(most[0], excess)
        if work.curvature[g] > 0:
            total += (excess * work.penalty[work.group[g]]) ** 2 / work.curvature[g]
    return 6 * state.upper / weight * sqrt(total / weight)


cdef inline double joining_point(const State *state, double move) noexcept nogil:
    cdef const WorkSet *work = state.work
    return JOINING * move * inner(work.Z.n_rows, work.root, work.root) / work.Z.n_rows


cdef Py_ssize_t run_round(Plan *plan, State *state, bint first, double tolerance) except -1 nogil:
    """Take Newton steps on a band, and certify the result. Returns the band's rows."""
    cdef WorkSet *work = state.work
    cdef WarmStart *start = &plan.start
    cdef void *mark = work.context.blocks
    cdef double m = work.Z.n_rows, k = work.Z.n_columns, tallness = m / (m + k * k), n
    cdef double few_rows = 30 * state.upper / (plan.weight * m)  # A band this wide has about ten.
    cdef Band band
    open_band(&band, state, 1 - plan.margin, EDGE * (1 + 0.5 * tallness) * plan.move + few_rows)
    n, k = band.n_rows, band.work.Z.n_columns
    cdef bint dear = n * min(n, k) > 10 * m or band.loss.sparse != NULL and n > 4 * k
    start.rough = first and dear or count_pressing(work, 1) > 0  # Some may have to wait to enter.
    start.leeway = plan.move * sqrt(plan.weight)
    start.cone_slack = CONE_SLACK * min(1.0, plan.move / plan.first_move)
    start.goal, start.patience = GOAL * start.mu, PATIENCE + <Py_ssize_t> (5 * tallness)
    cdef Py_ssize_t steps = resume_path(&band.work, band.loss, start, 0.7 * tolerance,
                                        min(MOST_STEPS, state.max_iter - state.n_iter))
    state.n_iter, state.method = state.n_iter + steps, INTERIOR_POINT
    store_band(&band, state)
    release(work.context, mark)
    certify(state)
    return band.n_rows


cdef int next_round(Plan *plan, State *state, bint first, double tolerance) except -1 nogil:
    """Run a round, and plan the next. Returns whether the fit is finished."""
    cdef WorkSet *work = state.work
    cdef Py_ssize_t m = work.Z.n_rows, limit = max(16, count_active(work))
    admit_pressing(work, 1 - plan.margin, limit)
    cdef double *coef = doubles(work.context, work.Z.n_columns)
    cdef double *multiplier = doubles(work.context, m)
    cdef double *residual = doubles(work.context, m)
    cdef double before = state.upper, size, excess
    copy(work.Z.n_columns, work.coef, coef)
    copy(m, state.loss.multiplier, multiplier)
    copy(m, state.residual, residual)
    cdef Py_ssize_t n = run_round(plan, state, first, tolerance)
    if not plan.start.rough and certified(state, tolerance):
        return True

    cdef bint overrun = count_strays(state, &size) > 0.5 * n
    if overrun or not state.upper < before + 20 * n * plan.start.mu:
        # The rows left out would have stopped it, so it starts again with more of them.
        keep_first_strays(state, residual)
        copy(work.Z.n_columns, coef, work.coef)
        copy(m, multiplier, state.loss.multiplier)
        certify(state)
        plan.setbacks += 1
        plan.move *= 2 if overrun else 1.2
        plan.start.mu = joining_point(state, plan.move)
        return False
    admit_pressing(work, 1, limit)
    size = size / sqrt(n + 1) + state.move_factor * pull_of_groups(state, True, &excess)
    size = min(0.6 * size, 1.5 * plan.move)
    if not plan.start.rough:
        plan.start.mu = joining_point(state, 0.01 * plan.move)
    plan.start.mu = max(plan.start.mu, joining_point(state, size))
    plan.move = max(0.3 * plan.move, size)
    plan.margin = max(0.4 * plan.margin, min(MOST_MARGIN, excess))
    return False


cdef bint solve_on_bands(State *state, double tolerance) except -1 nogil:
    """Returns whether the state is certified. Its residual and pressures must be up to date."""
    cdef WorkSet *work = state.work
    cdef Py_ssize_t m = work.Z.n_rows, rounds = 0
    cdef void *outer = work.context.blocks
    cdef double *change = doubles(work.context, m)
    cdef void *mark = work.context.blocks
    cdef double excess, surprise, minus_one = -1
    cdef bint finished = False, fresh = state.n_iter == 0
    cdef Plan plan
    copy(m, state.residual, change)
    admit_pressing(work, 1, max(16, count_active(work)))
    cdef double pull = pull_of_groups(state, False, &excess)
    plan.weight = inner(m, work.root, work.root)
    plan.margin = min(MOST_MARGIN, max(0.02, 0.8 * excess))
    plan.move = plan.first_move = max(pull * state.move_factor, 1e-5 * state.upper / plan.weight)
    plan.start.mu, plan.setbacks = joining_point(state, plan.move), 0
    while (not finished and rounds < MOST_ROUNDS and work.finite and 0 < plan.start.mu < INFINITY
           and plan.setbacks < MOST_SETBACKS and state.n_iter < state.max_iter):
        finished = next_round(&plan, state, rounds == 0, tolerance)
        release(work.context, mark)
        rounds += 1
    if finished and fresh and pull > 0:
        add_fitted(Columns(state.residual, m, 1, m), &minus_one, 1, 1, change)
        surprise = norm(m, change) / sqrt(plan.weight) / (pull * state.move_factor)
        state.move_factor *= sqrt(min(10.0, max(0.3, surprise)))
    state.loss.Z = work.Z
    release(work.context, outer)
    return finished
