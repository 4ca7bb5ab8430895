"""Judge fixation by the eye tracking, and the eye tracking by the series, and keep what the report shows of it."""

from collections.abc import Sequence

import numpy as np

from bids_prf.core.gaze import Gain, Gaze
from bids_prf.core.options import flag
from bids_prf.core.result import Result, Table
from bids_prf.core.run import Run
from bids_prf.core.verdict import Finding
from bids_prf.quality.advice import run_names

# Our choices, in degrees. Wander adds to size in quadrature: this much makes a pRF of 1° read 8% larger.
MOST_WANDER, MOST_OFFSET = 0.4, 0.5
_LEAST_TRACKED = 0.5  # of a run
_MOST_MISSED = 0.2  # degrees (SD) by which a recording may be wrong
_ROUGH, _ROUGH_ON_AN_AXIS = 0.25, 0.5  # how far a right recording's gain may be from 1,
_CLEAR = 2.5  # and so many standard errors further
KEPT_STEP = 5  # of the samples, for the report
_COLUMNS = {
    "run": "The run.",
    "tracked": "The share of it in which an eye was tracked.",
    "x": "The median gaze, in degrees to the right of the screen's centre.",
    "y": "The same, upward.",
    "wander": "The SD of the gaze along one axis, in degrees.",
    "away": "The share of the tracked time with the gaze over 1° from its median.",
}


def _tracked(runs: Sequence[Run]) -> list[tuple[Run, Gaze]]:
    return [(run, run.gaze) for run in runs if run.gaze and run.gaze.tracked.any()]


def is_corrected(run: Run) -> bool:
    """Say whether a run is fitted with its stimulus moved against the gaze."""
    return run.stimulus.margin > 0


def _is_off(gain: Gain, wander: float, rough: float = _ROUGH_ON_AN_AXIS) -> bool:
    miss = abs(gain.value - 1)
    return miss > rough + _CLEAR * gain.error and miss * wander > _MOST_MISSED


def _recording_fault(gaze: Gaze) -> tuple[str, str] | None:
    """Say what the series show to be wrong with a recording, and what to do."""
    if not (evidence := gaze.evidence):
        return None
    if evidence.lag and gaze.wander > _MOST_MISSED:
        found = f"is about {abs(evidence.lag)} s {'late' if evidence.lag > 0 else 'early'}"
        return found, "Correct its clock, which is StartTime in BIDS."
    axes = {"x": evidence.x, "y": evidence.y}
    if flipped := [name for name, gain in axes.items() if gain.value < -0.4 and _is_off(gain, gaze.wander)]:
        return f"has {' and '.join(flipped)} the wrong way round", "Correct its sign, or ScreenOrigin."
    off = {"": evidence.gain} if _is_off(evidence.gain, gaze.wander, _ROUGH) else {}
    off |= {f"in {name} ": gain for name, gain in axes.items() if _is_off(gain, gaze.wander)}
    for where, gain in off.items():
        if gain.value > max(0.25, _CLEAR * gain.error):
            found = f"has the wrong scale: {where}the eye moved about {gain.value:.2g} times as far"
            return found, "Check its units, the screen's size and the tracker's calibration."
    if off and gaze.wander > MOST_WANDER:
        return f"wanders by {gaze.wander:.2f}° (SD), but the series do not follow it", "Check that it is this run's."
    return None


def _judge_run(run: Run, gaze: Gaze) -> Finding | None:
    """Find the worst that the eye or its recording does to one run."""
    follows, evidence = is_corrected(run) and gaze.follows_wander, gaze.evidence
    if fault := _recording_fault(gaze):
        found = f"The eye tracking of {run.name} {fault[0]}."
        if follows and evidence and not evidence.gain.helps:
            found += " Following it made the pRFs worse."
            return Finding("fixation", "failed", found, f"{fault[1]} Or give {flag('--gaze', 'auto')}.", run.name)
        return Finding("fixation", "warned", found, fault[1], run.name)
    if gaze.tracked.mean() < _LEAST_TRACKED:
        found = f"The eye was lost for most of {run.name}, and is taken to be at its median there."
        return Finding("fixation", "warned", found, "Leave out what was not tracked.", run.name) if follows else None
    fix = f"Give {flag('--gaze', 'auto')}, which serves pRF fits and micro-probing, or leave the run out."
    if gaze.wander > MOST_WANDER and not follows:
        found = f"In {run.name} the gaze wanders by {gaze.wander:.2f}° (SD), which makes pRFs too large."
        if evidence and not evidence.gain.helps:
            fix = (
                f"The series are too weak to bear that out. If you trust the tracker, give {flag('--gaze', 'centred')}."
            )
        return Finding("fixation", "warned", found, fix, run.name)
    real, followed = evidence.offset if evidence else None, gaze.followed_offset if is_corrected(run) else 0
    if real is not None and abs(real - followed) > MOST_OFFSET:
        found = f"By its series, {run.name} is fitted with the eye {abs(real - followed):.2f}° from where it was."
        return Finding("fixation", "warned", found, fix, run.name)
    if real is None and abs(gaze.offset - followed) > MOST_OFFSET:
        found = f"In {run.name} the gaze is {abs(gaze.offset):.2f}° off centre, which shifts the map if it is real."
        if evidence:
            fix = f"The series cannot tell. Unless it is the tracker's calibration, give {flag('--gaze', 'correct')}."
        return None if gaze.is_declared else Finding("fixation", "warned", found, fix, run.name)
    return None


def check_fixation(runs: Sequence[Run]) -> Finding:
    """Check that the eye stayed at the centre of the screen, or that the stimulus was rightly moved to allow for it."""
    tracked = _tracked(runs)
    if faults := [fault for run, gaze in tracked if (fault := _judge_run(run, gaze))]:
        worst = max(faults, key=lambda fault: fault.status == "failed")
        if others := [run for run in runs if any(fault.run == run.name != worst.run for fault in faults)]:
            return Finding("fixation", worst.status, f"{worst.found} See also {run_names(others)}.", worst.fix)
        return worst
    if judged := [gaze for _, gaze in tracked if gaze.tracked.mean() >= _LEAST_TRACKED]:
        wander, offset = max(gaze.wander for gaze in judged), max(abs(gaze.offset) for gaze in judged)
        found = f"The gaze wanders by up to {wander:.2f}° (SD), up to {offset:.2f}° off centre."
        return Finding("fixation", "passed", " ".join([found, *gaze_methods(runs)]))
    if troubles := [run.gaze.trouble for run in runs if run.gaze]:
        return Finding("fixation", "skipped", max(troubles) or "The eye was lost for most of every run.")
    return Finding("fixation", "skipped", f"There is no eye tracking, or {flag('--gaze')} is off.")


def gaze_methods(runs: Sequence[Run]) -> list[str]:
    """Say how the stimulus followed the gaze, if it did."""
    if not (moved := [gaze for run, gaze in _tracked(runs) if is_corrected(run)]):
        return []
    centred = ", less each run's median" * (not any(gaze.followed_offset for gaze in moved))
    why = "" if moved[0].is_declared else " That predicted the series better than a steady eye did."
    how = f"each frame of the stimulus was moved against the recorded gaze{centred}, with blinks interpolated"
    return [f"In {len(moved)} of {len(runs)} run(s), {how}.{why}"]


def add_gaze(result: Result, runs: Sequence[Run]) -> None:
    """Give a result the table `gaze`, and each tracked run's trace at 2 Hz as the arrays gaze0, gaze1, and so on."""
    rows = []
    for number, (run, gaze) in enumerate(_tracked(runs)):
        away = np.mean(np.abs(gaze.places[gaze.tracked] - gaze.offset) > 1)
        values = (run.name, gaze.tracked.mean(), gaze.offset.real, gaze.offset.imag, gaze.wander, away)
        rows.append(dict(zip(_COLUMNS, values, strict=True)))
        result.arrays[f"gaze{number}"] = np.where(gaze.tracked, gaze.places, np.nan)[::KEPT_STEP].astype(np.complex64)
    if rows:
        result.tables["gaze"] = Table.of(rows, _COLUMNS, {"Corrected": any(map(is_corrected, runs))})
