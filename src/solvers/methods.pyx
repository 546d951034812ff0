"""Which algorithm a quantile fit is given to, and when.

These choices were tuned for speed. The answer does not need them: one certificate checks the result
of every algorithm, and the interior-point method takes over from any that gives up.
"""

from libc.math cimport INFINITY

from vcqr._kernels.quantile_state cimport INTERIOR_POINT, SIMPLEX, SWEEPS, Method, State
from vcqr._kernels.workset cimport (
    WorkSet, count_active, count_pressing, is_linear, member_columns, member_norm, newton_cost,
)


cdef enum:
    LEAST_ITERATIONS = 2000  # a lower limit is all kept for Newton steps
    FEWEST_PIVOTED = 24      # active columns, below which Newton steps are as fast as pivots
    FEWEST_SWEPT = 56        # and as fast as sweeps
    ALWAYS_SWEPT = 200       # active columns, from which sweeps are tried even after a stall
    MOST_UNSETTLED = 12      # rounds of descent, after which the working set counts as settled
    TALL_PER_COLUMN = 8      # rows that make an unpenalised fit tall,
    TALL_ROWS = 400          # beyond these
    BAND_ROWS = 2000         # rows that a tableau may hold, beyond BAND_SHARE of them all

cdef double BAND_SHARE = 0.1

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


cdef bint suits_sweeps(const State *state) noexcept nogil:
    """Whether the active groups are many, and curved enough for sweeps to converge fast."""
    cdef const WorkSet *work = state.work
    cdef Py_ssize_t active = 0, columns = 0, g
    for g in range(work.count):
        if member_norm(work, g, work.coef) > 0:
            active, columns = active + 1, columns + member_columns(work, g).n_columns
    return (columns >= FEWEST_SWEPT and columns - active >= CURVED_SHARE * (work.rank + columns)
            and (active > RETRY_GROWTH * state.stalled_at or columns >= ALWAYS_SWEPT))


cdef Method penalised_method(const State *state) noexcept nogil:
    """What should finish the fit as it now stands. Its pressures must be up to date."""
    if not spare_steps(state):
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
    return (count_pressing(work, 1) <= 2 + SETTLED_SHARE * count_active(work)
            and newton_cost(work) < INFINITY)


cdef bint has_settled(const State *state, Py_ssize_t rounds, Py_ssize_t active,
                      Py_ssize_t pressing) noexcept nogil:
    """Whether descent should hand over to the interior-point method after these rounds."""
    return (rounds > 0 and (pressing <= SETTLED_SHARE * active + 1 or rounds >= MOST_UNSETTLED)
            and state.n_iter >= DESCENT_SHARE * newton_cost(state.work))


cdef bint continues_by_pivots(const State *state, double band) noexcept nogil:
    """Whether a path's step goes on from the last basis. Unpenalised, it needs `band` rows."""
    cdef const WorkSet *work = state.work
    if not state.upper > 0:
        return False
    if work.any_penalised:
        return is_linear(work)
    return band <= BAND_SHARE * work.Z.n_rows + BAND_ROWS
