"""The paper's Steps 1 and 2 in each window of a curve, as selectors for the exact fit.

A lasso selects nothing unless some score passes its penalty. So one pass over the covariates scores
them in every window, a slab of columns at a time, and the solvers see only those that pass.

A lasso shrinks its strong groups, and then recruits their correlates to make up the loss. So each
runs in rounds: the groups whose coefficients pass a threshold are freed from the penalty, and the
others compete again. The support is that of the last round.
"""

import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.string cimport memset

from vcqr._kernels.accumulate cimport measure, sweep_means
from vcqr._kernels.basis cimport cholesky_qr
from vcqr._kernels.columns cimport fill_monomials, rescale
from vcqr._kernels.debias cimport DebiasFit, DebiasProblem, solve_debias
from vcqr._kernels.design cimport Design
from vcqr._kernels.linalg cimport (
    Columns, add_fitted, clear, copy, correlate, next_set, norm, normalise, select, span,
)
from vcqr._kernels.matrix cimport Matrix, products, read_column, read_columns
from vcqr._kernels.problem cimport GroupedDesign
from vcqr._kernels.quantile cimport QuantileFit, QuantileProblem, solve_quantile
from vcqr._kernels.runtime cimport (
    CONVERGED, UNBOUNDED, Context, close_context, doubles, integers, open_context, release, simd,
    take, zeros,
)
from vcqr._kernels.whitening cimport whiten
from vcqr._kernels.window cimport Window, Windows, read, within

STEP = np.dtype([(name, float) for name in "penalty tau density gap converged count".split()])


cdef enum:
    SLAB_CELLS = 65536
    NARROWEST_SLAB = 32


cdef struct Step:
    double penalty       # lambda_b, or for Step 2, lambda_V over rms(V Gamma), and then lambda_V
    double tau, density  # for Step 1: the quantile, and a standard normal's density there
    double gap, converged, count


cdef struct Scored:
    Window window
    Py_ssize_t *rows  # in the data
    Columns vectors   # for each step, its errors of unit length times each term of a line


cdef struct Rounds:
    double threshold
    Py_ssize_t count
    Py_ssize_t max_free
    double tolerance
    Py_ssize_t max_iter


cdef inline bint free_strong(Py_ssize_t n_groups, const double *coef, Py_ssize_t size, double unit,
                             const double *original, Rounds rounds, double *penalty,
                             double *strength) noexcept nogil:
    """Measure the strengths and free the strong groups; say whether another round is due."""
    cdef Py_ssize_t total = n_groups * size, place = next_set(total, coef, 0), free = 0, new = 0, g
    cdef double value
    clear(n_groups, strength)
    while place < total:
        g = place // size
        value = norm(size, coef + g * size) * unit / original[g] if original[g] > 0 else 0
        if penalty[g] > 0 and value > rounds.threshold:
            penalty[g] = 0
            new += 1
        strength[g] = value if value < INFINITY else 0
        place = next_set(total, coef, (g + 1) * size)
    for g in range(n_groups if new else 0):
        free += penalty[g] == 0
    return new > 0 and free <= rounds.max_free


cdef double normal_scale(Py_ssize_t m, const double *residual, double *scratch) noexcept nogil:
    """The standard deviation of a normal with this interquartile range."""
    copy(m, residual, scratch)
    return (select(m, scratch, m - 1 - m // 4) - select(m, scratch, m // 4)) / 1.349


cdef int run_lasso(Context *context, const Design *design, const double *weights, const double *y,
                   Step *step, Rounds rounds, double *penalty, double *strength) except -1 nogil:
    """Fill `strength` with each penalised group's coefficient in units of its penalty.

    Step 1 is the group lasso for the quantile of y. A coefficient times the noise's density is on
    the scale of its penalty. Step 2 is the V-problem for the last group but one, with a constant
    density in H. Returns a Status.
    """
    cdef Py_ssize_t m = design.matrix.n_rows, n_groups = design.n_groups
    cdef Py_ssize_t size = design.width if step.tau else design.width * design.width
    cdef double *coef = zeros(context, size * n_groups)
    cdef double *original = doubles(context, n_groups)
    cdef QuantileProblem outcome = QuantileProblem(y, weights, penalty, step.tau, rounds.tolerance,
                                                   rounds.max_iter)
    cdef DebiasProblem target = DebiasProblem(weights, penalty, n_groups - 2, step.penalty,
                                              rounds.tolerance, rounds.max_iter, True)
    cdef QuantileFit fit = QuantileFit(coef, zeros(context, m), doubles(context, 2 * m), NULL,
                                       0, 0, 0)
    cdef DebiasFit inverse = DebiasFit(coef, NULL, 0, 0, 0)
    cdef int status = CONVERGED
    cdef double unit
    copy(n_groups, penalty, original)
    for _ in range(rounds.count):
        if step.tau:
            status = solve_quantile(context, design, &outcome, &fit)
            step.gap = max(step.gap, fit.gap)
            unit = step.density / normal_scale(m, fit.residual, fit.residual + m)
        else:
            status = solve_debias(context, design, &target, &inverse)
            step.penalty, unit = inverse.scale, 1 / inverse.scale
        if not free_strong(n_groups, coef, size, unit, original, rounds, penalty,
                           strength) or status != CONVERGED:
            break
    return status


cdef int whitened(Context *context, const Window *window, Matrix X, Design *design) except -1 nogil:
    """A level and its slopes for each column, and last for the intercept."""
    cdef double *centre = zeros(context, X.n_columns + 1)
    cdef double *whitening = doubles(context, 6 * X.n_columns + 6)
    memset(design, 0, sizeof(Design))
    design.matrix, design.n_groups, design.width = X, X.n_columns + 1, 1 + window.axes
    design.offset, design.centre, design.whitening = window.offsets, centre, whitening
    return whiten(context, design, window.weights, centre, whitening)


cdef inline double scale_of(const Design *design, Py_ssize_t column) noexcept nogil:
    return design.whitening[column * (6 if design.width == 3 else 3)]


cdef inline Matrix as_matrix(Columns Z) noexcept nogil:
    return Matrix(<const char *> Z.values, 0, 1, Z.stride, NULL, NULL, Z.n_rows, NULL, Z.n_rows,
                  Z.n_columns)


cdef int prepare(Context *context, Scored *scored, const double[:, ::1] errors,
                 const Step *steps) except -1 nogil:
    """Fill in the vectors: the signs for Step 1 and the target's residual for Step 2, each net of a
    line in the index and of any fixed effects."""
    cdef const Window *window = &scored.window
    cdef Py_ssize_t m = window.m, width = 1 + window.axes, count = errors.shape[0], i, j
    scored.vectors = Columns(zeros(context, count * width * m), m, count * width, m)
    cdef void *mark = context.blocks
    cdef Columns terms = Columns(doubles(context, width * m), m, width, m), trends = terms
    cdef double[9] factor
    cdef Py_ssize_t[3] pivots
    cdef double *own
    trends.values = doubles(context, width * m)
    fill_monomials(m, window.axes, window.offsets, 1, trends.values)
    for j in range(width):
        simd.multiply(m, trends.values + j * m, window.root, terms.values + j * m)
    within(context, window, trends)
    terms.n_columns = cholesky_qr(context, terms, 1e-9, factor, pivots)
    trends.n_columns = cholesky_qr(context, trends, 1e-9, factor, pivots)
    for j in range(count):
        own = read(context, window, &errors[j, 0])
        for i in range(m if steps[j].tau else 0):
            own[i] = steps[j].tau - (own[i] < 0)
        within(context, window, Columns(own, m, 1, m))
        correlate(trends, own, 1, factor)
        add_fitted(trends, factor, 1, -1, own)
        normalise(m, own)
        for i in range(terms.n_columns):
            simd.multiply(m, own, terms.values + i * m, scored.vectors.values + (j * width + i) * m)
    release(context, mark)
    return 0


cdef int score_slab(Context *context, const Scored *scored, Matrix X, double *lengths,
                    Py_ssize_t stride) except -1 nogil:
    """For each step, the lengths of these columns' scores once they are standardised."""
    cdef void *mark = context.blocks
    cdef Py_ssize_t m = scored.window.m, p = X.n_columns, i, j
    cdef Design design
    whitened(context, &scored.window, X, &design)
    cdef double *scores = doubles(context, scored.vectors.n_columns * p)
    cdef double total
    cdef double *out
    products(context, &X, scored.vectors.values, scored.vectors.n_columns, scores)
    for j in range(scored.vectors.n_columns):
        total, out = 0, lengths + j // design.width * stride
        for i in range(m):
            total += scored.vectors.values[j * m + i]
        for i in range(p):
            out[i] += ((scores[j * p + i] - total * design.centre[i]) * scale_of(&design, i)) ** 2
    release(context, mark)
    return 0


cdef int score_all(Context *context, const Scored *scored, Py_ssize_t n_windows, Matrix X,
                   const Py_ssize_t *rows, double *out, Py_ssize_t count) except -1 nogil:
    """A dense slab is copied once, in the order of the index. Most windows are then runs of it."""
    cdef Py_ssize_t p = X.n_columns, low = X.n_stored_rows, high = 0, first = 0, m, i, k
    cdef const Py_ssize_t *places
    for k in range(n_windows):
        for i in scored[k].window.places[:scored[k].window.m]:
            low, high = min(low, i), max(high, i + 1)
    cdef Py_ssize_t width = p if X.starts else min(p, NARROWEST_SLAB + SLAB_CELLS // (high - low))
    cdef Columns slab = Columns(doubles(context, 0 if X.starts else width * (high - low)),
                                high - low, 0, high - low)
    cdef double *own = doubles(context, 0 if X.starts else width * slab.stride)
    cdef Matrix part = X
    X.rows, X.n_rows = rows + low, high - low
    while first < p:
        slab.n_columns = min(width, p - first)
        if not X.starts:
            read_columns(&X, first, slab.n_columns, slab.values, slab.stride)
        for k in range(n_windows):
            places, m = scored[k].window.places, scored[k].window.m
            if X.starts:
                part.rows, part.n_rows = scored[k].rows, m
            elif places[m - 1] - places[0] == m - 1:
                part = as_matrix(Columns(slab.values + places[0] - low, m, slab.n_columns,
                                         slab.stride))
            else:
                for i in range(slab.n_columns):
                    simd.gather(m, slab.values + i * slab.stride - low, 0, places, 1, own + i * m)
                part = as_matrix(Columns(own, m, slab.n_columns, m))
            score_slab(context, scored + k, part, out + k * count * p + first, p)
        first += width
    return 0


cdef int select_in(Context *context, const Scored *scored, Matrix X, const double *errors,
                   const double *vector, const unsigned char *barred, Step *step, Rounds rounds,
                   double *strength) except -1 nogil:
    """Turn the covariates' squared scores into their strengths in the lasso, which are mostly 0.

    The penalties are self-normalising, as in Belloni, Chernozhukov and Hansen (2014): each has as a
    factor the score's standard error, for unequal spread and dependent rows, over the nominal one.
    """
    cdef const Window *window = &scored.window
    cdef Py_ssize_t m = window.m, p = X.n_columns, count = 0, kept = 0, j
    cdef double unit = max(step.penalty, 1e-9) if step.tau else 1, least = 1, variance
    cdef double *margins = doubles(context, p)
    cdef double nominal = step.tau * (1 - step.tau) / unit ** 2 if step.tau else step.penalty ** -2
    for j in range(p):
        margins[count] = strength[j] = 0 if barred[j] else strength[j] * nominal
        count += strength[j] > 1
    if count >= rounds.max_free:
        least = select(count, margins, count - rounds.max_free)
    cdef Py_ssize_t *passing = integers(context, count + 1)
    count = 0
    for j in range(p):
        passing[count], margins[count] = j, strength[j]
        count += strength[j] > least
    clear(p, strength)
    step.converged = True
    if not count:
        return 0

    cdef Columns Z = Columns(doubles(context, (count + 1) * m), m, count, m)
    cdef double *penalty = zeros(context, count + 2)
    cdef double *found = doubles(context, count + 2)
    cdef double *own
    X.rows, X.n_rows = scored.rows, m
    for j in range(count):
        read_column(context, &X, passing[j], Z.values + j * m)
        rescale(m, Z.values + j * m, window.weights)
    cdef double *room = doubles(context, 3 * m)
    cdef Design design
    whitened(context, window, as_matrix(Z), &design)
    for j in range(count):
        own = Z.values + j * m
        variance = max(measure(m, own, vector, NULL, NULL, room).error,
                       measure(m, own, vector, NULL, window.ways.values, room).error)
        variance = max(window.size * (variance * scale_of(&design, j)) ** 2, 1)
        if margins[j] > variance:
            passing[kept], margins[kept] = passing[j], margins[j]
            penalty[kept] = unit * sqrt(variance)
            copy(m * (kept < j), own, Z.values + kept * m)
            kept += 1
    if not kept:
        return 0
    copy(m, read(context, window, errors), Z.values + kept * m)
    Z.n_columns = kept + (not step.tau)
    sweep_means(context, Z, window.weights, window.factors)
    whitened(context, window, as_matrix(Z), &design)
    cdef int status = run_lasso(context, &design, window.weights, Z.values + kept * m, step, rounds,
                                penalty, found)
    # If Step 2 is unbounded, the controls reproduce the target, as the fit will say.
    step.converged, step.count = status == CONVERGED or status == UNBOUNDED, kept
    for j in range(kept):
        strength[passing[j]] = margins[j] if status == UNBOUNDED else found[j]
    return 0


def choose(Windows windows, GroupedDesign design, const Py_ssize_t[::1] rows,
           const double[:, ::1] errors, const unsigned char[:, ::1] barred, steps, *,
           const Py_ssize_t[::1] rooms, Rounds rounds):
    """Each covariate's strength, as (windows, steps, covariates); 0 if it is not selected.

    `rows` are the index's places in the design. Each step has a vector of `errors` over those, and
    covariates that are `barred`. `steps` is a (windows, steps) array of `STEP`, which is completed:
    where the count is 0, nothing was selected. A window has room for `rooms` controls.
    """
    cdef Matrix X = design.design.matrix
    cdef Py_ssize_t n_windows = rooms.shape[0], count = errors.shape[0], p = X.n_columns
    cdef Py_ssize_t i, k
    strengths = np.zeros((n_windows, count, p))
    cdef double[:, :, ::1] out = strengths
    cdef double[:, ::1] fields = steps.view(float)
    cdef Step *table = <Step *> &fields[0, 0]
    cdef Context context = open_context()
    cdef Scored *scored
    cdef void *mark
    with nogil:
        try:
            scored = <Scored *> take(&context, n_windows, sizeof(Scored))
            for k in range(n_windows):
                windows.open(&context, k, &scored[k].window)
                scored[k].rows = integers(&context, scored[k].window.m)
                for i in range(scored[k].window.m):
                    scored[k].rows[i] = rows[scored[k].window.places[i]]
                prepare(&context, scored + k, errors, table + k * count)
            score_all(&context, scored, n_windows, X, &rows[0], &out[0, 0, 0], count)
            mark = context.blocks
            for k in range(n_windows):
                rounds.max_free = rooms[k] + 2
                for i in range(count):
                    select_in(&context, scored + k, X, &errors[i, 0],
                              span(scored[k].vectors, i * (1 + scored[k].window.axes), 1).values,
                              &barred[i, 0], table + k * count + i, rounds, &out[k, i, 0])
                    release(&context, mark)
        finally:
            close_context(&context)
    return strengths
