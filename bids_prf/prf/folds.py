"""Parts of a fit's data: cross-validation folds and halves."""

from dataclasses import replace

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.errors import DataError
from bids_prf.core.fit_input import FitInput
from bids_prf.core.run import Run
from bids_prf.engine.averaging import acquired_runs, average_runs, repeats
from bids_prf.prf.options import PrfOptions

MOST_FOLDS = 4

Runs = tuple[Run, ...]


def _time_block(run: Run, count: int) -> Array:
    """Number each volume by its block, of `count` equally long ones."""
    return np.arange(len(run.keep)) * count // len(run.keep)


def _dealt(runs: Runs, count: int) -> Array:
    """Number each run by its part. The repeats of a stimulus are dealt out in turn, so that the parts are balanced."""
    parts = np.empty(len(runs), int)
    parts[[number for group in repeats(runs) for number in group]] = np.arange(len(runs)) % count
    return parts


def _chosen(runs: Runs, wanted: Array, average: bool) -> Runs:
    chosen = tuple(run for run, taken in zip(runs, wanted, strict=True) if taken)
    return average_runs(chosen) if average else chosen


def folds(fit: FitInput, options: PrfOptions) -> list[tuple[Runs, Runs]]:
    """Split the runs into training and held-out ones, for each fold. A lone run is cut into blocks of time."""
    acquired, asked = acquired_runs(fit.runs), options.folds
    if len(acquired) == 1:
        run, count = acquired[0], asked or MOST_FOLDS
        blocks = _time_block(run, count)
        return [
            ((replace(run, keep=run.keep & (blocks != k)),), (replace(run, keep=run.keep & (blocks == k)),))
            for k in range(count)
        ]
    fewest = min(map(len, repeats(acquired)))
    count = min(asked or min(fewest if fewest > 1 else MOST_FOLDS, MOST_FOLDS), len(acquired))
    parts = _dealt(acquired, count)
    return [
        (_chosen(acquired, parts != k, fit.common.average_runs), _chosen(acquired, parts == k, fit.common.average_runs))
        for k in range(count)
    ]


def halving(fit: FitInput, options: PrfOptions) -> str:
    """Say how the data are halved: by time, runs or sessions."""
    if options.halves != "auto":
        return options.halves
    return "runs" if min(map(len, repeats(acquired_runs(fit.runs)))) > 1 else "time"


def halves(fit: FitInput, options: PrfOptions) -> list[Runs]:
    """Split the runs into two halves."""
    acquired, how = acquired_runs(fit.runs), halving(fit, options)
    if how == "time":
        return [tuple(replace(run, keep=run.keep & (_time_block(run, 2) == k)) for run in fit.runs) for k in (0, 1)]
    sessions = np.unique([run.entities.get("ses", "") for run in acquired], return_inverse=True)[1]
    parts = sessions % 2 if how == "sessions" else _dealt(acquired, 2)
    if not parts.any():
        raise DataError(f"prf.halves = {how} needs two {how}, and {fit.runs[0].name} is in a fit with one. Use time.")
    return [_chosen(acquired, parts == k, fit.common.average_runs) for k in (0, 1)]
