"""The pickle format of results and estimators.

A pickle names no class and no module but this one. It holds a call to `restore`, with a kind, the
format version and a dict of attributes. So classes can move freely, and a change to their
attributes needs a new FORMAT_VERSION and an entry in _MIGRATIONS.
"""

from importlib import import_module
from typing import Any

FORMAT_VERSION = 3

# The module that now defines each kind.
_HOMES = {
    "Average": "_result.average",
    "Clustered": "_influence.dependence",
    "Contrast": "_result.contrasts",
    "Curves": "_estimator.curves",
    "DefaultNames": "_input.names",
    "Dependence": "_influence.dependence",
    "Diagnostics": "_result.diagnostics",
    "Encoding": "_input.encoding",
    "Features": "_estimator.features",
    "Flag": "_flags",
    "Flat": "_input.metric",
    "Globe": "_input.metric",
    "HypothesisTest": "_result.hypotheses",
    "IndexScale": "_input.index_scale",
    "IndexSpread": "_result.spread",
    "InferenceResult": "_result.result",
    "Influence": "_influence.influence",
    "Model": "_result.estimates",
    "PlaneScale": "_input.plane_scale",
    "PlaneSpread": "_result.spread",
    "ScoreProblem": "_influence.influence",
    "Serial": "_influence.serial",
    "SingleColumnTerms": "_input.names",
    "Spatial": "_influence.spatial",
    "Surfaces": "_estimator.surfaces",
    "Tuning": "_tuning",
    "VaryingQuantileRegressor": "_estimator.regressor",
    "VaryingQuantileRegressorCV": "_estimator.search",
}

# _MIGRATIONS[v] names the module whose `upgrade(kind, attributes)` reads format v. It returns
# the attributes of the next format, or None to leave them as they are for the object's owner.
_MIGRATIONS = {1: "_migrations.format1", 2: "_migrations.format2"}


class Stored:
    """Pickles through `restore`. Subclasses from outside the package pickle as usual."""

    def __reduce_ex__(self, protocol: Any) -> Any:
        kind = type(self).__name__
        if type(self).__module__ != f"vcqr.{_HOMES.get(kind)}":
            return super().__reduce_ex__(protocol)
        return restore, (kind, FORMAT_VERSION, dict(vars(self)))

    def _restored(self) -> None:
        """Called once the attributes are back."""


def restore(kind: str, version: int, attributes: dict[str, Any]) -> Any:
    """Rebuild a stored object. Existing pickles call this by name: it must never move."""
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This {kind} was stored in format {version}, but this release of vcqr reads formats "
            f"up to {FORMAT_VERSION}. Upgrade vcqr."
        )
    for step in range(version, FORMAT_VERSION):
        upgraded = import_module(f"vcqr.{_MIGRATIONS[step]}").upgrade(kind, attributes)
        if upgraded is None:
            return attributes
        attributes = upgraded
    stored = object.__new__(getattr(import_module(f"vcqr.{_HOMES[kind]}"), kind))
    vars(stored).update(attributes)
    stored._restored()
    return stored
