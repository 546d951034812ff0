"""Which algorithm finishes a fit."""

import pickle

import pytest

from solvers.oracles import assert_certified
from solvers.problems import draw, make, make_large
from vcqr import ConvergenceWarning
from vcqr.solvers import group_quantile


@pytest.mark.parametrize(
    ("problem", "method"),
    [
        (draw(0), "interior point"),
        (draw(0, level=0), "simplex"),
        (make("ties", 0).but(penalty=draw(0, level=0).penalty), "interior point"),
        (make_large("plain", 1), "simplex"),
        (make_large("plain", 3), "accelerated sweeps"),
    ],
)
def test_a_fit_names_its_method(problem, method):
    fit = group_quantile(**problem.for_quantile())
    assert_certified(problem, fit)
    assert fit.method == method


def test_fits_that_end_early_name_no_finishing_method():
    arguments = draw(0).for_quantile()
    solved = group_quantile(**arguments, tol=1e-9)
    assert group_quantile(**arguments, warm_start=solved).method == "start"
    with pytest.warns(ConvergenceWarning):
        assert group_quantile(**arguments, max_iter=2).method == "descent"


def test_a_fit_stored_without_a_method_still_opens():
    fit = group_quantile(**draw(0).for_quantile())
    del vars(fit)["method"]
    assert pickle.loads(pickle.dumps(fit)).method is None
