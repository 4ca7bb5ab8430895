"""Series and masks that lie in .npy, .npz, .mat, HDF5 or text files, and so have no geometry of their own."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_prf.core.arrays import Array, batches
from bids_prf.core.errors import DataError
from bids_prf.io.array_files import TEXT_EXTENSIONS, read_variables
from bids_prf.io.geometry import Part, Surface, Volume

ARRAY_EXTENSIONS = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf", *TEXT_EXTENSIONS)


@dataclass(frozen=True)
class SeriesArray:
    """Which of a file's arrays holds the values, and how it is laid out."""

    variable: str
    time_first: bool = False
    by_rows: bool = False  # whether it is (locations, volumes), and so is read some locations at a time


def is_array_file(path: Path) -> bool:
    """Say whether a file is named as one of plain arrays."""
    return path.name.lower().endswith(ARRAY_EXTENSIONS)


def part_of(shape: tuple[int, ...], hemi: str | None) -> Part:
    """Give the locations of an array a geometry: a grid of unit voxels if they have three axes, else a list."""
    return Volume(shape, np.eye(4), 2) if len(shape) == 3 else Surface(int(np.prod(shape)), hemi)


def lone_map(path: Path, hemi: str | None) -> tuple[Part, SeriesArray]:
    """Find the one array of a mask or an atlas: a value a location, or a 3-D volume."""
    shapes = {name: item.shape for name, item in read_variables(path).items() if np.prod(item.shape) > 1}
    maps = [name for name, shape in shapes.items() if len(shape) == 3 or np.prod(shape) == max(shape)]
    if len(maps) != 1:
        listing = ", ".join(f"{name} {shape}" for name, shape in list(shapes.items())[:12]) or "none"
        raise DataError(f"{path} must hold one array, with a value a location or a 3-D volume. It holds: {listing}.")
    return part_of(shapes[maps[0]], hemi), SeriesArray(maps[0])


def array_blocks(path: Path, array: SeriesArray, size: int, count: int, values: int) -> Iterator[Array]:
    """Yield float32 blocks of (locations, volumes), each of about so many `values`.

    Voxels are numbered with the first axis fastest.
    """
    variable = read_variables(path)[array.variable]
    if array.by_rows:
        for rows in batches(size, max(1, values // count)):
            yield np.asarray(variable.read((rows, slice(None))), np.float32)
        return
    space = (slice(None),) * (len(variable.shape) - 1)
    for some in batches(count, max(1, values // size)):
        if count == 1:
            block = variable.whole()
        elif array.time_first:
            block = np.moveaxis(variable.read((some, *space)), 0, -1)
        else:
            block = variable.read((*space, some))
        yield np.asarray(block, np.float32).reshape(size, -1, order="F")
