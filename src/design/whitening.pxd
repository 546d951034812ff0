from vcqr._kernels.design cimport Design
from vcqr._kernels.runtime cimport Context


cdef int whiten(Context *context, const Design *design, const double *weights,
                double *centre, double *whitening) except -1 nogil
