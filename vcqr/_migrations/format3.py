"""Format 3 fitted every model as written, and recorded little of it."""

from typing import Any


def upgrade(kind: str, fields: dict[str, Any]) -> dict[str, Any]:
    return {"findings": {}, "is_current": False} | fields if kind == "Model" else fields
