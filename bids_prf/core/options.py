"""Declare an option once, for the parser, the config file, the manual and the Boutiques descriptor.

Each feature keeps its options in a frozen dataclass whose fields come from `option`. This module and those classes
import nothing heavy, so that --help is quick.
"""

import dataclasses
import json
import os
import types
import typing
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

SHORT_KEYWORDS = {"--stimulus-radius": "radius", "--participant-label": "participant"}
_in_python = ContextVar("in_python", default=False)


@dataclass(frozen=True)
class Option:
    """How an option is shown and checked."""

    help: str
    flags: tuple[str, ...] = ()  # a top-level option's further spellings; one in a table has no flag without
    metavar: str | None = None
    choices: tuple[str, ...] | None = None
    low: float | None = None
    high: float | None = None
    group: str = "What to fit"  # its heading in --help
    key: str | None = None  # in the config file, where that is not the field's name in its class's table
    borrowed: bool = False  # another class declares this key
    affects_results: bool = True  # sidecars record it
    changes_maps: bool = True  # participants who differ in it are never averaged
    personal: bool = False  # it brings in one participant's own data, so there can be no average participant
    runs_code: bool = False  # so only the command line may give it, and the logged settings leave it out


def option(default: Any, help: str, **details: Any) -> Any:
    """Declare a dataclass field that the user can set. `details` are the fields of `Option`."""
    metadata = {"option": Option(help, **details)}
    if isinstance(default, dict):
        return field(default_factory=default.copy, metadata=metadata)
    return field(default=default, metadata=metadata)


def same_as(key: str) -> Any:
    """Declare a field that takes the value of an option declared elsewhere, or None."""
    return option(None, "", key=key, borrowed=True)


data_option = partial(option, group="Which data")
selection_option = partial(data_option, affects_results=False)
running_option = partial(option, group="How to run", affects_results=False)


@dataclass(frozen=True)
class DeclaredOption:
    """An option together with the field that holds it."""

    key: str  # as in a config file: `model`, or `prf.grid`
    name: str  # of the field
    annotation: Any
    default: Any
    option: Option

    @property
    def kind(self) -> Any:
        """The type of its value when it is set."""
        return without_none(self.annotation)

    @property
    def flags(self) -> tuple[str, ...]:
        """Its spellings on the command line."""
        if "." in self.key:
            return self.option.flags
        return (f"--{self.key.replace('_', '-')}", *self.option.flags)

    @property
    def meaning(self) -> str:
        """Its help, with its default unless the help has that already."""
        words, default = self.option.help, self.default
        if default is False or default in (None, (), {}) or "default" in words.lower():
            return words
        if default is True and self.flags:
            return f"{words} --no-{self.flags[0][2:]} turns it off."
        return f"{words} Default: {' '.join(map(str, default if isinstance(default, tuple) else [default])).lower()}."

    def reworded(self, help: str) -> "DeclaredOption":
        """Return it with another help, for a program in which it means something else."""
        return dataclasses.replace(self, option=dataclasses.replace(self.option, help=help))


def without_none(annotation: Any) -> Any:
    """Return `X` for the annotation `X | None`, and any other annotation as it is."""
    if isinstance(annotation, types.UnionType):
        return next(member for member in typing.get_args(annotation) if member is not type(None))
    return annotation


_type_hints = cache(typing.get_type_hints)


def declared_options(owner: type, table: str | None = None) -> Iterator[DeclaredOption]:
    """List the options of a dataclass. `table` names its table in the config file, if it has one."""
    hints, defaults = _type_hints(owner), owner()
    for member in dataclasses.fields(owner):
        if declared := member.metadata.get("option"):
            key = declared.key or (f"{table}.{member.name}" if table else member.name)
            yield DeclaredOption(key, member.name, hints[member.name], getattr(defaults, member.name), declared)


@contextmanager
def in_python() -> Iterator[None]:
    """Within the block, messages name options as keywords."""
    before = _in_python.set(True)
    try:
        yield
    finally:
        _in_python.reset(before)


def is_in_python() -> bool:
    """Say whether the user gives options as keywords."""
    return _in_python.get()


def flag(name: str, value: object = None) -> str:
    """Write an option for a message, as its reader would give it: `--dummy-scans 3`, or `dummy_scans=3`.

    `name` is its flag or, if it has none, its key, such as `prf.table_mb`.
    """
    if is_in_python():
        keyword = SHORT_KEYWORDS.get(name) or name.lstrip("-").rpartition(".")[2].replace("-", "_")
        return keyword if value is None else f"{keyword}={json.dumps(value, ensure_ascii=False, default=str)}"
    if name.startswith("--"):
        return name if value is None else f"{name} {value}"
    return f"--set {name}" if value is None else f"--set {name}={value}"


def available_cores() -> int:
    """Count the cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
