"""What a BIDS dataset would have said about its runs."""

from dataclasses import dataclass
from pathlib import Path

from bids_prf.core.options import option


@dataclass(frozen=True)
class LooseOptions:
    """The options that only `bids-prf-fit` has."""

    tr: tuple[float, ...] = option(
        (),
        "Seconds between volumes: one, or one per run. Default: that of a JSON beside the run, else the header's.",
        metavar="S",
    )
    data_variable: str | None = option(
        None, "The array of series in a .mat, .npz or HDF5 file, if it holds several.", metavar="NAME"
    )
    time_axis: str | None = option(
        None, "The axis of time in such arrays. Default: the last, unless it cannot be.", choices=("first", "last")
    )
    events: tuple[Path, ...] = option(
        (), "Events tables: one, or one per run. Default: X_events.tsv beside X_bold.nii.gz.", metavar="F"
    )
    confounds_table: tuple[Path, ...] = option(
        (), "One table per run, with a row for each volume. --confounds chooses its columns.", metavar="F"
    )
