"""A small cohort in which ancestry changes the frequencies, the level and the spread."""

import numpy as np

N = 3000
_RNG = np.random.default_rng(31)
AGE, ANCESTRY = _RNG.uniform(20, 80, N), _RNG.beta(0.3, 0.7, N)
CONTROLS = np.column_stack([ANCESTRY, _RNG.normal(size=N)])
SPREAD = np.exp(0.7 * ANCESTRY + (AGE - 50) / 40)


def genotypes(seed, count, low=0.1, high=0.4):
    rng = np.random.default_rng([31, seed])
    chances = rng.uniform(low, high, count) * (0.7 + ANCESTRY[:, None])
    return (rng.random((2, N, count)) < chances).sum(axis=0, dtype=np.int8)


def trait(seed, shift=0.0):
    noise = np.random.default_rng([32, seed]).normal(size=N)
    return shift + CONTROLS.sum(axis=1) + np.sin(AGE / 15) + SPREAD * noise


G = genotypes(0, 150)
Y = trait(0, 0.6 * G[:, 3] + (AGE - 50) / 30 * G[:, 8])


def assert_same(found, expected, columns=slice(None), rtol=0):
    for name in ("p_value", "p_varying", "p_by_quantile"):
        values = getattr(expected, name)[..., columns]
        np.testing.assert_allclose(getattr(found, name), values, rtol=rtol)
