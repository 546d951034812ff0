"""Passes over the caller's matrix in its own type and layout. Nothing here copies it."""

from vcqr._kernels.linalg cimport clear
from vcqr._kernels.runtime cimport Context, Strided, doubles, poll, release, simd, zeros


cdef enum:
    TILE_ROWS = 4
    TILE_COLUMNS = 512
    ROW_BATCH = 64
    READ_ROWS = 16  # In a wide matrix each is on its own page of memory.
    MANY_VECTORS = 6  # from which a product of matrices is faster


cdef inline const char *place(const Matrix *X, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return address(X, X.rows[i] if X.rows else i, j)


cdef inline bint row_major(const Matrix *X) noexcept nogil:
    return X.starts == NULL and X.column_stride == 1 and X.n_columns > 1


cdef int read_column(Context *context, const Matrix *X, Py_ssize_t column,
                     double *out) except -1 nogil:
    cdef Py_ssize_t i
    if X.starts == NULL:
        if X.row_stride == 1 and X.rows == NULL:
            simd.load(X.n_rows, address(X, 0, column), X.kind, NULL, out)
        else:
            simd.gather(X.n_rows, address(X, 0, column), X.kind, X.rows, X.row_stride, out)
        return 0
    cdef void *mark = context.blocks
    cdef double *stored = doubles(context, X.n_stored_rows) if X.rows else out
    clear(X.n_stored_rows, stored)
    for i in range(X.starts[column], X.starts[column + 1]):
        stored[X.entry_rows[i]] = (<const double *> X.values)[i]
    if X.rows:
        for i in range(X.n_rows):
            out[i] = stored[X.rows[i]]
    release(context, mark)
    return 0


cdef const double *view_column(Context *context, const Matrix *X, Py_ssize_t column,
                               double *buffer) except NULL nogil:
    """The column where it lies if it can be used there, or else in the buffer."""
    if has_plain_columns(X):
        return <const double *> address(X, 0, column)
    read_column(context, X, column, buffer)
    return buffer


cdef void read_columns(const Matrix *X, Py_ssize_t first, Py_ssize_t count, double *out,
                       Py_ssize_t stride) noexcept nogil:
    """Adjacent columns of a dense matrix. A few rows give them all while they are in the cache."""
    cdef Py_ssize_t m = X.n_rows, batch = READ_ROWS if row_major(X) else m, top = 0, j
    while top < m:
        for j in range(count):
            simd.gather(min(batch, m - top), address(X, 0 if X.rows else top, first + j), X.kind,
                        X.rows + top if X.rows else NULL, X.row_stride, out + j * stride + top)
        top += batch


cdef const double *spread(Context *context, const Matrix *X, const double *vectors,
                          Py_ssize_t count) except NULL nogil:
    """The vectors over all stored rows, with zeros in the rows not in use."""
    cdef Py_ssize_t i, k
    if X.rows == NULL:
        return vectors
    cdef double *wide = zeros(context, count * X.n_stored_rows)
    for k in range(count):
        for i in range(X.n_rows):
            wide[k * X.n_stored_rows + X.rows[i]] = vectors[k * X.n_rows + i]
    return wide


cdef int by_tiles(Context *context, const Matrix *X, const double *vectors, Py_ssize_t count,
                  const double *shift, double *first, double *second) except -1 nogil:
    """Row-major storage: convert a few short pieces of rows at a time, and add them up."""
    cdef Py_ssize_t m = X.n_rows, p = X.n_columns, top = 0, left, height, width, i
    cdef bint many = count >= MANY_VECTORS and not second
    cdef Py_ssize_t batch = ROW_BATCH if many else TILE_ROWS
    cdef double *tile = doubles(context, batch * TILE_COLUMNS)
    while top < m:
        height, left = min(batch, m - top), 0
        while left < p:
            width = min(<Py_ssize_t> TILE_COLUMNS, p - left)
            for i in range(height):
                simd.load(width, place(X, top + i, left), X.kind,
                          shift + left if shift else NULL, tile + i * width)
            if many:
                simd.product(width, count, height, 1, Strided(tile, 1, width),
                             Strided(vectors + top, 1, m), first + left, p, False)
            else:
                simd.combine(width, tile, width, NULL, height, vectors + top, 1, m,
                             1, first + left, p, count)
            if second:
                simd.multiply(height * width, tile, tile, tile)
                simd.combine(width, tile, width, NULL, height, vectors + top, 1, m,
                             1, second + left, p, count)
            left += width
        poll(context, (4.0 + count) * height * p)
        top += height
    return 0


cdef int by_columns(Context *context, const Matrix *X, const double *vectors, Py_ssize_t count,
                    const double *shift, double *first, double *second) except -1 nogil:
    """Any other dense storage: read one column at a time."""
    cdef Py_ssize_t m = X.n_rows, p = X.n_columns, top, j, k
    cdef double *buffer = doubles(context, m)
    cdef const double *column
    cdef Py_ssize_t ahead = X.column_stride if has_plain_columns(X) else 0
    cdef double[6] sums
    for j in range(p):
        column = view_column(context, X, j, buffer)
        if not second:
            simd.dots(m, column, m, 1, vectors, m, count, 1, first + j, 1, p)
        for top in range(0, count if second else 0, 3):
            simd.moments(m, column, column + ahead, shift[j], vectors + top * m, sums)
            for k in range(3):
                first[(top + k) * p + j], second[(top + k) * p + j] = sums[k], sums[3 + k]
        poll(context, 10.0 * m)
    return 0


cdef int by_entries(Context *context, const Matrix *X, const double *vectors, Py_ssize_t count,
                    const double *shift, double *first, double *second) except -1 nogil:
    """Compressed columns. Only a column with no implicit zero may have a shift."""
    cdef const double *values = <const double *> X.values
    cdef const double *vector
    cdef Py_ssize_t p = X.n_columns, i, j, k
    cdef double origin, value, term, total, squares
    vectors = spread(context, X, vectors, count)
    for j in range(p):
        origin = shift[j] if shift else 0
        for k in range(count):
            vector, total, squares = vectors + k * X.n_stored_rows, 0, 0
            for i in range(X.starts[j], X.starts[j + 1]):
                value = values[i] - origin
                term = value * vector[X.entry_rows[i]]
                total += term
                squares += term * value
            first[k * p + j] = total
            if second:
                second[k * p + j] = squares
        poll(context, 4.0 * count * (X.starts[j + 1] - X.starts[j] + 1))
    return 0


cdef int products(Context *context, const Matrix *X, const double *vectors, Py_ssize_t count,
                  double *out) except -1 nogil:
    """out[k, j] = <vectors[k], X[:, j]>, in one pass over X."""
    cdef void *mark = context.blocks
    cdef Py_ssize_t m = X.n_rows, p = X.n_columns, n = X.n_stored_rows, done = 0, batch
    cdef const double *values = <const double *> X.values
    clear(count * p, out)
    if X.starts:
        by_entries(context, X, vectors, count, NULL, out, NULL)
    elif row_major(X) and (X.kind or count >= MANY_VECTORS):
        by_tiles(context, X, vectors, count, NULL, out, NULL)
    elif row_major(X):
        while done < m:
            batch = min(<Py_ssize_t> ROW_BATCH, m - done)
            simd.combine(p, values if X.rows else values + done * X.row_stride, X.row_stride,
                         X.rows + done if X.rows else NULL, batch, vectors + done, 1, m,
                         1, out, p, count)
            poll(context, 4.0 * batch * p)
            done += batch
    elif X.row_stride == 1 and not X.kind and 4 * m > n:
        vectors = spread(context, X, vectors, count)
        while done < p:
            batch = min(<Py_ssize_t> ROW_BATCH, p - done)
            simd.dots(n, values + done * X.column_stride, X.column_stride, batch, vectors, n,
                      count, 1, out + done, 1, p)
            poll(context, (4.0 + count) * batch * n)
            done += batch
    else:
        by_columns(context, X, vectors, count, NULL, out, NULL)
    release(context, mark)
    return 0


cdef int combinations(Context *context, const Matrix *X, const double *coef, Py_ssize_t count,
                      double *out) except -1 nogil:
    """out[k] = X @ coef[k], in one pass over X."""
    cdef void *mark = context.blocks
    cdef Py_ssize_t m = X.n_rows, p = X.n_columns, n = X.n_stored_rows, batch, i, j, k
    cdef double *line = doubles(context, max(m, p))
    cdef double *stored
    clear(count * m, out)
    if X.starts:
        stored = zeros(context, count * n)
        for k in range(count):
            for j in range(p):
                for i in range(X.starts[j], X.starts[j + 1]):
                    stored[k * n + X.entry_rows[i]] += (
                        coef[k * p + j] * (<const double *> X.values)[i])
            for i in range(m):
                out[k * m + i] = stored[k * n + (X.rows[i] if X.rows else i)]
    elif row_major(X):
        for i in range(m):
            simd.load(p, place(X, i, 0), X.kind, NULL, line)
            simd.dots(p, line, p, 1, coef, p, count, 1, out + i, 1, m)
            poll(context, 4.0 * p)
    elif has_plain_columns(X):
        j = 0
        while j < p:
            batch = min(<Py_ssize_t> ROW_BATCH, p - j)
            simd.combine(m, <const double *> address(X, 0, j), X.column_stride, NULL, batch,
                         coef + j, 1, p, 1, out, m, count)
            poll(context, 4.0 * batch * m)
            j += batch
    else:
        for j in range(p):
            read_column(context, X, j, line)
            simd.combine(m, line, m, NULL, 1, coef + j, 1, p, 1, out, m, count)
            poll(context, 4.0 * m)
    release(context, mark)
    return 0


cdef int fold_rows(Context *context, const Matrix *X, const double *centre, const double *factors,
                   const Py_ssize_t *buckets, Py_ssize_t n_buckets, double *out) except -1 nogil:
    """out[b, j] = the sum of factors[i] (X[i, j] - centre[j]) over the rows i in bucket b."""
    cdef void *mark = context.blocks
    cdef Py_ssize_t m = X.n_rows, p = X.n_columns, i, j
    cdef double *line = doubles(context, max(m, p))
    cdef double *sums
    cdef const double *column
    cdef double origin
    clear(n_buckets * p, out)
    if row_major(X):
        for i in range(m):
            simd.load(p, place(X, i, 0), X.kind, centre, line)
            simd.combine(p, line, p, NULL, 1, factors + i, 1, 1, 1, out + buckets[i] * p, p, 1)
            poll(context, 4.0 * p)
    else:
        sums = doubles(context, n_buckets)
        for j in range(p):
            column, origin = view_column(context, X, j, line), centre[j]
            clear(n_buckets, sums)
            for i in range(m):
                sums[buckets[i]] += factors[i] * (column[i] - origin)
            for i in range(n_buckets):
                out[i * p + j] = sums[i]
            poll(context, 10.0 * m)
    release(context, mark)
    return 0


cdef int moments(Context *context, const Matrix *X, const double *vectors, Py_ssize_t count,
                 Py_ssize_t anchor, double *shift, double *first, double *second) except -1 nogil:
    """As `products`, for X - shift and for its square. The vectors come in threes.

    `shift` is set to row `anchor`, so that a far-off origin costs no digits in a variance.
    """
    cdef void *mark = context.blocks
    cdef Py_ssize_t p = X.n_columns, j
    clear(count * p, first)
    clear(count * p, second)
    if X.starts == NULL:
        simd.gather(p, place(X, anchor, 0), X.kind, NULL, X.column_stride, shift)
    for j in range(p if X.starts else 0):
        if X.starts[j + 1] - X.starts[j] == X.n_stored_rows:
            shift[j] = (<const double *> X.values)[
                X.starts[j] + (X.rows[anchor] if X.rows else anchor)]
        else:
            shift[j] = 0
    if X.starts:
        by_entries(context, X, vectors, count, shift, first, second)
    elif row_major(X):
        by_tiles(context, X, vectors, count, shift, first, second)
    else:
        by_columns(context, X, vectors, count, shift, first, second)
    release(context, mark)
    return 0
