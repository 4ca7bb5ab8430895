"""The public datasets' trees, filled with simulated data, run with the manual's recipes."""

import io
import re
import subprocess

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from bids_prf.inputs.stimulus.entries import read_entries
from bids_prf.inputs.stimulus.kinds import read_stimulus
from bids_prf.inputs.stimulus.request import StimulusRequest
from tests.support import literal
from tests.support.datasets import (
    MOVIE,
    TRUTH,
    assert_recovers,
    read_map,
    write_cifti,
    write_gifti,
    write_json,
    write_volume,
)
from tests.support.layouts import rebuild
from tests.support.manual import code_blocks, command_of
from tests.support.real import HCP_RUNS, hcp_movie

UNCHECKED = ("--no-report", "--set", "prf.doctor=false", "prf.size_line=false")
QUICK = (*UNCHECKED, "--hrf", "spm")


@pytest.fixture
def recipe(shared, tmp_path, monkeypatch):
    def prepare(name):
        monkeypatch.chdir(tmp_path)
        page = f"docs/recipes/{name}.md"
        command = command_of(page)
        (tmp_path / command[command.index("--stimulus") + 1]).write_text(code_blocks(page, "toml")[0])
        return rebuild(shared, name, tmp_path / name), command

    return prepare


def hemisphere_of(path, series):
    return np.split(series, 2)["hemi-R" in path.name or path.name.startswith("rh")]


def test_nyu(recipe, run, tmp_path):
    absent, command = recipe("ds003787")
    truth = TRUTH * 12.4 / 8
    series = literal.scanned(literal.Experiment(MOVIE, 12.4, 1.0, start=0.445).signals(truth))
    for path in absent:
        if path.name.endswith(".func.mgz"):
            nib.MGHImage(hemisphere_of(path, series)[:, None, None], np.eye(4)).to_filename(path)
        elif path.name.endswith(".func.gii"):
            write_gifti(path, hemisphere_of(path, series))
        elif path.name.endswith("apertures.nii.gz"):
            nib.Nifti1Image(MOVIE.transpose(1, 2, 0)[:, :, None], np.eye(4)).to_filename(path)
        elif path.name.endswith("bold.json") and "derivatives" not in path.parts:
            path.write_text(next(path.parent.glob("*run-01_bold.json")).read_text())
        elif "ROIs_V1-4" in path.name:
            nib.MGHImage(np.repeat([1, 2, 3, 4], 3).astype(np.int32)[:, None, None], np.eye(4)).to_filename(path)
        else:
            path.touch()
    run(*command, *QUICK)
    assert_recovers(tmp_path / "out", truth, within=0.05)
    regions = pd.read_csv(next(tmp_path.glob("out/**/*_regions.tsv")), sep="\t")
    assert regions["region"].tolist() == ["V1", "V1", "V2", "V2", "V3", "V3", "hV4", "hV4"]
    for space in ("fsnative", "fsaverage"):
        plan = run(
            "ds003787",
            "out",
            "participant",
            "--stimulus",
            "nyu.toml",
            "--participant-label",
            "wlsubj126",
            "--space",
            space,
            "--dry-run",
        ).out
        acquired = list(tmp_path.glob("ds003787/sub-wlsubj126/*/func/*bold.nii.gz"))
        assert plan.count("TR 1 s") == len(acquired) > 1, plan  # each run once, however many copies there are


@pytest.mark.parametrize("denoised", [False, True])
def test_chn(recipe, run, tmp_path, denoised):
    absent, command = recipe("ds004698")

    def movie(path):
        turn = 15 * int(re.search(r"run-(\d+)", path.name)[1]) + 7 * ("logbar" in path.name)
        return literal.bars(headings=np.arange(8) * 135 + turn, steps=16, blank=4)[3:]

    for path in absent:
        if path.name.endswith("down_aperture.mat"):
            x, y = literal.pixel_centres((40, 40), 8)
            savemat(path, {"stim": {"img": movie(path).transpose(1, 2, 0) > 0, "x": x, "y": y, "t": np.arange(144)}})
        elif path.name.endswith("bold.func.gii"):
            experiment = literal.Experiment(movie(path), tr=1.2, frame_duration=1.0, start=0.549)
            series = literal.scanned(4 * np.array([experiment.predict(*row) for row in hemisphere_of(path, TRUTH)]))
            write_gifti(path, series, two_dimensional="prf-estimation" in str(path))
        elif path.name.endswith("timeseries.tsv"):
            path.write_text("csf\n" + "1\n" * 120)
        elif path.suffix == ".label":
            path.write_text("#!ascii label\n2\n" + "".join(f"{vertex} 0 0 0 0\n" for vertex in (len(path.name) % 5, 7)))
        else:
            path.touch()
    run(*command, *QUICK, *(["--derivatives", "ds004698/derivatives/prf-estimation"] if denoised else []))
    for task in ("fixedbar", "logbar"):
        assert_recovers(tmp_path / "out", TRUTH, f"task-{task}", within=0.04)
        assert len(pd.read_csv(next(tmp_path.glob(f"out/**/*{task}*_behaviour.tsv")), sep="\t")) == 6
    assert set(pd.read_csv(next(tmp_path.glob("out/**/*_regions.tsv")), sep="\t")["region"]) == {"V1", "V2", "V3"}


def test_nndb(recipe, run, tmp_path):
    absent, command = recipe("ds006642")
    truth = TRUTH * 9.14 / 8
    for path in absent:
        if path.name == "aps_pRF.mat":
            savemat(path, {"ApFrm": MOVIE.transpose(1, 2, 0)})
        elif path.name.endswith("preproc.nii.gz"):
            write_volume(path, literal.scanned(literal.Experiment(MOVIE, 9.14, 1.0).signals(truth)), 1.0)
        elif path.name.endswith("bold.nii.gz"):
            raw = literal.Experiment(MOVIE, 9.14, 1.0, volumes=len(MOVIE) + 8, onset=8)
            write_volume(path, literal.scanned(raw.signals(truth)), 1.0)
        elif path.suffix == ".json":
            write_json(path, {"Name": "NNDb", "BIDSVersion": "1.8.0", "RepetitionTime": 1.0})
        else:
            path.write_text("onset\tduration\n")
    run(*command, *QUICK)
    assert_recovers(tmp_path / "out", truth, within=0.04)
    page = "docs/recipes/ds006642.md"
    (tmp_path / "nndb-raw.toml").write_text(code_blocks(page, "toml")[1])
    run(*code_blocks(page, "console")[1].split()[1:], *QUICK, "--preprocess", "none")
    assert_recovers(tmp_path / "out-raw", truth, within=0.04)
    assert (
        "give it as --derivatives"
        in run(*command[: command.index("--derivatives")], "--stimulus", "nndb-raw.toml", "--dry-run").log
    )


def test_the_paradigms_of_ibc_pass_the_regions_when_its_events_say(shared, tmp_path):
    page = "docs/recipes/ds002685.md"
    (tmp_path / "ibc.toml").write_text(code_blocks(page, "toml")[1])
    regions = pd.read_csv(io.StringIO(code_blocks(page, "text")[0]), sep=r"\s+", index_col="name")
    for entry in read_entries(tmp_path / "ibc.toml"):
        stimulus = read_stimulus(StimulusRequest(entry, tmp_path, "run", {}, None, 165, 2.0))
        place = stimulus.x + 1j * stimulus.y[:, None]
        events = next(shared.glob(f"layouts/ds002685/files/sub-01/*/func/*{entry.match['task'][0]}*_events.tsv"))
        for onset, duration, name in pd.read_csv(events, sep="\t").to_numpy():
            frame = stimulus.frames[stimulus.index[np.searchsorted(stimulus.onsets, onset + duration / 2) - 1]]
            inner, outer, start, end = regions.loc[name]
            assert inner < np.average(np.abs(place), weights=frame) < outer
            assert (np.angle(np.sum(place * frame), deg=True) - start) % 360 <= end - start


def test_the_hcps_own_folders_with_its_preset(shared, tmp_path, run):
    truth = TRUTH * [1, 1, 1.2] + [0, 0, 0.4]
    names = ["RETCCW_7T_AP", "RETCW_7T_PA", "RETEXP_7T_AP", "RETCON_7T_PA", "RETBAR1_7T_AP", "RETBAR2_7T_PA"]
    # The paper's own steps: SPM's formula every 0.1 s, a box of 1 s, a sample each second, a peak of 1.
    fine = np.arange(0, 48.9, 0.1) - 0.1
    impulse = (
        literal.gamma.pdf(fine, 6.68 / 1.82, scale=1.82) - literal.gamma.pdf(fine, 14.66 / 3.15, scale=3.15) / 3.08
    )
    kernel = np.convolve(impulse, np.ones(10))[::10]
    for name, movie in zip(names, HCP_RUNS, strict=True):
        experiment = literal.Experiment(hcp_movie(shared, movie, 1), tr=1.0)
        responses = [experiment.overlap(x, y, size * 0.05**0.5) ** 0.05 for x, y, size in truth]
        path = (
            tmp_path
            / f"HCP/100610/MNINonLinear/Results/tfMRI_{name}/tfMRI_{name}_Atlas_MSMAll_hp2000_clean.dtseries.nii"
        )
        path.parent.mkdir(parents=True)
        write_cifti(
            path, literal.scanned(np.array([0.5 * np.convolve(r, kernel / kernel.max())[:300] for r in responses])), 1.0
        )
    script = code_blocks("docs/recipes/hcp.md", "bash")[0]
    subprocess.run(
        ["bash", "-ec", script, "-", "HCP", shared / "data/hcp7t_apertures", "bids"], cwd=tmp_path, check=True
    )
    run(tmp_path / "bids", tmp_path / "out", "participant", "--preset", "hcp", *UNCHECKED)
    assert_recovers(tmp_path / "out", truth, "model-css_*desc-hcp", within=0.03)
    np.testing.assert_allclose(read_map(tmp_path / "out", "gain"), 0.5, rtol=0.03)
    assert read_map(tmp_path / "out", "r2").min() > 0.999
