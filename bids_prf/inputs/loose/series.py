"""Loose files as runs: which arrays they hold, and which two are the hemispheres of one run."""

import itertools
import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bids_prf.core.errors import DataError, MissingInputError, Problems, UsageError
from bids_prf.core.options import flag
from bids_prf.engine.scaling import time_axis_by_baseline
from bids_prf.inputs.loose.options import LooseOptions
from bids_prf.inputs.loose.timing import sidecar_fields
from bids_prf.io.array_files import Variable, read_variables, split_cell
from bids_prf.io.geometry import Geometry, Surface, Volume
from bids_prf.io.images import ImageHeader, hemi_in_name, read_header, require_within_limits
from bids_prf.io.series_arrays import SeriesArray, is_array_file, part_of

log = logging.getLogger(__name__)

# How well some number of volumes suits the stimulus: 0 not at all, 1 possibly, 2 with one frame a volume.
Suitability = Callable[[int], int]

_IMAGE_EXTENSIONS = (".nii", ".nii.gz", ".gii", ".mgz", ".mgh")
_USUAL_NAMES = ("data", "bold", "series", "timeseries", "tseries")
_SIDE = re.compile(r"(?<![a-z0-9])(?:hemi-)?(lh|rh|left|right|l|r)(?![a-z0-9])", re.IGNORECASE)
_SAMPLED = 500  # rows and columns, by which the axis of time is judged


@dataclass(frozen=True, eq=False)
class LooseRun:
    """One run's files, left hemisphere first, with their headers."""

    paths: tuple[Path, ...]
    headers: tuple[ImageHeader, ...]

    @property
    def geometry(self) -> Geometry:
        """All its locations."""
        return Geometry(tuple(header.part for header in self.headers))

    @property
    def sidecar(self) -> dict[str, tuple[Any, Path]]:
        """The fields on timing of the JSON beside it."""
        return sidecar_fields(self.paths[0]) if self.headers[0].held is None else {}

    def __str__(self) -> str:
        array = self.headers[0].array
        inside = f" ({array.variable})" if array and array.variable and self.paths[0].suffix.lower() != ".npy" else ""
        return " and ".join(dict.fromkeys(path.name for path in self.paths)) + inside


def _series_names(path: Path, variables: dict[str, Variable], wanted: str | None) -> list[str]:
    """Name the arrays that hold series: one, or the cells of one cell array, each a run."""
    possible = [name for name, item in variables.items() if len(item.shape) in (1, 2, 4) and np.prod(item.shape) > 1]
    if wanted and path.suffix.lower() != ".npy":
        spelled = wanted.strip("/").replace("/", ".").lower()
        names = [name for name in possible if spelled in (name.lower(), split_cell(name)[0].lower())]
    else:
        usual = [name for name in possible if split_cell(name)[0].lower() in _USUAL_NAMES]
        tables = [name for name in possible if np.prod(variables[name].shape) > max(variables[name].shape)]
        names = usual or tables or possible
    if len({split_cell(name)[0] for name in names}) == 1:
        return names
    listing = ", ".join(f"{name} {item.shape}" for name, item in list(variables.items())[:12]) or "no numeric array"
    if names:
        raise DataError(
            f"{path} has several arrays that could be series: {listing}. Name one with {flag('--data-variable')}."
        )
    named = f" named {wanted}" if wanted else ""
    raise DataError(f"{path} has no array{named} of (locations, time) or (x, y, z, time). It holds: {listing}.")


def _time_comes_first(path: Path, variable: Variable, suits: Suitability) -> bool:
    """Decide the axis of time of a table: by the locations' baselines, or else by the length of the stimulus."""
    sample = variable.read(tuple(slice(None, None, length // _SAMPLED + 1) for length in variable.shape))
    if (axis := time_axis_by_baseline(sample)) is not None:
        return axis == 0
    first, last = map(suits, variable.shape)
    if first == 2 and last == 1:
        raise DataError(
            f"{path} has an array of shape {variable.shape}, and by the stimulus either axis could be time. "
            f"Say which with {flag('--time-axis', 'first')} or {flag('--time-axis', 'last')}."
        )
    return first > last


def _array_headers(path: Path, options: LooseOptions, suits: Suitability) -> list[ImageHeader]:
    variables, headers = read_variables(path), []
    for name in _series_names(path, variables, options.data_variable):
        shape = variables[name].shape
        first = options.time_axis == "first"
        if options.time_axis is None and len(shape) == 2:
            first = shape[1] == 1 or _time_comes_first(path, variables[name], suits)
            if first:
                log.info("%s: %s, of shape %s, is read as (time, locations).", path.name, name, shape)
        space, count = (shape[1:], shape[0]) if first else (shape[:-1], shape[-1])
        array = SeriesArray(name, first, by_rows=len(shape) == 2 and not first)
        header = ImageHeader(part_of(space, _array_side(path)), count, array=array)
        headers.append(require_within_limits(path, header))
    return headers


def _side_in(path: Path) -> re.Match[str] | None:
    """Find the word that names a side, in a file's name or else as the name of its folder."""
    text = str(path)
    folder = len(text) - len(path.name) - len(path.parent.name) - 1
    words = list(_SIDE.finditer(text, len(text) - len(path.name)))
    stated = hemi_in_name(path)
    words = [word for word in words if stated in (None, word[1][0].upper())]
    return words[-1] if words else _SIDE.fullmatch(text, folder, folder + len(path.parent.name))


def _array_side(path: Path) -> str | None:
    """Read an array's hemisphere from its file's name. "left" alone may be an eye, or a bar's direction."""
    side = _side_in(path)
    return side[1][0].upper() if side and len(side[1]) <= 2 else None


def _image_header(path: Path) -> ImageHeader:
    if not path.name.lower().endswith(_IMAGE_EXTENSIONS):
        raise DataError(
            f"{path} is no kind of run that can be read. Give NIfTI, GIFTI, MGZ, CIFTI, .npy, .mat or a table."
        )
    header = read_header(path)
    part = header.part
    is_list = isinstance(part, Surface) or (isinstance(part, Volume) and part.shape[1:] == (1, 1))
    if is_list and part.hemi is None and (side := _side_in(path)):
        return read_header(path, side[1][0].upper())
    return header


def _without_side(path: Path) -> str:
    side = _side_in(path)
    return str(path) if side is None else side.string[: side.start()] + side.string[side.end() :]


def _paired(found: Sequence[tuple[Path, int, ImageHeader]]) -> list[LooseRun]:
    """Join the files whose names differ in the hemisphere alone. Runs keep the order of their first files."""
    groups: dict[tuple[str, int], list[tuple[Path, ImageHeader]]] = {}
    for path, cell, header in found:
        groups.setdefault((_without_side(path) if header.part.hemi else str(path), cell), []).append((path, header))
    runs = []
    for group in groups.values():
        group.sort(key=lambda member: member[1].part.hemi or "")
        runs.append(LooseRun(tuple(path for path, _ in group), tuple(header for _, header in group)))
    unsided = [
        run.paths[0] for run in runs if isinstance(run.headers[0].part, Surface) and not run.headers[0].part.hemi
    ]
    for first, second in itertools.combinations(dict.fromkeys(unsided), 2):
        if _without_side(first) == _without_side(second):
            raise DataError(
                f"{first.name} and {second.name} could be two runs, or the hemispheres of one. Name hemispheres lh and "
                "rh; name runs without left and right."
            )
    sides = ["".join(header.part.hemi or "" for header in run.headers) for run in runs]
    for run, own in zip(runs, sides, strict=True):
        if own not in ("", "L", "R", "LR"):
            raise DataError(f"{run} are named as one run, but not as its left and right hemisphere. Rename them.")
        if own in ("L", "R") and set(sides) - {"", own}:
            raise DataError(
                f"{run.paths[0]} has no file of the other hemisphere. The two names of a run must differ in nothing "
                "but lh and rh, or hemi-L and hemi-R."
            )
    return runs


def open_runs(paths: Sequence[Path], options: LooseOptions, suits: Suitability) -> list[LooseRun]:
    """Read the headers of some files, and group them into runs. All their problems are raised together."""
    found, seen, problems = [], set(), Problems()
    for path in paths:
        with problems.collect():
            if path.is_dir():
                raise MissingInputError(f"{path} is a folder. Give the runs' files; for a BIDS dataset, use bids-prf.")
            if path.resolve() in seen:
                raise UsageError(f"{path} is given twice, and would count as two runs. Give it once.")
            seen.add(path.resolve())
            headers = _array_headers(path, options, suits) if is_array_file(path) else [_image_header(path)]
            found += [(path, cell, header) for cell, header in enumerate(headers)]
    problems.raise_any()
    return _paired(found)
