from vcqr._kernels.quantile_state cimport Method, State


cdef Py_ssize_t spare_steps(const State *state) noexcept nogil
cdef Method unpenalised_method(const State *state) noexcept nogil
cdef bint descends_first(const State *state) noexcept nogil
cdef Py_ssize_t sweep_budget(const State *state) noexcept nogil
cdef void begin_step(State *state) noexcept nogil
cdef void note_sweeps(State *state, bint finished) noexcept nogil
cdef bint suits_sweeps(const State *state) noexcept nogil
cdef Method penalised_method(const State *state) noexcept nogil
cdef bint starts_settled(const State *state) noexcept nogil
cdef bint has_settled(const State *state, Py_ssize_t rounds, Py_ssize_t active,
                      Py_ssize_t pressing) noexcept nogil
cdef bint suits_bands(const State *state) noexcept nogil
cdef bint continues_by_pivots(const State *state, double band) noexcept nogil
