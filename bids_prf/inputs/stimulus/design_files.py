"""A region design as the files that a lab needs to run it."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_prf.core.arrays import Array
from bids_prf.core.errors import UsageError, suggestion
from bids_prf.inputs.stimulus.designs import DESIGNS, RegionDesign
from bids_prf.inputs.stimulus.regions import region_masks
from bids_prf.io.files import write_atomically, write_frame

_GEOMETRY = ("name", "ecc_min", "ecc_max", "angle_min", "angle_max", "eccentricity", "angle")


def write_design(name: str, folder: str | Path, *, repeats: int | None = None, pixels: int = 256) -> None:
    """Write the regions, sequences, events and aperture frames of `multifocal`, `blocked` or `msequence`.

    `repeats` is the number of runs of each kind. Default: the paper's.
    """
    if name not in DESIGNS:
        raise UsageError(f"write_design: there is no design {name!r}. {suggestion(name, DESIGNS)}")
    if not 16 <= pixels <= 2048 or (repeats is not None and not 1 <= repeats <= 99):
        raise UsageError("write_design: pixels must be 16 to 2048, and repeats 1 to 99.")
    write_design_files(DESIGNS[name]() if repeats is None else DESIGNS[name](repeats), Path(folder), pixels)


def event_rows(design: RegionDesign, run: Array) -> list[dict[str, Any]]:
    """Make a row of an events file for each stretch in which a region is on. `run` is (steps, regions)."""
    rows = []
    for region, column in zip(design.regions, run.T, strict=True):
        edges = np.flatnonzero(np.diff(column, prepend=False, append=False)) * design.step
        for start, end in zip(edges[::2], edges[1::2], strict=True):
            rows.append({"onset": round(start, 4), "duration": round(end - start, 4), "trial_type": region.name})
    return sorted(rows, key=lambda row: row["onset"])


def write_design_files(design: RegionDesign, folder: Path, pixels: int) -> None:
    """Write regions.tsv and each run's events, sequence (a row a step) and apertures (a frame a step)."""
    rows = [{key: getattr(r, key) for key in _GEOMETRY} | {"map": str(r.mapped).lower()} for r in design.regions]
    for row, number in zip(rows, design.sets, strict=False):
        row["set"] = number
    write_frame(folder / "regions.tsv", pd.DataFrame(rows))
    masks = region_masks(design.regions, design.radius, pixels)
    names = [region.name for region in design.regions]
    for number, run in enumerate(design.runs, 1):
        write_frame(folder / f"run-{number:02d}_events.tsv", pd.DataFrame(event_rows(design, run)))
        write_frame(folder / f"run-{number:02d}_sequence.tsv", pd.DataFrame(run.astype(int), columns=names))
        frames = np.array([np.rint(255 * masks[on].sum(axis=0).clip(0, 1)).astype(np.uint8) for on in run])
        content = io.BytesIO()
        np.savez_compressed(content, apertures=frames)
        write_atomically(folder / f"run-{number:02d}_apertures.npz", content.getvalue())
