"""The density of the noise at the quantile, from the residuals of an unpenalised fit.

The residuals that are not interpolated are given normal scores g, with g = 0 at the fit. They are
ranked in cells about a tenth of their size wide, which needs no sorting. Within a band of scores,
log(residual / g) is fitted by a line, whose value at 0 is the slope of the normal quantile plot.
Unlike a kernel density this has no bias for normal noise at any width, has little for skewed or
heavy-tailed noise, and needs no estimate of scale.

A fit passes through as many rows as it has coefficients, and the other residuals leave a gap around
zero, since each row draws the fit towards itself by its leverage h over the density f. So the
residuals are first taken to their leave-one-out values, r_i + h_i (psi_i - tau + 1/2) / f.
"""

import numpy as np

from libc.math cimport M_PI, M_SQRT1_2, cbrt, erfc, exp, fabs, log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from vcqr._kernels.linalg cimport inner, select
from vcqr._kernels.runtime cimport close_context, doubles, open_context, release


cdef enum:
    CELLS = 192  # on each side of the fit: eight for each power of two


cdef struct Cell:
    double mass, squares, total  # of the weights, their squares, and the residuals times them


cdef struct Band:
    double width
    double mass, squares        # of the rows' kernel weights
    double s0, s1, s2, t0, t1   # weighted sums of g^k, and of log(residual / g) g^k


cdef inline Py_ssize_t cell_of(double x) noexcept nogil:
    # From the sign, the exponent and the first three bits. Sizes from 1 to 2^24 are told apart.
    cdef int64_t bits
    memcpy(&bits, &x, 8)
    return min(max((bits >> 49 & 16383) - 8184, 0), CELLS - 1) + (bits >> 63 & CELLS)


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


cdef double typical_size(Context *context, Py_ssize_t m, const double *x) except -1 nogil:
    """The upper quartile of the sizes."""
    cdef void *mark = context.blocks
    cdef double *sizes = doubles(context, m)
    cdef Py_ssize_t i
    for i in range(m):
        sizes[i] = fabs(x[i])
    cdef double typical = select(m, sizes, 3 * m // 4)
    release(context, mark)
    return typical


cdef Py_ssize_t mark_interpolated(Py_ssize_t m, const double *residual, const double *dual,
                                  double tau, double zero, double typical,
                                  char *out) noexcept nogil:
    """Mark and count the rows that a fit passes through.

    Of a row's residual and its multiplier's distance from the bounds, the solver zeroes one. A
    residual counts as zero below `zero`, or below that distance times the typical size.
    """
    cdef Py_ssize_t count = 0, i
    for i in range(m):
        out[i] = not fabs(residual[i]) > max(zero, typical * (0.5 - fabs(dual[i] - tau + 0.5)))
        count += out[i]
    return count


cdef void fill_side(const Cell *cells, double sign, double below, double total, double far,
                    Band *bands, double *kernel) noexcept nogil:
    """Add one side's cells, outwards from the fit, to a narrow and a wide band.

    `below` is the weight under the fit. `kernel` gets each cell's weight in the narrow band.
    """
    cdef double left = (total - below if sign > 0 else below) / 2, passed = below
    cdef double origin = normal_score(below / total), most = 0, size, g, own, weight
    cdef Py_ssize_t c, k
    cdef Band *band
    for c in range(CELLS):
        if left > 0 and cells[c].mass > 0:
            left, most = left - cells[c].mass * (1 + 1e-9), far * cells[c].total / cells[c].mass
    for c in range(CELLS):
        if not cells[c].mass > 0:
            continue
        g = normal_score((passed + sign * cells[c].mass / 2) / total) - origin
        passed += sign * cells[c].mass
        if not fabs(g) < bands[1].width:
            break
        size = min(cells[c].total / cells[c].mass / g, most / g)
        for k in range(2 if g * cells[c].total > 0 else 0):
            band, own = bands + k, max(1 - (g / bands[k].width) ** 2, 0)
            weight = cells[c].mass * own * fabs(g)
            band.mass += cells[c].mass * own
            band.squares += cells[c].squares * own * own
            band.s0 += weight
            band.s1 += weight * g
            band.s2 += weight * g * g
            weight *= log(size)
            band.t0 += weight
            band.t1 += weight * g
            kernel[c] += own * (k == 0)


cdef Density read_band(const Band *band, double scale) noexcept nogil:
    cdef double determinant = band.s0 * band.s2 - band.s1 * band.s1
    if not determinant > 1e-3 * band.s0 * band.s2:  # The band has one value of g, and so no line.
        return Density(0, 0)
    return Density(scale * exp((band.s1 * band.t1 - band.s2 * band.t0) / determinant),
                   band.squares / band.mass ** 2)


cdef void estimate(const Noise *noise, const double *weights, Density *bands,
                   double *kernel) noexcept nogil:
    """From a narrow band, and from one twice as wide. Fewer rows get wider bands.

    Any `kernel` gets each row's own density, up to a factor. A row of leverage 1 is fitted whatever
    its noise, and has no weight.
    """
    cdef Py_ssize_t m = noise.m, i
    cdef const double *values = noise.values
    cdef const double *leverage = noise.leverage
    cdef const char *hidden = noise.hidden
    cdef Cell[2 * CELLS + 1] cells  # The last has the hidden rows.
    cdef double[2 * CELLS + 1] heights
    cdef Band[2] pair
    cdef Cell *cell
    # The factor is irrational, so that no rounded response lies on the border of a cell.
    cdef double unit = 1e4 * M_PI / (noise.typical + 1e-300), weight
    cdef double total = 0, squares = 0, below = 0, scale = 0
    memset(cells, 0, sizeof(cells))
    memset(heights, 0, sizeof(heights))
    memset(pair, 0, sizeof(pair))
    for i in range(m):
        cell = cells + (2 * CELLS if hidden and hidden[i] else cell_of(values[i] * unit))
        weight = weights[i] if leverage[i] < 1 - 1e-6 else 0
        cell.mass += weight
        cell.squares += weight * weight
        cell.total += weight * values[i]
    for i in range(2 * CELLS):
        total, squares = total + cells[i].mass, squares + cells[i].squares
        below += cells[i].mass * (i >= CELLS)
    if 0 < below < total * (1 - 1e-12):
        cell, weight = cells + 2 * CELLS, total + cells[2 * CELLS].mass
        pair[0].width = noise.smoothing.width * cbrt((squares + cell.squares) / weight ** 2)
        pair[1].width = 2 * pair[0].width
        for i in range(2):
            fill_side(cells + i * CELLS, 1 - 2 * i, below, total, noise.smoothing.far, pair,
                      heights + i * CELLS)
        scale = total / weight * normal_density(normal_score(below / total))
    bands[0], bands[1] = read_band(pair, scale), read_band(pair + 1, scale)
    for i in range(m if kernel else 0):
        weight = leverage[i] < 1 - 1e-6 and not (hidden and hidden[i])
        kernel[i] = weight * heights[cell_of(values[i] * unit)]


cdef Density steady(const Noise *noise, const double *weights) noexcept nogil:
    """The wide band's estimate, unless the narrow one shows that it is biased.

    Both are right for normal noise, and the wide one is steadier. A peak or heavy tails part
    them by more than chance, and the estimate then goes on towards a band of no width.
    """
    cdef Density[2] bands
    estimate(noise, weights, bands, NULL)
    cdef Density narrow = bands[0], wide = bands[1]
    if not (narrow.value and wide.value):
        return narrow if narrow.value else wide
    cdef double apart = log(narrow.value / wide.value)
    cdef double chance = max(narrow.noise - wide.noise, 1e-12)
    cdef double trust = max(0.0, 1 - chance / apart ** 2) if apart else 0
    return Density(wide.value * exp(noise.smoothing.extrapolation * trust * apart),
                   wide.noise + trust * chance)


cdef double *moved(Context *context, const Noise *noise, const double *pull,
                   double factor) except NULL nogil:
    """The residuals plus this multiple of a pull."""
    cdef double *values = doubles(context, noise.m)
    cdef Py_ssize_t i
    for i in range(noise.m):
        values[i] = noise.values[i] + factor * pull[i]
    return values


cdef int remove_pull(Context *context, Noise *noise, const double *pull, const double *weights,
                     Py_ssize_t rank) except -1 nogil:
    """Go from a fit's residuals, with the interpolated rows hidden, to leave-one-out ones.

    `pull` is the density times each row's pull on its own fitted value. They stay as they are if
    that is small, or if ties put more rows on the fit than its rank.
    """
    cdef Noise plain = noise[0]
    cdef Density[2] bands
    cdef Py_ssize_t count = 0, i
    for i in range(noise.m):
        count += noise.hidden[i]
    if count > rank or inner(noise.m, pull, pull) <= noise.smoothing.small_pull * rank:
        return 0
    estimate(noise, weights, bands, NULL)
    if bands[0].value:  # Two rounds find the density.
        noise.values, noise.hidden = moved(context, &plain, pull, 1 / bands[0].value), NULL
        noise.pulled_at = steady(noise, weights).value or bands[0].value
        noise.values = moved(context, &plain, pull, 1 / noise.pulled_at)
    return 0


def interpolated(const double[::1] residual, const double[::1] dual, *, double tau, double zero):
    """`mark_interpolated`, as a mask."""
    cdef Py_ssize_t m = residual.shape[0]
    mask = np.empty(m, dtype=bool)
    cdef unsigned char[::1] out = mask
    cdef Context context = open_context()
    with nogil:
        mark_interpolated(m, &residual[0], &dual[0], tau, zero,
                          typical_size(&context, m, &residual[0]), <char *> &out[0])
    return mask


def mean_density(const double[::1] residual, const double[::1] pull, const double[::1] weights, *,
                 const unsigned char[::1] on_fit, const double[::1] leverage, Py_ssize_t rank,
                 Smoothing smoothing):
    """Under these weights, after `remove_pull`; 0 if the residuals cannot tell."""
    cdef Py_ssize_t m = residual.shape[0]
    cdef Noise noise = Noise(m, smoothing, 0, &residual[0], &leverage[0], <char *> &on_fit[0], 0)
    cdef Context context = open_context()
    cdef double value
    with nogil:
        try:
            noise.typical = typical_size(&context, m, noise.values)
            remove_pull(&context, &noise, &pull[0], &weights[0], rank)
            value = steady(&noise, &weights[0]).value
        finally:
            close_context(&context)
    return value
