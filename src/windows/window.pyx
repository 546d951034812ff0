"""The rows near a point of the index: their kernel weights, and a summary of how they lie."""

import numpy as np

from libc.math cimport INFINITY, M_PI, atan2, exp, hypot, sqrt
from libc.string cimport memmove

from vcqr._kernels.accumulate cimport sweep_means
from vcqr._kernels.linalg cimport clear, inner, norm
from vcqr._kernels.runtime cimport close_context, doubles, integers, open_context, simd, zeros


cdef enum:
    CHUNK = 64  # Adjacent rows share a bounding box.


cdef inline double kernel_density(Py_ssize_t kernel, double square) noexcept nogil:
    # Epanechnikov's, the box, the triangle and the Gaussian.
    if kernel < 2:
        return 0.5 if kernel else 0.75 * (1 - square)
    return 1 - sqrt(square) if kernel == 2 else exp(-square / 2) / sqrt(2 * M_PI)


cdef void project(const double *point, double x, double y, double z, double *steps) noexcept nogil:
    """East and north along a sphere, for the chord (x, y, z): the equidistant projection."""
    cdef double radius = norm(3, point), parallel = norm(2, point)
    cdef double outward = (x * point[0] + y * point[1]) / parallel
    cdef double east = (y * point[0] - x * point[1]) / parallel
    cdef double north = (z * parallel - outward * point[2]) / radius
    cdef double sine = sqrt(east * east + north * north)
    cdef double arc = radius * atan2(sine, radius + (outward * parallel + z * point[2]) / radius)
    steps[0], steps[1] = (arc * east / sine, arc * north / sine) if sine > 0 else (0.0, arc)


cdef void count_values(Py_ssize_t n, const double *masses, const double *ends,
                       double *fewest) noexcept nogil:
    """From the weights at ascending values: how many are left without each of two shares at the
    ends. `fewest` is lowered to those counts."""
    cdef Py_ssize_t count, i, k
    cdef double below
    for k in range(2):
        count, below = 0, 0
        for i in range(n):
            count += (masses[i] > 0) & (below < 1 - ends[k]) & (below + masses[i] >= ends[k])
            below += masses[i]
        fewest[k] = min(fewest[k], count)


cdef void describe_plane(const Window *window, double *out) noexcept nogil:
    """The point's squared Mahalanobis distance from the rows, their aspect ratio, and the effective
    size behind a plane's value at the point."""
    cdef Py_ssize_t m = window.m, i
    cdef const double *w = window.weights
    cdef const double *x = window.offsets
    cdef const double *y = x + m
    cdef double east = inner(m, w, x), north = inner(m, w, y), a, b
    cdef double across = 0, mixed = 0, up = 0, total = 0, squares = 0
    for i in range(m):
        a, b = x[i] - east, y[i] - north
        across, mixed, up = across + w[i] * a * a, mixed + w[i] * a * b, up + w[i] * b * b
    cdef double determinant = max(across * up - mixed * mixed, 1e-300)
    a, b = (up * east - mixed * north) / determinant, (across * north - mixed * east) / determinant
    out[0] = a * east + b * north
    out[1] = sqrt(determinant) / ((across + up) / 2 + hypot((across - up) / 2, mixed) + 1e-100)
    for i in range(m):
        across = w[i] * (1 - a * (x[i] - east) - b * (y[i] - north)) ** 2
        total, squares = total + across, squares + across * across
    out[2] = total * total / squares


cdef class Index:
    """The rows' places, in an order that keeps neighbours together.

    `coordinates` is (coordinates, places), and `units` has the length of 1 along each. Three of
    them are places on a sphere, and `longitude` is then the axis that points east. A cycle lists
    its rows several times over, and a window ends short of `limit`. `ranks` numbers the values on
    each of two axes. With `groups`, a row that is its group's only one in a window is left out.
    """

    def __init__(self, *arguments):
        (self.weights, self.axes, self.kernel, self.reach, self.groups, coordinates, self.units,
         self.ranks, self.longitude, self.limit) = self.arguments = arguments
        starts = np.arange(0, coordinates.shape[1], CHUNK)
        self.low = np.minimum.reduceat(coordinates, starts, axis=1)
        self.high = np.maximum.reduceat(coordinates, starts, axis=1)
        self.coordinates = coordinates

    def __reduce__(self):
        return Index, self.arguments

    cdef int weigh_rows(self, Context *context, const double *point, double bandwidth,
                        Window *window) except -1 nogil:
        cdef Py_ssize_t d = self.units.shape[0], n = self.weights.shape[0], count = 0, m = 0
        cdef Py_ssize_t *near = integers(context, self.low.shape[1])
        cdef Py_ssize_t chunk, place, i, j
        cdef double most = min(self.reach, self.limit / bandwidth) ** 2, square, mass = 0
        cdef double first = min(1 / self.units[0] / bandwidth, 1e308)
        cdef double second = min(1 / self.units[d - 1] / bandwidth, 1e308)
        cdef double[2] steps = [0, 0]
        for chunk in range(self.low.shape[1]):
            square = 0
            for j in range(d):
                square += (max(self.low[j, chunk] - point[j], point[j] - self.high[j, chunk], 0)
                           / self.units[j] / bandwidth) ** 2
            near[count] = chunk
            count += square <= 1.001 * most
        cdef Py_ssize_t *places = integers(context, count * CHUNK)
        cdef double *weights = doubles(context, count * CHUNK)
        cdef double *offsets = doubles(context, 2 * count * CHUNK)
        cdef double *north = offsets + count * CHUNK
        cdef const double *x = &self.coordinates[0, 0]
        cdef const double *sampling = &self.weights[0]
        cdef double x0 = point[0], y0 = point[d - 1], a, b
        cdef Py_ssize_t stride = self.coordinates.shape[1], kernel = self.kernel
        for chunk in near[:count]:
            for i in range(chunk * CHUNK, min(chunk * CHUNK + CHUNK, stride)):
                if d == 3:
                    project(point, x[i] - point[0], x[stride + i] - point[1],
                            x[2 * stride + i] - point[2], steps)
                    a, b = steps[self.longitude] * first, steps[1 - self.longitude] * first
                else:
                    a, b = (x[i] - x0) * first, (x[stride + i] - y0) * second if d == 2 else 0
                square, place = a * a + b * b, i if i < n else i % n
                if square <= most:
                    places[m], offsets[m], north[m] = place, a, b
                    weights[m] = kernel_density(kernel, square) * sampling[place]
                    m += 1
        if self.groups is not None:
            near, count, m = <Py_ssize_t *> zeros(context, n), m, 0
            for i in range(count):
                near[self.groups[places[i]]] += 1
            for i in range(count):
                places[m], weights[m] = places[i], weights[i]
                offsets[m], north[m] = offsets[i], north[i]
                m += near[self.groups[places[i]]] > 1
        memmove(offsets + m, north, m * sizeof(double) * (d > 1))
        for i in range(m):
            mass += weights[i]
        a = 1 / mass
        for i in range(m):
            weights[i] *= a
        cdef Codes none = Codes(NULL, 0)
        window[0] = Window(m, self.axes, places, offsets, weights, NULL, mass,
                           1 / inner(m, weights, weights) if m else 0, none, none, none, 0)
        return 0

    def weigh(self, const double[::1] point, double bandwidth):
        """The places, their (axes, rows) offsets, their weights, and what those summed to."""
        cdef Context context = open_context()
        cdef Window window
        try:
            with nogil:
                self.weigh_rows(&context, &point[0], bandwidth, &window)
            m = window.m
            return (to_array(window.places, m, np.intp),
                    to_array(window.offsets, self.axes * m, float).reshape(self.axes, m),
                    to_array(window.weights, m, float), window.mass)
        finally:
            close_context(&context)

    def summarize(self, const double[::1] point, double bandwidth, ends):
        """The window's runs of adjacent places, as their starts and stops in turn; its rows; their
        effective number; the two counts of `count_values`; the distance of the nearest row; and
        the three figures of `describe_plane`."""
        cdef Context context = open_context()
        cdef Window window
        cdef Py_ssize_t *runs
        cdef double *masses
        cdef double[2] shares = ends, values = [INFINITY, INFINITY]
        cdef double[3] plane = [0, 1, INFINITY]
        cdef double nearest = INFINITY if self.axes else 0
        cdef Py_ssize_t m, count = 0, n, axis, i
        try:
            with nogil:
                self.weigh_rows(&context, &point[0], bandwidth, &window)
                m, runs = window.m, integers(&context, 2 * window.m)
                for i in range(m):
                    if i == 0 or window.places[i] != window.places[i - 1] + 1:
                        runs[count], count = window.places[i], count + 2
                    runs[count - 1] = window.places[i] + 1
                masses = zeros(&context, self.weights.shape[0] if self.axes == 2 else m)
                for axis in range(self.axes):
                    n = 0
                    for i in range(m):
                        if self.axes == 2:
                            n = max(n, self.ranks[axis, window.places[i]] + 1)
                            masses[self.ranks[axis, window.places[i]]] += window.weights[i]
                            nearest = min(nearest,
                                          window.offsets[i] ** 2 + window.offsets[m + i] ** 2)
                        else:
                            n += i == 0 or window.offsets[i] != window.offsets[i - 1]
                            masses[n - 1] += window.weights[i]
                            nearest = min(nearest, window.offsets[i] ** 2)
                    count_values(n, masses, shares, values)
                    clear(n, masses)
                if m and self.axes == 2:
                    describe_plane(&window, plane)
            return (to_array(runs, count, np.intp), m, window.size, values[0], values[1],
                    sqrt(nearest), plane[0], plane[1], plane[2])
        finally:
            close_context(&context)


cdef to_array(const void *items, Py_ssize_t count, kind):
    return np.frombuffer((<const char *> items)[:count * np.dtype(kind).itemsize], kind)


cdef class Windows:
    """One for each of (windows, coordinates) points, with its bandwidth.

    A row of `layout` has where a window's `codes` start, how many ways, blockings and factors they
    then hold in turn, and how many of those are absorbed.
    """

    def __init__(self, index, points, bandwidths, layout, codes):
        self.index, self.points, self.bandwidths = index, points, bandwidths
        self.layout, self.codes = layout, codes

    cdef int open(self, Context *context, Py_ssize_t k, Window *window) except -1 nogil:
        self.index.weigh_rows(context, &self.points[k, 0], self.bandwidths[k], window)
        cdef const Py_ssize_t *layout = &self.layout[k, 0]
        cdef const Py_ssize_t *codes = &self.codes[layout[0]]
        cdef Py_ssize_t m = window.m, i
        window.root, window.n_absorbed = doubles(context, m), layout[4]
        for i in range(m):
            window.root[i] = sqrt(window.weights[i])
        window.ways.values, window.ways.count = codes if layout[1] else NULL, layout[1]
        window.blockings = Codes(codes + layout[1] * m, layout[2])
        window.factors = Codes(codes + (layout[1] + layout[2]) * m, layout[3])
        return 0


cdef double *read(Context *context, const Window *window, const double *values) except NULL nogil:
    """The window's part of a vector over all the places."""
    cdef double *own = doubles(context, window.m)
    simd.gather(window.m, values, 0, window.places, 1, own)
    return own


cdef int within(Context *context, const Window *window, Columns Z) except -1 nogil:
    """Take the columns net of any fixed effects, and multiply them by the roots of the weights."""
    cdef Py_ssize_t j
    sweep_means(context, Z, window.weights, window.factors)
    for j in range(Z.n_columns):
        simd.multiply(window.m, Z.values + j * Z.stride, window.root, Z.values + j * Z.stride)
    return 0
