"""Every analysis counts signal and not noise, and the same locations at both levels."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bids_prf import load_fit
from bids_prf.cli.simulate import main as simulate
from bids_prf.core.counting import Counting, discovery_criterion
from bids_prf.core.fit_options import Thresholds
from bids_prf.participant.report import methods_paragraph
from tests.support import literal
from tests.support.datasets import BARS, MOVIE, TRUTH, Dataset
from tests.support.studies import true_map

QUICK = ("--no-report", "--hrf", "spm", "--set", "prf.doctor=false")
LEAN = ("encoding.constrained_models=false", "encoding.frequencies=5", "prf.size_line=false")


def group_counts(run, root, out, *flags):
    run(root, out, "group", "--no-report", *flags)
    (path,) = out.glob("group/*_participants.tsv")
    return pd.read_csv(path, sep="\t")["n"].tolist(), json.loads(path.with_suffix(".json").read_text())["n"]


@pytest.mark.parametrize("shift", [0, 3])
def test_the_false_discovery_threshold_is_scipys(shift):
    z = np.random.default_rng(0).normal(size=500) + shift * (np.arange(500) < 100)
    least = discovery_criterion("z", np.append(z, np.nan), stats.norm.isf).least
    np.testing.assert_array_equal(z >= least, stats.false_discovery_control(stats.norm.sf(z)) <= 0.05)


@pytest.mark.parametrize(
    ("analysis", "model", "flags", "words"),
    [
        ("glm", "glm", "--experiment multifocal --r2 0.7", "family-wise p < 0.05"),
        ("phase", "phase", "--experiment wedges-rings --r2 0.4 --autocorrelation 0.6", "F is at least"),
        ("prf", "gaussian", "--r2 0.4 --autocorrelation 0.6", "false discovery rate"),
        ("encoding", "gabor", "--experiment images --training-images 70 --test-images 12 --r2 0.8", "r is at least"),
    ],
)
def test_noise_does_not_count(run, tmp_path, analysis, model, flags, words):
    root, out = tmp_path / "bids", tmp_path / "out"
    simulate([str(root), *f"--format nifti --participants 1 --runs 1 --seed 5 {flags}".split()])
    run(root, out, "participant", "--analysis", analysis, *QUICK, "--set", *LEAN)
    for path in out.glob("sub-01/func/*model-retinotopyonly*"):
        path.unlink()
    fit = load_fit(next(out.glob(f"sub-01/func/*model-{model}_fit.json")))
    real, counted = np.isfinite(true_map(fit, "x")), fit.counted()
    by_r2 = fit.counting().in_range(fit) & (fit.values("r2") >= 0.1)
    assert np.mean(~real[counted]) < 0.08 < np.mean(~real[by_r2])
    assert counted[real].mean() > 0.7
    table = fit.table("regions")
    assert table.frame["n"].sum() == counted.sum()
    counts, description = group_counts(run, root, out)
    assert counts == [counted.sum()]
    assert all(words in str(text) for text in (table.columns["n"], methods_paragraph([fit]), description))
    counts, description = group_counts(run, root, out, "--min-r2", "0.1")
    assert counts == [by_r2.sum()]
    assert "R² is at least 0.1 and" in str(description)


@pytest.mark.parametrize("afterwards", [False, True])
def test_min_r2_takes_the_place_of_the_glms_threshold(run, tmp_path, afterwards, without_pages):
    root, out = tmp_path / "bids", tmp_path / "out"
    simulate([str(root), "--format", "nifti", "--participants", "1", "--runs", "1", "--experiment", "multifocal"])
    if afterwards:
        run(root, out, "participant", *QUICK)
    run(root, out, "participant", "--min-r2", "0.65", *(["--reports-only"] if afterwards else QUICK))
    fit = load_fit(next(out.glob("sub-01/func/*_fit.json")))
    expected = np.sum((fit.values("r2") >= 0.65) & np.isfinite(fit.values("eccentricity")))
    assert 0 < expected == fit.table("regions").frame["n"].sum() == fit.counted().sum()
    assert "R² is at least 0.65" in " ".join(methods_paragraph([fit]))


def test_centres_above_a_wide_screen_do_not_count_and_those_in_a_scotoma_do(run, tmp_path):
    rows = MOVIE.shape[1]
    y, x = np.meshgrid(*[np.linspace(-8, 8, rows)] * 2, indexing="ij")
    shown = MOVIE * ((np.abs(y) < 4) & (np.hypot(x - 3, y) > 1))
    truth = np.vstack([TRUTH[:20] * [1, 0.5, 1], [[3, 0, 1.2], [1, 4.8, 1.5], [-2, -4.8, 1.5], [-1, 5, 1.5]]])
    data = Dataset(tmp_path, movie=shown[:, rows // 4 : -rows // 4])
    data.add(literal.scanned(type(BARS)(shown).signals(truth)))
    run(*data.quick)
    fit = load_fit(next(data.out.glob("sub-01/func/*_fit.json")))
    np.testing.assert_array_equal(fit.counted(), np.abs(fit.values("y")) < 4)
    assert fit.counted().sum() == fit.table("regions").frame["n"].sum() == 21
    assert group_counts(run, data.root, data.out)[0] == [21]
    assert group_counts(run, data.root, data.out, "--eccentricity-range", "0", "8")[0] == [24]


def test_the_flag_alone_says_what_lies_outside_the_stimulus():
    values = {"r2": np.full(3, 0.5), "eccentricity": np.array([5.07, 4.0, 4.0]), "flags": np.array([0, 8, 1.0])}
    assert Counting(Thresholds(), radius=5).counted(values).tolist() == [True, False, True]
    assert Counting(Thresholds(eccentricity_range=(0, 5)), 5).counted(values).tolist() == [False, True, True]
