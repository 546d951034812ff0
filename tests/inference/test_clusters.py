import numpy as np
import pytest
from cases.common import N, U, X, assert_close, has_reason, infer, infer_and_warning, y
from numpy.testing import assert_allclose

LABELS = np.random.default_rng(0).integers(0, 120, N)


@pytest.mark.parametrize("copies", [2, 5])
@pytest.mark.parametrize("labels", [np.arange(N), LABELS], ids=["rows", "groups"])
def test_repeating_rows_within_their_clusters_changes_nothing(labels, copies):
    rows = np.tile(np.arange(N), copies)
    once, again = infer(clusters=labels), infer(X[rows], y[rows], U[rows], clusters=labels[rows])
    assert_close(again, once)
    assert_allclose(again.band(), once.band(), rtol=1e-5)


def test_nearly_repeated_rows_do_not_shrink_the_errors():
    rng, rows = np.random.default_rng(1), np.tile(np.arange(N), 4)
    data = (X[rows], y[rows] + 1e-3 * rng.normal(size=len(rows)), U[rows])
    options = {"bandwidth": 0.25, "at": np.linspace(0.2, 0.8, 7)}
    once = infer(**options).std_error
    assert 0.85 < np.mean(infer(*data, clusters=rows, **options).std_error / once) < 1.3
    assert np.mean(infer(*data, keep="all", **options).std_error / once) < 0.7


def test_clusters_of_one_row_give_the_sandwich():
    clustered, sandwich = infer(clusters=np.arange(N)), infer(covariance="sandwich")
    assert_allclose(clustered.estimate, sandwich.estimate)
    assert_allclose(clustered.std_error, sandwich.std_error)


def test_only_the_grouping_matters():
    assert_close(infer(clusters=[f"id{-label}" for label in LABELS]), infer(clusters=LABELS))


def test_the_penalties_allow_for_clusters():
    rng, labels = np.random.default_rng(2), np.repeat(np.arange(60), 25)
    values = 3 * rng.normal(size=(60, 101))[labels] + rng.normal(size=(1500, 101))
    data = (values[:, 1:], values[:, 0], rng.uniform(size=1500))
    for method, most in (("naive", 1), ("one_step", 8)):  # Step 2 is more lenient, on purpose.
        plain, clustered = (
            infer(*data, bandwidth=0.3, clusters=c, method=method).diagnostics.n_selected
            for c in (None, labels)
        )
        assert plain.min() > 12
        assert clustered.max() <= most


def test_the_penalties_allow_for_uneven_weights():
    plain, uneven = (
        infer(weights=weights, bandwidth=0.4).diagnostics
        for weights in (None, 1 + 9 * (X[:, 9] > 0))
    )
    assert (uneven.effective_rows < 0.7 * plain.effective_rows).all()
    ratio = np.sqrt(plain.effective_rows / uneven.effective_rows)
    assert_allclose(uneven.pilot_penalty / plain.pilot_penalty, ratio)


def test_few_clusters_are_flagged():
    result, warning = infer_and_warning(clusters=LABELS % 8)
    assert has_reason(result, "few clusters").all()
    assert "8 clusters" in warning
    assert (result.diagnostics.n_clusters == 8).all()
    assert (result.df <= 7).all()


def test_one_cluster_gives_no_interval():
    result = infer(clusters=np.zeros(N))
    assert has_reason(result, "few clusters").all()
    assert np.isnan(result.std_error).all()
