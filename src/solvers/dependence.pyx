"""Checks of linear dependence on the caller's own columns, for a listed design.

The working set judges dependence by lengths, which one heavy row or a far origin can fill. Here a
vector depends on the free columns only if they reproduce it in every row, to the digits that the
row has: its componentwise backward error is at the level of rounding.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, sqrt

from vcqr._kernels.design cimport first_slot
from vcqr._kernels.linalg cimport (
    Columns, copy, correlate, median_deviation, next_set, norm, orthonormalize, select, span,
)
from vcqr._kernels.matrix cimport read_column
from vcqr._kernels.runtime cimport doubles, integers, poll, release, simd
from vcqr._kernels.workset cimport DEPENDENT, WorkSet, free_factor, solve_factor


cdef enum:
    REFINEMENTS = 3

# The relative error that a row may have. Data that were written with 15 digits are within it.
cdef double ROUNDING = 1e-14


cdef inline int read_slot(WorkSet *work, Py_ssize_t slot, double *out) except -1 nogil:
    read_column(work.context, &work.design.matrix, work.design.columns[slot], out)
    return poll(work.context, 20.0 * work.Z.n_rows)


cdef int subtract_free_fit(WorkSet *work, double *residual, double *size) except -1 nogil:
    """Subtract the least-squares fit, and add the sizes of its terms to `size`, by row."""
    cdef Py_ssize_t m = work.Z.n_rows, rank = work.rank, i, j
    cdef void *mark = work.context.blocks
    cdef double *column = doubles(work.context, m)
    cdef double *coef = doubles(work.context, rank)
    simd.multiply(m, residual, work.root, column)
    correlate(span(work.Z, 0, rank), column, 1, coef)
    cdef double negligible = DEPENDENT * norm(rank, coef)
    solve_factor(work, coef)
    for j in range(rank):
        if fabs(coef[j]) * norm(j + 1, free_factor(work, work.pivots[j])) > negligible:
            read_slot(work, work.free_slots[work.pivots[j]], column)
            for i in range(m):
                residual[i] -= coef[j] * column[i]
                size[i] += fabs(coef[j] * column[i])
    release(work.context, mark)
    return 0


cdef bint in_free_span(WorkSet *work, const double *values) except -1 nogil:
    """Whether the free columns reproduce these unweighted values.

    Rows are excused if their weight is nothing beside the heaviest that no fit need pass through.
    """
    cdef Py_ssize_t m = work.Z.n_rows, misses = 0, i
    if work.rank == m:
        return True
    cdef void *mark = work.context.blocks
    cdef double *residual = doubles(work.context, m)
    cdef double *size = doubles(work.context, m)
    copy(m, work.root, size)
    cdef double faint = DEPENDENT * select(m, size, m - 1 - work.rank) ** 2
    copy(m, values, size)
    cdef double typical = median_deviation(m, size, 0)
    for i in range(m):
        residual[i], size[i] = values[i], fabs(values[i]) + typical
    for _ in range(REFINEMENTS):
        subtract_free_fit(work, residual, size)
        misses = 0
        for i in range(m):
            misses += not fabs(residual[i]) <= ROUNDING * size[i] and work.root[i] ** 2 > faint
        if misses == 0:
            break
    release(work.context, mark)
    return misses == 0


cdef bint is_lost(WorkSet *work, Py_ssize_t slot, char *verdicts) except -1 nogil:
    cdef void *mark = work.context.blocks
    cdef double *column
    if verdicts[slot] != REDUNDANT and verdicts[slot] != LOST:
        column = doubles(work.context, work.Z.n_rows)
        read_slot(work, slot, column)
        verdicts[slot] = REDUNDANT if in_free_span(work, column) else LOST
        release(work.context, mark)
    return verdicts[slot] == LOST


cdef bint has_lost_columns(WorkSet *work, char *verdicts) except -1 nogil:
    """Check the columns that the working set dropped as dependent. `verdicts` is by slot."""
    cdef Py_ssize_t m = work.Z.n_rows, kept = 0, first, g, j
    cdef bint lost = False
    for j in range(work.n_free):
        if kept < work.rank and work.pivots[kept] == j:
            kept += 1
        else:
            lost |= is_lost(work, work.free_slots[j], verdicts)
    for g in range(work.count):
        first = first_slot(work.design, work.group[g])
        for j in range(work.start[g], work.start[g + 1]):
            if next_set(m, work.Z.values + j * work.Z.stride, 0) == m:
                lost |= is_lost(work, first + j - work.start[g], verdicts)
    return lost


cdef bint has_drowned_columns(const WorkSet *work, char *verdicts) noexcept nogil:
    """Look for members whose scores on the check loss can be within their penalties only by luck.

    Such columns are as good as free, but nothing has checked whether they depend on each other.
    """
    cdef double error = DBL_EPSILON * norm(work.Z.n_rows, work.root)
    cdef Py_ssize_t g, slot
    cdef bint drowned = False
    for g in range(work.count):
        if error * sqrt(work.curvature[g]) > work.penalty[work.group[g]]:
            drowned = True
            for slot in range(work.design.starts[work.group[g]],
                              work.design.starts[work.group[g] + 1]):
                if verdicts[slot] == UNCHECKED:
                    verdicts[slot] = DROWNED
    return drowned


cdef bint has_independent_members(WorkSet *work) except -1 nogil:
    """Whether no combination of the members' columns lies in the span of the free ones."""
    cdef Py_ssize_t m = work.Z.n_rows, stride = work.Z.stride, k = work.Z.n_columns - work.rank
    if work.Z.n_columns > m:
        return False
    cdef void *mark = work.context.blocks
    cdef Columns members = Columns(doubles(work.context, k * stride), m, k, stride)
    cdef double *factor = doubles(work.context, k * k)
    cdef Py_ssize_t *pivots = integers(work.context, k)
    cdef Py_ssize_t j
    copy(k * stride, work.Z.values + work.rank * stride, members.values)
    cdef bint independent = orthonormalize(work.context, members, DEPENDENT, factor, pivots) == k
    for j in range(k if independent else 0):  # The free block's share counts in a column's length.
        independent &= factor[j * k + j] > DEPENDENT * norm(
            work.rank, work.loading + (work.rank + j) * work.rank)
    release(work.context, mark)
    return independent
