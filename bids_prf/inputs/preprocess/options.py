"""The options that say how runs are prepared for a fit."""

from dataclasses import dataclass

from bids_prf.core.options import option


@dataclass(frozen=True)
class PreprocessOptions:
    """The steps, confounds and censoring of each run."""

    confounds: tuple[str, ...] | None = option(
        None,
        "Columns of the confounds table, or motion, acompcor, none. The default depends on the analysis.",
        metavar="C",
    )
    steps: tuple[str, ...] | None = option(
        None,
        "Steps in order: slice-timing, motion, align, project, smooth=FWHM_MM, smooth-time=FWHM_S, decimate=N, none, "
        "default, or your own "
        "as python:MODULE:FUNCTION, nipype:MODULE:CLASS or run:PROGRAM. Default for raw runs: slice-timing motion.",
        metavar="S",
        key="preprocess",
    )
    transform: str | None = option(
        None,
        "Your own alignment of the runs to the anatomy, as an .lta, ITK or FSL file. May hold {subject} and {session}.",
        metavar="F",
        changes_maps=False,
    )
    depths: tuple[float, ...] = option(
        (),
        "Project volumes at each of these depths, from 0 at the white surface to 1 at the pial. Default: their mean.",
        metavar="D",
        low=0,
        high=1,
        changes_maps=False,  # each result has its own in its name
    )
    dummy_scans: int | None = option(
        None, "Leave out this many first volumes. Default: those flagged as non-steady-state.", metavar="N", low=0
    )
    drop_unsteady: bool = option(True, "Without --dummy-scans, leave out first volumes that are too bright.")
    drop_spikes: bool = option(True, "Leave out volumes in which most locations jump.")
    fd_threshold: float | None = option(
        None, "Leave out volumes whose framewise displacement exceeds this.", metavar="MM", low=0
    )
    start_time: float | None = option(
        None, "Seconds into its TR at which a volume was sampled.", metavar="S", low=-60, high=60
    )
