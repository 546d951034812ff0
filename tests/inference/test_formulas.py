"""Each estimator against the paper's formula, solved on dense designs by cvxpy and HiGHS.

The default standard error has no formula in the paper, and test_standard_error.py checks it.
"""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import linprog

import vcqr

N, P, AT, WIDTH, TAU = 600, 8, 0.5, 0.35, 0.4
TARGETS = [0, 1]

# Clarabel is asked for more digits than it can certify; the comparisons need far fewer.
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(5)
    u, X = rng.uniform(0, 1, N), rng.standard_normal((N, P))
    X[:, 0] += 0.8 * X[:, 2]
    X[:, 1] += 0.5 * X[:, 0]
    return X, (1 + u) * X[:, 0] + X[:, 2] + u + rng.standard_normal(N), u


def window(data, kernel):
    X, y, u = data
    t = (u - AT) / WIDTH
    weights = {
        "box": 1.0 * (abs(t) <= 1),
        "epanechnikov": np.maximum(1 - t**2, 0),
        "triangular": np.maximum(1 - abs(t), 0),
        "gaussian": np.exp(-(t**2) / 2) * (abs(t) <= 4),
    }[kernel]
    rows = weights > 0
    return X[rows], y[rows], u[rows] - AT, weights[rows] / weights.sum()


def lp_fit(Z, y, w):
    """Coefficients and multipliers, from the dual linear programme."""
    w = 1e3 * w / w.mean()  # HiGHS drops tiny entries.
    solution = linprog(-w * y, A_eq=Z.T * w, b_eq=np.zeros(Z.shape[1]), bounds=(TAU - 1, TAU))
    return -solution.eqlin.marginals, solution.x


def residualize(columns, on, w):
    root = np.sqrt(w)[:, None]
    return columns - on @ np.linalg.lstsq(on * root, columns * root, rcond=1e-9)[0]


def fit(data, **options):
    return vcqr.infer(*data, at=AT, quantiles=TAU, bandwidth=WIDTH, **options)


def refit_by_hand(data, kernel, target, support, terms=2):
    """The level and the slope."""
    X, y, d, w = window(data, kernel)
    powers = d[:, None] ** np.arange(terms)
    controls = [powers, d[:, None] ** terms, *(X[:, [j]] * powers for j in support)]
    return lp_fit(np.hstack([X[:, [target]] * powers, *controls]), y, w)[0][:2]


def assert_matches(result, by_hand, covariance, rtol):
    values, directions, scores = zip(*by_hand, strict=True)
    errors = np.column_stack([result.std_error.ravel(), result.slope_std_error.ravel()])
    ours = np.column_stack([result.estimate.ravel(), result.slope.ravel()])
    assert_allclose((ours - values) / errors, 0, atol=10 * rtol)
    G = np.stack(directions, axis=-1)  # rows, level or slope, targets
    G = G * (np.sqrt(TAU * (1 - TAU)) if covariance == "expected" else np.array(scores).T[:, None])
    G = G.reshape(len(G), -1)
    scale = np.outer(errors.T.ravel(), errors.T.ravel())
    assert_allclose(result.covariance()[0, 0] / scale, G.T @ G / scale, atol=rtol)
    assert_allclose(np.diag(G.T @ G), np.diag(scale), rtol=rtol)


@pytest.mark.parametrize("keep", [range(2, P), "all"])
@pytest.mark.parametrize("kernel", ["box", "epanechnikov", "triangular", "gaussian"])
@pytest.mark.parametrize("terms", [2, 3])
def test_with_every_control_kept_the_estimate_solves_the_linear_programme(
    data, kernel, keep, terms
):
    result = fit(data, targets=TARGETS, kernel=kernel, keep=keep, bias_correction=terms == 3)
    supports = result.diagnostics.support[0, 0]
    assert set(range(1, P)) == set(supports[0])
    for target, support in zip(TARGETS, supports, strict=True):
        ours = result.estimate[0, 0, target], result.slope[0, 0, target]
        assert_allclose(ours, refit_by_hand(data, kernel, target, support, terms), atol=1e-7)


@pytest.mark.parametrize("terms", [2, 3])
def test_partialling_out_is_near_the_local_fit_on_the_same_controls(data, terms):
    result, moves = fit(data, targets=range(P), bias_correction=terms == 3), []
    for target, support in enumerate(result.diagnostics.support[0, 0]):
        level, _ = refit_by_hand(data, "epanechnikov", target, support, terms)
        moves.append((result.estimate[0, 0, target] - level) / result.std_error[0, 0, target])
    assert np.sqrt(np.mean(np.square(moves))) < 1  # Independent estimates would give 1.4.


@pytest.mark.parametrize("method", ["decorrelated_score", "reparameterization"])
def test_methods_agree_after_the_union_refit(data, method):
    assert_array_equal(fit(data, method=method).estimate, fit(data).estimate)


class PaperSteps:
    """Steps 1 and 2 with either design. Gamma has a block of two columns per group."""

    def __init__(self, data, target, raw, refit):
        X, self.y, d, self.w = window(data, "epanechnikov")
        w, m, nh = self.w, 1 / (self.w @ self.w), 2 * N * WIDTH
        blocks = [X[:, [j]] * np.column_stack([np.ones_like(d), d]) for j in range(P)]
        self.to_user, factors = np.eye(2), np.ones(P)
        if raw:
            mass = 0.75 * np.maximum(1 - (d / WIDTH) ** 2, 0).sum() / (N * WIDTH)
            level = 0.4 * np.sqrt(TAU * (1 - TAU) * np.log(nh * P) * (w**2 @ X**2).max())
            self.pilot_penalty = level * mass
        else:
            constant = np.column_stack([np.ones_like(d), d])
            blocks = [residualize(block, constant, w) for block in blocks]
            roots = [np.linalg.inv(np.linalg.cholesky((b.T * w) @ b)).T for b in blocks]
            blocks = [block @ root for block, root in zip(blocks, roots, strict=True)] + [constant]
            self.to_user, factors = roots[target], np.append(np.arange(P) != target, 0.0)
            factor = 0.55 if refit else 0.75
            level = self.pilot_penalty = factor * np.sqrt(TAU * (1 - TAU) * 2 * np.log(10 * P) / m)
        self.Gamma, self.own = np.hstack(blocks), slice(2 * target, 2 * target + 2)
        self.factors = factors

        b = cp.Variable(self.Gamma.shape[1])
        split = self.y == self.Gamma @ b + (r := cp.Variable(len(w)))
        norms = cp.norm(cp.reshape(b, (-1, 2), order="C"), axis=1)
        loss = w @ cp.maximum(TAU * r, (TAU - 1) * r)
        cp.Problem(cp.Minimize(loss + level * factors @ norms), [split]).solve(
            "CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12
        )
        self.b, self.psi = b.value.copy(), split.dual_value / w
        self.psi *= np.sign(self.psi @ self.residual)  # whichever sign cvxpy gives a multiplier
        self.on_fit = abs(self.residual) < 1e-7
        cutoff = self.pilot_penalty
        if not raw:
            cutoff *= (0.4 if refit else 0.05) * self.scale / stats.norm.pdf(stats.norm.ppf(TAU))
        kept = np.repeat((norms.value > cutoff) | (factors == 0), 2)
        if refit:
            kept[self.own] = True
            self.b[~kept] = 0
            self.b[kept], self.psi = lp_fit(self.Gamma[:, kept], self.y, w)
            self.on_fit = abs(self.residual) < 1e-7
        elif abs(self.b[~kept]).max() > 1e-7:
            self.b[~kept] = 0
            self.psi = TAU - (self.residual < 0)

        z = stats.norm.ppf(TAU)
        h_p = (N if raw else m) ** (-1 / 3) * stats.norm.ppf(0.975) ** (2 / 3)
        h_p *= (1.5 * stats.norm.pdf(z) ** 2 / (2 * z**2 + 1)) ** (1 / 3)
        h_f = (stats.norm.ppf(TAU + h_p) - stats.norm.ppf(TAU - h_p)) * self.scale
        self.f = ((abs(self.residual) <= h_f) & ~self.on_fit) / (2 * h_f)
        self.H = (self.Gamma.T * w * self.f) @ self.Gamma
        self.refit = refit

    @property
    def residual(self):
        return self.y - self.Gamma @ self.b

    @property
    def scale(self):
        r, w = self.residual, self.w
        order = np.argsort(r)
        low, high = r[order][np.searchsorted(np.cumsum(w[order]), [0.25, 0.75])]
        return min(np.sqrt(w @ (r - w @ r) ** 2), (high - low) / 1.34)

    def solve_v(self, penalty):
        E = np.eye(len(self.H))[self.own]
        V = cp.Variable(E.shape)
        norms = cp.hstack([cp.norm(V[:, j : j + 2], "fro") for j in range(0, len(self.H), 2)])
        quadratic = cp.sum_squares(V @ np.linalg.cholesky(self.H)) / 2
        cp.Problem(
            cp.Minimize(quadratic - cp.trace(E @ V.T) + penalty * self.factors @ norms)
        ).solve("CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
        if not self.refit:
            return V.value
        kept = np.repeat((norms.value > 1e-5) | (self.factors == 0), 2)
        V = np.zeros(E.shape)
        V[:, kept] = E[:, kept] @ np.linalg.inv(self.H[np.ix_(kept, kept)])
        return V

    def step_three(self, V, method):
        a, directions = self.b[self.own], self.w[:, None] * self.Gamma @ V.T
        if method == "one_step":
            a = a + directions.T @ self.psi
        else:
            others = np.delete(np.arange(len(self.b)), self.own)
            v = -np.linalg.inv(V[:, self.own]) @ V[:, others]
            y = self.y - self.Gamma[:, others] @ (self.b[others] + v.T @ a)
            a = lp_fit(self.Gamma[:, self.own] - self.Gamma[:, others] @ v.T, y, self.w)[0]
        return self.to_user @ a, directions @ self.to_user.T, self.psi


@pytest.mark.parametrize("method", ["one_step", "reparameterization"])
@pytest.mark.parametrize("refit", [None, "separate"])
@pytest.mark.parametrize(("raw", "covariance"), [(False, "expected"), (True, "sandwich")])
def test_steps_of_the_paper(data, method, refit, raw, covariance):
    tuning = vcqr.Tuning.paper() if raw else None
    result = fit(
        data, targets=TARGETS, method=method, refit=refit, tuning=tuning, covariance=covariance
    )
    by_hand = []
    for target in TARGETS:
        steps = PaperSteps(data, target, raw, refit)
        assert_allclose(result.diagnostics.pilot_penalty[0, 0, target], steps.pilot_penalty)
        V = steps.solve_v(result.diagnostics.debias_penalty[0, 0, target])
        by_hand.append(steps.step_three(V, method))
    assert_matches(result, by_hand, covariance, 2e-3)


def test_penalty_formula_of_the_paper(data):
    nh = 2 * N * WIDTH
    expected = 0.02 * np.sqrt(nh) / N * stats.norm.isf(0.05 / (2 * nh * P))
    result = fit(data, refit=None, tuning=vcqr.Tuning.paper())
    assert_allclose(result.diagnostics.debias_penalty, expected)


def test_debiasing_penalty_is_the_least_that_meets_its_rule(data):
    steps = PaperSteps(data, 0, False, None)
    weights = steps.w * steps.f
    rule = 0.45 * (np.sqrt(2 * np.log(10 * P)) + 0.9) * np.sqrt(weights @ weights) / weights.sum()

    def asked(penalty):
        V = steps.solve_v(penalty)
        return rule * np.sqrt(weights.sum() * np.trace(V @ steps.H @ V.T) / 2)

    penalty = fit(data, refit=None).diagnostics.debias_penalty.item()
    assert asked(penalty) <= penalty
    assert asked(penalty / 1.05) > penalty / 1.05


def test_decorrelated_score_is_near_the_least_of_its_criterion(data):
    result = fit(data, method="decorrelated_score", refit=None)
    steps = PaperSteps(data, 0, False, None)
    V = steps.solve_v(result.diagnostics.debias_penalty.item())
    _, G, psi = steps.step_three(V, "one_step")
    precision = np.linalg.inv((G.T * psi**2) @ G)

    def criterion(level, slope):
        shift = np.linalg.solve(steps.to_user, [level, slope]) - steps.b[steps.own]
        score = G.T @ (TAU - (steps.residual < steps.Gamma[:, steps.own] @ shift))
        return score @ precision @ score

    level, slope = result.estimate.item(), result.slope.item()
    away = np.linspace(-3, 3, 41)
    around = [
        criterion(level + a * result.std_error.item(), slope + b * result.slope_std_error.item())
        for a in away
        for b in away
    ]
    assert criterion(level, slope) <= min(around) + 0.02
    assert np.median(around) > 2


def test_naive_refits_the_pilot_support_alone(data):
    result = fit(data, method="naive")
    steps_support = result.diagnostics.support[0, 0, 0]
    assert 1 not in steps_support  # It predicts the target, but not y.
    by_hand = refit_by_hand(data, "epanechnikov", 0, steps_support)
    assert_allclose([result.estimate.item(), result.slope.item()], by_hand, atol=1e-7)


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_score_interval_ends_where_the_rank_score_crosses_its_bound(data, level):
    result = fit(data, method="decorrelated_score", covariance="expected", keep="all")
    X, y, d, w = window(data, "epanechnikov")
    powers = d[:, None] ** np.arange(2)
    support = result.diagnostics.support[0, 0, 0]
    controls = (X[:, [j]] * powers for j in support)
    others = np.hstack([powers, d[:, None] ** 2, X[:, [0]] * d[:, None], *controls])
    left = residualize(X[:, [0]], others, w)[:, 0]
    coef, theta = lp_fit(np.column_stack([X[:, 0], others]), y, w)
    kept = w[abs(y - np.column_stack([X[:, 0], others]) @ coef) > 1e-8].sum()
    spread = np.sqrt((w @ theta**2) / kept * (w**2 @ left**2))

    def statistic(value):
        return abs((w * left) @ lp_fit(others, y - value * X[:, 0], w)[1]) / spread

    low, high = result.conf_int(level, kind="score").ravel()
    bound = stats.t.ppf((1 + level) / 2, (w**2 @ left**2) ** 2 / (w**4 @ left**4))
    assert statistic(low + 1e-5) <= bound <= statistic(low - 1e-5)
    assert statistic(high - 1e-5) <= bound <= statistic(high + 1e-5)
