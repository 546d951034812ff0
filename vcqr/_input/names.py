"""Names for the columns of a plain matrix, made on demand: there can be millions."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from vcqr._storage import Stored

_NAME = re.compile(r"x(0|[1-9][0-9]{0,18})")


@dataclass(frozen=True)
class DefaultNames(Stored, Sequence[str]):
    """The sequence "x0", "x1", ..., with look-up in constant time."""

    size: int

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, position: Any) -> Any:
        if isinstance(position, slice):
            return [f"x{j}" for j in range(self.size)[position]]
        return f"x{range(self.size)[position]}"

    def __iter__(self) -> Iterator[str]:
        return (f"x{j}" for j in range(self.size))

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and bool(_NAME.fullmatch(name)) and int(name[1:]) < self.size

    def index(self, value: Any, start: int = 0, stop: int | None = None) -> int:
        if value in self and int(value[1:]) in range(self.size)[start:stop]:
            return int(value[1:])
        raise ValueError(f"{value!r} is not a column name.")


@dataclass(frozen=True)
class SingleColumnTerms(Stored, Mapping[str, tuple[int, ...]]):
    """Maps each default name to its own column."""

    names: DefaultNames

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __getitem__(self, name: str) -> tuple[int, ...]:
        if name not in self.names:
            raise KeyError(name)
        return (self.names.index(name),)
