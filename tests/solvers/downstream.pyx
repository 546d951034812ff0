"""Another package's use of vcqr.cython_solvers. It passes its arguments on unchecked."""

from vcqr cimport cython_solvers as solvers

STATUS = {
    solvers.CONVERGED: "CONVERGED",
    solvers.UNFINISHED: "UNFINISHED",
    solvers.UNBOUNDED: "UNBOUNDED",
    solvers.NOT_FINITE: "NOT_FINITE",
    solvers.BAD_SIZE: "BAD_SIZE",
    solvers.BAD_GROUPS: "BAD_GROUPS",
    solvers.BAD_WEIGHTS: "BAD_WEIGHTS",
    solvers.BAD_PENALTY: "BAD_PENALTY",
    solvers.BAD_SETTING: "BAD_SETTING",
}


cdef void *address(array):
    return NULL if array is None else <void *> <size_t> array.ctypes.data


cdef solvers.Problem describe(dict given):
    Z = given["Z"]
    return solvers.Problem(
        <double *> address(Z), given["n_rows"], given["n_columns"],
        0 if Z is None else Z.strides[0] // 8, 0 if Z is None else Z.strides[1] // 8,
        <Py_ssize_t *> address(given["groups"]), given["n_groups"],
        <double *> address(given["penalty"]), <double *> address(given["weights"]))


def group_quantile(y, double quantile, double tol, Py_ssize_t max_iter, bint warm_start, coef, dual,
                   **given):
    cdef solvers.Problem problem = describe(given)
    cdef solvers.Report report = solvers.Report(0, 0, 0)
    cdef double *response = <double *> address(y)
    cdef double *coef_out = <double *> address(coef)
    cdef double *dual_out = <double *> address(dual)
    cdef int status
    with nogil:
        status = solvers.group_quantile(&problem, response, quantile, tol, max_iter, warm_start,
                                        coef_out, dual_out, &report)
    return STATUS[status], report


def debiasing_matrix(Py_ssize_t target, double tol, Py_ssize_t max_iter, bint warm_start, matrix,
                     **given):
    cdef solvers.Problem problem = describe(given)
    cdef solvers.Report report = solvers.Report(0, 0, 0)
    cdef double *out = <double *> address(matrix)
    cdef int status
    with nogil:
        status = solvers.debiasing_matrix(&problem, target, tol, max_iter, warm_start, out, &report)
    return STATUS[status], report
