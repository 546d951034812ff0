"""Format 4 estimated every control in every window, and did not record the package's version."""

from typing import Any


def upgrade(kind: str, fields: dict[str, Any]) -> dict[str, Any]:
    if kind == "Model":
        return fields | {
            "version": "0.2.0" if fields["is_current"] else "0.1.0",
            "two_stages": False,
        }
    dropped = {"Retained": ("controls", "bandwidths"), "QuantileCurves": ("_unsorted",)}
    return {name: fields[name] for name in fields if name not in dropped.get(kind, ())}
