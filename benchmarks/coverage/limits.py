"""Responses with a floor or a ceiling, with and without `censored`."""

from functools import partial

import numpy as np
from designs import Design, Sample
from numpy.random import Generator
from ordinary import NO_ORACLE


def limited(
    rng: Generator,
    low: float | None = None,
    high: float | None = None,
    p: int = 20,
    confounded: bool = False,
    by_row: bool = False,
    *,
    told: bool,
) -> Sample:
    """The target's effect on the response without its limits is 1."""
    X = rng.standard_normal((4000, p))
    shared = X[:, 1:6].sum(axis=1) / 5**0.5 if confounded else X[:, 1]
    if confounded:
        X[:, 0] = 0.8 * X[:, 0] + 0.6 * shared
    limits = (low, high + rng.uniform(-1, 1, 4000) if by_row else high)
    y = np.clip(X[:, 0] + shared + rng.standard_normal(4000), *limits)
    return Sample(
        X, y, rng.random(4000), NO_ORACLE, np.ones_like, {"censored": limits} if told else {}
    )


_CASES = {
    "top-coded": ({"high": 2.4}, 0.75),
    "a floor": ({"low": -1.8}, 0.5),
    "top-coded, confounded, p 500": ({"high": 2.8, "p": 500, "confounded": True}, 0.75),
    "a floor, confounded, p 500": ({"low": -2.1, "p": 500, "confounded": True}, 0.5),
}
LIMITS = {
    name + ", censored" * told: Design(partial(limited, told=told, **options), 0.5, tau)
    for name, (options, tau) in _CASES.items()
    for told in (False, True)
} | {
    "60% at the floor, censored": Design(partial(limited, low=0.45, told=True), 0.5),
    "both limits, one by row, censored": Design(
        partial(limited, low=-2, high=2, by_row=True, told=True), 0.5, 0.25
    ),
}
