"""Identification from given amplitudes, with and without the learnt prior and whitening; then the paper's procedure.

No choice in the fitter was made on these seeds.
"""

import time

import numpy as np

from bids_prf.analyses.encoding.whitening import ResidualNoise
from tests.support import viewing
from tests.support.photographs import Subunits, photographs
from tests.support.viewing import accuracy, encode, fit_of

TRAINING, TEST, VOXELS = 1750, 120, 500
SEEDS = (9001, 9002, 9003)
NOISES = {"private": (0, 10), "shared": (3, 2), "both": (5, 7)}  # the SDs of a trial's shared and private noise


class Study:
    """Textures seen by simple voxels, or photographs seen by voxels with subunits and a surround."""

    def __init__(self, kind, seed):
        self.rng = np.random.default_rng([seed, 1])
        self.voxels = viewing.Voxels.scattered(VOXELS, self.rng)
        self.runs = viewing.schedules(TRAINING, TEST, self.rng, 5)
        if kind == "Textures":
            self.images, energy = viewing.pictures(TRAINING + TEST, 1, seed)
            self.truth = self.voxels.responses(energy)
        else:
            self.images, energy = photographs(TRAINING, TEST, seed)
            self.truth = Subunits.at(self.voxels, self.rng).responses(energy)

    def fit(self, noise, count=VOXELS):
        shown = np.concatenate([run[1] for run in self.runs])
        amplitudes = self.truth[:, shown] + self.voxels.trial_noise(len(shown), *noise, self.rng)
        return fit_of(self.images, TRAINING, self.runs, amplitudes[:count])

    def placed(self, result):
        """Each voxel's distance from its true position."""
        x, y = (result.maps[name].values for name in "xy")
        return np.hypot(x - self.voxels.x[: len(x)], y - self.voxels.y[: len(x)])


def identification(study, noise):
    fit = study.fit(noise)
    gabor, retinotopy = encode(fit, constrained_models=False)
    learnt = gabor.details["PriorRounds"] > 0
    neither = encode(fit, constrained_models=False, learn_prior=False, whiten=False)[0] if learnt else gabor
    found, single = gabor.details["Identification"], gabor.tables["singletrials"].metadata
    whiten = stored.whitener() if (stored := ResidualNoise.stored(gabor.arrays)) else np.asarray
    truth = viewing.standardised_truth(study.truth, TRAINING, *noise)
    return {
        "R²": np.median(gabor.arrays["score"]),
        "neither": neither.details["Identification"]["UnwhitenedAccuracy"],
        "prior": found["UnwhitenedAccuracy"],
        "default": found["Accuracy"],
        "ceiling": found["NoiseCeiling"],
        "true ceiling": viewing.oracle(whiten(truth), whiten(gabor.arrays["test_responses"].astype(float))),
        "one trial, neither": neither.tables["singletrials"].metadata["UnwhitenedAccuracy"],
        "one trial": single["Accuracy"],
        "its ceiling": single["NoiseCeiling"],
        "retinotopy only": accuracy(retinotopy),
        "position error": np.median(study.placed(gabor)),
        "prior learnt": learnt,
    }


def papers_procedure(study, private, count=40):
    fit, start = study.fit((0, private), count), time.process_time()
    paper = encode(fit, method="paper", bootstraps=5, constrained_models=False)[0]
    seconds, ridge = time.process_time() - start, encode(fit, constrained_models=False)[0]
    kept = np.isfinite(paper.maps["x"].values)
    print(f"Private noise of {private}: {kept.sum()} of {count} voxels have a model, in {seconds:.0f} s of CPU")
    for name, result in (("paper", paper), ("ridge", ridge)):
        errors, r = study.placed(result), result.maps["r"].values
        size = np.median((result.maps["size"].values / study.voxels.sigma[:count])[kept])
        print(f"  {name}: {np.sum(errors < 2)} within 2°; of the kept, r {r[kept].mean():.2f}, size {size:.2f} x true")


def describe(row):
    return ", ".join(f"{name} {value:.3f}" for name, value in row.items())


def main():
    for kind in ("Textures", "Photographs"):
        rows = {name: [] for name in NOISES}
        for seed in SEEDS:
            study = Study(kind, seed)
            for name, noise in NOISES.items():
                rows[name].append(identification(study, noise))
                print(f"{kind}, {name} noise, seed {seed}: {describe(rows[name][-1])}", flush=True)
        for name, own in rows.items():
            print(f"{kind}, {name} noise, MEAN:", describe({key: np.mean([row[key] for row in own]) for key in own[0]}))
    for private in (10, 6):
        papers_procedure(study, private)


if __name__ == "__main__":
    main()
