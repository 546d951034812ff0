"""Anderson's acceleration: mix an iteration's last results so that their changes nearly cancel."""

from libc.math cimport INFINITY

from vcqr._kernels.linalg cimport (
    Columns, add_fitted, cholesky, cholesky_solve, clear, copy, correlate, padded, span,
)
from vcqr._kernels.runtime cimport Context, doubles


cdef int open_anderson(Anderson *history, Context *context, Py_ssize_t point_size,
                       Py_ssize_t change_size) except -1 nogil:
    history.points = Columns(doubles(context, MEMORY * padded(point_size)), point_size, MEMORY,
                             padded(point_size))
    history.changes = Columns(doubles(context, MEMORY * padded(change_size)), change_size, MEMORY,
                              padded(change_size))
    restart(history)
    return 0


cdef int extrapolate(Anderson *history, Context *context, double *point) except -1 nogil:
    """Record `point`, whose change the caller wrote to `next_change`, and overwrite it with a mix.

    If the last mix made the change much larger, the result before it comes back instead.
    """
    cdef Columns points = history.points
    cdef Py_ssize_t newest = history.count % MEMORY, i, j
    cdef Py_ssize_t used = min(history.count + 1, <Py_ssize_t> MEMORY)
    cdef double *products = history.products
    cdef double[MEMORY * MEMORY] factor
    cdef double[MEMORY] shares
    cdef double total = 0
    correlate(span(history.changes, 0, used), next_change(history), 1, shares)
    if history.count > 1 and not shares[newest] <= 4 * history.smallest:
        copy(points.n_rows, points.values + (history.count - 1) % MEMORY * points.stride, point)
        restart(history)
        return 0
    history.count, history.smallest = history.count + 1, min(history.smallest, shares[newest])
    copy(points.n_rows, point, points.values + newest * points.stride)
    for j in range(used):
        products[newest * MEMORY + j] = products[j * MEMORY + newest] = shares[j]
    for i in range(used):
        copy(used, products + i * MEMORY, factor + i * MEMORY)
        factor[i * MEMORY + i] *= 1 + 1e-6
        shares[i] = 1
    cholesky(context, Columns(&factor[0], used, used, MEMORY))
    cholesky_solve(Columns(&factor[0], used, used, MEMORY), shares)
    for i in range(used):
        total += shares[i]
    if 0 < total < INFINITY:
        clear(points.n_rows, point)
        add_fitted(span(points, 0, used), shares, 1, 1 / total, point)
    return 0
