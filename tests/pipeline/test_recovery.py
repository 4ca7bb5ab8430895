"""The real program, with its workers: stopped, starved of disk, and run many times at once."""

import os
import re
import resource
import shutil
import signal
import subprocess
import time

import numpy as np
import psutil
import pytest

from bids_prf.analyses.prf import ANALYSIS
from bids_prf.analyses.running import chunks
from bids_prf.pipeline.graph import Graph
from bids_prf.pipeline.memory import affordable_workers
from tests.support import literal
from tests.support.datasets import BARS, SIGNALS, TRUTH, Dataset, read_map
from tests.support.paths import PROGRAMS

# Copies its input, logs the call, and for sub-02 waits for as long as the file `wait` exists.
GATE = """#!/bin/sh
here=$(dirname "$0"); basename "$1" | cut -c1-6 >> "$here/calls"
case "$1" in *sub-02_*) while [ -e "$here/wait" ]; do touch "$here/worker"; sleep 0.1; done;; esac
cp "$1" "$2"
"""


def start(*arguments, **details):
    command = [PROGRAMS / "bids-prf", *map(str, arguments)]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True, **details)


def finish(process):
    log = process.communicate(timeout=240)[1]
    assert "Traceback" not in log
    return process.returncode, log


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(("how", "status"), [("interrupt", 130), ("kill", -9), ("worker", 1)])
def test_a_stopped_run_ends_and_resumes_without_refitting(tmp_path, run, how, status):
    data = Dataset(tmp_path)
    for subject in ("01", "02"):
        data.add(name=f"sub-{subject}_task-retinotopy")
    (tmp_path / "gate").write_text(GATE)
    (tmp_path / "gate").chmod(0o755)
    (tmp_path / "wait").touch()
    arguments = (*data.quick, "--preprocess", f"run:{tmp_path}/gate", "--nprocs", "2")
    # A suite that runs as a background job ignores SIGINT, and so would its children.
    process = start(*arguments, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    wait_for(lambda: (tmp_path / "worker").exists() and list(data.out.glob(".work/*/sub_01*/done.json")))
    family = [
        member
        for member in psutil.Process(process.pid).children(recursive=True)
        if "python" in member.name() or "bids" in member.name()
    ]
    written = {path: path.stat().st_mtime_ns for path in data.out.glob("sub-01/func/*")}
    if how == "interrupt":
        os.killpg(process.pid, signal.SIGINT)
    else:
        os.kill(
            process.pid if how == "kill" else next(m.pid for m in family if m.children() and m.ppid() != process.pid),
            signal.SIGKILL,
        )
    process.wait(240)
    (tmp_path / "wait").unlink()
    assert finish(process)[0] == status
    wait_for(lambda: not any(map(alive, family)))
    assert not (data.out / "sub-02").exists()
    assert (finish(start(*arguments))[0] if how == "kill" else run(*arguments).status) == 0
    data.assert_recovers("sub-02")
    assert written == {path: path.stat().st_mtime_ns for path in data.out.glob("sub-01/func/*")}
    assert (tmp_path / "calls").read_text().count("sub-01") == 1
    assert not (data.out / ".work").exists()


def test_a_failed_write_ends_with_its_status_and_the_same_command_finishes(tmp_path, run):
    data = Dataset(tmp_path)
    data.add()
    status, log = finish(
        start(*data.quick, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6)))
    )
    assert (status, "same command again" in log) == (74, True)
    assert not list(data.out.rglob("*boldmap*"))
    run(*data.quick)
    data.assert_recovers()
    assert not list(data.out.glob("logs/*failed*"))


def test_jobs_share_an_output_folder_and_cores_change_nothing(tmp_path):
    data, series = Dataset(tmp_path), literal.scanned(np.tile(SIGNALS, (520, 1)), 0.4)
    assert len(chunks(ANALYSIS, len(series))) > 1
    for subject in ("01", "02"):
        data.add(series, f"sub-{subject}_task-retinotopy", "cifti")
    jobs = [start(*data.arguments, "--participant-label", f"0{n}", "--n_cpus", n) for n in (1, 2)]
    assert [finish(job)[0] for job in jobs] == [0, 0]
    for param in ("x", "size", "r2"):
        np.testing.assert_array_equal(data.read(param, "sub-01"), data.read(param, "sub-02"))
    assert not (data.out / ".work").exists()


def half_finished(tmp_path, run):
    """sub-02 fails, so the work folder stays and remembers that sub-01 is done."""
    data = Dataset(tmp_path)
    path = data.add(format="cifti")
    data.add(np.ones((24, SIGNALS.shape[1]), np.float32), "sub-02_task-retinotopy")
    run(*data.quick, expect=65)
    assert "sub-01 was finished" in run(*data.quick, expect=65).log
    return data, path


def test_a_changed_input_or_option_is_never_served_from_the_cache(tmp_path, run):
    data, path = half_finished(tmp_path, run)
    before = path.stat()
    data.add(literal.scanned(BARS.signals(TRUTH * [1, -1, 1])), format="cifti")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    run(*data.quick, expect=65)
    data.assert_recovers(truth=TRUTH * [1, -1, 1])
    data.stimulus_file.write_text(data.stimulus_file.read_text().replace("8", "4"))
    run(*data.quick, expect=65)
    data.assert_recovers(truth=TRUTH * [0.5, -0.5, 0.5])
    run(*data.quick, "--grid-only", expect=65)
    assert len(np.unique(read_map(data.out, "size"))) < 7


def test_a_work_folder_from_elsewhere_is_not_trusted(tmp_path, run):
    data, _ = half_finished(tmp_path, run)
    shutil.move(data.out / ".work", tmp_path / "moved")
    shutil.copytree(tmp_path / "moved", data.out / ".work")
    assert "was finished" not in run(*data.quick, expect=65).log


def test_old_maps_do_not_pass_for_new_ones(tmp_path, run):
    data = Dataset(tmp_path)
    path = data.add()
    run(*data.quick, "--model", "onoff")
    (data.out / "sub-01.html").write_text("the earlier report")
    data.add(literal.scanned(SIGNALS, 0.8))
    run(*data.quick)
    assert not (data.out / "sub-01.html").exists()
    (data.out / "sub-01.html").write_text("the report of the last good run")
    path.write_bytes(b"broken")
    assert "keeps maps from an earlier run" in run(*data.quick, expect=66).log
    page = (data.out / "sub-01.html").read_text()
    assert "The last run failed" in page
    assert "It is stale: its run" in page


def test_too_little_memory_is_refused_with_the_least_that_will_do(run, tmp_path):
    data = Dataset(tmp_path)
    for number in range(1, 5):
        data.add(name=f"sub-01_task-retinotopy_run-{number}")
    least = re.search(r"will do is --mem-mb (\d+)", run(*data.quick, "--mem-mb", 500, expect=64).log)[1]
    assert not list(data.out.glob("sub-01/func/*"))
    run(*data.quick, "--mem-mb", int(least) - 10, expect=64)
    run(*data.quick, "--mem-mb", least)
    data.assert_recovers()


@pytest.mark.parametrize(("mem_mb", "workers"), [(700, 0), (1900, 0), (2000, 2), (4100, 5)])
def test_memory_sets_the_number_of_workers(mem_mb, workers, tmp_path):
    graph = Graph(tmp_path, None, "sub-01")
    for name, need in (("small", 300), ("large", 700)):
        graph.step(name, print, need)()
    assert affordable_workers([graph], mem_mb) == workers
