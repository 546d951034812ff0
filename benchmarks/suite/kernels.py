"""Each kernel on its own, with the iterations and the gap beside the time."""

from dataclasses import replace

import numpy as np

from vcqr import Tuning, datasets
from vcqr._input.data import prepare
from vcqr._kernels import accumulate, dense
from vcqr._kernels.problem import PairDesign
from vcqr._local.window import Window
from vcqr._method.estimate import stage_one
from vcqr._method.local_fit import fit_curve
from vcqr._method.options import Options
from vcqr._method.selection import select_in_windows
from vcqr._method.setup import set_up

from .problems import (
    DEBIASING_VARIANTS,
    PATHS,
    VARIANTS,
    Problem,
    Series,
    make_debiasing,
    make_problem,
    make_process,
)
from .real import AWKWARD, FACTOR_PATHS, GROUP_PATHS, LASSO_PATHS, SPARSE_PATHS

_REAL_PATHS = FACTOR_PATHS | GROUP_PATHS | LASSO_PATHS


class _Solver:
    problem: Problem

    def time_solve(self, *_: object) -> None:
        self.problem.solve()

    def track_iterations(self, *_: object) -> int:
        return self.problem.solve().n_iter

    def track_gap(self, *_: object) -> float:
        """Recomputed in NumPy. For the V-problem it is the violation of optimality."""
        return self.problem.doubt(self.problem.solve())

    track_iterations.unit = "iterations"  # type: ignore[attr-defined]
    track_gap.unit = "relative"  # type: ignore[attr-defined]


class GroupQuantile(_Solver):
    param_names = ("shape", "variant")
    params = ([(200, 500), (600, 2000)], list(VARIANTS))

    def setup(self, shape: tuple[int, int], variant: str) -> None:
        self.problem = make_problem(*shape, **VARIANTS[variant])


class Lasso(_Solver):
    param_names = ("variant",)
    params = (list(VARIANTS),)

    def setup(self, variant: str) -> None:
        self.problem = make_problem(200, 1000, size=1, **VARIANTS[variant])


class Unpenalised(_Solver):
    param_names = ("shape", "tau")
    params = ([(300, 40), (5000, 100)], [0.5, 0.05])

    def setup(self, shape: tuple[int, int], tau: float) -> None:
        self.problem = make_problem(shape[0], shape[1] - 1, size=1, factor=0, tau=tau)


class _Series(_Solver):
    problem: Series  # type: ignore[assignment]
    timeout = 300

    def track_iterations(self, *_: object) -> int:
        return sum(fit.n_iter for fit in self.problem.solve())

    track_iterations.unit = "iterations"  # type: ignore[attr-defined]


class PenaltyPath(_Series):
    param_names = ("path",)
    params = (list(PATHS),)

    def setup(self, path: str) -> None:
        self.problem = PATHS[path]()


class RealPath(_Series):
    param_names = ("path",)
    params = (list(_REAL_PATHS),)

    def setup(self, path: str) -> None:
        self.problem = _REAL_PATHS[path]()


class SparsePath(_Series):
    param_names = ("path",)
    params = (list(SPARSE_PATHS),)

    def setup(self, path: str) -> None:
        self.problem = SPARSE_PATHS[path]()

    def peakmem_solve(self, _: str) -> None:
        self.problem.solve()


class Awkward:
    param_names = ("problem",)
    params = (list(AWKWARD),)

    def setup(self, problem: str) -> None:
        self.problem = AWKWARD[problem]()

    def time_solve(self, _: str) -> None:
        self.problem.solve()


class QuantileProcess(_Series):
    param_names = ("shape",)
    params = ([(50_000, 21), (5000, 100)],)

    def setup(self, shape: tuple[int, int]) -> None:
        self.problem = make_process(*shape)


class Debiasing(_Solver):
    param_names = ("shape", "variant")
    params = ([(200, 500), (600, 2000)], list(DEBIASING_VARIANTS))

    def setup(self, shape: tuple[int, int], variant: str) -> None:
        self.problem = make_debiasing(*shape, **DEBIASING_VARIANTS[variant])


class Whitening:
    param_names = ("order", "dtype")
    params = (["C", "F"], ["float64", "float32"])

    def setup(self, order: str, dtype: str) -> None:
        rng = np.random.default_rng(0)
        X = rng.standard_normal((600, 5000)).astype(dtype)
        self.X = np.asfortranarray(X) if order == "F" else X
        self.offset, self.weights = np.linspace(-1, 1, 600), np.full(600, 1 / 600)

    def time_whiten(self, *_: object) -> None:
        PairDesign(self.X, None, self.offset[None], self.weights)


class WindowSteps:
    """The steps of the default estimator."""

    param_names = ("n",)
    params = ([1000, 10_000],)

    def setup(self, n: int) -> None:
        data = datasets.make_confounded(n, 500, random_state=0)
        self.options = Options(tuning=Tuning())
        self.problem = set_up(prepare(data.X, data.y, data.index), 0.15, self.options)
        self.windows = [Window(self.problem.sample, u, 0.15) for u in np.linspace(0.1, 0.9, 20)]
        [self.nuisances] = stage_one(self.problem, [0], [0.5])

    def time_stage_one(self, _: int) -> None:
        list(stage_one(replace(self.problem), [0], [0.5]))  # A copy remembers nothing.

    def time_select(self, _: int) -> None:
        list(select_in_windows(self.windows, self.nuisances, self.options))

    def time_fit(self, _: int) -> None:
        fit_curve(self.problem, self.windows, self.nuisances[0], [[]] * 20, self.options)


class Accumulation:
    def setup(self) -> None:
        rng = np.random.default_rng(0)
        self.directions = rng.standard_normal((100, 5000))
        self.clusters = rng.integers(500, size=5000, dtype=np.intp)

    def time_cluster_sums(self) -> None:
        accumulate.unit_sums(self.directions, self.clusters, 500)

    def time_covariance(self) -> None:
        dense.covariance(self.directions)
