"""Micro-probing of a whole brain, beside a literal NumPy and scikit-learn version of the paper's procedure."""

import resource
import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

from tests.support import probing


def timed(function, *arguments, **keywords):
    wall, cpu = time.perf_counter(), time.process_time()
    function(*arguments, **keywords)
    return time.perf_counter() - wall, time.process_time() - cpu


def main(count=90_000):
    rng = np.random.default_rng(0)
    runs = [np.empty((count, len(probing.MOVIE)), np.float32) for _ in range(2)]
    for first in range(0, count, 1000):
        fields = (probing.singles(500, rng) + probing.mirrored_pairs(500, rng))[: count - first]
        for run in runs:
            run[first : first + 1000] = probing.series_of(fields, 0.6, rng)
    for sampler in ("grid", "mcmc"):
        probing.probe(*(run[490:510] for run in runs), sampler=sampler)  # compiles

    def literal():
        for series in runs[0][497:503].astype(float):
            probing.literal_clusters(probing.literal_chain(series, rng), rng)

    rows = {
        "Dense grid, two runs, with odd against even": (count, timed(probing.probe, *runs)),
        "Compiled sampler, one run": (2000, timed(probing.probe, runs[0][:2000], sampler="mcmc")),
    }
    with threadpool_limits(1):
        rows["Literal procedure, one run"] = (6, timed(literal))
    slowest = rows["Literal procedure, one run"][1][1] / 6
    print("| | Locations | Wall (s) | CPU a location (ms) | Faster than literal |\n|---|---|---|---|---|")
    for name, (n, (wall, cpu)) in rows.items():
        print(f"| {name} | {n:,} | {wall:.0f} | {1000 * cpu / n:.2f} | {slowest * n / cpu:.0f}× |")
    print(f"\nPeak memory, the data included: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
