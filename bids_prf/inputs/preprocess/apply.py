"""Apply one step of --preprocess to a run's image files."""

from dataclasses import dataclass, replace
from pathlib import Path

from bids_prf.anatomy.meshes import Anatomy
from bids_prf.inputs.preprocess import surface, volume
from bids_prf.inputs.preprocess.hooks import run_hook
from bids_prf.inputs.preprocess.plan import RunPlan
from bids_prf.inputs.preprocess.steps import HOOKS, Step
from bids_prf.io.geometry import Volume


@dataclass(frozen=True)
class RunImages:
    """A run's image files after some steps."""

    paths: tuple[Path, ...]
    motion_table: Path | None = None  # once our motion correction has written one


def apply_step(
    run: RunPlan, step: Step, images: RunImages, reference: Path | None, anatomy: Anatomy, folder: Path
) -> RunImages:
    """Apply a step that works on files, and write into `folder`. Motion correction needs the `reference` volume."""
    first = images.paths[0]
    if step.name == "motion":
        assert reference is not None
        return RunImages((volume.correct_motion(run, first, reference, folder),), folder / volume.MOTION_TABLE)
    if step.name in HOOKS:
        paths = run_hook(run, step, images.paths, folder)
    elif step.name == "slice-timing":
        paths = [volume.correct_slice_timing(run, first, folder)]
    elif step.name == "project":
        paths = surface.project_volume(run, first, anatomy, folder)
    elif isinstance(run.headers[0].part, Volume) and len(images.paths) == 1:
        paths = [volume.smooth_volume(run, first, step.amount, folder)]
    else:
        paths = surface.smooth_surface(run, images.paths, step.amount, anatomy, folder)
    return replace(images, paths=tuple(paths))
