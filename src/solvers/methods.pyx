"""Which algorithm a quantile fit is given to, and when.

These choices were tuned for speed. The answer does not need them: one certificate checks the result
of every algorithm, and the interior-point method takes over from any that gives up.
"""

from libc.math cimport INFINITY

from vcqr._kernels.products cimport reads_sparse
from vcqr._kernels.quantile_state cimport INTERIOR_POINT, SIMPLEX, SWEEPS, Method, State
from vcqr._kernels.workset cimport (
    WorkSet, count_active, count_pressing, is_linear, member_columns, member_norm, newton_cost,
)


cdef enum:
    LEAST_ITERATIONS = 2000  # a lower limit is all kept for Newton steps
    FEWEST_PIVOTED = 24      # active columns, below which Newton steps are as fast as pivots
    FEWEST_SWEPT = 56        # and as fast as sweeps
    FEWEST_STEP_SWEPT = 160  # the same, over a short step of a path
    ALWAYS_SWEPT = 200       # active columns, from which sweeps are tried even after a stall
    FEWEST_BANDED = 64       # columns, below which a band saves nothing after descent
    MOST_UNSETTLED = 12      # rounds of descent, after which the working set counts as settled
    TALL_PER_COLUMN = 8      # rows that make an unpenalised fit tall,
    TALL_ROWS = 400          # beyond these
    SPARSE_PER_COLUMN = 20   # rows that make a sparse fit tall, counting the groups that press
    DEAR_PER_COLUMN = 100    # rows from which a warm start is not worth improving by descent
    BAND_ROWS = 2000         # rows that a tableau may hold, beyond BAND_SHARE of them all

cdef double BAND_SHARE = 0.1

# A step of a path is short if it leaves no pressure above this.
cdef double SHORT_STEP = 1.15

# An algorithm that stalled is tried again once the active groups have grown by this factor.
cdef double RETRY_GROWTH = 1.25

# Sweeps need this share of the columns in use to be beyond the first of their groups.
cdef double CURVED_SHARE = 0.25

# The set has settled if the groups that press to enter are about this share of the active ones.
cdef double SETTLED_SHARE = 0.2

# Descent goes on until it has cost this share of a Newton finish.
cdef double DESCENT_SHARE = 0.15


cdef Py_ssize_t spare_steps(const State *state) noexcept nogil:
    """What pivots and sweeps, which take many cheap steps, may still take."""
    if state.max_iter < LEAST_ITERATIONS:
        return 0
    return max(0, state.max_iter // 2 - state.n_iter)


cdef Method unpenalised_method(const State *state) noexcept nogil:
    """A vertex is kept only if it is the one solution, which is unlikely with ties."""
    cdef const WorkSet *work = state.work
    if 1 < work.rank < work.Z.n_rows and not state.tied and spare_steps(state) and state.upper > 0:
        return SIMPLEX
    return INTERIOR_POINT


cdef bint descends_first(const State *state) noexcept nogil:
    """Whether an unpenalised fit is tall, so that descent lets Newton steps leave out most rows."""
    return state.work.Z.n_rows > TALL_PER_COLUMN * state.work.rank + TALL_ROWS


cdef bint needs_sparse_steps(const State *state) noexcept nogil:
    """Whether a tall sparse fit has far to go, so that only Newton steps, which skip zeros, pay."""
    cdef const WorkSet *work = state.work
    if state.short_step or not reads_sparse(work):
        return False
    cdef double columns = work.Z.n_columns * (1 + count_pressing(work, 1) / <double> work.count)
    return work.Z.n_rows > SPARSE_PER_COLUMN * columns


cdef Py_ssize_t sweep_budget(const State *state) noexcept nogil:
    """About as many sweeps as cost what Newton steps would."""
    cdef Py_ssize_t k = state.work.Z.n_columns
    return 200 + k if state.short_step else 300 + 3 * k


cdef void begin_step(State *state) noexcept nogil:
    """Take note of a path's next step. Its pressures must be up to date."""
    cdef Py_ssize_t g
    state.short_step = count_pressing(state.work, SHORT_STEP) == 0
    for g in state.work.group[:state.work.count]:
        state.short_step &= state.work.pressure[g] <= SHORT_STEP
    state.pause -= state.pause > 0


cdef void note_sweeps(State *state, bint finished) noexcept nogil:
    """Back off exponentially from sweeps that keep failing along a path."""
    state.backoff = 0 if finished else min(3 * state.backoff + 2, 1000)
    state.pause = state.backoff


cdef bint suits_sweeps(const State *state) noexcept nogil:
    """Whether the active groups are many, and curved enough for sweeps to converge fast."""
    cdef const WorkSet *work = state.work
    cdef Py_ssize_t active = 0, columns = 0, g
    for g in range(work.count):
        if member_norm(work, g, work.coef) > 0:
            active, columns = active + 1, columns + member_columns(work, g).n_columns
    if columns - active < CURVED_SHARE * (work.rank + columns):
        return False
    if state.short_step:
        return columns >= FEWEST_STEP_SWEPT and not state.pause
    return columns >= FEWEST_SWEPT and (
        active > RETRY_GROWTH * state.stalled_at or columns >= ALWAYS_SWEPT)


cdef Method penalised_method(const State *state) noexcept nogil:
    """What should finish the fit as it now stands. Its pressures must be up to date."""
    if not spare_steps(state) or needs_sparse_steps(state):
        return INTERIOR_POINT
    if suits_sweeps(state):
        return SWEEPS
    cdef Py_ssize_t active = count_active(state.work)
    if (active >= FEWEST_PIVOTED and active > RETRY_GROWTH * state.stalled_at
            and is_linear(state.work)):
        return SIMPLEX
    return INTERIOR_POINT


cdef bint starts_settled(const State *state) noexcept nogil:
    """Whether a warm start is ready for the interior-point method."""
    cdef const WorkSet *work = state.work
    if newton_cost(work) == INFINITY:
        return False
    return (state.short_step or count_pressing(work, 1) <= 2 + SETTLED_SHARE * count_active(work)
            or work.Z.n_rows > DEAR_PER_COLUMN * (work.Z.n_columns + 16)
            or needs_sparse_steps(state))


cdef bint has_settled(const State *state, Py_ssize_t rounds, Py_ssize_t active,
                      Py_ssize_t pressing) noexcept nogil:
    """Whether descent should hand over to the interior-point method after these rounds."""
    if needs_sparse_steps(state):
        return True
    return ((rounds > 0 or active > 0)  # Only a warm start has active groups before any round.
            and (pressing <= SETTLED_SHARE * active + 1 or rounds >= MOST_UNSETTLED)
            and state.n_iter >= DESCENT_SHARE * newton_cost(state.work))


cdef bint suits_bands(const State *state) noexcept nogil:
    """Whether Newton steps after descent should begin on bands. A window's never do."""
    cdef const WorkSet *work = state.work
    if work.design.offset:
        return False
    return ((work.Z.n_columns >= FEWEST_BANDED or needs_sparse_steps(state))
            and newton_cost(work) < INFINITY)


cdef bint continues_by_pivots(const State *state, double band) noexcept nogil:
    """Whether a path's step goes on from the last basis. Unpenalised, it needs `band` rows."""
    cdef const WorkSet *work = state.work
    if not state.upper > 0:
        return False
    if work.any_penalised:
        return is_linear(work) and not needs_sparse_steps(state)
    return band <= BAND_SHARE * work.Z.n_rows + BAND_ROWS
