"""Switch off each special rule of selection in turn, on the same data, and see what is lost."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from unittest.mock import patch

import confounding
import designs
import numpy as np
import ordinary
import placebos
from joblib import Parallel, delayed
from runner import Study, covers, fit, header, row

from vcqr._method.selection import candidates, local, pooled

DESIGNS = designs.PAPER | designs.SIMULATED | ordinary.ORDINARY | confounding.CONSTANT

# For each rule: where its function is, what stands in for it, and whether an answer of it acts.
RULES: dict[str, tuple[Any, str, Callable[..., Any], Callable[[Any], Any]]] = {
    "Collinear neighbours": (
        pooled,
        "find_contrasts",
        lambda *_: None,
        lambda found: found.members,
    ),
    "Products after their factors": (candidates.Candidates, "factors", lambda *_: [], bool),
    "The test for dense confounding": (pooled, "dense_confounding", lambda *_: None, bool),
    "The rounds": (
        local,
        "_rounds",
        lambda *a, usual=local._rounds: usual(*a) | {"count": 1},
        bool,
    ),
}


@contextmanager
def _watching(acted: set[str], rules: list[str]) -> Iterator[None]:
    """Note the rules that act, as only those need to be switched off."""
    if not rules:
        yield
        return
    owner, name, _, acts = RULES[rules[0]]
    usual = getattr(owner, name)

    def watched(*arguments: Any) -> Any:
        if acts(answer := usual(*arguments)):
            acted.add(rules[0])
        return answer

    with patch.object(owner, name, watched), _watching(acted, rules[1:]):
        yield


def _with_and_without(measure: Callable[[], list[float]]) -> list[list[float]]:
    """With every rule, and then without each."""
    acted: set[str] = set()
    with _watching(acted, list(RULES)):
        outcomes = [measure()]
    for rule, (owner, name, stand_in, _) in RULES.items():
        with patch.object(owner, name, stand_in):
            outcomes.append(measure() if rule in acted else outcomes[0])
    return outcomes


def _trial(design: designs.Design, rng: np.random.Generator) -> list[list[float]]:
    sample = design.draw(rng)
    truth = sample.curve(np.array(design.at))

    def measure() -> list[float]:
        result = fit(design, sample)
        silent = ~covers(result.conf_int(), truth) & ~result.diagnostics.flagged
        return [silent.item(), ((result.estimate - truth) / result.std_error).item()]

    return _with_and_without(measure)


def on_designs(study: Study) -> None:
    names = study.chosen(DESIGNS)
    runs = np.array([study.repeat(name, partial(_trial, DESIGNS[name])) for name in names])
    silent, bias = runs[..., 0].mean(axis=1), np.abs(np.nanmean(runs[..., 1], axis=1))
    columns = ["Switched off", "Silent misses", "Design most harmed", "Its silent misses"]
    header("Ablation", [*columns, "With the rule", "Its bias / SE", "With the rule"])
    row("Nothing", silent[:, 0].mean(), *[""] * 5)
    for k, rule in enumerate(RULES, 1):
        worst = (silent[:, k] - silent[:, 0] + (bias[:, k] - bias[:, 0]) / 10).argmax()
        row(rule, silent[:, k].mean(), names[worst], *silent[worst, [k, 0]], *bias[worst, [k, 0]])


def on_placebos(study: Study) -> None:
    cases = [one for kind in placebos.KINDS for one in placebos.analyses(study, kind, False)]
    calls = (delayed(_with_and_without)(partial(placebos.outcome, one)) for one in cases)
    totals = np.sum(Parallel(study.n_jobs)(calls), axis=0)
    header("Ablation on the placebos", ["Switched off", "Flagged", "Reject at 5%"])
    for rule, (cells, trusted, at_5, *_) in zip(["Nothing", *RULES], totals, strict=True):
        row(rule, f"{1 - trusted / cells:.4f}", f"{at_5 / trusted:.4f}")
