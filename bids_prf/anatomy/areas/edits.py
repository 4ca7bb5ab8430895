"""Labels that a user has corrected: where they may lie, how they are told from ours, and which of several holds."""

import contextlib
import filecmp
import glob
import logging
import re
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from bids_prf.anatomy.areas.files import AreaFiles, by_age
from bids_prf.anatomy.areas.proposal import NAMES
from bids_prf.anatomy.atlas import read_labels
from bids_prf.core.arrays import Array
from bids_prf.core.errors import DataError
from bids_prf.core.options import flag
from bids_prf.io.digest import digest
from bids_prf.io.files import write_atomically, writing
from bids_prf.io.output_names import ASIDE, sidecar_of
from bids_prf.io.text import read_json

log = logging.getLogger(__name__)

MOST_AREAS = 60
_SAVED_AS = re.compile(rb"<Name>SavedAs</Name><Value>(sub-[\w+-]+_dseg\.label\.gii)</Value>")


@dataclass(frozen=True, eq=False)
class Labelling:
    """A label for each vertex, and the names of those that occur."""

    labels: Array
    names: dict[int, str]
    path: Path | None = None  # of the user's file, if it is an edit

    @property
    def digest(self) -> str:
        """A hash of the labels and their names."""
        return digest(self.labels.astype(np.int32), self.names)

    @property
    def masks(self) -> dict[str, Array]:
        """Each area's vertices, by name. Labels of one name are one area."""
        return {
            name: np.isin(self.labels, [key for key, own in self.names.items() if own == name])
            for name in self.names.values()
        }


def labelling_of(labels: Array, names: dict[int, str] = NAMES, path: Path | None = None) -> Labelling:
    """Name the labels that occur. One that `names` lacks gets its usual name, or else its number."""
    keys = map(int, np.unique(labels[labels > 0]))
    return Labelling(labels, {key: names.get(key) or NAMES.get(key) or str(key) for key in keys}, path)


def read_labelling(path: Path, files: AreaFiles) -> Labelling:
    """Read a label file of a hemisphere, and refuse one that cannot hold its areas."""
    _, values, names = read_labels(path, files.hemi)
    fix = "Correct it, or move it out of the output folder."
    if len(values) != files.size:
        raise DataError(f"{path} has {len(values)} vertices, but the runs' mesh has {files.size}. {fix}")
    if not np.array_equal(values, np.rint(values)) or np.abs(values).max() >= 2**31:
        raise DataError(f"{path} holds values that are no whole-numbered labels. {fix}")
    cleaned = {key: " ".join(name.split()) for key, name in names.items()}
    found = labelling_of(values[:, 0].clip(0).astype(np.int32), cleaned, path)
    if len(found.names) > MOST_AREAS:
        raise DataError(
            f"{path} has {len(found.names)} areas; the limit is {MOST_AREAS}. Give it as an {flag('--atlas')} instead."
        )
    if "all" in found.names.values():
        raise DataError(f"{path} has an area named all, which the tables keep for the whole hemisphere. {fix}")
    return found


def _record(path: Path) -> dict[str, object]:
    return read_json(sidecar_of(path)) if sidecar_of(path).exists() else {}


def edited_in_place(files: AreaFiles) -> Labelling | None:
    """Read the label file if it is not as we wrote it."""
    if not files.labels.exists():
        return None
    record = _record(files.labels)
    if record.get("WrittenDigest") == digest(files.labels.read_bytes()):
        return None
    return read_labelling(files.labels, files)


def edited_for_group(path: Path, files: AreaFiles) -> Labelling | None:
    """Read one of the group level's label files, if it has been edited and is on this mesh."""
    if not path.exists():
        return None
    labels = read_labels(path, files.hemi)[1][:, 0].astype(np.int32)
    if len(labels) != files.size or _record(path).get("ProposalDigest") == digest(labels):
        return None
    return read_labelling(path, files)


def find_edit(files: AreaFiles, preferred: Path | None = None) -> Labelling | None:
    """Find the edit that holds: a dropped file, else the label file itself, else one of the group level's.

    Of the group level's, `preferred` comes first, and then the newest.
    """
    if dropped := files.dropped():
        return read_labelling(dropped[-1], files)
    if found := edited_in_place(files):
        return found
    for path in filter(None, [preferred, *reversed(files.of_group_level())]):
        if found := edited_for_group(path, files):
            return found
    return None


def take_dropped(files: AreaFiles) -> None:
    """Move the newest dropped file into place. Earlier edits are kept aside."""
    if not (dropped := files.dropped()):
        return
    read_labelling(dropped[-1], files)
    earlier = dropped[:-1] + [files.labels] * bool(edited_in_place(files))
    stamp = datetime.now(UTC).strftime("%Y%m%dT%H%M%S.%f")
    with writing(files.labels):
        for path in earlier:
            aside = files.output / ASIDE / stamp / path.relative_to(files.output)
            aside.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(path, aside)
            log.info("The earlier edit %s is kept in %s.", path.name, aside.parent)
        files.labels.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(dropped[-1], files.labels)
    log.info("%s is now %s.", dropped[-1], files.labels.relative_to(files.output))


def _saved_name(path: Path) -> str | None:
    """Read the name that the report's editor gave a file, which a browser or a user may have changed since."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        found = _SAVED_AS.search(file.read(2000))
        return found[1].decode() if found else None
    return None


def drop_saved_edits(patterns: Sequence[str], output: Path) -> tuple[str, ...]:
    """Copy the files of --atlas that the editor saved into the output folder, and return the other patterns.

    They then count as edits, so that the other hemisphere keeps its areas, and every model follows.
    """
    others = []
    for pattern in patterns:
        paths = [Path(pattern)] if Path(pattern).exists() else map(Path, glob.glob(re.sub(r"\{\w+\}", "*", pattern)))
        saved = {path: _saved_name(path) for path in by_age(list(paths))}
        targets = {path: output / name.partition("_")[0] / name for path, name in saved.items() if name}
        if not saved or len(targets) < len(saved) or not all(target.parent.is_dir() for target in targets.values()):
            others.append(pattern)
            continue
        for target, path in {target: path for path, target in targets.items()}.items():
            in_place = target.parent / "anat" / target.name
            if not (in_place.exists() and filecmp.cmp(path, in_place, shallow=False)):
                write_atomically(target, path.read_bytes())
    return tuple(others)
