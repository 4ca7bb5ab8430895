"""The two ways of fitting weights: ridge regression with a chosen prior, and the paper's gradient descent."""

from collections.abc import Sequence

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.libraries import linalg

_PENALTIES = np.geomspace(1e-3, 1e3, 25)  # times the number of images; our choice, from hardly any shrinkage to full
# The paper's gradient descent (Supplementary Methods 6).
_STEP = 0.001
_MOMENTUM = 0.9
FOLDS = 5  # one in so many training images is held out to stop it
PATIENCE = 10  # steps; ours, since steps of a fixed length overshoot, and the error then rises for a moment
_MOST_STEPS = 5000  # our own limit, so that it always ends


def correlation(first: Array, second: Array) -> Array:
    """Compute Pearson's correlation along the last axis. It is 0 where either is constant."""
    first = first - first.mean(axis=-1, keepdims=True)
    second = second - second.mean(axis=-1, keepdims=True)
    return np.vecdot(first, second) / np.maximum(np.sqrt(np.vecdot(first, first) * np.vecdot(second, second)), 1e-20)


def _unit_patterns(patterns: Array) -> Array:
    centred = patterns - patterns.mean(axis=0)
    return centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-20)


def pattern_correlations(measured: Array, predicted: Array) -> Array:
    """Correlate patterns over locations: (locations, patterns) and (locations, images) give (patterns, images)."""
    return _unit_patterns(measured).T @ _unit_patterns(predicted)


def standardised(features: Array, scales: Array) -> tuple[Array, Array, Array]:
    """Centre and scale (locations, channels, images). Also returns the means, and the scales that were used."""
    means = features.mean(axis=2)
    varies = scales > 1e-6 * scales.max(axis=1, keepdims=True) + 1e-20
    scales = np.where(varies, scales, np.inf)  # so that a constant channel gets no weight
    return (features - means[..., None]) / scales[..., None], means, scales


def _by_penalty(products: Array, penalties: Array) -> Array:
    """Compute what ridge regression leaves, and its log determinant, under every penalty λ, with their slopes in λ.

    `products` is (locations, 1 + channels, 1 + channels): those of the responses and the channels with one another.
    Made tridiagonal, which leaves the responses' row first, they factorise in one step a channel. The last pivot is
    what is left, and the others multiply to the determinant. Returns (4, locations, penalties).
    """
    reduced = [linalg.lapack.dsytrd(each.T, lower=1)[1:3] for each in products]
    diagonal, beside = (np.array(each).T[..., None] for each in zip(*reduced, strict=True))
    taken, slope, log_det, log_slope = np.zeros((4, len(products), len(penalties)))
    for own, link in zip(diagonal[:0:-1], beside[::-1], strict=True):
        pivot = np.maximum(own - taken, 0) + penalties
        rise = (1 + slope) / pivot
        log_det += np.log(pivot / penalties)
        log_slope += rise - 1 / penalties
        taken = link**2 / pivot
        slope = taken * rise
    return np.array([np.maximum(diagonal[0] - taken, 1e-6 * diagonal[0]), slope, log_det, log_slope])


def ridge(features: Array, responses: Array, scales: Array, priors: Sequence[Array]) -> tuple[Array, Array]:
    """Fit each location by ridge regression, with the prior and penalty under which its responses are most probable.

    `features` is (locations, channels, images), `responses` (locations, images) and `scales` (locations, channels). A
    prior is a factor F of the covariance F Fᵀ of the weights on features over their scales, X. For a penalty λ,

        w = F (FᵀX XᵀF + λI)⁻¹ FᵀX y
        -2 log evidence = (images - 1) · log(yᵀy - yᵀXᵀw) + log det(I + FᵀX XᵀF / λ) + constant

    Returns the weights with the offset last, (locations, channels + 1), and R² by generalised cross-validation.
    """
    count = features.shape[2]
    rows = np.arange(len(features))
    scaled, means, scales = standardised(features, scales)
    mean = responses.mean(axis=1)
    centred = responses - mean[:, None]
    gram, cross = scaled @ scaled.mT, scaled @ centred[..., None]
    total = np.maximum(np.vecdot(centred, centred), 1e-20)

    factors, penalties = np.array(priors, gram.dtype), count * _PENALTIES
    products = np.empty((len(priors), len(rows), 1 + gram.shape[1], 1 + gram.shape[1]))
    products[..., 0, 0] = total
    products[..., 1:, :1] = factors.mT[:, None] @ cross
    products[..., 0, 1:] = products[..., 1:, 0]
    products[..., 1:, 1:] = factors.mT[:, None] @ gram @ factors[:, None]
    found = np.concatenate([_by_penalty(each, penalties) for each in products], axis=2)
    best = ((count - 1) * np.log(found[0]) + found[2]).argmin(axis=1)
    left, squared_weights, _, log_slope = found[:, rows, best]
    prior, penalty = best // len(penalties), penalties[best % len(penalties)]
    spare = np.maximum(count - 1 + penalty * log_slope, 1)  # degrees of freedom
    r2 = 1 - (left - penalty * squared_weights) / total * ((count - 1) / spare) ** 2

    chosen = products[prior, rows, 1:]
    damped = chosen[..., 1:] + penalty[:, None, None] * np.eye(gram.shape[1])
    weights = (factors[prior] @ np.linalg.solve(damped, chosen[..., :1]))[..., 0] / scales
    return np.column_stack([weights, mean - np.vecdot(weights, means)]).astype(np.float32), r2


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=0), np.float32(1e-30))


def descend(
    features: Array, responses: Array, counts: Array, steps: int | None = None, together: int = 1
) -> tuple[Array, Array]:
    """Fit weights by gradient descent from 0, with normalised steps and momentum.

    `features` is (images, channels) and `responses` (images, fits). `counts`, (images, fits or 1), says how often each
    image counts. On standardised channels, with [·] for scaling to length 1, a step is

        heading = [[gradient] + momentum · heading],  weights -= step · heading

    Without `steps`, the images that count 0 are the stopping set. A fit then keeps the last step that lowered both
    errors, once PATIENCE further ones have not. Each `together` neighbouring fits add up their errors, and stop as one.

    Returns the weights with the offset last, (fits, channels + 1), and the number of steps that each fit took.
    """
    centre = features.mean(axis=0)
    features = np.ascontiguousarray(features - centre, np.float32)
    counts = counts.astype(np.float32)
    shares = counts / counts.sum(axis=0)
    means = features.T @ shares
    variances = np.square(features).T @ shares - means**2
    inverse = np.where(variances > 1e-10 * variances.max() + 1e-20, 1 / np.sqrt(np.maximum(variances, 1e-20)), 0)
    mean = np.sum(responses * shares, axis=0)
    residual = (np.zeros_like(counts) + mean - responses).astype(np.float32)
    fits = residual.shape[1]
    held_out = (counts == 0).astype(np.float32)

    def squared_errors(residual: Array) -> Array:
        errors = np.array([np.sum(weight * residual**2, axis=0, dtype=float) for weight in (counts, held_out)])
        return np.repeat(errors.reshape(2, -1, together).sum(axis=2), together, axis=1)

    kernel, best, heading = np.zeros((3, features.shape[1], fits), np.float32)
    taken = np.zeros(fits, int)
    least = squared_errors(residual)
    for step in range(1, 1 + (_MOST_STEPS if steps is None else steps)):
        weighted = counts * residual
        gradient = (features.T @ weighted - means * weighted.sum(axis=0)) * inverse
        heading = _unit(_unit(gradient) + _MOMENTUM * heading)
        move = -_STEP * heading * inverse
        residual += features @ move - np.sum(means * move, axis=0)
        kernel += move
        if steps is not None:
            best, taken[:] = kernel, step
            continue
        errors = squared_errors(residual)
        better = (step - taken <= PATIENCE) & (errors < least).all(axis=0)
        np.copyto(best, kernel, where=better)
        least[:, better], taken[better] = errors[:, better], step
        if step - taken.max() >= PATIENCE:
            break
    offset = mean - np.sum((means + centre[:, None]) * best, axis=0)
    return np.vstack([best, offset]).T.astype(np.float32), taken


def stopping_counts(images: int, seed: int) -> Array:
    """Draw stopping sets that share no image: (images, FOLDS), with 0 for the images in each and 1 for the others.

    All locations share them, so that their initial models are one product.
    """
    folds = np.random.default_rng(seed).permutation(images) * FOLDS // images
    return (folds[:, None] != np.arange(FOLDS)).astype(np.float32)


def apply_weights(weights: Array, features: Array) -> Array:
    """Predict (locations, images) from weights, (locations, channels + 1), and (locations, channels, images)."""
    return (weights[:, None, :-1] @ features)[:, 0] + weights[:, -1:]
