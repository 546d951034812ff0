"""A dense simplex tableau whose exchanges are delayed.

An exchange changes every entry, which would tie it to the speed of memory. But choosing the next
one takes only a column and a few rows. So exchanges are kept as outer products, and added to the
entries several at a time, as one matrix product.
"""

from vcqr._kernels.linalg cimport Columns, add_product, clear, copy, padded
from vcqr._kernels.runtime cimport (
    RATE_BLOCK, Context, Strided, discard, integers, keep, poll, regrow, release, simd,
)


cdef enum:
    MOST_DELAYED = 32


cdef void discard_variables(Context *context, Variables variables) noexcept nogil:
    discard(context, variables.name)
    discard(context, variables.value)  # The other arrays follow it in one block.


cdef int grow(Context *context, Variables *old, Py_ssize_t used, Py_ssize_t room) except -1 nogil:
    cdef double *block = <double *> keep(context, 5 * room, sizeof(double))
    cdef Variables new = Variables(<Py_ssize_t *> keep(context, room, sizeof(Py_ssize_t)), block,
                                   block + room, block + 2 * room, block + 3 * room,
                                   block + 4 * room)
    cdef Py_ssize_t i
    clear(5 * room, block)
    for i in range(used):
        move_variable(old[0], i, new, i)
    discard_variables(context, old[0])
    old[0] = new
    return 0


cdef int make_room(Tableau *table, Py_ssize_t n_rows, Py_ssize_t n_columns) except -1 nogil:
    """Let a settled tableau reach this size. Its rows have a block of rates to spare."""
    cdef Columns old = table.T
    cdef Py_ssize_t j
    if n_rows + RATE_BLOCK <= old.stride and n_columns <= table.capacity:
        return 0
    if n_rows + RATE_BLOCK > old.stride:
        table.T.stride = padded((n_rows + n_rows // 2 + RATE_BLOCK + 7) // 8 * 8)
        regrow(table.context, &table.left, 0, MOST_DELAYED * table.T.stride)
        grow(table.context, &table.basic, old.n_rows, table.T.stride)
    if n_columns > table.capacity:
        table.capacity = padded(2 * n_columns)
        regrow(table.context, &table.right, 0, MOST_DELAYED * table.capacity)
        grow(table.context, &table.nonbasic, old.n_columns, table.capacity)
    table.T.values = <double *> keep(table.context, table.capacity * table.T.stride, sizeof(double))
    for j in range(old.n_columns):
        copy(old.n_rows, old.values + j * old.stride, table.T.values + j * table.T.stride)
    discard(table.context, old.values)
    return 0


cdef void close_tableau(Tableau *table) noexcept nogil:
    discard(table.context, table.T.values)
    discard(table.context, table.left)
    discard(table.context, table.right)
    discard_variables(table.context, table.basic)
    discard_variables(table.context, table.nonbasic)


cdef int settle(Tableau *table) except -1 nogil:
    """Add the delayed exchanges to the entries."""
    cdef Columns left = Columns(table.left, table.T.n_rows, table.delayed, table.T.stride)
    add_product(table.context, 1, left, Strided(table.right, table.capacity, 1), table.T)
    table.delayed = 0
    return 0


cdef void read_column(const Tableau *table, Py_ssize_t column, double *out) noexcept nogil:
    cdef Columns T = table.T
    copy(T.n_rows, T.values + column * T.stride, out)
    simd.combine(T.n_rows, table.left, T.stride, NULL, table.delayed, table.right + column,
                 table.capacity, 0, 1, out, 0, 1)


cdef void sum_rows(const Tableau *table, Py_ssize_t count, const Py_ssize_t *rows,
                   const double *factors, double *out) noexcept nogil:
    """out = the sum of factors[i] times row rows[i]."""
    cdef Columns T = table.T
    cdef double[MOST_DELAYED] shares
    cdef Py_ssize_t i, j
    clear(T.n_columns, out)
    clear(table.delayed, shares)
    for i in range(count):
        for j in range(T.n_columns):
            out[j] += factors[i] * T.values[j * T.stride + rows[i]]
        for j in range(table.delayed):
            shares[j] += factors[i] * table.left[j * T.stride + rows[i]]
    simd.combine(T.n_columns, table.right, table.capacity, NULL, table.delayed, shares, 1, 0, 1,
                 out, 0, 1)


cdef int exchange(Tableau *table, Py_ssize_t p, Py_ssize_t q, const double *column,
                  double *row) except -1 nogil:
    """Swap the variables of row p and column q, given both lines. `row` becomes the new row p.

    The old lines are cleared rather than subtracted, so no scale of the pivot costs digits.
    """
    cdef Columns T = table.T
    cdef Py_ssize_t spare = T.stride - 1, j
    cdef double inverse = 1 / column[p]
    for j in range(T.n_columns):
        row[j] *= -inverse
        T.values[j * T.stride + p] = 0
    row[q] = inverse
    clear(T.n_rows, T.values + q * T.stride)
    for j in range(table.delayed):
        table.left[j * T.stride + p] = table.right[j * table.capacity + q] = 0
    copy(T.n_rows, column, table.left + table.delayed * T.stride)
    table.left[table.delayed * T.stride + p] = 1
    copy(T.n_columns, row, table.right + table.delayed * table.capacity)
    table.delayed += 1

    move_variable(table.basic, p, table.basic, spare)
    move_variable(table.nonbasic, q, table.basic, p)
    move_variable(table.basic, spare, table.nonbasic, q)
    if table.delayed >= min(<Py_ssize_t> MOST_DELAYED, 8 + T.n_columns // 16):
        settle(table)
    poll(table.context, 100.0 * (T.n_rows + T.n_columns))
    return 0


cdef int drop_rows(Tableau *table, const char *wanted) except -1 nogil:
    """Keep the rows of a settled tableau whose names are wanted. The last fill the gaps."""
    cdef Py_ssize_t n = table.T.n_rows, count = 0, i = 0, j
    cdef void *mark = table.context.blocks
    cdef Py_ssize_t *gaps = integers(table.context, n)
    cdef Py_ssize_t *sources = integers(table.context, n)
    cdef double *column
    while i < n:
        if wanted[table.basic.name[i]]:
            i += 1
            continue
        n -= 1
        if wanted[table.basic.name[n]]:
            move_variable(table.basic, n, table.basic, i)
            gaps[count], sources[count] = i, n
            count += 1
    for j in range(table.T.n_columns):
        column = table.T.values + j * table.T.stride
        for i in range(count):
            column[gaps[i]] = column[sources[i]]
    table.T.n_rows = n
    release(table.context, mark)
    return 0


cdef void drop_column(Tableau *table, Py_ssize_t column) noexcept nogil:
    """Put the last column of a settled tableau in the place of this one."""
    cdef Columns T = table.T
    cdef Py_ssize_t last = T.n_columns - 1
    if column < last:
        copy(T.n_rows, T.values + last * T.stride, T.values + column * T.stride)
        move_variable(table.nonbasic, last, table.nonbasic, column)
    table.T.n_columns = last
