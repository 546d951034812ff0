"""How `infer` scales: `python benchmarks/scaling.py [ROW ...]` prints a Markdown table."""

import argparse
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import footprint
import numpy as np
from harness import (
    best_time,
    print_head,
    print_machine,
    print_row,
    read_arguments,
    show_number,
    show_time,
)
from scipy import sparse
from suite.problems import fill_wide

import vcqr

_QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)
_ORDERS: tuple[Any, ...] = ("C", "F")

# The work, what was measured, and the figure that sums it up.
Line = tuple[str, str, str]
Lines = Iterator[Line]


@dataclass(frozen=True)
class Run:
    quick: bool

    def size(self, full: int, tiny: int) -> int:
        return tiny if self.quick else full

    def confounded(self, p: int, order: Any = "F") -> tuple[Callable[..., Any], str]:
        """`infer` on the confounded design, and its size in words."""
        n, p = self.size(1000, 400), self.size(p, 20)
        data = vcqr.datasets.make_confounded(n, p, random_state=0)
        X = np.asarray(data.X, order=order)
        return partial(vcqr.infer, X, data.y, data.index), f"n = {n:,}, p = {p:,}, {order} order"

    @property
    def points(self) -> np.ndarray:
        return np.linspace(0.1, 0.9, self.size(50, 4))

    def against(self, work: str, first: Callable[[], object], second: Callable[[], object]) -> Line:
        """A line with both times, and the first over the second. They take turns."""
        turns, budget = (1, 0) if self.quick else (4, 0.7)
        times = [[best_time(call, budget)[0] for call in (first, second)] for _ in range(turns)]
        one, other = np.min(times, axis=0)
        return work, f"{show_time(one)} against {show_time(other)}", f"{show_number(one / other)}x"


def grid(run: Run) -> Lines:
    infer, size = run.confounded(500)
    cells = list(product(run.points, _QUANTILES))
    yield run.against(
        f"{len(cells)} calls against one for {len(run.points)} points x 5 quantiles; {size}",
        lambda: [infer(at=[point], quantiles=tau) for point, tau in cells],
        partial(infer, at=run.points, quantiles=_QUANTILES),
    )


def targets(run: Run) -> Lines:
    count = run.size(100, 20)

    def one_by_one(infer: Callable[..., Any]) -> object:
        return [infer(at=[0.5], targets=[target]) for target in range(count)]

    for order in _ORDERS:
        infer, size = run.confounded(1000, order)
        yield run.against(
            f"{count} calls against one for {count} targets; {size}",
            partial(one_by_one, infer),
            partial(infer, at=[0.5], targets=range(count)),
        )


def threads(run: Run) -> Lines:
    for p in (500, 5000):
        infer, size = run.confounded(p)
        job = partial(infer, at=run.points, quantiles=_QUANTILES)
        work = f"One thread against two, {len(run.points)} points x 5 quantiles; {size}"
        yield run.against(work, partial(job, n_jobs=1), partial(job, n_jobs=2))


def _wide(n: int, p: int, order: Any, **options: Any) -> Callable[[], object]:
    return partial(vcqr.infer, *fill_wide(np.empty((n, p), order=order)), at=[0.5], **options)


def columns(run: Run) -> Lines:
    n, p = run.size(2000, 300), run.size(10_000, 50)
    for order in _ORDERS:
        work = f"p = {10 * p:,} against {p:,}; n = {n:,}, {order} order"
        yield run.against(work, _wide(n, 10 * p, order), _wide(n, p, order))


def rows(run: Run) -> Lines:
    """At a fixed bandwidth the window grows tenfold too."""
    n, p = run.size(2000, 400), run.size(2000, 20)
    for order, width in product(_ORDERS, ("auto", 0.15)):
        work = f"n = {10 * n:,} against {n:,}; p = {p:,}, {order} order, bandwidth {width}"
        yield run.against(work, *(_wide(k, p, order, bandwidth=width) for k in (10 * n, n)))


def memory(run: Run) -> Lines:
    n, p = run.size(2000, 300), run.size(100_000, 2000)
    for order in _ORDERS:
        work = f"Peak memory beyond X, one point; n = {n:,}, p = {p:,}, {order} order"
        if not footprint.STATUS.exists():
            yield work, "needs Linux", ""
            continue
        used = footprint.measure((n, p), order)
        measured = f"{used.peak / 1e6:,.0f} MB beside {used.matrix / 1e6:,.0f} MB"
        yield work, measured, f"{used.peak / used.matrix:.3f} of X"


def band(run: Run) -> Lines:
    infer, size = run.confounded(500)
    fit = partial(infer, at=run.points)
    work = f"A band of 2,000 draws against the fits at its {len(run.points)} points; {size}"
    yield run.against(work, partial(fit().band, n_draws=2000), fit)


def sparse_columns(run: Run) -> Lines:
    n, p = run.size(5000, 400), run.size(20_000, 200)
    data = vcqr.datasets.make_confounded(n, 20, random_state=0)
    noise = sparse.random(n, p - 20, density=0.01, random_state=np.random.default_rng(1))
    X = sparse.hstack([sparse.csr_array(data.X), noise], format="csr")
    infer = partial(vcqr.infer, y=data.y, index=data.index, at=[0.5])
    work = f"Dense against sparse X, 1% filled, one point; n = {n:,}, p = {p:,}"
    yield run.against(work, partial(infer, X.toarray()), partial(infer, X))


def million(run: Run, folder: Path) -> Lines:
    """The file was just written, so the system may have it cached."""
    n, p, order = run.size(2000, 300), run.size(1_000_000, 5000), "C"
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        used = footprint.measure((n, p), order, Path(scratch, "X.f32"))
    yield (
        f"A float32 memory map of {used.matrix / 1e9:.1f} GB, just written; one point, "
        f"n = {n:,}, p = {p:,}, {order} order",
        f"{show_time(used.seconds)}; {used.allocated / 1e6:,.0f} MB allocated, "
        f"{used.peak / 1e6:,.0f} MB resident with the file's pages",
        f"{used.allocated / used.matrix:.3f} of X",
    )


def million_rows(run: Run) -> Lines:
    n, p = run.size(1_000_000, 3000), run.size(200, 20)
    used = footprint.measure((n, p), "C")
    yield (
        f"One point; n = {n:,}, p = {p:,}, C order",
        f"{show_time(used.seconds)}; {used.peak / 1e6:,.0f} MB beside {used.matrix / 1e6:,.0f} MB",
        f"{used.peak / used.matrix:.3f} of X",
    )


ROWS: dict[str, Callable[[Run], Lines]] = {
    "grid": grid,
    "targets": targets,
    "threads": threads,
    "columns": columns,
    "rows": rows,
    "memory": memory,
    "band": band,
    "sparse": sparse_columns,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--million",
        type=Path,
        metavar="FOLDER",
        help="run n = 1,000,000, and p = 1,000,000 from a temporary 8 GB file in FOLDER, "
        "and only the rows named",
    )
    arguments = read_arguments(parser, ROWS)
    chosen = [ROWS[name] for name in arguments.rows or ([] if arguments.million else ROWS)]
    if arguments.million:
        if not (arguments.million.is_dir() and footprint.STATUS.exists()):
            parser.error("--million needs Linux and a folder that exists")
        chosen += [partial(million, folder=arguments.million), million_rows]
    warnings.simplefilter("ignore", vcqr.InferenceWarning)
    print_machine(["joblib"], arguments.quick)
    print("One thread, and the best of at least four repeats, unless stated.")
    print_head("Work", "Measured", "Figure")
    for row in chosen:
        for line in row(Run(arguments.quick)):
            print_row(*line)


if __name__ == "__main__":
    main()
