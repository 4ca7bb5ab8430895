import nibabel as nib
import numpy as np
import pytest

from tests.support.real import szinte, wrap_pyprf, wrap_szinte


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_szinte_is_fitted_better_than_by_its_peer(shared, tmp_path, run):
    data, peer = wrap_szinte(shared, tmp_path), szinte(shared)[2]
    log = run(data.root, data.out, "participant").log
    good = (peer["r2"] > 0.4).to_numpy()
    assert good.sum() == 418
    assert np.median(data.read("r2")[good]) >= 0.66
    distance = np.hypot(data.read("x") - peer["x"], data.read("y") - peer["y"])[good]
    assert np.median(distance.fillna(np.inf)) < 0.5  # a negative response has no position
    assert np.isnan(data.read("r2")).sum() == 57
    assert np.nanmax(data.read("amplitude")) < 10  # the series have mean 0
    assert data.manifest()["Verdict"] == "good"
    assert "earlier than usual" in log
    assert "earlier than usual" in (data.out / "sub-01.html").read_text()


def test_the_pyprf_example_is_contralateral_and_in_the_lower_field(shared, tmp_path, run, without_figures):
    data, mask = wrap_pyprf(shared, tmp_path), shared / "data" / "pyprf_example" / "exmpl_data_mask.nii.gz"
    run(data.root, data.out, "participant", "--mask", mask, "--preprocess", "smooth=2.355", "smooth-time=5.887")
    image, r2 = nib.load(mask), data.read("r2")
    world_x = nib.affines.apply_affine(image.affine, np.indices(image.shape).reshape(3, -1).T)[:, 0]
    good = r2 > 0.3
    assert np.isfinite(r2).sum() == 456
    assert np.nanmedian(r2) > 0.4
    assert np.corrcoef(world_x[good], data.read("x")[good])[0, 1] < -0.7
    assert np.mean(data.read("y")[good] < 0) > 0.9
    assert data.manifest()["Verdict"] == "good"
