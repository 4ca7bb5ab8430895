"""A wandering eye: the errors with and without its correction, and what that costs on the HCP's grayordinates."""

import tempfile
from pathlib import Path

import numpy as np

import bids_prf
from tests.benchmarks import workloads
from tests.benchmarks.measure import print_table, run_measured
from tests.support import eyes, literal, realistic
from tests.support.datasets import ENTRY, Dataset
from tests.support.paths import PROGRAMS

TRUTH = literal.scattered(900, reach=6.5, sizes=(0.6, 1.8), seed=5)
TRUTH[:, 0] = np.abs(TRUTH[:, 0]) * np.repeat([1, -1], 450)


def accuracy(folder, r2, label, sd, offset, *modes):
    data = Dataset(folder)
    for number in (1, 2):
        name, gaze = f"sub-01_task-retinotopy_run-{number}", eyes.wandering(50 + number, sd, offset)
        data.add(realistic.runs_of(eyes.signals(TRUTH, gaze), r2, 50 + number, count=1)[0], name, "gifti")
        eyes.write_physio(data.root, name, gaze)
    for mode in modes:
        run_measured(PROGRAMS / "bids-prf", *data.arguments, "--hrf", "spm", "--gaze", mode)
        fit = bids_prf.load_fit(data.out)
        distance, _, bias = realistic.errors(fit, TRUTH, slice(None))
        yield r2, label, mode, f"{distance:.2f}°", f"{1 + bias:.2f}", fit.verdict


def costs(folder):
    movie = literal.bars((128, 128), steps=32, blank=14)[:300]
    clean = workloads.signals(literal.Experiment(movie), literal.scattered(-(-workloads.LOCATIONS // 3), reach=7), 1.0)
    entry = f"{ENTRY}frame_duration = 1.0\n"
    data = workloads.cifti_dataset(folder, entry, workloads.noisy_runs([clean] * 6, workloads.LOCATIONS))
    np.save(data.stimuli / "bars.npy", movie)
    (data.root / "sub-01" / "func").mkdir(parents=True)
    for number in range(1, 7):
        eyes.write_physio(data.root, f"sub-01_task-retinotopy_run-{number}", eyes.wandering(number, volumes=200))
    for mode in ("off", "correct"):
        cost = run_measured(PROGRAMS / "bids-prf", *data.arguments, "--gaze", mode)
        least = bids_prf.load_fit(data.out).metadata["Bounds"]["size"][0]
        yield mode, len(movie), f"{cost.wall:.0f} s", f"{cost.cpu:.0f} s", f"{cost.gigabytes:.1f} GB", f"{least:.2f}°"


def main():
    with tempfile.TemporaryDirectory() as folder:
        rows = []
        for r2 in (0.6, 0.2):
            rows += accuracy(Path(folder, f"steady{r2}"), r2, "steady", 0, 0, "check")
            rows += accuracy(Path(folder, f"wandering{r2}"), r2, "wandering", 1, 0.8 - 0.6j, "check", "auto")
        print_table(["R²", "Eye", "--gaze", "Position error", "Size over the truth", "Verdict"], rows)
        print_table(["--gaze", "Volumes a run", "Time", "CPU", "Memory", "Least size"], costs(Path(folder, "large")))


if __name__ == "__main__":
    main()
