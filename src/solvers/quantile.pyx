"""Group-penalised weighted quantile regression.

Primal: minimise sum_i w_i rho(y_i - Z_i b) + sum_g penalty_g ||b_g||.
Dual:   maximise sum_i w_i theta_i y_i, with theta in [tau - 1, tau] and
        ||Z_g'(w theta)|| <= penalty_g.

Blockwise descent alone stalls on this loss, so it runs inside a method of multipliers: one sweep
on the loss smoothed around theta, then theta moves to the smoothed score. Between batches of
sweeps, one pass over the design renews the working set and yields a feasible theta. Then the
algorithm that `methods` chooses finishes the fit, which ends when
(primal - dual) / primal <= tolerance.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

from vcqr._kernels.design cimport Design
from vcqr._kernels.linalg cimport Columns, add_fitted, copy, correlate, inner, select, span
from vcqr._kernels.methods cimport (
    descends_first, has_settled, note_sweeps, penalised_method, starts_settled, suits_bands,
    suits_sweeps, unpenalised_method,
)
from vcqr._kernels.quantile_newton cimport CheckLoss, newton_finish
from vcqr._kernels.quantile_state cimport (
    DESCENT, INTERIOR_POINT, SIMPLEX, SWEEPS, Method, QuantileFit, QuantileProblem, State,
    certified, certify, forget_bound, open_state, refresh, reload_response, report,
    restore_far_rows,
)
from vcqr._kernels.runtime cimport (
    CONVERGED, NOT_FINITE, UNFINISHED, Context, doubles, poll, release, simd,
)
from vcqr._kernels.simplex cimport Simplex, only_solution, open_simplex, solve_by_pivots
from vcqr._kernels.sweeps cimport solve_by_sweeps
from vcqr._kernels.tableau cimport close_tableau
from vcqr._kernels.warm_newton cimport solve_on_bands
from vcqr._kernels.winsor cimport bulk_scale, widen_reached
from vcqr._kernels.workset cimport (
    WorkSet, admit_pressing, close_workset, count_active, count_pressing, dismiss_idle,
    member_columns, newton_cost, open_workset, penalty_of, shrink_member,
)


cdef double smoothing(State *state, double *scratch) noexcept nogil:
    """The width to smooth the loss over: the typical size of a residual that is not zero.

    A fit that nearly interpolates has none, and takes its scale from the penalty.
    """
    cdef WorkSet *work = state.work
    cdef Py_ssize_t m = work.Z.n_rows, skip = max(1, m // 100), n = 0, i = 0
    cdef double total = 0
    while i < m:
        scratch[n] = fabs(state.residual[i]) / work.root[i]
        total += scratch[n]
        n, i = n + 1, i + skip
    cdef double typical = max(select(n, scratch, 2 * n // 3), 1e-3 * total / n)
    return max(1.5 * typical, 6 * penalty_of(work, work.coef) / inner(m, work.root, work.root))


cdef int descend(State *state, Py_ssize_t sweeps) except -1 nogil:
    """Sweep over the working set, updating the multiplier after each sweep."""
    cdef WorkSet *work = state.work
    cdef CheckLoss loss = state.loss
    cdef Py_ssize_t m = work.Z.n_rows, g, i
    cdef void *mark = work.context.blocks
    cdef double *unclipped = doubles(work.context, m)
    cdef double *score = doubles(work.context, m)
    cdef double *change = doubles(work.context, work.Z.n_columns)
    cdef Columns block
    refresh(state)
    cdef double gamma = smoothing(state, score)
    sweeps = min(sweeps, state.max_iter - state.n_iter) if gamma > 0 else 0
    for i in range(m if sweeps else 0):
        unclipped[i] = loss.multiplier[i] + state.residual[i] / gamma
    for _ in range(sweeps):
        simd.clip(m, unclipped, loss.low, loss.high, score)
        for g in range(work.count):
            if work.curvature[g] == 0:
                continue
            block = member_columns(work, g)
            correlate(block, score, 1, change)
            if shrink_member(work, g, change, gamma / work.curvature[g],
                             work.penalty[work.group[g]]):
                add_fitted(block, change, 1, -1 / gamma, unclipped)
                simd.clip(m, unclipped, loss.low, loss.high, score)
        if work.rank:
            block = span(work.Z, 0, work.rank)
            correlate(block, score, 1, change)
            add_fitted(block, change, 1, -1, unclipped)
            simd.clip(m, unclipped, loss.low, loss.high, score)
            for i in range(work.rank):
                work.coef[i] += gamma * change[i]
        for i in range(m):
            unclipped[i] += score[i] - loss.multiplier[i]
        copy(m, score, loss.multiplier)
        poll(work.context, 8.0 * m * (work.Z.n_columns + 1))
    if sweeps:
        state.n_iter, state.method = state.n_iter + sweeps, DESCENT
    release(work.context, mark)
    return 0


cdef int finish(State *state, double tolerance, double distance) except -1 nogil:
    state.loss.Z = state.work.Z
    cdef Py_ssize_t steps = newton_finish(state.work, state.loss, tolerance, distance,
                                          state.max_iter - state.n_iter)
    if steps:
        state.n_iter, state.method = state.n_iter + steps, INTERIOR_POINT
    return 0


cdef bint pivot_to_only_solution(State *state) except -1 nogil:
    """Try the simplex method on an unpenalised fit.

    A vertex is kept only if it is the one solution. Otherwise the state goes back to its start,
    from which Newton steps find the centre of the optimal face.
    """
    cdef WorkSet *work = state.work
    cdef void *mark = work.context.blocks
    cdef double *coef = doubles(work.context, work.rank)
    cdef double *multiplier = doubles(work.context, work.Z.n_rows)
    cdef Simplex simplex
    copy(work.rank, work.coef, coef)
    copy(work.Z.n_rows, state.loss.multiplier, multiplier)
    descend(state, 3)
    descend(state, 4)
    refresh(state)
    open_simplex(&simplex, state)
    simplex.band = 50 + work.rank + 0.05 * work.Z.n_rows
    cdef bint solved = solve_by_pivots(&simplex, 1e-11) and only_solution(&simplex)
    close_tableau(&simplex.table)
    if not solved:
        copy(work.rank, coef, work.coef)
        copy(work.Z.n_rows, multiplier, state.loss.multiplier)
        forget_bound(state)
        refresh(state)
    release(work.context, mark)
    return solved


cdef int solve_unpenalised(State *state, double tolerance) except -1 nogil:
    """Go to the limit of rounding: Newton's last steps are few, and make the fit exact."""
    if unpenalised_method(state) == SIMPLEX and pivot_to_only_solution(state):
        return 0
    if descends_first(state):
        descend(state, 3)
        descend(state, 6)
        finish(state, 1e-12, 0.3)
        certify(state)
    if not certified(state, tolerance):
        finish(state, 1e-12, 1)
        certify(state)
    return 0


cdef bint try_shortcut(State *state, double tolerance) except -1 nogil:
    """Go on by sweeps or by pivots, if either is chosen; say whether it is."""
    cdef Method method = penalised_method(state)
    cdef void *mark = state.work.context.blocks
    cdef Simplex simplex
    if method == SWEEPS:
        note_sweeps(state, solve_by_sweeps(state, tolerance))
    elif method == SIMPLEX:
        open_simplex(&simplex, state)
        solve_by_pivots(&simplex, tolerance)
        close_tableau(&simplex.table)
    release(state.work.context, mark)
    return method != INTERIOR_POINT


cdef int solve_penalised(State *state, double tolerance, bint measured) except -1 nogil:
    """The batch sizes and thresholds here were tuned for speed; the answer does not need them."""
    cdef WorkSet *work = state.work
    cdef Py_ssize_t rounds = 0, failures = 0, sweeps, active, outside
    cdef bint finishing = False, tried = False, banded = False
    cdef double promised = inner(work.Z.n_rows, state.loss.multiplier, state.loss.y)
    if (fabs(state.upper - promised) <= tolerance * state.upper  # the start may be the answer
            or not measured and suits_sweeps(state)):
        certify(state)
        measured = True
    if measured and not certified(state, tolerance):
        tried = try_shortcut(state, tolerance)
        if not certified(state, tolerance) and starts_settled(state):
            solve_on_bands(state, tolerance)
    if not certified(state, tolerance):
        descend(state, 8 if work.count == 0 else 20)
        certify(state)
    while (work.finite and not certified(state, tolerance) and failures < 3
           and state.n_iter < state.max_iter):
        if not tried and try_shortcut(state, tolerance):
            tried = True
            continue
        active, outside = count_active(work), count_pressing(work, 1)
        if finishing and outside == 0:
            failures += 1
        if not finishing:
            dismiss_idle(work, 0.94)
            finishing = has_settled(state, rounds, active, outside)
        if finishing and not banded and suits_bands(state):
            banded = True
            if solve_on_bands(state, tolerance):
                break
        admit_pressing(work, 0.96, max(16, active))
        sweeps = <Py_ssize_t> (15 + work.Z.n_columns * 0.15)
        if finishing and newton_cost(work) < INFINITY:
            if failures:
                descend(state, 10 * sweeps)
            finish(state, 0.5 * tolerance, 1 if failures else 0.2)
        else:
            finishing = False
            descend(state, min(sweeps, 500))
        certify(state)
        rounds += 1
    return 0


cdef int solve_state(State *state, double tolerance, bint measured) except -1 nogil:
    """`measured` says that the pressures are those of the state's multiplier."""
    if state.work.any_penalised:
        return solve_penalised(state, tolerance, measured)
    return solve_unpenalised(state, tolerance)


cdef int conclude(State *state, const QuantileProblem *problem, QuantileFit *fit) except -1 nogil:
    """Fill `fit` from a solved state; return a Status. A winsorised response needs `fit.residual`.

    Such a fit goes on until it is clear of every clipped value. The far values that it follows may
    still swamp the objective, so it must also meet the tolerance on the scale of the other rows.
    """
    cdef int status = report(state, problem, fit)
    if not state.response.values:
        return status
    cdef WorkSet *work = state.work
    cdef double total_weight = inner(work.Z.n_rows, work.root, work.root)
    cdef double tolerance = problem.tolerance, scale, needed
    while status != NOT_FINITE:
        scale = bulk_scale(&state.response, work.context, fit.residual)
        if widen_reached(&state.response, fit.residual, scale):
            reload_response(state)
            tolerance = problem.tolerance
        else:
            needed = problem.tolerance * total_weight * scale / fit.objective
            if status != CONVERGED or max(fit.gap, DBL_EPSILON) <= needed:
                break
            if needed >= tolerance:  # The solver was asked for this, and fell short.
                status = UNFINISHED
                break
            tolerance = 0.5 * needed
        solve_state(state, tolerance, False)
        status = report(state, problem, fit)
    if status == NOT_FINITE:
        return status
    cdef int restored = restore_far_rows(state, problem, fit)
    return restored if status == CONVERGED or restored == NOT_FINITE else status


cdef int solve_quantile_on(WorkSet *work, const QuantileProblem *problem,
                           QuantileFit *fit) except -1 nogil:
    """Solve on a working set opened with the problem's weights and penalty; return a Status."""
    cdef State state
    open_state(&state, work, problem, fit)
    solve_state(&state, problem.tolerance, False)
    return conclude(&state, problem, fit)


cdef int solve_quantile(Context *context, const Design *design, const QuantileProblem *problem,
                        QuantileFit *fit) except -1 nogil:
    cdef void *mark = context.blocks
    cdef WorkSet work
    open_workset(&work, context, design, problem.weights, problem.penalty, 1)
    cdef int status = solve_quantile_on(&work, problem, fit)
    close_workset(&work)
    release(context, mark)
    return status
