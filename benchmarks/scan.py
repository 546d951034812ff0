"""The scan's speed beside its peers, its memory, and its p-values: `python benchmarks/scan.py`.

The peers need `plink2` and R's quantreg, and the mice need VCQR_DATA; what is absent is left out.
"""

import argparse
import shutil
import subprocess
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import create_bed, to_bed
from footprint import STATUS
from harness import best_time, print_head, print_machine, print_row, read_arguments, show_number
from joblib import Parallel, delayed
from scipy import special, stats
from suite.genomes import Cohort, calls, cohort, trait
from suite.problems import Floats
from suite.real import read_frame

import vcqr

TAUS = np.arange(1, 10) / 10
BANDS = [(0.001, 0.002), (0.002, 0.01), (0.01, 0.05), (0.05, 0.5)]
LEVELS = np.array([1e-2, 1e-4, 1e-5])
RANK_TEST = """
suppressMessages(library(quantreg))
d <- as.matrix(read.csv(commandArgs(TRUE)[1])); y <- d[, 1]; Z <- cbind(1, d[, 2:11])
start <- Sys.time()
found <- apply(d[, -(1:11)], 2, function(g) rq.test.rank(Z, g, y, score = "tau", tau = 0.2)$Tn)
cat(as.numeric(Sys.time() - start, units = "secs"), format(found, digits = 12))
"""


def one_at_a_time(variants: np.ndarray, people: Cohort) -> tuple[float, Floats]:
    """The seconds for the same scores in NumPy, without the null fits and the small corrections."""
    ranks = stats.rankdata(people.age) / len(people.y) * 2 - 1
    functions = np.linalg.qr(np.vander(ranks, 3, increasing=True))[0].T * len(ranks) ** 0.5
    waves = np.cos(np.arange(3, 11)[:, None] * np.pi * (ranks + 1) / 2)
    Z = np.vstack([functions, waves, *(functions * one for one in people.controls.T)])
    basis = np.linalg.qr(Z.T)[0]
    scores = np.column_stack(
        [vcqr.solvers.quantile_regression(basis, people.y, tau).dual for tau in TAUS]
    )
    start, found = time.perf_counter(), []
    for variant in variants.T:
        columns = variant * functions
        left = columns - columns @ basis @ basis.T
        left[1:] -= np.outer(left[1:] @ left[0], left[0]) / (left[0] @ left[0])
        z = left @ scores / np.sqrt(np.outer(np.square(left).sum(axis=1), TAUS * (1 - TAUS)))
        terms = 1 / np.tan(2 * np.pi * special.ndtr(-np.abs(z)).clip(max=0.4995))
        found.append(stats.cauchy.sf(np.mean([0.5, 0.25, 0.25] @ terms)))
    return time.perf_counter() - start, np.array(found)


def _plink(path: Path, people: Cohort) -> float:
    table = pd.DataFrame(np.column_stack([people.y, people.age, people.controls])).add_prefix("c")
    table.insert(0, "IID", [f"iid{k + 1}" for k in range(len(table))])
    table.to_csv(values := path.with_suffix(".tsv"), sep="\t", index=False)
    stem = path.with_suffix("")
    command = ["plink2", "--bfile", stem, "--out", stem, "--threads", "1", "--glm", "hide-covar"]
    command += [
        "--pheno",
        values,
        "--pheno-name",
        "c0",
        "--covar",
        values,
        "--covar-name",
        "c1-c11",
    ]
    return best_time(partial(subprocess.run, command, check=True, capture_output=True), 2)[0]


def speed(n: int) -> None:
    print_head(f"{n:,} x {n:,}", "Seconds", "Million calls a second", "Over the scan's time")
    rng = np.random.default_rng(0)
    people = cohort(rng, n)
    for title, ends in {"5% to 50%": (0.05, 0.5), "0.1% to 50%": (0.001, 0.5)}.items():
        variants = calls(
            rng, people, np.geomspace(*ends, n) if ends[0] < 0.01 else np.linspace(*ends, n)
        )
        own, found = best_time(partial(vcqr.scan, variants, *people), 4)
        times = {f"scan, frequencies of {title}": own}
        by_rows = np.ascontiguousarray(variants)
        times["The same, stored by rows"] = best_time(partial(vcqr.scan, by_rows, *people), 0)[0]
        _, (seconds, theirs) = best_time(partial(one_at_a_time, variants[:, ::20], people), 0)
        times["NumPy, from every 20th variant"] = 20 * seconds
        agreement = stats.spearmanr(theirs, found.p_value[::20], nan_policy="omit").statistic
        with tempfile.TemporaryDirectory() as folder:
            places = {"chromosome": ["1"] * n, "bp_position": 1 + np.arange(n)}
            to_bed(path := Path(folder, "calls.bed"), variants, places)
            times["scan of a .bed file"] = best_time(partial(vcqr.scan, path, *people), 0)[0]
            if shutil.which("plink2"):
                times["plink2 --glm, of the mean alone"] = _plink(path, people)
        for name, seconds in times.items():
            print_row(name, *map(show_number, (seconds, n * n / seconds / 1e6, seconds / own)))
        print_row(f"Rank correlation of NumPy's p-values: {agreement:.3f}", "", "", "")


def quantreg(n: int) -> None:
    """Its rank test is of one quantile, with no index."""
    if not shutil.which("Rscript"):
        return
    rng = np.random.default_rng(1)
    people = cohort(rng, n // 4)
    variants = calls(rng, people, rng.uniform(0.05, 0.5, 200))
    with tempfile.TemporaryDirectory() as folder:
        table = pd.DataFrame(np.column_stack([people.y, people.controls, variants]))
        table.to_csv(path := Path(folder, "data.csv"), index=False)
        path.with_suffix(".R").write_text(RANK_TEST)
        printed = subprocess.check_output(["Rscript", path.with_suffix(".R"), path], text=True)
    seconds, *theirs = map(float, printed.split())
    own, found = best_time(partial(vcqr.scan, variants, people.y, None, people.controls, 0.2), 1)
    gaps = np.abs(found.p_value / stats.chi2.sf(theirs, 1) - 1)
    print_head("Rows", "Variants", "quantreg / vcqr", "Median relative gap in p", "Largest")
    cells = show_number(seconds / own), f"{np.median(gaps):.1e}", f"{gaps.max():.1e}"
    print_row(f"{len(people.y):,}", "200", *cells)


def _resident(field: str) -> float:
    return float(STATUS.read_text().partition(f"{field}:")[2].split()[0]) / 1e3


def _footprint(path: Path, n: int, count: int, in_memory: bool) -> tuple[float, float]:
    from bed_reader import open_bed

    people, scan = cohort(np.random.default_rng(2), n), vcqr.scan
    variants = open_bed(path).read(np.s_[:, :count], "int8") if in_memory else path
    STATUS.with_name("clear_refs").write_text("5")
    before = _resident("VmRSS")
    seconds, _ = best_time(partial(scan, variants, *people, columns=slice(count)), 0)
    return seconds, _resident("VmHWM") - before


def large(n: int) -> None:
    """Each scan has a fresh process. A file repeats 500 variants. It needs Linux."""
    print_head("Rows", "Variants", "From", "Seconds", "Added MB")
    for rows, counts in {n: [n, 10 * n], 20 * n: [n // 20, n // 4]}.items():
        rng = np.random.default_rng(2)
        variants = calls(rng, cohort(rng, rows), np.linspace(0.05, 0.5, 500))
        with tempfile.TemporaryDirectory() as folder:
            with create_bed(path := Path(folder, "calls.bed"), rows, counts[1]) as writer:
                for j in range(counts[1]):
                    writer.write(variants[:, j % 500])
            for count in counts:
                job = path, rows, count, count == rows
                with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                    figures = map(show_number, pool.submit(_footprint, *job).result())
                print_row(f"{rows:,}", f"{count:,}", "memory" if job[-1] else "a file", *figures)


def _rejections(n: int, band: int, seed: int, traits: int) -> np.ndarray:
    """(tests, levels and then all): the variants are drawn once, and the trait many times."""
    rng = np.random.default_rng([2027, band, seed])
    people = cohort(rng, n)
    variants, counts = calls(rng, people, rng.uniform(*BANDS[band], n)), 0
    for _ in range(traits):
        found = vcqr.scan(variants, trait(rng, *people[1:]), *people[1:])
        p = np.array([found.p_value, found.p_varying, *found.p_by_quantile[[0, 4, 8]]])
        counts += (p[..., None] < np.append(LEVELS, 2)).sum(axis=1)
    return counts


def calibration(n: int) -> None:
    print_head("Frequency", "Tests", "p-value", *(f"{level:g}" for level in LEVELS))
    names = ["`p_value`", "`p_varying`", "Quantile 0.1", "Quantile 0.5", "Quantile 0.9"]
    for band, (low, high) in enumerate(BANDS):
        jobs = (delayed(_rejections)(n // 2, band, seed, n // 400) for seed in range(4))
        for name, (*rejected, tests) in zip(names, sum(Parallel(-1)(jobs)), strict=True):
            ratios = (f"{one:.2f}" for one in np.divide(rejected, LEVELS * tests))
            first = (f"{low:.1%} to {high:.1%}", f"{tests:,}") if name == names[0] else ("", "")
            print_row(*first, name, *ratios)


def constant_effects(n: int) -> None:
    """Each variant shifts a trait of its own by the same amount at every age."""
    print_head("Frequency", "Shift", "Median `p_value`", "`p_varying` below 0.05", "Below 0.01")

    def p_values(frequency: float, shift: float, seed: int) -> tuple[float, float]:
        rng = np.random.default_rng([2028, round(100 * shift), seed])
        people = cohort(rng, n // 4)
        variant = calls(rng, people, np.array([frequency]))
        found = vcqr.scan(variant, people.y + shift * variant[:, 0], *people[1:])
        return found.p_value[0], found.p_varying[0]

    for frequency, shift in [(0.3, 0.12), (0.3, 0.5), (0.3, 3), (0.005, 0.8), (0.005, 4)]:
        jobs = (delayed(p_values)(frequency, shift, seed) for seed in range(n // 20))
        overall, varying = np.transpose(Parallel(-1)(jobs))
        shares = (f"{np.mean(varying < level):.3f}" for level in (0.05, 0.01))
        print_row(f"{frequency:.1%}", f"{shift:g}", f"{np.median(overall):.0e}", *shares)


def mice(_: int) -> None:
    """Real markers, in linkage and among relatives, with three effects on a made-up trait."""
    try:
        G = read_frame("mice_genotypes").to_numpy(np.int8)
    except NotImplementedError:
        return
    rng, common = np.random.default_rng(3), np.flatnonzero(np.abs(G.mean(axis=0) - 1) < 0.5)
    planted, age = common[np.array([1, 3, 5]) * len(common) // 6], rng.uniform(5, 25, len(G))
    first, second, third = (G[:, planted] - G[:, planted].mean(axis=0)).T
    y = 0.35 * first + 0.07 * (age - 15) * second + np.exp(0.4 * third) * rng.normal(size=len(G))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vcqr.InferenceWarning)
        found = vcqr.scan(G, y, age)
    print_head("Effect", "Marker", "Best in its third", "Their correlation", "p", "`p_varying`")
    thirds = np.split(np.arange(G.shape[1]), (planted[1:] + planted[:-1]) // 2)
    for name, marker, own in zip(["Constant", "Varying", "Spread"], planted, thirds, strict=True):
        best = own[np.nanargmin(found.p_value[own])]
        figures = (
            np.corrcoef(G[:, marker], G[:, best])[0, 1],
            found.p_value[best],
            found.p_varying[best],
        )
        print_row(name, str(marker), str(best), *(f"{one:.2g}" for one in figures))


PARTS = {
    part.__name__: part for part in (speed, quantreg, large, calibration, constant_effects, mice)
}

if __name__ == "__main__":
    arguments = read_arguments(argparse.ArgumentParser(description=__doc__), PARTS)
    print_machine(["bed-reader"], arguments.quick)
    for name in arguments.rows or PARTS:
        PARTS[name](2000 if arguments.quick else 20_000)
