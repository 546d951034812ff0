"""The model behind a result in words, for the summary's heading and a table's notes."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import cache
from itertools import chain, islice

import numpy as np

from vcqr._input.arrays import count_of
from vcqr._result.estimates import Estimates
from vcqr._result.printing.labels import in_days, printable, some_names
from vcqr._types import Array

_MOST_DESCRIBED = 4  # targets
_RULES = {
    "auto": ", chosen from the data by Mallows's Cp",
    "rule_of_thumb": ", by the rule of thumb",
    "mixed": ", by Mallows's Cp or, where the data could not choose it, by the rule of thumb",
    "given": ", as given",
}
_COVARIANCES = {
    "expected": "model-based, for independent rows and an exact model",
    "sandwich": "sandwich estimates for independent rows",
}
_CORRECTIONS = {"one_step": "one-step", "decorrelated_score": "decorrelated-score"}


def title(result: Estimates) -> str:
    response, index = printable(result.response_name), printable(result.index_name)
    if not result._has_index:
        return f"Quantile regression of {response}"
    relation = "over" if result._is_surface else "along"
    return f"Varying-coefficient quantile regression of {response} {relation} {index}"


def describe_model(result: Estimates) -> list[str]:
    """Lines of the form "Topic: facts", without the topics that do not apply."""
    model, smooths = result._specification, result._has_index and result.targets

    topics = {
        "Data": _data(result),
        "Method": _method(result) if result.targets else "",
        "Kernel": f"{kernel_name(result)}, bandwidth {bandwidths(result)}" if smooths else "",
        "Censoring": model.censoring if model else "",
        "Fixed effects": some_names(model.fixed_effects if model else ()),
        **kept(result),
        "First stage": first_stages(result),
        "Standard errors": standard_errors(result),
    }
    return [f"{topic}: {facts}" for topic, facts in topics.items() if facts]


def in_words(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def period(result: Estimates) -> str:
    length = result._scale.period
    return "" if length is None else f"{length:g}" + " days" * bool(result._scale.unit)


def kept(result: Estimates) -> dict[str, str]:
    """The controls that were never subject to selection, by the reason for that."""
    if (model := result._specification) is None:
        return {}
    requested = set(model.requested)
    others = "Kept because they share a factor or a variable with a target"
    groups = {
        "Kept as requested": model.requested,
        others if model.is_current else "Never subject to selection": (
            one for one in model.kept if one not in requested
        ),
    }
    named = {why: some_names(controls_at(result, own)) for why, own in groups.items()}
    return {why: names for why, names in named.items() if names}


def _data(result: Estimates) -> str:
    data = f"{count_of(result.n_rows, 'row')}, {count_of(len(result.covariate_names), 'covariate')}"
    if result.n_dropped:
        data += f"; {count_of(result.n_dropped, 'row')} with missing values dropped"
    if result._specification and (weights := result._specification.weights) is not None:
        data += f"; weighted by {printable(weights)}" if weights else "; weighted"
    if cycle := period(result):
        data += f"; the index has a period of {cycle}"
    if zones := [str(axis.time_zone) for axis in result._axes if axis.time_zone]:
        data += f"; dates are in {' and '.join(dict.fromkeys(zones))}"
    return data


def selected_share(result: Estimates) -> float:
    """Of the estimates, those whose controls were selected."""
    diagnostics, known = result.diagnostics, np.isfinite(result.estimate)
    if not known.any():
        return 1.0
    some = diagnostics.n_selected < len(result.covariate_names) - 1
    return float(np.mean((some & (diagnostics.pilot_penalty > 0))[known]))


def local_fit(result: Estimates) -> str:
    if result._specification and result._specification.also_linear:
        return "local quadratic or, with the rule of thumb, local linear"
    return "local quadratic" if result.bias_correction else "local linear"


def kernel_name(result: Estimates) -> str:
    return result.kernel.title() if result.kernel in ("epanechnikov", "gaussian") else result.kernel


def estimator(result: Estimates) -> str:
    """One of the paper's."""
    start = "a penalised pilot" if result.refit is None else "a pilot refitted on its own support"
    name = _CORRECTIONS.get(result.method, result.method)
    return f"the {name} estimator, with group lassos and from {start}"


def _method(result: Estimates) -> str:
    if result.method == "naive":
        how = "after a naive selection, which the intervals ignore"
    elif result.refit != "union":
        how = f"by {estimator(result)}"
    else:
        how = "with post-double-selection" if selected_share(result) else "with every control"
    fit = f"{local_fit(result)} " * result._has_index
    return f"{fit}quantile regression{' (bias-corrected)' * result.bias_correction} {how}"


def bandwidths(result: Estimates) -> str:
    ranges = []
    for axis, widths in zip(
        result._axes, result._by_axis(result.diagnostics.bandwidth), strict=True
    ):
        widths = in_days(widths)
        ends = dict.fromkeys(f"{width:.4g}" for width in (widths.min(), widths.max()))
        along = f" along {printable(axis.name)}" * result._is_surface
        ranges.append(" to ".join(ends) + " days" * bool(axis.unit) + along)
    return " and ".join(ranges) + _RULES.get(getattr(result._specification, "bandwidth", ""), "")


def first_stages(result: Estimates) -> str:
    """What the targets' regressions on the controls hold beyond linear terms."""
    findings = result._specification.findings if result._specification else {}
    sentences = [_first_stage(result, target) for target in islice(findings, _MOST_DESCRIBED)]
    if more := len(findings) - len(sentences):
        sentences.append(f"that is so for {count_of(more, 'more target')} too")
    return "; ".join(sentences)


def _first_stage(result: Estimates, target: int) -> str:
    assert result._specification is not None
    name, found = printable(result.targets[target]), defaultdict[str, list[str]](list)
    for kind, covariates in result._specification.findings[target]:
        found[kind].append(" by ".join(result.covariate_names[one] for one in covariates))
    subject, index = f"the regression of {name} on the controls", printable(result.index_name)
    if "function" in found:
        return f"{subject} is kept linear, as {name} is a function of the controls or the index"
    phrases = {
        "curve": "is nonlinear in {}",
        "product": "has interactions ({})",
        "cycle": "has a flexible trend in {index}",
        "drift": "drifts along {index}",
        "dense": "takes in all of them, for their many small effects",
        "learner": f"is cross-fitted by {result._specification.adjust}",
    }
    facts = (phrases[kind].format(some_names(names), index=index) for kind, names in found.items())
    return f"{subject} {in_words(list(facts))}"


def standard_errors(result: Estimates) -> str:
    if (model := result._specification) is None:  # Format 1 tells only whether there are clusters.
        return "clustered" * (result.diagnostics.n_clusters is not None)
    parts = []
    if model.clusters or model.covariance == "clustered":
        ways = [_counted("by", *way, "cluster") for way in model.clusters]
        parts.append(" ".join(["clustered" + " two ways," * (len(ways) > 1), " and ".join(ways)]))
    if model.time is not None:
        parts.append(
            "HAC, allowing for serial correlation " + _counted("along", *model.time, "time point")
        )
    elif model.covariance == "hac" and not result._is_surface:
        order = printable(result.index_name) or "the order of the rows"
        parts.append(f"HAC, allowing for serial correlation along {order}")
    if model.covariance == "hac" and result._is_surface:
        parts.append("HAC, allowing for spatial correlation")
    return ", and ".join(map(str.strip, parts)) or _COVARIANCES[model.covariance]


def _counted(preposition: str, name: str, count: int, noun: str) -> str:
    counted = count_of(count, noun)
    return f"{preposition} {printable(name)} ({counted})" if name else f"{preposition} {counted}"


def control_names(result: Estimates) -> Array:
    """A tuple of names for each estimate. Equal supports share one tuple."""
    named = cache(lambda *support: tuple(result.covariate_names[one] for one in support))
    return np.frompyfunc(lambda support: named(*support.tolist()), 1, 1)(result.diagnostics.support)


def controls_at(result: Estimates, positions: Iterable[int]) -> list[str]:
    """The names of these covariates, without the targets'."""
    targets, names = set(result.targets), (result.covariate_names[one] for one in positions)
    return [name for name in names if name not in targets]


def used_controls(result: Estimates) -> tuple[list[str], list[str]]:
    """Those in every fit that gave an estimate, and those in some, the most frequent first."""
    supports = result.diagnostics.support[np.isfinite(result.estimate)]
    fits = Counter(sorted(chain(*(support.tolist() for support in supports)))).most_common()
    always = controls_at(result, (one for one, count in fits if count == len(supports)))
    return always, controls_at(result, (one for one, count in fits if count < len(supports)))


def describe_controls(result: Estimates) -> list[str]:
    if not (known := np.isfinite(result.estimate)).any():
        return []
    labels = (
        "Controls" + " in every fit" * int(known.sum() > 1),
        "Controls in some fits, most frequent first",
    )
    pairs = zip(labels, used_controls(result), strict=True)
    others = " but the other targets" * int(result.diagnostics.n_selected[known].any())
    lines = [f"{label}: {some_names(names)}" for label, names in pairs if names]
    return lines or [f"Controls: none were used{others}"]
