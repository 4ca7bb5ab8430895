"""Names for array types."""

import zlib
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Arrays = dict[str, Array]
Rows = slice | Array


class Series(Protocol):
    """Time series, (locations, volumes). They may lie on disk, so read them a few thousand rows at a time."""

    @property
    def shape(self) -> tuple[int, ...]:
        """(locations, volumes)."""

    def __getitem__(self, rows: Any, /) -> Array: ...


def batches(count: int, size: int, start: int = 0) -> list[slice]:
    """Cut `count` rows, from `start` on, into slices of at most `size`."""
    return [slice(first, min(first + size, start + count)) for first in range(start, start + count, size)]


def at_rows(values: Array, where: Array) -> Array:
    """Spread values over the rows that the mask `where` marks, as float32, with NaN in the other rows."""
    out = np.full((len(where), *values.shape[1:]), np.nan, np.float32)
    out[where] = values
    return out


def packs_well(values: Array) -> bool:
    """Say whether compressing an array is worth its time, by a sample. Measured values are mostly noise."""
    sample = values.flat[:: values.size // 2000 + 1].tobytes()
    return len(zlib.compress(sample, 1)) < len(sample) / 3
