"""The options that select runs."""

from dataclasses import dataclass
from pathlib import Path

from bids_prf.core.options import running_option, selection_option


@dataclass(frozen=True)
class Selection:
    """Which of a dataset's runs are used."""

    participant_label: tuple[str, ...] = selection_option(
        (),
        "Participants, with or without sub-, or a file that lists them. Default: all.",
        flags=("--subject-label",),
        metavar="L",
    )
    session_label: tuple[str, ...] = selection_option((), "Sessions, with or without ses-. Default: all.", metavar="L")
    task: tuple[str, ...] = selection_option(
        (),
        "Tasks or fit labels. Default: those that the stimulus file names.",
        flags=("--task-id",),
        metavar="T",
    )
    bids_filter_file: Path | None = selection_option(None, "pybids filters, in fMRIPrep's form.", metavar="F")
    derivatives: Path | None = selection_option(
        None,
        "The preprocessed runs, or BIDS_DIR for the raw ones. Default: fMRIPrep's, if there are any.",
        metavar="DIR",
    )
    space: tuple[str, ...] = selection_option(
        (),
        "The space, as NAME, NAME:res-2 or NAME:den-91k. With fsnative, raw or T1w volumes are taken to the surface.",
        metavar="S",
    )
    skip_bids_validation: bool = running_option(False, "Do not check that BIDS_DIR is a BIDS dataset.")
