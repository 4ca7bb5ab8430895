"""A standardised response to each image and each test trial, from the runs or from the user's amplitudes."""

from dataclasses import dataclass

import numpy as np

from bids_prf.analyses.encoding.facts import extras_of
from bids_prf.analyses.encoding.options import EncodingOptions
from bids_prf.analyses.encoding.separable import LANES, ROUGH, TrialDesign, fourier_basis, separate
from bids_prf.analyses.encoding.trials import Trials
from bids_prf.core.arrays import Array, batches
from bids_prf.core.fit_input import FitInput
from bids_prf.core.fit_options import ESTIMATED_HRFS
from bids_prf.engine.hrf import named_hrf
from bids_prf.engine.scaling import load_block

_FEWEST_TO_STANDARDISE = 10  # training images in a session; our choice, since fewer give a poor mean and SD
_LONGEST_HRF = 32  # seconds of a fixed HRF that are used
_MEDIAN_CHI_SQUARED = 0.455  # with one degree of freedom


@dataclass(frozen=True, eq=False)
class _Session:
    """One session's estimates, in the amplitudes' own unit, with locations last."""

    amplitudes: Array  # (images of the session, locations)
    errors: Array  # their standard errors
    singles: Array  # (test trials of the session, locations)
    course: Array | None = None  # (course_lags, locations)


def fixed_hrf(fit: FitInput) -> bool:
    """Say whether --hrf gives every location the same time course."""
    return fit.common.hrf not in (None, *ESTIMATED_HRFS)


def _duration(fit: FitInput) -> float:
    return float(np.median(np.concatenate([run.stimulus.durations for run in fit.runs])))


def _span(fit: FitInput) -> tuple[float, float]:
    """Return the first and last second after an onset that a time course covers.

    The paper's samples at 1 to 16 s stand for 0.5 to 16.5 s. Longer trials get that much more.
    """
    if fixed_hrf(fit):
        return float(fit.response.times[0]), min(float(fit.response.times[-1]), _LONGEST_HRF) + _duration(fit)
    return 0.5, 16.5 + max(_duration(fit) - 1, 0)


def course_lags(fit: FitInput) -> Array:
    """Return the seconds after an onset at which time courses are stored."""
    first, last = _span(fit)
    return np.arange(np.ceil(first), last - 0.1, 0.5)


def _shapes(lags: Array, fit: FitInput) -> tuple[Array, Array]:
    """Return the basis of the time course, (lags, functions), and a typical course, (lags,)."""
    hrf = fit.response if fixed_hrf(fit) else named_hrf("spm")
    typical = hrf.step_response(lags) - hrf.step_response(lags - _duration(fit))
    if fixed_hrf(fit):
        return typical[:, None], typical
    return fourier_basis(lags, _span(fit)), typical


def _columns(image: Array) -> Array:
    """Number each trial's column of the design: one for each image in order, then one for each unrecorded trial."""
    return np.unique(np.where(image >= 0, image, image.max() + 1 + np.arange(len(image))), return_inverse=True)[1]


class _Estimator:
    """Estimates one session's amplitudes from its runs.

    Training runs give the time course. The runs with test trials take it from them.
    """

    def __init__(
        self, fit: FitInput, options: EncodingOptions, trials: Trials, members: Array, learners: Array
    ) -> None:
        """`members` are the session's trials, and `learners` the images whose runs give the time course."""
        self.fit = fit
        self.options = options
        self.image = trials.image[members]
        self.is_test = self.image >= trials.n_training
        run = trials.run[members]
        self.runs = [fit.runs[number] for number in np.unique(run)]
        volumes = np.repeat(np.unique(run), [len(each.times) for each in self.runs])  # the run of each volume
        self.parts = []  # for the learners' runs, then for the test runs: the design, its trials and its volumes
        for numbers in (np.unique(run[np.isin(self.image, learners)]), np.unique(run[self.is_test])):
            if len(numbers):
                design = TrialDesign([fit.runs[n] for n in numbers], _span(fit), options.drift_degree)
                self.parts.append((design, np.isin(run, numbers), np.isin(volumes, numbers)))

    def _errors(self, design: TrialDesign, columns: Array, course: Array) -> Array:
        """Estimate the standard errors under noise of SD 1, from the amplitudes that such noise gives."""
        counts = np.bincount(columns)[:, None]
        rng = np.random.default_rng(0)
        scatter = []
        for _ in range(min(8, 1 + 300 // len(counts))):  # enough draws for about 300 amplitudes
            # Every location gets the same draw, so that its neighbours in the batch do not change it.
            draw = design.clean(rng.standard_normal((len(design.used), 1), np.float32), 0.0).repeat(LANES, 1)
            scatter.append(counts * design.amplitudes(draw, columns, course, tolerance=ROUGH) ** 2)
        return np.sqrt(np.median(np.concatenate(scatter), axis=0) / _MEDIAN_CHI_SQUARED / counts)

    def estimate(self, series: Array) -> _Session:
        """Estimate the amplitudes from `series`, (volumes of the session's runs, locations)."""
        images = np.unique(self.image[self.image >= 0])
        amplitudes, errors = np.zeros((2, len(images), series.shape[1]), np.float32)
        singles = np.zeros((0, series.shape[1]), np.float32)
        design, inside, volumes = self.parts[0]
        basis, typical = _shapes(design.lags, self.fit)
        columns = _columns(self.image[inside])
        own = np.isin(images, self.image[inside])
        found = separate(design, series[volumes], columns, basis, typical, self.options.hrf_iterations)
        course = design.whitened(basis @ found.coefficients, found.rho)
        amplitudes[own] = found.amplitudes[: own.sum()]
        errors[own] = found.noise_sd * self._errors(design, columns, course)[: own.sum()]
        for design, inside, volumes in self.parts[1:]:
            course = design.whitened(_shapes(design.lags, self.fit)[0] @ found.coefficients, found.rho)
            cleaned = design.clean(series[volumes], found.rho)
            own = np.unique(self.image[inside & (self.image >= 0)])
            tested = np.isin(own, self.image[self.is_test])
            averaged = design.amplitudes(cleaned, _columns(self.image[inside]), course)
            amplitudes[np.searchsorted(images, own[tested])] = averaged[: len(own)][tested]
            singles = design.amplitudes(cleaned, np.arange(inside.sum()), course)[self.is_test[inside]]
        shown = _shapes(course_lags(self.fit), self.fit)[0] @ found.coefficients
        return _Session(amplitudes, errors, singles, shown)

    def __call__(self, rows: slice) -> tuple[_Session, Array]:
        block = load_block(self.runs, rows)
        keep = np.concatenate([run.keep for run in self.runs])
        # The others take the estimates of a neighbour, which are dropped later.
        wanted = np.flatnonzero(block.valid) if block.valid.any() else np.zeros(1, int)
        pieces = []
        for some in batches(len(wanted), LANES):
            series = np.zeros((len(keep), LANES), np.float32)
            series[keep] = block.data[np.resize(wanted[some], LANES)].T
            pieces.append(vars(self.estimate(series)))
        places = np.cumsum(block.valid) - 1
        found = (np.hstack([piece[name] for piece in pieces])[:, places] for name in pieces[0])
        return _Session(*found), block.valid


def _given(values: Array, image: Array, n_training: int) -> tuple[_Session, Array]:
    """Average the user's amplitudes, (locations, trials), by image. Also marks the valid locations.

    The noise is the scatter of repeats; without repeats it is unknown.
    """
    valid = np.isfinite(values).all(axis=1) & (values != values[:, :1]).any(axis=1)
    values = np.where(valid, values.T, 0)
    columns = _columns(image)
    counts = np.bincount(columns)[:, None]
    means = np.zeros((len(counts), values.shape[1]))
    np.add.at(means, columns, values / counts[columns])
    variance = np.full(values.shape[1], np.nan)
    if dof := len(columns) - len(counts):
        variance = np.sum((values - means[columns]) ** 2, axis=0) / dof
    return _Session(means, np.sqrt(variance / counts), values[image >= n_training]), valid


@dataclass(frozen=True, eq=False)
class Responses:
    """Responses in SDs of those to the training images, with a row a location. NaN where a location is not valid."""

    images: Array  # (locations, images): training images, then test images, each over all its trials
    singles: Array  # (locations, test trials)
    snr: Array
    course: Array | None  # (locations, course_lags); None for the user's own amplitudes
    valid: Array


def responses(fit: FitInput, options: EncodingOptions, trials: Trials, rows: slice) -> Responses:
    """Estimate and standardise the responses of some locations, session by session."""
    count = rows.stop - rows.start
    n_training = trials.n_training
    sums = np.zeros((len(trials.names), count))
    singles = np.zeros((len(trials.tests), count))
    valid = np.ones(count, bool)
    ratios, courses = [], []
    for session in np.unique(trials.session[trials.image >= 0]):
        members = np.flatnonzero(trials.session == session)
        image = trials.image[members]
        images, repeats = np.unique(image[image >= 0], return_counts=True)
        standard = images < n_training
        if standard.sum() < _FEWEST_TO_STANDARDISE:
            # A session of test trials alone, as the paper's later ones, must be its own standard.
            standard = np.ones(len(images), bool)
        if (given := extras_of(fit).amplitudes) is not None:
            found, usable = _given(given[rows][:, members], image, n_training)
        else:
            found, usable = _Estimator(fit, options, trials, members, images[standard])(rows)
        mean = found.amplitudes[standard].mean(axis=0)
        sd = found.amplitudes[standard].std(axis=0)
        valid &= usable & ((sd > 0) | (standard.sum() < 2))
        sd = np.where(sd > 0, sd, 1)
        sums[images] += repeats[:, None] * (found.amplitudes - mean) / sd
        singles[trials.session[trials.tests] == session] = (found.singles - mean) / sd
        training = (images < n_training) & ~np.all(found.errors == 0, axis=1)
        ratios.append(np.abs(found.amplitudes[training]) / np.maximum(found.errors[training], 1e-12))
        if found.course is not None:
            courses.append(found.course)
    known = np.concatenate([ratio for ratio in ratios if not np.isnan(ratio).all()] or [np.full((1, count), np.nan)])

    def by_location(values: Array) -> Array:
        return np.where(valid, values, np.nan).T.astype(np.float32)

    return Responses(
        images=by_location(sums / np.bincount(trials.image[trials.image >= 0])[:, None]),
        singles=by_location(singles),
        snr=by_location(np.median(known, axis=0)),
        course=by_location(np.mean(courses, axis=0)) if courses else None,
        valid=valid,
    )
