"""What the command writes."""

import json
import subprocess
import tomllib

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from bids import BIDSLayout

import bids_prf
from bids_prf.io.bids_names import PYBIDS_CONFIG
from tests.support import literal
from tests.support.datasets import AFFINE, BARS, SIGNALS, TRUTH, Dataset, load, read_map, write_gifti
from tests.support.paths import PROGRAMS

PARAMS = ["x", "y", "angle", "eccentricity", "sigma", "size", "amplitude", "gain", "mean", "r2", "flags"]


def test_three_formats_give_the_same_maps_in_their_own_geometry(tmp_path, run):
    data, series = Dataset(tmp_path), literal.scanned(SIGNALS, 0.6)
    sources = {format: data.add(series, format=format) for format in ("nifti", "gifti", "cifti")}
    run(*data.quick, "--space", "MNI152NLin2009cAsym", "fsnative", "fsLR:den-91k")
    for param in PARAMS:
        for other in ("space-fsnative", "space-fsLR"):
            np.testing.assert_allclose(data.read(param, other), data.read(param, "space-MNI"), rtol=2e-3, atol=2e-3)
    stem = data.out / "sub-01/func/sub-01_task-retinotopy"
    volume = nib.load(f"{stem}_space-MNI152NLin2009cAsym_model-gaussian_param-x_boldmap.nii.gz")
    assert (volume.shape, volume.get_data_dtype()) == ((4, 3, 2), np.float32)
    np.testing.assert_array_equal(volume.affine, AFFINE)
    dense = nib.load(f"{stem}_space-fsLR_model-gaussian_param-size_stat-se_den-91k_boldmap.dscalar.nii")
    assert dense.header.get_axis(1) == nib.load(sources["cifti"]).header.get_axis(1)
    assert dense.header.get_axis(0).name.tolist() == ["size"]
    surface = nib.load(f"{stem}_hemi-R_space-fsnative_model-gaussian_param-x_boldmap.func.gii")
    assert surface.meta["AnatomicalStructurePrimary"] == "CortexRight"
    assert np.all(surface.agg_data() < 0.3)


def test_the_output_is_a_valid_derivative_that_pybids_can_search(tmp_path, run):
    data = Dataset(tmp_path / "a path with spaces, é")
    source = data.add(format="gifti")
    data.out = data.root / "derivatives" / "bids-prf"
    before = {path: path.read_bytes() for path in data.root.rglob("*") if path.is_file()}
    for _ in range(2):  # the second run must not read the first one's output
        run(
            data.root,
            data.out,
            *data.quick[2:],
            "--split-half",
            "--desc",
            "mine",
            "--save-predictions",
            "--export",
            "freesurfer",
        )
    assert before == {p: p.read_bytes() for p in data.root.rglob("*") if p.is_file() and data.out not in p.parents}
    report = subprocess.run(
        [PROGRAMS / "bids-validator-deno", data.out, "--json"], capture_output=True, text=True
    ).stdout
    assert [issue for issue in json.loads(report)["issues"]["issues"] if issue["severity"] == "error"] == []
    layout = BIDSLayout(
        data.out, validate=False, is_derivative=True, config=["bids", "derivatives", str(PYBIDS_CONFIG)]
    )
    for param in PARAMS:
        query = {"subject": "01", "model": "gaussian", "param": param, "desc": "mine", "extension": ".func.gii"}
        (found,) = layout.get(**query, hemi="L", half=None, stat=None, suffix="boldmap")
        sidecar = found.get_metadata()
        assert {"Units", "Description", "Settings"} <= set(sidecar)
    _, link, relative = sidecar["Sources"][0].split(":")
    links = json.loads((data.out / "dataset_description.json").read_text())["DatasetLinks"]
    assert f"{links[link]}/{relative}" == source.as_uri()
    for table in data.out.rglob("*.tsv"):
        assert set(pd.read_csv(table, sep="\t").columns) <= set(json.loads(table.with_suffix(".json").read_text()))
    assert not list(data.out.rglob(".*.part")) + list(data.out.glob(".work"))
    stored = bids_prf.load_fit(found.path)
    np.testing.assert_array_equal(stored.values("x"), data.read("x"))
    np.testing.assert_array_equal(stored.values("x", half="2"), read_map(data.out, "x", extra="half-2"))
    assert {row["param"] for row in stored.table("reliability").rows if row["correlation"] > 0.99} >= {"angle", "size"}


def test_the_kept_config_repeats_the_run_and_a_new_fit_replaces_the_old(tmp_path, run):
    data = Dataset(tmp_path)
    data.add(literal.scanned(SIGNALS, 0.5))
    run(*data.quick, "--split-half", "--set", "prf.drift_degree=5")
    (config,) = data.out.glob("logs/*.toml")
    assert tomllib.loads(config.read_text())["prf"]["drift_degree"] == 5
    run(data.root, tmp_path / "again", "participant", "--config", config)
    np.testing.assert_array_equal(read_map(tmp_path / "again", "r2"), data.read("r2"))
    log = run(*data.quick, "--config", config, "--no-split-half", "--hrf", "glover").log
    assert "hrf: spm → glover; split_half: True → False" in log
    assert not list(data.out.rglob("*half-*")) + list(data.out.rglob("*reliability*"))


def test_predictions_are_the_models_series(tmp_path, run):
    data = Dataset(tmp_path)
    data.add()
    run(*data.quick, "--save-predictions", "--dummy-scans", "2")
    predicted = load(next(data.out.rglob("*_prediction.nii.gz"))).reshape(24, -1)
    assert np.isnan(predicted[:, :2]).all()
    np.testing.assert_allclose(predicted[:, 2:], SIGNALS[:, 2:], atol=0.04)


def test_exports_use_the_other_tools_angles(tmp_path, run):
    data = Dataset(tmp_path)
    truth = np.array([[3, 0, 1], [2, 2, 1], [2, -2, 1], [-3, 0.001, 1], [-2, 2, 1], [-2, -2, 1]], float)
    data.add(literal.scanned(BARS.signals(truth)), format="gifti")
    run(*data.quick, "--export", "neuropythy", "freesurfer")

    def exported(tool, name):
        return np.concatenate([load(next(data.out.rglob(f"{tool}/{hemi}.{name}.mgz"))) for hemi in ("lh", "rh")])

    np.testing.assert_allclose(exported("neuropythy", "angle"), [90, 45, 135, -90, -45, -135], atol=0.5)
    turn = exported("freesurfer", "real") + 1j * exported("freesurfer", "imag")
    np.testing.assert_allclose(turn, np.exp(1j * np.arctan2(truth[:, 1], truth[:, 0])), atol=0.01)


def test_positions_from_one_condition_and_sizes_refitted(tmp_path, run):
    data = Dataset(tmp_path)
    data.add(name="sub-01_task-passive")
    data.add(literal.scanned(BARS.signals(TRUTH * [1, 1, 1.4]), 0.97), name="sub-01_task-attend")
    run(*data.quick, "--task", "passive")
    earlier = data.out / "sub-{subject}/func/sub-{subject}_task-passive_*_fit.json"
    run(*data.quick, "--task", "attend", "--hold", "x", "y", "--hold-from", earlier)
    np.testing.assert_array_equal(data.read("y", "attend"), data.read("y", "passive"))
    assert np.median(data.read("size", "attend") / TRUTH[:, 2]) == pytest.approx(1.4, abs=0.05)


def test_models_are_compared_by_region(tmp_path, run):
    data = Dataset(tmp_path)
    mirrored = SIGNALS + (np.arange(24) % 2 == 1)[:, None] * BARS.signals(TRUTH * [-1, 1, 1])
    for number in (1, 2):
        data.add(literal.scanned(mirrored, 0.9, number), f"sub-01_task-retinotopy_run-{number}", "gifti")
    for hemi in "LR":
        write_gifti(tmp_path / f"hemi-{hemi}.func.gii", np.tile([1, 2, 3, 2], 3)[:, None])
    atlas = ["--atlas", tmp_path / "hemi-{hemi}.func.gii", "--atlas-labels", "single=1,3", "@pair=2"]
    run(
        *data.quick[:3],
        *data.quick[4:],
        "--model",
        "gaussian",
        "mirror-vertical",
        "contralateral",
        "--cross-validate",
        *atlas,
    )
    assert np.mean(data.read("winner") == 1 + np.arange(24) % 2) > 0.85
    np.testing.assert_allclose(data.read("noiseceiling", "comparison"), 0.9, atol=0.05)
    assert np.array_equal(np.sign(data.read("x", "mirrorvertical")[1::2]), np.sign(TRUTH[1::2, 0]))
    assert data.read("side").tolist() == [1] * 12 + [-1] * 12
    models = pd.read_csv(next(data.out.rglob("*_models.tsv")), sep="\t").groupby(["region", "model"])["cvr2"].mean()
    assert (models["single"].idxmax(), models["'@pair"].idxmax()) == ("gaussian", "mirror-vertical")
    assert "gaussian wins at" in data.manifest("*comparison")["Summary"]
    assert "Cross-validated comparison" in (data.out / "sub-01.html").read_text()


def test_region_summaries_match_the_truth(tmp_path, run):
    data, truth = Dataset(tmp_path), TRUTH.copy()
    truth[:, 2] = 0.6 + 0.2 * np.hypot(truth[:, 0], truth[:, 1])
    data.add(literal.scanned(BARS.signals(truth), 0.995), format="cifti")
    run(*data.quick)
    regions, coverage = (
        pd.read_csv(next(data.out.rglob(f"*_{name}.tsv")), sep="\t") for name in ("regions", "coverage")
    )
    left = regions.set_index("hemisphere").loc["L"]
    assert not {"slope", "intercept", "size"} & set(left.keys()) and left["median_size"] > 0.6
    assert (left["pooled_slope"], left["pooled_intercept"]) == pytest.approx((0.2, 0.6), rel=0.2)
    inside = [np.mean(np.random.default_rng(0).normal(x, size, 20000) > 0) for x, _, size in truth[:12]]
    assert left["laterality"] == pytest.approx(np.mean(inside), abs=0.01)
    for row in coverage[coverage["hemisphere"] == "L"].iloc[::37].itertuples():
        expected = np.mean(
            np.exp(-((row.x - truth[:12, 0]) ** 2 + (row.y - truth[:12, 1]) ** 2) / (2 * truth[:12, 2] ** 2))
        )
        assert row.coverage == pytest.approx(expected, abs=0.015)


def test_sessions_are_compared_when_fitted_apart(tmp_path, run):
    data = Dataset(tmp_path)
    for session in (1, 2):
        data.add(literal.scanned(SIGNALS, 0.9, session), f"sub-01_ses-{session}_task-retinotopy")
    run(*data.quick[:3], *data.quick[4:], "--split-by", "session")
    table = pd.read_csv(next(data.out.glob("sub-01/func/*_sessions.tsv")), sep="\t").set_index(["hemisphere", "param"])
    expected = np.corrcoef(data.read("size", "ses-1")[:12], data.read("size", "ses-2")[:12])[0, 1]
    assert table.loc["L", "size"]["correlation"] == pytest.approx(expected, abs=1e-4)
    assert "Session 1 against session 2" in (data.out / "sub-01.html").read_text()


def test_the_fixation_score_counts_hits_and_extra_presses(tmp_path, run):
    data = Dataset(tmp_path)
    data.add(raw=True)
    rows = [
        (10, "color_change"),
        (10.6, "button_press"),
        (20, "color_change"),
        (21.4, "button_press"),
        (30, "color_change"),
        (30.9, "button_press"),
        (40, "color_change"),
        (40.2, "button_press"),
    ]
    events = "onset\tduration\ttrial_type\n" + "".join(f"{onset}\t0\t{kind}\n" for onset, kind in rows)
    (data.root / "task-retinotopy_events.tsv").write_text(events)
    run(*data.quick, "--preprocess", "none")
    assert json.loads(next(data.out.rglob("*_behaviour.json")).read_text())["Score"] == 50


def test_the_mackey_preset_follows_the_paper(tmp_path, run):
    entries = "".join(
        f'[[stimulus]]\nmatch = {{ acq = "w{w}" }}\naperture = "stimuli/{w}.npy"\nradius = 12\n' for w in (1, 3)
    )
    data = Dataset(tmp_path, entries)
    for width in (1, 3):
        movie = literal.bars((48, 48), 12, width=width)
        np.save(data.stimuli / f"{width}.npy", movie)
        signal = np.tile(literal.Experiment(movie, 12, 2.0).predict(4, -6, 2.7, 0.5), (24, 1))
        for number in (1, 2):
            data.add(
                literal.scanned(4 * signal, 0.5, width + 10 * number),
                f"sub-01_task-retinotopy_acq-w{width}_run-{number}",
                tr=2.0,
            )
    run(*data.arguments, "--preset", "mackey", "--cross-validate")
    manifest = data.manifest()
    assert (manifest["RunsAveraged"], manifest["Folds"], manifest["Runs"][0]["RepetitionTime"]) == (True, 2, 4)
    assert manifest["Runs"][0]["Preprocessing"] == ["smooth=5", "decimate=2"]
    assert [np.median(data.read(name, "desc-mackey")) for name in ("x", "y", "exponent")] == [4, -6, 0.5]


def test_a_loaded_map_has_the_rest_of_its_sidecar(tmp_path, run):
    data = Dataset(tmp_path)
    data.add()
    run(*data.quick)
    (sidecar,) = data.out.glob("sub-01/func/*param-flags_boldmap.json")
    (manifest,) = data.out.glob("sub-01/func/*_fit.json")
    assert bids_prf.load_fit(manifest).map("flags").metadata["Flags"] == json.loads(sidecar.read_text())["Flags"]
