"""`--atlas` in any space that can be reached: public atlases by name, and label files on other meshes."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_prf.anatomy import atlas
from bids_prf.anatomy.meshes import Anatomy
from bids_prf.anatomy.public_atlases import known_names, public_name, read_public
from bids_prf.anatomy.registration import ANATOMICAL, between_meshes
from bids_prf.anatomy.resampling import carry
from bids_prf.anatomy.templates import DENSITIES, FSAVERAGE_NAMES, family
from bids_prf.core.arrays import Array
from bids_prf.core.errors import DataError, UsageError
from bids_prf.core.libraries import spatial
from bids_prf.core.options import flag
from bids_prf.io.geometry import Geometry, Grayordinates, Part, Surface, Volume, is_native
from bids_prf.io.images import is_cifti

log = logging.getLogger(__name__)

_FSAVERAGE_SIZES = {name: size for size, name in FSAVERAGE_NAMES.items()}
_REACH_MM = 3.0  # from the midthickness surface. Our choice: half the cortex's depth, and about half a voxel


def _named_space(name: str, size: int) -> str | None:
    if re.search("fs_?LR", name):
        return "fsLR"
    return FSAVERAGE_NAMES.get(size, "fsaverage") if "fsaverage" in name else None


def _subject_folder(path: Path) -> str:
    """Name the FreeSurfer subject in whose surf/ or label/ a file lies, if it does."""
    return path.parent.parent.name if path.parent.name in ("surf", "label") else ""


def _stated_mesh(path: Path, subject: str | None) -> str | None:
    """Read the space of a .label file from its FreeSurfer subject's folder, its name, or its first line."""
    folder = _subject_folder(path)
    if folder.removeprefix("sub-").partition("_ses-")[0] == subject and (path.parent.parent / "surf").is_dir():
        return "fsnative"
    if named := re.search(r"fsaverage[456]?|fsnative|fs_?LR", path.name):
        return named[0].replace("_", "")
    with path.open(errors="replace") as file:
        header = re.search(r"from subject +(\S+)", file.readline(1000))
    owners = (folder, path.parent.name, header[1] if header else "")
    return next((owner for owner in owners if owner in _FSAVERAGE_SIZES), None)


def in_template(pattern: str) -> bool:
    """Say whether an atlas is in a template space, and so can serve participants who each have their own."""
    return bool(public_name(pattern) or _named_space(Path(pattern).name, 0) or "/fsaverage/" in pattern)


def atlas_files(patterns: Sequence[str], subject: str) -> list[tuple[Path, str | None]]:
    """Find the files of --atlas. A public atlas appears as its bare name, once for each hemisphere."""
    files: list[tuple[Path, str | None]] = []
    for pattern in patterns:
        if name := public_name(pattern):
            files += [(Path(name), hemi) for hemi in "LR"]
        elif re.fullmatch(r"\w+", pattern):
            raise UsageError(f"{flag('--atlas', pattern)}: expected a file, or one of {known_names()}.")
        else:
            files += atlas.expand(pattern, subject)
    return files


@dataclass(frozen=True)
class _Reader:
    """Reads like `atlas.read_labels`, but gives the labels on the geometry's own mesh or grid."""

    geometry: Geometry
    space: str | None
    anatomy: Anatomy

    def _size(self, hemi: str) -> int | None:
        return next((cortex.size for cortex in self.geometry.cortices() if cortex.hemi == hemi), None)

    def _source(self, path: Path, size: int, hemi: str) -> str | None:
        """Name the file's space if it must be resampled, and else return None."""
        named = _named_space(f"{_subject_folder(path)} {path.name}", size)
        agrees = not named or (self.space != "fsnative" and family(named) == family(self.space))
        if size == self._size(hemi) and agrees:
            return None
        if self.anatomy.native(hemi, "midthickness", size) and not named:
            return "fsnative"
        return named or FSAVERAGE_NAMES.get(size) or ("fsLR" if size in DENSITIES["fsLR"] else None)

    def _label_mesh(self, path: Path, least: int, hemi: str) -> tuple[str, int] | None:
        """Find the space and size of the mesh that a .label file is on. None stands for the runs' own.

        The file lists some vertices, of a mesh of `least` or more, and does not say how many there are.
        """
        own, template = self._size(hemi), family(self.space)
        stated = _stated_mesh(path, self.anatomy.subject)
        if stated == "fsLR":
            if template == "fsLR" and own and least <= own:
                return None
            return stated, min((size for size in DENSITIES["fsLR"] if size >= least), default=0)
        if stated in _FSAVERAGE_SIZES:
            return stated, _FSAVERAGE_SIZES[stated]
        if stated and template:
            return stated, len(self.anatomy.require(hemi, "midthickness"))
        if own is None:  # the runs are a volume
            native = self.anatomy.native(hemi, "midthickness")
            return ("fsnative", len(native)) if native else None
        if template == "fsaverage" and least > own and "sub-" not in path.name:
            log.warning(
                "%s has vertices that %s lacks, and is taken to be on fsaverage. If it is on the participant's own "
                "mesh, put fsnative into its name.",
                path.name,
                self.space,
            )
            return "fsaverage", _FSAVERAGE_SIZES["fsaverage"]
        return None

    def _moved(self, source: str, hemi: str, values: Array) -> tuple[Part, Array]:
        part = self.geometry.parts[0]
        if isinstance(part, Volume) and self.space in ANATOMICAL:
            native_size = len(values) if source == "fsnative" else None
            mesh = self.anatomy.require(hemi, "midthickness", native_size, in_t1w=True)
            matrix = between_meshes((source, len(values)), ("fsnative", len(mesh)), hemi, self.anatomy)
            distance, nearest = spatial.KDTree(mesh.vertices).query(part.world(), distance_upper_bound=_REACH_MM)
            return part, np.where(distance[:, None] < _REACH_MM, carry(matrix, values, "label")[nearest % len(mesh)], 0)
        if (size := self._size(hemi)) is None:
            return Surface(len(values), hemi), values
        matrix = between_meshes((source, len(values)), (self.space or "fsnative", size), hemi, self.anatomy)
        return Surface(size, hemi), carry(matrix, values, "label")

    def __call__(self, path: Path, hemi: str | None) -> tuple[Part, Array, dict[int, str]]:
        if hemi and public_name(str(path)):
            space, labels, names = read_public(str(path), hemi, self.space == "fsLR")
            return *self._moved(space, hemi, labels[:, None]), names
        part, values, names = atlas.read_labels(path, hemi)
        if isinstance(part, Grayordinates) and hemi:
            cortex = next(cortex for cortex in Geometry((part,)).cortices() if cortex.hemi == hemi)
            part, values = Surface(cortex.size, hemi), cortex.spread(values, 0)
        if not (isinstance(part, Surface) and part.hemi):
            return part, values, names
        if path.suffix != ".label":
            source = self._source(path, len(values), part.hemi)
        elif mesh := self._label_mesh(path, len(values), part.hemi):
            source, size = mesh
            if len(values) > size:
                raise DataError(f"{path} names vertex {len(values) - 1}, but its mesh, {source}, has {size}. Check it.")
            values = np.pad(values, ((0, size - len(values)), (0, 0)))
        else:
            source = None
        if source:
            part, values = self._moved(source, part.hemi, values)
        return part, values, names

    def sides(self, path: Path, hemi: str | None) -> list[str | None]:
        """List the hemispheres to read a file for. A CIFTI atlas on another mesh is resampled one at a time."""
        if not is_cifti(path):
            return [hemi]
        own = Geometry((atlas.read_labels(path, hemi)[0],)).cortices()
        same = not is_native(self.space) and all(self._size(cortex.hemi) in (cortex.size, None) for cortex in own)
        return [hemi] if same or not own else [cortex.hemi for cortex in own]


def read_regions(
    patterns: Sequence[str], geometry: Geometry, space: str | None, anatomy: Anatomy, requests: Sequence[str] = ()
) -> tuple[dict[str, Array], Array]:
    """Read atlases as `atlas.read_atlas` does, resampling those that are on another mesh."""
    reader = _Reader(geometry, space, anatomy)
    files = atlas_files(patterns, anatomy.subject or "")
    return atlas.read_atlas(
        [(p, side) for p, hemi in files for side in reader.sides(p, hemi)], geometry, requests, reader
    )


def read_mask(
    files: Sequence[tuple[Path, str | None]], geometry: Geometry, space: str | None, anatomy: Anatomy
) -> Array:
    """Mark those of all locations at which any of the files is positive. Files on another mesh are resampled."""
    sizes = {cortex.hemi: cortex.size for cortex in geometry.cortices()}
    inside = np.zeros(geometry.size, bool)
    for path, hemi in files:
        part, values, _ = atlas.read_labels(path, hemi)
        if isinstance(part, Surface) and part.hemi in sizes and part.size != sizes[part.hemi]:
            part, values, _ = _Reader(geometry, space, anatomy)(path, hemi)
        inside |= (atlas.place(path, part, values, geometry) > 0).any(axis=1)
    return inside
