from vcqr._kernels.linalg cimport Columns
from vcqr._kernels.runtime cimport Context


cdef struct Codes:
    # Some ways to put the rows in groups, one after the other. Each numbers its groups from 0.
    const Py_ssize_t *values
    Py_ssize_t count


cdef struct Lengths:
    # Of a direction over the rows, whose product with the score is an estimate's error.
    double length
    double error    # the length of the units' sums of direction * score
    double scatter  # the squared distance between the units' shares of the two squared lengths
    double units    # Kish's count of the units' squared lengths
    double rows     # the same for the rows, less the share that the fit takes


cdef Columns add_up(Py_ssize_t m, const double *x, const double *y, const Py_ssize_t *codes,
                    double *room) noexcept nogil
cdef Lengths measure(Py_ssize_t m, const double *direction, const double *score,
                     const double *leverage, const Py_ssize_t *codes, double *room) noexcept nogil
cdef int sum_pairs(Context *context, Py_ssize_t m, const double *values, const Py_ssize_t *groups,
                   const Py_ssize_t *blocks, bint ordered, double *out) except -1 nogil
cdef int inflate(Context *context, Columns basis, const double *root, const double *leverage,
                 Codes blockings, double least_left, double *direction) except -1 nogil
cdef int find_pull(Context *context, Columns basis, const double *root, const double *leverage,
                   const double *score, const Py_ssize_t *codes, double tau,
                   double *out) except -1 nogil
cdef bint sweep_means(Context *context, Columns Z, const double *weights,
                      Codes factors) except -1 nogil
