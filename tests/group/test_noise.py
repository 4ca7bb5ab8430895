"""Groups and conditions that differ in noise, through the command line."""

import json
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bids_prf.cli.main import main
from tests.support import realistic
from tests.support.cortices import group_table, study, wrap
from tests.support.datasets import AFFINE, Dataset

pytestmark = pytest.mark.usefixtures("without_figures")
MNI, SHAPE = "MNI152NLin2009cAsym", (2, 12, 12)
SESSIONS = {"quiet": (0.6, 1), "noisy": (0.13, 1), "large": (0.6, 1.4)}  # R², and a factor on all sizes


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """Four participants with three sessions. The left half of each volume has pRFs, and the right half none."""
    folder = tmp_path_factory.mktemp("noise")
    dataset = Dataset(folder, movie=realistic.MOVIE)
    for subject in range(4):
        truth = realistic.patch(12, subject)[0]
        for number, (session, (r2, factor)) in enumerate(SESSIONS.items()):
            clean = realistic.signals(truth * [1, 1, factor])
            runs = realistic.runs_of(np.vstack([clean, 0 * clean]), r2, 10 * subject + number)
            for run, series in enumerate(runs, 1):
                dataset.add(series.reshape(*SHAPE, -1), f"sub-{subject}_ses-{session}_task-ret_run-{run}")
    (folder / "linear.yml").write_text("plugin: Linear\n")
    options = ("--split-by", "session", "--nipype-plugin-file", folder / "linear.yml")
    assert main([*map(str, (*dataset.quick, *options))]) == 0
    return dataset


@pytest.fixture
def group(fitted, run, tmp_path):
    """The group level on a copy, with an atlas that the participant level never saw."""
    out = shutil.copytree(fitted.out, tmp_path / "out")
    labels = np.zeros(SHAPE, np.float32)
    labels[0] = 1
    nib.save(nib.Nifti1Image(labels, AFFINE), tmp_path / "atlas.nii.gz")
    atlas = ("--atlas", tmp_path / "atlas.nii.gz", "--atlas-labels", "V1=1")
    return out, lambda *options: run(fitted.root, out, "group", *atlas, *options)


def overall(out, region="V1"):
    summary = group_table(out, "compare/*_summary")
    return summary[summary.eccentricity.isna() & (summary.region == region)].set_index("measure")


def test_a_noisier_session_has_the_same_pooled_size_and_eccentricity(group):
    out, run = group
    assert (
        "The conditions differ in noise" in run("--compare", "quiet", "noisy", "--session-label", "quiet", "noisy").log
    )
    found = overall(out)
    size = found.loc["size_change"]
    assert size.low < 0 < size.high
    assert (size["mean"], size.basis) == (pytest.approx(0, abs=0.08), "pooled_size_change")
    assert pd.isna(size.caveat)
    assert found.low["eccentricity_change"] < 0 < found.high["eccentricity_change"]
    assert found["mean"]["noise_change"] == pytest.approx(np.log2(0.87 / 0.13 * 0.6 / 0.4) / 2, abs=0.45)
    assert np.isnan(found.p["distance"])
    curve = group_table(out, "*quiet*_curvesummary").query("region == 'V1' and measure == 'pooled_size'")
    np.testing.assert_allclose(curve["mean"], 0.5 + 0.15 * curve.eccentricity, rtol=0.07)
    page = (out / "group.html").read_text()
    for words in ("The conditions differ in noise", "pooled line, which noise does not bend", "by band"):
        assert words in page


def test_a_true_change_of_size_is_found(group):
    out, run = group
    assert (
        "differ in noise"
        not in run("--compare", "quiet", "large", "--no-report", "--session-label", "quiet", "large").log
    )
    size = overall(out).loc["size_change"]
    assert size.low > 0.2
    assert size["mean"] == pytest.approx(0.4 * 1.1, abs=0.06)


def without_evidence(out, pattern):
    (path,) = out.glob(f"{pattern}/func/*_arrays.npz")
    with np.load(path) as arrays:
        kept = {name: values for name, values in arrays.items() if not name.startswith("evidence_")}
    np.savez(path, **kept)


def test_tests_of_size_use_the_pooled_line_unless_someone_lacks_it(fitted, group):
    out, run = group
    (fitted.root / "participants.tsv").write_text("participant_id\tarm\nsub-0\ta\nsub-1\ta\nsub-2\tb\nsub-3\tb\n")
    options = ("--group-by", "arm", "--session-label", "quiet", "noisy", "--compare", "quiet", "noisy", "--no-report")
    run(*options)
    assert {"size", "slope", "median_size"} & set(group_table(out, "*ses-quiet_*_effects").measure) == {"size", "slope"}
    rows = group_table(out, "*ses-quiet_*_regions").query("region == 'all' and hemisphere == 'L'")
    own = pd.read_csv(next(out.glob("sub-0/ses-quiet/func/*_regions.tsv")), sep="\t").query("hemisphere == 'L'")
    assert rows.pooled_slope.iloc[0] == pytest.approx(own.pooled_slope.iloc[0])

    without_evidence(out, "sub-2/ses-quiet")
    next(out.glob("sub-2/ses-quiet/func/*_fit.json")).touch()
    assert "The results of sub-2 keep no evidence" in run(*options).log
    assert {"size", "slope", "median_size"} & set(group_table(out, "effects").measure) == {"median_size"}
    assert "Noise can bend" in overall(out).caveat["size_change"]


def test_less_data_is_more_noise(group):
    out, run = group
    for path in out.glob("sub-*/ses-large/func/*_fit.json"):
        record = json.loads(path.read_text())
        for each in record["Runs"]:
            each["VolumesLeftOut"] = each["Volumes"] * 3 // 4
        path.write_text(json.dumps(record))
    assert (
        "differ in noise" in run("--compare", "quiet", "large", "--no-report", "--session-label", "quiet", "large").log
    )
    assert overall(out)["mean"]["noise_change"] == pytest.approx(1, abs=0.15)


def maps_at(rng, r2, eccentricity, error=0.0):
    found = eccentricity + rng.normal(0, error, eccentricity.shape)
    return {"eccentricity": found, "angle": 0 * found + 30, "size": 0.2 * found.clip(1), "r2": 0 * found + r2}


@pytest.mark.parametrize("r2", [0.5, 0.2])
def test_a_difference_in_noise_between_groups_is_tested_and_marks_the_rest(run, tmp_path, r2):
    listed = "participant_id\tgroup\n" + "".join(f"sub-{n}\t{'ab'[n // 3]}\n" for n in range(6))
    (root, out), rng = study(tmp_path, listed), np.random.default_rng(0)
    levels = np.repeat([0.5, r2], 3) + np.array([0, 0.02, -0.03, 0.01, -0.02, 0.03])
    for subject, level in enumerate(levels):
        wrap(out, subject, maps_at(rng, level, rng.uniform(1, 6, SHAPE)), MNI, affine=AFFINE)
    log = run(root, out, "group", *["--no-report"] * (r2 == 0.5)).log
    tests = group_table(out, "effects").set_index("measure")
    noise = np.log((1 - levels) / levels)
    assert tests.p["noise"] == pytest.approx(stats.ttest_ind(noise[:3], noise[3:], equal_var=False).pvalue, rel=1e-3)
    assert tests.p_corrected.min() == pytest.approx(min(1, len(tests) * tests.p.min()), rel=1e-5)
    summary = group_table(out, "*_summary").fillna({"caveat": ""}).set_index(["group", "measure"]).caveat
    marked = [*tests.noise_held[["eccentricity", "laterality", "median_size"]], "Confounded" in summary["a", "n"]]
    assert marked == [r2 != 0.5] * 4
    assert ("The groups differ in noise" in log) == (r2 != 0.5)
    assert summary["everyone", "median_size"] == "Noise can bend a median of sizes."
    if r2 != 0.5:
        page = (out / "group.html").read_text()
        assert "Noise can bend them" in page
        assert "The groups differ in noise" in page


def test_a_noisier_condition_does_not_regress_to_the_mean(run, tmp_path):
    (root, out), rng = study(tmp_path), np.random.default_rng(2)
    for subject in range(4):
        eccentricity = rng.normal(4, 1.2, (20, 20, 20))
        first, second = maps_at(rng, 0.69, eccentricity, 0.3), maps_at(rng, 0.2, eccentricity, 0.9)
        for session, maps in (("pre", first), ("post", second)):
            wrap(out, subject, maps, MNI, session, AFFINE, StimulusRadius=8)
    mean = (first["eccentricity"] + second["eccentricity"]) / 2
    assert np.median((second["eccentricity"] - first["eccentricity"])[(mean > 6) & (mean < 7)]) > 0.4
    run(root, out, "group", "--compare", "pre", "post", "--no-report")
    shifts = group_table(out, "compare/*_summary").query("measure == 'eccentricity_change' and n > 500")
    assert len(shifts) == 7
    np.testing.assert_allclose(shifts["mean"], 0, atol=0.12)


def test_a_band_shows_its_n_and_needs_enough_locations_and_participants(run, tmp_path):
    (root, out), rng = study(tmp_path), np.random.default_rng(0)
    for subject in range(4):
        eccentricity = np.full(SHAPE, 2.5)
        eccentricity[0, 0, :2] = 4.5  # in everyone, but too few locations
        eccentricity[0, 1] = 6.5 if subject == 0 else 2.5  # enough, but in one participant
        for session in ("pre", "post"):
            wrap(out, subject, maps_at(rng, 0.5, eccentricity, 0.05), MNI, session, AFFINE, StimulusRadius=8)
    command = (root, out, "group", "--compare", "pre", "post")
    run(*command, "--no-report")
    bands = group_table(out, "compare/*_summary").query("measure == 'eccentricity_change' and eccentricity > 0")
    assert bands[["eccentricity", "participants", "n"]].to_numpy().tolist() == [[2.5, 4, 4 * 286 - 12]]
    few = group_table(out, "compare/*_differences").query("eccentricity == 4.5")
    assert (list(few.n), few.eccentricity_change.count()) == ([2] * 4, 0)
    run(*command, "--no-report", "--set", "group.min_bin_locations=2")
    assert set(group_table(out, "compare/*_summary").eccentricity.dropna()) == {2.5, 4.5}
    run(*command, "--min-participants", 5)
    assert group_table(out, "compare/*_summary").empty
