"""The grouped design, as the solvers see it: one group's columns, or every group's score."""

from libc.math cimport fabs, sqrt

from vcqr._kernels.linalg cimport clear, copy, inner
from vcqr._kernels.matrix cimport products, read_column, read_columns
from vcqr._kernels.runtime cimport Context, doubles, release, simd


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


cdef inline int local_norms(Context *context, const Design *design, Py_ssize_t width,
                            const double *vectors, Py_ssize_t count, double *norms) except -1 nogil:
    """One pass over x gives the scores of x and of its products with the offsets."""
    cdef Py_ssize_t m = design.matrix.n_rows, p = design.matrix.n_columns, a, b, j, k
    cdef double *spread = doubles(context, width * count * m)
    cdef double *scores = doubles(context, width * count * p)
    cdef double[3] sums, own
    cdef const double *w
    cdef double score
    for k in range(count):
        copy(m, vectors + k * m, spread + width * k * m)
        for a in range(1, width):
            simd.multiply(m, vectors + k * m, design.offset + (a - 1) * m,
                          spread + (width * k + a) * m)
    products(context, &design.matrix, spread, width * count, scores)
    clear(p + 1, norms)
    for k in range(count):
        sums[0] = 0
        for j in range(m):
            sums[0] += vectors[k * m + j]
        for a in range(1, width):
            sums[a] = inner(m, vectors + k * m, design.offset + (a - 1) * m)
        for j in range(p + 1):
            w = design.whitening + (6 if width == 3 else 3) * j
            for a in range(width):
                own[a] = sums[a]
                if j < p:
                    own[a] = scores[(width * k + a) * p + j] - design.centre[j] * sums[a]
                score = 0
                for b in range(a + 1):
                    score += w[a * (a + 1) // 2 + b] * own[b]
                norms[j] += score * score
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
    if design.offset and design.width == 2:  # The commonest width is compiled as a constant.
        local_norms(context, design, 2, vectors, count, norms)
    elif design.offset:
        local_norms(context, design, design.width, vectors, count, norms)
    else:
        scores = doubles(context, count * p)
        products(context, &design.matrix, vectors, count, scores)
        for g in range(design.n_groups):
            total = 0
            for slot in range(design.starts[g], design.starts[g + 1]):
                for k in range(count):
                    total += scores[k * p + design.columns[slot]] ** 2
            norms[g] = sqrt(total)
            # Where squares underflow, an upper bound lets the group be read, and then refused.
            for slot in range(design.starts[g], design.starts[g + 1] if total < 1e-300 else 0):
                for k in range(count):
                    norms[g] += fabs(scores[k * p + design.columns[slot]])
    release(context, mark)
    return 0
