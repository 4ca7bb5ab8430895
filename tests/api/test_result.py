"""The one result type: what goes in, and what comes out, fresh or stored."""

import dataclasses
import inspect
import json
import pickle
import re

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import scipy.io
from matplotlib.figure import Figure
from nilearn.datasets import load_fsaverage
from nilearn.surface import SurfaceImage

from bids_prf import BidsPrfError, BidsPrfWarning, FitResult, Parameter, PrfFit, PrfModel, fit_prf, load_fit
from bids_prf.core.fit_options import FitOptions
from tests.support import literal
from tests.support.datasets import AFFINE, MOVIE, SIGNALS, TRUTH, write_cifti, write_gifti, write_volume

QUICK = {"radius": 8, "tr": 1.5, "hrf": "spm", "doctor": False, "size_line": False}
SERIES = literal.scanned(SIGNALS)
NEW_MOVIE = literal.bars((30, 48), radius=10.0, headings=(20, 110, 250))
NEW = literal.Experiment(NEW_MOVIE, radius=10.0, tr=2.0)


def assert_found(fit, truth=TRUTH):
    np.testing.assert_allclose(np.column_stack([fit["x"], fit["y"]]), truth[:, :2], atol=0.03)


@pytest.fixture(scope="module")
def of_volume():
    image = nib.Nifti1Image(literal.scanned(SIGNALS, 0.8).reshape(4, 3, 2, -1), AFFINE)
    mask = nib.Nifti1Image((np.arange(24) != 7).reshape(4, 3, 2)[::-1].astype("u1"), AFFINE @ FLIPPED)
    regions = np.where(np.arange(24) < 6, 1, 2 * (np.arange(24) > 17)).reshape(4, 3, 2)
    options = {"split_half": True, "save_predictions": True, "space": "MNI152Lin", "size_line": True}
    return fit_prf(image, MOVIE, **QUICK | options, mask=mask, regions=regions)


FLIPPED = np.array([[-1, 0, 0, 3], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])


def test_a_volumes_table_and_image_say_where_each_value_lies(of_volume):
    frame, image = of_volume.to_frame(), of_volume.to_img("y")
    given = np.ravel_multi_index(frame[["i", "j", "k"]].to_numpy().T, (4, 3, 2))
    assert sorted(given) == [number for number in range(24) if number != 7]
    np.testing.assert_allclose(frame["y"], TRUTH[given, 1], atol=0.5)
    np.testing.assert_array_equal(frame["y"], of_volume.values("y"))
    np.testing.assert_array_equal(image.get_fdata().ravel()[given], frame["y"])
    assert np.isnan(image.get_fdata().ravel()[7]) and np.array_equal(image.affine, AFFINE)
    assert list(frame["hemisphere"]) == list(np.where(given < 12, "L", "R"))
    assert list(frame["area"].fillna("")) == list(np.where(given < 6, "1", np.where(given > 17, "2", "")))
    np.testing.assert_allclose(frame["x_high"] - frame["x"], 1.96 * frame["x_se"], atol=1e-5)
    assert set(frame["participant"]) == {"sub-01"} and frame["counts"].all() and "flags" in frame
    with pytest.raises(BidsPrfError, match="Did you mean size_se"):
        of_volume.to_img("size_sd")


def test_a_saved_result_opens_as_the_same_thing(of_volume, tmp_path, run):
    stored = load_fit(of_volume.save(tmp_path / "out"))
    copy = load_fit(stored.save(tmp_path / "copy").parents[2])
    for other in (stored, copy, pickle.loads(pickle.dumps(of_volume))):
        assert type(other) is type(of_volume) is PrfFit and isinstance(other, FitResult)
        pd.testing.assert_frame_equal(other.to_frame(), of_volume.to_frame(), check_dtype=False)
        assert (other.verdict, other.checks, other.null_r2) == (of_volume.verdict, of_volume.checks, of_volume.null_r2)
        assert other.size_line() == of_volume.size_line() != {}
        np.testing.assert_array_equal(other.predictions, of_volume.predictions)
        np.testing.assert_array_equal(other.halves[1]["x"], of_volume.halves[1]["x"])
        np.testing.assert_allclose(other.predict(MOVIE), of_volume.predictions, atol=2e-3)
        assert list(other.table("regions").frame["n"]) == [6, 6]
        assert [len(values) for values in other.values()] == [23] * len(other)
    run("none", tmp_path / "out", "participant", "--reports-only")
    assert "gaussian" in (tmp_path / "out/sub-01.html").read_text()


def test_plots_land_on_the_given_axes_with_the_results_own_values(of_volume):
    series, field, covered, sizes = Figure().subplots(1, 4)
    of_volume.plot_prf(3, (series, field))
    assert field.patches[1].center == pytest.approx((of_volume["x"][3], of_volume["y"][3]))
    assert np.corrcoef(series.lines[1].get_ydata(), of_volume.predictions[3])[0, 1] > 0.98
    assert of_volume.plot_coverage("1", covered, hemisphere="L") is covered
    density = covered.images[0].get_array()
    assert density[:, 16:].sum() > 5 * density[:, :15].sum()
    assert of_volume.plot_sizes("2", sizes).get_legend_handles_labels()[1] == ["right 2"]
    for wrong, words in (
        (of_volume.plot_flat_map, "give to_img"),
        (lambda: of_volume.plot_coverage("V9"), "no region"),
    ):
        with pytest.raises(BidsPrfError, match=words):
            wrong()


def test_plain_arrays_keep_a_table_of_numbers():
    frame = fit_prf(SERIES, MOVIE, **QUICK).to_frame()
    assert len(frame.dropna()) == 24 and frame.to_numpy(float).shape[1] > 15


def test_a_surface_image_comes_back_on_its_mesh_with_vertex_areas():
    meshes, data = load_fsaverage("fsaverage5"), np.zeros((2, 10242, len(MOVIE)), np.float32)
    data[:, 100:112] = SERIES.reshape(2, 12, -1)
    image = SurfaceImage(meshes["inflated"], {"left": data[0], "right": data[1]})
    fit = fit_prf(image, MOVIE, **QUICK, mask=data.any(axis=2).ravel())
    assert_found(fit)
    np.testing.assert_array_equal(fit.to_img("x").data.parts["right"][100:112], fit["x"][12:])
    assert fit.plot_flat_map("x", Figure().subplots(), hemisphere="R").collections
    last = fit.to_frame().iloc[-1]
    white, pial = (meshes[name].parts["right"] for name in ("white_matter", "pial"))
    a, b, c = ((white.coordinates + pial.coordinates) / 2)[white.faces[(white.faces == 111).any(axis=1)].T]
    assert (last["hemisphere"], last["vertex"]) == ("R", 111)
    assert last["vertex_area"] == pytest.approx(np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 6, rel=1e-3)


def test_paths_and_other_images_are_taken_with_any_stimulus_file(tmp_path):
    write_gifti(tmp_path / "lh.run.gii", SERIES[:12])
    write_gifti(tmp_path / "rh.run.gii", SERIES[12:])
    write_cifti(tmp_path / "run.dtseries.nii", SERIES)
    write_volume(tmp_path / "run.nii.gz", SERIES, shape=(24, 1, 1))
    scipy.io.savemat(tmp_path / "movie.mat", {"images": MOVIE[:, ::-1].transpose(1, 2, 0)})
    (tmp_path / "s.toml").write_text('[[stimulus]]\naperture = "movie.mat"\nrow0 = "bottom"\nradius = 8')
    halves, few = [tmp_path / "rh.run.gii", str(tmp_path / "lh.run.gii")], {**QUICK, "radius": None, "tr": None}
    fit = fit_prf(halves, tmp_path / "movie.mat", **QUICK, row0="bottom")
    assert_found(fit)
    np.testing.assert_array_equal(fit.to_img("x").get_fdata()[0], fit["x"])
    images = list(map(nib.load, halves))
    with pytest.warns(BidsPrfWarning, match="name no hemisphere, so each is a run"):
        fit_prf(images, MOVIE, **QUICK)
    for image, side in zip(images, ("CortexRight", "CortexLeft"), strict=True):
        image.meta["AnatomicalStructurePrimary"] = side
    assert_found(fit_prf(images, MOVIE, **QUICK))
    assert_found(fit_prf(tmp_path / "run.nii.gz", tmp_path / "s.toml", **few))
    fit = fit_prf(nib.load(tmp_path / "run.dtseries.nii"), tmp_path / "s.toml", **few)
    assert_found(fit)
    assert list(fit.to_frame()["vertex"][[0, 1, 12]]) == [1, 3, 4]
    np.testing.assert_allclose(fit.predict(tmp_path / "s.toml"), fit.predict(MOVIE), atol=1e-4)
    with pytest.raises(BidsPrfError, match="Give tr, in seconds"):
        fit_prf(halves, tmp_path / "s.toml", **few)


EQUATIONS = {
    "gaussian": lambda e, x, y, s: e.overlap(x, y, s),
    "css": lambda e, x, y, s: e.overlap(x, y, s * 0.5**0.5) ** 0.5,
    "dog": lambda e, x, y, s: e.overlap(x, y, s) - 0.5 * e.overlap(x, y, 3 * s),
    "ellipse": lambda e, x, y, s: e.overlap(x, y, s, 2 * s, 30),
}


@pytest.mark.parametrize("model", EQUATIONS)
def test_a_new_stimulus_of_another_size_and_tr_is_predicted(model, tmp_path):
    truth = TRUTH * [0.8, 0.8, 0] + [0, 0, 1.0]
    fitted, expected = (
        5 * np.array([EQUATIONS[model](experiment, *row) for row in truth]) @ experiment.convolution.T
        for experiment in (literal.Experiment(MOVIE), NEW)
    )
    series = np.vstack([literal.scanned(fitted), np.zeros((1, len(MOVIE)))])
    path = fit_prf(series, MOVIE, **QUICK, model=model, exponent=0.5 if model == "css" else None).save(tmp_path)
    for _ in ("as it is stored", "as format 1 stored it"):
        stored = load_fit(path)
        predicted = stored.predict(NEW_MOVIE, radius=10, tr=2)
        np.testing.assert_allclose(predicted[:-1], expected, atol=0.04 * expected.max())
        assert np.isnan(predicted[-1]).all()
        kept = {name: array for name, array in stored.arrays.items() if not name.startswith(("parameter", "stimulus"))}
        np.savez(
            path.with_name(f"{stored.name}_arrays.npz"),
            stimulus0=np.zeros((1, *stored.metadata["StimulusPixels"])),
            **kept,
        )
        path.write_text(json.dumps(stored.metadata | {"FormatVersion": 1}))


@pytest.mark.parametrize("options", [{"hrf": "voxel"}, {"discrete_hrf": True, "hrf": "hcp"}])
def test_predictions_follow_the_hrf_that_was_fitted(options):
    fit = fit_prf(SERIES, MOVIE, **QUICK | options, save_predictions=True)
    np.testing.assert_allclose(fit.predict(MOVIE, radius=8, tr=1.5), fit.predictions, atol=2e-3)


def test_frames_that_were_faster_than_the_tr_are_not_taken_for_volumes_in_silence():
    fast = np.repeat(MOVIE, 2, axis=0)
    fast[::2, 0, 0] = 1
    fit = fit_prf(SERIES, fast, **QUICK)
    assert fit.predict(fast, frame_duration=0.75).shape == SERIES.shape
    with pytest.warns(BidsPrfWarning, match="fitted ones lasted 0.75 s"):
        fit.predict(fast)


def test_a_stored_model_of_ones_own_predicts_only_when_it_is_given_again(tmp_path):
    class Squared(PrfModel):
        further = (Parameter("power", 1, 3),)

        def response(self, x, y, size, power):
            return self.overlap(x, y, size) ** power

    fit = fit_prf(SERIES, MOVIE, **QUICK, model=Squared, save_predictions=True)
    path = fit.save(tmp_path, participant="ab", desc="mine")
    assert path.name == "sub-ab_task-retinotopy_model-squared_desc-mine_fit.json"
    np.testing.assert_allclose(load_fit(path, model=Squared).predict(MOVIE), fit.predictions, atol=2e-3)
    with pytest.raises(BidsPrfError, match="model=CLASS_OR_FILE"):
        load_fit(path).predict(MOVIE)


def test_every_keyword_is_documented_and_no_shared_option_is_hidden():
    names = set(inspect.signature(fit_prf).parameters)
    assert names <= set(re.findall(r"\w+", fit_prf.__doc__))
    assert {field.name for field in dataclasses.fields(FitOptions)} - {"export"} <= names
