"""How often the verdict catches a fault that doubles the error, and how often it alarms on a clean study."""

import argparse
from concurrent.futures import ProcessPoolExecutor

import pandas as pd
from threadpoolctl import threadpool_limits

from bids_prf.core.verdict import verdict_of
from tests.benchmarks.measure import print_table
from tests.support import faulty

FAULTS_A_STUDY = 2


def rows_of(seed):
    study, names = faulty.random_study(seed), list(faulty.FAULTS)
    chosen = [names[(FAULTS_A_STUDY * (seed // 3) + number) % len(names)] for number in range(FAULTS_A_STUDY)]
    with threadpool_limits(1):
        outcomes = {"none": faulty.fitted(study)} | {
            name: faulty.fitted(faulty.with_fault(study, name)) for name in chosen
        }
    return [
        {"seed": seed, "design": study.design, "fault": name, "verdict": verdict_of(result.findings)}
        | {"growth": error / outcomes["none"][1], "findings": [c.message for c in result.findings if c.is_fault]}
        for name, (result, error) in outcomes.items()
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=120, help=f"clean ones; each also gets {FAULTS_A_STUDY} faults")
    parser.add_argument("--first-seed", type=int, default=3000, help="the limits were set on seeds below 1000")
    parser.add_argument("--nprocs", type=int, default=2)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.nprocs) as pool:
        seeds = range(arguments.first_seed, arguments.first_seed + arguments.studies)
        table = pd.DataFrame([row for rows in pool.map(rows_of, seeds) for row in rows])
    table["flagged"], table["harmful"] = table.verdict != "good", table.growth >= 2
    parts = [*table.groupby("fault", sort=False), ("all faults", table[table.fault != "none"])]
    print_table(
        ["Fault", "Studies", "Not good", "Error doubled", "Of those, not good"],
        [(name, len(p), p.flagged.sum(), p.harmful.sum(), (p.flagged & p.harmful).sum()) for name, p in parts],
    )
    wrong = table[(table.harmful & ~table.flagged) | ((table.fault == "none") & table.flagged)]
    for row in wrong.itertuples():
        print(f"seed {row.seed}, {row.design}, {row.fault}: error × {row.growth:.1f}, {row.verdict} {row.findings}")


if __name__ == "__main__":
    main()
