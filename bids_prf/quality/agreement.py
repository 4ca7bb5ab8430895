"""Whether the parts of a fit's data tell one story: each run and the others, the two halves, and repeats."""

import itertools
from collections.abc import Sequence

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.quality.evidence import fitted_series, is_better, p_values, weigh
from bids_prf.quality.sample import Sample, State, without
from bids_prf.quality.search import refine_shift

_BY_LUCK = 6.0  # the z² that a second fit gains from noise: a place, a size and a gain, and their selection
# Our choices. A run is silent if it looks like noise, where the others promise a clear response that it lacks.
_LIKE_NOISE = 0.1  # the median p
_CLEARLY_PROMISED = 5.0  # the median z²
_SILENT_BELOW = 0.4  # of the others' response
_LEAST_FROM_QUARTERS = 0.03  # of what is explained
FEWEST_BINS = 12


def disagreement(sample: Sample, first: State, second: State) -> float:
    """Measure the share of what two parts explain apart that is lost when one pRF must serve both.

    It is about 0 where they agree, even if neither could place a pRF alone, and 0.5 where they have nothing in common.
    """
    together = weigh(sample, {**first, **second})
    apart = (sample.match(first).explained + sample.match(second).explained) / together.density
    return float(np.median((apart - together.z2 - _BY_LUCK) / np.maximum(apart, 1e-9)))


def displacement(sample: Sample, first: State, second: State) -> float:
    """Measure the `disagreement` that is left when each part has its own gain, so that only place and size count."""
    one, other = (sample.along(part).clip(0) ** 2 for part in (first, second))
    density = weigh(sample, {**first, **second}).density
    apart, together = (one.max(axis=1) + other.max(axis=1)) / density, (one + other).max(axis=1) / density
    return float(np.median((apart - together - _BY_LUCK / 2) / np.maximum(apart, 1e-9)))


def copies(sample: Sample, numbers: Sequence[int]) -> set[int]:
    """Find the runs that hold the very series of an earlier one."""
    runs = {number: sample.runs[number].series for number in numbers}
    return {
        later
        for earlier, later in itertools.combinations(numbers, 2)
        if runs[earlier].shape == runs[later].shape and np.array_equal(runs[earlier], runs[later])
    }


def in_parts(sample: Sample, state: State, count: int) -> tuple[Sample, list[State]]:
    """Cut every run into equal parts. Returns a sample with those as its runs, and a state for each part in time."""
    runs = [sample.runs[number] for number in state]
    parts = [run.part(np.arange(len(run.times)) * count // len(run.times) == k) for k in range(count) for run in runs]
    states: list[State] = [dict(enumerate(state.values(), k * len(runs))) for k in range(count)]
    return Sample(parts, sample.rows, sample.candidates), states


def halves_disagreement(sample: Sample, state: State) -> float:
    """Measure the `disagreement` of the first and the second half of every run; NaN if the runs are too short."""
    if min(len(sample.runs[number].times) for number in state) < 2 * FEWEST_BINS:
        return float("nan")
    halved, (first, second) = in_parts(sample, state, 2)
    return disagreement(halved, first, second)


def unevenness(sample: Sample, state: State) -> float:
    """Measure the seconds by which quarters of the runs differ in their best shift; 0 unless they clearly do."""
    if min(len(sample.runs[number].times) for number in state) < 8 * FEWEST_BINS:
        return 0.0
    quartered, quarters = in_parts(sample, state, 4)
    even: State = {number: alignment for quarter in quarters for number, alignment in quarter.items()}
    free = even
    for quarter in quarters:
        free = refine_shift(quartered, free, list(quarter))
    moves = [free[number].shift - even[number].shift for number in even]
    return float(np.ptp(moves)) if is_better(quartered, free, even, _LEAST_FROM_QUARTERS) else 0.0


def is_silent(sample: Sample, state: State, number: int) -> bool:
    """Say whether a run shows nothing but noise, where the others say that it should respond."""
    alone = {number: state[number]}
    own = weigh(sample, alone)
    if np.median(p_values(sample, alone, own)) < _LIKE_NOISE:
        return False
    rows, best = np.arange(len(sample.rows)), sample.match(state).candidate
    others = [sample.part((other,), alignment) for other, alignment in without(state, number).items()]
    gain = sum(part.products[rows, best] for part in others) / (sum(part.squares[best] for part in others) + 1e-20)
    part = sample.part((number,), state[number])
    promised = gain**2 * part.squares[best] / own.density
    found = gain * part.products[rows, best] / own.density
    return bool(np.median(promised) > _CLEARLY_PROMISED and found.sum() < _SILENT_BELOW * promised.sum())


def predicted_r2(sample: Sample, state: State, number: int) -> float:
    """Give a run's R² under the others' fit, at the median location. What they leave open is fitted to it."""
    explained, run = sample.match(state).explained, sample.runs[number]
    if len(state) > 1:
        explained = explained - sample.match(without(state, number)).explained
    return float(np.median(explained / run.scale**2 / run.squares))


def _shared(series: Sequence[Array]) -> Array:
    """Sum the products of every two repeats, scaled to estimate the sum of squares that all have in common."""
    bins = min(each.shape[1] for each in series)
    pairs = itertools.combinations(series, 2)
    return np.asarray(2 * sum(np.vecdot(one[:, :bins], other[:, :bins]) for one, other in pairs) / (len(series) - 1))


def repeatable(sample: Sample, groups: Sequence[Sequence[int]]) -> Array:
    """Estimate the share of each location's variance that repeats have in common. No stimulus enters."""
    shared = sum(_shared([sample.runs[n].scale * sample.runs[n].series for n in group]) for group in groups)
    return np.asarray(shared / sample.total)


def explained_of_repeatable(sample: Sample, state: State, groups: Sequence[Sequence[int]]) -> float:
    """Give the share of what repeats have in common that the stimulus explains, at the median location."""
    repeated = {number: state[number] for group in groups for number in group}
    match = sample.match(repeated)
    residuals = dict(zip(repeated, (pair[1] for pair in fitted_series(sample, repeated, match)), strict=True))
    left = sum(_shared([residuals[number] for number in group]) for group in groups)
    return float(np.median(match.explained / np.maximum(match.explained + np.maximum(left, 0), 1e-30)))
