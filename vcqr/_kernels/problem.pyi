from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from vcqr._input.arrays import Matrix

# For the stubs alone: neither name exists at run time.
_Floats: TypeAlias = NDArray[np.float64]
_Indices: TypeAlias = NDArray[np.intp]

class GroupedDesign:
    @property
    def n_rows(self) -> int: ...
    @property
    def n_groups(self) -> int: ...
    @property
    def n_slots(self) -> int: ...
    def read(self, groups: _Indices) -> _Floats: ...

class ListedDesign(GroupedDesign):
    def __init__(
        self, matrix: Matrix, rows: _Indices | None, labels: _Indices, n_groups: int
    ) -> None: ...
    @property
    def starts(self) -> _Indices: ...
    @property
    def columns(self) -> _Indices: ...

class PairDesign(GroupedDesign):
    def __init__(
        self,
        matrix: Matrix,
        rows: _Indices | None,
        offset: _Floats,
        weights: _Floats | None = None,
        sketch: bool = False,
    ) -> None: ...
    @property
    def centre(self) -> _Floats: ...
    @property
    def whitening(self) -> _Floats: ...
