"""The GLM through the command line."""

import shlex

import numpy as np
import pandas as pd
import pytest

from bids_prf.cli.simulate import main as simulate
from bids_prf.io.images import read_values
from bids_prf.simulate.forward import bold
from tests.support.layouts import rebuild
from tests.support.manual import code_blocks
from tests.support.paths import ROOT
from tests.support.waves import bare_dataset, scanned_runs, stored, write_textured

QUICK = ("--set", "prf.doctor=false", "prf.size_line=false")


def errors(fit, root):
    truth = np.concatenate([read_values(p)[1][:, 0] for p in sorted(root.glob("*/truth/*/func/*param-angle*.*ii*"))])
    known = np.isfinite(truth[fit.geometry.locations])
    turn = fit.values("angle")[known] - truth[fit.geometry.locations][known]
    return np.nan_to_num(np.abs((turn + 180) % 360 - 180), nan=180)


def test_multifocal_with_both_methods_and_a_report(run, tmp_path):
    root, out = tmp_path / "bids", tmp_path / "out"
    assert simulate([str(root), "--experiment", "multifocal", "--format", "nifti", "--participants", "1"]) == 0
    atlas = root / "derivatives/truth/sub-01/func/*_dseg.nii.gz"
    run(root, out, "participant", "--analysis", "glm", "prf", "--atlas", atlas, "--split-half", "--hrf", "spm", *QUICK)
    fit = stored(out, "glm")
    assert np.median(errors(fit, root)) < 10
    assert fit.map("beta").labels[:2] == ("ring1_wedge1", "ring1_wedge2")
    assert fit.values("angle", half="2").shape == fit.values("angle").shape
    regions = pd.DataFrame(fit.table("regions").rows)
    assert len(regions) == 6
    assert (regions.contralateral_response > 3 * regions.ipsilateral_response).all()
    assert (regions.ipsilateral < 0.3).all()
    tuning = pd.DataFrame(fit.table("tuning").rows).query("region == 'V1' and hemisphere == 'R' and preferred == 202.5")
    assert tuning.angle[tuning.response.idxmax()] == 202.5
    comparison = pd.DataFrame(fit.table("comparison").rows)
    assert (comparison.angle_correlation > 0.85).all()
    page = (out / "sub-01.html").read_text()
    for title in ("regressors correlate", "each stimulus region", "Against the pRF fit"):
        assert title in page


@pytest.mark.parametrize(("experiment", "format"), [("blocked", "gifti"), ("blocked", "cifti"), ("msequence", "nifti")])
def test_each_design_and_format(run, tmp_path, experiment, format):
    root, out = tmp_path / "bids", tmp_path / "out"
    simulate([str(root), "--experiment", experiment, "--format", format, "--participants", "1", "--runs", "1"])
    run(root, out, "participant", "--no-report", "--no-areas", *QUICK)
    assert np.median(errors(stored(out, "glm"), root)) < 18


@pytest.fixture
def localiser(tmp_path):
    root = tmp_path / "bids"
    bare_dataset(root, 2, '[[stimulus]]\nregions = "code/conditions.tsv"\n')
    (root / "code/conditions.tsv").write_text("name,map\nmoving,false\nstatic,false\n")
    onsets, kinds = 10.0 + 30 * np.arange(10), np.array(["moving", "static"] * 5)
    responses = np.ones((256, 10)) + np.outer(np.arange(256) < 40, kinds == "moving")
    signal = bold(responses, onsets, np.full(10, 16.0), np.arange(160) * 2 + 1.0, 0)
    series = 1000 + 10 * signal + np.random.default_rng(0).normal(0, 5, signal.shape)
    write_textured(root / "sub-01/func/sub-01_task-motion_bold.nii.gz", series, (8, 8, 4), 2)
    events = pd.DataFrame({"onset": onsets, "duration": 16, "trial_type": kinds})
    events.to_csv(root / "sub-01/func/sub-01_task-motion_events.tsv", sep="\t", index=False)
    return root


def test_the_motion_localiser(run, localiser, tmp_path):
    run(localiser, tmp_path / "out", "participant", "--preprocess", "none", "--contrast", "motion=moving-static")
    fit = stored(tmp_path / "out", "glm")
    assert "angle" not in fit.params
    assert np.mean(fit.values("contrast")[:40]) == pytest.approx(0.87, abs=0.15)  # the true HRF's area is 0.87
    assert list(np.flatnonzero(fit.values("contrastfwe") < 0.05)) == list(range(40))
    row = fit.table("thresholds").rows[1]
    assert (row["name"], row["fwe_locations"]) == ("motion", 40)
    assert row["fdr_threshold"] < fit.values("contrastt")[:40].min() + 1e-3


def test_a_region_never_shown_and_a_wrong_contrast_are_named(run, localiser, tmp_path):
    arguments = (localiser, tmp_path / "out", "participant", "--dry-run")
    assert "cannot read '-still'" in run(*arguments, "--contrast", "motion=moving-still", expect=64).log
    (localiser / "code/conditions.tsv").write_text("name,map\nmoving,false\nstatic,false\nflicker,false\n")
    assert "no run shows flicker" in run(*arguments, expect=65).log


def test_the_recipe_for_ds002685(run, shared, tmp_path, monkeypatch):
    root, page = tmp_path / "ds002685", ROOT / "docs/recipes/ds002685.md"
    images = [path for path in rebuild(shared, "ds002685", root) if path.name.endswith("_bold.nii.gz")]
    wedges = ["right_meridian", "upper_right", "upper_meridian", "upper_left", "left_meridian", "lower_left"]
    wedges += ["lower_meridian", "lower_right"]
    rng, signals = np.random.default_rng(0), []
    angles, rings = rng.uniform(0, 360, 36 * 93), rng.integers(3, size=36 * 93)
    tuning = {name: np.exp(3 * np.cos(np.radians(angles - 45 * n)) - 3) for n, name in enumerate(wedges)}
    tuning |= {name: 1.0 * (rings == n) for n, name in enumerate(["foveal", "middle", "peripheral"])}
    for image in images:
        events = pd.read_csv(str(image).replace("bold.nii.gz", "events.tsv"), sep="\t")
        responses = np.column_stack([tuning[name] for name in events.trial_type])
        signals.append(bold(responses, events.onset, events.duration, np.arange(165) * 2 + 1.0, 0))
    for image, series in zip(images, scanned_runs(signals, 0.6), strict=True):
        write_textured(image, series, (6, 6, 93), 2)
    (root / "code").mkdir()
    (root / "code/stimulus.toml").write_text(code_blocks(page, "toml")[0])
    (root / "code/regions.tsv").write_text(code_blocks(page, "text")[0])
    monkeypatch.chdir(tmp_path)
    # The series were simulated at one time a volume and without motion.
    outcome = run(*shlex.split(code_blocks(page, "console")[0])[1:], "--preprocess", "none")
    assert outcome.log.count("relative to their mean") == 2
    fit = stored(tmp_path / "out", "glm")
    assert np.median(np.abs((fit.values("angle") - angles + 180) % 360 - 180)) < 5
    np.testing.assert_allclose(
        [fit.values("beta")[:, part].sum(axis=1) for part in (slice(8), slice(8, 11))], 0, atol=1e-4
    )
    medians = [np.median(fit.values("eccentricity")[rings == ring]) for ring in range(3)]
    np.testing.assert_allclose(medians, [0.68, 2.68, 6], atol=0.1)
