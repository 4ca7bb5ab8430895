"""A participant's areas in the formats of other programs."""

import contextlib
import gzip
from collections.abc import Collection, Sequence
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine

from bids_prf.anatomy.areas.files import describe_space
from bids_prf.anatomy.areas.stored import HemisphereAreas
from bids_prf.anatomy.meshes import Anatomy
from bids_prf.anatomy.registration import between_meshes, midthickness
from bids_prf.anatomy.resampling import carry
from bids_prf.anatomy.templates import family, template_mesh
from bids_prf.core.arrays import Array
from bids_prf.core.errors import MissingInputError
from bids_prf.core.libraries import pd, spatial
from bids_prf.io import label_files
from bids_prf.io.files import remove, write_atomically, write_frame
from bids_prf.io.geometry import STRUCTURES, Geometry, Grayordinates, Volume
from bids_prf.io.ledger import was_written
from bids_prf.io.output_names import sidecar_of

_VOXEL_MM = 1.0  # where there is no T1w image to take the grid from


def _common_numbers(hemispheres: Sequence[HemisphereAreas]) -> tuple[dict[int, str], list[Array]]:
    """Number the areas alike in both hemispheres, in which one name may have had two keys."""
    names: dict[int, str] = {}
    for key, name in sorted(item for areas in hemispheres for item in areas.labelling.names.items()):
        if name not in names.values():
            names[max(names) + 1 if key in names else key] = name
    keys = {name: key for key, name in names.items()}
    numbered = []
    for areas in hemispheres:
        numbered.append(labels := np.zeros(areas.files.size, np.int32))
        for name, inside in areas.labelling.masks.items():
            labels[inside] = keys[name]
    return names, numbered


def _write_dlabel(hemispheres: Sequence[HemisphereAreas], geometry: Geometry) -> None:
    """Write it on the runs' grayordinates or, for GIFTI runs, on all vertices."""
    names, numbered = _common_numbers(hemispheres)
    by_hemi = {str(areas.files.hemi): labels for areas, labels in zip(hemispheres, numbered, strict=True)}
    if not isinstance(part := geometry.parts[0], Grayordinates):
        first, *others = (
            nib.cifti2.BrainModelAxis.from_surface(np.arange(len(labels)), len(labels), STRUCTURES[hemi])
            for hemi, labels in by_hemi.items()
        )
        part = Grayordinates(sum(others, first))
    labels = np.zeros(part.size, np.int32)
    for cortex in Geometry((part,)).cortices():
        if cortex.hemi in by_hemi:
            labels[cortex.rows] = by_hemi[cortex.hemi][cortex.vertices]
    path = hemispheres[0].files.exported("dlabel")
    write_atomically(path, label_files.cifti_labels(labels, names, part.axis))


def _surface_points(areas: HemisphereAreas, anatomy: Anatomy) -> tuple[Array, str]:
    """Find the vertices on FreeSurfer's white surface, or else on any; and FreeSurfer's name for their coordinates."""
    files, hemi = areas.files, str(areas.files.hemi)
    if (template := family(files.space)) == "fsaverage":  # its two kinds of coordinates are the same
        if mesh := template_mesh(template, hemi, files.size, "white", anatomy.freesurfer):
            return mesh.vertices, "TkReg"
    elif not template:
        for path in filter(Path.exists, anatomy.files(hemi, "white")):
            if path.suffix != ".gii" and len(points := nib.freesurfer.read_geometry(path)[0]) == files.size:
                return np.asarray(points), "TkReg"
    with contextlib.suppress(MissingInputError):
        return midthickness(files.space, hemi, files.size, anatomy)[0].vertices, "scanner"
    return np.zeros((files.size, 3)), "none"


def _write_label_files(areas: HemisphereAreas, anatomy: Anatomy) -> None:
    """Write a file for each area, and remove ours of areas that are gone. A user's own files stay."""
    files, (points, frame) = areas.files, _surface_points(areas, anatomy)
    masks = areas.labelling.masks | areas.quarters
    paths = files.label_files(masks)
    owner = str(files.space) if family(files.space) else f"sub-{files.subject}"
    for name, inside in masks.items():
        write_atomically(
            paths[name], label_files.freesurfer_label(np.flatnonzero(inside), points[inside], owner, frame)
        )
    others = set(files.exported("label").glob(f"{str(files.hemi).lower()}h.*.label")) - set(paths.values())
    remove(*filter(was_written, sorted(others)))


def _grid_around(points: Array) -> Volume:
    affine = np.diag([_VOXEL_MM] * 3 + [1.0])
    affine[:3, 3] = np.floor(points.min(axis=0)) - 2 * _VOXEL_MM
    return Volume(tuple(map(int, np.ceil(np.ptp(points, axis=0) / _VOXEL_MM) + 5)), affine)


def _ribbon_samples(areas: HemisphereAreas, labels: Array, anatomy: Anatomy) -> tuple[Array, Array, Array]:
    """Sample a hemisphere's cortex in T1w space: points from white to pial, their labels, and how far each reaches."""
    files, hemi = areas.files, str(areas.files.hemi)
    white = anatomy.require(hemi, "white", None if family(files.space) else files.size, in_t1w=True)
    pial = anatomy.require(hemi, "pial", len(white), in_t1w=True)
    matrix = between_meshes((files.space or "fsnative", files.size), ("fsnative", len(white)), hemi, anatomy)
    native = np.nan_to_num(carry(matrix, labels, "label")).astype(np.int32)
    depths = np.array([0.2, 0.5, 0.8])[:, None, None]
    points = (white.vertices + depths * (pial.vertices - white.vertices)).reshape(-1, 3)
    reach = np.sqrt(0.5 * (white.vertex_areas + pial.vertex_areas) / 2 + 0.3)  # the gap between vertices, or depths
    return points, np.tile(native, len(depths)), np.tile(reach, len(depths))


def as_volume(hemispheres: Sequence[HemisphereAreas], anatomy: Anatomy) -> tuple[Array, Volume, dict[int, str]]:
    """Give each voxel of the cortex its nearest sample's label, on the grid of the T1w image if that is found."""
    names, numbered = _common_numbers(hemispheres)
    samples = [_ribbon_samples(areas, labels, anatomy) for areas, labels in zip(hemispheres, numbered, strict=True)]
    points, labels, reach = map(np.concatenate, zip(*samples, strict=True))
    grid = anatomy.t1w_grid() or _grid_around(points)
    volume = np.zeros(grid.shape, np.int16 if max(names, default=0) < 2**15 else np.int32)
    if labels.any():
        labelled = apply_affine(np.linalg.inv(grid.affine), points[labels > 0])
        low, high = np.maximum(labelled.min(axis=0) - 4, 0), np.minimum(labelled.max(axis=0) + 5, grid.shape)
        voxels = np.indices(np.maximum(high - low, 0).astype(int)).reshape(3, -1).T + low.astype(int)
        distance, nearest = spatial.KDTree(points).query(
            apply_affine(grid.affine, voxels), distance_upper_bound=reach.max()
        )
        inside = distance < reach[nearest % len(points)]
        volume[tuple(voxels[inside].T)] = labels[nearest[inside]]
    return volume, grid, names


def _write_volume(hemispheres: Sequence[HemisphereAreas], anatomy: Anatomy) -> None:
    volume, grid, names = as_volume(hemispheres, anatomy)
    image = nib.Nifti1Image(volume, grid.affine)
    image.set_qform(grid.affine, grid.form_code)
    path = hemispheres[0].files.exported("volume")
    describe_space(hemispheres[0].files.output, "T1w")
    write_atomically(path, gzip.compress(image.to_bytes(), 1, mtime=0))
    write_frame(
        sidecar_of(path).with_suffix(".tsv"), pd.DataFrame({"index": list(names), "name": list(names.values())})
    )


def exported_formats(hemispheres: Sequence[HemisphereAreas]) -> set[str]:
    """Name the formats that have been exported before."""
    return {form for form in ("annot", "label", "dlabel", "volume") if hemispheres[0].files.exported(form).exists()}


def export_areas(
    hemispheres: Sequence[HemisphereAreas], formats: Collection[str], geometry: Geometry, anatomy: Anatomy
) -> None:
    """Write the areas of one space in some of the formats annot, label, dlabel and volume."""
    for areas in hemispheres:
        if "annot" in formats:
            content = label_files.freesurfer_annotation(areas.labelling.labels, areas.labelling.names)
            write_atomically(areas.files.exported("annot"), content)
        if "label" in formats:
            _write_label_files(areas, anatomy)
    if "dlabel" in formats:
        _write_dlabel(hemispheres, geometry)
    if "volume" in formats:
        _write_volume(hemispheres, anatomy)
