"""A paragraph on the methods behind a result, for a paper."""

import textwrap
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from vcqr._calibration import MOST_JOINT_TARGETS
from vcqr._input.arrays import count_of
from vcqr._result.estimates import Estimates
from vcqr._result.printing.labels import printable
from vcqr._result.printing.tables import Summary
from vcqr._result.views import description as words

_WIDTH, _MOST_NAMED = 100, 25
_REFERENCES = {
    "Dai and Kolar, 2021": "Dai, R. and Kolar, M. (2021). Inference for high-dimensional "
    "varying-coefficient quantile regression. Electronic Journal of Statistics 15(2).",
    "Belloni, Chernozhukov and Hansen, 2014": "Belloni, A., Chernozhukov, V. and Hansen, C. "
    "(2014). Inference on treatment effects after selection among high-dimensional controls. "
    "Review of Economic Studies 81(2).",
    "Calonico, Cattaneo and Farrell, 2018": "Calonico, S., Cattaneo, M. D. and Farrell, M. H. "
    "(2018). On the effect of bias estimation on coverage accuracy in nonparametric inference. "
    "Journal of the American Statistical Association 113(522).",
    "Cameron, Gelbach and Miller, 2011": "Cameron, A. C., Gelbach, J. B. and Miller, D. L. (2011). "
    "Robust inference with multiway clustering. Journal of Business & Economic Statistics 29(2).",
    "Chernozhukov and Hong, 2002": "Chernozhukov, V. and Hong, H. (2002). Three-step censored "
    "quantile regression and extramarital affairs. Journal of the American Statistical Association "
    "97(459).",
    "Conley, 1999": "Conley, T. G. (1999). GMM estimation with cross sectional dependence. Journal "
    "of Econometrics 92(1).",
    "Lazarus, Lewis, Stock and Watson, 2018": "Lazarus, E., Lewis, D. J., Stock, J. H. and Watson, "
    "M. W. (2018). HAR inference: recommendations for practice. Journal of Business & Economic "
    "Statistics 36(4).",
    "Mundlak, 1978": "Mundlak, Y. (1978). On the pooling of time series and cross section data. "
    "Econometrica 46(1).",
    "Robinson, 1988": "Robinson, P. M. (1988). Root-N-consistent semiparametric regression. "
    "Econometrica 56(4).",
}


def methods(result: Estimates) -> Summary:
    parts = (_model, _smoothing, _controls, _used_controls, _adjustment, _design, _errors, _flags)
    text = " ".join(sentence for part in parts for sentence in part(result))
    references = sorted(full for cited, full in _REFERENCES.items() if cited in text)
    listed = (textwrap.fill(one, _WIDTH, subsequent_indent="    ") for one in references)
    return Summary(textwrap.fill(text, _WIDTH, break_on_hyphens=False) + "\n\n" + "\n".join(listed))


def _model(result: Estimates) -> list[str]:
    levels = words.in_words([f"{tau:g}" for tau in result.quantiles])
    aim = f"the {levels} quantile" + "s" * (len(result.quantiles) > 1)
    aim += f" of {printable(result.response_name)}"
    if targets := result.targets:
        aim = f"the effect{'s' * (len(targets) > 1)} of {_listed(targets, 'covariate', 5)} on {aim}"
    model = "a linear quantile regression"
    if result._has_index:
        index = words.in_words([printable(axis.name) for axis in result._axes])
        model += f" whose coefficients vary smoothly with {index}"
        if period := words.period(result):
            model += f", with a period of {period}"
    rows = count_of(result.n_rows, "observation")
    if result.n_dropped:
        rows += f", after dropping {result.n_dropped:,} with missing values"
    version = result._specification.version if result._specification else "0.1.0"
    return [
        f"We estimated {aim} in {model}, using the Python package vcqr {version} (Dai and "
        f"Kolar, 2021). The sample has {rows}."
    ]


def _listed(names: Sequence[str], noun: str, most: int) -> str:
    return count_of(len(names), noun) if names[most:] else printable(words.in_words(list(names)))


def _smoothing(result: Estimates) -> list[str]:
    if not (result._has_index and result.targets):
        return []
    correction = (
        "The quadratic terms remove the leading smoothing bias (Calonico, Cattaneo and "
        "Farrell, 2018)."
    )
    return [
        f"At each of {count_of(len(result.points), 'point')} we made a {words.local_fit(result)} "
        f"fit with the {words.kernel_name(result)} kernel and a bandwidth of "
        f"{words.bandwidths(result)}.",
        *[correction] * result.bias_correction,
    ]


def _controls(result: Estimates) -> list[str]:
    is_screen = len(result.targets) > MOST_JOINT_TARGETS
    candidates = len(result.covariate_names) - (1 if is_screen else len(result.targets))
    if not (candidates and result.targets):
        return []
    offered, selected = count_of(candidates, "control"), words.selected_share(result)
    if result.method == "naive":
        how = f"We selected among {offered} by a group lasso for the response, and the intervals "
        return [how + "ignore that selection."]
    if result.refit != "union":
        return [f"Given {offered}, we used {words.estimator(result)}."]
    if not selected:
        sentences = [f"Every fit had the {offered}."]
    else:
        sentences = [
            f"Among {offered}, we selected those that predict the response or a target, and "
            "refitted on them without a penalty (post-double-selection; Belloni, Chernozhukov and "
            "Hansen, 2014)" + (", except in fits that had every control." if selected < 1 else ".")
        ]
    if result._specification and result._specification.two_stages:
        sentences.append(
            "The controls were fitted once, on all the observations, and the local fits were made "
            "to what they left of the response and the target (partialling out; Robinson, 1988)."
        )
    # Results that were stored in format 4 may have these.
    stepped = np.isnan(result.diagnostics.debias_penalty) & np.isfinite(result.estimate)
    if is_screen and result.method == "one_step" and stepped.any():
        sentences.append(
            f"Where score tests found no effect ({stepped.mean():.0%} of the estimates), one "
            "Newton step from the fit without the target took the place of that refit."
        )
    if len(result.targets) > 1:
        sentences.append("Each target was also offered as a control for the others.")
    kept = words.kept(result) if selected else {}
    return sentences + [f"{why}: {names}." for why, names in kept.items()]


def _used_controls(result: Estimates) -> list[str]:
    pairs = zip(("every fit", "some of the fits"), words.used_controls(result), strict=True)
    return [
        f"We adjusted for {_listed(names, 'control', _MOST_NAMED)} in {where}."
        for where, names in pairs
        if names
    ]


def _adjustment(result: Estimates) -> list[str]:
    if (model := result._specification) is None or model.adjust == "linear" or not result.targets:
        return []
    search = (
        "In a first stage, we searched each target's regression on the controls for nonlinear "
        "terms, interactions, flexible trends and many small effects"
        if model.adjust == "auto"
        else "A first stage allowed for nonlinear confounding"
    )
    if not (found := words.first_stages(result)):
        return [f"{search}, and found none."]
    some = " for one quantile or more" * bool(model.censoring and len(result.quantiles) > 1)
    return [f"{search} (Robinson, 1988){some}: {found}."]


def _design(result: Estimates) -> list[str]:
    if (model := result._specification) is None:
        return []
    means = "through the covariates' means by level (Mundlak, 1978)"
    either = f"as dummies in windows with enough rows at each level, and otherwise {means}"
    ways: dict[Any, str] = {1: "as dummies", 0: means}
    sentences = [
        f"Fixed effects for {printable(str(name))} shifted the location, and entered "
        f"{ways.get(share, either)}."
        for name, share in zip_longest(model.fixed_effects, model.dummies)
    ]
    if model.censoring:
        sentences.append(
            f"The response is censored {model.censoring}, so each quantile was estimated on the "
            "rows where a pilot fit was clear of the limits (Chernozhukov and Hong, 2002)."
        )
    if model.weights is not None:
        name = f" ({printable(model.weights)})" * bool(model.weights)
        sentences.append(f"The observations had sampling weights{name}.")
    return sentences


def _errors(result: Estimates) -> list[str]:
    if (model := result._specification) is None:
        return []
    errors = words.standard_errors(result)
    cited = {
        "Cameron, Gelbach and Miller, 2011": len(model.clusters) + errors.count("HAC, ") > 1,
        "Conley, 1999": "spatial correlation" in errors,
        "Lazarus, Lewis, Stock and Watson, 2018": "serial correlation" in errors,
    }
    sources = "; ".join(filter(cited.get, cited))
    return [
        f"Standard errors are {errors}{f' ({sources})' * bool(sources)}.",
        "Intervals use Student's t with Satterthwaite's degrees of freedom, and any simultaneous "
        "bands a Gaussian multiplier bootstrap.",
    ]


def _flags(result: Estimates) -> list[str]:
    if not (kinds := list(result.diagnostics._by_kind())):
        return []
    count, size = int(result.diagnostics.flagged.sum()), result.estimate.size
    return [
        f"The package flagged {count} of {count_of(size, 'estimate')} as missing or doubtful "
        f"({'; '.join(kinds)})."
    ]
