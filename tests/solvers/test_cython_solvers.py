"""The Cython interface, through a downstream module that sees nothing but its .pxd file."""

import importlib.util
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest

from solvers.oracles import (
    assert_certified,
    assert_honest,
    assert_stationary,
    clarabel_quantile,
    quantile_objective,
)
from solvers.problems import make, with_columns
from vcqr.solvers import QuantileFit, debiasing_matrix, group_quantile

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
PROBLEM = make("any sizes", 0)
N, P = PROBLEM.Z.shape


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    """Compile downstream.pyx and the guide's example; return a function that imports either."""
    folder = tmp_path_factory.mktemp("downstream")
    interface = files("vcqr") / "cython_solvers.pxd"
    if not interface.is_file():  # The modules were compiled into the checkout.
        interface = ROOT / "src" / "cython_solvers.pxd"
    (folder / "vcqr").mkdir()
    (folder / "vcqr" / "__init__.py").touch()
    (folder / "vcqr" / "cython_solvers.pxd").write_bytes(interface.read_bytes())
    shutil.copy(HERE / "downstream.pyx", folder)
    guide = (ROOT / "docs" / "backend.md").read_text(encoding="utf-8")
    (folder / "guide.pyx").write_text(re.search(r"```cython\n(.*?)```", guide, re.DOTALL)[1])
    subprocess.run(
        [sys.executable, "-m", "Cython.Build.Cythonize", "-i", "downstream.pyx", "guide.pyx"],
        cwd=folder,
        env=os.environ | {"CFLAGS": "-O0 -g0", "LD_PRELOAD": ""},
        check=True,
    )

    def load(name):
        path = folder / (name + sysconfig.get_config_var("EXT_SUFFIX"))
        spec = importlib.util.spec_from_file_location(name, path)
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module

    return load


@pytest.fixture(scope="module")
def call(load):
    """Call a solver on PROBLEM with changes; return the status, the report and the outputs."""
    downstream = load("downstream")

    def call(solver, **changes):
        outputs = {"coef": P, "dual": N, "matrix": (3, P)}
        outputs = {name: np.full(shape, np.nan) for name, shape in outputs.items()}
        sizes = {"n_rows": N, "n_columns": P, "n_groups": len(PROBLEM.penalty)}
        settings = {"target": 1, "tol": 1e-6, "max_iter": sys.maxsize, "warm_start": False}
        arguments = PROBLEM.for_quantile() | outputs | sizes | settings | changes
        status, report = getattr(downstream, solver)(**arguments)
        return status, report, {name: arguments[name] for name in outputs}

    return call


def as_fit(status, report, out):
    return QuantileFit(out["coef"], out["dual"], **report, converged=status == "CONVERGED")


def spoiled(name, value, position=3):
    array = getattr(PROBLEM, name).copy()
    array[position] = value
    return {name: array}


@pytest.mark.parametrize("weights", [None, PROBLEM.weights, PROBLEM.weights * (np.arange(N) % 4)])
@pytest.mark.parametrize(
    "Z", [PROBLEM.Z.copy("C"), PROBLEM.Z.copy("F"), np.flip(np.flip(PROBLEM.Z).copy())]
)
def test_both_solvers_agree_with_python(call, Z, weights):
    problem = PROBLEM.but(Z=Z, weights=np.ones(N) if weights is None else weights)
    fit = as_fit(*call("group_quantile", Z=Z, weights=weights))
    assert_certified(problem, fit)
    np.testing.assert_array_equal(fit.coef, group_quantile(**problem.for_quantile()).coef)

    status, report, out = call("debiasing_matrix", Z=Z, weights=weights)
    expected = debiasing_matrix(targets=1, **problem.for_debiasing())
    assert status == "CONVERGED"
    assert (report["objective"], report["n_iter"]) == (expected.objective, expected.n_iter)
    assert_stationary(problem, 1, out["matrix"])


@pytest.mark.parametrize("solver", ["group_quantile", "debiasing_matrix"])
def test_warm_start(call, solver):
    weights = PROBLEM.weights * (np.arange(N) % 4)
    _, _, start = call(solver, weights=weights, tol=1e-9)
    _, cold, _ = call(solver, weights=weights)
    status, warm, _ = call(solver, weights=weights, warm_start=True, **start)
    assert status == "CONVERGED"
    assert warm["n_iter"] < cold["n_iter"]
    assert warm["objective"] == pytest.approx(cold["objective"], rel=1e-6)


def test_unfinished(call):
    status, report, out = call("group_quantile", max_iter=2)
    assert status == "UNFINISHED"
    assert_honest(PROBLEM, as_fit(status, report, out))
    assert call("debiasing_matrix", max_iter=2)[0] == "UNFINISHED"


SHARED = {
    "BAD_SIZE": [
        *({name: None} for name in ("Z", "groups", "penalty")),
        *({name: size} for name in ("n_rows", "n_columns", "n_groups") for size in (0, -1)),
        {"n_groups": P + 1},
    ],
    "BAD_GROUPS": [
        *(spoiled("groups", label) for label in (-1, 7, sys.maxsize)),
        {"n_groups": 6},
        {"groups": PROBLEM.groups // 2 * 2},
    ],
    "BAD_WEIGHTS": [
        *(spoiled("weights", weight) for weight in (-1, np.nan, np.inf)),
        {"weights": np.zeros(N)},
    ],
    "BAD_PENALTY": [spoiled("penalty", penalty) for penalty in (-1, np.nan, np.inf)],
    "BAD_SETTING": [{"tol": 0}, {"tol": np.nan}, {"max_iter": 0}],
    "NOT_FINITE": [
        spoiled("Z", np.nan, (3, 5)),
        spoiled("Z", np.inf, (3, 5)) | spoiled("weights", 0),
        spoiled("Z", np.nan, (3, 5)) | {"max_iter": 1},
        {"warm_start": True},
    ],
}
QUANTILE = {
    "BAD_SIZE": [{"y": None}, {"coef": None}, {"dual": None}],
    "BAD_SETTING": [{"quantile": value} for value in (0, 1, np.nan)],
    "NOT_FINITE": [spoiled("y", np.nan)],
}
DEBIAS = {
    "BAD_SIZE": [{"matrix": None}],
    "BAD_GROUPS": [{"target": -1}, {"target": 7}],
    "UNBOUNDED": [{"n_rows": 5, "penalty": 1e-3 * PROBLEM.penalty}],
}


@pytest.mark.parametrize(
    ("solver", "expected", "changes"),
    [
        (solver, status, changes)
        for solver, own in [("group_quantile", QUANTILE), ("debiasing_matrix", DEBIAS)]
        for status, cases in [*SHARED.items(), *own.items()]
        for changes in cases
    ],
)
def test_failure_gives_a_status_and_writes_nothing(call, solver, expected, changes):
    status, report, out = call(solver, **changes)
    assert status == expected
    assert not any(report.values())
    assert all(array is None or np.isnan(array).all() for array in out.values())


@pytest.mark.parametrize("value", [1e9, -1e20])
def test_a_far_response_does_not_move_the_fit(call, value):
    near = PROBLEM.but(**spoiled("y", np.sign(value) * 100))
    far = PROBLEM.but(**spoiled("y", value))
    fit = as_fit(*call("group_quantile", y=far.y))
    assert_certified(far, fit)
    assert quantile_objective(near, fit.coef) == pytest.approx(clarabel_quantile(near), rel=1e-6)


def test_what_rounding_hides_is_unfinished(call):
    column = np.flatnonzero(PROBLEM.groups == 1)[0]
    shifted = with_columns(PROBLEM, column, PROBLEM.Z[:, column] + 1e12)
    assert call("group_quantile", **spoiled("weights", 1e20))[0] == "UNFINISHED"
    assert call("group_quantile", Z=shifted.Z)[0] == "UNFINISHED"
    assert call("debiasing_matrix", Z=shifted.Z)[0] == "UNFINISHED"


def test_the_example_in_the_guide(load):
    Z, y, groups, penalty = PROBLEM.Z.copy(), PROBLEM.y, PROBLEM.groups, N * PROBLEM.penalty
    coef, dual = np.empty(P), np.empty(N)
    assert load("guide").median_fit(Z, y, groups, penalty, coef, dual)
    np.testing.assert_array_equal(coef, group_quantile(Z, y, groups, penalty).coef)
