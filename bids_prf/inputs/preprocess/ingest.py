"""A run's image files become a Run whose series are (locations, volumes)."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bids_prf.core.arrays import Array, Series, batches
from bids_prf.core.errors import DataError
from bids_prf.core.options import flag
from bids_prf.core.run import Run, plain_run
from bids_prf.core.stimulus import NO_STIMULUS
from bids_prf.engine import temporal
from bids_prf.engine.scaling import looks_centred
from bids_prf.inputs.preprocess.confounds import Confounds, read_confounds, with_given_columns
from bids_prf.inputs.preprocess.options import PreprocessOptions
from bids_prf.inputs.preprocess.plan import RunPlan
from bids_prf.inputs.preprocess.steps import TEMPORAL
from bids_prf.inputs.preprocess.volume import RunImages
from bids_prf.io.cifti import plain_rows_offset
from bids_prf.io.geometry import Geometry
from bids_prf.io.images import comes_by_rows, is_cifti, is_gifti, read_blocks, read_header, read_series
from bids_prf.io.text import reading
from bids_prf.io.work_files import StoredSeries, write_blocks
from bids_prf.quality.volumes import without_odd_volumes

log = logging.getLogger(__name__)

_SAMPLED_LOCATIONS = 2000
_FEWEST_KEPT = 5


def _store(images: Sequence[Path], plan: RunPlan, geometry: Geometry, folder: Path | None) -> Series:
    """Store the series. A whole CIFTI file usually holds them just as they are needed, and is then read where it is."""
    headers = plan.headers
    if tuple(images) != plan.files.images:
        headers = tuple(read_header(image, part.hemi) for image, part in zip(images, geometry.parts, strict=True))
    if folder is None:
        return read_series(images, headers, geometry)
    if is_cifti(images[0]) and len(geometry.locations) == geometry.size:
        with reading(images[0], "an image"):
            if offset := plain_rows_offset(images[0]):
                return StoredSeries((images[0].absolute(),), (geometry.size,), plan.volumes, offset)
    paths, sizes = [], []
    for number, (image, (part, _, where)) in enumerate(zip(images, geometry.spans(), strict=True)):
        blocks = read_blocks(image, headers[number])
        by_row = comes_by_rows(image, headers[number]) or is_gifti(image)
        if is_gifti(image):
            blocks = _by_rows(list(blocks))
        if len(where) < part.size:
            blocks = _selected_rows(blocks, where) if by_row else (block[where] for block in blocks)
        paths.append(folder / f"series{number}.npy")
        sizes.append(len(where))
        write_blocks(paths[-1], (len(where), plan.volumes), np.float32, blocks, by_column=not by_row)
    return StoredSeries(tuple(paths), tuple(sizes), plan.volumes)


def _by_rows(columns: Sequence[Array]) -> Iterator[Array]:
    """Turn blocks of volumes into blocks of locations, which every later step then reads far faster."""
    for rows in batches(len(columns[0]), 1024):
        yield np.vstack([block[rows].T for block in columns]).T


def _selected_rows(blocks: Iterator[Array], where: Array) -> Iterator[Array]:
    first = 0
    for block in blocks:
        yield block[where[(where >= first) & (where < first + len(block))] - first]
        first += len(block)


def _sample(series: Series) -> Array:
    """Take some of the series that hold any signal."""

    def varying(values: Array) -> Array:
        return values[np.isfinite(values).all(axis=1) & (values != values[:, :1]).any(axis=1)]

    count = series.shape[0]
    sample = varying(series[np.arange(0, count, max(1, count // _SAMPLED_LOCATIONS))])
    if len(sample) < 20 and count > 2 * _SAMPLED_LOCATIONS:
        sample = np.concatenate([varying(series[rows])[:100] for rows in batches(count, 16384)])
    return sample


def bare_run(plan: RunPlan, series: Series, confounds: Confounds | None) -> Run:
    """Make a run without its stimulus, which another node reads."""
    run = plain_run(series, NO_STIMULUS, plan.timing.tr, plan.timing.start_time)
    run = replace(run, name=plan.files.name, entities=dict(plan.files.entities))
    if confounds is None:
        return run
    return replace(run, keep=confounds.keep, confounds=confounds.values, confound_names=confounds.names)


def _require_volumes(run: Run, plan: RunPlan) -> None:
    if run.keep.sum() < _FEWEST_KEPT:
        raise DataError(
            f"{plan.files.images[0]}: only {run.keep.sum()} of {len(run.keep)} volumes are left. "
            f"Loosen {flag('--fd-threshold')}, {flag('--dummy-scans')} or decimate, or leave the run out."
        )


def _filter_in_time(run: Run, plan: RunPlan, folder: Path | None) -> Run:
    source, matrix, used = run.series, None, run.keep
    for step in (step for step in plan.steps if step.name in TEMPORAL):
        smooth = step.name == "smooth-time"
        run, stage = temporal.smooth_in_time(run, step.amount) if smooth else temporal.decimate(run, int(step.amount))
        matrix = stage if matrix is None else stage @ matrix
        _require_volumes(run, plan)
    if matrix is None:
        return run
    count, weights = source.shape[0], matrix[:, used].T.astype(np.float32)

    def filtered(rows: slice) -> Array:
        values = np.asarray(source[rows], np.float32)[:, used]
        # Around its first value, a constant series stays exactly constant.
        return (values - values[:, :1]) @ weights + values[:, :1]

    if folder is None:
        return replace(run, series=np.concatenate([filtered(rows) for rows in batches(count, 8192)]))
    write_blocks(folder / "filtered.npy", (count, len(matrix)), np.float32, map(filtered, batches(count, 8192)), False)
    for path in folder.glob("series*.npy"):
        path.unlink()
    return replace(run, series=StoredSeries((folder / "filtered.npy",), (count,), len(matrix)))


def with_sound_volumes(run: Run, options: PreprocessOptions, source: object = "The data") -> Run:
    """Note whether a run's series are centred, and leave out its unsteady and spiky volumes."""
    if not len(sample := _sample(run.series)):
        raise DataError(f"{source}: every location to be fitted is constant or NaN. Check the file and the mask.")
    run = replace(run, centred=looks_centred(sample[:, run.keep]))
    return without_odd_volumes(run, sample, options.drop_unsteady and options.dummy_scans is None, options.drop_spikes)


def ingest(
    plan: RunPlan, images: RunImages, geometry: Geometry, options: PreprocessOptions, folder: Path | None, is_bold: bool
) -> Run:
    """Store a run's series in `folder` or else in memory, choose the volumes to keep, and apply the filters in time."""
    confounds = plan.confounds or read_confounds(images.motion_table, plan.volumes, options, plan.files.name, True)
    if (given := plan.files.given.confounds) is not None:
        confounds = with_given_columns(confounds, given, plan.files.name)
    series = _store(images.paths, plan, geometry, folder)
    run = bare_run(plan, series, confounds)
    _require_volumes(run, plan)
    sound = with_sound_volumes(run, options, plan.files.images[0])
    # Without an HRF, a jump is a response, and the mean is no baseline.
    run = sound if is_bold else replace(run, centred=True)
    if not run.keep.all():
        log.info("%s: %d of %d volumes are left out.", run.name, (~run.keep).sum(), len(run.keep))
    return _filter_in_time(run, plan, folder)
