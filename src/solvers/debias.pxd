from vcqr._kernels.design cimport Design
from vcqr._kernels.runtime cimport Context


cdef struct DebiasProblem:
    const double *weights
    const double *penalty  # by group: 0 is free, infinity is left out
    Py_ssize_t target      # a group
    double rule            # if positive, the penalty is scaled by the rule in debias.pyx
    double tolerance
    Py_ssize_t max_iter
    bint orthonormal       # whether each group is, under the weights, net of some free ones


cdef struct DebiasFit:
    double *matrix         # V', (slots, size of the target); on entry the start
    char *verdicts         # by slot: what `dependence` found; null to do without its checks
    double scale           # what the penalty was multiplied by
    double objective
    Py_ssize_t n_iter


cdef int solve_debias(Context *context, const Design *design, const DebiasProblem *problem,
                      DebiasFit *fit) except -1 nogil
