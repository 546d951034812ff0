"""Switch off each rule in turn, on the same data, and see what is lost where it should matter."""

import re
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple
from unittest.mock import patch

import confounding
import dependent
import designs
import numpy as np
import ordinary
import placebos
import smoothness
from designs import Design, Floats, Sample
from joblib import Parallel, delayed
from numpy.random import Generator
from ordinary import NO_ORACLE, confounded_by
from runner import Study, covers, fit, header, row

from vcqr import _calibration as calibration
from vcqr._local import cp, pseudo
from vcqr._method import selection
from vcqr._method.stage_one import first_stage, linear, nonlinear, outcome


def _local_confounder(rng: Generator) -> Sample:
    """It acts in a fortieth of the index, which the global series cannot follow."""
    X, index = rng.standard_normal((3000, 200)), rng.random(3000)
    signal = X[:, 1] * (abs(index - 0.53) < 0.0125)
    X[:, 0] += signal
    return Sample(X, signal + rng.standard_normal(3000), index, NO_ORACLE, designs.null)


def _third_difference(rng: Generator) -> Sample:
    """Four readings of one quantity confound through a contrast that no pair of them shows well."""
    controls = rng.standard_normal((2000, 1)) + 0.03 * rng.standard_normal((2000, 12))
    return confounded_by(rng, controls, (controls[:, :4] * [3, -9, 9, -3]).sum(axis=1))


def _product_with_dummy(rng: Generator) -> Sample:
    controls = rng.standard_normal((2000, 300))
    controls[:, 1] = np.sign(controls[:, 1])
    return confounded_by(rng, controls, 0.8 * controls[:, 0] * controls[:, 1])


def _quiet_wave(rng: Generator) -> Sample:
    """The noise grows tenfold along the index, and the wave lies where it is small."""

    def curve(u: Floats) -> Floats:
        return 0.3 * np.exp(-(((u - 0.15) / 0.06) ** 2))

    X, index = rng.standard_normal((2000, 20)), rng.random(2000)
    y = curve(index) * X[:, 0] + 0.2 * 10**index * rng.standard_normal(2000)
    return Sample(X, y, index, NO_ORACLE, curve)


def _lognormal_index(rng: Generator) -> Sample:
    X, index = rng.standard_normal((2000, 20)), rng.lognormal(0, 1.5, 2000)
    return Sample(X, np.log(index) * X[:, 0] + rng.standard_normal(2000), index, NO_ORACLE, np.log)


DESIGNS = designs.SIMULATED | ordinary.ORDINARY | smoothness.HARDEST_POINTS
DESIGNS |= confounding.VARYING | dependent.PANELS | dependent.SERIES
DESIGNS |= {
    "a local confounder": Design(_local_confounder, 0.53, bandwidth=0.02),
    "a third difference of readings": Design(_third_difference, 0.5),
    "a product with a balanced dummy": Design(_product_with_dummy, 0.5),
    "beside a step": Design(smoothness.HARDEST_POINTS["step"].draw, 0.45),
    "a wave in the quiet part": Design(_quiet_wave, 0.15),
    "a lognormal index, rule of thumb": Design(_lognormal_index, 0.4, bandwidth="rule_of_thumb"),
}


class Rule(NamedTuple):
    """Where it lives, what stands in for it, and a pattern for the designs that it is meant for."""

    owner: Any
    name: str
    stand_in: Any
    designs: str


def _no_pairs(_: Any) -> tuple[Floats, Floats]:
    return np.empty((0, 2), np.intp), np.empty((0, 2))


def _one_scale(*arguments: Any, usual: Any = outcome.sparsities) -> Floats | None:
    found = usual(*arguments)
    return None if found is None else np.full(len(found), np.median(found))


def _nearest_bandwidth(self: cp.Bandwidths, geometry: Any, point: Any) -> float:
    return float(self.values[self._distances(geometry, point).argmin()])


_PLAIN_RESIDUALS = property(lambda self: self.fit.solution.residual)
RULES = {
    "Leave-one-out residuals": Rule(outcome.Outcome, "noise", _PLAIN_RESIDUALS, "^n 300|^moderate"),
    "Levels that rise with the model": Rule(calibration, "FALSE_PER_SELECTION", 0, "^40 of|^50 sm"),
    "Steps 1 and 2": Rule(selection, "by_strength", lambda _: (), "^a local confounder"),
    "Close pairs": Rule(linear, "_close_pairs", _no_pairs, "^two readings"),
    "Every control, if they are few": Rule(first_stage, "_MOST_UNSELECTED", 0, "^a third diff"),
    "Lenient terms": Rule(calibration, "LENIENT_LEVEL", calibration.NONLINEAR_LEVEL, "^seasons, g"),
    "Partners of a product": Rule(nonlinear, "_partners", lambda *_: [], "^a product with"),
    "The means by unit": Rule(first_stage.FirstStage, "between", 0.0, "^8 rows a unit, tau 0.5"),
    "The model of the noise's scale": Rule(outcome, "sparsities", _one_scale, "^a wave in"),
    "The design effect in Cp": Rule(pseudo, "_design_effect", lambda *_: 1.0, "hac, AR.1. 0.7$"),
    "The bandwidth's slope": Rule(cp.Bandwidths, "at", _nearest_bandwidth, "^beside a step"),
    "The error of choosing it": Rule(calibration, "CHOICE_SHARE", 0, "^flat$|^step"),
    "Narrowing for a dense index": Rule(calibration, "DENSE_INDEX", 1e3, "^a lognormal index"),
    "Shrinkage with few scores": Rule(calibration, "ENOUGH_SCORES", 1e-9, "^rare treatment"),
    "Extrapolating the density": Rule(calibration, "EXTRAPOLATION", 1.0, "^Cauchy$"),
}


def _switched_off(rule: str | None) -> Any:
    return nullcontext() if rule is None else patch.object(*RULES[rule][:3])


def _trial(design: Design, rules: list[str | None], rng: Generator) -> list[list[float]]:
    sample, outcomes = design.draw(rng), []
    truth = sample.curve(np.array(design.at))
    for rule in rules:
        with _switched_off(rule):
            result = fit(design, sample)
        silent = ~covers(result.conf_int(), truth) & ~result.diagnostics.flagged
        outcomes.append([silent.item(), (result.estimate - truth).item(), result.std_error.item()])
    return outcomes


def on_designs(study: Study) -> None:
    rules, runs = study.chosen(RULES), {}
    for name, design in DESIGNS.items():
        if own := [rule for rule in rules if re.search(RULES[rule].designs, name)]:
            found = study.repeat(name, partial(_trial, design, [None, *own]))
            runs |= {(rule, name): found[:, [0, k]] for k, rule in enumerate(own, 1)}
    columns = ["Silent misses with it", "Without", "Ratio of mean errors", "Ratio of SEs"]
    header("Ablation", ["Rule", "Design", *columns])
    for rule, name in sorted(runs, key=lambda key: rules.index(key[0])):
        silent, error, std_error = runs[rule, name].T
        sizes, typical = np.nanmean(np.abs(error), axis=1), np.nanmedian(std_error, axis=1)
        row(rule, name, *silent.mean(axis=1), sizes[1] / sizes[0], typical[1] / typical[0])


def _outcomes(case: Any, rules: list[str | None]) -> list[list[float]]:
    outcomes = []
    for rule in rules:
        with _switched_off(rule):
            outcomes.append(placebos.outcome(case))
    return outcomes


def on_placebos(study: Study) -> None:
    cases = [one for kind in placebos.KINDS for one in placebos.analyses(study, kind, False)]
    rules = [None, *study.chosen(RULES)]
    totals = np.sum(Parallel(study.n_jobs)(delayed(_outcomes)(one, rules) for one in cases), axis=0)
    header("Ablation on the placebos", ["Switched off", "Flagged", "Reject at 5%", "At 0.1%"])
    for rule, (cells, trusted, at_5, at_01, *_) in zip(rules, totals, strict=True):
        shares = 1 - trusted / cells, at_5 / trusted, at_01 / trusted
        row(rule or "Nothing", *(f"{share:.4f}" for share in shares))
