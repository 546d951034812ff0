"""The model behind a result in words, for the summary's heading and a table's notes."""

from collections import defaultdict
from itertools import islice

import numpy as np

from vcqr._input.arrays import count_of
from vcqr._result.estimates import Estimates
from vcqr._result.views.controls import list_covariates
from vcqr._result.views.labels import printable, some_names

_MOST_DESCRIBED = 4  # targets
_RULES = {
    "auto": ", from the data",
    "rule_of_thumb": ", by the rule of thumb",
    "given": ", as given",
}
_COVARIANCES = {
    "expected": "expected, for independent rows and an exact model",
    "sandwich": "sandwich, for independent rows",
}


def title(result: Estimates) -> str:
    response, index = printable(result.response_name), printable(result.index_name)
    if not result._has_index:
        return f"Quantile regression of {response}"
    relation = "over" if result._is_surface else "along"
    return f"Varying-coefficient quantile regression of {response} {relation} {index}"


def describe_model(result: Estimates) -> list[str]:
    """Lines of the form "Topic: facts", without the topics that do not apply."""
    model = result._specification
    factors, kept = (model.fixed_effects, model.kept) if model else ((), ())
    topics = {
        "Data": _data(result),
        "Method": _method(result),
        "Kernel": _kernel(result) if result._has_index and result.targets else "",
        "Censoring": model.censoring if model else "",
        "Fixed effects": some_names(factors, len(factors)),
        "Kept without selection": list_covariates(result, kept),
        "Adjustment": _adjustment(result),
        "Standard errors": _standard_errors(result),
    }
    return [f"{topic}: {facts}" for topic, facts in topics.items() if facts]


def _data(result: Estimates) -> str:
    data = f"{count_of(result.n_rows, 'row')}, {count_of(len(result.covariate_names), 'covariate')}"
    if result.n_dropped:
        data += f"; {count_of(result.n_dropped, 'row')} with missing values dropped"
    if result._specification and (weights := result._specification.weights) is not None:
        data += f"; weighted by {printable(weights)}" if weights else "; weighted"
    if period := result._scale.period:
        data += f"; the index has a period of {period:g}" + " days" * bool(result._scale.unit)
    if zones := [str(axis.time_zone) for axis in result._axes if axis.time_zone]:
        data += f"; dates are in {' and '.join(dict.fromkeys(zones))}"
    return data


def _method(result: Estimates) -> str:
    method = f"{result.method}, refit={result.refit}"
    if result.method == "naive":
        method = "naive, whose intervals ignore the selection"
    return method + ", with bias correction" * result.bias_correction


def _kernel(result: Estimates) -> str:
    ranges = []
    for axis, widths in zip(
        result._axes, result._by_axis(result.diagnostics.bandwidth), strict=True
    ):
        if widths.dtype.kind == "m":
            widths = widths / np.timedelta64(1, "D")
        ends = dict.fromkeys(f"{width:.4g}" for width in (widths.min(), widths.max()))
        along = f" along {printable(axis.name)}" * result._is_surface
        ranges.append(" to ".join(ends) + " days" * bool(axis.unit) + along)
    rule = _RULES.get(result._specification.bandwidth, "") if result._specification else ""
    return f"{result.kernel}, bandwidth {' and '.join(ranges)}{rule}"


def _adjustment(result: Estimates) -> str:
    findings = result._specification.findings if result._specification else {}
    sentences = [_adjustment_of(result, target) for target in islice(findings, _MOST_DESCRIBED)]
    if more := len(findings) - len(sentences):
        sentences.append(f"{count_of(more, 'more target')} also needed one")
    return ". ".join(sentences)


def _adjustment_of(result: Estimates, target: int) -> str:
    assert result._specification is not None
    name, found = printable(result.targets[target]), defaultdict[str, list[str]](list)
    for kind, covariates in result._specification.findings[target]:
        found[kind].append(" by ".join(result.covariate_names[one] for one in covariates))
    if "function" in found:
        return f"none for {name}, which is a function of the controls or the index"
    listed = {kind: some_names(names, len(names)) for kind, names in found.items()}
    along = "pattern over" if result._is_surface else "cycle along"
    phrases = {
        "curve": f"nonlinear in {listed.get('curve')}",
        "product": f"an interaction of {listed.get('product')}",
        "cycle": f"a {along} {printable(result.index_name)}",
        "drift": f"a drift along {printable(result.index_name)}",
        "dense": "many small effects",
        "learner": f"cross-fitted by {result._specification.adjust}",
    }
    described = "; ".join(phrase for kind, phrase in phrases.items() if kind in found)
    return f"a prediction of {name} was added as a control ({described})"


def _standard_errors(result: Estimates) -> str:
    if (model := result._specification) is None:  # Format 1 tells only whether there are clusters.
        return "clustered" * (result.diagnostics.n_clusters is not None)
    parts = []
    if model.clusters or model.covariance == "clustered":
        ways = [_counted("by", *way, "cluster") for way in model.clusters]
        parts.append(" ".join(["clustered" + " two ways," * (len(ways) > 1), " and ".join(ways)]))
    if model.time is not None:
        parts.append(
            "HAC, allowing for serial correlation " + _counted("along", *model.time, "date")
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
