"""The scan's p-values, against a linear programme, exact tails and known truths."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scan.cohorts import AGE, ANCESTRY, CONTROLS, SPREAD, G, N, Y, genotypes, trait
from scipy import optimize, stats

import vcqr


@pytest.mark.usefixtures("loops")
@pytest.mark.parametrize("tau", [0.1, 0.5, 0.75])
def test_with_no_index_it_is_the_rank_test_of_the_dual_programme(tau):
    y, Z = trait(1), np.column_stack([np.ones(N), CONTROLS])
    ranks = optimize.linprog(-y, A_eq=Z.T, b_eq=(1 - tau) * Z.sum(axis=0), bounds=(0, 1)).x
    left = G - Z @ np.linalg.lstsq(Z, G, rcond=None)[0]
    statistics = (ranks @ left) ** 2 / np.square(left).sum(axis=0) / (tau * (1 - tau))
    found, central = vcqr.scan(G, y, None, CONTROLS, tau), statistics < 4
    assert_allclose(found.p_value[central], stats.chi2.sf(statistics[central], 1), rtol=1e-4)
    assert_allclose(found.p_value, stats.chi2.sf(statistics, 1), rtol=0.05)
    assert found.inflation == pytest.approx(np.median(statistics) / stats.chi2.median(1), rel=1e-4)
    assert np.isnan(found.p_varying).all()


@pytest.mark.parametrize(
    ("tau", "carriers", "below"), [(0.1, 30, 12), (0.1, 12, 11), (0.5, 20, 0), (0.9, 80, 50)]
)
def test_the_far_tail_of_a_rare_variant_is_the_hypergeometric_one(tau, carriers, below):
    variant = np.zeros((N, 1))
    variant[:below], variant[N - carriers + below :] = 1, 1
    exact, counts = stats.hypergeom(N, round(N * tau), carriers), np.arange(carriers + 1)
    beyond = np.abs(counts - carriers * tau) - abs(below - carriers * tau)
    strictly, at_least = (exact.pmf(counts[own]).sum() for own in (beyond > 0, beyond >= 0))
    [p] = vcqr.scan(variant, np.arange(N), quantiles=tau).p_value
    assert max(strictly, at_least / 5) < p < 1.5 * at_least < 1e-4


@pytest.mark.parametrize("frequencies", [(0.002, 0.006), (0.1, 0.4)])
def test_null_variants_are_rejected_at_the_nominal_rate(frequencies):
    variants = genotypes(1, 2500, *frequencies)
    runs = [vcqr.scan(variants, trait(seed), AGE, CONTROLS) for seed in range(8)]
    outer = [run.p_by_quantile[0] for run in runs]
    for p in [run.p_value for run in runs], [run.p_varying for run in runs], outer:
        p = np.concatenate(p)
        assert 0.006 < np.mean(p[np.isfinite(p)] < 0.01) < 0.013
        assert np.nanmin(p) > 5e-7


@pytest.mark.parametrize(("frequency", "effect"), [(0.3, 0.3), (0.3, 3), (0.01, 1), (0.01, 5)])
def test_a_constant_effect_does_not_seem_to_vary_as_the_spread_grows(frequency, effect):
    variants = genotypes(2, 60, frequency, frequency)
    runs = [
        vcqr.scan(one[:, None], trait(seed, effect * one), AGE, CONTROLS, [0.2, 0.5, 0.8])
        for seed, one in enumerate(variants.T)
    ]
    assert np.median([run.p_value for run in runs]) < 1e-3
    p = np.concatenate([run.p_varying for run in runs])
    assert (p < 0.05).sum() <= 7
    assert p.min() > 1e-4
    assert np.median(p) < 0.75


def test_each_kind_of_effect_is_found():
    shifts = (
        0.5 * G[:, 3] + (AGE - 50) / 40 * (G[:, 8] - 0.5) + 2 * ((AGE - 50) / 30) ** 2 * G[:, 9]
    )
    noise = np.random.default_rng(0).normal(size=N) * SPREAD * (1 + 0.6 * G[:, 20])
    found = vcqr.scan(G, shifts + ANCESTRY + noise, AGE, CONTROLS)
    assert np.flatnonzero(found.p_value < 1e-5).tolist() == [3, 8, 9, 20]
    assert np.flatnonzero(found.p_varying < 1e-5).tolist()[:2] == [8, 9]
    assert found.p_by_quantile[[0, -1], 20].max() < 1e-5 < 1e-2 < found.p_by_quantile[4, 20]


@pytest.mark.parametrize("index", ["two values", "dates", "map"])
def test_other_kinds_of_index(index):
    values = {
        "two values": AGE > 50,
        "dates": np.datetime64("2000-01-01") + (365 * AGE).astype("m8[D]"),
        "map": np.column_stack([np.random.default_rng(0).random(N), AGE]),
    }[index]
    found = vcqr.scan(G, Y, values, CONTROLS)
    assert np.flatnonzero(found.p_varying < 1e-5).tolist() == [8]


def test_units_alleles_and_the_order_of_the_rows_do_not_matter():
    order, found = np.random.default_rng(0).permutation(N), vcqr.scan(G, Y, AGE, CONTROLS)
    for variants in 2 - G, 1e9 + np.pi * G, 1e-150 * G:
        other = vcqr.scan(variants[order], 5 - 9 * Y[order], AGE[order] / 7, 3 * CONTROLS[order])
        assert_allclose(np.log(other.p_value), np.log(found.p_value), rtol=0.01, atol=0.01)


def test_relatives_inflate_and_a_polygenic_score_mends_it():
    rng, families = np.random.default_rng(5), np.arange(N) // 5
    variants = rng.binomial(1, 0.3, (N // 5, 3000))[families] + rng.binomial(1, 0.3, (N, 3000))
    shared = rng.normal(size=N // 5)[families]
    y = shared + rng.normal(size=N)
    with pytest.warns(vcqr.InferenceWarning, match="polygenic score"):
        assert "no mixed model" in " ".join(vcqr.scan(variants, y, AGE).summary().split())
    score = shared + rng.normal(size=N) / 10
    assert 0.9 < vcqr.scan(variants, y, AGE, score[:, None]).inflation < 1.1


@pytest.mark.parametrize(("skew", "least"), [(1, 0.004), (2, 0)])
def test_skewed_continuous_columns_are_tested(skew, least):
    """Where a few far values carry a column, the test is conservative."""
    columns = np.random.default_rng(6).lognormal(0, skew, (N, 4000))
    found = vcqr.scan(columns, trait(0), AGE, CONTROLS)
    for p in found.p_value, found.p_varying:
        assert least <= np.mean(p < 0.01) < 0.014
        assert p.min() > 2e-6


@pytest.mark.parametrize("kind", ["a dozen carriers", "Cauchy"])
def test_a_few_rows_cannot_make_a_far_tail(kind):
    rng = np.random.default_rng(7)
    columns = rng.standard_cauchy((N, 4000))
    if kind == "a dozen carriers":
        columns = np.digitize(columns, [np.tan(np.pi * (0.5 - 11 / N)), 4 * N]).astype(np.int8)
    p = [vcqr.scan(columns, trait(seed), AGE, CONTROLS).p_value for seed in range(5)]
    assert np.nanmin(p) > 1e-6
