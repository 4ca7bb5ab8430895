"""How many of the locations that count have no pRF, and how many of those that have one are found."""

import tempfile
from pathlib import Path

import numpy as np

from bids_prf import load_fit
from tests.support.studies import fit_study, true_map

SEED = 101  # no threshold was set on it
# The label, the analysis, its model, and the flags of the simulator.
STUDIES = [
    ("GLM, clean", "glm", "glm", "--experiment multifocal"),
    ("GLM", "glm", "glm", "--realistic --experiment multifocal"),
    ("phase", "phase", "phase", "--realistic --experiment wedges-rings --runs 1"),
    ("pRF, 1 run", "prf", "gaussian", "--realistic --runs 1"),
    ("pRF, 2 runs", "prf", "gaussian", "--realistic"),
    ("micro-probing", "microprobe", "microprobe", "--realistic"),
    ("encoding", "encoding", "gabor", "--realistic --experiment images --format nifti"),
]


def rows():
    for label, analysis, model, flags in STUDIES:
        with tempfile.TemporaryDirectory() as folder:
            out = fit_study(Path(folder), f"{flags} --participants 1 --seed {SEED}", f"--analysis {analysis}")
            fit = load_fit(next(out.glob(f"sub-01/func/*model-{model}_fit.json")))
            counted, eccentricity = fit.counted(), true_map(fit, "eccentricity")
            by_r2 = fit.counting().in_range(fit) & (fit.values("r2") >= 0.1)
            for rule, chosen, target in (("", counted, "≤ 5%"), (", at R² ≥ 0.1", by_r2, "")):
                false, inside = np.isnan(eccentricity[chosen]), chosen[eccentricity <= fit.radius]
                share = f"{false.sum() / max(len(false), 1):.1%} of {len(false):,}"
                yield f"{label}{rule}: counted locations without a pRF", share, target
                yield f"{label}{rule}: pRFs within the stimulus that count", f"{inside.mean():.0%}", ""
