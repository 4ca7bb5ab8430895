"""What real labs have: native surfaces, and a 7 T volume. It needs about 15 GB of disk."""

import argparse
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy.spatial import KDTree

from bids_prf import fit_prf
from bids_prf.anatomy.templates import template_mesh
from bids_prf.simulate.cortex import make_cortex
from tests.benchmarks import workloads
from tests.benchmarks.measure import print_table, run_measured, timed
from tests.support import literal
from tests.support.cortices import write_mesh
from tests.support.datasets import Dataset, write_gifti, write_json
from tests.support.paths import PROGRAMS

MOVIE = literal.bars((64, 64), steps=22, blank=7)
VERTICES, SHAPE = 163_842, (160, 160, 80)


def scanned(signals, responsive, count, seed):
    """The responsive locations have an R² of 0.3. Whole numbers compress as a scanner's do."""
    series = np.random.default_rng(seed).standard_normal((signals.shape[1], count), np.float32).T
    series[responsive] += 0.65 * signals / signals.std(axis=1, keepdims=True).clip(1e-9)
    series *= 20
    series += 1000
    return np.rint(series, out=series)


def native_dataset(folder):
    data, cortex = Dataset(folder, movie=MOVIE), make_cortex("gifti", 8, False, np.random.default_rng(0))
    signals = workloads.signals(literal.Experiment(MOVIE), np.column_stack([cortex.x, cortex.y, cortex.sigma]), 1.0)
    (func := data.prep / "sub-01/func").mkdir(parents=True)
    write_json(data.prep / "bold.json", {"RepetitionTime": 1.5})
    for first, hemi in ((0, "L"), (10242, "R")):
        for kind in ("midthickness", "inflated", "sphere"):
            mesh, name = template_mesh("fsaverage", hemi, VERTICES, kind), kind.replace("sph", "desc-reg_sph")
            write_mesh(data.prep / f"sub-01/anat/sub-01_hemi-{hemi}_{name}.surf.gii", mesh.vertices, mesh.faces)
        coarse = first + KDTree(mesh.vertices[:10242]).query(mesh.vertices)[1]
        responsive = np.flatnonzero(cortex.area[coarse])
        own = signals[(np.cumsum(cortex.area > 0) - 1)[coarse[responsive]]]
        for run in range(1, 7):
            path = func / f"sub-01_task-retinotopy_run-{run}_hemi-{hemi}_space-fsnative_bold.func.gii"
            write_gifti(path, scanned(own, responsive, VERTICES, [run, first]))
    return data, 2 * VERTICES, 6, 2 * len(responsive)


def volume_dataset(folder):
    data, count = Dataset(folder, movie=MOVIE), int(np.prod(SHAPE))
    (func := data.prep / "sub-01/func").mkdir(parents=True)
    write_json(data.prep / "bold.json", {"RepetitionTime": 1.5})
    responsive = np.arange(0, count, 40)
    signals = np.resize(
        workloads.signals(literal.Experiment(MOVIE), literal.scattered(5000, reach=7), 1.0),
        (len(responsive), len(MOVIE)),
    )
    for run in (1, 2):
        volumes = scanned(signals, responsive, count, run).astype(np.int16).reshape(*SHAPE, -1, order="F")
        path = func / f"sub-01_task-retinotopy_run-{run}_space-T1w_desc-preproc_bold.nii.gz"
        image = nib.Nifti1Image(volumes, np.diag([0.8, 0.8, 0.8, 1]))
        image.header.set_zooms((0.8, 0.8, 0.8, 1.5))
        image.to_filename(path)
    return data, count, 2, len(responsive)


def fit_seconds(locations, runs, responsive, sampled=30_000):
    """The bare fit on two cores, from a sample with the same share of responsive locations."""
    count = sampled * responsive // locations
    signals = workloads.signals(literal.Experiment(MOVIE), literal.scattered(count, reach=7), 1.0)
    series = [np.ascontiguousarray(scanned(signals, np.arange(count), sampled, run)) for run in range(runs)]
    costs = []
    for some in (slice(None, None, 100), slice(None, None, 100), slice(None)):
        with timed() as cost:
            fit_prf([run[some] for run in series], MOVIE, radius=8, tr=1.5, hrf="spm", doctor=False, size_line=False)
        costs.append(cost.wall)
    return costs[1] + (costs[2] - costs[1]) * locations / sampled


def rows(name, folder, make):
    data, *sizes = make(folder)
    with timed() as reading:
        for path in sorted(data.prep.glob("sub-01/func/*ii*")):
            image = nib.load(path)
            image.agg_data() if path.suffix == ".gii" else np.asarray(image.dataobj)
    floor = reading.wall + (fitting := fit_seconds(*sizes))
    for flags in ((), ("--mem-mb", 1000)):
        try:
            cost = run_measured(PROGRAMS / "bids-prf", data.root, data.out, "participant", *flags)
            outcome = f"{cost.wall:.0f} s", f"{cost.wall / floor:.1f}×", f"{cost.gigabytes:.2f} GB"
        except RuntimeError as refusal:
            outcome = str(refusal).strip().splitlines()[-1], "", ""
        yield f"{name} {' '.join(map(str, flags))}", f"{reading.wall:.0f} s + {fitting:.0f} s", *outcome


def main():
    parts = {"fsnative": native_dataset, "volume": volume_dataset}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    found = []
    for name in parser.parse_args().parts:
        with tempfile.TemporaryDirectory() as folder:
            found += rows(name, Path(folder), parts[name])
    print_table(["", "Reading, and the bare fit", "The whole command", "Against those", "Memory"], found)


if __name__ == "__main__":
    main()
