"""Covariates that may matter only together, through the little that tells them apart.

Calendar year and its square each look like a line, and two readings of one instrument like the
same thing. Neither predicts anything alone, so no selector of single columns finds them. Here each
covariate is paired with the few others that nearly reproduce it, and what they leave of it becomes
one more candidate. The search then finds the same controls wherever a variable has its origin.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from vcqr._calibration import COLLINEAR
from vcqr._kernels import dense, passes
from vcqr._local.window import Window
from vcqr._types import Floats, Positions
from vcqr._vectors import squares, unit_length

_BUCKETS = 96  # The rows are folded into this many, so correlations are good to about 0.1.
_FEWEST_BUCKETS = 6
_NEIGHBOURS, _MOST_PARTNERS = 6, 4
# Partners are sought among this many adjacent columns, and among the leading ones, where a formula
# has its main effects.
_BLOCK, _LEADING = 2048, 256
_EXACT = 1e-12  # A partner that leaves less than this of the variance leaves only rounding error.


@dataclass(frozen=True, eq=False)
class Contrasts:
    """For each contrast, its covariate and then the partners, and about their coefficients."""

    members: list[list[int]]
    coefficients: sparse.csr_array  # (contrasts, covariates), for a variance of about 1


def find_contrasts(window: Window) -> Contrasts:
    m, p = len(window.y), window.n_covariates
    # Rows are numbered by their responses, so that their order in the data has no effect.
    place = np.argsort(np.argsort(np.abs(window.y), kind="stable"))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], m)
    factors, buckets = signs[place] * window.root, place % _BUCKETS

    def fold(first: int, count: int) -> Floats:
        sizes = {"n_buckets": _BUCKETS, "first": first, "count": min(count, p - first)}
        folded = passes.folded(window.design, factors, buckets, **sizes)
        # A dummy with a handful of rows would meet others in its few buckets by chance.
        folded[squares(folded) ** 2 < _FEWEST_BUCKETS * squares(folded**2)] = 0
        return folded

    members, values = [], []
    leading = fold(0, _LEADING) if p > _BLOCK else np.empty((0, _BUCKETS))
    for first in range(0, p if m >= _BUCKETS else 0, _BLOCK):
        own, shared = fold(first, _BLOCK), leading[:first]
        folded = np.concatenate([own, shared])
        names = np.r_[first : first + len(own), : len(shared)]
        for positions, coefficients in _contrasts_among(folded, len(own)):
            members += names[positions].tolist()
            values += coefficients.tolist()
    starts = np.cumsum([0, *map(len, members)])
    entries = (np.concatenate([[], *values]), np.concatenate([[], *members]).astype(np.intp))
    return Contrasts(members, sparse.csr_array((*entries, starts), (len(members), p)))


def _contrasts_among(folded: Floats, count: int) -> Iterator[tuple[Positions, Floats]]:
    """Regress each of the first `count` columns on its neighbours, adding one at a time."""
    units, lengths = unit_length(folded), np.sqrt(squares(folded))
    heads, neighbours = _neighbours(units, count)
    members, residual, options = heads[:, None], units[heads], units[neighbours]
    for _ in range(_MOST_PARTNERS if len(heads) else 0):
        # Each option is net of the partners so far, so its gain is a squared partial correlation.
        left, room = squares(residual)[:, None], np.maximum(squares(options), _EXACT)
        products = np.einsum("cki,ci->ck", options, residual)
        gain = products**2 / room / left
        gain[(gain > 1 - _EXACT / room) | (room == _EXACT)] = 0
        close = np.flatnonzero(gain.max(axis=1) > COLLINEAR)
        best = gain[close].argmax(axis=1)
        members = np.column_stack([members[close], neighbours[close, best]])
        new = unit_length(options[close, best])
        neighbours, options, residual = neighbours[close], options[close], residual[close]
        residual -= np.einsum("ci,ci->c", residual, new)[:, None] * new
        options -= np.einsum("cki,ci->ck", options, new)[..., None] * new[:, None]

        hidden = members[squares(residual) < (1 - COLLINEAR) ** 3]
        # The last column of the inverse triangular factor turns the members into the residual.
        factor = np.asarray(np.linalg.qr(units[hidden[:, ::-1]].transpose(0, 2, 1), mode="r"))
        usable = np.abs(factor.diagonal(axis1=1, axis2=2)).min(axis=1) > _EXACT
        inverse = np.linalg.inv(factor[usable])[:, ::-1, -1]
        yield hidden[usable], inverse / lengths[hidden[usable]]


def _neighbours(units: Floats, count: int) -> tuple[Positions, Positions]:
    """The columns that have a close one, and those nearest to each and to what that one leaves."""
    nearest, sizes = dense.nearest(units[:count], units, _NEIGHBOURS)
    sizes[nearest == np.arange(count)[:, None]] = 0
    heads = np.flatnonzero(sizes.max(axis=1) ** 2 > COLLINEAR)
    own, closest = units[heads], units[nearest[heads, sizes[heads].argmax(axis=1)]]
    left = unit_length(own - np.einsum("ci,ci->c", own, closest)[:, None] * closest)
    return heads, np.hstack([nearest[heads], dense.nearest(left, units, _NEIGHBOURS // 2)[0]])
