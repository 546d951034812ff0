"""The density of the noise at the quantile, from the residuals of an unpenalised fit.

The residuals that are not interpolated are ranked and given normal scores g, with g = 0 at the fit.
Within a band of scores, log(residual / g) is fitted by a line, whose value at 0 is the slope of the
normal quantile plot. Unlike a kernel density this has no bias for normal noise at any width, has
little for skewed or heavy-tailed noise, and needs no estimate of scale.

A fit passes through as many rows as it has coefficients, and the other residuals leave a gap around
zero, since each row draws the fit towards itself by its leverage h over the density f. So the
residuals are first taken to their leave-one-out values, r_i + h_i (psi_i - tau + 1/2) / f.
"""

import numpy as np

from libc.math cimport M_PI, M_SQRT1_2, cbrt, erfc, exp, fabs, log, sqrt
from libc.string cimport memcpy, memmove, memset

from vcqr._kernels.linalg cimport inner, select
from vcqr._kernels.runtime cimport Context, close_context, doubles, open_context, release, take


cdef enum:
    CELLS = 400  # More rows than this are summed in so many cells of adjacent ranks.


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


cdef void sort(Py_ssize_t n, Ranked *items, Ranked *spare) noexcept nogil:
    """By insertion, for items that are nearly in order, until that proves to be slow."""
    cdef Py_ssize_t budget = 4 * n, i, place
    cdef Ranked item
    for i in range(1, n):
        item, place = items[i], i
        while place and item.value < items[place - 1].value:
            items[place] = items[place - 1]
            place -= 1
        items[place] = item
        budget -= i - place
        if budget < 0:
            merge_sort(n, items, spare)
            return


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
    cdef Context context = open_context()
    cdef double *size
    cdef double typical, slack
    try:
        size = doubles(&context, m)
        for i in range(m):
            size[i] = fabs(residual[i])
        typical = select(m, size, m // 2)
    finally:
        close_context(&context)
    for i in range(m):
        slack = min(tau - dual[i], dual[i] - tau + 1)
        out[i] = not fabs(residual[i]) > max(zero, slack * typical)
    return mask


cdef double weighted_rank(Py_ssize_t n, const Ranked *ranked, const double *weights,
                          double mass) noexcept nogil:
    """The first of the ranked residuals with `mass` at or below it."""
    cdef Py_ssize_t i = 0
    mass -= weights[0]
    while mass > 0 and i + 1 < n:
        i += 1
        mass -= weights[i]
    return ranked[i].value


cdef double fill_bands(Py_ssize_t n, const Ranked *ranked, const double *weights, Settings settings,
                       Band *bands, double *shares) noexcept nogil:
    """Sum the n ranked residuals, with weights in that order, into a narrow and a wide band.

    Fills any `shares`. Returns the rows' weight times the normal density at the fit, or 0 if all
    lie on one side.
    """
    cdef Py_ssize_t middle = 0, cell = 1 + n // CELLS, side, step, end, first, last, i, k
    cdef double total = 0, below = 0
    for i in range(n):
        total += weights[i]
        if ranked[i].value < 0:
            below, middle = total, i + 1
    if not 0 < below < total * (1 - 1e-12):
        return 0

    cdef double least = settings.far * weighted_rank(n, ranked, weights, below / 2)
    cdef double most = settings.far * weighted_rank(n - middle, ranked + middle, weights + middle,
                                                    (total - below) / 2)
    cdef double origin = normal_score(below / total), reach = bands[1].width
    cdef double passed, mass, squares, value, g, kernel, weight
    cdef Band *band
    most = max(most, settings.tie)
    for side in range(2):  # Outwards from the fit, so that the mirror image gets the same cells.
        step, end, first, passed = 2 * side - 1, n if side else -1, middle - 1 + side, below
        while first != end:
            last, mass, squares, value = first, 0, 0, 0
            while last != end and (step * (last - first) < cell or step * (
                    ranked[last].value - ranked[last - step].value) <= settings.tie):
                mass, squares = mass + weights[last], squares + weights[last] ** 2
                value += weights[last] * min(max(ranked[last].value, least), most)
                last += step
            g = normal_score((passed + step * mass / 2) / total) - origin
            if not fabs(g) < reach:
                break
            for k in range(2 if g * value > 0 else 0):
                band, kernel = bands + k, max(1 - (g / bands[k].width) ** 2, 0)
                weight = mass * kernel * fabs(g)
                band.mass += mass * kernel
                band.squares += squares * kernel * kernel
                band.s0 += weight
                band.s1 += weight * g
                band.s2 += weight * g * g
                weight *= log(value / (mass * g))
                band.t0 += weight
                band.t1 += weight * g
                for i in range(step * (last - first) if shares and k == 0 else 0):
                    shares[ranked[first + step * i].row] = weights[first + step * i] * kernel
            first, passed = last, passed + step * mass
    return total * normal_density(origin)


cdef Density read_band(const Band *band, double scale) noexcept nogil:
    cdef double determinant = band.s0 * band.s2 - band.s1 * band.s1
    if not determinant > 1e-3 * band.s0 * band.s2:  # The band has one value of g, and so no line.
        return Density(0, 0)
    return Density(scale * exp((band.s1 * band.t1 - band.s2 * band.t0) / determinant),
                   band.squares / band.mass ** 2)


cdef class Residuals:
    """A sample of the noise, from a fit's residuals.

    `pull` is the density times each row's pull on its own fitted value. With None, the residuals
    stay as they are, and the rows `on_fit` keep their weight but show nothing. A row of leverage 1
    is fitted whatever its noise, and has no weight.

    Attributes:
        values: The residuals, without the pull.
        pulled_at: The density at which it was taken out; 0 if it was not.
    """

    def __init__(self, values, const double[::1] pull, const double[::1] weights, *,
                 const unsigned char[::1] on_fit, const double[::1] leverage, Settings settings):
        cdef Py_ssize_t m = weights.shape[0], i
        cdef const double[::1] plain = values
        cdef const Py_ssize_t[::1] order = values.argsort()
        self.values, self.leverage, self.settings = values.copy(), leverage, settings
        self.storage = np.empty(m * sizeof(Ranked), dtype=np.uint8)
        self.ranked = <Ranked *> &self.storage[0]
        cdef double[::1] moved = self.values
        cdef Context context = open_context()
        cdef Density[2] bands
        with nogil:
            try:
                for i in range(m):
                    self.ranked[self.count] = Ranked(plain[order[i]], order[i])
                    self.count += not on_fit[order[i]]
                if pull is not None:
                    self.estimate(&context, self.ranked, &weights[0], bands, NULL)
                if pull is not None and bands[0].value:  # Two rounds find the density.
                    self.count, self.pulled_at = m, bands[0].value
                    for i in range(m):
                        self.ranked[i].row = order[i]
                    self.move(&context, self.ranked, &plain[0], &pull[0], 1 / self.pulled_at)
                    self.pulled_at = self.steady(&context, self.ranked, &weights[0]).value or (
                        self.pulled_at)
                    self.move(&context, self.ranked, &plain[0], &pull[0], 1 / self.pulled_at)
                    for i in range(m):
                        moved[i] += pull[i] / self.pulled_at
            finally:
                close_context(&context)

    def density(self, const double[::1] weights):
        """The mean density under these weights; 0 if the residuals cannot tell."""
        cdef Context context = open_context()
        cdef double value
        with nogil:
            try:
                value = self.steady(&context, self.ranked, &weights[0]).value
            finally:
                close_context(&context)
        return value

    cdef int move(self, Context *context, Ranked *ranked, const double *values, const double *pull,
                  double factor) except -1 nogil:
        """Rank values + factor * pull, which is quick if their order is nearly the present one."""
        cdef void *mark = context.blocks
        cdef Py_ssize_t i
        for i in range(self.count):
            ranked[i].value = values[ranked[i].row] + factor * pull[ranked[i].row]
        sort(self.count, ranked, <Ranked *> take(context, self.count, sizeof(Ranked)))
        release(context, mark)
        return 0

    cdef int estimate(self, Context *context, const Ranked *ranked, const double *weights,
                      Density *bands, double *shares) except -1 nogil:
        """From a narrow band, and from one twice as wide. Fewer rows get wider bands."""
        cdef Py_ssize_t m = self.leverage.shape[0], i
        cdef void *mark = context.blocks
        cdef double *used = doubles(context, m)
        cdef double *in_order = doubles(context, m)
        cdef double total = 0, scale = 0
        cdef Band[2] pair
        memset(pair, 0, sizeof(pair))
        for i in range(m):
            used[i] = weights[i] * (self.leverage[i] < 1 - 1e-6)
            total += used[i]
        for i in range(self.count):
            in_order[i] = used[ranked[i].row]
        if total > 0:
            pair[0].width = self.settings.width * cbrt(inner(m, used, used) / total ** 2)
            pair[1].width = 2 * pair[0].width
            scale = fill_bands(self.count, ranked, in_order, self.settings, pair, shares) / total
        for i in range(m if shares and pair[0].mass else 0):
            shares[i] /= pair[0].mass
        bands[0], bands[1] = read_band(pair, scale), read_band(pair + 1, scale)
        release(context, mark)
        return 0

    cdef Density steady(self, Context *context, const Ranked *ranked,
                        const double *weights) except * nogil:
        """The wide band's estimate, unless the narrow one shows that it is biased.

        Both are right for normal noise, and the wide one is steadier. A peak or heavy tails part
        them by more than chance, and the estimate then goes on towards a band of no width.
        """
        cdef Density[2] bands
        self.estimate(context, ranked, weights, bands, NULL)
        cdef Density narrow = bands[0], wide = bands[1]
        if not (narrow.value and wide.value):
            return narrow if narrow.value else wide
        cdef double apart = log(narrow.value / wide.value)
        cdef double chance = max(narrow.noise - wide.noise, 1e-12)
        cdef double trust = max(0.0, 1 - chance / apart ** 2) if apart else 0
        return Density(wide.value * exp(self.settings.extrapolation * trust * apart),
                       wide.noise + trust * chance)
