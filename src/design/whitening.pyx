"""Centre and scale each group of a local design, so that its penalty is free of all units."""

from libc.math cimport INFINITY, sqrt

from vcqr._kernels.linalg cimport clear, inner
from vcqr._kernels.matrix cimport moments
from vcqr._kernels.runtime cimport doubles, release


# A variance below this share of the raw second moment is rounding error.
cdef double CANCELLED = 1e-11


cdef int whiten(Context *context, const Design *design, const double *weights,
                double *centre, double *whitening) except -1 nogil:
    if design.width == 3:
        return whiten_planes(context, design, weights, centre, whitening)
    return whiten_pairs(context, design, weights, centre, whitening)


cdef int whiten_pairs(Context *context, const Design *design, const double *weights,
                      double *centre, double *whitening) except -1 nogil:
    """Scale each pair to be orthonormal once the constant and the offset are projected out.

    The weights sum to 1. A direction that the window does not have gets a zero column.
    """
    cdef Py_ssize_t m = design.matrix.n_rows, p = design.matrix.n_columns, anchor = 0, i, j
    cdef void *mark = context.blocks
    cdef double *vectors = doubles(context, 3 * m)
    cdef double *first = doubles(context, 3 * p)
    cdef double *second = doubles(context, 3 * p)
    cdef double middle = inner(m, weights, design.offset), spread = 0, t
    for i in range(m):
        t = design.offset[i] - middle
        vectors[i], vectors[m + i] = weights[i], weights[i] * t
        vectors[2 * m + i] = weights[i] * t * t
        spread += weights[i] * t * t
        if weights[i] > weights[anchor]:
            anchor = i
    if design.width == 1:  # The offsets are zero, and so are all their moments.
        spread = INFINITY
    moments(context, &design.matrix, vectors, 3, anchor, centre, first, second)

    cdef double mean, trend, bend, level, mixed, slope, a, c, ratio
    for j in range(p):
        mean, trend, bend = first[j], first[p + j], first[2 * p + j]
        level = second[j] - mean * mean - trend * trend / spread
        mixed = second[p + j] - mean * trend - trend * bend / spread
        slope = second[2 * p + j] - trend * trend - bend * bend / spread
        a, c, ratio = 0, 0, 0
        if second[j] > (1e-15 * centre[j]) ** 2:
            if level > CANCELLED * second[j]:
                a, ratio = 1 / sqrt(level), mixed / level
            slope -= ratio * mixed
            if slope > CANCELLED * max(second[2 * p + j], second[j] * spread):
                c = 1 / sqrt(slope)
        centre[j] += mean
        whitening[3 * j], whitening[3 * j + 1], whitening[3 * j + 2] = a, -c * (ratio + middle), c
    c = 1 / sqrt(spread)
    whitening[3 * p], whitening[3 * p + 1], whitening[3 * p + 2] = 1, -c * middle, c
    release(context, mark)
    return 0


cdef inline Py_ssize_t packed(Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    """Where a triangle that is stored row by row has the entry (a, b), or else (b, a)."""
    return a * (a + 1) // 2 + b if a >= b else b * (b + 1) // 2 + a


cdef void invert_root(const double *gram, const double *floors, double *out) noexcept nogil:
    """The triangle that makes three columns with this Gram matrix orthonormal, in order.

    A column that adds no more than its floor to the ones before it gets a row of zeros.
    """
    cdef Py_ssize_t a, b, c
    cdef double left, along
    clear(6, out)
    for a in range(3):
        left, out[packed(a, a)] = gram[packed(a, a)], 1
        for b in range(a):
            along = 0
            for c in range(b + 1):
                along += out[packed(b, c)] * gram[packed(a, c)]
            for c in range(b + 1):
                out[packed(a, c)] -= along * out[packed(b, c)]
            left -= along * along
        for c in range(a + 1):
            out[packed(a, c)] *= 1 / sqrt(left) if left > floors[a] else 0


cdef int whiten_planes(Context *context, const Design *design, const double *weights,
                       double *centre, double *whitening) except -1 nogil:
    """As `whiten_pairs`, for a level and two slopes."""
    cdef Py_ssize_t m = design.matrix.n_rows, p = design.matrix.n_columns, anchor = 0
    cdef Py_ssize_t i, j, a, b, c
    cdef void *mark = context.blocks
    cdef double *vectors = doubles(context, 6 * m)
    cdef double *first = doubles(context, 6 * p)
    cdef double *second = doubles(context, 6 * p)
    cdef double *frame = whitening + 6 * p  # It makes the constant and the offsets orthonormal.
    cdef const double *east = design.offset
    cdef const double *north = design.offset + m
    cdef double[6] gram, root
    cdef double[3] terms, floors
    clear(6, gram)
    for i in range(m):
        terms[0], terms[1], terms[2] = 1, east[i], north[i]
        for a in range(3):
            for b in range(a + 1):
                gram[packed(a, b)] += weights[i] * terms[a] * terms[b]
        if weights[i] > weights[anchor]:
            anchor = i
    for a in range(3):
        floors[a] = CANCELLED * gram[packed(a, a)]
    invert_root(gram, floors, frame)
    for i in range(m):
        terms[0], terms[1] = 1, frame[1] + frame[2] * east[i]
        terms[2] = frame[3] + frame[4] * east[i] + frame[5] * north[i]
        for a in range(3):
            for b in range(a + 1):
                vectors[packed(a, b) * m + i] = weights[i] * terms[a] * terms[b]
    moments(context, &design.matrix, vectors, 6, anchor, centre, first, second)

    clear(6 * p, whitening)
    for j in range(p):
        if second[j] > (1e-15 * centre[j]) ** 2:
            for a in range(3):
                floors[a] = CANCELLED * max(second[j], second[packed(a, a) * p + j])
                for b in range(a + 1):
                    gram[packed(a, b)] = second[packed(a, b) * p + j]
                    for c in range(3):
                        gram[packed(a, b)] -= (first[packed(a, c) * p + j]
                                               * first[packed(b, c) * p + j])
            invert_root(gram, floors, root)
            for a in range(3):
                for b in range(a + 1):
                    for c in range(b, a + 1):
                        whitening[6 * j + packed(a, b)] += root[packed(a, c)] * frame[packed(c, b)]
        centre[j] += first[j]
    release(context, mark)
    return 0
