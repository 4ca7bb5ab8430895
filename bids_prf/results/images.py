"""A map as an image of nibabel or nilearn."""

from typing import Any

import nibabel as nib
import numpy as np

from bids_prf.anatomy.meshes import Anatomy, display_mesh
from bids_prf.core.arrays import Array
from bids_prf.core.result import Map
from bids_prf.io.geometry import STRUCTURES, Geometry, Grayordinates, Surface, Volume
from bids_prf.results.words import side_name


def _cifti(axis: Any, columns: Array, names: tuple[str, ...]) -> Any:
    image = nib.Cifti2Image(columns.T, (nib.cifti2.ScalarAxis(names), axis))
    image.nifti_header.set_intent("ConnDenseScalar")
    return image


def _surface_image(geometry: Geometry, values: Array, space: str | None, anatomy: Anatomy, mesh: Any) -> Any:
    """Make nilearn's SurfaceImage, on the given mesh or else an inflated one; None if there is neither."""
    from nilearn.surface import InMemoryMesh, SurfaceImage

    cortices = geometry.cortices()
    if mesh is None:
        found = {side_name(each.hemi): display_mesh(space, each.hemi, each.size, anatomy) for each in cortices}
        mesh = {side: InMemoryMesh(each[0].vertices, each[0].faces) for side, each in found.items() if each}
        if not cortices or len(mesh) < len(cortices):
            return None
    return SurfaceImage(mesh, {side_name(each.hemi): each.spread(values) for each in cortices})


def map_image(name: str, item: Map, geometry: Geometry, space: str | None, anatomy: Anatomy, mesh: Any = None) -> Any:
    """Make an image of a map that has a value at all locations of a geometry."""
    part, values = geometry.parts[0], np.array(item.values, np.float32)
    columns, names = values.reshape(len(values), -1), item.labels or (name,)
    if isinstance(part, Volume):
        header = part.header(0 if values.ndim == 1 else values.shape[1])
        kind = nib.Nifti2Image if isinstance(header, nib.Nifti2Header) else nib.Nifti1Image
        return kind(values.reshape(*part.shape, *values.shape[1:], order="F"), part.affine, header)
    if isinstance(part, Grayordinates):
        return _cifti(part.axis, columns, names)
    if (image := _surface_image(geometry, values, space, anatomy, mesh)) is not None:
        return image
    if len(geometry.parts) == 1:
        assert isinstance(part, Surface)
        return part.image(iter(np.ascontiguousarray(columns.T)), names)
    left, right = (
        nib.cifti2.BrainModelAxis.from_surface(np.arange(each.size), each.size, STRUCTURES[each.hemi])
        for each in geometry.cortices()
    )
    return _cifti(left + right, columns, names)
