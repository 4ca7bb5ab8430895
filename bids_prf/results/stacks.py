"""--stack-maps: all of a result's maps in one image a hemisphere, where a cluster's quota counts files."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.errors import DataError
from bids_prf.io.digest import fingerprints
from bids_prf.io.images import read_header, read_rows
from bids_prf.io.text import reading, require_file


def column_names(named: Mapping[str, str], labels: Sequence[str]) -> list[str]:
    """Name a map's frames in a stack, such as `x`, `x_stat-se` or `beta_left`."""
    name = "_".join([named["param"], *(f"{key}-{named[key]}" for key in ("half", "stat") if key in named)])
    return [f"{name}_{label}" for label in labels] or [name]


@lru_cache(maxsize=2)
def _read_stack(paths: tuple[Path, ...], arrays: Path, stamp: Any) -> tuple[int, Array, Array]:
    """Read the number of all locations, the fitted ones, and their values. A result's maps are read in a row."""
    with reading(arrays, "stored arrays"), np.load(arrays, allow_pickle=False) as archive:
        locations = archive["locations"]
    parts, first = [], 0
    for path in paths:
        size = (header := read_header(path)).part.size
        parts.append(read_rows(path, header, locations[(locations >= first) & (locations < first + size)] - first))
        first += size
    if len({part.shape[1] for part in parts}) > 1 or sum(map(len, parts)) != len(locations):
        raise DataError(f"{paths[0]} does not match the other files of its result. Fit it again.")
    return first, locations, np.concatenate(parts)


def read_frames(paths: Sequence[Path], arrays: Path, frames: Sequence[int]) -> Array:
    """Read some frames of a stack, from 0, as (all locations, frames). `arrays` is the result's `_arrays.npz`."""
    stamp = tuple(fingerprints(map(require_file, [*paths, arrays])))
    size, locations, stack = _read_stack(tuple(paths), arrays, stamp)
    if max(frames) >= stack.shape[1]:
        raise DataError(f"{paths[0]} has {stack.shape[1]} maps, fewer than its result lists. Fit it again.")
    values = np.full((size, len(frames)), np.nan, np.float32)
    values[locations] = stack[:, frames]
    return values
