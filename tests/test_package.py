import ast
import re
import shutil
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import pytest

import vcqr

PACKAGE = Path(vcqr.__file__).parent

ALONE = """
import sys
for name in "sklearn pandas matplotlib joblib narwhals tqdm threadpoolctl formulaic dask".split():
    sys.modules[name] = None

import numpy as np
from scipy.sparse import csc_array
import vcqr.cython_solvers
from vcqr import solvers

rng = np.random.default_rng(0)
Z, y, groups = rng.normal(size=(30, 4)), rng.normal(size=30), [0, 0, 1, 1]
assert solvers.group_quantile(csc_array(Z), y, groups, 0.5).converged
assert solvers.group_quantile_path(Z, y, groups, [1, 0.5])[-1].converged
assert solvers.quantile_regression(Z, y).converged
assert solvers.debiasing_matrix(Z, groups, 0, 0.1).converged
"""

SHADOWED = """
import os, sys
sys.path.insert(0, ".")
sys.meta_path[:] = [finder for finder in sys.meta_path if "editable" not in type(finder).__module__]
sys.path.append({installed!r})
import numpy, scipy.sparse, scipy.special
if not {installed!r}:
    sys.path[:] = [entry for entry in sys.path if not os.path.isdir(entry + "/vcqr")] + ["."]
try:
    import vcqr
except ImportError as error:
    print(error)
else:
    print(vcqr.__file__, vcqr.solvers.quantile_regression([[1.0]] * 3, [1, 2, 7]).coef.round(6))
"""


def test_solvers_need_only_numpy_and_scipy(run_python):
    run_python(ALONE)


@pytest.fixture
def checkout(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "vcqr", ignore=shutil.ignore_patterns("*.so", "*.pyd"))


@pytest.mark.usefixtures("checkout")
def test_an_import_in_the_checkout_finds_the_installed_package(run_python):
    if not any(PACKAGE.glob("_kernels/runtime.*.*")):
        pytest.skip("the kernels of an editable install lie elsewhere")
    printed = run_python(SHADOWED.format(installed=str(PACKAGE.parent)))
    assert printed.strip() == f"{vcqr.__file__} [2.]"


@pytest.mark.usefixtures("checkout")
def test_with_none_installed_it_says_what_to_do(run_python):
    message = run_python(SHADOWED.format(installed=""))
    assert "source folder" in message
    assert "--editable" in message


def test_the_portable_loops_can_be_chosen_before_import(run_python, monkeypatch):
    monkeypatch.setenv("VCQR_SIMD", "baseline")
    code = "from vcqr._kernels import runtime; print(runtime.instruction_set())"
    assert run_python(code).strip() == "baseline"


@pytest.mark.parametrize("name", vcqr.__all__)
def test_public_names_exist_and_are_documented(name):
    assert getattr(vcqr, name).__doc__
    assert name in (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")


def test_version_is_that_of_the_distribution():
    try:
        assert vcqr.__version__ == version("vcqr")
    except PackageNotFoundError:
        pytest.skip("vcqr is not installed")


def test_type_information_is_shipped():
    assert (PACKAGE / "py.typed").is_file()
    assert (PACKAGE / "_kernels" / "solve.pyi").is_file()


@pytest.mark.parametrize("stub", sorted(PACKAGE.glob("_kernels/*.pyi")), ids=lambda path: path.stem)
def test_stubs_have_the_functions_and_parameters_of_the_sources(stub):
    [path] = Path(__file__).parents[1].glob(f"src/*/{stub.stem}.pyx")
    source = path.read_text()
    compiled = {
        name: [
            re.search(r"(\w+)(=.*)?$", part)[1]
            for part in parameters.split(",")
            if part.strip(" *\n")
        ]
        for name, parameters in re.findall(
            r"^def (\w+)\((.*?)\):", re.sub(r"\[.*?\]", "", source), re.MULTILINE | re.DOTALL
        )
    }
    declared = {
        node.name: [parameter.arg for parameter in node.args.args + node.args.kwonlyargs]
        for node in ast.parse(stub.read_text()).body
        if isinstance(node, ast.FunctionDef)
    }
    assert declared == compiled
