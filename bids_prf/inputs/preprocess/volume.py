"""Steps that take image files to image files: slice timing, motion correction and smoothing."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.libraries import pd
from bids_prf.core.options import flag
from bids_prf.engine.temporal import FWHM_PER_SD, bright_start, slice_shift
from bids_prf.inputs.preprocess.confounds import MOTION
from bids_prf.inputs.preprocess.hooks import run_program
from bids_prf.inputs.preprocess.plan import RunPlan
from bids_prf.io.files import write_frame
from bids_prf.io.geometry import Volume
from bids_prf.io.images import read_blocks, read_header, read_values

MOTION_TABLE = "motion.tsv"


def _volume(plan: RunPlan) -> Volume:
    part = plan.headers[0].part
    assert isinstance(part, Volume)
    return part


def _write_series(plan: RunPlan, volumes: Iterator[Array], folder: Path) -> Path:
    _volume(plan).write(folder / "bold.nii", volumes, [""] * plan.volumes, plan.timing.tr, flat=False)
    return folder / "bold.nii"


def _volumes(image: Path) -> Iterator[Array]:
    for block in read_blocks(image, read_header(image)):
        yield from block.T


def correct_slice_timing(plan: RunPlan, image: Path, folder: Path) -> Path:
    """Interpolate every slice to the run's start time, between the volumes that are not dummies."""
    timing, values = plan.timing, np.asfortranarray(read_values(image)[1])
    series = np.moveaxis(values.reshape(*_volume(plan).shape, -1, order="F"), timing.slice_axis, 0)
    first = bright_start(np.nanmean(values[::17], axis=0))
    for plane, time in zip(series[..., first:], timing.slice_times, strict=True):
        matrix = slice_shift(plan.volumes - first, (timing.start_time - time) / timing.tr)
        plane[:] = (plane - plane[..., :1]) @ matrix.T + plane[..., :1]
    return _write_series(plan, iter(values.T), folder)


def smooth_volume(plan: RunPlan, image: Path, fwhm: float, folder: Path) -> Path:
    """Smooth each volume with a Gaussian G of `fwhm` mm, among the voxels that hold data.

    It is G ∗ (present · values) / G ∗ present, so that the zeros and NaNs around them do not spread.
    """
    from scipy.ndimage import gaussian_filter

    volume = _volume(plan)
    sigma = fwhm / FWHM_PER_SD / volume.zooms
    present, finite = np.zeros(volume.size, bool), np.ones(volume.size, bool)
    for values in _volumes(image):
        present |= values != 0
        finite &= np.isfinite(values)
    present = (present & finite).reshape(volume.shape, order="F")
    weight = np.maximum(gaussian_filter(present.astype(np.float32), sigma, mode="constant"), 1e-12)

    def smoothed(values: Array) -> Array:
        cube = values.reshape(volume.shape, order="F")
        blurred = gaussian_filter(np.where(present, cube, 0), sigma, mode="constant") / weight
        return np.where(present, blurred, cube).ravel(order="F")

    return _write_series(plan, map(smoothed, _volumes(image)), folder)


def write_reference(plan: RunPlan, folder: Path) -> Path:
    """Write the target of motion correction: the median of nine early volumes, past any unsteady ones."""
    first = min(10, plan.volumes - 9)
    median = np.median(np.nan_to_num(list(islice(_volumes(plan.files.images[0]), first, first + 9))), axis=0)
    _volume(plan).write(folder / "reference.nii", iter([median.astype(np.float32)]), [""], None, flat=True)
    return folder / "reference.nii"


def correct_motion(plan: RunPlan, image: Path, reference: Path, folder: Path) -> Path:
    """Realign a run to the reference with niimath, and write the six parameters as fMRIPrep would."""
    import niimath

    program = next(
        path
        for path in Path(niimath.__file__).parent.rglob("niimath*")
        if path.is_file() and path.suffix in ("", ".exe")
    )
    source = _write_series(plan, map(np.nan_to_num, _volumes(image)), folder)
    command = [
        str(program),
        source.name,
        "-moco",
        "-ref",
        str(reference),
        "-1Dfile",
        "motion.1D",
        "-gz",
        "0",
        "moved.nii",
    ]
    run_program(
        command, folder, f"Motion correction of {plan.files.images[0]} (skip it with {flag('--preprocess', 'none')})"
    )
    source.unlink()
    roll, pitch, yaw, up, left, back = np.loadtxt(folder / "motion.1D", ndmin=2).T
    # niimath gives the correction, toward the left, back and top. The table has the head's motion, in RAS.
    parameters = np.column_stack([left, back, -up, *np.radians([pitch, yaw, -roll])])
    write_frame(folder / MOTION_TABLE, pd.DataFrame(parameters, columns=MOTION))
    return folder / "moved.nii"
