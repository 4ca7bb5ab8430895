import sys

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

from tests.support import literal
from tests.support.datasets import AFFINE, BARS, MOVIE, SIGNALS, TRUTH, Dataset


@pytest.mark.parametrize("direction", ["k", "k-"])
def test_slice_timing_removes_the_bias_along_the_sweep(tmp_path, run, direction):
    movie = literal.bars(headings=(0, 90), steps=20)
    data = Dataset(tmp_path, movie=movie)
    early, late = (literal.Experiment(movie, start=start).signals(TRUTH) for start in (0.0, 1.4))
    times = [0, 1.4] if direction == "k" else [1.4, 0]
    data.add(
        literal.scanned(np.where(np.arange(24)[:, None] % 2, late, early)),
        raw=True,
        SliceTiming=times,
        SliceEncodingDirection=direction,
    )
    run(*data.quick, "--preprocess", "slice-timing")
    data.assert_recovers()
    run(*data.quick, "--preprocess", "none")
    assert np.abs(data.read("x") - TRUTH[:, 0]).min() > 0.2


def test_raw_runs_go_from_scanner_to_map(tmp_path, run):
    data, rng = Dataset(tmp_path), np.random.default_rng(0)
    grid = np.indices((30, 30, 22)) - np.array([14.5, 14.5, 10.5])[:, None, None, None]
    head = ndimage.gaussian_filter(1.0 * (np.tensordot([1 / 110, 1 / 130, 1 / 55], grid**2, 1) < 1), 1)
    head *= 1000 + 2500 * ndimage.gaussian_filter(rng.normal(size=head.shape), 1.5)
    patch = (np.abs(grid - np.array([4, -3, 1])[:, None, None, None]) < 2.6).all(axis=0)
    shifts = {1: np.repeat(rng.uniform(-0.6, 0.6, len(MOVIE) // 5), 5), 2: np.full(len(MOVIE), -1.5)}
    for number, shift in shifts.items():
        volumes = [
            ndimage.shift(head * (1 + patch * value / 50), (by, 0, 0))
            for value, by in zip(SIGNALS[0], shift, strict=True)
        ]
        series = np.stack(volumes, axis=3) * np.where(np.arange(len(MOVIE)) < 2, 1.3, 1)
        data.add(
            (series + rng.normal(0, 1, series.shape)).astype(np.float32),
            f"sub-01_task-retinotopy_run-{number}",
            raw=True,
        )
    nib.Nifti1Image(ndimage.binary_erosion(patch).astype(np.uint8), AFFINE).to_filename(tmp_path / "patch.nii")
    run(*data.quick, "--mask", tmp_path / "patch.nii", "--confounds", "trans_x")
    assert [np.nanmedian(data.read(name)) for name in ("x", "y", "size")] == pytest.approx(TRUTH[0], abs=0.1)
    corrected = np.nanmedian(data.read("r2"))
    assert [run["VolumesLeftOut"] for run in data.manifest()["Runs"]] == [2, 2]
    moved = np.concatenate(
        [pd.read_csv(path, sep="\t")["trans_x"][2:] for path in sorted(data.out.rglob("*confounds*.tsv"))]
    )
    expected = 2 * np.concatenate([shift[2:] for shift in shifts.values()])
    np.testing.assert_allclose(moved - moved[0], expected - expected[0], atol=0.15)
    run(*data.quick, "--mask", tmp_path / "patch.nii", "--preprocess", "none", "--no-drop-spikes", "--no-weight-runs")
    assert corrected > max(0.75, np.nanmedian(data.read("r2")) + 0.1)


def test_smoothing_has_the_stated_width(tmp_path, run):
    data, series = Dataset(tmp_path), np.full((11, 11, 11, len(MOVIE)), 1000, np.float32)
    series += 1e-3 * literal.noise((1, len(MOVIE)))[0]
    series[5, 5, 5] += 200 * SIGNALS[0]
    data.add(series)
    run(*data.quick, "--preprocess", "smooth=4")
    amplitude = data.read("amplitude").reshape(11, 11, 11)
    assert amplitude[6, 5, 5] / amplitude[5, 5, 5] == pytest.approx(0.5, abs=0.02)  # 2 mm is half the FWHM


@pytest.mark.parametrize("steps", [["smooth-time=6"], ["decimate=2"], ["smooth-time=3", "decimate=3"]])
def test_filters_in_time_bias_nothing_and_dropped_volumes_shift_nothing(tmp_path, run, steps):
    data = Dataset(tmp_path)
    data.add(literal.scanned(SIGNALS + 50 * (np.arange(len(MOVIE)) < 1)))
    run(*data.quick, "--preprocess", *steps, "--dummy-scans", "1")
    data.assert_recovers(within=0.05)


HOOKS = """
import sys
import nibabel as nib
from nipype.interfaces.base import File, SimpleInterface, TraitedSpec

def flip(source, target):
    image = nib.load(source)
    nib.Nifti1Image(image.get_fdata()[::-1], image.affine, image.header).to_filename(target)

def shorten(source, target):
    nib.load(source).slicer[..., 3:].to_filename(target)

class Spec(TraitedSpec):
    in_file = File()
    out_file = File()

class Flip(SimpleInterface):
    input_spec = output_spec = Spec

    def _run_interface(self, runtime):
        self._results["out_file"] = runtime.cwd + "/flipped.nii"
        flip(self.inputs.in_file, self._results["out_file"])
        return runtime

if __name__ == "__main__":
    flip(*sys.argv[1:])
"""


@pytest.mark.parametrize(
    "step", ["python:{}:flip", "nipype:{}:Flip", f"run:{sys.executable} {{}} {{{{in}}}} {{{{out}}}}"]
)
def test_a_users_own_step_runs_but_never_from_the_dataset(tmp_path, run, step):
    data = Dataset(tmp_path)
    data.add(literal.scanned(BARS.signals(TRUTH.reshape(4, 6, 3)[::-1].reshape(24, 3))))
    for folder in (tmp_path, data.root / "code"):
        (folder / "hooks.py").write_text(HOOKS)
    run(*data.quick, "--preprocess", step.format(tmp_path / "hooks.py"))
    data.assert_recovers()
    assert (
        "never runs code" in run(*data.quick, "--preprocess", step.format(data.root / "code/hooks.py"), expect=64).log
    )


def test_a_hook_must_keep_the_volumes_and_come_from_the_command_line(tmp_path, run):
    data, step = Dataset(tmp_path), f"python:{tmp_path}/hooks.py:shorten"
    data.add()
    (tmp_path / "hooks.py").write_text(HOOKS)
    assert "--dummy-scans" in run(*data.quick, "--preprocess", step, expect=65).log
    (data.root / "config.toml").write_text(f'preprocess = ["{step}"]')
    assert "on the command line" in run(*data.quick, "--config", data.root / "config.toml", expect=64).log
