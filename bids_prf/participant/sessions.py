"""Reliability between sessions, where --split-by session has fitted them apart."""

import itertools
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.libraries import pd
from bids_prf.core.result import Table, strongest
from bids_prf.io.files import remove, write_table
from bids_prf.io.output_names import file_stem, sidecar_of
from bids_prf.report.blocks import Block, Section, TableView
from bids_prf.report.findings import regional_finding
from bids_prf.results.folder import stored_fits
from bids_prf.results.result import FitResult
from bids_prf.results.staleness import stale_results
from bids_prf.results.summaries.regions import region_parts
from bids_prf.results.summaries.reliability import COLUMNS, PARAMS, counted_in_both, reliability_table
from bids_prf.results.words import fit_name

_MOST_PICTURES = 6


@dataclass(frozen=True, eq=False)
class _Pair:
    """Two sessions' results, with their values and agreement at the locations that count in both."""

    fits: tuple[FitResult, FitResult]
    values: list[dict[str, Array]]
    table: Table


def _pair(first: FitResult, second: FitResult) -> _Pair:
    rows = counted_in_both(first, second)
    values = [
        {name: strongest(fit.values(name))[own] for name in PARAMS}
        for fit, own in zip((first, second), rows, strict=True)
    ]
    regions = {name: np.flatnonzero(np.isin(rows[0], inside)) for name, inside in first.regions.items()}
    groups = region_parts(regions, first.arrays["hemisphere"][rows[0]])
    return _Pair((first, second), values, reliability_table(values[0], values[1], groups))


def _across_sessions(fit: FitResult) -> str:
    return file_stem({**fit.entities, "ses": None})


def _compared(fits: Sequence[FitResult]) -> Iterator[tuple[str, list[_Pair], Table]]:
    """Yield each result that was fitted in several sessions: its name, its pairs of sessions, and their table."""
    series: dict[str, list[FitResult]] = {}
    for fit in fits:
        if "ses" in fit.entities and set(PARAMS) <= set(fit.params):
            series.setdefault(_across_sessions(fit), []).append(fit)
    for stem, members in series.items():
        pairs = [_pair(*two) for two in itertools.combinations(members, 2) if two[0].geometry.matches(two[1].geometry)]
        frames = [
            pair.table.frame.assign(first=pair.fits[0].entities["ses"], second=pair.fits[1].entities["ses"])
            for pair in pairs
        ]
        if pairs:
            yield stem, pairs, Table.of(pd.concat(frames), {"first": "One session.", "second": "The other."} | COLUMNS)


def comparable(fits: Sequence[FitResult], stale: Collection[str]) -> list[FitResult]:
    """Keep the results that can stand for their session: neither stale nor unusable."""
    return [fit for fit in fits if fit.name not in stale and fit.verdict != "unusable"]


def write_session_tables(output: Path, subject: str, desc: str | None, root: Path) -> None:
    """Write the table of reliability between sessions for each result that has several, and remove outdated ones."""
    fits = stored_fits(output, subject, desc)
    tables = {stem: table for stem, _, table in _compared(comparable(fits, stale_results(output, subject, desc, root)))}
    for stem in {_across_sessions(fit) for fit in fits if "ses" in fit.entities}:
        path = output / f"sub-{subject}" / "func" / f"{stem}_sessions.tsv"
        if stem in tables:
            write_table(path, tables[stem])
        else:
            remove(path, sidecar_of(path))


def session_sections(fits: Sequence[FitResult], title_of: Callable[[FitResult], str]) -> Iterator[Section]:
    """Make the report's sections on reliability between sessions."""
    from bids_prf.report.agreement import agreement_picture  # matplotlib is slow to import

    for _, pairs, table in _compared(fits):
        blocks: list[Block] = []
        for pair in pairs[:_MOST_PICTURES]:
            first, second = (f"Session {fit.entities['ses']}" for fit in pair.fits)
            title = f"{first} against session {pair.fits[1].entities['ses']}"
            blocks += agreement_picture(pair.values[0], pair.values[1], (first, second), pair.fits[0].radius, title)
        of_angle = table.frame[table.frame["param"] == "angle"]
        finding = regional_finding(of_angle, "correlation", "The correlation of angle")
        blocks.append(TableView("By area", finding, table, headings={"first": "One session", "second": "The other"}))
        fit = pairs[0].fits[0]
        across = fit_name({key: label for key, label in fit.entities.items() if key != "ses"})
        yield Section(title_of(fit), blocks, f"between sessions: {across}")
