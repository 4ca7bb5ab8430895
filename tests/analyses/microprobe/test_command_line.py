"""Micro-probing through the command line, and the stored probe maps."""

import nibabel as nib
import numpy as np
import pytest
from matplotlib.figure import Figure

import bids_prf
from bids_prf.cli.simulate import main as simulate
from tests.support.datasets import Dataset
from tests.support.probing import MOVIE
from tests.support.real import szinte, wrap_szinte
from tests.support.several import groups, noisy, signals

STEM = "sub-01/func/sub-01_task-retinotopy_space-MNI152NLin2009cAsym_model-microprobe"
TRUTH = "derivatives/truth/sub-01/func/sub-01_space-MNI152NLin2009cAsym"
QUICK = ("--set", "prf.hrf_locations=150", "--set", "prf.size_line=false", "--set", "prf.doctor=false")


@pytest.fixture(scope="module")
def albino(tmp_path_factory):
    root = tmp_path_factory.mktemp("mirrored") / "bids"
    assert simulate([str(root), *["--format", "nifti", "--participants", "1", "--mirrored", "1", "--r2", "0.8"]]) == 0
    return root


def test_a_mirrored_participant(albino, tmp_path, run):
    models = ("--model", "gaussian", "mirror-vertical", "multi", "--atlas", f"{TRUTH}_dseg.nii.gz", *QUICK)
    run(albino, tmp_path, "participant", "--analysis", "prf", "microprobe", *models, "--probe-compare-k", "30")
    true_x = nib.load(albino / f"{TRUTH}_model-truth_param-x_boldmap.nii.gz").get_fdata()
    count, x, symmetry = (
        nib.load(tmp_path / f"{STEM}_param-{name}_boldmap.nii.gz").get_fdata()
        for name in ("nclusters", "x", "symmetry")
    )
    apart = np.abs(true_x) > 3.5
    assert x.shape[3] == 4 and symmetry.shape[3] == 8
    assert np.mean(count[apart] == 2) > 0.85 and np.isfinite(count[np.isnan(true_x)]).mean() < 0.005
    assert np.nanmedian(np.abs(np.abs(x[apart][:, 1]) - np.abs(true_x[apart]))) < 0.6
    fit = bids_prf.load_fit(tmp_path / f"{STEM}_fit.json")
    regions, comparison = fit.table("regions").rows, fit.table("comparison").rows
    assert [row["region"] for row in regions] == ["V1", "V1", "V2", "V2", "V3", "V3"]
    assert all(row["symmetry_90"] > max(0.95, row["symmetry_0"] + 0.1) and row["retest"] > 0.9 for row in regions)
    assert all(row["coverage_left"] == pytest.approx(0.5, abs=0.1) and row["several"] > 0.05 for row in regions)
    assert comparison[1]["model"] == "mirror-vertical" and comparison[0]["better"] > comparison[1]["better"]
    shown = ("Probe maps where they differ", "as with mirrored pRFs", "Several thresholds", "with several pRFs")
    assert all(text in (tmp_path / "sub-01.html").read_text() for text in shown)
    multi = bids_prf.load_fit(tmp_path / f"{STEM.replace('microprobe', 'multi')}_fit.json")
    merged = (np.abs(true_x) > 2) & (np.abs(true_x) < 3) & (count == 1)
    assert np.mean(multi.to_img("ncomponents").get_fdata()[merged] == 2) > 0.9
    assert np.mean((multi["ncomponents"] == fit["ncomponents"])[fit.counted()]) > 0.95

    voxel = tuple(np.argwhere(apart & (count == 2))[0])
    probed = bids_prf.probe_map(fit.path, voxel)
    assert [cluster["x"] for cluster in probed.clusters] == pytest.approx(x[voxel][:2])
    assert probed.heat.shape == (40, 40) and {-1, 1} == set(np.sign(probed.x[probed.selected]))
    assert len(probed.components) == 2 and len(probed.plot(Figure().add_subplot()).patches) == 4
    for wrong, message in (((0, 0, 0), "not fitted"), ((99, 0, 0), "not fitted"), (5, "is a volume")):
        with pytest.raises(bids_prf.BidsPrfError, match=message):
            bids_prf.probe_map(fit, wrong)


def test_the_stored_map_is_the_one_that_the_sampler_clustered(albino, tmp_path, run):
    areas = nib.load(albino / f"{TRUTH}_dseg.nii.gz")
    nib.save(
        nib.Nifti1Image((areas.get_fdata() == 3) * (np.arange(10) == 4)[:, None] * 1.0, areas.affine),
        tmp_path / "mask.nii",
    )
    options = (
        "--probe-sampler",
        "mcmc",
        "--max-clusters",
        "8",
        "--hrf",
        "spm",
        "--seed",
        "4",
        "--save-predictions",
        *QUICK,
    )
    run(albino, tmp_path / "out", "participant", "--analysis", "microprobe", "--mask", tmp_path / "mask.nii", *options)
    fit = bids_prf.load_fit(tmp_path / "out" / f"{STEM}_fit.json")
    assert fit.values("x").shape[1] == 8
    row = np.flatnonzero(fit.values("nclusters") == 1)[-1]
    voxel = np.unravel_index(fit.geometry.locations[row], areas.shape, order="F")
    probed = bids_prf.probe_map(fit, voxel)
    cells = np.floor(np.column_stack([probed.x, probed.y]) / 0.2 + 40)[probed.selected]
    cells, first = np.unique(cells, axis=0, return_index=True)
    centre = np.average((cells - 39.5) * 0.2, axis=0, weights=probed.r2[probed.selected][first])
    assert centre == pytest.approx([fit.values("x")[row, 0], fit.values("y")[row, 0]], abs=1e-4)
    predicted = nib.load(tmp_path / "out" / f"{STEM}_prediction.nii.gz").get_fdata()[voxel]
    measured = nib.load(next(albino.glob("derivatives/fmriprep/sub-01/func/*run-01*bold.nii.gz"))).get_fdata()[voxel]
    assert np.corrcoef(predicted[: len(measured)], measured)[0, 1] > 0.6


def test_the_fitted_hrf_leaves_near_pairs_to_the_direct_fit(tmp_path, run):
    data, rng = Dataset(tmp_path, movie=MOVIE), np.random.default_rng(8)
    signal = signals(groups(72, rng, 5))
    for number in (1, 2):
        data.add(noisy(signal, 0.5, rng), f"sub-01_task-retinotopy_run-{number}")
    assert "Clusters merge near pRFs" in run(*data.arguments, "--analysis", "microprobe", "--no-report").log
    assert np.mean(data.read("ncomponents") == 2) > 0.8 and 0.5 < np.nanmedian(data.read("componentsize")) < 1


def test_one_bar_direction_is_refused(albino, tmp_path, run):
    np.save(tmp_path / "one.npy", np.tile(np.load(albino / "stimuli/bars.npy")[2:22], (9, 1, 1)))
    options = ("--analysis", "microprobe", "--aperture", tmp_path / "one.npy", "--stimulus-radius", "8")
    assert "cannot locate a point" in run(albino, tmp_path / "out", "participant", *options, expect=65).log


def test_szinte_clusters_lie_at_the_prf_centres(shared, tmp_path, run):
    data, peer = wrap_szinte(shared, tmp_path), szinte(shared)[2]
    run(data.root, data.out, "participant", "--analysis", "prf", "microprobe", "--no-report", *QUICK)
    probed, prf = (
        bids_prf.load_fit(next(data.out.rglob(f"*model-{name}_fit.json"))) for name in ("microprobe", "gaussian")
    )
    good, first = (peer["r2"] > 0.4).to_numpy(), probed.values("x")[:, 0] + 1j * probed.values("y")[:, 0]
    ours, theirs = (
        np.abs(first - x - 1j * y)[good] for x, y in ((prf.values("x"), prf.values("y")), peer[["x", "y"]].to_numpy().T)
    )
    assert np.isfinite(ours).mean() > 0.9 and np.nanmedian(ours) < 0.4 and np.nanmedian(theirs) < 0.6
    assert np.mean(probed.values("ncomponents")[probed.counted()] > 1) < 0.12
    vertex = int(np.flatnonzero(good & np.isfinite(first))[0])
    assert bids_prf.probe_map(probed, vertex).clusters[0]["x"] == pytest.approx(first[vertex].real)
