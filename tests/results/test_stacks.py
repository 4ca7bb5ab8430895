"""--stack-maps gives the same results in fewer files."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import bids_prf
from bids_prf.cli.simulate import main as simulate
from tests.support.cortices import group_table

FIT = ("participant", "--split-half", "--no-report", "--no-areas", "--hrf", "spm")
FIT += ("--set", "prf.doctor=false", "prf.size_line=false", "prf.refine_above=0.25")


@pytest.mark.parametrize(
    ("format", "experiment"), [("gifti", "multifocal"), ("nifti", "bars"), ("cifti", "wedges-rings")]
)
def test_stacked_maps_are_read_like_the_others(run, tmp_path, format, experiment, without_pages):
    root, plain, stacked = (tmp_path / name for name in ("bids", "plain", "stacked"))
    simulate([str(root), "--participants", "1", "--runs", "2", "--format", format, "--experiment", experiment])
    for out, flags in ((plain, ()), (stacked, ("--stack-maps",))):
        run(root, out, *FIT, *flags)
        run(root, out, "group", "--no-report", "--no-areas", *flags)
    images = sorted(stacked.glob("sub-01/func/*_boldmap.*ii*"))
    assert len(images) == 1 + (format == "gifti")
    assert 2.5 * len(list(stacked.rglob("*.*"))) < len(list(plain.rglob("*.*")))
    for pattern in ("sub-01/func/*_fit.json", "group/*stat-mean*_fit.json"):
        one, other = (bids_prf.load_fit(next(out.glob(pattern))) for out in (plain, stacked))
        assert list(one.store.files) == list(other.store.files)
        for key in one.store.files:
            expected, found = one.map(*key), other.map(*key)
            np.testing.assert_array_equal(found.values, expected.values)
            assert (found.unit, found.kind, found.labels) == (expected.unit, expected.kind, expected.labels)
    pd.testing.assert_frame_equal(group_table(stacked, "regions"), group_table(plain, "regions"))
    fit = bids_prf.load_fit(images[0])
    if format == "gifti":
        frames = {array.meta["Name"]: array.data for array in nib.load(images[0]).darrays}
        np.testing.assert_array_equal(frames["angle_half-2"], fit.values("angle", "2")[:10242])
    if format == "nifti":
        expected = np.sum(fit.counted() & (fit.values("r2") >= 0.6))
        run(root, stacked, "participant", "--reports-only", "--min-r2", "0.6")
        assert bids_prf.load_fit(images[0]).table("regions").frame.n.sum() == expected > 0
        run(root, stacked, *FIT)
        assert not images[0].exists()
