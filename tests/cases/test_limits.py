"""Running out of iterations or memory, and outliving the process."""

import pickle
import re
import tracemalloc
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from cases.common import (
    N,
    U,
    columns,
    draw,
    every_mode,
    has_reason,
    infer,
    infer_and_warning,
)
from scipy import sparse

import vcqr

RELOAD = """
import pickle
from pathlib import Path

answers = [
    (r.conf_int(), r.band(), r.adjusted_p_values("romano_wolf"), r.covariance(), r.summary())
    for r in pickle.loads(Path("results").read_bytes())
]
Path("answers").write_bytes(pickle.dumps(answers))
"""


def with_peak_memory(*data, **options):
    """The result, and the most bytes that Python and NumPy held for it."""
    import_module("vcqr._infer")  # It is loaded on first use, which is no part of a call.
    tracemalloc.start()
    try:
        return infer(*data, **options), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@every_mode
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_too_few_iterations_flag_each_estimate_and_warn_once(n_jobs, mode):
    result, warning = infer_and_warning(
        at=[0.3, 0.7, 5], targets=[0, 1], tuning=vcqr.Tuning(max_iter=1), n_jobs=n_jobs, **mode
    )
    unfinished = ~result.diagnostics.converged
    assert unfinished[0].tolist() == [[True, True], [True, True], [False, False]]
    np.testing.assert_array_equal(has_reason(result, "not converged"), unfinished)
    assert "not converged (4)" in warning


@every_mode
def test_an_unfinished_fit_is_no_point_mass(mode):
    assert not has_reason(infer(tuning=vcqr.Tuning(max_iter=1), **mode), "point mass").any()


def test_200_000_rows_under_the_gaussian_kernel():
    X, y, U = draw(n=200_000)
    result, peak = with_peak_memory(X, y, U, at=0.5, kernel="gaussian", bandwidth=0.2)
    assert result.diagnostics.n_rows.item() == len(y)
    assert abs(result.estimate.item() - 1) < 4 * result.std_error.item()
    assert peak < 200 * y.nbytes  # Stage one holds a few bases of the rows, however wide X is.


def test_a_wide_sparse_matrix_is_neither_squared_nor_made_dense():
    X, y, U = draw()
    rng = np.random.default_rng(1)
    cells = rng.integers(0, N, 100_000), rng.integers(0, 50_000, 100_000)
    wide = sparse.hstack([X, sparse.coo_array((np.ones(100_000), cells))], format="csr")
    result, peak = with_peak_memory(wide, y, U, at=0.5)
    assert abs(result.estimate.item() - 1) < 4 * result.std_error.item()
    assert peak < N * wide.shape[1] * 8 / 8


def test_a_job_that_cannot_fit_is_refused_with_its_size():
    at, quantiles = np.linspace(0, 1, 100_000), np.linspace(0.1, 0.9, 10_000)
    with pytest.raises(MemoryError, match=r"20,000,000,000 estimates") as refusal:
        infer(targets="all", at=at, quantiles=quantiles)
    assert re.search(r"need [\d,.]+ GB", str(refusal.value))


def test_a_result_gives_the_same_answers_in_a_new_process(run_python, tmp_path):
    day = pd.Timestamp("2020-01-01", tz="Europe/Berlin") + pd.to_timedelta(1000 * U, "D")
    frame = pd.DataFrame(columns(u=day, sex=np.resize(["f", "m"], N), home=np.arange(N) // 3))
    results = [
        infer(targets=[0, 1], at=[0.3, 0.7, 5], quantiles=[0.4, 0.6]),
        infer(refit=None, method="decorrelated_score", weights=1 + U),
        infer(frame, "y", "u", targets=["x0", "sex"], at="2021-06-01", clusters="home"),
    ]
    (tmp_path / "results").write_bytes(pickle.dumps(results))
    run_python(RELOAD)
    answers = pickle.loads((tmp_path / "answers").read_bytes())
    for r, (*arrays, summary) in zip(results, answers, strict=True):
        expected = r.conf_int(), r.band(), r.adjusted_p_values("romano_wolf"), r.covariance()
        for array, original in zip(arrays, expected, strict=True):
            assert np.isfinite(array).any()
            np.testing.assert_allclose(array, original, rtol=1e-12)
        assert summary == r.summary()


def test_quantiles_that_share_a_large_window_do_not_multiply_its_memory():
    rng = np.random.default_rng(0)
    X, index = rng.normal(size=(8000, 120)), rng.uniform(size=8000)
    data = X, X[:, :40].sum(axis=1) + rng.normal(size=8000), index
    few, many = (
        with_peak_memory(*data, at=0.5, bandwidth=0.45, quantiles=np.linspace(0.3, 0.7, count))[1]
        for count in (2, 10)
    )
    assert many < 1.5 * few
