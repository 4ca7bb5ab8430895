"""The GLM on arrays, and the files of the region designs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_prf.analyses.from_arrays import array_run, given_places, take_censoring, take_options, with_confounds
from bids_prf.analyses.glm import ANALYSIS
from bids_prf.analyses.glm.options import GlmOptions
from bids_prf.analyses.holding import held_result
from bids_prf.analyses.running import arranged, checked_cores, run_analysis, survey_of, warn_of
from bids_prf.core.arrays import Array
from bids_prf.core.convert import build
from bids_prf.core.errors import DataError, UsageError, suggestion
from bids_prf.core.fit_input import FitInput
from bids_prf.core.fit_options import FitOptions
from bids_prf.core.run import Run
from bids_prf.engine.hrf import NAMED, named_hrf
from bids_prf.inputs.loose.given import given_runs, is_path, speaking_python
from bids_prf.inputs.stimulus.design_files import write_design_files
from bids_prf.inputs.stimulus.designs import DESIGNS
from bids_prf.inputs.stimulus.readers.regions import extent, parse_events, parse_regions
from bids_prf.inputs.stimulus.regions import regions_stimulus
from bids_prf.io.tables import TextTable, read_table
from bids_prf.results.held import HeldResult
from bids_prf.results.result import FitResult


class GlmMaps(dict[str, Array], FitResult):  # type: ignore[misc]
    """The result of `fit_glm`. It is also a plain dictionary of its maps."""

    def __init__(self, held: HeldResult) -> None:
        FitResult.__init__(self, held)
        dict.__init__(self, held.result.values)

    values = FitResult.values  # type: ignore[assignment]


def _table(source: Any, what: str, required: Sequence[str]) -> TextTable:
    if isinstance(source, (str, Path)):
        return read_table(Path(source), required)
    frame = pd.DataFrame(source)
    rows = [[str(cell) for cell in row] for row in frame.itertuples(index=False)]
    return TextTable(Path(what), tuple(map(str, frame.columns)), rows, list(range(1, len(rows) + 1)))


def fit_glm(
    series: Any,
    regions: Any,
    events: Sequence[Any],
    *,
    tr: float | None = None,
    mask: Any = None,
    start_time: float | None = None,
    hrf: str = "spm",
    confounds: Sequence[Array] | None = None,
    atlas: Any = None,
    space: str | None = None,
    participant: str | None = None,
    nprocs: int | None = None,
    **settings: Any,
) -> GlmMaps:
    """Fit the GLM of `--analysis glm`, and return its maps by their `param-` name, with a row a location.

    `series`, `events` and `confounds` (volumes, columns) are lists with an item a run. A table is a path or a data
    frame, and `regions` is that of the stimulus. `series`, `tr`, `mask`, `start_time`, `space` and `participant` are
    as for `fit_prf`, and `atlas` is as its `regions`. `settings` are those of the [glm] table, and weight_runs,
    drop_spikes, drop_unsteady and doctor.
    What the command line would warn of is raised as a `BidsPrfWarning`.
    """
    if hrf not in NAMED or not (tr is None or tr > 0):
        raise UsageError(f"fit_glm: tr must be above 0, and hrf one of {', '.join(NAMED)}.")
    common: FitOptions = take_options(FitOptions, ("weight_runs", "doctor"), settings, "fit_glm", hrf=hrf)
    censoring = take_censoring(settings, "fit_glm")
    options, cores = build(GlmOptions, settings, "fit_glm"), checked_cores(nprocs, "fit_glm")
    with speaking_python():
        listed = list(series) if np.iterable(series) and not is_path(series) else series
        given = given_runs(listed, tr, mask=mask, start_time=start_time, space=space, participant=participant)
        members, hemisphere = given_places(given, atlas)
    if len(given.series) != len(events):
        raise DataError("fit_glm: give lists with an item a run, and series as (locations, volumes).")
    sectors, runs = parse_regions(_table(regions, "regions", ["name"])), list[Run]()
    for values, step, start, rows in zip(given.series, given.trs, given.start_times, events, strict=True):
        table = _table(rows, f"events {len(runs) + 1}", ["onset", "duration", "trial_type"])
        shown = parse_events(table, sectors, values.shape[1] * step)[0]
        stimulus = regions_stimulus(sectors, shown, extent(sectors), 32)
        runs.append(array_run(len(runs) + 1, values, stimulus, step, start, censoring))
    fit = FitInput("fit_glm", with_confounds(runs, confounds), hemisphere, named_hrf(hrf), members, common=common)
    fit = arranged(ANALYSIS, fit, options, survey_of(fit))
    (result,) = run_analysis(ANALYSIS, fit, options, cores)
    warn_of(result)
    return GlmMaps(held_result(ANALYSIS, fit, options, result, given, [censoring]))


def write_design(name: str, folder: str | Path, *, repeats: int | None = None, pixels: int = 256) -> None:
    """Write the regions, sequences, events and aperture frames of `multifocal`, `blocked` or `msequence`.

    `repeats` is the number of runs of each kind. Default: the paper's.
    """
    if name not in DESIGNS:
        raise UsageError(f"write_design: there is no design {name!r}. {suggestion(name, DESIGNS)}")
    if not 16 <= pixels <= 2048 or (repeats is not None and not 1 <= repeats <= 99):
        raise UsageError("write_design: pixels must be 16 to 2048, and repeats 1 to 99.")
    write_design_files(DESIGNS[name]() if repeats is None else DESIGNS[name](repeats), Path(folder), pixels)
