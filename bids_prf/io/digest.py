"""Hashes that change whenever an input, a setting or the program does."""

import dataclasses
import hashlib
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np


def _feed(state: Any, value: Any) -> None:
    if dataclasses.is_dataclass(value):
        _feed(state, {field.name: getattr(value, field.name) for field in dataclasses.fields(value)})
    elif isinstance(value, Mapping):
        _feed(state, sorted(value.items(), key=lambda item: str(item[0])))
    elif isinstance(value, (list, tuple)):
        state.update(b"[%d" % len(value))
        for item in value:
            _feed(state, item)
    elif isinstance(value, np.ndarray):
        state.update(repr(value.shape).encode() + value.tobytes())
    else:
        state.update(ascii(value).encode())


def digest(*values: Any) -> str:
    """Hash any nesting of dataclasses, mappings, sequences, arrays and plain values to 12 characters."""
    state = hashlib.sha1()
    _feed(state, values)
    return state.hexdigest()[:12]


def fingerprints(paths: Iterable[Path]) -> list[tuple[str, int, int, int]]:
    """List each file's name, size and times, which stand in for its content.

    The change time catches an edit that kept the size and put the old modification time back.
    """
    found = []
    for path in paths:
        status = path.stat()
        found.append((str(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return found


@cache
def program_digest() -> str:
    """Hash the program's own source."""
    return digest([path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))])
