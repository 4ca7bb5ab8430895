"""Whole commands with default options, beside the first release in the same run."""

import argparse
import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks import workloads
from tests.benchmarks.measure import first_release, node_times, print_table, run_measured
from tests.support.paths import SHARED

OURS = Path(__file__).parents[2]
PROGRAM = "import sys; from bids_prf.{} import main; sys.exit(main())"
# Each phase, by the step that ends it.
PHASES = {
    "Start-up and reading": "check",
    "Survey": "survey",
    "HRF": "hrf",
    "Fit": "chunk",
    "Pooled sizes, areas, writing": "areas",
    "Report": "report",
}


def phases(output, wall):
    ended = node_times(output)
    ends = [max(time for name, time in ended.items() if step in name) for step in PHASES.values()]
    return [f"{seconds:.1f} s" for seconds in np.diff(ends, prepend=ends[-1] - wall)]


class Race:
    """Runs a command with the release and with today's code, by turns."""

    def __init__(self, folder, tries):
        self.folder, self.tries = folder, tries
        self.sources = {"release": first_release(folder), "ours": OURS}
        self.phases = []

    def run(self, side, *arguments, program="cli.main", **variables):
        arguments = [str(word).replace("OUT", str(self.folder / side)) for word in arguments]
        variables = {**os.environ, "PYTHONPATH": str(self.sources[side]), **variables}
        return run_measured(sys.executable, "-P", "-c", PROGRAM.format(program), *arguments, env=variables)

    def row(self, name, *arguments, made, tries=None, cold=False, itemised=False, **details):
        """`made` is the folder that the command writes. No try finds the last one's files there."""
        costs = {side: [] for side in self.sources}
        for _ in range(tries or self.tries):
            for side, own in costs.items():
                shutil.rmtree(self.folder / side / made, ignore_errors=True)
                cache = {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=self.folder)} if cold else {}
                own.append(self.run(side, *arguments, **details, **cache))
        if itemised:
            self.phases.append([name, *phases(self.folder / "ours" / made, costs["ours"][-1].wall)])
        before, now = (min(own, key=lambda cost: cost.wall) for own in costs.values())
        busy = f"{now.cpu / now.wall:.1f}"
        print(name, f"{before.wall:.1f} s, {now.wall:.1f} s", file=sys.stderr)
        return name, f"{before.wall:.1f} s", f"{now.wall:.1f} s", f"{now.wall / before.wall:.2f}×", busy


def demo_rows(race, study):
    one = (study, "OUT/demo", "participant", "--participant-label", "01")
    yield race.row("`--dry-run`", *one, "--dry-run", made="demo")
    yield race.row("The demo participant", *one, made="demo", itemised=True)
    yield race.row("The same on a machine's first run", *one, made="demo", cold=True)


def group_rows(race, study):
    yield race.row("Four demo participants", study, "OUT/four", "participant", made="four")
    yield race.row("Their group level", study, "OUT/four", "group", made="four/group")
    yield race.row(
        "Simulating them", "OUT/simulated", "--participants", 4, made="simulated", program="cli.simulate", tries=1
    )


def hcp_rows(race, study):
    data = workloads.cifti_dataset(
        race.folder / "hcp", workloads.hcp_entries(SHARED), workloads.hcp_workload(SHARED)[2]
    )
    yield race.row("An HCP-sized participant", data.root, "OUT/hcp", "participant", made="hcp", itemised=True)
    workloads.clone_participants(data.prep, 3)
    cost = race.run("ours", data.root, "OUT/hcp-study", "participant", "--preset", "hcp", "--split-half")
    yield "The HCP's 181 participants with both halves, from 3", "", f"{cost.wall / 3 * 181 / 60:.0f} min", "", ""


def forty_rows(race, study):
    many = shutil.copytree(study, race.folder / "forty", copy_function=os.link)
    workloads.clone_participants(many / "derivatives/fmriprep", 40)
    yield race.row("Forty demo participants", many, "OUT/forty", "participant", made="forty", tries=1)


def main():
    parts = {"demo": demo_rows, "group": group_rows, "hcp": hcp_rows, "forty": forty_rows}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--tries", type=int, default=2)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        race, study = Race(Path(folder), arguments.tries), Path(folder) / "study"
        race.run("release", study, "--participants", 4, program="cli.simulate")
        for side in race.sources:  # compiles
            race.run(side, study, "OUT/warm", "participant", "--participant-label", "01")
        rows = [row for name in arguments.parts for row in parts[name](race, study)]
    print_table(["", "Release", "Now", "Ratio", "Cores busy"], rows)
    print_table(["", *PHASES], race.phases)


if __name__ == "__main__":
    main()
