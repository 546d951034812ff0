"""The density of the noise at the quantile, from the residuals of an unpenalised fit.

The residuals that are not interpolated are ranked and given normal scores g, with g = 0 at the fit.
Within a band of scores, log(residual / g) is fitted by a line, whose value at 0 is the slope of the
normal quantile plot. Unlike a kernel density this has no bias for normal noise at any width, has
little for skewed or heavy-tailed noise, and needs no estimate of scale.
"""

import numpy as np

from libc.math cimport M_PI, M_SQRT1_2, cbrt, erfc, exp, fabs, log, sqrt
from libc.string cimport memcpy, memmove, memset

from vcqr._kernels.linalg cimport inner, select
from vcqr._kernels.runtime cimport Context, doubles, release, take


cdef struct Ranked:
    double value
    Py_ssize_t row


cdef struct Band:
    double width
    double mass, squares        # of the rows' kernel weights
    double s0, s1, s2, t0, t1   # weighted sums of g^k, and of log(residual / g) g^k


cdef void merge_sort(Py_ssize_t n, Ranked *items, Ranked *spare) noexcept nogil:
    """Free of branches on the values, and so several times faster than qsort.

    It skips what is already in order.
    """
    cdef Py_ssize_t half = n // 2, left = 0, right = half, done = 0
    cdef bint later
    if n < 2:
        return
    merge_sort(half, items, spare)
    merge_sort(n - half, items + half, spare)
    if not items[half].value < items[half - 1].value:
        return
    while not items[half].value < items[left].value:
        left += 1
    cdef Py_ssize_t first = left
    while left < half and right < n:
        later = items[right].value < items[left].value
        spare[done] = items[left + later * (right - left)]
        left, right, done = left + 1 - later, right + later, done + 1
    memmove(items + first + done, items + left, (half - left) * sizeof(Ranked))
    memcpy(items + first, spare, done * sizeof(Ranked))


cdef inline double normal_density(double z) noexcept nogil:
    return exp(-z * z / 2) / sqrt(2 * M_PI)


cdef inline double normal_share(double z) noexcept nogil:
    return erfc(-z * M_SQRT1_2) / 2


cdef inline double normal_score(double share) noexcept nogil:
    """Good to about 1e-9: Acklam's rational function in the middle, and one step in the tails."""
    cdef double q = share - 0.5, r = q * q
    if r < 0.226:
        return q * (((((-39.69683028665376 * r + 220.9460984245205) * r - 275.9285104469687) * r
                      + 138.3577518672690) * r - 30.66479806614716) * r + 2.506628277459239) / (
            ((((-54.47609879822406 * r + 161.5858368580409) * r - 155.6989798598866) * r
              + 66.80131188771972) * r - 13.28068155288572) * r + 1)
    # Abramowitz and Stegun's 26.2.23 starts Halley's method.
    cdef double tail = max(min(share, 1 - share), 1e-300), t = sqrt(-2 * log(tail))
    cdef double z = ((2.515517 + t * (0.802853 + 0.010328 * t))
                     / (1 + t * (1.432788 + t * (0.189269 + 0.001308 * t))) - t)
    cdef double step = (normal_share(z) - tail) / normal_density(z)
    z -= step / (1 + z * step / 2)
    return z if share < 0.5 else -z


def interpolated(const double[::1] residual, const double[::1] dual, *, double tau, double zero):
    """Mark the rows that a fit passes through.

    Of a row's residual and its multiplier's distance from the bounds, the solver zeroes one. A
    residual counts as zero below `zero`, or below that distance times the residuals' median size.
    """
    cdef Py_ssize_t m = residual.shape[0], i
    mask = np.empty(m, dtype=bool)
    cdef unsigned char[::1] out = mask
    cdef Context context = Context(NULL, 0)
    cdef double *size
    cdef double typical, slack
    try:
        size = doubles(&context, m)
        for i in range(m):
            size[i] = fabs(residual[i])
        typical = select(m, size, m // 2)
    finally:
        release(&context, NULL)
    for i in range(m):
        slack = min(tau - dual[i], dual[i] - tau + 1)
        out[i] = not fabs(residual[i]) > max(zero, slack * typical)
    return mask


cdef double weighted_rank(Py_ssize_t n, const Ranked *ranked, const double *weights,
                          double mass) noexcept nogil:
    """The first of the ranked residuals with `mass` at or below it."""
    cdef Py_ssize_t i = 0
    mass -= weights[ranked[0].row]
    while mass > 0 and i + 1 < n:
        i += 1
        mass -= weights[ranked[i].row]
    return ranked[i].value


cdef double fill_bands(Py_ssize_t n, const Ranked *ranked, const double *weights, double tie,
                       double far, Band *bands, double *shares) noexcept nogil:
    """Sum the n ranked residuals into a narrow and a wide band, and weigh the narrow one's rows.

    Returns the rows' weight times the normal density at the fit, or 0 if all lie on one side.
    """
    cdef Py_ssize_t first = 0, last, i, k
    cdef double total = 0, below = 0
    for i in range(n):
        total += weights[ranked[i].row]
        below += weights[ranked[i].row] * (ranked[i].value < 0)
    if not 0 < below < total * (1 - 1e-12):
        return 0

    cdef double least = far * weighted_rank(n, ranked, weights, below / 2)
    cdef double most = max(far * weighted_rank(n, ranked, weights, (below + total) / 2), tie)
    cdef double origin = normal_score(below / total), reach = bands[1].width
    cdef double lowest = normal_share(origin - reach), highest = normal_share(origin + reach)
    cdef double passed = 0, tied, squares, position, g, kernel, weight, value
    cdef double[2] inverse = [1 / bands[0].width, 1 / reach]
    cdef Band *band
    while first < n:
        last, tied, squares = first, 0, 0
        while last < n and ranked[last].value - ranked[first].value <= tie:
            tied += weights[ranked[last].row]
            squares += weights[ranked[last].row] ** 2
            last += 1
        position = (passed + tied / 2) / total
        g = normal_score(position) - origin if lowest < position < highest else 0
        if g * ranked[first].value > 0:
            value = log(min(max(ranked[first].value, least), most) / g)
            for k in range(2):
                band, kernel = bands + k, max(1 - (g * inverse[k]) ** 2, 0)
                weight = tied * kernel * fabs(g)
                band.mass += tied * kernel
                band.squares += squares * kernel * kernel
                band.s0 += weight
                band.s1 += weight * g
                band.s2 += weight * g * g
                band.t0 += weight * value
                band.t1 += weight * value * g
                for i in range(first, last if k == 0 else first):
                    shares[ranked[i].row] = weights[ranked[i].row] * kernel
        first, passed = last, passed + tied
    return total * normal_density(origin)


cdef (double, double) read_band(const Band *band, double scale) noexcept nogil:
    cdef double determinant = band.s0 * band.s2 - band.s1 * band.s1
    if not determinant > 1e-3 * band.s0 * band.s2:  # The band has one value of g, and so no line.
        return 0, 0
    return (scale * exp((band.s1 * band.t1 - band.s2 * band.t0) / determinant),
            band.squares / band.mass ** 2)


def bands(const double[::1] residual, const double[::1] weights, const unsigned char[::1] on_fit,
          Py_ssize_t[::1] order, *, double width, double tie, double far):
    """Returns a narrow band's estimate, one twice as wide's, and the rows' shares of the first.

    An estimate is the density, or 0 if the residuals cannot tell, and the sum of squared shares.
    The narrow half-width in normal scores is `width` over the cube root of the effective rows.
    Residuals within `tie` of each other share a rank. None counts for more than `far` times its
    side's median. `order` is any permutation of the rows. It is sorted in place, so that a later
    call with like residuals has less to do.
    """
    cdef Py_ssize_t m = residual.shape[0], n = 0, i
    shares = np.zeros(m)
    cdef double[::1] out = shares
    cdef Context context = Context(NULL, 0)
    cdef Ranked *ranked
    cdef Band[2] pair
    cdef double total = 0, scale = 0
    memset(pair, 0, sizeof(pair))
    with nogil:
        try:
            ranked = <Ranked *> take(&context, 2 * m, sizeof(Ranked))
            for i in range(m):
                ranked[i] = Ranked(residual[order[i]], order[i])
                total += weights[i]
            merge_sort(m, ranked, ranked + m)
            for i in range(m):
                order[i], ranked[n] = ranked[i].row, ranked[i]
                n += not on_fit[order[i]]
            if total > 0:
                pair[0].width = width * cbrt(inner(m, &weights[0], &weights[0]) / total ** 2)
                pair[1].width = 2 * pair[0].width
                scale = fill_bands(n, ranked, &weights[0], tie, far, pair, &out[0]) / total
            for i in range(m if pair[0].mass else 0):
                out[i] /= pair[0].mass
        finally:
            release(&context, NULL)
    return read_band(pair, scale), read_band(pair + 1, scale), shares
