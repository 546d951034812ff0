"""The exact local fits of a curve, in one call without the GIL.

For each window it finds the weights, the columns, the fit, the density, each row's influence and
the statistics of the checks. Every threshold is passed in or left to the caller. Values and
influences are for the response and the target as `columns` rescales them.
"""

import numpy as np

from libc.math cimport ceil, fabs, sqrt

from vcqr._kernels.accumulate cimport (
    Codes, Lengths, find_pull, inflate, measure, sum_pairs, sweep_means,
)
from vcqr._kernels.checks cimport count_ties, test_omitted
from vcqr._kernels.columns cimport count_terms, fill_monomials, rescale, rescale_response
from vcqr._kernels.density cimport (
    Density, Noise, Smoothing, mark_interpolated, moved, remove_pull, typical_size,
)
from vcqr._kernels.jacobian cimport Jacobian, open_jacobian, weigh_rows
from vcqr._kernels.linalg cimport Columns, copy, inner, norm
from vcqr._kernels.refit cimport Goal, Solution, fit_exactly
from vcqr._kernels.runtime cimport (
    Context, close_context, doubles, integers, open_context, poll, release, reserve, simd, take,
    zeros,
)
from vcqr._kernels.window cimport Window, Windows, read


# A column with less than this share of its length outside the others is one of them.
cdef double DISTINCT = 1e-6


cdef struct Settings:
    Goal goal
    Smoothing smoothing
    Py_ssize_t degree
    Py_ssize_t n_kept         # leading variables that need no room
    double zero               # Residuals this small are on the fit.
    double most_interpolated  # of the weight; with more on the fit there is no density
    double least_left         # as in `inflate`
    double reach              # the share of the rows that is near the fit, times the root of m


cdef struct Fitted:
    double centre, scale, factor  # of the response, and the target's from `rescale`
    double n_varying              # variables beside the target, before any is left out for room
    double gap, converged, identified
    double excess, on_fit         # the rows on the fit beyond its rank, and the weight of them all
    double reach                  # in rows
    double spread                 # of the scores, over sqrt(tau (1 - tau))
    double cluster_spread         # that of the residuals without their clusters, over their rows
    double[3] ties                # from `count_ties`
    double[3][2] omitted          # for curvature of the target and the controls, and for `omitted`


cdef struct Term:
    double value
    double noise    # the variance of the log standard error that is due to the density
    double plain    # the variance with a constant density, over this one
    double step     # of the direction's codes
    Lengths lengths
    double units    # as in `lengths`, for the finer of two ways


FITTED = np.dtype([
    *((name, float) for name in "centre scale factor n_varying gap converged identified excess "
                                "on_fit reach spread cluster_spread".split()),
    ("ties", float, 3), ("omitted", float, (3, 2))])
TERM = np.dtype([(name, float) for name in
                 "value noise plain step length error scatter units rows finer_units".split()])


cdef int local_columns(Context *context, const Window *window, Py_ssize_t degree,
                       double **variables, Py_ssize_t count, Columns *out) except -1 nogil:
    """The intercept's terms, any for fixed effects, and each variable times the local polynomial.

    The intercept goes one degree up, as its curvature would confound a target whose mean follows
    the index. A factor has dummies, or if it is absorbed, every other column has its means.
    """
    cdef Py_ssize_t m = window.m, width = count_terms(window.axes, degree), own = count * width
    cdef Py_ssize_t first = count_terms(window.axes, degree + 1), used = first, f, i, j
    cdef Py_ssize_t *levels = <Py_ssize_t *> zeros(context, window.factors.count)
    for f in range(window.n_absorbed, window.factors.count):
        for i in range(m):
            levels[f] = max(levels[f], window.factors.values[f * m + i])
        first += levels[f]
    cdef Py_ssize_t k = (first + own) * (2 if window.n_absorbed else 1)
    cdef double *Z = doubles(context, k * m)
    fill_monomials(m, window.axes, window.offsets, degree + 1, Z)
    for f in range(window.n_absorbed, window.factors.count):
        for j in range(levels[f]):
            for i in range(m):
                Z[used * m + i] = window.factors.values[f * m + i] == j
            used += 1
    for j in range(own):
        simd.multiply(m, variables[j // width], Z + j % width * m, Z + (k - own + j) * m)
    out[0] = Columns(Z, m, k, m)
    if not window.n_absorbed:
        return 0

    cdef double *means = Z + first * m
    cdef const double *source
    copy(first * m, Z, means)
    copy(own * m, Z + (k - own) * m, means + first * m)
    sweep_means(context, Columns(means, m, first + own, m), window.weights,
                Codes(window.factors.values, window.n_absorbed))
    for j in range(first + own):
        source = Z + (j if j < first else j + first + own) * m
        for i in range(m):
            means[i] = source[i] - means[i]
        for i in range(m if norm(m, means) <= 1e-7 * norm(m, source) else 0):
            means[i] = 0
        means += m
    return 0


cdef bint find_axis(const Solution *fit, Py_ssize_t k, const double *combination,
                    double *axis) noexcept nogil:
    """Solve factor @ axis = combination, and say whether that can be done.

    The combination of the k coefficients is then axis @ (the fitted values in the basis).
    """
    cdef Py_ssize_t rank = 0, j
    cdef double size = 0, worst = 0, length, left
    cdef const double *row
    for j in range(k):
        row = fit.factor + j * k
        length, left = max(norm(k, row), 1e-150), combination[j] - inner(rank, row, axis)
        size += (combination[j] / length) ** 2
        if rank < fit.basis.n_columns and fit.pivots[rank] == j:
            axis[rank] = left / row[rank] if row[rank] > DISTINCT * length else 0
            left, rank = left - axis[rank] * row[rank], rank + 1
        worst = max(worst, (left / length) ** 2)
    return worst <= DISTINCT * size


cdef double encode(Py_ssize_t m, const double *x, short *out) noexcept nogil:
    """Round to 16 bits, and return the step."""
    cdef double largest = 1e-300
    cdef Py_ssize_t i
    for i in range(m):
        largest = max(largest, fabs(x[i]))
    cdef double scale = 32767 / largest
    for i in range(m):
        out[i] = <int> (x[i] * scale + 32768.5) - 32768
    return 1 / scale


cdef class Curve:
    """The fits of a response in some windows. Every vector is over all the places of the index.

    A row of `members` lists a window's `variables`, with the target last. Those that are constant
    there or beyond its `rooms` are left out, and become -1. The estimates are the target's level
    and slopes. With a `combination` of one window's coefficients, that is the estimate instead.

    For the checks, `omitted` is a variable that the fit leaves out, `ties` has codes for the
    responses, and `groupings` has groups of rows, which may be `ordered`. The first two may be
    None.

    Attributes:
        fits, terms: Arrays of `FITTED`, and (windows, terms) of `TERM`; NaN for what is missing.
        pairs: (windows, groupings, ways, 4), from `sum_pairs` for the level's influences.
        residual, dual: Window k has the entries from starts[k] on. Those on the fit are zero.
        codes: The same for the terms' directions, which are one after the other in each window.
    """

    cdef readonly object fits, terms, pairs, residual, dual, codes
    cdef Settings settings
    cdef const double[:, ::1] variables
    cdef const double[::1] omitted, combination
    cdef const Py_ssize_t[::1] ties
    cdef const Py_ssize_t[:, ::1] groupings
    cdef const unsigned char[::1] ordered
    cdef Py_ssize_t n_terms

    def __init__(self, Windows windows, const double[::1] response, variables,
                 Py_ssize_t[:, ::1] members, *, const Py_ssize_t[::1] rooms, starts,
                 Settings settings, omitted, ties, groupings, ordered, combination):
        self.settings, self.variables, self.combination = settings, variables, combination
        self.omitted, self.ties, self.groupings, self.ordered = omitted, ties, groupings, ordered
        self.n_terms = 1 + windows.index.axes * (combination is None)
        cdef Py_ssize_t count = rooms.shape[0], width = members.shape[1], k
        self.fits = np.full(count, np.nan, FITTED)
        self.terms = np.full((count, self.n_terms), np.nan, TERM)
        self.pairs = np.full((count, len(groupings), max(windows.layout[0, 1], 1), 4), np.nan)
        self.residual, self.dual = np.empty((2, starts[count]))
        self.codes = np.zeros(self.n_terms * starts[count], dtype=np.int16)
        cdef const Py_ssize_t[::1] first = starts
        cdef double[::1] fits = self.fits.view(float), terms = self.terms.view(float).ravel()
        cdef double[::1] residual = self.residual, dual = self.dual
        cdef double[:, :, :, ::1] pairs = self.pairs
        cdef short[::1] codes = self.codes
        cdef Py_ssize_t scratch = np.diff(starts).max() * (50 + 2 * count_terms(
            windows.index.axes, settings.degree) * min(width, 10))
        cdef Context context = open_context()
        cdef Window window
        cdef Solution fit
        with nogil:
            try:
                reserve(&context, scratch)
                for k in range(count):
                    windows.open(&context, k, &window)
                    fit.residual, fit.dual = &residual[first[k]], &dual[first[k]]
                    self.fit_window(&context, &window, read(&context, &window, &response[0]),
                                    &members[k, 0], width, rooms[k], &fit, <Fitted *> &fits[0] + k,
                                    <Term *> &terms[0] + k * self.n_terms, &pairs[k, 0, 0, 0],
                                    &codes[self.n_terms * first[k]])
                    release(&context, NULL)
                    poll(&context, 2000.0 * window.m)
            finally:
                close_context(&context)

    cdef int fit_window(self, Context *context, const Window *window, double *y,
                        Py_ssize_t *members, Py_ssize_t width, Py_ssize_t room, Solution *fit,
                        Fitted *out, Term *terms, double *pairs, short *codes) except -1 nogil:
        cdef Settings settings = self.settings
        cdef Py_ssize_t m = window.m, n_linear = 1 + window.axes, count = 0, i, j
        cdef double tau = settings.goal.tau
        cdef bint is_effect = self.combination is None

        # The columns and the fit.
        cdef double **levels = <double **> take(context, width, sizeof(void *))
        out.n_varying, out.factor = 0, 1
        for j in range(width):
            if members[j] < 0:
                continue
            levels[count] = read(context, window, &self.variables[members[j], 0])
            if is_effect:
                out.factor = rescale(m, levels[count], window.weights)
            if is_effect and j < width - 1:
                out.n_varying += out.factor > 0
                if not out.factor or j >= settings.n_kept and count >= room:
                    members[j] = -1
            count += members[j] >= 0
        cdef Columns Z
        local_columns(context, window, settings.degree, levels, count, &Z)
        cdef Py_ssize_t k = Z.n_columns, each = count_terms(window.axes, settings.degree)
        rescale_response(context, m, y, &out.centre, &out.scale)
        fit_exactly(context, Z, y, window.root, settings.goal, fit)
        out.gap, out.converged = fit.gap, fit.converged

        # The target's level and slopes are the first of its columns, which come last.
        cdef Py_ssize_t rank = fit.basis.n_columns, own = k - (each if is_effect else count * each)
        cdef double *axes = zeros(context, self.n_terms * k)
        cdef double *combination = zeros(context, k + n_linear)
        cdef bint[3] estimable
        if is_effect:
            combination[own + n_linear] = 1
        else:
            copy(k, &self.combination[0], combination + n_linear)
        for j in range(self.n_terms):
            estimable[j] = find_axis(fit, k, combination + n_linear - j, axes + j * k)
        out.identified = estimable[0]
        if not estimable[0]:
            return 0

        # The noise.
        cdef char *on_fit = <char *> take(context, m, 1)
        cdef Noise noise = Noise(m, settings.smoothing, typical_size(context, m, fit.residual),
                                 fit.residual, fit.leverage, on_fit, 0), plain = noise
        cdef double *pull = doubles(context, m)
        cdef double *score = doubles(context, m)
        out.excess = max(0, mark_interpolated(m, fit.residual, fit.dual, tau, settings.zero,
                                              noise.typical, on_fit) - rank)
        simd.multiply(m, window.root, fit.dual, score)
        out.spread, out.on_fit = norm(m, score) / sqrt(tau * (1 - tau)) or 1, 0
        for i in range(m):
            score[i] = fit.dual[i] / out.spread
            if on_fit[i]:
                fit.residual[i], out.on_fit = 0, out.on_fit + window.weights[i]
        # What the fit takes of a unit's shift is truly gone from the comparisons within it.
        cdef const Py_ssize_t *clusters = NULL
        if not window.factors.count:
            clusters = window.ways.values
        find_pull(context, fit.basis, window.root, fit.leverage, fit.dual, clusters, tau, pull)
        remove_pull(context, &noise, pull, window.weights, rank)
        if noise.pulled_at and window.ways.count:
            find_pull(context, fit.basis, window.root, fit.leverage, fit.dual, NULL, tau, pull)
            out.cluster_spread = typical_size(context, m, noise.values) / typical_size(
                context, m, moved(context, &plain, pull, 1 / noise.pulled_at))
        out.reach = ceil(m * settings.reach / sqrt(window.size))
        if self.ties is not None:
            count_ties(context, window, fit.residual, &self.ties[0], 2 * <Py_ssize_t> out.reach,
                       out.ties)

        # The influences. The density most often varies with the index or with the target.
        cdef Jacobian jacobian
        open_jacobian(&jacobian, context, fit.basis, &noise, window.weights, fit.dual, tau)
        if not jacobian.density or out.on_fit > settings.most_interpolated:
            return 0
        cdef Py_ssize_t n_suspects = n_linear + (n_linear if is_effect else k - own)
        cdef Columns suspects = Columns(doubles(context, n_suspects * rank), rank, n_suspects, rank)
        for j in range(n_suspects):
            copy(rank, fit.factor + (j if j < n_linear else own + j - n_linear) * k,
                 suspects.values + j * rank)
        cdef double *direction = doubles(context, m)
        cdef double *spare = doubles(context, 3 * m)
        cdef void *mark = context.blocks
        cdef Density found
        for j in range(self.n_terms):
            found.value = 0
            if estimable[j]:
                weigh_rows(&jacobian, axes + j * k, suspects, direction, &found)
            release(context, mark)
            if not (found.value or j):
                return 0
            if not found.value:
                continue
            terms[j].value, terms[j].noise = inner(rank, axes + j * k, fit.coef), found.noise
            terms[j].plain = (norm(rank, axes + j * k) / norm(m, direction) / jacobian.density) ** 2
            simd.multiply(m, direction, window.root, direction)
            inflate(context, fit.basis, window.root, fit.leverage, window.blockings,
                    settings.least_left, direction)
            terms[j].lengths = measure(m, direction, score, fit.leverage, window.ways.values, spare)
            terms[j].units = terms[j].lengths.units if window.ways.count < 2 else measure(
                m, direction, score, NULL, window.ways.values + m, spare).units
            terms[j].step = encode(m, direction, codes + j * m)
            if j == 0:
                simd.multiply(m, direction, score, direction)
                self.sum_groupings(context, window, direction, pairs)
        return self.test_columns(context, window, fit, axes, levels, count, out)

    cdef int sum_groupings(self, Context *context, const Window *window, const double *influences,
                           double *out) except -1 nogil:
        cdef Py_ssize_t m = window.m, least, g, i, way
        cdef Py_ssize_t *groups = integers(context, m)
        for g in range(self.groupings.shape[0]):
            least = self.groupings[g, window.places[0]]
            for i in range(m):
                groups[i] = self.groupings[g, window.places[i]]
                least = min(least, groups[i])
            for i in range(m if least else 0):
                groups[i] -= least
            for way in range(max(window.ways.count, 1)):
                sum_pairs(context, m, influences, groups, window.ways.values + way * m,
                          self.ordered[g], out)
                out += 4
        return 0

    cdef int test_columns(self, Context *context, const Window *window, const Solution *fit,
                          const double *axis, double **levels, Py_ssize_t count,
                          Fitted *out) except -1 nogil:
        """Test the variables times the squared distance in a local linear fit, and `omitted`."""
        cdef Py_ssize_t m = window.m, each = count_terms(window.axes, self.settings.degree), i, j
        cdef double *Z
        if self.settings.degree == 1 and window.axes and count:
            Z = doubles(context, count * m)
            for j in range(count):
                for i in range(m):
                    Z[j * m + i] = levels[j][i] * (window.offsets[i] ** 2 + (
                        window.offsets[m + i] ** 2 if window.axes == 2 else 0))
            test_omitted(context, window, fit, axis, Columns(Z + (count - 1) * m, m, 1, m),
                         out.omitted[0])
            test_omitted(context, window, fit, axis, Columns(Z, m, count - 1, m), out.omitted[1])
        if self.omitted is not None:
            Z, levels[0] = doubles(context, each * m), read(context, window, &self.omitted[0])
            fill_monomials(m, window.axes, window.offsets, self.settings.degree, Z)
            for j in range(each):
                simd.multiply(m, Z + j * m, levels[0], Z + j * m)
            test_omitted(context, window, fit, axis, Columns(Z, m, each, m), out.omitted[2])
        return 0


def columns_of(Windows windows, double[:, ::1] variables, Py_ssize_t degree):
    """`local_columns` in the first window, for (variables, its rows): (columns, rows)."""
    cdef Context context = open_context()
    cdef Window window
    cdef double **levels
    cdef Columns Z
    cdef Py_ssize_t j
    cdef double[:, ::1] out
    try:
        windows.open(&context, 0, &window)
        levels = <double **> take(&context, variables.shape[0], sizeof(void *))
        for j in range(variables.shape[0]):
            levels[j] = &variables[j, 0]
        local_columns(&context, &window, degree, levels, variables.shape[0], &Z)
        out = columns = np.empty((Z.n_columns, window.m))
        copy(Z.n_columns * window.m, Z.values, &out[0, 0])
    finally:
        close_context(&context)
    return columns
