"""What the stimuli of a fit can tell: whether they locate a point, and which runs repeat each other."""

from collections.abc import Sequence

import numpy as np

from bids_prf.analyses.microprobe.probes import lattice_positions, sample_apertures
from bids_prf.core.run import Run
from bids_prf.engine.averaging import repeats
from bids_prf.inputs.stimulus.bank import frame_bank

# Our choices. Two probes are twins if they saw the same; a stimulus locates a point if twins lie close together.
_TWINS = 0.97  # the correlation of their responses
_ACROSS = 48  # probes, which is enough for this question
_FEWEST_SHOWN = 10  # of those probes
_LINE_LENGTH = 0.14  # of the radius: twins form a line if their SD along it is larger,
_LINE_ELONGATION = 2.5  # and so many times their SD across it
_FAR_APART = 0.25  # of the radius: an SD of twins that is too large whatever its shape


def cannot_locate(runs: Sequence[Run]) -> str | None:
    """Say why the frames do not single out a point of the visual field. Returns None if they do."""
    bank = frame_bank([run.stimulus for run in runs])
    responses, inside, steps = sample_apertures(bank, _ACROSS)
    if inside.sum() < _FEWEST_SHOWN:
        return "almost nothing is shown"
    positions = lattice_positions(inside, steps)
    radius = bank.canvas.radius
    responses = responses / np.linalg.norm(responses, axis=1, keepdims=True)
    twins = responses[:: max(1, len(responses) // 150)] @ responses.T > _TWINS
    spreads = [np.linalg.eigvalsh(np.cov(positions[row].T, bias=True)) for row in twins]
    narrow, long = np.sqrt(np.maximum(np.median(spreads, axis=0), 0))
    if long > _LINE_LENGTH * radius and long > _LINE_ELONGATION * narrow:
        return "all points along a line were shown at the same times, as with wedges alone or one bar direction"
    if long > _FAR_APART * radius:
        return "points far apart were shown at the same times, as with rings alone or a flashed field"
    return None


def odd_and_even(runs: Sequence[Run]) -> tuple[list[int], list[int]] | None:
    """Split the runs' numbers into two sets that can each locate a point, or return None.

    Repeats of a stimulus go to both sets in turn.
    """
    order = [number for group in repeats(runs) for number in group]
    halves = sorted(order[::2]), sorted(order[1::2])
    if len(runs) < 2 or any(cannot_locate([runs[number] for number in half]) for half in halves):
        return None
    return halves
