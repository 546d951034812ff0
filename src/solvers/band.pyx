"""A smaller problem with the same solution, if the fit does not move far.

It has the rows near the fit, and the members that are in use or nearly press. The other rows are
taken to stay on their sides, where their loss is linear, so one pooled row stands for them all.
That row's loss stops at zero, which keeps the smaller problem bounded.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

from vcqr._kernels.linalg cimport Columns, copy, inner, norm, padded, select, span
from vcqr._kernels.matrix cimport Matrix
from vcqr._kernels.products cimport reads_sparse, score_columns, stored_column
from vcqr._kernels.quantile_newton cimport CheckLoss
from vcqr._kernels.quantile_state cimport State
from vcqr._kernels.runtime cimport doubles, integers, poll
from vcqr._kernels.sparse_rows cimport SparseRows
from vcqr._kernels.workset cimport WorkSet, member_columns, member_norm


cdef enum:
    KEPT_STRAYS = 10

# A row is in doubt if its multiplier is this share of its range from the bound of its side.
cdef double DOUBT = 0.02

# A row with this share of a group's sum of squares, as in a rare dummy, is always in the band.
cdef double DOMINANT = 0.1


cdef int choose_members(Band *band, WorkSet *work, double threshold) except -1 nogil:
    cdef WorkSet *part = &band.work
    cdef Py_ssize_t count = 0, size, g, j
    part[0] = work[0]
    band.members = integers(work.context, work.count)
    part.group = integers(work.context, work.count)
    part.start = integers(work.context, work.count + 1)
    part.curvature = doubles(work.context, work.count)
    part.coef = doubles(work.context, work.Z.n_columns)
    band.sources = integers(work.context, work.Z.n_columns)
    part.start[0] = work.rank
    for j in range(work.rank):
        band.sources[j] = j
    for g in range(work.count):
        if work.pressure[work.group[g]] > threshold or member_norm(work, g, work.coef) > 0:
            size = member_columns(work, g).n_columns
            band.members[count], part.group[count] = g, work.group[g]
            part.curvature[count] = work.curvature[g]
            part.start[count + 1] = part.start[count] + size
            for j in range(size):
                band.sources[part.start[count] + j] = work.start[g] + j
            count += 1
    part.count, part.Z.n_columns = count, part.start[count]
    for j in range(part.Z.n_columns):
        part.coef[j] = work.coef[band.sources[j]]
    return 0


cdef void add_leverage(State *state, Columns Z, double curvature) noexcept nogil:
    cdef double factor = 1 / curvature if curvature > 0 else 0, share
    cdef double dominant = max(DOMINANT, 50.0 / Z.n_rows)
    cdef double *leverage = state.leverage
    cdef const double *column
    cdef Py_ssize_t i, j
    for j in range(Z.n_columns):
        column = Z.values + j * Z.stride
        for i in range(Z.n_rows):
            share = factor * column[i] * column[i]
            leverage[i] += share
            if share > dominant:
                state.reach[i] = INFINITY


cdef void update_reach(const Band *band, State *state) noexcept nogil:
    """Count the band's new members in the rows' leverages, by which a row's fit moves further."""
    cdef WorkSet *work = state.work
    cdef Py_ssize_t m = work.Z.n_rows, g, i
    cdef bint changed = state.reach[0] == 0
    if changed:
        add_leverage(state, span(work.Z, 0, work.rank), 1)
    for g in band.members[:band.work.count]:
        if not state.counted[work.group[g]]:
            state.counted[work.group[g]] = changed = True
            add_leverage(state, member_columns(work, g), work.curvature[g])
    if not changed:
        return
    cdef double total = 0, reach
    for i in range(m):
        total += state.leverage[i]
    total = inner(m, work.root, work.root) / total if total > 0 else 0
    for i in range(m):
        reach = sqrt(0.9 * total * state.leverage[i] + 0.1 * work.root[i] * work.root[i])
        state.reach[i] = reach if state.reach[i] < INFINITY else INFINITY


cdef int choose_rows(Band *band, State *state, double edge, double *sided) except -1 nogil:
    """Take the rows within `edge` of the fit or in doubt. `sided` gets the others' multipliers."""
    cdef CheckLoss loss = state.loss
    cdef Py_ssize_t m = loss.Z.n_rows, count = 0, i
    cdef Py_ssize_t *rows = integers(state.work.context, m)
    cdef const double *residual = state.residual
    cdef const double *reach = state.reach
    cdef const double *root = state.work.root
    cdef double high, low
    for i in range(m):
        high, low = loss.high[i], loss.low[i]
        sided[i] = high if residual[i] > 0 else low
    for i in range(m):
        rows[count] = i
        count += ((fabs(residual[i]) <= edge * reach[i])
                  | (fabs(loss.multiplier[i] - sided[i]) > DOUBT * root[i]))
    for i in rows[:count]:
        sided[i] = 0
    band.rows, band.n_rows = rows, count
    return 0


cdef int copy_loss(Band *band, State *state, const double *sided) except -1 nogil:
    """Fill the band's loss, except for its columns. The pooled row is last."""
    cdef WorkSet *work = state.work
    cdef CheckLoss loss = state.loss
    cdef Py_ssize_t m = work.Z.n_rows, n = band.n_rows, stride = padded(n + 1), i
    cdef const Py_ssize_t *rows = band.rows
    cdef double *block = doubles(work.context, 5 * stride)
    cdef double typical = norm(m, work.root) / sqrt(m)
    band.work.Z = Columns(NULL, n + 1, band.work.Z.n_columns, stride)
    band.work.root = block + 4 * stride
    band.loss = CheckLoss(band.work.Z, block, block + stride, block + 2 * stride,
                          block + 3 * stride, NULL)
    for i in range(n):
        band.loss.y[i], band.loss.multiplier[i] = loss.y[rows[i]], loss.multiplier[rows[i]]
        band.loss.low[i], band.loss.high[i] = loss.low[rows[i]], loss.high[rows[i]]
        band.work.root[i] = work.root[rows[i]]
    band.loss.y[n], band.loss.low[n] = inner(m, sided, loss.y) / typical, 0
    band.loss.high[n] = band.loss.multiplier[n] = band.work.root[n] = typical
    return 0


cdef int copy_columns(Band *band, WorkSet *work, const double *pooled) except -1 nogil:
    cdef Py_ssize_t n = band.n_rows, stride = band.work.Z.stride, i, j
    cdef const Py_ssize_t *rows = band.rows
    cdef const double *column
    cdef double *block = doubles(work.context, band.work.Z.n_columns * stride)
    band.work.Z.values = band.loss.Z.values = block
    for j in range(band.work.Z.n_columns):
        column = work.Z.values + band.sources[j] * work.Z.stride
        for i in range(n):
            block[j * stride + i] = column[rows[i]]
        block[j * stride + n] = pooled[band.sources[j]] / band.work.root[n]
        poll(work.context, 4.0 * work.Z.n_rows)
    return 0


cdef inline void put_entry(SparseRows *Z, Py_ssize_t row, Py_ssize_t column,
                           double value) noexcept nogil:
    # Count the entry, and write it if there is room by now. starts[row + 1] is the row's cursor.
    if Z.values:
        Z.columns[Z.starts[row + 1]], Z.values[Z.starts[row + 1]] = column, value
    Z.starts[row + 1] += 1


cdef void put_entries(Band *band, const WorkSet *work, const Py_ssize_t *places,
                      const double *pooled) noexcept nogil:
    cdef const Matrix *X = &work.design.matrix
    cdef Py_ssize_t n = band.n_rows, source, row, i, j
    cdef double total
    for j in range(band.work.Z.n_columns):
        source = band.sources[j]
        total = pooled[source]
        if band.stored[j] < 0:
            for i in range(n):
                put_entry(&band.sparse, i, j, work.Z.values[source * work.Z.stride + band.rows[i]])
        else:
            total += inner(work.rank, work.loading + source * work.rank, pooled)
            for i in range(X.starts[band.stored[j]], X.starts[band.stored[j] + 1]):
                row = X.entry_rows[i]
                if places[row] >= 0:
                    put_entry(&band.sparse, places[row], j,
                              (<const double *> X.values)[i] * work.root[row])
        put_entry(&band.sparse, n, j, total / band.work.root[n])


cdef void shift_free_block(const Band *band, const WorkSet *work, double sign,
                           double *coef) noexcept nogil:
    """Stored columns keep their parts in the free block, which its coefficients make up for."""
    cdef Py_ssize_t i, j
    for j in range(work.rank, band.work.Z.n_columns):
        for i in range(work.rank if band.stored[j] >= 0 else 0):
            coef[i] += sign * work.loading[band.sources[j] * work.rank + i] * band.work.coef[j]


cdef int compress_columns(Band *band, WorkSet *work, const double *pooled) except -1 nogil:
    """As `copy_columns`, into compressed rows, from the design's stored entries."""
    cdef Py_ssize_t n = band.n_rows, k = band.work.Z.n_columns, total = 0, count, g, i, j
    cdef Py_ssize_t *places = integers(work.context, work.Z.n_rows)
    cdef SparseRows *Z = &band.sparse
    band.stored = integers(work.context, k)
    for j in range(work.rank):
        band.stored[j] = -1
    for g in range(band.work.count):
        for j in range(band.work.start[g], band.work.start[g + 1]):
            band.stored[j] = stored_column(work, band.members[g], band.sources[j])
    for i in range(work.Z.n_rows):
        places[i] = -1
    for i in range(n):
        places[band.rows[i]] = i
    Z[0] = SparseRows(n + 1, k, integers(work.context, n + 2), NULL, NULL)
    memset(Z.starts, 0, (n + 2) * sizeof(Py_ssize_t))
    put_entries(band, work, places, pooled)
    for i in range(1, n + 2):
        count, Z.starts[i] = Z.starts[i], total
        total += count
    Z.columns, Z.values = integers(work.context, total), doubles(work.context, total)
    put_entries(band, work, places, pooled)
    shift_free_block(band, work, -1, band.work.coef)
    band.loss.sparse = Z
    return 0


cdef int open_band(Band *band, State *state, double threshold, double edge) except -1 nogil:
    """Take the members with a pressure above `threshold`, and the rows within `edge` of the fit.

    The state's other multipliers go to their bounds, and the band's are zero until it is stored.
    """
    cdef WorkSet *work = state.work
    cdef double *sided = doubles(work.context, work.Z.n_rows)
    cdef double *pooled = doubles(work.context, work.Z.n_columns)
    choose_members(band, work, threshold)
    update_reach(band, state)
    choose_rows(band, state, edge, sided)
    copy_loss(band, state, sided)
    copy(work.Z.n_rows, sided, state.loss.multiplier)
    score_columns(work, sided, pooled)
    if reads_sparse(work) and band.n_rows >= band.work.Z.n_columns:
        return compress_columns(band, work, pooled)
    return copy_columns(band, work, pooled)


cdef void store_band(const Band *band, State *state) noexcept nogil:
    cdef WorkSet *work = state.work
    cdef Py_ssize_t i, j
    for j in range(band.work.Z.n_columns):
        work.coef[band.sources[j]] = band.work.coef[j]
    if band.loss.sparse:
        shift_free_block(band, work, 1, work.coef)
    for i in range(band.n_rows):
        state.loss.multiplier[band.rows[i]] = band.loss.multiplier[i]


cdef inline bint is_stray(const State *state, Py_ssize_t i) noexcept nogil:
    # Whether the row has crossed the fit, while its multiplier stayed at the bound of its old side.
    return ((state.residual[i] > 0) & (state.loss.multiplier[i] <= state.loss.low[i])
            | (state.residual[i] < 0) & (state.loss.multiplier[i] >= state.loss.high[i]))


cdef Py_ssize_t count_strays(const State *state, double *size) noexcept nogil:
    """How many rows outside the band have crossed the fit. `size` gets the norm of how far."""
    cdef Py_ssize_t count = 0, i
    cdef double total = 0
    for i in range(state.loss.Z.n_rows):
        if is_stray(state, i):
            count, total = count + 1, total + (state.residual[i] / state.reach[i]) ** 2
    size[0] = sqrt(total)
    return count


cdef int keep_first_strays(State *state, const double *before) except -1 nogil:
    """Put in every later band the rows that the fit crossed first, on its way from `before`."""
    cdef Py_ssize_t m = state.loss.Z.n_rows, count = 0, i
    cdef double *odds = doubles(state.work.context, 2 * m)
    for i in range(m):
        odds[i] = INFINITY
        if is_stray(state, i):
            odds[i] = odds[m + count] = fabs(before[i] / state.residual[i])
            count += 1
    cdef double last = select(count, odds + m, min(KEPT_STRAYS, count - 1)) if count else -1
    for i in range(m):
        if odds[i] <= last:
            state.reach[i] = INFINITY
    return 0
