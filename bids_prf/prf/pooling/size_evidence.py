"""Gather what each location's data say about its size, for the regions' pooled lines."""

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.fit_input import FitInput
from bids_prf.engine.solver import CLEAR_Z
from bids_prf.prf.assessment import Assessment
from bids_prf.prf.fitter import Fitter
from bids_prf.prf.model import Model
from bids_prf.prf.pooling.likelihood import DenseGrid, Observed, band_centres, observe, size_levels
from bids_prf.prf.pooling.size_line import SizeEvidence
from bids_prf.prf.tangents import orthonormal, smooth_bounds

_LEAST_Z = 3.0  # our choice: noise alone reaches it at one location in five
_DRAWS = 48
_MOST_LOCATIONS, _MOST_A_REGION = 2400, 800


def _drawn(rows: Array, count: int, order: Array) -> Array:
    return np.asarray(rows[np.argsort(order[rows])[:count]])


def _chosen(fit: FitInput, z: Array) -> Array:
    """Draw locations at random, so that each region has its share. Position and size play no part in the choice."""
    order = np.random.default_rng(fit.common.seed).random(len(z))
    clear, faint = z > CLEAR_Z, (z > _LEAST_Z) & (z <= CLEAR_Z)
    share = min(_MOST_A_REGION, 2 * _MOST_LOCATIONS // max(len(fit.regions), 1))
    groups = [(np.arange(len(z)), _MOST_LOCATIONS), *((members, share) for members in fit.regions.values())]
    chosen = []
    for members, count in groups:
        # Among very many locations the faint ones are nearly all noise, and would crowd the others out.
        strong = members[clear[members]]
        weak = _drawn(members[faint[members]], max(2 * len(strong), 300), order)
        chosen.append(_drawn(np.concatenate([strong, weak]), count, order))
    return np.unique(np.concatenate(chosen))


def _draws(fitter: Fitter, model: Model, theta: Array, observed: Observed, residuals: Array, seed: int) -> Array:
    """Draw the errors of log size that other noise would have given, as (locations, _DRAWS).

    Each draw gives the residuals' cosines random signs, the same at all locations. So it keeps what their noise shares.
    """
    predictor = fitter.predictor(model)
    vectors = predictor.predict(np.maximum(theta, smooth_bounds(model)), True)[:, :4].copy()
    of_size = orthonormal(vectors)[:, 3]  # what gain and position cannot make up for
    signal = np.sqrt(np.vecdot(residuals, residuals) * observed.r2 / (1 - observed.r2))
    slope = signal * np.vecdot(of_size, vectors[:, 3]) / np.maximum(np.linalg.norm(vectors[:, 0], axis=1), 1e-20)
    products = fitter.band.coordinates(predictor.operator.expand(of_size)) * fitter.band.coordinates(residuals)
    signs = np.random.default_rng(seed).choice(np.array([-1, 1], np.float32), (products.shape[1], _DRAWS))
    return np.asarray((products @ signs / np.maximum(slope, 1e-20)[:, None]).clip(-1e3, 1e3), np.float16)


def size_evidence(fitter: Fitter, name: str, fit: FitInput, assessed: Assessment, doubt: float) -> SizeEvidence | None:
    """Sum the likelihood of a sample of the responsive locations over positions; None if the model has no line.

    `fitter` whitens, and has one HRF for all locations. `doubt` is the HRF's, from `size_doubt`.
    """
    model = fitter.model(name)
    variants, rows = model.variants(), _chosen(fit, assessed.z)
    if variants is None or not len(rows):
        return None
    theta = assessed.theta[rows, : len(model.parameters)].astype(np.float64)
    observed, residuals = observe(fitter, model, rows, theta)
    sums = [DenseGrid(fitter, model, further).sums(observed) for further in variants]
    bands = band_centres(model.field.radius)
    areas = 2 * np.pi * bands[1] * np.maximum(bands, bands[1] / 6)
    tables = np.stack([each.by_size for each in sums], axis=1) / areas
    scale = np.maximum(tables.max(axis=(1, 2, 3)), sums[0].noise)
    return SizeEvidence(
        rows=rows,
        tables=(tables / scale[:, None, None, None]).astype(np.float16),
        noise=(sums[0].noise / scale).astype(np.float32),
        angles=np.arctan2(assessed.theta[rows, 1], assessed.theta[rows, 0]),
        size_edges=size_levels(model)[1],
        bands=bands,
        radius=np.array(model.field.radius),
        doubt=np.array(doubt),
        draws=_draws(fitter, model, theta, observed, residuals, fit.common.seed),
    )
