"""Simulated locations with one pRF of some shape, or with several. They are drawn pixel by pixel."""

import numpy as np

from bids_prf.simulate.forward import autocorrelated_noise
from tests.support.probing import MOVIE, convolution, gaussian, singles


def groups(count, rng, gap, number=2, sigma=0.8):
    """`number` equal pRFs, neighbours `gap` apart, around a point near fixation, and all within 7° of it."""
    radius = gap / 2 / np.sin(np.pi / number)
    middles = min(3, 7 - radius) * np.sqrt(rng.random((count, 1))) * np.exp(2j * np.pi * rng.random((count, 1)))
    places = middles + radius * np.exp(2j * np.pi * (rng.random((count, 1)) + np.arange(number) / number))
    return [[(place.real, place.imag, sigma) for place in row] for row in places]


def ellipses(count, rng, aspect=2.0):
    """With the minor axis of `singles`, at any orientation."""
    return [[(x, y, aspect * sigma, sigma, rng.uniform(0, 180))] for [(x, y, sigma)] in singles(count, rng)]


def signals(fields, movie=MOVIE, exponent=1.0, surround=0.0):
    """(locations, volumes), with an SD of 1. A compressive pRF keeps its size; a surround is three times as wide."""
    frames = movie.reshape(len(movie), -1).T.astype(float)

    def overlap(scale):
        drawn = [sum(gaussian(x, y, *np.multiply(rest[:2], scale), *rest[2:]) for x, y, *rest in f) for f in fields]
        return np.reshape(drawn, (len(fields), -1)) @ frames

    neural = overlap(np.sqrt(exponent)) ** exponent - (surround * overlap(3) if surround else 0)
    signal = neural @ convolution(len(movie))
    return signal / signal.std(axis=1, keepdims=True)


def noisy(signal, r2, rng, autocorrelation=0.3):
    """In scanner units. "slow" noise is half white and half AR(1) of 0.8, which no AR(1) filter whitens."""
    if autocorrelation == "slow":
        noise = sum(autocorrelated_noise(signal.shape, each, rng) for each in (0.0, 0.8)) / np.sqrt(2)
    else:
        noise = autocorrelated_noise(signal.shape, autocorrelation, rng)
    return (1000 + 10 * (signal + noise * np.sqrt(1 / r2 - 1))).astype(np.float32)
