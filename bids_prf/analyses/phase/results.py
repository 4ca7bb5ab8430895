"""The fitted waves as named maps, with the cycles as they were read and the methods text."""

import numpy as np
from scipy.special import fdtri

from bids_prf.analyses.phase.options import PhaseOptions
from bids_prf.analyses.phase.stages import PARAM_OF_SHAPE, FittedWaves, by_shape, find_sweeps, kinds_of
from bids_prf.analyses.phase.waves import noise_basis
from bids_prf.core.angles import wrap
from bids_prf.core.arrays import Arrays
from bids_prf.core.counting import Criterion, discovery_criterion
from bids_prf.core.facts import Facts
from bids_prf.core.fit_input import FitInput
from bids_prf.core.options import flag
from bids_prf.core.references import SERENO
from bids_prf.core.result import Map, Result, Table
from bids_prf.core.verdict import Finding
from bids_prf.results.result import FitResult
from bids_prf.results.summaries.against_reference import add_comparison
from bids_prf.results.summaries.regions import PLACE_COLUMNS, Scope, Summary

_MOST_CYCLES = 40_000  # locations that keep their mean cycles, for the report
_MEDIANS = {
    "coherence": "Their median coherence.",
    "amplitude": "Their median amplitude.",
    "eccentricity": "Their median eccentricity, in degrees.",
    "delay": "Their median delay, in seconds.",
}
_COLUMNS = {
    **PLACE_COLUMNS,
    "n": "Locations that count.",
    **_MEDIANS,
    "contralateral": "The share of them whose angle lies on the side opposite the hemisphere.",
}


class CycleRecord(Facts):
    """The cycle that was found in one run. Times are in seconds."""

    run: str
    kind: str
    period: float
    start: float
    end: float


class PhaseFacts(Facts):
    """The keys that the phase analysis adds to its `_fit.json`."""

    cycles: list[CycleRecord]
    degrees_of_freedom: tuple[int, int] | None = None  # of F
    assumed_delay: float | None = None


def summarise(fit: FitResult, scope: Scope, options: PhaseOptions) -> Summary:
    """Make the table of regions, and compare the positions with the references'."""
    rows = []
    for part in scope.parts(scope.counted(fit)):
        values = {name: each[part.members] for name, each in fit.items() if len(part.members)}
        row = part.place | {"n": len(part.members)}
        row |= {name: np.median(values[name]) for name in _MEDIANS if name in values}
        if part.hemisphere and "angle" in values:
            row["contralateral"] = np.mean(np.cos(np.radians(values["angle"])) * scope.hemisphere[part.members] < 0)
        rows.append(row)
    summary = Summary({"regions": Table.of(rows, _COLUMNS | scope.count_column(fit))})
    add_comparison(summary, fit, scope)
    return summary


def _maps(found: Arrays, unit: str, kinds: tuple[str, ...]) -> dict[str, Map]:
    described = {
        "angle": ("degrees", "Polar angle: where the wedge stood when it drove the response."),
        "eccentricity": ("degrees", "Eccentricity: where the ring stood when it drove the response."),
        "coherence": ("fraction", "The amplitude at the stimulus frequency over the root sum of squares at all."),
        "delay": ("seconds", "The haemodynamic delay at the stimulus frequency, from opposite directions."),
        "amplitude": (unit, "Half the peak-to-peak response at the stimulus frequency."),
        "phase": ("degrees", "The lag of the response's peak behind the start of each kind of cycle, delay included."),
        "r2": ("fraction", "Variance explained by each run's sinusoid, after drift and confounds."),
        "f": ("F", "The power at the stimulus frequency over the mean power at its neighbours, over all runs."),
    }
    return {
        name: Map(values, *words, "angle" if name in ("angle", "phase") else "linear", kinds if name == "phase" else ())
        for name, words in described.items()
        if (values := found.get(name)) is not None
    }


def criterion(result: Result) -> Criterion | None:
    """Count by the F test against the noise at the stimulus frequency."""
    if not (freedom := result.facts(PhaseFacts).degrees_of_freedom):
        return None
    return discovery_criterion("f", result.maps["f"].values, lambda rate: fdtri(*freedom, 1 - rate))


def finish(fit: FitInput, options: PhaseOptions, prepared: None, fitted: FittedWaves) -> list[Result]:
    """Make the phase analysis's one result."""
    sweeps = find_sweeps(fit, options)
    unit, kinds = fit.amplitude_unit, kinds_of(sweeps)
    result = Result("phase", "phase", _maps(fitted.whole, unit, kinds), predictions=fitted.whole.get("predictions"))
    result.halves = {str(number): _maps(half, unit, kinds) for number, half in enumerate(fitted.halves, 1)}
    facts = PhaseFacts(
        [
            CycleRecord(s.run.name, s.cycle.name, round(s.cycle.period, 4), s.cycle.start, round(s.cycle.end, 3))
            for s in sweeps
        ],
        (2 * len(sweeps), sum(noise_basis(sweep).shape[1] for sweep in sweeps)),
    )
    sentences = [
        "For phase-encoded mapping (Sereno et al., 1995), a sinusoid at the stimulus frequency was fitted to each run, "
        "with a polynomial baseline, and its power was tested against that at the neighbouring frequencies (F)."
    ]
    for shape, members in by_shape(sweeps).items():
        opening = f"The phase for {shape}s (period {members[0].cycle.period:.4g} s) gave the {PARAM_OF_SHAPE[shape]}"
        if len(kinds_of(members)) == 2:
            sentences.append(f"{opening}; opposite directions cancelled the haemodynamic delay.")
            continue
        delay = facts.assumed_delay = round(members[0].delay, 2)
        sentences.append(f"{opening}, with an assumed haemodynamic delay of {delay:g} s.")
        found = f"The {shape}s go one way only, so a delay of {delay:g} s was assumed."
        fix = (
            f"Each second of error moves the {PARAM_OF_SHAPE[shape]} by 1/{members[0].cycle.period:.3g} of a cycle. "
            f"Set it with {flag('phase.delay')}."
        )
        result.findings.append(Finding("delay", "warned" if options.delay is None else "noted", found, fix))
    if others := [run.name for number, run in enumerate(fit.runs) if number not in {s.number for s in sweeps}]:
        result.note("cycles", f"The phase analysis leaves out {', '.join(others)}: no periodic wedge or ring.")
    result.methods = " ".join(sentences)
    result.references = [SERENO]
    result.add(facts)
    best = np.argsort(-np.nan_to_num(fitted.whole["r2"]), kind="stable")[:_MOST_CYCLES]
    result.arrays |= {"cycle_rows": best, "cycles": fitted.whole["cycles"][best].clip(-6e4, 6e4).astype(np.float16)}
    for number, kind in enumerate(kinds_of(sweeps)):
        cycle = next(sweep.cycle for sweep in sweeps if sweep.cycle.name == kind)
        fractions = np.linspace(0, 1, 129)[:-1]
        positions = cycle.position_at(fractions)
        result.arrays[f"path{number}"] = np.array([fractions * cycle.period, wrap(positions)])
    return [result]
