"""pRFs with a time course, against their equations in steps of 1 ms."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bids_prf import BidsPrfError, BidsPrfWarning, fit_prf, load_fit
from bids_prf.cli import plan, simulate
from bids_prf.core.run import plain_run
from bids_prf.core.stimulus import Stimulus
from bids_prf.engine.hrf import named_hrf
from bids_prf.prf.catalogue import field_for
from bids_prf.prf.fitter import Fitter
from bids_prf.prf.options import PrfOptions
from tests.support import flashes, literal
from tests.support.datasets import MOVIE, SIGNALS, TRUTH
from tests.support.manual import code_blocks

_RNG = np.random.default_rng(5)
DESIGNS = {
    "flashes": flashes.flashing(3)[:100_000],
    # Unlike frames follow each other faster than the filters settle.
    "jumble": np.repeat(_RNG.integers(-1, 36, 400), _RNG.choice([17, 50, 150, 400], 400))[:40_000],
}
QUICK = {"hrf": "spm", "doctor": False}


@pytest.fixture(scope="module", params=DESIGNS)
def design(request):
    shown = DESIGNS[request.param]
    edges = np.flatnonzero(np.diff(shown, prepend=-1, append=-1))
    lit = shown[edges[:-1]] >= 0
    stimulus = Stimulus(
        flashes.BARS, shown[edges[:-1]][lit], edges[:-1][lit] / 1000, np.diff(edges)[lit] / 1000, 16, 16
    )
    runs = [plain_run(np.zeros((1, len(shown) // 1000)), stimulus, 1, 0.5)]
    return shown, Fitter(field_for(runs, PrfOptions(model=("cst", "dnst"))), runs, named_hrf("spm"))


def predicted(fitter, name, *further):
    theta = np.array([[2.2, -1.3, np.log(1.2), *further]])
    return fitter.predictor(fitter.model(name)).series(theta)[0, 0]


@pytest.mark.parametrize("shape", [(4.93, 0.5, 0.3), (4, 0.25, 1), (19, 1, 1), (55, 0.3, 0.9), (100, 0.15, 0)])
def test_cst_is_its_equation(design, shape):
    (shown, fitter), (tau, exponent, share) = design, shape
    wanted = flashes.series(shown, 2.2, -1.3, 1.2 * exponent**0.5, flashes.cst, tau, exponent, 1 - share, 3 * share)
    found = predicted(fitter, "cst", np.log(exponent), np.log(tau), share)
    np.testing.assert_allclose(found, wanted, atol=0.01 * wanted.max())


@pytest.mark.parametrize("shape", [(50, 100, 2, 0.1), (10, 1000, 6, 0.01), (1000, 10, 1, 0.5), (30, 200, 4, 0.03)])
def test_dnst_is_its_equation(design, shape):
    shown, fitter = design
    wanted = flashes.series(shown, 2.2, -1.3, 1.2, flashes.dnst, *shape)
    np.testing.assert_allclose(predicted(fitter, "dnst", *np.log(shape)), wanted, atol=0.01 * wanted.max())


def test_dnst_computes_unlike_prfs_together_as_it_does_each_alone(design):
    predictor, rng = design[1].predictor(design[1].model("dnst")), np.random.default_rng(6)
    shapes = rng.uniform(np.log([10, 10, 1, 0.01]), np.log([1000, 1000, 6, 0.5]), (11, 4))
    theta = np.column_stack([rng.uniform(-5, 5, (11, 2)), rng.uniform(-1, 1, 11), shapes])
    together, alone = predictor.series(theta)[:, 0], predictor.series(theta, True)[:, 0]
    assert (np.abs(together - alone).max(axis=1) < 0.01 * alone.max(axis=1)).all()


MANUAL = {"__name__": __name__}
exec(code_blocks("docs/adding-a-model.md", "python")[2], MANUAL)


def adapting(drive, tau):
    return drive / (0.2 + flashes.lfilter([1 - np.exp(-1 / tau)], [1, -np.exp(-1 / tau)], drive))


@pytest.mark.parametrize(
    ("model", "equation", "truth"),
    [
        ("cst", flashes.cst, {"tau": 12, "exponent": 0.4, "sustained": 1, "transient": 2.5}),
        ("dnst", flashes.dnst, {"tau1": 70, "tau2": 180, "exponent": 2.4, "semisaturation": 0.08}),
        (MANUAL["Adapting"], adapting, {"tau": 150}),
    ],
)
def test_a_fit_finds_the_truth(tmp_path, model, equation, truth):
    runs, places = [flashes.flashing(seed) for seed in (0, 1)], TRUTH[[1, 14]]
    series = [
        100 + np.array([flashes.series(shown, *place, equation, *truth.values()) for place in places]) for shown in runs
    ]
    fit = fit_prf(series, model=model, refine_above=0.3, **flashes.write_design(tmp_path, runs), **QUICK)
    np.testing.assert_allclose(np.column_stack([fit["x"], fit["y"], fit["sigma"]]), places, atol=0.04)
    np.testing.assert_allclose([fit[name] for name in truth], np.outer([*truth.values()], [1, 1]), rtol=0.12)
    if model == "cst":  # a movie with more distinct frames than are otherwise averaged in time
        frames = np.where(np.arange(700) % 3, np.arange(700) % 35, -1)
        wanted = flashes.series(frames.repeat(40), *places[0], equation, *truth.values())
        movie = flashes.BARS[frames] * (frames >= 0)[:, None, None]
        np.testing.assert_allclose(
            fit.predict(movie, frame_duration=0.04, frames=20)[0], wanted, atol=0.02 * wanted.max()
        )


def test_plain_bars_are_told_that_they_cannot_tell(tmp_path, capsys, run_loose):
    series = literal.scanned(SIGNALS[:4], 0.9)
    with pytest.warns(BidsPrfWarning, match="cannot tell tau1"):
        assert fit_prf(series, MOVIE, radius=8, tr=1.5, model="dnst", **QUICK).verdict == "caution"
    for name, array in {"bars": MOVIE, "run": series}.items():
        np.save(tmp_path / f"{name}.npy", array)
    design = ["--aperture", str(tmp_path / "bars.npy"), "--stimulus-radius", "8", "--tr", "1.5"]
    told = run_loose(tmp_path / "run.npy", *design, "--model", "cst", "--dry-run", "-o", tmp_path / "out")
    assert "tau of the model cst, so such maps mean nothing" in told.log
    assert plan.main([*design, "--runs", "1"]) == 0
    assert "cst: No. This design cannot tell" in capsys.readouterr().out
    with pytest.raises(BidsPrfError, match="does not go with hrf"):
        fit_prf(series, MOVIE, radius=8, tr=1.5, model="cst", hrf="none")


def test_the_simulated_experiment_through_the_commands(run, tmp_path):
    data, out = tmp_path / "data", tmp_path / "out"
    clean = ["--runs", "1", "--r2", "0.97"]
    simulate.main([str(data), "--experiment", "flashes", "--format", "raw", "--participants", "1", *clean])
    labels = next(data.glob("derivatives/truth/sub-01/func/*dseg.nii.gz"))
    image, mask = nib.load(labels), tmp_path / "mask.nii"
    nib.Nifti1Image(
        image.get_fdata() * (np.random.default_rng(0).random(image.shape) < 0.12), image.affine
    ).to_filename(mask)
    run(data, out, "participant", "--model", "cst", "--atlas", labels, "--mask", mask, "--preprocess", "none")
    fit = load_fit(out)
    medians = fit.table("regions").frame.groupby("region")[["tau", "exponent"]].mean().loc[["V1", "V2", "V3"]]
    np.testing.assert_allclose(medians, [[8, 0.6], [14, 0.45], [22, 0.35]], rtol=0.15)
    assert fit.verdict == "good"
    assert "Time constant" in (out / "sub-01.html").read_text()
    run(data, out, "group", "--no-report")
    assert "tau" in pd.read_csv(next(out.glob("group/*cst*regions.tsv")), sep="\t")
