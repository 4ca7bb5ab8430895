"""Both levels on simulated participants."""

import json
import shutil
from dataclasses import replace

import nibabel as nib
import numpy as np
from scipy import sparse

import bids_prf
from bids_prf.cli.simulate import main as simulate
from bids_prf.core.run import plain_run
from bids_prf.group.average.mean_series import MeanSeries
from tests.support.cortices import group_map, group_table, turn


def test_the_simulators_default_study(run, tmp_path):
    root, out = tmp_path / "bids", tmp_path / "out"
    simulate([str(root), "--runs", "1"])
    run(root, out, "participant", "--no-report", "--hrf", "spm", "--set", "prf.refine_above=0.25", "prf.doctor=false")
    (out / "sub-02.html").touch()
    run(root, out, "group", "--average-participant")
    for path in out.glob("sub-*/anat/*desc-areas_dseg.label.gii"):
        subject, hemi, *_ = path.name.split("_")
        truth = nib.load(next(root.glob(f"derivatives/truth/{subject}/func/*{hemi}*_dseg.func.gii"))).agg_data()
        for ours, true in (((nib.load(path).agg_data() == area) & (truth > 0), truth == area) for area in (1, 2, 3)):
            assert 2 * np.sum(ours & true) / (ours.sum() + true.sum()) >= 0.8
    assert len(list(out.glob("sub-*/anat/*desc-areas_dseg.label.gii"))) == 4 and not list(
        out.glob("group/sub-*/*.label.gii")
    )
    curve = group_table(out, "*_curvesummary").query("region == 'V1' and measure == 'magnification'")["mean"]
    assert len(curve) == 4 and curve.iloc[0] > 2 * curve.iloc[-1] > 0
    shared = group_map(out, "param-angle_stat-count") == 2
    assert np.median(turn(group_map(out, "param-angle_pool-all"), group_map(out, "param-angle_stat-mean"))[shared]) < 2
    half = bids_prf.load_fit(next(out.glob("group/*pool-a_fit.json")))
    (subject,) = half.metadata["Participants"]
    own = bids_prf.load_fit(next(out.glob(f"{subject}/func/*_fit.json")))
    np.testing.assert_allclose(half.values("r2")[shared.ravel()], own.values("r2")[shared.ravel()], atol=0.02)
    page = (out / "group.html").read_text()
    for part in ("Mean maps", "Average participant", 'href="./sub-02.html"'):
        assert part in page

    edited = nib.load(path)
    edited.darrays[0].data[edited.darrays[0].data == 3] = 0
    edited.to_filename(path)
    run(root, out, "group", "--no-report")
    assert not (nib.load(path).agg_data() == 3).any()
    assert (group_table(out, "regions").query("region == 'V3'").n > 0).sum() == 3
    assert not list(out.glob("group/*pool-*"))


def test_several_analyses_a_variant_and_another_stimulus(run, tmp_path):
    root, out = tmp_path / "bids", tmp_path / "out"
    simulate(
        [
            str(root),
            *["--experiment", "multifocal", "wedges-rings", "--format", "nifti", "--runs", "1", "--participants", "3"],
        ]
    )
    stimulus = shutil.move(root / "code/stimulus.toml", tmp_path / "stimulus.toml")
    options = ("--analysis", "glm", "phase", "--desc", "x", "--split-half", "--no-report", "--stimulus", stimulus)
    run(root, out, "participant", *options, "--set", "prf.doctor=false")
    (manifest,) = out.glob("sub-03/func/*model-glm*_fit.json")
    record = json.loads(manifest.read_text())
    record["Runs"][0]["StimulusDigest"] = "another"
    manifest.write_text(json.dumps(record))
    log = run(root, out, "group", "--desc", "x", "--average-participant", "--no-report").log
    assert "sub-03 did not see the same stimulus" in log
    assert [len(list(out.glob(f"group/*model-{model}_pool-*_fit.json"))) for model in ("glm", "phase")] == [0, 3]
    assert group_map(out, "param-beta_stat-mean_desc-x").shape[-1] == 24
    found = group_table(out, "*phase*_agreementsummary").set_index(["param", "measure"])["mean"]
    assert found["angle", "within"] > 0.7
    run(root, out, "group", "--desc", "x", "--reports-only")
    for title in ("Region responses (GLM)", "Phase-encoded maps", "Angle tuning"):
        assert title in (out / "group_desc-x.html").read_text()


def test_the_mean_series_is_over_those_with_data(tmp_path):
    change = np.random.default_rng(0).normal(size=(3, 4, 12))
    change[2, :, 5] = 0
    change[2, :, np.arange(12) != 5] -= change[2].sum(axis=1) / 11
    change[:2] -= change[:2].mean(axis=2, keepdims=True)
    series = np.array([10, 1000, 500])[:, None, None] * (1 + change / 100)
    series[0, 1], series[:, 2], series[2, :, 5] = 0, np.nan, 1e6
    runs = [plain_run(own, None, 1.0, 0.5) for own in series]
    runs[2] = replace(runs[2], keep=np.arange(12) != 5)
    mean = MeanSeries(tmp_path, 4, runs[0])
    for own, half in zip(runs, (0, 1, 0), strict=True):
        mean.add(own, sparse.eye_array(4, format="csr"), half)
    change[0, 1], change[2, :, 5] = np.nan, np.nan
    found = mean.write(tmp_path / "all.npy", (0, 1), "all").series[:]
    expected = np.array([1510 / 3, 750, np.nan, 1510 / 3])[:, None] * (1 + np.nanmean(change, axis=0) / 100)
    np.testing.assert_allclose(found, expected, rtol=1e-5)
