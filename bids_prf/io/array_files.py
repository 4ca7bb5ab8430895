"""The named arrays in .npy, .npz, .mat, HDF5, NIfTI and text files. Nothing is ever unpickled."""

import math
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.errors import DataError
from bids_prf.io.tables import read_table
from bids_prf.io.text import MAX_NESTING, reading, require_file
from bids_prf.io.text_table import column_key

EXTENSIONS = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf", ".nii", ".nii.gz")
TEXT_EXTENSIONS = (".tsv", ".csv", ".txt", ".tsv.gz", ".csv.gz", ".txt.gz")
MAX_LOADED_GB = 4  # for formats that cannot be read in parts
MAX_CELLS = 1000  # a larger cell array is a log of trials or frames, and is passed over
_TIMES = ("time", "t", "seconds", "onset", "volume", "tr")  # as the name of a table's first column

Index = tuple[slice, ...]


@dataclass(frozen=True)
class Variable:
    """An array in a file, which can be read in parts."""

    shape: tuple[int, ...]  # as MATLAB shows it, for a .mat file
    read: Callable[[Index], Array]

    def whole(self) -> Array:
        """Read all of it."""
        return self.read((slice(None),) * len(self.shape))


def _refuse_large(path: Path, size: float) -> None:
    if size > MAX_LOADED_GB * 1e9:
        raise DataError(
            f"{path} unpacks to {size / 1e9:.0f} GB; the limit for this format is {MAX_LOADED_GB} GB. "
            "Save it as .npy, HDF5 or MAT v7.3, which are read in parts."
        )


def _refuse_deep(path: Path, depth: int) -> None:
    if depth > MAX_NESTING:
        raise DataError(f"{path} is nested more than {MAX_NESTING} levels deep. Save the movie as a plain array.")


def _cell_name(name: str, number: int, count: int) -> str:
    return f"{name}{{{number}}}" if count > 1 else name


def split_cell(name: str) -> tuple[str, int | None]:
    """Split `stimulus{2}` into `stimulus` and 2. An array that is in no cell has None."""
    if found := re.fullmatch(r"(.*?)\{(\d+)\}(.*)", name):
        return found[1] + found[3], int(found[2])
    return name, None


def _numeric(dtype: Any) -> bool:
    return bool(dtype.kind in "buif")


def _npy_header(stream: Any, path: Path) -> tuple[tuple[int, ...], Any]:
    version = np.lib.format.read_magic(stream)
    read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(stream)
    if dtype.hasobject and path.suffix == ".npy":
        raise DataError(f"{path} holds pickled Python objects, which are never loaded. Save a plain numeric array.")
    return shape, dtype


def _npy(path: Path) -> Iterator[tuple[str, Variable]]:
    with path.open("rb") as stream:
        shape, dtype = _npy_header(stream, path)
        if stream.tell() + math.prod(shape) * dtype.itemsize > path.stat().st_size:
            raise ValueError("its end is missing")
    if _numeric(dtype):
        yield path.stem, Variable(shape, lambda index: np.array(np.load(path, mmap_mode="r")[index]))


def _npz(path: Path) -> Iterator[tuple[str, Variable]]:
    @lru_cache(maxsize=1)
    def load(name: str) -> Array:
        with np.load(path, allow_pickle=False) as archive:
            return np.asarray(archive[name])

    def read(name: str, size: int, index: Index) -> Array:
        _refuse_large(path, size)
        return load(name)[index]

    with zipfile.ZipFile(path) as archive:
        for member in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(member) as stream:
                shape, dtype = _npy_header(stream, path)
            if _numeric(dtype):
                yield member[:-4], Variable(shape, partial(read, member[:-4], math.prod(shape) * dtype.itemsize))


def _hdf5(path: Path) -> Iterator[tuple[str, Variable]]:
    import h5py

    reverse = path.suffix.lower() == ".mat"  # MATLAB writes its axes in the opposite order
    opened_cells: set[str] = set()  # references may run in a circle

    def read(name: str, index: Index) -> Array:
        with h5py.File(path, "r", locking=False) as file:
            return np.asarray(file[name][index[::-1]].T if reverse else file[name][index])

    def variables(label: str, item: Any, depth: int = 0) -> Iterator[tuple[str, Variable]]:
        """Yield the arrays of a dataset, or of a group and all below it. MATLAB stores cells as references."""
        _refuse_deep(path, depth)
        if isinstance(item, h5py.Group):
            names: list[str] = []
            item.visit(names.append)
            for name in names:
                if not name.startswith("#") and isinstance(item[name], h5py.Dataset):
                    yield from variables(f"{label}.{name}".replace("/", ".").lstrip("."), item[name], depth)
        elif not isinstance(item, h5py.Dataset) or item.is_virtual or item.external or item.shape is None:
            return
        elif _numeric(item.dtype):
            yield label, Variable(item.shape[::-1] if reverse else item.shape, partial(read, item.name))
        elif h5py.check_ref_dtype(item.dtype) and item.size <= MAX_CELLS and item.name not in opened_cells:
            opened_cells.add(item.name)
            for number, reference in enumerate(np.ravel(item[()]), 1):
                if reference:
                    yield from variables(_cell_name(label, number, item.size), item.file[reference], depth + 1)

    with h5py.File(path, "r", locking=False) as file:
        yield from variables("", file)


def _fields(name: str, value: Any, path: Path, depth: int = 0) -> Iterator[tuple[str, Variable]]:
    """Yield the arrays in a value of a MAT v5 file: itself, or those of its cells or its fields."""
    _refuse_deep(path, depth)
    if not isinstance(value, np.ndarray):
        return
    if _numeric(value.dtype):
        yield name, Variable(value.shape, value.__getitem__)
    elif value.dtype.hasobject and value.size <= MAX_CELLS:
        for number, item in enumerate(value.ravel(order="F"), 1):
            label = _cell_name(name, number, value.size)
            if value.dtype.names:
                for key in value.dtype.names:
                    yield from _fields(f"{label}.{key}", item[key], path, depth + 1)
            else:
                yield from _fields(label, item, path, depth + 1)


def _mat(path: Path) -> Iterator[tuple[str, Variable]]:
    with path.open("rb") as stream:
        start = stream.read(520)
    if b"\x89HDF" in (start[:4], start[512:516]):
        yield from _hdf5(path)
        return
    import scipy.io

    _refuse_large(path, sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(path)))
    for name, value in scipy.io.loadmat(path).items():
        if not name.startswith("__"):
            yield from _fields(name, value, path)


def _nifti(path: Path) -> Iterator[tuple[str, Variable]]:
    import nibabel as nib

    proxy = nib.load(path, mmap=False, keep_file_open=True).dataobj
    yield path.name.partition(".")[0], Variable(proxy.shape, lambda index: np.asarray(proxy[index]))


def _counts(values: Array) -> bool:
    return len(values) > 2 and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def _text(path: Path) -> Iterator[tuple[str, Variable]]:
    """Read a table of numbers, without a first row or column that only numbers the others."""
    table = read_table(path, numeric=True)
    if len(table) < 2 and len(table.names) < 10:
        raise DataError(f"{path} is no kind of run that can be read: it holds no table of numbers.")
    values, first = table.matrix(), column_key(re.sub(r"[(\[].*", "", table.names[0]))
    values = values[~np.isnan(values).all(axis=1)] if first in _TIMES else values
    if not table.has_header and len(values) and _counts(values[0][np.isfinite(values[0])]):
        values = values[1:]
    if first in _TIMES:
        values = values[:, 1:].T
    elif values.shape[1] > 1 and _counts(values[:, 0]):
        values = values[:, 1:]
    yield "", Variable(values.shape, values.__getitem__)


def _guarded(path: Path, read: Callable[[Index], Array], index: Index) -> Array:
    with reading(path, "an array"):
        return read(index)


def read_variables(path: Path) -> dict[str, Variable]:
    """Open every numeric array of a file. Fields and cells are named as in MATLAB: `stim.img`, `stimulus{2}`."""
    require_file(path)
    readers = {".npy": _npy, ".npz": _npz, ".mat": _mat, ".nii": _nifti, ".gz": _nifti}
    reader = _text if path.name.lower().endswith(TEXT_EXTENSIONS) else readers.get(path.suffix.lower(), _hdf5)
    with reading(path, "an array file"):
        found = dict(reader(path))
    return {name: Variable(item.shape, partial(_guarded, path, item.read)) for name, item in found.items()}
