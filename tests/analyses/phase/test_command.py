"""The phase analysis through the command line."""

import shlex
import tomllib

import numpy as np
import pytest

from bids_prf.cli.simulate import main as simulate
from bids_prf.simulate.forward import aperture_responses, bold
from tests.support.layouts import rebuild
from tests.support.manual import code_blocks
from tests.support.paths import ROOT
from tests.support.travelling_waves import hcp_dataset
from tests.support.waves import angle_error, field, scanned_runs, stored, write_textured

QUICK = ("--set", "prf.hrf_locations=150", "prf.size_line=false", "prf.doctor=false")


def test_a_surface_with_halves_predictions_and_a_report(run, tmp_path):
    root, out = tmp_path / "bids", tmp_path / "out"
    simulate([str(root), "--experiment", "wedges-rings", "--format", "cifti", "--participants", "1", "--runs", "1"])
    run(root, out, "participant", "--analysis", "phase", "--split-half", "--save-predictions", "--min-r2", "0.2")
    fit = stored(out, "phase")
    assert all(row["contralateral"] > 0.9 and 5 < row["delay"] < 7 for row in fit.table("regions").rows)
    halves = (fit.values("angle", half="1") - fit.values("angle", half="2"))[fit.values("r2") > 0.3]
    assert 0.1 < np.median(np.abs((halves + 180) % 360 - 180)) < 15
    assert len(list(out.glob("sub-01/func/*_prediction.dtseries.nii"))) == 1
    assert "From phase to position" in (out / "sub-01.html").read_text()


def test_phase_and_prf_agree_on_the_hcp_movies(run, shared, tmp_path):
    cortex = hcp_dataset(tmp_path / "bids", shared)
    arguments = ("--analysis", "phase", "prf", "--preprocess", "none", "--no-report", *QUICK)
    assert "leaves out sub-01_task-RETBAR" in run(tmp_path / "bids", tmp_path / "out", "participant", *arguments).log
    fit = stored(tmp_path / "out", "phase")
    assert [cycle["Period"] for cycle in fit.metadata["Cycles"]] == pytest.approx([32] * 4, abs=0.01)
    assert np.median(angle_error(fit.values("angle"), cortex)) < 3
    (row,) = fit.table("comparison").rows
    assert row["angle_difference"] < 3
    assert row["eccentricity_correlation"] > 0.98
    assert abs(row["eccentricity_difference"]) < 0.4


def _literal_movie(paradigm, radius):
    centres = ((np.arange(60) + 0.5) / 30 - 1) * radius
    place, progress = centres - 1j * centres[:, None], (np.arange(160)[:, None, None] + 0.5) / 32 % 1
    progress = progress if paradigm["direction"] in ("ccw", "expand") else 1 - progress
    if paradigm["shape"] == "ring":
        return np.abs(np.abs(place) - radius * progress) < paradigm["width"] / 2
    turned = place * np.exp(-1j * np.radians(paradigm["start_angle"] + 360 * progress))
    return (np.abs(np.angle(turned, deg=True)) < paradigm["width"] / 2) & (np.abs(place) < radius)


def test_the_recipe_for_ds000113(run, shared, tmp_path, monkeypatch):
    root, page = tmp_path / "ds000113", ROOT / "docs/recipes/ds000113.md"
    images = [path for path in rebuild(shared, "ds000113", root) if path.name.endswith("_bold.nii.gz")]
    (root / "code").mkdir()
    (root / "code/stimulus.toml").write_text(code_blocks(page, "toml")[0])
    entries = {entry["match"]["task"]: entry for entry in tomllib.loads(code_blocks(page, "toml")[0])["stimulus"]}
    radius, shape = entries["retmapccw"]["radius"], (12, 12, 35)
    cortex, signals = field(300, radius), []
    for image in images:
        responses = aperture_responses(
            cortex, _literal_movie(entries[image.name.split("_")[2][5:]]["paradigm"], radius), radius
        )
        # The 300 locations lie in slices 16 to 18, which are acquired near the middle of the TR.
        signals.append(bold(responses, 4 + np.arange(160.0), np.ones(160), np.arange(90) * 2 + 0.95, 0.5))
    for image, series in zip(images, scanned_runs(signals, 0.6), strict=True):
        whole = np.random.default_rng(0).normal(1000, 3, (np.prod(shape), 90))
        whole[2304:2604] = series
        write_textured(image, whole, shape, 2)
    monkeypatch.chdir(tmp_path)
    for command in code_blocks(page, "console")[0].splitlines():
        run(*shlex.split(command)[1:], "--no-report")
    for model in ("phase", "gaussian"):
        fit = stored(tmp_path / "out", model)
        assert fit.metadata["Runs"][0]["Preprocessing"] == ["slice-timing", "motion"]
        assert np.median(angle_error(fit.values("angle")[2304:2604], cortex)) < 5
        assert np.median(np.abs(fit.values("eccentricity")[2304:2604] - np.hypot(cortex.x, cortex.y))) < 0.06 * radius
