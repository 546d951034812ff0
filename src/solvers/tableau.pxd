from vcqr._kernels.linalg cimport Columns
from vcqr._kernels.runtime cimport Context


cdef struct Variables:
    # Each costs max(low x, high x) at the value x.
    Py_ssize_t *name
    double *value
    double *side        # 1 or -1 for the slope that applies, 0 at the kink
    double *low
    double *high
    double *multiplier


cdef struct Tableau:
    # A change in the nonbasic variables changes the basic ones by (T + left right') times it.
    Context *context
    Columns T           # its stride is the room for rows
    Py_ssize_t capacity  # the room for columns
    double *left        # a column for each delayed exchange
    double *right       # and a run of `capacity` entries for each
    Py_ssize_t delayed
    Variables basic     # by row
    Variables nonbasic  # by column


cdef inline void move_variable(Variables source, Py_ssize_t i, Variables target,
                               Py_ssize_t j) noexcept nogil:
    target.name[j], target.value[j] = source.name[i], source.value[i]
    target.low[j], target.high[j] = source.low[i], source.high[i]
    target.side[j], target.multiplier[j] = source.side[i], source.multiplier[i]


cdef int make_room(Tableau *table, Py_ssize_t n_rows, Py_ssize_t n_columns) except -1 nogil
cdef void close_tableau(Tableau *table) noexcept nogil
cdef int settle(Tableau *table) except -1 nogil
cdef void read_column(const Tableau *table, Py_ssize_t column, double *out) noexcept nogil
cdef void sum_rows(const Tableau *table, Py_ssize_t count, const Py_ssize_t *rows,
                   const double *factors, double *out) noexcept nogil
cdef int exchange(Tableau *table, Py_ssize_t p, Py_ssize_t q, const double *column,
                  double *row) except -1 nogil
cdef int drop_rows(Tableau *table, const char *wanted) except -1 nogil
cdef void drop_column(Tableau *table, Py_ssize_t column) noexcept nogil
