"""Bounds on every group's score along a path, without a pass over the design.

From one fit to the next, the multiplier changes only in the rows that the fit meets or crosses.
So the scores are updated from those rows alone, of a copy in 16-bit integers whose error has a
strict bound. A group that the bound cannot clear joins the working set, where its score is exact.
"""

from libc.math cimport fabs, isfinite, sqrt
from libc.string cimport memset

from vcqr._kernels.design cimport Design
from vcqr._kernels.linalg cimport inner, padded
from vcqr._kernels.matrix cimport read_columns
from vcqr._kernels.runtime cimport (
    CODE_BLOCK, CODE_LENGTH, doubles, integers, poll, release, simd, take, zeros,
)
from vcqr._kernels.workset cimport WorkSet


# The most entries to copy, at two bytes each.
cdef double MOST_ENTRIES = 5e8

# A bound that may be more than this share of the penalty too high is of no use.
cdef double LOOSE = 0.1


cdef bint worth_tracking(const WorkSet *work) noexcept nogil:
    cdef const Design *design = work.design
    return (work.any_penalised and design.offset == NULL and design.matrix.starts == NULL
            and design.matrix.n_columns >= 2 * CODE_BLOCK
            and <double> design.matrix.n_rows * design.matrix.n_columns <= MOST_ENTRIES)


cdef int open_tracker(Tracker *tracker, WorkSet *work) except -1 nogil:
    """Encode the design, which an exact pass must have found to be finite."""
    cdef Py_ssize_t m = work.Z.n_rows, p = work.design.matrix.n_columns, stride = padded(m)
    cdef Py_ssize_t n_blocks = (p + CODE_BLOCK - 1) // CODE_BLOCK, first, count, block, i, j
    tracker.codes = <short *> take(work.context, n_blocks * m * CODE_BLOCK, sizeof(short))
    tracker.steps, tracker.centre = doubles(work.context, p), doubles(work.context, p)
    tracker.vector = zeros(work.context, m)
    tracker.sums = zeros(work.context, n_blocks * CODE_BLOCK)

    cdef void *mark = work.context.blocks
    cdef double *columns = doubles(work.context, CODE_BLOCK * stride)
    cdef double *shares = doubles(work.context, m)
    cdef short *lines = <short *> take(work.context, CODE_BLOCK * stride, sizeof(short))
    cdef short *codes
    memset(lines, 0, CODE_BLOCK * stride * sizeof(short))
    for i in range(m):
        shares[i] = 1.0 / m
    for block in range(n_blocks):
        first = block * CODE_BLOCK
        count, codes = min(<Py_ssize_t> CODE_BLOCK, p - first), tracker.codes + first * m
        read_columns(&work.design.matrix, first, count, columns, stride)
        for j in range(count):
            tracker.centre[first + j] = inner(m, columns + j * stride, shares)
            tracker.steps[first + j] = simd.encode(m, columns + j * stride,
                                                   tracker.centre[first + j], lines + j * stride)
        for i in range(m):
            for j in range(CODE_BLOCK):
                codes[i * CODE_BLOCK + j] = lines[j * stride + i]
        poll(work.context, 20.0 * m * count)
    release(work.context, mark)
    return 0


cdef double follow(Tracker *tracker, WorkSet *work, const double *point,
                   double *total) except -1 nogil:
    """Bring the sums up to date. Returns their error in steps; `total` gets the vector's sum."""
    cdef Py_ssize_t m = work.Z.n_rows, count = 0, first = 0, i
    cdef void *mark = work.context.blocks
    cdef Py_ssize_t *rows = integers(work.context, m)
    cdef double *changes = doubles(work.context, m)
    cdef double value, change, size = 0, ignored = 0, signed_size = 0
    for i in range(m):
        value = point[i] * work.root[i]
        change = value - tracker.vector[i]
        size += fabs(value)
        signed_size += value
        if fabs(change) > 1e-6 * fabs(value):
            rows[count], changes[count], tracker.vector[i] = i, change, value
            count += 1
        else:
            ignored += fabs(change)
    while first < work.design.matrix.n_columns:
        simd.add_code_rows(count, tracker.codes + first * m, rows, changes, tracker.sums + first)
        poll(work.context, 1.0 * count * CODE_BLOCK)
        first += CODE_BLOCK
    release(work.context, mark)
    total[0] = signed_size
    return 0.51 * size + (CODE_LENGTH + 1) * ignored


cdef bint track_pressure(Tracker *tracker, WorkSet *work, const double *point) except -1 nogil:
    """As `measure_pressure`, with upper bounds. Returns False if they are too loose to use."""
    cdef const Design *design = work.design
    cdef Py_ssize_t g, slot, j
    cdef double total, bound, score, slack
    cdef double error = follow(tracker, work, point, &total)
    for g in range(design.n_groups):
        if work.penalty[g] == 0 or work.is_member[g]:
            work.pressure[g] = 0
            continue
        bound, slack = 0, 0
        for slot in range(design.starts[g], design.starts[g + 1]):
            j = design.columns[slot]
            score = tracker.steps[j] * tracker.sums[j] + tracker.centre[j] * total
            bound += (fabs(score) + tracker.steps[j] * error) ** 2
            slack += tracker.steps[j] * error
        work.pressure[g] = sqrt(bound) / work.penalty[g]
        if not isfinite(bound) or work.pressure[g] > 1 and slack > LOOSE * work.penalty[g]:
            return False
    return True
