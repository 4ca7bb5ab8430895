"""What real runs hold beside the pRFs' responses: slow fluctuations, head motion, and an untuned response."""

from functools import cache

import numpy as np
import pandas as pd

from tests.support import literal, realistic
from tests.support.datasets import Dataset
from tests.support.paths import SHARED

MOTION = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
VOLUMES = len(realistic.MOVIE)


@cache
def _resting():
    series = np.load(SHARED / "data/resting_noise/lh.npz")["series"].astype(float)
    return series[series.any(axis=1)]


def resting_noise(count, seed, share=0.5):
    """Two runs with an SD of 1, of which `share` is real noise at rest."""
    rng, real = np.random.default_rng([seed, 7]), _resting()
    mine = rng.choice([-1, 1]) * real[rng.choice(len(real), count, replace=False), :: rng.choice([-1, 1])]
    starts = rng.integers(326 - VOLUMES, size=2) + np.array([0, 326])
    parts = [mine[:, start : start + VOLUMES] / 25 for start in starts]
    return [np.sqrt(share) * part + np.sqrt(1 - share) * rng.standard_normal(part.shape) for part in parts]


def as_runs(signals, r2, noises):
    return [(1000 + 10 * (np.sqrt(r2 / (1 - r2)) * signals + noise)).astype(np.float32) for noise in noises]


def covered(fit, truth):
    """By map: the share of the truth within 1.96 standard errors, at the locations that pass the null threshold."""
    x, y, size = truth.T
    true = {"x": x, "y": y, "size": size, "eccentricity": np.hypot(x, y), "angle": np.degrees(np.arctan2(y, x))}
    errors, passing = fit.standard_errors, fit["r2"] > fit.null_r2
    passing &= np.isfinite(errors["x"])
    misses = {name: np.abs((fit[name] - values + 180) % 360 - 180) for name, values in true.items()}
    return {name: np.mean((miss <= 1.96 * errors[name])[passing]) for name, miss in misses.items()}


def untuned(by_area=False, hrf=literal.spm):
    """The response to anything on screen, or to how much there is, with an SD of 1."""
    area = realistic.MOVIE.mean(axis=(1, 2))
    series = literal.Experiment(realistic.MOVIE, hrf=hrf).convolution @ (area if by_area else area > 0)
    return series / series.std()


def head_motion(seed, follows=1.0):
    """(volumes, 6), each with an SD of about 1: a slow wander, and two columns that follow the bar."""
    x, y = literal.pixel_centres(realistic.MOVIE.shape[1:], 8)
    area = realistic.MOVIE.sum(axis=(1, 2)) + 1e-9
    bar = np.array([(realistic.MOVIE * axis).sum(axis=(1, 2)) / area for axis in (x, y)])
    motion = literal.noise((6, VOLUMES), [seed, 3], 0.95)
    motion[:2] = follows * bar / bar.std(axis=1, keepdims=True) + np.sqrt(1.04 - follows**2) * motion[:2]
    return motion.T


def moving_study(folder, signals, weights, seed):
    """A dataset with a confounds table for each run. `weights` has each run's effect of motion, (locations, 6)."""
    data = Dataset(folder, movie=realistic.MOVIE)
    for number, own in enumerate(weights, 1):
        name, motion = f"sub-01_task-retinotopy_run-{number}", head_motion(10 * seed + number)
        (series,) = realistic.runs_of(signals + own @ motion.T, 0.4, 10 * seed + number, count=1)
        table = data.add(series, name, "gifti").with_name(f"{name}_desc-confounds_timeseries.tsv")
        pd.DataFrame(motion / 10, columns=MOTION).to_csv(table, sep="\t", index=False)
    return data
