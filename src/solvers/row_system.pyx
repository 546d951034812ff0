"""The Newton system of the check loss in the multiplier, for fewer rows than columns.

With D the rows' curvatures and M the cones', the usual system has the matrix Z'DZ + M. Eliminating
the penalised coefficients instead gives 1 / D + Z M^-1 Z', with a row for each row of Z. The free
columns have no M, and are solved for through their Schur complement.
"""

from vcqr._kernels.cones cimport Cones, coef_from_score, scale_columns
from vcqr._kernels.linalg cimport (
    Columns, add_fitted, cholesky, cholesky_solve, copy, correlate, outer_gram, padded, span,
)
from vcqr._kernels.runtime cimport Context, Rows, doubles


cdef int open_row_system(RowSystem *system, Context *context, Columns Z,
                         Py_ssize_t rank) except -1 nogil:
    cdef Py_ssize_t m = Z.n_rows, k = Z.n_columns, stride = padded(m)
    system.Z = Z
    system.scaled = Columns(doubles(context, k * stride), m, k, stride)
    system.factor = Columns(doubles(context, m * stride), m, m, stride)
    system.solved = Columns(doubles(context, rank * stride), m, rank, stride)
    system.schur = Columns(doubles(context, rank * rank), rank, rank, rank)
    system.defect, system.change = doubles(context, k), doubles(context, m)
    return 0


cdef int factor_row_system(RowSystem *system, Context *context, const Rows *rows,
                           const Cones *cones) except -1 nogil:
    """The cones must be scaled, and the rows' curvatures found."""
    cdef Columns Z = system.Z, factor = system.factor, solved = system.solved
    cdef Py_ssize_t rank = solved.n_columns, i
    scale_columns(cones, Z, system.scaled)
    outer_gram(context, span(system.scaled, rank, Z.n_columns - rank), factor)
    for i in range(Z.n_rows):
        factor.values[i * factor.stride + i] += 1 / rows.curvature[i]
    cholesky(context, factor)
    for i in range(rank):
        copy(Z.n_rows, Z.values + i * Z.stride, solved.values + i * solved.stride)
        cholesky_solve(factor, solved.values + i * solved.stride)
        correlate(span(Z, 0, i + 1), solved.values + i * solved.stride, 1,
                  system.schur.values + i * rank)
    cholesky(context, system.schur)
    correlate(Z, rows.multiplier, 1, system.defect)
    for i in range(Z.n_columns):
        system.defect[i] -= cones.score[i]
    return 0


cdef void solve_row_system(RowSystem *system, const Rows *rows, Cones *cones,
                           const double *reached, double *d_fitted) noexcept nogil:
    """Find `cones.d_coef` and the change in fit, from the aims of the rows and of the cones.

    The change in fit is the one that the multiplier's change implies. So rounding error goes to the
    residuals, which every step recomputes, and is not multiplied by the rows' curvatures.
    """
    cdef Columns Z = system.Z
    cdef Py_ssize_t m = Z.n_rows, k = Z.n_columns, rank = system.solved.n_columns, i
    cdef Columns penalised = span(Z, rank, k - rank)
    cdef double *d_coef = cones.d_coef
    cdef double *change = system.change
    copy(k, system.defect, d_coef)
    coef_from_score(cones, d_coef)
    for i in range(m):
        d_fitted[i] = change[i] = (reached[i] - rows.multiplier[i]) / rows.curvature[i]
    add_fitted(penalised, d_coef + rank, 1, -1, change)
    cholesky_solve(system.factor, change)

    correlate(span(Z, 0, rank), change, 1, d_coef)
    for i in range(rank):
        d_coef[i] += system.defect[i]
    cholesky_solve(system.schur, d_coef)
    add_fitted(system.solved, d_coef, 1, -1, change)

    correlate(penalised, change, 1, d_coef + rank)
    for i in range(rank, k):
        d_coef[i] += system.defect[i]
    coef_from_score(cones, d_coef)
    for i in range(m):
        d_fitted[i] -= change[i] / rows.curvature[i]
