"""The verdict through the command line: each fault is named, with its run and its fix."""

import re

import numpy as np
import pandas as pd
import pytest

from bids_prf import BidsPrfWarning, fit_prf, load_fit
from tests.support import literal
from tests.support.datasets import ENTRY, MOVIE, SIGNALS, TRUTH, Dataset

OTHER = literal.bars(headings=(200, 20, 110, 290, 65, 155, 335, 245))
MANY = np.tile(TRUTH.reshape(2, 12, 3), (1, 8, 1)).reshape(-1, 3)


def shown(movie=MOVIE, truth=TRUTH, **timing):
    return literal.Experiment(movie, volumes=len(MOVIE), **timing).signals(truth)


def study(tmp_path, *runs, r2=0.6, entry=ENTRY, movie=MOVIE, **where):
    """Each run is its signals or, if it lies around 1000, its series."""
    data = Dataset(tmp_path, entry, movie)
    for number, values in enumerate(runs, 1):
        series = values if values.mean() > 100 else literal.scanned(values, r2, number, 0.2)
        data.add(series, f"sub-01_task-retinotopy_run-{number}", **(where or {"format": "gifti"}))
    return data


def judged(run, data, *options):
    """The verdict, the findings as one text, and the runs table."""
    log = run(*data.arguments, *options, "--set", "prf.size_line=false", "prf.standard_errors=false").log
    stored = data.manifest()
    findings = [check["Message"] for check in stored["Checks"] if check["Status"] in ("warned", "failed")]
    assert all(finding in log and finding in stored["Warnings"] for finding in findings)
    (table,) = data.out.glob("sub-01/func/*_runs.tsv")
    return stored["Verdict"], "\n".join(findings), pd.read_csv(table, sep="\t")


def status_of(data, name):
    (status,) = {check["Status"] for check in data.manifest()["Checks"] if check["Name"] == name}
    return status


def error_of(fit, truth=MANY):
    return np.median(np.hypot(fit["x"] - truth[:, 0], fit["y"] - truth[:, 1]))


def test_a_sound_study_is_good_whatever_its_hrfs_delay(tmp_path, run):
    data = study(tmp_path, *[shown(onset=1.2)] * 2, r2=0.3)
    verdict, findings, runs = judged(run, data)
    assert (verdict, findings, status_of(data, "hemispheres")) == ("good", "", "passed")
    assert list(runs.run) == [f"sub-01_task-retinotopy_run-{number}" for number in (1, 2)]
    assert list(runs.speed) == list(runs.weight) == [1, 1]
    np.testing.assert_allclose(runs["shift"], 0, atol=0.5)
    np.testing.assert_allclose(runs.r2, 0.3, atol=0.08)
    assert runs.noise[0] == pytest.approx(np.median(SIGNALS.std(axis=1)) * np.sqrt(0.7 / 0.3), rel=0.1)


@pytest.mark.parametrize("speed", [1.26, 1.1, 0.75])
def test_a_wrong_speed_is_measured_and_its_line_mends_it(tmp_path, run, speed):
    data = study(tmp_path, *[shown(frame_duration=1.5 / speed)] * 2)
    verdict, findings, runs = judged(run, data)
    assert verdict == "unusable" and "\n" not in findings and "onset =" not in findings
    np.testing.assert_allclose(runs.speed, speed, rtol=0.01)
    data.stimulus_file.write_text(ENTRY + re.search(r"speed = \d\.\d+", findings)[0])
    assert judged(run, data)[0] == "good"
    assert np.median(np.abs(data.read("x") - TRUTH[:, 0])) < 0.2


def test_a_stimulus_that_ends_long_before_its_run_is_named(tmp_path, run):
    data = study(tmp_path, SIGNALS, SIGNALS, entry=ENTRY + "onset = 0\nframe_duration = 1.0\n")
    verdict, findings, runs = judged(run, data)
    assert verdict == "unusable" and "ends at 130 s of 202" in findings
    np.testing.assert_allclose(runs.speed, 1 / 1.5, rtol=0.01)
    assert "ends at 130 s of 202" in judged(run, data, "--set", "prf.doctor=false")[1]


@pytest.mark.parametrize("onsets", [(0, 6), (0, 3), (-8, 0), (12, 12)])
def test_a_wrong_onset_is_given_whole_to_its_run(tmp_path, run, onsets):
    verdict, findings, runs = judged(run, study(tmp_path, *(shown(onset=onset) for onset in onsets)))
    np.testing.assert_allclose(runs["shift"], onsets, atol=0.5)
    assert verdict != "good" and "\n" not in findings
    assert [f"run-{number}" in findings for number in (1, 2)] == [onset != 0 for onset in onsets]
    assert float(re.search(r"onset = (-?\d+\.\d)", findings)[1]) == pytest.approx(max(onsets, key=abs), abs=0.5)


@pytest.mark.parametrize("wrong", [1, 2])
def test_the_hemispheres_say_which_of_two_runs_is_mirrored(tmp_path, run, wrong):
    runs = [shown(MOVIE[:, :, ::-1] if number == wrong else MOVIE) for number in (1, 2)]
    verdict, findings, _ = judged(run, study(tmp_path, *runs))
    assert verdict != "good" and f"run-{wrong} fits" in findings and f"run-{3 - wrong}" not in findings
    assert 'column0 = "right"' in findings


def test_without_hemispheres_both_runs_are_named_and_the_sides_are_skipped(tmp_path, run):
    data = study(tmp_path, SIGNALS[:12], shown(MOVIE[:, :, ::-1])[:12], space="T1w")
    findings = judged(run, data)[1]
    assert "run-1" in findings and "run-2" in findings and "cannot tell" in findings
    data = study(tmp_path / "sound", SIGNALS, space="T1w")
    assert (judged(run, data)[0], status_of(data, "hemispheres")) == ("good", "skipped")


@pytest.mark.parametrize(
    ("movie", "words", "seen_at"),
    [
        (MOVIE[:, :, ::-1], "mirrored left to right", lambda x, y: (-x, y)),
        (MOVIE.transpose(0, 2, 1), "transposed", lambda x, y: (-y, -x)),
    ],
)
@pytest.mark.parametrize("where", [{"format": "gifti"}, {"space": "T1w"}])
def test_hemispheres_reveal_a_flip_of_all_runs(tmp_path, run, movie, words, seen_at, where):
    data = study(tmp_path, SIGNALS, r2=0.7, movie=movie, **where)
    assert words in judged(run, data, "--hrf", "spm")[1]
    found = np.array([data.read("x"), data.read("y")])[:, : len(TRUTH)]
    assert np.median(np.hypot(*(found - seen_at(*TRUTH.T[:2])))) < 0.5  # named, not undone


def test_swapped_stimuli_are_found(tmp_path, run):
    entry = ENTRY.replace("bars", "other") + "match = { run = 1 }\n" + ENTRY
    data = study(tmp_path, SIGNALS, shown(OTHER), entry=entry)
    np.save(data.stimuli / "other.npy", OTHER)
    verdict, findings, _ = judged(run, data)
    assert verdict == "unusable" and "swap their stimuli" in findings and "\n" not in findings


def test_pure_noise_is_unusable_and_the_command_succeeds(tmp_path, run):
    data = study(tmp_path, *(1000 + 10 * literal.noise((600, len(MOVIE)), seed, 0.6) for seed in (1, 2)))
    verdict, findings, _ = judged(run, data)
    assert verdict == "unusable" and "better than noise" in findings and "\n" not in findings
    assert load_fit(next(data.out.glob("sub-01/func/*_fit.json"))).verdict == "unusable"


def test_a_run_of_noise_is_named_and_left_out(tmp_path, run):
    signals = shown(truth=MANY)
    runs = [literal.scanned(signals, 0.6, seed) for seed in range(3)]
    data = study(tmp_path, runs[0], 1000 + 8 * literal.noise(signals.shape, 9), *runs[1:])
    verdict, findings, table = judged(run, data, "--hrf", "spm", "--save-predictions", "--split-half")
    assert verdict == "caution" and "run-2 shows only noise" in findings
    assert list(table.weight) == [1, 0, 1, 1] and table.r2[1] < 0.05
    assert not data.manifest()["RunsAveraged"]
    alone = fit_prf(runs, MOVIE, radius=8, tr=1.5, hrf="spm")
    np.testing.assert_allclose(data.read("x"), alone["x"], atol=0.01)


def test_a_noisy_run_counts_less_and_leaves_amplitudes_and_predictions_alone():
    signals = shown(truth=MANY)
    spread = signals.std(axis=1, keepdims=True)
    runs = [1000 + 10 * (signals + sd * spread * literal.noise(signals.shape, n)) for n, sd in enumerate((1.5, 4.5))]
    options = {"radius": 8, "tr": 1.5, "hrf": "spm", "save_predictions": True}
    with pytest.warns(BidsPrfWarning, match="run 2 is (2.[89]|3.[012]) times as noisy"):
        weighted = fit_prf(runs, MOVIE, **options)
    assert weighted.verdict == "caution" and weighted.runs.weight[1] == pytest.approx(1 / 9, rel=0.15)
    assert error_of(weighted) < 0.75 * error_of(fit_prf(runs, MOVIE, **options, weight_runs=False))
    assert error_of(fit_prf(runs, MOVIE, **options, average_runs=True)) == pytest.approx(error_of(weighted), rel=0.02)
    assert np.median(weighted["amplitude"]) == pytest.approx(2, rel=0.08)
    np.testing.assert_allclose(*np.split(weighted.predictions, 2, axis=1), atol=1e-4)


def test_spikes_and_bright_first_volumes_are_left_out_unless_switched_off(tmp_path, run):
    series = literal.scanned(SIGNALS, 0.5)
    clean = fit_prf(series, MOVIE, radius=8, tr=1.5, hrf="spm")
    series[:, [20, 47, 48, 101]] += 8 * 10 * SIGNALS.std(axis=1, keepdims=True)
    series[:, :3] *= np.array([1.25, 1.08, 1.02], np.float32)
    data = study(tmp_path, series)
    verdict, _, runs = judged(run, data, "--hrf", "spm")
    assert (verdict, runs.spikes[0], runs.unsteady[0]) == ("good", 4, 3)
    assert "at volume 21, 48, 49, 102" in " ".join(data.manifest()["Warnings"])
    assert np.median(data.read("size") / clean["size"]) == pytest.approx(1, abs=0.04)
    verdict, findings, _ = judged(run, data, "--hrf", "spm", "--no-drop-spikes", "--no-drop-unsteady")
    assert verdict != "good" and "4 spike" in findings and "--dummy-scans 3" in findings
    assert data.manifest()["Runs"][0]["VolumesLeftOut"] == 0


@pytest.mark.parametrize(
    ("odd", "words"),
    [
        (lambda: shown(truth=MANY + np.array([2, 0, 0])), "run 3 differs"),
        (lambda: shown(truth=MANY, radius=6), "run 3 fits the other runs far better with its stimulus at 0.7"),
        (lambda: shown(np.rot90(MOVIE, 1, (1, 2)), MANY), "turned by 90° counter-clockwise"),
        (lambda: shown(truth=MANY, onset=60), "onset=60"),
    ],
)
def test_a_run_with_another_gaze_size_turn_or_start_is_named(odd, words):
    runs = [literal.scanned(each, 0.5, seed) for seed, each in enumerate([shown(truth=MANY)] * 2 + [odd()])]
    fit = fit_prf(runs, MOVIE, radius=8, tr=1.5, hrf="spm", grid_only=True)
    (finding,) = [check.message for check in fit.checks if check.is_fault]
    assert words in finding.replace("59.9", "60").replace("59.8", "60")


def test_bright_volumes_are_found_among_much_background():
    series = literal.scanned(SIGNALS, 0.5)
    series[:, :2] *= np.array([1.2, 1.06], np.float32)
    background = np.hypot(*(10 * literal.noise((200, len(MOVIE)), seed) for seed in (1, 2)))
    assert fit_prf(np.vstack([series, background]), MOVIE, radius=8, tr=1.5, grid_only=True).runs.unsteady[0] == 2


def test_a_copied_run_and_a_dropout_are_named():
    series = literal.scanned(SIGNALS, 0.4)
    series[:, 70:76] = 0
    fit = fit_prf([series, series.copy()], MOVIE, radius=8, tr=1.5, hrf="spm")
    assert fit.verdict == "caution" and "run 2 holds the same series" in fit.warnings[0]
    assert list(fit.runs.spikes) == [6, 6] and error_of(fit, TRUTH) < 0.6


def test_a_preset_mends_nothing(tmp_path, run):
    series = literal.scanned(SIGNALS, 0.5)
    series[:, 40] += 100
    data = study(tmp_path, series, literal.scanned(SIGNALS, 0.15, 1))
    assert list(judged(run, data, "--preset", "hcp", "--grid-only")[2].weight) == [1, 1]
    assert data.manifest()["Runs"][0]["VolumesLeftOut"] == 0


def test_repeats_of_different_lengths_are_averaged_over_what_they_share(tmp_path, run):
    longer = [np.pad(SIGNALS, ((0, 0), (0, extra)), "edge") for extra in (0, 1, 3)]
    data = study(tmp_path, *longer, r2=1, entry=ENTRY + "onset = 0\nframe_duration = 1.5\n")
    run(*data.quick, "--average-runs", "--cross-validate")
    assert data.manifest()["RunsAveraged"] and "over the first 135" in " ".join(data.manifest()["Warnings"])
    data.assert_recovers()


def test_a_few_locations_without_a_baseline_do_not_make_a_run_centred():
    background = literal.noise((14, len(MOVIE)))
    background -= background.mean(axis=1, keepdims=True) + np.repeat([0.002, -0.002], 7)[:, None]
    fit = fit_prf(
        np.vstack([literal.scanned(np.tile(SIGNALS, (4, 1))), background]), MOVIE, radius=8, tr=1.5, hrf="spm"
    )
    np.testing.assert_allclose(fit["amplitude"][:96], 2, rtol=0.02)
    assert np.isnan(fit["amplitude"][96:]).all()


def test_data_given_as_time_by_locations_are_refused():
    series = literal.scanned(np.resize(SIGNALS, (270, 135)))
    with pytest.raises(ValueError, match=r"\(time, locations\)"):
        fit_prf(series.T, MOVIE, radius=8, tr=1.5)
    with pytest.raises(ValueError, match=r"\(time, locations\)"):
        fit_prf((series[:135] * np.linspace(0.5, 1.5, 135)[:, None]).T, MOVIE, radius=8, tr=1.5)


def test_a_free_exponent_on_one_bar_width_is_a_warning_and_no_finding(tmp_path, run):
    data = study(tmp_path, SIGNALS)
    assert judged(run, data, "--model", "css", "--hrf", "spm")[0] == "good"
    assert "trades against sigma" in " ".join(data.manifest()["Warnings"])
