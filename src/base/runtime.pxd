cdef extern from "simd.h" nogil:
    enum:
        CODE_PIECE "VCQR_CODE_PIECE"
        CODE_LENGTH "VCQR_CODE_LENGTH"
        CODE_BLOCK "VCQR_CODE_BLOCK"
        RATE_BLOCK "VCQR_RATE_BLOCK"
        PROBES "VCQR_PROBES"
        SWEEP_ROWS "VCQR_SWEEP_ROWS"
        SANITIZED "VCQR_SANITIZED"

    void prefetch "vcqr_prefetch"(const void *address)

    ctypedef struct Rows "vcqr_rows":
        Py_ssize_t n
        double *over
        double *under
        double *head
        double *foot
        double *multiplier
        double *inv_head
        double *inv_foot
        double *curvature
        double *aim_over
        double *aim_under
        double *d_over
        double *d_under
        double *d_multiplier

    ctypedef struct Block "vcqr_block":
        Py_ssize_t n_rows
        Py_ssize_t n_groups
        Py_ssize_t *starts
        float *Z
        float *low
        float *high
        float *unclipped
        float *clipped
        double *coef
        double *score
        double *penalty
        double *scratch

    ctypedef struct Strided "vcqr_strided":
        const double *values
        Py_ssize_t down
        Py_ssize_t across

    ctypedef struct Loops "vcqr_loops":
        const char *name
        void (*product)(Py_ssize_t, Py_ssize_t, Py_ssize_t, double, Strided, Strided, double *,
                        Py_ssize_t, int) noexcept nogil
        Py_ssize_t wide
        double (*sweep)(const Block *) noexcept nogil
        void (*add_rows)(Py_ssize_t, const int *, const float *, const float *,
                         double *) noexcept nogil
        void (*dots)(Py_ssize_t, const double *, Py_ssize_t, Py_ssize_t, const double *,
                     Py_ssize_t, Py_ssize_t, double, double *, Py_ssize_t,
                     Py_ssize_t) noexcept nogil
        void (*combine)(Py_ssize_t, const double *, Py_ssize_t, const Py_ssize_t *, Py_ssize_t,
                        const double *, Py_ssize_t, Py_ssize_t, double, double *, Py_ssize_t,
                        Py_ssize_t) noexcept nogil
        double (*dot)(Py_ssize_t, const double *, const double *) noexcept nogil
        void (*multiply)(Py_ssize_t, const double *, const double *, double *) noexcept nogil
        void (*clip)(Py_ssize_t, const double *, const double *, const double *,
                     double *) noexcept nogil
        void (*load)(Py_ssize_t, const void *, int, const double *, double *) noexcept nogil
        void (*gather)(Py_ssize_t, const void *, int, const Py_ssize_t *, Py_ssize_t,
                       double *) noexcept nogil
        void (*pair)(Py_ssize_t, double, const double *, const double *, double *,
                     double *) noexcept nogil
        void (*moments)(Py_ssize_t, const double *, const double *, double, const double *,
                        double *) noexcept nogil
        double (*encode)(Py_ssize_t, const double *, double, short *) noexcept nogil
        void (*add_code_rows)(Py_ssize_t, const short *, const Py_ssize_t *, const double *,
                              double *) noexcept nogil
        void (*crossing_rates)(Py_ssize_t, const double *, const double *, const double *, double,
                               double *, double *) noexcept nogil
        void (*fold)(Py_ssize_t, const double *, const double *, double *) noexcept nogil
        void (*shift_probes)(Py_ssize_t, const double *, const double *, double *,
                             double *) noexcept nogil
        double (*check_loss)(Py_ssize_t, const double *, const double *,
                             const double *) noexcept nogil
        double (*rows_scale)(Rows *) noexcept nogil
        void (*rows_aim)(Rows *, const double *, double, int, double *) noexcept nogil
        void (*rows_direct)(Rows *, const double *, const double *, double *) noexcept nogil
        double (*rows_gap)(const Rows *, double, double) noexcept nogil
        void (*rows_step)(Rows *, double, double) noexcept nogil


cdef enum Status:
    CONVERGED = 0
    UNFINISHED = 1
    UNBOUNDED = 2
    NOT_FINITE = 3
    ILL_CONDITIONED = 4  # unfinished, because columns are too nearly dependent


cdef struct Context:
    void *blocks   # the top of the scratch stack; pass an earlier value to `release`
    void *lasting  # the newest block from `keep`
    double work    # operations since the last look for an interrupt
    char *arena    # memory from `reserve`, of which `used` bytes hold scratch
    size_t used, capacity


cdef inline Context open_context() noexcept nogil:
    return Context(NULL, NULL, 0, NULL, 0, 0)


cdef const Loops *simd

cdef void *take(Context *context, Py_ssize_t count, size_t size) except NULL nogil
cdef double *doubles(Context *context, Py_ssize_t count) except NULL nogil
cdef double *zeros(Context *context, Py_ssize_t count) except NULL nogil
cdef Py_ssize_t *integers(Context *context, Py_ssize_t count) except NULL nogil
cdef int reserve(Context *context, Py_ssize_t count) except -1 nogil
cdef void release(Context *context, void *mark) noexcept nogil
cdef void *keep(Context *context, Py_ssize_t count, size_t size) except NULL nogil
cdef int regrow(Context *context, double **array, Py_ssize_t used,
                Py_ssize_t count) except -1 nogil
cdef void discard(Context *context, const void *memory) noexcept nogil
cdef void close_context(Context *context) noexcept nogil
cdef int poll(Context *context, double work) except -1 nogil
