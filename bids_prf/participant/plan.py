"""What will be fitted for a participant: everything that can be known and checked before the data is read."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bids_prf.analyses.fit_plan import FitPlan
from bids_prf.anatomy.meshes import Anatomy, find_anatomy, linked_roots
from bids_prf.core.errors import UsageError
from bids_prf.core.hrf import Hrf
from bids_prf.core.verdict import Finding
from bids_prf.inputs.bids.dataset import Dataset, open_dataset
from bids_prf.inputs.preprocess.plan import RunPlan
from bids_prf.results.logged import logged_inputs
from bids_prf.results.result import FitResult
from bids_prf.settings import Settings


@dataclass(frozen=True, eq=False)
class GivenObjects:
    """What a function of the Python API gave for all its runs, in place of the files that options name."""

    mask: Any = None
    regions: Any = None
    hrf: Hrf | None = None
    neighbours: Any = None  # faces, or pairs of locations
    earlier: Sequence[FitResult] = ()  # for an analysis that builds on maps


@dataclass(frozen=True, eq=False)
class ParticipantPlan:
    """A participant's fits, with the settings that they follow."""

    subject: str
    settings: Settings
    fits: tuple[FitPlan, ...]
    hrf_file: Hrf | None
    key: str  # changes with every input, setting and version of the program
    warnings: tuple[str, ...] = ()
    checks: Mapping[str, Sequence[Finding]] = field(default_factory=dict)  # for all results of a fit, by its name
    objects: GivenObjects | None = None  # if Python asked for it

    @property
    def in_memory(self) -> bool:
        """Whether its series and results stay in memory, with no output folder."""
        return self.objects is not None

    def anatomy(self, fit: FitPlan, run: RunPlan) -> Anatomy:
        """Say where the participant's meshes are, for the session of a run."""
        return run_anatomy(run, fit.dataset, self.settings.anatomy.fs_subjects_dir)


def run_anatomy(run: RunPlan, dataset: Dataset, fs_subjects_dir: Path | None) -> Anatomy:
    """Say where the meshes of a run's participant and session are."""
    entities = run.files.entities
    return find_anatomy(entities["sub"], dataset.links.values(), fs_subjects_dir, entities.get("ses"))


def stored_study_anatomy(settings: Settings, validating: bool = False) -> Anatomy:
    """Say where the meshes of stored results are: by this run's options and dataset, else by the earlier runs'."""
    roots = linked_roots(settings.output_dir)
    selection = settings.selection if validating else replace(settings.selection, skip_bids_validation=True)
    if settings.bids_dir.is_dir():
        with contextlib.suppress(UsageError):  # several fMRIPrep folders: the links tell which was used
            roots += open_dataset(settings.bids_dir, selection).links.values()
    logged = (paths.get("fs_subjects_dir") for paths in logged_inputs(settings.output_dir, settings.desc))
    folder = settings.anatomy.fs_subjects_dir or next(filter(None, logged), None)
    return find_anatomy(None, dict.fromkeys(roots), folder)


def anatomy_for(fit: FitResult, study: Anatomy) -> Anatomy:
    """Narrow the folders of a study's meshes to the participant and the session of a result."""
    return replace(study, subject=fit.entities.subject, session=fit.entities.get("ses"))
