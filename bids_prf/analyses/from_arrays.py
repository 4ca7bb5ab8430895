"""What the Python API's functions share: runs from arrays, their regions, and the options that all analyses take."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bids_prf.anatomy.atlas_spaces import read_regions
from bids_prf.core.arrays import Array
from bids_prf.core.convert import build
from bids_prf.core.errors import DataError
from bids_prf.core.run import Run, plain_run
from bids_prf.core.stimulus import Stimulus
from bids_prf.engine.scaling import looks_centred, time_axis_by_baseline
from bids_prf.inputs.loose.given import GivenRuns, is_path, values_at
from bids_prf.inputs.loose.objects import is_image
from bids_prf.inputs.preprocess.options import PreprocessOptions
from bids_prf.quality.volumes import without_odd_volumes

_SAMPLED_LOCATIONS = 2000


def take_options(owner: type, names: tuple[str, ...], given: dict[str, Any], where: str, **fixed: Any) -> Any:
    """Build a class of options from those keyword arguments that it knows, which are removed from `given`."""
    return build(owner, fixed | {name: given.pop(name) for name in names if name in given}, where)


def take_censoring(given: dict[str, Any], where: str) -> PreprocessOptions:
    """Take the switches for spikes and unsteady volumes from keyword arguments."""
    options: PreprocessOptions = take_options(PreprocessOptions, ("drop_spikes", "drop_unsteady"), given, where)
    return options


def array_run(
    number: int, series: Array, stimulus: Stimulus, tr: float, start_time: float | None, options: PreprocessOptions
) -> Run:
    """Make the run of this number, from 1, of an array (locations, volumes). By default it is sampled mid-TR."""
    sample = series[:: len(series) // _SAMPLED_LOCATIONS + 1]
    if time_axis_by_baseline(sample) == 0:
        raise DataError(f"Run {number}, of shape {series.shape}, looks like (time, locations). Give its transpose.")
    run = plain_run(series, stimulus, tr, tr / 2 if start_time is None else start_time, looks_centred(sample))
    return without_odd_volumes(replace(run, name=f"run {number}"), sample, options.drop_unsteady, options.drop_spikes)


def with_confounds(runs: Sequence[Run], confounds: Any) -> tuple[Run, ...]:
    """Give runs their confounds, from a list with a table (volumes, columns) a run or, for one run, from its table."""
    if confounds is None:
        return tuple(runs)
    tables = list(confounds) if len(confounds) == len(runs) else [confounds]
    if len(tables) != len(runs):
        raise DataError(f"There are {len(runs)} runs and {len(confounds)} of confounds. Give one for each run.")
    found = []
    for run, table in zip(runs, tables, strict=True):
        if table is not None and np.size(table):
            columns = np.asarray(table, np.float64).reshape(len(table), -1)
            if len(columns) != len(run.times) or not np.isfinite(columns).all():
                raise DataError(
                    f"The confounds of {run.name} must be finite, with a row for each of {len(run.times)} volumes; "
                    f"got {columns.shape}."
                )
            run = replace(run, confounds=columns)
        found.append(run)
    return tuple(found)


def given_places(given: GivenRuns, regions: Any) -> tuple[dict[str, Array], Array]:
    """Read regions from labels, an image or an atlas. Also returns each location's hemisphere."""
    geometry, space = given.geometry, given.entities.get("space")
    hemisphere = geometry.hemisphere(space)
    if regions is None:
        return {}, hemisphere
    if is_path(regions):
        members, sides = read_regions([os.path.expanduser(regions)], geometry, space, given.anatomy)
        return members, np.where(sides != 0, sides, hemisphere)
    of_fitted = not is_image(regions) and np.shape(regions) == hemisphere.shape
    labels = np.asarray(regions) if of_fitted else values_at(regions, geometry, "regions")[geometry.locations]
    codes, names = pd.factorize(labels, sort=True)  # None and NaN get no code
    spelled = [f"{name:g}" if isinstance(name, (float, np.floating)) else str(name) for name in names]
    return {spelled[code]: np.flatnonzero(codes == code) for code, name in enumerate(names) if name}, hemisphere
