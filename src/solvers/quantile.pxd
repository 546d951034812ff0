from vcqr._kernels.design cimport Design
from vcqr._kernels.quantile_state cimport QuantileFit, QuantileProblem, State
from vcqr._kernels.runtime cimport Context
from vcqr._kernels.workset cimport WorkSet


cdef int solve_state(State *state, double tolerance, bint measured) except -1 nogil
cdef int conclude(State *state, const QuantileProblem *problem, QuantileFit *fit) except -1 nogil
cdef int solve_quantile(Context *context, const Design *design, const QuantileProblem *problem,
                        QuantileFit *fit) except -1 nogil
cdef int solve_quantile_on(WorkSet *work, const QuantileProblem *problem,
                           QuantileFit *fit) except -1 nogil
