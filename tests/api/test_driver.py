"""Python and the commands run the same steps, so they give the same maps and take the same options."""

import json
import warnings

import nibabel as nib
import numpy as np
import pytest

import bids_prf
from bids_prf import BidsPrfError, fit_prf, load_fit
from bids_prf.cli.simulate import main as simulate
from tests.support import literal
from tests.support.datasets import MOVIE, SIGNALS

SERIES = literal.scanned(SIGNALS, 0.5)
BARS = {"radius": 8, "tr": 1.5}
QUICK = BARS | {"hrf": "spm"}


def assert_same_maps(fresh, stored):
    assert set(fresh) == set(stored) and fresh.verdict == stored.verdict
    for name in fresh:
        np.testing.assert_allclose(fresh[name], stored[name], atol=1e-4, rtol=1e-4, err_msg=name)


@pytest.mark.parametrize(
    ("analysis", "flags", "keywords"),
    [
        ("prf", "--preset hcp", {"preset": "hcp"}),
        ("prf", "--dummy-scans 3 --preprocess decimate=2", {"dummy_scans": 3, "preprocess": "decimate=2"}),
        ("microprobe", "--hrf spm --set microprobe.grid=40", {"hrf": "spm", "grid": 40}),
    ],
)
def test_arrays_give_what_the_command_gives(tmp_path, run_loose, analysis, flags, keywords):
    np.save(tmp_path / "run.npy", SERIES)
    np.save(tmp_path / "bars.npy", MOVIE)
    given = (tmp_path / "run.npy", "--aperture", tmp_path / "bars.npy", "--stimulus-radius", 8, "--tr", 1.5)
    run_loose(*given, "--output", tmp_path / "out", "--no-report", "--analysis", analysis, *flags.split())
    fit, stored = getattr(bids_prf, f"fit_{analysis}")(SERIES, MOVIE, **BARS, **keywords), load_fit(tmp_path / "out")
    assert fit.model == stored.model == ("css" if "preset" in keywords else fit.model)
    assert_same_maps(fit, stored)


@pytest.mark.parametrize(("experiment", "analysis"), [("wedges-rings", "phase"), ("images", "encoding")])
def test_a_datasets_runs_give_what_the_command_gives(tmp_path, run, experiment, analysis):
    root, sizes = tmp_path / "bids", "--participants 1 --runs 1 --training-images 40 --test-images 6 --r2 0.8"
    simulate([str(root), "--experiment", experiment, "--format", "nifti", *sizes.split()])
    like = nib.load(next(root.glob("derivatives/truth/sub-01/func/*param-x_*.nii.gz")))
    mask = np.isfinite(like.get_fdata()) & (np.arange(like.shape[1]) == 4)[:, None]
    nib.save(nib.Nifti1Image(mask.astype("u1"), like.affine), tmp_path / "mask.nii.gz")
    (tmp_path / "config.toml").write_text("[encoding]\nfrequencies = 5\nconstrained_models = false\n")
    options = {"mask": tmp_path / "mask.nii.gz", "config": tmp_path / "config.toml", "confounds": "none"}
    flags = [word for name, value in options.items() for word in (f"--{name}", value)]
    run(root, tmp_path / "out", "participant", "--analysis", analysis, "--no-report", *flags)
    runs = sorted(root.glob("derivatives/fmriprep/sub-01/func/*preproc_bold.nii.gz"))
    events = [sorted(root.glob("sub-01/func/*_events.tsv"))] if analysis == "encoding" else []
    fit = getattr(bids_prf, f"fit_{analysis}")(runs, root / "code/stimulus.toml", *events, **options)
    assert_same_maps(fit, load_fit(next(tmp_path.glob(f"out/sub-01/func/*model-{fit.model}_fit.json"))))


def test_connective_fields_give_what_the_command_gives(tmp_path, run):
    root, out = tmp_path / "bids", tmp_path / "out"
    simulate([str(root), "--participants", "1", "--runs", "1", "--hrf", "spm"])
    quick = ["--hrf", "spm", "--no-report", "--set", "prf.doctor=false", "prf.size_line=false", "prf.refine_above=0.25"]
    run(root, out, "participant", "--analysis", "prf", "connective", "--source", "V1", *quick)
    runs, (maps,) = (
        sorted(root.glob("derivatives/fmriprep/sub-01/func/*bold.func.gii")),
        out.rglob("*gaussian_fit.json"),
    )
    confounds = sorted(root.glob("derivatives/fmriprep/sub-01/func/*confounds_timeseries.tsv"))
    fit = bids_prf.fit_connective(runs, source="V1", maps=maps, confounds_table=confounds)
    assert_same_maps(fit, load_fit(next(out.rglob("*connective_fit.json"))))


def test_a_list_of_models_gives_each_and_their_comparison():
    fits = fit_prf(
        [SERIES, literal.scanned(SIGNALS, 0.5, 1)], MOVIE, **QUICK, model=["gaussian", "css"], cross_validate=True
    )
    assert list(fits) == ["gaussian", "css", "comparison"] and "exponent" in fits["css"]
    assert set(fits["comparison"].table("models").frame["model"]) == {"gaussian", "css"}


def test_held_values_come_from_a_result_or_its_path(tmp_path):
    earlier = fit_prf(SERIES, MOVIE, **QUICK)
    for source in (earlier, earlier.save(tmp_path)):
        later = fit_prf(literal.scanned(SIGNALS, 0.5, 1), MOVIE, **QUICK, hold=["x", "y"], hold_from=source)
        np.testing.assert_allclose(later["x"], earlier["x"], atol=1e-5)
        assert not np.allclose(later["size"], earlier["size"])


def test_an_export_is_written_when_the_result_is_saved(tmp_path):
    fit_prf(SERIES, MOVIE, **QUICK, export="table").save(tmp_path)
    assert len(list(tmp_path.rglob("*_locations.tsv*"))) == 1


def test_the_advice_of_a_warning_is_a_keyword_that_works():
    bright = SERIES * np.append([1.3, 1.1, 1.05], np.ones(len(MOVIE) - 3))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit_prf(bright, MOVIE, **QUICK, drop_unsteady=False, drop_spikes=False)
    assert "dummy_scans=3" in (said := " ".join(str(each.message) for each in caught)) and "--" not in said
    assert fit_prf(bright, MOVIE, **QUICK, drop_unsteady=False, dummy_scans=3).verdict == "good"


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"preset": "nonsense"}, "expected one of"),
        ({"hold_from": "earlier_fit.json"}, "Give both"),
        ({"reports_only": True}, "for the commands"),
        ({"nprocs": 1, "n_cpus": 2}, "given twice"),
    ],
)
def test_no_keyword_passes_in_silence(keywords, message):
    with pytest.raises(BidsPrfError, match=message):
        fit_prf(SERIES, MOVIE, **QUICK, **keywords)


def test_all_locations_are_a_region_and_tables_alone_have_nothing_to_count(tmp_path):
    fit = fit_prf(SERIES, MOVIE, **QUICK, regions=np.repeat(["a", "b"], 12))
    assert fit.plot_coverage("all").images
    path = fit.save(tmp_path)
    path.write_text(json.dumps(fit.metadata | {"Maps": []}))
    with pytest.raises(BidsPrfError, match="has tables but no maps"):
        load_fit(path).counted()
