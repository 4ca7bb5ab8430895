"""Work folders: one for each participant and set of inputs, so that jobs can share an output folder."""

import contextlib
import json
import shutil
from pathlib import Path

from filelock import FileLock, Timeout

from bids_prf.core.errors import OutputError
from bids_prf.io.digest import fingerprints

ROOT_NAME = "bids_prf_wf"
_LOCK, _STAMP, _PROOF, _DONE = "lock", "stamp", "stamp.txt", "done.json"


class Workspace:
    """One graph's work folder, with its lock.

    `name` says whose it is, and `key` changes with every input, so nothing stale is ever found in it.
    """

    def __init__(self, output: Path, work_dir: Path | None, name: str, key: str) -> None:
        self._owner = "".join(letter if letter.isascii() and letter.isalnum() else "_" for letter in name)
        self.folder = (work_dir or output / ".work") / ROOT_NAME / f"{self._owner}__{key}"
        self._lock = FileLock(self.folder / _LOCK)
        self._default_root = work_dir is None

    def claim(self) -> None:
        """Create and lock the folder. It is emptied unless this program made it, on this disk."""
        for attempt in range(5):  # another job may remove the empty parents at this moment
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
                self._lock.acquire(timeout=3)
                break
            except Timeout:
                raise OutputError(f"Another run of this command is using {self.folder}. Wait for it to end.") from None
            except OSError as error:
                if attempt == 4:
                    raise OutputError(f"{self.folder} cannot be created ({error.strerror}). Give --work-dir.") from None
        # The folder holds pickles. One that came with a dataset cannot know when its stamp reached this disk.
        with contextlib.suppress(OSError, ValueError):
            if (self.folder / _PROOF).read_text() == self._proof():
                return
        self._empty(keep=(_LOCK,))
        (self.folder / _STAMP).touch()
        (self.folder / _PROOF).write_text(self._proof())

    def _proof(self) -> str:
        stat = (self.folder / _STAMP).lstat()
        return f"{stat.st_ino} {stat.st_ctime_ns}"

    def _empty(self, keep: tuple[str, ...]) -> None:
        for path in self.folder.iterdir():
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path, ignore_errors=True)
            elif path.name not in keep:
                path.unlink()

    def finish(self, outputs: list[Path]) -> None:
        """Free the disk now, and remember the outputs in case the run is stopped later."""
        (self.folder / _DONE).write_text(json.dumps(fingerprints(outputs)))
        self._empty(keep=(_LOCK, _STAMP, _PROOF, _DONE))

    def is_finished(self) -> bool:
        """Say whether `finish` was called, and its outputs have not changed since."""
        try:
            recorded = json.loads((self.folder / _DONE).read_text())
            return bool(recorded == json.loads(json.dumps(fingerprints(Path(item[0]) for item in recorded))))
        except (OSError, ValueError):
            return False

    def release(self) -> None:
        """Unlock the folder."""
        self._lock.release()

    def remove(self) -> None:
        """Remove the folder, and those that earlier attempts at other settings left, unless a job is using them."""
        self.release()
        for folder in self.folder.parent.glob(f"{self._owner}__*"):
            if folder == self.folder or (folder / _PROOF).exists():
                with contextlib.suppress(Timeout, OSError), FileLock(folder / _LOCK, timeout=0):
                    shutil.rmtree(folder)
        with contextlib.suppress(OSError):
            self.folder.parent.rmdir()
            if self._default_root:
                self.folder.parent.parent.rmdir()
