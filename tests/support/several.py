"""Simulated locations with one pRF of some shape, or with several. They are drawn pixel by pixel."""

import numpy as np
from scipy.optimize import least_squares

from bids_prf.simulate.forward import autocorrelated_noise
from tests.support.probing import MOVIE, convolution, gaussian, singles


def groups(count, rng, gap, number=2, sigma=0.8):
    """`number` equal pRFs, neighbours `gap` apart, around a point near fixation, and all within 7° of it."""
    radius = gap / 2 / np.sin(np.pi / number)
    middles = min(3, 7 - radius) * np.sqrt(rng.random((count, 1))) * np.exp(2j * np.pi * rng.random((count, 1)))
    places = middles + radius * np.exp(2j * np.pi * (rng.random((count, 1)) + np.arange(number) / number))
    return [[(place.real, place.imag, sigma) for place in row] for row in places]


def ellipses(count, rng, aspect=2.0, widen=1.0):
    """At any orientation. The minor axis is the size of `singles`, times `widen`."""
    return [[(x, y, aspect * widen * sd, widen * sd, rng.uniform(0, 180))] for [(x, y, sd)] in singles(count, rng)]


def signals(fields, movie=MOVIE, exponent=1.0, surround=0.0, gains=(1, 1, 1)):
    """(locations, volumes), with an SD of 1. A compressive pRF keeps its size; a surround is three times as wide."""
    frames = movie.reshape(len(movie), -1).T.astype(float)

    def overlap(scale):
        drawn = np.zeros((len(fields), *movie.shape[1:]))
        for image, field in zip(drawn, fields, strict=True):
            for (x, y, *shape), gain in zip(field, gains, strict=False):
                image += gain * gaussian(x, y, *np.multiply(shape[:2], scale), *shape[2:])
        return drawn.reshape(len(fields), -1) @ frames

    neural = overlap(np.sqrt(exponent)) ** exponent - (surround * overlap(3) if surround else 0)
    signal = neural @ convolution(len(movie))
    return signal / signal.std(axis=1, keepdims=True)


def nearest_ellipse(pair):
    """The distance from a pair's signal to that of the nearest 2:1 ellipse, beyond a quadratic drift."""
    drift = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(MOVIE)), 2)
    design = MOVIE.reshape(len(MOVIE), -1).T @ convolution(len(MOVIE))
    signal, (first, second) = signals([pair])[0], (complex(*part[:2]) for part in pair)

    def residuals(shape):
        columns = np.column_stack([gaussian(*shape[:2], 2 * shape[2], *shape[2:]).ravel() @ design, drift])
        return signal - columns @ np.linalg.lstsq(columns, signal)[0]

    middle = (first + second) / 2
    start = [middle.real, middle.imag, 1.0, np.degrees(np.angle(second - first))]
    return np.linalg.norm(least_squares(residuals, start).fun)


def noisy(signal, r2, rng, autocorrelation=0.3):
    """In scanner units. "slow" noise is half white and half AR(1) of 0.8, which no AR(1) filter whitens."""
    if autocorrelation == "slow":
        noise = sum(autocorrelated_noise(signal.shape, each, rng) for each in (0.0, 0.8)) / np.sqrt(2)
    else:
        noise = autocorrelated_noise(signal.shape, autocorrelation, rng)
    return (1000 + 10 * (signal + noise * np.sqrt(1 / r2 - 1))).astype(np.float32)
