"""The simplex method for a fit whose groups in use are single columns, a linear programme.

The tableau outlives the fit, so the next penalty or quantile starts from the same basis. It holds
the working set's coefficients and the residuals near zero. The other rows are taken to stay on
their sides. Each round brings it up to date with the state, pivots, and certifies the result.
"""

from libc.math cimport fabs, sqrt
from libc.string cimport memset

from vcqr._kernels.linalg cimport (
    Columns, add_fitted, add_product, clear, copy, correlate, inner, norm, padded, scatter, select,
    span,
)
from vcqr._kernels.methods cimport spare_steps
from vcqr._kernels.pivoting cimport NO_BOTTOM, OUT_OF_PIVOTS, pivot_to_optimum, slope
from vcqr._kernels.products cimport score_columns
from vcqr._kernels.quantile_newton cimport CheckLoss
from vcqr._kernels.quantile_state cimport SIMPLEX, State, certified, certify, refresh
from vcqr._kernels.runtime cimport Strided, doubles, integers, release, take, zeros
from vcqr._kernels.tableau cimport (
    Tableau, Variables, drop_column, drop_rows, exchange, make_room, read_column, settle, sum_rows,
)
from vcqr._kernels.workset cimport WorkSet, admit_pressing, count_active, dismiss_idle, is_linear


cdef enum:
    MOST_ROUNDS = 60

# Ties would make steps of length zero, so the response moves by this share of a typical residual.
cdef double JITTER = 1e-8


cdef int open_simplex(Simplex *simplex, State *state) except -1 nogil:
    cdef WorkSet *work = state.work
    cdef Py_ssize_t m = work.Z.n_rows, i, j
    cdef double least = 0.1 / inner(m, work.root, work.root)
    cdef const double *column
    memset(simplex, 0, sizeof(Simplex))
    simplex.state, simplex.table.context = state, work.context
    simplex.n_names = m + work.rank + work.design.n_groups
    simplex.columns = integers(work.context, simplex.n_names - m)
    simplex.marks = <char *> take(work.context, simplex.n_names, 1)
    simplex.scales = zeros(work.context, simplex.n_names)
    simplex.nearness, simplex.jitter = zeros(work.context, m), doubles(work.context, m)
    for j in range(work.rank):
        column = work.Z.values + j * work.Z.stride
        simplex.scales[m + j] = 1e-3
        for i in range(m):
            simplex.nearness[i] += column[i] * column[i]
    for i in range(m):
        simplex.nearness[i] = 1 / sqrt(simplex.nearness[i] + least * work.root[i] * work.root[i])
        simplex.jitter[i] = work.root[i] * scatter(simplex.n_names + i)
        simplex.scales[i] = 1
    if not work.any_penalised:
        simplex.depths, simplex.sums = zeros(work.context, m), zeros(work.context, 2 * work.rank)
        correlate(work.Z, work.root, 1, simplex.sums + work.rank)
    return 0


cdef void forget_basis(Simplex *simplex) noexcept nogil:
    simplex.table.T.n_rows = simplex.table.T.n_columns = 0
    simplex.on_vertex = False


cdef int match_columns(Simplex *simplex) except -1 nogil:
    """Give the tableau the coefficients of the working set, and no others."""
    cdef WorkSet *work = simplex.state.work
    cdef Tableau *table = &simplex.table
    cdef Py_ssize_t m = work.Z.n_rows, name, i, j
    for j in range(simplex.n_names - m):
        simplex.columns[j] = j if j < work.rank else -1
    for j in range(work.count):
        simplex.columns[work.rank + work.group[j]] = work.start[j]
        simplex.scales[m + work.rank + work.group[j]] = 0.3 * sqrt(work.curvature[j])
    for name in table.basic.name[:table.T.n_rows]:
        if name >= m and simplex.columns[name - m] < 0:
            forget_basis(simplex)
    for j in range(table.T.n_columns - 1, -1, -1):
        name = table.nonbasic.name[j]
        if name >= m and simplex.columns[name - m] < 0:
            drop_column(table, j)
    make_room(table, table.T.n_rows, work.Z.n_columns)

    cdef Py_ssize_t known = table.T.n_columns
    mark_present(simplex)
    for name in range(m, simplex.n_names):
        if simplex.columns[name - m] >= 0 and not simplex.marks[name]:
            table.nonbasic.name[table.T.n_columns] = name
            table.nonbasic.side[table.T.n_columns] = 0
            table.T.n_columns += 1

    # A new coefficient moves the basic residuals itself, and through those that must stay zero.
    cdef void *mark = work.context.blocks
    cdef Columns new = span(table.T, known, table.T.n_columns - known)
    cdef double *held = doubles(work.context, known * new.n_columns)
    cdef const double *column
    for j in range(new.n_columns):
        column = work.Z.values + simplex.columns[table.nonbasic.name[known + j] - m] * work.Z.stride
        for i in range(known):
            name = table.nonbasic.name[i]
            held[j * known + i] = column[name] if name < m else 0
        for i in range(new.n_rows):
            name = table.basic.name[i]
            new.values[j * new.stride + i] = -column[name] if name < m else 0
    if new.n_columns:
        add_product(work.context, 1, span(table.T, 0, known), Strided(held, 1, known), new)
    release(work.context, mark)
    return 0


cdef void mark_present(Simplex *simplex) noexcept nogil:
    cdef Tableau *table = &simplex.table
    cdef Py_ssize_t name
    memset(simplex.marks, 0, simplex.n_names)
    for name in table.basic.name[:table.T.n_rows]:
        simplex.marks[name] = True
    for name in table.nonbasic.name[:table.T.n_columns]:
        simplex.marks[name] = True


cdef double band_edge(Simplex *simplex) except -1 nogil:
    """The distance from the fit within which the band's rows lie, judged from a sample."""
    cdef State *state = simplex.state
    cdef Py_ssize_t m = state.work.Z.n_rows, skip = 1 + <Py_ssize_t> simplex.band // 128, n = 0
    cdef double rows = simplex.band + state.work.rank + count_active(state.work)
    if rows >= 0.8 * m:
        return 1e300
    cdef void *mark = state.work.context.blocks
    cdef double *distances = doubles(state.work.context, m // skip + 1)
    while n * skip < m:
        distances[n] = fabs(state.residual[n * skip]) * simplex.nearness[n * skip]
        n += 1
    cdef double edge = select(n, distances, <Py_ssize_t> (rows / m * n))
    release(state.work.context, mark)
    return edge


cdef int match_rows(Simplex *simplex, bint may_drop) except -1 nogil:
    """Give the tableau the rows near the fit and those that crossed it; side the others."""
    cdef State *state = simplex.state
    cdef CheckLoss loss = state.loss
    cdef Tableau *table = &simplex.table
    cdef Py_ssize_t m = loss.Z.n_rows, count = 0, name, i
    cdef double edge = band_edge(simplex), tied = 1e3 * simplex.jitter_size, size
    cdef const double *residual = state.residual
    cdef const double *root = state.work.root
    cdef const double *nearness = simplex.nearness
    cdef char *marks = simplex.marks
    cdef bint sided = simplex.on_vertex  # Otherwise the multipliers say nothing of sides.
    for i in range(m):
        size = fabs(residual[i])
        marks[i] = ((size * nearness[i] <= edge) | (size <= tied * root[i])
                    | sided & (residual[i] * loss.multiplier[i] < 0))
    memset(marks + m, True, simplex.n_names - m)
    if may_drop:
        drop_rows(table, marks)
    for name in table.basic.name[:table.T.n_rows]:
        marks[name] = False
    for name in table.nonbasic.name[:table.T.n_columns]:
        marks[name] = False
    for i in range(m):
        count += marks[i]
    make_room(table, table.T.n_rows + count, table.T.n_columns)
    count = table.T.n_rows
    for i in range(m):
        if marks[i]:
            table.basic.name[count] = i
            count += 1
    return fill_rows(simplex, count - table.T.n_rows)


cdef int fill_rows(Simplex *simplex, Py_ssize_t count) except -1 nogil:
    """Append the rows of the residuals that are named after the last row."""
    cdef WorkSet *work = simplex.state.work
    cdef Tableau *table = &simplex.table
    cdef Columns T = table.T
    cdef Py_ssize_t m = work.Z.n_rows, n_basic = 0, name, i, j
    if count == 0:
        return 0
    cdef void *mark = work.context.blocks
    cdef const Py_ssize_t *rows = table.basic.name + T.n_rows
    cdef Py_ssize_t *coefficients = integers(work.context, T.n_columns)
    for i in range(T.n_rows):
        if table.basic.name[i] >= m:
            coefficients[n_basic] = i
            n_basic += 1
    cdef Columns new = Columns(T.values + T.n_rows, count, T.n_columns, T.stride)
    cdef Columns values = Columns(doubles(work.context, n_basic * padded(count)), count, n_basic,
                                  padded(count))
    cdef double *effects = doubles(work.context, n_basic * T.n_columns)
    for j in range(n_basic):
        gather_negated(simplex, table.basic.name[coefficients[j]], count, rows,
                       values.values + j * values.stride)
    for j in range(T.n_columns):
        for i in range(n_basic):
            effects[j * n_basic + i] = T.values[j * T.stride + coefficients[i]]
        name = table.nonbasic.name[j]
        if name < m:
            clear(count, new.values + j * T.stride)
        else:
            gather_negated(simplex, name, count, rows, new.values + j * T.stride)
    add_product(work.context, 1, values, Strided(effects, 1, n_basic), new)
    table.T.n_rows += count
    release(work.context, mark)
    return 0


cdef void gather_negated(const Simplex *simplex, Py_ssize_t name, Py_ssize_t count,
                         const Py_ssize_t *rows, double *out) noexcept nogil:
    cdef Columns Z = simplex.state.work.Z
    cdef const double *column = Z.values + simplex.columns[name - Z.n_rows] * Z.stride
    cdef Py_ssize_t i
    for i in range(count):
        out[i] = -column[rows[i]]


cdef int guess_basis(Simplex *simplex) except -1 nogil:
    """Make the coefficients in use basic, in place of rows whose multipliers are off their bounds.

    No value changes. From another method's solution, this leaves few pivots to take.
    """
    cdef State *state = simplex.state
    cdef CheckLoss loss = state.loss
    cdef Tableau *table = &simplex.table
    cdef Py_ssize_t m = loss.Z.n_rows, n = table.T.n_rows, name, best, i, q
    cdef void *mark = table.context.blocks
    cdef double *inside = doubles(table.context, n)
    cdef double *column = doubles(table.context, n)
    cdef double *row = doubles(table.context, table.T.n_columns)
    cdef double one = 1, most
    for i in range(n):
        name = table.basic.name[i]
        inside[i] = min(loss.high[name] - loss.multiplier[name],
                        loss.multiplier[name] - loss.low[name]) > 1e-4 * state.work.root[name]
    for q in range(table.T.n_columns):
        name = table.nonbasic.name[q]
        if state.work.coef[simplex.columns[name - m]] == 0:
            continue
        read_column(table, q, column)
        best, most = -1, 1e-3 * simplex.scales[name] / sqrt(m)
        for i in range(n):
            if inside[i] * fabs(column[i]) > most:
                best, most = i, fabs(column[i])
        if best >= 0:
            sum_rows(table, 1, &best, &one, row)
            exchange(table, best, q, column, row)
            inside[best] = 0
    settle(table)
    release(table.context, mark)
    return 0


cdef void load_variables(const Simplex *simplex, Variables variables,
                         Py_ssize_t count) noexcept nogil:
    """Read values and costs from the state."""
    cdef State *state = simplex.state
    cdef WorkSet *work = state.work
    cdef Py_ssize_t m = work.Z.n_rows, name, i
    for i in range(count):
        name = variables.name[i]
        if name < m:
            variables.value[i] = state.residual[name] + simplex.jitter_size * simplex.jitter[name]
            variables.low[i], variables.high[i] = state.loss.low[name], state.loss.high[name]
        else:
            variables.value[i] = work.coef[simplex.columns[name - m]]
            variables.high[i] = work.penalty[name - m - work.rank] if name >= m + work.rank else 0
            variables.low[i] = -variables.high[i]


cdef int load_point(Simplex *simplex) except -1 nogil:
    """Set the values and sides. Residuals left at their kinks go back there, which mends drift."""
    cdef Tableau *table = &simplex.table
    cdef Variables basic = table.basic, nonbasic = table.nonbasic
    cdef Py_ssize_t k = table.T.n_columns, i
    cdef void *mark = table.context.blocks
    cdef double *drift = zeros(table.context, k)
    load_variables(simplex, basic, table.T.n_rows)
    load_variables(simplex, nonbasic, k)
    for i in range(k):
        if (simplex.on_vertex and nonbasic.side[i] == 0
                and nonbasic.name[i] < simplex.state.work.Z.n_rows):
            drift[i], nonbasic.value[i] = nonbasic.value[i], 0
        nonbasic.side[i] = (nonbasic.value[i] > 0) - (nonbasic.value[i] < 0)
    add_fitted(table.T, drift, 1, -1, basic.value)
    for i in range(table.T.n_rows):
        basic.side[i] = (1 if basic.value[i] > 0 else -1) * (basic.high[i] > 0)
    release(table.context, mark)
    return 0


cdef int update_free_scores(Simplex *simplex, double *scores) except -1 nogil:
    """Score the free block on the multiplier, reading only rows that changed sides if they are few.

    A new quantile moves every multiplier, but by the same multiple of the root of its weight.
    """
    cdef WorkSet *work = simplex.state.work
    cdef CheckLoss loss = simplex.state.loss
    cdef Py_ssize_t m = work.Z.n_rows, count = 0, i, j
    cdef void *mark = work.context.blocks
    cdef Py_ssize_t *rows = integers(work.context, m)
    cdef double *changes = doubles(work.context, m)
    cdef double *depths = simplex.depths
    cdef const double *column
    cdef double depth, total
    for i in range(m):
        depth = work.root[i] if loss.multiplier[i] == loss.low[i] else (
            loss.high[i] - loss.multiplier[i])
        rows[count], changes[count] = i, depth - depths[i]
        count += depth != depths[i]
        depths[i] = depth
    if count > m // 16:
        correlate(work.Z, depths, 1, simplex.sums)
        count = 0
    for j in range(work.rank):
        column, total = work.Z.values + j * work.Z.stride, 0
        for i in range(count):
            total += changes[i] * column[rows[i]]
        simplex.sums[j] += total
        scores[j] = loss.high[0] / work.root[0] * simplex.sums[work.rank + j] - simplex.sums[j]
    release(work.context, mark)
    return 0


cdef int load_multipliers(Simplex *simplex) except -1 nogil:
    """Find the nonbasic multipliers that go with the slopes of all the other variables.

    A coefficient's multiplier is its column's score. Exact scores are corrected through the
    tableau, so its rounding errors touch only the correction.
    """
    cdef State *state = simplex.state
    cdef CheckLoss loss = state.loss
    cdef Tableau *table = &simplex.table
    cdef Variables basic = table.basic, nonbasic = table.nonbasic
    cdef Py_ssize_t m = loss.Z.n_rows, k = table.T.n_columns, name, i
    cdef void *mark = table.context.blocks
    cdef double *scores = doubles(table.context, k)
    cdef double *defects = zeros(table.context, table.T.n_rows)
    cdef double *correction = doubles(table.context, k)
    cdef double *point = loss.multiplier
    cdef const double *residual = state.residual
    cdef double high, low
    for i in range(k):
        if nonbasic.name[i] < m:
            nonbasic.multiplier[i] = point[nonbasic.name[i]]
    for i in range(m):
        high, low = loss.high[i], loss.low[i]
        point[i] = high if residual[i] > 0 else low
    store_multipliers(simplex)
    if state.work.any_penalised:
        score_columns(state.work, point, scores)
    else:
        update_free_scores(simplex, scores)
    for i in range(table.T.n_rows):
        name = basic.name[i]
        if name >= m:
            defects[i] = slope(basic, i) - scores[simplex.columns[name - m]]
    correlate(table.T, defects, 1, correction)
    for i in range(k):
        name = nonbasic.name[i]
        if name >= m:
            nonbasic.multiplier[i] = scores[simplex.columns[name - m]]
        nonbasic.multiplier[i] -= correction[i]
    release(table.context, mark)
    return 0


cdef void store_multipliers(Simplex *simplex) noexcept nogil:
    cdef Tableau *table = &simplex.table
    cdef CheckLoss loss = simplex.state.loss
    cdef Py_ssize_t i
    for i in range(table.T.n_rows):
        if table.basic.name[i] < loss.Z.n_rows:
            loss.multiplier[table.basic.name[i]] = slope(table.basic, i)
    for i in range(table.T.n_columns):
        if table.nonbasic.name[i] < loss.Z.n_rows:
            loss.multiplier[table.nonbasic.name[i]] = table.nonbasic.multiplier[i]


cdef int store_point(Simplex *simplex) except -1 nogil:
    """Write the coefficients of the same basis for the response without its jitter."""
    cdef WorkSet *work = simplex.state.work
    cdef Tableau *table = &simplex.table
    cdef Py_ssize_t m = work.Z.n_rows, name, i
    cdef void *mark = table.context.blocks
    cdef double *jitter = zeros(table.context, table.T.n_columns)
    cdef double *change = zeros(table.context, table.T.n_rows)
    cdef double value
    for i in range(table.T.n_columns):
        name = table.nonbasic.name[i]
        if name >= m:
            work.coef[simplex.columns[name - m]] = table.nonbasic.value[i]
        elif table.nonbasic.side[i] == 0:
            jitter[i] = simplex.jitter[name]
    add_fitted(table.T, jitter, 1, simplex.jitter_size, change)
    for i in range(table.T.n_rows):
        name = table.basic.name[i]
        if name >= m:
            value = table.basic.value[i] + change[i]
            if name >= m + work.rank and fabs(value) < 1e-2 * fabs(change[i]):
                value = 0  # Only the jitter kept it from zero.
            work.coef[simplex.columns[name - m]] = value
    simplex.on_vertex = True
    release(table.context, mark)
    return 0


cdef Py_ssize_t count_crossed(const Simplex *simplex) noexcept nogil:
    """How many rows are clearly on the other side of the fit than their multipliers say."""
    cdef State *state = simplex.state
    cdef const double *root = state.work.root
    cdef Py_ssize_t count = 0, i
    for i in range(state.work.Z.n_rows):
        count += (state.residual[i] * state.loss.multiplier[i]
                  < -simplex.jitter_size * root[i] * root[i])
    return count


cdef bint only_solution(const Simplex *simplex) noexcept nogil:
    """Whether an unpenalised optimum clearly has no other coefficients and no other multiplier.

    A fit through a row of almost no weight is not clear of rounding error.
    """
    cdef const Tableau *table = &simplex.table
    cdef Variables nonbasic = table.nonbasic
    cdef State *state = simplex.state
    cdef Py_ssize_t m = state.work.Z.n_rows, name, i
    cdef double room, faint = 1e-4 / sqrt(m) * norm(m, state.work.root)
    for i in range(table.T.n_columns):
        name = nonbasic.name[i]
        room = min(nonbasic.high[i] - nonbasic.multiplier[i],
                   nonbasic.multiplier[i] - nonbasic.low[i])
        if name >= m or nonbasic.side[i] != 0 or room < 1e-7 * state.work.root[name]:
            return False
        if state.work.root[name] < faint:
            return False
    for name in table.basic.name[:table.T.n_rows]:
        if name < m and fabs(state.residual[name]) < simplex.jitter_size * state.work.root[name]:
            return False
    return True


cdef bint solve_by_pivots(Simplex *simplex, double tolerance) except -1 nogil:
    """Returns whether the state is certified. Its residual must be up to date.

    The thresholds here were tuned for speed; the answer does not need them.
    """
    cdef State *state = simplex.state
    cdef WorkSet *work = state.work
    cdef Py_ssize_t m = work.Z.n_rows, rounds = 0, idle = 0, budget, allowed, crossed, active
    cdef double *start
    cdef double before
    cdef void *mark
    cdef bint fresh
    cdef int outcome
    simplex.jitter_size = JITTER * state.upper / inner(m, work.root, work.root)
    while rounds < MOST_ROUNDS and idle < 2 and work.finite and spare_steps(state):
        if work.any_penalised:
            if not is_linear(work):
                return False
            active = count_active(work)
            admit_pressing(work, 0.9, max(24, active // 2))
            dismiss_idle(work, 1, 2)  # The tableau has no place for groups of several columns.
            simplex.band = max(simplex.band, 50 + 0.8 * (work.rank + active) + 0.02 * m)
        state.loss.Z = work.Z
        match_columns(simplex)
        fresh = simplex.table.T.n_rows == 0 and simplex.near_optimum
        match_rows(simplex, rounds == 0)
        if fresh:
            guess_basis(simplex)
        load_point(simplex)
        load_multipliers(simplex)

        budget = allowed = min(spare_steps(state), 500 + 20 * work.Z.n_columns)
        outcome = pivot_to_optimum(&simplex.table, simplex.scales, &budget)
        state.n_iter += allowed - budget
        state.method = SIMPLEX
        idle, rounds = idle + (budget == allowed), rounds + 1

        mark, before = work.context.blocks, state.upper
        start = doubles(work.context, work.Z.n_columns)
        copy(work.Z.n_columns, work.coef, start)
        store_point(simplex)
        store_multipliers(simplex)
        certify(state)
        if certified(state, tolerance):
            release(work.context, mark)
            simplex.band *= 0.95
            return True
        crossed = count_crossed(simplex)
        if outcome == NO_BOTTOM or not crossed <= simplex.band or not state.upper < 2 * before:
            # The rows left out would have stopped it, so it starts again with more of them.
            simplex.band *= 2
            if not state.upper <= before:
                copy(work.Z.n_columns, start, work.coef)
                refresh(state)
                simplex.on_vertex = False
        elif crossed:
            simplex.band *= 1.2
        release(work.context, mark)
        if outcome == OUT_OF_PIVOTS:
            break
    state.stalled_at = count_active(work)
    return False
