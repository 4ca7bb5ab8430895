"""Models written as a user would, beside our own of the same equation. One core, and the default options."""

import argparse
import warnings

import numpy as np

from bids_prf import Parameter, PrfModel, fit_prf
from tests.benchmarks import workloads
from tests.benchmarks.measure import print_table, timed
from tests.support import literal

MOVIE = np.concatenate([literal.bars(width=1.3, steps=10), literal.bars(width=4.5, steps=6)])


class Round(PrfModel):
    def response(self, x, y, size):
        return self.overlap(x, y, size)


class Compressive(PrfModel):
    further = (Parameter("exponent", 0.05, 1, log=True),)

    def response(self, x, y, size, exponent):
        return self.overlap(x, y, size * np.sqrt(exponent)) ** exponent


class Surrounded(PrfModel):
    further = (Parameter("ratio", 1.3, 12, log=True), Parameter("strength", 0, 3))

    def response(self, x, y, size, ratio, strength):
        return self.overlap(x, y, size) - strength * self.overlap(x, y, ratio * size)


class OnPixels(PrfModel):
    def response(self, x, y, size):
        across, up = self.pixels
        return self.integrate(np.exp(-((across - x) ** 2 + (up - y) ** 2) / (2 * size**2)) / (2 * np.pi * size**2))


PAIRS = {"Round": "gaussian", "Compressive": "css", "Surrounded": "dog", "OnPixels": "gaussian"}


def responses(ours, count, seed):
    """Every location responds as our model has it, at an R² of 0.3."""
    experiment, truth = literal.Experiment(MOVIE), literal.scattered(count, seed, reach=6, sizes=(0.7, 2))
    signals = workloads.signals(experiment, truth, 0.3 if ours == "css" else 1.0)
    if ours == "dog":
        signals -= 0.6 * workloads.signals(experiment, truth * [1, 1, 3], 1.0)
    return literal.scanned(signals / signals.max(axis=1, keepdims=True), 0.3, seed)


def row(own, count, seed):
    series, seconds, r2 = responses(PAIRS[own], count, seed), [], []
    for model in (PAIRS[own], globals()[own]):
        fit_prf(series[:10], MOVIE, radius=8, tr=1.5, model=model, hrf="spm", size_line=False)  # imports and compiles
        with timed() as cost:
            r2.append(fit_prf(series, MOVIE, radius=8, tr=1.5, model=model, nprocs=1)["r2"])
        seconds.append(cost.cpu)
    times = [*(f"{each:.1f} s" for each in seconds), f"{seconds[1] / seconds[0]:.1f}×"]
    return own, PAIRS[own], *times, f"{np.mean(r2[0] - r2[1] > 0.002):.1%}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(PAIRS))
    parser.add_argument("--locations", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=11)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = (row(own, arguments.locations, arguments.seed) for own in arguments.models)
    print_table(["Own model", "Ours", "Our time", "Its time", "Ratio", "R² lower by 0.002"], rows)


if __name__ == "__main__":
    main()
