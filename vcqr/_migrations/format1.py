"""Format 1 kept one influence record for all targets of a cell, and reasons only as text."""

from typing import Any

import numpy as np

from vcqr._covariance.influence import Influence
from vcqr._covariance.sandwich import Clustered, Covariance
from vcqr._flags import Flag
from vcqr._types import Array


def upgrade(kind: str, attributes: dict[str, Any]) -> dict[str, Any] | None:
    if kind == "Influence":
        return None  # Its result splits it.
    if kind == "Diagnostics":
        return attributes | {"_flags": np.frompyfunc(_read_flags, 1, 1)(attributes["reason"])}
    if kind == "InferenceResult":
        return attributes | {
            "_influence": _split_influences(attributes),
            "_spread": None,
            "_model": None,
        }
    return attributes


def _read_flags(reason: str) -> tuple[Flag, ...]:
    sentences = (sentence.partition(": ") for sentence in reason.split(". ") if sentence)
    return tuple(Flag(kind, "{text}", "", {"text": detail}) for kind, _, detail in sentences)


def _split_influences(result: dict[str, Any]) -> Array:
    influences = np.full(result["estimate"].shape, None)
    for cell, old in np.ndenumerate(result["_influence"]):
        if old is None:
            continue
        covariance = Covariance(old["units"], old["expected"])
        if old["clusters"] is not None:
            covariance = Clustered(old["units"], False, old["clusters"])
        for target in np.flatnonzero(np.isfinite(result["estimate"][cell])):
            parts = (old[name][target] for name in ("directions", "scores", "problems"))
            influences[cell][target] = Influence(old["tau"], covariance, *parts)
    return influences
