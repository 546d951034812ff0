"""The paper's tables and figure, for each of its estimators."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from designs import PAPER, Design, Floats, paper
from runner import Study, covers, fit, header, row

import vcqr

METHODS = {
    "default": {},
    "one-step": {"refit": None},
    "score": {"refit": None, "method": "decorrelated_score"},
    "reparam.": {"refit": None, "method": "reparameterization"},
    "naive": {"method": "naive"},
    "oracle": {"method": "naive", "tuning": vcqr.Tuning(pilot_penalty=0, max_support=1)},
}
ERROR, STD_ERROR, COVERED, FLAGGED = range(4)

# Bias, SD, estimated SE and coverage from the two tables of Dai and Kolar (2021), in the order of
# PAPER, each for one-step, decorrelated score, reparameterization, naive and oracle.
PUBLISHED = """
 .022 .063 .076 .97   .057 .139 .124 .92  .045 .055 .076 .97  .274 .047 .045 .41  -.004 .062 .067 .95
 .093 .149 .190 .96   .174 .134 .297 .99  .148 .142 .190 .97  .246 .120 .150 .62  -.034 .133 .140 .94
 .022 .083 .084 .96   .077 .112 .145 .95  .054 .071 .084 .93  .249 .075 .057 .10  -.020 .042 .051 .95
 .090 .193 .212 .95   .185 .163 .313 .98  .167 .173 .212 .94  .234 .156 .186 .73  -.01 .126 .164 .98
-.007 .081 .080 .94   .003 .077 .092 .98  .011 .081 .080 .94  .017 .089 .090 .96  -.012 .075 .091 .97
 .001 .111 .095 .93   .05 .090 .110 .97   .05 .088 .095 .93   .260 .215 .095 .47  -.012 .076 .091 .97
-.029 .179 .188 .96   .155 .202 .249 .92  .068 .162 .188 .95  .388 .248 .146 .38  -.013 .183 .197 .95
 .008 .132 .139 .96   .010 .130 .145 .96  .008 .130 .139 .94  .008 .130 .148 .98  -.010 .098 .119 .97
-.007 .118 .126 .96   .016 .112 .145 .97  .024 .102 .126 .95  .066 .163 .125 .90  -.010 .100 .119 .97
-.027 .382 .441 .95   .032 .328 .454 .95  .031 .302 .441 .97  .045 .314 .318 .93   .001 .211 .268 .98
"""  # noqa: E501


def trial(design: Design, methods: Sequence[str], rng: np.random.Generator) -> list[list[float]]:
    sample = design.draw(rng)
    truth = sample.curve(np.array(design.at))
    results = []
    for method in methods:
        X = sample.X[:, sample.support] if method == "oracle" else sample.X
        result = fit(design, replace(sample, X=X), **METHODS[method])
        values = (
            result.estimate - truth,
            result.std_error,
            covers(result.conf_int(), truth),
            result.diagnostics.flagged,
        )
        results.append([value.item() for value in values])
    return results


def _moments(runs: Floats) -> tuple[float, float, float]:
    """Bias, SD and median standard error, over the runs with an answer."""
    errors = runs[:, ERROR]
    return np.nanmean(errors), np.nanstd(errors), np.nanmedian(runs[:, STD_ERROR])


def paper_tables(study: Study) -> None:
    methods = list(METHODS)
    published = dict(zip(PAPER, np.array(PUBLISHED.split(), float).reshape(10, 5, 4), strict=True))
    columns = ["Setting", "Method", "Bias", "SD", "SE", "Coverage", "Flagged"]
    header("The paper's settings, with its figures in parentheses", columns)
    for name in study.chosen(PAPER):
        runs = study.repeat(name, partial(trial, PAPER[name], methods))
        for i, method in enumerate(methods):
            ours = (*_moments(runs[:, i]), runs[:, i, COVERED].mean())
            pairs = zip(ours, published[name][i - 1], strict=True)
            cells = (f"{own:.3f}" + f" ({theirs:g})" * bool(i) for own, theirs in pairs)
            row("" if i else name, method, *cells, runs[:, i, FLAGGED].mean())


def paper_figure(study: Study) -> None:
    """Coverage against each R2 with the other fixed, for normal noise and gamma 0."""
    from matplotlib.figure import Figure

    methods, grid = list(METHODS), (0.1, 0.3, 0.5, 0.7, 0.9)
    panels = {
        "$R^2_x$, with $R^2_y$ = 0.3": [(r2, 0.3) for r2 in grid],
        "$R^2_y$, with $R^2_x$ = 0.7": [(0.7, r2) for r2 in grid],
    }
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    header("Coverage against R2", ["R2 (x, y)", *methods])
    for ax, (label, pairs) in zip(figure.subplots(1, 2, sharey=True), panels.items(), strict=True):
        rates = []
        for pair in pairs:
            runs = study.repeat(f"R2 {pair}", partial(trial, paper(*pair, 0, "normal"), methods))
            rates.append(runs[:, :, COVERED].mean(axis=0))
            row(pair, *rates[-1])
        ax.plot(grid, rates, marker="o", markersize=4, label=methods)
        ax.axhline(0.95, color="0.5", linewidth=0.8, zorder=0)
        ax.set(xlabel=label, ylim=(0, 1.02))
    figure.axes[0].set_ylabel("coverage of 95% intervals")
    figure.axes[0].legend(frameon=False)
    figure.savefig(study.figures / "coverage_r2.png", dpi=100)
