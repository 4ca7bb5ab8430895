"""What happens to a result when a new one takes its name."""

import logging
import re
import shutil
from collections.abc import Sequence
from pathlib import Path

from bids_prf.core.convert import changed_settings
from bids_prf.core.errors import BidsPrfError
from bids_prf.core.verdict import Finding
from bids_prf.io.bids_names import SHORT_NAMES
from bids_prf.io.output_names import ASIDE
from bids_prf.results.inputs import run_entities
from bids_prf.results.on_disk import DiskStore
from bids_prf.results.record import Record

log = logging.getLogger(__name__)

_SPLITTABLE = ("ses", "acq", "ce", "rec", "dir", "run")
_MOST_LISTED = 4


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_LISTED]) + (", …" if len(names) > _MOST_LISTED else "")


def _way_to_keep_both(before: Sequence[str], now: Sequence[str]) -> str:
    spelled_out = {short: name for name, short in SHORT_NAMES.items()}
    for key in _SPLITTABLE:
        if {run_entities(name).get(key) for name in before} != {run_entities(name).get(key) for name in now}:
            return f"--split-by {spelled_out.get(key, key)}"
    return "--split-by"


def _keep_aside(output: Path, earlier: DiskStore, files: Sequence[Path]) -> Path:
    """Copy a result's files, its manifest last, into a folder that is named by when it was fitted."""
    stamp = re.sub(r"[-:]", "", earlier.record.time.isoformat(timespec="milliseconds").partition("+")[0])
    folder = output / ASIDE / stamp / earlier.path.parent.relative_to(output)
    folder.mkdir(parents=True, exist_ok=True)
    for path in sorted(files, key=lambda path: path == earlier.path):
        shutil.copy2(path, folder)
    return folder


def before_replacing(output: Path, manifest: Path, files: Sequence[Path], new: Record) -> list[Finding]:
    """Log how a new result differs from the one in its place. If their runs differ, keep the earlier one aside.

    `files` are the earlier result's. Returns notes for the new one.
    """
    earlier = DiskStore(manifest)
    try:
        old = earlier.record
    except BidsPrfError:
        return []
    settings = "; ".join(changed_settings(old.settings, new.settings))
    said = f"Replacing {earlier.name}. Changed settings: {settings or 'none'}"
    if "sub" not in old.entities:
        log.info("%s", said)
        return []
    if sorted(new.run_names) != sorted(old.run_names):
        found = (
            f"It is fitted from {_listed(new.run_names)}, and replaces a result from other runs: "
            f"{_listed(old.run_names)}."
        )
        fix = (
            f"That one is kept in {_keep_aside(output, earlier, files).relative_to(output)}. To have both side by "
            f"side, use {_way_to_keep_both(old.run_names, new.run_names)}, or --desc."
        )
        return [Finding("replaced", "noted", found, fix)]
    known = {item.digest for item in old.inputs}
    if None not in known:
        changed = dict.fromkeys(str(item) for item in new.inputs if item.digest and item.digest not in known)
        said += f". Changed inputs: {_listed(list(changed)) or 'none'}"
    log.info("%s", said)
    return []
