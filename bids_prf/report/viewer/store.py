"""Arrays, deflated and numbered for the page. `store.js` unpacks each when it is first needed."""

import base64

import numpy as np
from isal import isal_zlib

from bids_prf.core.arrays import Array

_NO_VALUE = -128  # among 8-bit rows


def deflated(content: bytes) -> str:
    """Pack some bytes as text, which `inflated` in bytes.js unpacks."""
    return base64.b64encode(isal_zlib.compress(content)).decode()


class ArrayStore:
    """Packed arrays by number. Equal ones, such as the data that several models share, are kept once."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[str, str], int] = {}
        self.size = 0  # bytes of the page

    @property
    def arrays(self) -> list[tuple[str, str]]:
        """Each array's type and text, in the order of their numbers."""
        return list(self._numbers)

    def _add(self, values: Array, kind: str) -> int:
        # All the first bytes, then all the second, and so on: alike bytes pack far better together.
        text = deflated(np.ascontiguousarray(values).reshape(-1, 1).view(np.uint8).T.tobytes())
        if (kind, text) not in self._numbers:
            self.size += len(text)
        return self._numbers.setdefault((kind, text), len(self._numbers))

    def bytes(self, values: Array) -> int:
        """Keep values from 0 to 255."""
        return self._add(values.astype(np.uint8), "bytes")

    def indices(self, values: Array) -> int:
        """Keep whole numbers, as the steps between them. Steps of 0, -1, 1, -2, … are written 0, 1, 2, 3, …."""
        steps: Array = np.diff(np.ravel(values).astype(np.int32), prepend=np.int32(0))
        return self._add(((steps << 1) ^ (steps >> 31)).astype("<i4"), "indices")

    def floats(self, values: Array, coarse: Array | bool = False) -> int:
        """Keep values to 12 binary digits, which is a 4,000th of each. Those marked `coarse` are cut down to 7."""
        bits = np.where(np.isfinite(values), values, np.nan).astype("<f4").view("<u4")
        return self._add(np.where(coarse, bits & 0xFFFE0000, (bits + 0x800) & 0xFFFFF000), "floats")

    def rows(self, values: Array) -> dict[str, int]:
        """Keep (rows, values) in 8 bits, each row with a scale of its own."""
        known = np.nan_to_num(values.astype(np.float32))
        scales = np.maximum(np.abs(known).max(axis=1, keepdims=True), 1e-30) / 127
        codes = np.where(np.isnan(values), _NO_VALUE, np.rint(known / scales)).astype(np.int8)
        return {"codes": self._add(codes, "codes"), "scales": self.floats(scales), "width": values.shape[1]}
