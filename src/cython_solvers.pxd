# The two solvers of vcqr.solvers, for Cython code that does not hold the GIL.
#
# Both return a Status. They return -1, with a Python exception set, only for KeyboardInterrupt and
# MemoryError. They write to their outputs only when the status is CONVERGED or UNFINISHED, and they
# keep no pointer and no state.

cdef enum Status:
    CONVERGED = 0
    UNFINISHED = 1    # the outputs hold an iterate that is short of the tolerance
    UNBOUNDED = 2     # the V-problem has no minimum
    NOT_FINITE = 3    # Z, y or the warm start has NaN or infinity, or the fit overflows
    BAD_SIZE = 4      # a size below 1, more groups than columns, or a null pointer
    BAD_GROUPS = 5    # a label or the target is out of range, or a group has no column
    BAD_WEIGHTS = 6   # one is negative or not finite, or all are zero
    BAD_PENALTY = 7   # one is negative or not finite
    BAD_SETTING = 8   # quantile, tol or max_iter is out of range


cdef struct Problem:
    const double *Z           # Z[i, j] is at Z[i * row_stride + j * column_stride]
    Py_ssize_t n_rows
    Py_ssize_t n_columns
    Py_ssize_t row_stride     # in doubles, not bytes; of either sign
    Py_ssize_t column_stride
    const Py_ssize_t *groups  # (n_columns,) labels from 0 to n_groups - 1
    Py_ssize_t n_groups
    const double *penalty     # (n_groups,); 0 is unpenalised
    const double *weights     # (n_rows,), or NULL for ones


cdef struct Report:
    double objective
    double gap                # relative; NaN for the V-problem, which has none
    Py_ssize_t n_iter


# y and dual are (n_rows,); coef is (n_columns,). With warm_start, coef and dual hold the start.
cdef int group_quantile(const Problem *problem, const double *y, double quantile, double tol,
                        Py_ssize_t max_iter, bint warm_start, double *coef, double *dual,
                        Report *report) except -1 nogil

# matrix is (columns in the group `target`, n_columns), row-major. With warm_start, it is the start.
cdef int debiasing_matrix(const Problem *problem, Py_ssize_t target, double tol,
                          Py_ssize_t max_iter, bint warm_start, double *matrix,
                          Report *report) except -1 nogil
