"""The mean of participants' series, over those with data at each location and volume. The sums lie on disk."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from bids_prf.core.arrays import Array, batches
from bids_prf.core.run import OddVolumes, Run
from bids_prf.engine.nuisance import nuisance_basis, project_out
from bids_prf.engine.scaling import load_block
from bids_prf.io.work_files import StoredSeries, write_blocks

_ROWS = 8192


class MeanSeries:
    """The sums of one run's series for each half of the group. Participants count by their percent change."""

    def __init__(self, folder: Path, locations: int, like: Run) -> None:
        self.folder = folder
        self.like = like
        self.centred = False
        self.shape = (2, locations, len(like.times))
        self.kept = np.zeros((2, len(like.times)), bool)
        self.baselines = np.zeros((2, locations, 2))
        for name, kind in (("sums", np.float32), ("counts", np.uint16)):
            zeros = (np.zeros((rows.stop - rows.start, self.shape[2]), kind) for rows in batches(2 * locations, _ROWS))
            write_blocks(folder / f"{name}.npy", self.shape, kind, zeros, False)

    def _stored(self) -> tuple[Array, Array]:
        """Map the sums and the counts afresh, so that each batch gives its pages back."""
        return np.load(self.folder / "sums.npy", mmap_mode="r+"), np.load(self.folder / "counts.npy", mmap_mode="r+")

    def add(self, run: Run, matrix: Any, half: int) -> None:
        """Add a participant's run to one half, after removing its confounds.

        `matrix` resamples it, and is (the group's locations, the run's).
        """
        basis = nuisance_basis(run, np.ones((run.keep.sum(), 1)))
        self.kept[half] |= run.keep
        self.centred |= run.centred
        kept = slice(None) if run.keep.all() else run.keep
        for rows in batches(self.shape[1], _ROWS):
            part = matrix[rows]
            if not len(needed := np.unique(part.indices)):
                continue
            part = part[:, needed].astype(np.float32)
            block = load_block([run], needed)
            weight = part @ block.valid.astype(np.float32)
            present = weight >= 0.5
            scale = np.where(present, 1 / np.maximum(weight, 0.5), 0).astype(np.float32)
            change = part @ project_out(block.data, basis)
            change *= scale[:, None]
            sums, counts = self._stored()
            sums[half, rows][:, kept] += change
            counts[half, rows][:, kept] += present[:, None]
            self.baselines[half, rows] += np.column_stack(
                [part @ np.where(block.valid, block.mean, 0) * scale, present]
            )

    def _mean(self, halves: list[int], rows: slice) -> Array:
        sums, counts = (reduce(np.add, (stored[half, rows] for half in halves)) for stored in self._stored())
        total, present = self.baselines[halves, rows].sum(axis=0).T
        baseline = (total / np.where(present > 0, present, np.nan))[:, None].astype(np.float32)
        mean = np.asarray(sums / np.maximum(counts, 1))
        if not self.centred:
            mean *= baseline / 100
        mean += baseline
        return mean

    def write(self, path: Path, halves: Sequence[int], name: str) -> Run:
        """Write the mean series of one half or both, and return it as a run."""
        _, locations, volumes = self.shape
        blocks = (self._mean(list(halves), rows) for rows in batches(locations, _ROWS))
        write_blocks(path, (locations, volumes), np.float32, blocks, False)
        series = StoredSeries((path,), (locations,), volumes)
        keep = np.asarray(self.kept[list(halves)].any(axis=0))
        bare = replace(
            self.like, confounds=np.zeros((volumes, 0)), confound_names=(), motion={}, odd_volumes=OddVolumes()
        )
        return replace(bare, name=name, series=series, keep=keep, centred=self.centred)

    def discard(self) -> None:
        """Remove the sums from the disk."""
        for name in ("sums", "counts"):
            (self.folder / f"{name}.npy").unlink()
