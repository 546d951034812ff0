"""A quantile fit in progress: its start, the bounds that certify it, and the report at its end.

Every method for the check loss moves the coefficients and the multiplier of one `State`. None is
trusted: the gap comes from `certify` alone.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport fma, isfinite

from vcqr._kernels.dependence cimport has_drowned_columns, has_lost_columns, in_free_span
from vcqr._kernels.design cimport Design, first_slot, group_size, read_group
from vcqr._kernels.linalg cimport (
    Columns, add_fitted, clear, copy, correlate, inner, norm, representable, span,
)
from vcqr._kernels.products cimport reads_sparse, score_columns, subtract_fit
from vcqr._kernels.quantile_newton cimport CheckLoss
from vcqr._kernels.runtime cimport (
    CONVERGED, ILL_CONDITIONED, NOT_FINITE, UNFINISHED, doubles, poll, release, simd, zeros,
)
from vcqr._kernels.tracker cimport track_pressure
from vcqr._kernels.winsor cimport Winsorised, open_winsorised
from vcqr._kernels.workset cimport (
    WorkSet, admit_start, export_coef, free_factor, measure_pressure, member_norm, penalty_of,
)


cdef enum:
    TILE_ROWS = 4096


cdef void start_free_block(WorkSet *work, const double *coef, const double *y) noexcept nogil:
    """Match the start's fit, given y's coordinates in the block. A zero start is least squares."""
    cdef Py_ssize_t rank = work.rank, i, j
    cdef bint cold = True
    for j in range(work.n_free):
        cold = cold and coef[work.free_slots[j]] == 0
    for i in range(0 if cold else rank):
        work.coef[i] = -y[i]
        for j in range(work.n_free):
            work.coef[i] += free_factor(work, j)[i] * coef[work.free_slots[j]]
        for j in range(rank, work.Z.n_columns):
            work.coef[i] += work.loading[j * rank + i] * work.coef[j]


cdef bint has_ties(Py_ssize_t m, const double *values) noexcept nogil:
    """Whether any two of a few dozen rows have the same value."""
    cdef Py_ssize_t skip = 1 + m // 32, i, j
    for i in range(m // skip):
        for j in range(i):
            if values[i * skip] == values[j * skip]:
                return True
    return False


cdef inline const double *fitted_response(const State *state) noexcept nogil:
    if state.response.values:
        return state.response.values
    return state.response.original


cdef bint project_response(State *state) except -1 nogil:
    """Split the weighted response by the free block; say whether more than rounding is outside."""
    cdef WorkSet *work = state.work
    cdef Py_ssize_t m = work.Z.n_rows, rank = work.rank, i
    cdef void *mark = work.context.blocks
    cdef double *part = doubles(work.context, rank)
    cdef double *y = state.loss.y
    simd.multiply(m, work.root, fitted_response(state), y)
    work.finite &= representable(m, y)
    cdef double length = norm(m, y)
    clear(rank, state.in_basis)
    for _ in range(2):
        correlate(span(work.Z, 0, rank), y, 1, part)
        add_fitted(span(work.Z, 0, rank), part, 1, -1, y)
        for i in range(rank):
            state.in_basis[i] += part[i]
    release(work.context, mark)
    if norm(m, y) <= 8 * DBL_EPSILON * length:
        clear(m, y)
        return False
    return True


cdef int open_state(State *state, WorkSet *work, const QuantileProblem *problem,
                    const QuantileFit *start) except -1 nogil:
    """Begin at `start`, on a working set opened with the problem's weights and penalty."""
    cdef Py_ssize_t m = work.Z.n_rows
    cdef double *block = zeros(work.context, 6 * m + work.rank)
    cdef CheckLoss loss = CheckLoss(work.Z, block, block + m, block + 2 * m, block + 3 * m,
                                    NULL)
    cdef bint tied = has_ties(m, problem.y) or work.free_dummies and has_ties(m, problem.weights)
    cdef Winsorised response
    open_winsorised(&response, work.context, m, problem.y)
    state[0] = State(work, NULL, response, loss, block + 6 * m, block + 4 * m, block + 5 * m, tied,
                     0, 0, 1, 1, NULL, NULL, NULL, 0, False, 0, 0, 0, problem.max_iter, START)
    if work.any_penalised:
        state.leverage = zeros(work.context, 2 * m + work.design.n_groups // 8 + 1)
        state.reach, state.counted = state.leverage + m, <char *> (state.leverage + 2 * m)
    simd.multiply(m, work.root, start.dual, loss.multiplier)
    set_quantile(state, problem.quantile)
    if project_response(state) and work.any_penalised:
        admit_start(work, start.coef)
        start_free_block(work, start.coef, state.in_basis)
    refresh(state)
    return 0


cdef int reload_response(State *state) except -1 nogil:
    """Start again from least squares, after the winsorised response changed."""
    project_response(state)
    clear(state.work.Z.n_columns, state.work.coef)
    forget_bound(state)
    refresh(state)
    return 0


cdef void set_quantile(State *state, double quantile) noexcept nogil:
    cdef CheckLoss loss = state.loss
    cdef const double *root = state.work.root
    cdef Py_ssize_t i
    for i in range(loss.Z.n_rows):
        loss.low[i], loss.high[i] = root[i] * (quantile - 1), root[i] * quantile
    simd.clip(loss.Z.n_rows, loss.multiplier, loss.low, loss.high, loss.multiplier)


cdef void forget_bound(State *state) noexcept nogil:
    state.lower = 0
    clear(state.work.Z.n_rows, state.feasible)


cdef void evaluate(State *state) noexcept nogil:
    """Recompute the objective from the residual."""
    state.upper = penalty_of(state.work, state.work.coef) + simd.check_loss(
        state.work.Z.n_rows, state.residual, state.loss.low, state.loss.high)


cdef void refresh(State *state) noexcept nogil:
    """Recompute the residual and the objective after the coefficients or the set changed."""
    cdef WorkSet *work = state.work
    state.loss.Z = work.Z
    copy(work.Z.n_rows, state.loss.y, state.residual)
    subtract_fit(work, state.residual)
    evaluate(state)


cdef double box_excess(CheckLoss loss, const double *point) noexcept nogil:
    """The least number, of at least 1, by which to divide the point to fit its bounds."""
    cdef double excess = 1
    cdef Py_ssize_t i
    for i in range(loss.Z.n_rows):
        if point[i] > excess * loss.high[i] or point[i] < excess * loss.low[i]:
            excess = max(excess, point[i] / (loss.high[i] if point[i] > 0 else loss.low[i]))
    return excess


cdef void refresh_and_score(State *state, const double *point, double *score) noexcept nogil:
    """`refresh`, and score the working set on `point`, reading each tile of it from memory once."""
    cdef Columns Z = state.work.Z
    cdef Py_ssize_t top = 0, first, rows, count
    cdef const double *tile
    state.loss.Z = Z
    if reads_sparse(state.work):
        score_columns(state.work, point, score)
        refresh(state)
        return
    clear(Z.n_columns, score)
    while top < Z.n_rows:
        rows, first = min(<Py_ssize_t> TILE_ROWS, Z.n_rows - top), 0
        copy(rows, state.loss.y + top, state.residual + top)
        while first < Z.n_columns:
            count, tile = min(4, Z.n_columns - first), Z.values + first * Z.stride + top
            simd.dots(rows, tile, Z.stride, count, point + top, 0, 1, 1, score + first, 1, 0)
            simd.combine(rows, tile, Z.stride, NULL, count, state.work.coef + first, 1, 0, -1,
                         state.residual + top, 0, 1)
            first += count
        top += rows
    evaluate(state)


cdef double project_point(State *state, double *point, double *score) noexcept nogil:
    """Remove the free block's part, given its scores, from the point; return its `box_excess`."""
    cdef CheckLoss loss = state.loss
    cdef Py_ssize_t m = loss.Z.n_rows, rank = state.work.rank, attempt
    cdef Columns basis = span(state.work.Z, 0, rank)
    cdef double excess = 1
    for attempt in range(2):
        if attempt:  # Clipping first spares the rows of tiny weight.
            simd.clip(m, point, loss.low, loss.high, point)
            correlate(basis, point, 1, score)
        if norm(rank, score) <= 64 * DBL_EPSILON * norm(m, point):
            return 1
        add_fitted(basis, score, 1, -1, point)
        excess = box_excess(loss, point)
        if excess < 1 + 1e-12:
            break
    return excess


cdef int certify(State *state) except -1 nogil:
    """Measure every group's pressure, and raise the lower bound if the multiplier allows.

    Zero is inside the dual set, so after a projection for the free groups, shrinking is enough.
    The members' scores come from their own copies, which are centred and so more accurate.
    """
    cdef WorkSet *work = state.work
    cdef CheckLoss loss = state.loss
    cdef Py_ssize_t m = work.Z.n_rows, g, i
    cdef void *mark = work.context.blocks
    cdef double *point = doubles(work.context, m)
    cdef double *score = doubles(work.context, work.Z.n_columns)
    simd.clip(m, loss.multiplier, loss.low, loss.high, point)
    if work.count:
        correlate(span(work.Z, 0, work.rank), point, 1, score)
    else:
        refresh_and_score(state, point, score)
    cdef double excess = project_point(state, point, score)
    if work.count:
        refresh_and_score(state, point, score)
    if not (state.tracker and track_pressure(state.tracker, work, point)):
        measure_pressure(work, point, 1)
    for g in range(work.count):
        work.pressure[work.group[g]] = member_norm(work, g, score) / work.penalty[work.group[g]]
    for g in range(work.design.n_groups if work.any_penalised else 0):
        excess = max(excess, work.pressure[g])

    cdef double bound = inner(m, point, loss.y) / excess
    if bound > state.lower:
        state.lower = bound
        for i in range(m):
            state.feasible[i] = point[i] * (1 / excess)
    release(work.context, mark)
    return 0


cdef double rounding_noise(const WorkSet *work, const double *coef) noexcept nogil:
    """The square of the error that rounding can leave in the objective at `coef`, by slot."""
    cdef Py_ssize_t rank = work.rank, g, j
    cdef double noise = 0
    for g in range(work.count):
        for j in range(work.start[g], work.start[g + 1]):
            if work.coef[j]:
                noise += work.coef[j] ** 2 * (
                    work.curvature[g] + norm(rank, work.loading + j * rank) ** 2)
    for j in range(work.n_free):  # The factor already holds these columns' lengths.
        noise += (coef[work.free_slots[j]] * norm(rank, free_factor(work, j))) ** 2
    return noise * (8 * DBL_EPSILON) ** 2 * (1 + rank) * inner(work.Z.n_rows, work.root, work.root)


cdef inline double check_loss(double residual, double quantile) noexcept nogil:
    return residual * (quantile - (residual < 0))


cdef void subtract_compensated(Columns Z, const double *coef, double *total,
                               double *error) noexcept nogil:
    """total -= Z coef, adding to `error` exactly what each product and each sum rounds away."""
    cdef double value, product, after, taken
    cdef Py_ssize_t i, j
    for j in range(Z.n_columns):
        for i in range(Z.n_rows):
            value = Z.values[j * Z.stride + i]
            product = fma(value, -coef[j], 0)  # A plain product could be fused into the sum.
            after = total[i] + product
            taken = after - total[i]
            error[i] += ((total[i] - (after - taken)) + (product - taken)
                         + fma(value, -coef[j], -product))
            total[i] = after


cdef int evaluate_on_design(WorkSet *work, const QuantileProblem *problem, const double *y,
                            bint compensated, QuantileFit *fit) except -1 nogil:
    """Find the residual and the objective from the design's own columns, not from their copies."""
    cdef const Design *design = work.design
    cdef Py_ssize_t m = work.Z.n_rows, size, g, i
    cdef const double *coef
    cdef double *residual = fit.residual
    cdef double *error = zeros(work.context, m if compensated else 0)
    cdef void *mark = work.context.blocks
    cdef Columns block
    copy(m, y, residual)
    fit.objective = 0
    for g in range(design.n_groups):
        size, coef = group_size(design, g), fit.coef + first_slot(design, g)
        if problem.penalty[g] > 0 and not work.is_member[g] or norm(size, coef) == 0:
            continue
        block = Columns(doubles(work.context, size * m), m, size, m)
        read_group(work.context, design, g, block.values, m)
        if compensated:
            subtract_compensated(block, coef, residual, error)
        else:
            add_fitted(block, coef, 1, -1, residual)
        fit.objective += problem.penalty[g] * norm(size, coef)
        release(work.context, mark)
        poll(work.context, 20.0 * m * size)
    for i in range(m if compensated else 0):
        residual[i] += error[i]
    for i in range(m):
        fit.objective += problem.weights[i] * check_loss(residual[i], problem.quantile)
    return 0


cdef double bound_from_residual(const State *state, const double *residual) noexcept nogil:
    """The lower bound again, with y as the residual plus the fit, whose free part has no score."""
    cdef const WorkSet *work = state.work
    cdef Py_ssize_t m = work.Z.n_rows, i, j
    cdef double bound = 0
    for i in range(m):
        bound += state.feasible[i] * work.root[i] * residual[i]
    for j in range(work.rank, work.Z.n_columns):
        bound += work.coef[j] * inner(m, work.Z.values + j * work.Z.stride, state.feasible)
    return bound


cdef int report(State *state, const QuantileProblem *problem, QuantileFit *fit) except -1 nogil:
    """Fill `fit`, for the response as it is winsorised; return a Status."""
    cdef WorkSet *work = state.work
    cdef Py_ssize_t rank = work.rank, i
    cdef double tau = problem.quantile
    fit.n_iter = state.n_iter
    if not work.finite or not isfinite(state.upper):
        return NOT_FINITE
    cdef void *mark = work.context.blocks
    cdef double *centred = doubles(work.context, rank)
    copy(rank, work.coef, centred)
    for i in range(rank):
        work.coef[i] += state.in_basis[i]
    export_coef(work, fit.coef)
    copy(rank, centred, work.coef)

    cdef double noise = rounding_noise(work, fit.coef), lower = state.lower
    cdef bint compensated = fit.verdicts != NULL and noise > (1e-9 * state.upper) ** 2
    cdef double *wanted = fit.residual
    fit.objective = state.upper
    if wanted or not noise < (1e-11 * state.upper) ** 2:
        fit.residual = wanted if wanted else doubles(work.context, work.Z.n_rows)
        evaluate_on_design(work, problem, fitted_response(state), compensated, fit)
        if compensated:
            lower = bound_from_residual(state, fit.residual)
        fit.residual = wanted
    release(work.context, mark)
    cdef bint lost = fit.verdicts != NULL and (has_lost_columns(work, fit.verdicts)
                                               | has_drowned_columns(work, fit.verdicts))
    for i in range(work.Z.n_rows):  # Only zero is known to be feasible for such columns.
        fit.dual[i] = 0 if lost else min(tau, max(tau - 1, state.feasible[i] / work.root[i]))
    # A perfect fit leaves only rounding error, of which no relative gap can be asked.
    if fit.objective == 0 or fit.objective * fit.objective <= noise and (
            not fit.verdicts or in_free_span(work, fitted_response(state))):
        fit.gap = 0
    elif lost:
        fit.gap = 1
        return ILL_CONDITIONED
    else:
        fit.gap = max(0.0, 1 - lower / fit.objective)
    return CONVERGED if fit.gap <= problem.tolerance else UNFINISHED


cdef int restore_far_rows(const State *state, const QuantileProblem *problem,
                          QuantileFit *fit) noexcept nogil:
    """Turn a report with residuals into one for the response as it was given; return a Status."""
    cdef double excess = fit.gap * fit.objective, tau = problem.quantile, cut, added
    cdef Py_ssize_t i
    for i in range(state.response.n):
        cut = state.response.original[i] - state.response.values[i]
        if cut:
            added = check_loss(fit.residual[i] + cut, tau) - check_loss(fit.residual[i], tau)
            fit.objective += problem.weights[i] * added
            excess += problem.weights[i] * (added - fit.dual[i] * cut)
            fit.residual[i] += cut
    if not isfinite(fit.objective):
        return NOT_FINITE
    fit.gap = excess / fit.objective if excess > 0 else 0
    return CONVERGED if fit.gap <= problem.tolerance else UNFINISHED
