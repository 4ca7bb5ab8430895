"""Labels that a user has corrected: where they may lie, how they are told from ours, and which of several holds."""

import contextlib
import filecmp
import glob
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bids_prf.anatomy.areas.files import AreaFiles, by_age, describe_space
from bids_prf.anatomy.areas.proposal import NAMES
from bids_prf.anatomy.atlas import read_labels
from bids_prf.core.arrays import Array
from bids_prf.core.errors import DataError
from bids_prf.core.options import flag
from bids_prf.io.digest import digest
from bids_prf.io.files import json_text, write_atomically, writing
from bids_prf.io.label_files import gifti_labels
from bids_prf.io.ledger import adopt, is_as_written, put_in_place
from bids_prf.io.output_names import sidecar_of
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
    # The sidecar says so too, since it stays with the file when a participant's folder is copied.
    if _record(files.labels).get("WrittenDigest") == digest(files.labels.read_bytes()) or is_as_written(files.labels):
        return None
    return read_labelling(files.labels, files)


def find_edit(files: AreaFiles) -> Labelling | None:
    """Find the edit that holds: a dropped file, else the label file itself."""
    return read_labelling(dropped[-1], files) if (dropped := files.dropped()) else edited_in_place(files)


def _make_room(files: AreaFiles) -> None:
    """Let the label file be replaced without a copy, unless it is an edit."""
    if files.labels.exists() and not edited_in_place(files):
        adopt(files.labels)


def write_edit(files: AreaFiles, labelling: Labelling) -> None:
    """Put labels that a user has edited elsewhere into the label file."""
    _make_room(files)
    content = gifti_labels(labelling.labels, labelling.names, str(files.hemi), Edited="true")
    write_atomically(files.labels, content, is_ours=False)


def write_proposed(files: AreaFiles, labelling: Labelling, record: dict[str, Any]) -> dict[str, Any]:
    """Put our own labels into the label file, and return the sidecar that was written with them."""
    _make_room(files)
    describe_space(files.output, files.space)
    content = gifti_labels(labelling.labels, labelling.names, str(files.hemi))
    write_atomically(files.labels, content)
    write_atomically(files.sidecar, json_text(record := record | {"WrittenDigest": digest(content)}))
    return record


def take_dropped(files: AreaFiles) -> None:
    """Move the newest dropped file into place. Earlier edits are kept aside."""
    if not (dropped := files.dropped()):
        return
    read_labelling(dropped[-1], files)
    with writing(files.labels):
        _make_room(files)
        put_in_place({dropped[-1]: files.labels}, dropped[:-1], is_ours=False)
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
                write_atomically(target, path.read_bytes(), is_ours=False)
    return tuple(others)
