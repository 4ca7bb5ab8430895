"""The writer alone: what it puts on disk, read with nibabel and pandas, and what it leaves after a failure."""

import json
import os

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bids_prf.core.errors import WriteError
from bids_prf.core.messages import captured
from bids_prf.core.result import Map, Result, Table
from bids_prf.io.geometry import Geometry, Volume
from bids_prf.io.ledger import guard
from bids_prf.results import writer
from bids_prf.results.in_memory import MemoryStore
from bids_prf.results.record import Provenance

AFFINE = np.diag([-2.0, 3, 4, 1])
GEOMETRY = Geometry((Volume((3, 2, 2), AFFINE),), np.array([1, 5, 6]))


def save(folder, *names, model="toy"):
    maps = {name: Map(np.array([10.0, 20, 30]), "degrees", "A map.") for name in names}
    result = Result("prf", model, maps, tables={"notes": Table.of([{"label": "=1+1"}], {"label": "Any text."})})
    return MemoryStore(result, {"sub": "01", "task": "a"}, GEOMETRY, Provenance()).save(folder, {})


def test_each_value_lies_at_its_voxel(tmp_path):
    manifest = save(tmp_path, "x")
    assert manifest == tmp_path / "sub-01/func/sub-01_task-a_model-toy_fit.json"
    (entry,) = json.loads(manifest.read_text())["Maps"]
    image, expected = nib.load(manifest.with_name(entry["Files"][0])), np.full((3, 2, 2), np.nan)
    expected[1, 0, 0], expected[2, 1, 0], expected[0, 0, 1] = 10, 20, 30
    np.testing.assert_array_equal(image.get_fdata(), expected)
    np.testing.assert_array_equal(image.affine, AFFINE)
    assert json.loads(next(tmp_path.rglob("*_boldmap.json")).read_text())["Units"] == "degrees"
    assert pd.read_csv(next(tmp_path.rglob("*_notes.tsv")), sep="\t")["label"].tolist() == ["'=1+1"]


def test_a_result_replaces_all_of_its_namesake_and_nothing_else(tmp_path):
    save(tmp_path, "x", "y")
    save(tmp_path, "x", "y", model="toy2")
    save(tmp_path, "x")
    assert [path.name.split("_")[2] for path in tmp_path.rglob("*param-y*.nii.gz")] == ["model-toy2"]


def test_a_failed_write_leaves_the_earlier_result_whole(tmp_path, monkeypatch):
    def files():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    save(tmp_path, "x", "y")
    before = files()
    monkeypatch.setattr(writer, "write_values", full_disk)
    with pytest.raises(WriteError):
        save(tmp_path, "x")
    assert files() == before


def test_files_from_before_the_lists_are_kept_with_one_warning(tmp_path):
    save(tmp_path, "x", "y")
    before = {path.name for path in tmp_path.glob("sub-01/func/*param-y*")}
    for path in tmp_path.rglob("*"):
        os.utime(path, (1e9, 1e9))
    guard(tmp_path)
    with captured() as messages:
        save(tmp_path, "x")
    assert before <= {path.name for path in tmp_path.glob("sourcedata/replaced/unlisted/sub-01/func/*")}
    assert sum(message.is_warning for message in messages) == 1
