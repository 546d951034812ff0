"""The method of multipliers carried to the end, for many active groups of several columns.

Such a fit meets more rows than it has groups, and fewer than it has columns. That keeps it well
conditioned, unlike a linear programme, and about 200 accelerated sweeps finish it whatever its
size. They run on the rows near the fit, in single precision. Each batch finds only a correction to
a point whose residuals and scores are in double precision, so no accuracy is lost.
"""

from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memset

from vcqr._kernels.anderson cimport Anderson, extrapolate, next_change, open_anderson, restart
from vcqr._kernels.linalg cimport Columns, copy, correlate, inner, norm, select, top_eigenvalue
from vcqr._kernels.methods cimport spare_steps, sweep_budget
from vcqr._kernels.products cimport score_columns
from vcqr._kernels.quantile_newton cimport CheckLoss
from vcqr._kernels.quantile_state cimport SWEEPS, State, certified, certify
from vcqr._kernels.runtime cimport (
    SWEEP_ROWS, Block, Context, doubles, integers, poll, release, simd, take, zeros,
)
from vcqr._kernels.workset cimport (
    WorkSet, admit_pressing, count_active, count_pressing, dismiss_idle, member_norm, penalty_of,
)


cdef enum:
    MOST_ROUNDS = 40
    PATIENCE = 48  # sweeps in which the gap must halve
    REVIEW = 20    # sweeps between looks at the smoothing

# The multiplier moves this many times as far as the plain method would move it.
cdef double OVERSHOOT = 1.15


cdef struct Batch:
    # The block's multipliers are in `unit`s. Its rows are scaled to like lengths, and then its
    # groups to like curvatures. Each free column is a group of its own.
    Block block
    Py_ssize_t n_rows     # without the padding
    Py_ssize_t *rows
    double *stretches     # by row of the block: what it was multiplied by
    double *lengths       # by group: what its columns were divided by
    double unit
    double smoothing
    double *point         # the coefficients, then the change in the multiplier, then `unclipped`


cdef inline float *singles(Context *context, Py_ssize_t count) except NULL nogil:
    return <float *> memset(take(context, count, sizeof(float)), 0, count * sizeof(float))


cdef int choose_rows(Batch *batch, State *state, double breadth) except -1 nogil:
    """Take the rows whose multipliers are in doubt, and the nearest others. Side the rest."""
    cdef WorkSet *work = state.work
    cdef CheckLoss loss = state.loss
    cdef Py_ssize_t m = work.Z.n_rows, doubtful = 0, i
    cdef double *distance = doubles(work.context, 2 * m)
    cdef double bound, edge = INFINITY
    batch.rows, batch.n_rows = integers(work.context, m), 0
    for i in range(m):
        bound = loss.high[i] if state.residual[i] > 0 else loss.low[i]
        distance[i] = fabs(state.residual[i]) / work.root[i]
        if fabs(loss.multiplier[i] - bound) > 1e-5 * work.root[i]:
            distance[i] = 0
            doubtful += 1
    cdef double expected = work.rank + 1.3 * count_active(work)
    cdef double wanted = max(doubtful, expected) + breadth * (30 + 0.25 * expected + 0.03 * m)
    if wanted < m:
        copy(m, distance, distance + m)
        edge = select(m, distance + m, <Py_ssize_t> wanted)
    for i in range(m):
        if distance[i] <= edge:
            batch.rows[batch.n_rows] = i
            batch.n_rows += 1
        else:
            loss.multiplier[i] = loss.high[i] if state.residual[i] > 0 else loss.low[i]
    return 0


cdef int even_rows(Batch *batch, WorkSet *work) except -1 nogil:
    """Choose the stretches from the lengths of the rows in a sample of the members."""
    cdef Py_ssize_t n = batch.n_rows, skip = 1 + work.count // 32, g, i
    cdef double *squares = zeros(work.context, n)
    cdef const double *column
    cdef double inverse, total = 0, weight = 0
    for g in range(work.count // skip):
        column = work.Z.values + work.start[g * skip] * work.Z.stride
        inverse = 1 / work.curvature[g * skip] if work.curvature[g * skip] > 0 else 0
        for i in range(n):
            squares[i] += inverse * column[batch.rows[i]] ** 2
    for i in range(n):
        total += squares[i]
        weight += work.root[batch.rows[i]] ** 2
    for i in range(n):  # A sample of sparse columns says little, so the weights have a say too.
        squares[i] = 0.7 * squares[i] / total if total > 0 else 0
        squares[i] += 0.3 * work.root[batch.rows[i]] ** 2 / weight
        squares[i] = 1 / sqrt(n * squares[i] + 1e-4)
    batch.stretches = squares
    return 0


cdef double curvature_bound(Columns Z, double *scratch) noexcept nogil:
    """Gershgorin's bound on the largest eigenvalue of Z'Z."""
    cdef Py_ssize_t i, j
    cdef double most = 0, total
    for j in range(Z.n_columns):
        correlate(Z, Z.values + j * Z.stride, 1, scratch)
        total = 0
        for i in range(Z.n_columns):
            total += fabs(scratch[i])
        most = max(most, total)
    return most


cdef int copy_columns(Batch *batch, WorkSet *work) except -1 nogil:
    """Fill the block's groups from the chosen rows."""
    cdef Block *block = &batch.block
    cdef Py_ssize_t n = batch.n_rows, rank = work.rank, widest = 1, size, g, i, j
    block.n_rows = (n + SWEEP_ROWS - 1) // SWEEP_ROWS * SWEEP_ROWS
    block.n_groups = rank + work.count
    block.starts = integers(work.context, block.n_groups + 1)
    for g in range(block.n_groups + 1):
        block.starts[g] = g if g < rank else work.start[g - rank]
        widest = max(widest, block.starts[g] - block.starts[max(g - 1, 0)])
    block.Z = <float *> take(work.context, (work.Z.n_columns + 3) * block.n_rows, sizeof(float))
    block.scratch = doubles(work.context, widest)
    batch.lengths = doubles(work.context, block.n_groups)

    cdef double *gathered = zeros(work.context, widest * block.n_rows)
    cdef const Py_ssize_t *rows = batch.rows
    cdef const double *column
    cdef float *out
    cdef double whole, curvature, inverse
    for g in range(block.n_groups):
        size = block.starts[g + 1] - block.starts[g]
        for j in range(size):
            column = work.Z.values + (block.starts[g] + j) * work.Z.stride
            for i in range(n):
                gathered[j * block.n_rows + i] = column[rows[i]] * batch.stretches[i]
        whole = 1 if g < rank else work.curvature[g - rank]
        if size <= 8:
            curvature = curvature_bound(Columns(gathered, n, size, block.n_rows), block.scratch)
        else:
            curvature = top_eigenvalue(work.context, Columns(gathered, n, size, block.n_rows))
        curvature = max(curvature, 0.5 * whole * n / work.Z.n_rows)
        batch.lengths[g] = sqrt(0.75 * curvature) if curvature > 0 else 1
        inverse, out = 1 / batch.lengths[g], block.Z + block.starts[g] * block.n_rows
        for i in range(size * block.n_rows):
            out[i] = <float> (inverse * gathered[i])
        poll(work.context, 20.0 * n * size)
    return 0


cdef double choose_smoothing(Batch *batch, WorkSet *work) except -1 nogil:
    """The width at which a typical group's curvature damps the multiplier about critically."""
    cdef double *widths = doubles(work.context, work.count)
    cdef Py_ssize_t count = 0, g
    for g in range(work.count):
        widths[count] = (member_norm(work, g, work.coef) * batch.lengths[work.rank + g] ** 2
                         / work.penalty[work.group[g]])
        count += widths[count] > 0
    if count == 0:
        return 0
    cdef double share = min(1.0, (work.rank + 1.3 * count + 10) / batch.n_rows)
    return 3.6 * share * select(count, widths, count // 2)


cdef int load_point(Batch *batch, State *state) except -1 nogil:
    cdef WorkSet *work = state.work
    cdef CheckLoss loss = state.loss
    cdef Block *block = &batch.block
    cdef Py_ssize_t m = work.Z.n_rows, k = work.Z.n_columns, n = block.n_rows, row, g, i
    cdef double unit = norm(m, work.root) / sqrt(m), row_unit, pull
    batch.unit = unit
    batch.point = block.coef = zeros(work.context, k + 2 * n)
    block.score, block.penalty = doubles(work.context, k), zeros(work.context, block.n_groups)
    block.low = singles(work.context, 4 * n)
    block.high, block.unclipped, block.clipped = block.low + n, block.low + 2 * n, block.low + 3 * n
    score_columns(work, loss.multiplier, block.score)
    for g in range(block.n_groups):
        if g >= work.rank:
            block.penalty[g] = work.penalty[work.group[g - work.rank]] / (batch.lengths[g] * unit)
        for i in range(block.starts[g], block.starts[g + 1]):
            block.score[i] /= batch.lengths[g] * unit
            block.coef[i] = work.coef[i] * batch.lengths[g] / (batch.smoothing * unit)
    for i in range(batch.n_rows):
        row, row_unit = batch.rows[i], unit * batch.stretches[i]
        block.low[i] = <float> ((loss.low[row] - loss.multiplier[row]) / row_unit)
        block.high[i] = <float> ((loss.high[row] - loss.multiplier[row]) / row_unit)
        pull = state.residual[row] * batch.stretches[i] / (batch.smoothing * unit)
        batch.point[k + n + i] = min(1e6, max(-1e6, pull))
    return 0


cdef void store_point(Batch *batch, State *state) noexcept nogil:
    cdef Block *block = &batch.block
    cdef CheckLoss loss = state.loss
    cdef Py_ssize_t row, g, i
    for g in range(block.n_groups):
        for i in range(block.starts[g], block.starts[g + 1]):
            state.work.coef[i] = block.coef[i] * batch.smoothing * batch.unit / batch.lengths[g]
    for i in range(batch.n_rows):
        row = batch.rows[i]
        if block.clipped[i] >= block.high[i]:
            loss.multiplier[row] = loss.high[row]
        elif block.clipped[i] <= block.low[i]:
            loss.multiplier[row] = loss.low[row]
        else:
            loss.multiplier[row] += batch.unit * batch.stretches[i] * block.clipped[i]


cdef double sweep_once(Batch *batch, Py_ssize_t k, double *change) noexcept nogil:
    """Sweep, and move the multiplier. Returns the greatest pressure met."""
    cdef Block block = batch.block
    cdef Py_ssize_t n = block.n_rows, i
    cdef double *multiplier = batch.point + k
    cdef double *unclipped = multiplier + n
    cdef double step
    copy(k, block.coef, change)
    for i in range(n):
        block.unclipped[i] = <float> unclipped[i]
    cdef double pressure = simd.sweep(&block)
    for i in range(k):
        change[i] = block.coef[i] - change[i]
    for i in range(n):
        step = OVERSHOOT * (block.clipped[i] - multiplier[i])
        change[k + i], unclipped[i] = step, block.unclipped[i] + step
    for i in range(n):
        multiplier[i] += change[k + i]
    return pressure


cdef double rows_gap(const Batch *batch, Py_ssize_t k) noexcept nogil:
    """The rows' part of the duality gap after a sweep."""
    cdef Block block = batch.block
    cdef const double *multiplier = batch.point + k
    cdef Py_ssize_t i
    cdef double total = 0, residual
    for i in range(batch.n_rows):
        residual = multiplier[block.n_rows + i] - multiplier[i]
        total += max(residual * (block.high[i] - block.clipped[i]),
                     residual * (block.low[i] - block.clipped[i]))
    return total * batch.smoothing * batch.unit * batch.unit


cdef bint rebalance(Batch *batch, State *state, double ratio) noexcept nogil:
    """Change the smoothing if the rows' error is out of proportion to the scores'; say if so."""
    cdef Py_ssize_t k = state.work.Z.n_columns, n = batch.block.n_rows, i
    cdef double *multiplier = batch.point + k
    cdef double factor
    if ratio > 0.4 and state.smoothing_factor > 0.03:
        factor = 0.6
    elif ratio < 0.04 and state.smoothing_factor < 2:
        factor = 1.4
    else:
        return False
    state.smoothing_factor *= factor
    batch.smoothing *= factor
    for i in range(k):
        batch.point[i] /= factor
    for i in range(n):
        multiplier[n + i] = multiplier[i] + (multiplier[n + i] - multiplier[i]) / factor
    return True


cdef bint iterate(Batch *batch, State *state, double target, Py_ssize_t limit) except -1 nogil:
    """Sweep until the gap seems to be at `target`, or stalls, or `limit` times.

    Returns False if it stalls early. A late stall is the limit of single precision.
    """
    cdef Context *context = state.work.context
    cdef Py_ssize_t k = state.work.Z.n_columns, n = batch.block.n_rows, done = 0, waited = 0
    cdef double penalty = penalty_of(state.work, state.work.coef)
    cdef double gap, excess, rows, first = 0, halved = INFINITY, excesses = 0, rows_shares = 0
    cdef Anderson history
    open_anderson(&history, context, k + 2 * n, k + n)
    while True:
        excess = max(0.0, sweep_once(batch, k, next_change(&history)) - 1)
        done, waited, state.n_iter = done + 1, waited + 1, state.n_iter + 1
        poll(context, 2.0 * n * k)
        if done % 4 == 0:
            rows = rows_gap(batch, k)
            gap = excess + rows / state.upper
            if gap <= target:
                return True
            if gap < 0.5 * halved:
                first, halved, waited = first or gap, gap, 0
            excesses, rows_shares = excesses + excess, rows_shares + rows / penalty
        if done >= limit or waited >= PATIENCE:
            return waited < PATIENCE or halved < 0.01 * first
        if done % REVIEW:
            extrapolate(&history, context, batch.point)
            continue
        if rebalance(batch, state, rows_shares / excesses):
            restart(&history)
        else:
            extrapolate(&history, context, batch.point)
        excesses = rows_shares = 0


cdef bint run_batch(State *state, double breadth, double target, Py_ssize_t limit) except -1 nogil:
    """Returns whether the sweeps made headway."""
    cdef void *mark = state.work.context.blocks
    cdef Batch batch
    cdef bint headway = False
    choose_rows(&batch, state, breadth)
    even_rows(&batch, state.work)
    copy_columns(&batch, state.work)
    batch.smoothing = state.smoothing_factor * choose_smoothing(&batch, state.work)
    if 0 < batch.smoothing < INFINITY:
        load_point(&batch, state)
        headway = iterate(&batch, state, target, limit)
        if isfinite(norm(state.work.Z.n_columns + 2 * batch.block.n_rows, batch.point)):
            store_point(&batch, state)
        else:
            headway = False
    release(state.work.context, mark)
    return headway


cdef Py_ssize_t count_crossed(const State *state, double size) noexcept nogil:
    """How many rows have a multiplier at one bound, and a residual of this size on the other."""
    cdef CheckLoss loss = state.loss
    cdef Py_ssize_t count = 0, i
    cdef double reach
    for i in range(loss.Z.n_rows):
        reach = size * state.work.root[i]
        count += ((state.residual[i] > reach) & (loss.multiplier[i] <= loss.low[i])
                  | (state.residual[i] < -reach) & (loss.multiplier[i] >= loss.high[i]))
    return count


cdef bint solve_by_sweeps(State *state, double tolerance) except -1 nogil:
    """Returns whether the state is certified. Its residual and pressures must be up to date.

    Batches are short while groups still enter. It gives up once it stalls or has cost about as
    much as Newton steps would. The thresholds were tuned for speed; the answer does not need them.
    """
    cdef WorkSet *work = state.work
    cdef Py_ssize_t m = work.Z.n_rows, begun = state.n_iter, rounds = 0, active, outside, limit
    cdef Py_ssize_t budget = sweep_budget(state)
    cdef double breadth = 1, target, aim = 0.6 * tolerance
    cdef bint settled, headway = True
    while headway and work.finite and rounds < MOST_ROUNDS:
        active, outside = count_active(work), count_pressing(work, 1)
        limit = min(spare_steps(state), begun + budget - state.n_iter)
        if limit <= 0:
            break
        settled = rounds > 0 and outside <= 0.03 * active
        target = aim if settled else max(aim, 1e-3)
        if not settled:
            limit = min(limit, 16)
        if rounds and not (settled and state.upper - state.lower < 1e-4 * state.upper):
            dismiss_idle(work, 0.9)
        admit_pressing(work, 0.95, max(16, active))
        state.loss.Z = work.Z
        headway = run_batch(state, breadth, target, limit)
        state.method = SWEEPS
        certify(state)
        if certified(state, tolerance):
            return True
        if count_crossed(state, 1e-4 * state.upper / inner(m, work.root, work.root)):
            breadth *= 1.3
            if not headway:  # The rows left out may be to blame.
                breadth, headway = 2 * breadth, True
        elif settled and count_pressing(work, 1) == 0:
            aim *= 0.5
        rounds += 1
    state.stalled_at = count_active(work)
    return False
