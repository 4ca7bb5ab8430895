"""The options with which `bids-prf-simulate` and `bids-prf-plan` are given a stimulus that has no runs yet."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from bids_prf.cli.parser import Parser, add_setting
from bids_prf.core.convert import build
from bids_prf.core.errors import UsageError
from bids_prf.core.options import declared_options, option
from bids_prf.inputs.stimulus.options import StimulusOptions

if TYPE_CHECKING:
    from bids_prf.core.stimulus import Stimulus
    from bids_prf.inputs.stimulus.request import StimulusRequest


MOST_VOLUMES = 20_000


@dataclass(frozen=True)
class ScanOptions:
    """How the runs of a design would be acquired."""

    tr: float | None = option(None, "Seconds between volumes.", metavar="S", low=0.01, high=30)
    volumes: int | None = option(
        None, "Of a run. Default: it ends with its stimulus.", metavar="N", low=10, high=MOST_VOLUMES
    )


def add_design_options(parser: Parser) -> None:
    """Add the options of the stimulus and of the scan."""
    group = parser.add_argument_group("Your own stimulus")
    for setting in (*declared_options(StimulusOptions), *declared_options(ScanOptions)):
        if setting.key == "stimulus":
            setting = setting.reworded("A stimulus file of apertures or paradigms.")
        add_setting(group, setting)


def take_design(given: dict[str, Any], most_volumes: int = MOST_VOLUMES) -> list[tuple["StimulusRequest", "Stimulus"]]:
    """Remove those options from parsed arguments, and read each stimulus that they describe; none without them."""
    values = [
        {setting.name: given.pop(setting.key) for setting in declared_options(owner) if setting.key in given}
        for owner in (StimulusOptions, ScanOptions)
    ]
    if not any(values):
        return []
    from bids_prf.inputs.loose.stimuli import LooseStimulus
    from bids_prf.inputs.stimulus.kinds import read_stimulus
    from bids_prf.participant.run_planning import FEWEST_VOLUMES

    stimulus, scan = (
        LooseStimulus(build(StimulusOptions, values[0], "Options")),
        build(ScanOptions, values[1], "Options"),
    )
    kinds = stimulus.kinds_of_run()
    if scan.tr is None:
        raise UsageError("Give --tr: the seconds between volumes.")
    requests = [stimulus.timed(entry, entities, scan.tr, scan.volumes) for entry, entities in kinds]
    if (longest := max(request.volumes for request in requests)) > most_volumes:
        raise UsageError(
            f"At a --tr of {scan.tr:g} s, a run has {longest:,} volumes; the limit is {most_volumes:,}. Check that the "
            "TR is in seconds, or give fewer --volumes."
        )
    stimuli = [read_stimulus(request) for request in requests]
    if (shortest := min(request.volumes for request in requests)) < FEWEST_VOLUMES:
        raise UsageError(
            f"The stimulus lasts {shortest} volumes; a run needs {FEWEST_VOLUMES}. Check --frame-duration."
        )
    return list(zip(requests, stimuli, strict=True))
