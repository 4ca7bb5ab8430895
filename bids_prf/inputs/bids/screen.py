"""The screen that a run's sidecars describe."""

import contextlib
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bids_prf.core.errors import BidsPrfError
from bids_prf.io.text import read_json
from bids_prf.io.text_table import parse_number

# Degrees. Our choice: outside these, the size and the distance are in different units.
_NARROWEST, _WIDEST = 2.0, 150.0


def _lower_keys(content: Any) -> dict[str, Any]:
    return {key.strip().lower(): value for key, value in content.items()} if isinstance(content, dict) else {}


def _numbers(value: Any) -> list[float]:
    try:
        return [parse_number(str(item)) for item in np.ravel(value)]
    except ValueError:
        return []


@dataclass(frozen=True)
class Screen:
    """What `StimulusPresentation` says. BIDS asks for metres and datasets also use cm, but the ratios are the same."""

    distance: float | None = None
    size: tuple[float, float] | None = None  # width and height
    resolution: tuple[float, float] | None = None
    origin: tuple[str, ...] = ()  # two of top, bottom, left, right and center

    @property
    def degrees(self) -> tuple[float, float] | None:
        """Its width and height, each 2 atan(size / 2 / distance), if they are known and plausible."""
        if not (self.distance and self.size):
            return None
        width, height = (2 * math.degrees(math.atan(side / 2 / self.distance)) for side in self.size)
        return (width, height) if all(_NARROWEST < side < _WIDEST for side in (width, height)) else None


def _pair(value: Any) -> tuple[float, float] | None:
    numbers = _numbers(value)
    return (numbers[0], numbers[1]) if len(numbers) == 2 and all(0 < each < math.inf for each in numbers) else None


def read_screen(sidecars: Sequence[Path]) -> Screen:
    """Read as much of the screen as some sidecars give."""
    fields: dict[str, Any] = {}
    for path in sidecars:
        with contextlib.suppress(BidsPrfError):
            content = _lower_keys(read_json(path))
            if "environmentcoordinates" in content:  # eye2bids's name for it
                fields["screenorigin"] = content["environmentcoordinates"]
            fields |= _lower_keys(content.get("stimuluspresentation"))
    distance = math.hypot(*_numbers(fields.get("screendistance")))  # one number, or x, y and z
    words = re.findall("top|bottom|left|right|cent", str(fields.get("screenorigin", "")).lower())
    origin = tuple(word.replace("cent", "center") for word in words)
    sides = (_pair(fields.get(name)) for name in ("screensize", "screenresolution"))
    return Screen(distance if 0 < distance < math.inf else None, next(sides), next(sides), origin)
