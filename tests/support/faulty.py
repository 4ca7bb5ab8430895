"""Seeded studies with realistic noise, and the faults that labs make. The forward model is the literal one."""

from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.stats import gamma

from bids_prf.analyses import glm, prf
from bids_prf.analyses.running import survey_of, with_run_weights
from bids_prf.core.fit_input import FitInput
from bids_prf.core.stimulus import Event
from bids_prf.engine.hrf import named_hrf
from bids_prf.inputs.stimulus import designs
from bids_prf.inputs.stimulus.regions import regions_stimulus
from bids_prf.prf.hrf.estimate import estimate_hrf
from tests.support import literal
from tests.support.stages import array_runs, run_analysis

DESIGNS = ("bars", "wedges and rings", "multifocal")
SHAPE, RESPONSIVE, SILENT = (32, 32), 200, 200
MULTIFOCAL = designs.multifocal(1)


@dataclass(frozen=True)
class Shown:
    """What one run really showed, and what happened to its data."""

    movie: np.ndarray
    shift: float = 0.0
    speed: float = 1.0
    pause: float = 0.0  # seconds, from the middle on
    gain: float = 1.0
    noise: float = 1.0
    spikes: int = 0
    spike_size: float = 0.0  # in SDs of the noise
    bright: float = 0.0  # the first volume's excess
    displaced: int = 0  # by this many locations
    scale: float = 1.0
    asleep: tuple = (0.0, 0.0)  # from and to, as shares of the run


@dataclass(frozen=True)
class Study:
    design: str
    seed: int
    r2: float
    movies: tuple  # as given to the fit
    shown: tuple
    tr: float
    frame: float
    radius: float
    delay: float = 0.0  # of the HRF, beyond the participant's usual one
    hrf: str | None = None  # that the fit is given
    veins: float = 0.0  # the share of the locations that respond late, at twice the amplitude
    vein_sign: int = -1
    suppressed: bool = False  # the locations without a pRF respond negatively, as the far periphery does
    resting: Path | None = None  # real noise, which makes up half of the variance

    @property
    def truth(self):
        """(RESPONSIVE, 3): x, y and size, with neighbours alike. The first half is a left hemisphere."""
        rng, half = np.random.default_rng(self.seed), RESPONSIVE // 2
        eccentricity = self.radius * np.tile(np.linspace(0.12, 0.85, 10).repeat(half // 10), 2)
        angle = np.tile(np.linspace(-80, 80, half // 10), 20) + rng.normal(0, 6, RESPONSIVE)
        place = eccentricity * np.exp(1j * np.radians(angle)) * np.repeat([1, -1], half)
        return np.column_stack([place.real, place.imag, 0.4 + rng.uniform(0.1, 0.25) * eccentricity])

    @property
    def world(self):
        """Each location's MNI coordinates, around the calcarine sulcus."""
        x, y = np.resize(self.truth, (RESPONSIVE + SILENT, 3)).T[:2] / self.radius
        out = np.hypot(x, y)
        return np.column_stack([-np.sign(x) * (26 - 14 * out), -96 + 24 * out, -4 + 12 * out - 22 * y])


@cache
def _movies(design, variant):
    x, y = literal.pixel_centres(SHAPE, 12.0 if design == "multifocal" else 8.0)
    distance, angle = np.hypot(x, y), np.degrees(np.arctan2(y, x))
    if design == "bars":
        headings = ((0, 90, 225, 315, 180, 270, 45, 135), (90, 0, 270, 180, 45, 225, 135, 315))[variant]
        return literal.bars(SHAPE, steps=18, headings=headings, blank=8)
    if design == "multifocal":
        masks = [
            (distance >= r.ecc_min) & (distance < r.ecc_max) & ((angle - r.angle_min) % 360 < 45)
            for r in MULTIFOCAL.regions
        ]
        return np.tensordot(MULTIFOCAL.runs[0].astype(np.float32), np.array(masks, np.float32), 1)
    steps = np.arange(16) / 16 if variant % 2 == 0 else np.arange(16, 0, -1) / 16 - 1 / 16
    if variant < 2:
        cycle = [(np.abs((angle - 90 - 360 * step + 180) % 360 - 180) < 25) & (distance < 8) for step in steps]
    else:
        cycle = [(np.abs(distance - 8 * step - 0.25) < 0.9) & (distance < 8) for step in steps]
    return np.pad(np.array(cycle * 6, np.float32), ((5, 7), (0, 0), (0, 0)))


def clean_study(design, seed, r2, runs=2):
    if design == "bars":
        movies, timing = [_movies(design, number % 2 if seed % 2 else 0) for number in range(runs)], (1.5, 1.5, 8.0)
    elif design == "multifocal":
        movies, timing = [_movies(design, 0)] * runs, (1.8, 7.2, 12.0)
    else:
        movies, timing = [_movies(design, number) for number in range(4)], (2.0, 2.0, 8.0)
    return Study(design, seed, r2, tuple(movies), tuple(map(Shown, movies)), *timing)


def _signal(study, shown, delay, exponent):
    x, y = literal.pixel_centres(SHAPE, study.radius)
    centre_x, centre_y, size = study.truth.T[:, :, None]
    whole, fields = (
        k**2 * np.exp(-((k * x.ravel() - centre_x) ** 2 + (k * y.ravel() - centre_y) ** 2) / (2 * size**2 * exponent))
        for k in (1, shown.scale)
    )
    drive = (fields / whole.sum(axis=1, keepdims=True) @ shown.movie.reshape(len(shown.movie), -1).T) ** exponent
    edges = np.arange(len(shown.movie) + 1) * study.frame / shown.speed + shown.shift
    edges[len(edges) // 2 :] += shown.pause
    lags = (np.arange(round(len(shown.movie) * study.frame / study.tr)) + 0.5) * study.tr - edges[:, None] - delay
    return drive @ -np.diff(gamma.cdf(lags, 6) - gamma.cdf(lags, 16) / 6, axis=0)


def _noise(volumes, seed, autocorrelation):
    """SD 1: AR(1) and a slower part, shared between neighbours and, a little, by all."""
    shape = (RESPONSIVE + SILENT + 1, volumes)
    both = 0.93 * literal.noise(shape, [*seed, 0], autocorrelation) + 0.37 * literal.noise(shape, [*seed, 1], 0.92)
    local = gaussian_filter1d(both[1:], 0.65, axis=0)
    return 0.95 * local / local.std() + 0.3 * both[0]


@cache
def _resting(path):
    series = np.load(path)["series"]
    return series[series.any(axis=1)].astype(np.float32)


def _real_noise(study, number, volumes):
    """SD 1. Every run takes other vertices, since there is one recording."""
    series, rng = _resting(study.resting), np.random.default_rng([study.seed, number, 5])
    samples = np.rint(np.arange(volumes) * study.tr).astype(int)
    first = rng.integers(series.shape[1] - samples[-1])
    chosen = series[rng.choice(len(series), RESPONSIVE + SILENT, replace=False)][:, first + samples]
    return chosen / chosen.std(axis=1, keepdims=True)


def series_of(study):
    """Each run in scanner units: RESPONSIVE locations, then SILENT ones. A fault changes none of the random draws."""
    rng = np.random.default_rng([study.seed, 1])
    delay, exponent, autocorrelation = (
        np.clip(rng.normal(0, 0.6), -1.3, 1.3),
        rng.uniform(0.4, 1),
        rng.uniform(0.1, 0.5),
    )
    delay += study.delay
    spread = np.mean([_signal(study, Shown(movie), delay, exponent).std(axis=1) for movie in study.movies], axis=0)
    strength = np.sqrt(study.r2 / (1 - study.r2)) * rng.lognormal(0, 0.25, RESPONSIVE) / spread
    runs = []
    for number, shown in enumerate(study.shown):
        signal = np.roll(strength[:, None] * _signal(study, shown, delay, exponent), shown.displaced, axis=0)
        asleep = slice(*(round(share * signal.shape[1]) for share in shown.asleep))
        signal[:, asleep] = 0
        percent = _noise(signal.shape[1], (study.seed, number), 0 if study.resting else autocorrelation)
        if study.resting:
            percent = (percent + _real_noise(study, number, signal.shape[1])) / np.sqrt(2)
        percent *= shown.noise
        percent[:RESPONSIVE] += shown.gain * signal
        if study.veins:
            late, step = strength[:, None] * _signal(study, shown, delay + 3, exponent), round(0.5 / study.veins)
            late[:, asleep] = 0
            percent[RESPONSIVE::step] += shown.gain * 2 * study.vein_sign * late[::step]
        if study.suppressed:
            whole = signal.mean(axis=0)
            percent[RESPONSIVE:-50] -= shown.gain * 1.5 * signal.std() * whole / max(whole.std(), signal.std() / 4)
        own = np.random.default_rng([study.seed, number, 2])
        percent[:, own.choice(np.arange(5, signal.shape[1]), shown.spikes, replace=False)] += shown.spike_size * (
            own.standard_normal((len(percent), shown.spikes))
        )
        percent[:, :3] += 100 * shown.bright * np.array([1, 0.32, 0.08])
        runs.append((1000 + 10 * percent).astype(np.float32))
    return runs


def fit_input(study):
    """With its runs surveyed and weighted, as the command line would have it."""
    data, hemisphere = series_of(study), np.resize(np.repeat([-1, 1], RESPONSIVE // 2), RESPONSIVE + SILENT)
    if study.design != "multifocal":
        runs = array_runs(data, list(study.movies), study.radius, study.tr)
        fit = FitInput("study", runs, hemisphere, study.hrf and named_hrf(study.hrf), world=study.world, in_mni=True)
        return with_run_weights(prf.ANALYSIS, fit, prf.PrfOptions(), survey_of(fit))
    events = [Event(7.2 * step, 7.2, MULTIFOCAL.regions[n].name) for step, n in np.argwhere(MULTIFOCAL.runs[0])]
    stimulus = regions_stimulus(MULTIFOCAL.regions, tuple(events), 12.0, 64)
    plain = array_runs(data, np.ones((data[0].shape[1], 8, 8)), 12.0, study.tr)
    runs = tuple(replace(run, stimulus=stimulus) for run in plain)
    fit = FitInput("study", runs, hemisphere, named_hrf("spm"), world=study.world, in_mni=True)
    return with_run_weights(glm.ANALYSIS, fit, glm.GlmOptions(), survey_of(fit))


def fitted(study, size_line=False):
    """The result under the default options, and its median error of position in degrees."""
    fit = fit_input(study)
    if study.design == "multifocal":
        (result,) = run_analysis(glm.ANALYSIS, fit, glm.GlmOptions())
    else:
        fit = fit if study.hrf else replace(fit, hrf=estimate_hrf([fit], prf.PrfOptions()))
        options = prf.PrfOptions(standard_errors=False, size_line=size_line, hrf=study.hrf)
        (result,) = run_analysis(prf.ANALYSIS, fit, options)
    return result, float(np.median(errors_of(result, study)))


def errors_of(result, study):
    found = (result.values["eccentricity"] * np.exp(1j * np.radians(result.values["angle"])))[:RESPONSIVE]
    return np.nan_to_num(np.abs(found - study.truth[:, 0] - 1j * study.truth[:, 1]), nan=study.radius)


def changed(study, runs, movie=None, **changes):
    """`movie` turns the movie that was given into the one that was shown."""
    shown = [
        replace(each, movie=movie(each.movie) if movie else each.movie, **changes) if number in runs else each
        for number, each in enumerate(study.shown)
    ]
    return replace(study, shown=tuple(shown))


def _either_way(rng, low, high):
    return rng.choice([-1, 1]) * rng.uniform(low, high)


def _scrambled(movie, rng):
    blocks = np.array_split(movie, 9)
    return np.concatenate([blocks[number] for number in rng.permutation(9)])


def _swapped(study):
    first, second, *rest = study.shown
    return replace(study, shown=(second, first, *rest))


ALL = range(9)
# Each takes a clean study, the one run that it may strike, and a generator for its size.
FAULTS = {
    "wrong speed": lambda study, one, rng: changed(study, ALL, speed=1 + _either_way(rng, 0.02, 0.3)),
    "wrong speed, one run": lambda study, one, rng: changed(study, one, speed=1 + _either_way(rng, 0.02, 0.3)),
    "onsets in volumes": lambda study, one, rng: changed(study, ALL, speed=1 / study.tr),
    "wrong onset": lambda study, one, rng: changed(study, ALL, shift=_either_way(rng, 2, 20)),
    "wrong onset, one run": lambda study, one, rng: changed(study, one, shift=_either_way(rng, 2, 20)),
    "mirrored": lambda study, one, rng: changed(study, ALL, lambda movie: movie[:, :, ::-1]),
    "mirrored, one run": lambda study, one, rng: changed(study, one, lambda movie: movie[:, :, ::-1]),
    "upside down, one run": lambda study, one, rng: changed(study, one, lambda movie: movie[:, ::-1]),
    "transposed": lambda study, one, rng: changed(study, ALL, lambda movie: movie.transpose(0, 2, 1)),
    "two stimuli swapped": lambda study, one, rng: _swapped(study),
    "one run is noise": lambda study, one, rng: changed(study, one, gain=0.0, noise=rng.uniform(1, 3)),
    "one run is noisier": lambda study, one, rng: changed(study, one, noise=rng.uniform(2, 5)),
    "spikes": lambda study, one, rng: changed(study, ALL, spikes=rng.integers(1, 8), spike_size=rng.uniform(4, 15)),
    "bright first volumes": lambda study, one, rng: changed(study, ALL, bright=rng.uniform(0.05, 0.4)),
    "all runs are noise": lambda study, one, rng: changed(study, ALL, gain=0.0),
    "the display paused": lambda study, one, rng: changed(study, ALL, pause=rng.uniform(3, 20)),
    "another order of frames": lambda study, one, rng: changed(
        study, ALL, lambda movie: _scrambled(movie, np.random.default_rng(study.seed))
    ),
    "played backwards": lambda study, one, rng: changed(study, ALL, lambda movie: movie[::-1]),
    "inverted aperture": lambda study, one, rng: changed(study, ALL, gain=-1.0),
    "one run out of register": lambda study, one, rng: changed(study, one, displaced=int(rng.integers(3, 40))),
    "turned by 90°": lambda study, one, rng: changed(study, ALL, partial(np.rot90, k=rng.choice([1, 3]), axes=(1, 2))),
    "upside down": lambda study, one, rng: changed(study, ALL, lambda movie: movie[:, ::-1]),
    "one run at another scale": lambda study, one, rng: changed(study, one, scale=np.exp(_either_way(rng, 0.15, 0.5))),
    "asleep for half of each run": lambda study, one, rng: changed(study, ALL, asleep=((0, 0.5), (0.5, 1))[one[0] % 2]),
    "a fixed HRF that is off": lambda study, one, rng: replace(study, hrf="spm", delay=_either_way(rng, 1.2, 2.5)),
    "hardly any signal": lambda study, one, rng: replace(study, r2=rng.uniform(0.005, 0.03)),
}
# These leave the maps right.
ARTEFACTS = {
    "none": {},
    "negative veins": {"veins": 0.05},
    "suppressed periphery": {"suppressed": True},
    "positive veins": {"veins": 0.05, "vein_sign": 1},
}


def random_study(seed):
    rng = np.random.default_rng([seed, 3])
    return clean_study(DESIGNS[seed % 3], seed, rng.uniform(0.15, 0.6), int(rng.integers(2, 5)))


def with_fault(study, name):
    rng = np.random.default_rng([study.seed, 4, list(FAULTS).index(name)])
    return FAULTS[name](study, [int(rng.integers(len(study.shown)))], rng)
