"""--reports-only makes the tables that a new fit would, and refuses what needs a fit."""

import shutil

import numpy as np
import pandas as pd
import pytest

import bids_prf
from bids_prf.cli.simulate import main as simulate
from tests.support import literal
from tests.support.datasets import SIGNALS, Dataset, write_volume

pytestmark = pytest.mark.usefixtures("without_figures")
OTHERS = ("--min-r2", 0.55, "--eccentricity-range", 1, 5, "--atlas-labels", "early=V1,V2", "V3=V3")
STUDIES = {
    "wedges-rings": "--analysis prf phase microprobe --model mirror-vertical gaussian --grid-only --hrf spm "
    "--set microprobe.grid=40",
    "multifocal": "--analysis glm prf --model gaussian onoff --cross-validate --split-half --grid-only --hrf spm",
    "images": "--set encoding.frequencies=5 encoding.constrained_models=false encoding.learn_prior=false",
}


@pytest.mark.parametrize("experiment", STUDIES)
def test_the_tables_equal_those_of_a_new_fit(tmp_path, run, experiment):
    root = tmp_path / "bids"
    sizes = ["--participants", "1", "--runs", "1", "--training-images", "40", "--test-images", "6"]
    simulate([str(root), "--experiment", experiment, "--format", "nifti", *sizes])
    truth = shutil.move(root / "derivatives/truth/sub-01/func", tmp_path / "truth")
    (atlas,) = truth.glob("*_dseg.nii.gz")
    fit = ("participant", "--no-report", "--mask", atlas, *STUDIES[experiment].split(), "--set", "prf.doctor=false")
    run(root, tmp_path / "fresh", *fit, "--atlas", atlas, *OTHERS)
    run(root, tmp_path / "out", *fit)
    maps = {path: path.read_bytes() for path in tmp_path.glob("out/sub-01/func/*_boldmap.*")}
    shutil.rmtree(root)
    run(root, tmp_path / "out", "participant", "--reports-only", "--atlas", atlas, *OTHERS)
    assert maps == {path: path.read_bytes() for path in maps}
    assert "<td>early</td>" in (tmp_path / "out/sub-01.html").read_text()
    for path in tmp_path.glob("fresh/sub-01/func/*_fit.json"):
        fresh, again = bids_prf.load_fit(path), bids_prf.load_fit(tmp_path / "out/sub-01/func" / path.name)
        assert again.metadata["Settings"] == fresh.metadata["Settings"]
        assert (sorted(again.metadata["Tables"]), sorted(again.messages)) == (
            sorted(fresh.metadata["Tables"]),
            sorted(fresh.messages),
        )
        for suffix in fresh.metadata["Tables"]:
            pd.testing.assert_frame_equal(again.table(suffix).frame, fresh.table(suffix).frame, atol=1e-4)
        assert again.arrays.keys() == fresh.arrays.keys()
        for name, values in fresh.arrays.items():
            if values.dtype.kind != "U" and not name.startswith("sample_"):
                np.testing.assert_allclose(again.arrays[name], values, atol=1e-4, err_msg=name)


@pytest.fixture
def data(tmp_path, run):
    data = Dataset(tmp_path)
    for task in "ab":
        data.add(literal.scanned(SIGNALS, 0.6), f"sub-01_ses-1_task-{task}")
    data.fit = (*data.quick, "--task", "a", "b", "--stimulus", data.stimulus_file)
    data.again = (data.root, data.out, "participant", "--reports-only")
    run(*data.fit)
    return data


def test_what_is_not_given_stays_and_warnings_follow_the_thresholds(data, run, tmp_path):
    write_volume(tmp_path / "atlas.nii.gz", np.tile([1.0, 2.0], 12)[:, None])

    def regions(task):
        return pd.read_csv(next(data.out.glob(f"sub-01/func/*task-{task}_*_regions.tsv")), sep="\t")

    run(*data.again, "--task", "a", "--min-r2", 0.99, "--atlas", tmp_path / "atlas.nii.gz")
    assert (regions("a")["n"].sum(), regions("a")["region"].nunique(), regions("b")["n"].sum()) == (0, 2, 24)
    assert ["an R² of 0.99" in text for text in data.manifest("*task-a_*")["Warnings"]] == [True]
    run(*data.again, "--min-r2", 0.6)
    assert (regions("a")["n"].sum(), regions("a")["region"].nunique()) == (np.sum(data.read("r2", "task-a") >= 0.6), 2)
    assert data.manifest("*task-a_*")["Warnings"] == []
    assert "count the locations where R² is at least 0.6" in (data.out / "sub-01.html").read_text()


def test_an_option_that_needs_a_fit_is_refused_and_the_fitting_command_passes(data, run, tmp_path):
    stored = {path: path.read_bytes() for path in data.out.glob("sub-01/func/*")}
    refused = {
        "--hrf": ("glover", 64),
        "--mask": ("mask.nii.gz", 64),
        "--stimulus": (tmp_path / "other.toml", 64),
        "--stimulus-radius": (9, 64),
        "--export": ("freesurfer", 64),
        "--split-by": ("session", 64),
        "--model": ("dog", 18),
        "--analysis": ("phase", 18),
        "--space": ("fsLR", 18),
    }
    for option, (value, status) in refused.items():
        assert option in run(*data.again, "--min-r2", 0.5, option, value, expect=status).log
    run(*data.again, "--session-label", 2, expect=18)
    run(*data.again, "--atlas", "absent.nii.gz", expect=66)
    assert not (data.out / "sub-01.html").exists()
    run(*data.fit, "--reports-only")
    run(*data.again, "--config", next(data.out.glob("logs/*.toml")))
    assert stored == {path: path.read_bytes() for path in data.out.glob("sub-01/func/*")}
