from vcqr._kernels.matrix cimport Matrix
from vcqr._kernels.runtime cimport Context


cdef struct Design:
    # Groups of columns. Coefficients are numbered group by group, in "slots".
    Matrix matrix
    Py_ssize_t n_groups

    # Listed groups: group g has the slots starts[g]..starts[g + 1], which hold columns[slot].
    const Py_ssize_t *starts
    const Py_ssize_t *columns

    # Level-slope pairs, when `offset` is not null. With x = X[:, g] - centre[g] and
    # (a, b, c) = whitening[g], group g is (a x, b x + c x offset). The last has x = 1.
    # Without an index, `width` is 1 and a group is a x alone.
    # With two indices, `width` is 3, `offset` is (2, rows), and whitening[g] goes on with (d, e, f)
    # for a third column, d x + e x offset[0] + f x offset[1].
    Py_ssize_t width
    const double *offset
    const double *centre
    const double *whitening


cdef inline Py_ssize_t first_slot(const Design *design, Py_ssize_t group) noexcept nogil:
    return design.width * group if design.offset else design.starts[group]


cdef inline Py_ssize_t group_size(const Design *design, Py_ssize_t group) noexcept nogil:
    return design.width if design.offset else design.starts[group + 1] - design.starts[group]


cdef void list_groups(Py_ssize_t n_columns, const Py_ssize_t *labels, Py_ssize_t n_groups,
                      Py_ssize_t *starts, Py_ssize_t *columns) noexcept nogil
cdef int read_group(Context *context, const Design *design, Py_ssize_t group, double *out,
                    Py_ssize_t stride) except -1 nogil
cdef int group_norms(Context *context, const Design *design, const double *vectors,
                     Py_ssize_t count, double *norms) except -1 nogil
