from vcqr._kernels.quantile_state cimport State
from vcqr._kernels.tableau cimport Tableau


cdef struct Simplex:
    # The variables are named in the order: residuals, the free block, then groups.
    State *state
    Tableau table
    Py_ssize_t n_names
    Py_ssize_t *columns  # by name less the rows: its column in the working set, or -1
    char *marks          # by name: scratch
    double *scales       # by name: its weight in the length of an edge
    double *nearness     # by row: the reciprocal of how fast its residual can move
    double *jitter       # by row: what breaks ties, in units of `jitter_size`
    double jitter_size
    double *depths       # by row: how far below its upper bound the multiplier was last scored
    double *sums         # the free block's scores on `depths`, then on the roots of the weights
    double band          # about how many rows near the fit the tableau holds
    bint near_optimum    # a basis can be guessed from the state
    bint on_vertex       # the state's coefficients are those that the tableau left


cdef int open_simplex(Simplex *simplex, State *state) except -1 nogil
cdef void forget_basis(Simplex *simplex) noexcept nogil
cdef bint only_solution(const Simplex *simplex) noexcept nogil
cdef bint solve_by_pivots(Simplex *simplex, double tolerance) except -1 nogil
