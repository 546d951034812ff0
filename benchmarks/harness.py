"""What the comparison scripts share: options, timing, and Markdown output."""

import argparse
import math
import os
import platform
import time
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import TypeVar

from threadpoolctl import threadpool_limits

import vcqr
from vcqr._execution.memory import available_memory
from vcqr._kernels.runtime import instruction_set

Answer = TypeVar("Answer")


def read_arguments(parser: argparse.ArgumentParser, rows: Collection[str]) -> argparse.Namespace:
    """Add the common options to `parser`, and parse the command line."""
    parser.add_argument("rows", nargs="*", help=f"of {', '.join(rows)}; all by default")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that it runs")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.rows if name not in rows]:
        parser.error(f"no row is called {unknown[0]!r}; choose from {', '.join(rows)}")
    return arguments


def best_time(call: Callable[[], Answer], budget: float, least: int = 1) -> tuple[float, Answer]:
    """The shortest of as many calls as start within `budget` seconds, and at least `least`."""
    times: list[float] = []
    with threadpool_limits(1):
        while len(times) < least or sum(times) < budget:
            start = time.perf_counter()
            answer = call()
            times.append(time.perf_counter() - start)
    return min(times), answer


def show_number(value: float) -> str:
    """Three significant digits, with no exponent."""
    return f"{float(f'{value:.3g}'):,.{max(0, 2 - math.floor(math.log10(value)))}f}"


def show_time(seconds: float) -> str:
    return f"{show_number(seconds)} s" if seconds >= 1 else f"{show_number(1e3 * seconds)} ms"


def print_row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def print_head(*titles: str) -> None:
    print()
    print_row(*titles)
    print("|---" * len(titles) + "|")


def print_machine(packages: Iterable[str], quick: bool) -> None:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line for line in lines if "model name" in line).partition(": ")[2]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    print(f"{processor}, {cores} cores, {available_memory() / 1e9:.0f} GB, {platform.system()}.")
    found = [f"Python {platform.python_version()}"]
    found.append(f"vcqr {vcqr.__version__} ({instruction_set()} loops)")
    for package in ("numpy", "scipy", *packages):
        try:
            found.append(f"{package} {version(package)}")
        except PackageNotFoundError:
            found.append(f"{package} absent")
    print(", ".join(found) + ".")
    if quick:
        print("A quick run: the figures mean nothing.")
