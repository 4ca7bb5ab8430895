"""The GLM against nilearn's FirstLevelModel on 200,000 voxels × 500 volumes, and the accuracy of GLM and phase."""

import multiprocessing
import resource
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bids_prf.inputs.stimulus import designs
from bids_prf.inputs.stimulus.design_files import event_rows
from bids_prf.simulate.forward import autocorrelated_noise
from tests.support import region_designs, travelling_waves

SHAPE, VOLUMES = (100, 50, 40), 500
DESIGN = replace(designs.multifocal(1), runs=(np.vstack(designs.multifocal(4).runs)[:125],))


def ours(series, motion):
    return region_designs.fit_design(DESIGN, [series], confounds=[motion], nprocs=1)["t"]


def nilearns(series, motion):
    from nilearn.glm.first_level import FirstLevelModel

    warnings.simplefilter("ignore")
    mask = nib.Nifti1Image(np.ones(SHAPE, np.uint8), np.eye(4))
    model = FirstLevelModel(1.8, slice_time_ref=0.5, hrf_model="spm", high_pass=1 / 128, mask_img=mask)
    image = nib.Nifti1Image(series.reshape(*SHAPE, VOLUMES), np.eye(4))
    model.fit(image, pd.DataFrame(event_rows(DESIGN, DESIGN.runs[0])), pd.DataFrame(motion, columns=list("abcdef")))
    start = time.process_time()
    for region in DESIGN.regions:
        model.compute_contrast(region.name, output_type="stat")
    return time.process_time() - start


def measure(function, path):
    series, motion = np.load(path), np.random.default_rng(0).normal(size=(VOLUMES, 6))
    ours(series[:10], motion)  # imports and compilation
    import nilearn.glm.first_level  # noqa: F401

    with threadpool_limits(1):
        wall, cpu = time.perf_counter(), time.process_time()
        outcome = function(series, motion)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    fitting = cpu - outcome if isinstance(outcome, float) else cpu
    return wall, cpu, fitting, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def write(path):
    np.save(
        path,
        np.ascontiguousarray(
            1000 + 10 * autocorrelated_noise((np.prod(SHAPE), VOLUMES), 0.3, np.random.default_rng(0))
        ),
    )


def main():
    print("| Measure | Result |\n|---|---|")
    with (
        tempfile.TemporaryDirectory() as folder,
        multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool,
    ):
        pool.apply(write, (path := Path(folder) / "series.npy",))
        for name, function in (("bids-prf", ours), ("nilearn", nilearns)):
            wall, cpu, fitting, memory = pool.apply(measure, (function, path))
            print(f"| {name}, 24 t maps | {wall:.1f} s, {cpu:.1f} s CPU ({fitting:.1f} s to fit), {memory:.2f} GB |")
    for where, angles in (("all angles", None), ("on 0°/360°", [0.0, 359.0, 1.0])):
        errors = {name: region_designs.recovery(make(), 2000, angles) for name, make in designs.DESIGNS.items()}
        for name, (angle, eccentricity) in (errors | {"phase": travelling_waves.recovery(2000, angles)}).items():
            print(f"| {name}, {where}: median error | angle {angle:.1f}°, eccentricity {eccentricity:.2f}° |")
    rng = np.random.default_rng(0)
    for repeats in (1, 4):
        for coefficient in (0, 0.3, 0.5, 0.7):
            noise = [1000 + autocorrelated_noise((10000, 132), coefficient, rng) for _ in range(repeats)]
            rate = np.mean(np.abs(region_designs.fit_design(designs.multifocal(repeats), noise)["t"]) > 1.96)
            print(f"| {repeats} runs of AR(1) noise at {coefficient}: t beyond ±1.96 | {rate:.1%} |")


if __name__ == "__main__":
    main()
