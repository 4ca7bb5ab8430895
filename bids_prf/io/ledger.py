"""The one rule for an output folder: a file that we did not write, or that has changed since, is never lost.

logs/written/ lists the digest of all that we wrote. Whatever else stands in our way is first copied aside.
"""

import hashlib
import logging
import os
import re
import shutil
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from bids_prf.io.output_names import ASIDE

log = logging.getLogger(__name__)

_LEDGERS = Path("logs/written")
_SINCE = _LEDGERS / "README"
_UNLISTED = ASIDE / "unlisted"
_DEEPEST = 6  # folders below the output folder
_MOST_LISTED = 3


class _Entry(NamedTuple):
    """A file's place in an output folder."""

    output: Path
    name: str  # its path from there

    @property
    def ledger(self) -> Path:
        """The file that lists it. Each participant has their own, so that jobs can share an output folder."""
        owner = re.search(r"sub-[^_./]+", self.name)
        return self.output / _LEDGERS / f"{owner[0] if owner else 'group'}.txt"

    def line(self, digest: str) -> bytes:
        """Spell it as a line of that file."""
        return os.fsencode(f"{digest}  {self.name}\n")

    def is_listed(self, digest: str = "") -> bool:
        """Say whether we wrote it: with this content or, without a digest, with any."""
        return self.ledger.exists() and self.line(digest) in self.ledger.read_bytes()


def guard(output: Path) -> None:
    """Make the rule hold in a folder from now on."""
    (output / _LEDGERS).mkdir(parents=True, exist_ok=True)
    if not (output / _SINCE).exists():
        (output / _SINCE).write_text("The lists beside this file name what bids-prf has written since it was made.\n")


def _entry(path: Path) -> _Entry | None:
    """Find a file's output folder; None if it lies in none, or in a hidden folder of work."""
    path = path.absolute()
    for folder in path.parents[:_DEEPEST]:
        if (folder / _LEDGERS).is_dir():
            return _Entry(folder, path.relative_to(folder).as_posix())
        if folder.name.startswith("."):
            break
    return None


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha1").hexdigest()


def was_written(path: Path) -> bool:
    """Say whether we ever wrote a file of this name."""
    return bool((entry := _entry(path)) and entry.is_listed())


def is_as_written(path: Path) -> bool:
    """Say whether a file holds just what we wrote."""
    return bool(path.is_file() and (entry := _entry(path)) and entry.is_listed(_digest(path)))


def adopt(path: Path, content: Path | None = None) -> None:
    """List a file as ours, with the content that it has or that another is about to give it."""
    if entry := _entry(path):
        with entry.ledger.open("ab") as ledger:
            ledger.write(entry.line(_digest(content or path)))


def _predates_the_lists(path: Path, entry: _Entry) -> bool:
    since = entry.output / _SINCE
    return not entry.is_listed() and since.exists() and path.lstat().st_mtime_ns < since.stat().st_mtime_ns


def _keep_aside(paths: Iterable[Path]) -> None:
    """Copy those of some files that are not as we wrote them into sourcedata/replaced/, and say so."""
    stamp, changed = datetime.now(UTC).strftime("%Y%m%dT%H%M%S"), []
    for path in paths:
        if not ((path.is_file() or path.is_symlink()) and (entry := _entry(path))) or is_as_written(path):
            continue
        if _predates_the_lists(path, entry) and not os.path.lexists(target := entry.output / _UNLISTED / entry.name):
            if not target.parent.exists():  # there may be thousands, so each folder is named once
                log.warning("Files from before bids-prf listed its own are kept in %s.", target.parent)
        else:
            while os.path.lexists(target := entry.output / ASIDE / stamp / entry.name):
                stamp += "+"
            changed.append(entry.name)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(path, target, follow_symlinks=path.exists())
    if changed:
        more = f" and {len(changed) - _MOST_LISTED} more" if len(changed) > _MOST_LISTED else ""
        log.warning(
            "Not as bids-prf wrote it, so kept in %s: %s%s.", ASIDE / stamp, ", ".join(changed[:_MOST_LISTED]), more
        )


def put_in_place(staged: Mapping[Path, Path], outdated: Iterable[Path] = (), is_ours: bool = True) -> None:
    """Remove the `outdated` files, then rename each staged file to its target, both in their order.

    Content that holds a user's work is not `is_ours`, so that it stays protected.
    """
    outdated = list(outdated)
    same = {target for source, target in staged.items() if target.is_file() and _digest(target) == _digest(source)}
    _keep_aside(path for path in dict.fromkeys([*outdated, *staged.values()]) if path not in same)
    for path in outdated:
        path.unlink(missing_ok=True)
    for source, target in staged.items():
        if is_ours:  # first, so that an interruption cannot make it look like a stranger's
            adopt(target, source)
        target.parent.mkdir(parents=True, exist_ok=True)
        os.replace(source, target)
