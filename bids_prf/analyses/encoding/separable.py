"""The basis-restricted separable model of one session: y = (X * Lc) h + Sb + AR(1) noise.

Each location has its own time course c, so its design differs from its neighbour's. No design is ever formed: conjugate
gradients need only its product with a vector. Arrays have LANES locations last, which each loop runs over at once.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bids_prf.analyses.encoding.trials import usable
from bids_prf.core.arrays import Array
from bids_prf.core.compiled import inner_kernel, lean_kernel
from bids_prf.core.run import Run

TICK = 0.05  # seconds to which a lag is rounded
_TOLERANCE = 1e-6  # of the squared residual of the normal equations
ROUGH = 1e-3  # enough for amplitudes that only lead to the next time course, or to a standard error
_MOST_STEPS = 60
LANES = 64  # loops of a fixed length run far faster
_RHO_RANGE = (-0.5, 0.95)  # our choice: nearer to 1, whitening would remove the slow response with the noise

Entries = tuple[Array, Array, Array]  # each volume's first entry; each entry's column; and its pair of lags


def fourier_basis(lags: Array, span: tuple[float, float]) -> Array:
    """Build the basis of a time course, (lags, 7): a constant, and sines and cosines of 1 to 3 cycles over the span.

    Lags and span are in seconds. The functions are 0 outside the span.
    """
    turns = 2 * np.pi * np.arange(1, 4) * ((lags - span[0]) / (span[1] - span[0]))[:, None]
    inside = (lags >= span[0] - 1e-6) & (lags < span[1] - 1e-6)
    return np.column_stack([np.ones(len(lags)), np.sin(turns), np.cos(turns)]) * inside[:, None]


@inner_kernel
def _convolve(entries: Entries, volume: int, course: Array, amplitudes: Array, out: Array) -> None:
    """Predict one volume, (LANES,)."""
    starts, columns, pairs = entries
    for v in range(LANES):
        out[v] = 0
    for entry in range(starts[volume], starts[volume + 1]):
        for v in range(LANES):
            out[v] += course[pairs[entry], v] * amplitudes[columns[entry], v]


@lean_kernel
def _predict(entries: Entries, course: Array, amplitudes: Array, out: Array) -> None:
    for t in range(len(out)):
        _convolve(entries, t, course, amplitudes, out[t])


@lean_kernel
def _gather(entries: Entries, course: Array, series: Array, out: Array) -> None:
    """Add the convolution's transpose of some series to `out`, (columns, LANES)."""
    starts, columns, pairs = entries
    for t in range(len(series)):
        for entry in range(starts[t], starts[t + 1]):
            for v in range(LANES):
                out[columns[entry], v] += course[pairs[entry], v] * series[t, v]


@lean_kernel
def _add_products(
    entries: Entries, basis: Array, courses: Array, amplitudes: Array, cleaned: Array, rows: Array, out: Array
) -> None:
    """Add up the products of each course's prediction with those before it, the series, and one run's nuisance.

    `out` is (courses, courses + 1 + nuisance, LANES), and `rows` is room for one volume of the predictions.
    """
    count = len(courses)
    for t in range(len(basis)):
        for m in range(count):
            _convolve(entries, t, courses[m], amplitudes, rows[m])
            for n in range(m + 1):
                for v in range(LANES):
                    out[m, n, v] += rows[m, v] * rows[n, v]
            for v in range(LANES):
                out[m, count, v] += rows[m, v] * cleaned[t, v]
            for k in range(basis.shape[1]):
                for v in range(LANES):
                    out[m, count + 1 + k, v] += rows[m, v] * basis[t, k]


def _nuisance(run: Run, degree: int) -> Array:
    """Build an orthonormal basis of a run's drift and confounds, (volumes, functions).

    With each confound also one volume back, it spans the whitened nuisance for every rho.
    """
    used = usable(run)
    confounds = np.hstack([run.confounds[used], np.roll(run.confounds, 1, axis=0)[used]])
    drift = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(used))[used], degree)
    columns = np.hstack([drift, confounds - confounds.mean(axis=0)])
    left, strength, _ = np.linalg.svd(columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-9), False)
    basis = np.zeros((len(used), np.count_nonzero(strength > 1e-6 * strength[0])), np.float32)
    basis[used] = left[:, : basis.shape[1]]
    return basis


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("tv,tv->v", first, second)


class TrialDesign:
    """Which trial reaches which usable volume at what lag, for some runs end to end.

    Noise is whitened by Cochrane and Orcutt's x[t] - rho · x[t - 1]. A time course is whitened before it is convolved,
    so each entry of a volume and a trial has two lags: its own, and that of the volume before. `lags` are seconds.
    """

    def __init__(self, runs: Sequence[Run], span: tuple[float, float], degree: int) -> None:
        self.used = np.concatenate([usable(run) for run in runs])
        self.nuisance: list[tuple[slice, Array]] = []
        entries = []
        first_volume = first_trial = 0
        outside = int(span[1] / TICK) + 1  # stands for every lag at which the time course is 0
        for run in runs:
            lags = run.times[:, None] - run.stimulus.onsets
            now = np.where((lags >= span[0] - 1e-6) & (lags < span[1] - TICK / 2), np.rint(lags / TICK), outside)
            before = np.roll(now, 1, axis=0)
            volume, trial = np.nonzero((np.minimum(now, before) < outside) & usable(run)[:, None])
            entries.append([volume + first_volume, trial + first_trial, now[volume, trial], before[volume, trial]])
            self.nuisance.append((slice(first_volume, first_volume + len(run.times)), _nuisance(run, degree)))
            first_volume += len(run.times)
            first_trial += lags.shape[1]
        volume, trial, *both = np.concatenate(entries, axis=1).astype(int)
        ticks = np.setdiff1d(both, outside)
        self.lags = ticks * TICK
        places = np.searchsorted(ticks, both)
        _, first, pair = np.unique(places[0] * (len(ticks) + 1) + places[1], return_index=True, return_inverse=True)
        self._now, self._before = places[:, first]
        self._starts = np.searchsorted(volume, np.arange(first_volume + 1)).astype(np.uint32)
        self._trial, self._pair = trial, pair.astype(np.uint32)  # numba checks signed indices

    @property
    def dof(self) -> int:
        """The degrees of freedom that drift and confounds leave."""
        return int(self.used.sum()) - sum(basis.shape[1] for _, basis in self.nuisance)

    def _entries(self, columns: Array) -> Entries:
        return self._starts, columns.astype(np.uint32)[self._trial], self._pair

    def _without_nuisance(self, series: Array) -> Array:
        for volumes, basis in self.nuisance:
            series[volumes] -= basis @ (basis.T @ series[volumes])
        return series

    def clean(self, series: Array, rho: Array | float) -> Array:
        """Whiten series, (volumes, locations), and remove drift and confounds from them."""
        return self._without_nuisance((series - rho * np.roll(series, 1, axis=0)) * self.used[:, None])

    def whitened(self, course: Array, rho: Array) -> Array:
        """Whiten time courses, (lags, locations or 1). Returns (pairs, locations), as the other methods take them."""
        assert len(rho) == LANES  # the kernels check no index
        padded = np.vstack([course, np.zeros_like(course[:1])])
        return np.ascontiguousarray(padded[self._now] - rho * padded[self._before], np.float32)

    def predict(self, columns: Array, course: Array, amplitudes: Array) -> Array:
        """Predict cleaned series, (volumes, locations): the sum over trials of amplitude times time course.

        `columns` gives each trial's row of `amplitudes`.
        """
        out = np.empty((len(self.used), LANES), np.float32)
        _predict(self._entries(columns), course, amplitudes, out)
        return self._without_nuisance(out)

    def amplitudes(
        self, cleaned: Array, columns: Array, course: Array, start: Array | None = None, tolerance: float = _TOLERANCE
    ) -> Array:
        """Fit the amplitudes, (columns, locations), to cleaned series by least squares."""
        counts, entries = np.bincount(columns).clip(1)[:, None], self._entries(columns)

        def gather(series: Array) -> Array:
            out = np.zeros((len(counts), LANES), np.float32)
            _gather(entries, course, series, out)
            return out

        def normal(values: Array) -> Array:
            return gather(self.predict(columns, course, values))

        return _conjugate_gradients(normal, gather(cleaned), counts, start, tolerance)

    def coefficients(self, cleaned: Array, columns: Array, basis: Array, amplitudes: Array, rho: Array) -> Array:
        """Fit the time course, (basis functions, locations), by least squares with the amplitudes held."""
        courses, count = np.array([self.whitened(function[:, None], rho) for function in basis.T]), basis.shape[1]
        gram, wanted = np.zeros((LANES, count, count)), np.zeros((LANES, count))
        (starts, own, pairs), rows = self._entries(columns), np.empty((count, LANES), np.float32)
        for volumes, nuisance in self.nuisance:
            products = np.zeros((count, count + 1 + nuisance.shape[1], LANES), np.float32)
            entries = starts[volumes.start :], own, pairs
            _add_products(entries, nuisance, courses, amplitudes, cleaned[volumes], rows, products)
            lower, with_series, along = np.split(products.transpose(2, 0, 1).astype(np.float64), [count, count + 1], 2)
            gram += lower + np.tril(lower, -1).mT - along @ along.mT
            wanted += with_series[..., 0]
        # With a long TR there are fewer lags than basis functions.
        gram += np.eye(count) * (1e-6 * np.trace(gram, axis1=1, axis2=2)[:, None, None] + 1e-12)
        return np.linalg.solve(gram, wanted[..., None])[..., 0].T.astype(np.float32)


def _autocorrelation(residual: Array) -> Array:
    return np.clip(_dot(residual[1:], residual[:-1]) / np.maximum(_dot(residual, residual), 1e-20), *_RHO_RANGE)


def _conjugate_gradients(
    normal: Callable[[Array], Array], wanted: Array, counts: Array, start: Array | None, tolerance: float
) -> Array:
    """Solve normal(x) = wanted, (columns, locations), with the columns' counts of trials as the preconditioner.

    Each location stops on its own, so that its neighbours in the batch do not change it.
    """
    scale = (1 / counts).astype(np.float32)
    solution = np.zeros_like(wanted) if start is None else start.copy()
    residual = wanted.copy() if start is None else wanted - normal(start)
    direction: Array = scale * residual
    power = _dot(residual, direction)
    goal = tolerance * _dot(wanted, scale * wanted)
    for _ in range(_MOST_STEPS):
        active = power > goal
        if not active.any():
            break
        image = normal(direction)
        step = np.where(active, power, 0) / np.maximum(_dot(direction, image), np.float32(1e-30))
        solution += step * direction
        residual -= step * image
        before = power
        power = _dot(residual, scale * residual)
        direction = scale * residual + np.where(active, power, 0) / np.maximum(before, np.float32(1e-30)) * direction
    return solution


@dataclass(frozen=True, eq=False)
class Separated:
    """The time courses, amplitudes and noise of some locations."""

    coefficients: Array  # (basis functions, locations), for a course whose largest deflection is 1
    amplitudes: Array  # (columns, locations)
    rho: Array
    noise_sd: Array  # of the whitened residual


def separate(design: TrialDesign, series: Array, columns: Array, basis: Array, typical: Array, turns: int) -> Separated:
    """Fit time courses and amplitudes to `series`, (volumes, LANES), by alternating least squares.

    It starts from the `typical` time course, which also settles the sign. `basis` is (lags, functions).
    """
    basis = basis.astype(np.float32)
    coefficients = np.repeat(np.linalg.lstsq(basis, typical)[0][:, None], LANES, axis=1).astype(np.float32)
    white, plain = np.zeros(LANES, np.float32), design.clean(series, 0.0)
    amplitudes = design.amplitudes(plain, columns, design.whitened(basis @ coefficients, white), tolerance=ROUGH)
    for tolerance in [*[ROUGH] * (turns - 1), _TOLERANCE]:
        rho = _autocorrelation(
            plain - design.predict(columns, design.whitened(basis @ coefficients, white), amplitudes)
        )
        cleaned = design.clean(series, rho)
        coefficients = design.coefficients(cleaned, columns, basis, amplitudes, rho)
        course = basis @ coefficients
        sign = np.where(typical @ course < 0, -1, 1)
        scale = (np.maximum(np.abs(course).max(axis=0), 1e-12) * sign).astype(np.float32)
        coefficients /= scale
        course = design.whitened(course / scale, rho)
        amplitudes = design.amplitudes(cleaned, columns, course, amplitudes * scale, tolerance)
    residual = cleaned - design.predict(columns, course, amplitudes)
    dof = max(design.dof - len(amplitudes) - basis.shape[1], 1)
    return Separated(coefficients, amplitudes, rho, np.sqrt(_dot(residual, residual) / dof))
