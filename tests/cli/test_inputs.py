"""Folders and tables that once gave a wrong map in silence, or were refused."""

import shutil

import numpy as np
import pytest

from tests.support import literal
from tests.support.cortices import both, study, wrap
from tests.support.datasets import SIGNALS, Dataset


@pytest.fixture
def data(tmp_path):
    (dataset := Dataset(tmp_path)).add()
    return dataset


@pytest.mark.parametrize(("place", "described"), [(".", True), (".", False), ("prep", False), ("prep/v24", True)])
def test_fmriprep_is_found_wherever_it_wrote(data, run, place, described):
    data.add(literal.scanned(SIGNALS[::-1]), raw=True)
    (data.prep / "sub-01/func/sub-01_task-retinotopy_run-1_desc-confounds_timeseries.tsv").write_text(
        "csf\n" + "1\n" * 135
    )
    if not described:
        (data.prep / "dataset_description.json").unlink()
    shutil.copytree(data.prep, data.prep.parent / place, dirs_exist_ok=True)
    shutil.rmtree(data.prep)
    data.out = data.root / "derivatives/bids-prf"
    for _ in range(2):  # its own output is not taken for input
        assert "desc-preproc_bold" in run(data.root, data.out, *data.quick[2:], "--dry-run").out
        if place == "." and described:
            run(data.root, data.out, *data.quick[2:])
            data.assert_recovers()


@pytest.mark.parametrize("space", ["", "_space-func", "_space-boldref"])
def test_runs_in_their_own_head_position_are_not_pooled_unaligned(tmp_path, run, space):
    data = Dataset(tmp_path)
    for number in "12":
        data.add(name=f"sub-01_task-retinotopy_run-{number}", space="X")
    for path in list(data.prep.rglob("*_space-X_*")):
        path.rename(path.with_name(path.name.replace("_space-X", space)))
    assert "its own head position" in run(*data.quick, expect=65).log
    assert run(*data.quick, "--split-by", "run", "--dry-run").out.count("Fit ") == 2
    assert run(*data.quick, "--preprocess", "motion", "--dry-run").out.count("preprocessing: motion") == 2


@pytest.mark.parametrize("text", ["csf\n" + "1\n" * 136, "csf\n" + "1\n" * 130, "", "csf\twm\n" + "1\t2\t3\n" * 135])
def test_a_faulty_confounds_table_matters_only_if_it_is_used(data, run, text):
    table = data.prep / "sub-01/func/sub-01_task-retinotopy_run-1_desc-confounds_timeseries.tsv"
    table.write_text(text)
    assert table.name in run(*data.quick, "--confounds", "csf", expect=65).log
    assert "No confounds were asked for" in run(*data.quick, "--dry-run").log
    if text.count("\n") == 137:
        run(*data.quick)
        data.assert_recovers()


def write_hrf(path, header, first, step):
    values = literal.spm(step * np.arange(round(30 / step)))
    path.write_text(header + "".join(f"{first + row},{value:.6f}\n" for row, value in enumerate(values)))
    return path


@pytest.mark.parametrize(("header", "first"), [("", 1), ("", 0), ("t,hrf\n", 1)])
def test_an_hrf_that_counts_its_rows_must_say_what_it_counts(data, run, tmp_path, header, first):
    hrf = write_hrf(tmp_path / "hrf.csv", header, first, 1.5)
    assert "seconds or volumes?" in run(*data.quick, "--hrf", hrf, expect=65).log


@pytest.mark.parametrize(
    ("header", "first", "step"), [("volume,value\n", 1, 1.5), ("Time (TRs),value\n", 0, 1.5), ("time,value\n", 0, 1)]
)
def test_an_hrf_is_read_in_the_unit_of_its_header(data, run, tmp_path, header, first, step):
    run(*data.quick, "--hrf", write_hrf(tmp_path / "hrf.csv", header, first, step))
    data.assert_recovers(within=0.04)


def test_rows_of_participants_that_are_no_participants_are_named(tmp_path, run):
    root, out = study(tmp_path, "participant_id\tgroup\nsub-01\ta\nsub-02\tb\n03\tb\nTotal\t3\nn = 3\t\n")
    for subject in ("01", "02"):
        maps = {"angle": np.full(10242, 30), "eccentricity": np.full(10242, 3), "r2": np.full(10242, 0.5)}
        wrap(out, subject, both(maps), StimulusRadius=8)
    log = run(root, out, "group", "--no-report").log
    assert "line 5: 'Total' is no participant" in log
    assert "line 6: 'n = 3' is no participant" in log
    assert "for lack of maps: sub-03." in log
