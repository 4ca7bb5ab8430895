"""Find a run's spikes and its unsteady first volumes, from a sample of its locations."""

from dataclasses import replace

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.libraries import ndimage
from bids_prf.core.run import OddVolumes, Run

_SD_PER_MAD = 1.4826
_FEWEST_VOLUMES = 20
_BACKGROUND = 0.2  # of the brightest locations
_ENOUGH_LOCATIONS = 500
# Our choices. A spike moves the locations by twice their SD, as a root mean square; a smaller one does no harm.
_LEAST_SPIKE = 2.0
_SPIKE_OVER_USUAL = 8  # robust SDs of the other volumes' jumps, which matters where there are few locations
_DROPOUT = 20.0  # percent, of the median location
_LONGEST_UNSTEADY = 10.0  # seconds: several times the T1 of grey matter
_CLEARLY_BRIGHT = 2.0  # percent, or SDs of a location if that is less
_STILL_BRIGHT = 0.25  # SDs of a location


def _robust_sd(values: Array) -> Array:
    return np.asarray(_SD_PER_MAD * np.median(np.abs(values - np.median(values, axis=-1, keepdims=True)), axis=-1))


def _unsteady_count(change: Array, spread: float, tr: float) -> int:
    """Count the first volumes at which the median location is brighter than in the volumes that follow."""
    level = np.median(change, axis=0)
    jitter = float(_robust_sd(np.diff(level))) / np.sqrt(2)
    least = max(6 * jitter, min(_CLEARLY_BRIGHT, _CLEARLY_BRIGHT * spread))
    most = min(max(3, round(_LONGEST_UNSTEADY / tr)), len(level) // 4)
    for count in range(most):
        if level[count] - np.median(level[count + 1 : count + most + 3]) <= least:
            return count
        least = max(3 * jitter, _STILL_BRIGHT * spread)
    return most


def _changes(sample: Array, centred: bool) -> Array:
    """Take some locations in the head, each around its median: in percent, unless they are centred already."""
    sample = sample[np.isfinite(sample).all(axis=1) & (np.ptp(sample, axis=1) > 0)].astype(np.float32)
    if len(sample) and not centred:
        brightness = sample.mean(axis=1)
        sample = sample[brightness > _BACKGROUND * max(np.percentile(brightness, 98), 0)]
    sample = sample[:: len(sample) // _ENOUGH_LOCATIONS + 1]
    level = np.median(sample, axis=1, keepdims=True)
    return np.asarray(sample - level if centred else (100 * (sample / level.clip(1e-20) - 1))[level[:, 0] > 0])


def find_odd_volumes(sample: Array, run: Run) -> OddVolumes:
    """Search the kept volumes of a sample, (locations, volumes), in the data's own unit."""
    kept = np.flatnonzero(run.keep)
    change = _changes(sample[:, kept], run.centred)
    if len(kept) < _FEWEST_VOLUMES or not len(change):
        return OddVolumes()
    # A running median follows the haemodynamic response, but not a jump of one or two volumes.
    smooth = ndimage.median_filter(change, (1, 5 if run.tr <= 2.1 else 3), mode="mirror")
    ramp = np.linspace(-1, 1, smooth.shape[1])
    detrended = smooth - np.outer(smooth @ ramp / (ramp @ ramp), ramp)
    spread = np.sqrt(detrended.var(axis=1) + _robust_sd(np.diff(change)) ** 2 / 2)
    unsteady = _unsteady_count(change, float(np.median(spread)), run.tr)
    if not (varying := spread > 0).any():
        return OddVolumes(tuple(kept[:unsteady].tolist()))
    # Clipping keeps a few wild locations from speaking for the whole volume.
    jumps = ((change - smooth)[varying] / spread[varying, None]).clip(-8, 8)
    size = np.sqrt(np.mean(jumps**2, axis=0))
    spiking = size > max(_LEAST_SPIKE, np.median(size) + _SPIKE_OVER_USUAL * _robust_sd(size))
    if not run.centred:  # a longer dropout, which the running median follows
        spiking |= np.abs(np.median(change, axis=0)) > _DROPOUT
    spiking[:unsteady] = False
    return OddVolumes(tuple(kept[:unsteady].tolist()), tuple(kept[spiking].tolist()))


def without_odd_volumes(run: Run, sample: Array, unsteady: bool, spikes: bool) -> Run:
    """Record a run's odd volumes, and leave out the kinds that are asked for."""
    found = replace(find_odd_volumes(sample, run), unsteady_left_out=unsteady, spikes_left_out=spikes)
    keep = run.keep.copy()
    if unsteady:
        keep[list(found.unsteady)] = False
    if spikes:
        keep[list(found.spikes)] = False
    return replace(run, keep=keep, odd_volumes=found)
