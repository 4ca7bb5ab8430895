"""The stages of `--analysis phase`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_prf.analyses.phase.cycles import find_cycle
from bids_prf.analyses.phase.options import PhaseOptions
from bids_prf.analyses.phase.waves import Sweep, combine, cycle_weights, hrf_lag, measure, noise_basis, offset, windowed
from bids_prf.core.angles import wrap
from bids_prf.core.arrays import Array, Arrays
from bids_prf.core.errors import DataError
from bids_prf.core.fit_input import FitInput
from bids_prf.core.options import flag
from bids_prf.engine.hrf import named_hrf
from bids_prf.engine.scaling import load_block, run_slices

PARAM_OF_SHAPE = {"wedge": "angle", "ring": "eccentricity"}
_FEWEST_CYCLES = 1.5


def find_sweeps(fit: FitInput, options: PhaseOptions) -> list[Sweep]:
    """Find the runs that show a periodic wedge or ring, each with its cycle."""
    stimuli = {run.stimulus.digest: run.stimulus for run in fit.runs}
    cycles = {digest: find_cycle(stimulus) for digest, stimulus in stimuli.items()}
    sweeps = []
    for number, run in enumerate(fit.runs):
        if cycle := cycles[run.stimulus.digest]:
            lag = hrf_lag(fit.hrf or named_hrf("spm"), cycle.period)
            sweeps.append(windowed(Sweep(run, number, cycle, lag if options.delay is None else options.delay)))
    return sweeps


def by_shape(sweeps: Sequence[Sweep]) -> dict[str, list[Sweep]]:
    """Group sweeps into wedges and rings."""
    shapes = {shape: [sweep for sweep in sweeps if sweep.cycle.shape == shape] for shape in PARAM_OF_SHAPE}
    return {shape: members for shape, members in shapes.items() if members}


def kinds_of(sweeps: Sequence[Sweep]) -> tuple[str, ...]:
    """Name the shapes and directions among some sweeps."""
    return tuple(sorted({sweep.cycle.name for sweep in sweeps}))


def check(fit: FitInput, options: PhaseOptions) -> None:
    """Raise unless some run has enough cycles, and the phases of each shape combine."""
    if not (sweeps := find_sweeps(fit, options)):
        raise DataError(
            f"{fit.name}: the phase analysis needs a wedge or ring that goes one way, at a steady period, twice or "
            f"more. No run shows one. Use {flag('--analysis', 'prf')}, or describe the stimulus with a paradigm entry."
        )
    for sweep in sweeps:
        run, period = sweep.run, sweep.cycle.period
        if run.keep.sum() * run.tr < _FEWEST_CYCLES * period or period < 2.5 * run.tr:
            raise DataError(
                f"{run.name} has {run.keep.sum()} volumes of {run.tr:g} s within its cycles of {period:g} s. The phase "
                f"analysis needs {_FEWEST_CYCLES:g} cycles, of 2.5 volumes or more. Check period, cycles and onset."
            )
        offset(sweep, by_shape(sweeps)[sweep.cycle.shape][0])


@dataclass(frozen=True, eq=False)
class FittedWaves:
    """All that was fitted at some locations. Each part holds maps by name."""

    whole: Arrays
    halves: list[Arrays]


def prepare(fit: FitInput, options: PhaseOptions) -> None:
    """Prepare nothing: each chunk finds the cycles again in a moment."""


def _phases(waves: dict[Sweep, Array]) -> Array:
    """Compute each kind's phase in degrees, (locations, kinds). Its runs are brought to the start of the first."""
    columns = []
    for kind in kinds_of(list(waves)):
        alike = [sweep for sweep in waves if sweep.cycle.name == kind]
        columns.append(wrap(np.degrees(np.angle(sum(waves[sweep] / offset(sweep, alike[0]) for sweep in alike)))))
    return np.column_stack(columns)


def _mean_cycles(data: Array, sweeps: Sequence[Sweep]) -> Array:
    """Average all the cycles of each kind, (locations, kinds, points)."""
    cycles = []
    spans = dict(zip(sweeps, run_slices([sweep.run for sweep in sweeps]), strict=True))
    for kind in kinds_of(sweeps):
        alike = [sweep for sweep in sweeps if sweep.cycle.name == kind]
        total, mass = np.zeros(1, np.float32), np.zeros(1)
        for sweep in alike:
            weights, sums = cycle_weights(sweep, alike[0])
            total = total + data[:, spans[sweep]] @ weights.T * np.float32(np.sqrt(sweep.run.weight))
            mass = mass + sums * sweep.run.weight
        cycles.append(total / np.where(mass > 0, mass, np.nan).astype(np.float32))
    return np.stack(cycles, axis=1)


def _fit(fit: FitInput, sweeps: Sequence[Sweep], rows: slice, predict: bool) -> Arrays:
    runs = [sweep.run for sweep in sweeps]
    block, waves = load_block(runs, rows), {}
    explained, total = np.zeros(len(block.valid)), np.full(len(block.valid), 1e-30)
    noise, noise_dof = np.full(len(total), 1e-30), 0
    starts = np.cumsum([0, *(len(run.times) for run in fit.runs)])
    found = {"predictions": np.full((len(total), starts[-1]), np.nan, np.float32)} if predict else {}
    for sweep, volumes in zip(sweeps, run_slices(runs), strict=True):
        waves[sweep], fitted, squares = measure(block.data[:, volumes], sweep)
        waves[sweep] *= np.sqrt(sweep.run.weight)  # the series had the root of the weight; the wave has all of it
        explained, total = explained + np.einsum("lt,lt->l", fitted, fitted), total + squares
        nearby = block.data[:, volumes] @ noise_basis(sweep)
        noise, noise_dof = noise + np.sum(nearby**2, axis=1), noise_dof + nearby.shape[1]
        if predict:
            found["predictions"][:, starts[sweep.number] + np.flatnonzero(sweep.run.keep)] = fitted
    amplitudes, delays = [], []
    for shape, members in by_shape(sweeps).items():
        position, amplitude, delay = combine([waves[sweep] for sweep in members], members)
        found[PARAM_OF_SHAPE[shape]] = wrap(position) if shape == "wedge" else position
        amplitudes.append(amplitude)
        if delay is not None:  # a phase's precision grows with the square of the amplitude
            delays.append((delay, len(members) * amplitude**2 + 1e-30))
    if delays:
        found["delay"] = sum(delay * weight for delay, weight in delays) / sum(weight for _, weight in delays)  # type: ignore[assignment]
    found |= {"amplitude": np.mean(amplitudes, axis=0), "phase": _phases(waves), "r2": explained / total}
    if noise_dof:
        found["f"] = (explained / (2 * len(sweeps))) / (noise / noise_dof)
    found["cycles"] = _mean_cycles(block.data, sweeps)
    found["coherence"] = np.sqrt(found["r2"])
    for values in found.values():
        values[~block.valid] = np.nan
    return {name: values.astype(np.float32) for name, values in found.items()}


def fit_chunk(fit: FitInput, options: PhaseOptions, prepared: None, rows: slice) -> FittedWaves:
    """Fit the waves of all cycles at some locations and, if asked, of the first and the last half of them."""
    sweeps, halves = find_sweeps(fit, options), []
    if fit.common.split_half:
        halves = [_fit(fit, [windowed(sweep, half) for sweep in sweeps], rows, False) for half in range(2)]
    return FittedWaves(_fit(fit, sweeps, rows, fit.common.save_predictions), halves)
