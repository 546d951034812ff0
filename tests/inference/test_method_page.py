"""vcqr agrees with a program that was written from docs/method.md alone.

The two differ only in that vcqr bins the values that it ranks for a density. That hardly touches an
estimate, and the page says that it moves most standard errors by under 1%.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from inference.from_the_manual import estimate, first_stage, series

import vcqr

AT = [0.1, 0.5, 0.75]
BANDWIDTH = 0.3
CONFOUNDERS = [0, 1, 2]

# By default a term often enters by chance. These constants leave only the evident ones, and
# affect nothing but the selection.
EVIDENT = vcqr.Tuning(extra_confounders=1e-4, pilot_penalty=2, debias_penalty=2)


class Design(NamedTuple):
    n: int
    p: int
    target: str
    noise: str
    tau: float
    q: int
    keep: tuple = ()
    effect: float = 1


DESIGNS = [
    Design(420, 3, "continuous", "normal", 0.5, 1),
    Design(420, 3, "continuous", "skewed", 0.25, 2, keep=(0,)),
    Design(420, 3, "binary", "heteroskedastic", 0.9, 1),
    Design(420, 3, "binary", "normal", 0.25, 2, keep=(0, 1, 2)),
    Design(420, 60, "continuous", "heteroskedastic", 0.5, 2),
    Design(1010, 8, "continuous", "skewed", 0.9, 2),
    Design(1010, 3, "binary", "skewed", 0.5, 2, keep=(1,)),
    Design(1010, 60, "continuous", "normal", 0.25, 1, keep=(5,)),
    Design(1010, 60, "continuous", "heteroskedastic", 0.9, 1, keep=(0, 1, 2)),
    Design(1010, 60, "continuous", "normal", 0.5, 1, effect=0),
    Design(2000, 3, "continuous", "heteroskedastic", 0.25, 2),
    Design(2000, 3, "binary", "normal", 0.9, 2, keep=(2,)),
    # The series gains a function at exactly these sizes.
    Design(400, 3, "continuous", "normal", 0.5, 2),
    Design(450, 3, "continuous", "skewed", 0.5, 1),
]


def simulate(design):
    """The first three controls confound with constant effects, and any others are noise."""
    rng, n = np.random.default_rng(DESIGNS.index(design)), design.n
    X, U = rng.uniform(-1, 1, (n, design.p)), rng.uniform(size=n)
    signal = X[:, CONFOUNDERS] @ [1, -1, 1]
    if design.target == "binary":
        D = (rng.uniform(size=n) < 0.5 + 0.16 * signal).astype(float)
    else:
        D = signal + rng.normal(size=n)
    noise = {
        "normal": rng.normal(size=n),
        "skewed": (rng.gamma(3, size=n) - 3) / np.sqrt(3),
        "heteroskedastic": rng.normal(size=n) * np.exp(0.3 * D) * (0.7 + 0.6 * U),
    }[design.noise]
    beta = design.effect * (1.5 + 0.5 * np.sin(3 * U))
    return beta * D + np.cos(2 * U) + X[:, CONFOUNDERS] @ [2.5, 2, -2.5] + noise, D, X, U


@cache
def differences(design):
    """Run both programs on one selection, and return their differences at each point."""
    y, D, X, U = simulate(design)
    keep = list(design.keep)
    result = vcqr.infer(
        np.column_stack([X, D]),
        y,
        U,
        targets=design.p,
        at=AT,
        quantiles=design.tau,
        bandwidth=BANDWIDTH,
        bias_correction=design.q == 2,
        keep=keep or None,
        tuning=EVIDENT,
    )

    # With 40 rows for each control, all of them enter the first stage.
    for_D = list(range(design.p)) if design.n >= 40 * design.p else CONFOUNDERS
    selected = sorted({*for_D, *keep})
    for support in result.diagnostics.support.ravel():
        assert sorted(support) == selected
    v0 = first_stage(D, series(U), X[:, selected])
    np.testing.assert_allclose(result.first_stage()[:, 0], D - v0, atol=1e-8)
    np.testing.assert_allclose(result.diagnostics.bandwidth, BANDWIDTH)

    ours = estimate(
        y,
        D,
        U,
        for_D=X[:, for_D],
        for_y=X[:, CONFOUNDERS],
        kept=X[:, keep],
        at=AT,
        H=BANDWIDTH,
        tau=design.tau,
        q=design.q,
        target_predicts=design.effect != 0,
        fit_y=selected == keep,
    )
    beta, slope, std_error, df = np.transpose(ours)
    return {
        "estimate": (beta - result.estimate.ravel()) / result.std_error.ravel(),
        "slope": (slope - result.slope.ravel()) / result.slope_std_error.ravel(),
        "std_error": std_error / result.std_error.ravel() - 1,
        "df": df / result.df.ravel() - 1,
    }


@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: "-".join(map(str, design)))
def test_each_design_agrees(design):
    """Estimates agree to a hundredth of a standard error, and nothing else is off by over 5%."""
    for name, limit in {"estimate": 0.01, "slope": 0.01, "std_error": 0.05, "df": 0.05}.items():
        assert np.abs(differences(design)[name]).max() < limit, name


@pytest.mark.parametrize("name", ["std_error", "df"])
def test_the_typical_difference_is_within_that_of_binning(name):
    relative = np.concatenate([differences(design)[name] for design in DESIGNS])
    assert np.sqrt(np.mean(relative**2)) < 0.01
