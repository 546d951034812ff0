"""The working set that both solvers descend on.

It holds dense copies of a few groups, with each row scaled by the root of its weight. The free
groups become one orthonormal block, which is projected out of the penalised members. That makes
descent indifferent to the origins and the collinearity of the free columns.
"""

from libc.math cimport INFINITY, isfinite, sqrt
from libc.string cimport memmove, memset

from vcqr._kernels.design cimport Design, first_slot, group_norms, group_size, read_group
from vcqr._kernels.linalg cimport (
    Columns, add_fitted, clear, copy, correlate, next_set, norm, orthonormalize, padded,
    representable, select, span, top_eigenvalue,
)
from vcqr._kernels.runtime cimport (
    Context, discard, doubles, integers, poll, regrow, release, simd, take, zeros,
)


# A column with less than this share of its length outside the free ones depends on them.
DEPENDENT = 1e-11

# The most unknowns in a Newton system, unless the working set itself is as large.
cdef Py_ssize_t NEWTON_LIMIT = 6000


cdef int reserve(WorkSet *work, Py_ssize_t columns) except -1 nogil:
    cdef Py_ssize_t used = work.Z.n_columns, n_slots = first_slot(work.design, work.design.n_groups)
    if columns <= work.capacity:
        return 0
    work.capacity = max(columns, 2 * work.capacity)
    if 2 * work.capacity > n_slots:  # A later move would hold more than the whole design at once.
        work.capacity = max(columns, n_slots)
    regrow(work.context, &work.Z.values, used * work.Z.stride, work.capacity * work.Z.stride)
    regrow(work.context, &work.coef, used * work.width, work.capacity * work.width)
    regrow(work.context, &work.loading, used * work.rank, work.capacity * work.rank)
    return 0


cdef int read_weighted(WorkSet *work, Py_ssize_t group, Py_ssize_t first) except -1 nogil:
    cdef Py_ssize_t m = work.Z.n_rows, j
    cdef double *column
    read_group(work.context, work.design, group, work.Z.values + first * work.Z.stride,
               work.Z.stride)
    for j in range(first, first + group_size(work.design, group)):
        column = work.Z.values + j * work.Z.stride
        simd.multiply(m, column, work.root, column)
        if not representable(m, column):
            work.finite = False
            clear(m, column)
        poll(work.context, 20.0 * m)
    return 0


cdef bint has_zero(Py_ssize_t n, const double *x) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        if x[i] == 0:
            return True
    return False


cdef int open_workset(WorkSet *work, Context *context, const Design *design,
                      const double *weights, const double *penalty,
                      Py_ssize_t width) except -1 nogil:
    """Start with the free block and no members."""
    cdef Py_ssize_t m = design.matrix.n_rows, n_groups = design.n_groups, used = 0, g, i
    memset(work, 0, sizeof(WorkSet))
    work.context, work.design, work.penalty, work.width = context, design, penalty, width
    work.finite = True
    work.root = doubles(context, m)
    for i in range(m):
        work.root[i] = sqrt(weights[i])
    for g in range(n_groups):
        if penalty[g] == 0:
            work.n_free += group_size(design, g)
        elif penalty[g] < INFINITY:
            work.any_penalised = True

    work.capacity = work.n_free + (32 if work.any_penalised else 0)
    work.Z = Columns(NULL, m, work.n_free, padded(m))
    regrow(context, &work.Z.values, 0, work.capacity * work.Z.stride)
    work.free_slots = integers(context, work.n_free)
    for g in range(n_groups):
        if penalty[g] == 0:
            read_weighted(work, g, used)
            for i in range(group_size(design, g)):
                work.free_slots[used] = first_slot(design, g) + i
                work.free_dummies |= has_zero(min(m, 8), work.Z.values + used * work.Z.stride)
                used += 1
    work.pivots = integers(context, work.n_free)
    work.factor = doubles(context, work.n_free * min(m, work.n_free))
    work.rank = orthonormalize(context, work.Z, DEPENDENT, work.factor, work.pivots)
    work.Z.n_columns = work.rank

    regrow(context, &work.coef, 0, work.capacity * width)
    clear(work.rank * width, work.coef)
    regrow(context, &work.loading, 0, work.capacity * work.rank if work.any_penalised else 0)
    work.group = integers(context, n_groups)
    work.start = integers(context, n_groups + 1)
    work.start[0] = work.rank
    work.curvature = doubles(context, n_groups)
    work.pressure = zeros(context, n_groups)
    work.is_member = <char *> memset(take(context, n_groups, 1), 0, n_groups)
    return 0


cdef void close_workset(WorkSet *work) noexcept nogil:
    """Free the arrays that grow. The others are scratch of the caller that opened the set."""
    discard(work.context, work.Z.values)
    discard(work.context, work.coef)
    discard(work.context, work.loading)


cdef int admit(WorkSet *work, Py_ssize_t group) except -1 nogil:
    """Append a penalised group, with zero coefficients."""
    cdef Py_ssize_t first = work.Z.n_columns, size = group_size(work.design, group), i, j
    reserve(work, first + size)
    read_weighted(work, group, first)

    cdef void *mark = work.context.blocks
    cdef double *again = doubles(work.context, work.rank)
    cdef Columns basis = span(work.Z, 0, work.rank)
    cdef double *column
    cdef double *loading
    cdef double length
    for j in range(first, first + size):
        column, loading = work.Z.values + j * work.Z.stride, work.loading + j * work.rank
        length = norm(basis.n_rows, column)
        correlate(basis, column, 1, loading)
        add_fitted(basis, loading, 1, -1, column)
        if norm(work.rank, loading) > 0.9 * length:
            correlate(basis, column, 1, again)
            add_fitted(basis, again, 1, -1, column)
            for i in range(work.rank):
                loading[i] += again[i]
            if norm(basis.n_rows, column) <= DEPENDENT * length:
                clear(basis.n_rows, column)
    release(work.context, mark)

    clear(size * work.width, work.coef + first * work.width)
    work.Z.n_columns += size
    work.group[work.count], work.start[work.count + 1] = group, first + size
    work.curvature[work.count] = top_eigenvalue(work.context, span(work.Z, first, size))
    work.is_member[group] = True
    work.count += 1
    return 0


cdef int admit_start(WorkSet *work, const double *coef) except -1 nogil:
    """Admit the penalised groups that are not zero in `coef`, (slots, width), at those values."""
    cdef Py_ssize_t total = first_slot(work.design, work.design.n_groups) * work.width, g, size
    cdef Py_ssize_t place = next_set(total, coef, 0), end
    cdef const double *values
    for g in range(work.design.n_groups if place < total else 0):
        end = first_slot(work.design, g + 1) * work.width
        if end <= place:
            continue
        size, place = group_size(work.design, g) * work.width, next_set(total, coef, end)
        values = coef + end - size
        if 0 < work.penalty[g] < INFINITY and 0 < norm(size, values) < INFINITY:
            admit(work, g)
            if work.curvature[work.count - 1] > 0:
                copy(size, values, work.coef + work.start[work.count - 1] * work.width)
    return 0


cdef int measure_pressure(WorkSet *work, const double *vectors, double scale) except -1 nogil:
    """Score the groups outside the set on `width` vectors, over `scale` times their penalties."""
    cdef Py_ssize_t m = work.Z.n_rows, n_groups = work.design.n_groups, g, k
    if not work.any_penalised:
        return 0
    cdef void *mark = work.context.blocks
    cdef double *weighted = doubles(work.context, work.width * m)
    cdef double *pressure = work.pressure
    cdef const double *penalty = work.penalty
    cdef double divisor
    for k in range(work.width):
        simd.multiply(m, vectors + k * m, work.root, weighted + k * m)
    group_norms(work.context, work.design, weighted, work.width, pressure)
    for g in range(0 if isfinite(simd.dot(n_groups, pressure, pressure)) else n_groups):
        work.finite &= isfinite(pressure[g]) != 0
    for g in range(n_groups):
        divisor = scale * penalty[g]
        pressure[g] /= INFINITY if divisor == 0 else divisor
    release(work.context, mark)
    return 0


cdef Py_ssize_t count_pressing(const WorkSet *work, double threshold) noexcept nogil:
    """How many groups outside the set have a pressure above the threshold."""
    cdef Py_ssize_t g, count = 0
    for g in range(work.design.n_groups):
        count += work.pressure[g] > threshold
    for g in work.group[:work.count]:
        count -= work.pressure[g] > threshold
    return count


cdef int admit_pressing(WorkSet *work, double threshold, Py_ssize_t limit) except -1 nogil:
    """Admit those groups, or the `limit` strongest of them; return how many."""
    cdef Py_ssize_t count = count_pressing(work, threshold), before = work.count, g, i = 0
    cdef void *mark = work.context.blocks
    cdef double *pressures
    cdef double cutoff = threshold
    if count > limit:
        pressures = doubles(work.context, count)
        for g in range(work.design.n_groups):
            if work.pressure[g] > threshold and not work.is_member[g]:
                pressures[i] = work.pressure[g]
                i += 1
        cutoff = select(count, pressures, count - limit)
        release(work.context, mark)
    for g in range(work.design.n_groups):
        if work.pressure[g] > cutoff and not work.is_member[g]:
            admit(work, g)
    for g in range(work.design.n_groups if count > limit else 0):
        if work.pressure[g] == cutoff and not work.is_member[g] and work.count - before < limit:
            admit(work, g)
    return work.count - before


cdef void dismiss_idle(WorkSet *work, double threshold, Py_ssize_t least_size=1) noexcept nogil:
    """Drop the members of at least this size that are zero, with a pressure below the threshold."""
    cdef Py_ssize_t member, group, first, size, kept = 0, used = work.rank
    cdef Py_ssize_t stride = work.Z.stride, width = work.width, rank = work.rank
    for member in range(work.count):
        group, first = work.group[member], work.start[member]
        size = work.start[member + 1] - first
        if (size >= least_size and work.pressure[group] < threshold
                and member_norm(work, member, work.coef) == 0):
            work.is_member[group] = False
            continue
        if first != used:
            memmove(work.Z.values + used * stride, work.Z.values + first * stride,
                    size * stride * sizeof(double))
            memmove(work.coef + used * width, work.coef + first * width,
                    size * width * sizeof(double))
            memmove(work.loading + used * rank, work.loading + first * rank,
                    size * rank * sizeof(double))
        work.group[kept], work.start[kept] = group, used
        work.curvature[kept] = work.curvature[member]
        kept, used = kept + 1, used + size
    work.count, work.Z.n_columns = kept, used
    work.start[kept] = used


cdef Py_ssize_t count_active(const WorkSet *work) noexcept nogil:
    cdef Py_ssize_t member, count = 0
    for member in range(work.count):
        count += member_norm(work, member, work.coef) > 0
    return count


cdef bint is_linear(const WorkSet *work) noexcept nogil:
    """Whether the fit is a linear programme for now.

    Groups of several columns must be zero and not press, while a single column is in use.
    """
    cdef Py_ssize_t g
    cdef bint curved = False
    for g in range(work.count):
        if member_columns(work, g).n_columns > 1 and member_norm(work, g, work.coef) > 0:
            return False
    for g in range(work.design.n_groups):
        if work.penalty[g] > 0 and group_size(work.design, g) > 1:
            if not work.pressure[g] < 1:
                return False
            curved = True
    return not curved or count_active(work) > 0


cdef double penalty_of(const WorkSet *work, const double *coef) noexcept nogil:
    cdef Py_ssize_t member
    cdef double total = 0
    for member in range(work.count):
        total += work.penalty[work.group[member]] * member_norm(work, member, coef)
    return total


cdef bint shrink_member(WorkSet *work, Py_ssize_t member, double *score, double step,
                        double penalty) noexcept nogil:
    """Take a group soft-threshold step along `score`, which is overwritten with the change.

    Returns whether the coefficients may have changed.
    """
    cdef Py_ssize_t size = (work.start[member + 1] - work.start[member]) * work.width, i
    cdef double *coef = work.coef + work.start[member] * work.width
    cdef double value, before = 0, length = 0, keep = 0
    for i in range(size):
        score[i] = coef[i] + step * score[i]
        before += coef[i] * coef[i]
        length += score[i] * score[i]
    if length > (step * penalty) ** 2:
        keep = 1 - step * penalty / sqrt(length)
    elif before == 0:
        return False
    for i in range(size):
        value = keep * score[i] if keep else 0
        score[i], coef[i] = value - coef[i], value
    return True


cdef double newton_cost(const WorkSet *work) noexcept nogil:
    """Roughly how many sweeps cost as much as a Newton finish; infinite if it is too large."""
    cdef double m = work.Z.n_rows, k = work.Z.n_columns, width = work.width
    if k * width > max(<double> NEWTON_LIMIT, m):
        return INFINITY
    return k * (1 + k * width * width / (3 * m))


cdef void solve_factor(const WorkSet *work, double *x) noexcept nogil:
    """Turn coordinates in the free block into coefficients of the columns that it came from."""
    cdef Py_ssize_t i, j
    cdef const double *factor
    cdef double value
    for j in range(work.rank - 1, -1, -1):
        factor = free_factor(work, work.pivots[j])
        value = x[j] / factor[j]
        x[j] = value
        for i in range(j):
            x[i] -= value * factor[i]


cdef int export_coef(WorkSet *work, double *coef) except -1 nogil:
    """Write the coefficients of the design's own columns, (slots, width).

    A free column that depends on earlier ones gets zero.
    """
    cdef Py_ssize_t width = work.width, rank = work.rank, member, i, j, k
    cdef void *mark = work.context.blocks
    cdef double *left = doubles(work.context, rank)
    clear(first_slot(work.design, work.design.n_groups) * width, coef)
    for member in range(work.count):
        copy(member_columns(work, member).n_columns * width, work.coef + work.start[member] * width,
             coef + first_slot(work.design, work.group[member]) * width)
    for k in range(width):
        for i in range(rank):
            left[i] = work.coef[i * width + k]
        for j in range(rank, work.Z.n_columns):
            for i in range(rank):
                left[i] -= work.loading[j * rank + i] * work.coef[j * width + k]
        solve_factor(work, left)
        for j in range(rank):
            coef[work.free_slots[work.pivots[j]] * width + k] = left[j]
    release(work.context, mark)
    return 0
