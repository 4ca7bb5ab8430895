"""Put a survey's shifts, speeds, flips and pairings into words, each with its line for the stimulus file."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bids_prf.core.run import Run
from bids_prf.core.survey import FitSurvey, RunSurvey
from bids_prf.core.verdict import Check, Status
from bids_prf.quality.advice import advice, from_arrays, run_names

# Our choices. People's HRFs peak within about 2 s of the usual one, and a fitted HRF can make up for twice that.
USUAL_DELAY = 2.0
_MOST_ABSORBED = 4.0
_WORTH_A_NOTE = 1.5
_LEAST_SHIFT = 1.5  # between runs of one participant
LEAST_UNEVEN = 2.5
# A fault makes the maps unusable if it moves them by this many radii, or costs this share of the explained variance.
_RUINOUS_MOVE, _RUINOUS_LOSS = 0.15, 0.5
ENDS_EARLY = 0.75  # of the run


class TimingChecks(NamedTuple):
    """The checks of the stimulus's timing and identity, with what belongs beside them."""

    checks: list[Check]
    shifts: list[float]  # the seconds to add to each run's onset
    warnings: list[str]


def _own_delay(survey: FitSurvey) -> float:
    """Find the part of the shifts that is the participant's HRF: that of most of the runs which are on time."""
    usual = [run.shift for run in survey.runs if abs(run.shift) <= USUAL_DELAY]
    clusters = [[other for other in usual if abs(other - shift) < _LEAST_SHIFT / 2] for shift in sorted(usual, key=abs)]
    return float(np.median(max(clusters, key=len))) if clusters else 0.0


def _timing_words(run: Run, shift: float, speed: float) -> tuple[str, str]:
    """Say how a run's stimulus was really timed, and give the lines that correct it."""
    found, lines, stimulus = [], [], run.stimulus
    if speed != 1:
        found.append(f"ran at {speed:.3f} times the given speed")
        lines.append(
            f"frames and events {speed:.3f} times as fast"
            if from_arrays(run)
            else f"speed = {stimulus.speed * speed:.3f}"
        )
        if stimulus.end < ENDS_EARLY * run.seconds:
            found[-1] += (
                f" (as given it ends at {stimulus.end:.0f} s of {run.seconds:.0f}, as with onsets in volumes or a wrong"
                " frame_duration)"
            )
    if abs(shift) >= _LEAST_SHIFT:
        found.append(f"started {abs(shift):.1f} s {'later' if shift > 0 else 'earlier'} than given")
        lines.append(f"onset = {stimulus.onset + shift:.1f}")
    return " and ".join(found), " and ".join(lines)


def _timing_findings(runs: Sequence[Run], found: Sequence[RunSurvey], shifts: Sequence[float]) -> Iterator[str]:
    words = [_timing_words(run, shift, each.speed) for run, each, shift in zip(runs, found, shifts, strict=True)]
    if len(set(words)) == 1 and words[0][0]:
        yield f"The stimulus of {run_names(runs)} {words[0][0]}. {advice(runs[0], words[0][1])}"
        return
    for run, (what, lines) in zip(runs, words, strict=True):
        if what:
            yield f"The stimulus of {run.name} {what}. {advice(run, lines, alone=True)}"


def _change_fix(run: Run, change: str) -> str:
    across, upward = run.stimulus.mirror_lines
    lines = {
        "mirrored": across,
        "upside down": upward,
        "turned": f"{across} and {upward}",
        "transposed": run.stimulus.transpose_line,
    }
    if across and lines.get(change):
        return advice(run, lines[change], alone=True)
    return "Check the order of its frames, or its direction." if change == "backwards" else "Check its orientation."


_CHANGE_WORDS = {
    "mirrored": "mirrored left to right",
    "backwards": "played backwards",
    "turned": "turned by 180°",
    "turned left": "turned by 90° counter-clockwise",
    "turned right": "turned by 90° clockwise",
}


def _stimulus_findings(runs: Sequence[Run], survey: FitSurvey) -> Iterator[str]:
    for number, (run, found) in enumerate(zip(runs, survey.runs, strict=True)):
        other = runs[found.source]
        if other.stimulus.digest != run.stimulus.digest:
            swapped = runs[survey.runs[found.source].source].stimulus.digest == run.stimulus.digest
            if not swapped:
                yield f"{run.name} fits far better with the stimulus of {other.name}. Give it that entry, by match."
            elif number < found.source or not _is_mutual(survey, number):
                yield f"{run.name} and {other.name} fit far better if they swap their stimuli. Swap their match."
        elif found.change:
            how = _CHANGE_WORDS.get(found.change, found.change)
            what = f"{run.name} fits the other runs far better with its stimulus {how}."
            if rivals := ", ".join(runs[rival].name for rival in found.rivals):
                what += f" The data cannot tell whether the fault is rather that of {rivals}."
            yield f"{what} {_change_fix(run, found.change)}"


def _is_mutual(survey: FitSurvey, number: int) -> bool:
    return survey.runs[survey.runs[number].source].source == number


def _needs_no_fix(survey: FitSurvey, shift: float, absorbed: float) -> bool:
    """Say whether a shift of all the runs is made up for by the fitted HRF, or is not borne out by the data."""
    if abs(shift - absorbed) < USUAL_DELAY and abs(shift) <= _MOST_ABSORBED:
        return True
    return not (survey.under(absorbed).clearly_worse or survey.under(0.0).clearly_worse)


def _late_hrf(absorbed: float) -> str:
    return (
        f"The fitted HRF peaks {abs(absorbed):.1f} s {'later' if absorbed > 0 else 'earlier'} than usual. It makes up "
        "for that, but the cause may be a wrong stimulus onset. Check dummy volumes and --start-time, or change onset "
        f"by about {absorbed:+.1f} s."
    )


def check_timing(runs: Sequence[Run], survey: FitSurvey, absorbed: float) -> TimingChecks:
    """Judge a searched survey. `absorbed` is the delay, in seconds, that the fitted HRF has taken up."""
    given, delay = survey.under(absorbed), _own_delay(survey)
    status: Status = "failed" if given.moved > _RUINOUS_MOVE or given.share < 1 - _RUINOUS_LOSS else "warned"
    heard = [number for number, run in enumerate(survey.runs) if not run.silent]
    found = [survey.runs[number] for number in heard]
    shifts = [run.shift - delay for run in found]
    if len(set(shifts)) == 1 and all(run.speed == 1 for run in found) and _needs_no_fix(survey, shifts[0], absorbed):
        shifts = [0.0] * len(found)
    timing = list(_timing_findings([runs[number] for number in heard], found, shifts))
    if survey.uneven >= LEAST_UNEVEN:  # no onset or speed would mend that
        timing = [
            f"The stimulus of {run_names(runs)} ran unevenly: parts of it are {survey.uneven:.0f} s or more out of "
            "step, as after a pause or dropped frames. Give the frames' real times, from the display's log."
        ]
    checks = [Check("timing", status, message) for message in timing]
    if not timing:
        checks.append(Check("timing", "passed", "No other onset, and no speed within ±30%, fits clearly better."))
    if stimulus := list(_stimulus_findings(runs, survey)):
        checks += [Check("stimulus", status, message) for message in stimulus]
    elif len(heard) < 2:
        checks.append(Check("stimulus", "skipped", "One run cannot be compared with others."))
    else:
        checks.append(Check("stimulus", "passed", "No run fits better flipped, or with another run's stimulus."))
    warnings = [_late_hrf(absorbed)] if abs(absorbed) > _WORTH_A_NOTE and not (timing or stimulus) else []
    return TimingChecks(checks, [run.own_shift - delay for run in survey.runs], warnings)
