"""A bar that flashes at each of its places, for 33 ms to 5 s at a time, after Kim et al. (2024)."""

from functools import partial

import numpy as np

from bids_prf.core.arrays import Array, batches
from bids_prf.core.result import Map
from bids_prf.simulate.cortex import TrueCortex
from bids_prf.simulate.experiment import Experiment, SimulatedRun
from bids_prf.simulate.experiments.bars import RADIUS, bar_movie
from bids_prf.simulate.forward import aperture_responses
from bids_prf.simulate.options import SimulationOptions

TR = 1.0
_TICK, _EVENT = 1000 / 300, 30  # milliseconds of the clock; ticks that are averaged before the HRF
_TRIAL, _REST, _PLACES = 1500, 1800, 9  # ticks at each place, and around each sweep
# Our choices. Ticks on, ticks off and the number of flashes; then each model's parameters in V1, V2, and all further.
_CONDITIONS = (
    *((10, 10, 30), (40, 10, 30), (10, 40, 30), (10, 80, 15), (240, 60, 5)),
    *((40, 60, 15), (10, 0, 1), (90, 210, 2), (_TRIAL, 0, 1)),
)
_TRUTHS = {
    "cst": {"tau": (8.0, 14.0, 22.0), "exponent": (0.6, 0.45, 0.35)},
    "dnst": {"tau1": (50.0, 80.0, 120.0), "tau2": (100.0, 150.0, 200.0), "exponent": (2.0, 2.0, 2.0)},
}
_TRANSIENT_GAIN, _SEMISATURATION = 2.0, 0.1  # the first is over the sustained channel's


def _levels(cortex: TrueCortex) -> Array:
    return np.minimum(cortex.area[cortex.area > 0], 3) - 1


def _courses(model: str, level: int, shown: Array) -> tuple[Array, Array]:
    """Pass each frame's showings, (frames, ticks), through a model's two linear filters."""
    from scipy.signal import lfilter, oaconvolve  # slow to import, and no other experiment needs them
    from scipy.stats import gamma

    lags, own = _TICK * np.arange(1000), {name: values[level] for name, values in _TRUTHS[model].items()}
    if model == "cst":
        quick, slow = gamma.pdf(lags, 9, scale=own["tau"]), gamma.pdf(lags, 10, scale=1.33 * own["tau"])
        kernels = [quick / quick.sum(), (quick - slow) / np.abs(quick - slow).sum()]
    else:
        first, kept = lags * np.exp(-lags / own["tau1"]), own["tau2"] / (own["tau2"] + _TICK)
        kernels = [first / first.sum(), lfilter([1 - kept], [1, -kept], first / first.sum())]
    one, other = (oaconvolve(shown, kernel[None], axes=1)[:, : shown.shape[1]] for kernel in kernels)
    return (one * (np.abs(one) > 1e-12)).astype(np.float32), (other * (np.abs(other) > 1e-12)).astype(np.float32)


def _respond(model: str, movie: Array, frames: Array, cortex: TrueCortex) -> tuple[Array, Array, Array]:
    pixel = 2 * RADIUS / movie.shape[2]
    overlaps = (aperture_responses(cortex, movie, RADIUS) * pixel**2 / (2 * np.pi)).astype(np.float32)
    overlaps[overlaps < 1e-12] = 0
    responses = np.empty((len(overlaps), len(frames) // _EVENT))
    for level in np.unique(_levels(cortex)).tolist():
        courses = _courses(model, level, (frames == np.arange(len(movie))[:, None]).astype(float))
        members, exponent = np.flatnonzero(_levels(cortex) == level), _TRUTHS[model]["exponent"][level]
        for rows in (members[some] for some in batches(len(members), 32)):
            one, other = (np.abs(overlaps[rows] @ course) ** exponent for course in courses)
            neural = one + _TRANSIENT_GAIN * other if model == "cst" else one / (_SEMISATURATION**exponent + other)
            responses[rows] = neural.reshape(len(rows), -1, _EVENT).mean(axis=2)
    step = _EVENT * _TICK / 1000
    return responses, step * np.arange(responses.shape[1]), np.full(responses.shape[1], step)


def _schedule(conditions: Array) -> Array:
    """Give the frame of each tick of a run, or -1 for a blank."""
    ticks = [np.full(_REST, -1)]
    for frame, condition in enumerate(conditions):
        on, off, count = _CONDITIONS[condition]
        flashes = np.tile(np.repeat([frame, -1], [on, off]), count)
        ticks += [flashes, np.full(_TRIAL - len(flashes) + _REST * (frame % _PLACES == _PLACES - 1), -1)]
    return np.concatenate(ticks)


def design(options: SimulationOptions) -> Experiment:
    """Write the bars, and describe twice `runs` runs. From run to run, each place takes another condition."""
    sweeps = bar_movie()
    movie = sweeps[sweeps.any(axis=(1, 2))][: 8 * _PLACES : 2]
    np.save(options.folder / "stimuli" / "flashes.npy", movie)
    first, model = np.random.default_rng([options.seed, 2024]).permutation(len(movie)), options.time_course
    runs = []
    for number in range(2 * options.runs):
        frames = _schedule((first + 2 * number) % len(_CONDITIONS))
        edges = np.flatnonzero(np.diff(frames, prepend=-1))
        seconds = (edges * _TICK / 1000).round(4)
        events = [
            {"onset": onset, "duration": round(duration, 4), "bar": frame}
            for onset, duration, frame in zip(seconds, np.diff(seconds), frames[edges], strict=False)
            if frame >= 0
        ]
        volumes = round(len(frames) * _TICK / 1000 / TR)
        runs.append(SimulatedRun("flashes", number + 1, TR, volumes, partial(_respond, model, movie, frames), events))

    def truth(cortex: TrueCortex) -> dict[str, Map]:
        return {
            name: Map(np.array(values)[_levels(cortex)], "ms" * name.startswith("tau"), f"The simulated {name}.")
            for name, values in _TRUTHS[model].items()
        }

    keys = {"aperture": "stimuli/flashes.npy", "axes": "tyx", "index_column": "bar", "index_base": 0, "radius": RADIUS}
    return Experiment([{"match": {"task": "flashes"}, **keys}], runs, RADIUS, truth=truth)
