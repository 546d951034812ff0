"""Each row's weight in the error of one coefficient, through the density-weighted Jacobian.

The error is about sum_i G_i psi_i, with G_i = w_i D_i / sum_j w_j f_j D_j^2. D is the coefficient's
column less its projection on all the others, weighted by the density f of each row's noise. Here
everything is in the fit's orthonormal basis, where the Jacobian of a constant density is the
identity, and vectors over the rows are times the roots of the weights.
"""

from libc.math cimport sqrt

from vcqr._kernels.density cimport estimate, moved, steady
from vcqr._kernels.linalg cimport (
    add_fitted, cholesky, cholesky_solve, clear, copy, correlate, gram, inner, norm,
    orthonormalize, span,
)
from vcqr._kernels.runtime cimport doubles, integers, poll, simd, zeros


# A row that the controls fit alone has a leverage of 1, and no weight anyway.
cdef double LEAST_LEFT = 0.05


cdef struct Tilted:
    double *axis      # the coefficient's, in the basis
    double *residual  # the same over the rows: D
    double mean       # of the densities, over the rows that inform the coefficient


cdef int open_jacobian(Jacobian *self, Context *context, Columns basis, const Noise *noise,
                       const double *weights, const double *score, double tau) except -1 nogil:
    cdef Py_ssize_t k = basis.n_columns, m = basis.n_rows, i
    cdef double *centred = doubles(context, m)
    cdef double *densities = doubles(context, m)
    cdef Density[2] bands
    estimate(noise, weights, bands, densities)
    for i in range(m if noise.pulled_at else 0):
        centred[i] = score[i] - tau + 0.5
    self[0] = Jacobian(context, basis, noise, centred, densities, doubles(context, k * k), False,
                       bands[0].value)
    return 0


cdef int weigh_rows(Jacobian *self, const double *axis, Columns suspects, double *out,
                    Density *found) except -1 nogil:
    """Fill in G over the roots of the weights, for the coefficient `axis` @ fitted values.

    `suspects` are the columns along which the density most likely varies, in the basis. If
    the residuals tell a density, `found` gets it.
    """
    cdef Py_ssize_t k = self.basis.n_columns, m = self.basis.n_rows, i, j
    cdef const double *densities = self.densities
    cdef double length = norm(k, axis), total = 0, overfit
    cdef double *unit = doubles(self.context, k)
    cdef double *own = doubles(self.context, m)     # the coefficient's leverage
    cdef double *others = doubles(self.context, m)  # the other columns'
    cdef Tilted tilted = Tilted(doubles(self.context, k), zeros(self.context, m), 0)
    for j in range(k):
        tilted.axis[j] = unit[j] = axis[j] / length
    add_fitted(self.basis, unit, 1, 1, tilted.residual)
    for i in range(m):
        own[i] = tilted.residual[i] ** 2
        others[i] = max(self.noise.leverage[i] - own[i], 0)
    tilted.mean = inner(m, densities, own)
    if not tilted.mean > 0:
        return 0

    tilt_along(self, &tilted, unit, suspects)
    cdef Columns rest = Columns(doubles(self.context, k * k), k, k, k)
    for j in range(k):
        for i in range(k):
            rest.values[j * k + i] = (i == j) - unit[i] * unit[j]
    overfit = tilt(self, &tilted, rest, others)

    # The other columns take a share of each row's score and of its column, as in least squares.
    # That projection made D small on the very rows in the band, which would hide their density.
    for i in range(m):
        out[i] = tilted.residual[i] ** 2 / max(1 - others[i], LEAST_LEFT)
        total += out[i]
        out[i] *= (1 + overfit * (densities[i] / tilted.mean - 1) * others[i]) ** 2
    own_density(self, out, own, found)
    length /= found.value * total
    for i in range(m if found.value else 0):  # The coefficient takes a share of the score too.
        out[i] = length * tilted.residual[i] / sqrt(
            max(1 - others[i], LEAST_LEFT) * max(1 - own[i], LEAST_LEFT))
    return 0


cdef int own_density(Jacobian *self, const double *weights, const double *leverage,
                     Density *found) except -1 nogil:
    """The density over the rows that inform a coefficient, whose own pull depends on it."""
    cdef Noise own = self.noise[0]
    found[0] = steady(&own, weights)
    if not (found.value and own.pulled_at):
        return 0
    cdef double *pull = doubles(self.context, own.m)
    simd.multiply(own.m, leverage, self.centred_score, pull)
    own.values = moved(self.context, &own, pull, 1 / found.value - 1 / own.pulled_at)
    found[0] = steady(&own, weights)
    return 0


cdef int tilt_along(Jacobian *self, Tilted *tilted, const double *unit,
                    Columns suspects) except -1 nogil:
    """`tilt`, within what the suspects add to the coefficient's own axis."""
    cdef Py_ssize_t k = self.basis.n_columns, m = self.basis.n_rows, i, j
    cdef Py_ssize_t count = 1 + suspects.n_columns
    cdef Columns likely = Columns(doubles(self.context, count * k), k, count, k)
    copy(k, unit, likely.values)
    copy(suspects.n_columns * k, suspects.values, likely.values + k)
    count = orthonormalize(self.context, likely, 1e-6, doubles(self.context, count * count),
                           integers(self.context, count)) - 1
    likely = span(likely, 1, count)
    cdef double *over_rows = zeros(self.context, (count + 1) * m)
    cdef double *leverage = over_rows + count * m
    simd.combine(m, self.basis.values, m, NULL, k, likely.values, 1, k, 1, over_rows, m, count)
    for j in range(count):
        for i in range(m):
            leverage[i] += over_rows[j * m + i] ** 2
    tilt(self, tilted, likely, leverage)
    return 0


cdef double tilt(Jacobian *self, Tilted *tilted, Columns subspace,
                 const double *leverage) except -1 nogil:
    """Project the axis off the subspace, weighting by the density as far as the rows show it.

    Each row's own density is all noise, so the densities are shrunk towards their mean, by how
    much of their correlation with the subspace chance would explain. With many rows nothing is
    shrunk, and this is Powell's Jacobian; with a constant spread nearly everything is.

    Returns how far the result overfits the band. While the evidence is weak, the shrinkage errs
    the other way and makes up for that.
    """
    cdef Py_ssize_t k = self.basis.n_columns, m = self.basis.n_rows, q = subspace.n_columns, i
    cdef double *weighted = doubles(self.context, m)
    cdef double *in_basis = doubles(self.context, k)
    cdef double *gradient = doubles(self.context, q + 1)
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
    cdef Columns system = Columns(zeros(self.context, q * q), q, q, q)
    restrict(self, subspace, trust / tilted.mean, system)
    for i in range(q):
        system.values[i * q + i] += 1 - trust
    cholesky(self.context, system)
    cholesky_solve(system, gradient)
    add_fitted(subspace, gradient, 1, -trust, tilted.axis)
    clear(m, tilted.residual)
    add_fitted(self.basis, tilted.axis, 1, 1, tilted.residual)
    return max(0.0, 1 - (2 * floor / signal) ** 3)


cdef int restrict(Jacobian *self, Columns subspace, double scale, Columns system) except -1 nogil:
    """The Jacobian within the subspace, times `scale`."""
    cdef Py_ssize_t k = self.basis.n_columns, q = subspace.n_columns, i, j
    if not self.has_matrix:
        gram(self.context, self.basis, self.densities, self.matrix, k)
        for i in range(k):
            for j in range(i):
                self.matrix[j * k + i] = self.matrix[i * k + j]
        self.has_matrix = True
    cdef double *rotated = zeros(self.context, q * k)
    for i in range(0, q, 8):
        j = min(8, q - i)
        simd.dots(k, subspace.values + i * k, k, j, self.matrix, k, k, 1,
                  rotated + i * k, k, 1)
        simd.dots(k, rotated + i * k, k, j, subspace.values, k, q, scale,
                  system.values + i * q, q, 1)
        poll(self.context, 4.0 * j * k * k)
    return 0
