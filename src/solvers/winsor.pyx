"""A response with its far values winsorised.

A few far values can swamp the objective, so that a small relative gap says nothing of the other
rows. But a quantile fit does not change when a response moves without crossing it. So far values
are clipped, and let out again only where the fit comes near them.
"""

from libc.math cimport fabs

from vcqr._kernels.linalg cimport copy, median_deviation, representable, scatter, select
from vcqr._kernels.runtime cimport Context, doubles, release


cdef enum:
    SAMPLE = 31

# Values are clipped at this many median deviations, if the mean deviation is beyond it.
cdef double FAR = 50

# Rows set the scale of a fit if they are more than this share of all.
cdef double FEW = 0.05


cdef double mean_deviation(Py_ssize_t n, const double *y, double centre) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(n):
        total += fabs(y[i] - centre)
    return total / n


cdef bint clearly_ordinary(Py_ssize_t n, const double *y) noexcept nogil:
    """Judge from a sample, which spares most responses the search for their medians."""
    cdef double[SAMPLE] sample
    cdef Py_ssize_t i
    for i in range(SAMPLE):
        sample[i] = y[<Py_ssize_t> (0.5 * (1 + scatter(i)) * n)]
    cdef double centre = select(SAMPLE, sample, SAMPLE // 2)
    for i in range(SAMPLE):
        sample[i] = fabs(sample[i] - centre)
    return mean_deviation(n, y, centre) <= 0.25 * FAR * select(SAMPLE, sample, SAMPLE // 2)


cdef int open_winsorised(Winsorised *response, Context *context, Py_ssize_t n,
                         const double *y) except -1 nogil:
    response[0] = Winsorised(n, y, NULL, 0, 0)
    if clearly_ordinary(n, y) or not representable(n, y):
        return 0
    cdef void *mark = context.blocks
    cdef double *values = doubles(context, n)
    copy(n, y, values)
    response.centre = select(n, values, n // 2)
    response.spread = median_deviation(n, values, response.centre)
    if mean_deviation(n, y, response.centre) > FAR * response.spread:
        copy(n, y, values)
        response.values = values
        clip_far(response)
    else:
        release(context, mark)
    return 0


cdef inline bint clip(Winsorised *response, Py_ssize_t row, double reach) noexcept nogil:
    """Set a row's value within `reach` of the centre; say whether it changed."""
    cdef double before = response.values[row]
    response.values[row] = min(response.centre + reach,
                               max(response.centre - reach, response.original[row]))
    return response.values[row] != before


cdef bint clip_far(Winsorised *response) noexcept nogil:
    """Clip every row at the first limit; say whether any changed."""
    cdef bint changed = False
    cdef Py_ssize_t i
    for i in range(response.n if response.values else 0):
        changed |= clip(response, i, FAR * response.spread)
    return changed


cdef bint widen_reached(Winsorised *response, const double *residual, double scale) noexcept nogil:
    """Let out the clipped values that are not clear of the fit; say if there were any.

    A value is clear if neither its own fitted value nor the fit's `bulk_scale` is halfway to it.
    """
    cdef bint changed = False
    cdef double offset, reach
    cdef Py_ssize_t i
    for i in range(response.n):
        offset = response.values[i] - response.centre
        if response.values[i] != response.original[i]:
            reach = max(scale, offset - residual[i] if offset > 0 else residual[i] - offset)
            if 2 * reach > fabs(offset):
                changed |= clip(response, i, FAR * max(reach, fabs(offset)))
    return changed


cdef double bulk_scale(const Winsorised *response, Context *context,
                       const double *residual) except -1 nogil:
    """The spread of the response, or how far from the centre all but a few fitted values are."""
    cdef void *mark = context.blocks
    cdef double *offsets = doubles(context, response.n)
    cdef Py_ssize_t i
    for i in range(response.n):
        offsets[i] = fabs(response.values[i] - residual[i] - response.centre)
    cdef double reach = select(response.n, offsets, <Py_ssize_t> ((1 - FEW) * (response.n - 1)))
    release(context, mark)
    return max(response.spread, reach)
