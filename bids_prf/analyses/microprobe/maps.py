"""One location's probe map, by either sampler, and the paper's two thresholds."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bids_prf.analyses.microprobe.clusters import SHAPE, find_clusters
from bids_prf.analyses.microprobe.options import MicroprobeOptions
from bids_prf.analyses.microprobe.peaks import distinct_peaks
from bids_prf.analyses.microprobe.probes import Probes
from bids_prf.analyses.microprobe.sampler import sample_chain, starting_points
from bids_prf.core.arrays import Array

_THINNED_PROBES = 300  # our choice: a lenient k passes thousands, and these give nearly the same moments


def strongest(r2: Array, options: MicroprobeOptions) -> Array:
    """Number the probes that are among the best k% and within the range of the best. Ties stay together."""
    near = np.flatnonzero(r2 > max(r2.max(initial=0) - options.r2_range, 0))
    count = math.ceil(len(r2) * options.k / 100)
    if len(near) <= count:
        return near
    return near[r2[near] >= np.partition(r2[near], -count)[-count]]


def threshold(positions: Array, r2: Array, heat: Array, radius: float, options: MicroprobeOptions) -> Array:
    """Number the probes to cluster. With several distinct peaks, the probes nearest to each compete alone."""
    peaks = distinct_peaks(heat, radius, options.peak_share)[: options.max_clusters]
    if len(peaks) < 2 or options.peak_share >= 1:
        return strongest(r2, options)
    nearest = np.argmax(positions @ peaks[:, :2].T - np.sum(peaks[:, :2] ** 2, axis=1) / 2, axis=1)
    chosen = []
    for number, level in enumerate(peaks[:, 2]):
        own = np.flatnonzero(nearest == number)
        best = own[strongest(r2[own], options)]
        chosen.append(best[r2[best] >= level])
    return np.concatenate(chosen)


def location_seed(seed: int, location: int) -> int:
    """Make a seed for one location, so that its result does not depend on the others in its batch."""
    return (seed * 2_654_435_761 + location) % 2**32


@dataclass(frozen=True, eq=False)
class Prober:
    """Turns one location's series, of so many `volumes`, into its probe map and its clusters."""

    probes: Probes
    options: MicroprobeOptions
    volumes: int
    thinned: bool = False  # whether at most _THINNED_PROBES are clustered

    @cached_property
    def _chain_settings(self) -> tuple[float, Array, int]:
        reach = float(np.hypot(*self.probes.positions.T).max())
        return reach, starting_points(self.options.starts), self.options.iterations

    def probe_map(self, coordinates: Array, correlations: Array, seed: int) -> tuple[Array, Array]:
        """Score the probes. Returns their positions in degrees, (probes, 2), and their R², 0 for a negative fit."""
        probes = self.probes
        if self.options.sampler == "grid":
            return probes.positions, np.square(np.clip(correlations, 0, 1), dtype=np.float64)
        series = coordinates.astype(np.float32)
        chain = sample_chain(
            probes.lattice, probes.steps, probes.unit, series, self.volumes, *self._chain_settings, seed
        )
        shown = np.isfinite(chain[:, 2])
        return chain[shown, :2], chain[shown, 2]

    def clusters(self, positions: Array, r2: Array, heat: Array, seed: int) -> Array:
        """Cluster the strongest probes, weighted by their R². Returns (clusters, SHAPE)."""
        options, steps = self.options, self.probes.steps
        chosen = threshold(positions, r2, heat, self.probes.radius, options)
        points, weights = positions[chosen], r2[chosen]
        if options.sampler == "mcmc":
            # The chain revisits a pixel many times. The gap statistic must not take repeats for independent points.
            corner = np.array(self.probes.lattice.shape[::-1]) / 2
            cells, which = np.unique(np.floor(points / steps + corner) @ [1, 1j], return_inverse=True)
            points = (np.column_stack([cells.real, cells.imag]) + 0.5 - corner) * steps
            weights = np.bincount(which, weights, len(cells)) / np.bincount(which, minlength=len(cells))
        if not len(points):
            return np.zeros((0, len(SHAPE)))
        if self.thinned and len(points) > _THINNED_PROBES:
            kept = (np.arange(_THINNED_PROBES) + 0.5) * len(points) // _THINNED_PROBES
            points, weights = points[kept.astype(int)], weights[kept.astype(int)]
        floor = float(steps.prod() / 12)  # the variance of a uniform cell
        return find_clusters(
            points.T.copy(), weights, floor, options.max_clusters, options.criterion, options.gap_references, seed
        )
