from vcqr._kernels.linalg cimport Columns
from vcqr._kernels.workset cimport WorkSet


cdef struct Cone:
    Py_ssize_t first   # of its entries in the arrays of Cones
    Py_ssize_t size
    double penalty
    double height      # the bound on the norm of its coefficients
    double d_height
    double aim_height
    double primal_root  # sqrt(height^2 - |coef|^2)
    double dual_root    # sqrt(penalty^2 - |score|^2)
    double axis_height


cdef struct Cones:
    Py_ssize_t count
    Py_ssize_t n_entries  # the entries before the first cone are free
    Cone *cone
    double trust          # the weight of the second-order term
    double *coef
    double *score
    double *d_coef        # the caller solves for it
    double *d_score
    double *aim
    double *axis
    double *scratch


cdef int open_cones(Cones *cones, const WorkSet *work, double scale, double mu) except -1 nogil
cdef void centre_cones(Cones *cones, const WorkSet *work, const double *score, double mu,
                       double slack, double leeway) noexcept nogil
cdef double scale_cones(Cones *cones, Columns hessian) noexcept nogil
cdef void scale_columns(const Cones *cones, Columns Z, Columns out) noexcept nogil
cdef void coef_from_score(const Cones *cones, double *vector) noexcept nogil
cdef void aim_cones(Cones *cones, double mu, bint correct) noexcept nogil
cdef void direct_cones(Cones *cones, double *limits) noexcept nogil
cdef double cones_gap(const Cones *cones, double primal, double dual) noexcept nogil
cdef void step_cones(Cones *cones, double primal, double dual) noexcept nogil
cdef void round_idle_cones(const Cones *cones, const WorkSet *work, double mu, double leeway,
                           double *out) noexcept nogil
cdef void round_cones(const Cones *cones, const WorkSet *work, double objective, double steepness,
                      double *out) noexcept nogil
