"""Values that nodes hand to each other on disk. Writes are plain, so that a full disk is an error and not a crash."""

import errno
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from bids_prf.core.arrays import Array, batches
from bids_prf.core.nested import put_arrays, take_arrays

_MAPPED_BYTES = 64_000_000  # of one file at a time, while rows are copied out of it
_BYTES_A_CALL = 20_000  # reading through a gap of this size costs about as much as another call of the system
_BUFFER_BYTES = 1_000_000
_LEAST_MAPPED_BYTES = 100_000  # a smaller array is not worth a file of its own
_OUTLINE = "value.pickle"


def _write_header(stream: BinaryIO, shape: tuple[int, ...], dtype: Any, by_column: bool) -> None:
    header = {"descr": np.lib.format.dtype_to_descr(np.dtype(dtype)), "fortran_order": by_column, "shape": shape}
    np.lib.format.write_array_header_1_0(stream, header)


def _write_block(stream: BinaryIO, block: Array, dtype: Any) -> None:
    stream.write(np.ascontiguousarray(block, dtype).reshape(-1).view(np.uint8).data)


def write_blocks(path: Path, shape: tuple[int, ...], dtype: Any, blocks: Iterable[Array], by_column: bool) -> None:
    """Write one .npy file from consecutive blocks of rows or, `by_column`, of columns."""
    with path.open("wb") as stream:
        _write_header(stream, shape, dtype, by_column)
        for block in blocks:
            _write_block(stream, block.T if by_column else block, dtype)


def save_value(folder: Path, value: Any) -> None:
    """Save any value into a work folder, with each of its large arrays as a .npy file."""
    folder.mkdir(parents=True, exist_ok=True)
    outline, arrays = take_arrays(value, _LEAST_MAPPED_BYTES)
    for number, array in enumerate(arrays):
        write_blocks(folder / f"array{number}.npy", array.shape, array.dtype, [array], False)
    (folder / _OUTLINE).write_bytes(outline)


def load_value(folder: Path) -> Any:
    """Load a saved value, with its large arrays memory-mapped and read-only.

    This unpickles, so the folder must be one that `Workspace.claim` has vouched for.
    """

    def mapped(number: int) -> Array:
        return np.asarray(np.load(folder / f"array{number}.npy", mmap_mode="r"))

    return put_arrays((folder / _OUTLINE).read_bytes(), mapped)


def join_on_disk(parts: Iterable[Any], rows: int, folder: Path) -> Any:
    """Join values as `join_rows` does, holding one at a time in memory. Together they have `rows` rows."""
    folder.mkdir(parents=True, exist_ok=True)
    for position, part in enumerate(parts):
        outline, arrays = take_arrays(part)
        if position == 0:
            (folder / _OUTLINE).write_bytes(outline)
            dtypes = [array.dtype for array in arrays]
        for number, (array, dtype) in enumerate(zip(arrays, dtypes, strict=True)):
            with (folder / f"array{number}.npy").open("ab" if position else "wb") as stream:
                if position == 0:
                    _write_header(stream, (rows, *array.shape[1:]), dtype, False)
                _write_block(stream, array, dtype)
    return load_value(folder)


@dataclass(frozen=True)
class StoredSeries:
    """Series of (locations, volumes) in one .npy file a hemisphere, open only while rows are being copied."""

    paths: tuple[Path, ...]
    sizes: tuple[int, ...]
    volumes: int
    offset: int | None = None  # in place of .npy files: the byte at which one file holds them as rows of float32

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of locations and of volumes."""
        return sum(self.sizes), self.volumes

    def __getitem__(self, rows: Any) -> Array:
        wanted = np.arange(*rows.indices(self.shape[0])) if isinstance(rows, slice) else np.asarray(rows)
        wanted = np.flatnonzero(wanted) if wanted.dtype == bool else wanted.astype(np.intp)
        out = np.empty((len(wanted), self.volumes), np.float32)
        first = 0
        for path, size in zip(self.paths, self.sizes, strict=True):
            inside = np.flatnonzero((wanted >= first) & (wanted < first + size))
            if len(inside):
                self._copy(path, wanted[inside] - first, out, inside)
            first += size
        return out

    def _copy(self, path: Path, rows: Array, out: Array, targets: Array) -> None:
        with path.open("rb", buffering=0) as stream:
            by_column = False
            if self.offset is None:
                np.lib.format.read_magic(stream)
                by_column = np.lib.format.read_array_header_1_0(stream)[1]
            if not by_column:
                _read_rows(stream.fileno(), self.offset or stream.tell(), rows, out, targets)
                return
        reach = 4 * (int(np.ptp(rows)) + 65536)
        for some in batches(self.volumes, max(1, _MAPPED_BYTES // reach)):
            # Turning a close copy around takes a third of the time.
            out[_compact(targets), some] = np.array(np.load(path, mmap_mode="r")[_compact(rows), some])


def _read_into(space: memoryview, file: int, offset: int) -> None:
    while space:
        if not (count := os.preadv(file, [space], offset)):
            raise OSError(errno.EIO, "A file of series ends too soon")
        space, offset = space[count:], offset + count


def _read_rows(file: int, start: int, rows: Array, out: Array, targets: Array) -> None:
    """Read rows into their places. Mapping the file takes several times as long."""
    width, space = out.strides[0], out.data.cast("B")
    firsts = np.flatnonzero(np.append(True, (np.diff(rows) != 1) | (np.diff(targets) != 1)))
    lengths = np.diff(firsts, append=len(rows))
    if (np.ptp(rows) - len(rows)) * width > _BYTES_A_CALL * len(firsts) or len(firsts) < 10:
        for row, target, length in np.column_stack([rows[firsts], targets[firsts], lengths]).tolist():
            _read_into(space[target * width : (target + length) * width], file, start + row * width)
        return
    buffer = np.empty((max(1, _BUFFER_BYTES // width), out.shape[1]), out.dtype)
    order = np.argsort(rows, kind="stable")
    for some in np.split(order, 1 + np.flatnonzero(np.diff(rows[order] // len(buffer)))):
        first, last = rows[some[[0, -1]]].tolist()
        _read_into(buffer[: last + 1 - first].data.cast("B"), file, start + first * width)
        out[_compact(targets[some])] = buffer[rows[some] - first]


def _compact(indices: Array) -> Any:
    """Turn consecutive indices into a slice, which copies several times faster."""
    return slice(int(indices[0]), int(indices[-1]) + 1) if np.all(np.diff(indices) == 1) else indices
