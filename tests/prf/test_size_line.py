"""Sizes at real noise: the pooled line, the HRF's share in it, and whitening."""

import numpy as np
import pandas as pd
import pytest

from bids_prf import fit_prf
from bids_prf.engine.hrf import named_hrf
from bids_prf.prf.catalogue import field_for
from bids_prf.prf.fitter import Fitter
from bids_prf.prf.options import PrfOptions
from bids_prf.prf.pooling.likelihood import DenseGrid, observe, size_levels
from bids_prf.prf.pooling.size_line import SizeEvidence, SizeLine, pooled_line
from tests.support import hrfs, literal, realistic
from tests.support.datasets import ENTRY, Dataset
from tests.support.stages import array_runs

AT = np.array([1, 4, 7])


def line_of(row):
    return row["pooled_intercept"] + row["pooled_slope"] * AT


def test_the_sum_over_positions_is_that_of_the_literal_likelihood():
    experiment, truth = literal.Experiment(realistic.MOVIE), np.array([[2.3, -3.1, 1.2]])
    data = literal.scanned(experiment.signals(truth), 0.25, 5)
    runs = array_runs(data, realistic.MOVIE, 8, 1.5)
    fitter = Fitter(field_for(runs, PrfOptions(drift_degree=2)), runs, named_hrf("spm"))
    model = fitter.model("gaussian")
    observed, _ = observe(fitter, model, np.array([0]), np.array([[2.3, -3.1, np.log(1.2)]]))
    ours = DenseGrid(fitter, model, np.zeros(0)).sums(observed).by_size[0].sum(axis=1)
    objective, steps, chosen = literal.Objective([experiment], 2), np.arange(-2, 2.01, 0.25), [3, 6, 8, 10]
    theirs = np.array(
        [
            sum(
                (1 - objective.r2((2.3 + x, y - 3.1, size), data)) ** -((len(data[0]) - 3) / 2)
                for x in steps
                for y in steps
            )
            for size in size_levels(model)[0][chosen]
        ]
    )
    np.testing.assert_allclose(ours[chosen] / ours[chosen].sum(), theirs / theirs.sum(), rtol=0.05, atol=0.003)


def test_no_size_of_a_vague_line_is_below_zero():
    line = SizeLine(-0.2, 0.2, 0.1, np.diag([0.5, 0.01]) ** 2, 30, np.ones(1), np.zeros(2), least=0.04)
    sizes, low, high = line.at(np.array([0.0, 4, 12]))
    np.testing.assert_allclose(sizes, [0.04, 0.6, 2.2])
    np.testing.assert_allclose(low, [0.04, 0.04, 2.2 - 2.042 * np.hypot(0.5, 0.12)], atol=1e-3)
    row = line.row(8)
    assert (row["pooled_size_low"], row["pooled_size_high"]) == (low[1], high[1])
    assert (row["pooled_intercept"], row["pooled_slope"]) == (-0.2, 0.2)


@pytest.mark.parametrize(("r2", "within"), [(0.1, 0.12), (0.5, 0.05)])
def test_noise_does_not_bend_the_pooled_line_as_it_bends_least_squares(r2, within):
    truth, pairs = realistic.patch(50, 101)
    runs = realistic.runs_of(realistic.signals(truth), r2, 101, pairs=pairs)
    silent = [1000 + 10 * realistic.noise(run.shape, seed) for seed, run in enumerate(runs)]
    found = realistic.fit([np.vstack(parts) for parts in zip(runs, silent, strict=True)])
    row = found.size_line()
    np.testing.assert_allclose(line_of(row), 0.5 + 0.15 * AT, rtol=within)
    assert row["pooled_slope_low"] < 0.15 < row["pooled_slope_high"] < row["pooled_slope_low"] + 0.07
    if r2 == 0.1:
        far = (found["r2"] > 0.1) & (np.abs(found["eccentricity"] - 7) < 0.7)
        assert np.median(found["size"][far]) < 0.88 * 1.55
    assert found.size_line(np.arange(len(truth), 2 * len(truth))) == {}


@pytest.mark.parametrize("exponent", [0.35, None])
def test_the_line_of_a_compressive_model(exponent):
    truth, _ = realistic.patch(32, 102, 0.8, 0.2)
    runs = realistic.runs_of(realistic.signals(truth, exponent=0.35), 0.3, 102)
    row = realistic.fit(runs, model="css", exponent=exponent).size_line()
    np.testing.assert_allclose(line_of(row), 0.8 + 0.2 * AT, rtol=0.07 if exponent else 0.15)
    assert row["pooled_size_low"] < 1.6 < row["pooled_size_high"]


def test_the_regions_table_has_each_hemispheres_line_and_the_share_at_a_bound(tmp_path, run):
    left, right = realistic.patch(24, 103, 0.3, 0.1)[0], realistic.patch(24, 104, 0.6, 0.25)[0] * [-1, 1, 1]
    data = Dataset(tmp_path, ENTRY, realistic.MOVIE)
    for number, series in enumerate(realistic.runs_of(realistic.signals(np.vstack([left, right])), 0.2, 103)):
        data.add(series, f"sub-01_task-retinotopy_run-{number}", "gifti")
    run(*data.quick[:3], *data.quick[4:])
    table = pd.read_csv(next(data.out.glob("sub-01/func/*_regions.tsv")), sep="\t").set_index("hemisphere")
    for side, slope in (("L", 0.1), ("R", 0.25)):
        assert table.pooled_slope_low[side] < slope < table.pooled_slope_high[side] < slope + 0.07
    assert table.at_bound["L"] > 0.15 > table.at_bound["R"]
    assert "sit at a bound" in (data.out / "sub-01.html").read_text()


@pytest.mark.parametrize("name", hrfs.PUBLISHED)
def test_no_published_hrf_leaks_into_size(name):
    truth = literal.scattered(900, 105, reach=6.5)
    truth[:, 2] = np.resize([0.5, 1, 2], len(truth))
    found = realistic.fit(realistic.runs_of(realistic.signals(truth, hrfs.PUBLISHED[name]), 0.6, 105), hrf="fit")
    np.testing.assert_allclose(np.median(found["size"].reshape(-1, 3), axis=0), [0.5, 1, 2], atol=0.1)
    assert np.mean(np.abs(found["size"] - truth[:, 2]) < 1.96 * found.standard_errors["size"]) > 0.85


def test_few_noisy_locations_leave_the_hrf_to_its_prior_and_the_line_says_so():
    truth = literal.scattered(60, 106)
    runs = realistic.runs_of(realistic.signals(truth), 0.25, 106, 1)
    fitted, given = realistic.fit(runs, hrf="fit"), realistic.fit(runs)
    assert "leans on a prior" in " ".join(fitted.warnings)
    widths = [row["pooled_size_high"] - row["pooled_size_low"] for row in (fitted.size_line(), given.size_line())]
    assert widths[0] > 1.2 * widths[1]


def test_slow_noise_is_whitened_and_r2_keeps_its_meaning():
    truth = literal.scattered(1500, 107)
    runs = realistic.runs_of(realistic.signals(truth), 0.4, 107, autocorrelation=0.7)
    plain, whitened = (realistic.fit(runs, whiten=how, size_line=False) for how in ("never", "auto"))
    everywhere = np.ones(len(truth), bool)
    assert realistic.errors(whitened, truth, everywhere)[0] < 0.9 * realistic.errors(plain, truth, everywhere)[0]
    objective = literal.Objective([literal.Experiment(realistic.MOVIE)] * 2, 2)
    for row in range(5):
        best = objective.r2([whitened[name][row] for name in ("x", "y", "size")], [run[row] for run in runs])
        assert best - 0.02 < whitened["r2"][row] < best + 0.003
    assert 0.9 < np.mean(np.abs(whitened["x"] - truth[:, 0]) < 1.96 * whitened.standard_errors["x"]) < 0.98
    noise = fit_prf(
        1000 + literal.noise((3000, len(realistic.MOVIE)), 1, 0.7), realistic.MOVIE, hrf="spm", **realistic.OPTIONS
    )
    assert 0.02 < np.mean(noise["r2"] > noise.null_r2) < 0.08


def evidence_of(count, seed, slope, silent=0):
    """Likelihoods that are written down directly: each location's log size is measured with an SD of 0.3."""
    rng, bands, edges = np.random.default_rng(seed), np.arange(17) / 2, np.geomspace(0.1, 8, 41)
    band = rng.integers(1, 16, count)
    measured = np.log(0.5 + slope * bands[band]) + rng.normal(0, np.hypot(0.15, 0.3), count)
    tables = np.zeros((count + silent, 1, 40, len(bands)))
    centres = np.log(edges[1:] * edges[:-1]) / 2
    tables[np.arange(count), 0, :, band] = np.exp(-0.5 * ((centres - measured[:, None]) / 0.3) ** 2)
    tables[count:] = 1e-3
    noise, angles = np.repeat([1e-9, 1], [count, silent]), rng.uniform(-3, 3, count + silent)
    return SizeEvidence(np.arange(count + silent), tables, noise, angles, edges, bands, np.array(8.0), np.array(0.0))


@pytest.mark.parametrize("slope", [0.05, 0.3])
def test_the_line_of_known_likelihoods_is_true_and_its_interval_holds(slope):
    lines = [pooled_line(evidence_of(300, seed, slope, silent=100), np.arange(400)) for seed in range(20)]
    assert np.mean([[line.intercept, line.slope] for line in lines], axis=0) == pytest.approx([0.5, slope], rel=0.05)
    rows = [line.row(8) for line in lines]
    assert sum(row["pooled_slope_low"] < slope < row["pooled_slope_high"] for row in rows) >= 17
    assert pooled_line(evidence_of(5, 0, slope, silent=100), np.arange(105)) is None


def test_the_shortcuts_for_faint_and_for_strong_locations_keep_their_sums(monkeypatch):
    truth = literal.scattered(120, 8)
    r2 = np.repeat([0.04, 0.5], 60)[:, None]
    runs = array_runs(
        literal.scanned(literal.Experiment(realistic.MOVIE).signals(truth), r2, 8), realistic.MOVIE, 8, 1.5
    )
    fitter = Fitter(field_for(runs, PrfOptions()), runs, named_hrf("spm"))
    model, data = fitter.model("gaussian"), fitter.load(slice(None))
    observed, _ = observe(fitter, model, np.arange(120), fitter.fit(data, {}, np.zeros(120))["gaussian"].theta)
    assert (observed.z2 < 25).sum() > 40 and (observed.z2 > 121).sum() > 40

    def shares():
        sums = DenseGrid(fitter, model, np.zeros(0)).sums(observed).by_size[:, :, :12].sum(axis=2)  # on the screen
        return sums / sums.sum(axis=1, keepdims=True)

    quick = shares()
    monkeypatch.setattr("bids_prf.prf.pooling.likelihood._FAINT_Z", 0.0)
    monkeypatch.setattr("bids_prf.prf.pooling.likelihood._BETWEEN_PROBES", 1e9)
    assert np.quantile(np.abs(quick - shares()).sum(axis=1), 0.95) < 0.05
