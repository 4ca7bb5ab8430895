"""`--estimator posterior` against least squares and the truth."""

import nibabel as nib
import numpy as np
import pytest

from bids_prf import load_fit
from tests.support import realistic
from tests.support.datasets import ENTRY, Dataset, read_map

SIDE = 36
COLUMN = np.tile(np.arange(SIDE), SIDE)


def both(truth, pairs, r2, seed, gain=1.0, **options):
    runs = realistic.runs_of(gain * realistic.signals(truth), r2, seed, pairs=pairs)
    return realistic.fit(runs, **options), realistic.fit(runs, estimator="posterior", neighbours=pairs, **options)


def test_real_maps_are_recovered_better_with_honest_intervals(shared):
    truth, r2, regions, pairs = realistic.hcp_participant(shared, 10)
    plain, posterior = both(truth, pairs, r2, 10, regions=regions)
    counted = (r2 > 0.1) & (np.hypot(*truth[:, :2].T) < 8)
    before, after = (realistic.errors(fit, truth, counted) for fit in (plain, posterior))
    assert after[0] < 0.85 * before[0] and after[1] < 0.55 * before[1] and abs(after[2]) < 0.1
    assert all(0.9 < share < 0.98 for share in realistic.coverage(posterior, truth, counted))


def test_a_border_stays_sharp():
    truth, pairs = realistic.patch(SIDE, 201, farthest=6.5)
    beyond = COLUMN >= SIDE // 2
    truth[beyond, 0] -= 3
    truth[beyond, 2] = 1 + 0.3 * np.hypot(*truth[beyond, :2].T)
    _, posterior = both(truth, pairs, 0.25, 201, regions=1 + beyond)
    ratio = posterior["size"] / truth[:, 2]
    for column, region in ((SIDE // 2 - 1, ~beyond), (SIDE // 2, beyond)):
        edge = column == COLUMN
        assert abs(np.median(posterior["x"][edge] - truth[edge, 0])) < 0.3  # a tenth of the step
        assert np.median(ratio[edge]) == pytest.approx(np.median(ratio[region]), abs=0.1)


def test_a_scotoma_is_not_filled_in():
    truth, pairs = realistic.patch(SIDE, 202, farthest=7)
    distance = np.hypot(truth[:, 0] - 3, truth[:, 1] - 1)
    lost = distance < 1.6
    plain, posterior = both(truth, pairs, 0.3, 202, ~lost[:, None])
    assert lost.sum() > 100 and np.all(posterior["r2"][lost] <= plain["r2"][lost] + 1e-4)
    width = np.diff(posterior.intervals["x"], axis=0)[0]
    assert np.mean(~(width[lost] < 5)) > 0.9 and np.mean(width[~lost] < 5) > 0.95
    inside = np.hypot(posterior["x"] - 3, posterior["y"] - 1) < 1.1
    assert np.sum(inside & (posterior["r2"] > 0.1)) <= 2


def test_a_volume_gets_its_intervals_through_the_command_line(tmp_path, run):
    truth, pairs = realistic.patch(24, 203, farthest=7)
    data, inside = Dataset(tmp_path, ENTRY, realistic.MOVIE), np.ones(len(truth), bool)
    for number, series in enumerate(realistic.runs_of(realistic.signals(truth), 0.15, 203, pairs=pairs)):
        data.add(series.reshape(1, 24, 24, -1), f"sub-01_task-retinotopy_run-{number}", space="T1w")
    run(*data.quick, "--desc", "plain")
    run(*data.quick, "--desc", "borrowed", "--estimator", "posterior", "--split-half", "--save-predictions")
    plain, borrowed = (
        realistic.errors({name: data.read(name, desc) for name in ("x", "y", "size")}, truth, inside)
        for desc in ("plain", "borrowed")
    )
    assert borrowed[0] < 0.85 * plain[0] and borrowed[1] < 0.55 * plain[1]
    low, high = (read_map(data.out, "y", "borrowed", f"stat-{end}") for end in ("low", "high"))
    assert 0.88 < np.mean((low <= truth[:, 1]) & (truth[:, 1] <= high)) < 0.99
    stored = load_fit(next(data.out.glob("sub-01/func/*borrowed*_fit.json")))
    assert np.nanmin(stored.values("size", stat="high") - stored.values("size")) > 0
    assert np.isfinite(nib.load(next(data.out.glob("sub-01/func/*_prediction.nii.gz"))).get_fdata()).all()


@pytest.mark.parametrize("other", [("--model", "dog"), ("--grid-only",), ("--hrf", "voxel")])
def test_what_it_cannot_serve_is_refused(tmp_path, run, other):
    data = Dataset(tmp_path)
    data.add()
    assert "does not go with" in run(*data.arguments, "--estimator", "posterior", *other, expect=64).log
