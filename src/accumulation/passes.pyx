"""Passes over all covariates of a design, each centred and scaled as in its level's column."""

import numpy as np

from vcqr._kernels.matrix cimport (
    Matrix, address, combinations, fold_rows, products, read_column, some_columns,
)
from vcqr._kernels.problem cimport PairDesign
from vcqr._kernels.runtime cimport Context, close_context, open_context, poll


cdef enum:
    CACHED_ROWS = 256


def levels(PairDesign design, const Py_ssize_t[::1] covariates, const Py_ssize_t[::1] rows):
    """These covariates, as (covariates, rows). `rows` is None, or fewer than the design has."""
    cdef Matrix part = design.design.matrix
    if rows is not None and rows.shape[0] < part.n_rows:
        part.rows, part.n_rows = &rows[0], rows.shape[0]
    cdef Py_ssize_t m = part.n_rows, top = 0, i, k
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
                    part.values = address(&part, part.n_rows, 0)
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
    cdef Matrix part = some_columns(design.design.matrix, first, count)
    cdef Context context = open_context()
    with nogil:
        try:
            fold_rows(&context, &part, design.design.centre + first, &factors[0], &buckets[0],
                      n_buckets, &out[0, 0])
        finally:
            close_context(&context)
    return np.ascontiguousarray((values * design.whitening[first:first + count, 0]).T)
