from vcqr._kernels.design cimport Design


cdef class GroupedDesign:
    cdef Design design
    cdef list owners  # the arrays that `design` points into
    cdef readonly Py_ssize_t n_rows, n_groups, n_slots

    cdef int read_matrix(self, object matrix, object rows) except -1
    cdef const Py_ssize_t *keep_integers(self, object values) except NULL


cdef class ListedDesign(GroupedDesign):
    cdef readonly object starts, columns


cdef class PairDesign(GroupedDesign):
    cdef readonly object centre, whitening
    cdef readonly Py_ssize_t width
