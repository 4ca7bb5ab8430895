"""Connective fields on a ball, where distances along the surface are known exactly, and on a simulated retinotopy."""

import json
import shutil

import nibabel as nib
import numpy as np
import pytest

import bids_prf
from bids_prf.cli.simulate import main as simulate
from tests.support.connected import BALL, SOURCE, along_the_ball, resting_series
from tests.support.cortices import group_table, write_anatomy, write_surface
from tests.support.datasets import Dataset, read_map

COUNT = len(BALL)
QUICK = ("--set", "prf.doctor=false", "prf.size_line=false")


def resting_dataset(folder, series):
    data = Dataset(folder)
    data.stimulus_file.unlink()
    write_anatomy(data.root, "01", COUNT)
    for number, run in enumerate(np.split(series, 2, axis=1), 1):
        data.add(run, name=f"sub-01_task-rest_run-{number}", format="gifti")
    for hemi in "LR":
        write_surface(folder / f"hemi-{hemi}.func.gii", SOURCE)
    atlas = ("--atlas", folder / "hemi-{hemi}.func.gii", "--atlas-labels", "Seed=1")
    return data, (*data.arguments, "--analysis", "connective", *atlas)


def test_centres_and_widths_come_back_and_shared_noise_is_flagged(run, tmp_path):
    halves = [resting_series(seed) for seed in (1, 2)]
    data, arguments = resting_dataset(tmp_path, np.vstack([half.series for half in halves]))
    assert "needs --source REGION, such as" in run(*arguments, expect=64).log
    assert "Seed" in run(*arguments, "--source", "Sead", "--dry-run", expect=64).log
    run(*arguments, "--source", "seed")
    fit = bids_prf.load_fit(data.out)
    assert fit.verdict == "good" and "x" not in fit.params
    for side, truth in zip((slice(COUNT), slice(COUNT, None)), halves, strict=True):
        vertex, sigma, flags, gain = (fit.values(name)[side] for name in ("vertex", "sigma", "flags", "cvr2gain"))
        counted, off = fit.counted()[side], along_the_ball(vertex[truth.targets].astype(int), truth.centres)
        assert np.mean(off < 1.7) > 0.9  # an edge is 1.2 to 1.7 mm
        assert np.mean(np.abs(sigma[truth.targets] / truth.sigmas - 1) < 0.2) > 0.8
        assert np.median(sigma[truth.targets] / truth.sigmas) == pytest.approx(1, abs=0.06)
        assert counted[truth.targets].mean() > 0.95 and np.median(gain[truth.targets]) > 0.1
        assert counted[truth.followers].mean() < 0.05 and np.median(fit.values("r2")[side][truth.followers]) > 0.2
        assert np.isnan(vertex[SOURCE]).all() and (flags[SOURCE] == 128).all()
        beside = ~SOURCE & (fit.values("sourcedistance")[side] < 2)
        assert np.median(gain[beside]) > 0.03 and (flags[beside].astype(int) & 64).all() and not counted[beside].any()
        assert np.mean(counted[truth.silent]) < 0.02


def test_noise_alone_is_unusable(run, tmp_path):
    data, arguments = resting_dataset(tmp_path, np.random.default_rng(0).normal(1000, 10, (2 * COUNT, 200)))
    run(*arguments, "--source", "Seed")
    fit = bids_prf.load_fit(data.out)
    assert (fit.verdict, fit.metadata["SharedNoiseReach"]) == ("unusable", 0)


def test_one_command_finds_v1_and_hands_its_positions_on(run, tmp_path, request):
    root, out = tmp_path / "bids", tmp_path / "out"
    simulate([str(root), "--participants", "1", "--runs", "1", "--hrf", "spm"])
    run(root, out, "participant", "--analysis", "prf", "connective", "--source", "V1", "--hrf", "spm", *QUICK)
    fit = bids_prf.load_fit(next(out.glob("sub-01/func/*connective_fit.json")))
    counted = fit.counted()
    x, y = (read_map(root / "derivatives/truth", name, "sub-01")[counted] for name in "xy")
    assert counted.sum() > 300 and np.isfinite(x).mean() > 0.9 and not fit.messages
    assert np.nanmedian(np.hypot(fit.values("x")[counted] - x, fit.values("y")[counted] - y)) < 0.8
    assert "gaussian" in json.loads(next(out.glob("sub-01/anat/*hemi-L*areas_dseg.json")).read_text())["Source"]
    run(root, out, "group")
    assert group_table(out, "*connective_regions").query("region == 'V3'").fwhm.between(1, 40).all()
    for page in ("sub-01.html", "group.html"):
        assert "Connective fields" in (out / page).read_text()
    request.getfixturevalue("without_pages")
    shutil.copytree(out, edited := tmp_path / "edited")
    (path,) = edited.glob("sub-01/anat/*hemi-L*areas_dseg.label.gii")
    image = nib.load(path)
    image.darrays[0].data[np.flatnonzero(image.darrays[0].data == 1)[:20]] = 2
    image.to_filename(path)
    assert "model-connective is stale: its areas" in run(root, edited, "participant", "--reports-only").log
    run(root, out, "participant", "--hrf", "glover", "--no-report", *QUICK)
    assert "model-connective: it is stale: its map" in run(root, out, "group", "--no-report").log


def test_the_group_level_tries_no_average_participant(run, tmp_path):
    root, out = tmp_path / "bids", tmp_path / "out"
    simulate([str(root), "--runs", "1", "--hrf", "spm"])
    run(root, out, "participant", "--analysis", "connective", "--source", "V1", "--no-report")
    assert "average participant" not in run(root, out, "group", "--average-participant", "--no-report").log
    assert list(out.glob("group/*connective_fit.json")) and not list(out.glob("group/*pool-*"))
