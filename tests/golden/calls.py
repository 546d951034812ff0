"""Seeded calls that between them use every argument of `infer` and of the estimators.

`python tests/golden/calls.py` rewrites their results. Do that only for a deliberate change of
method, in a commit that says why.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.neighbors import KNeighborsRegressor

import vcqr

PATH = Path(__file__).with_name("results.json")
POINTS = [0.3, 0.7]
PLACES = [[0.5, 0.5], [0.1, 0.6], [0.7, 0.2]]


def draw(seed, n=800, p=120):
    """Correlated covariates, three of which confound the first."""
    rng = np.random.default_rng([19, seed])
    X, u = rng.normal(size=(n, p)), rng.uniform(size=n)
    X[:, 1:] += 0.5 * X[:, :-1].copy()
    signal = X[:, 2] - 0.7 * X[:, 4] + 0.3 * X[:, 7]
    X[:, 0] += 0.6 * signal
    return X, np.sin(3 * u) * X[:, 0] + (1 + u) * signal + rng.standard_t(5, n), u, rng


def plain(seed, n=800, p=120, convert=np.asarray, **options):
    X, y, u, _ = draw(seed, n, p)
    return vcqr.infer(convert(X), y, u, **{"at": POINTS} | options)


def on_map(seed, n=1500, p=60, **options):
    X, y, u, rng = draw(seed, n, p)
    return vcqr.infer(X, y, np.column_stack([u, rng.uniform(size=n)]), **options)


def table(seed, n=1200):
    X, y, u, rng = draw(seed, n, 10)
    frame = pd.DataFrame(X).add_prefix("x")
    frame["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta((900 * u).round(), unit="D")
    frame["site"], frame["unit"] = rng.choice(list("abcd"), n), np.arange(n) // 6
    frame["year"], frame["w"] = np.arange(n) % 6, rng.lognormal(0, 0.5, n)
    frame["y"] = y + (frame["site"] == "c") + rng.normal(size=n)[frame["unit"]]
    return frame


def with_missing():
    frame = table(20).drop(columns=["unit", "year"])
    frame.loc[::50, "x3"] = np.nan
    options = {"targets": ["site"], "weights": "w", "missing": "drop", "at": ["2021-03-01"]}
    return vcqr.infer(frame, "y", "day", bandwidth=pd.Timedelta(days=200), **options)


def panel(fixed_effects):
    frame = table(22).drop(columns=["site", "w", *{"unit", "year"} - set(fixed_effects)])
    return vcqr.infer(frame, "y", "day", at=["2021-01-01"], fixed_effects=fixed_effects)


def rare_and_collinear():
    X, y, u, rng = draw(24, 1500, 40)
    X[:, 1], X[:, 10], X[:, 12] = rng.uniform(size=1500) < 0.05, X[:, 11] + X[:, 13], u**2
    return vcqr.infer(X, y, u, targets=[0, 1, 10, 12], at=[0.5, 1.5], quantiles=[0.5, 0.9])


def crowded(**options):
    X, y, u, _ = draw(25, 700, 90)
    return vcqr.infer(X, y + X[:, 10:50].sum(axis=1), u, at=POINTS, **options)


def dense_confounding():
    X, y, u, _ = draw(26, 1500, 250)
    signal = 0.035 * X[:, 10:].sum(axis=1)
    X[:, 0] += signal
    return vcqr.infer(X, y + signal, u, at=0.5)


def nonlinear(**options):
    X, y, u, _ = draw(37, 1200, 8)
    signal = X[:, 1] ** 2 / 2 + X[:, 2] * X[:, 5] / 2 + np.sin(50 * u)
    X[:, 0] += signal
    return vcqr.infer(X, y + signal, u, at=POINTS, **options)


def persistent(**options):
    X, y, _, _ = draw(27, 1000, 30)
    X, y = (pd.DataFrame(values).ewm(alpha=0.3).mean().to_numpy() for values in (X, y))
    return vcqr.infer(X, y[:, 0], np.arange(1000), at=[300, 700], **options)


def on_globe():
    X, y, u, rng = draw(28, 1200, 8)
    frame = pd.DataFrame(X).add_prefix("x").assign(lon=10 + u, lat=50 + rng.uniform(size=1200))
    return vcqr.infer(frame, y, ["lon", "lat"], at=[[10.5, 50.5], [12, 52]], bandwidth="35 km")


def predicted(model, seed, axes=1, **fit):
    X, y, u, rng = draw(seed, 400, 12)
    X = np.column_stack([u, rng.uniform(size=(400, axes - 1)), X])
    return model.fit(X, y, **fit), X, y


def inferred_by_estimator():
    model, X, y = predicted(vcqr.VaryingQuantileRegressor([0.4, 0.6]), 34)
    return model.infer(X, y, [1], POINTS, clusters=np.arange(400) // 2, bias_correction=True)


CALLS = {
    "defaults": lambda: plain(0, at=None),
    "few covariates": lambda: plain(1, 2000, 8, quantiles=[0.1, 0.5, 0.9]),
    "joint targets, kept controls": lambda: plain(2, targets=[0, 2], keep=[9, 10], n_jobs=2),
    "all targets": lambda: plain(3, 600, 110, targets="all", at=0.5, progress=True),
    "all targets, no selection": lambda: plain(4, 3000, 28, targets="all", at=0.5, bandwidth=0.2),
    "every control kept": lambda: plain(5, 1000, 20, keep="all", kernel="triangular"),
    "sparse": lambda: plain(6, convert=lambda X: sparse.csr_array(X * (abs(X) > 0.5))),
    "float32, Gaussian": lambda: plain(7, convert=np.float32, kernel="gaussian", bandwidth=0.1),
    "score": lambda: plain(8, method="decorrelated_score", covariance="expected"),
    "bias correction": lambda: plain(9, 1500, bias_correction=True, covariance="sandwich"),
    "plug-in": lambda: plain(10, 1000, 10, bandwidth="plug_in", bias_correction=False),
    "rule of thumb, as written": lambda: plain(36, bandwidth="rule_of_thumb", adjust="linear"),
    "nonlinear": nonlinear,
    "regressor": lambda: nonlinear(adjust=KNeighborsRegressor(30)),
    "naive": lambda: plain(11, method="naive", keep=[20]),
    "one step, no refit": lambda: plain(12, refit=None),
    "score, no refit": lambda: plain(13, method="decorrelated_score", refit=None),
    "reparameterized": lambda: plain(14, method="reparameterization", refit="separate"),
    "paper": lambda: plain(
        15, 800, 10, kernel="box", refit=None, tuning=vcqr.Tuning.paper(debias_penalty=0.5)
    ),
    "paper, union": lambda: plain(16, 800, 10, tuning=vcqr.Tuning.paper(debias_penalty=0.5)),
    "tuned": lambda: plain(
        17,
        tuning=vcqr.Tuning(
            bandwidth_scale=4, pilot_penalty=0.7, debias_penalty=0.8, threshold=0.1, release=2,
            rounds=2, extra_confounders=2, max_support=0.25, density_width=4, tol=1e-8,
            max_iter=50_000,
        ),
    ),
    "clusters": lambda: plain(18, 1200, clusters=np.arange(1200) // 5),
    "no index": lambda: vcqr.infer(*draw(19, 300, 200)[:2], quantiles=[0.25, 0.5]),
    "dates, factor, weights, missing": with_missing,
    "formula": lambda: vcqr.infer(
        table(21), index="day", targets="x0", at=["2020-09-01", "2021-09-01"],
        formula="y ~ x0 * site + (x2 + x4 + x7)**2 + I(x1**2)",
    ),
    "unit effects": lambda: panel(["unit"]),
    "unit and year effects": lambda: panel(["unit", "year"]),
    "rare, collinear, outside": rare_and_collinear,
    "crowded": crowded,
    "crowded, naive": lambda: crowded(method="naive"),
    "dense confounding": dense_confounding,
    "serial correlation": persistent,
    "serial correlation, hac": lambda: persistent(covariance="hac"),
    "time and clusters": lambda: plain(
        38, 1200, 8, time=np.arange(1200) // 6, clusters=np.arange(1200) % 50
    ),
    "a cycle, censored": lambda: plain(39, 1500, 8, period=1, censored=(-1.5, None)),
    "estimator on a cycle": lambda: predicted(vcqr.VaryingQuantileRegressor(period=1), 40),
    "map": lambda: on_map(29, at=PLACES),
    "map, hac": lambda: on_map(30, 1200, 8, at=PLACES, covariance="hac", bandwidth=(0.4, 0.5)),
    "globe": on_globe,
    "estimator": lambda: predicted(
        vcqr.VaryingQuantileRegressor([0.3, 0.7]), 31, sample_weight=1 + np.arange(400) % 3
    ),
    "estimator on a map": lambda: predicted(
        vcqr.VaryingQuantileRegressor(
            index=[0, 1], penalty=0.7, bandwidth=0.6, kernel="triangular", sort_quantiles=False,
            tol=1e-7, max_iter=50_000, n_jobs=2,
        ), 32, axes=2,
    ),
    "estimator, no refit": lambda: predicted(
        vcqr.VaryingQuantileRegressor(penalty=0, refit=False), 35
    ),
    # The groups differ in size, as GroupKFold deals equal ones differently from version to version.
    "cross-validation": lambda: predicted(
        vcqr.VaryingQuantileRegressorCV(
            penalties=[0.9, 0.5], bandwidths=[0.3, 0.8], cv=2, progress=True
        ), 33, groups=np.digitize(np.arange(400), [70, 160, 270]),
    ),
    "the estimator's infer": inferred_by_estimator,
}  # fmt: skip


def answers(name):
    """What a user would read from the outcome of this call."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vcqr.InferenceWarning)
        outcome = CALLS[name]()
        values = _of_model(*outcome) if isinstance(outcome, tuple) else _of_result(outcome)
    return {key: np.ravel(value).tolist() for key, value in values.items()}


def _of_model(model, X, _):
    return {
        "predictions": model.predict(X[:12]),
        "points": model.points_,
        "bandwidths": model.local_bandwidths_,
        "losses": getattr(model, "cv_loss_", []),
    }


def _of_result(result):
    diagnostics, widths = result.diagnostics, result.diagnostics.bandwidth
    values = {name: getattr(result, name) for name in ("estimate", "std_error", "df")}
    values["bandwidth"] = widths / np.timedelta64(1, "D") if widths.dtype.kind == "m" else widths
    values["selected"], values["flagged"] = diagnostics.n_selected, diagnostics.flagged
    if len(result.targets) < 10:
        values |= {"slope": result.slope, "slope_std_error": result.slope_std_error}
        values |= {"band": result.band(n_draws=200), "average": result.average().conf_int()}
    if result.method == "decorrelated_score":
        values["score interval"] = result.conf_int(kind="score")
    return values


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(answers(name))}" for name in CALLS)
    PATH.write_text("{\n" + ",\n".join(lines) + "\n}\n")
