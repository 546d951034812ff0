"""The grouped design, as the solvers see it: one group's columns, or every group's score."""

from libc.math cimport fabs, hypot, sqrt

from vcqr._kernels.linalg cimport copy, inner
from vcqr._kernels.matrix cimport products, read_column, read_columns
from vcqr._kernels.runtime cimport Context, doubles, release, simd
from vcqr._kernels.sketch cimport rough_products


cdef void list_groups(Py_ssize_t n_columns, const Py_ssize_t *labels, Py_ssize_t n_groups,
                      Py_ssize_t *starts, Py_ssize_t *columns) noexcept nogil:
    """Sort the columns by label, keeping their order within a group."""
    cdef Py_ssize_t j, g
    for g in range(n_groups + 1):
        starts[g] = 0
    for j in range(n_columns):
        starts[labels[j]] += 1
    for g in range(n_groups):
        starts[g + 1] += starts[g]
    for j in range(n_columns - 1, -1, -1):
        starts[labels[j]] -= 1
        columns[starts[labels[j]]] = j


cdef bint lies_together(const Design *design, Py_ssize_t group) noexcept nogil:
    """Whether a listed group has several columns, which are adjacent in each row's storage."""
    cdef const Py_ssize_t *columns = design.columns + design.starts[group]
    cdef Py_ssize_t size = group_size(design, group), j
    for j in range(1, size):
        if columns[j] != columns[0] + j:
            return False
    return size > 1 and design.matrix.starts == NULL and design.matrix.column_stride == 1


cdef int read_group(Context *context, const Design *design, Py_ssize_t group, double *out,
                    Py_ssize_t stride) except -1 nogil:
    cdef Py_ssize_t m = design.matrix.n_rows, i
    if design.offset == NULL:
        if lies_together(design, group):
            read_columns(&design.matrix, design.columns[design.starts[group]],
                         group_size(design, group), out, stride)
            return 0
        for i in range(group_size(design, group)):
            read_column(context, &design.matrix, design.columns[design.starts[group] + i],
                        out + i * stride)
        return 0
    if group < design.matrix.n_columns:
        read_column(context, &design.matrix, group, out)
    else:
        for i in range(m):
            out[i] = 1
    if design.width == 1:
        for i in range(m):
            out[i] = design.whitening[3 * group] * (out[i] - design.centre[group])
        return 0
    cdef const double *w = design.whitening + (6 if design.width == 3 else 3) * group
    cdef double centre = design.centre[group]
    for i in range(m if design.width == 3 else 0):
        out[2 * stride + i] = (out[i] - centre) * (
            w[3] + w[4] * design.offset[i] + w[5] * design.offset[m + i])
    simd.pair(m, centre, w, design.offset, out, out + stride)
    return 0


cdef double *with_slopes(Context *context, const Design *design, const double *vectors,
                         Py_ssize_t count) except NULL nogil:
    """Each vector, followed by its product with the offset."""
    cdef Py_ssize_t m = design.matrix.n_rows, k
    cdef double *both = doubles(context, 2 * count * m)
    for k in range(count):
        copy(m, vectors + k * m, both + 2 * k * m)
        simd.multiply(m, vectors + k * m, design.offset, both + (2 * k + 1) * m)
    return both


cdef int pair_norms(Context *context, const Design *design, const double *vectors,
                    Py_ssize_t count, double *norms) except -1 nogil:
    """One pass over x gives the scores of both x and x * offset."""
    cdef Py_ssize_t m = design.matrix.n_rows, p = design.matrix.n_columns, i, j, k
    cdef double *both = with_slopes(context, design, vectors, count)
    cdef double *scores = doubles(context, 2 * count * p)
    cdef double level_sum, slope_sum, level, slope
    cdef const double *w
    products(context, &design.matrix, both, 2 * count, scores)
    for j in range(p + 1):
        norms[j] = 0
    for k in range(count):
        level_sum, slope_sum = 0, inner(m, vectors + k * m, design.offset)
        for i in range(m):
            level_sum += vectors[k * m + i]
        for j in range(p):
            level = scores[2 * k * p + j] - design.centre[j] * level_sum
            slope = scores[(2 * k + 1) * p + j] - design.centre[j] * slope_sum
            w = design.whitening + 3 * j
            norms[j] += (w[0] * level) ** 2 + (w[1] * level + w[2] * slope) ** 2
        w = design.whitening + 3 * p
        norms[p] += (w[0] * level_sum) ** 2 + (w[1] * level_sum + w[2] * slope_sum) ** 2
    for j in range(p + 1):
        norms[j] = sqrt(norms[j])
    return 0


cdef int plane_norms(Context *context, const Design *design, const double *vectors,
                     Py_ssize_t count, double *norms) except -1 nogil:
    """As `pair_norms`, for a level and two slopes."""
    cdef Py_ssize_t m = design.matrix.n_rows, p = design.matrix.n_columns, i, j, k
    cdef double *spread = doubles(context, 3 * count * m)
    cdef double *scores = doubles(context, 3 * count * p)
    cdef double[3] sums, s
    cdef const double *w
    for k in range(count):
        copy(m, vectors + k * m, spread + 3 * k * m)
        for i in range(2):
            simd.multiply(m, vectors + k * m, design.offset + i * m, spread + (3 * k + 1 + i) * m)
    products(context, &design.matrix, spread, 3 * count, scores)
    for j in range(p + 1):
        norms[j] = 0
    for k in range(count):
        for i in range(3):
            sums[i] = 0
            for j in range(m):
                sums[i] += spread[(3 * k + i) * m + j]
        for j in range(p + 1):
            for i in range(3):
                s[i] = sums[i]
                if j < p:
                    s[i] = scores[(3 * k + i) * p + j] - design.centre[j] * sums[i]
            w = design.whitening + 6 * j
            norms[j] += ((w[0] * s[0]) ** 2 + (w[1] * s[0] + w[2] * s[1]) ** 2
                         + (w[3] * s[0] + w[4] * s[1] + w[5] * s[2]) ** 2)
    for j in range(p + 1):
        norms[j] = sqrt(norms[j])
    return 0


cdef int group_norms(Context *context, const Design *design, const double *vectors,
                     Py_ssize_t count, double *norms) except -1 nogil:
    """norms[g] = || Z_g' [vectors] ||_F, in one pass over the matrix."""
    cdef void *mark = context.blocks
    cdef Py_ssize_t p = design.matrix.n_columns, g, k, slot
    cdef double *scores
    cdef double total
    if design.offset and design.width == 3:
        plane_norms(context, design, vectors, count, norms)
    elif design.offset:
        pair_norms(context, design, vectors, count, norms)
    else:
        scores = doubles(context, count * p)
        products(context, &design.matrix, vectors, count, scores)
        for g in range(design.n_groups):
            total = 0
            for slot in range(design.starts[g], design.starts[g + 1]):
                for k in range(count):
                    total += scores[k * p + design.columns[slot]] ** 2
            norms[g] = sqrt(total)
    release(context, mark)
    return 0


cdef int bound_norms(Context *context, const Design *design, const double *vectors,
                     Py_ssize_t count, double *norms) except -1 nogil:
    """From the sketch, upper bounds on `group_norms` for 1 or 2 vectors; none for the constant."""
    cdef Py_ssize_t p = design.matrix.n_columns, last = 2 * (count - 1), j
    cdef void *mark = context.blocks
    cdef double *scores = doubles(context, 2 * count * (p + 1))
    cdef const double *steps = design.sketch.steps
    cdef const double *w
    cdef const double *s
    cdef double[4] units = [0, 0, 0, 0]
    cdef double[4] errors = [0, 0, 0, 0]
    rough_products(context, &design.matrix, &design.sketch,
                   with_slopes(context, design, vectors, count), 2 * count, scores, units, errors)
    cdef double level_error = hypot(errors[0], errors[2]), slope_error = hypot(errors[1], errors[3])
    cdef double u0 = units[0], u1 = units[1], u2 = units[2], u3 = units[3], one, two
    for j in range(p):
        w, s = design.whitening + 3 * j, scores + 2 * count * j
        one, two = u0 * s[0], u2 * s[last]
        norms[j] = steps[j] * (
            sqrt(w[0] ** 2 * (one ** 2 + two ** 2) + (w[1] * one + w[2] * u1 * s[1]) ** 2
                 + (w[1] * two + w[2] * u3 * s[last + 1]) ** 2)
            + (w[0] + fabs(w[1])) * level_error + w[2] * slope_error)
    release(context, mark)
    return 0
