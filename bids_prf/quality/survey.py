"""Survey the runs of a fit before it starts: their noise, their signal, and what would suit each one better."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.hrf import Hrf
from bids_prf.core.run import Run
from bids_prf.core.survey import AsGiven, FitSurvey, RunSurvey
from bids_prf.engine.averaging import repeats
from bids_prf.quality import agreement, search
from bids_prf.quality.candidates import Alignment, Candidates
from bids_prf.quality.evidence import is_better
from bids_prf.quality.flips import facing_the_right_way, rivals
from bids_prf.quality.sample import Sample, State, without
from bids_prf.quality.scales import with_scales
from bids_prf.quality.screening import (
    DISCOVERY_RATE,
    JUDGED,
    find_signal,
    promising,
    screen,
    screened_rows,
    share_of_repeatable,
)

MOST_DISAGREEMENT = 0.2  # our choice; sound runs, real and simulated, stay under 0.1
# Likewise. Unlike stimuli give somewhat unlike pRFs, so they get more room than repeats.
_MOST_DISPLACEMENT, _MOST_DISPLACEMENT_OF_REPEATS = 0.08, 0.035
_ALL_BUT_EXACT = 0.7  # an R² of the coarse model above which series may be simulated without noise
_USUAL_DELAYS = (0.0, -3.0, 3.0)  # tried where there is no search
SURE_SIGNAL = 1e-3  # a p
_TRIALS = 1e4  # about as many alignments as a search tries; a p that needs one is multiplied by this
_MORE_NEGATIVE = 1.2
_NEGATIVE_MAJORITY = 3.0  # negative pRFs to each positive one
_WORTH_REFINING = 0.7  # of the best strength so far
_MOST_OFF = 6.0  # seconds
_HRF_DELAYS = np.arange(-5.0, 5.1)


def _given(runs: Sequence[int], shift: float = 0.0) -> State:
    return {number: Alignment(number, shift=float(shift)) for number in runs}


def _strength(screened: Sample, state: State) -> float:
    return float(np.sort(screened.match(state, coarse=True).explained / screened.total)[-JUDGED:].mean())


def _searched(screened: Sample, start: State, groups: Sequence[Sequence[int]], runs: Sequence[Run]) -> State:
    sample, tr = promising(screened, start, groups), runs[0].tr
    state = search.align_each(sample, search.align_together(sample, start, tr), tr)
    # Locations that were chosen under one timing favour it, so they are chosen again.
    for _ in range(2):
        sample = find_signal(screened, state).typical
        state = search.refine(sample, state)
    parts = search.one_part_each(screened, [run.seconds for run in runs])
    if parts and _strength(screened, parts) > _WORTH_REFINING * _strength(screened, state):
        judged = find_signal(screened, parts).typical
        parts = search.refine_shift(judged, parts, list(parts))
        if is_better(judged, parts, start) and not is_better(sample, state, parts):
            return parts
    return state


def _is_near(sample: Sample, one: Alignment, other: Alignment) -> bool:
    return bool(np.allclose(sample.candidates.reach(one), sample.candidates.reach(other), rtol=0, atol=_MOST_OFF))


def _is_inverted(screened: Sample, state: State, start: State) -> bool:
    """Say whether the map is one of negative responses. Veins or a suppressed periphery beside a sound map are not."""
    negated = screened.negated()
    if _strength(negated, start) <= _MORE_NEGATIVE * _strength(screened, state):
        return False
    positive = find_signal(screened, state)
    # A far-fetched alignment can make a negative response look like a positive one.
    truly = np.mean(positive.typical.match(state).explained > positive.typical.negated().match(start).explained)
    return bool(find_signal(negated, start).tuned > _NEGATIVE_MAJORITY * truly * positive.tuned)


def _aligned(screened: Sample, groups: Sequence[Sequence[int]], runs: Sequence[Run]) -> tuple[Sample, State, bool]:
    """Search for the best alignment, and say whether the responses are negative. If so, the sample is negated."""
    start = _given(range(len(runs)))
    state = _searched(screened, start, groups, runs)
    if _is_inverted(screened, state, start):
        return screened.negated(), _searched(screened.negated(), start, groups, runs), True
    return screened, state, False


def _moved(sample: Sample, one: State, other: State) -> float:
    """Measure the median distance between the maps of two states, in radii of the stimulus."""
    distances = np.abs(sample.places(one) - sample.places(other))
    return float(np.nanmedian(distances)) / sample.candidates.radius if np.isfinite(distances).any() else 0.0


def _as_given(sample: Sample, state: State, delay: float) -> AsGiven:
    """Compare the stimulus as given, under an HRF that is `delay` seconds late, with the best alignment."""
    given = _given(list(state), delay)
    share = sample.score(given) / max(sample.score(state), 1e-30)
    return AsGiven(delay, share, _moved(sample, given, state), is_better(sample, state, given))


def _oddness(sample: Sample, state: State, number: int) -> float:
    """Measure how far one run is from the others, where 1 is the most that sound runs are."""
    alone, others, stimuli = {number: state[number]}, without(state, number), sample.candidates.stimuli
    repeated = any(stimuli[other].digest == stimuli[number].digest for other in others)
    most = _MOST_DISPLACEMENT_OF_REPEATS if repeated else _MOST_DISPLACEMENT
    gaps = (
        agreement.disagreement(sample, alone, others) / MOST_DISAGREEMENT,
        agreement.displacement(sample, alone, others) / most,
    )
    return max(gaps) * len(state) / 2  # one run among many can lose no more than its own share


def _odd_ones_out(sample: Sample, state: State) -> set[int]:
    """Find the runs that no alignment reconciles with the others. Of two that disagree, either may be wrong."""
    odd: set[int] = set()
    while len(state) > 1:
        gaps = {number: _oddness(sample, state, number) for number in state}
        worst = max(gaps, key=lambda number: gaps[number])
        if gaps[worst] < 1:
            break
        odd |= set(state) if len(state) == 2 else {worst}
        state = without(state, worst)
    return odd


def _responding_half(screened: Sample, state: State) -> str:
    """Name the half of the runs in which something responds, if only one does."""
    if min(len(run.times) for run in screened.runs) < 2 * agreement.FEWEST_BINS:
        return ""
    halved, halves = agreement.in_parts(screened, state, 2)
    (low, name), (high, _) = sorted(
        zip((find_signal(halved, half).p for half in halves), ("first", "second"), strict=True)
    )
    return name if 2 * low < SURE_SIGNAL and high >= DISCOVERY_RATE else ""


def survey_runs(runs: Sequence[Run], hrf: Hrf, sides: Array, searching: bool = True) -> FitSurvey | None:
    """Judge runs as they were acquired. None if there is no stimulus, or no location with a usable series.

    `hrf` must not have been fitted to them, or it would have absorbed a wrong onset. `sides` has each location's
    hemisphere. Without `searching`, only the noise and the signal are measured.
    """
    if any(not len(run.stimulus.onsets) for run in runs):
        return None
    everyone = range(len(runs))
    screened = screen(runs, Candidates([run.stimulus for run in runs], hrf), _given(everyone))
    if not len(screened.rows):
        return None
    copied = agreement.copies(screened, everyone)
    groups = [kept for group in repeats(runs) if len(kept := sorted(set(group) - copied)) > 1]
    signals = {delay: find_signal(screened, _given(everyone, delay)) for delay in _USUAL_DELAYS}
    delay = min(signals, key=lambda delay: signals[delay].p)
    state, signal, negative = _given(everyone, delay), signals[delay], False
    p = signal.p * len(signals)
    if searching:
        screened, found, negative = _aligned(screened, groups, runs)
        aligned = find_signal(screened, found)
        p = min(p, aligned.p * _TRIALS)
        if p < DISCOVERY_RATE:
            state, signal = found, aligned
    noise = screened.noise(state)
    sample = signal.typical.weighted(noise)
    plain = [
        RunSurvey(run.name, float(noise[n]), agreement.predicted_r2(sample, _given(everyone, delay), n), source=n)
        for n, run in enumerate(runs)
    ]
    if np.median(sample.match(state).explained / sample.total) < _ALL_BUT_EXACT:
        plain = [replace(run, is_copy=number in copied) for number, run in enumerate(plain)]
    sets = len(screened_rows(runs))
    survey = FitSurvey(tuple(plain), min(p, 1.0), sets * signal.responsive, sets * len(screened.rows), negative)
    if not searching:
        return survey
    if p >= SURE_SIGNAL:
        survey = replace(survey, responding_half=_responding_half(screened, state))
    if p >= DISCOVERY_RATE:
        return survey
    if parts := search.one_part_each(screened, [run.seconds for run in runs]):
        survey = replace(survey, one_part_each=all(_is_near(sample, state[n], parts[n]) for n in parts))
    return _with_alignment(survey, screened.weighted(noise), sample, state, groups, sides)


def _with_alignment(
    survey: FitSurvey, screened: Sample, sample: Sample, state: State, groups: Sequence[Sequence[int]], sides: Array
) -> FitSurvey:
    """Add what the search has found, and how well the parts of the data agree under it."""
    runs = list(survey.runs)
    for number in list(state):
        if len(state) > 1 and agreement.is_silent(sample, state, number):
            runs[number], state = replace(runs[number], silent=True), without(state, number)
    state, sides_decided = facing_the_right_way(sample, state, sides)
    state, rivals_in_scale = with_scales(sample, state)
    odd = _odd_ones_out(sample, state)
    # A flip or a scale rests on the other runs alone, so one that leaves its run at odds with them is not advised.
    state = {n: replace(each, change="", scale=1.0) if n in odd else each for n, each in state.items()}
    own = search.free_shifts(sample, state)
    for number, found in state.items():
        runs[number] = replace(
            runs[number],
            source=found.source,
            change=found.change,
            scale=found.scale,
            rivals_in_scale=rivals_in_scale,
            shift=found.shift,
            own_shift=own[number].shift,
            speed=found.speed,
            rivals=rivals(sample, state, number, sides_decided),
            disagrees=number in odd,
        )
    # Of two that disagree, either may be the sound one.
    sound = [{n: state[n]} for n in odd] if odd == set(state) else [{n: state[n] for n in state if n not in odd}]
    undone = np.full(len(sides), np.nan, np.complex64)
    undone[sample.rows] = sample.places(max(sound, key=sample.score))
    return replace(
        survey,
        runs=tuple(runs),
        searched=True,
        uneven=agreement.unevenness(sample, state),
        as_given=tuple(_as_given(sample, state, delay) for delay in _HRF_DELAYS.tolist()),
        halves=agreement.halves_disagreement(sample, state),
        explained_of_repeatable=share_of_repeatable(screened, state, groups),
        moved_by_odd_runs=max(_moved(sample, state, each) for each in sound),
        undone=undone,
    )
