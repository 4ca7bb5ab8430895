"""Encoding at the paper's size, through the command line: 5,500 voxels, 1,750 + 120 images, a library of 999."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import psutil
from PIL import Image

import bids_prf
from bids_prf.simulate.forward import autocorrelated_noise, bold
from tests.support import viewing
from tests.support.paths import PROGRAMS

TRAINING, TEST, LIBRARY, SHAPE = 1750, 120, 999, (25, 22, 10)


def write_dataset(root, images, voxels, truth, runs, rng):
    for number, image in enumerate(images):
        folder = root / "stimuli" / ("library" if number >= TRAINING + TEST else "")
        folder.mkdir(parents=True, exist_ok=True)
        Image.fromarray(image).save(folder / f"{number:04d}.png")
    (root / "dataset_description.json").write_text(json.dumps({"Name": "Simulated", "BIDSVersion": "1.10.0"}))
    (root / "task-images_bold.json").write_text(json.dumps({"TaskName": "images", "RepetitionTime": 1.0}))
    (root / "stimulus.toml").write_text('[[stimulus]]\nimages = "stim_file"\nwidth = 20\n')
    for number, (session, shown, onsets, volumes) in enumerate(runs, 1):
        stem = root / f"sub-01/ses-{session}/func/sub-01_ses-{session}_task-images_run-{number}"
        stem.parent.mkdir(parents=True, exist_ok=True)
        neural = 2 + truth[:, shown] + voxels.trial_noise(len(shown), 0.95 * viewing.SHARED_NOISE, 0, rng)
        percent = 2 * bold(neural, onsets, np.ones(len(shown)), np.arange(volumes) + 0.5, 0.5)
        percent += 0.7 * autocorrelated_noise(percent.shape, 0.3, rng)
        series = (1000 + 10 * percent).astype("f4").reshape(*SHAPE, -1, order="F")
        nib.save(nib.Nifti1Image(series, np.diag([2, 2, 2.5, 1])), f"{stem}_bold.nii")
        events = {"onset": onsets, "duration": 1, "trial_type": np.where(shown < TRAINING, "training", "test")}
        pd.DataFrame(events | {"stim_file": [f"{n:04d}.png" for n in shown]}).to_csv(
            f"{stem}_events.tsv", sep="\t", index=False
        )


def measured(command):
    """Wall seconds, CPU seconds and peak MB of a command with all its workers."""
    start, peak, cpu = time.perf_counter(), 0, {}
    process = psutil.Popen(command, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_full_info().pss for member in family))
            cpu |= {member.pid: sum(member.cpu_times()[:2]) for member in family}
        time.sleep(0.3)
    assert process.returncode == 0
    return time.perf_counter() - start, sum(cpu.values()), peak / 1e6


def main(nprocs="2"):
    rng, (images, energy) = np.random.default_rng(0), viewing.pictures(TRAINING + TEST + LIBRARY, turns=1)
    voxels, runs = viewing.Voxels.scattered(np.prod(SHAPE), rng), viewing.schedules(TRAINING, TEST, rng, 5)
    truth = voxels.responses(energy[:, :, : TRAINING + TEST])
    truth[600:] *= rng.uniform(0, 0.7, (len(truth) - 600, 1))  # as in the paper, most voxels respond weakly
    with tempfile.TemporaryDirectory() as folder:
        root, out = Path(folder) / "bids", Path(folder) / "out"
        write_dataset(root, images, voxels, truth, runs, rng)
        options = ["--stimulus", "stimulus.toml", "--image-library", "stimuli/library", "--preprocess", "none"]
        wall, cpu, peak = measured([PROGRAMS / "bids-prf", root, out, "participant", "--nprocs", nprocs, *options])
        for fit in map(bids_prf.load_fit, sorted(out.rglob("*_fit.json"))):
            for suffix in ("identification", "singletrials"):
                found = fit.table(suffix).metadata
                shares = (f"{key} {found[key]:.0%}" for key in ("UnwhitenedAccuracy", "Accuracy", "NoiseCeiling"))
                print(f"{fit.model}, {suffix}: {', '.join(shares)}")
    print(f"{wall:.0f} s, {cpu:.0f} s of CPU, {peak:.0f} MB at most")


if __name__ == "__main__":
    main(*sys.argv[1:])
