"""--export table, for participants and for the group."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bids_prf import load_fit
from tests.support import literal
from tests.support.datasets import AFFINE, SIGNALS, TRUTH, Dataset

pytestmark = pytest.mark.usefixtures("without_figures")


def read(folder, pattern):
    (path,) = folder.glob(f"{pattern}_locations.tsv.gz")
    frame = pd.read_csv(path, sep="\t")
    assert set(frame) <= set(json.loads(path.with_name(path.name.replace(".tsv.gz", ".json")).read_text()))
    return frame


def test_tables_hold_to_frame_and_follow_what_changes(tmp_path, run):
    data, atlas = Dataset(tmp_path), tmp_path / "atlas.nii.gz"
    nib.Nifti1Image(np.repeat([1, 0], 12).reshape(4, 3, 2).astype("u1"), AFFINE).to_filename(atlas)
    for number in (1, 2):
        data.add(literal.scanned(SIGNALS, 0.7, number), f"sub-0{number}_task-retinotopy")
    run(*data.quick, "--participant-label", "01", "--export", "table", "--estimator", "posterior")
    run(*data.quick, "--participant-label", "02", "--estimator", "posterior")
    table, frame = read(data.out, "sub-01/func/*"), load_fit(data.out / "sub-01").to_frame()
    assert list(table) == list(frame) and not list(data.out.glob("sub-02/func/*locations*"))
    numbers = frame.select_dtypes(["number", "bool"]).astype(float)
    np.testing.assert_allclose(table[numbers.columns], numbers, rtol=1e-6)
    np.testing.assert_array_equal(frame["x_low"], load_fit(data.out / "sub-01").values("x", stat="low"))

    again = (*data.arguments[:3], "--reports-only")
    run(*again, "--participant-label", "01", "--atlas", atlas, "--atlas-labels", "V1=1", "--min-r2", 1)
    table = read(data.out, "sub-01/func/*")
    assert list(table["area"] == "V1") == list(table["i"] < 2) and not table["counts"].any()
    run(*again, "--participant-label", "02", "--export", "table")
    assert len(read(data.out, "sub-02/func/*")) == 24

    (data.root / "participants.tsv").write_text("participant_id\tgroup\nsub-01\t=patient\nsub-02\tcontrol\n")
    group = (data.root, data.out, "group", "--no-report")
    run(*group, "--export", "table", "--group-by", "group", "--atlas", atlas, "--atlas-labels", "left=1")
    table = read(data.out, "group/*model-gaussian")
    assert list(table["participant"]) == ["sub-01"] * 24 + ["sub-02"] * 24
    assert list(table["group"][[0, 24]]) == ["'=patient", "control"] and (table["area"] == "left").sum() == 24
    given = np.ravel_multi_index(table[["i", "j", "k"]].to_numpy().T, (4, 3, 2))
    np.testing.assert_allclose(table["y"], TRUTH[given, 1], atol=0.7)
    run(*group)
    run(*data.quick, "--participant-label", "01")
    assert [path.parts[-3] for path in data.out.rglob("*_locations.tsv.gz")] == ["sub-02"]
