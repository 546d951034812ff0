from typing import Any

from numpy.typing import NDArray
from scipy.sparse import sparray

from vcqr._types import Floats, Positions

class GroupedDesign:
    @property
    def n_rows(self) -> int: ...
    @property
    def n_groups(self) -> int: ...
    @property
    def n_slots(self) -> int: ...
    def gather(self) -> Floats: ...
    def read(self, groups: Positions) -> Floats: ...

class ListedDesign(GroupedDesign):
    def __init__(
        self,
        matrix: NDArray[Any] | sparray,
        rows: Positions | None,
        labels: Positions,
        n_groups: int,
    ) -> None: ...
    @property
    def starts(self) -> Positions: ...
    @property
    def columns(self) -> Positions: ...

class PairDesign(GroupedDesign):
    def __init__(
        self,
        matrix: NDArray[Any] | sparray,
        rows: Positions | None,
        offsets: Floats,
        weights: Floats | None = None,
    ) -> None: ...
    @property
    def width(self) -> int: ...
    @property
    def centre(self) -> Floats: ...
    @property
    def whitening(self) -> Floats: ...
