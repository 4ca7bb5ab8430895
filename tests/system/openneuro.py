"""The CI jobs on public data: fetch a few files from OpenNeuro, and judge the maps that were fitted to them.

The workflow installs nibabel alone, so this imports nothing of the project.
"""

import argparse
import hashlib
import re
import sys
import urllib.request
import xml.etree.ElementTree as ElementTree
from pathlib import Path

import nibabel as nib
import numpy as np

BUCKET = "https://s3.amazonaws.com/openneuro.org"

_NYU = "sub-wlsubj014/ses-nyu3t01"
_RUN = "sub-wlsubj014_ses-nyu3t01_task-prf"
_MAPS = f"derivatives/prfanalyze-vista/{_NYU}"
# One hemisphere of one run, with the authors' maps and regions: 82 MB.
NYU_SUMS = {
    "dataset_description.json": "27244e612460083c1708f68535c429ec",
    "derivatives/ROIs/sub-wlsubj014/rh.ROIs_V1-4.mgz": "cd9c8c107efc8fb0b41f678a0ea90179",
    "derivatives/fmriprep/dataset_description.json": "3cd0faefdf9354b11d294a56c07758a3",
    f"derivatives/fmriprep/{_NYU}/func/{_RUN}_acq-PA_run-01_space-fsnative_hemi-R.func.mgz": (
        "43d397cdec123c2b03fc5cb83b3ec193"
    ),
    f"{_MAPS}/rh.angle.mgz": "dcc3fce9dd5f2326a6387814f1a94866",
    f"{_MAPS}/rh.angle_adj.mgz": "0790c586df0bc095c2019d3f1453b6db",
    f"{_MAPS}/rh.eccen.mgz": "2025638956937163299ee8b8dd5473b1",
    f"{_MAPS}/rh.sigma.mgz": "f7200294d249ad1cccfc9425a26f87dd",
    f"{_MAPS}/rh.vexpl.mgz": "979b6e08e96a21d47f78b38b0ee96493",
    f"{_MAPS}/rh.x.mgz": "767ff65b4f6413d868bf83a6576814db",
    f"{_MAPS}/rh.y.mgz": "a7985fe6340ede219c7526615d254515",
    f"derivatives/stimulus_apertures/{_NYU}/{_RUN}_apertures.nii.gz": "20897eb75111850e6cd16851c13b0676",
    f"derivatives/stimulus_apertures/{_NYU}/{_RUN}_run-01_aperture.mat": "f624b801069ab92883fbd9fda707a575",
    f"{_NYU}/func/{_RUN}_acq-PA_run-01_bold.json": "ed5d566147c6975d573c9ffca75be0cb",
    f"{_NYU}/func/{_RUN}_acq-PA_run-01_events.tsv": "c69e9e4ee3666514551de770497e7b5a",
}
# With these, the areas are found too.
NYU_SURFACES = [
    f"derivatives/fmriprep/sub-wlsubj014/anat/sub-wlsubj014_hemi-R_{kind}.surf.gii"
    for kind in ("midthickness", "inflated")
]
_TASKS = ("retmapccw", "retmapclw", "retmapexp", "retmapcon")
FORREST_FILES = [
    "dataset_description.json",
    *(f"task-{task}_bold.json" for task in _TASKS),
    *(f"sub-10/ses-localizer/func/sub-10_ses-localizer_task-{task}_run-1_bold.nii.gz" for task in _TASKS),
]


def _listed_sum(bucket, key):
    """The bucket's own MD5 of a file that was uploaded in one part, else None."""
    with urllib.request.urlopen(f"{bucket}?list-type=2&prefix={key}", timeout=60) as response:
        tag = ElementTree.parse(response).findtext(".//{*}ETag", "").strip('"')
    return tag if len(tag) == 32 else None


def fetch(dataset, sums, folder, bucket=BUCKET):
    """A file that is there with the right sum is not fetched again."""
    for name, expected in sums.items():
        path, expected = folder / dataset / name, expected or _listed_sum(bucket, f"{dataset}/{name}")
        if path.exists() and expected in (None, hashlib.md5(path.read_bytes()).hexdigest()):
            continue
        with urllib.request.urlopen(f"{bucket}/{dataset}/{name}", timeout=60) as response:
            content = response.read()
        if expected not in (None, found := hashlib.md5(content).hexdigest()):
            sys.exit(f"{dataset}/{name} has the MD5 sum {found}, not {expected}.")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)


def _values(path):
    image = nib.load(path)
    return np.asarray(image.agg_data() if path.suffix == ".gii" else image.dataobj, np.float64).ravel()


def _ours(output, *params):
    return (_values(next(output.glob(f"sub-*/func/*gaussian_param-{name}_boldmap.*[iz]"))) for name in params)


def judge_nyu(dataset, output):
    """Name, value and whether it passes; None if it is only reported. Theirs used twelve runs and ours one."""
    theirs = {name: _values(dataset / _MAPS / f"rh.{name}.mgz") for name in ("x", "y", "angle_adj", "eccen", "vexpl")}
    x, y, r2 = _ours(output, "x", "y", "r2")
    areas = _values(dataset / "derivatives/ROIs/sub-wlsubj014/rh.ROIs_V1-4.mgz")
    good = np.isin(areas, (1, 2, 3)) & (theirs["vexpl"] > 0.4) & (theirs["eccen"] < 12.4)
    # vistasoft's y may point down. Their angle from the upper meridian tells, without a look at our maps.
    from_top = theirs["angle_adj"][good]
    from_top = np.radians(from_top) if np.abs(from_top).max() > 7 else from_top
    upward = theirs["y"] * np.sign(np.corrcoef(np.cos(from_top), theirs["y"][good])[0, 1])
    both = good & (r2 > 0.2)
    yield "share of their good vertices that we fit", (share := both.sum() / good.sum()), share > 0.5
    yield "share in the left field", (share := np.mean(x[both] < 0)), share > 0.8
    yield "correlation of x", (r := np.corrcoef(x[both], theirs["x"][both])[0, 1]), r > 0.8
    yield "correlation of y", (r := np.corrcoef(y[both], upward[both])[0, 1]), r > 0.8
    yield "median distance, degrees", (gap := np.median(np.hypot(x - theirs["x"], y - upward)[both])), gap < 1.5
    (size,), sigma = _ours(output, "size"), _values(dataset / _MAPS / "rh.sigma.mgz")
    yield "our size over theirs", np.median(size[both] / sigma[both]), None
    labels = list(output.glob("sub-*/anat/*hemi-R*_desc-areas_dseg.label.gii"))
    yield "files of areas", len(labels), len(labels) == 1
    mapped = (theirs["vexpl"] > 0.1) & (theirs["eccen"] < 12.4)  # our labels go on into the far periphery
    for path in labels:
        for number, name in enumerate(("V1", "V2", "V3", "hV4"), 1):
            ours, drawn = (mapped & (each == number) for each in (_values(path), areas))
            yield (
                f"Dice of {name} with the authors' drawing",
                2 * np.sum(ours & drawn) / (ours.sum() + drawn.sum()),
                None,
            )


def judge_forrest(dataset, output):
    """There is no reference, so the map must at least be contralateral."""
    x, r2 = _ours(output, "x", "r2")
    image = nib.load(next(output.glob("sub-*/func/*gaussian_param-x_boldmap.nii.gz")))
    world_x = nib.affines.apply_affine(image.affine, np.indices(image.shape).reshape(3, -1).T)[:, 0]
    good = r2 > 0.3
    yield "voxels with an R² above 0.3", good.sum(), good.sum() >= 100
    yield "correlation of x with world x", (r := np.corrcoef(world_x[good], x[good])[0, 1]), r < -0.3


JOBS = {
    "ds003787": (NYU_SUMS | dict.fromkeys(NYU_SURFACES), judge_nyu),
    "ds000113": (dict.fromkeys(FORREST_FILES), judge_forrest),
}


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=("fetch", "judge"))
    parser.add_argument("dataset", choices=JOBS)
    parser.add_argument("folder", type=Path, help="gets the dataset and its stimulus file, and holds out/")
    parser.add_argument("--bucket", default=BUCKET)
    given = parser.parse_args(arguments)
    sums, judge = JOBS[given.dataset]
    if given.action == "fetch":
        fetch(given.dataset, sums, given.folder, given.bucket)
        recipe = (Path(__file__).parents[2] / f"docs/recipes/{given.dataset}.md").read_text()
        (given.folder / "stimulus.toml").write_text(re.search(r"```toml\n(.*?)```", recipe, re.DOTALL)[1])
        return 0
    measures = list(judge(given.folder / given.dataset, given.folder / "out"))
    for name, value, passes in measures:
        print(f"{'    ' if passes is None else 'ok  ' if passes else 'FAIL'} {name}: {value:.3g}")
    return int(not all(passes is None or passes for _, _, passes in measures))


if __name__ == "__main__":
    sys.exit(main())
