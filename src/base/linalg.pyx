"""Small dense factorisations that tolerate rank deficiency.

They run on the package's own loops, not on BLAS, so that they use one thread, take no lock and can
be interrupted. Symmetric matrices keep their lower triangle, row by row.
"""

from libc.math cimport fabs, hypot, sqrt

from vcqr._kernels.runtime cimport Context, Strided, doubles, poll, release, simd


cdef enum:
    FEW_COLUMNS = 16
    PANEL = 16
    ROW_BLOCK = 512
    PRODUCT_ROWS = 384
    WIDE_ROWS = 128
    WIDE_PANEL = 48


cdef int add_product(Context *context, double alpha, Columns A, Strided B,
                     Columns out) except -1 nogil:
    """out += alpha A B."""
    cdef Py_ssize_t top = 0, rows
    while top < out.n_rows:
        rows = min(<Py_ssize_t> PRODUCT_ROWS, out.n_rows - top)
        simd.product(rows, out.n_columns, A.n_columns, alpha, Strided(A.values + top, 1, A.stride),
                     B, out.values + top, out.stride, False)
        poll(context, 0.5 * rows * out.n_columns * A.n_columns)
        top += rows
    return 0


cdef int subtract(Context *context, Columns A, Strided B, Columns out) except -1 nogil:
    """out -= A B, by the faster loop for that many columns."""
    if out.n_columns >= 8:
        return add_product(context, -1, A, B, out)
    simd.combine(A.n_rows, A.values, A.stride, NULL, A.n_columns, B.values, B.down, B.across, -1,
                 out.values, out.stride, out.n_columns)
    return 0


cdef int wide_gram(Context *context, Columns Z, const double *weights, double *out,
                   Py_ssize_t stride) except -1 nogil:
    cdef void *mark = context.blocks
    cdef Py_ssize_t k = Z.n_columns, spacing = padded(WIDE_ROWS), top = 0, rows, j
    cdef double *scaled = doubles(context, k * spacing)
    clear(k * stride, out)
    while top < Z.n_rows:
        rows = min(<Py_ssize_t> WIDE_ROWS, Z.n_rows - top)
        for j in range(k):
            if weights:
                simd.multiply(rows, Z.values + j * Z.stride + top, weights + top,
                              scaled + j * spacing)
            else:
                copy(rows, Z.values + j * Z.stride + top, scaled + j * spacing)
        simd.product(k, k, rows, 1, Strided(Z.values + top, Z.stride, 1),
                     Strided(scaled, 1, spacing), out, stride, True)
        poll(context, 0.25 * rows * k * k)
        top += rows
    release(context, mark)
    return 0


cdef int gram(Context *context, Columns Z, const double *weights, double *out,
              Py_ssize_t stride) except -1 nogil:
    """The lower triangle of Z' diag(weights) Z. Null weights are ones."""
    if Z.n_columns >= simd.wide:
        return wide_gram(context, Z, weights, out, stride)
    cdef void *mark = context.blocks
    cdef Py_ssize_t spacing = padded(min(<Py_ssize_t> ROW_BLOCK, Z.n_rows))
    cdef double *scaled = doubles(context, 4 * spacing)
    cdef Py_ssize_t top = 0, rows, first, count, j, k = Z.n_columns
    cdef const double *column
    clear(k * stride, out)
    while top < Z.n_rows:
        rows = min(<Py_ssize_t> ROW_BLOCK, Z.n_rows - top)
        for first in range(0, k, 4):
            count = min(4, k - first)
            for j in range(count):
                column = Z.values + (first + j) * Z.stride + top
                if weights:
                    simd.multiply(rows, column, weights + top, scaled + j * spacing)
                else:
                    copy(rows, column, scaled + j * spacing)
            simd.dots(rows, scaled, spacing, count, Z.values + top, Z.stride, first + count,
                      1, out + first * stride, stride, 1)
            poll(context, 2.0 * rows * first)
        top += rows
    release(context, mark)
    return 0


cdef int outer_gram(Context *context, Columns Z, Columns out) except -1 nogil:
    """The lower triangle of Z Z'."""
    cdef Py_ssize_t m = Z.n_rows, first = 0, count
    cdef const double *part
    clear(m * out.stride, out.values)
    while first < Z.n_columns:
        count, part = min(<Py_ssize_t> WIDE_ROWS, Z.n_columns - first), Z.values + first * Z.stride
        simd.product(m, m, count, 1, Strided(part, 1, Z.stride), Strided(part, Z.stride, 1),
                     out.values, out.stride, True)
        poll(context, 0.25 * count * m * m)
        first += count
    return 0


cdef int cholesky(Context *context, Columns H) except -1 nogil:
    """Factor in place, storing reciprocals on the diagonal.

    A pivot lost to rounding gets the reciprocal 0, which drops its unknown from every solve.
    """
    cdef Py_ssize_t n = H.n_columns, stride = H.stride, first = 0, applied = 0, count, i, j, k
    cdef double diagonal[WIDE_PANEL]
    cdef double value
    cdef double *row
    cdef double *pivot_row
    while first < n:
        pivot_row = H.values + first * stride
        if first % WIDE_PANEL == 0:
            count, applied = min(<Py_ssize_t> WIDE_PANEL, n - first), 0
            for j in range(count):
                diagonal[j] = pivot_row[j * stride + first + j]
            if first >= simd.wide:  # The earlier columns are applied to the whole panel at once.
                simd.product(count, n - first, first, -1, Strided(pivot_row, stride, 1),
                             Strided(pivot_row, 1, stride), pivot_row + first, stride, False)
                applied = first
        count = min(6, n - first)
        simd.dots(first - applied, pivot_row + applied, stride, n - first, pivot_row + applied,
                  stride, count, -1, pivot_row + first, stride, 1)
        for j in range(first, first + count):
            pivot_row = H.values + j * stride
            for i in range(j, n):
                row = H.values + i * stride
                value = row[j]
                for k in range(first, j):
                    value -= row[k] * pivot_row[k]
                if i > j:
                    row[j] = value * pivot_row[j]
                else:
                    row[j] = 1 / sqrt(value) if value > 2e-15 * diagonal[j % WIDE_PANEL] else 0
        poll(context, 3.0 * first * (n - first))
        first += count
    return 0


cdef void cholesky_solve(Columns factor, double *x) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef const double *row
    cdef double value
    for i in range(factor.n_columns):
        row = factor.values + i * factor.stride
        x[i] = (x[i] - inner(i, row, x)) * row[i]
    for i in range(factor.n_columns - 1, -1, -1):
        row = factor.values + i * factor.stride
        value = x[i] * row[i]
        x[i] = value
        for j in range(i):
            x[j] -= value * row[j]


cdef void project_out(Columns Q, Columns Z, double *factor, Py_ssize_t stride,
                      double *scratch) noexcept nogil:
    """Remove from each column of Z its part in Q; add the coordinates to its row of `factor`."""
    cdef Py_ssize_t i, j, rank = Q.n_columns
    if rank == 0:
        return
    clear(rank * Z.n_columns, scratch)
    simd.dots(Q.n_rows, Q.values, Q.stride, rank, Z.values, Z.stride, Z.n_columns,
              1, scratch, 1, rank)
    if Z.n_columns >= 8:
        simd.product(Q.n_rows, Z.n_columns, rank, -1, Strided(Q.values, 1, Q.stride),
                     Strided(scratch, 1, rank), Z.values, Z.stride, False)
    else:
        simd.combine(Q.n_rows, Q.values, Q.stride, NULL, rank, scratch, 1, rank,
                     -1, Z.values, Z.stride, Z.n_columns)
    for j in range(Z.n_columns):
        for i in range(rank):
            factor[j * stride + i] += scratch[j * rank + i]


cdef Py_ssize_t orthonormalize(Context *context, Columns Z, double tolerance, double *factor,
                               Py_ssize_t *pivots) except -1 nogil:
    """Overwrite the leading columns of Z with an orthonormal basis, in order; return the rank.

    Column j was sum_i factor[j * stride + i] Q_i, with stride = min(rows, columns), and Q_i came
    from column pivots[i]. A column with less than `tolerance` of its length left adds nothing.
    """
    cdef Py_ssize_t m = Z.n_rows, stride = min(m, Z.n_columns)
    cdef Py_ssize_t rank = 0, first = 0, known, count, i, j
    cdef void *mark = context.blocks
    cdef double *scratch = doubles(context, PANEL * stride)
    cdef double before[PANEL]
    cdef double length, inverse
    cdef Columns column
    cdef double *row
    clear(Z.n_columns * stride, factor)
    while first < Z.n_columns:
        count, known = min(<Py_ssize_t> PANEL, Z.n_columns - first), rank
        for j in range(count):
            before[j] = norm(m, Z.values + (first + j) * Z.stride)
        project_out(span(Z, 0, known), span(Z, first, count), factor + first * stride, stride,
                    scratch)
        for j in range(count):
            column, row = span(Z, first + j, 1), factor + (first + j) * stride
            project_out(span(Z, known, rank - known), column, row + known, stride, scratch)
            length = norm(m, column.values)
            if length < 0.5 * before[j]:  # cancellation cost orthogonality: a second pass mends it
                project_out(span(Z, 0, rank), column, row, stride, scratch)
                length = norm(m, column.values)
            if rank < stride and length > tolerance * before[j]:
                inverse = 1 / length
                for i in range(m):
                    Z.values[rank * Z.stride + i] = column.values[i] * inverse
                row[rank], pivots[rank] = length, first + j
                rank += 1
        poll(context, 4.0 * m * rank * count)
        first += count
    release(context, mark)
    return rank


cdef double top_of_few(Columns Z) noexcept nogil:
    """`top_eigenvalue` by powers of the Gram matrix, which reads the columns only once."""
    cdef Py_ssize_t k = Z.n_columns, longest = 0, i, j
    cdef double[FEW_COLUMNS * FEW_COLUMNS] products
    cdef double[FEW_COLUMNS] direction, image
    cdef double value = 0
    clear(k * k, products)
    simd.dots(Z.n_rows, Z.values, Z.stride, k, Z.values, Z.stride, k, 1, products, k, 1)
    for j in range(k):
        if products[j * k + j] > products[longest * k + longest]:
            longest = j
    cdef double scale = products[longest * k + longest]
    if scale == 0:
        return 0
    for i in range(k * k):
        products[i] /= scale
    copy(k, products + longest * k, image)
    for _ in range(12):
        normalise(k, image)
        copy(k, image, direction)
        for j in range(k):
            image[j] = inner(k, products + j * k, direction)
        value = inner(k, image, direction)
    return 1.1 * value * scale


cdef double top_eigenvalue(Context *context, Columns Z) except -1 nogil:
    """The largest eigenvalue of Z'Z: exact up to two columns, by power iteration beyond."""
    cdef Py_ssize_t m = Z.n_rows, j, longest = 0
    cdef double first, second, value = 0
    if Z.n_columns <= 2:
        first = inner(m, Z.values, Z.values)
        if Z.n_columns == 1:
            return first
        second = inner(m, Z.values + Z.stride, Z.values + Z.stride)
        return (first + second) / 2 + hypot((first - second) / 2,
                                            inner(m, Z.values, Z.values + Z.stride))
    if Z.n_columns <= FEW_COLUMNS:
        return top_of_few(Z)
    for j in range(Z.n_columns):
        first = norm(m, Z.values + j * Z.stride)
        if first > value:
            value, longest = first, j
    if value == 0:
        return 0
    cdef void *mark = context.blocks
    cdef double *image = doubles(context, m)
    cdef double *direction = doubles(context, Z.n_columns)
    for j in range(m):
        image[j] = Z.values[longest * Z.stride + j] / value
    for _ in range(12):
        correlate(Z, image, 1, direction)
        first = norm(m, image)
        value = norm(Z.n_columns, direction) / first
        clear(m, image)
        add_fitted(Z, direction, 1, 1 / (value * value * first), image)
        poll(context, 4.0 * m * Z.n_columns)
    release(context, mark)
    return 1.1 * value * value  # the iteration approaches from below


cdef double select(Py_ssize_t n, double *x, Py_ssize_t rank) noexcept nogil:
    """The value that sorting would put at position `rank`. Reorders x.

    The partition has no branch on the values, which would be mispredicted half of the time.
    """
    cdef Py_ssize_t below, i
    cdef double pivot, value, first, last
    while n > 1:
        first, last, below = x[n // 4], x[3 * n // 4], 0
        pivot = max(min(first, last), min(max(first, last), x[n // 2]))
        for i in range(n):
            value, x[i] = x[i], x[below]
            x[below] = value
            below += value < pivot
        if rank < below:
            n = below
            continue
        for i in range(0 if below else n):  # The pivot is the least, so its ties are set aside.
            value, x[i] = x[i], x[below]
            x[below] = value
            below += not value > pivot
        if rank < below:
            return pivot
        x, n, rank = x + below, n - below, rank - below
    return x[0]


cdef double median_deviation(Py_ssize_t n, double *x, double centre) noexcept nogil:
    """The median distance from `centre` of the values that differ from it, or 0. Overwrites x."""
    cdef Py_ssize_t count = 0, i
    for i in range(n):
        x[count] = fabs(x[i] - centre)
        count += x[count] > 0
    return select(count, x, (count - 1) // 2) if count else 0
