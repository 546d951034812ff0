"""Products with the whole working set, which read a sparse design in place of its dense copies.

A member's copy is its weighted column less the free block times its loadings, so the products need
only the column's stored entries. The copy serves where that difference would lose digits.
"""

from vcqr._kernels.design cimport Design
from vcqr._kernels.linalg cimport add_fitted, correlate, inner, span
from vcqr._kernels.matrix cimport Matrix
from vcqr._kernels.workset cimport WorkSet


# A stored entry costs about as much as this many dense ones.
cdef Py_ssize_t ENTRY_COST = 12


cdef bint reads_sparse(const WorkSet *work) noexcept nogil:
    """Whether the members have few enough stored entries for that to be faster."""
    cdef const Matrix *X = &work.design.matrix
    if X.starts == NULL or X.rows or work.design.offset:
        return False
    cdef Py_ssize_t entries = work.rank * X.n_rows, c, g, j
    for g in range(work.count):
        for j in range(work.start[g], work.start[g + 1]):
            c = stored_column(work, g, j)
            entries += X.n_rows if c < 0 else X.starts[c + 1] - X.starts[c]
    return ENTRY_COST * entries < X.n_rows * work.Z.n_columns


cdef Py_ssize_t stored_column(const WorkSet *work, Py_ssize_t member, Py_ssize_t j) noexcept nogil:
    """The design's column behind column j of the set, or -1 if the copy should be read."""
    cdef const Design *design = work.design
    cdef Py_ssize_t c = design.columns[design.starts[work.group[member]] + j - work.start[member]]
    cdef const Py_ssize_t *starts = design.matrix.starts
    cdef const double *loading = work.loading + j * work.rank
    if (ENTRY_COST * (starts[c + 1] - starts[c]) < work.Z.n_rows
            and inner(work.rank, loading, loading) < work.curvature[member]):
        return c
    return -1


cdef void score_columns(const WorkSet *work, const double *vector, double *out) noexcept nogil:
    """out = Z' vector."""
    if not reads_sparse(work):
        correlate(work.Z, vector, 1, out)
        return
    cdef Matrix X = work.design.matrix
    cdef const double *values = <const double *> X.values
    cdef Py_ssize_t c, g, i, j
    cdef double total
    correlate(span(work.Z, 0, work.rank), vector, 1, out)
    for g in range(work.count):
        for j in range(work.start[g], work.start[g + 1]):
            c = stored_column(work, g, j)
            if c < 0:
                correlate(span(work.Z, j, 1), vector, 1, out + j)
                continue
            total = 0
            for i in range(X.starts[c], X.starts[c + 1]):
                total += values[i] * work.root[X.entry_rows[i]] * vector[X.entry_rows[i]]
            out[j] = total - inner(work.rank, work.loading + j * work.rank, out)


cdef void subtract_fit(const WorkSet *work, double *vector) noexcept nogil:
    """vector -= Z coef."""
    if not reads_sparse(work):
        add_fitted(work.Z, work.coef, 1, -1, vector)
        return
    cdef Matrix X = work.design.matrix
    cdef const double *values = <const double *> X.values
    cdef Py_ssize_t c, g, i, j
    cdef double free
    for g in range(work.count):
        for j in range(work.start[g], work.start[g + 1]):
            if work.coef[j] == 0:
                continue
            c = stored_column(work, g, j)
            if c < 0:
                add_fitted(span(work.Z, j, 1), work.coef + j, 1, -1, vector)
                continue
            for i in range(X.starts[c], X.starts[c + 1]):
                vector[X.entry_rows[i]] -= values[i] * work.root[X.entry_rows[i]] * work.coef[j]
    for i in range(work.rank):
        free = work.coef[i]
        for g in range(work.count):
            for j in range(work.start[g], work.start[g + 1]):
                if work.coef[j] != 0 and stored_column(work, g, j) >= 0:
                    free -= work.loading[j * work.rank + i] * work.coef[j]
        add_fitted(span(work.Z, i, 1), &free, 1, -1, vector)
