"""Series for the GLM and phase tests, from the simulator's literal forward model."""

import json

import numpy as np

from bids_prf.results.folder import open_fit
from bids_prf.simulate.cortex import TrueCortex
from tests.support import literal
from tests.support.datasets import write_volume


def field(count, radius, seed=0, angles=None):
    """pRFs all over the field, or at the given angles."""
    rng = np.random.default_rng(seed)
    angles = rng.uniform(0, 360, count) if angles is None else np.resize(angles, count)
    eccentricity = rng.uniform(0.2, 0.8, count) * radius
    place = eccentricity * np.exp(1j * np.radians(angles))
    return TrueCortex(None, None, None, place.real, place.imag, 0.35 + 0.15 * eccentricity, False)


def angle_error(angles, cortex):
    return np.abs(np.angle(np.exp(1j * np.radians(angles)) / (cortex.x + 1j * cortex.y), deg=True))


def scanned_runs(signals, r2, seed=0):
    """Several runs in scanner units, with AR(1) noise and one gain a location."""
    centred = np.hstack([signal - signal.mean(axis=1, keepdims=True) for signal in signals])
    series = literal.scanned(centred / centred.std(axis=1, keepdims=True), r2, seed, 0.3)
    return np.split(series, np.cumsum([signal.shape[1] for signal in signals])[:-1], axis=1)


def write_textured(path, series, shape, tr):
    """The series fill the first voxels, in NIfTI's order, of a volume with a texture for motion correction."""
    grid = np.indices(shape).reshape(3, -1, order="F")
    values = np.ones((np.prod(shape), series.shape[1]), np.float32) * 1000
    values[: len(series)] = series
    values *= (2 + np.sin(grid[0] / 1.3) * np.cos(grid[1] / 1.1) + 0.8 * np.sin(grid[2] / 1.7))[:, None]
    path.parent.mkdir(parents=True, exist_ok=True)
    write_volume(path, values.reshape(*shape, -1, order="F"), tr, np.diag([3.0, 3, 3, 1]), shape)


def bare_dataset(root, tr, stimulus):
    (root / "code").mkdir(parents=True)
    (root / "dataset_description.json").write_text(json.dumps({"Name": "test", "BIDSVersion": "1.10.0"}))
    (root / "bold.json").write_text(json.dumps({"RepetitionTime": tr}))
    (root / "code" / "stimulus.toml").write_text(stimulus)


def stored(output, model, task="*"):
    (manifest,) = output.glob(f"sub-*/func/*task-{task}_*model-{model}_*fit.json")
    return open_fit(manifest)
