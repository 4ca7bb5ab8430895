"""Decide which runs a flip belongs to. Flipping some runs fits exactly as well as flipping all the others."""

from dataclasses import replace

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.quality.candidates import Change
from bids_prf.quality.sample import Sample, State
from bids_prf.quality.search import distinct_sources, plainest

_THEN_MIRRORED: dict[Change, Change] = {
    "": "mirrored",
    "mirrored": "",
    "upside down": "turned",
    "turned": "upside down",
}
_FEWEST_VOTES, _LEAST_MAJORITY = 4, 0.3
_MATTERS = 0.97  # a flip matters to a run if it leaves less than this share of the score


def _is_changed(sample: Sample, state: State, number: int) -> bool:
    stimuli = sample.candidates.stimuli
    return bool(state[number].change) or stimuli[state[number].source].digest != stimuli[number].digest


def _simplified(sample: Sample, state: State) -> State:
    """Describe each run in the plainest way that fits as well: a mirrored ring is the same ring."""
    for number in state:
        options = [replace(state[number], source=source, change="") for source in (number, *distinct_sources(sample))]
        state = plainest(sample, [*({**state, number: option} for option in options), state])
    return state


def facing_the_right_way(sample: Sample, state: State, sides: Array) -> tuple[State, bool]:
    """Choose between a state and its mirror image by the hemispheres. Also says whether they could decide."""
    changes = [state[number].change for number in state if _is_changed(sample, state, number)]
    if not changes or not set(changes) <= _THEN_MIRRORED.keys():
        return state, False
    votes = -np.sign(np.nan_to_num(sample.places(state).real)) * sides[sample.rows]
    if abs(votes.sum()) < max(_FEWEST_VOTES, _LEAST_MAJORITY * np.count_nonzero(votes)):
        return state, False
    if votes.sum() < 0:
        state = _simplified(sample, {n: replace(each, change=_THEN_MIRRORED[each.change]) for n, each in state.items()})
    return state, True


def rivals(sample: Sample, state: State, number: int, sides_decided: bool) -> tuple[int, ...]:
    """List the runs that may be the flipped ones in place of this one; none if it is clearly the odd one out."""
    change = state[number].change
    if change in ("", "backwards") or (sides_decided and change != "upside down"):
        return ()
    alike = [other for other in state if state[other].change == change]
    against = [
        other
        for other in state
        if not state[other].change
        and sample.score({**state, other: replace(state[other], change=change)}) < _MATTERS * sample.score(state)
    ]
    return tuple(against) if len(against) <= len(alike) else ()
