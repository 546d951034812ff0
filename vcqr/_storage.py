"""The pickle format of results and estimators.

A pickle names no class and no module but this one. It holds a call to `restore`, with a kind, the
format version and a dict of fields. The kinds and the fields are the format's own words, and
`_KINDS` translates them. So classes and attributes can be moved and renamed freely. Only a change
in what is stored needs a new FORMAT_VERSION, and a module in `_migrations`. Its `upgrade` returns
the fields of the next format, or None to leave them as they are for the object's owner. A field
that an earlier format lacks takes its class's default, which must therefore never change.
"""

from importlib import import_module
from inspect import getattr_static
from typing import Any

from vcqr._memo import cached

FORMAT_VERSION = 5

# For each kind, its class.
_KINDS = {
    "Average": "_result.average.Average",
    "Clustered": "_covariance.sandwich.Clustered",
    "Contrast": "_result.contrasts.Contrast",
    "Curves": "_estimator.curves.Curves",
    "Data": "_input.data.Data",
    "DefaultNames": "_input.encoding.DefaultNames",
    "Dependence": "_covariance.sandwich.Covariance",
    "Diagnostics": "_result.diagnostics.Diagnostics",
    "Encoding": "_input.encoding.Encoding",
    "Features": "_estimator.features.Features",
    "Flag": "_flags.Flag",
    "Flat": "_input.metric.Flat",
    "Globe": "_input.metric.Globe",
    "Heading": "_result.printing.tables.Heading",
    "HypothesisTest": "_result.hypotheses.HypothesisTest",
    "IndexScale": "_input.index_scale.IndexScale",
    "IndexSpread": "_result.spread.Spread",
    "InferenceResult": "_result.result.InferenceResult",
    "Influence": "_covariance.influence.Influence",
    "Model": "_result.estimates.Specification",
    "PackedInfluence": "_covariance.influence.PackedInfluence",
    "PlaneScale": "_input.plane_scale.PlaneScale",
    "PlaneSpread": "_result.spread.Spread",
    "ProfileReader": "_input.profiles.ProfileReader",
    "QuantileCurves": "_result.prediction.QuantileCurves",
    "Retained": "_result.retained.Retained",
    "ScanResult": "_scan.result.ScanResult",
    "ScoreProblem": "_covariance.influence.ScoreProblem",
    "Serial": "_covariance.serial.Serial",
    "SingleColumnTerms": "_input.encoding.SingleColumnTerms",
    "Spatial": "_covariance.spatial.Spatial",
    "Spread": "_result.spread.Spread",
    "Surfaces": "_estimator.curves.Surfaces",
    "Tuning": "_tuning.Tuning",
    "TwoWay": "_covariance.two_way.TwoWay",
    "VaryingQuantileRegressor": "_estimator.regressor.VaryingQuantileRegressor",
    "VaryingQuantileRegressorCV": "_estimator.search.VaryingQuantileRegressorCV",
}
_KIND_OF = {f"vcqr.{path}": kind for kind, path in _KINDS.items()}
# The attribute for each field that has another name in its class.
_ATTRIBUTES = {
    "InferenceResult": {"_model": "_specification"},
    "Influence": {"dependence": "covariance"},
    "ProfileReader": {"targets": "columns"},
}


class Stored:
    """Pickles through `restore`. Subclasses from outside the package pickle as usual."""

    def __reduce_ex__(self, protocol: Any) -> Any:
        kind = _KIND_OF.get(f"{type(self).__module__}.{type(self).__qualname__}")
        if kind is None:
            return super().__reduce_ex__(protocol)
        names = {attribute: field for field, attribute in _ATTRIBUTES.get(kind, {}).items()}
        fields = {
            names.get(name, name): value
            for name, value in vars(self).items()
            if not isinstance(getattr_static(type(self), name, None), cached)
        }
        return restore, (kind, FORMAT_VERSION, fields)

    def _restored(self) -> None:
        """Called once the attributes are back."""


def restore(kind: str, version: int, fields: dict[str, Any]) -> Any:
    """Rebuild a stored object. Existing pickles call this by name: it must never move."""
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This {kind} was stored in format {version}, but this release of vcqr reads formats "
            f"up to {FORMAT_VERSION}. Upgrade vcqr."
        )
    for step in range(version, FORMAT_VERSION):
        upgraded = import_module(f"vcqr._migrations.format{step}").upgrade(kind, fields)
        if upgraded is None:
            return fields
        fields = upgraded
    names = _ATTRIBUTES.get(kind, {})
    module, _, name = _KINDS[kind].rpartition(".")
    stored = object.__new__(getattr(import_module(f"vcqr.{module}"), name))
    vars(stored).update({names.get(field, field): value for field, value in fields.items()})
    stored._restored()
    return stored
