import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.linalg import toeplitz

from vcqr.datasets import make_confounded, make_paper

MAKERS = [make_paper, make_confounded]


def paper_coefficients(p, r2, rho=0.2):
    nu = 1 / np.arange(2, p + 1) ** 2
    return nu * np.sqrt(r2 / (1 - r2) / (nu @ toeplitz(rho ** np.arange(p - 1)) @ nu))


@pytest.mark.parametrize(
    ("noise", "law", "gamma"), [("normal", stats.norm, 0), ("t3", stats.t(3), 1)]
)
def test_paper_design_follows_its_equations(noise, law, gamma):
    data = make_paper(50_000, 6, gamma=gamma, noise=noise, random_state=0)
    u, target, controls = data.index, data.X[:, 0], data.X[:, 1:]
    centred = controls - np.outer(u**0.1 - 1, np.arange(1, 6))
    rho = 0.2 ** (u**0.1)
    innovation = (centred[:, 4] - rho * centred[:, 3]) / np.sqrt(1 - rho**2)
    median = np.sqrt(u) * (target / 2 + controls @ paper_coefficients(6, 0.3))
    error = (data.y - median) / (u**0.2 * np.sqrt((2 - gamma + gamma * target**2) / 2))
    for sample, expected in [
        (u, stats.uniform(0, 2)),
        (centred[:, 4], stats.norm),
        (innovation, stats.norm),
        (target - controls @ paper_coefficients(6, 0.7), stats.norm),
        (error, law),
    ]:
        assert stats.kstest(sample, expected.cdf).pvalue > 1e-3
    low = u < 0.1
    assert abs(np.corrcoef(innovation[low], centred[low, 3])[0, 1]) < 0.05


def test_r2_is_attained_when_nothing_varies_with_the_index():
    data = make_paper(100_000, 20, r2_x=0.6, r2_y=0.4, a0=0, b0=0, c0=0, d0=0, random_state=1)
    assert_allclose(1 - 1 / data.X[:, 0].var(), 0.6, atol=0.01)
    assert_allclose(1 - 1 / (data.y - data.X[:, 0] / 2).var(), 0.4, atol=0.01)


def test_paper_support_holds_the_detectable_coefficients():
    size = np.sum(paper_coefficients(50, 0.3) >= 1 / 20)
    assert_array_equal(make_paper(400, 50).support, np.arange(size + 1))
    assert make_paper(400, 50, r2_y=0).support.tolist() == [0]


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize(
    ("noise", "law"),
    [
        ("normal", stats.norm),
        ("t3", stats.t(3)),
        ("exponential", stats.expon),
        ("cauchy", stats.cauchy),
        ("lognormal", stats.lognorm(1)),
    ],
)
def test_confounded_design_follows_its_equations(noise, law, binary):
    data = make_confounded(20_000, 8, s=2, quantile=0.8, noise=noise, binary=binary, random_state=2)
    X, u = data.X, data.index
    total = X[:, 3] + X[:, 6]
    error = (data.y - (0.5 + u) * X[:, 0] - (1 + u) * total / 2 - u) / np.sqrt(
        0.5 + X[:, 3] ** 2 / 2
    )
    assert stats.kstest(error + law.ppf(0.8), law.cdf).pvalue > 1e-3
    assert_allclose(np.cov(X[:, 1:].T), toeplitz(0.5 ** np.arange(7)), atol=0.04)
    assert data.support.tolist() == [0, 3, 6]
    if binary:
        assert set(X[:, 0]) == {0, 1}
        assert abs(np.mean((X[:, 0] - stats.norm.cdf(total / np.sqrt(2))) * total)) < 0.02
    else:
        assert stats.kstest(X[:, 0] - total / np.sqrt(2), "norm").pvalue > 1e-3


def test_true_coefficients():
    assert_allclose(make_paper(5, 3).coefficient([0.25, 1], quantile=0.9), [0.25, 0.5])
    assert make_paper(5, 3, c0=0.5, c1=2, gamma=1).coefficient(2, quantile=0.5) == 1.25
    assert make_confounded(5, 16, quantile=0.9).coefficient(0.5) == 1


@pytest.mark.parametrize("data", [make_paper(5, 3, gamma=1), make_confounded(5, 16)])
def test_no_truth_where_the_quantile_is_not_linear(data):
    with pytest.raises(ValueError, match=r"only the 0\.5 quantile"):
        data.coefficient(0.5, quantile=0.25)


@pytest.mark.parametrize("make", MAKERS)
def test_seeded_and_picklable(make):
    first = make(10, 20, random_state=3)
    second = pickle.loads(pickle.dumps(make(10, 20, random_state=3)))
    assert_array_equal(np.c_[first.X, first.y], np.c_[second.X, second.y])
    assert second.coefficient(0.3) == first.coefficient(0.3)
    assert not np.array_equal(first.y, make(10, 20, random_state=4).y)


@pytest.mark.parametrize("make", MAKERS)
def test_memory_is_little_more_than_the_data(make):
    tracemalloc.start()
    data = make(100, 5000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * data.X.nbytes


@pytest.mark.parametrize(
    ("make", "name", "value"),
    [
        (make_paper, "n", 0),
        (make_paper, "p", 1),
        (make_paper, "r2_x", 1),
        (make_paper, "gamma", 3),
        (make_paper, "noise", "cauchy"),
        (make_paper, "a1", np.nan),
        (make_paper, "b0", 50),
        (make_confounded, "p", 15),
        (make_confounded, "rho", 1),
        (make_confounded, "quantile", 0),
    ],
)
def test_bad_parameters_are_refused_by_name(make, name, value):
    with pytest.raises(ValueError, match=f"^{name} "):
        make(**{name: value}, random_state=0)
