"""Masks and atlases, brought onto the locations of a fit."""

import glob
import logging
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine

from bids_prf.core.arrays import Array
from bids_prf.core.errors import DataError, MissingInputError, UsageError, suggestion
from bids_prf.core.options import flag
from bids_prf.io.bids_names import DESCRIPTION
from bids_prf.io.geometry import Geometry, Grayordinates, Part, Surface, Volume
from bids_prf.io.images import hemi_in_name, is_cifti, read_values
from bids_prf.io.tables import read_table
from bids_prf.io.text import reading, require_file

log = logging.getLogger(__name__)

LEAST_PROBABILITY = 0.25  # our choice: low enough to keep small areas, on which participants overlap little
MAX_LABELS = 5000
_HEMI_SPELLINGS = {"L": ("L", "lh", "l", "left", "LH"), "R": ("R", "rh", "r", "right", "RH")}
_SIDE = re.compile(r"(?<![a-z0-9])(?:hemi-)?(?:lh|rh|left|right|l|r)(?![a-z0-9])(?:[_-]|\.(?=\w+\.))?", re.IGNORECASE)
BACKGROUND = ("unknown", "???", "background", "none", "medial_wall")


def expand(pattern: str, subject: str) -> list[tuple[Path, str | None]]:
    """Find the files that a --mask or --atlas names, each with its hemisphere. `{hemi}` finds L, lh or left."""
    pattern = pattern.replace("{sub}", "{subject}")
    found: list[tuple[Path, str | None]] = []
    hemis = ("L", "R") if "{hemi}" in pattern else (None,)
    for hemi in hemis:
        names = [
            pattern.replace("{subject}", label).replace("{hemi}", spelling)
            for label in (subject, f"sub-{subject}")
            for spelling in _HEMI_SPELLINGS.get(hemi or "", ("",))
        ]
        matches = (
            [name] if Path(name).exists() or Path(name).is_symlink() else sorted(glob.glob(name)) for name in names
        )
        found += [(Path(name), hemi or hemi_in_name(Path(name))) for name in next(filter(None, matches), [])]
    if not found:
        raise MissingInputError(f"{pattern.replace('{subject}', subject)} does not exist. Check the path.")
    return found


def _from_surface(path: Path, values: Array, hemi: str | None, geometry: Geometry, out: Array, exact: bool) -> None:
    targets = [cortex for cortex in geometry.cortices(unnamed=True) if hemi is None or cortex.hemi in (hemi, "")]
    if isinstance(geometry.parts[0], Volume):
        raise DataError(f"{path} describes a surface, but the runs are a volume. Give a file in the runs' space.")
    if len(targets) > 1:
        raise DataError(f"{path} does not say which hemisphere it is. Put {{hemi}} into the path.")
    for cortex in targets:
        size = cortex.size
        if len(values) > size or (exact and len(values) != size):
            raise DataError(f"{path} has {len(values)} vertices, but the runs have {size}. Give a file on their mesh.")
        out[cortex.rows] = np.pad(values, ((0, size - len(values)), (0, 0)))[cortex.vertices]


def _from_volume(path: Path, source: Volume, values: Array, target: Volume, resample: bool) -> Array:
    voxels = apply_affine(np.linalg.inv(source.affine), target.world())
    nearest = np.rint(voxels).astype(int)
    inside = np.all((nearest >= 0) & (nearest < source.shape), axis=1)
    if not (source.size == target.size and inside.all() and np.abs(voxels - nearest).max() < 0.15):
        if not resample or not inside.any():
            raise DataError(f"{path} has {source}, but the runs have {target}. Resample it to the runs' grid.")
        log.info("%s is on another grid; each voxel takes its nearest label.", path.name)
    out = np.zeros((target.size, values.shape[1]), np.float32)
    out[inside] = values[np.ravel_multi_index(nearest[inside].T, source.shape, order="F")]
    return out


def _onto_subcortex(path: Path, source: Volume, values: Array, target: Grayordinates) -> Array:
    """Bring a volume's labels to the voxels among some grayordinates."""
    (grid, places), out = target.subcortex(), np.zeros((target.size, values.shape[1]), np.float32)
    out[target.is_voxel] = _from_volume(path, source, values, grid, resample=True)[places]
    if not out.any():
        raise DataError(
            f"{path} is a volume, and labels none of the runs' subcortical voxels. Give a surface's labels."
        )
    log.warning("%s is a volume, so it labels only the subcortical voxels of the runs, and no cortex.", path.name)
    return out


def place(path: Path, part: Part, values: Array, geometry: Geometry, resample: bool = False) -> Array:
    """Bring a file's values, (its locations, k), to all locations of the geometry. They are 0 where it says nothing."""
    out = np.zeros((geometry.size, values.shape[1]), np.float32)
    target = geometry.parts[0]
    if isinstance(part, Volume) and isinstance(target, Volume):
        return _from_volume(path, part, values, target, resample)
    if resample and isinstance(part, Volume) and isinstance(target, Grayordinates) and target.is_voxel.any():
        return _onto_subcortex(path, part, values, target)
    if isinstance(part, Surface):
        _from_surface(path, values, part.hemi, geometry, out, exact=path.suffix != ".label")
    elif isinstance(part, Grayordinates) and part.matches(target):
        return values
    elif isinstance(part, Grayordinates):
        for cortex in Geometry((part,)).cortices():
            _from_surface(path, cortex.spread(values, 0), cortex.hemi, geometry, out, exact=True)
    else:
        raise DataError(f"{path} is a volume, but the runs have {geometry}. Give a file in the runs' space.")
    return out


def _name_parts(path: Path) -> tuple[set[str], str]:
    """Split a file's name into its entities, each as `key-label`, and its suffix."""
    *entities, suffix = path.name.partition(".")[0].split("_")
    return set(entities), suffix


def _folders_above(path: Path) -> list[Path]:
    """List the folders from a file's own up to the top of its dataset. Outside a dataset there is only its own."""
    folders = list(path.absolute().parents)
    tops = [number for number, folder in enumerate(folders) if (folder / DESCRIPTION).exists()]
    participants = [number + 1 for number, folder in enumerate(folders) if folder.name.startswith("sub-")]
    return folders[: min([*tops, *participants], default=0) + 1]


def _lookup_table(path: Path) -> Path | None:
    """Find the table of an atlas's names: the one with its name, or else the one that it inherits, as in BIDS."""
    beside = path.with_name(path.name.partition(".")[0] + ".tsv")
    if beside.exists():
        return beside
    entities, suffix = _name_parts(path)
    if suffix not in ("dseg", "probseg"):
        return None
    for folder in _folders_above(path):
        tables = {table: _name_parts(table) for table in sorted(folder.glob(f"*{suffix}.tsv"))}
        inherited = [table for table, (own, ending) in tables.items() if ending == suffix and own <= entities]
        if inherited:
            return max(inherited, key=lambda table: len(tables[table][0]))
    return None


def _listed_names(path: Path) -> dict[int, str]:
    """Read the names of an atlas's labels from its look-up table, if it has one."""
    if (lookup := _lookup_table(path)) is None:
        return {}
    table = read_table(lookup, ["index"])
    names = table.texts("label" if "label" in table and "name" not in table else "name")
    return {int(index): name for index, name in zip(table.numbers("index"), names, strict=True) if np.isfinite(index)}


def read_labels(path: Path, hemi: str | None) -> tuple[Part, Array, dict[int, str]]:
    """Read a mask or an atlas: its geometry, values of (locations, k), and the names of its labels."""
    require_file(path)
    with reading(path, "a label file"):
        if path.suffix == ".annot":
            labels, _, names = nib.freesurfer.read_annot(path)
            return Surface(len(labels), hemi), labels[:, None] + 1.0, {i + 1: n.decode() for i, n in enumerate(names)}
        if path.suffix == ".label":
            vertices = np.atleast_1d(nib.freesurfer.read_label(path))
            if vertices.size and not 0 <= vertices.min() <= vertices.max() < 10_000_000:
                raise ValueError("its vertex numbers are out of range")
            values = np.bincount(vertices, minlength=1).clip(max=1)[:, None].astype(np.float32)
            return Surface(len(values), hemi), values, {1: re.sub(r"^[lr]h[._]|.*-[^_]*_", "", path.stem)}
        part, values = read_values(path, hemi)
        named = {}
        if path.name.endswith(".dlabel.nii"):
            named = {key: label[0] for key, label in nib.load(path).header.get_axis(0).label[0].items()}
        elif path.suffix == ".gii" and not is_cifti(path):
            named = {label.key: str(label.label) for label in nib.load(path).labeltable.labels}
        return part, np.nan_to_num(values), named or _listed_names(path)


def _as_labels(path: Path, values: Array, names: dict[int, str]) -> tuple[Array, dict[int, str]]:
    """Return one label a location. In an atlas of probabilities, that is the most probable region."""
    if values.shape[1] == 1 and np.array_equal(values, np.rint(values)):
        return values[:, 0].astype(int), names
    if values.min() < -1e-3 or values.max() > 100.001:
        raise DataError(f"{path} holds neither whole-numbered labels nor probabilities. Give a label file.")
    probability = values / (100 if values.max() > 1.001 else 1)
    log.warning(
        "%s holds probabilities, not labels. A location goes to its most probable region if that reaches %g.",
        path.name,
        LEAST_PROBABILITY,
    )
    labels = np.where(probability.max(axis=1) >= LEAST_PROBABILITY, probability.argmax(axis=1) + 1, 0)
    if values.shape[1] == 1:
        return labels, {1: path.name.partition(".")[0]}
    return labels, {key + 1 - min(names): name for key, name in names.items()}


def _merged(
    regions: dict[str, Array], numbers: Mapping[str, Mapping[str, str]], requests: Sequence[str]
) -> dict[str, Array]:
    """Name, merge and choose regions as --atlas-labels asks."""
    merged = {}
    for request in requests:
        name, _, members = request.partition("=")
        parts = []
        for member in filter(None, (member.strip() for member in (members or name).split(","))):
            known = [key for key in regions if key.lower() == member.lower()]
            if not known and len(set(numbers.get(member, {}).values())) > 1:
                choices = " or ".join(numbers[member])
                raise UsageError(
                    f"{flag('--atlas-labels', request)}: several atlases have a {member}. Write {choices}."
                )
            known = known or list(numbers.get(member, ()))
            if not known:
                raise UsageError(
                    f"{flag('--atlas-labels', request)}: the atlas has no {member!r}. {suggestion(member, regions)}"
                )
            parts += [regions[key] for key in known]
        if not name.strip() or not parts:
            raise UsageError(f"{flag('--atlas-labels', request)}: write NAME=LABEL or NAME=LABEL,LABEL.")
        merged[name.strip()] = np.unique(np.concatenate(parts))
    return merged


class _Region(NamedTuple):
    """One label of one file."""

    atlas: str  # the same for the files of its two hemispheres
    number: int
    name: str  # empty if the file gives none
    side: str | None
    members: Array
    is_alone: bool  # in its file


def _atlas_names(files: Sequence[tuple[Path, str | None]]) -> dict[Path, str]:
    """Name the atlas that each file belongs to, by the file's name without its hemisphere. Namesakes get numbers."""
    unsided = {path: Path(_SIDE.sub("", str(path))) if hemi else path for path, hemi in files}
    atlases = list(dict.fromkeys(unsided.values()))
    stems = [atlas.name.partition(".")[0].strip("_-") for atlas in atlases]
    names = [stem if stems.count(stem) == 1 else f"{stem}{number}" for number, stem in enumerate(stems, 1)]
    return {path: names[atlases.index(atlas)] for path, atlas in unsided.items()}


def _regions_in(path: Path, atlas: str, hemi: str | None, labels: Array, names: Mapping[int, str]) -> Iterator[_Region]:
    present = np.unique(labels[labels > 0])
    if len(present) > MAX_LABELS:
        raise DataError(f"{path} has {len(present)} labels; the limit is {MAX_LABELS}. Is it an atlas?")
    for number in map(int, present):
        name, side = names.get(number, ""), hemi
        if sided := re.fullmatch(r"(?:ctx[-_])?(l|r|lh|rh|left|right)[-_. ](.+?)(?:_ROI)?", name, re.IGNORECASE):
            name, side = sided[2], sided[1][0].upper()
        if name.lower() not in BACKGROUND:
            yield _Region(atlas, number, name, side, np.flatnonzero(labels == number), len(present) == 1 == number)


def _region_names(regions: Sequence[_Region]) -> Iterator[str]:
    """Name each region so that it is never united with one of another atlas."""
    are_several, owners = len({region.atlas for region in regions}) > 1, defaultdict(set)
    for region in regions:
        for side in region.side or "LR":
            owners[region.name, side].add(region.atlas)
    for atlas, number, name, sides, _, is_alone in regions:
        if name:
            yield f"{atlas}_{name}" if any(len(owners[name, side]) > 1 for side in sides or "LR") else name
        else:
            yield (atlas if is_alone else f"{atlas}_{number}") if are_several else str(number)


def read_atlas(
    files: Sequence[tuple[Path, str | None]],
    geometry: Geometry,
    requests: Sequence[str] = (),
    read: Callable[[Path, str | None], tuple[Part, Array, dict[int, str]]] = read_labels,
) -> tuple[dict[str, Array], Array]:
    """Read each region's indices among the selected locations, and the side (-1, 0, 1) of each location."""
    found, atlases, rows = list[_Region](), _atlas_names(files), geometry.rows()
    for path, hemi in files:
        part, values, names = read(path, hemi)
        labels, names = _as_labels(path, place(path, part, values, geometry, resample=True), names)
        found += _regions_in(path, atlases[path], hemi, labels, names)
    regions: dict[str, Array] = {}
    numbers: dict[str, dict[str, str]] = {}  # by a label's number: the atlas of each region that has it
    sides = np.zeros(len(geometry.locations), np.int8)
    for region, name in zip(found, _region_names(found), strict=True):
        members = rows[region.members][rows[region.members] >= 0]
        sides[members] = {"L": -1, "R": 1}.get(region.side or "", 0)
        regions[name] = np.union1d(regions.get(name, members), members)
        numbers.setdefault(str(region.number), {})[name] = region.atlas
    return (_merged(regions, numbers, requests) if requests else regions), sides
