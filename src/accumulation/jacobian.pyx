"""Each row's weight in the error of one coefficient, through the density-weighted Jacobian.

The error is about sum_i G_i psi_i, with G_i = w_i D_i / sum_j w_j f_j D_j^2. D is the coefficient's
column less its projection on all the others, weighted by the density f of each row's noise. Here
everything is in the fit's orthonormal basis, where the Jacobian of a constant density is the
identity, and vectors over the rows are times the roots of the weights.
"""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memcpy

from vcqr._kernels.density cimport Density, Ranked, Residuals
from vcqr._kernels.linalg cimport (
    Columns, add_fitted, cholesky, cholesky_solve, clear, copy, correlate, gram, inner, norm,
    orthonormalize, span,
)
from vcqr._kernels.runtime cimport (
    Context, close_context, doubles, integers, open_context, poll, simd, take, zeros,
)


# A row that the controls fit alone has a leverage of 1, and no weight anyway.
cdef double LEAST_LEFT = 0.05


cdef struct Tilted:
    double *axis      # the coefficient's, in the basis
    double *residual  # the same over the rows: D
    double mean       # of the densities, over the rows that inform the coefficient


cdef class Jacobian:
    """For a fit with this orthonormal basis, and the scores less their mid-range.

    Attributes:
        density: The mean under the weights; 0 if the residuals cannot tell.
    """

    cdef const double[:, ::1] vectors
    cdef const double[::1] leverage, values, centred_score
    cdef double[::1] densities  # the rows' own, up to a factor: Powell's kernel of their residuals
    cdef Columns basis
    cdef Residuals noise
    cdef double[:, ::1] matrix
    cdef bint has_matrix
    cdef readonly double density

    def __init__(self, basis, Residuals noise, const double[::1] weights, centred_score):
        self.vectors, self.noise, self.centred_score = basis, noise, centred_score
        self.leverage, self.values = noise.leverage, noise.values
        cdef Py_ssize_t k = self.vectors.shape[0], m = self.vectors.shape[1], i
        self.basis = Columns(<double *> &self.vectors[0, 0], m, k, m)
        self.matrix, self.densities = np.empty((k, k)), np.zeros(m)
        cdef Context context = open_context()
        cdef Density[2] bands
        with nogil:
            try:
                noise.estimate(&context, noise.ranked, &weights[0], bands, &self.densities[0])
            finally:
                close_context(&context)
            for i in range(m):
                self.densities[i] /= weights[i]
        self.density = bands[0].value

    def direction(self, const double[::1] axis, const double[:, ::1] suspects, double[::1] out):
        """Fill in G over the roots of the weights, for the coefficient `axis` @ fitted values.

        `suspects` are the columns along which the density most likely varies, in the basis. Returns
        the variance of log G that is due to the density, or None if the residuals cannot tell.
        """
        cdef Context context = open_context()
        cdef Columns likely = Columns(<double *> &suspects[0, 0], axis.shape[0], suspects.shape[0],
                                      axis.shape[0])
        cdef Density found
        with nogil:
            try:
                found = self.weigh_rows(&context, &axis[0], likely, &out[0])
            finally:
                close_context(&context)
        return found.noise if found.value else None

    cdef Density weigh_rows(self, Context *context, const double *axis, Columns suspects,
                            double *out) except * nogil:
        cdef Py_ssize_t k = self.basis.n_columns, m = self.basis.n_rows, i, j
        cdef const double *densities = &self.densities[0]
        cdef double length = norm(k, axis), total = 0, overfit
        cdef double *unit = doubles(context, k)
        cdef double *own = doubles(context, m)     # the coefficient's leverage
        cdef double *others = doubles(context, m)  # the other columns'
        cdef Tilted tilted = Tilted(doubles(context, k), zeros(context, m), 0)
        for j in range(k):
            tilted.axis[j] = unit[j] = axis[j] / length
        add_fitted(self.basis, unit, 1, 1, tilted.residual)
        for i in range(m):
            own[i] = tilted.residual[i] ** 2
            others[i] = max(self.leverage[i] - own[i], 0)
        tilted.mean = inner(m, densities, own)
        if not tilted.mean > 0:
            return Density(0, 0)

        self.tilt_along(context, &tilted, unit, suspects)
        cdef Columns rest = Columns(doubles(context, k * k), k, k, k)
        for j in range(k):
            for i in range(k):
                rest.values[j * k + i] = (i == j) - unit[i] * unit[j]
        overfit = self.tilt(context, &tilted, rest, others)

        # The other columns take a share of each row's score and of its column, as in least squares.
        # That projection made D small on the very rows in the band, which would hide their density.
        for i in range(m):
            out[i] = tilted.residual[i] ** 2 / max(1 - others[i], LEAST_LEFT)
            total += out[i]
            out[i] *= (1 + overfit * (densities[i] / tilted.mean - 1) * others[i]) ** 2
        cdef Density found = self.own_density(context, out, own)
        for i in range(m if found.value else 0):  # The coefficient takes a share of the score too.
            out[i] = length / (found.value * total) * tilted.residual[i] / sqrt(
                max(1 - others[i], LEAST_LEFT) * max(1 - own[i], LEAST_LEFT))
        return found

    cdef Density own_density(self, Context *context, const double *weights,
                             const double *leverage) except * nogil:
        """The density over the rows that inform a coefficient, whose own pull depends on it."""
        cdef Py_ssize_t m = self.basis.n_rows
        cdef Density found = self.noise.steady(context, self.noise.ranked, weights)
        if not (found.value and self.noise.pulled_at):
            return found
        cdef double *pull = doubles(context, m)
        cdef Ranked *ranked = <Ranked *> take(context, m, sizeof(Ranked))
        memcpy(ranked, self.noise.ranked, m * sizeof(Ranked))
        simd.multiply(m, leverage, &self.centred_score[0], pull)
        self.noise.move(context, ranked, &self.values[0], pull,
                        1 / found.value - 1 / self.noise.pulled_at)
        return self.noise.steady(context, ranked, weights)

    cdef int tilt_along(self, Context *context, Tilted *tilted, const double *unit,
                        Columns suspects) except -1 nogil:
        """`tilt`, within what the suspects add to the coefficient's own axis."""
        cdef Py_ssize_t k = self.basis.n_columns, m = self.basis.n_rows, i, j
        cdef Py_ssize_t count = 1 + suspects.n_columns
        cdef Columns likely = Columns(doubles(context, count * k), k, count, k)
        copy(k, unit, likely.values)
        copy(suspects.n_columns * k, suspects.values, likely.values + k)
        count = orthonormalize(context, likely, 1e-6, doubles(context, count * count),
                               integers(context, count)) - 1
        likely = span(likely, 1, count)
        cdef double *over_rows = zeros(context, (count + 1) * m)
        cdef double *leverage = over_rows + count * m
        simd.combine(m, self.basis.values, m, NULL, k, likely.values, 1, k, 1, over_rows, m, count)
        for j in range(count):
            for i in range(m):
                leverage[i] += over_rows[j * m + i] ** 2
        self.tilt(context, tilted, likely, leverage)
        return 0

    cdef double tilt(self, Context *context, Tilted *tilted, Columns subspace,
                     const double *leverage) except -1 nogil:
        """Project the axis off the subspace, weighting by the density as far as the rows show it.

        Each row's own density is all noise, so the densities are shrunk towards their mean, by how
        much of their correlation with the subspace chance would explain. With many rows nothing is
        shrunk, and this is Powell's Jacobian; with a constant spread nearly everything is.

        Returns how far the result overfits the band. While the evidence is weak, the shrinkage errs
        the other way and makes up for that.
        """
        cdef Py_ssize_t k = self.basis.n_columns, m = self.basis.n_rows, q = subspace.n_columns, i
        cdef double *weighted = doubles(context, m)
        cdef double *in_basis = doubles(context, k)
        cdef double *gradient = doubles(context, q + 1)
        cdef double floor = 0
        for i in range(m):
            weighted[i] = self.densities[i] / tilted.mean * tilted.residual[i]
            floor += (weighted[i] - tilted.residual[i]) ** 2 * leverage[i]
        floor *= 1 + sqrt(2.0 / max(q, 1))  # a chi-squared's mean and one standard deviation
        correlate(self.basis, weighted, 1, in_basis)
        correlate(subspace, in_basis, 1, gradient)
        cdef double signal = inner(q, gradient, gradient)
        if not signal > floor:
            return 0

        cdef double trust = min(1 - (floor / signal) ** 3, 1 - 1e-6)
        cdef Columns system = self.restricted(context, subspace, trust / tilted.mean)
        for i in range(q):
            system.values[i * q + i] += 1 - trust
        cholesky(context, system)
        cholesky_solve(system, gradient)
        add_fitted(subspace, gradient, 1, -trust, tilted.axis)
        clear(m, tilted.residual)
        add_fitted(self.basis, tilted.axis, 1, 1, tilted.residual)
        return max(0.0, 1 - (2 * floor / signal) ** 3)

    cdef Columns restricted(self, Context *context, Columns subspace, double scale) except * nogil:
        """The Jacobian within the subspace, times `scale`."""
        cdef Py_ssize_t k = self.basis.n_columns, q = subspace.n_columns, i, j
        if not self.has_matrix:
            gram(context, self.basis, &self.densities[0], &self.matrix[0, 0], k)
            for i in range(k):
                for j in range(i):
                    self.matrix[j, i] = self.matrix[i, j]
            self.has_matrix = True
        cdef double *rotated = zeros(context, q * k)
        cdef Columns system = Columns(zeros(context, q * q), q, q, q)
        for i in range(0, q, 8):
            j = min(8, q - i)
            simd.dots(k, subspace.values + i * k, k, j, &self.matrix[0, 0], k, k, 1,
                      rotated + i * k, k, 1)
            simd.dots(k, rotated + i * k, k, j, subspace.values, k, q, scale,
                      system.values + i * q, q, 1)
            poll(context, 4.0 * j * k * k)
        return system
