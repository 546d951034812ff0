"""The V-problem for one target group, by blockwise descent.

Minimise tr(V H V') / 2 - tr(E V') + scale * sum_g penalty_g ||V_g||_F, with H = Z'WZ. H is never
formed: descent keeps V Z' current. It ends when every group's optimality condition holds to the
tolerance, relative to its penalty. If descent is slow, Newton steps finish the working set.

The penalty rule asks for the smallest scale, on a geometric grid, with
scale >= rule * rms(V Z'). At a minimum the objective is -||V Z'||^2 / 2, so any iterate with a low
enough objective proves that a scale is too small. The search climbs the grid on such proofs, and
therefore passes through the unbounded range without solving anything there.
"""

from libc.math cimport INFINITY, fabs, sqrt

from vcqr._kernels.debias_newton cimport (
    Quadratic, escapes_through_null_space, newton_finish, objective_of, refresh,
)
from vcqr._kernels.dependence cimport has_independent_members, has_lost_columns
from vcqr._kernels.design cimport Design, first_slot, group_size
from vcqr._kernels.linalg cimport (
    Columns, add_fitted, cholesky, cholesky_solve, clear, copy, correlate, inner, norm,
)
from vcqr._kernels.runtime cimport (
    CONVERGED, ILL_CONDITIONED, NOT_FINITE, UNBOUNDED, UNFINISHED, Context, doubles, poll, release,
    zeros,
)
from vcqr._kernels.workset cimport (
    WorkSet, admit, admit_pressing, admit_start, close_workset, count_active, count_pressing,
    export_coef, free_factor, measure_pressure, member_columns, member_norm, newton_cost,
    open_workset, shrink_member,
)


cdef double GRID_RATIO = 1.05

cdef enum:
    MEMORY = 5  # sweeps between extrapolations


cdef struct State:
    Quadratic loss
    const DebiasProblem *problem
    Py_ssize_t n_iter
    Py_ssize_t last_newton  # the value of n_iter after it
    double *measured        # the fit and the scale at the last pass over the design
    double measured_scale


cdef bint solve_free_block(WorkSet *work, Py_ssize_t first) noexcept nogil:
    """Meet the free groups' equations exactly, for the target at slot `first`, if one can."""
    cdef Py_ssize_t width = work.width, known, i, j, k
    cdef const double *factor
    cdef double left, size
    for k in range(width):
        known, size = 0, 0
        for j in range(work.n_free):
            factor = free_factor(work, j)
            left = work.free_slots[j] == first + k
            for i in range(known):
                left -= factor[i] * work.coef[i * width + k]
            if known < work.rank and work.pivots[known] == j:
                work.coef[known * width + k] = left / factor[known]
                size += work.coef[known * width + k] ** 2
                known += 1
            elif fabs(left) > 1e-8 * sqrt(size) * norm(known, factor):
                return False
    return True


cdef int find_linear_terms(State *state) except -1 nogil:
    """E for the members, net of what the free block already explains."""
    cdef WorkSet *work = state.loss.work
    cdef Py_ssize_t width = work.width, rank = work.rank, g, i, j, k
    cdef double *linear = zeros(work.context, work.Z.n_columns * width)
    cdef double length
    copy(rank * width, work.coef, linear)
    state.loss.unit = inner(rank * width, linear, linear)
    for g in range(work.count):
        for j in range(work.start[g], work.start[g + 1]):
            for k in range(width):
                linear[j * width + k] = (work.group[g] == state.problem.target
                                         and j - work.start[g] == k)
                for i in range(rank):
                    linear[j * width + k] -= work.loading[j * rank + i] * work.coef[i * width + k]
            length = norm(work.Z.n_rows, work.Z.values + j * work.Z.stride)
            if length > 0:
                state.loss.unit += (norm(width, linear + j * width) / length) ** 2
    state.loss.linear = linear
    return 0


cdef bint climb(State *state) noexcept nogil:
    """Raise the scale while the present iterate proves it too small; say whether it rose."""
    cdef double rule = state.problem.rule, before = state.loss.scale
    while rule > 0 and (-2 * objective_of(&state.loss) * rule * rule
                        > state.loss.work.width * state.loss.scale ** 2 * (1 + 1e-9)):
        state.loss.scale *= GRID_RATIO
    return state.loss.scale > before


cdef double sweep(State *state, double *change) noexcept nogil:
    """Returns the largest step, as a share of its group's penalty; infinity for an endless one."""
    cdef WorkSet *work = state.loss.work
    cdef Py_ssize_t width = work.width, g, i
    cdef double penalty, largest = 0
    cdef Columns block
    for g in range(work.count):
        block, penalty = member_columns(work, g), state.loss.scale * work.penalty[work.group[g]]
        correlate(block, state.loss.fitted, width, change)
        for i in range(block.n_columns * width):
            change[i] = state.loss.linear[work.start[g] * width + i] - change[i]
        if work.curvature[g] == 0:
            if norm(block.n_columns * width, change) > penalty * (1 + 1e-9):
                return INFINITY
        elif shrink_member(work, g, change, 1 / work.curvature[g], penalty):
            add_fitted(block, change, width, 1, state.loss.fitted)
            largest = max(largest, norm(block.n_columns * width, change) * work.curvature[g]
                          / penalty)
    return largest


cdef int extrapolate(State *state, double *history) except -1 nogil:
    """Anderson's combination of the last iterates, kept only if it lowers the objective.

    `history` has the coefficients before each of the last MEMORY sweeps, and after the last.
    """
    cdef WorkSet *work = state.loss.work
    cdef Py_ssize_t n = work.Z.n_columns * work.width, i, k
    cdef double *latest = history + MEMORY * n
    cdef double gram[MEMORY * MEMORY]
    cdef double mix[MEMORY]
    cdef Columns system = Columns(&gram[0], MEMORY, MEMORY, MEMORY)
    cdef double total = 0, before = objective_of(&state.loss)
    for i in range(MEMORY * n):
        history[i] = history[i + n] - history[i]
    for k in range(MEMORY):
        correlate(Columns(history, n, k + 1, n), history + k * n, 1, gram + k * MEMORY)
        gram[k * MEMORY + k] *= 1 + 1e-10
        mix[k] = 1
    cholesky(work.context, system)
    cholesky_solve(system, mix)
    for k in range(MEMORY):
        mix[k], total = total, total + mix[k]
    if total > 0:
        add_fitted(Columns(history, n, MEMORY, n), mix, 1, -1 / total, work.coef)
        refresh(&state.loss)
        if not objective_of(&state.loss) < before:
            copy(n, latest, work.coef)
            refresh(&state.loss)
    return 0


cdef double violation(State *state, double *gradient) noexcept nogil:
    """The members' largest distance from their optimality conditions, relative to the penalty."""
    cdef WorkSet *work = state.loss.work
    cdef Py_ssize_t width = work.width, g, i
    cdef double penalty, length, distance, worst = 0
    refresh(&state.loss)
    correlate(work.Z, state.loss.fitted, width, gradient)
    cdef double size = norm(width * work.Z.n_rows, state.loss.fitted)
    for g in range(work.count):
        penalty = state.loss.scale * work.penalty[work.group[g]]
        length = member_norm(work, g, work.coef)
        for i in range(work.start[g] * width, work.start[g + 1] * width):
            gradient[i] -= state.loss.linear[i]
            if length > 0:
                gradient[i] += penalty * work.coef[i] / length
        distance = member_norm(work, g, gradient) - (0 if length > 0 else penalty)
        # A vanishing penalty cannot ask for more digits than the gradient has.
        worst = max(worst, distance / max(penalty, 1e-3 * size * sqrt(work.curvature[g])))
    return worst


cdef int solve_members(State *state, double tolerance) except -1 nogil:
    """Minimise over the working set; return a Status."""
    cdef WorkSet *work = state.loss.work
    cdef Py_ssize_t n = work.Z.n_columns * work.width, remembered = 0
    cdef double *scratch = doubles(work.context, n)
    cdef double *history = doubles(work.context, (MEMORY + 1) * n)
    cdef Py_ssize_t started = state.n_iter, next_look = 16, failures = 0, steps
    cdef double largest
    cdef bint unbounded
    while state.n_iter < state.problem.max_iter and failures < 8:
        copy(n, work.coef, history + remembered * n)
        if remembered == MEMORY:
            extrapolate(state, history)
            copy(n, work.coef, history)
        remembered = remembered % MEMORY + 1
        largest = sweep(state, scratch)
        state.n_iter += 1
        poll(work.context, 4.0 * work.Z.n_rows * work.Z.n_columns * work.width + 100)
        unbounded = largest == INFINITY
        if not unbounded and climb(state):
            failures = remembered = 0
            continue
        if largest <= tolerance and violation(state, scratch) <= tolerance:
            return CONVERGED
        if state.n_iter - started >= next_look and state.problem.rule == 0:
            next_look *= 2
            unbounded = unbounded or escapes_through_null_space(&state.loss)
        if not unbounded and state.n_iter - state.last_newton > 30 + newton_cost(work):
            unbounded = newton_finish(&state.loss, state.problem.max_iter - state.n_iter, &steps)
            state.n_iter += steps
            state.last_newton = state.n_iter
            if not unbounded and not climb(state):
                if violation(state, scratch) <= tolerance:
                    return CONVERGED
                failures += 1
        if unbounded:
            if state.problem.rule == 0:
                return UNBOUNDED
            state.loss.scale *= GRID_RATIO
    return UNFINISHED


cdef int measure(State *state) except -1 nogil:
    cdef WorkSet *work = state.loss.work
    measure_pressure(work, state.loss.fitted, state.loss.scale)
    copy(work.width * work.Z.n_rows, state.loss.fitted, state.measured)
    state.measured_scale = state.loss.scale
    return 0


cdef bint cannot_press(const State *state) noexcept nogil:
    """Whether the fit has moved so little since `measure` that no group outside the set can press.

    An orthonormal group's score moves no further than the fit does. This saves the last pass.
    """
    cdef const WorkSet *work = state.loss.work
    cdef double moved = 0, scale = state.loss.scale, penalty
    cdef Py_ssize_t i, g
    if not (state.problem.orthonormal and state.measured_scale > 0):
        return False
    for i in range(work.width * work.Z.n_rows):
        moved += (state.loss.fitted[i] - state.measured[i]) ** 2
    moved = 1.01 * sqrt(moved)  # The margin is for rounding in the whitening.
    if not moved < INFINITY:
        return False
    for g in range(work.design.n_groups):
        penalty = work.penalty[g]
        if (penalty * (scale - work.pressure[g] * state.measured_scale) < moved and penalty > 0
                and not work.is_member[g]):
            return False
    return True


cdef int solve_all(State *state) except -1 nogil:
    """Grow the working set until no group outside it presses; return a Status."""
    cdef WorkSet *work = state.loss.work
    cdef double tolerance = state.problem.tolerance, accuracy = tolerance
    cdef int status
    # The dearer a pass over the design, the more it pays to admit groups that may not be needed.
    cdef Py_ssize_t batch = min(6 + work.design.n_groups // 500, 48)
    cdef double threshold = 1 if batch < 10 else 0.88
    if work.count == 0:
        measure(state)
        if count_pressing(work, 1 + tolerance) == 0:
            return CONVERGED
        admit_pressing(work, threshold, batch)
    while work.finite:
        find_linear_terms(state)
        status = solve_members(state, accuracy)
        if status != CONVERGED:
            return status
        if accuracy == tolerance and cannot_press(state):
            break
        measure(state)
        if count_pressing(work, 1 + tolerance) == 0 and accuracy == tolerance:
            break
        # With many groups still to come, the last digits of this set would be wasted.
        accuracy = max(tolerance, 1e-2) if count_pressing(work, 1) > 10 else tolerance
        admit_pressing(work, threshold, max(batch, count_active(work)))
    return CONVERGED


cdef int solve_debias(Context *context, const Design *design, const DebiasProblem *problem,
                      DebiasFit *fit) except -1 nogil:
    """Returns a Status. The rule needs a free target."""
    cdef Py_ssize_t m = design.matrix.n_rows, width = group_size(design, problem.target)
    cdef void *mark = context.blocks
    cdef WorkSet work
    open_workset(&work, context, design, problem.weights, problem.penalty, width)
    cdef State state = State(Quadratic(&work, NULL, doubles(context, width * m), 1, 0),
                             problem, 0, 0, doubles(context, width * m), 0)
    cdef int status = UNBOUNDED
    if solve_free_block(&work, first_slot(design, problem.target)):
        if problem.rule > 0:
            state.loss.scale = problem.rule * norm(work.rank * width, work.coef) / sqrt(width)
        admit_start(&work, fit.matrix)
        if problem.penalty[problem.target] > 0 and not work.is_member[problem.target]:
            admit(&work, problem.target)
        refresh(&state.loss)
        status = solve_all(&state)
        if status == UNBOUNDED and fit.verdicts and has_independent_members(&work):
            status = ILL_CONDITIONED  # The ray is nearly flat, but it does turn.
    else:
        clear(work.rank * width, work.coef)
        refresh(&state.loss)
    if not work.finite:
        status = NOT_FINITE
    elif fit.verdicts and has_lost_columns(&work, fit.verdicts):
        status = ILL_CONDITIONED
    fit.scale, fit.n_iter = state.loss.scale, state.n_iter
    if status != UNBOUNDED and status != NOT_FINITE:
        find_linear_terms(&state)
        fit.objective = objective_of(&state.loss)
        export_coef(&work, fit.matrix)
    else:
        clear(first_slot(design, design.n_groups) * width, fit.matrix)
    close_workset(&work)
    release(context, mark)
    return status
