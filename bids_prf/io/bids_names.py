"""BIDS file names and their entities."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

# What tells one acquired run from another.
RUN_ENTITIES = ("sub", "ses", "task", "acq", "ce", "rec", "dir", "run", "echo", "part")
SPACE_ENTITIES = ("space", "cohort", "res", "den")
ENTITIES = (*RUN_ENTITIES, *SPACE_ENTITIES, "hemi", "desc")
SHORT_NAMES = {
    "subject": "sub",
    "session": "ses",
    "acquisition": "acq",
    "ceagent": "ce",
    "reconstruction": "rec",
    "direction": "dir",
    "resolution": "res",
    "density": "den",
    "description": "desc",
    "hemisphere": "hemi",
}
# The manual gives users this path.
PYBIDS_CONFIG = Path(__file__).with_name("pybids_config.json")
DESCRIPTION = "dataset_description.json"
Space = tuple[tuple[str, str], ...]  # the entities of SPACE_ENTITIES that a file has


def space_name(space: Space) -> str:
    """Spell a space as --space takes it."""
    return ":".join(label if key == "space" else f"{key}-{label}" for key, label in space) or "orig"


def short_name(entity: str) -> str:
    """Spell an entity as file names do: session is ses."""
    return SHORT_NAMES.get(entity.lower(), entity.lower())


def same_label(entity: str, first: object, second: object) -> bool:
    """Compare two labels of an entity. Indices, and labels given as numbers, match by value: run 1 is run-01."""
    left, right = (str(label).removeprefix(f"{entity}-") for label in (first, second))
    by_value = entity in ("run", "echo") or isinstance(first, int) or isinstance(second, int)
    return int(left) == int(right) if by_value and left.isdecimal() and right.isdecimal() else left == right


@dataclass(frozen=True)
class BidsFile:
    """A file, with the parts of its name."""

    path: Path
    entities: Mapping[str, str]  # short names
    suffix: str  # empty in the names that older fMRIPrep gave to surface series
    extension: str

    def applies_to(self, entities: Mapping[str, str]) -> bool:
        """Say whether a file with these entities inherits from this one."""
        return all(key in entities and same_label(key, label, entities[key]) for key, label in self.entities.items())


@cache
def _patterns() -> list[Any]:
    """Load pybids, and its patterns of the entities."""
    from bids.layout.models import Config

    configs = [Config.load(name) for name in ("bids", "derivatives", json.loads(PYBIDS_CONFIG.read_text()))]
    return [entity for config in configs for entity in config.entities.values()]


@lru_cache(maxsize=4096)
def _entities_in(name: str) -> dict[str, str]:
    from bids.layout import parse_file_entities

    found = parse_file_entities(f"/{name}", entities=_patterns())
    return {short_name(key): str(label) for key, label in found.items()}


def parse_name(path: Path) -> BidsFile:
    """Parse a file's name. Its folders are left out, so that those above a dataset never lend it entities."""
    entities = dict(_entities_in(path.name))
    stem, dot, extension = path.name.partition(".")
    if extension[:2] in ("L.", "R."):  # fMRIPrep 1.0: …_space-fsaverage5.L.func.gii
        entities["hemi"], extension = extension[0], extension[2:]
    last = stem.rpartition("_")[2]
    named = {key: label for key, label in entities.items() if key == "hemi" or f"_{key}-" in f"_{stem}"}
    return BidsFile(path, named, "" if "-" in last else last, dot + extension)
