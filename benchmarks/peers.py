"""vcqr's solvers beside their peers: `python benchmarks/peers.py [ROW ...]` prints Markdown.

By default each problem meets one or two peers. `--all` adds its variants, and the other peers.
"""

import argparse
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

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
from peer_solvers import PEERS, TIME_LIMIT, Timed, r_version
from suite.problems import (
    DEBIASING_VARIANTS,
    VARIANTS,
    Problem,
    Series,
    make_debiasing,
    make_path,
    make_problem,
    make_process,
    with_active_groups,
)
from suite.real import FACTOR_PATHS, GROUP_PATHS, LASSO_PATHS

_BUDGET = 1.0  # seconds of repeats for each solver and problem
_TIGHT, _TRUSTED = 1e-10, 1e-8  # asked of the reference fit, and required of it
_PRODUCT = "one `Z.T @ v`"
_FOR_PATHS = ("conquer",)
_UNPENALISED = ("quantreg br", "quantreg fn", "quantreg pfn", "pyqreg2", "statsmodels")


@dataclass(frozen=True, eq=False)
class Case:
    title: str
    problem: Problem | Series
    peers: tuple[str, ...]


Cases = Callable[[bool], Iterator[Case]]


def penalised(rows: int, groups: int, size: int, *peers: str) -> Cases:
    def cases(quick: bool) -> Iterator[Case]:
        shape = (60, 30) if quick else (rows, groups)
        kind = "Step 1, {:,} x {:,} pairs" if size == 2 else "Lasso, {:,} x {:,}"
        for name, variant in VARIANTS.items():
            problem = make_problem(*shape, size=size, **variant)
            yield Case(f"{kind.format(*shape)}, {name}", problem, peers)

    return cases


def passes(quick: bool) -> Iterator[Case]:
    rows, groups, active = (100, 50, 10) if quick else (1500, 5000, 70)
    problem = with_active_groups(make_problem(rows, groups), active)
    yield Case(f"Step 1, {rows:,} x {groups:,} pairs", problem, (_PRODUCT, "conquer"))


def debiasing(quick: bool) -> Iterator[Case]:
    rows, groups = (60, 30) if quick else (200, 500)
    for name, variant in DEBIASING_VARIANTS.items():
        problem = make_debiasing(rows, groups, **variant)
        yield Case(f"V-problem, {rows} x {groups} pairs, {name}", problem, ("Clarabel",))


def unpenalised(rows: int, columns: int, *more_peers: str) -> Cases:
    def cases(quick: bool) -> Iterator[Case]:
        n, p = (150, 20) if quick else (rows, columns)
        for name, variant in VARIANTS.items():
            if name != "small penalty":
                problem = make_problem(n, p - 1, size=1, **variant | {"factor": 0})
                yield Case(f"Unpenalised, {n:,} x {p}, {name}", problem, _UNPENALISED + more_peers)

    return cases


def path(rows: int, columns: int, size: int) -> Cases:
    def cases(quick: bool) -> Iterator[Case]:
        n, p = (100, 24) if quick else (rows, columns)
        kind = "Path of pairs, {:,} x {:,} columns" if size == 2 else "Lasso path, {:,} x {:,}"
        yield Case(kind.format(n, p), make_path(n, p, size), _FOR_PATHS)

    return cases


def real_paths(quick: bool) -> Iterator[Case]:
    """Those whose file is in the folder VCQR_DATA."""
    makers = LASSO_PATHS | {name: make for name, make in GROUP_PATHS.items() if "Threes" in name}
    for title, make in () if quick else [*makers.items(), next(iter(FACTOR_PATHS.items()))]:
        with suppress(NotImplementedError):
            yield Case(title, make(), _FOR_PATHS)


def process(quick: bool) -> Iterator[Case]:
    rows, columns = (2000, 4) if quick else (50_000, 21)
    title = f"99 quantiles, unpenalised, {rows:,} x {columns}"
    yield Case(title, make_process(rows, columns), ("quantreg pfnb",))


ROWS: dict[str, Cases] = {
    "step1-small": penalised(200, 500, 2, "Clarabel", "conquer"),
    "step1-medium": penalised(600, 2000, 2, "conquer"),
    "step1-large": passes,
    "v-problem": debiasing,
    "lasso": penalised(200, 1000, 1, "scikit-learn", "skglm", "conquer"),
    "unpenalised-small": unpenalised(300, 40, "scikit-learn"),
    "unpenalised-large": unpenalised(5000, 100),
    "path-wide": path(200, 1000, 1),
    "path-large": path(1000, 2000, 1),
    "path-tall": path(5000, 500, 1),
    "path-pairs": path(1000, 2000, 2),
    "path-real": real_paths,
    "process": process,
}

# The short table: for each row in it, the peers of its variants, which are named as in the titles.
# Paths keep all of theirs.
SHORT: dict[str, dict[str, tuple[str, ...]]] = {
    "step1-small": {"plain": ("Clarabel", "conquer")},
    "step1-medium": {"plain": ("conquer",), "small penalty": ("conquer",)},
    "v-problem": {"plain": ("Clarabel",)},
    "lasso": {"plain": ("scikit-learn", "skglm")},
    "unpenalised-large": {"plain": ("quantreg fn", "quantreg pfn")},
    **{name: {"": ()} for name in ROWS if name.startswith("path")},
    "process": {"": ("quantreg pfnb",)},
}


def shortened(name: str, cases: Iterator[Case]) -> Iterator[Case]:
    for case in cases:
        for variant, peers in SHORT[name].items():
            if case.title.endswith(variant):
                yield Case(case.title.removesuffix(", plain"), case.problem, peers or case.peers)


def compare(case: Case, budget: float) -> None:
    """Print a line for each peer.

    The optimum is the least objective that anyone found, vcqr at a tight tolerance included. That
    fit's certificate is recomputed in NumPy, so the optimum does not rest on vcqr's word.
    """
    problem = case.problem
    ours, fit = best_time(problem.solve, budget, least=3)
    reference = problem.solve(_TRUSTED / 2 if isinstance(problem, Series) else _TIGHT)
    timed: dict[str, Timed] = {}
    excuses: dict[str, str] = {}
    for name in case.peers:
        try:
            if name != _PRODUCT:
                timed[name] = PEERS[name](problem, budget)
        except ImportError:
            excuses[name] = "absent"
        except TimeoutError:
            excuses[name] = f"over {TIME_LIMIT} s"
        except Exception as error:  # One peer's failure is a result, not the end of the run.
            excuses[name] = f"failed: {error!s:.80}"
    answers = [problem.answer(reference), problem.answer(fit), *(a for _, a in timed.values())]
    optimum = np.nanmin([problem.objective(answer) for answer in answers], axis=0)

    def excess(answer: np.ndarray) -> str:
        share = np.max((problem.objective(answer) - optimum) / abs(optimum))
        return "< 1e-10" if share < _TIGHT else f"{share:.1e}"

    title = case.title
    if isinstance(problem, Problem) and problem.penalty:
        title += f" ({np.count_nonzero(problem.norms(problem.answer(fit)))} active)"
    if not (doubt := problem.doubt(reference)) <= _TRUSTED:
        title += f"; optimum certified only to {doubt:.0e}"
    lead = (title, show_time(ours), excess(problem.answer(fit)))
    for name in case.peers:
        if name == _PRODUCT:
            seconds, _ = best_time(lambda: problem.Z.T @ problem.y, budget, least=3)
            cells = (show_time(seconds), "", f"vcqr takes {show_number(ours / seconds)} of them")
        elif name in timed:
            seconds, answer = timed[name]
            cells = (show_time(seconds), excess(answer), f"{show_number(seconds / ours)}x")
        else:
            cells = (excuses[name], "", "")
        print_row(*lead, name, *cells)
        lead = ("", "", "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="every variant and every peer")
    arguments = read_arguments(parser, ROWS)
    long = arguments.all or not set(arguments.rows) <= set(SHORT)
    packages = ("clarabel", "cvxpy", "scikit-learn", "skglm")
    print_machine((*packages, "pyqreg2", "statsmodels") if long else packages, arguments.quick)
    in_r = (f"{name} {r_version(name) or 'absent'}" for name in ("base", "quantreg", "conquer"))
    print(f"R: {', '.join(in_r)}.")
    print(
        f"One thread; the best of the repeats that start within {_BUDGET:g} s. Excess is the "
        "objective's relative distance above the optimum, at the worst of a call's fits. A path "
        "has 100 penalties down to 5% of the largest, or on real covariates 60 down to 4%. "
        "Small penalty: a third of the usual."
    )
    if long:
        print(
            "For the V-problem, which is then unbounded, it is seven ninths. Correlated: AR(1) "
            "columns at 0.9, not 0.5. Extreme tau: 0.05, not 0.5, at two thirds of the usual "
            "penalty."
        )
    print_head("Problem", "vcqr", "Its excess", "Peer", "Time", "Its excess", "Peer / vcqr")
    for name in arguments.rows or (ROWS if long else SHORT):
        cases = ROWS[name](arguments.quick)
        for case in cases if long else shortened(name, cases):
            compare(case, 0 if arguments.quick else _BUDGET)


if __name__ == "__main__":
    main()
