"""Reach the arrays inside a typed value, such as a dataclass of dictionaries of arrays.

Pickle already walks any such value, so it does the walking here.
"""

import io
import pickle
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from bids_prf.core.arrays import Array

Value = TypeVar("Value")


class _Splitter(pickle.Pickler):
    def __init__(self, outline: io.BytesIO, least_bytes: int) -> None:
        super().__init__(outline, pickle.HIGHEST_PROTOCOL)
        self.least_bytes, self.arrays = least_bytes, list[Array]()

    def persistent_id(self, item: Any) -> int | None:
        if not isinstance(item, np.ndarray) or item.dtype.hasobject or item.nbytes < self.least_bytes:
            return None
        self.arrays.append(item)
        return len(self.arrays) - 1


class _Joiner(pickle.Unpickler):
    def __init__(self, outline: bytes, array: Callable[[int], Array]) -> None:
        super().__init__(io.BytesIO(outline))
        self.array = array

    def persistent_load(self, number: int) -> Array:
        return self.array(number)


def take_arrays(value: Any, least_bytes: int = 0) -> tuple[bytes, list[Array]]:
    """Split a value into a pickled outline and its arrays, in order. Smaller arrays stay in the outline."""
    outline = io.BytesIO()
    splitter = _Splitter(outline, least_bytes)
    splitter.dump(value)
    return outline.getvalue(), splitter.arrays


def put_arrays(outline: bytes, array: Callable[[int], Array]) -> Any:
    """Rebuild a value from its outline. `array` gives the array of each number."""
    return _Joiner(outline, array).load()


def join_rows(parts: Sequence[Value]) -> Value:
    """Join values of one structure, whose arrays each have a row for every location."""
    outlines, arrays = zip(*map(take_arrays, parts), strict=True)
    joined = [np.concatenate(pieces) for pieces in zip(*arrays, strict=True)]
    return put_arrays(outlines[0], joined.__getitem__)
