"""Maps that another program made, under our file names: what their values mean, and how to get our units."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bids_prf.core.angles import PERIODS, wrap
from bids_prf.core.arrays import Arrays
from bids_prf.core.errors import DataError
from bids_prf.core.result import Kind, Map, MapKey
from bids_prf.core.verdict import Finding
from bids_prf.io.bids_names import parse_name
from bids_prf.io.output_names import ENTITY_ORDER, Entities
from bids_prf.results.on_disk import DiskStore, read_sidecar

_KINDS: dict[str, Kind] = {"angle": "angle", "phase": "angle", "orientation": "orientation", "flags": "label"}
_LARGEST_R2 = 1.5  # beyond any rounding, so the map must be in percent


def _in_our_units(param: str, item: Map, path: Path) -> Map:
    """Convert radians and percent, and tell angles by their name where the sidecar does not say."""
    values = item.values
    unit = item.unit
    labels = item.labels
    kind = item.kind if item.kind in ("angle", "orientation", "label") else _KINDS.get(param, "linear")
    if kind in PERIODS:
        values = np.degrees(values) if unit.lower().startswith("rad") else values
        values, unit = wrap(values, PERIODS[kind]), "degrees"
    if param in ("r2", "cvr2") and unit.lower().startswith(("%", "percent")):
        values, unit = values / 100, "fraction"
    elif param == "r2" and np.any(values > _LARGEST_R2):
        raise DataError(f'{path.name} exceeds 1. If it is in percent, give its sidecar "Units": "percent"')
    if values.ndim > 1 and not labels:
        labels = tuple(str(number) for number in range(1, values.shape[1] + 1))
    return replace(item, values=values, unit=unit, kind=kind, labels=labels)


class FoundStore(DiskStore):
    """A result that was found by its maps' names. If another program made those, there is no manifest."""

    def __init__(self, path: Path, found: Mapping[MapKey, Sequence[Path]]) -> None:
        super().__init__(path)
        named = parse_name(path).entities
        self.entities = Entities({key: named[key] for key in ENTITY_ORDER if key in named})
        self.is_ours = path.exists()
        if not self.is_ours:
            self.files = {key: list(paths) for key, paths in found.items()}

    @cached_property
    def metadata(self) -> dict[str, Any]:
        """The content of its manifest or, without one, of a map's sidecar."""
        if self.is_ours:
            return super().metadata
        if "InputDigest" in (sidecar := read_sidecar(self.main_files[0])):
            raise DataError(f"{self.path.name} is missing, so its fit was interrupted")
        return sidecar

    @cached_property
    def content(self) -> dict[str, Any]:
        """What is known of it, as a manifest would give it."""
        if self.is_ours:
            return super().content
        kinds = {"StimulusRadius": (int, float), "Settings": (dict,)}
        known = {key: self.metadata[key] for key, kind in kinds.items() if isinstance(self.metadata.get(key), kind)}
        unchecked = Finding("all", "skipped", "Another program fitted it, so it was not checked.")
        return known | {"Model": self.entities["model"], "Checks": [unchecked.as_json()]}

    def whole_map(self, param: str, half: str | None = None, stat: str | None = None) -> Map:
        """Read a map, in our units."""
        item = super().whole_map(param, half, stat)
        return item if self.is_ours else _in_our_units(param, item, self.files[MapKey(param, half, stat)][0])

    def read_arrays(self, *starts: str) -> Arrays:
        """Read its arrays. Another program's maps have none."""
        return super().read_arrays(*starts) if self.is_ours else {}
