"""The runs that a function of the Python API is given, as arrays, images or paths, and their mask."""

import logging
import os
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bids_prf.anatomy import atlas
from bids_prf.anatomy.atlas_spaces import read_mask
from bids_prf.anatomy.meshes import Anatomy, find_anatomy
from bids_prf.core.arrays import Array
from bids_prf.core.errors import BidsPrfError, BidsPrfWarning, DataError
from bids_prf.core.messages import captured, replay
from bids_prf.inputs.bids.discovery import RunFiles
from bids_prf.inputs.bids.timing import read_timing
from bids_prf.inputs.loose import naming, timing
from bids_prf.inputs.loose.objects import Piece, array_piece, file_name, image_pieces, is_image
from bids_prf.inputs.loose.options import LooseOptions
from bids_prf.inputs.loose.runs import one_a_run
from bids_prf.inputs.loose.series import LooseRun, Suitability, open_runs
from bids_prf.io.geometry import Geometry, Surface, Volume
from bids_prf.io.images import is_cifti, read_blocks

log = logging.getLogger(__name__)

_FLAG = re.compile(r"(?<![\w-])--(?:stimulus-(?=radius))?([a-z][a-z0-9-]*)")


@dataclass(frozen=True, eq=False)
class _Source:
    """One run, before its mask is known."""

    name: str
    geometry: Geometry
    read: Callable[[Geometry], Array]  # its series at the locations that a geometry selects
    stated_tr: float | None = None
    sidecar: Mapping[str, tuple[Any, Path]] = field(default_factory=dict)
    paths: tuple[Path, ...] = ()


@dataclass(frozen=True, eq=False)
class GivenRuns:
    """Runs in memory, with what is known of where their locations lie."""

    series: list[Array]  # (locations, volumes), of the selected locations
    trs: list[float]
    start_times: list[float]
    names: list[str]  # of their files, if they have any
    geometry: Geometry
    entities: Mapping[str, str]  # for the names of a saved result
    anatomy: Anatomy
    paths: list[Path]
    from_arrays: bool
    mesh: Any = None  # nilearn's


def is_path(item: Any) -> bool:
    """Say whether something names a file."""
    return isinstance(item, (str, os.PathLike))


def _as_keywords(text: str) -> str:
    text = text.replace("; each key is an option, as in --frame-duration", "")
    return _FLAG.sub(lambda flag: flag[1].replace("-", "_"), text)


@contextmanager
def speaking_python() -> Iterator[None]:
    """Turn what the readers log into warnings, and the options that they name into keywords."""
    try:
        with captured() as messages:
            yield
    except BidsPrfError as error:
        error.args = (_as_keywords(str(error)),)
        raise
    replay([message for message in messages if message[0] < logging.WARNING])
    for text in dict.fromkeys(text for level, text in messages if level >= logging.WARNING):
        warnings.warn(_as_keywords(text), BidsPrfWarning, stacklevel=4)


def _from_files(run: LooseRun, geometry: Geometry) -> Array:
    found = []
    for path, header, (_, _, where) in zip(run.paths, run.headers, geometry.spans(), strict=True):
        blocks = read_blocks(path, header)
        found.append(np.vstack(list(blocks))[where] if is_cifti(path) else np.hstack([each[where] for each in blocks]))
    return _joined(found)


def _from_pieces(pieces: Sequence[Piece], geometry: Geometry) -> Array:
    spans = zip(pieces, geometry.spans(), strict=True)
    return _joined(
        [piece.values if len(where) == part.size else piece.values[where] for piece, (part, _, where) in spans]
    )


def _joined(hemispheres: Sequence[Array]) -> Array:
    if len({values.shape[1] for values in hemispheres}) > 1:
        raise DataError(f"A run's hemispheres have {' and '.join(str(h.shape[1]) for h in hemispheres)} volumes.")
    return hemispheres[0] if len(hemispheres) == 1 else np.vstack(hemispheres)


def _image_runs(images: Sequence[Any]) -> list[tuple[str, list[Piece]]]:
    """Take images apart. Of images of single hemispheres, the first left goes with the first right, and so on."""
    runs = [(file_name(image), image_pieces(image)) for image in images]
    left, right = ([run for run in runs if [each.part.hemi for each in run[1]] == [side]] for side in "LR")
    if len(runs) > 1 and any(isinstance(each[0].part, Surface) and not each[0].part.hemi for _, each in runs):
        log.warning(
            "The surface images name no hemisphere, so each is a run. If they are hemispheres, give their paths."
        )
    if not (left and right):
        return runs
    if not len(left) == len(right) == len(runs) / 2:
        raise DataError(f"There are {len(left)} left and {len(right)} right hemispheres among {len(runs)} images.")
    return [(name, own + other) for (name, own), (_, other) in zip(left, right, strict=True)]


def _sources(items: Sequence[Any], options: LooseOptions, suits: Suitability) -> list[_Source]:
    if all(map(is_path, items)):
        runs = open_runs([Path(item).expanduser().absolute() for item in items], options, suits)
        return [
            _Source(
                run.paths[0].name,
                run.geometry,
                partial(_from_files, run),
                timing.stated_tr(run.paths[0], run.headers[0]),
                timing.sidecar_fields(run.paths[0]),
                run.paths,
            )
            for run in runs
        ]
    if all(map(is_image, items)):
        named = _image_runs(items)
    elif any(is_path(item) or is_image(item) for item in items):
        raise DataError("Give all runs in one way: as arrays, as images or as paths.")
    else:
        named = [("", [array_piece(item)]) for item in items]
    return [
        _Source(name, Geometry(tuple(piece.part for piece in pieces)), partial(_from_pieces, pieces), pieces[0].tr)
        for name, pieces in named
    ]


def values_at(given: Any, geometry: Geometry, what: str) -> Array:
    """Give a value for each of all locations, from an image, or from an array that is flat or has a volume's shape."""
    if is_image(given):
        placed = [
            atlas.place(Path(what), each.part, np.nan_to_num(each.values), geometry) for each in image_pieces(given)
        ]
        return np.asarray(np.sum(placed, axis=0)[:, 0])
    values, part = np.asarray(given), geometry.parts[0]
    if values.shape not in ((geometry.size,), part.shape if isinstance(part, Volume) else None):
        raise DataError(f"{what} needs a value for each of {geometry.size} locations; got the shape {values.shape}.")
    return values.ravel(order="F")


def _selection(mask: Any, geometry: Geometry, entities: Mapping[str, str], anatomy: Anatomy) -> Array:
    if is_path(mask):
        files = atlas.expand(os.path.expanduser(mask), entities["sub"])
        inside = read_mask(files, geometry, entities.get("space"), anatomy)
    else:
        inside = values_at(mask, geometry, "mask") > 0
    if not inside.any():
        raise DataError("The mask holds no location of the runs. Give one with values above 0.")
    return np.flatnonzero(inside)


def _timing(source: _Source, given: float | None, start_time: float | None, usual: float | None) -> tuple[float, float]:
    if given is not None:
        if not 0 < given <= 30:
            raise DataError(f"tr is in seconds, above 0 and up to 30; got {given}.")
    elif "repetitiontime" not in source.sidecar:
        silent = usual and not timing.is_plausible(source.stated_tr)
        given = usual if silent else timing.header_tr(source.name or "The data", source.stated_tr, "--tr")
    found = read_timing(RunFiles({}, source.paths, (), False, source.sidecar, tr=given), None, start_time)
    return found.tr, found.start_time


def _items(data: Any) -> list[Any]:
    """List the runs' arrays, images or paths. A list of lists of numbers is one array."""
    if not isinstance(data, (list, tuple)) or not data:
        return [data]
    return list(data) if is_path(data[0]) or is_image(data[0]) or np.ndim(data[0]) in (2, 4) else [data]


def given_runs(
    data: Any,
    tr: Any,
    *,
    mask: Any = None,
    start_time: float | None = None,
    space: str | None = None,
    participant: str | None = None,
    fs_subjects_dir: str | Path | None = None,
    options: LooseOptions = LooseOptions(),  # noqa: B008 (it is frozen)
    suits: Suitability = lambda volumes: 0,
    usual_tr: float | None = None,
) -> GivenRuns:
    """Read runs at the locations of a mask.

    `suits` helps to find the axis of time in a file of arrays. `usual_tr` serves runs for which no TR is known.
    """
    items = _items(data)
    sources = _sources(items, options, suits)
    geometry, names = sources[0].geometry, [source.name for source in sources]
    for number, source in enumerate(sources, 1):
        if not source.geometry.matches(geometry):
            raise DataError(
                f"Run 1 has {geometry}, but run {number} has {source.geometry}. All need the same locations."
            )
    named = naming.named_entities(names[0])
    subject = naming.label_of([str(participant)] if participant else [], "sub", "participant")
    entities = {
        "sub": subject or named.get("sub", naming.DEFAULT_SUBJECT),
        "task": named.get("task", naming.DEFAULT_TASK),
    }
    entities |= naming.space_entities(geometry, names, space)
    anatomy = find_anatomy(entities["sub"], (), Path(fs_subjects_dir).expanduser() if fs_subjects_dir else None)
    if mask is not None:
        geometry = replace(geometry, selection=_selection(mask, geometry, entities, anatomy))
    steps = one_a_run([] if tr is None else np.ravel(tr).astype(float).tolist(), len(sources), "tr")
    trs, start_times = zip(
        *(_timing(*pair, start_time, usual_tr) for pair in zip(sources, steps, strict=True)), strict=True
    )
    return GivenRuns(
        [source.read(geometry) for source in sources],
        list(trs),
        list(start_times),
        names,
        geometry,
        entities,
        anatomy,
        [path for source in sources for path in source.paths],
        from_arrays=not (is_path(items[0]) or is_image(items[0])),
        mesh=getattr(items[0], "mesh", None),
    )
