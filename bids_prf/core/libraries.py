"""Libraries that are slow to import. Each is loaded when it is first used, so that planning does not wait for it.

A module that names one of their types in an annotation needs `from __future__ import annotations`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any


class _Deferred:
    """Stands for a module."""

    def __init__(self, name: str) -> None:
        self._module = name

    def __getattr__(self, name: str) -> Any:
        value = getattr(import_module(self._module), name)
        setattr(self, name, value)
        return value


if TYPE_CHECKING:
    import pandas as pd
    from scipy import fft, linalg, ndimage, optimize, sparse, spatial, special, stats
    from scipy.sparse import csgraph
    from scipy.sparse import linalg as sparse_linalg
else:
    pd = _Deferred("pandas")
    csgraph = _Deferred("scipy.sparse.csgraph")
    fft = _Deferred("scipy.fft")
    linalg = _Deferred("scipy.linalg")
    ndimage = _Deferred("scipy.ndimage")
    optimize = _Deferred("scipy.optimize")
    sparse = _Deferred("scipy.sparse")
    sparse_linalg = _Deferred("scipy.sparse.linalg")
    spatial = _Deferred("scipy.spatial")
    special = _Deferred("scipy.special")
    stats = _Deferred("scipy.stats")

__all__ = [
    "csgraph",
    "fft",
    "linalg",
    "ndimage",
    "optimize",
    "pd",
    "sparse",
    "sparse_linalg",
    "spatial",
    "special",
    "stats",
]
