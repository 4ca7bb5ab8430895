"""Where compiled code is kept between runs."""

import atexit
import contextlib
import os
import shutil
import tempfile
from functools import cache
from pathlib import Path

_COMMON_CPU = "x86-64-v3"  # nearly every PC since 2015
_ITS_FEATURES = ("avx2", "fma", "bmi2", "f16c", "movbe", "lzcnt")


def provide_scratch_space(output: Path) -> None:
    """Point temporary files and caches at a writable folder, if the usual ones are not.

    Python would otherwise fall back on the current folder, which may be the dataset.
    """
    usual = (os.environ.get("TMPDIR"), "/tmp", "/var/tmp")
    if not any(folder and os.path.isdir(folder) and is_writable(folder) for folder in usual):
        for parent in filter(is_writable, ("/dev/shm", str(output))):
            os.environ["TMPDIR"] = tempfile.tempdir = tempfile.mkdtemp(prefix=".tmp", dir=parent)
            atexit.register(shutil.rmtree, tempfile.tempdir, ignore_errors=True)
            break
    if user_cache() is None:
        os.environ["XDG_CACHE_HOME"] = os.environ["NUMBA_CACHE_DIR"] = str(cache_folder())
        os.environ.setdefault("MPLCONFIGDIR", str(cache_folder() / "matplotlib"))


def is_writable(folder: str | Path) -> bool:
    """Say whether files can be written into a folder, creating it if need be."""
    try:
        os.makedirs(folder, 0o700, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def user_cache() -> Path | None:
    """Return the user's cache folder, if it can be written to."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    return folder if folder.is_absolute() and is_writable(folder) else None


@cache
def cache_folder() -> Path:
    """Choose the folder: NUMBA_CACHE_DIR, else the user's cache, else a private one among the temporary files."""
    for folder in (os.environ.get("NUMBA_CACHE_DIR"), (root := user_cache()) and root / "bids-prf"):
        if folder and is_writable(folder):
            return Path(folder)
    shared = Path(tempfile.gettempdir()) / f"bids-prf-{os.getuid()}"
    # The cache holds code, so nobody else may have had a hand in it.
    private = is_writable(shared) and shared.lstat().st_uid == os.getuid() and not shared.lstat().st_mode & 0o077
    return shared if private else Path(tempfile.mkdtemp(prefix="bids-prf-"))


@cache
def use_precompiled() -> None:
    """Take up the kernels in the folder BIDS_PRF_PRECOMPILED, as the image has them, if this CPU can run them.

    It must be called before numba is imported. They are copied, since numba reads only a cache that it can write to.
    """
    if not (source := os.environ.get("BIDS_PRF_PRECOMPILED")):
        return
    from llvmlite.binding import get_host_cpu_features

    features = get_host_cpu_features()
    if not all(features.get(name) for name in _ITS_FEATURES):
        return
    os.environ.update(NUMBA_CPU_NAME=_COMMON_CPU, NUMBA_CPU_FEATURES="")
    for folder in Path(source).glob("*/"):
        if not (target := cache_folder() / folder.name).exists():
            with tempfile.TemporaryDirectory(dir=cache_folder()) as staging, contextlib.suppress(OSError):
                shutil.copytree(folder, Path(staging, "copy")).rename(target)  # another process may be first
