"""Mirror images of angles, sectors and paradigms, and the keys of a stimulus file that ask for them."""

from dataclasses import replace

from bids_prf.core.stimulus import Paradigm, Sector

Mirrors = tuple[bool, bool]  # left-right, top-bottom
_AFTER_TRANSPOSING: dict[str, Mirrors] = {
    "transposed": (False, False),
    "turned left": (False, True),
    "turned right": (True, False),
    "transposed the other way": (True, True),
}


def _mirrored_angle(angle: float, mirrors: Mirrors) -> float:
    left_right, top_bottom = mirrors
    if left_right:
        angle = 180 - angle
    if top_bottom:
        angle = -angle
    return angle


def _reverses_turns(mirrors: Mirrors) -> bool:
    """One mirror turns clockwise into counter-clockwise, and a second turns it back."""
    return mirrors[0] != mirrors[1]


def mirrored_sector(sector: Sector, mirrors: Mirrors) -> Sector:
    """Mirror a sector of the visual field. It keeps its name."""
    if not any(mirrors):
        return sector
    start, end = _mirrored_angle(sector.angle_min, mirrors), _mirrored_angle(sector.angle_max, mirrors)
    if _reverses_turns(mirrors):
        start, end = end, start
    return replace(sector, angle_min=start, angle_max=end, angle=_mirrored_angle(sector.angle, mirrors) % 360)


def mirrored_paradigm(paradigm: Paradigm, mirrors: Mirrors) -> Paradigm:
    """Mirror a wedge or a bar. A ring is its own mirror image."""
    if paradigm.shape == "bar":
        return replace(paradigm, directions=tuple(_mirrored_angle(angle, mirrors) for angle in paradigm.directions))
    if paradigm.shape == "ring":
        return paradigm
    direction = paradigm.direction
    if _reverses_turns(mirrors):
        direction = "cw" if direction == "ccw" else "ccw"
    return replace(paradigm, direction=direction, start_angle=_mirrored_angle(paradigm.start_angle, mirrors))


def flip_keys(mirrors: Mirrors, axes: str | None = None) -> dict[str, dict[str, str]]:
    """Give the keys that would flip an entry's stimulus once more, in each way. `axes` are a movie's, as it is read."""
    left_right, top_bottom = mirrors
    across, upward = {"column0": "left" if left_right else "right"}, {"row0": "top" if top_bottom else "bottom"}
    flips = {"mirrored": across, "upside down": upward, "turned": across | upward}
    for name, (then_across, then_upward) in _AFTER_TRANSPOSING.items() if axes else ():
        flips[name] = {"axes": str(axes).translate(str.maketrans("xy", "yx"))}
        # Mirrors apply after the axes, so each moves to the other axis.
        flips[name] |= across if _reverses_turns(mirrors) != then_across else {}
        flips[name] |= upward if _reverses_turns(mirrors) != then_upward else {}
    return flips
