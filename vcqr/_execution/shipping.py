"""Send data to joblib's worker processes so that views of memory maps arrive unchanged.

joblib reopens the file behind a mapped array, but forgets that a view may be transposed, reversed
or reshaped, and that the file may no longer hold what the array does. So it is never shown one.
"""

import mmap
import pickle
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np

from vcqr._types import Array

_CELLS_COMPARED_AT_ONCE = 1 << 16


class _FileView(NamedTuple):
    """Where in a file an array lies. `offset` is that of its first cell, in bytes."""

    path: str
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    dtype: np.dtype[Any]

    def open(self) -> Array:
        with open(self.path, "rb") as file:
            content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        return np.ndarray(self.shape, self.dtype, content, self.offset, self.strides)


class _Memory:
    """Lends an array's memory to NumPy, with no `base` through which joblib could find its map."""

    def __init__(self, array: Array) -> None:
        self._keep_alive = array
        self.__array_interface__ = array.__array_interface__


class Shipment(NamedTuple):
    """An object, pickled but for its arrays, which joblib can then share between the tasks."""

    pickled: bytes
    arrays: list[Array | _FileView]

    @classmethod
    def pack(cls, content: Any) -> "Shipment":
        found: dict[int, tuple[int, Array]] = {}

        class Packer(pickle.Pickler):
            def persistent_id(self, value: Any) -> int | None:
                if type(value) not in (np.ndarray, np.memmap):
                    return None
                return found.setdefault(id(value), (len(found), value))[0]

        file = BytesIO()
        Packer(file, pickle.HIGHEST_PROTOCOL).dump(content)
        return cls(file.getvalue(), [_without_map(array) for _, array in found.values()])

    def unpack(self) -> Any:
        arrays = [each.open() if isinstance(each, _FileView) else each for each in self.arrays]

        class Unpacker(pickle.Unpickler):
            def persistent_load(self, position: int) -> Array:
                return arrays[position]

        return Unpacker(BytesIO(self.pickled)).load()


def _without_map(array: Array) -> Array | _FileView:
    """Return the array's place in its file if that holds the same values, or else its memory."""
    root: Any = array
    while root is not None and not isinstance(getattr(root, "base", None), mmap.mmap):
        root = getattr(root, "base", None)
    if not isinstance(root, np.memmap):
        return array
    if root.filename is not None:
        offset = root.offset + array.ctypes.data - root.ctypes.data
        view = _FileView(str(root.filename), offset, array.shape, array.strides, array.dtype)
        if _holds(view, array):
            return view
    return np.asarray(_Memory(array))


def _holds(view: _FileView, array: Array) -> bool:
    """The file differs if it was deleted or replaced, or if a copy-on-write map was edited."""
    try:
        stored = view.open()
    except (OSError, TypeError, ValueError):  # NumPy raises the last two if the file is too short.
        return False
    blocks = np.nditer(
        [stored, array],
        ["buffered", "external_loop", "zerosize_ok"],
        buffersize=_CELLS_COMPARED_AT_ONCE,
    )
    return all(first.tobytes() == second.tobytes() for first, second in blocks)
