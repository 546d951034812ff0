"""The Newton finish for the check loss: a primal-dual interior-point method on the working set.

Descent finds the groups and the rows that matter quickly, and the last digits slowly. This takes
a dozen steps whatever the conditioning or the ties. With no penalised member it is the
Frisch-Newton method, and like it ends at the centre of the optimal face when that is not a point.
"""

from libc.math cimport INFINITY, fabs, isfinite, sqrt

from vcqr._kernels.cones cimport (
    Cones, aim_cones, centre_cones, cones_gap, direct_cones, open_cones, round_cones,
    round_idle_cones, scale_cones, step_cones,
)
from vcqr._kernels.linalg cimport (
    Columns, add_fitted, cholesky, cholesky_solve, clear, copy, correlate, gram, inner, norm,
    padded, select,
)
from vcqr._kernels.row_system cimport (
    RowSystem, factor_row_system, open_row_system, solve_row_system,
)
from vcqr._kernels.runtime cimport Rows, doubles, integers, poll, release, simd, zeros
from vcqr._kernels.sparse_rows cimport add_fitted_rows, correlate_rows, gram_of_rows
from vcqr._kernels.workset cimport WorkSet, member_norm, penalty_of


cdef enum:
    MAX_STEPS = 150

# From a warm start, a predictor step shorter than this has its second-order term scaled down.
cdef double TRUSTED_STEP = 0.2

# As the slack of `centre_cones`, for a row's multiplier as a share of its range.
cdef double ROW_SLACK = 0.03


cdef struct Iterate:
    Rows rows
    Cones cones
    Columns hessian   # null if the system is solved in the rows
    RowSystem system
    double *residual
    double *reached
    double *d_fitted
    double *rounded
    int refinements
    bint warm


cdef void add_fit(CheckLoss loss, const double *coef, double alpha, double *out) noexcept nogil:
    if loss.sparse:
        add_fitted_rows(loss.sparse, coef, alpha, out)
    else:
        add_fitted(loss.Z, coef, 1, alpha, out)


cdef void find_score(CheckLoss loss, const double *multiplier, double *out) noexcept nogil:
    if loss.sparse:
        correlate_rows(loss.sparse, multiplier, out)
    else:
        correlate(loss.Z, multiplier, 1, out)


cdef void find_residual(CheckLoss loss, const double *coef, double *out) noexcept nogil:
    copy(loss.Z.n_rows, loss.y, out)
    add_fit(loss, coef, -1, out)


cdef double objective_at(const WorkSet *work, CheckLoss loss, const double *coef,
                         double *residual) noexcept nogil:
    find_residual(loss, coef, residual)
    return simd.check_loss(loss.Z.n_rows, residual, loss.low, loss.high) + penalty_of(work, coef)


cdef int open_iterate(Iterate *it, WorkSet *work, CheckLoss loss, double mu,
                      bint by_rows) except -1 nogil:
    cdef Py_ssize_t m = loss.Z.n_rows, k = loss.Z.n_columns, n = padded(m)
    cdef double *block = zeros(work.context, 16 * n)
    it.rows = Rows(m, block, block + n, block + 2 * n, block + 3 * n, block + 4 * n,
                   block + 5 * n, block + 6 * n, block + 7 * n, block + 8 * n, block + 9 * n,
                   block + 10 * n, block + 11 * n, block + 12 * n)
    it.residual, it.reached, it.d_fitted = block + 13 * n, block + 14 * n, block + 15 * n
    it.hessian, it.refinements, it.warm = Columns(NULL, k, k, padded(k)), 0, False
    if by_rows:
        open_row_system(&it.system, work.context, loss.Z, work.rank)
    else:
        it.hessian.values = doubles(work.context, k * padded(k))
    it.rounded = doubles(work.context, k)
    open_cones(&it.cones, work, 1, mu)
    find_residual(loss, work.coef, it.residual)
    return 0


cdef inline void place_row(Rows *rows, CheckLoss loss, Py_ssize_t i, bint above, double near,
                           double mu) noexcept nogil:
    """Put a row's multiplier this near to the bound of its side."""
    cdef double far = loss.high[i] - loss.low[i] - near
    if above:
        rows.head[i], rows.foot[i], rows.multiplier[i] = near, far, loss.high[i] - near
    else:
        rows.head[i], rows.foot[i], rows.multiplier[i] = far, near, loss.low[i] + near
    rows.over[i], rows.under[i] = mu / rows.head[i], mu / rows.foot[i]


cdef void centre_on_residual(Iterate *it, CheckLoss loss, double mu) noexcept nogil:
    """The point of the central path's equations that keeps the present coefficients."""
    cdef Py_ssize_t i
    cdef double width, pull, near
    for i in range(loss.Z.n_rows):
        width = loss.high[i] - loss.low[i]
        pull = fabs(it.residual[i]) * width / mu
        near = 2 * width / (2 + pull + sqrt(4 + pull * pull))
        place_row(&it.rows, loss, i, it.residual[i] > 0, near, mu)


cdef void centre_on_both(Iterate *it, CheckLoss loss, double mu) noexcept nogil:
    """A point of those equations near both the residuals and the multiplier, as `centre_cones`."""
    cdef Py_ssize_t i
    cdef double width, pull, excess, near
    for i in range(loss.Z.n_rows):
        width = loss.high[i] - loss.low[i]
        pull = ((loss.multiplier[i] - loss.low[i]) / width - 0.5
                + ROW_SLACK * width / mu * it.residual[i])
        excess = 0.5 - fabs(pull) - 2 * ROW_SLACK
        near = sqrt(excess * excess + 4 * ROW_SLACK)
        near = (excess + near) / 2 if excess > 0 else 2 * ROW_SLACK / (near - excess)
        place_row(&it.rows, loss, i, pull > 0, near * width, mu)


cdef void complete_direction(Iterate *it, CheckLoss loss, const double *d_coef,
                             double *limits) noexcept nogil:
    clear(loss.Z.n_rows, it.d_fitted)
    add_fit(loss, d_coef, 1, it.d_fitted)
    simd.rows_direct(&it.rows, it.reached, it.d_fitted, limits)
    direct_cones(&it.cones, limits)


cdef void find_direction(Iterate *it, CheckLoss loss, double mu, bint correct,
                         double *limits) noexcept nogil:
    simd.rows_aim(&it.rows, it.residual, mu, correct, it.reached)
    if it.hessian.values:
        find_score(loss, it.reached, it.cones.d_coef)
    aim_cones(&it.cones, mu, correct)
    if it.hessian.values:
        cholesky_solve(it.hessian, it.cones.d_coef)
        complete_direction(it, loss, it.cones.d_coef, limits)
    else:
        solve_row_system(&it.system, &it.rows, &it.cones, it.reached, it.d_fitted)
        simd.rows_direct(&it.rows, it.reached, it.d_fitted, limits)
        direct_cones(&it.cones, limits)


cdef void refine_direction(Iterate *it, CheckLoss loss, double *limits) noexcept nogil:
    """Solve again for what the direction leaves of Z' multiplier = score.

    With a tiny penalty the rows drown the cones in the Hessian, and one solve has too few digits.
    """
    cdef Py_ssize_t m = loss.Z.n_rows, i
    cdef double *defect = it.rounded
    for i in range(m):
        it.reached[i] = it.rows.multiplier[i] + it.rows.d_multiplier[i]
    find_score(loss, it.reached, defect)
    for i in range(loss.Z.n_columns):
        defect[i] -= it.cones.score[i] + it.cones.d_score[i]
    cholesky_solve(it.hessian, defect)
    for i in range(loss.Z.n_columns):
        it.cones.d_coef[i] += defect[i]
    complete_direction(it, loss, defect, limits)


cdef double take_step(Iterate *it, WorkSet *work, CheckLoss loss) except? -1 nogil:
    """One predictor-corrector step. Returns the new complementarity gap."""
    cdef double limits[2]
    cdef Py_ssize_t i
    cdef double gap = simd.rows_scale(&it.rows)
    if loss.sparse:
        gram_of_rows(loss.sparse, it.rows.curvature, it.hessian)
    elif it.hessian.values:
        gram(work.context, loss.Z, it.rows.curvature, it.hessian.values, it.hessian.stride)
    gap += scale_cones(&it.cones, it.hessian)
    if it.hessian.values:
        cholesky(work.context, it.hessian)
    else:
        factor_row_system(&it.system, work.context, &it.rows, &it.cones)

    find_direction(it, loss, 0, False, limits)
    cdef double primal = 1 / max(1.0, limits[0]), dual = 1 / max(1.0, limits[1])
    cdef double left = (simd.rows_gap(&it.rows, primal, dual)
                        + cones_gap(&it.cones, primal, dual)) / gap
    left = min(1.0, max(0.0, left))
    cdef double centring = left ** 3
    if it.warm:  # Far from feasible, Mehrotra's usual corrector can jam against the bounds.
        centring, it.cones.trust = left * left, min(1.0, min(primal, dual) / TRUSTED_STEP)
        for i in range(loss.Z.n_rows if it.cones.trust < 1 else 0):
            it.rows.d_multiplier[i] *= it.cones.trust
    find_direction(it, loss, centring * gap / (2 * loss.Z.n_rows + work.count), True, limits)
    for _ in range(it.refinements):
        refine_direction(it, loss, limits)

    cdef double reach = 0.99 if work.count else max(0.998, 1 - 0.1 * left - 1e-6)
    primal, dual = 1 / max(1.0, limits[0] / reach), 1 / max(1.0, limits[1] / reach)
    gap = simd.rows_gap(&it.rows, primal, dual) + cones_gap(&it.cones, primal, dual)
    simd.rows_step(&it.rows, primal, dual)
    step_cones(&it.cones, primal, dual)
    poll(work.context, 100.0 * loss.Z.n_rows)
    return gap


cdef double dual_bound(Iterate *it, const WorkSet *work, CheckLoss loss) noexcept nogil:
    """The dual objective, less what repairing the multiplier's infeasibility would cost."""
    cdef Py_ssize_t m = loss.Z.n_rows, g
    cdef double *score = it.cones.scratch
    cdef double excess = 1
    find_score(loss, it.rows.multiplier, score)
    for g in range(work.count):
        excess = max(excess, member_norm(work, g, score) / work.penalty[work.group[g]])
    excess += norm(work.rank, score) / min(norm(m, loss.low), norm(m, loss.high))
    return inner(m, it.rows.multiplier, loss.y) / excess


cdef int follow_path(Iterate *it, WorkSet *work, CheckLoss loss, double upper, double tolerance,
                     Py_ssize_t max_steps) except -1 nogil:
    """Leave the best multiplier met, and the best coefficients if their objective is below `upper`.

    Returns the number of steps.
    """
    cdef Py_ssize_t m = loss.Z.n_rows, k = loss.Z.n_columns, steps = 0, stalled = 0
    cdef double lower = -INFINITY, objective, rounded, bound, gap
    while steps < min(max_steps, <Py_ssize_t> MAX_STEPS) and stalled < 4:
        gap = take_step(it, work, loss)
        steps += 1
        objective = objective_at(work, loss, it.cones.coef, it.residual)
        if not isfinite(gap + objective):
            break
        if gap > max(1e-7, 10 * tolerance) * objective and steps < min(max_steps, 40):
            continue
        stalled += gap < 1e-7 * objective
        round_cones(&it.cones, work, objective, norm(m, work.root), it.rounded)
        rounded = objective_at(work, loss, it.rounded, it.reached) if work.count else objective
        if stalled > 1 and rounded > (1 + tolerance) * objective:  # accuracy before exact zeros
            rounded = objective
            copy(k, it.cones.coef, it.rounded)
        bound = dual_bound(it, work, loss)
        if min(upper, rounded) - max(lower, bound) < 0.7 * (upper - lower):
            stalled = 0
        if rounded <= upper:
            upper = rounded
            copy(k, it.rounded, work.coef)
        if bound >= lower:
            lower = bound
            copy(m, it.rows.multiplier, loss.multiplier)
        if upper - lower <= tolerance * upper:
            break
    return steps


cdef int interior_point(WorkSet *work, CheckLoss loss, double tolerance, double distance,
                        Py_ssize_t max_steps) except -1 nogil:
    """Start from the coefficients alone, at a relative gap of `distance`."""
    cdef Py_ssize_t m = loss.Z.n_rows, steps = 0
    cdef void *mark = work.context.blocks
    cdef Iterate it
    cdef bint cold = distance >= 1
    cdef double upper = objective_at(work, loss, work.coef, doubles(work.context, m))
    if cold and not work.count:  # Least squares is a worse start the further out tau is.
        distance *= 1 + 5 * fabs(loss.high[0] + loss.low[0]) / (loss.high[0] - loss.low[0])
    cdef double mu = distance * upper / (2 * m + work.count)
    if upper > 0:
        open_iterate(&it, work, loss, mu, not cold and work.count > 0 and m < loss.Z.n_columns)
        it.refinements = 2 if work.count and cold else 0
        centre_on_residual(&it, loss, mu)
        steps = follow_path(&it, work, loss, upper, tolerance, max_steps)
    release(work.context, mark)
    return steps


cdef int resume_path(WorkSet *work, CheckLoss loss, WarmStart *start, double tolerance,
                     Py_ssize_t max_steps) except -1 nogil:
    """Start from both the coefficients and the multiplier; return the number of steps.

    A rough result is the last iterate, in which some groups may be small but not zero.
    """
    cdef Py_ssize_t m = loss.Z.n_rows, k = loss.Z.n_columns, steps = 0
    cdef void *mark = work.context.blocks
    cdef Iterate it
    open_iterate(&it, work, loss, start.mu, m < k)
    it.warm = True
    find_score(loss, loss.multiplier, it.rounded)
    centre_cones(&it.cones, work, it.rounded, start.mu, start.cone_slack, start.leeway)
    centre_on_both(&it, loss, start.mu)
    find_residual(loss, it.cones.coef, it.residual)
    while steps < min(max_steps, start.patience) and start.mu > start.goal:
        start.mu = take_step(&it, work, loss) / (2 * m + work.count)
        find_residual(loss, it.cones.coef, it.residual)
        steps += 1
    start.rough |= not start.mu <= start.goal
    if not start.rough:
        steps += follow_path(&it, work, loss, INFINITY, tolerance, max_steps - steps)
    elif isfinite(start.mu):
        round_idle_cones(&it.cones, work, start.mu, 0.1 * start.leeway, work.coef)
        copy(m, it.rows.multiplier, loss.multiplier)
    release(work.context, mark)
    return steps


cdef int pool_rows(WorkSet *work, CheckLoss loss, const double *side, Py_ssize_t *position,
                   CheckLoss *pooled) except -1 nogil:
    """Keep the rows with side 0; sum those above the fit into one row, and those below.

    The check loss of a sum is at most the sum of the losses, with equality while every row
    stays on its side (Portnoy and Koenker, 1997). position[i] is the row that i went to.
    """
    cdef Py_ssize_t m = loss.Z.n_rows, k = loss.Z.n_columns, kept = 0, i, j
    cdef Py_ssize_t *rows = integers(work.context, m)
    cdef double *share = zeros(work.context, 2 * m)
    for i in range(m):
        if side[i] == 0:
            rows[kept], position[i] = i, kept + 2
            kept += 1
        else:
            position[i] = side[i] > 0
            share[position[i] * m + i] = work.root[i]

    cdef Py_ssize_t n = kept + 2, stride = padded(n)
    cdef double *block = zeros(work.context, (k + 4) * stride)
    pooled[0] = CheckLoss(Columns(block, n, k, stride), block + k * stride,
                          block + (k + 1) * stride, block + (k + 2) * stride,
                          block + (k + 3) * stride, NULL)
    for j in range(k):
        for i in range(kept):
            block[j * stride + 2 + i] = loss.Z.values[j * loss.Z.stride + rows[i]]
    for i in range(kept):
        pooled.y[2 + i] = loss.y[rows[i]]
        pooled.low[2 + i], pooled.high[2 + i] = loss.low[rows[i]], loss.high[rows[i]]
    cdef double typical = norm(m, work.root) / sqrt(m)
    simd.dots(m, loss.Z.values, loss.Z.stride, k, share, m, 2, 1 / typical, block, stride, 1)
    for i in range(2):
        pooled.y[i] = inner(m, loss.y, share + i * m) / typical
        pooled.low[i] = typical * loss.low[0] / work.root[0]
        pooled.high[i] = typical * loss.high[0] / work.root[0]
    return 0


cdef int guess_sides(WorkSet *work, CheckLoss loss, Py_ssize_t keep, double *side) except -1 nogil:
    """Put all but the `keep` rows nearest to the fit on their side of it.

    Distance is measured against a row's leverage, since that is how far its fit can still move.
    """
    cdef Py_ssize_t m = loss.Z.n_rows, i, j
    cdef double *leverage = zeros(work.context, m)
    cdef double *nearness = doubles(work.context, m)
    cdef const double *column
    cdef double size
    for j in range(loss.Z.n_columns):
        column = loss.Z.values + j * loss.Z.stride
        size = inner(m, column, column)
        size = 1 / size if size > 0 else 0
        for i in range(m):
            leverage[i] += size * column[i] * column[i]
    find_residual(loss, work.coef, side)
    for i in range(m):
        nearness[i] = side[i] * side[i] / leverage[i] if leverage[i] > 0 else INFINITY
    copy(m, nearness, leverage)
    size = select(m, leverage, keep)
    for i in range(m):
        if nearness[i] <= size:
            side[i] = 0
    return 0


cdef int newton_finish(WorkSet *work, CheckLoss loss, double tolerance, double distance,
                       Py_ssize_t max_steps) except -1 nogil:
    """Solve on the working set to a relative gap of `tolerance`; return the number of steps.

    `distance` is the relative gap to start the path at: 1 from cold, less after descent. After
    descent, tall problems leave out the rows far from the fit, and check them afterwards.
    """
    cdef Py_ssize_t m = loss.Z.n_rows, k = loss.Z.n_columns, steps = 0, crossed, i
    cdef Py_ssize_t keep = 3 * k + m // 10 + 50
    if distance >= 1 or 2 * keep > m:
        return interior_point(work, loss, tolerance, distance, max_steps)

    cdef void *mark = work.context.blocks
    cdef double *side = doubles(work.context, m)
    cdef double *residual = doubles(work.context, m)
    cdef double *start = doubles(work.context, k)
    cdef Py_ssize_t *position = integers(work.context, m)
    cdef void *attempt_mark = work.context.blocks
    cdef CheckLoss pooled
    copy(k, work.coef, start)
    guess_sides(work, loss, keep, side)
    for _ in range(4):
        release(work.context, attempt_mark)
        pool_rows(work, loss, side, position, &pooled)
        steps += interior_point(work, pooled, tolerance, distance * pooled.Z.n_rows / m,
                                max_steps - steps)
        find_residual(loss, work.coef, residual)
        crossed = 0
        for i in range(m):
            loss.multiplier[i] = pooled.multiplier[position[i]]
            if side[i]:
                loss.multiplier[i] *= loss.high[i] / pooled.high[0]
            if side[i] * residual[i] < 0:
                side[i] = 0
                crossed += 1
        if crossed == 0 or crossed > keep // 4:
            break
    if crossed:
        copy(k, start, work.coef)
        steps += interior_point(work, loss, tolerance, distance, max_steps - steps)
    release(work.context, mark)
    return steps
