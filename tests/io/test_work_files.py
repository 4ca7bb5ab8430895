import gc
import weakref

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_prf.io.cifti import plain_rows_offset
from bids_prf.io.work_files import StoredSeries, load_value, save_value, write_blocks
from tests.support import literal
from tests.support.datasets import SIGNALS, TRUTH, Dataset, write_json

VALUES = np.arange(23 * 7, dtype=np.float32).reshape(23, 7)


def stored(folder):
    """One hemisphere lies by rows, and the other by columns."""
    paths = folder / "left.npy", folder / "right.npy"
    write_blocks(paths[0], (15, 7), np.float32, [VALUES[:4], VALUES[4:15]], False)
    write_blocks(paths[1], (8, 7), np.float32, [VALUES[15:, :2], VALUES[15:, 2:]], True)
    return StoredSeries(paths, (15, 8), 7)


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    return stored(tmp_path_factory.mktemp("store"))


@given(st.lists(st.integers(0, 22)).map(lambda rows: np.array(rows, np.int16)) | st.slices(23))
def test_any_rows_in_any_order_are_read(series, rows):
    np.testing.assert_array_equal(series[rows], VALUES[rows])


@pytest.mark.parametrize("count", [15, 700])
def test_rows_that_lie_far_apart_or_close_together(tmp_path, count):
    values = np.random.default_rng(0).random((900, 1000), np.float32)
    write_blocks(tmp_path / "series.npy", values.shape, np.float32, [values], False)
    rows = np.random.default_rng(1).integers(900, size=count)
    np.testing.assert_array_equal(StoredSeries((tmp_path / "series.npy",), (900,), 1000)[rows], values[rows])


def test_a_file_that_was_cut_short_is_an_error(tmp_path):
    series = stored(tmp_path)
    series.paths[0].write_bytes(series.paths[0].read_bytes()[:-5])
    with pytest.raises(OSError, match="ends too soon"):
        series[10:15]


@pytest.mark.parametrize("kind", ["f4", "f8", "i2"])
def test_cifti_runs_are_read_in_place_only_if_they_need_no_conversion(tmp_path, run, kind):
    data, series = Dataset(tmp_path), literal.scanned(SIGNALS).T
    axes = (
        nib.cifti2.SeriesAxis(0, 1.5, len(series)),
        nib.cifti2.BrainModelAxis.from_mask(np.ones((4, 3, 2)), "thalamus_left", np.eye(4)),
    )
    image = nib.Cifti2Image(series, axes)
    image.set_data_dtype(kind)
    path = data.prep / "sub-01/func/sub-01_task-retinotopy_space-fsLR_bold.dtseries.nii"
    write_json(path.with_suffix("").with_suffix(".json"), {"RepetitionTime": 1.5})
    image.to_filename(path)
    stored = path.read_bytes()
    assert (plain_rows_offset(path) is not None) == (kind == "f4")
    run(*data.quick)
    np.testing.assert_allclose(data.read("x").ravel(), TRUTH[:, 0], atol=0.03)
    assert path.read_bytes() == stored


def test_a_saved_value_is_freed_without_a_collection_of_garbage(tmp_path):
    values = np.ones(100_000)
    watched = weakref.ref(values)
    gc.disable()
    try:
        save_value(tmp_path, {"values": values})
        del values
        assert watched() is None
    finally:
        gc.enable()
    assert load_value(tmp_path)["values"].sum() == 100_000
