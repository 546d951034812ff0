"""Which algorithm finishes a fit."""

import pickle

import numpy as np
import pytest

from solvers.oracles import assert_certified
from solvers.problems import draw, make, make_large
from vcqr import ConvergenceWarning
from vcqr.solvers import group_quantile, group_quantile_path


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


@pytest.mark.parametrize("seed", range(3))
def test_a_pair_turns_pivots_off_only_while_it_is_in_use(seed):
    problem = draw(seed, n=80, sizes=(1,) * 150 + (2,), level=0.3)
    pair = np.arange(151) == 150
    steps = [
        scale * problem.penalty * np.where(pair, factor, 1)
        for scale, factor in [(2, 50), (1.5, 50), (1, 50), (1, 0.01), (1, 50), (0.8, 50)]
    ]
    arguments = problem.for_quantile()
    del arguments["penalty"]
    fits = group_quantile_path(penalties=steps, **arguments)
    for step, fit in zip(steps, fits, strict=True):
        assert_certified(problem.but(penalty=step), fit)
    assert [fit.coef[-2:].any() for fit in fits] == [False, False, False, True, False, False]
    assert [fits[step].method for step in (1, 2, 5)] == ["simplex"] * 3
    assert fits[3].method != "simplex"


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
