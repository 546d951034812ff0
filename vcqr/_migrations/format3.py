"""Format 3 fitted every model as written, and had no cycle, labelled index or date line."""

from typing import Any

_ADDED: dict[str, dict[str, Any]] = {
    "Model": {
        "bandwidth": "",
        "adjust": "linear",
        "findings": {},
        "clusters": (),
        "time": None,
        "weights": None,
        "censoring": "",
        "requested": (),
        "default_points": False,
        "is_current": False,
    },
    "IndexScale": {"levels": (), "clock": False, "period": None},
    "IndexSpread": {"period": None},
    "Curves": {"period": None},
    "InferenceResult": {"_retained": None},
    "VaryingQuantileRegressor": {"period": None},
    "VaryingQuantileRegressorCV": {"period": None},
    "PlaneSpread": {"longitude": None},
}


def upgrade(kind: str, fields: dict[str, Any]) -> dict[str, Any]:
    return _ADDED.get(kind, {}) | fields
