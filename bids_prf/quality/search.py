"""Search for the shift, speed, flip or other run's stimulus that suits each run best."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from bids_prf.quality.candidates import Alignment, Change
from bids_prf.quality.evidence import is_better
from bids_prf.quality.sample import Sample, State, without

LEAST_DRIFT = 2.5  # seconds over the whole stimulus. A speed that moves its end by less is taken as right.
_SHIFTS = np.arange(-90.0, 90.1, 2.5)
_SHIFTS_AT_OTHER_SPEEDS = np.arange(-18.0, 18.1, 3)
_MOST_LOG_SPEED = np.log(1 / 0.69)  # covers ±30%
_SPEED_STEP = 7.0  # seconds that the end of the stimulus moves from one speed to the next
_MOST_SPEEDS = 60  # on each side
_RUNS_FOR_SPEEDS = 4
_MOST_STIMULI = 12  # that are tried on other runs
_MOST_FAULTS = 6
_CHANGES: tuple[Change, ...] = (
    "mirrored",
    "upside down",
    "backwards",
    "turned",
    "transposed",
    "turned left",
    "turned right",
)
_POOR_SHARE = 0.6  # a run that adds less than this part of what the best one adds is searched at all speeds
# Of one run's share. A symmetry of the design, such as two wedges swapped, can gain a little from the coarse grid.
_LEAST_FOR_ANOTHER_STIMULUS = 0.3
_KEPT_ALONE = 0.85  # of what a run explains alone; no change that mends it can lose more
_TIE = 0.01  # scores within this part of each other are equal, and the plainer explanation wins


def _shifted(state: State, runs: Sequence[int], seconds: float) -> State:
    return {**state, **{n: replace(state[n], shift=state[n].shift + seconds) for n in runs}}


def climb(
    score: Callable[[State], float], state: State, moved: Callable[[State, float], State], steps: Sequence[float]
) -> State:
    """Follow one direction uphill, by a parabola through three points at each step."""
    for step in steps:
        low, here, high = (score(each) for each in (moved(state, -step), state, moved(state, step)))
        bend = 2 * here - low - high
        if bend > 0:
            state = moved(state, step * float(np.clip((high - low) / (2 * bend), -1.5, 1.5)))
        elif max(low, high) > here:
            state = moved(state, step if high > low else -step)
    return state


def refine_shift(sample: Sample, state: State, runs: Sequence[int]) -> State:
    """Move some runs together to the nearest best shift."""
    return climb(sample.score, state, lambda now, seconds: _shifted(now, runs, seconds), (1.5, 1.0, 0.75))


def length_of(sample: Sample, alignment: Alignment) -> float:
    """Return the seconds that an alignment's stimulus is meant to last."""
    stimulus = sample.candidates.stimuli[alignment.source]
    return max(stimulus.end - stimulus.start, 1.0)


def _refine_speed(sample: Sample, state: State, runs: Sequence[int]) -> State:
    length, paced = max(length_of(sample, state[n]) for n in runs), sample.candidates.paced

    def faster(now: State, seconds: float) -> State:
        return {**now, **{n: paced(now[n], now[n].speed * float(np.exp(seconds / length))) for n in runs}}

    state = climb(sample.score, state, faster, (4.0, 3.0))
    return climb(sample.score, refine_shift(sample, state, runs), faster, (2.0,))


def refine(sample: Sample, state: State) -> State:
    """Refine every timing in a state, for all the runs that have it together. A speed of 1 stays 1."""
    for speed in sorted({each.speed for each in state.values()} - {1.0}):
        state = _refine_speed(sample, state, [number for number, each in state.items() if each.speed == speed])
    for shift in sorted({each.shift for each in state.values()}):
        state = refine_shift(sample, state, [number for number, each in state.items() if each.shift == shift])
    return state


def _best_shift(sample: Sample, state: State, runs: Sequence[int]) -> State:
    trials = (_shifted(state, runs, seconds) for seconds in sorted(_SHIFTS, key=abs))
    scanned = max(trials, key=lambda trial: sample.score(trial, coarse=True))
    starts = [state] if scanned == state else [state, scanned]
    return plainest(sample, [refine_shift(sample, start, runs) for start in starts])


def _speeds(sample: Sample, number: int, tr: float) -> list[float]:
    """List speeds within ±30%, and those of the usual slips: volumes for seconds, or a wrong frame duration."""
    stimulus, times = sample.candidates.stimuli[number], sample.runs[number].times
    count = min(int(_MOST_LOG_SPEED * (stimulus.end - stimulus.start) / _SPEED_STEP) + 1, _MOST_SPEEDS)
    filling = (stimulus.end - stimulus.onset) / max(times[-1] - stimulus.onset, 1.0)
    slips = [tr, 1 / tr, 0.5, 2.0, *(filling * np.linspace(1, 1.12, 7))]
    usual = np.exp(np.linspace(-_MOST_LOG_SPEED, _MOST_LOG_SPEED, 2 * count + 1))
    return [*usual, *(speed for speed in slips if speed > 0 and abs(np.log(speed)) > _MOST_LOG_SPEED)]


def _best_speed(sample: Sample, state: State, runs: Sequence[int], tr: float) -> State:
    """Search speeds and shifts jointly, since either alone can hide the other."""
    scanned = runs[:_RUNS_FOR_SPEEDS]
    others = {number: alignment for number, alignment in state.items() if number not in runs}

    def timed(some: Sequence[int], timing: tuple[float, float]) -> State:
        return {**others, **{n: replace(state[n], speed=float(timing[0]), shift=float(timing[1])) for n in some}}

    timings = itertools.product(_speeds(sample, runs[0], tr), _SHIFTS_AT_OTHER_SPEEDS)
    best = max(timings, key=lambda timing: sample.score(timed(scanned, timing), coarse=True))
    return _refine_speed(sample, timed(runs, best), runs)


def plainest(sample: Sample, trials: Sequence[State]) -> State:
    """Choose the first trial that scores about as well as any."""
    scores = np.array([sample.score(trial) for trial in trials])
    return trials[int(np.argmax(scores >= (1 - _TIE) * scores.max()))]


def _speed_if_needed(sample: Sample, steady: State, paced: State, number: int) -> State:
    drift = abs(paced[number].speed / steady[number].speed - 1) * length_of(sample, steady[number])
    return paced if drift >= LEAST_DRIFT and is_better(sample, paced, steady) else steady


def align_together(sample: Sample, state: State, tr: float) -> State:
    """Find the one shift and, if the data demand it, the one speed that suit all the runs."""
    runs = list(state)
    steady = _best_shift(sample, state, runs)
    paced = max(_best_speed(sample, state, runs, tr), _refine_speed(sample, steady, runs), key=sample.score)
    found, near = _speed_if_needed(sample, steady, paced, runs[0]), refine_shift(sample, state, runs)
    return found if found == near or is_better(sample, found, near) else near


def one_part_each(sample: Sample, seconds: Sequence[float]) -> State | None:
    """Guess that the runs' one movie holds them all, one after another. `seconds` are the runs' lengths."""
    stimuli, starts = sample.candidates.stimuli, np.cumsum([0, *seconds])
    if len(stimuli) < 2 or len(distinct_sources(sample)) > 1 or stimuli[0].length is None:
        return None
    speed = stimuli[0].length / starts[-1]
    return {number: Alignment(number, shift=-float(start), speed=speed) for number, start in enumerate(starts[:-1])}


def distinct_sources(sample: Sample) -> list[int]:
    """List one run for each distinct stimulus."""
    digests = [stimulus.digest for stimulus in sample.candidates.stimuli]
    return [number for number, digest in enumerate(digests) if digests.index(digest) == number][:_MOST_STIMULI]


def _trials_for(sample: Sample, state: State, number: int, tr: float | None) -> Iterator[State]:
    """Yield other explanations of one run, the plainest first. With `tr`, all speeds are searched too."""
    now, stimuli = state[number], sample.candidates.stimuli
    yield refine_shift(sample, {**state, number: Alignment(number)}, [number])
    for source in distinct_sources(sample):
        if stimuli[source].digest != stimuli[now.source].digest:
            yield {**state, number: replace(now, source=source)}
    if len(sample.candidates.places):
        for change in _CHANGES:
            yield {**state, number: replace(now, change=change)}
    steady = _best_shift(sample, state, [number])
    yield steady
    paced = _best_speed(sample, state, [number], tr) if tr else _refine_speed(sample, steady, [number])
    yield _speed_if_needed(sample, steady, paced, number)


def _swaps(sample: Sample, state: State) -> Iterator[State]:
    stimuli = sample.candidates.stimuli
    for first, second in itertools.combinations(list(state)[:_MOST_STIMULI], 2):
        one, other = state[first], state[second]
        if stimuli[one.source].digest != stimuli[other.source].digest:
            yield {**state, first: replace(one, source=other.source), second: replace(other, source=one.source)}


def _next_fault(sample: Sample, state: State, tr: float) -> State | None:
    """Find the change to one run, or the swap of two, that helps most; None if none helps."""
    score = sample.score(state)
    adds = {number: score - sample.score(without(state, number)) for number in state}
    worst = min(adds, key=lambda number: adds[number])
    doubted = adds[worst] < _POOR_SHARE * max(adds.values()) or _is_at_odds(sample, state, worst)
    trials = list(_swaps(sample, state))
    for number in sorted(state, key=lambda number: adds[number])[:_MOST_STIMULI]:
        own, least = [], _KEPT_ALONE * sample.score({number: state[number]})
        for trial in _trials_for(sample, state, number, tr if doubted and number == worst else None):
            own += [trial] if sample.score({number: trial[number]}) >= least else []
        best = plainest(sample, own or [state])
        # A run without signal also gains by any change that takes its stimulus out of the way.
        if sample.score(best) > score - adds[number]:
            trials.append(best)
    if not trials:
        return None
    best = plainest(sample, trials)
    if any((best[n].source, best[n].change) != (state[n].source, state[n].change) for n in state):
        return best if is_better(sample, best, state, _LEAST_FOR_ANOTHER_STIMULUS / len(state)) else None
    return best if is_better(sample, best, state) else None


def _is_at_odds(sample: Sample, state: State, number: int) -> bool:
    """Say whether one run and the others, each fitted apart, explain much more than they do together."""
    apart = sample.score({number: state[number]}) + sample.score(without(state, number))
    return sample.score(state) < 0.8 * apart


def free_shifts(sample: Sample, state: State) -> State:
    """Give every run its own best shift.

    With wedges that turn both ways, opposite shifts only turn the map, so the search also starts from each run alone.
    """
    alone = {number: refine_shift(sample, {number: state[number]}, [number])[number] for number in state}
    state = max(state, alone, key=sample.score)
    for number in list(state):
        state = refine_shift(sample, state, [number])
    return state


def align_each(sample: Sample, state: State, tr: float) -> State:
    """From the runs' common timing, correct one run after another for as long as the fit clearly gains."""
    if len(state) < 2:
        return state
    given = {number: Alignment(number) for number in state}
    # A fault in one run may have dragged the common timing far off, so the timing as given is a start too.
    starts = [state]
    if any(abs(each.shift) > 3 or each.speed != 1 for each in state.values()):
        starts.append(given)
    ends = []
    for start in starts:
        for _ in range(_MOST_FAULTS):
            if (better := _next_fault(sample, start, tr)) is None:
                break
            start = refine_shift(sample, better, list(better))
        ends.append(start)
    state = plainest(sample, sorted(ends, key=_faults))
    free = free_shifts(sample, state)
    return free if is_better(sample, free, state) else state


def _faults(state: State) -> int:
    return sum(
        (each.source != number) + bool(each.change) + (abs(each.shift) > 3) + (each.speed != 1)
        for number, each in state.items()
    )
