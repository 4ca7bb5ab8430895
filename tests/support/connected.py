"""Resting series on a ball of 20 mm, with known connective fields in a cap of it."""

from typing import NamedTuple

import numpy as np

from tests.support import literal
from tests.support.cortices import globe

BALL = globe(3000, 20.0)[0]
SOURCE = BALL @ [0.6, 0, 0.8] > 12.5


class Resting(NamedTuple):
    series: np.ndarray
    targets: np.ndarray  # with their
    centres: np.ndarray
    sigmas: np.ndarray
    followers: np.ndarray  # of the source's mean alone
    silent: np.ndarray  # all others outside the source


def along_the_ball(first, second):
    return 20 * np.arccos(np.clip(np.sum(BALL[first] * BALL[second], axis=-1) / 400, -1, 1))


def _unit(series):
    return series / series.std(axis=1, keepdims=True)


def resting_series(seed, volumes=400, r2=0.3):
    """Noise that neighbours share and that correlates in time. 300 series far from the source also follow it."""
    rng = np.random.default_rng(seed)
    apart = 20 * np.arccos(np.clip(np.float32(BALL @ BALL.T) / 400, -1, 1))
    blur = np.exp(-np.minimum(0.5 * (apart / 0.9) ** 2, 40))
    series = _unit(blur @ np.float32(literal.noise((len(BALL), volumes), seed, 0.3)))
    far = rng.permutation(np.flatnonzero(BALL @ [0.6, 0, 0.8] < -5))
    targets, followers = far[:200], far[200:300]
    centres, sigmas = rng.choice(np.flatnonzero(BALL @ [0.6, 0, 0.8] > 15), 200), rng.uniform(1.5, 5, 200)
    weights = np.exp(-0.5 * (along_the_ball(centres[:, None], np.flatnonzero(SOURCE)) / sigmas[:, None]) ** 2)
    strength = np.sqrt(r2 / (1 - r2))
    series[targets] += strength * _unit(weights @ series[SOURCE])
    series[followers] += strength * _unit(series[SOURCE].mean(axis=0, keepdims=True))
    silent = np.setdiff1d(np.flatnonzero(~SOURCE), far[:300])
    return Resting(np.float32(1000 + 10 * series), targets, centres, sigmas, followers, silent)
