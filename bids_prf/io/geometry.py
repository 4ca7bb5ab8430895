"""Where locations lie, and how values at them become a file of the input's format."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from isal import igzip
from nibabel.affines import apply_affine

from bids_prf.core.arrays import Array, batches, packs_well
from bids_prf.core.run import LEFT, RIGHT, UNKNOWN
from bids_prf.core.structures import structure_region
from bids_prf.io.cifti import cached_by_identity, remember_axis, write_cifti

AFFINE_TOLERANCE_MM = 0.05  # our choice: above the rounding of other programs' headers, and far below a voxel
RUN_SPACES = ("func", "run", "boldref", "sbref", "orig", "scanner")  # each run keeps its own head position
STRUCTURES = {"L": "CortexLeft", "R": "CortexRight"}


@dataclass(frozen=True, eq=False)
class Volume:
    """A grid of voxels, numbered as NIfTI stores them: the first axis runs fastest."""

    shape: tuple[int, ...]
    affine: Array
    form_code: int = 1
    hemi = None
    extension = ".nii.gz"

    @property
    def size(self) -> int:
        """The number of voxels."""
        return int(np.prod(self.shape))

    @property
    def zooms(self) -> Array:
        """A voxel's three sides, in mm."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    def __str__(self) -> str:
        voxel = " × ".join(f"{zoom:.3g}" for zoom in self.zooms)
        corner = ", ".join(f"{value:.1f}" for value in self.affine[:3, 3])
        codes = "".join(code or "?" for code in nib.aff2axcodes(self.affine))
        return f"{' × '.join(map(str, self.shape))} voxels of {voxel} mm, {codes} from ({corner})"

    def matches(self, other: object) -> bool:
        """Say whether another part is the same grid, but for rounding."""
        return (
            isinstance(other, Volume)
            and self.shape == other.shape
            and np.allclose(self.affine[:3, :3], other.affine[:3, :3], rtol=0, atol=2e-3)
            and np.allclose(self.affine[:3, 3], other.affine[:3, 3], rtol=0, atol=AFFINE_TOLERANCE_MM)
        )

    def world(self) -> Array:
        """Give each voxel's centre in mm, as (voxels, 3)."""
        return apply_affine(self.affine, np.indices(self.shape).reshape(3, -1, order="F").T)

    def header(self, count: int, tr: float | None = None) -> Any:
        """Make a NIfTI header for `count` volumes of float32. A count of 0 gives a 3-D image."""
        header = nib.Nifti1Header() if max(*self.shape, count) < 2**15 else nib.Nifti2Header()
        header.set_data_shape(self.shape if count == 0 else (*self.shape, count))
        header.set_data_dtype(np.float32)
        header.set_qform(self.affine, self.form_code)
        header.set_sform(self.affine, self.form_code)
        header.set_xyzt_units("mm", "sec" if tr else None)
        header["pixdim"][4] = tr or 1
        header.set_data_offset(header.single_vox_offset)
        return header

    def write(self, path: Path, columns: Iterator[Array], names: Sequence[str], tr: float | None, flat: bool) -> None:
        """Write a NIfTI file, a column of all voxels at a time. `flat` makes it 3-D."""
        header = self.header(0 if flat else len(names), tr)
        with path.open("wb") as file:
            stream: Any = igzip.IGzipFile("", "wb", 1, file, mtime=0) if path.suffix == ".gz" else file
            with stream:
                header.write_to(stream)
                for column in columns:
                    stream.write(column.tobytes())


@dataclass(frozen=True, eq=False)
class Surface:
    """The vertices of one hemisphere's mesh. `hemi` is L, R, or None where the file does not say."""

    size: int
    hemi: str | None
    extension = ".func.gii"

    def __str__(self) -> str:
        return f"{self.size} vertices" + (f" ({self.hemi})" if self.hemi else "")

    def matches(self, other: object) -> bool:
        """Say whether another part has the same side and number of vertices."""
        return isinstance(other, Surface) and (self.size, self.hemi) == (other.size, other.hemi)

    def image(self, columns: Iterator[Array], names: Sequence[str], tr: float | None = None) -> Any:
        """Make a GIFTI image, with an array for each column."""
        structure = {"AnatomicalStructurePrimary": STRUCTURES[self.hemi]} if self.hemi else {}
        intent = "NIFTI_INTENT_TIME_SERIES" if tr else "NIFTI_INTENT_NONE"

        def encoding(column: Array) -> str:
            return "B64GZ" if packs_well(column) else "B64BIN"

        arrays = [
            nib.gifti.GiftiDataArray(column, intent, "NIFTI_TYPE_FLOAT32", encoding(column), meta={"Name": name})
            for column, name in zip(columns, names, strict=True)
        ]
        return nib.GiftiImage(darrays=arrays, meta=nib.gifti.GiftiMetaData(structure))

    def write(self, path: Path, columns: Iterator[Array], names: Sequence[str], tr: float | None, flat: bool) -> None:
        """Write a GIFTI file."""
        path.write_bytes(self.image(columns, names, tr).to_bytes())


@dataclass(frozen=True, eq=False)
class Cortex:
    """Where one hemisphere's mesh lies among all the locations of a geometry."""

    hemi: str
    size: int
    rows: Array
    vertices: Array

    def spread(self, values: Array, fill: Any = np.nan) -> Array:
        """Move values from all the geometry's locations to all the mesh's vertices. Other vertices get `fill`."""
        out = np.full((self.size, *values.shape[1:]), fill, values.dtype)
        out[self.vertices] = values[self.rows]
        return out


def _find_cortices(axis: Any) -> list[Cortex]:
    found = []
    for hemi, side in (("L", "LEFT"), ("R", "RIGHT")):
        name = f"CIFTI_STRUCTURE_CORTEX_{side}"
        if size := axis.nvertices.get(name, 0):
            rows = np.flatnonzero((axis.name == name) & (axis.vertex >= 0))
            found.append(Cortex(hemi, size, rows, axis.vertex[rows]))
    return found


def _find_structures(axis: Any) -> dict[str, Array]:
    voxels = np.flatnonzero(axis.vertex < 0)
    names, found = axis.name[voxels], dict[str, list[Array]]()
    for side in np.split(voxels, np.flatnonzero(names[1:] != names[:-1]) + 1) if len(voxels) else ():
        found.setdefault(structure_region(axis.name[side[0]]), []).append(side)
    return {name: np.concatenate(sides) for name, sides in found.items()}


_cifti_cortices = cached_by_identity(_find_cortices)
_cifti_structures = cached_by_identity(_find_structures)


@dataclass(frozen=True, eq=False)
class Grayordinates:
    """The vertices and voxels of a CIFTI file."""

    axis: Any  # nibabel's BrainModelAxis
    hemi = None
    extension = ".dscalar.nii"

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        remember_axis(self.axis)  # a worker that got it with the plan need not parse it again

    @property
    def size(self) -> int:
        """The number of vertices and voxels."""
        return len(self.axis)

    @property
    def is_voxel(self) -> Array:
        """Mark those that are no vertices. nibabel's own mask is far slower."""
        return np.asarray(self.axis.vertex < 0)

    def subcortex(self) -> tuple[Volume, Array]:
        """Give the grid of its voxels, if it has any, and the number of each in that grid."""
        grid = Volume(self.axis.volume_shape, self.axis.affine)
        return grid, np.ravel_multi_index(self.axis.voxel[self.is_voxel].T, grid.shape, order="F")

    def __str__(self) -> str:
        return f"{self.size} grayordinates"

    def matches(self, other: object) -> bool:
        """Say whether another part has the same grayordinates."""
        return isinstance(other, Grayordinates) and (self.axis is other.axis or bool(self.axis == other.axis))

    def write(self, path: Path, columns: Iterator[Array], names: Sequence[str], tr: float | None, flat: bool) -> None:
        """Write a CIFTI file, with a map or a volume for each column."""
        write_cifti(path, self.axis, np.array(list(columns), np.float32), names, tr)


Part = Volume | Surface | Grayordinates


@dataclass(frozen=True, eq=False)
class Geometry:
    """One file's locations, or two hemispheres' end to end. `selection` lists those that are fitted."""

    parts: tuple[Part, ...]
    selection: Array | None = None

    @property
    def size(self) -> int:
        """The number of all locations, selected or not."""
        return sum(part.size for part in self.parts)

    @property
    def locations(self) -> Array:
        """The numbers of the selected locations."""
        return np.arange(self.size) if self.selection is None else self.selection

    def __str__(self) -> str:
        return " and ".join(map(str, self.parts))

    def matches(self, other: "Geometry") -> bool:
        """Say whether another geometry has the same parts, whatever it selects."""
        return len(self.parts) == len(other.parts) and all(
            mine.matches(theirs) for mine, theirs in zip(self.parts, other.parts, strict=True)
        )

    def spans(self) -> Iterator[tuple[Part, slice, Array]]:
        """Yield each part, its slice of the selected locations, and their numbers within the part."""
        locations, first = self.locations, 0
        for part in self.parts:
            start, stop = np.searchsorted(locations, [first, first + part.size])
            yield part, slice(int(start), int(stop)), locations[start:stop] - first
            first += part.size

    def cortices(self, unnamed: bool = False) -> list[Cortex]:
        """Find each hemisphere's mesh among all locations. `unnamed` adds a surface that names no side, as ""."""
        found, first = [], 0
        for part in self.parts:
            if isinstance(part, Grayordinates):
                return _cifti_cortices(part.axis)
            if isinstance(part, Surface) and (part.hemi or unnamed):
                found.append(Cortex(part.hemi or "", part.size, first + np.arange(part.size), np.arange(part.size)))
            first += part.size
        return found

    def cortex(self, hemi: str) -> Cortex | None:
        """Find one hemisphere's mesh among all locations."""
        return next((cortex for cortex in self.cortices() if cortex.hemi == hemi), None)

    def structures(self) -> dict[str, Array]:
        """Find the rows of each subcortical structure among the selected locations. Only CIFTI names any."""
        if not isinstance(part := self.parts[0], Grayordinates):
            return {}
        rows = self.rows()
        found = {name: rows[own][rows[own] >= 0] for name, own in _cifti_structures(part.axis).items()}
        return {name: own for name, own in found.items() if len(own)}

    def rows(self) -> Array:
        """Give each of all locations its row among the selected ones, or -1."""
        rows = np.full(self.size, -1)
        rows[self.locations] = np.arange(len(self.locations))
        return rows

    def world(self) -> Array | None:
        """Give each selected voxel's x, y and z in mm. None for surfaces, and for a grid that has only unit steps."""
        part = self.parts[0]
        if not isinstance(part, Volume) or np.array_equal(part.affine, np.eye(4)):
            return None
        return np.asarray(part.world()[self.locations], np.float32)

    def hemisphere(self, space: str | None) -> Array:
        """Give each selected location's side. A volume tells it only in a template space, by world x."""
        sides = []
        for part in self.parts:
            if isinstance(part, Surface):
                sides.append(np.full(part.size, {"L": LEFT, "R": RIGHT}.get(part.hemi or "", UNKNOWN)))
            elif isinstance(part, Grayordinates):
                names = part.axis.name.astype(str)
                left, right = np.char.endswith(names, "_LEFT"), np.char.endswith(names, "_RIGHT")
                sides.append(np.select([left, right], [LEFT, RIGHT], UNKNOWN))
            else:
                sides.append(np.full(part.size, UNKNOWN) if is_native(space) else np.sign(part.world()[:, 0]))
        return np.concatenate(sides).astype(np.int8)[self.locations]


def is_native(space: str | None) -> bool:
    """Say whether a space is one participant's own, and not a template."""
    return space is None or space.lower() in ("fsnative", "t1w", "t2w", "anat", "individual", *RUN_SPACES)


def write_values(
    path: Path, part: Part, where: Array, values: Array, names: Sequence[str], tr: float | None = None
) -> None:
    """Write values at the part's locations `where`, and NaN elsewhere.

    `values` is (len(where),) for one map, or (len(where), len(names)).
    """
    table = values[:, None] if values.ndim == 1 else values

    def columns() -> Iterator[Array]:
        for some in batches(table.shape[1], 32):
            for column in np.array(table[:, some], np.float32).T:
                full = np.full(part.size, np.nan, np.float32)
                full[where] = column
                yield full

    part.write(path, columns(), names, tr, values.ndim == 1)
