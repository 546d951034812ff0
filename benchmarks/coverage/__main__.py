"""The coverage study: `python benchmarks/coverage [PART ...]` prints its tables as Markdown."""

import argparse
from pathlib import Path

import curves
import pointwise
from runner import Study

# Each part, and its default number of runs.
PARTS = {
    "paper": (pointwise.paper_tables, 1000),
    "r2": (pointwise.paper_figure, 500),
    "designs": (pointwise.harder_designs, 1000),
    "bands": (curves.bands, 500),
    "tests": (curves.tests, 500),
    "multiple": (curves.multiple, 500),
    "clusters": (curves.clusters, 1000),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; all by default")
    parser.add_argument("--runs", type=int, help="runs per design")
    parser.add_argument("--seed", type=int, default=2021, help="seeds below 100 served for tuning")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--match", default="", help="only the designs with this in their name")
    parser.add_argument("--figures", type=Path, default=Path(), help="the folder for figures")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    for name in arguments.parts or PARTS:
        part, runs = PARTS[name]
        settings = (arguments.seed, arguments.jobs, arguments.match, arguments.figures)
        part(Study(arguments.runs or runs, *settings))


if __name__ == "__main__":
    main()
