"""The user's own stimulus, as an experiment of the simulator."""

import shutil
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.convert import plain
from bids_prf.core.stimulus import Stimulus
from bids_prf.inputs.loose.naming import label_of
from bids_prf.inputs.stimulus.entries import set_keys
from bids_prf.inputs.stimulus.kinds import READERS
from bids_prf.inputs.stimulus.request import StimulusRequest
from bids_prf.io.files import writing
from bids_prf.simulate.cortex import TrueCortex
from bids_prf.simulate.experiment import Experiment, SimulatedRun
from bids_prf.simulate.forward import aperture_responses
from bids_prf.simulate.options import SimulationOptions


def _respond(stimulus: Stimulus, cortex: TrueCortex) -> tuple[Array, Array, Array]:
    responses = aperture_responses(cortex, stimulus.frames, stimulus.width / 2, stimulus.height / 2)
    pixel = stimulus.width * stimulus.height / stimulus.frames[0].size  # stimuli may differ in their pixels
    return responses[:, stimulus.index] * pixel / (2 * np.pi), stimulus.onsets, stimulus.durations


def _share_within(stimuli: Sequence[Stimulus], cortex: TrueCortex) -> Array:
    """Give the share of each pRF that some frame reaches, under the stimulus that reaches most of it."""
    outlines = (replace(each, frames=each.frames.max(axis=0)[None], index=np.zeros(1, int)) for each in stimuli)
    return np.asarray(np.max([_respond(outline, cortex)[0][:, 0] for outline in outlines], axis=0))


def _copied(request: StimulusRequest, root: Path, folders: dict[tuple[Path, ...], Path]) -> dict[str, str]:
    """Copy an entry's files under stimuli/, once, and return the keys that name them there."""
    if not (files := tuple(READERS[request.entry.kind].files(request))):
        return {}
    if files not in folders:
        folders[files] = Path("stimuli") / f"own{len(folders) + 1}"
        with writing(target := root / folders[files]):
            if target.resolve() not in (path.resolve().parent for path in files):
                shutil.rmtree(target, ignore_errors=True)  # an earlier simulation's frames would join these
                target.mkdir()
                for path in files:
                    shutil.copyfile(path, target / path.name)
    folder, movie = folders[files], files[:-1] if request.entry.sequence else files
    keys = {"aperture": (folder / movie[0].name if len(movie) == 1 else folder).as_posix()}
    return keys | ({"sequence": (folder / files[-1].name).as_posix()} if request.entry.sequence else {})


def own_experiment(options: SimulationOptions, shown: Sequence[tuple[StimulusRequest, Stimulus]]) -> Experiment:
    """Copy the user's stimuli into the dataset, and describe `options.runs` runs of each."""
    tasks = [label_of([request.entities["task"]], "task", "The stimulus file's task") or "" for request, _ in shown]
    entries: list[dict[str, Any]] = []
    runs, folders = [], dict[tuple[Path, ...], Path]()
    for position, (task, (request, stimulus)) in enumerate(zip(tasks, shown, strict=True)):
        first = tasks[:position].count(task) + 1
        numbers = [first + repeat * tasks.count(task) for repeat in range(options.runs)]
        keys = plain(set_keys(request.entry)) | _copied(request, options.folder, folders)
        entries.append({"match": {"task": task, "run": numbers}} | keys)
        respond = partial(_respond, stimulus)
        runs += [SimulatedRun(task, number, request.tr, request.volumes, respond) for number in numbers]
    stimuli = [stimulus for _, stimulus in shown]
    radius = max(min(each.width, each.height) for each in stimuli) / 2
    return Experiment(entries, runs, radius, partial(_share_within, stimuli))
