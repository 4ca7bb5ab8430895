"""How often a scotoma 3° wide is found, and how often a sound field is named, at realistic noise."""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import bids_prf
from bids_prf.group.maps.single_case import field_deficits
from bids_prf.results.summaries.field_use import field_axis
from bids_prf.results.summaries.visual_field import field_of_prfs
from bids_prf.simulate.experiments import bars
from bids_prf.simulate.options import REALISTIC, SimulationOptions
from bids_prf.simulate.participant import SimulatedParticipant
from tests.benchmarks.measure import print_table

SOUND, PATIENTS, CONTROLS, DRAWS = 40, 20, 20, 100
FIELD = field_axis(bars.RADIUS) + 1j * field_axis(bars.RADIUS)[:, None]


def density(options, experiment, number):
    participant = SimulatedParticipant(options, number, bars.RADIUS)
    runs = [run[participant.cortex.area > 0] for run in participant.runs(experiment)]
    fit = bids_prf.fit_prf(runs, bars.bar_movie(), tr=bars.TR, radius=bars.RADIUS, hrf="spm", doctor=False)
    used = (fit["r2"] >= fit.metadata["NullThreshold"]["R2"]) & (fit["eccentricity"] <= bars.RADIUS)  # as in areas
    return field_of_prfs(*(fit[name][used] for name in ("x", "y", "size")), bars.RADIUS).density


def rows(folder, runs):
    rng = np.random.default_rng(1)
    options = SimulationOptions(folder, participants=999, runs=runs, seed=11, **REALISTIC)
    experiment = bars.design(options)
    sound = [density(options, experiment, number) for number in range(1, SOUND + 1)]
    for width in (3, 5):
        holes = rng.uniform(2.5, 5, PATIENTS) * np.exp(2j * np.pi * rng.random(PATIENTS))
        blind = [replace(options, patients=999, scotoma=(hole.real, hole.imag, width)) for hole in holes]
        patients = [density(each, experiment, SOUND + 1 + number) for number, each in enumerate(blind)]
        within = np.abs(FIELD - holes[:, None, None]) < width / 2
        found, named = [], []
        for _ in range(DRAWS):
            controls = np.isin(np.arange(SOUND + PATIENTS), rng.permutation(SOUND)[:CONTROLS])
            lacking = field_deficits(np.array(sound + patients), controls).p < 0.05
            found.append((lacking[SOUND:] & within).any(axis=(1, 2)).mean())
            named.append(lacking[:SOUND][~controls[:SOUND]].any(axis=(1, 2)).mean())
        yield runs, f"{width}°", f"{np.mean(found):.0%}", f"{np.mean(named):.1%}"


def main():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "stimuli").mkdir()
        found = [row for runs in sys.argv[1:] or (2,) for row in rows(Path(folder), int(runs))]
    print_table(("Runs", "Scotoma", "Found in its place", "False alarms"), found)


if __name__ == "__main__":
    main()
