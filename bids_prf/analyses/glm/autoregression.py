"""Least squares under AR(1) noise, for many locations at once, without whitening any series.

Whitening is w[t] = y[t] - ρ y[t-1], begun afresh after each gap. Its Gram matrix is V = I + ρ² D - ρ S, where D marks
the volumes that have a successor and S pairs neighbours. With an orthonormal design Q and plain residuals e, the
coefficients move by δ = (Q'VQ)⁻¹ Q'Ve, and the whitened sum of squares is e'Ve - δ'Q'Ve.

Real noise is not quite AR(1), and smoothed noise is far from it. So t and F take the coefficients' variance under the
spectrum s that whitening leaves, which is pooled over locations: (Q'VQ)⁻¹ G (Q'VQ)⁻¹, where G is Q'VQ with each
cosine weighted by s.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.libraries import linalg, ndimage
from bids_prf.core.run import Run
from bids_prf.engine.whitening import cosine_transform

COEFFICIENTS = np.linspace(-0.95, 0.95, 39)
_MARGIN = 2.5  # set on simulated noise
_SMOOTHING, _ROUNDS = 4.0, 12  # cosines, and steps toward the spectrum
_BY_CHANCE = 1.0  # the mean square by which one location's smoothed spectrum strays from white, with room to spare


def has_successor(runs: Sequence[Run]) -> Array:
    """Mark the kept volumes whose next kept volume is the next one of the same run."""
    return np.concatenate([np.append(np.diff(np.flatnonzero(run.keep)) == 1, False) for run in runs])


def _neighbours(columns: Array, linked: Array) -> Array:
    """Multiply columns, (volumes, n), by S."""
    out = np.zeros_like(columns)
    out[:-1] += linked[:-1, None] * columns[1:]
    out[1:] += linked[:-1, None] * columns[:-1]
    return out


def _correlated(columns: Array, runs: Sequence[Run], coefficient: float) -> Array:
    """The noise's correlation matrix times the columns. Its inverse has three diagonals, even across gaps."""
    gaps = np.concatenate([np.append(np.diff(np.flatnonzero(run.keep)), 0) for run in runs])
    onward = np.where(gaps > 0, coefficient**gaps, 0)  # each volume's correlation with the next
    precision = 1 / (1 - onward**2)
    bands = [precision + np.roll(precision, 1) - 1, -onward * precision]
    return np.asarray(linalg.solveh_banded(bands, columns, lower=True))


def expected_autocorrelation(basis: Array, runs: Sequence[Run]) -> Array:
    """Compute what the residuals' lag-1 autocorrelation comes to, at each of COEFFICIENTS.

    Fitting takes the slow part of the noise away, so it falls short of the true one. This is the correction of
    Worsley et al. (2002), with the noise's covariance at every lag in place of the first alone.
    """
    linked = has_successor(runs)
    shifted = _neighbours(basis, linked)
    paired, expected = basis.T @ shifted, []
    for coefficient in COEFFICIENTS:
        spread = _correlated(basis, runs, coefficient)
        inner = basis.T @ spread
        lagged = 2 * coefficient * linked.sum() - 2 * np.sum(shifted * spread) + np.sum(paired * inner)
        expected.append(lagged / 2 / (len(basis) - np.trace(inner)))
    return np.maximum.accumulate(expected)


def estimate_coefficient(autocorrelation: Array, expected: Array, dof: int) -> Array:
    """Estimate ρ from the residuals' autocorrelation, to two decimals so that locations can share a solve.

    An estimate that errs low inflates t more than one that errs high deflates it. A margin in proportion to its
    variance makes up for that: about 0.05 for one short run, and under 0.01 for four.
    """
    variance = (1 - expected**2) / dof / np.maximum(np.gradient(expected, COEFFICIENTS), 0.1) ** 2
    guarded = np.minimum(COEFFICIENTS + np.minimum(_MARGIN * variance, 0.1), COEFFICIENTS[-1])
    return np.interp(autocorrelation, expected, guarded).round(2)


@dataclass(frozen=True, eq=False)
class LinearModel:
    """A design in the form that `solve` needs. The regions' part of the basis comes first."""

    basis: Array  # (volumes, rank), orthonormal
    linked: Array  # (volumes,) from `has_successor`
    contrasts: Array  # (contrasts, the regions' part)
    joint: Array  # (tested directions, the regions' part), orthonormal: the rows of the F test
    expected: Array  # from `expected_autocorrelation`
    colour: Array  # (2, rank, rank), from `colour_left`; 0 if the whitened noise is white


@dataclass(frozen=True, eq=False)
class LinearEstimates:
    """A linear model's estimates, with a row a location."""

    effect: Array  # (locations, contrasts)
    t: Array  # (locations, contrasts)
    f: Array
    r2: Array  # of the regions, once drift and confounds are projected out
    ar: Array  # the AR(1) coefficient


def _smoothed(power: Array, runs: Sequence[slice]) -> Array:
    return np.concatenate([ndimage.gaussian_filter1d(power[run], _SMOOTHING) for run in runs]) + 1e-30


def _left_by(design: Array, spectrum: Array) -> Array:
    """Compute the power that noise of some spectrum keeps in each cosine, once the design has been fitted."""
    taken = design @ (design.T * spectrum @ design) - 2 * spectrum[:, None] * design
    return np.asarray(spectrum + np.vecdot(taken, design))


def colour_left(data: Array, model: LinearModel, runs: Sequence[slice]) -> Array:
    """Learn from some locations, (locations, volumes), the spectrum s that their own AR(1) filters leave.

    Returns Q' diag(s - 1) Q in cosines, and the same with each weighted by the cosine of its frequency.
    """
    residuals = data - data @ model.basis @ model.basis.T
    lagged = np.vecdot(residuals[:, 1:], residuals[:, :-1] * model.linked[:-1])
    # Without the margin of `estimate_coefficient`, which this would otherwise undo.
    ar = np.interp(lagged / np.maximum(np.vecdot(residuals, residuals), 1e-30), model.expected, COEFFICIENTS)[:, None]
    lagging = np.concatenate([np.cos(np.linspace(0, np.pi, run.stop - run.start, endpoint=False)) for run in runs])
    filters, typical = (1 + each**2 - 2 * each * lagging for each in (ar, np.median(ar)))
    power = np.hstack([cosine_transform(residuals[:, run]) for run in runs]) ** 2 * filters
    power = _smoothed(np.mean(power / np.maximum(power.sum(axis=1, keepdims=True), 1e-30), axis=0), runs)
    design, spectrum = np.hstack([cosine_transform(model.basis[run].T) for run in runs]).T, np.ones(len(power))
    for _ in range(_ROUNDS):  # fitting takes most from the very frequencies that matter, so s is sought backwards
        spectrum *= power / _smoothed(_left_by(design, spectrum / typical) * typical, runs)
    excess = spectrum / spectrum.mean() - 1
    excess *= max(0.0, 1 - _BY_CHANCE / len(data) / max(np.mean(excess**2), 1e-30))
    return np.array([design.T * weights @ design for weights in (excess, excess * lagging)])


def solve(data: Array, model: LinearModel, fixed: float | None) -> tuple[LinearEstimates, Array]:
    """Fit `data`, (locations, volumes), with the AR(1) coefficient `fixed` or else estimated at each location.

    Returns the estimates, and each location's coordinates in the regions' part of the basis.
    """
    basis, linked, contrasts, joint, expected = model.basis, model.linked, model.contrasts, model.joint, model.expected
    own, dof, ends = contrasts.shape[1], basis.shape[0] - basis.shape[1], np.flatnonzero(~linked)
    shifted, single = _neighbours(basis, linked), basis.astype(np.float32)
    plain = data @ single
    residuals = data - plain @ single.T
    total = np.einsum("lt,lt->l", residuals, residuals).astype(np.float64)
    lagged = np.einsum("lt,lt->l", residuals[:, :-1], residuals[:, 1:]).astype(np.float64)
    lagged -= np.einsum("lt,lt->l", residuals[:, ends[:-1]], residuals[:, ends[:-1] + 1])
    last = residuals[:, ends].astype(np.float64)
    across, at_ends = residuals @ shifted.astype(np.float32), last @ basis[ends]
    total = np.maximum(total, 1e-30)
    ar = estimate_coefficient(lagged / total, expected, dof) if fixed is None else np.full(len(data), fixed)
    whitened = total + ar**2 * (total - np.sum(last**2, axis=1)) - 2 * ar * lagged

    continuing, paired = np.eye(basis.shape[1]) - basis[ends].T @ basis[ends], basis.T @ shifted
    coordinates = plain[:, :own].astype(np.float64)
    t, f = np.empty((len(data), len(contrasts))), np.empty(len(data))
    for value in np.unique(ar):
        rows = np.flatnonzero(ar == value)
        inverse = np.linalg.inv(np.eye(len(paired)) + value**2 * continuing - value * paired)
        excess = inverse @ ((1 + value**2) * model.colour[0] - 2 * value * model.colour[1])
        covariance = inverse + excess @ inverse
        pull = -(value**2) * at_ends[rows] - value * across[rows]
        move = pull @ inverse
        variance = np.maximum(whitened[rows] - np.sum(move * pull, axis=1), 1e-30) / (dof - np.trace(excess))
        coordinates[rows] += move[:, :own]
        spread = np.sum(contrasts @ covariance[:own, :own] * contrasts, axis=1)
        t[rows] = coordinates[rows] @ contrasts.T / np.sqrt(variance[:, None] * spread)
        tested = coordinates[rows] @ joint.T
        precision = np.linalg.inv(joint @ covariance[:own, :own] @ joint.T)
        f[rows] = np.sum(tested @ precision * tested, axis=1) / (len(joint) * variance)
    explained = np.sum(plain[:, :own].astype(np.float64) ** 2, axis=1)
    r2 = (explained - np.sum((coordinates - plain[:, :own]) ** 2, axis=1)) / (explained + total)
    return LinearEstimates(coordinates @ contrasts.T, t, f, r2, ar), coordinates
