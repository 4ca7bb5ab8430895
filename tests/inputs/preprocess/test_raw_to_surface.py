"""Raw runs and a FreeSurfer folder, through the command line."""

import json
import shutil

import nibabel as nib
import nitransforms
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

from bids_prf import load_fit
from bids_prf.cli import simulate
from bids_prf.simulate.head import Head
from tests.support import heads

RUN = "sub-01/func/sub-01_task-retinotopy_run-01_bold.nii.gz"
QUICK = ("--hrf", "spm", "--no-report", "--no-areas", "--set", "prf.doctor=false", "prf.size_line=false")


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("head") / "sim"
    assert simulate.main([str(folder), "--format", "head", "--participants", "1", "--runs", "2", "--r2", "0.7"]) == 0
    return folder


@pytest.fixture(scope="module")
def lay(simulated):
    """How the simulated head lay, as a matrix from its anatomy to its run."""
    affine = nib.load(simulated / RUN).affine
    return affine @ np.linalg.inv(Head.UNMOVED.affine)


def loose(simulated, run, output):
    given = {"aperture": simulated / "stimuli/bars.npy", "stimulus-radius": 8, "tr": 1.5, "output": output}
    given["fs-subjects-dir"] = simulated / "derivatives/freesurfer"
    return [run, *(word for name, value in given.items() for word in (f"--{name}", value)), *QUICK]


def displaced(source, path, matrix):
    image = nib.load(source)
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.save(nib.Nifti1Image(np.asarray(image.dataobj), matrix @ image.affine), path)
    return path


def alignments(fit):
    return [(each.status, f"{each.found} {each.fix}") for each in fit.record.findings if each.name == "alignment"]


def position_error(simulated, fit):
    truth = simulated / "derivatives/truth/sub-01/func"
    x, y = (
        np.concatenate([nib.load(path).agg_data() for path in sorted(truth.glob(f"*param-{name}_*.gii"))])
        for name in "xy"
    )
    rows = fit.geometry.locations[fit.counted()]
    return np.nanmedian(np.hypot(fit["x"][fit.counted()] - x[rows], fit["y"][fit.counted()] - y[rows]))


def test_two_sessions_reach_the_surface_at_each_depth(simulated, tmp_path, run):
    study, out = shutil.copytree(simulated, tmp_path / "study", ignore=shutil.ignore_patterns("func")), tmp_path / "out"
    for session, matrix in (("01", np.eye(4)), ("02", heads.displacement(3, 10, 8, np.zeros(3)))):
        stem = study / f"sub-01/ses-{session}/func/sub-01_ses-{session}_task-retinotopy_bold"
        displaced(simulated / RUN.replace("run-01", f"run-{session}"), stem.with_suffix(".nii"), matrix)
        stem.with_suffix(".json").write_text(json.dumps({"RepetitionTime": 1.5}))
    run(study, out, "participant", "--space", "fsnative", "--depths", 0.2, 0.8, "--preprocess", "none")
    deep, high = (load_fit(next(out.glob(f"sub-01/func/*_depth-{depth}_*_fit.json"))) for depth in (20, 80))
    assert deep.verdict == high.verdict == "good" and position_error(simulated, high) < 0.4
    assert deep.record.hrf == high.record.hrf and len(list(out.glob("sub-01/anat/*hemi-L*areas_dseg.label.gii"))) == 1
    table = pd.read_csv(next(out.glob("sub-01/func/*_depths.tsv")), sep="\t").set_index(
        ["region", "hemisphere", "depth"]
    )
    assert table.loc[("V1", "L", 80), "pooled_size"] < table.loc[("V3", "L", 80), "pooled_size"]
    assert table.loc[("V1", "L", 80), "n"] == table.loc[("V1", "L", 20), "n"]
    page = (out / "sub-01.html").read_text()
    assert all(words in page for words in ("The surfaces over", "Against cortical depth", "Greve and Fischl"))
    run(study, out, "group", "--space", "fsaverage5")
    means = pd.read_csv(next(out.glob("group/*_depthsummary.tsv")), sep="\t").set_index(["region", "measure", "depth"])
    assert means.loc[("V1", "r2", 20), "mean"] == pytest.approx(table.loc["V1", ["L", "R"], 20]["r2"].mean(), abs=1e-3)


def test_a_head_that_turns_within_a_loose_run_is_followed_under_ones_own_transform(simulated, lay, tmp_path, run_loose):
    image = nib.load(simulated / RUN)
    values = np.asarray(image.dataobj)
    turn = heads.displacement(1, 2, 3, nib.affines.apply_affine(image.affine, np.array(image.shape[:3]) / 2))
    for volume in range(100, values.shape[3]):
        values[..., volume] = ndimage.affine_transform(
            values[..., volume], np.linalg.solve(image.affine, turn @ image.affine), order=1, mode="nearest"
        )
    nib.save(nib.Nifti1Image(values, image.affine), tmp_path / "run.nii")
    nitransforms.linear.Affine(np.linalg.inv(lay)).to_filename(tmp_path / "01.txt", fmt="itk")
    own = ("--space", "fsnative", "--transform", tmp_path / "{subject}.txt", "--preprocess", "motion")
    run_loose(*loose(simulated, tmp_path / "run.nii", tmp_path / "out"), *own)
    fit = load_fit(tmp_path / "out")
    (status, _), (_, note) = alignments(fit)
    assert status == "passed" and "from the anatomy to the run" in note and position_error(simulated, fit) < 0.4


def test_a_run_5_mm_off_its_anatomy_is_unusable(simulated, lay, tmp_path, run_loose):
    path = displaced(
        simulated / RUN, tmp_path / "run.nii", heads.displacement(1, 5, 0, np.zeros(3)) @ np.linalg.inv(lay)
    )
    run_loose(*loose(simulated, path, tmp_path / "out"), "--space", "T1w", "--preprocess", "project")
    fit = load_fit(tmp_path / "out")
    ((status, words),) = alignments(fit)
    assert fit.verdict == "unusable" and status == "failed" and "add align" in words
    assert float(words.split(" lies ")[1].split()[0]) == pytest.approx(5, abs=0.4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--depths", "0.5"], "--space fsnative"),
        (["--transform", "absent.lta"], "--space fsnative"),
        (["--space", "fsnative", "--transform", "a.lta", "--preprocess", "align"], "not both"),
        (["--space", "fsnative", "--transform", "{session}.lta"], "no session"),
    ],
)
def test_options_that_cannot_work_are_refused(simulated, tmp_path, run, options, words):
    assert words in run(simulated, tmp_path, "participant", *options, expect=64).log
