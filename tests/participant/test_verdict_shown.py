"""The log, the sidecar, the reports, the group level and the Python API show one verdict."""

import json

import numpy as np
import pandas as pd
import pytest

import bids_prf
from tests.support import literal
from tests.support.browser import CHROMIUM, opened
from tests.support.datasets import BARS, SIGNALS, TRUTH, Dataset

NOISE = (1000 + 10 * literal.noise(SIGNALS.shape)).astype(np.float32)
QUICK_GROUP = ("group", "--no-report")


def fitted(tmp_path, run, runs_of, *options):
    """`runs_of` gives each participant's runs by name."""
    data = Dataset(tmp_path)
    for name, series in runs_of.items():
        data.add(series, name)
    return data, run(*data.quick, *options).log


@pytest.fixture
def three(tmp_path, run):
    """sub-01 is good, sub-02 has one run that is far noisier, and sub-03 is pure noise."""
    runs_of = {}
    for number in (1, 2):
        runs_of[f"sub-01_task-retinotopy_run-{number}"] = literal.scanned(SIGNALS, 0.9, number)
        runs_of[f"sub-02_task-retinotopy_run-{number}"] = literal.scanned(SIGNALS, (0.97, 0.6)[number - 1], 2 + number)
        runs_of[f"sub-03_task-retinotopy_run-{number}"] = np.random.default_rng(number).permuted(NOISE, axis=1)
    return fitted(tmp_path, run, runs_of)


def test_every_place_shows_the_same_verdict(three, run, without_figures):
    data, log = three
    run(data.root, data.out, "participant", "--reports-only")
    expected = {"sub-01": "good", "sub-02": "caution", "sub-03": "unusable"}
    for subject, verdict in expected.items():
        (path,) = data.out.glob(f"{subject}/func/*_fit.json")
        record, fit = json.loads(path.read_text()), bids_prf.load_fit(path)
        assert (record["FormatVersion"], record["Verdict"], fit.verdict) == (3, verdict, verdict)
        assert fit.map("x").metadata["Verdict"] == verdict
        assert [check.as_json() for check in fit.checks] == record["Checks"]
        assert f"{fit.name}: the verdict is {verdict}." in log
        findings = [check.message for check in fit.checks if check.is_fault]
        assert bool(findings) == (verdict != "good")
        assert all(f"{fit.name}: {text}" in log and text in record["Warnings"] for text in findings)
        assert ("No problem was found" in (data.out / f"{subject}.html").read_text()) == (verdict == "good")
        if CHROMIUM and verdict != "good":
            with opened(data.out / f"{subject}.html") as (page, trouble):
                assert page.get_attribute("#verdict", "class") == verdict
                assert page.inner_text("#results td") == verdict
                name = page.inner_text("#results a")
                assert all(f"{text}\nConcerns {name}" in page.inner_text("#warnings") for text in findings)
                for check in fit.checks:
                    assert check.is_fault or f"{check.name}: {check.message}" in page.text_content(f"#{check.status}")
                assert "Weight" in page.text_content("figure:has-text('Each run against the others')")
                assert trouble == []

    log = run(data.root, data.out, "group", "--average-participant").log
    assert (
        "sub-03 is left out of task-retinotopy_space-MNI152NLin2009cAsym_model-gaussian: its verdict is unusable" in log
    )
    listed = pd.read_csv(data.out / "group/verdicts.tsv", sep="\t").set_index("participant_id")
    assert (listed["verdict"].to_dict(), list(listed["used"])) == (expected, ["yes", "yes", "no"])
    groups = [bids_prf.load_fit(path) for path in data.out.glob("group/*_fit.json")]
    assert len(groups) == 7
    for group in groups:
        assert "sub-03" not in group.metadata["Participants"]
        assert group.metadata["Verdict"] == group.verdict
        doubted = any(check.name == "participants" and check.is_fault for check in group.checks)
        assert doubted == ("sub-02" in group.metadata["Participants"])
    assert not any("sub-03" in path.read_text() for path in data.out.glob("group/*.tsv") if path.name != "verdicts.tsv")
    page = (data.out / "group.html").read_text()
    assert "No problem" not in page
    assert "its verdict is unusable" in page


def test_a_group_of_unusable_results_ends_well_and_keeps_no_old_maps(tmp_path, run):
    data, _ = fitted(tmp_path, run, {f"sub-0{n}_task-retinotopy": None for n in (1, 2)})
    run(data.root, data.out, *QUICK_GROUP)
    assert list(data.out.glob("group/*boldmap*"))
    for number in (1, 2):
        data.add(NOISE, f"sub-0{number}_task-retinotopy")
    run(*data.quick)
    run(data.root, data.out, "group")
    assert not list(data.out.glob("group/*model-*"))
    assert "There is no map to show" in (data.out / "group.html").read_text()


def test_a_comparison_leaves_out_what_is_unusable(tmp_path, run):
    larger = literal.scanned(BARS.signals(TRUTH * [1, 1, 1.3]))
    runs_of = {f"sub-0{n}_ses-{s}_task-retinotopy": larger if s == "b" else None for n in (1, 2) for s in "ab"}
    data, _ = fitted(tmp_path, run, runs_of, "--split-by", "session")
    compare = (data.root, data.out, *QUICK_GROUP, "--compare", "a", "b")

    def compared():
        return {
            who
            for path in data.out.glob("group/compare/*differences.tsv")
            for who in pd.read_csv(path, sep="\t")["participant_id"]
        }

    for noisy, expected in (("02", {"sub-01"}), ("01", set())):
        data.add(NOISE, f"sub-{noisy}_ses-b_task-retinotopy")
        run(*data.quick, "--split-by", "session", "--participant-label", noisy)
        assert not list(data.out.glob(f"sub-{noisy}/func/*_sessions.*"))
        assert f"sub-{noisy} is left out of ses-b" in run(*compare).log
        assert compared() == expected


def test_only_a_recorded_setting_makes_participants_differ(tmp_path, run):
    data, _ = fitted(tmp_path, run, {f"sub-0{n}_task-retinotopy": None for n in range(1, 6)}, "--grid-only")
    changes = {"01": {"weight_runs": None}, "02": {"weight_runs": False}, "03": {"fd_threshold": 0.5}}
    for subject, change in changes.items():
        (path,) = data.out.glob(f"sub-{subject}/func/*_fit.json")
        record = json.loads(path.read_text())
        record["Settings"] = {key: value for key, value in (record["Settings"] | change).items() if value is not None}
        path.write_text(json.dumps(record))
    run(data.root, data.out, *QUICK_GROUP)
    group = bids_prf.load_fit(next(data.out.glob("group/*model-gaussian_fit.json")))
    assert group.metadata["Participants"] == ["sub-01", "sub-04", "sub-05"]
