"""The group's figures from the papers: models by area, the subcortex, reliability, and the spread of midpoints."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bids_prf.group.contributions import GroupSpaceMaps
from bids_prf.group.maps.midpoints import _quarters
from tests.support import literal
from tests.support.browser import SHOWN, opened, show
from tests.support.cortices import both, fsaverage5, group_table, study, wrap, write_surface
from tests.support.datasets import BARS, SIGNALS, Dataset, write_cifti, write_gifti, write_json
from tests.support.studies import run_level

SUBJECTS = ("01", "02", "03")
GRID = np.array([[-2.0, 0, 0, 30], [0, 2, 0, -40], [0, 0, 2, -10], [0, 0, 0, 1]])  # x runs leftward, as the HCP's does
BOXES = {
    "thalamus_left": np.s_[23:28, 5:10, 2:6],
    "thalamus_right": np.s_[3:8, 5:10, 2:6],
    "brain_stem": np.s_[14:17, :3, :3],
}
LGN = np.s_[24:27, 6:9, 2:5]  # only the left one responds


def marked(box):
    inside = np.zeros((31, 12, 8), bool)
    inside[box] = True
    return inside


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """Three participants, each with 24 vertices and a subcortex."""
    data, models = Dataset(tmp_path_factory.mktemp("papers")), nib.cifti2.BrainModelAxis
    axis = models.from_surface(np.arange(12), 12, "cortex_left") + models.from_surface(
        np.arange(12), 12, "cortex_right"
    )
    for name, box in BOXES.items():
        axis += models.from_mask(marked(box), name, GRID)
    in_lgn = (axis.vertex < 0) & marked(LGN)[tuple(axis.voxel.T)]
    signals = np.zeros((len(axis), SIGNALS.shape[1]))
    signals[:24], signals[in_lgn] = SIGNALS, BARS.signals(np.array([[3.0, -2, 1.2]]))
    for seed, (subject, run) in enumerate((subject, run) for subject in SUBJECTS for run in (1, 2)):
        stem = data.prep / f"sub-{subject}/func/sub-{subject}_task-retinotopy_run-{run}_space-fsLR_bold"
        write_json(stem.with_suffix(".json"), {"RepetitionTime": 1.5})
        series = 1000 + 10 * (signals + 0.45 * literal.noise(signals.shape, seed))
        write_cifti(stem.with_suffix(".dtseries.nii"), series.astype(np.float32), axis=axis)
    flags = "--hrf spm --model gaussian dog contralateral --cross-validate --split-half --set prf.doctor=false"
    run_level(data.root.parent, "participant", flags)
    return data, in_lgn


def own_map(data, subject, ending):
    (path,) = data.out.glob(f"sub-{subject}/func/*{ending}_boldmap.dscalar.nii")
    return nib.load(path).get_fdata()[0]


def test_structures_are_regions_and_a_volume_labels_them(fitted, run, tmp_path, without_figures):
    data, _ = fitted
    regions = pd.read_csv(next(data.out.glob("sub-01/func/*gaussian_regions.tsv")), sep="\t").fillna({"hemisphere": ""})
    rows = regions.set_index(["region", "hemisphere"])
    assert rows.loc[("subcortical_thalamus", "L"), "n"] == pytest.approx(27, abs=2)
    assert rows.loc[("subcortical_thalamus", "L"), "eccentricity"] == pytest.approx(np.hypot(3, 2), abs=0.15)
    assert rows.loc[[("subcortical_thalamus", "R"), ("subcortical_brain_stem", "")], "n"].max() <= 2

    finer = np.diag([1.0, 1, 1, 1]) + np.outer([-40, -50, -20, 0], [0, 0, 0, 1])
    labels = np.zeros((80, 40, 30), np.int16)
    nib.save(nib.Nifti1Image(labels + (np.arange(30) > 27).astype(np.int16), finer), tmp_path / "above.nii.gz")
    labels[15:24, 21:28, 13:20] = 1  # x from -25 to -17, y from -29 to -23, z from -7 to -1
    nib.save(nib.Nifti1Image(labels, finer), tmp_path / "lgn.nii.gz")
    again = (data.root, data.out, "participant", "--reports-only", "--participant-label", "03", "--atlas")
    assert "none of the runs' subcortical voxels" in run(*again, tmp_path / "above.nii.gz", expect=65).log
    run(*again, tmp_path / "lgn.nii.gz", "--atlas-labels", "LGN=1")
    regions = pd.read_csv(next(data.out.glob("sub-03/func/*gaussian_regions.tsv")), sep="\t")
    assert regions.set_index(["region", "hemisphere"]).loc[("LGN", "L"), "n"] == pytest.approx(27, abs=1)
    with opened(data.out / "sub-03.html") as (page, trouble):
        show(page, "Gaussian")
        sheet = page.locator(f"{SHOWN} figure:has-text('Subcortex: LGN')")
        assert "100% of those see the opposite side" in sheet.inner_text()
        assert all(
            words in sheet.locator(".sheet").text_content() for words in ("x = −20 mm", "y = −26 mm", "z = −4 mm")
        )
        assert trouble == []


def test_models_and_halves_are_compared_in_the_groups_own_regions(fitted, run, tmp_path):
    data, _ = fitted
    for hemi in "LR":
        write_gifti(tmp_path / f"hemi-{hemi}.func.gii", np.tile([1, 2], 6)[:, None])
    atlas = ["--atlas", tmp_path / "hemi-{hemi}.func.gii", "--atlas-labels", "even=1", "odd=2"]
    run(data.root, data.out, "group", "--min-r2", 0.1, *atlas)

    def odd(ending):
        return np.array([own_map(data, subject, ending)[1:24:2] for subject in SUBJECTS])

    scores = {model: odd(f"model-{model}_param-cvr2").mean(axis=1) for model in ("gaussian", "dog", "contralateral")}
    means = group_table(data.out, "*comparison_modelfits").set_index(["region", "model"])["mean"]
    assert dict(means["odd"]) == pytest.approx({model: own.mean() for model, own in scores.items()}, abs=1e-4)
    gains = group_table(data.out, "*comparison_modelfitsgain").set_index(["region", "better", "worse"])
    gain, expected = gains.loc["odd", "gaussian", "contralateral"], scores["gaussian"] - scores["contralateral"]
    assert [gain["low"], gain["high"]] == pytest.approx(stats.ttest_1samp(expected, 0).confidence_interval(), abs=1e-3)
    tests = group_table(data.out, "*comparison_tests").query("regions == 'odd'").set_index("question")
    assert tests.loc["gaussian against contralateral", "p"] == pytest.approx(stats.wilcoxon(expected).pvalue)
    friedman = tests[tests["test"] == "Friedman"].iloc[0]
    assert friedman["statistic"] == pytest.approx(stats.friedmanchisquare(*scores.values()).statistic, abs=1e-3)
    assert "subcortical" not in group_table(data.out, "*gaussian_tests")["regions"].str.cat()
    assert "subcortical_thalamus" in set(group_table(data.out, "*gaussian_summary")["region"])

    first, second = (odd(f"model-gaussian_param-eccentricity_half-{half}") for half in "12")
    rows = group_table(data.out, "*gaussian_reliability").query("region == 'odd' and param == 'eccentricity'")
    expected = [
        np.corrcoef(one, other)[0, 1] for one, other in zip(first.reshape(6, 6), second.reshape(6, 6), strict=True)
    ]
    np.testing.assert_allclose(rows["correlation"], expected, atol=1e-4)
    with np.load(next(data.out.glob("group/*gaussian_arrays.npz"))) as arrays:
        counts = arrays["halves_counts"][list(arrays["halves_regions"]).index("odd"), 1]
    np.testing.assert_array_equal(counts, np.histogram2d(first.ravel(), second.ravel(), 72, [(0, 8)] * 2)[0])
    page = (data.out / "group.html").read_text()
    assert all(
        title in page
        for title in ("Cross-validated fit of each model", "Split-half reliability", "Subcortex: thalamus")
    )


def test_a_model_that_was_replaced_is_left_out_of_the_comparison(fitted, run):
    data, _ = fitted
    path = next(data.out.glob("sub-02/func/*model-dog_param-cvr2_boldmap.dscalar.nii"))
    kept = path.read_bytes()
    path.write_bytes(next(data.out.glob("sub-02/func/*model-dog_param-r2_boldmap.dscalar.nii")).read_bytes())
    log = run(data.root, data.out, "group", "--no-report").log
    path.write_bytes(kept)
    assert "sub-02 is left out of the table modelfits" in log
    assert set(group_table(data.out, "*comparison_modelfits").query("region == 'all'")["participants"]) == {2}


def test_the_spread_of_midpoints_in_the_volume_and_on_the_sphere(run, tmp_path):
    (root, out), sphere = study(tmp_path), fsaverage5("sphere", "L")[0] / 100
    folded = (fsaverage5("white_matter", "L")[0] + fsaverage5("pial", "L")[0]) / 2
    calcarine = sphere[np.linalg.norm(folded - [-10, -78, 7], axis=1).argmin()]
    areas = [sphere @ (calcarine + 0.04 * step) / np.linalg.norm(calcarine + 0.04 * step) > np.cos(0.3)
             for step in np.random.default_rng(0).standard_normal((7, 3))]  # fmt: skip
    for subject, own in enumerate(areas):
        wrap(out, subject, both({"r2": np.full(10242, 0.5)}))
        for hemi in "LR":
            write_surface(tmp_path / f"sub-{subject}_hemi-{hemi}.func.gii", own * (hemi == "L"))
    run(root, out, "group", "--atlas", tmp_path / "sub-{subject}_hemi-{hemi}.func.gii")
    spread, found = group_table(out, "*_spread").set_index("measure"), {}
    for way, mesh in (("volume", folded), ("sphere", sphere)):
        nearest = [np.linalg.norm(mesh - mesh[own].mean(axis=0), axis=1).argmin() for own in areas]
        found[way] = np.linalg.norm(folded[nearest] - folded[nearest].mean(axis=0), axis=1)
        centre = sphere[nearest].sum(axis=0)
        angles = np.degrees(
            np.arccos(sphere[nearest] @ centre / np.linalg.norm(centre) / np.linalg.norm(sphere[nearest], axis=1))
        )
        assert spread["mean"][f"{way}_spread_mm"] == pytest.approx(found[way].mean(), abs=0.01)
        assert spread["mean"][f"{way}_spread_angle"] == pytest.approx(angles.mean(), abs=0.01)
    assert spread["p"]["excess_spread_mm"] == pytest.approx(stats.wilcoxon(found["volume"], found["sphere"]).pvalue)
    assert "Spread of the areas" in (out / "group.html").read_text()


def test_v2_has_a_midpoint_on_each_side_of_v1():
    angle = np.array([10, 80, np.nan, 200, 350, 100.0])
    found = _quarters(GroupSpaceMaps({"angle": angle}, [], {"V1": np.array([0, 5]), "V2": np.arange(1, 5)}))
    assert {name: own.tolist() for name, own in found.items()} == {"V1": [0, 5], "V2v": [1], "V2d": [3, 4]}
