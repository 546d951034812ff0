"""In format 2, the cross-validated estimator had no `progress`."""

from typing import Any


def upgrade(kind: str, attributes: dict[str, Any]) -> dict[str, Any]:
    if kind == "VaryingQuantileRegressorCV":
        return {"progress": False} | attributes
    return attributes
