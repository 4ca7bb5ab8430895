"""A failure marks the fit that failed, until that fit succeeds, and nothing else."""

import pytest

from tests.support.datasets import Dataset

pytestmark = pytest.mark.usefixtures("without_figures")
GROUP = ("group", "--no-report")


def marked(data):
    return sorted("_".join(path.name.split("_")[:2]) for path in data.out.glob("logs/*_failed.txt"))


@pytest.fixture
def data(tmp_path, run):
    data = Dataset(tmp_path)
    data.paths = {task: data.add(name=f"sub-01_task-{task}") for task in "ab"}
    data.both = (*data.quick, "--grid-only", "--task", "a", "b")
    run(*data.both)
    return data


@pytest.mark.parametrize("damage", [lambda content: b"broken", lambda content: content[:-500]])
def test_a_damaged_run_marks_its_own_fit_until_that_succeeds(data, run, damage):
    content = data.paths["a"].read_bytes()
    data.paths["a"].write_bytes(damage(content))
    run(*data.both, expect=66)
    assert marked(data) == ["sub-01_task-a"]
    run(*data.quick, "--task", "b")
    assert marked(data) == ["sub-01_task-a"]
    log = run(data.root, data.out, *GROUP).log
    assert ("left out of task-a" in log, "left out of task-b" in log) == (True, False)
    data.paths["a"].write_bytes(content)
    run(*data.quick, "--task", "a")
    assert marked(data) == []


def test_a_step_that_fails_marks_its_own_fit(data, run, tmp_path):
    hook = tmp_path / "hook"
    hook.write_text('#!/bin/sh\ncase "$1" in *task-a_*) exit 1;; esac\ncp "$1" "$2"\n')
    hook.chmod(0o755)
    run(*data.both, "--preprocess", f"run:{hook}", expect=1)
    assert marked(data) == ["sub-01_task-a"]
    text = next(data.out.glob("logs/*_failed.txt")).read_text()
    run(*data.both, "--dummy-scans", 10000, expect=65)
    assert [path.read_text() for path in data.out.glob("logs/*_failed.txt")] == [text]


def test_a_refused_option_marks_nothing(data, run):
    refused = {
        "--confounds nothing": 65,
        "--mask absent.nii.gz": 66,
        "--space fsLR": 18,
        "--hrf absent.tsv": 66,
        "--dummy-scans 10000": 65,
        "--set prf.bounds={nothing=[0,1]}": 64,
        "--analysis phase": 65,
    }
    (data.out / "sub-01.html").write_text("the report")
    for options, status in refused.items():
        assert "keeps maps" not in run(*data.both, *options.split(), expect=status).log, options
        assert (marked(data), (data.out / "sub-01.html").read_text()) == ([], "the report"), options


def test_a_refused_option_marks_nothing_beside_a_stale_model(data, run):
    data.stimulus_file.write_text(data.stimulus_file.read_text() + "onset = 0.5\n")
    run(*data.both, "--model", "onoff")
    run(*data.both, "--confounds", "nothing", expect=65)
    assert marked(data) == []
