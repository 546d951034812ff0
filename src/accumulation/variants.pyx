"""The sums that a scan needs from a block of variants, and the far tails of their scores.

Most calls of a variant have one value. So it is kept as its differences from that value, without
the zeros, and a sum over the rows costs only as much as it has carriers.
"""

import numpy as np

from libc.math cimport INFINITY, M_SQRT1_2, NAN, erfc, exp, fabs, isfinite, log, log1p, sqrt

from vcqr._kernels.linalg cimport select
from vcqr._kernels.matrix cimport Matrix, read_columns
from vcqr._kernels.problem cimport GroupedDesign
from vcqr._kernels.runtime cimport simd

SUMMARY = np.dtype([(name, float) for name in
                    "mean missing carriers code centre second third fourth".split()])


cdef enum:
    TILE_ROWS = 120
    SLAB = 32
    SAMPLE = 31
    CELLS = 128


cdef struct Summary:
    double mean, missing, carriers
    double code    # the one value outside 0 to 2; 1 if there is none, and NaN if there are several
    double centre  # the mean of the differences, which are scaled to be at most 1
    double second, third, fourth  # the sums of their powers about that


cdef struct Cells:
    # The score is a normal with the variance `rest`, plus the sum of values[j] * psi over counts[j]
    # rows in each cell.
    Py_ssize_t size
    double[CELLS + 2] counts, values
    double rest


cdef Cells EMPTY


cdef void compress(Py_ssize_t m, const double *calls, double absent, Py_ssize_t *marks, int *rows,
                   float *values, double *x, Summary *out) noexcept nogil:
    """`marks` gets the start of each tile's entries. A missing call takes the mean.

    `x` is room for 2 m numbers.
    """
    cdef double *squares = x + m
    cdef double[SAMPLE] sample
    cdef double value, total = 0, scale = 1e-300, missing = 0
    cdef Py_ssize_t n = 0, tile, i
    for i in range(SAMPLE):
        value = sample[n] = calls[i * m // SAMPLE]
        n += isfinite(value) and value != absent
    cdef double origin = select(n, sample, n // 2) if n else 0
    cdef double code = origin if fabs(origin - 1) > 1 else 1
    n = 0
    for tile in range(1 + m // TILE_ROWS):
        for i in range(tile * TILE_ROWS, min(m, (tile + 1) * TILE_ROWS)):
            rows[n] = i
            value = x[n] = calls[i]
            n += value != origin
        marks[tile + 1] = marks[0] + n
    for i in range(n):
        value = x[i]
        if not fabs(value - 1) <= 1:
            if value == absent or not isfinite(value):
                x[i], missing = NAN, missing + 1
                continue
            code = value if code == 1 or code == value else NAN
        total, scale = total + (value - origin), max(scale, fabs(value - origin))
    cdef double mean = total / (m - missing), inverse = 1 / scale, centre = mean * inverse
    for i in range(n):
        value = (x[i] - origin) * inverse
        value = value if value == value else centre
        values[i], x[i] = value, value - centre
    simd.multiply(n, x, x, squares)
    value = (m - n) * centre * centre
    out[0] = Summary(origin + mean, missing / m, n - missing, code, centre,
                     simd.dot(n, x, x) + value, simd.dot(n, x, squares) - value * centre,
                     simd.dot(n, squares, squares) + value * centre * centre)


cdef double beyond(const Cells *cells, double tau, double score) noexcept nogil:
    """The chance of this score or one further out, by Barndorff-Nielsen's saddlepoint formula.

    Each psi is tau - 1 with the chance tau, and otherwise tau. Chernoff's bound is the limit.
    """
    cdef double t = 0, low = -INFINITY, high = INFINITY
    cdef double above = log1p(-tau), logit = log(tau) - above
    cdef double cumulant, slope, curvature, odds, small, below, step, x
    cdef Py_ssize_t j
    for _ in range(100):
        curvature = cells.rest * tau * (1 - tau)
        cumulant, slope = curvature * t * t / 2, curvature * t
        for j in range(cells.size):
            x = cells.values[j]
            odds = logit - t * x
            small = exp(-fabs(odds))
            below = (1 if odds > 0 else small) / (1 + small)
            cumulant += cells.counts[j] * (max(odds, 0) + log1p(small) + above + t * tau * x)
            slope += cells.counts[j] * x * (tau - below)
            curvature += cells.counts[j] * x * x * below * (1 - below)
        step = (score - slope) / curvature
        if step * step * curvature < 1e-10:
            break
        low, high = t if step > 0 else low, high if step > 0 else t
        t = t + step if low < t + step < high else (low + high) / 2
    x = sqrt(2 * (t * score - cumulant))
    return min(erfc((x + log(fabs(t) * sqrt(curvature) / x) / x) * M_SQRT1_2) / 2, exp(-x * x / 2))


cdef class Block:
    """The columns of a dense design. NaN is a missing call, and so is -127 in int8.

    Attributes:
        summaries: A `SUMMARY` for each.
        rows, values: Variant j has the entries from marks[j, 0] up to marks[j, -1].
    """

    cdef readonly object summaries
    cdef readonly Py_ssize_t[:, ::1] marks
    cdef readonly int[::1] rows
    cdef readonly float[::1] values
    cdef Summary[::1] summary

    def __init__(self, GroupedDesign design):
        cdef Matrix X = design.design.matrix
        cdef Py_ssize_t m = X.n_rows, p = X.n_columns, last = 1 + m // TILE_ROWS, start = 0, j
        cdef Py_ssize_t width = 1 if X.row_stride == 1 else SLAB
        self.summaries = self.summary = np.empty(p, SUMMARY)
        self.marks = np.empty((p, last + 1), np.intp)
        self.rows, self.values = np.empty(m * p + 1, np.intc), np.empty(m * p + 1, np.float32)
        cdef double[::1] slab = np.empty((width + 2) * m)
        with nogil:
            for j in range(p):
                if j % width == 0:
                    read_columns(&X, j, min(width, p - j), &slab[0], m)
                self.marks[j, 0] = start
                compress(m, &slab[j % width * m], -127 if X.kind == 2 else NAN, &self.marks[j, 0],
                         &self.rows[start], &self.values[start], &slab[width * m], &self.summary[j])
                start = self.marks[j, last]

    def sums(self, const float[:, :, ::1] panels):
        """(variants, panels, 64): each variant's products with (panels, rows, 64) columns.

        The last 8 columns of a panel get the variant's square.
        """
        cdef double[:, :, ::1] out = np.zeros((len(self.summaries), len(panels), 64))
        cdef Py_ssize_t tile, k, j, start
        with nogil:
            for tile in range(self.marks.shape[1] - 1):
                for k in range(out.shape[1]):
                    for j in range(out.shape[0]):
                        start = self.marks[j, tile]
                        simd.add_rows(self.marks[j, tile + 1] - start, &self.rows[start],
                                      &self.values[start], &panels[k, 0, 0], &out[j, k, 0])
        return out.base

    def tails(self, Py_ssize_t j, const double[::1] function, double shift, double variance,
              double[::1] z, const double[::1] chances):
        """Turn standardised scores of variant j times (function - shift) into two-sided p-values.

        The function is 1, or has mean 0 and variance 1. `variance` is the product's sum of squares
        once the controls are taken out. If they explain some of it, the cells count for less. A
        normal makes up the rest, and always has a small share.

        The cells only resemble the true weights, so a score may lie beyond their reach. A p-value
        is therefore at least the chance that all the effective carriers lie on the rarer side.
        """
        cdef Py_ssize_t m = len(function), i, cell
        cdef Py_ssize_t first = self.marks[j, 0], stop = self.marks[j, self.marks.shape[1] - 1]
        cdef double centre = self.summary[j].centre, total = 0, x, size, tau
        cdef Cells cells = EMPTY
        with nogil:
            for i in range(first, stop):
                x = function[self.rows[i]] - shift
                total, x = total + x, x * (self.values[i] - centre)
                cell = <Py_ssize_t> min(max(x + 3, 0) * CELLS / 6, CELLS)  # from -3 to 3
                cells.counts[cell] += 1
                cells.values[cell] += x
            cells.counts[CELLS + 1] = m + first - stop
            cells.values[CELLS + 1] = centre * (total - m * ((shift == 0) - shift))
            total = 0
            for i in range(CELLS + 2):
                if cells.counts[i]:
                    x = cells.values[i] / cells.counts[i]
                    cells.counts[cells.size], cells.values[cells.size] = cells.counts[i], x
                    cells.size, total = cells.size + 1, total + cells.counts[i] * x * x
            variance = max(variance, total * total / variance) / 0.995
            cells.rest = variance - total
            size = self.summary[j].second ** 2 / self.summary[j].fourth
            for i in range(z.shape[0]):
                tau = chances[i]
                x = z[i] * sqrt(variance * tau * (1 - tau))
                z[i] = max(beyond(&cells, tau, x) + beyond(&cells, tau, -x),
                           min(tau, 1 - tau) ** size)
        return z.base
