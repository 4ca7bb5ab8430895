"""The BIDS entities under which loose runs are fitted."""

import logging
import re
from collections.abc import Sequence

from bids_prf.anatomy.templates import DENSITIES, FSAVERAGE_NAMES
from bids_prf.core.errors import DataError, UsageError
from bids_prf.core.options import flag
from bids_prf.inputs.stimulus.readers.movies import natural_order
from bids_prf.io.bids_names import SPACE_ENTITIES
from bids_prf.io.geometry import Geometry, Volume

log = logging.getLogger(__name__)

DEFAULT_SUBJECT, DEFAULT_TASK = "01", "retinotopy"
_KEPT: tuple[str, ...] = ("ses", "task", "acq", "dir", "run")
_IN_MNI = 4  # NIfTI's code for an affine
_RUN_NUMBER = re.compile(r"(?<![a-z])run[-_ ]?(\d{1,6})(?!\d)", re.IGNORECASE)


def label_of(given: Sequence[str], entity: str, flag: str) -> str | None:
    """Check the one label that the user gave for an entity, if any."""
    if not given:
        return None
    label = given[0].removeprefix(f"{entity}-")
    if len(given) > 1 or not re.fullmatch("[A-Za-z0-9]{1,60}", label):
        raise UsageError(f"{flag} {' '.join(given)} goes into file names. Give one label, of letters and digits only.")
    return label


def named_entities(name: str) -> dict[str, str]:
    """Read the `key-label` parts of a file's name, whether or not the rest of it is BIDS."""
    return dict(re.findall(r"(?<![A-Za-z0-9])([a-z]+)-([A-Za-z0-9]+)", name))


def _mesh_space(geometry: Geometry, name: str) -> str | None:
    sizes = {cortex.size for cortex in geometry.cortices()}
    if len(sizes) != 1:
        return "fsnative" if sizes else None
    (size,) = sizes
    if size in DENSITIES["fsLR"] and (size not in FSAVERAGE_NAMES or re.search("fs_?LR", name)):
        return "fsLR"
    return FSAVERAGE_NAMES.get(size, "fsnative")


def space_entities(geometry: Geometry, names: Sequence[str], asked: str | None) -> dict[str, str]:
    """Name the runs' space: as asked, else as their names do, else by a template's vertices or header code."""
    if asked:
        name, *details = asked.removeprefix("space-").split(":")
        return named_entities(" ".join(details)) | {"space": label_of([name], "space", flag("--space")) or ""}
    stated = [{key: own[key] for key in SPACE_ENTITIES if key in own} for own in map(named_entities, names)]
    stated = [entities for entities in stated if "space" in entities]
    if len(spaces := sorted({entities["space"] for entities in stated})) > 1:
        raise DataError(f"The runs' names give several spaces: {', '.join(spaces)}. Fit one space at a time.")
    if stated:
        return stated[0]
    part = geometry.parts[0]
    if isinstance(part, Volume):
        space = "MNI152" if part.form_code == _IN_MNI else None
    else:
        space = _mesh_space(geometry, " ".join(names))
    if space:
        log.info(
            f"The runs have %s, and are taken to be in %s space. {flag('--space')} says otherwise.", geometry, space
        )
    return {"space": space} if space else {}


def _numbers(names: Sequence[str]) -> list[str]:
    """Number runs as their names do if those all differ, and else in the order given."""
    stated = [found[1] for name in names if (found := _RUN_NUMBER.search(name))]
    if len({int(number) for number in stated}) == len(names):
        return stated
    if list(names) == sorted(names) != sorted(names, key=natural_order):
        log.warning("The runs are numbered in the order given, which is not that of their names: %s.", ", ".join(names))
    return [str(number) for number in range(1, len(names) + 1)]


def run_entities(names: Sequence[str], task: str | None, matched: Sequence[str] | None) -> list[dict[str, str]]:
    """Give each run a task and a number, from its file's name where that tells.

    `matched` lists the tasks that a stimulus file names, and is None without one. With such a file, runs that are
    named for different tasks or sessions stay so, for its entries to match.
    """
    named = [named_entities(name) for name in names]
    tasks = {own.get("task") for own in named}
    if matched is not None and None not in tasks and task is None:
        kept = [{key: own[key] for key in _KEPT if key in own} for own in named]
        distinct = len({tuple(own.items()) for own in kept}) == len(kept)
        if distinct and all(own.get("run", "1").isdecimal() for own in kept):
            return kept
        return [own | {"run": number} for own, number in zip(kept, _numbers(names), strict=True)]
    shared = tasks.pop() if len(tasks) == 1 else None
    if matched and len(matched) == 1:
        shared = label_of(matched, "task", "The stimulus file's task")
    return [{"task": task or shared or DEFAULT_TASK, "run": number} for number in _numbers(names)]
