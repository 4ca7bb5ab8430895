"""Each way to fit series, by command and from Python, on 10 locations and on as many as the HCP and fsnative have."""

import argparse
import pickle
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

from bids_prf.simulate.catalogue import EXPERIMENTS
from bids_prf.simulate.forward import bold
from bids_prf.simulate.options import SimulationOptions
from tests.benchmarks import workloads
from tests.benchmarks.measure import print_table, run_measured
from tests.support import flashes, literal, tuning, waves

SIZES = {"ten": (10, 10), "hcp": (91_282, 9000), "fsnative": (327_684, 9000)}  # locations, and those that respond
VERTICES = {"ten": 10_242, "hcp": 32_492, "fsnative": 163_842}  # of a hemisphere, for what needs a mesh
DISTINCT, SEED = 3000, 7
COMMAND = "import sys; from bids_prf.cli.loose import main; sys.exit(main())"
PYTHON = """
import pickle, sys, bids_prf
analysis, runs, stimulus, options = pickle.load(open(sys.argv[1], "rb"))
getattr(bids_prf, f"fit_{analysis}")(runs, *[stimulus] if stimulus else [], **options)
"""


def bars(folder):
    """Returns each run's signals, the stimulus as Python takes it, and its keywords."""
    movie = literal.bars((64, 64), steps=28, blank=15)
    np.save(folder / "bars.npy", movie)
    signals = workloads.signals(literal.Experiment(movie), literal.scattered(DISTINCT, SEED, reach=7), 1.0)
    (stimulus := folder / "stimulus.toml").write_text('[[stimulus]]\naperture = "bars.npy"\nradius = 8\n')
    return [signals] * 4, stimulus, {"tr": 1.5}


def feature(folder):
    values = tuning.shuffled(tuning.FREQUENCIES, 6, seed=SEED)
    preferred = np.exp(np.random.default_rng(SEED).uniform(0, 2, (DISTINCT, 1)))
    rows = (f"{onset}\t1\t{value}" for onset, value in enumerate(values) if np.isfinite(value))
    (events := folder / "events.tsv").write_text("\n".join(["onset\tduration\tfrequency", *rows]))
    (stimulus := folder / "stimulus.toml").write_text('[[stimulus]]\nfeature = "frequency"\n')
    return (
        [tuning.signals(tuning.log_gaussian(values, preferred, 0.7))] * 4,
        stimulus,
        {"tr": 1, "events": [events] * 4},
    )


def flashing(folder):
    runs, places = [flashes.flashing(SEED + number) for number in range(4)], literal.scattered(30, SEED)
    signals = [np.array([flashes.series(run, *place, flashes.cst, 15, 0.5, 1, 1) for place in places]) for run in runs]
    design = flashes.write_design(folder, runs)
    return signals, design.pop("aperture"), design


def simulated(name, runs, folder):
    """One of the simulator's experiments."""
    (folder / "stimuli").mkdir()
    experiment = EXPERIMENTS[name](SimulationOptions(folder, runs=runs, training_images=350, seed=SEED))
    cortex, signals, entries, events = waves.field(DISTINCT, experiment.radius, SEED), [], [], []
    for number, run in enumerate(experiment.runs, 1):
        signals.append(bold(*run.respond(cortex), (np.arange(run.volumes) + 0.5) * run.tr, 0.5))
        (entry,) = (entry for entry in experiment.entries if entry["match"]["task"] == run.task)
        entries.append(entry | {"match": {"run": number}})
        if run.events:
            events.append(folder / f"events{number}.tsv")
            pd.DataFrame(run.events).to_csv(events[-1], sep="\t", index=False)
    (stimulus := folder / "stimulus.toml").write_text(tomli_w.dumps({"stimulus": entries}))
    return signals, stimulus, {"tr": run.tr} | ({"events": events} if events else {})


def on_a_mesh(folder):
    """Connective fields take the bars' series, and no stimulus."""
    signals, _, given = bars(folder)
    return signals, None, given


FEATURES = {
    "gaussian": (bars, {}),
    "css": (bars, {"model": "css"}),
    "dog": (bars, {"model": "dog"}),
    "ellipse": (bars, {"model": "ellipse"}),
    "dn": (bars, {"model": "dn"}),
    "multi": (bars, {"model": "multi"}),
    "voxel": (bars, {"hrf": "voxel"}),
    "posterior": (bars, {"estimator": "posterior"}),
    "folds": (bars, {"cross_validate": True, "split_half": True}),
    "microprobe": (bars, {"analysis": "microprobe"}),
    "tuning": (feature, {"analysis": "tuning"}),
    "cst": (flashing, {"model": "cst"}),
    "dnst": (flashing, {"model": "dnst"}),
    "glm": (partial(simulated, "multifocal", 4), {"analysis": "glm"}),
    "phase": (partial(simulated, "wedges-rings", 1), {"analysis": "phase"}),
    "encoding": (partial(simulated, "images", 1), {"analysis": "encoding"}),
    "connective": (on_a_mesh, {"analysis": "connective", "source": "V1"}),
}


def write_runs(folder, signals, locations, responding, parts=("",)):
    """The responsive locations have an R² of 0.25, and lie spread among the others."""
    spread, rng = np.hstack(signals).std(axis=1, keepdims=True), np.random.default_rng(SEED)
    for number, own in enumerate(signals, 1):
        series = rng.standard_normal((locations, own.shape[1]), np.float32)
        series[np.arange(responding) * (locations // responding)] += np.resize(
            0.58 * own / spread, (responding, own.shape[1])
        )
        for part, values in zip(parts, np.split(series, len(parts)), strict=True):
            np.save(path := folder / f"{part}run{number}.npy", 1000 + 10 * values)
            yield path


def by_command(runs, stimulus, options):
    flags = ["--stimulus", stimulus] if stimulus else []
    for key, value in options.items():
        flags += [f"--{key.replace('_', '-')}", *([] if value is True else np.atleast_1d(value))]
    with tempfile.TemporaryDirectory() as output:
        return run_measured(sys.executable, "-c", COMMAND, *runs, "--output", output, *flags)


def from_python(runs, stimulus, options):
    """A new interpreter, so the time includes the imports."""
    options = dict(options)
    analysis = options.pop("analysis", "prf")
    with tempfile.NamedTemporaryFile() as job:
        Path(job.name).write_bytes(pickle.dumps((analysis, runs, stimulus, options)))
        return run_measured(sys.executable, "-c", PYTHON, job.name)


def main():
    routes = {"command": by_command, "python": from_python}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("features", nargs="*", default=list(FEATURES))
    parser.add_argument("--sizes", nargs="+", default=list(SIZES))
    parser.add_argument("--routes", nargs="+", default=list(routes))
    asked = parser.parse_args()
    cells = {name: [] for name in asked.features}
    for size in asked.sizes:
        for design in dict.fromkeys(FEATURES[name][0] for name in cells):
            with tempfile.TemporaryDirectory() as folder:
                signals, stimulus, given = design(Path(folder))
                layout = SIZES[size] if stimulus else (2 * VERTICES[size], SIZES[size][1], ("lh.", "rh."))
                runs = list(write_runs(Path(folder), signals, *layout))
                for name in (name for name in cells if FEATURES[name][0] == design):
                    costs = [routes[route](runs, stimulus, given | FEATURES[name][1]) for route in asked.routes]
                    cells[name].append("; ".join(f"{cost.wall:.1f} s, {cost.gigabytes:.1f} GB" for cost in costs))
                    print(size, name, cells[name][-1], [round(cost.cpu, 1) for cost in costs], file=sys.stderr)
    print_table([", then ".join(asked.routes), *asked.sizes], [(name, *row) for name, row in cells.items()])


if __name__ == "__main__":
    main()
