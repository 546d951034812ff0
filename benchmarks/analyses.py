"""Whole analyses beside what a user would run instead: `python benchmarks/analyses.py`.

qgam and quantreg, in R, get a spline in the index for the intercept and for the target's effect,
and a constant effect for every control. mgwr fits the map by least squares. The real data are read
from the folder that VCQR_DATA names.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import best_time, print_head, print_machine, print_row, show_number, show_time
from scipy import linalg, stats
from suite.analyses import ANALYSES, Analysis


def as_numbers(analysis: Analysis) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """X with dummies and the target first, the response, and the index as (rows, axes)."""
    if isinstance(analysis.data[0], np.ndarray):
        X, y, index = analysis.data
        return X, y, index[:, None]
    table, response, index, target = analysis.data
    axes = np.atleast_1d(index).tolist()
    controls = pd.get_dummies(table.drop(columns=[response, target, *axes]), drop_first=True)
    X = np.column_stack([table[target], controls]).astype(float)
    return X, table[response].to_numpy(float), _numeric(table[axes].to_numpy())


def _numeric(values: np.ndarray) -> np.ndarray:
    return (values.astype("M8[D]") if values.dtype.kind == "M" else values).astype(float)


def _independent(X: np.ndarray) -> np.ndarray:
    """The peers stop at a singular design, so controls that others reproduce are left out."""
    centred = X - X.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0).clip(1e-300)
    factor, order = linalg.qr(centred / lengths, mode="r", pivoting=True)
    return X[:, np.union1d(0, order[np.abs(factor.diagonal()) > 1e-6])]


def in_r(method: str, analysis: Analysis, result: Any, limit: float) -> tuple[float, float] | str:
    """The seconds and the median width, or why there are none."""
    X, y, index = as_numbers(analysis)
    if X.shape[1] > len(X):
        return "more columns than rows"
    X = _independent(X)
    names = ["y", "u", "d", *(f"x{k}" for k in range(1, X.shape[1]))]
    with tempfile.TemporaryDirectory() as folder:
        table = pd.DataFrame(np.column_stack([y, index, X]), columns=names)
        table.to_csv(Path(folder, "data.csv"), index=False)
        points = pd.DataFrame({"u": _numeric(np.asarray(result.points))})
        points.to_csv(Path(folder, "points.csv"), index=False)
        script = Path(__file__).with_suffix(".R")
        try:
            done = subprocess.run(
                ["Rscript", script, method, folder, *map(str, result.quantiles)],
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
                capture_output=True,
                text=True,
                timeout=limit,
                check=True,
            )
        except FileNotFoundError:
            return "R is absent"
        except subprocess.TimeoutExpired:
            return f"over {limit:g} s"
        except subprocess.CalledProcessError as error:
            return "failed: " + " ".join(error.stderr.split())[:80]
    seconds, width = map(float, done.stdout.split()[-2:])
    return seconds, width


def by_mgwr(analysis: Analysis, result: Any) -> tuple[float, float] | str:
    """With as many neighbours as vcqr's median window has, so it is spared its bandwidth search.

    It fits at every row, since its standard errors need the residual variance. It stops at a
    window that lacks a factor's level, so it gets no dummies.
    """
    # numba, which mgwr may load, would take the folder beside this script for coverage.py.
    sys.modules.setdefault("coverage", None)
    try:
        from mgwr.gwr import GWR
    except ImportError:
        return "absent"
    X, y, places = as_numbers(analysis)
    X = X[:, [len(np.unique(column)) > 2 for column in X.T]]
    scales = X.std(axis=0)
    X = (X - X.mean(axis=0)) / scales
    neighbours = int(np.median(result.diagnostics.n_rows))
    model = GWR(places, y[:, None], X, neighbours, kernel="bisquare", n_jobs=1)
    try:
        seconds, fit = best_time(model.fit, 0)
    except np.linalg.LinAlgError as error:
        return f"failed: {error}"
    rows = [np.square(places - point).sum(axis=1).argmin() for point in result.points]
    return seconds, 2 * stats.norm.ppf(0.975) * float(np.median(fit.bse[rows, 1]) / scales[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--match", default="", help="only the analyses whose names contain this")
    parser.add_argument("--limit", type=float, default=60, help="seconds for a peer; 0 for none")
    arguments = parser.parse_args()
    print_machine(["mgwr"], False)
    print("One thread. A pass is one product of a vector with X, as an array of float64.")
    print_head("Analysis", "Passes", "Method", "Time", "Over vcqr's", "Median width")
    for title in (title for title in ANALYSES if arguments.match in title):
        try:
            analysis = ANALYSES[title]()
        except NotImplementedError:
            continue
        own, result = best_time(analysis.solve, 2)
        X, y, index = as_numbers(analysis)
        one_pass, _ = best_time(partial(np.dot, y, X), 0.1)
        width = f"{np.nanmedian(np.diff(result.conf_int())):.3g}"
        print_row(title, show_number(own / one_pass), "vcqr", show_time(own), "", width)
        peers = {name: partial(in_r, name, limit=arguments.limit) for name in ("qgam", "quantreg")}
        for name, peer in ({"mgwr": by_mgwr} if index.shape[1] == 2 else peers).items():
            if not arguments.limit:
                break
            if isinstance(found := peer(analysis, result), str):
                print_row("", "", name, found, "", "")
            else:
                ratio = f"{show_number(found[0] / own)}x"
                print_row("", "", name, show_time(found[0]), ratio, f"{found[1]:.3g}")


if __name__ == "__main__":
    main()
