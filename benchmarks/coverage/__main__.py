"""The coverage study: `python benchmarks/coverage [PART ...]` prints its tables as Markdown."""

import argparse
from functools import partial
from pathlib import Path

import ablation
import charts
import confounding
import curves
import demand
import dependence
import dependent
import designs
import few_units
import fresh
import intervals
import limits
import ordinary
import paper_tables
import placebos
import real_checks
import screens
import sizes
import smoothness
import spatial
import unseen
from runner import Study

PARTS = {
    "simulated": partial(intervals.table, "Simulated designs", designs.PAPER | designs.SIMULATED),
    "ordinary": partial(intervals.table, "Everyday designs", ordinary.ORDINARY),
    "fresh": partial(intervals.table, "Fresh designs", fresh.FRESH),
    "unseen": partial(intervals.table, "Designs that were run once", unseen.UNSEEN),
    "confounding": partial(intervals.table, "Confounding that lines miss", confounding.CONSTANT),
    "varying": partial(intervals.table, "Confounding that varies", confounding.VARYING),
    "functions": confounding.functions,
    "chicago": confounding.chicago,
    "curves": smoothness.table,
    "few-units": few_units.table,
    "dependence": partial(intervals.table, "Dependence", dependence.DEPENDENCE),
    "independent": dependence.independent,
    "charts": charts.table,
    "profiles": charts.profiles,
    "cycle": charts.cycle,
    "limits": partial(intervals.table, "Censored responses", limits.LIMITS),
    "placebos": placebos.placebos,
    "ablation": ablation.on_designs,
    "ablation-placebos": ablation.on_placebos,
    "score": intervals.score_intervals,
    "origins": intervals.origins,
    "panels": partial(intervals.table, "Fixed effects", dependent.PANELS),
    "series": partial(intervals.table, "Time series", dependent.SERIES),
    "series-curves": sizes.series_curves,
    "series-placebos": real_checks.series_placebos,
    "demand": demand.table,
    "no-index": partial(intervals.table, "No index", dependent.NO_INDEX),
    "averages": sizes.averages,
    "maps": partial(spatial.table, "Two indices", spatial.SURFACES),
    "maps-correlated": partial(spatial.table, "Spatial correlation", spatial.CORRELATED),
    "steadiness": real_checks.steadiness,
    "known": real_checks.known_answers,
    "bands": curves.bands,
    "tests": curves.tests,
    "sizes": sizes.sizes,
    "multiple": curves.multiple,
    "screens": screens.table,
    "clusters": curves.clusters,
    "paper": paper_tables.paper_tables,
    "r2": paper_tables.paper_figure,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; all by default")
    parser.add_argument("--runs", type=int, default=500, help="runs per design")
    parser.add_argument("--seed", type=int, default=2021, help="seeds below 100 served for tuning")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument(
        "--match", default="", help="only the designs whose names match this pattern"
    )
    parser.add_argument("--figures", type=Path, default=Path(), help="the folder for figures")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    for name in arguments.parts or PARTS:
        settings = (arguments.seed, arguments.jobs, arguments.match, arguments.figures)
        PARTS[name](Study(arguments.runs, *settings))


if __name__ == "__main__":
    main()
