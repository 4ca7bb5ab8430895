"""NIfTI, GIFTI, MGZ and CIFTI files as (locations, values) arrays."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import nibabel as nib
import numpy as np
from isal import igzip
from nibabel.openers import ImageOpener

from bids_prf.core.arrays import Array, batches
from bids_prf.core.errors import DataError, MissingInputError
from bids_prf.io.cifti import cifti_values, open_cifti
from bids_prf.io.geometry import STRUCTURES, Geometry, Grayordinates, Part, Surface, Volume
from bids_prf.io.series_arrays import SeriesArray, array_blocks, is_array_file, lone_map
from bids_prf.io.text import reading, require_file

MAX_LOCATIONS = 100_000_000
MAX_VOLUMES = 100_000
BLOCK_BYTES = 32_000_000
_FEWEST_VERTICES = 2000  # our choice: fsaverage4 has more vertices, and few runs have as many volumes


@dataclass(frozen=True, eq=False)
class ImageHeader:
    """What an image file says of itself, before its data is read."""

    part: Part
    count: int  # volumes, or maps
    tr: float | None = None  # seconds, where the format has a place for it
    array: SeriesArray | None = None  # in a file of plain arrays, the one that is meant
    held: Array | None = None  # its values, (locations, count), if Python gave those in place of a file


def is_cifti(path: Path) -> bool:
    """Say whether a file is named as a dense CIFTI file."""
    return path.name.lower().endswith((".dtseries.nii", ".dscalar.nii", ".dlabel.nii"))


def is_gifti(path: Path) -> bool:
    """Say whether a file is named as GIFTI is."""
    return path.suffix.lower() == ".gii"


def _is_gzipped(path: Path) -> bool:
    return path.suffix.lower() in (".gz", ".mgz")


def hemi_in_name(path: Path) -> str | None:
    """Find L or R in a file's name, as BIDS, FreeSurfer or the HCP spell it."""
    found = re.search(r"hemi-([LR])|(?:^|[._])([lr])h[._]|\.([LR])\.", path.name)
    return next(group for group in found.groups() if group).upper() if found else None


def _gifti_header(path: Path, hemi: str | None) -> ImageHeader:
    """Read a GIFTI file's first elements alone, since a whole series takes seconds to parse."""
    arrays, stated = 0, None
    with path.open("rb") as stream:
        for event, element in ElementTree.iterparse(stream, ("start", "end")):
            if (event, element.tag) == ("start", "GIFTI"):
                arrays = int(element.attrib["NumberOfDataArrays"])
            elif (event, element.tag) == ("end", "Value"):
                stated = next((side for side, name in STRUCTURES.items() if name == element.text), stated)
            elif (event, element.tag) == ("start", "DataArray"):
                shape = [int(element.attrib[f"Dim{i}"]) for i in range(int(element.attrib["Dimensionality"]))]
                break
        else:
            raise ValueError("no data array")
        stream.seek(max(0, path.stat().st_size - 200))
        if b"</GIFTI>" not in stream.read():
            raise ValueError("its end is missing")
    if hemi and stated and hemi != stated:
        raise DataError(f"{path} is named for hemisphere {hemi}, but its header says {stated}. Correct one of them.")
    vertices = shape[0]
    if arrays <= 1 and shape[0] < _FEWEST_VERTICES < max(shape):  # one array of (volumes, vertices)
        vertices = max(shape)
    return ImageHeader(Surface(vertices, hemi or stated), arrays * int(np.prod(shape)) // vertices)


def _require_length(path: Path, proxy: Any) -> None:
    needed = proxy.offset + int(np.prod(proxy.shape, dtype=object)) * proxy.dtype.itemsize
    # Deflate cannot shrink data more than about a thousand times.
    if path.stat().st_size * (1100 if _is_gzipped(path) else 1) < needed:
        raise MissingInputError(f"{path} is truncated: its header promises {needed:,} bytes. Copy or fetch it again.")


def _array_header(path: Path, hemi: str | None) -> ImageHeader:
    image = nib.load(path)
    _require_length(path, image.dataobj)
    shape = (*(int(length) for length in image.shape), 1, 1)[: max(3, len(image.shape))]
    count = int(np.prod(shape[3:]))
    is_mgh = isinstance(image, nib.MGHImage)
    # A surface is stored as a volume of one column; an MGZ that names its hemisphere may have any shape.
    is_surface = (hemi or sorted(shape[:3])[1] == 1) if is_mgh else (hemi and shape[1:3] == (1, 1))
    if is_surface:
        return ImageHeader(Surface(int(np.prod(shape[:3])), hemi), count)
    if is_mgh:
        return ImageHeader(Volume(shape[:3], image.affine), count)
    header = image.header
    unit = {"msec": 1e-3, "usec": 1e-6}.get(header.get_xyzt_units()[1], 1.0)
    code = int(header["sform_code"]) or int(header["qform_code"]) or 1
    return ImageHeader(Volume(shape[:3], image.affine, code), count, float(header["pixdim"][4]) * unit or None)


def read_header(path: Path, hemi: str | None = None) -> ImageHeader:
    """Read an image's geometry and length, and refuse one that is truncated or past the limits."""
    require_file(path)
    hemi = hemi or hemi_in_name(path)
    with reading(path, "an image"):
        if is_cifti(path):
            axis, proxy, step = open_cifti(path)
            _require_length(path, proxy)
            header = ImageHeader(Grayordinates(axis), proxy.shape[1], step)
        elif is_array_file(path):
            part, array = lone_map(path, hemi)
            header = ImageHeader(part, 1, array=array)
        else:
            header = _gifti_header(path, hemi) if is_gifti(path) else _array_header(path, hemi)
    return require_within_limits(path, header)


def require_within_limits(path: Path, header: ImageHeader) -> ImageHeader:
    """Return a file's header, unless it has no values or too many."""
    if not (0 < header.part.size <= MAX_LOCATIONS and 0 < header.count <= MAX_VOLUMES):
        raise DataError(
            f"{path} has {header.part.size:,} locations and {header.count:,} volumes. "
            f"The limits are 1 to {MAX_LOCATIONS:,} and 1 to {MAX_VOLUMES:,}."
        )
    return header


def comes_by_rows(path: Path, header: ImageHeader) -> bool:
    """Say whether each block of a file holds some locations, and not some volumes."""
    return header.array.by_rows if header.array else is_cifti(path)


def read_blocks(path: Path, header: ImageHeader) -> Iterator[Array]:
    """Yield blocks of (locations, values) in the file's order: see `comes_by_rows`."""
    size = header.part.size
    with reading(path, "an image"):
        if header.held is not None:
            yield header.held
        elif header.array:
            yield from array_blocks(path, header.array, size, header.count, BLOCK_BYTES // 4)
        elif is_cifti(path):
            proxy = cifti_values(path)
            for rows in batches(size, max(1, BLOCK_BYTES // (4 * header.count))):
                yield np.asarray(proxy[rows], np.float32)
        elif is_gifti(path):
            for array in nib.load(path, mmap=False).darrays:
                data = array.data if array.data.shape[0] == size else array.data.T
                columns = data.reshape(size, -1)
                for some in batches(columns.shape[1], max(1, BLOCK_BYTES // (4 * size))):
                    yield np.asarray(columns[:, some], np.float32)
        else:
            stored = nib.load(path).dataobj
            layout = ((size, header.count), stored.dtype, stored.offset, stored.slope, stored.inter)
            # An open file lets each block go on where the last ended, without unpacking from the start.
            with igzip.open(path) if _is_gzipped(path) else ImageOpener(path) as file:
                proxy = nib.arrayproxy.ArrayProxy(file, layout, mmap=False)
                for some in batches(header.count, max(1, BLOCK_BYTES // (4 * size))):
                    yield np.asarray(proxy[:, some], np.float32)


def read_rows(path: Path, header: ImageHeader, rows: Array | slice = slice(None)) -> Array:
    """Read all values of some locations."""
    if header.held is not None:
        return header.held[rows]
    blocks = read_blocks(path, header)
    return (
        np.concatenate(list(blocks))[rows]
        if comes_by_rows(path, header)
        else np.hstack([block[rows] for block in blocks])
    )


def read_series(paths: Sequence[Path], headers: Sequence[ImageHeader], geometry: Geometry) -> Array:
    """Read a run's files into memory, at the locations that a geometry selects."""
    parts = [
        read_rows(path, header, slice(None) if len(where) == part.size else where)
        for path, header, (part, _, where) in zip(paths, headers, geometry.spans(), strict=True)
    ]
    return parts[0] if len(parts) == 1 else np.vstack(parts)


def read_values(path: Path, hemi: str | None = None) -> tuple[Part, Array]:
    """Read a whole file: its geometry, and float32 of (locations, values)."""
    header = read_header(path, hemi)
    return header.part, read_rows(path, header)
