"""The trials and images of a fit, and whether there are enough of them."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bids_prf.analyses.encoding.facts import extras_of
from bids_prf.core.arrays import Array
from bids_prf.core.errors import DataError, Problems
from bids_prf.core.fit_input import FitInput
from bids_prf.core.options import flag
from bids_prf.core.run import Run

# Our choices: the least with which a fit and an identification can be run at all.
FEWEST_TRAINING = 30
FEWEST_TEST = 4
_PEAK = (2.0, 9.0)  # seconds after an onset, around the HRF's peak, in which a trial needs one volume
_FURTHER_UNKNOWNS = 8  # in a run: the drift's constant, and the time course's seven functions


@dataclass(frozen=True, eq=False)
class Trials:
    """The trials of a fit, in the order of runs and onsets, and the images that they show.

    Training images are numbered first, then test images, each by name.
    """

    names: list[str]
    n_training: int
    image: Array  # (trials,) -1 where the response was not recorded, as after censoring or at the end of a run
    run: Array  # (trials,)
    session: Array  # (trials,)

    @property
    def n_test(self) -> int:
        """The number of test images."""
        return len(self.names) - self.n_training

    @cached_property
    def tests(self) -> Array:
        """The numbers of the test trials."""
        return np.flatnonzero(self.image >= self.n_training)

    def sources(self, runs: Sequence[Run]) -> list[tuple[Run, int]]:
        """Find, for each image, a run that showed it and its frame there."""
        frames = np.concatenate([run.stimulus.index for run in runs])
        numbers, firsts = np.unique(self.image, return_index=True)
        return [(runs[self.run[trial]], int(frames[trial])) for trial in firsts[numbers >= 0]]


def usable(run: Run) -> Array:
    """Mark the volumes that the autoregressive model can use: those kept, after one that was."""
    return run.keep & np.append(False, run.keep[:-1])


def _recorded(run: Run) -> Array:
    """Mark the trials that have a usable volume near the peak of their response."""
    times, onsets = run.times[usable(run)], run.stimulus.onsets
    return np.searchsorted(times, onsets + _PEAK[1]) > np.searchsorted(times, onsets + _PEAK[0])


def list_trials(fit: FitInput) -> Trials:
    """List a fit's trials, and number their images."""
    events = [event for run in fit.runs for event in run.stimulus.events]
    if extras_of(fit).amplitudes is None:
        recorded = np.concatenate([_recorded(run) for run in fit.runs])
    else:
        recorded = np.ones(len(events), bool)
    keys = [(event.trial_type == "test", event.name) for event in events]
    ordered = sorted({key for key, seen in zip(keys, recorded, strict=True) if seen})
    numbers = {key: number for number, key in enumerate(ordered)}
    run = np.repeat(np.arange(len(fit.runs)), [len(run.stimulus.events) for run in fit.runs])
    sessions = np.unique([each.entities.get("ses", "") for each in fit.runs], return_inverse=True)[1]
    image = np.where(recorded, [numbers.get(key, -1) for key in keys], -1)
    return Trials([name for _, name in ordered], sum(not test for test, _ in ordered), image, run, sessions[run])


def _refuse_overlap(fit: FitInput, trials: Trials) -> None:
    names, count = trials.names, trials.n_training
    digests = [hashlib.sha1(run.stimulus.frames[frame].tobytes()).digest() for run, frame in trials.sources(fit.runs)]
    training_names = set(names[:count])
    training_pictures = dict(zip(digests[:count], names[:count], strict=True))
    both = []
    for name, digest in zip(names[count:], digests[count:], strict=True):
        if name in training_names:
            both.append(name)
        elif digest in training_pictures:
            both.append(f"{name} (the same picture as {training_pictures[digest]})")
    if both:
        raise DataError(
            f"{fit.name}: {len(both)} test image(s) are also training images, so identifying them would prove nothing: "
            f"{', '.join(both[:3])}. Give all trials of an image one trial_type, and write n/a for a blank screen."
        )


def check_trials(fit: FitInput, degree: int) -> None:
    """Raise unless the trials can be fitted and tested. `degree` is that of each run's drift."""
    trials = list_trials(fit)
    problems = Problems()
    with problems.collect():
        _refuse_overlap(fit, trials)
    with problems.collect():
        if trials.n_training < FEWEST_TRAINING or trials.n_test < FEWEST_TEST:
            raise DataError(
                f"{fit.name} has too few trials: {trials.n_training} training and {trials.n_test} test images, where "
                f"at least {FEWEST_TRAINING} and {FEWEST_TEST} are needed. Test trials are those whose trial_type "
                "is the stimulus file's test_trial_type. To join two tasks, give their entries one `fit` label."
            )
    with problems.collect():
        if (amplitudes := extras_of(fit).amplitudes) is None:
            for run in fit.runs:
                count = len(run.stimulus.events)
                volumes = int(usable(run).sum())
                if count + degree + 2 * run.confounds.shape[1] + _FURTHER_UNKNOWNS > volumes:
                    raise DataError(
                        f"{run.name} has too few volumes ({volumes} usable) to estimate {count} trials and its drift "
                        f"and confounds. Leave the run out, or give your own estimates with {flag('--amplitudes')}."
                    )
        elif (given := amplitudes.shape[1]) != len(trials.image):
            raise DataError(
                f"{flag('--amplitudes')} has {given:,} values a location, but {fit.name} has {len(trials.image):,} "
                "trials. Give one for each trial with an image, in the order of sessions, runs and onsets, and do not "
                f"use {flag('--average-runs')}."
            )
    problems.raise_any()
