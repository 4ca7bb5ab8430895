"""Group maps from wrapped derivatives: the arithmetic, who is left out, and where they meet."""

import json

import numpy as np
import pytest
from scipy import stats

import bids_prf
from bids_prf.group import contributions
from tests.support.cortices import both, fsaverage5, group_map, pattern, study, turn, wrap, write_anatomy

MNI, AFFINE, SHAPE = "MNI152NLin6Asym", np.diag([3.0, 3, 3, 1]), (4, 3, 2)
GROUP = ("group", "--no-report")


def volumes(output, subject, value=2.0, affine=AFFINE, space=MNI, **sidecar):
    wrap(output, subject, {"size": np.full(SHAPE, value), "r2": np.full(SHAPE, 0.5)}, space, affine=affine, **sidecar)


def test_mean_sd_and_count_agree_with_scipy(run, tmp_path, monkeypatch):
    monkeypatch.setattr(contributions, "BATCH", 3)
    (root, out), rng = study(tmp_path), np.random.default_rng(0)
    maps = {"angle": rng.normal(0, 30, (7, *SHAPE)) % 360, "orientation": rng.normal(0, 15, (7, *SHAPE)) % 180}
    maps |= {"eccentricity": rng.uniform(1, 9, (7, *SHAPE)), "r2": rng.uniform(0, 0.5, (7, *SHAPE))}
    maps["beta"] = rng.normal(1000, 1, (7, *SHAPE, 2))
    maps["r2"][:, 0, 0, 0], maps["r2"][:, 1, 0, 0] = np.nan, 0.01
    for number in range(7):
        wrap(out, number, {name: values[number] for name, values in maps.items()}, MNI, affine=AFFINE, StimulusRadius=8)
    run(root, out, *GROUP, "--min-participants", "5")
    passes = (maps["r2"] >= 0.1) & (maps["eccentricity"] <= 8)
    count = group_map(out, "param-angle_stat-count")
    np.testing.assert_array_equal(count, np.where(np.isnan(maps["r2"][0]), np.nan, passes.sum(axis=0)))
    enough = count >= 5
    assert 0 < enough.sum() < 22
    for name, period in (("angle", 360), ("orientation", 180)):
        values = np.where(passes, maps[name], np.nan)[:, enough]
        for stat, function in (("mean", stats.circmean), ("sd", stats.circstd)):
            found = group_map(out, f"param-{name}_stat-{stat}")
            np.testing.assert_allclose(found[enough], function(values, period, axis=0, nan_policy="omit"), atol=1e-3)
            assert np.isnan(found[~enough]).all()
    beta = np.where(passes[..., None], maps["beta"], np.nan)[:, enough]
    np.testing.assert_allclose(group_map(out, "param-beta_stat-sd")[enough], np.nanstd(beta, axis=0, ddof=1), atol=1e-3)
    run(root, out, *GROUP, "--no-group-threshold")
    (path,) = out.glob("group/*param-eccentricity_stat-mean*.nii.gz")
    expected = maps["eccentricity"].mean(axis=0).ravel(order="F")[1:]
    np.testing.assert_allclose(bids_prf.load_fit(path).values("eccentricity"), expected, rtol=1e-5)


def test_missing_failed_different_and_damaged_participants_are_named(run, tmp_path):
    root, out = study(tmp_path, "participant_id\nsub-01\nsub-09\n")
    for subject in ("01", "02", "07"):
        volumes(out, subject, Settings={"hrf": "fit", "min_r2": int(subject) / 100})
    volumes(out, "03", 50, Settings={"hrf": "spm"})
    for subject in ("04", "05", "06"):
        volumes(out, subject, 50, np.diag([3.3, 3.3, 3.3, 1]) if subject == "06" else AFFINE, Settings={"hrf": "fit"})
    (out / "logs").mkdir()
    (out / "logs/sub-04_task-ret_space-MNI152NLin6Asym_failed.txt").write_text("It failed.")
    next(out.glob("sub-05/func/*size*.nii.gz")).write_bytes(b"not an image")
    log = run(root, out, "group").log
    for reason in (
        "sub-09",
        "hrf: fit → spm",
        "sub-04_task-ret_space-MNI152NLin6Asym_failed.txt",
        "sub-05 is left out",
        "sub-06 is left out",
    ):
        assert reason in log
        assert reason in (out / "group.html").read_text()
    assert (group_map(out, "param-size_stat-mean") == 2).all()
    sidecar = json.loads(next(out.glob("group/*param-size_stat-mean*.json")).read_text())
    assert sidecar["Participants"] == ["sub-01", "sub-02", "sub-07"]


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({}, {"affine": np.diag([3.3, 3.3, 3.3, 1])}, "3.3 × 3.3 × 3.3 mm"),
        ({}, {"space": "MNI152NLin2009cAsym"}, "no common space"),
        ({"space": "T1w"}, {"space": "T1w"}, "no common space"),
    ],
)
def test_unrelated_voxels_are_never_averaged(run, tmp_path, first, second, message):
    root, out = study(tmp_path)
    volumes(out, "01", **first)
    volumes(out, "02", **second)
    assert message in run(root, out, *GROUP, expect=65).log
    assert not (out / "group").exists()
    run(root, out, *GROUP, "--participant-label", "02")


def test_native_maps_meet_on_the_template(run, tmp_path):
    root, out = study(tmp_path)
    for subject in ("01", "02"):
        wrap(out, subject, both(pattern(np.ones((3000, 3)))), "fsnative")
    assert "registration sphere" in run(root, out, *GROUP, expect=65).log
    wrap(out, "01", both(pattern(write_anatomy(root, "01", 3000))), "fsnative")
    wrap(out, "02", both(pattern(write_anatomy(root, "02", 2517, "freesurfer"))), "fsnative")
    wrap(
        out, "03", {k: [pattern(fsaverage5("sphere", h)[0])[k] for h in "LR"] for k in ("angle", "eccentricity", "r2")}
    )
    run(root, out, *GROUP, "--derivatives", root / "derivatives/fmriprep", "--space", "fsaverage5")
    mean = group_map(out, "space-fsaverage5_model-css_param-angle_stat-mean")
    assert turn(mean[1], pattern(fsaverage5("sphere", "R")[0])["angle"]).max() < 0.3
    assert (group_map(out, "param-angle_stat-count") == 3).all()


def test_anatomical_volumes_are_projected(run, tmp_path):
    root, out = study(tmp_path)
    affine = np.array([[3.0, 0, 0, -51], [0, 3, 0, -24], [0, 0, 3, -21], [0, 0, 0, 1]])
    x = np.indices((35, 19, 19))[0] * 3.0 - 51
    for subject in ("01", "02"):
        write_anatomy(root, subject, 1000 + int(subject), "freesurfer")
        wrap(
            out,
            subject,
            {"angle": np.where(x < 0, 340 + 30 * int(subject) - 25, 200) % 360, "r2": 0 * x + 0.5},
            "T1w",
            affine=affine,
        )
    run(root, out, *GROUP, "--space", "fsaverage5")
    assert turn(group_map(out, "param-angle_stat-mean"), np.array([[0], [200]])).max() < 0.01


def test_options_that_select_nothing_and_a_dry_run(run, tmp_path):
    root, out = study(tmp_path)
    assert "participant level first" in run(root, out, *GROUP, expect=66).log
    volumes(out, "01")
    assert "task-ret" in run(root, out, *GROUP, "--desc", "other", expect=18).log
    assert "Run the group level first" in run(root, out, "group", "--reports-only", expect=66).log
    assert "--split-by session" in run(root, out, *GROUP, "--compare", "1", "2", expect=64).log
    assert "1 participants" in run(root, out, "group", "--dry-run").out
    assert [path.name for path in out.iterdir()] == ["sub-01"]
    wrap(out, "01", {"r2": np.full(SHAPE, 40.0)}, MNI, affine=AFFINE)
    assert '"Units": "percent"' in run(root, out, *GROUP, expect=65).log


def test_the_default_model_filters_like_any_other(run, tmp_path):
    root, out = study(tmp_path)
    for subject in ("01", "02"):
        volumes(out, subject)
    for path in list(out.glob("sub-*/func/*model-css*")):
        path.with_name(path.name.replace("css", "gaussian")).write_bytes(path.read_bytes())
    run(root, out, *GROUP, "--model", "gaussian")
    assert list(out.glob("group/*model-gaussian*")) and not list(out.glob("group/*model-css*"))
    run(root, out, *GROUP)
    assert list(out.glob("group/*model-css*"))
