"""Whole commands, beside the last release in the same run."""

import argparse
import compileall
import os
import shutil
import sys
import tempfile
from pathlib import Path

from tests.benchmarks import workloads
from tests.benchmarks.measure import last_release, print_table, run_measured
from tests.support.paths import SHARED

OURS = Path(__file__).parents[2]
PROGRAM = "import sys; from bids_prf.{} import main; sys.exit(main())"


class Race:
    """Runs a command with the release and with today's code, by turns."""

    def __init__(self, folder, tries):
        self.folder, self.tries = folder, tries
        self.sources = {"release": last_release(folder), "ours": OURS}
        for source in self.sources.values():  # as installing them would
            compileall.compile_dir(source / "bids_prf", quiet=1)

    def run(self, side, *arguments, program="cli.main", **variables):
        arguments = [str(word).replace("OUT", str(self.folder / side)) for word in arguments]
        variables = {**os.environ, "PYTHONPATH": str(self.sources[side]), **variables}
        return run_measured(sys.executable, "-P", "-c", PROGRAM.format(program), *arguments, env=variables)

    def simulated(self, name, options):
        self.run("release", self.folder / name, *options.split(), program="cli.simulate")
        return self.folder / name

    def row(self, name, *arguments, made, tries=None, cold=False, **details):
        """`made` is the folder that the command writes. No try finds the last one's files there."""
        costs = {side: [] for side in self.sources}
        for _ in range(tries or self.tries):
            for side, own in costs.items():
                shutil.rmtree(self.folder / side / made, ignore_errors=True)
                cache = {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=self.folder)} if cold else {}
                own.append(self.run(side, *arguments, **details, **cache))
        before, now = (min(own, key=lambda cost: cost.wall) for own in costs.values())
        busy = f"{now.cpu / now.wall:.1f}"
        print(name, f"{before.wall:.1f} s, {now.wall:.1f} s", file=sys.stderr)
        return name, f"{before.wall:.1f} s", f"{now.wall:.1f} s", f"{now.wall / before.wall:.2f}×", busy


def demo_rows(race, study):
    one = (study, "OUT/demo", "participant", "--participant-label", "01")
    yield race.row("`--dry-run`", *one, "--dry-run", made="demo")
    yield race.row("A `--realistic` participant", *one, made="demo")
    yield race.row("The same on a machine's first run", *one, made="demo", cold=True)


def analysis_rows(race, study):
    one = (study, "OUT/one", "participant", "--participant-label", "01")
    yield race.row("`--analysis microprobe`", *one, "--analysis", "microprobe", made="one")
    models = ("--model", "gaussian", "css", "dog", "ellipse", "--cross-validate")
    yield race.row("Four models, cross-validated", *one, *models, made="one")
    images = race.simulated("images", "--experiment images --format nifti --participants 1 --training-images 350")
    yield race.row("Encoding, 350 images", images, "OUT/images", "participant", made="images")


def study_rows(race, study):
    tasks = race.simulated("tasks", "--experiment bars multifocal --participants 4 --realistic")
    analyses = (tasks, "OUT/tasks", "participant", "--analysis", "prf", "glm", "microprobe")
    yield race.row("Four participants, two tasks, three analyses", *analyses, made="tasks", tries=1)
    group = (tasks, "OUT/tasks", "group", "--average-participant")
    yield race.row("Their group level with the average participant", *group, made="tasks/group", tries=1)


def group_rows(race, study):
    yield race.row("Four participants", study, "OUT/four", "participant", made="four")
    yield race.row("Their group level", study, "OUT/four", "group", made="four/group")
    yield race.row(
        "Simulating them", "OUT/simulated", "--participants", 4, made="simulated", program="cli.simulate", tries=1
    )


def hcp_rows(race, study):
    data = workloads.cifti_dataset(
        race.folder / "hcp", workloads.hcp_entries(SHARED), workloads.hcp_workload(SHARED)[2]
    )
    yield race.row("An HCP-sized participant", data.root, "OUT/hcp", "participant", made="hcp")
    workloads.clone_participants(data.prep, 3)
    cost = race.run("ours", data.root, "OUT/hcp-study", "participant", "--preset", "hcp", "--split-half")
    yield "The HCP's 181 participants with both halves, from 3", "", f"{cost.wall / 3 * 181 / 60:.0f} min", "", ""


def forty_rows(race, study):
    many = shutil.copytree(study, race.folder / "forty", copy_function=os.link)
    workloads.clone_participants(many / "derivatives/fmriprep", 40)
    yield race.row("Forty participants", many, "OUT/forty", "participant", made="forty", tries=1)


def main():
    parts = {"demo": demo_rows, "analyses": analysis_rows, "group": group_rows, "study": study_rows}
    parts |= {"hcp": hcp_rows, "forty": forty_rows}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--tries", type=int, default=2)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        race = Race(Path(folder), arguments.tries)
        study = race.simulated("study", "--participants 4 --realistic")
        for side in race.sources:  # compiles
            race.run(side, study, "OUT/warm", "participant", "--participant-label", "01")
        rows = [row for name in arguments.parts for row in parts[name](race, study)]
    print_table(["", "Release", "Now", "Ratio", "Cores busy"], rows)


if __name__ == "__main__":
    main()
