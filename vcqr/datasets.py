"""Simulated data with a known coefficient curve. The target is always column 0."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import matmul_toeplitz
from scipy.special import ndtri, stdtrit

from vcqr._input.arrays import (
    as_count,
    as_floats,
    as_positive,
    as_quantile,
    as_within,
    check_choice,
)
from vcqr._types import Floats, Positions, Seed

__all__ = ["Simulation", "make_confounded", "make_paper"]

# For each distribution: a sampler and the quantile function.
_NOISE: dict[str, tuple[Callable[[np.random.Generator, int], Floats], Callable[[float], Any]]] = {
    "normal": (lambda rng, n: rng.standard_normal(n), ndtri),
    "t3": (lambda rng, n: rng.standard_t(3, n), partial(stdtrit, 3)),
    "exponential": (lambda rng, n: rng.standard_exponential(n), lambda q: -math.log1p(-q)),
    "cauchy": (lambda rng, n: rng.standard_cauchy(n), lambda q: math.tan(math.pi * (q - 0.5))),
    "lognormal": (lambda rng, n: rng.lognormal(size=n), lambda q: math.exp(ndtri(q))),
}


@dataclass(frozen=True, eq=False)
class Simulation:
    """One simulated data set.

    Attributes:
        X: (n, p) covariates.
        y: (n,) response.
        index: (n,) index variable.
        support: The sorted columns that an oracle would use, starting with the target.

    Example:
        >>> from vcqr.datasets import make_confounded
        >>> data = make_confounded(n=100, p=20, s=2, random_state=0)
        >>> data.X.shape, data.y.shape, data.index.shape
        ((100, 20), (100,), (100,))
        >>> data.support.tolist()
        [0, 3, 6]
    """

    X: Floats
    y: Floats
    index: Floats
    support: Positions
    _curve: Callable[[Floats], Floats] = field(repr=False)
    _only_quantile: float | None = field(repr=False)

    def coefficient(self, at: ArrayLike, quantile: float | None = None) -> Floats:
        """Give the true coefficient of column 0.

        Args:
            at: Index points, in any shape.
            quantile: By default, the one that the design was built for.

        Returns:
            The coefficient at each point, in the shape of `at`.

        Raises:
            ValueError: For another quantile, if the spread of the noise depends on X. No other
                conditional quantile is then linear in X.

        Example:
            >>> from vcqr.datasets import make_confounded
            >>> make_confounded(n=100, p=20, random_state=0).coefficient([0, 0.5]).tolist()
            [0.5, 1.0]
        """
        if quantile is not None:
            quantile = as_quantile(quantile, "quantile")
            only = self._only_quantile
            if only is not None and not math.isclose(quantile, only):
                raise ValueError(
                    f"quantile {quantile:g} has no true coefficient: in this design only the "
                    f"{only:g} quantile of y is linear in X."
                )
        return self._curve(as_floats(at, "at").astype(np.float64))


def make_paper(
    n: int = 1000,
    p: int = 500,
    *,
    r2_x: float = 0.7,
    r2_y: float = 0.3,
    gamma: float = 0,
    noise: str = "normal",
    a0: float = 1,
    a1: float = 0.1,
    b0: float = 1,
    b1: float = 0.1,
    c0: float = 1,
    c1: float = 0.5,
    d0: float = 1,
    d1: float = 0.2,
    rho: float = 0.2,
    sigma_e: float = 1,
    random_state: Seed = None,
) -> Simulation:
    """Simulate the design of Dai and Kolar (2021), whose target is 0.5 at index 1.

    U is uniform on (0, 2). With g(k0, k1) = 1 + k0 (U^k1 - 1), the controls W = X[:, 1:] are
    normal with means a0 j (U^a1 - 1) for j = 1..p-1, unit variances and AR(1) correlation
    rho^g(b0, b1). With nu_j = 1 / (j + 1)^2,

        X_0 = c_x W nu + N(0, 1)
        y   = g(c0, c1) (X_0 / 2 + c_y W nu) + sigma_e g(d0, d1) sqrt(1 + gamma (X_0^2 - 1) / 2) e.

    The paper does not give n, p, or how c_x and c_y follow from the R-squared values. Here, after
    Belloni, Chernozhukov and Kato, each solves R2 = c^2 nu' S nu / (c^2 nu' S nu + 1), where S is
    the AR(rho) covariance of W at U = 1.

    No coefficient is exactly zero, so `support` holds the target and the controls whose
    coefficient at U = 1, c_y nu_j, is at least sigma_e / sqrt(n): about one standard error.

    Args:
        n, p: Rows and covariates, the target included.
        r2_x, r2_y: How much of the target, and of the response, the controls explain; in [0, 1).
        gamma: From 0 to 2. Above 0 the spread depends on the target, and only the median is linear.
        noise: The distribution of e, "normal" or "t3".
        a0, a1, b0, b1, c0, c1, d0, d1, rho, sigma_e: As above, with the paper's values.
        random_state: A seed or a NumPy Generator.

    Returns:
        A `Simulation` whose X is (n, p), and whose y and index are (n,).

    Example:
        >>> from vcqr.datasets import make_paper
        >>> data = make_paper(n=200, p=50, random_state=0)
        >>> data.X.shape, float(data.coefficient(1))
        ((200, 50), 0.5)
    """
    n, p = as_count(n, "n"), as_count(p, "p", minimum=2)
    r2_x, r2_y = as_within(r2_x, "r2_x", "[0, 1)"), as_within(r2_y, "r2_y", "[0, 1)")
    rho, gamma = as_within(rho, "rho", "[0, 1)"), as_within(gamma, "gamma", "[0, 2]")
    sigma_e = as_positive(sigma_e, "sigma_e")
    check_choice(noise, "noise", ("normal", "t3"))
    shape = {"a0": a0, "a1": a1, "b0": b0, "b1": b1, "c0": c0, "c1": c1, "d0": d0, "d1": d1}
    for name, value in shape.items():
        as_within(value, name, "(-inf, inf)")

    rng = np.random.default_rng(random_state)
    index = rng.uniform(0, 2, n)
    exponent = _trend(index, b0, b1)
    if exponent.min() < 0:
        raise ValueError("b0 and b1 must keep 1 + b0 (U^b1 - 1) from being negative on (0, 2).")
    columns = rng.standard_normal((p, n))
    controls = columns[1:]
    _correlate(controls, rho**exponent)
    drift = a0 * (index**a1 - 1)
    for j, control in enumerate(controls, start=1):
        control += j * drift

    nu = 1 / np.arange(2, p + 1) ** 2
    variance = (nu * matmul_toeplitz(rho ** np.arange(p - 1), nu)).sum()
    c_x, c_y = (math.sqrt(r2 / (1 - r2) / variance) for r2 in (r2_x, r2_y))
    signal = np.einsum("j,ji->i", nu, controls)  # Not BLAS, whose threads fight a parallel study.
    columns[0] += c_x * signal
    target = columns[0]
    spread = sigma_e * _trend(index, d0, d1) * np.sqrt((2 - gamma + gamma * target**2) / 2)
    y = _trend(index, c0, c1) * (target / 2 + c_y * signal) + spread * _NOISE[noise][0](rng, n)

    support = np.flatnonzero(np.append(True, c_y * nu >= sigma_e / math.sqrt(n)))
    curve = partial(_paper_curve, c0=c0, c1=c1)
    return Simulation(columns.T, y, index, support, curve, 0.5 if gamma else None)


def make_confounded(
    n: int = 1000,
    p: int = 500,
    *,
    rho: float = 0.5,
    s: int = 5,
    quantile: float = 0.5,
    noise: str = "normal",
    binary: bool = False,
    random_state: Seed = None,
) -> Simulation:
    """Simulate a target that shares strong confounders with y. Its coefficient is 0.5 + U.

    U is uniform on (0, 1), and the controls are standard normal with AR(1) correlation. With T
    the sum of the confounders, columns 3, 6, ..., 3s,

        X_0 = T / sqrt(s) + N(0, 1)
        y   = (0.5 + U) X_0 + 0.5 (1 + U) T + U + e sqrt((1 + X_3^2) / 2).

    Args:
        n, p: Rows and covariates, the target included; p must exceed 3s.
        rho: The correlation of neighbouring controls, in (-1, 1).
        s: The number of confounders.
        quantile: e is shifted to make this quantile zero. It is the only one linear in X.
        noise: The distribution of e: "normal", "t3", "exponential", "cauchy" or "lognormal".
        binary: Replace X_0 by the indicator that it is positive.
        random_state: A seed or a NumPy Generator.

    Returns:
        A `Simulation` whose X is (n, p), and whose y and index are (n,).

    Example:
        >>> from vcqr.datasets import make_confounded
        >>> data = make_confounded(n=200, p=50, binary=True, random_state=0)
        >>> data.X.shape, sorted(set(data.X[:, 0].tolist()))
        ((200, 50), [0.0, 1.0])
    """
    n, s = as_count(n, "n"), as_count(s, "s")
    p = as_count(p, "p", minimum=3 * s + 1)
    quantile = as_quantile(quantile, "quantile")
    check_choice(noise, "noise", _NOISE)
    rho = as_within(rho, "rho", "(-1, 1)")

    rng = np.random.default_rng(random_state)
    index = rng.uniform(0, 1, n)
    columns = rng.standard_normal((p, n))
    _correlate(columns[1:], rho)
    support = np.arange(0, 3 * s + 1, 3, dtype=np.intp)
    confounding = columns[support[1:]].sum(axis=0)
    columns[0] += confounding / math.sqrt(s)
    if binary:
        columns[0] = columns[0] > 0

    sample, quantile_function = _NOISE[noise]
    error = (sample(rng, n) - quantile_function(quantile)) * np.sqrt((1 + columns[3] ** 2) / 2)
    y = _confounded_curve(index) * columns[0] + 0.5 * (1 + index) * confounding + index + error
    return Simulation(columns.T, y, index, support, _confounded_curve, quantile)


def _trend(index: Floats, size: float, power: float) -> Floats:
    return 1 + size * (index**power - 1)


def _paper_curve(at: Floats, c0: float, c1: float) -> Floats:
    return _trend(at, c0, c1) / 2


def _confounded_curve(at: Floats) -> Floats:
    return 0.5 + at


def _correlate(columns: Floats, rho: float | Floats) -> None:
    """Turn independent normals, one variable per row, into a stationary AR(1) chain in place."""
    columns[1:] *= np.sqrt(1 - rho**2)
    for j in range(1, len(columns)):
        columns[j] += rho * columns[j - 1]
