"""The work that users wait for, beside another build of vcqr; prints Markdown.

`python benchmarks/builds.py DIRECTORY [ROW ...]`, where DIRECTORY holds the other build's `vcqr`
package, as `pip install --no-deps --target DIRECTORY` leaves it. The real covariates are read
from the folder that VCQR_DATA names.
"""

import argparse
import json
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import geometric_mean

from suite.analyses import ANALYSES, FURTHER_ANALYSES, LARGE_ANALYSES, Analysis
from suite.inference import Job, cross_validation, inference
from suite.problems import PATHS, Problem, Series, make_path, make_problem, make_process
from suite.real import AWKWARD, FACTOR_PATHS, GROUP_PATHS, LASSO_PATHS, SPARSE_PATHS
from threadpoolctl import threadpool_limits

import vcqr

Work = dict[str, Callable[[], Problem | Series | Job | Analysis]]

_TURN = 0.5  # seconds of repeats before the other build has its turn

ROWS: dict[str, Work] = {
    "paths": dict(PATHS),
    "factors": dict(FACTOR_PATHS),
    "real-groups": dict(GROUP_PATHS),
    "real-lasso": dict(LASSO_PATHS),
    "sparse": dict(SPARSE_PATHS),
    "awkward": dict(AWKWARD),
    "small-penalty": {
        "A third of the usual penalty, 200 x 500 pairs": partial(
            make_problem, 200, 500, factor=0.3
        ),
        "A third of the usual penalty, 600 x 2,000 pairs": partial(
            make_problem, 600, 2000, factor=0.3
        ),
    },
    "process": {"99 quantiles, unpenalised, 50,000 x 21": partial(make_process, 50_000, 21)},
    "cross-validation": {
        "Cross-validation, 1,200 x 200": partial(cross_validation, 0.4, rows=1200),
        "Cross-validation, 2,000 x 500": cross_validation,
        "Cross-validation, 1,000 x 3,000": partial(cross_validation, 6, rows=1000),
    },
    "analyses": dict(ANALYSES),
    "further-analyses": dict(FURTHER_ANALYSES),
    "large-analyses": dict(LARGE_ANALYSES),
    "targets": {
        "All targets at three points, 1,500 x 1,500": partial(
            inference, 1500, 1500, targets="all", at=[0.25, 0.5, 0.75]
        )
    },
    "usual-penalty": {
        "The usual penalty, 200 x 500 pairs": partial(make_problem, 200, 500),
        "The usual penalty, 600 x 2,000 pairs": partial(make_problem, 600, 2000),
    },
    "unpenalised": {
        f"Unpenalised, {n:,} x {p}": partial(make_problem, n, p - 1, size=1, factor=0)
        for n, p in [(500, 20), (300, 40), (5000, 100), (2000, 200)]
    },
}
_QUICK: Work = {"A tiny path": partial(make_path, 100, 24)}


def serve() -> None:
    """Answer each title on the input with a line of JSON: the least CPU time, and the gap."""
    makers = {title: make for work in (*ROWS.values(), _QUICK) for title, make in work.items()}
    warnings.simplefilter("ignore", vcqr.InferenceWarning)
    print(json.dumps(vcqr.__file__), flush=True)
    current, gap = None, None
    for line in sys.stdin:
        if line != current:
            try:
                problem, current, gap = makers[line.strip()](), line, None
            except NotImplementedError:
                print(json.dumps(None), flush=True)
                continue
        times: list[float] = []
        while sum(times) < _TURN:
            start = time.process_time()
            fit = problem.solve()
            times.append(time.process_time() - start)
        gap = problem.doubt(fit) if gap is None else gap
        print(json.dumps([min(times), gap]), flush=True)


@contextmanager
def build_in(directory: Path) -> Iterator[Callable[[str], list[float] | None]]:
    """Start a process on the vcqr in `directory`, and give a function that has it take a turn."""
    with subprocess.Popen(
        [sys.executable, __file__, "--serve"],
        env=os.environ | {"PYTHONPATH": str(directory)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:

        def read() -> list[float] | None:
            return json.loads(process.stdout.readline() or sys.exit(f"{directory} failed."))

        def take_turn(title: str) -> list[float] | None:
            print(title, file=process.stdin, flush=True)
            return read()

        if not Path(imported := str(read())).resolve().is_relative_to(directory):
            sys.exit(f"Python imports {imported}, not the vcqr in {directory}.")
        yield take_turn


def main() -> None:
    # The harness reads private names of this build, so the other build's process must not load it.
    from harness import print_head, print_machine, print_row, read_arguments, show_number, show_time

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path, help="the folder that holds the other vcqr")
    parser.add_argument("--turns", type=int, default=3, help="for each build and problem")
    arguments = read_arguments(parser, ROWS)
    if arguments.turns < 1:
        parser.error("--turns must be at least 1")
    print_machine((), arguments.quick)
    print(
        "One thread; the least CPU time of the builds' alternating turns. The gap is the worst of "
        "a call's fits, recomputed in NumPy for the solvers; for cross-validation it is the loss "
        "on new rows, and for analyses the median standard error. The rows called paths have 100 "
        "penalties, down to 5% of the largest; the other paths have up to 60, down to 4%."
    )
    print_head("Work", "This build", "Its gap", "The other", "Its gap", "Other / this")
    here = Path(vcqr.__file__).resolve().parent.parent
    with build_in(here) as ours, build_in(arguments.directory.resolve()) as theirs:
        for name in ["paths"] if arguments.quick else arguments.rows or ROWS:
            ratios = []
            for title in _QUICK if arguments.quick else ROWS[name]:
                turns = [(ours(title), theirs(title)) for _ in range(arguments.turns)]
                if None in turns[0]:
                    print_row(title, "no data in VCQR_DATA", "", "", "", "")
                    continue
                (new, new_gap), (old, old_gap) = map(min, zip(*turns, strict=True))
                ratios.append(old / new)
                cells = (show_time(new), f"{new_gap:.4g}", show_time(old), f"{old_gap:.4g}")
                print_row(title, *cells, f"{show_number(old / new)}x")
            if len(ratios) > 3:
                mean = f"{show_number(geometric_mean(ratios))}x"
                print_row(f"Geometric mean of these {len(ratios)}", "", "", "", "", mean)


if __name__ == "__main__":
    with threadpool_limits(1):
        serve() if sys.argv[1:] == ["--serve"] else main()
