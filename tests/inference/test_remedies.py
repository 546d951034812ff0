"""For each kind of flag: raise it, do what its text says, and get an estimate with no flag."""

import re
from typing import NamedTuple

import numpy as np
import pytest
from cases.common import infer
from scipy.signal import lfilter

from vcqr import Tuning, _flags

N = 2000
FIRM, YEAR = np.divmod(np.arange(N), 40)


class Case(NamedTuple):
    """`remedy` has the arguments to change, or is a function from the reason to those."""

    kind: str
    words: str
    arguments: dict
    remedy: object


def plain(seed=0, n=N, p=3):
    rng = np.random.default_rng([660, seed])
    X = rng.normal(size=(n, p))
    return {"X": X, "y": X[:, 0] + rng.normal(size=n), "index": rng.random(n), "at": 0.5}


def ar(rho, n=N, seed=0):
    x, noise = lfilter([1], [1, -rho], np.random.default_rng([661, seed]).normal(size=(2, n)))
    return {"X": x[:, None], "y": x + noise, "index": None, "at": None}


def named_bandwidth(reason):
    return {"bandwidth": float(re.search(r"a bandwidth of ([\d.]+)", reason)[1])}


def cases():
    base, rng = plain(), np.random.default_rng(662)
    X, y, u = base["X"], base["y"], base["index"]
    years, places = np.floor(12 * u), rng.random((N, 2))
    on_map = base | {"index": places, "at": [[0.5, 0.5]]}
    narrow, wider = {"bandwidth": 0.01}, {"bandwidth": 0.5}

    yield Case(
        "outside the data", "a bandwidth of", base | {"at": 1.05, "bandwidth": 0.2}, named_bandwidth
    )
    yield Case("too few rows", "a bandwidth of", base | narrow, named_bandwidth)
    discrete = base | {"index": years, "at": 5, "bandwidth": 0.5}
    yield Case("too few index values", "a bandwidth of", discrete, named_bandwidth)
    gap = base | {"index": np.where(u < 0.5, u, u + 1), "at": 0.7, "bandwidth": 0.3}
    yield Case("extrapolated", "nearer to the data", gap, {"at": 0.4})
    road = np.c_[u, np.where(np.arange(N) < 1500, u + rng.normal(0, 0.002, N), places[:, 0] + 2)]
    yield Case(
        "along a line",
        "as the only index",
        on_map | {"index": road, "bandwidth": 0.3},
        {"index": u, "at": 0.5},
    )
    yield Case(
        "few clusters", "widen", base | {"clusters": np.floor(60 * u), "bandwidth": 0.1}, wider
    )
    two_way = base | {"clusters": [FIRM, YEAR % 5]}
    yield Case(
        "few clusters", "as fixed_effects", two_way, {"clusters": FIRM, "fixed_effects": YEAR % 5}
    )
    rare = (
        X
        * np.c_[
            (np.abs(u - 0.5) > 0.1) | (np.arange(N) == np.abs(u - 0.5).argmin()), np.ones((N, 2))
        ]
    )
    yield Case(
        "not identified",
        "widen",
        base | {"X": rare * (np.abs(u - 0.5) > 0.05)[:, None], "bandwidth": 0.04},
        wider,
    )
    yield Case("not identified", "leave out", base | {"X": X[:, [0, 1, 0]]}, {"X": X[:, :2]})
    two = np.c_[np.where(np.abs(u - 0.5) > 0.1, X[:, 0], 1e-2 * X[:, 0]), X[:, 1:]]
    two[np.abs(u - 0.5).argsort()[:2], 0] = 3, -3
    yield Case("few informative rows", "widen", base | {"X": two, "bandwidth": 0.1}, wider)
    many = plain(p=60) | {
        "keep": range(1, 30),
        "bandwidth": 0.035,
        "tuning": Tuning(max_support=0.1),
    }
    yield Case("support too large", "widen", many | {"adjust": "linear"}, wider)

    curved = X[:, 1] ** 2
    squared = base | {"X": X + np.c_[curved, np.zeros((N, 2))], "y": y + 2 * curved}
    yield Case(
        "nonlinear confounding", 'adjust="auto"', squared | {"adjust": "linear"}, {"adjust": "auto"}
    )
    dense = plain(p=300)
    shared = 0.06 * dense["X"][:, 1:101].sum(axis=1)
    dense["X"][:, 0] += shared
    dense["y"] += 2 * shared
    yield Case(
        "dense confounding", 'adjust="auto"', dense | {"adjust": "linear"}, {"adjust": "auto"}
    )
    unit = np.arange(N) // 5
    both = base | {"fixed_effects": [unit, rng.integers(300, size=N)], "bandwidth": 1}
    yield Case(
        "two large factors",
        "coarsen",
        both,
        {"fixed_effects": [unit, both["fixed_effects"][1] // 30]},
    )
    peak = base | {"index": years, "at": 6, "y": y + X[:, 0] * (years - 6) ** 2, "bandwidth": 2}
    yield Case("curved effect", "bias_correction=True", peak, {"bias_correction": True})

    series = ar(0.7) | {"index": np.arange(N), "at": 1000, "adjust": "linear"}
    yield Case("serial correlation", 'covariance="hac"', series, {"covariance": "hac"})
    tiles = (places * 25).astype(int) @ [1, 25]
    x, noise = rng.normal(size=(2, 625))[:, tiles] + rng.normal(size=(2, N)) / 2
    fields = on_map | {"X": x[:, None], "y": x + noise, "bandwidth": 2, "adjust": "linear"}
    yield Case("spatial correlation", 'covariance="hac"', fields, {"covariance": "hac"})
    town = plain(n=6000) | {"covariance": "hac", "bandwidth": 0.5, "at": [[0.9, 0.9]]}
    town["index"] = rng.random((6000, 2)) * np.where(np.arange(6000) < 1200, 1, 0.1)[:, None]
    yield Case("few places", "widen", town, {"bandwidth": 2})
    yield Case("dependent rows", "time=", ar(0.7), {"time": np.arange(N)})
    yield Case(
        "dependent rows",
        "clusters=",
        ar(0.9) | {"fixed_effects": [YEAR, FIRM]},
        {"clusters": [YEAR, FIRM]},
    )
    x, noise = rng.normal(size=(2, 40))[:, YEAR] + rng.normal(size=(2, N))
    shocks = ar(0) | {"X": x[:, None], "y": x + noise, "clusters": FIRM}
    yield Case("dependent rows", "clusters=[unit, date]", shocks, {"clusters": [FIRM, YEAR]})
    walks = ar(1, n=500) | {"covariance": "hac"}
    changes = {"X": np.diff(walks["X"], axis=0), "y": np.diff(walks["y"])}
    yield Case("too persistent", "changes", walks, changes)
    yield Case(
        "few dates", "cluster by unit", base | {"time": YEAR % 4}, {"time": None, "clusters": FIRM}
    )
    lag = np.c_[np.roll(y, 1), X]
    dynamic = base | {"X": lag, "targets": 1, "fixed_effects": unit, "index": u[unit]}
    yield Case("lagged response", "leave out the lag", dynamic, {"X": X, "targets": 0})

    rounded = np.round(y / 3) * 3
    yield Case(
        "point mass", "add noise", base | {"y": rounded}, {"y": rounded + rng.uniform(-1.5, 1.5, N)}
    )
    copies = {name: np.repeat(base[name], 2, axis=0) for name in ("X", "y", "index")}
    yield Case("point mass", "cluster them", base | copies, {"clusters": np.arange(2 * N) // 2})
    yield Case(
        "censored", "censored=(None, 1)", base | {"y": y.clip(max=1)}, {"censored": (None, 1)}
    )
    floor = base | {"y": y.clip(2.5), "censored": (2.5, None), "quantiles": 0.1}
    yield Case(
        "too censored",
        "further from the limit",
        floor | {"y": y.clip(1), "censored": (1, None)},
        {"quantiles": 0.8},
    )

    yield Case(
        "not converged", "max_iter", base | {"tuning": Tuning(max_iter=1)}, {"tuning": Tuning()}
    )
    paper = plain(n=1000, p=100) | {"refit": None, "kernel": "box"}
    for kind, wrong, words in [("unbounded", 0.001, "raise"), ("penalty too large", 50, "lower")]:
        yield Case(
            kind,
            words,
            paper | {"tuning": Tuning.paper(debias_penalty=wrong)},
            {"tuning": Tuning.paper(debias_penalty=6)},
        )
    strong = plain(p=100)
    strong["X"][:, 0] += strong["X"][:, 1:9].sum(axis=1)
    strong["y"] += 0.3 * strong["X"][:, 1:9].sum(axis=1)
    yield Case("poor pilot", 'refit="union"', strong | {"refit": None}, {"refit": "union"})


CASES = {f"{case.kind}, {case.words}": case for case in cases()}


@pytest.mark.parametrize("name", CASES)
def test_the_remedy_works(name):
    kind, words, arguments, remedy = CASES[name]
    reason = infer(**arguments).diagnostics.reason.item()
    assert re.search(rf"{kind}: [^:]*{re.escape(words)}", reason), reason
    mended = infer(**arguments | (remedy(reason) if callable(remedy) else remedy))
    assert mended.diagnostics.reason.item() == ""


def test_every_kind_has_a_case():
    kinds = {flag.kind for flag in vars(_flags).values() if isinstance(flag, _flags.Flag)}
    # The remedy for a prediction's own flag is followed among the tests of predictions.
    assert kinds == {_flags.UNSELECTED.kind, *(case.kind for case in CASES.values())}
