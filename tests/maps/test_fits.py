"""Local planes against independent solvers, known truths and changes of units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import linprog

import vcqr
from maps.samples import draw, surface
from vcqr._kernels import solve
from vcqr._kernels.problem import ListedDesign, PairDesign

DATA, WIDE = draw(), draw(n=2000, p=120)
AT = np.array([[0.5, 0.5], [0.25, 0.7], [0.98, 0.3]])
LAYOUTS = {"rows": np.ascontiguousarray, "columns": np.asfortranarray, "sparse": sparse.csr_array}


@pytest.mark.parametrize("tau", [0.3, 0.5])
def test_with_every_control_kept_it_is_the_linear_program(tau):
    widths, weights = np.array([0.35, 0.25]), np.random.default_rng(1).uniform(0.5, 2, 1500)
    result = vcqr.infer(*DATA, at=AT, quantiles=tau, bandwidth=widths, weights=weights, keep="all")
    for k, point in enumerate(AT):
        kernel = 1 - np.square((DATA.places - point) / widths).sum(axis=1)
        rows = kernel > 0
        u, v = (DATA.places[rows] - point).T
        planes = [x * term for x in DATA.X[rows].T for term in (1, u, v)]
        Z = np.column_stack([*planes, u**0, u, v, u * u, u * v, v * v])
        w = (kernel * weights)[rows]
        bounds = np.column_stack([(tau - 1) * w, tau * w])
        dual = linprog(-DATA.y[rows], A_eq=Z.T, b_eq=np.zeros(Z.shape[1]), bounds=bounds)
        coef = -dual.eqlin.marginals
        assert result.diagnostics.n_rows[0, k, 0] == rows.sum()
        assert result.estimate[0, k, 0] == pytest.approx(coef[0], abs=1e-4)
        assert_allclose(result.slope[0, k, 0], coef[1:3], atol=1e-3)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_groups_of_three_are_orthonormal_and_solve_as_if_stored(layout):
    rng, m, p = np.random.default_rng(2), 150, 40
    offsets, weights = rng.uniform(-0.3, 1, (2, m)), rng.dirichlet(np.full(m, 5.0))
    X = rng.standard_normal((m, p)) * rng.lognormal(0, 2, p) + 5 * offsets[1, :, None] + 3
    X[:, 7] = 2 - offsets[0]
    design = PairDesign(LAYOUTS[layout](X), None, offsets, weights)
    Z, root = design.read(np.arange(p + 1)), np.sqrt(weights)[:, None]
    plane = np.linalg.qr(root * np.vstack([np.ones(m), offsets]).T)[0]
    assert_allclose(np.abs(plane.T @ (root * Z[:, -3:])), np.eye(3), atol=1e-9)
    for j in range(p):
        left = root * Z[:, 3 * j : 3 * j + 3]
        left -= plane @ (plane.T @ left)
        assert_allclose(left.T @ left, np.diag([j != 7, 1, 1]), atol=1e-6)

    y = Z[:, :6].sum(axis=1) + rng.standard_normal(m)
    objectives = []
    for one in (design, ListedDesign(Z, None, np.arange(3 * p + 3) // 3, p + 1)):
        arrays = {"coef": np.zeros(3 * p + 3), "dual": np.zeros(m), "residual": np.empty(m)}
        penalty = np.append(np.full(p, 0.08), 0)
        status, objective, *_ = solve.quantile(
            one, y, weights, penalty=penalty, tau=0.4, tolerance=1e-8, max_iter=10**5, **arrays
        )
        assert status == solve.CONVERGED
        assert 6 < np.count_nonzero(arrays["coef"]) < 3 * p
        objectives.append(objective)
    assert objectives[0] == pytest.approx(objectives[1], rel=1e-7)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"kernel": "gaussian"},
        {"bias_correction": True},
        {"bandwidth": "plug_in"},
        {"keep": [5, 9]},
        {"covariance": "hac"},
        {"clusters": np.arange(2000) // 4},
        {"fixed_effects": (WIDE.places // 0.05) @ [20, 1], "bandwidth": 0.4},
        {"method": "decorrelated_score"},
        {"refit": "separate"},
        {"refit": "separate", "method": "decorrelated_score"},
    ],
    ids=lambda options: "-".join(options) or "defaults",
)
def test_it_finds_the_surface_and_its_slopes(options):
    result = vcqr.infer(*WIDE, at=AT[:2], **options)
    assert result.slope.shape == result.diagnostics.bandwidth.shape == (1, 2, 1, 2)
    assert not result.diagnostics.flagged.any()
    assert (
        np.abs(result.estimate.ravel() - surface(AT[:2])) < 3.5 * result.std_error.ravel()
    ).all()
    assert (np.abs(result.slope - [2, -1]) < 4 * result.slope_std_error).all()
    assert result.std_error.max() < 0.25
    for support in result.diagnostics.support.flat:
        assert {1, *options.get("keep", ())} <= set(support.tolist())


@pytest.mark.parametrize("covariance", ["auto", "hac"])
def test_units_origins_and_row_order_do_not_matter(covariance):
    scale, shift = np.array([1e4, 1e-3]), np.array([5e5, -2])
    order = np.random.default_rng(0).permutation(2000)
    plain = vcqr.infer(*WIDE, at=AT, covariance=covariance)
    places = WIDE.places[order] * scale + shift
    moved = vcqr.infer(
        WIDE.X[order], WIDE.y[order], places, at=AT * scale + shift, covariance=covariance
    )
    assert_allclose(moved.estimate, plain.estimate, atol=1e-4)
    assert_allclose(moved.std_error, plain.std_error, rtol=0.02)
    assert_allclose(moved.slope * scale, plain.slope, atol=2e-3)
    assert_allclose(moved.diagnostics.bandwidth, plain.diagnostics.bandwidth * scale)


def test_a_crowded_window_gives_its_weakest_controls_a_level_only():
    rng, places = np.random.default_rng(3), draw(n=3000).places
    X = rng.standard_normal((3000, 150))
    sizes = np.r_[0, np.ones(4), np.full(56, 0.3), np.zeros(89)]
    X[:, 0] += X @ sizes / 2
    y = surface(places) * X[:, 0] + X @ sizes + rng.standard_normal(3000)
    result = vcqr.infer(X, y, places, at=AT[0], bandwidth=0.25)
    diagnostics = result.diagnostics
    assert 3 * diagnostics.n_selected.item() > diagnostics.effective_rows.item() / 3
    assert set(range(1, 61)) <= set(diagnostics.support.item().tolist())
    assert abs(result.estimate.item() - surface(AT[0])) < 3 * result.std_error.item() < 0.4


@pytest.mark.filterwarnings("ignore::vcqr.InferenceWarning")
def test_hac_covers_where_the_plain_interval_fails_and_says_so():
    rng, at = np.random.default_rng(4), [[u, v] for u in (0.25, 0.75) for v in (0.25, 0.75)]
    covered, flagged = {"auto": [], "hac": []}, []
    for _ in range(25):
        places = rng.uniform(size=(3000, 2))
        patch = (places // 0.03).astype(int) @ [40, 1]
        x, noise = rng.standard_normal((2, 1600))[:, patch] + 0.3 * rng.standard_normal((2, 3000))
        for covariance, hits in covered.items():
            options = {"covariance": "hac"} if covariance == "hac" else {"adjust": "linear"}
            result = vcqr.infer(x[:, None], x + noise, places, at=at, bandwidth=0.25, **options)
            hits += (
                (np.abs(result.conf_int().mean(-1) - 1) < np.diff(result.conf_int())[..., 0] / 2)
                .ravel()
                .tolist()
            )
            if covariance == "auto":
                flagged += ["spatial correlation" in one for one in result.diagnostics.reason.flat]
    assert np.mean(covered["hac"]) >= 0.89 > 0.85 > np.mean(covered["auto"])
    assert np.mean(flagged) > 0.8
