"""pRF fits from Python, without BIDS."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from bids_prf.analyses.from_arrays import array_run, given_places, take_censoring, take_options, with_confounds
from bids_prf.analyses.holding import held_result
from bids_prf.analyses.prf import ANALYSIS
from bids_prf.analyses.prf.extras import PrfExtras
from bids_prf.analyses.prf.fitted import PrfFit
from bids_prf.analyses.prf.validation import check
from bids_prf.analyses.running import arranged, checked_cores, run_analysis, survey_of, warn_of
from bids_prf.anatomy.adjacency import adjacency, face_edges
from bids_prf.anatomy.areas.finder import TemplateFinder, planes_of
from bids_prf.anatomy.registration import adjoining
from bids_prf.core.arrays import Array
from bids_prf.core.convert import build
from bids_prf.core.errors import DataError, UsageError, suggestion
from bids_prf.core.fit_input import FitInput
from bids_prf.core.fit_options import ESTIMATED_HRFS, FitOptions, Thresholds
from bids_prf.core.hrf import Hrf
from bids_prf.core.run import Run
from bids_prf.engine.hrf import NAMED, named_hrf, sampled_hrf
from bids_prf.inputs.loose.given import GivenRuns, given_runs, is_path, speaking_python
from bids_prf.inputs.loose.options import LooseOptions
from bids_prf.inputs.loose.shown import GivenStimulus
from bids_prf.inputs.preprocess.options import PreprocessOptions
from bids_prf.inputs.stimulus.options import MOVIE_KEYS, StimulusOptions
from bids_prf.io.hrf_file import read_hrf
from bids_prf.prf.catalogue import with_models
from bids_prf.prf.hrf.estimate import estimate_hrf
from bids_prf.prf.options import PrfOptions

_COMMON = ("average_runs", "cross_validate", "split_half", "save_predictions", "seed", "weight_runs", "doctor")


def _runs(given: GivenRuns, shown: GivenStimulus, confounds: Any, censoring: PreprocessOptions) -> tuple[Run, ...]:
    shapes = [series.shape for series in given.series]
    stimuli = shown.for_runs(shapes, given.trs, given.names, given.entities["sub"])
    parts = zip(given.series, stimuli, given.trs, given.start_times, strict=True)
    return with_confounds([array_run(number, *part, censoring) for number, part in enumerate(parts, 1)], confounds)


def array_runs(data: Any, aperture: Any, radius: float, tr: float | Sequence[float]) -> tuple[Run, ...]:
    """Make runs of series and apertures, as `fit_prf` does by default."""
    return _runs(
        given_runs(data, tr), GivenStimulus(aperture, StimulusOptions(radius=radius)), None, PreprocessOptions()
    )


def _neighbours(pairs: Any, given: GivenRuns, hemisphere: Array) -> Any:
    if pairs is None:
        return adjoining(given.geometry, given.entities.get("space"), given.anatomy, hemisphere)
    numbers, count = np.asarray(pairs), given.geometry.size
    if numbers.shape[1:] not in ((2,), (3,)) or numbers.dtype.kind not in "iu" or numbers.max(initial=0) >= count:
        raise DataError(f"neighbours must be faces (n, 3) or pairs (n, 2) of locations, numbered 0 to {count - 1}.")
    edges = face_edges(numbers.astype(np.intp))
    return adjacency(np.where(edges < 0, -1, given.geometry.rows()[edges]), len(hemisphere))


def _hrf_name(hrf: Any) -> str:
    if isinstance(hrf, str) and hrf in (*ESTIMATED_HRFS, *NAMED):
        return hrf
    if isinstance(hrf, str) and not os.path.exists(hrf):
        raise UsageError(
            f"Unknown HRF {hrf!r}, and there is no such file. {suggestion(hrf, (*ESTIMATED_HRFS, *NAMED))}"
        )
    return "given"


def _fixed_hrf(hrf: Any, name: str, trs: Sequence[float]) -> Hrf | None:
    if name != "given":
        return named_hrf(name) if name in NAMED else None
    if is_path(hrf):
        return read_hrf(Path(hrf), set(trs))
    return sampled_hrf("hrf", *(np.asarray(part, np.float64) for part in hrf))


def _held(hold: Mapping[str, Any], count: int) -> PrfExtras:
    for name, values in hold.items():
        if np.shape(values) not in ((), (1,), (count,)):
            raise DataError(f"hold: {name} needs one value, or one for each of {count} fitted locations.")
    return PrfExtras({name: np.broadcast_to(values, count) for name, values in hold.items()})


def fit_prf(
    data: Any,
    aperture: Any,
    *,
    radius: float | None = None,
    tr: float | Sequence[float] | None = None,
    mask: Any = None,
    model: Any = "gaussian",
    exponent: float | None = None,
    hrf: str | Path | tuple[Array, Array] = "fit",
    estimator: str = PrfOptions.estimator,
    frame_duration: float | None = None,
    onset: float | None = None,
    start_time: float | None = None,
    speed: float | None = None,
    variable: str | None = None,
    cell: int | None = None,
    axes: str | None = None,
    row0: str | None = None,
    column0: str | None = None,
    background: float | None = None,
    stimulus_pixels: int = StimulusOptions.pixels,
    stimulus_frames: int = StimulusOptions.frames,
    data_variable: str | None = None,
    time_axis: str | None = None,
    confounds: Any = None,
    drift_degree: int | None = None,
    average_runs: bool = FitOptions.average_runs,
    weight_runs: bool = FitOptions.weight_runs,
    drop_spikes: bool = PreprocessOptions.drop_spikes,
    drop_unsteady: bool = PreprocessOptions.drop_unsteady,
    whiten: str = PrfOptions.whiten,
    doctor: bool = FitOptions.doctor,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    hold: Mapping[str, Array] | None = None,
    allow_negative: bool = PrfOptions.allow_negative,
    grid: str = PrfOptions.grid,
    grid_only: bool = PrfOptions.grid_only,
    cross_validate: bool = FitOptions.cross_validate,
    split_half: bool = FitOptions.split_half,
    standard_errors: bool = PrfOptions.standard_errors,
    size_line: bool = PrfOptions.size_line,
    save_predictions: bool = FitOptions.save_predictions,
    regions: Any = None,
    areas: bool = True,
    neighbours: Array | None = None,
    min_r2: float | None = None,
    eccentricity_range: tuple[float, float] | None = None,
    space: str | None = None,
    participant: str | None = None,
    fs_subjects_dir: str | Path | None = None,
    nprocs: int | None = None,
    seed: int = FitOptions.seed,
    **options: Any,
) -> PrfFit:
    """Fit a pRF model to every location.

    The runs:
        data: an array of (locations, time) or (x, y, z, time), an image of nibabel or nilearn, or a path to anything
            that `bids-prf-fit` reads; or a list of those, one a run. Hemispheres are paired.
        tr: seconds, or a list with one a run. Default: that of a JSON beside the run, or a plausible one in its header.
        mask: where to fit: an image, a path, or an array with a value a location. Maps have a value for each inside.
        start_time: the seconds into its TR at which a volume was sampled. Default: the middle.
        confounds: (time, columns) to regress out, or a list with one a run.
        data_variable, time_axis: in a file of arrays, the name of the series; and "first" or "last".

    The stimulus:
        aperture: (time, rows, columns) with row 0 at the top and column 0 at the left, or the path of a movie, of a
            folder of frames or of a stimulus file (.toml); or a list with one movie a run.
        radius: degrees from the centre of the aperture to its left or right edge. A stimulus file has its own.
        frame_duration, onset: the seconds a frame, and to the first frame. Default: the frames fill the run.
        speed, variable, cell, axes, row0, column0, background: for a movie's file, the keys of docs/stimulus.md.
        stimulus_pixels, stimulus_frames: movies are averaged down to this many pixels a side, and distinct frames.

    The model:
        model: gaussian, css, dog, dn, ellipse, mirror-vertical, mirror-horizontal, multi, onoff or contralateral; or
            your own, as a class, a .py file or an installed name.
        exponent: fixes that of css.
        hrf: "fit", "voxel", "spm", "glover", "hcp", a file, or (times, values).
        estimator: "least-squares", or "posterior", with which a location borrows from its neighbours and its region.
        bounds: limits by parameter, as in {"size": (0.2, 5)}.
        hold: parameters to keep at given values, as in {"x": earlier["x"], "y": earlier["y"]}.
        allow_negative: lets the amplitude be negative.
        grid, grid_only: the grid to start from ("default", "hcp" or "mackey"), and whether to stop after it.

    The noise:
        drift_degree: of each run's polynomial baseline. Default: half its minutes.
        average_runs: averages the runs of one stimulus first.
        weight_runs: weights runs by their noise.
        drop_spikes, drop_unsteady: leave out volumes in which most locations jump, and first ones that are too bright.
        whiten: "auto", "always" or "never".
        doctor: searches for a wrong onset, speed, flip or pairing of runs and stimuli.

    What else you get:
        cross_validate: the map cvr2. split_half: the result's `halves`. save_predictions: its `predictions`.
        standard_errors, size_line: its `standard_errors`, and the evidence for its `size_line`.
        regions: for tables, plots and the posterior: a label a location (0 for none) as an array or an image, or an
            atlas's path or name.
        areas: without regions, finds the visual areas on a surface whose mesh is at hand, and takes those.
        neighbours: for the posterior of arrays, a mesh's faces (n, 3) or pairs (n, 2) of locations that adjoin.
        min_r2, eccentricity_range: which locations count in tables and plots.
        space, participant, fs_subjects_dir: the runs' space, such as fsaverage5, their owner, and FreeSurfer's folder.
            They name a saved result, and find its meshes.
        nprocs, seed: the cores to use, by default all; and the seed of all that is random.
        options: the finer settings of the [prf] table in docs/options.md, such as folds or halves.

    What the command line would warn of is raised as a `BidsPrfWarning`, and listed in the result's `warnings`.
    """
    named = {name: value for name, value in locals().items() if value is not None}
    name = named["hrf"] = _hrf_name(hrf)
    common: FitOptions = take_options(FitOptions, _COMMON, named, "fit_prf", hrf=name)
    thresholds: Thresholds = take_options(Thresholds, ("min_r2", "eccentricity_range"), named, "fit_prf")
    loose: LooseOptions = take_options(LooseOptions, ("data_variable", "time_axis"), named, "fit_prf")
    sizes = {"pixels": stimulus_pixels, "frames": stimulus_frames}
    reading: StimulusOptions = take_options(StimulusOptions, ("radius", *MOVIE_KEYS), named, "fit_prf", **sizes)
    censoring, cores = take_censoring(named, "fit_prf"), checked_cores(nprocs, "fit_prf")
    chosen = {field.name: named[field.name] for field in fields(PrfOptions) if field.name in named}
    own = with_models(
        build(PrfOptions, chosen | options | {"model": (), "hold": tuple(hold or ())}, "fit_prf"), [model]
    )

    shown = GivenStimulus(aperture, reading)
    with speaking_python():
        given = given_runs(
            data,
            tr,
            mask=mask,
            start_time=own.start_time,
            space=space,
            participant=participant,
            fs_subjects_dir=fs_subjects_dir,
            options=loose,
            suits=lambda volumes: shown.suitability(volumes, None if tr is None else float(np.ravel(tr)[0])),
        )
        runs = _runs(given, shown, confounds, censoring)
        members, hemisphere = given_places(given, regions)
    fit = FitInput(
        "The data",
        runs,
        hemisphere,
        extras=_held(hold or {}, len(hemisphere)),
        regions=members,
        structures=given.geometry.structures(),
        neighbours=_neighbours(neighbours, given, hemisphere) if own.estimator == "posterior" else None,
        common=common,
        thresholds=thresholds,
        world_x=given.geometry.world_x(),
    )
    check(arranged(ANALYSIS, fit, own, None), own)
    fit = replace(fit, hrf=_fixed_hrf(hrf, name, given.trs))
    fit = arranged(ANALYSIS, fit, own, survey_of(fit))
    fit = replace(fit, hrf=fit.hrf or estimate_hrf([fit], own))
    planes = planes_of(given.geometry, given.entities.get("space"), given.anatomy) if areas else {}
    finder = TemplateFinder(given.geometry, planes, fit.radius) if planes else None
    result = run_analysis(ANALYSIS, replace(fit, area_finder=finder), own, cores)[0]
    if finder and regions is None and "angle" in result.maps and not result.mirrored:
        found = finder.find(result.values, fit.counting(result).responsive(result.values))
        fit = replace(fit, regions=found, tabulates_all=True)
    warn_of(result)
    fitted = PrfFit(held_result(ANALYSIS, fit, own, result, given, [reading, censoring]))
    fitted.own_model = model
    return fitted
