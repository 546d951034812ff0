"""Designs as Python objects. Their arguments are trusted: `vcqr._input` has checked them."""

import numpy as np

from vcqr._kernels.design cimport first_slot, group_size, list_groups, read_group
from vcqr._kernels.matrix cimport Matrix, read_columns
from vcqr._kernels.runtime cimport Context, close_context, open_context
from vcqr._kernels.whitening cimport whiten


KINDS = "f8 f4 i1 u1 i2 u2 i4 u4 i8 u8".split()


cdef class GroupedDesign:
    """Groups of columns over some rows of a matrix, which is read in place."""

    cdef const Py_ssize_t *keep_integers(self, object values) except NULL:
        values = np.ascontiguousarray(values if len(values) else [0], dtype=np.intp)
        cdef const Py_ssize_t[::1] view = values
        self.owners.append(values)
        return &view[0]

    cdef int read_matrix(self, object matrix, object rows) except -1:
        cdef Matrix *X = &self.design.matrix
        self.owners = []
        X.n_stored_rows, X.n_columns = matrix.shape
        if isinstance(matrix, np.ndarray):
            values = matrix
            X.row_stride = matrix.strides[0] // matrix.itemsize
            X.column_stride = matrix.strides[1] // matrix.itemsize
        else:
            matrix = matrix.tocsc()
            values = np.ascontiguousarray(matrix.data)
            X.starts = self.keep_integers(matrix.indptr)
            X.entry_rows = self.keep_integers(matrix.indices)
        self.owners.append(values)
        X.values = <const char *> <size_t> values.__array_interface__["data"][0]
        X.kind = KINDS.index(values.dtype.str[1:].replace("b", "u"))
        X.n_rows = X.n_stored_rows
        if rows is not None:
            X.rows, X.n_rows = self.keep_integers(rows), len(rows)
        self.n_rows = X.n_rows
        return 0

    def read(self, const Py_ssize_t[::1] groups):
        """The columns of these groups, side by side."""
        cdef Py_ssize_t m = self.n_rows, used = 0, i
        for i in range(groups.shape[0]):
            used += group_size(&self.design, groups[i])
        columns = np.empty((used, m))
        cdef double[:, ::1] out = columns
        cdef Context context = open_context()
        used = 0
        with nogil:
            try:
                for i in range(groups.shape[0]):
                    read_group(&context, &self.design, groups[i], &out[used, 0], m)
                    used += group_size(&self.design, groups[i])
            finally:
                close_context(&context)
        return columns.T

    def gather(self):
        """A copy of the rows in use of a dense matrix, in double precision and by columns."""
        cdef Py_ssize_t m = self.n_rows, p = self.design.matrix.n_columns, first
        columns = np.empty((p, m))
        cdef double[:, ::1] out = columns
        with nogil:
            for first in range(0, p, 32):
                read_columns(&self.design.matrix, first, min(32, p - first), &out[first, 0], m)
        return columns.T


cdef class ListedDesign(GroupedDesign):
    """Column j belongs to group labels[j]; `columns` is the column in each slot."""

    def __init__(self, matrix, rows, const Py_ssize_t[::1] labels, Py_ssize_t n_groups):
        self.read_matrix(matrix, rows)
        self.starts = np.empty(n_groups + 1, dtype=np.intp)
        self.columns = np.empty(labels.shape[0], dtype=np.intp)
        cdef Py_ssize_t[::1] starts = self.starts, columns = self.columns
        list_groups(labels.shape[0], &labels[0], n_groups, &starts[0], &columns[0])
        self.design.starts, self.design.columns = &starts[0], &columns[0]
        self.n_groups = self.design.n_groups = n_groups
        self.n_slots = first_slot(&self.design, n_groups)


cdef class PairDesign(GroupedDesign):
    """A level and its slopes for each column, then for the constant; see `Design`.

    `offsets` is (slopes, rows), for up to two slopes. With weights, which sum to 1, the groups are
    centred and whitened. Without, they are raw.
    """

    def __init__(self, matrix, rows, offsets, const double[::1] weights=None):
        self.read_matrix(matrix, rows)
        cdef const double[::1] offset = offsets.ravel() if len(offsets) else np.zeros(self.n_rows)
        self.owners.append(offset)
        self.width = self.design.width = 1 + len(offsets)
        self.n_groups = self.design.n_groups = matrix.shape[1] + 1
        self.n_slots = self.width * self.n_groups
        self.centre = np.zeros(self.n_groups)
        self.whitening = np.zeros((self.n_groups, 6 if self.width == 3 else 3))
        cdef double[::1] centre = self.centre
        cdef double[:, ::1] whitening = self.whitening
        self.design.offset, self.design.centre = &offset[0], &centre[0]
        self.design.whitening = &whitening[0, 0]
        if weights is None:
            self.whitening[:, [0, 2, -1]] = 1
            return
        cdef Context context = open_context()
        with nogil:
            try:
                whiten(&context, &self.design, &weights[0], &centre[0], &whitening[0, 0])
            finally:
                close_context(&context)
