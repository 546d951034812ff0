"""An orthonormal basis for tall columns, by repeated Cholesky QR (Fukaya and others, 2014).

Gram-Schmidt reads the basis again for each column. Here a round is two products of matrices: the
Gram matrix, and the columns times the inverse of its factor. That loses twice as many digits, so
rounds go on until one starts from columns that are well conditioned. Most need one or two.
"""

from libc.math cimport INFINITY, fabs, sqrt

from vcqr._kernels.linalg cimport add_fitted, clear, copy, gram, inner
from vcqr._kernels.runtime cimport Strided, doubles, integers, poll, release, simd


cdef enum:
    MOST_ROUNDS = 6
    TILE_ROWS = 120
    PANEL = 48

# Squared condition numbers: up to the first a basis is good to 11 digits, and beyond the second the
# Gram matrix says nothing of what a column adds.
cdef double SETTLED = 1e5, HIDDEN = 1e11


cdef int recombine(Context *context, Columns Z, Columns inverse,
                   const Py_ssize_t *sources) except -1 nogil:
    """Z = Z @ inverse, whose column j ends at row sources[j]."""
    cdef Py_ssize_t top = 0, rows, first, count, j
    cdef double *tile = doubles(context, TILE_ROWS * Z.n_columns)
    while top < Z.n_rows:
        rows, first = min(<Py_ssize_t> TILE_ROWS, Z.n_rows - top), 0
        for j in range(Z.n_columns):
            copy(rows, Z.values + j * Z.stride + top, tile + j * TILE_ROWS)
            clear(rows, Z.values + j * Z.stride + top)
        while first < inverse.n_columns:
            count = min(<Py_ssize_t> PANEL, inverse.n_columns - first)
            simd.product(rows, count, sources[first + count - 1] + 1, 1,
                         Strided(tile, 1, TILE_ROWS),
                         Strided(inverse.values + first * inverse.stride, 1, inverse.stride),
                         Z.values + first * Z.stride + top, Z.stride, False)
            first += count
        poll(context, 0.25 * rows * Z.n_columns * Z.n_columns)
        top += rows
    return 0


cdef Py_ssize_t cholesky_qr(Context *context, Columns Z, double tolerance, double *factor,
                            Py_ssize_t *pivots) except -1 nogil:
    """Overwrite the leading columns of Z with an orthonormal basis, in order; return the rank.

    Of the k columns, j was sum_i factor[j * k + i] Q_i, and Q_i came from column pivots[i]. A
    column with less than `tolerance` of its length left adds nothing.
    """
    cdef void *mark = context.blocks
    cdef Py_ssize_t k = Z.n_columns, rounds, i, j
    cdef double *products = doubles(context, k * k)
    cdef double *triangle = doubles(context, k * k)
    cdef double *floors = doubles(context, k)  # A column with less left, squared, adds nothing.
    cdef double *is_unit = doubles(context, k)
    cdef Py_ssize_t *sources = integers(context, k)
    cdef Columns inverse = Columns(doubles(context, k * k), k, 0, k)
    cdef double *along
    cdef double *own
    cdef double size, left, worst
    clear(k * k, factor)
    for j in range(k):
        factor[j * k + j], pivots[j] = 1, j
    for rounds in range(MOST_ROUNDS):
        gram(context, Z, NULL, products, k)
        clear(k * k, triangle)
        clear(k * k, inverse.values)
        inverse.n_columns, worst = 0, 0
        for j in range(Z.n_columns):
            along, own = triangle + j * k, inverse.values + inverse.n_columns * k
            for i in range(inverse.n_columns):
                along[i] = is_unit[i] * inner(j, inverse.values + i * k, products + j * k)
            clear(k, own)
            inverse.n_rows, own[j], size = j, 1, 0
            add_fitted(inverse, along, 1, -1, own)
            for i in range(j + 1):
                size += fabs(own[i]) * sqrt(products[i * k + i])
            size, i = size * size, inverse.n_columns
            left = products[j * k + j] - inner(i, along, along)
            floors[i] = floors[j] if rounds else tolerance ** 2 * products[j * k + j]
            floors[i] += 1e-30 * size
            poll(context, 2.0 * j * j)
            if not left + 1e-13 * size > floors[i]:
                continue
            # A hidden column is only taken net of the others, for the next round to look at.
            is_unit[i] = left * HIDDEN > size
            along[i] = sqrt(left) if is_unit[i] else 1
            worst = max(worst, size / left if is_unit[i] else INFINITY)
            floors[i], pivots[i], sources[i] = floors[i] / along[i] ** 2, pivots[j], j
            size = 1 / along[i]
            for i in range(j + 1):
                own[i] *= size
            inverse.n_columns += 1
        recombine(context, Z, inverse, sources)
        clear(k * k, products)
        simd.product(inverse.n_columns, k, Z.n_columns, 1, Strided(triangle, 1, k),
                     Strided(factor, 1, k), products, k, False)
        copy(k * k, products, factor)
        Z.n_columns = inverse.n_columns
        if worst < SETTLED:
            break
    release(context, mark)
    return Z.n_columns
