"""What docs/architecture.md claims, beyond the import rules that `make lint` checks."""

import ast
import collections
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

from bids_prf.analyses import ANALYSES
from tests.support import literal
from tests.support.datasets import Dataset
from tests.support.paths import ROOT

PACKAGE = ROOT / "bids_prf"


@pytest.fixture(scope="module")
def trees():
    return {path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py")}


def test_a_class_name_has_one_meaning(trees):
    names = [node.name for tree in trees.values() for node in tree.body if isinstance(node, ast.ClassDef)]
    assert [name for name, count in collections.Counter(names).items() if count > 1 and name[0] != "_"] == []


def test_shared_code_names_no_analysis(trees):
    names = "|".join(analysis.name for analysis in ANALYSES)
    naming = re.compile(rf"(==|!=|in \(?)\s*['\"]({names})['\"]|bids_prf\.analyses\.({names})\b")
    shared = {
        path: tree
        for path, tree in trees.items()
        if not path.startswith(("analyses/", "prf/", "api/", "results/upgrade.py"))
    }
    assert len(shared) > 100
    assert [path for path, tree in shared.items() if naming.search(ast.unparse(tree))] == []


def test_an_analysis_is_one_folder_and_one_line(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "code/bids_prf")
    (copy / "analyses/toy").mkdir()
    shutil.copy(ROOT / "tests/support/toy_analysis.py", copy / "analyses/toy/__init__.py")
    with (copy / "analyses/__init__.py").open("a") as listing:
        listing.write("from bids_prf.analyses import toy; ANALYSES += (toy.ANALYSIS,)\n")
    data, series = Dataset(tmp_path), (100 + literal.noise((2 * 10242, 20))).astype(np.float32)
    data.stimulus_file.unlink()
    for subject in ("01", "02"):
        data.add(series, f"sub-{subject}_task-rest", "gifti", space="fsaverage5")
    (tmp_path / "linear.yml").write_text("plugin: Linear\n")
    program = [sys.executable, "-P", "-m", "bids_prf", data.root, data.out]
    options = ["--analysis", "toy", "--toy-factor", "3", "--nipype-plugin-file", tmp_path / "linear.yml"]
    for level in ("participant", "group"):
        done = subprocess.run(
            [*program, level, *options], env=os.environ | {"PYTHONPATH": str(copy.parent)}, capture_output=True
        )
        assert done.returncode == 0, done.stderr.decode()
    np.testing.assert_allclose(data.read("spread", "sub-01"), 3 * series.std(axis=1), rtol=1e-4)
    assert 1e5 < data.read("area", "sub-01").sum() < 2e5
    assert "Task rest, fsaverage5" in (data.out / "sub-01.html").read_text()
    assert list(data.out.glob("group/*model-toy*param-spread*"))


def test_a_type_checker_sees_the_public_names(tmp_path):
    (tmp_path / "script.py").write_text("import bids_prf\nreveal_type(bids_prf.fit_prf)\nbids_prf.fit_prff\n")
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "script.py"]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert "PrfFit" in said
    assert 'has no attribute "fit_prff"' in said
