"""A stimulus in words, from its frames as they were read, so that a flip shows before any fit."""

import itertools

import numpy as np

from bids_prf.core.angles import difference, polar_angle
from bids_prf.core.arrays import Array
from bids_prf.core.stimulus import Stimulus

HEADINGS = ("right", "up-right", "up", "up-left", "left", "down-left", "down", "down-right")

# Our choices, which tell the usual wedges, rings and bars apart. Lengths are shares of the stimulus's radius.
_RING_OFF_CENTRE = 0.1  # a ring's centroid stays this near fixation,
_RING_TRAVEL = 0.2  # while its eccentricity changes by more than this
_WEDGE_ONE_SIDED = 0.55  # a wedge lies in one direction from fixation,
_WEDGE_TRAVEL = 0.25  # and the eccentricity of its centroid changes by less than this
_BAR_ELONGATION = 0.55
_LONGEST_STEP = 0.55  # a bar that moves further has jumped
_LONGEST_TURN = 100  # degrees; a wedge that turns further has jumped


def _moments(stimulus: Stimulus) -> dict[str, Array]:
    """Measure the area, place and shape of each frame. What all frames share, such as a fixation mark, is left out.

    With w the frame's pixels scaled to sum to 1, and z = x + iy in degrees: centre = Σ w z, eccentricity = Σ w |z|,
    one_sided = |Σ w z / |z||, and elongation = |Σ w (z − centre)²| / Σ w |z − centre|². The last two run from 0 to 1.
    """
    step = max(1, max(stimulus.frames.shape[1:]) // 64)
    frames = stimulus.frames[:, ::step, ::step]
    if len(frames) > 1:
        frames = frames - frames.min(axis=0)
    weights = frames.reshape(len(frames), -1).astype(np.float64)
    area = weights.sum(axis=1)
    weights /= np.maximum(area, 1e-12)[:, None]
    x, y = (grid.ravel() for grid in np.meshgrid(stimulus.x[::step], stimulus.y[::step]))
    place, distance = x + 1j * y, np.maximum(np.hypot(x, y), 1e-9)
    centre, eccentricity = weights @ place, weights @ distance
    spread = weights @ distance**2 - np.abs(centre) ** 2
    return {
        "area": area,
        "centre": centre,
        "eccentricity": eccentricity,
        "radial_spread": np.sqrt(np.maximum(weights @ distance**2 - eccentricity**2, 0)),
        "one_sided": np.abs(weights @ (place / distance)),
        "elongation": np.abs(weights @ place**2 - centre**2) / np.maximum(spread, 1e-12),
    }


def _shape(moments: dict[str, Array], radius: float) -> str:
    """Name the shape, from the frames that are more than a sliver at the edge."""
    is_solid = moments["area"] > 0.1 * moments["area"].max()
    solid = {name: values[is_solid] for name, values in moments.items()}
    if is_solid.sum() < 3:
        return "aperture"
    off_centre = np.abs(solid["centre"])
    centred = np.percentile(off_centre, 80) < _RING_OFF_CENTRE * radius
    if centred and np.ptp(solid["eccentricity"]) > _RING_TRAVEL * radius:
        return "ring"
    one_sided = np.percentile(solid["one_sided"], 10) > _WEDGE_ONE_SIDED
    if one_sided and np.ptp(np.percentile(off_centre, [10, 90])) < _WEDGE_TRAVEL * radius:
        return "wedge"
    return "bar" if np.median(solid["elongation"]) > _BAR_ELONGATION else "aperture"


def _in_order(words: list[str], least: int) -> str:
    """Join the words that come `least` or more times in a row, as in "right, then up"."""
    lasting = [word for word, group in itertools.groupby(words) if len(list(group)) >= least]
    distinct = [word for word, _ in itertools.groupby(lasting)]
    return ", then ".join(distinct[:12]) + (", and so on" if len(distinct) > 12 else "")


def motion(stimulus: Stimulus) -> tuple[str, str]:
    """Name a stimulus's shape (wedge, ring, bar or aperture), and say how it moves."""
    moments = _moments(stimulus)
    shape = _shape(moments, stimulus.radius)
    shown = stimulus.index[moments["area"][stimulus.index] > 0.02 * moments["area"].max()]
    centre = moments["centre"][shown]
    if shape == "wedge":
        angles = polar_angle(centre.real, centre.imag)
        turns = difference(angles[1:], angles[:-1])
        words = _in_order(
            ["counter-clockwise" if turn > 0 else "clockwise" for turn in turns if 0 < abs(turn) < _LONGEST_TURN], 3
        )
        return shape, f"turns {words} from {angles[0]:.0f}°" if words else "jumps"
    if shape == "ring":
        steps = np.diff(moments["eccentricity"][shown])
        return shape, _in_order(["expands" if step > 0 else "contracts" for step in steps if step], 2) or "jumps"
    steps = np.diff(centre)
    steps = steps[np.abs(steps) > 1e-3 * stimulus.radius]
    small = steps[np.abs(steps) < _LONGEST_STEP * stimulus.radius]
    headings = [HEADINGS[round(np.degrees(np.angle(step)) / 45) % 8] for step in small]
    steady = sum(first == second for first, second in itertools.pairwise(headings)) > 0.5 * len(steps)
    words = _in_order(headings, 3)
    if steady and words:
        return shape, f"moves {words}"
    return shape, "jumps between positions"


def describe(stimulus: Stimulus, run_seconds: float) -> str:
    """Say in one line what was shown, when, and how large it was."""
    if stimulus.kind == "none":
        return "none"
    if stimulus.kind == "images":
        what = f"{len(stimulus.frames)} images in {len(stimulus.index)} trials"
    elif stimulus.kind == "regions":
        what = f"{len(stimulus.regions)} regions in {len(stimulus.events)} events"
    else:
        what = ", ".join(motion(stimulus))
    first, last = stimulus.onsets.min(), (stimulus.onsets + stimulus.durations).max()
    return (
        f"{what}; on screen from {first:.4g} to {last:.4g} s; run {run_seconds:.4g} s; "
        f"radius {stimulus.width / 2:.3g}°, width {stimulus.width:.3g}°, height {stimulus.height:.3g}°"
    )
