from vcqr._kernels.design cimport Design
from vcqr._kernels.linalg cimport Columns, norm, span
from vcqr._kernels.runtime cimport Context


cdef struct WorkSet:
    Context *context
    const Design *design
    const double *penalty  # by group: 0 is free, infinity is left out
    double *root           # square roots of the weights, by row
    Py_ssize_t width       # coefficients per column
    bint any_penalised
    bint finite            # every value read so far was
    bint free_dummies      # a free column has zeros among its first rows, as a dummy would

    # The first `rank` columns are an orthonormal basis of the free columns; the members follow.
    Columns Z
    Py_ssize_t capacity
    double *coef           # (columns, width)
    double *loading        # (columns, rank): what a member's column had in the basis

    Py_ssize_t rank
    Py_ssize_t n_free
    Py_ssize_t *free_slots
    Py_ssize_t *pivots     # as `orthonormalize` leaves them
    double *factor

    Py_ssize_t count
    Py_ssize_t *group      # by member
    Py_ssize_t *start      # by member, and one more: its first column
    double *curvature      # by member: the largest eigenvalue of its Gram matrix
    char *is_member        # by group
    double *pressure       # by group: the norm of its score over its penalty


cdef inline Columns member_columns(const WorkSet *work, Py_ssize_t member) noexcept nogil:
    return span(work.Z, work.start[member], work.start[member + 1] - work.start[member])


cdef inline double member_norm(const WorkSet *work, Py_ssize_t member,
                               const double *by_column) noexcept nogil:
    return norm((work.start[member + 1] - work.start[member]) * work.width,
                by_column + work.start[member] * work.width)


cdef inline const double *free_factor(const WorkSet *work, Py_ssize_t column) noexcept nogil:
    return work.factor + column * min(work.Z.n_rows, work.n_free)


cdef double DEPENDENT

cdef int open_workset(WorkSet *work, Context *context, const Design *design,
                      const double *weights, const double *penalty,
                      Py_ssize_t width) except -1 nogil
cdef void close_workset(WorkSet *work) noexcept nogil
cdef int admit(WorkSet *work, Py_ssize_t group) except -1 nogil
cdef int admit_start(WorkSet *work, const double *coef) except -1 nogil
cdef int measure_pressure(WorkSet *work, const double *vectors, double scale) except -1 nogil
cdef Py_ssize_t count_pressing(const WorkSet *work, double threshold) noexcept nogil
cdef int admit_pressing(WorkSet *work, double threshold, Py_ssize_t limit) except -1 nogil
cdef void dismiss_idle(WorkSet *work, double threshold, Py_ssize_t least_size=*) noexcept nogil
cdef Py_ssize_t count_active(const WorkSet *work) noexcept nogil
cdef bint is_linear(const WorkSet *work) noexcept nogil
cdef double penalty_of(const WorkSet *work, const double *coef) noexcept nogil
cdef bint shrink_member(WorkSet *work, Py_ssize_t member, double *score, double step,
                        double penalty) noexcept nogil
cdef double newton_cost(const WorkSet *work) noexcept nogil
cdef void solve_factor(const WorkSet *work, double *x) noexcept nogil
cdef int export_coef(WorkSet *work, double *coef) except -1 nogil
