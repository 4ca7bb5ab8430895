"""How often the verdict catches a study that is clearly wrong, and how often it doubts a sound one."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bids_prf.core.counting import Counting
from bids_prf.core.fit_options import Thresholds
from bids_prf.core.verdict import verdict_of
from bids_prf.prf.pooling.size_line import SizeEvidence, pooled_line
from tests.benchmarks.measure import print_table
from tests.support import faulty
from tests.support.paths import SHARED

RESTING = SHARED / "data" / "resting_noise" / "lh.npz"
# Clearly wrong, beside the same study without the fault: twice the error of position, or a pooled size this far off.
WRONG_GROWTH, WRONG_SIZE = 2, 1.25
FAR = 2.0  # degrees


def pooled_size(result, study):
    """At half the radius; NaN for the GLM."""
    evidence = SizeEvidence.stored(result.arrays)
    line = evidence and pooled_line(evidence, np.arange(faulty.RESPONSIVE), None)
    return float(line.at(np.array([study.radius / 2]))[0][0]) if line else np.nan


def counted_error(result, study):
    """The median error of the positions that a group would take from it; NaN if there are none."""
    counted = Counting(Thresholds(), study.radius, result.criterion).counted(result.values)[: faulty.RESPONSIVE]
    return float(np.median(faulty.errors_of(result, study)[counted])) if counted.any() else np.nan


def studies_of(seed, resting):
    """A sound study, and the same with one fault and with two. Every other one has real noise."""
    rng, names = np.random.default_rng([seed, 6]), list(faulty.FAULTS)
    artefact = list(faulty.ARTEFACTS)[seed // 6 % len(faulty.ARTEFACTS)]
    study = replace(faulty.random_study(seed), **faulty.ARTEFACTS[artefact], resting=resting if seed % 2 else None)
    one, (first, second) = names[seed // 3 % len(names)], rng.choice(names, 2, replace=False)
    yield "Sound", artefact, study
    yield "One fault", one, faulty.with_fault(study, one)
    yield "Two faults", f"{first} + {second}", faulty.with_fault(faulty.with_fault(study, first), second)


def rows_of(seed, resting):
    rows = []
    for kind, name, study in studies_of(seed, resting):
        with threadpool_limits(1):
            result, error = faulty.fitted(study, size_line=True)
        rows.append(
            {"seed": seed, "design": study.design, "real": bool(study.resting), "kind": kind, "fault": name}
            | {"verdict": verdict_of(result.findings), "error": error, "pooled": pooled_size(result, study)}
            | {
                "counted": counted_error(result, study),
                "findings": [check.found for check in result.findings if check.is_fault],
            }
        )
    sound = rows[0]
    return [row | {"growth": row["error"] / sound["error"], "ratio": row["pooled"] / sound["pooled"]} for row in rows]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=120, help="sound ones; each also gets one fault, and two")
    parser.add_argument("--first-seed", type=int, default=5000, help="the limits were set on seeds below 5000")
    parser.add_argument("--resting", type=Path, default=RESTING, help="the real noise; without it, all is simulated")
    parser.add_argument("--save", type=Path, help="a table of every study")
    parser.add_argument("--nprocs", type=int, default=2)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.studies)
    resting = [arguments.resting if arguments.resting.exists() else None] * len(seeds)
    with ProcessPoolExecutor(arguments.nprocs) as pool:
        table = pd.DataFrame([row for rows in pool.map(rows_of, seeds, resting) for row in rows])
    if arguments.save:
        table.to_csv(arguments.save, sep="\t", index=False)
    doubted, used, far = table.verdict != "good", table.verdict != "unusable", table.counted > FAR
    wrong = (table.growth >= WRONG_GROWTH) | (np.abs(np.log(table.ratio)) >= np.log(WRONG_SIZE))
    counts = {
        "Studies": doubted | True,
        "Not good": doubted,
        "Clearly wrong": wrong,
        "Of those, not good": wrong & doubted,
        f"Over {FAR:g}° off": far,
        "Of those, unusable": far & ~used,
    }
    sums = pd.DataFrame(counts).groupby([table.kind, table.real.map({False: "simulated", True: "real"})]).sum()
    print_table(["Kind", "Noise", *counts], [(*key, *row) for key, row in sums.iterrows()])
    for row in table[(wrong & ~doubted) | (far & used) | ((table.kind == "Sound") & doubted)].itertuples():
        what = f"seed {row.seed}, {row.design}, {row.fault}"
        print(f"{what}: {row.counted:.1f}° (× {row.growth:.1f}), size × {row.ratio:.2f}, {row.verdict} {row.findings}")


if __name__ == "__main__":
    main()
