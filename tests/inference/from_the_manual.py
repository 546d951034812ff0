"""The default estimator, programmed from docs/method.md alone, with nothing from vcqr.

It covers one target, one quantile, one index and independent rows of equal weight. The selected
terms and the bandwidth are given, and the first stage is linear. The names and the order are the
page's.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import orth
from scipy.optimize import linprog
from scipy.stats import norm, rankdata


class Fit(NamedTuple):
    """A quantile regression, with its residuals, dual solution and leverages."""

    tau: float
    coefficients: np.ndarray
    r: np.ndarray
    psi: np.ndarray
    h: np.ndarray
    interpolated: np.ndarray

    @property
    def pi(self):
        return self.h * (self.psi - self.tau + 0.5)


class Estimate(NamedTuple):
    """The answer at one point."""

    estimate: float
    slope: float
    std_error: float
    df: float


# The notation.


def plus(x):
    return np.maximum(x, 0)


def times(columns, functions):
    """Return the product of each column with each function, column by column."""
    return np.column_stack([x * f for x in columns.T for f in functions.T])


def orthonormal(columns, w):
    """Return rows B that span the columns, with sum(w B B') = I."""
    root = np.sqrt(w)[:, None]
    return orth(root * columns, rcond=1e-9) / root


def residual(x, columns, w):
    """Return the residual of x in weighted least squares on the columns."""
    B = orthonormal(columns, w)
    return x - B @ ((B.T * w) @ x)


def leverage(columns, w):
    return w * np.sum(orthonormal(columns, w) ** 2, axis=1)


def independent(columns):
    """Return the positions of the columns that are no combination of earlier ones."""
    chosen, tol = [], 1e-9 * np.linalg.norm(columns)
    for j in range(columns.shape[1]):
        if np.linalg.matrix_rank(columns[:, [*chosen, j]], tol=tol) > len(chosen):
            chosen.append(j)
    return chosen


def quantile_regression(y, columns, w, tau):
    """Solve the dual linear program. A dependent column gets the coefficient zero."""
    chosen = independent(columns)
    a = w / w.mean()
    solution = linprog(
        -a * y,
        A_eq=columns[:, chosen].T * a,
        b_eq=np.zeros(len(chosen)),
        bounds=(tau - 1, tau),
        method="highs-ds",
    )
    assert solution.success, solution.message
    coefficients = np.zeros(columns.shape[1])
    coefficients[chosen] = -solution.eqlin.marginals
    r = y - columns @ coefficients
    interpolated = np.abs(r) < 1e-9 * np.std(y)
    r[interpolated] = 0
    return Fit(tau, coefficients, r, solution.x, leverage(columns, w), interpolated)


# The algorithm.


def series(U):
    """Step 1 gives the functions of the index."""
    n = len(U)
    R = (2 * rankdata(U) - 1) / n - 1
    K = np.clip(n // 50, 3, 11)
    return np.column_stack([R**k if k < 3 else np.cos(k * np.pi * (R + 1) / 2) for k in range(K)])


def first_stage(D, phi, terms):
    """Step 2 gives the target's residual on the series and the terms."""
    return residual(D, np.column_stack([phi, terms]), np.ones(len(D)))


def global_regression(y, D, v0, phi, terms, tau, target_predicts):
    """Step 3 gives the fit, its columns, those other than the v0 phi_k, and b(U)."""
    n, K = phi.shape
    phi = phi[:, : np.clip(int(n * min(tau, 1 - tau) / 12), 3, K)]
    others = np.column_stack([phi, terms])
    if not target_predicts:
        return quantile_regression(y, others, np.ones(n), tau), others, others, np.zeros(n)
    others = np.column_stack([others, (D - v0)[:, None] * phi[:, :3]])
    columns = np.column_stack([v0[:, None] * phi, others])
    fit = quantile_regression(y, columns, np.ones(n), tau)
    return fit, columns, others, phi @ fit.coefficients[: phi.shape[1]]


def row_densities(fit, columns):
    """Step 4 gives each row's density, from a model of the noise's scale."""
    equal, free = np.ones(len(fit.r)), ~fit.interpolated
    size = np.abs(fit.r)
    ell = np.log(np.minimum(size / np.median(size[free]), 8) + 1 / 8)
    ell = np.where(free, ell - ell[free].mean(), 0)
    ell_hat = ell - residual(ell, columns, equal)
    c = plus(1 - np.sum(fit.h * ell**2) / np.sum(ell_hat**2))
    sigma = np.clip(np.exp(c * ell_hat), 1 / 8, 8)
    x, aside, _ = leave_one_out(fit.r / sigma, equal, fit)
    return density(x, equal, aside, fit.tau)[0] / sigma


def partial_out(fit, others, b, v, f):
    """Step 5 gives the new response."""
    fit = fit._replace(h=leverage(others, np.ones(len(v))))
    d = np.sqrt(np.maximum(1 - fit.h, 0.3))
    return b * v + d * fit.r + fit.pi / (d * f)


def window(U, u, H):
    """Step 6 gives the window's rows, with their offsets and weights."""
    t = (U - u) / H
    rows = np.abs(t) < 1
    w = 1 - t[rows] ** 2
    return rows, t[rows], w / w.sum()


def local_columns(t, D, controls, q):
    """Step 7 fits these columns, of which the first two are D and D t."""
    powers = t[:, None] ** np.arange(q + 2)
    columns = np.column_stack([times(np.column_stack([D, controls]), powers[:, :-1]), powers])
    return columns[:, independent(columns)]


def estimate(y, D, U, for_D, for_y, kept, at, H, tau, q, target_predicts=True, fit_y=False):
    """Run steps 1 to 7, and return an `Estimate` for each point.

    `for_D` and `for_y` hold the selected terms as columns, and `kept` the kept controls.
    `target_predicts` says that D is selected as a predictor of y. With `fit_y`, step 7 fits y
    itself on the kept controls, as it does when no others are selected.
    """
    if fit_y:
        response, controls = y, kept
    else:
        for_D, for_y = np.column_stack([for_D, kept]), np.column_stack([for_y, kept])
        phi = series(U)
        v0 = first_stage(D, phi, for_D)
        fit, columns, others, b = global_regression(y, D, v0, phi, for_y, tau, target_predicts)
        v = first_stage(D, phi, np.column_stack([for_D, for_y]))
        response = partial_out(fit, others, b, v, row_densities(fit, columns))
        controls = np.column_stack([D - v, kept])
    estimates = []
    for u in at:
        rows, t, w = window(U, u, H)
        columns = local_columns(t, D[rows], controls[rows], q)
        fit = quantile_regression(response[rows], columns, w, tau)
        beta, slope = fit.coefficients[:2]
        estimates.append(Estimate(beta, slope / H, *standard_error(fit, columns, t, w)))
    return estimates


# The density.


def weighted_median(x, a):
    order = np.argsort(x)
    return x[order][np.searchsorted(np.cumsum(a[order]), a.sum() / 2)]


def normal_scores(x, a):
    """Part 1 gives the scores g, the capped values and P0, for the rows not set aside."""
    order = np.argsort(x)
    P = np.empty(len(x))
    P[order] = (np.cumsum(a[order]) - a[order] / 2) / a.sum()
    P0 = a[x < 0].sum() / a.sum()
    capped = x.copy()
    for side in (x < 0, x > 0):
        size = np.abs(x[side])
        capped[side] = np.sign(x[side]) * np.minimum(size, 8 * weighted_median(size, a[side]))
    return norm.ppf(P) - norm.ppf(P0), capped, P0


def density_within(x, a, aside, delta):
    """Part 2 gives the density, the variance of its logarithm, and the kernel weights."""
    g, capped, P0 = normal_scores(x[~aside], a[~aside])
    k = np.zeros(len(x))
    k[~aside] = plus(1 - g**2 / delta**2)
    weights = (a * k)[~aside] * np.abs(g)
    A = np.polyfit(g, np.log(capped / g), 1, w=np.sqrt(weights))[1]
    s = a[~aside].sum() / a.sum()
    return s * norm.pdf(norm.ppf(P0)) * np.exp(-A), np.sum((a * k) ** 2) / np.sum(a * k) ** 2, k


def narrow(x, a, aside, tau, factor=1):
    """Part 3 gives the narrow estimate, or with a factor of 2 the wide one."""
    m_a = a.sum() ** 2 / np.sum(a**2)
    delta = 5 * (m_a * norm.pdf(norm.ppf(tau)) / norm.pdf(0)) ** (-1 / 3)
    return density_within(x, a, aside, factor * delta)


def density(x, a, aside, tau):
    """Part 4 gives the density estimate and the variance of its logarithm."""
    f_N, nu_N, _ = narrow(x, a, aside, tau)
    f_W, nu_W, _ = narrow(x, a, aside, tau, factor=2)
    Delta = np.log(f_N / f_W)
    nu_Delta = plus(nu_N - nu_W)
    theta = plus(1 - nu_Delta / Delta**2)
    return f_W * np.exp(1.5 * theta * Delta), nu_W + theta * nu_Delta


def leave_one_out(x, a, fit):
    """Return the leave-one-out version, the rows set aside, and f1, which is None if plain."""
    k = round(fit.h.sum())
    if np.sum(fit.pi**2) <= 0.0025 * k or fit.interpolated.sum() > k:
        return x, fit.interpolated, None
    nobody = np.zeros(len(x), dtype=bool)
    f0 = narrow(x, a, fit.interpolated, fit.tau)[0]
    f1 = density(x + fit.pi / f0, a, nobody, fit.tau)[0]
    return x + fit.pi / f1, nobody, f1


# The standard error.


def update(Z, B, J, w, kappa):
    """Part 3 moves Z towards the residual under the weights w kappa, and also gives S0 / S."""
    eta = B.T @ (w * kappa * Z)
    S0 = (1 + np.sqrt(2 / J)) * np.sum(w**2 * (kappa - 1) ** 2 * Z**2 * np.sum(B**2, axis=1))
    ratio = S0 / (eta @ eta)
    T = plus(1 - ratio**3)
    matrix = T * (B.T * (w * kappa)) @ B + (1 - T) * np.eye(len(eta))
    return Z - T * B @ np.linalg.solve(matrix, eta), ratio


def target_density(fit, r, aside, f1, weights, o):
    """Part 4 gives the density where the target's information lies, and its variance."""
    f, nu = density(r, weights, aside, fit.tau)
    if f1 is None:
        return f, nu
    return density(r + o * (fit.psi - fit.tau + 0.5) * (1 / f - 1 / f1), weights, aside, fit.tau)


def few_scores(fit, G, V, f_N, Z0, w):
    """Part 6 gives the number of informative scores and the raised variance."""
    total = np.sum(G**2)
    N = 2 * min(fit.tau, 1 - fit.tau) * total * np.sum(G**2 * (1 - fit.h)) / np.sum(G**4)
    rho_1 = 1 / (f_N**2 * np.sum(w * Z0**2) * np.sum(G**2 / w))
    rho_2 = total * np.sum(w * fit.psi**2) / V
    return N, V * np.prod(1 + plus(np.array([rho_1, rho_2]) - 1) * plus(1 - N / 75) ** 2)


def degrees_of_freedom(G, psi, V, nu, N):
    """Part 7 gives Satterthwaite's degrees of freedom."""
    spread = np.sum((G**2 * psi**2 / V - G**2 / np.sum(G**2)) ** 2)
    return min(2 + 1 / (2 * nu + spread / 2), max(N - 1, 1))


def standard_error(fit, columns, t, w):
    """Run parts 1 to 7, and return the standard error and its degrees of freedom."""
    D, others = columns[:, 0], columns[:, 1:]
    r, aside, f1 = leave_one_out(fit.r, w, fit)
    f_N, _, k = narrow(r, w, aside, fit.tau)

    Z0 = residual(D, others, w)
    o = w * Z0**2 / np.sum(w * Z0**2)
    h_others = fit.h - o
    kappa = k / np.sum(o * k)

    few = residual(np.column_stack([np.ones(len(t)), t, D, D * t]), Z0[:, None], w)
    Z, _ = update(Z0, orthonormal(few, w), 4, w, kappa)
    Z, ratio = update(Z, orthonormal(others, w), columns.shape[1], w, kappa)

    a = w * Z**2 / (1 - h_others)
    big_O = plus(1 - (2 * ratio) ** 3)
    f, nu = target_density(fit, r, aside, f1, a * (1 + big_O * (kappa - 1) * h_others) ** 2, o)

    G = w * Z / (f * np.sqrt(np.maximum(1 - h_others, 0.05) * np.maximum(1 - o, 0.05)) * a.sum())
    V = np.sum(G**2 * fit.psi**2)

    N, variance = few_scores(fit, G, V, f_N, Z0, w)
    return np.sqrt(variance), degrees_of_freedom(G, fit.psi, V, nu, N)
