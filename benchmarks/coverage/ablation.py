"""Switch off each rule in turn, on the same data, and see what is lost where it should matter."""

import re
from contextlib import nullcontext
from dataclasses import replace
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
from designs import Design, Floats
from joblib import Parallel, delayed
from runner import Study, covers, fit, header, row

from vcqr import _calibration as calibration
from vcqr._covariance import influence
from vcqr._local import pseudo
from vcqr._method import estimate, selection
from vcqr._method.stage_one import first_stage, linear, nonlinear, nuisance, outcome

DESIGNS = designs.PAPER | designs.SIMULATED | ordinary.ORDINARY | smoothness.HARDEST_POINTS
DESIGNS |= confounding.CONSTANT | confounding.VARYING | dependent.PANELS | dependent.SERIES


class Rule(NamedTuple):
    """Where it lives, what stands in for it, and a pattern for the designs that it is meant for."""

    owner: Any
    name: str
    stand_in: Any
    designs: str


def _nothing_passes(_: Any, margins: Floats, *__: Any) -> tuple[Floats, Floats]:
    return margins[:0].astype(np.intp), margins[:0]


def _no_pairs(_: Any) -> tuple[Floats, Floats]:
    return np.empty((0, 2), np.intp), np.empty((0, 2))


def _one_scale(*arguments: Any, usual: Any = outcome.sparsities) -> Floats | None:
    found = usual(*arguments)
    return None if found is None else np.full(len(found), np.median(found))


def _without_prediction(*arguments: Any, usual: Any = estimate.fit_window) -> Any:
    window, known, *rest = arguments
    return usual(window, replace(known, prediction=None), *rest)


def _no_partners(*arguments: Any, usual: Any = nonlinear.NonlinearScreen.of) -> Any:
    with patch.object(nonlinear, "SHORTLIST", 10**9):
        screen = usual(*arguments)
    return replace(screen, paired=screen.paired[:32])


_PLAIN_RESIDUALS = property(lambda self: self.fit.solution.residual)
RULES = {
    "Leave-one-out residuals": Rule(
        outcome.Outcome, "noise", _PLAIN_RESIDUALS, "^window of 100|^n 300|^moderate"
    ),
    "The prediction in the window": Rule(
        estimate, "fit_window", _without_prediction, "^dense|^U shape among 200$"
    ),
    "The joint search": Rule(
        nuisance, "search", lambda model, *_: model, "^weak conf|^50 small|normal, gamma 1, R2 .0.3, 0.3"
    ),
    "Levels that rise with the model": Rule(
        calibration, "FALSE_PER_SELECTION", 0, "^50 small|^moderate|^40 of"
    ),
    "Steps 1 and 2 in the window": Rule(selection, "_candidates", _nothing_passes, "change sign|turn three|^p 5$"),
    "Close pairs": Rule(linear, "_close_pairs", _no_pairs, "^two readings|^year cubed"),
    "Every control, if they are few": Rule(first_stage, "_MOST_UNSELECTED", 0, "^age squared, 12|^two sites"),
    "Lenient terms": Rule(
        calibration, "LENIENT_LEVEL", calibration.NONLINEAR_LEVEL, "^income.*logarithm$|^seasons$|^seasons, g"
    ),
    "Curves in the linear predictors": Rule(first_stage, "_predictors", lambda _: [], "^income|^year cubed"),
    "Partners of a product": Rule(nonlinear.NonlinearScreen, "of", _no_partners, "^interaction"),
    "The means by unit": Rule(first_stage.FirstStage, "between", 0.0, "^8 rows a unit, tau 0.5"),
    "The model of the noise's scale": Rule(
        outcome, "sparsities", _one_scale, "^spread follows a conf|^integer index"
    ),
    "The design effect in Cp": Rule(pseudo, "_design_effect", lambda *_: 1.0, "hac, AR.1. 0.7$"),
    "The bandwidth's slope": Rule(calibration, "BANDWIDTH_SLOPE", 1e3, "^step|^two waves"),
    "The error of choosing it": Rule(calibration, "CHOICE_SHARE", 0, "^flat$|^step|^two waves"),
    "Narrowing for a dense index": Rule(calibration, "DENSE_INDEX", 1e3, "^skewed index$|^stray"),
    "Widening within units": Rule(calibration, "WITHIN_UNITS", 0, "^2 rows a unit, tau 0.5"),
    "Doubt of design effects": Rule(calibration, "DESIGN_EFFECT_ERROR", 0, "hac, AR.1. 0.9"),
    "Shrinkage with few scores": Rule(influence, "ENOUGH_SCORES", 1e-9, "^rare treatment|^target 1 in 10"),
    "Extrapolating the density": Rule(calibration, "EXTRAPOLATION", 1.0, "^Cauchy$|^exponential"),
}  # fmt: skip


def _switched_off(rule: str | None) -> Any:
    return nullcontext() if rule is None else patch.object(*RULES[rule][:3])


def _trial(design: Design, rules: list[str | None], rng: np.random.Generator) -> list[list[float]]:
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
