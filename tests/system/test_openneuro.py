"""The OpenNeuro jobs, against a local server that serves simulated copies."""

import csv
import hashlib
import shlex
import subprocess
import sys
import threading
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer
from importlib.metadata import distribution

import nibabel as nib
import numpy as np
import pytest
import yaml
from packaging.requirements import Requirement

from tests.support import literal
from tests.support.datasets import MOVIE, TRUTH, write_gifti, write_json, write_volume
from tests.support.paths import ROOT
from tests.system import openneuro


@pytest.fixture
def bucket(tmp_path):
    """Its folder, its address, and the files that were asked for."""
    root, asked = tmp_path / "bucket", []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            key = self.path.rpartition("prefix=")[2].lstrip("/")
            content = (root / key).read_bytes()
            if "prefix=" in self.path:
                content = f'<R xmlns="s3"><ETag>"{hashlib.md5(content).hexdigest()}"</ETag></R>'.encode()
            else:
                asked.append(key)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(content)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield root, f"http://127.0.0.1:{server.server_port}", asked
        server.shutdown()


def test_the_files_and_sums_are_the_listed_ones(shared):
    with (shared / "layouts/ds003787/ci-job.tsv").open() as listing:
        listed = {row["key"].removeprefix("ds003787/"): row["md5"] for row in csv.DictReader(listing, delimiter="\t")}
    assert listed == openneuro.NYU_SUMS
    assert all(name in (shared / "layouts/ds000113/listing.tsv").read_text() for name in openneuro.FORREST_FILES)
    assert all(name in (shared / "layouts/ds003787/listing.tsv").read_text() for name in openneuro.NYU_SURFACES)


def simulated_nyu(root):
    x, y, size = (truth := TRUTH[12:] * 12.4 / 8).T
    maps = {"x": x, "y": -y, "eccen": np.hypot(x, y), "sigma": size, "vexpl": 0.8 + 0 * x, "angle": np.arctan2(-y, x)}
    maps |= {"angle_adj": np.degrees(np.arctan2(-x, y)), "ROIs_V1-4": np.arange(12) % 4 + 1}
    maps["func"] = literal.scanned(literal.Experiment(MOVIE, 12.4, 1.0).signals(truth), 0.7)
    for name in openneuro.NYU_SUMS:
        write_json(path := root / name, {"Name": "simulated", "BIDSVersion": "1.8.0", "RepetitionTime": 1})
        if name.endswith(".mgz"):
            nib.MGHImage(maps[name.split(".")[-2]][:, None, None].astype(np.float32), np.eye(4)).to_filename(path)
        elif name.endswith(".nii.gz"):
            nib.Nifti1Image(MOVIE.transpose(1, 2, 0)[:, :, None], np.eye(4)).to_filename(path)
        elif name.endswith(".tsv"):
            path.write_text("onset\tduration\n")
    return {name: hashlib.md5((root / name).read_bytes()).hexdigest() for name in openneuro.NYU_SUMS}


def test_the_nyu_job_verifies_caches_and_fails_on_a_flipped_map(bucket, tmp_path, run, monkeypatch, capsys):
    (root, address, asked), work = bucket, tmp_path / "work"
    sums, fetch = simulated_nyu(root / "ds003787"), ["fetch", "ds003787", str(work), "--bucket", address]
    with pytest.raises(SystemExit, match="has the MD5 sum"):
        openneuro.main(fetch)
    assert not work.exists()
    monkeypatch.setitem(openneuro.JOBS, "ds003787", (sums, openneuro.judge_nyu))
    for _ in range(2):
        openneuro.main(fetch)
    assert len(asked) == 1 + len(sums)
    for addition, status in (("", 0), ('row0 = "bottom"', 1)):
        (work / "stimulus.toml").write_text((work / "stimulus.toml").read_text() + addition)
        run(work / "ds003787", work / "out", "participant", "--stimulus", work / "stimulus.toml", "--no-report")
        (work / "out/sub-wlsubj014/anat").mkdir(exist_ok=True)  # twelve vertices have no areas of their own
        labels = np.array([1, 2, 3, 4, 2, 2, 3, 4, 1, 2, 3, 4])
        write_gifti(work / "out/sub-wlsubj014/anat/sub-wlsubj014_hemi-R_desc-areas_dseg.label.gii", labels[:, None])
        assert openneuro.main(["judge", "ds003787", str(work)]) == status
        assert "Dice of V1 with the authors' drawing: 0.8\n" in capsys.readouterr().out


def workflow_commands(folder, dataset, work):
    """The workflow's steps in Python, where nothing can be imported but what it installs."""
    steps = yaml.safe_load((ROOT / ".github/workflows/openneuro.yml").read_text())["jobs"]["fit"]["steps"]
    commands = [shlex.split(step.get("run", "")) for step in steps]
    (wanted,) = [words[4:] for words in commands if words[:2] == ["pip", "install"]]
    folder.mkdir()
    for name in wanted:  # the list grows by what each one needs
        needs = map(Requirement, distribution(name).requires or ())
        wanted += [each.name for each in needs if not each.marker or each.marker.evaluate({"extra": ""})]
        for top in {file.parts[0] for file in distribution(name).files} - {"..", "__pycache__"}:
            if not (folder / top).exists():
                (folder / top).symlink_to(distribution(name).locate_file(top))

    def step(words, *further):
        given = [{"$DATASET": dataset, "public": work}.get(word, word) for word in (*words[1:], *further)]
        done = subprocess.run(
            [sys.executable, "-S", *given], cwd=ROOT, env={"PYTHONPATH": str(folder)}, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return [partial(step, words) for words in commands if words[:1] == ["python"]]


def test_the_raw_job_fetches_fits_and_judges(bucket, tmp_path, run):
    (root, address, _), work = bucket, tmp_path / "work"
    x, y = literal.pixel_centres((40, 40), 8)
    progress, inside = (np.arange(160) + 0.5)[:, None, None] / 32 % 1, np.hypot(x, y) < 8
    turned = {
        sign: np.abs((np.degrees(np.arctan2(y, x)) - sign * 360 * progress + 180) % 360 - 180) < 22.5
        for sign in (1, -1)
    }
    rings = [np.abs(np.hypot(x, y) - 8 * share) < 1 for share in (progress, 1 - progress)]
    movies = iter([turned[1], turned[-1], *rings])
    for name in openneuro.FORREST_FILES:
        write_json(path := root / "ds000113" / name, {"Name": "simulated", "BIDSVersion": "1.8.0", "RepetitionTime": 2})
        if name.endswith(".nii.gz"):
            experiment = literal.Experiment(next(movies) & inside, tr=2.0, frame_duration=1.0, volumes=90, onset=4)
            write_volume(path, literal.scanned(experiment.signals(TRUTH).repeat(5, axis=0), 0.7), 2.0)
    fetch, judge = workflow_commands(tmp_path / "installed", "ds000113", work)
    fetch("--bucket", address)
    options = ["--stimulus", work / "stimulus.toml", "--preprocess", "none", "--no-report"]
    run(work / "ds000113", work / "out", "participant", *options)
    assert "ok   correlation of x" in judge()
