"""From a recording's own units to degrees from the screen's centre: x to the right, and y upward."""

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.errors import DataError
from bids_prf.core.gaze import median_place
from bids_prf.inputs.bids.screen import Screen
from bids_prf.inputs.gaze.recordings import Recording

_DEGREES = {
    "deg": 1.0,
    "degree": 1.0,
    "degrees": 1.0,
    "dva": 1.0,
    "°": 1.0,
    "rad": np.degrees(1),
    "radians": np.degrees(1),
}
_PIXELS = ("px", "pix", "pixel", "pixels")
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_FARTHEST = 60.0  # degrees; no eye turns farther, so such a sample is a tracker's mark for a lost one
_USUAL_DEGREES = 15.0  # a median beyond this, in a table without units, is in pixels


def _from_centre(x: Array, y: Array, extent: tuple[float, float], origin: tuple[str, ...]) -> tuple[Array, Array]:
    """Move the origin to the centre of a screen of size `extent`. A central origin is taken to have y upward."""
    width, height = extent
    across = x - width / 2 if "left" in origin else width / 2 - x if "right" in origin else x
    return across, height / 2 - y if "top" in origin else y - height / 2 if "bottom" in origin else y


def _on_screen(recording: Recording, unit: str, screen: Screen) -> tuple[Array, Array]:
    needed = {"ScreenDistance": screen.distance, "ScreenSize": screen.size, "ScreenOrigin": screen.origin}
    needed |= {"ScreenResolution": screen.resolution} if unit in _PIXELS else {}
    if missing := [name for name, value in needed.items() if not value]:
        raise DataError(
            f"{recording.path} is in {unit}, and StimulusPresentation in the events' sidecar lacks "
            f"{', '.join(missing)}. Add that, or give the gaze in degrees."
        )
    assert screen.size and screen.distance
    if screen.degrees is None:
        raise DataError(f"For {recording.path}, ScreenSize and ScreenDistance do not agree. Give both in metres.")
    x, y = recording.x, recording.y
    if "center" not in screen.origin:  # trackers write a corner for a lost sample
        x = np.where((x == 0) & (y == 0), np.nan, x)
    scales = np.divide(screen.size, screen.resolution) if screen.resolution and unit in _PIXELS else [_METRES[unit]] * 2
    across, up = _from_centre(x * scales[0], y * scales[1], screen.size, screen.origin)
    across = np.where((np.abs(across) > 0.6 * screen.size[0]) | (np.abs(up) > 0.6 * screen.size[1]), np.nan, across)
    return np.degrees(np.arctan(across / screen.distance)), np.degrees(np.arctan(up / screen.distance))


def in_degrees(recording: Recording, screen: Screen) -> Array:
    """Give each sample as x + iy; NaN where the eye was lost."""
    x, y, unit = recording.x, recording.y, recording.unit
    if not (known := np.isfinite(x + y)).any():
        return np.full(len(x), np.nan, complex)
    middle = median_place(x[known] + 1j * y[known])
    unit = unit or ("deg" if abs(middle) < _USUAL_DEGREES else "pixels")
    if unit in _DEGREES:
        x, y = x * _DEGREES[unit], y * _DEGREES[unit]
        if (
            screen.degrees
            and abs(complex(*_from_centre(np.array(middle.real), np.array(middle.imag), screen.degrees, screen.origin)))
            < abs(middle) / 2
        ):
            x, y = _from_centre(x, y, screen.degrees, screen.origin)  # they are counted from a corner
    elif unit in (*_PIXELS, *_METRES):
        x, y = _on_screen(recording, unit, screen)
    else:
        raise DataError(f"{recording.path} has x in {unit!r}. Give pixels or degrees, and say which in its Units.")
    gaze = x + 1j * y
    return np.asarray(np.where(np.abs(gaze) < _FARTHEST, gaze, np.nan))
