"""Record what a release stores and offers, for test_release.py.

Run it in that release's checkout: `python tests/release/record.py 2` writes format-2.tar.xz and format-2.json.
The study is simulated, and cut down to 24 locations so that it stays small.
"""

import inspect
import json
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
from PIL import Image

import bids_prf
from bids_prf.cli import loose, plan
from bids_prf.cli.parser import build_parser, every_option
from bids_prf.core.options import declared_options
from bids_prf.inputs.stimulus.entries import Entry, ParadigmEntry
from bids_prf.simulate.options import SimulationOptions

PLACEHOLDER = "/study"  # stands for the folder in which the archive is unpacked
SPACE = "MNI152NLin2009cAsym"
CONFIGS = {
    "prf": 'task = "retinotopy"\nspace = "{space}"\nmodel = ["gaussian", "css"]\ncross_validate = true\n'
    'atlas = "{atlas}"\n[prf]\ndrift_degree = 2\nexport = ["neuropythy"]\n',
    "surface": 'task = "retinotopy"\nspace = "fsaverage5"\nhrf = "spm"\ndesc = "surface"\nparticipant_label = "01"\n'
    "[prf]\nstandard_errors = false\n",
    "microprobe": 'task = "retinotopy"\nspace = "{space}"\nanalysis = "microprobe"\nstimulus_pixels = 128\n'
    "[microprobe]\ngrid = 40\nmax_clusters = 2\n",
    "glm": 'task = "multifocal"\n[glm]\ncontrasts = ["inner=ring1_wedge1-ring2_wedge1"]\n',
    "phase": 'task = "wedgesrings"\nanalysis = "phase"\nsplit_half = true\n',
    "encoding": 'task = "images"\n[encoding]\nfrequencies = 5\nlocations = 20\n',
}
CONFIGS_SINCE_2 = {
    "stacked": 'task = "retinotopy"\nspace = "{space}"\nmodel = ["dog", "multi"]\nhrf = "spm"\ndesc = "stacked"\n'
    'participant_label = "01"\nstack_maps = true\nsave_predictions = true\n[prf]\nexport = ["table"]\n',
    "posterior": 'task = "retinotopy"\nspace = "{space}"\nestimator = "posterior"\ndesc = "posterior"\n'
    'participant_label = "01"\nmin_r2 = 1\n',
}


def unpacked(version, folder):
    """A release's study, as if it had been fitted in this folder."""
    with tarfile.open(Path(__file__).with_name(f"format-{version}.tar.xz")) as archive:
        archive.extractall(folder, filter="data")
    for path in [*folder.rglob("*.json"), *folder.rglob("*.toml")]:
        if f'"{PLACEHOLDER}' in (text := path.read_text()):
            path.write_text(text.replace(f'"{PLACEHOLDER}', f'"{folder}'))
    return folder


def command(module, *arguments):
    code = f"import sys; from bids_prf.cli.{module} import main; sys.exit(main(sys.argv[1:]))"
    return subprocess.run([sys.executable, "-P", "-c", code, *map(str, arguments)], check=True, stdout=-1).stdout


def cut_down(path, voxels):
    image = nib.load(path)
    values = np.asarray(image.dataobj)[voxels]
    affine = np.array([[3.0, 0, 0, -4.5], [0, 3, 0, -90], [0, 0, 3, 0], [0, 0, 0, 1]])
    small = nib.Nifti1Image(np.rint(values).astype(np.int16).reshape(4, 3, 2, *values.shape[1:]), affine)
    small.header["pixdim"][4] = image.header["pixdim"][4]
    small.to_filename(path)


def add_surface_run(volume):
    """The voxels' series on twelve vertices of each hemisphere."""
    series = np.asarray(nib.load(volume).dataobj, np.float32).reshape(2, 12, -1)
    sidecar = volume.with_name(volume.name.replace(".nii.gz", ".json"))
    for hemi, own in zip("LR", series, strict=True):
        stem = volume.name.replace(f"space-{SPACE}_desc-preproc_bold.nii.gz", f"hemi-{hemi}_space-fsaverage5_bold")
        arrays = [nib.gifti.GiftiDataArray(np.pad(column, (0, 10242 - 12))) for column in own.T]
        nib.GiftiImage(darrays=arrays).to_filename(volume.with_name(f"{stem}.func.gii"))
        shutil.copy(sidecar, volume.with_name(f"{stem}.json"))


def simulate(bids):
    experiments = ("bars", "multifocal", "wedges-rings", "images")
    sizes = ("--runs", 1, "--training-images", 35, "--test-images", 4, "--r2", 0.8)
    command("simulate", bids, "--experiment", *experiments, "--format", "nifti", *sizes)
    for subject in ("sub-01", "sub-02"):
        truth = bids / "derivatives" / "truth" / subject / "func"
        (labels,) = truth.glob("*_dseg.nii.gz")
        inside = np.argwhere(nib.load(labels).get_fdata() > 0)
        voxels = tuple(inside[np.linspace(0, len(inside) - 1, 24).astype(int)].T)
        for path in [labels, *bids.glob(f"derivatives/fmriprep/{subject}/func/*.nii.gz")]:
            cut_down(path, voxels)
        for path in [*truth.glob("*_boldmap.*"), *bids.glob(f"{subject}/func/*.nii.gz")]:
            path.unlink()
    add_surface_run(next(bids.glob("derivatives/fmriprep/sub-01/func/*retinotopy*.nii.gz")))
    shutil.rmtree(bids / "stimuli" / "library")
    for path in bids.glob("stimuli/*/*.png"):
        Image.open(path).resize((32, 32), Image.Resampling.BOX).save(path)
    for path in bids.glob("stimuli/multifocal/run-*"):
        path.unlink()
    movie = bids / "stimuli" / "bars.npy"
    np.savez_compressed(movie.with_suffix(".npz"), np.load(movie))
    movie.unlink()
    entries = bids / "code" / "stimulus.toml"
    entries.write_text(entries.read_text().replace("bars.npy", "bars.npz"))


def fit(root):
    atlas = f"derivatives/truth/sub-{{subject}}/func/sub-{{subject}}_space-{SPACE}_dseg.nii.gz"
    for name, text in (CONFIGS | CONFIGS_SINCE_2).items():
        (root / f"{name}.toml").write_text(text.format(space=SPACE, atlas=atlas))
        command("main", root / "bids", root / "out", "participant", "--config", root / f"{name}.toml", "--no-report")
    chosen = ("--analysis", "glm", "--no-average-participant", "--no-report")
    command("main", root / "bids", root / "out", "group", *chosen)
    for path in root.glob("out/logs/*.log"):
        path.unlink()


def names(out):
    """Each file's name, with a table's columns or a sidecar's keys."""
    found = {}
    for path in sorted(out.rglob("*")):
        if path.is_file() and path.parent.name != "logs" and "sub-02" not in path.name:
            columns = path.read_text().partition("\n")[0].split("\t") if path.suffix == ".tsv" else []
            keys = list(json.loads(path.read_text())) if path.name.endswith("_fit.json") else []
            found[path.relative_to(out).as_posix()] = " ".join(columns + keys)
    return found


def python_names():
    """Each public function's parameters, and those members of each public class that the manual names."""
    manual = " ".join(path.read_text() for path in Path("docs").rglob("*.md"))
    code = " ".join(re.findall(r"```python.*?```|`[^`\n]+`", manual, re.DOTALL))
    api = " ".join(re.findall(r"`[^`\n]+`", Path("docs/api.md").read_text()))
    named = {*re.findall(r"(?:fit|stored|self|model|probes|[)`])\.(\w+)|def (\w+)", code)}
    named = {name for pair in named for name in pair} | {*re.findall(r"`(\w+)[`(]", api)}
    found = {}
    for name in bids_prf.__all__:
        item = getattr(bids_prf, name)
        if inspect.isfunction(item):
            found[name] = [[p.name, p.kind.name] for p in inspect.signature(item).parameters.values()]
        elif inspect.isclass(item):
            found[name] = [member for member in dir(item) if member in named and not member.startswith("_")]
    return found


def flags(parser):
    return [flag for action in parser._actions for flag in action.option_strings]


def options():
    return {
        "flags": flags(build_parser()),
        "loose flags": flags(loose.build_parser()),
        "planning flags": flags(plan.build_parser()),
        "choices": {each.key: each.option.choices for each in every_option() if each.option.choices},
        "config keys": [each.key for each in every_option()],
        "simulator flags": [flag for each in declared_options(SimulationOptions) for flag in each.flags],
        "stimulus keys": list(Entry.__dataclass_fields__),
        "paradigm keys": list(ParadigmEntry.__dataclass_fields__),
    }


def main(version):
    target = Path(__file__).with_name(f"format-{version}")
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        simulate(root / "bids")
        fit(root)
        command("main", root / "bids", shutil.copytree(root / "out", root / "all"), "group", "--no-report")
        record = {**options(), "python": python_names(), "files": names(root / "all")}
        shutil.rmtree(root / "all")
        for path in [*root.rglob("*.json"), *root.rglob("*.toml")]:
            path.write_text(path.read_text().replace(folder, PLACEHOLDER))
        with tarfile.open(target.with_suffix(".tar.xz"), "w:xz") as archive:
            for path in sorted(root.iterdir()):
                archive.add(path, path.name)
    target.with_suffix(".json").write_text(json.dumps(record, indent=0) + "\n")


if __name__ == "__main__":
    main(sys.argv[1])
