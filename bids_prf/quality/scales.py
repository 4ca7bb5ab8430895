"""Find the runs whose stimulus was larger or smaller than given, beside the others."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from statistics import median_high
from typing import NamedTuple

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.quality.candidates import Candidates
from bids_prf.quality.evidence import is_convincing
from bids_prf.quality.sample import Sample, State
from bids_prf.quality.search import climb

# Our choices. A wrong scale costs little of the explained variance: about 1% where it is a quarter off.
_PROBE = 0.2  # the log of the scales that every run is tried at
_TELLING = 0.002  # of the score
_LEAST_GAIN = 0.005
_LEAST_LOG_SCALE = 0.08
_SMALLEST, _LARGEST = 0.4, 2.5  # these cover a width that was taken for a radius


class Scaled(NamedTuple):
    """A state with each run's scale."""

    state: State
    rivals: tuple[int, ...] = ()  # the runs that could as well have the inverse scale


def _scaler(number: int) -> Callable[[State, float], State]:
    def scaled(state: State, step: float) -> State:
        scale = float(np.clip(state[number].scale * np.exp(step), _SMALLEST, _LARGEST))
        return {**state, number: replace(state[number], scale=round(scale, 2))}

    return scaled


def _explained(sample: Sample, state: State) -> Array:
    """Fit one pRF to all the runs, with a gain for each, since how strongly a smaller stimulus drives is unknown."""
    return np.asarray(np.sum([sample.along({n: each}).clip(0) ** 2 for n, each in state.items()], axis=0).max(axis=1))


def _score(sample: Sample, state: State) -> float:
    return float(np.mean(_explained(sample, state) / sample.total)) + 1e-30


def _probed(sample: Sample, state: State, number: int) -> list[float]:
    scores = [_score(sample, _scaler(number)(state, step)) for step in (-_PROBE, 0, _PROBE)]
    return [(score / scores[1] - 1) * len(state) / 2 for score in scores[::2]]


def _relative(state: State, telling: Sequence[int]) -> State:
    """Take most runs to be right. In a tie those are the larger, since the screen limits how large one can be."""
    usual = median_high(state[number].scale for number in telling)
    ratios = {number: round(state[number].scale / usual, 2) for number in telling}
    odd = {number: ratio for number, ratio in ratios.items() if abs(np.log(ratio)) > _LEAST_LOG_SCALE}
    return {number: replace(each, scale=odd.get(number, 1.0)) for number, each in state.items()}


def _best_scales(sample: Sample, state: State) -> Scaled:
    probes = {number: _probed(sample, state, number) for number in state}
    suspects = sorted((n for n in state if max(probes[n]) > _TELLING), key=lambda number: -max(probes[number]))
    if not suspects:
        return Scaled(state)
    # The few sizes of the usual candidates would bias the scale toward 1.
    fine = Sample(sample.runs, sample.rows, Candidates(sample.candidates.stimuli, sample.candidates.hrf, fine=True))
    found = state
    for steps in ((_PROBE, _PROBE, _PROBE / 2), (_PROBE / 2, _PROBE / 4)):
        for number in suspects:
            found = climb(partial(_score, fine), found, _scaler(number), steps)
    telling = [number for number in state if max(map(abs, probes[number])) > _TELLING]
    found = _relative(found, telling)
    if not (scaled := [number for number in found if found[number].scale != 1]):
        return Scaled(state)
    # To scale all the runs changes only how well the candidates happen to suit the pRFs.
    everyone = {number: replace(each, scale=found[scaled[0]].scale) for number, each in state.items()}
    gained = _explained(fine, found) - _explained(fine, max(state, everyone, key=partial(_score, fine)))
    if not is_convincing(fine, found, gained, _LEAST_GAIN * 2 / len(state)):
        return Scaled(state)
    plain = tuple(number for number in telling if number not in scaled)
    return Scaled(found, plain if len(plain) <= len(scaled) else ())


def with_scales(sample: Sample, state: State) -> Scaled:
    """Give runs the scales that the data clearly ask for."""
    if len(state) < 2 or not len(sample.candidates.places):
        return Scaled(state)
    if len(shifts := {each.shift for each in state.values()}) > 1:  # a smaller ring also looks like a later one
        together = {number: replace(each, shift=min(shifts, key=abs)) for number, each in state.items()}
        found = _best_scales(sample, together)
        if found.state != together and _score(sample, found.state) > _score(sample, state):
            return found
    return _best_scales(sample, state)
