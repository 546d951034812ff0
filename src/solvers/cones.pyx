"""The group penalty's share of a primal-dual Newton step, for either loss.

Each member gives two points of a second-order cone, x = (height, coef) and z = (penalty, -score),
whose product goes to zero. The Nesterov-Todd scaling between them is
W^2 = (primal_root / dual_root) (2 w w' - J), with w = (axis_height, axis) and J = diag(1, -I).
Eliminating the cone from dx + W^2 dz = aim leaves d_score = M (d_coef - aim), where M inverts the
lower right block of W^2. The loss adds its own Hessian and gradient, and solves for d_coef.
"""

from libc.math cimport sqrt

from vcqr._kernels.linalg cimport Columns, add_fitted, clear, copy, inner, norm, span
from vcqr._kernels.runtime cimport doubles, take, zeros
from vcqr._kernels.workset cimport WorkSet


cdef int open_cones(Cones *cones, const WorkSet *work, double scale, double mu) except -1 nogil:
    """Start at the working set's coefficients, with every cone centred at `mu`."""
    cdef Py_ssize_t n = work.Z.n_columns * work.width, g, i
    cdef Cone *cone
    cdef double length
    cones.count, cones.n_entries, cones.trust = work.count, n, 1
    cones.cone = <Cone *> take(work.context, work.count, sizeof(Cone))
    cones.coef = zeros(work.context, 6 * n)
    cones.score, cones.d_coef = cones.coef + n, cones.coef + 2 * n
    cones.d_score, cones.aim = cones.coef + 3 * n, cones.coef + 4 * n
    cones.axis, cones.scratch = cones.coef + 5 * n, doubles(work.context, 3 * n)
    copy(n, work.coef, cones.coef)
    for g in range(work.count):
        cone = cones.cone + g
        cone.first = work.start[g] * work.width
        cone.size = work.start[g + 1] * work.width - cone.first
        cone.penalty = scale * work.penalty[work.group[g]]
        length = cone.penalty * norm(cone.size, cones.coef + cone.first)
        cone.height = (mu + sqrt(mu * mu + 4 * length * length)) / (2 * cone.penalty)
        cone.d_height = 0
        for i in range(cone.first, cone.first + cone.size):
            cones.score[i] = cone.penalty * cones.coef[i] / cone.height
    return 0


cdef void centre_cones(Cones *cones, const WorkSet *work, const double *score, double mu,
                       double slack, double leeway) noexcept nogil:
    """Move each cone to a point of the central path near both its coefficients and this score.

    As in Chen, Harker, Kanzow and Smale's smoothing, the point about keeps the sum of the score and
    a multiple of the coefficients. A group that is zero and just presses gets a score that is short
    of its penalty by the root of `slack` / 2. No cone moves the fit beyond `leeway`.
    """
    cdef Py_ssize_t g, i
    cdef Cone *cone
    cdef double *total = cones.scratch
    cdef double *coef
    cdef double length, excess, room, stretch, height, change
    for g in range(cones.count):
        cone = cones.cone + g
        coef = cones.coef + cone.first
        for i in range(cone.size):
            total[i] = score[cone.first + i] / cone.penalty + slack * cone.penalty / mu * coef[i]
        length = norm(cone.size, total)
        excess = 1 - length
        room = sqrt(excess * excess + 2 * slack)
        room = min(1.0, (excess + room) / 2 if excess > 0 else slack / (room - excess))
        stretch, change = (1 - room) / length if length > 0 else 0, 0
        height = mu / (cone.penalty * room * (2 - room))
        for i in range(cone.size):
            change += (height * stretch * total[i] - coef[i]) ** 2
        if change * work.curvature[g] <= leeway * leeway:
            cone.height = height
            for i in range(cone.size):
                cones.score[cone.first + i] = cone.penalty * stretch * total[i]
                coef[i] = height * stretch * total[i]


cdef inline double root_det(double height, double length) noexcept nogil:
    return sqrt(max(height - length, 1e-16 * height) * (height + length))


cdef double scale_cones(Cones *cones, Columns hessian) noexcept nogil:
    """Find the scalings and add M to the Hessian, if any. Returns the complementarity gap."""
    cdef Py_ssize_t g, i, j
    cdef Cone *cone
    cdef double *coef
    cdef double *score
    cdef double *axis
    cdef double *row
    cdef double product, twice, ratio, bend, gap = 0
    for g in range(cones.count):
        cone = cones.cone + g
        coef, score = cones.coef + cone.first, cones.score + cone.first
        axis = cones.axis + cone.first
        cone.primal_root = root_det(cone.height, norm(cone.size, coef))
        cone.dual_root = root_det(cone.penalty, norm(cone.size, score))
        product = max(cone.height * cone.penalty - inner(cone.size, coef, score),
                      cone.primal_root * cone.dual_root)
        gap += product
        twice = sqrt(2 + 2 * product / (cone.primal_root * cone.dual_root))
        for i in range(cone.size):
            axis[i] = (coef[i] / cone.primal_root + score[i] / cone.dual_root) / twice
        bend = inner(cone.size, axis, axis)
        cone.axis_height = sqrt(1 + bend)
        ratio, bend = cone.dual_root / cone.primal_root, 2 / (1 + 2 * bend)
        for i in range(cone.size if hessian.values else 0):
            row = hessian.values + (cone.first + i) * hessian.stride + cone.first
            for j in range(i + 1):
                row[j] += ratio * ((i == j) - bend * axis[i] * axis[j])
    return gap


cdef void scale_columns(const Cones *cones, Columns Z, Columns out) noexcept nogil:
    """The cones' columns of Z, times the root of the inverse of M."""
    cdef Py_ssize_t m = Z.n_rows, g, i, j
    cdef const Cone *cone
    cdef const double *axis
    cdef const double *column
    cdef double *along
    cdef double *scaled
    cdef double size, bend, share
    for g in range(cones.count):
        cone = cones.cone + g
        axis, size = cones.axis + cone.first, sqrt(cone.primal_root / cone.dual_root)
        bend = 2 * size / (1 + sqrt(2 * cone.axis_height ** 2 - 1))
        along = out.values + cone.first * out.stride  # That column is the last to be written.
        clear(m, along)
        add_fitted(span(Z, cone.first, cone.size), axis, 1, bend, along)
        for j in range(cone.size - 1, -1, -1):
            column, scaled = Z.values + (cone.first + j) * Z.stride, along + j * out.stride
            share = axis[j]
            for i in range(m):
                scaled[i] = size * column[i] + share * along[i]


cdef void coef_from_score(const Cones *cones, double *vector) noexcept nogil:
    """Turn the cones' entries from a change in score into the change in coefficients."""
    cdef Py_ssize_t g, i
    cdef const Cone *cone
    cdef double along, ratio
    for g in range(cones.count):
        cone = cones.cone + g
        along = 2 * inner(cone.size, cones.axis + cone.first, vector + cone.first)
        ratio = cone.primal_root / cone.dual_root
        for i in range(cone.first, cone.first + cone.size):
            vector[i] = cones.aim[i] + ratio * (vector[i] + along * cones.axis[i])


cdef inline double apply_scaling(const Cone *cone, const double *axis, double height,
                                 const double *vector, double sign, double *out) noexcept nogil:
    """W (height, sign * vector): writes the tail and returns the head."""
    cdef Py_ssize_t i
    cdef double size = sqrt(cone.primal_root / cone.dual_root)
    cdef double along = sign * inner(cone.size, axis, vector)
    cdef double shift = height + along / (1 + cone.axis_height)
    for i in range(cone.size):
        out[i] = size * (sign * vector[i] + shift * axis[i])
    return size * (cone.axis_height * height + along)


cdef inline double apply_inverse(const Cone *cone, const double *axis,
                                 double *vector) noexcept nogil:
    """vector <- M vector. Returns the matching change in height."""
    cdef Py_ssize_t i
    cdef double along = 2 * inner(cone.size, axis, vector) / (2 * cone.axis_height ** 2 - 1)
    cdef double ratio = cone.dual_root / cone.primal_root
    for i in range(cone.size):
        vector[i] = ratio * (vector[i] - along * axis[i])
    return cone.axis_height * along


cdef void correct_cone(Cones *cones, Cone *cone, double mu) noexcept nogil:
    """Add to the aim Mehrotra's centring and second-order terms, from the last direction."""
    cdef Py_ssize_t n = cone.size, i
    cdef const double *axis = cones.axis + cone.first
    cdef double *point = cones.scratch
    cdef double *dual = point + n
    cdef double *rest = dual + n
    cdef double point0 = apply_scaling(cone, axis, cone.penalty, cones.score + cone.first, -1,
                                       point)
    cdef double dual0 = apply_scaling(cone, axis, 0, cones.d_score + cone.first, -1, dual)
    cdef double primal, primal0 = cones.trust * (-point0 - dual0), rest0 = mu - primal0 * dual0
    for i in range(n):
        primal = cones.trust * (-point[i] - dual[i])
        rest0 -= primal * dual[i]
        rest[i] = -primal0 * dual[i] - dual0 * primal
    rest0 = (point0 * rest0 - inner(n, point, rest)) / (cone.primal_root * cone.dual_root)
    for i in range(n):
        rest[i] = (rest[i] - rest0 * point[i]) / point0
    cone.aim_height += apply_scaling(cone, axis, rest0, rest, 1, dual)
    for i in range(n):
        cones.aim[cone.first + i] += dual[i]


cdef void aim_cones(Cones *cones, double mu, bint correct) noexcept nogil:
    """Add the penalty's part to the right-hand side, which `d_coef` holds."""
    cdef Py_ssize_t g, i
    cdef Cone *cone
    for g in range(cones.count):
        cone = cones.cone + g
        cone.aim_height = -cone.height
        for i in range(cone.first, cone.first + cone.size):
            cones.aim[i] = -cones.coef[i]
        if correct:
            correct_cone(cones, cone, mu)
        copy(cone.size, cones.aim + cone.first, cones.scratch)
        apply_inverse(cone, cones.axis + cone.first, cones.scratch)
        for i in range(cone.size):
            cones.d_coef[cone.first + i] += cones.scratch[i] - cones.score[cone.first + i]


cdef inline double step_limit(Py_ssize_t n, double height, const double *point, double root,
                              double d_height, const double *d_point) noexcept nogil:
    """The reciprocal of the longest step that stays in the cone; not positive if any does."""
    cdef Py_ssize_t i
    cdef double along = (height * d_height - inner(n, point, d_point)) / root
    cdef double shift = (along + d_height) / (height + root), total = 0
    for i in range(n):
        total += (d_point[i] - shift * point[i]) ** 2
    return (sqrt(total) - along) / root


cdef void direct_cones(Cones *cones, double *limits) noexcept nogil:
    """Complete the direction from `d_coef`, and raise the primal and dual step limits."""
    cdef Py_ssize_t g, i, at
    cdef Cone *cone
    for g in range(cones.count):
        cone = cones.cone + g
        at = cone.first
        for i in range(at, at + cone.size):
            cones.d_score[i] = cones.d_coef[i] - cones.aim[i]
        cone.d_height = cone.aim_height + apply_inverse(cone, cones.axis + at, cones.d_score + at)
        limits[0] = max(limits[0], step_limit(cone.size, cone.height, cones.coef + at,
                                              cone.primal_root, cone.d_height, cones.d_coef + at))
        limits[1] = max(limits[1], step_limit(cone.size, cone.penalty, cones.score + at,
                                              cone.dual_root, 0, cones.d_score + at))


cdef double cones_gap(const Cones *cones, double primal, double dual) noexcept nogil:
    """The complementarity gap after a step."""
    cdef Py_ssize_t g, i
    cdef const Cone *cone
    cdef double gap = 0
    for g in range(cones.count):
        cone = cones.cone + g
        gap += (cone.height + primal * cone.d_height) * cone.penalty
        for i in range(cone.first, cone.first + cone.size):
            gap -= ((cones.coef[i] + primal * cones.d_coef[i])
                    * (cones.score[i] + dual * cones.d_score[i]))
    return gap


cdef void step_cones(Cones *cones, double primal, double dual) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(cones.count):
        cones.cone[i].height += primal * cones.cone[i].d_height
    for i in range(cones.n_entries):
        cones.coef[i] += primal * cones.d_coef[i]
        cones.score[i] += dual * cones.d_score[i]


cdef void round_idle_cones(const Cones *cones, const WorkSet *work, double mu, double leeway,
                           double *out) noexcept nogil:
    """Copy the coefficients part of the way along the path, with zeros for the groups clearly idle.

    A group is kept if its zero would move the fit beyond `leeway`.
    """
    cdef Py_ssize_t g
    cdef const Cone *cone
    cdef double length
    copy(cones.n_entries, cones.coef, out)
    for g in range(cones.count):
        cone = cones.cone + g
        length = norm(cone.size, cones.coef + cone.first)
        if (norm(cone.size, cones.score + cone.first) < 0.99 * cone.penalty
                and length * cone.penalty < 50 * mu and length * sqrt(work.curvature[g]) <= leeway):
            clear(cone.size, out + cone.first)


cdef void round_cones(const Cones *cones, const WorkSet *work, double objective, double steepness,
                      double *out) noexcept nogil:
    """Copy the coefficients, with exact zeros for the groups that are on their way there.

    Of a group's effect on the objective and the slack in its score, one vanishes with the gap.
    `steepness` bounds the norm of the loss's gradient in the fitted values.
    """
    cdef Py_ssize_t g
    cdef const Cone *cone
    cdef double effect
    copy(cones.n_entries, cones.coef, out)
    for g in range(cones.count):
        cone = cones.cone + g
        effect = ((cone.penalty + steepness * sqrt(work.curvature[g]))
                  * norm(cone.size, cones.coef + cone.first) / objective)
        if effect < 1 - norm(cone.size, cones.score + cone.first) / cone.penalty:
            clear(cone.size, out + cone.first)
