"""Arrays, and images of nibabel and nilearn, as (locations, values) with their geometry."""

from pathlib import Path
from typing import Any, NamedTuple

import nibabel as nib
import numpy as np
from nibabel.filebasedimages import FileBasedImage

from bids_prf.core.arrays import Array
from bids_prf.core.errors import DataError
from bids_prf.inputs.loose.timing import image_tr
from bids_prf.io.geometry import STRUCTURES, Grayordinates, Part, Surface, Volume
from bids_prf.io.images import hemi_in_name
from bids_prf.io.series_arrays import part_of


class Piece(NamedTuple):
    """What one file would hold."""

    part: Part
    values: Array  # (locations, values)
    tr: float | None = None  # as its header states it


def is_image(item: Any) -> bool:
    """Say whether something is an image of nibabel, or nilearn's SurfaceImage."""
    return isinstance(item, FileBasedImage) or hasattr(getattr(item, "data", None), "parts")


def file_name(item: Any) -> str:
    """Give the name of the file from which an image was loaded, if it was."""
    return Path(item.get_filename() or "").name if hasattr(item, "get_filename") else ""


def _gifti(image: Any) -> Piece:
    stated = [holder.meta.get("AnatomicalStructurePrimary") for holder in (image, *image.darrays[:1])]
    hemi = next((side for side, name in STRUCTURES.items() if name in stated), hemi_in_name(Path(file_name(image))))
    values = np.column_stack([array.data for array in image.darrays])
    return Piece(Surface(len(values), hemi), values)


def _volume(image: Any) -> Piece:
    shape, hemi = image.shape[:3], hemi_in_name(Path(file_name(image)))
    values = np.asanyarray(image.dataobj).reshape(int(np.prod(shape)), -1, order="F")
    is_mgh = isinstance(image, nib.MGHImage)
    if shape[1:] == (1, 1) and (hemi or is_mgh):
        return Piece(Surface(len(values), hemi), values, image_tr(image))
    code = 1 if is_mgh else int(image.header["sform_code"]) or int(image.header["qform_code"]) or 1
    return Piece(Volume(shape, np.eye(4) if image.affine is None else image.affine, code), values, image_tr(image))


def image_pieces(image: Any) -> list[Piece]:
    """Take an image apart: a SurfaceImage has a piece for each hemisphere, and any other image one."""
    if isinstance(image, nib.Cifti2Image):
        axis = image.header.get_axis(1)
        if not isinstance(axis, nib.cifti2.BrainModelAxis):
            raise DataError("The CIFTI image is not dense. Give a dtseries or a dscalar.")
        return [
            Piece(Grayordinates(axis), np.asanyarray(image.dataobj).T, getattr(image.header.get_axis(0), "step", None))
        ]
    if isinstance(image, nib.GiftiImage):
        return [_gifti(image)]
    if isinstance(image, (nib.Nifti1Pair, nib.MGHImage)):
        return [_volume(image)]
    if not hasattr(getattr(image, "data", None), "parts"):
        raise DataError(f"A {type(image).__name__} cannot be read. Give a NIfTI, MGH, GIFTI, CIFTI or surface image.")
    parts = sorted(image.data.parts.items())
    return [Piece(Surface(len(values), side[0].upper()), values.reshape(len(values), -1)) for side, values in parts]


def array_piece(series: Any) -> Piece:
    """Take an array of (locations, time) or (x, y, z, time)."""
    values = np.atleast_2d(np.asarray(series))
    if values.ndim not in (2, 4) or not values.size or values.dtype.kind not in "buifO":
        raise DataError(
            "Expected data as (locations, time) or (x, y, z, time), as images or as paths; got "
            f"{values.dtype} of shape {values.shape}."
        )
    return Piece(part_of(values.shape[:-1], None), values.reshape(-1, values.shape[-1], order="F"))
