"""Eye tracking: read in its many forms, judged, and used to move the stimulus."""

import numpy as np
import pytest

import bids_prf
from bids_prf.core.errors import DataError
from bids_prf.inputs.bids.screen import Screen, read_screen
from bids_prf.inputs.gaze.recordings import read_recording
from bids_prf.inputs.gaze.trace import gaze_trace
from tests.support import eyes, literal, realistic
from tests.support.datasets import ENTRY, MOVIE, Dataset

TRUTH = literal.scattered(240, reach=6.5, sizes=(0.6, 1.8))
TRUTH[:, 0] = np.abs(TRUTH[:, 0]) * np.repeat([1, -1], 120)
SECONDS = len(MOVIE) * eyes.TR
QUICK = ("--no-report", "--set", "prf.doctor=false")


def study(folder, gazes, r2=0.3, recorded=None):
    data = Dataset(folder)
    for number, gaze in enumerate(gazes, 1):
        name = f"sub-01_task-retinotopy_run-{number}"
        data.add(realistic.runs_of(eyes.signals(TRUTH, gaze), r2, number, count=1)[0], name, "gifti")
        gaze = recorded[number - 1] if recorded else gaze
        eyes.write_physio(data.root, name, gaze + 0.2, seed=number)
        eyes.write_physio(data.root, name, gaze - 0.2, eye=2, unit="deg", seed=number)
    return data


def outcome(run, data, *flags):
    run(*data.arguments[:3], "--hrf", "spm", "--set", "prf.size_line=false", "prf.standard_errors=false", *flags)
    fit = bids_prf.load_fit(data.out)
    return fit, next(check for check in fit.checks if check.name == "fixation")


def test_a_wandering_eye_is_named_and_corrected(run, tmp_path):
    steady, check = outcome(run, study(tmp_path / "steady", [eyes.wandering(n, 0, 0) for n in (1, 2)]), *QUICK)
    assert (steady.verdict, check.status) == ("good", "passed")
    distance, _, bias = realistic.errors(steady, TRUTH, slice(None))

    gazes = [eyes.wandering(n) for n in (1, 2)]
    offset = np.mean([np.median([gaze.real, gaze.imag], axis=1) for gaze in gazes], axis=0).tolist()
    data = study(tmp_path / "wandering", gazes)
    fit, check = outcome(run, data, *QUICK, "--gaze", "check")
    assert (fit.verdict, check.status) == ("caution", "warned") and "--gaze auto" in check.message
    assert realistic.errors(fit, TRUTH, slice(None))[2] > 0.15
    measured = fit.table("gaze").frame[["x", "y", "wander"]].mean()
    assert measured.tolist() == pytest.approx([*offset, 1], abs=0.15)

    fit, check = outcome(run, data)
    assert (fit.verdict, check.status, fit.radius) == ("good", "passed", pytest.approx(8))
    found = realistic.errors(fit, TRUTH, slice(None))
    assert found[0] < 1.2 * distance and abs(found[2] - bias) < 0.05
    assert "Fixation by run" in (data.out / "sub-01.html").read_text() and "recorded gaze" in fit.metadata["Methods"]

    fit, check = outcome(run, data, "--gaze", "centred", *QUICK, "--set", "prf.table_mb=10")
    assert check.status == "warned" and "from where it was" in check.message
    assert [np.nanmedian(fit["x"] - TRUTH[:, 0]), np.nanmedian(fit["y"] - TRUTH[:, 1])] == pytest.approx(
        offset, abs=0.2
    )
    assert any("made the table coarser" in message for message in fit.messages)


GAZES = [eyes.wandering(seed, 0.7, 0) for seed in (11, 12)]


@pytest.mark.parametrize(
    ("recorded", "mode", "status", "said"),
    [
        ([GAZES[0] + 1 - 1j, GAZES[1] - 0.7 - 1.5j], "auto", "passed", "less each run's median"),
        ([GAZES[0] + 1 - 1j, GAZES[1] - 0.7 - 1.5j], "correct", "warned", "from where it was"),
        ([gaze.conj() for gaze in GAZES], "correct", "failed", "y the wrong way round"),
        ([np.roll(gaze, 6 * eyes.RATE) for gaze in GAZES], "correct", "failed", "6 s late"),
        ([gaze / 2 for gaze in GAZES], "correct", "warned", "wrong scale"),
        ([GAZES[0]] * 2, "auto", "warned", "run-2 wanders"),
        ([gaze / 30 + 0.5 + 0.5j for gaze in GAZES], "auto", "warned", "wrong scale"),
    ],
)
def test_the_series_judge_the_recording(run, tmp_path, recorded, mode, status, said):
    data = study(tmp_path, GAZES, 0.4, recorded)
    fit, check = outcome(run, data, *QUICK, "--gaze", mode)
    assert check.status == status and said in check.message
    assert mode != "auto" or realistic.errors(fit, TRUTH, slice(None))[0] < 0.5


def test_a_known_scotoma_stays_on_the_retina_while_the_eye_moves(run, tmp_path):
    data, experiment = Dataset(tmp_path, f"{ENTRY}scotoma = [2, 1, 3]\n"), literal.Experiment(MOVIE)
    on_screen = experiment.x + 1j * experiment.y - (2 - 1j)  # the eye rests there
    truth = np.column_stack([np.repeat([3.6, 0.4], 12), np.ones(24), np.ones(24)])
    seen = literal.Experiment(MOVIE * (np.abs(on_screen - (2 + 1j)) > 1.5))
    data.add(100 + seen.signals(truth + np.array([2, -1, 0])) + 0.02 * literal.noise((24, len(MOVIE)), 0))
    (eye := tmp_path / "eye.csv").write_text("time,x,y\n" + "".join(f"{t},2,-1\n" for t in range(int(SECONDS))))
    run(*data.quick, "--gaze", "correct", "--gaze-file", eye)
    fit = bids_prf.load_fit(data.out)
    assert np.median(np.abs(np.sort(fit["x"]) - np.sort(truth[:, 0])) + np.abs(fit["y"] - 1)) < 0.15


def test_a_bad_file_costs_the_check_but_stops_a_correction(run, tmp_path):
    data = Dataset(tmp_path)
    data.add()
    assert "has no eye tracking" in run(*data.quick, "--gaze", "correct", expect=66).log
    path = eyes.write_physio(data.root, "sub-01_task-retinotopy_run-1", eyes.wandering(0))
    (data.root / "task-retinotopy_events.json").unlink()
    assert f"{path} is in pixel" in run(*data.quick, "--gaze", "correct", expect=65).log
    _, check = outcome(run, data, *QUICK)
    assert check.status == "skipped" and "ScreenDistance" in check.message
    (tmp_path / "eye_01.csv").write_text("time,x,y\n" + "".join(f"{t},2,0\n" for t in range(int(SECONDS))))
    fit, check = outcome(run, data, *QUICK, "--gaze-file", tmp_path / "eye_{run}.csv")
    assert check.status == "warned" and fit.table("gaze").frame.x[0] == 2


@pytest.mark.parametrize("unit", ["pixel", "deg"])
def test_a_bids_recording_gives_the_gaze_without_its_blinks(tmp_path, unit):
    gaze = eyes.wandering(3)
    path = eyes.write_physio(tmp_path, "sub-01_task-retinotopy", gaze, unit=unit)
    recording = read_recording(path, list(path.parent.glob("*.json")))
    found = gaze_trace([recording], read_screen(list(tmp_path.glob("*.json"))), SECONDS)
    errors = np.abs(found.places - gaze.reshape(-1, 10).mean(axis=1))
    assert 0.85 < found.tracked.mean() < 0.97 and np.percentile(errors[found.tracked], 99) < 0.05
    assert np.percentile(errors[~found.tracked], 60) < 0.3


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time\tx\ty\n", "{}\t{}\t{}\n"),
        ("\ufeffGaze of run 1\r\n\r\nTime (s);X (deg);Y (deg)\r\n", "{};{};{}\r\n"),
        ("", "{} {} {}\n"),
        ("y_coordinate,t,x_coordinate\n", "{2},{0},{1}\n"),
    ],
)
def test_a_plain_table_as_people_save_it(tmp_path, header, row):
    text = "".join(row.format(step / 20, step / 100, -1.5) for step in range(200))
    (path := tmp_path / "gaze.txt").write_bytes((header + (text.replace(".", ",") if ";" in row else text)).encode())
    found = gaze_trace([read_recording(path, [])], Screen(), 10)
    np.testing.assert_allclose(found.places, 0.005 + np.arange(100) / 50 - 1.5j, atol=1e-9)


def test_times_in_milliseconds_are_refused_unless_named(tmp_path):
    rows = "".join(f"{step * 50},1,0\n" for step in range(200))
    (path := tmp_path / "gaze.csv").write_text("time,x,y\n" + rows)
    with pytest.raises(DataError, match="in seconds from the first stored volume"):
        gaze_trace([read_recording(path, [])], Screen(), 10)
    path.write_text("time_ms,x,y\n" + rows)
    assert gaze_trace([read_recording(path, [])], Screen(), 10).tracked.all()
