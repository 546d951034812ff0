"""Local linear fits to binned data, for the choice of a bandwidth."""

import numpy as np


def local_linear(const double[:, :, ::1] offsets, const double[:, ::1] bandwidths,
                 const double[::1] values, const double[::1] precision):
    """Epanechnikov fits, each (candidates, bins): their values, and leverages over precisions.

    `offsets` is (bins, bins, axes), from each bin to each other, for one or two axes. `bandwidths`
    is (candidates, bins).
    """
    cdef Py_ssize_t n = values.shape[0], last = offsets.shape[2] - 1, s, a, b
    fits = np.empty((2, bandwidths.shape[0], n))
    cdef double[:, :, ::1] out = fits
    cdef double scale, s1, s2, w, total, m1, m2, my, c11, c12, c22, c1y, c2y, tilt1, tilt2
    with nogil:
        for s in range(bandwidths.shape[0]):
            for a in range(n):
                scale, total = 1 / bandwidths[s, a], 1e-300
                m1 = m2 = my = c11 = c12 = c22 = c1y = c2y = 0
                for b in range(n):
                    s1, s2 = offsets[a, b, 0] * scale, offsets[a, b, last] * scale * last
                    w = (1 - s1 * s1 - s2 * s2) * precision[b]
                    if w > 0:
                        total, my = total + w, my + w * values[b]
                        m1, c11, c1y = m1 + w * s1, c11 + w * s1 * s1, c1y + w * s1 * values[b]
                        m2, c22, c2y = m2 + w * s2, c22 + w * s2 * s2, c2y + w * s2 * values[b]
                        c12 += w * s1 * s2
                m1, m2, my = m1 / total, m2 / total, my / total
                c11, c22 = c11 / total - m1 * m1 + 1e-9, c22 / total - m2 * m2 + 1e-9
                c12, c1y, c2y = c12 / total - m1 * m2, c1y / total - m1 * my, c2y / total - m2 * my
                w = c11 * c22 - c12 * c12
                tilt1, tilt2 = (c22 * m1 - c12 * m2) / w, (c11 * m2 - c12 * m1) / w
                out[0, s, a] = my - tilt1 * c1y - tilt2 * c2y
                out[1, s, a] = (1 + tilt1 * m1 + tilt2 * m2) / total
    return fits
