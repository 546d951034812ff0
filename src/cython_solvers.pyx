"""The two solvers for Cython code: `from vcqr cimport cython_solvers`.

cython_solvers.pxd is the interface. This module has nothing to call from Python. It checks the
arguments, leaves out the rows of weight zero, and maps columns to the kernels' slots and back.
"""

from libc.math cimport INFINITY, NAN, isfinite
from libc.string cimport memset

from vcqr._kernels cimport runtime
from vcqr._kernels.debias cimport DebiasFit, DebiasProblem, solve_debias
from vcqr._kernels.design cimport Design, group_size, list_groups
from vcqr._kernels.quantile cimport QuantileFit, QuantileProblem, solve_quantile
from vcqr._kernels.runtime cimport (
    Context, close_context, doubles, integers, open_context, poll, take, zeros,
)


cdef enum:
    VALID = 0  # from a check; any other value is the Status to return

cdef Py_ssize_t MOST_ITERATIONS = 2147483647


cdef struct Prepared:
    Design design
    Py_ssize_t *rows  # those of positive weight, which the design and `weights` cover
    double *weights


cdef bint all_finite(Py_ssize_t n, const double *x, Py_ssize_t stride) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        if not isfinite(x[i * stride]):
            return False
    return True


cdef bint all_non_negative(Py_ssize_t n, const double *x) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        if not 0 <= x[i] < INFINITY:
            return False
    return True


cdef inline bint row_is_finite(const Problem *problem, Py_ssize_t row) noexcept nogil:
    return all_finite(problem.n_columns, problem.Z + row * problem.row_stride,
                      problem.column_stride)


cdef inline char *no_verdicts(Context *context, Py_ssize_t n_columns) except NULL nogil:
    return <char *> memset(take(context, n_columns, 1), 0, n_columns)


cdef int check(const Problem *problem, double tol, Py_ssize_t max_iter) noexcept nogil:
    cdef Py_ssize_t j
    if not (problem and problem.Z and problem.groups and problem.penalty):
        return BAD_SIZE
    if problem.n_rows < 1 or not 1 <= problem.n_groups <= problem.n_columns:
        return BAD_SIZE
    for j in range(problem.n_columns):
        if not 0 <= problem.groups[j] < problem.n_groups:
            return BAD_GROUPS
    if problem.weights and not all_non_negative(problem.n_rows, problem.weights):
        return BAD_WEIGHTS
    if not all_non_negative(problem.n_groups, problem.penalty):
        return BAD_PENALTY
    if not 0 < tol < INFINITY or max_iter < 1:
        return BAD_SETTING
    return VALID


cdef int prepare(Context *context, const Problem *problem, Prepared *out) except -1 nogil:
    """Describe a checked problem to the kernels; return VALID or what is still wrong with it."""
    cdef Design *design = &out.design
    cdef Py_ssize_t *starts = integers(context, problem.n_groups + 1)
    cdef Py_ssize_t *columns = integers(context, problem.n_columns)
    cdef Py_ssize_t m = 0, g, i
    list_groups(problem.n_columns, problem.groups, problem.n_groups, starts, columns)
    for g in range(problem.n_groups):
        if starts[g] == starts[g + 1]:
            return BAD_GROUPS

    out.rows, out.weights = integers(context, problem.n_rows), doubles(context, problem.n_rows)
    for i in range(problem.n_rows):
        out.rows[m], out.weights[m] = i, problem.weights[i] if problem.weights else 1
        if out.weights[m] > 0:
            m += 1
        elif not row_is_finite(problem, i):
            return NOT_FINITE
    if m == 0:
        return BAD_WEIGHTS

    memset(design, 0, sizeof(Design))
    design.n_groups, design.starts, design.columns = problem.n_groups, starts, columns
    design.matrix.values = <const char *> problem.Z
    design.matrix.row_stride = problem.row_stride
    design.matrix.column_stride = problem.column_stride
    design.matrix.n_rows, design.matrix.n_stored_rows = m, problem.n_rows
    design.matrix.n_columns = problem.n_columns
    if m < problem.n_rows:
        design.matrix.rows = out.rows
    return VALID


cdef int public_status(Context *context, const Problem *problem, int status) except -1 nogil:
    """A kernel that stops early may not have read all of Z, so NaN could still be the cause."""
    cdef Py_ssize_t i
    if status == runtime.CONVERGED:
        return CONVERGED
    if status == runtime.NOT_FINITE:
        return NOT_FINITE
    for i in range(problem.n_rows):
        if not row_is_finite(problem, i):
            return NOT_FINITE
        poll(context, 10.0 * problem.n_columns)
    return UNBOUNDED if status == runtime.UNBOUNDED else UNFINISHED


cdef int fit_quantile(Context *context, const Problem *problem, QuantileProblem loss,
                      bint warm_start, double *coef, double *dual, Report *report) except -1 nogil:
    """`loss` has y for all rows; its weights are filled in here."""
    cdef Prepared prepared
    cdef int status = prepare(context, problem, &prepared)
    if status != VALID:
        return status
    cdef Py_ssize_t m = prepared.design.matrix.n_rows, p = problem.n_columns, i
    cdef const Py_ssize_t *columns = prepared.design.columns
    cdef double *y = doubles(context, m)
    cdef QuantileFit fit = QuantileFit(zeros(context, p), zeros(context, m), doubles(context, m),
                                       no_verdicts(context, p), 0, 0, 0)
    for i in range(m):
        y[i] = loss.y[prepared.rows[i]]
    if warm_start:
        for i in range(p):
            fit.coef[i] = coef[columns[i]]
        for i in range(m):
            fit.dual[i] = dual[prepared.rows[i]]

    loss.y, loss.weights = y, prepared.weights
    status = public_status(context, problem, solve_quantile(context, &prepared.design, &loss, &fit))
    if status == CONVERGED or status == UNFINISHED:
        for i in range(p):
            coef[columns[i]] = fit.coef[i]
        memset(dual, 0, problem.n_rows * sizeof(double))
        for i in range(m):
            dual[prepared.rows[i]] = fit.dual[i]
        report[0] = Report(fit.objective, fit.gap, fit.n_iter)
    return status


cdef int fit_debias(Context *context, const Problem *problem, DebiasProblem loss, bint warm_start,
                    double *matrix, Report *report) except -1 nogil:
    """The weights of `loss` are filled in here."""
    cdef Prepared prepared
    cdef int status = prepare(context, problem, &prepared)
    if status != VALID:
        return status
    cdef Py_ssize_t p = problem.n_columns, width = group_size(&prepared.design, loss.target), j, k
    cdef const Py_ssize_t *columns = prepared.design.columns
    cdef DebiasFit fit = DebiasFit(zeros(context, p * width), no_verdicts(context, p), 0, 0, 0)
    if warm_start:
        if not all_finite(width * p, matrix, 1):
            return NOT_FINITE
        for j in range(p):
            for k in range(width):
                fit.matrix[j * width + k] = matrix[k * p + columns[j]]

    loss.weights = prepared.weights
    status = public_status(context, problem, solve_debias(context, &prepared.design, &loss, &fit))
    if status == CONVERGED or status == UNFINISHED:
        for j in range(p):
            for k in range(width):
                matrix[k * p + columns[j]] = fit.matrix[j * width + k]
        report[0] = Report(fit.objective, NAN, fit.n_iter)
    return status


cdef int group_quantile(const Problem *problem, const double *y, double quantile, double tol,
                        Py_ssize_t max_iter, bint warm_start, double *coef, double *dual,
                        Report *report) except -1 nogil:
    cdef int status = check(problem, tol, max_iter) if y and coef and dual and report else BAD_SIZE
    if status != VALID:
        return status
    if not 0 < quantile < 1:
        return BAD_SETTING
    if not all_finite(problem.n_rows, y, 1):
        return NOT_FINITE
    if warm_start and not (all_finite(problem.n_columns, coef, 1)
                           and all_finite(problem.n_rows, dual, 1)):
        return NOT_FINITE
    cdef QuantileProblem loss = QuantileProblem(y, NULL, problem.penalty, quantile, tol,
                                                min(max_iter, MOST_ITERATIONS))
    cdef Context context = open_context()
    try:
        status = fit_quantile(&context, problem, loss, warm_start, coef, dual, report)
    finally:
        close_context(&context)
    return status


cdef int debiasing_matrix(const Problem *problem, Py_ssize_t target, double tol,
                          Py_ssize_t max_iter, bint warm_start, double *matrix,
                          Report *report) except -1 nogil:
    cdef int status = check(problem, tol, max_iter) if matrix and report else BAD_SIZE
    if status != VALID:
        return status
    if not 0 <= target < problem.n_groups:
        return BAD_GROUPS
    cdef DebiasProblem loss = DebiasProblem(NULL, problem.penalty, target, 0, tol,
                                            min(max_iter, MOST_ITERATIONS), False)
    cdef Context context = open_context()
    try:
        status = fit_debias(&context, problem, loss, warm_start, matrix, report)
    finally:
        close_context(&context)
    return status
