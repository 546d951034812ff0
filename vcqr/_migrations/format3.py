"""Format 3 fitted every model as written, and had no labelled index and no date line."""

from typing import Any

_ADDED: dict[str, dict[str, Any]] = {
    "Model": {"bandwidth": "", "adjust": "linear", "findings": {}}
    | {"clusters": (), "time": None, "weights": None},
    "IndexScale": {"levels": (), "clock": False},
    "PlaneSpread": {"longitude": None},
}


def upgrade(kind: str, fields: dict[str, Any]) -> dict[str, Any]:
    return _ADDED.get(kind, {}) | fields
