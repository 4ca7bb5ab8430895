"""An edit to any other form of the areas is an edit: to the quarters' file, or to what --export-labels wrote."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from nibabel.affines import apply_affine

from bids_prf.anatomy.areas.edits import Labelling, labelling_of, read_labelling, write_edit
from bids_prf.anatomy.areas.exports import as_volume
from bids_prf.anatomy.areas.stored import HemisphereAreas
from bids_prf.anatomy.atlas import BACKGROUND, read_labels
from bids_prf.anatomy.meshes import Anatomy
from bids_prf.anatomy.registration import between_meshes
from bids_prf.anatomy.resampling import carry
from bids_prf.anatomy.templates import family
from bids_prf.core.arrays import Array
from bids_prf.core.errors import DataError
from bids_prf.io.files import json_text, write_atomically
from bids_prf.io.geometry import Geometry, Volume
from bids_prf.io.ledger import is_as_written, was_written

log = logging.getLogger(__name__)

_FIX = "Correct it, or move it out of the output folder."


class _Change(NamedTuple):
    """How one area, or one quarter, differs in a file."""

    path: Path
    name: str
    added: Array
    removed: Array


def _is_touched(path: Path, areas: HemisphereAreas) -> bool:
    """Say whether a file may hold an edit. Where the label file may be another, the newer of the two holds."""
    if not path.is_file() or is_as_written(path):
        return False
    is_newer = path.stat().st_mtime_ns >= areas.files.labels.stat().st_mtime_ns
    return is_newer or (was_written(path) and not areas.is_edited)


def _masks(labels: Array, names: dict[int, str]) -> dict[str, Array]:
    masks = labelling_of(labels.astype(np.int32), names).masks
    return {name: inside for name, inside in masks.items() if name.lower() not in BACKGROUND}


def _differences(
    path: Path, theirs: dict[str, Array], ours: dict[str, Array], known: Array | bool = True
) -> Iterator[_Change]:
    """Compare the masks of a file with those that it was written from, at the vertices that it has."""
    for name in {**ours, **theirs}:
        now, before = (masks.get(name, np.array(False)) for masks in (theirs, ours))
        if ((now != before) & known).any():
            yield _Change(path, name, now & ~before & known, before & ~now & known)


def _from_dlabel(path: Path, areas: HemisphereAreas) -> Iterator[_Change]:
    part, values, names = read_labels(path, None)
    cortex = Geometry((part,)).cortex(str(areas.files.hemi))
    if cortex is None or cortex.size != areas.files.size:
        raise DataError(f"{path} is no longer on the runs' mesh. {_FIX}")
    known = np.isin(np.arange(cortex.size), cortex.vertices)
    return _differences(path, _masks(cortex.spread(values, 0)[:, 0], names), areas.labelling.masks, known)


def _from_volume(
    path: Path, areas: HemisphereAreas, hemispheres: Sequence[HemisphereAreas], anatomy: Anatomy
) -> Iterator[_Change]:
    """Give each vertex the label of its voxel at mid-depth, wherever that has changed."""
    files, hemi = areas.files, str(areas.files.hemi)
    (part, values, names), (written, grid, our_names) = read_labels(path, None), as_volume(hemispheres, anatomy)
    if not (isinstance(part, Volume) and part.matches(grid)):
        raise DataError(f"{path} is no longer on the grid that it was written on. {_FIX}")
    mesh = anatomy.require(hemi, "midthickness", None if family(files.space) else files.size, in_t1w=True)
    voxels = np.rint(apply_affine(np.linalg.inv(grid.affine), mesh.vertices)).astype(int)
    rows = np.ravel_multi_index(tuple(voxels.T), grid.shape, mode="clip", order="F")
    matrix = between_meshes(("fsnative", len(mesh)), (files.space or "fsnative", files.size), hemi, anatomy)
    now, before = (np.nan_to_num(carry(matrix, each[rows], "label")) for each in (values[:, 0], written.ravel("F")))
    return _differences(path, _masks(now, our_names | names), areas.labelling.masks, now != before)


def _changes(areas: HemisphereAreas, hemispheres: Sequence[HemisphereAreas], anatomy: Anatomy) -> Iterator[_Change]:
    files, masks = areas.files, areas.labelling.masks
    for path, ours in ((files.quarters, areas.quarters), (files.exported("annot"), masks)):
        if _is_touched(path, areas):
            found = read_labelling(path, files)
            yield from _differences(path, _masks(found.labels, found.names), ours)
    with_quarters = masks | areas.quarters
    for name, path in files.label_files(with_quarters).items():
        if _is_touched(path, areas):
            if len(marks := read_labels(path, files.hemi)[1][:, 0]) > files.size:
                raise DataError(f"{path} names vertex {len(marks) - 1}, but the runs' mesh has {files.size}. {_FIX}")
            theirs = np.pad(marks, (0, files.size - len(marks))) > 0
            yield from _differences(path, {name: theirs}, {name: with_quarters[name]})
    if _is_touched(path := files.exported("dlabel"), areas):
        yield from _from_dlabel(path, areas)
    if _is_touched(path := files.exported("volume"), areas):
        yield from _from_volume(path, areas, hemispheres, anatomy)


def _changed(areas: HemisphereAreas, changes: Sequence[_Change]) -> tuple[Labelling, dict[str, list[int]]]:
    """Apply some changes: first all that they remove, then all that they add. Also returns the edited quarters."""
    labels, names, quarters = areas.labelling.labels.copy(), dict(areas.labelling.names), areas.quarters
    sides = {side: set(areas.record.get("EditedQuarters", {}).get(side, ())) for side in "vd"}
    for change in changes:
        labels[change.removed] = 0
    for _, name, added, _ in changes:
        area = name[:-1] if name in quarters else name
        key = next((key for key, own in names.items() if own == area), max(names, default=0) + 1)
        labels[added], names[key] = key, area
        if name in quarters:
            vertices = set(np.flatnonzero(added).tolist())
            sides = {side: own | vertices if side == name[-1] else own - vertices for side, own in sides.items()}
    return labelling_of(labels, names), {side: sorted(own) for side, own in sides.items() if own}


def take_other_forms(hemispheres: Sequence[HemisphereAreas], anatomy: Anatomy) -> bool:
    """Carry what was edited in other forms of one space's areas into their label files. Returns whether any was."""
    # The other forms were written from the label files as those are now, so a dropped file waits.
    stored = [replace(areas, with_dropped=False) for areas in hemispheres if areas.files.labels.exists()]
    found = [(areas, changes) for areas in stored if (changes := list(_changes(areas, stored, anatomy)))]
    for areas, changes in found:
        labelling, sides = _changed(areas, changes)
        write_edit(areas.files, labelling)
        write_atomically(areas.files.sidecar, json_text(areas.record | {"EditedQuarters": sides}))
        edited = ", ".join(dict.fromkeys(change.path.name for change in changes))
        log.info("The edit of %s now holds, in %s.", edited, areas.files.labels.name)
    return bool(found)
