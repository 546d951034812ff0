"""Designs that played no part in choosing the constants. Never tune on these."""

from dataclasses import replace
from functools import partial

import numpy as np
import ordinary
import sources
from designs import Floats, Sample, flat, linear
from numpy.random import Generator
from ordinary import NO_ORACLE, confounded_by, design


def late_confounders(rng: Generator) -> Sample:
    """They matter only in the upper half of the index."""
    controls, index = rng.standard_normal((2500, 150)), rng.uniform(size=2500)
    switch = 1 / (1 + np.exp(-20 * (index - 0.5)))
    return confounded_by(rng, controls, 0.2 * switch * controls[:, :12].sum(axis=1), index)


def year_by_dummy(rng: Generator) -> Sample:
    """One group has a trend of its own in the calendar year."""
    year, groups = rng.integers(1990, 2020, 2000), rng.uniform(size=(2000, 40)) < 0.4
    controls = np.column_stack(
        [year, groups, groups * year[:, None], rng.standard_normal((2000, 60))]
    )
    return confounded_by(rng, controls, (groups[:, 0] - 0.4) * (year - 2004.5) / 8)


def treatment_by_propensity(rng: Generator) -> Sample:
    """A tenth are treated, by a logistic rule, and treatment doubles the noise."""
    X = rng.standard_normal((3000, 120))
    risk = X[:, 1:7].sum(axis=1) / 3
    X[:, 0] = rng.logistic(size=3000) < risk - 2.4
    index, noise = rng.beta(2, 2, 3000), rng.standard_t(5, 3000)
    return Sample(
        X, linear(index) * X[:, 0] + risk + (1 + X[:, 0]) * noise, index, NO_ORACLE, linear
    )


def spread_by_skewed_control(rng: Generator) -> Sample:
    """A lognormal control confounds and sets the spread; the noise is skewed."""
    X = rng.standard_normal((2000, 80))
    X[:, 1] = np.exp(0.7 * X[:, 1])
    X[:, 0] += X[:, 1]
    noise = rng.exponential(size=2000) + np.log(0.3)  # Its quantile 0.7 is zero.
    return Sample(X, X[:, 0] + X[:, 1] * (1 + noise), rng.normal(size=2000), NO_ORACLE, flat)


def _root(count: Floats) -> Floats:
    return np.sqrt(1 + count)


def counted_index(rng: Generator) -> Sample:
    """The index is a skewed count, and a few rows have a code for a missing value."""
    X, count = rng.standard_normal((1500, 60)), rng.negative_binomial(2, 0.25, 1500).astype(float)
    X[:, 0] += X[:, 1]
    y = _root(count) * X[:, 0] + X[:, 1] + rng.standard_normal(1500)
    count[:30] = -999
    return Sample(X, y, count, NO_ORACLE, _root)


def survey(rng: Generator) -> Sample:
    """Households of four with a shared shock, uneven weights, and a response rounded to a fifth."""
    sample, home = (
        ordinary.equal_confounders(rng, count=8, size=0.25, p=100, n=2400),
        np.arange(2400) // 4,
    )
    y = np.round(5 * (sample.y + rng.standard_normal(600)[home])) / 5
    return replace(
        sample, y=y, options={"clusters": home, "weights": rng.lognormal(0, 0.6, 600)[home]}
    )


FRESH = ordinary.present(
    {
        "confounders in half the index": design(late_confounders, 0.8),
        "year times a dummy": design(year_by_dummy),
        "treatment by propensity, unequal spread": design(treatment_by_propensity),
        "spread by a skewed control, tau 0.7": design(spread_by_skewed_control, 0, 0.7),
        "a count with missing codes as the index": design(counted_index, 4),
        "survey: households, weights, rounding": design(survey),
        "Lucas County houses": ordinary.on_file("lucas_county", 8),
        "births, with products": design(
            ordinary.planted,
            load=partial(
                sources.with_products,
                "bwght2",
                "mage meduc monpre npvis fage feduc omaps fmaps cigs male mwhte",
            ),
            count=12,
        ),
        "placebo: sleep along age, tau 0.3": design(
            ordinary.placebo,
            38,
            0.3,
            name="sleep75",
            response="sleep",
            index="age",
            target="totwrk",
            controls="educ male marr yngkid gdhlth black south smsa selfe spsepay",
        ),
    }
)
