"""bids-prf-fit: loose files through the participant level."""

import json
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import scipy.io

from bids_prf import load_fit
from tests.support import literal
from tests.support.datasets import (
    AFFINE,
    MOVIE,
    SIGNALS,
    TRUTH,
    Dataset,
    assert_recovers,
    read_map,
    write_cifti,
    write_gifti,
    write_json,
    write_volume,
)

SERIES = literal.scanned(SIGNALS)
BARS = ("--aperture", "bars.npy", "--stimulus-radius", 8, "--output", "out")
QUICK = ("--no-report", "--hrf", "spm", "--set", "prf.doctor=false", "prf.size_line=false")
OUT = Path("out")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("bars.npy", MOVIE)


def stored():
    (path,) = OUT.glob("sub-*/func/*_fit.json")
    return load_fit(path)


def write_mgz(path, series, tr=0.0):
    image = nib.MGHImage(series[:, None, None], np.eye(4))
    image.header["tr"] = 1000 * tr
    image.to_filename(path)


def cells(*arrays):
    cell = np.empty((1, len(arrays)), object)
    for number, array in enumerate(arrays):
        cell[0, number] = array
    return cell


def test_the_maps_and_checks_are_those_of_a_dataset(tmp_path, run, run_loose):
    data = Dataset(tmp_path / "study")
    for number in (1, 2):
        path = data.add(literal.scanned(SIGNALS, 0.4, number), f"sub-01_task-retinotopy_run-{number}")
        shutil.copy(path, f"scan {number}.nii.gz")
    run(*data.arguments)
    log = run_loose("scan 1.nii.gz", "scan 2.nii.gz", *BARS, "--space", "MNI152NLin2009cAsym").log
    assert "using the header's TR of 1.5 s" in log
    for param in ("x", "y", "size", "r2"):
        np.testing.assert_array_equal(read_map(OUT, param), data.read(param))
    assert stored().metadata["Checks"] == data.manifest()["Checks"]
    assert {path.name for path in OUT.glob("sub-01/*/*")} == {path.name for path in data.out.glob("sub-01/*/*")}
    assert "gaussian" in (OUT / "sub-01.html").read_text()
    write_volume("scan 2.nii.gz", SERIES)
    assert "scan 2.nii.gz has changed" in run("elsewhere", OUT, "participant", "--reports-only").log


def test_hemispheres_are_paired_by_name_in_any_order(run_loose):
    for number in (1, 2):
        write_gifti(f"bars{number}_left.func.gii", SERIES[:12])
        write_gifti(f"bars{number}_right.func.gii", SERIES[12:])
    names = ["bars2_right.func.gii", "bars1_left.func.gii", "bars2_left.func.gii", "bars1_right.func.gii"]
    assert "no file of the other hemisphere" in run_loose(*names[:3], *BARS, "--tr", 1.5, expect=65).log
    assert "Give --tr" in run_loose(*names, *BARS, expect=65).log
    run_loose(*names, *BARS, *QUICK, "--tr", 1.5, "--participant-label", "sub-ab")
    assert_recovers(OUT)
    assert (stored().entities.participant, len(stored().record.runs)) == ("sub-ab", 2)


@pytest.mark.parametrize("kind", ["mgz", "cifti", "npy", "time first", "4-D", "two npy"])
def test_each_kind_of_run_is_read(kind, run_loose):
    names, options = ["run.npy"], ["--tr", 1.5]
    if kind == "mgz":
        names, options = ["rh.run.mgz", "lh.run.mgz"], []
        write_mgz(names[1], SERIES[:12], 1.5)
        write_mgz(names[0], SERIES[12:], 1.5)
    elif kind == "cifti":
        names, options = ["run.dtseries.nii"], []
        write_cifti(names[0], SERIES)
    elif kind == "two npy":
        names = ["run_R.npy", "run_L.npy"]
        np.save(names[1], SERIES[:12])
        np.save(names[0], SERIES[12:])
    else:
        np.save("run.npy", {"npy": SERIES, "time first": SERIES.T, "4-D": SERIES.reshape(4, 3, 2, -1)}[kind])
    run_loose(*names, *BARS, *QUICK, *options)
    assert_recovers(OUT)


def test_cells_of_data_meet_cells_of_movies_and_a_mask_may_be_an_array(run_loose):
    backwards = literal.Experiment(MOVIE[::-1].copy())
    data = cells(SERIES, literal.scanned(backwards.signals(TRUTH)))
    movies = cells(*(np.repeat(movie, 2, axis=0).transpose(1, 2, 0) for movie in (MOVIE, MOVIE[::-1])))
    scipy.io.savemat("all.mat", {"data": data, "stimulus": movies, "tr": 1.5})
    np.save("mask.npy", np.arange(24) != 5)
    run_loose("all.mat", "--aperture", "all.mat", *BARS[2:], *QUICK, "--tr", 1.5, "--mask", "mask.npy")
    np.testing.assert_allclose(stored().values("y"), np.delete(TRUTH[:, 1], 5), atol=0.03)


@pytest.mark.parametrize("order", "CF")
def test_an_array_of_several_blocks_keeps_its_locations_under_a_mask(run_loose, monkeypatch, order):
    monkeypatch.setattr("bids_prf.io.images.BLOCK_BYTES", 5 * SERIES[0].nbytes)
    np.save("run.npy", np.array(SERIES, order=order))
    np.save("mask.npy", kept := (np.arange(24) % 7 != 3) & (np.arange(24) // 5 != 2))
    run_loose("run.npy", *BARS, *QUICK, "--tr", 1.5, "--mask", "mask.npy")
    np.testing.assert_allclose(stored().values("y"), TRUTH[kept, 1], atol=0.03)


def test_each_run_may_have_its_own_movie_and_keys_are_options(run_loose):
    np.save("late.npy", MOVIE[::-1, ::-1])
    np.save("bars.npy", MOVIE[:, ::-1])
    for name, movie in (("a.npy", MOVIE), ("b.npy", MOVIE[::-1].copy())):
        np.save(name, literal.scanned(literal.Experiment(movie, onset=6, volumes=len(MOVIE) + 7).signals(TRUTH)))
    command = ("a.npy", "b.npy", "--aperture", "bars.npy", "late.npy", *BARS[2:], *QUICK, "--tr", 1.5)
    assert "--frame-duration" in run_loose(*command, expect=65).log
    run_loose(*command, "--frame-duration", 1.5, "--onset", 6, "--row0", "bottom")
    assert_recovers(OUT)


def test_a_finding_names_the_option_that_mends_it(run_loose):
    write_volume("run.nii", SERIES)
    np.save("bars.npy", MOVIE[:, :, ::-1])
    assert "Give --column0 right." in run_loose("run.nii", *BARS, *QUICK, "--space", "MNI152Lin").log


def test_a_stimulus_file_finds_its_movie_beside_it_and_runs_keep_their_numbers(run_loose):
    Path("design").mkdir()
    np.save("design/movie-03.npy", MOVIE)
    Path("design/s.toml").write_text('[[stimulus]]\nmatch = {task = "bars"}\naperture = "movie-{run}.npy"\nradius = 8')
    write_volume("run3.nii", SERIES, tr=7)
    write_json(Path("run3.json"), {"RepetitionTime": 1.5})
    said = run_loose("run3.nii", "--stimulus", "design/s.toml", "--output", OUT, "--dry-run").out
    assert "sub-01_task-bars_run-3: 135 volumes, TR 1.5 s" in said
    assert not OUT.exists()


@pytest.mark.parametrize(
    ("step", "unit", "options", "status", "words"),
    [
        (1500, "msec", (), 0, "header's TR of 1.5 s"),
        (1500, "sec", (), 65, "If that is in milliseconds, it is 1.5"),
        (1, "unknown", (), 65, "never guessed"),
        (0, "sec", (), 65, "never guessed"),
        (1, "sec", (), 0, "WARNING: run.nii: using the header's TR of 1 s"),
        (2, "sec", ("--tr", 1.5), 0, "--tr wins"),
        (1.5, "sec", ("--tr", 1500), 64, "write 1.5"),
    ],
)
def test_a_headers_tr_is_used_only_if_plausible(step, unit, options, status, words, run_loose):
    image = nib.Nifti1Image(SERIES.reshape(4, 3, 2, -1), AFFINE)
    image.header.set_xyzt_units("mm", unit)
    image.header["pixdim"][4] = step
    image.to_filename("run.nii")
    assert words in run_loose("run.nii", *BARS, "--dry-run", *options, expect=status).log


def test_what_is_ambiguous_or_wrong_is_refused_early(run_loose):
    np.save("a.npy", SERIES)
    np.save("a_left.npy", SERIES)
    np.save("a_right.npy", SERIES)
    np.save("either.npy", literal.noise((135, 45)))
    np.savez("two.npz", first=SERIES, second=SERIES)
    Path("notes.txt").write_text("no run")
    for names, status, words in [
        (["a.npy", "a.npy"], 64, "given twice"),
        (["absent.nii"], 66, "absent.nii"),
        (["notes.txt"], 65, "no kind of run"),
        (["."], 66, "is a folder"),
        (["two.npz"], 65, "--data-variable"),
        (["either.npy"], 65, "--time-axis"),
        (["a_left.npy", "a_right.npy"], 65, "two runs, or the hemispheres of one"),
        (["a.npy", "--preprocess", "smooth=3"], 64, "needs an image"),
        (["a.npy", "--participant-label", "../x"], 64, "letters and digits"),
    ]:
        assert words in run_loose(*names, *BARS, "--tr", 1.5, expect=status).log
    assert "--stimulus-radius" in run_loose("a.npy", *BARS[:2], *BARS[4:], "--tr", 1.5, expect=65).log
    assert "Say what was shown" in run_loose("a.npy", "--output", OUT, expect=64).log
    assert not OUT.exists()


def test_a_dataset_around_loose_runs_is_still_never_written_to(tmp_path, run_loose):
    data = Dataset(tmp_path)
    assert "never written to" in run_loose(data.add(), *BARS[:4], "--output", data.root / "maps", expect=64).log


def test_bids_prf_points_here(run):
    Path("loose").mkdir()
    for options, status in (((), 16), (("--skip-bids-validation",), 18)):
        assert "bids-prf-fit RUN" in run("loose", OUT, "participant", *options, expect=status).log


def test_the_example_of_analyzeprf(shared, run_loose):
    path = shared / "data/analyzeprf_example/exampledataset.mat"
    run_loose(path, "--aperture", path, "--stimulus-radius", 5, "--tr", 2, "--output", OUT, "--no-report")
    fit = stored()
    assert [run["Volumes"] for run in fit.metadata["Runs"]] == [150] * 4
    assert np.sum(fit.values("r2") > 0.55) == 3
    assert json.loads((OUT / "dataset_description.json").read_text())["DatasetType"] == "derivative"
