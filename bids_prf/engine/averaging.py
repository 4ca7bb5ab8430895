"""The mean of runs that showed the same stimulus."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.options import flag
from bids_prf.core.run import Run
from bids_prf.engine.scaling import load_block


@dataclass(frozen=True, eq=False)
class _MeanSeries:
    """Each run counts by its percent change and its weight, whatever its gain. The mean baseline is then put back."""

    runs: tuple[Run, ...]  # as acquired
    centred: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return min(run.series.shape for run in self.runs)

    def __getitem__(self, rows: Any) -> Array:
        runs = shared_volumes(self.runs)
        block, roots = load_block(runs, rows), np.sqrt([run.weight for run in runs], dtype=np.float32)
        change = (roots / (roots @ roots)) @ block.data.reshape(len(block.data), len(runs), -1)
        baseline = block.mean[:, None]
        out = np.zeros((len(change), self.shape[1]), np.float32)
        out[:, runs[0].keep[: self.shape[1]]] = change + baseline if self.centred else baseline * (1 + change / 100)
        out[~block.valid] = np.nan
        return out


def shared_volumes(runs: Sequence[Run]) -> list[Run]:
    """Make repeats keep only the volumes that all of them have and keep."""
    count = min(len(run.keep) for run in runs)
    keep = np.logical_and.reduce([run.keep[:count] for run in runs])
    return [replace(run, keep=np.pad(keep, (0, len(run.keep) - count))) for run in runs]


def repeats(runs: Sequence[Run]) -> list[list[int]]:
    """Group the runs' numbers by stimulus and timing. Repeats may differ in length."""
    groups: dict[tuple[Any, ...], list[int]] = {}
    for number, run in enumerate(runs):
        key = (run.stimulus.digest, round(run.tr, 4), round(float(run.times[0]), 2), run.blur)
        groups.setdefault(key, []).append(number)
    return list(groups.values())


def _mean_run(runs: Sequence[Run]) -> Run:
    shortest = min(shared_volumes(runs), key=lambda run: len(run.keep))
    centred = any(run.centred for run in runs)
    # The mean holds a share of every run's nuisance, so it needs every run's confounds.
    return replace(
        shortest,
        name=f"mean of {len(runs)} runs like {runs[0].name}",
        series=_MeanSeries(tuple(runs), centred),
        confounds=np.hstack([run.confounds[: len(shortest.keep)] for run in runs]),
        confound_names=tuple(name for run in runs for name in run.confound_names),
        motion={
            f"{name} {n}": each[: len(shortest.keep)] for n, run in enumerate(runs) for name, each in run.motion.items()
        },
        centred=centred,
        weight=float(np.mean([run.weight for run in runs])),
    )


def average_runs(runs: Sequence[Run]) -> tuple[Run, ...]:
    """Average the repeats of each stimulus, over the volumes that all of them have and keep."""
    return tuple(_mean_run([runs[n] for n in group]) if len(group) > 1 else runs[group[0]] for group in repeats(runs))


def acquired_runs(runs: Sequence[Run]) -> tuple[Run, ...]:
    """Return the runs as they were before any averaging."""
    return tuple(
        member for run in runs for member in (run.series.runs if isinstance(run.series, _MeanSeries) else [run])
    )


def averaging_warnings(runs: Sequence[Run]) -> list[str]:
    """Say where averaging does less than the user may expect."""
    groups = [[runs[number] for number in group] for group in repeats(runs)]
    if len(groups) == len(runs) > 1:
        return [f"{flag('--average-runs')} averaged nothing: no two runs have the same stimulus, onset and TR."]
    found = []
    for group in groups:
        lengths = [len(run.keep) for run in group]
        if min(lengths) < max(lengths):
            names = ", ".join(run.name for run in group)
            found.append(f"{names} have up to {max(lengths)} volumes, and were averaged over the first {min(lengths)}.")
    return found
