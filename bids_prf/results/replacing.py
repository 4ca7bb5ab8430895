"""What happens to a result when a new one takes its name."""

import logging
import re
import shutil
from collections.abc import Sequence
from pathlib import Path

from bids_prf.core.convert import changed_settings
from bids_prf.core.errors import BidsPrfError
from bids_prf.core.options import flag
from bids_prf.core.verdict import Finding
from bids_prf.io.bids_names import SHORT_NAMES
from bids_prf.io.output_names import ASIDE
from bids_prf.results.inputs import RUN, run_entities
from bids_prf.results.record import Record
from bids_prf.results.store import Store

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


def _keep_aside(output: Path, earlier: Store, files: Sequence[Path]) -> Path:
    """Copy a result's files, its manifest last, into a folder that is named by when it was fitted."""
    stamp = re.sub(r"[-:]", "", earlier.record.time.isoformat(timespec="milliseconds").partition("+")[0])
    folder = output / ASIDE / stamp / earlier.path.parent.relative_to(output)
    folder.mkdir(parents=True, exist_ok=True)
    for path in sorted(files, key=lambda path: path == earlier.path):
        shutil.copy2(path, folder)
    return folder


def _has_other_data(old: Record, new: Record) -> bool:
    """Say whether runs of the same names are other files with other content, as another person's are."""
    if not (old.sources or new.sources):  # both came from arrays
        return old.input_digest != new.input_digest
    before, now = ({item.digest for item in each.inputs if item.role == RUN} for each in (old, new))
    return old.sources != new.sources and (before != now or None in before)


def before_replacing(output: Path, earlier: Store, files: Sequence[Path], new: Record) -> list[Finding]:
    """Log how a new result differs from the one in its place. If their runs differ, keep the earlier one aside.

    `files` are the earlier result's. Returns notes for the new one.
    """
    try:
        old = earlier.record
    except BidsPrfError:
        return []
    settings = "; ".join(changed_settings(old.settings, new.settings))
    said = f"Replacing {earlier.name}. Changed settings: {settings or 'none'}"
    if "sub" not in old.entities:
        log.info("%s", said)
        return []
    has_other_names = sorted(new.run_names) != sorted(old.run_names)
    if has_other_names or _has_other_data(old, new):
        now, before = (each.run_names if has_other_names else each.sources or ["arrays"] for each in (new, old))
        found = f"It is fitted from {_listed(now)}, and replaces a result from other runs: {_listed(before)}."
        way = _way_to_keep_both(old.run_names, new.run_names) if has_other_names else flag("--participant-label")
        fix = (
            f"That one is kept in {_keep_aside(output, earlier, files).relative_to(output)}. To have both side by "
            f"side, use {way}, or {flag('--desc')}."
        )
        return [Finding("replaced", "noted", found, fix)]
    known = {item.digest for item in old.inputs}
    if None not in known:
        changed = dict.fromkeys(str(item) for item in new.inputs if item.digest and item.digest not in known)
        said += f". Changed inputs: {_listed(list(changed)) or 'none'}"
    log.info("%s", said)
    return []
