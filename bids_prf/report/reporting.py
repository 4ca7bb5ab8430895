"""What an analysis adds to the reports, and what they show of one that adds nothing."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bids_prf.report.blocks import Block, MapSheet
from bids_prf.report.viewer.closeups import Closeup
from bids_prf.report.viewer.explored import SourceRegion, shown_params
from bids_prf.results.evidence import counted_evidence, stored_evidence
from bids_prf.results.result import FitResult
from bids_prf.results.words import capital, quantity


def map_sheet(fit: FitResult, params: Sequence[str], finding: str = "") -> Iterator[MapSheet]:
    """Show those of some maps that a result has, at the locations that count; nothing if none does."""
    names = [name for name in params if name in fit.params and not fit.map(name).labels]
    if not (names and (counted := fit.counted()).any()):
        return
    if not finding and "eccentricity" in names:
        near, far = np.percentile(fit.values("eccentricity")[counted], [5, 95])
        reach = f"{quantity(near, 'eccentricity')} and {quantity(far, 'eccentricity')}"
        finding = f"Nine in ten of the {counted.sum():,} locations that count lie between {reach} from fixation."
    yield MapSheet("Maps", finding or counted_evidence(fit), fit.name, names, "The files are not thresholded.")


def _first_maps(fit: FitResult) -> Iterator[Block]:
    return map_sheet(fit, shown_params(fit)[:4])


def _nothing(*_: object) -> tuple[()]:
    return ()


@dataclass(frozen=True)
class Reporting:
    """An analysis's part of the reports. Each function takes one of its stored results."""

    title: Callable[[str], str] = capital  # the plain name of one of its models
    evidence: Callable[[FitResult], str] = stored_evidence  # a sentence for the first screen
    blocks: Callable[[FitResult], Iterable[Block]] = _first_maps  # below the viewer
    closeups: Callable[[FitResult], Iterable[Closeup]] = _nothing  # what a click on the brain draws

    # These take a result of the group. Its blocks also get the group's other results of the same fit and analysis.
    group_evidence: Callable[[FitResult], str] = lambda fit: ""
    group_blocks: Callable[[FitResult, Sequence[FitResult]], Iterable[Block]] = _nothing
    group_methods: Callable[[FitResult], Iterable[str]] = _nothing  # sentences on the tests in its blocks

    # Further blocks of a participant's result. It also gets their current and usable results, each with its title.
    comparisons: Callable[[FitResult, Mapping[FitResult, str]], Iterable[Block]] = _nothing
    later_blocks: Callable[[FitResult], Iterable[Block]] = _nothing  # they follow `blocks`; another core may draw them
    source: Callable[[FitResult], SourceRegion | None] = lambda fit: None  # if its fields lie on the cortex
