"""The pRF fit on an HCP-sized participant, against a plain NumPy grid search in the same run."""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from bids_prf.analyses.prf import ANALYSIS
from bids_prf.core.fit_input import FitInput
from bids_prf.engine.hrf import named_hrf
from bids_prf.prf.options import PrfOptions
from tests.benchmarks import workloads
from tests.benchmarks.measure import node_times, print_table, run_measured, timed
from tests.support import literal
from tests.support.paths import PROGRAMS, SHARED
from tests.support.stages import array_runs, run_analysis

CSS = PrfOptions(model=("css",), exponent=0.05, hrf="spm")
OPTIONS = ("--model", "css", "--exponent", "0.05", "--hrf", "spm", "--nprocs", "2")


def baseline(runs):
    data = np.hstack(runs)
    predictions = np.random.default_rng(0).standard_normal((data.shape[1], 5000), np.float32)
    with timed() as cost:
        for block in np.array_split(data, 20):
            block @ predictions
    return cost


def staged(fit, options):
    """The result, and the cost of the set-up, of all chunks and of the whole."""
    marks, stages = {}, ANALYSIS.stages()

    def prepare(*arguments):
        with timed() as marks["prepare"]:
            return stages.prepare(*arguments)

    def finish(*arguments):
        with timed() as marks["finish"]:
            return stages.finish(*arguments)

    watched = replace(ANALYSIS, stages=lambda: replace(stages, prepare=prepare, finish=finish))
    with timed() as whole:
        result = run_analysis(watched, fit, options)[0]
    fixed = replace(whole, wall=sum(m.wall for m in marks.values()), cpu=sum(m.cpu for m in marks.values()))
    return result, fixed, replace(whole, wall=whole.wall - fixed.wall, cpu=whole.cpu - fixed.cpu), whole


def shortfalls(result, experiments, truth, runs, count):
    """How far the literal model at our parameters is from scipy's optimum, started from there and from the truth."""
    objective, gaps = literal.Objective(experiments, 3, 0.05), []
    found = np.column_stack([result.maps[name].values for name in ("x", "y", "size")]).astype(np.float64)
    with threadpool_limits(1):
        for row in np.random.default_rng(0).choice(
            np.flatnonzero(result.maps["r2"].values > 0.1), count, replace=False
        ):
            series = [run[row] for run in runs]
            best = max(
                objective.r2(objective.optimum(start, series), series) for start in (found[row], truth[row // 3])
            )
            gaps.append(best - objective.r2(found[row], series))
    return np.array(gaps)


def fit_rows(fit, base, experiments, truth, runs, sampled):
    result, fixed, chunks, whole = min((staged(fit, CSS) for _ in range(2)), key=lambda outcome: outcome[3].cpu)
    yield "Whole fit, CPU", f"{whole.cpu:.1f} s", f"{whole.cpu / base.cpu:.2f}× the baseline", "0.25×"
    yield "… table, null threshold, sample series and pooled sizes", f"{fixed.cpu:.1f} s", "", ""
    yield "… the locations", f"{chunks.cpu:.1f} s", f"{chunks.cpu / fit.n_locations * 1e6:.0f} µs each", ""
    bare = staged(fit, replace(CSS, standard_errors=False))[2]
    yield "Standard errors", f"{chunks.cpu - bare.cpu:.1f} s", f"+{chunks.cpu / bare.cpu - 1:.0%}", "+50%"
    unpooled = min(staged(fit, replace(CSS, size_line=False))[3].cpu for _ in range(2))
    yield "Whole fit, without pooled sizes", f"{unpooled:.1f} s", f"{unpooled / base.cpu:.2f}× the baseline", ""
    every = staged(fit, replace(CSS, refine_above=0.0))[3]
    yield "Whole fit, refining noise too", f"{every.cpu:.1f} s", f"{every.cpu / base.cpu:.2f}× the baseline", ""
    gaps = shortfalls(result, experiments, truth, runs, sampled)
    yield f"Within 1e-4 of the optimum, of {sampled}", f"{np.mean(gaps < 1e-4):.1%}", f"worst {gaps.max():.0e}", "99%"


def model_rows(fit):
    some = replace(
        fit, runs=tuple(replace(run, series=run.series[:12288]) for run in fit.runs), hemisphere=np.zeros(12288)
    )
    plain = PrfOptions(hrf="spm")
    variants = {
        name: replace(plain, model=(name,)) for name in ("gaussian", "css", "dog", "mirror-vertical", "ellipse", "dn")
    }
    costs = {}
    for name, settings in (variants | {"--hrf voxel": replace(plain, hrf="voxel")}).items():
        costs[name] = min(staged(some, settings)[2].cpu for _ in range(2))
        target = "10×" if name in ("dog", "mirror-vertical") else "30×" if name not in ("gaussian", "css") else ""
        yield (
            f"`{name}`",
            f"{costs[name] / 12288 * 1e6:.0f} µs each",
            f"{costs[name] / costs['gaussian']:.1f}× the Gaussian",
            target,
        )


def chunk_seconds(times):
    return max(time for name, time in times.items() if "chunk" in name) - times["fit0 prf prepare"]


def command_rows(folder, base, runs):
    data = workloads.cifti_dataset(folder / "hcp", workloads.hcp_entries(SHARED), runs)
    with timed() as floor:
        for path in data.prep.rglob("*.nii"):
            path.read_bytes()
    yield "Reading the data once", f"{floor.wall:.1f} s", "the floor", ""
    cost = [run_measured(PROGRAMS / "bids-prf", *data.arguments, *OPTIONS) for _ in range(2)][-1]  # the first warms up
    yield "Whole command, wall, no report", f"{cost.wall:.1f} s", f"{cost.wall / base.wall:.2f}× the baseline", "2×"
    yield "… memory of all its processes", f"{cost.gigabytes:.2f} GB", "", "2 GB"
    times = node_times(data.out)
    reading, table, chunks = times["check"], times["fit0 prf prepare"], chunk_seconds(times)
    phases = [table - reading, chunks, times["fit0 write"] - table - chunks]
    shares = "{:.1f}, {:.1f}, {:.1f} and {:.1f} s".format(cost.wall - sum(phases), *phases)
    yield "… start-up and reading; table; chunks; checks and writing", shares, "", ""
    run_measured(PROGRAMS / "bids-prf", *data.arguments, *OPTIONS, "--nprocs", "1")
    one = chunk_seconds(node_times(data.out))
    yield "… chunks on one core", f"{one:.1f} s", f"two are {one / chunks:.2f}× faster", "1.6×"


def movie_rows(folder):
    data, truth = workloads.movie_dataset(folder)
    cost = run_measured(PROGRAMS / "bids-prf", *data.arguments, *OPTIONS)
    error = np.nanmedian(np.hypot(data.read("x")[::3] - truth[:, 0], data.read("y")[::3] - truth[:, 1]))
    yield (
        "12 runs with their own 15 Hz movies",
        f"{cost.wall:.0f} s, {cost.gigabytes:.2f} GB",
        f"median error {error:.2f}°",
        "2 GB",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["fit", "models", "command", "movies"])
    parser.add_argument("--sampled", type=int, default=300, help="locations to check against scipy")
    arguments = parser.parse_args()
    if not SHARED.is_dir():
        parser.exit(1, f"The HCP's apertures are needed, under {SHARED}.\n")
    experiments, truth, runs = workloads.hcp_workload(SHARED)
    fit = FitInput(
        "", array_runs(runs, [e.movie for e in experiments], 8, 1.0), np.zeros(len(runs[0])), named_hrf("spm")
    )
    staged(replace(fit, runs=tuple(replace(run, series=run.series[:99]) for run in fit.runs)), CSS)  # compiles
    base = min((baseline(runs) for _ in range(2)), key=lambda cost: cost.cpu)
    rows = [("Baseline", f"{base.cpu:.1f} s CPU", f"{base.wall:.1f} s wall", "")]
    with tempfile.TemporaryDirectory() as folder:
        parts = {
            "fit": fit_rows(fit, base, experiments, truth, runs, arguments.sampled),
            "models": model_rows(fit),
            "command": command_rows(Path(folder), base, runs),
            "movies": movie_rows(Path(folder)),
        }
        rows += [row for name in arguments.parts for row in parts[name]]
    print_table(["Measure", "Value", "", "Target"], rows)


if __name__ == "__main__":
    main()
