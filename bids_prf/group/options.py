"""The [group] table of the config file."""

from dataclasses import dataclass
from functools import partial

from bids_prf.core.options import option

_flag = partial(option, group="Group level")


@dataclass(frozen=True)
class GroupOptions:
    """What the group level compares, and how its maps and statistics are made."""

    compare: tuple[str, str] | None = _flag(
        None, "Compare two sessions or fits: the second minus the first.", flags=("--compare",), metavar="L"
    )
    group_by: str | None = _flag(
        None,
        "The column of participants.tsv that names the groups. Default: group.",
        flags=("--group-by",),
        metavar="COLUMN",
    )
    covariates: tuple[str, ...] = _flag(
        (),
        "Columns of participants.tsv, such as age, to estimate and adjust for.",
        flags=("--covariates",),
        metavar="COLUMN",
    )
    controls: str | None = _flag(
        None,
        "The group with which the others are compared. Default: control.",
        flags=("--controls",),
        metavar="GROUP",
    )
    min_participants: int = _flag(
        1,
        "Leave out places where fewer participants count.",
        flags=("--min-participants",),
        metavar="N",
        low=1,
    )
    threshold: bool = _flag(
        True,
        "Average only the locations that count.",
        flags=("--group-threshold",),
    )
    average_participant: bool = _flag(
        False,
        "Also fit the group's mean time series.",
        flags=("--average-participant",),
    )
    lines: tuple[str, ...] = _flag(
        (),
        "A profile along the surface, through these vertices, as in L:312,4410,97.",
        flags=("--line",),
        metavar="HEMI:VERTICES",
    )
    hierarchy: tuple[str, ...] = option(
        (), "The regions that are compared with each other, in order. Default: the atlas's."
    )
    bootstraps: int = option(2000, "Bootstrap samples for each interval.", low=100, high=100000)
    eccentricity_bins: int = option(8, "Bands for size, magnification and paired differences.", low=1, high=100)
    min_bin_locations: int = option(
        5, "--compare: the locations that a participant's hemisphere needs in a band.", low=1, high=100000
    )
    sign_fwhm: float = option(4.0, "Smoothing before field sign, in mm.", low=0.5, high=30)
