"""Passes over all covariates of a design, each centred and scaled as in its level's column."""

import numpy as np

from libc.string cimport memset

from vcqr._kernels.linalg cimport normalise
from vcqr._kernels.matrix cimport Matrix, combinations, fold_rows, products, read_column
from vcqr._kernels.problem cimport PairDesign
from vcqr._kernels.runtime cimport (
    Context, close_context, doubles, open_context, poll, simd, take, zeros,
)
from vcqr._kernels.sketch cimport Sketch


cdef enum:
    CACHED_ROWS = 256
    CODED_COLUMNS = 64  # of a sketch, between looks for an interrupt


def levels(PairDesign design, const Py_ssize_t[::1] covariates):
    """These covariates, as (covariates, rows)."""
    cdef Py_ssize_t m = design.n_rows, top = 0, i, k
    cdef Matrix part = design.design.matrix
    # Where a row's entries are adjacent, a few rows give every covariate while in the cache.
    cdef Py_ssize_t height = CACHED_ROWS if part.starts == NULL and part.column_stride == 1 else m
    values = np.empty((covariates.shape[0], m))
    cdef double[:, ::1] out = values
    cdef const double[::1] centres = design.centre
    cdef const double[:, ::1] whitening = design.whitening
    cdef Context context = open_context()
    cdef double centre, scale
    with nogil:
        try:
            while top < m:
                part.n_rows = min(height, m - top)
                for k in range(covariates.shape[0]):
                    read_column(&context, &part, covariates[k], &out[k, top])
                    centre, scale = centres[covariates[k]], whitening[covariates[k], 0]
                    for i in range(top, top + part.n_rows):
                        out[k, i] = scale * (out[k, i] - centre)
                    poll(&context, 10.0 * part.n_rows)
                top += part.n_rows
                if part.rows:
                    part.rows += part.n_rows
                else:
                    part.values += part.n_rows * part.row_stride * (4 if part.single else 8)
        finally:
            close_context(&context)
    return values


def unit_columns(PairDesign design, const Py_ssize_t[::1] covariates, const double[:, ::1] factors,
                 const Py_ssize_t[::1] which):
    """Each of these covariates times factors[which], scaled to unit length: (covariates, rows)."""
    cdef Py_ssize_t m = design.n_rows, i, k
    values = np.empty((covariates.shape[0], m))
    cdef double[:, ::1] out = values
    cdef const double[:, ::1] whitening = design.whitening
    cdef Context context = open_context()
    cdef const double *factor
    cdef double *column
    cdef double centre, scale
    with nogil:
        try:
            for k in range(covariates.shape[0]):
                column, factor = &out[k, 0], &factors[which[k], 0]
                read_column(&context, &design.design.matrix, covariates[k], column)
                centre, scale = design.design.centre[covariates[k]], whitening[covariates[k], 0]
                for i in range(m):
                    column[i] = scale * (column[i] - centre) * factor[i]
                normalise(m, column)
                poll(&context, 10.0 * m)
        finally:
            close_context(&context)
    return values


def rough_scores(PairDesign design, const double[:, ::1] vectors, const double[:, ::1] factors):
    """`scores` of each vector times each factor, from the design's sketch."""
    cdef Py_ssize_t each = factors.shape[0], count = vectors.shape[0] * each
    cdef Py_ssize_t m = design.n_rows, p = design.n_groups - 1, even = count + count % 2
    cdef Py_ssize_t first = 0, width, j, k
    cdef Sketch sketch = design.design.sketch
    values = np.empty((count, p))
    cdef double[:, ::1] out = values
    cdef Context context = open_context()
    cdef double[CODED_COLUMNS] scales
    cdef short *codes
    cdef double *units
    cdef double *line
    cdef double *dots
    with nogil:
        try:
            codes = <short *> take(&context, even * sketch.stride, sizeof(short))
            memset(codes, 0, even * sketch.stride * sizeof(short))
            units, line = doubles(&context, count), doubles(&context, m)
            dots = doubles(&context, even * CODED_COLUMNS)
            for k in range(count):
                simd.multiply(m, &vectors[k // each, 0], &factors[k % each, 0], line)
                units[k] = simd.encode(m, line, 0, codes + k * sketch.stride)
            while first < p:
                width = min(<Py_ssize_t> CODED_COLUMNS, p - first)
                simd.code_dots(sketch.stride, sketch.codes + first * sketch.stride,
                               width + width % 2, codes, even, dots)
                for j in range(width):
                    scales[j] = sketch.steps[first + j] * design.design.whitening[3 * (first + j)]
                for k in range(count):
                    line = &out[k, first]
                    for j in range(width):
                        line[j] = dots[j * even + k] * units[k] * scales[j]
                poll(&context, 1.0 * count * m * width)
                first += width
        finally:
            close_context(&context)
    return values


def rough_fitted(PairDesign design, const double[:, :] coefficients):
    """`fitted`, from the design's sketch and in single precision."""
    cdef Py_ssize_t count = coefficients.shape[0], p = design.n_groups - 1, first = 0, width, j, k
    cdef Sketch sketch = design.design.sketch
    values = np.empty((count, design.n_rows))
    cdef double[:, ::1] out = values
    cdef Context context = open_context()
    cdef float *block
    cdef float *sums
    with nogil:
        try:
            block = <float *> zeros(&context, count * CODED_COLUMNS)
            sums = <float *> zeros(&context, count * sketch.stride)
            while first < p:
                width = min(<Py_ssize_t> CODED_COLUMNS, p - first + p % 2)
                for k in range(count):
                    for j in range(first, first + width):
                        block[k * width + j - first] = <float> (
                            coefficients[k, j] * (sketch.steps[j] * design.design.whitening[3 * j])
                            if j < p else 0)
                simd.code_combine(sketch.stride, sketch.codes + first * sketch.stride, width,
                                  block, count, sums)
                poll(&context, 1.0 * count * sketch.stride * width)
                first += width
            for k in range(count):
                simd.load(out.shape[1], sums + k * sketch.stride, True, NULL, &out[k, 0])
        finally:
            close_context(&context)
    return values


def scores(PairDesign design, const double[:, ::1] vectors):
    """The products of (k, rows) vectors with every covariate, as (k, covariates)."""
    values = np.empty((vectors.shape[0], design.n_groups - 1))
    cdef double[:, ::1] out = values
    cdef Context context = open_context()
    with nogil:
        try:
            products(&context, &design.design.matrix, &vectors[0, 0], out.shape[0], &out[0, 0])
        finally:
            close_context(&context)
    values -= np.sum(vectors, axis=1)[:, None] * design.centre[:out.shape[1]]
    values *= design.whitening[:out.shape[1], 0]
    return values


def fitted(PairDesign design, coefficients):
    """The sums of the covariates with (k, covariates) coefficients, as (k, rows)."""
    cdef Py_ssize_t p = design.n_groups - 1
    raw = np.ascontiguousarray(coefficients * design.whitening[:p, 0])
    values = np.empty((len(raw), design.n_rows))
    cdef const double[:, ::1] coef = raw
    cdef double[:, ::1] out = values
    cdef Context context = open_context()
    with nogil:
        try:
            combinations(&context, &design.design.matrix, &coef[0, 0], out.shape[0], &out[0, 0])
        finally:
            close_context(&context)
    values -= (raw * design.centre[:p]).sum(axis=1)[:, None]
    return values


def folded(PairDesign design, const double[::1] factors, const Py_ssize_t[::1] buckets, *,
           Py_ssize_t n_buckets, Py_ssize_t first, Py_ssize_t count):
    """Add up the rows of adjacent covariates, times `factors`, in buckets: (count, n_buckets).

    With random signs as factors, this short copy keeps the covariates' correlations.
    """
    values = np.empty((n_buckets, count))
    cdef double[:, ::1] out = values
    cdef Matrix part = design.design.matrix
    cdef Context context = open_context()
    part.n_columns = count
    if part.starts:
        part.starts += first
    else:
        part.values += first * part.column_stride * (4 if part.single else 8)
    with nogil:
        try:
            fold_rows(&context, &part, design.design.centre + first, &factors[0], &buckets[0],
                      n_buckets, &out[0, 0])
        finally:
            close_context(&context)
    return np.ascontiguousarray((values * design.whitening[first:first + count, 0]).T)
