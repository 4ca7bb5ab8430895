"""From the scanner's units to percent signal change."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_prf.core.arrays import Array, Rows
from bids_prf.core.compiled import lean_kernel
from bids_prf.core.run import Run

_FAR_FROM_ZERO = 3  # SDs; our choice: the noise of a magnitude image's background has a mean of 1.9 SDs
_LEAST_WITH_BASELINE = 0.05  # of the locations
_MOST_GLOBAL_CHANGE = 0.1  # our choice: no run's mean brightness varies this much, but locations' baselines do


@dataclass(frozen=True, eq=False)
class ScaledSeries:
    """Some locations of a fit, ready to be modelled."""

    data: Array  # (locations, kept volumes of all runs), float32, mean 0 in each run; all 0 where not valid
    mean: Array  # (locations,) in the data's own unit
    valid: Array  # (locations,) False where a run is constant, not finite, or has no positive baseline


def looks_centred(sample: Array) -> bool:
    """Say whether series, (locations, volumes), have had their baseline removed.

    Scanner units put some locations far above 0, and none far below. Background and bad locations lie near 0.
    """
    finite = sample[np.isfinite(sample).all(axis=1)].astype(np.float64)
    means, sds = finite.mean(axis=1), finite.std(axis=1)
    if not len(levels := means[sds > 0] / sds[sds > 0]):
        return False
    above, below = np.mean(levels > _FAR_FROM_ZERO), np.mean(levels < -_FAR_FROM_ZERO)
    return not (above >= _LEAST_WITH_BASELINE and below < above / 4)


def time_axis_by_baseline(sample: Array) -> int | None:
    """Tell which axis of a table is time, since locations differ in baseline and volumes do not; None if unclear."""
    finite = np.nan_to_num(sample.astype(np.float64), posinf=0, neginf=0)
    if min(finite.shape) < 10 or (level := finite.mean()) <= finite.std():
        return None
    rows, columns = (np.ptp(np.percentile(finite.mean(axis=axis), [25, 75])) / level for axis in (1, 0))
    if columns > max(_MOST_GLOBAL_CHANGE, 10 * rows):
        return 0
    return 1 if rows > max(_MOST_GLOBAL_CHANGE, 10 * columns) else None


@lean_kernel
def _scale(raw: Array, centred: bool, root: float, out: Array, first: int, means: Array, valid: Array) -> None:
    count = raw.shape[1]
    for row in range(raw.shape[0]):
        series, target = raw[row], out[row, first : first + count]
        total, squares, changes = 0.0, 0.0, 0
        for t in range(count):
            total += series[t]
            squares += np.float64(series[t]) * np.float64(series[t])
            changes += series[t] != series[0]
        mean = total / count
        means[row] += total
        # A mean below the SD is no baseline: percent of it would be absurd.
        has_baseline = mean > 0 and 2 * mean * mean > squares / count
        if changes == 0 or not np.isfinite(mean) or not (centred or has_baseline):
            valid[row] = False
            continue
        offset, factor = np.float32(mean), np.float32(root if centred else root * 100.0 / mean)
        for t in range(count):
            target[t] = (series[t] - offset) * factor


def load_block(runs: Sequence[Run], rows: Rows) -> ScaledSeries:
    """Read the kept volumes of some locations, each run in percent of its own mean unless it is already centred.

    Each run is then multiplied by the root of its weight.
    """
    count = len(range(*rows.indices(runs[0].series.shape[0]))) if isinstance(rows, slice) else len(rows)
    data = np.empty((count, sum(int(run.keep.sum()) for run in runs)), np.float32)
    total, valid, first = np.zeros(count), np.ones(count, bool), 0
    for run in runs:
        raw = run.series[rows]
        raw = np.require(raw if run.keep.all() else raw[:, run.keep], np.float32, ["C", "W"])
        _scale(raw, run.centred, math.sqrt(run.weight), data, first, total, valid)
        first += raw.shape[1]
    data[~valid] = 0
    return ScaledSeries(data, (total / first).astype(np.float32), valid)


def run_slices(runs: Sequence[Run]) -> list[slice]:
    """Find where each run lies in a block's columns."""
    ends = np.cumsum([int(run.keep.sum()) for run in runs])
    return [slice(int(end - run.keep.sum()), int(end)) for run, end in zip(runs, ends, strict=True)]


def volume_scales(runs: Sequence[Run]) -> Array:
    """Give the factor by which `load_block` has weighted each kept volume."""
    return np.repeat(np.sqrt([run.weight for run in runs]), [run.keep.sum() for run in runs]).astype(np.float32)
