"""Whole curves and many targets: bands, tests, multiplicity and clusters."""

from collections.abc import Callable
from functools import partial

import numpy as np
from designs import Floats, Sample, draw_controls, draw_general, linear, null
from runner import Study, covers, header, row, share

import vcqr

POINTS = np.linspace(0.1, 0.9, 17)
QUARTILES = (0.25, 0.5, 0.75)
P, TARGETS = 200, 50
LEVEL = 0.05


def bump(u: Floats) -> Floats:
    return np.exp(-(((u - 0.5) / 0.2) ** 2) / 2)


def sine(u: Floats) -> Floats:
    return np.sin(2 * np.pi * u)


CURVES = {"linear": linear, "bump": bump, "sine": sine}
FITS = {
    "default": {},
    "rule of thumb": {"bandwidth": "rule_of_thumb"},
    "rule of thumb, corrected": {"bandwidth": "rule_of_thumb", "bias_correction": True},
}


def _fit(sample: Sample, **options: object) -> vcqr.InferenceResult:
    return vcqr.infer(sample.X, sample.y, sample.index, **options)


def _band_trial(curve: Callable[[Floats], Floats], rng: np.random.Generator) -> list[list[float]]:
    sample, results = draw_general(rng, p=P, curve=curve), []
    for options in FITS.values():
        result = _fit(sample, at=POINTS, **options)
        band, truth = result.band(), curve(POINTS)[:, None]
        pointwise = covers(result.conf_int(), truth).mean(axis=(0, 2))
        results.append([covers(band, truth).all(), np.median(np.diff(band)), *pointwise])
    return results


def bands(study: Study) -> None:
    header("Bands", ["Curve", "Fit", "Band coverage", "Median width", "Worst pointwise coverage"])
    for name in study.chosen(CURVES):
        runs = study.repeat(f"band {name}", partial(_band_trial, CURVES[name]))
        for i, fit in enumerate(FITS):
            worst = runs[:, i, 2:].mean(axis=0).min()
            row("" if i else name, fit, share(runs[:, i, 0]), np.nanmedian(runs[:, i, 1]), worst)


def _point_trial(effect: float, rng: np.random.Generator) -> list[float]:
    """Three correlated targets, of which only the first may have an effect."""
    sample = draw_general(rng, p=P, curve=lambda u: effect + 0 * u)
    result = _fit(sample, targets=[0, 1, 2], at=0.5, method="decorrelated_score")
    tests = (result.wald_test(), result.score_test(), result.contrast([1, -1, 0]))
    return [test.p_value.item() for test in tests]


def _curve_trial(effect: float, rng: np.random.Generator) -> list[float]:
    level = draw_general(rng, p=P, curve=lambda u: effect * bump(u))
    trend = draw_general(rng, p=P, curve=lambda u: 1 + 2 * effect * (u - 0.5))
    # The noise's scale is 1 + 2 effect X_0, so the outer quartiles' effects are 2.7 effect apart.
    base = draw_general(rng, p=P, curve=null, share=0.5)
    extra = np.sqrt((1 + 2 * effect * base.X[:, 0]) ** 2 - 1) * rng.standard_normal(len(base.y))
    spread = Sample(base.X, base.y + extra, base.index, base.support, null)
    tests = (
        _fit(level, at=POINTS).curve_test("zero"),
        _fit(trend, at=POINTS).curve_test("constant"),
        _fit(spread, at=POINTS[::4], quantiles=QUARTILES).curve_test("equal_quantiles"),
    )
    return [test.p_value.item() for test in tests]


def tests(study: Study) -> None:
    columns = ["Effect", "Wald", "Score", "Contrast", "Zero", "Constant", "Equal quantiles"]
    header("Rejection rates at 5%", columns)
    for effect in (0.0, 0.3):
        trials = (partial(trial, effect) for trial in (_point_trial, _curve_trial))
        p_values = np.hstack([study.repeat(f"tests {effect}", trial) for trial in trials])
        row(f"{effect:g}", *(p_values < LEVEL).mean(axis=0))


def _multiple_trial(n_effects: int, rho: float, rng: np.random.Generator) -> list[list[float]]:
    n = 1000
    X, u = draw_controls(rng, n, TARGETS, "ar", rho).T, rng.uniform(0, 1, n)
    real = np.isin(np.arange(TARGETS), 10 * np.arange(n_effects))
    y = X[:, real].sum(axis=1) * u + rng.standard_normal(n)
    result = vcqr.infer(X, y, u, targets="all", at=0.5)
    rates = []
    for method in ("holm", "romano_wolf", "bh"):
        found = result.adjusted_p_values(method).ravel() < LEVEL
        false = found[~real].sum()
        error = false / max(found.sum(), 1) if method == "bh" else false > 0
        rates.append([error, found[real].sum() / max(n_effects, 1)])
    return rates


def multiple(study: Study) -> None:
    columns = ["Effects", "AR(1)", "Holm FWER", "Romano-Wolf FWER", "BH FDR", "Their power"]
    header(f"All {TARGETS} covariates as targets, at 5%", columns)
    for n_effects, rho in ((5, 0.5), (5, 0.8)):
        name = f"multiple {n_effects} {rho}"
        errors, power = study.repeat(name, partial(_multiple_trial, n_effects, rho)).mean(axis=0).T
        powers = ", ".join(f"{value:.2f}" for value in power) if n_effects else ""
        row(n_effects, f"{rho:g}", *errors, powers)


# (clusters, rows in each, intraclass correlation, whether a cluster's rows share their index)
CLUSTERS = {
    "200 of 20, index varies within": (200, 20, 0.8, False),
    "100 of 40, index varies within": (100, 40, 0.8, False),
    "50 of 80, index varies within": (50, 80, 0.5, False),
    "500 of 6, one index value each": (500, 6, 0.8, True),
}


def _cluster_trial(
    n_clusters: int, size: int, correlation: float, fixed: bool, rng: np.random.Generator
) -> list[float]:
    """The target, every control and the noise all have that intraclass correlation."""
    labels = np.repeat(np.arange(n_clusters), size)
    shared = draw_controls(rng, n_clusters, P + 1, "ar", 0.0)[:, labels]
    own = rng.standard_normal(shared.shape)
    *columns, noise = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own
    X = np.array(columns).T
    X[:, 0] += X[:, 1:3].sum(axis=1) / np.sqrt(2)
    u = rng.uniform(0, 1, n_clusters)[labels] if fixed else rng.uniform(0, 1, len(labels))
    y = linear(u) * X[:, 0] + 0.75 * X[:, 1:3].sum(axis=1) + noise
    weights = rng.lognormal(0, 0.5, n_clusters)[labels]
    result = vcqr.infer(X, y, u, at=POINTS[::8], clusters=labels, weights=weights)
    return [
        covers(result.conf_int(), 1)[0, 1, 0],
        covers(result.band(), linear(POINTS[::8])[:, None]).all(),
        result.diagnostics.flagged[0, 1, 0],
    ]


def clusters(study: Study) -> None:
    header("Clusters", ["Clusters", "Coverage", "Band", "Flagged"])
    for name in study.chosen(CLUSTERS):
        runs = study.repeat(name, partial(_cluster_trial, *CLUSTERS[name]))
        row(name, share(runs[:, 0]), *runs[:, 1:].mean(axis=0))
