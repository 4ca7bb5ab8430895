"""Confound regressors and the volumes to leave out, from fMRIPrep's table or our own motion correction."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.errors import BidsPrfError, DataError
from bids_prf.core.options import flag
from bids_prf.inputs.preprocess.options import PreprocessOptions
from bids_prf.io.tables import read_table
from bids_prf.io.text import read_json
from bids_prf.io.text_table import TextTable, column_key

log = logging.getLogger(__name__)

GIVEN = "given"  # stands in the settings for what Python gave as an array
MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
_OLD_MOTION = ("X", "Y", "Z", "RotX", "RotY", "RotZ")
_COMPCOR_COMPONENTS = 5  # our choice: a customary number, which costs few degrees of freedom
_HEAD_RADIUS_MM = 50  # turns rotations into displacements, as in fMRIPrep's framewise displacement


@dataclass(frozen=True, eq=False)
class Confounds:
    """A run's nuisance regressors, and which of its volumes are kept."""

    values: Array  # (volumes, columns)
    names: tuple[str, ...]
    keep: Array  # (volumes,)


def _like(table: TextTable, pattern: str) -> list[str]:
    return [name for name in table.names if re.fullmatch(pattern, column_key(name))]


def _motion(table: TextTable) -> tuple[str, ...]:
    return _OLD_MOTION if all(name in table for name in _OLD_MOTION) else MOTION


def _has_motion(table: TextTable) -> bool:
    return all(name in table for name in _motion(table))


def _acompcor(table: TextTable) -> list[str]:
    """Name the first components of the combined mask, and the cosines that were removed before they were computed."""
    names = _like(table, r"acompcor\d+")
    sidecar = table.path.with_suffix(".json")
    if sidecar.exists():
        masks = {
            column_key(key): item.get("Mask") for key, item in read_json(sidecar).items() if isinstance(item, dict)
        }
        names = [name for name in names if str(masks.get(column_key(name)) or "combined").lower() == "combined"]
    if not names:
        raise DataError(f"{table.path} has no a_comp_cor column whose Mask is combined. Name the columns instead.")
    names.sort(key=lambda name: int(re.sub(r"\D", "", name)))
    return names[:_COMPCOR_COMPONENTS] + _like(table, r"cosine\d+")


def _framewise_displacement(table: TextTable) -> Array:
    """Read each volume's displacement in mm, or compute it: Σ |Δ translation| + 50 mm · Σ |Δ rotation|."""
    if "framewise_displacement" in table or not _has_motion(table):
        return np.nan_to_num(table.numbers("framewise_displacement"))
    steps = np.abs(np.diff([table.numbers(name) for name in _motion(table)], axis=1))
    return np.concatenate([[0], steps[:3].sum(axis=0) + _HEAD_RADIUS_MM * steps[3:].sum(axis=0)])


def _filled(values: Array) -> Array:
    """Replace missing values by the mean of the others."""
    known = np.isfinite(values)
    return np.where(known, values, values[known].mean() if known.any() else 0.0)


def _names(table: TextTable, asked: tuple[str, ...]) -> list[str]:
    names: list[str] = []
    for request in asked:
        if request.lower() == "motion":
            names += _motion(table)
        elif request.lower() == "acompcor":
            names += _acompcor(table)
        else:
            names.append(request)
    return list(dict.fromkeys(names))


def requested(options: PreprocessOptions) -> tuple[str, ...]:
    """List what --confounds asks for."""
    return tuple(name for name in options.confounds or () if name.lower() not in ("none", GIVEN))


def _from_table(table: TextTable, asked: tuple[str, ...], keep: Array, options: PreprocessOptions) -> Confounds:
    """Read the columns that are `asked` for, and take the table's flagged volumes out of those to `keep`."""
    if options.dummy_scans is None:
        for name in _like(table, r"nonsteadystateoutlier\d*"):
            keep = keep & (np.nan_to_num(table.numbers(name)) == 0)
    if options.fd_threshold is not None:
        keep = keep & (_framewise_displacement(table) <= options.fd_threshold)
    names = _names(table, asked)
    if empty := [name for name in names if np.isnan(table.numbers(name)).all()]:
        log.warning("%s: %s holds no value, and is left out.", table.path, ", ".join(empty))
    values = np.array([_filled(table.numbers(name)) for name in names]).reshape(len(names), len(table)).T
    return Confounds(values, tuple(names), keep)


def read_confounds(
    path: Path | None, volumes: int, options: PreprocessOptions, run: str, needs_motion: bool
) -> Confounds:
    """Read the confounds that the options ask for, and choose the volumes to keep.

    If they ask for nothing, the motion columns are taken, where there are any. A faulty table is an error if any of
    its columns are sure to be used, as those are with `needs_motion`, and otherwise a warning.
    """
    in_use = bool(requested(options)) or options.fd_threshold is not None
    keep = np.arange(volumes) >= (options.dummy_scans or 0)
    found = Confounds(np.zeros((volumes, 0)), (), keep)
    if path is None:
        if in_use:
            raise DataError(
                f"{run} has no confounds table, which {flag('--confounds')} and {flag('--fd-threshold')} need. "
                f"Use fMRIPrep's output, or add motion to {flag('--preprocess')}."
            )
        return found
    takes_motion = options.confounds is None
    try:
        table = read_table(path)
        takes_motion = takes_motion and _has_motion(table)
        if len(table) != volumes:
            raise DataError(f"{path} has {len(table)} rows, but its run has {volumes} volumes. It needs one a volume.")
        found = _from_table(table, requested(options), keep, options)
        return _from_table(table, ("motion",), keep, options) if takes_motion else found
    except BidsPrfError as error:
        if in_use:
            raise
        if takes_motion and needs_motion:
            raise type(error)(
                f"{error} To fit without its motion columns, give {flag('--confounds', 'none')}."
            ) from None
        log.warning("%s No confounds were asked for, so the fit goes on without what cannot be read.", error)
        return found


def with_given_columns(confounds: Confounds, given: Any, run: str) -> Confounds:
    """Take the regressors from an array or a data frame of (volumes, columns)."""
    volumes = len(confounds.keep)
    values = np.asarray(given, np.float64).reshape(len(given), -1)
    if len(values) != volumes or not np.isfinite(values).all():
        raise DataError(
            f"The confounds of {run} must be finite, with a row for each of {volumes} volumes; got {values.shape}."
        )
    names = getattr(given, "columns", [f"column {number}" for number in range(1, values.shape[1] + 1)])
    return Confounds(values, tuple(map(str, names)), confounds.keep)
