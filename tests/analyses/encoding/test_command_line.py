"""Encoding through the command line and the Python API, and the inputs that must be refused."""

import json
import re
import shutil

import h5py
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from PIL import Image

import bids_prf
from bids_prf.cli.main import main
from bids_prf.cli.simulate import main as simulate
from bids_prf.inputs.stimulus.readers.images import as_shown, read_pixels

STEM = "sub-01/func/sub-01_task-images_space-MNI152NLin2009cAsym_model-gabor"
IMAGES = ("participant", "--task", "images")
QUICK = ("--no-report", "--set", "encoding.frequencies=5", "encoding.constrained_models=false", "prf.doctor=false")


def truth(root, param):
    return nib.load(next(root.glob(f"derivatives/truth/sub-01/func/*param-{param}_*.nii.gz"))).get_fdata()


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    """With a mask of the responsive voxels in its code/ folder."""
    root = tmp_path_factory.mktemp("images") / "bids"
    options = "--format nifti --participants 1 --training-images 140 --test-images 12 --r2 0.8 --runs 1"
    assert simulate([str(root), "--experiment", "images", "multifocal", *options.split()]) == 0
    like = nib.load(next(root.glob("derivatives/truth/sub-01/func/*param-x_*.nii.gz")))
    inside = np.isfinite(like.get_fdata()) & (np.arange(like.shape[1]) == 4)[:, None]
    nib.save(nib.Nifti1Image(inside.astype("u1"), like.affine), root / "code" / "mask.nii.gz")
    return root


@pytest.fixture(scope="module")
def fitted(dataset):
    out, plugin = dataset.parent / "out", dataset.parent / "linear.yml"
    plugin.write_text("plugin: Linear\n")
    shutil.copy(dataset / "stimuli/test/0001.png", dataset / "stimuli/library/copy.png")
    options = ["--mask", "code/mask.nii.gz", "--image-library", "stimuli/library", "--nipype-plugin-file", str(plugin)]
    assert main([str(dataset), str(out), "participant", *options]) == 0
    return out


@pytest.fixture
def edited(dataset, tmp_path):
    """A copy whose events and stimuli may be changed."""
    return shutil.copytree(dataset, tmp_path / "bids")


def edit_events(root, run, change):
    path = root / f"sub-01/func/sub-01_task-images_run-0{run}_events.tsv"
    change(pd.read_csv(path, sep="\t")).to_csv(path, sep="\t", index=False)


def test_maps_tables_and_report(dataset, fitted):
    x, y = (nib.load(fitted / f"{STEM}_param-{name}_boldmap.nii.gz").get_fdata() for name in "xy")
    assert np.nanmedian(np.hypot(x - truth(dataset, "x"), y - truth(dataset, "y"))) < 0.6
    for name in ("size", "r", "snr", "orientation", "spatialfrequency"):
        assert np.array_equal(
            np.isfinite(nib.load(fitted / f"{STEM}_param-{name}_boldmap.nii.gz").get_fdata()), np.isfinite(x)
        )
    table, sidecar = (
        pd.read_csv(fitted / f"{STEM}_identification.tsv", sep="\t"),
        json.loads((fitted / f"{STEM}_identification.json").read_text()),
    )
    assert list(table["correct"]) == list(table["image"] == table["chosen"])
    assert (sidecar["Accuracy"], sidecar["SetSize"]) == (table["correct"].mean(), 12) and sidecar["Accuracy"] > 0.9
    sizes = bids_prf.load_fit(fitted / f"{STEM}_fit.json").table("setsize")
    assert sizes.metadata["LibrarySize"] == 100 and sizes.rows[-1]["extrapolated"]
    page = (fitted / "sub-01.html").read_text()
    for text in ("Receptive fields and tuning curves", "Identified rightly", "Constrained tuning", "showed them too"):
        assert text in page


def test_the_report_compares_positions_with_the_multifocal_maps(fitted):
    gabor, glm = (bids_prf.load_fit(next(fitted.rglob(f"*model-{name}_fit.json"))) for name in ("gabor", "glm"))
    both = gabor.counted() & glm.counted() & np.isfinite(glm.values("eccentricity"))
    expected = np.corrcoef(gabor.values("eccentricity")[both], glm.values("eccentricity")[both])[0, 1]
    page = (fitted / "sub-01.html").read_text()
    angle, eccentricity = re.search(r"correlate by ([\d.]+) in polar angle and ([\d.]+) in eccentricity", page).groups()
    assert "Positions against task multifocal, MNI152NLin2009cAsym: Region responses (GLM)" in page
    assert float(angle) > 0.9 and expected > 0.8 and float(eccentricity) == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("name", ["gabor", "retinotopyonly"])
def test_saved_models_predict_and_identify(dataset, fitted, name):
    path = fitted / f"{STEM.replace('gabor', name)}_fit.json"
    model, stored = bids_prf.load_encoding(path), bids_prf.load_fit(path)
    files = [dataset / "stimuli" / image for image in model.test_images]
    predicted = model.predict(files)
    r = [np.corrcoef(p, m)[0, 1] for p, m in zip(predicted.T, model.test_responses.T, strict=True)]
    np.testing.assert_allclose(r, stored.values("r"), atol=2e-3)
    np.testing.assert_allclose(model.predict([np.asarray(Image.open(files[3]))])[0], predicted[3], atol=1e-4)
    chosen = model.identify(model.test_responses, files[::-1])
    assert [model.test_images[11 - n] for n in chosen] == [row["chosen"] for row in stored.table("identification").rows]
    assert name == "gabor" or stored.metadata["Identification"]["Whitened"]  # the Gabor model does as well without
    np.testing.assert_allclose(model.correlate(model.test_responses, files), stored.arrays["correlations"], atol=5e-3)
    with pytest.raises(bids_prf.BidsPrfError, match="in a list"):
        model.predict(np.zeros((64, 64)))
    with pytest.raises(bids_prf.BidsPrfError, match="Expected responses"):
        model.identify(np.zeros(3), files)


def test_python_takes_pictures_from_any_folder(dataset, fitted):
    stored = bids_prf.load_encoding(fitted / f"{STEM}_fit.json")
    rows = np.argsort(-stored.arrays["score"])[:10]
    files = sorted(dataset.glob("derivatives/fmriprep/sub-01/func/*images*bold.nii.gz"))
    runs = [np.asarray(nib.load(path).dataobj).reshape(28 * 10 * 22, -1, order="F") for path in files]
    series, events = [run[stored.locations[rows]] for run in runs], sorted(dataset.glob("sub-01/func/*images*.tsv"))
    options = {"radius": 10, "tr": 1, "doctor": False, "constrained_models": False}
    model = bids_prf.fit_encoding(series, dataset / "stimuli", events, **options)
    assert list(model.test_images) == list(stored.test_images)
    np.testing.assert_allclose(model["x"], stored["x"][rows], atol=0.1)


def given_amplitudes(dataset, fitted):
    """(x, y, z, trials), from the first fit's responses, with x mirrored so that their use shows."""
    stored = bids_prf.load_fit(fitted / f"{STEM}_fit.json")
    names = [*stored.arrays["training_images"], *stored.arrays["test_images"]]
    shown = pd.concat(pd.read_csv(path, sep="\t") for path in sorted(dataset.glob("sub-01/func/*images*_events.tsv")))
    values = np.hstack([stored.arrays["training_responses"], stored.arrays["test_responses"]])
    flat = np.zeros((28 * 10 * 22, len(shown)), np.float32)
    flat[stored.arrays["locations"]] = values[:, [names.index(name) for name in shown["stim_file"]]]
    return flat.reshape(28, 10, 22, -1, order="F")[::-1]


@pytest.mark.parametrize("name", ["betas.nii.gz", "TYPED.hdf5"])
def test_given_amplitudes_replace_ours(dataset, fitted, tmp_path, run, name):
    betas, path = given_amplitudes(dataset, fitted), tmp_path / name
    if name.endswith(".gz"):
        nib.save(nib.Nifti1Image(betas, nib.load(dataset / "code/mask.nii.gz").affine), path)
    else:
        with h5py.File(path, "w") as file:
            file["betasmd"], file["R2"] = betas, betas[..., 0]
    run(dataset, tmp_path / "out", *IMAGES, "--mask", "code/mask.nii.gz", "--amplitudes", path, *QUICK)
    x = nib.load(tmp_path / "out" / f"{STEM}_param-x_boldmap.nii.gz").get_fdata()
    assert np.nanmedian(np.abs(x + truth(dataset, "x"))) < 0.6


def test_the_papers_procedure_through_the_command_line(dataset, tmp_path, run):
    mask = nib.load(dataset / "code/mask.nii.gz")
    few = mask.get_fdata() * (np.cumsum(mask.get_fdata()).reshape(mask.shape) % 80 == 0)
    nib.save(nib.Nifti1Image(few, mask.affine), tmp_path / "few.nii.gz")
    options = ("--mask", tmp_path / "few.nii.gz", "--encoding-method", "paper", "--set", "encoding.bootstraps=2")
    options += ("encoding.image_pixels=128", "prf.doctor=false")
    run(dataset, tmp_path / "out", *IMAGES, *options)
    stored = bids_prf.load_fit(tmp_path / "out" / f"{STEM}_fit.json")
    model = bids_prf.load_encoding(stored.path)
    predicted, best = (
        model.predict([dataset / "stimuli" / name for name in model.test_images]),
        np.nanargmax(stored.values("r")),
    )
    assert np.corrcoef(predicted[:, best], model.test_responses[:, best])[0, 1] == pytest.approx(
        stored.values("r")[best], abs=2e-3
    )
    assert np.nanmedian(stored.values("r")) > 0.5 and len(stored.table("constraints").rows) == 9
    assert "tailored" in (tmp_path / "out" / "sub-01.html").read_text()


def rename_first(name):
    return lambda events: events.assign(stim_file=[name, *events["stim_file"][1:]])


@pytest.mark.parametrize(
    ("number", "change", "status", "message"),
    [
        (1, rename_first("training/absent.png"), 66, "absent.png does not exist"),
        (1, rename_first("../README"), 65, "leads out of stimuli/"),
        (3, rename_first("training/0001.png"), 65, "also training images"),
        (3, lambda events: events.assign(trial_type="probe"), 65, "0 test images"),
        (3, lambda events: events.assign(onset=events["onset"] * 1000), 65, "Give it in seconds"),
        (2, lambda events: events.drop(columns="stim_file"), 65, "no column 'stim_file'"),
    ],
)
def test_bad_events_are_refused_before_any_fit(edited, run, number, change, status, message):
    edit_events(edited, number, change)
    assert message in run(edited, edited.parent / "out", *IMAGES, expect=status).log
    assert not list(edited.parent.glob("out/sub-01/**/*"))


def test_bad_files_are_refused(edited, run):
    def refused(status, *options):
        return run(edited, edited.parent / "out", *IMAGES, "--dry-run", *options, expect=status).log

    np.save(edited / "short.npy", np.zeros((28, 10, 22, 5)))
    assert "has 5 values a location" in refused(65, "--amplitudes", edited / "short.npy")
    assert "is not a folder" in refused(66, "--image-library", "nowhere")
    shutil.copy(edited / "stimuli/training/0007.png", edited / "stimuli/test/0002.png")
    assert "the same picture as training/0007.png" in refused(65)
    damaged = edited / "stimuli/test/0002.png"
    damaged.write_bytes(damaged.read_bytes()[:300])
    assert "0002.png cannot be read" in refused(66)


def test_links_out_of_stimuli_and_a_spreadsheets_events_are_read(edited, run):
    before = run(edited, edited.parent / "out", *IMAGES, "--dry-run").out
    image, annex = edited / "stimuli/test/0001.png", edited / ".git/annex/objects/key"
    annex.parent.mkdir(parents=True)
    image.rename(annex)
    image.symlink_to("../../.git/annex/objects/key")
    path = edited / "sub-01/func/sub-01_task-images_run-03_events.tsv"
    events = pd.read_csv(path, sep="\t").assign(trial_type="Test")[::-1]
    events["stim_file"] = events["stim_file"].str.replace("/", "\\")
    text = events.rename(columns=str.upper).to_csv(sep=";", decimal=",", index=False, lineterminator="\r\n")
    path.write_text("Run three\r\n\r\n" + text + "900;1;blank;n/a\r\n", "utf-8-sig")
    assert run(edited, edited.parent / "out", *IMAGES, "--dry-run").out == before


def test_colour_depth_and_size_give_the_same_luminance(tmp_path):
    grey = np.random.default_rng(0).integers(0, 256, (32, 32), np.uint8)
    shown = {"width": 20, "height": np.nan, "gamma": 2.0, "background": 0.5, "down": 1, "across": 1}

    def seen(pixels):
        Image.fromarray(pixels).save(tmp_path / "image.png")
        return as_shown(read_pixels(tmp_path / "image.png"), shown, 32, 20)

    expected, nothing = (grey / 255) ** 2, np.zeros_like(grey)
    for pixels in (grey, grey * np.uint16(257), np.dstack([grey] * 3), np.kron(grey, np.ones((3, 3), np.uint8))):
        np.testing.assert_allclose(seen(pixels), expected, atol=1e-5)
    np.testing.assert_allclose(seen(np.dstack([nothing, grey, nothing])), 0.7152 * expected, atol=1e-5)
    np.testing.assert_allclose(seen(np.dstack([grey, grey, grey, nothing])), 0.25, atol=1e-5)
    np.testing.assert_allclose(
        seen(grey[:16]), np.pad(expected[:16], ((8, 8), (0, 0)), constant_values=0.25), atol=1e-5
    )
