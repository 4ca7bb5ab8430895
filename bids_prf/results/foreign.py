"""Maps that another program made, under our file names: what their values mean, and how to get our units."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from bids_prf.core.angles import PERIODS, wrap
from bids_prf.core.errors import DataError
from bids_prf.core.result import Kind, Map

_KINDS: dict[str, Kind] = {"angle": "angle", "phase": "angle", "orientation": "orientation", "flags": "label"}
_LARGEST_R2 = 1.5  # beyond any rounding, so the map must be in percent


def in_our_units(param: str, item: Map, path: Path) -> Map:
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
