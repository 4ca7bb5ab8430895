"""A simulated image experiment as arrays, with the true responses."""

from dataclasses import dataclass, replace

import numpy as np

from bids_prf.analyses.encoding import ANALYSIS, tailored
from bids_prf.analyses.encoding.facts import EncodingExtras
from bids_prf.analyses.encoding.options import EncodingOptions
from bids_prf.analyses.encoding.regression import stopping_counts
from bids_prf.analyses.encoding.responses import responses
from bids_prf.analyses.encoding.trials import list_trials
from bids_prf.core.fit_input import FitInput
from bids_prf.core.run import plain_run
from bids_prf.core.stimulus import Event, Stimulus
from bids_prf.simulate import textures
from bids_prf.simulate.experiments.images import TR, schedule
from tests.support.stages import run_analysis

SIDE = 2 * textures.RADIUS
SHARED_NOISE = 2.0  # with private noise of 2, the true patterns identify about 95% of 120 images


def pictures(count, turns=4, seed=11):
    """uint8 textures, and their energies in the simulated voxels' own filters.

    Each texture serves in so many quarter turns, which is quicker than drawing new ones.
    """
    rng = np.random.default_rng(seed)
    drawn = (textures.texture(rng) for _ in range(0, count, turns))
    images = np.array([np.rot90(image, turn) for image in drawn for turn in range(turns)][:count])
    return images, textures.energies(images)


@dataclass
class Voxels:
    x: np.ndarray
    y: np.ndarray
    sigma: np.ndarray

    @classmethod
    def scattered(cls, count, rng):
        places = rng.uniform(0.7, 8, count) * np.exp(2j * np.pi * rng.random(count))
        return cls(places.real, places.imag, 0.35 + rng.uniform(0.1, 0.21, count) * np.abs(places))

    def responses(self, energy):
        """(voxels, images), each voxel with an SD of 1."""
        values = textures.responses(self.x, self.y, self.sigma, energy)
        return values / values.std(axis=1, keepdims=True)

    def trial_noise(self, trials, shared, private, rng):
        """(voxels, trials). As in cortex, neighbours share much of it: a field that is smooth over about 3°."""
        nodes = (np.arange(-12, 13, 3) + 1j * np.arange(-12, 13, 3)[:, None]).ravel()
        mixing = np.exp(-(np.abs((self.x + 1j * self.y)[:, None] - nodes) ** 2) / 18)
        mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
        own = rng.standard_normal((len(self.x), trials), np.float32)
        return (shared * mixing @ rng.standard_normal((len(nodes), trials)) + private * own).astype(np.float32)


def schedules(training, test, rng, sessions=1):
    """For each run: its session, and the images, onsets and volumes. Images from `training` on are for testing."""
    runs = []
    for first, count, size, repeats in ((0, training, 70, 2), (training, test, 12, 13)):
        for number, start in enumerate(range(first, first + count, size)):
            runs.append((number % sessions, *schedule(start, min(size, first + count - start), repeats, rng)))
    return sorted(runs, key=lambda run: run[0])


def run_of(images, training, session, shown, onsets, series):
    used, index = np.unique(shown, return_inverse=True)
    kinds = np.where(shown < training, "training", "test")
    events = tuple(Event(t, 1.0, f"{n:04d}.png", str(kind)) for n, t, kind in zip(shown, onsets, kinds, strict=True))
    frames = (images[used] / 255).astype(np.float32)
    stimulus = Stimulus(frames, index, onsets, np.ones(len(shown)), SIDE, SIDE, "images", events=events)
    return replace(plain_run(series, stimulus, TR, TR / 2), entities={"ses": str(session)})


def fit_of(images, training, runs, amplitudes):
    """With given amplitudes, (voxels, trials), so the series are never read."""
    built = [run_of(images, training, *run[:3], np.broadcast_to(0, (len(amplitudes), run[3]))) for run in runs]
    return FitInput(
        "simulated", tuple(built), np.zeros(len(amplitudes), np.int8), extras=EncodingExtras(amplitudes=amplitudes)
    )


def encode(fit, **own):
    return run_analysis(ANALYSIS, fit, EncodingOptions(**own))


def located_by_the_paper(fit):
    """x + iy from the paper's initial models, without its slow final one."""
    options = EncodingOptions(method="paper", image_pixels=128)
    prepared, trials = ANALYSIS.stages().prepare(fit, options), list_trials(fit)
    training = responses(fit, options, trials, slice(0, fit.n_locations)).images[:, : trials.n_training]
    windows = tailored.locate(training, prepared.initial_designs, SIDE, stopping_counts(trials.n_training, 0))
    return windows[:, 0] + 1j * windows[:, 1]


def standardised_truth(truth, training, shared, private):
    """The true responses to the test images, in SDs of training responses that average two noisy trials."""
    centred = truth - truth[:, :training].mean(axis=1, keepdims=True)
    return centred[:, training:] / np.sqrt(centred[:, :training].var(axis=1) + (shared**2 + private**2) / 2)[:, None]


def accuracy(result):
    return result.tables["identification"].metadata["Accuracy"]


def oracle(truth, measured):
    """The share that the true patterns identify, and so the true ceiling. Both are (voxels, test images)."""
    return np.mean(
        np.corrcoef(measured.T, truth.T)[: truth.shape[1], truth.shape[1] :].argmax(axis=1) == np.arange(truth.shape[1])
    )
