"""Judge fixation by the eye tracking, and keep what the report shows of it."""

from collections.abc import Sequence

import numpy as np

from bids_prf.core.gaze import Gaze
from bids_prf.core.options import flag
from bids_prf.core.result import Result, Table
from bids_prf.core.run import Run
from bids_prf.core.verdict import Finding
from bids_prf.quality.advice import run_names

# Our choices, in degrees. Wander adds to size in quadrature: this much makes a pRF of 1° read 8% larger.
MOST_WANDER, MOST_OFFSET = 0.4, 0.5
_LEAST_TRACKED = 0.5  # of a run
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


def _uncorrected_check(judged: Sequence[tuple[Run, Gaze]]) -> Finding:
    poor = [(run, gaze) for run, gaze in judged if gaze.wander > MOST_WANDER or abs(gaze.offset) > MOST_OFFSET]
    worst = poor or judged
    wander, offset = max(gaze.wander for _, gaze in worst), max(abs(gaze.offset) for _, gaze in worst)
    names = run_names([run for run, _ in worst])
    found = f"In {names} the gaze wanders by up to {wander:.2f}° (SD), {offset:.2f}° off centre"
    if not poor:
        return Finding("fixation", "passed", f"{found}.")
    harms = ["makes pRFs too large"] * (wander > MOST_WANDER) + ["shifts the map"] * (offset > MOST_OFFSET)
    fix = (
        f"Give {flag('--gaze', 'correct')} or, if the offset is the tracker's calibration, {flag('--gaze', 'centred')}."
    )
    if any(gaze.retinal for _, gaze in poor) or poor[0][0].stimulus.kind == "images":
        fix = "This analysis cannot follow the gaze: use a pRF fit, or leave those runs out."
    return Finding("fixation", "warned", f"{found}, which {' and '.join(harms)}.", fix)


def check_fixation(runs: Sequence[Run]) -> Finding:
    """Check that the eye stayed at the centre of the screen, or that the stimulus was moved to allow for it."""
    tracked = _tracked(runs)
    judged = [(run, gaze) for run, gaze in tracked if gaze.tracked.mean() >= _LEAST_TRACKED]
    if any(map(is_corrected, runs)):
        if sparse := [run for run, gaze in tracked if gaze.tracked.mean() < _LEAST_TRACKED]:
            found = f"The eye was lost for most of {run_names(sparse)}, and is taken to be at its median there."
            return Finding("fixation", "warned", found, "Leave out what was not tracked.")
        wander = max(gaze.wander for _, gaze in tracked)
        return Finding(
            "fixation", "passed", f"The gaze wanders by up to {wander:.2f}° (SD), and the stimulus follows it."
        )
    if judged:
        return _uncorrected_check(judged)
    if troubles := [run.gaze.trouble for run in runs if run.gaze]:
        return Finding("fixation", "skipped", max(troubles) or "The eye was lost for most of every run.")
    return Finding("fixation", "skipped", f"There is no eye tracking, or {flag('--gaze')} is off.")


def gaze_methods(runs: Sequence[Run]) -> list[str]:
    """Say in a sentence how the stimulus followed the gaze, if it did."""
    if not any(map(is_corrected, runs)):
        return []
    centred = ", less each run's median" * any(gaze.is_centred for _, gaze in _tracked(runs))
    return [f"Each frame of the stimulus was moved against the recorded gaze{centred}, with blinks interpolated."]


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
