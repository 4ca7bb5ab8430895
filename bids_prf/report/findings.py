"""Sentences that say what a table by region shows."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator

from bids_prf.core.libraries import pd
from bids_prf.core.result import Row, Table
from bids_prf.core.structures import is_structure
from bids_prf.report.blocks import TableView
from bids_prf.results import upgrade
from bids_prf.results.result import FitResult
from bids_prf.results.words import listed, place_name, quantity, term

MOST_REGIONS = 6  # in a figure or a sentence
TOO_FEW = "Too few participants to tell"
_LEVEL = 0.05
_FEWEST_FOR_RANKS = 6  # participants; with fewer, signed ranks cannot reach that level


def corrected_p(row: Row) -> float:
    """Take a row's corrected p, if its table has any."""
    return float(row["p_corrected"] if "p_corrected" in row else row.get("p", math.nan))


def is_significant(row: Row) -> bool:
    """Say whether a row's test passes, after correction."""
    return corrected_p(row) < _LEVEL


def no_evidence(row: Row, otherwise: str) -> str:
    """Word a test that did not pass. It may have had no chance to, or have passed only before correction."""
    if row.get("p", math.nan) < _LEVEL:
        return f"{otherwise} after correction"
    return TOO_FEW if pd.isna(row.get("p")) or row["participants"] < _FEWEST_FOR_RANKS else otherwise


def shown_regions(names: Iterable[str], most: int = MOST_REGIONS) -> list[str]:
    """Choose the first regions, or the whole brain if there are none. Subcortical structures are shown apart."""
    unique = [name for name in dict.fromkeys(names) if not is_structure(name)]
    return [name for name in unique if name != "all"][:most] or unique


def largest_regions(frame: pd.DataFrame) -> list[str]:
    """Name the regions with the most locations, in the table's order; the whole brain only if no other has any."""
    counts = Counter[str]()
    for region, count in zip(frame["region"], frame["n"].fillna(0), strict=True):
        counts[region] += 0 if is_structure(region) else count
    if len(counts := +counts) > 1:
        del counts["all"]
    chosen = dict(counts.most_common(MOST_REGIONS))
    return [region for region in counts if region in chosen]


def in_regions(values: pd.Series, name: str, counts: pd.Series | None = None) -> str:
    """List a measure by region, as in 0.9° in V1 and 1.3° in V2, with the `counts` of participants if they differ."""
    regions = shown_regions(values.dropna().index)
    parts = [f"{quantity(values[region], name)} in {place_name(str(region))}" for region in regions]
    if counts is not None and counts[regions].nunique() > 1:
        parts = [f"{part} (n = {counts[region]})" for part, region in zip(parts, regions, strict=True)]
    return listed(parts)


def regional_finding(frame: pd.DataFrame, name: str, subject: str = "") -> str:
    """Say what a column is in the largest regions. Hemispheres are averaged, weighted by their locations."""
    known = frame[frame["region"].isin(largest_regions(frame)) & (frame["n"] > 0)]
    if name not in known or (known := known.dropna(subset=name)).empty:
        return "" if frame["n"].any() else "No location counts."
    sums = known.assign(total=known[name] * known["n"]).groupby("region", sort=False)[["total", "n"]].sum()
    return f"{subject or 'The ' + term(name).in_sentence} is {in_regions(sums['total'] / sums['n'], name)}."


def region_table(fit: FitResult, name: str, subject: str = "") -> Iterator[TableView]:
    """Show a result's table of regions, under a finding on one of its columns."""
    if (table := upgrade.shown(fit.table("regions"))) and table.frame["n"].any():
        finding = regional_finding(table.frame, name, subject) or regional_finding(table.frame, "r2")
        units = {name: fit.map(name).unit for name in table.columns if name in fit.params}
        units |= {name: table.metadata["ResponseUnit"] for name in table.columns if name.endswith("_response")}
        headings = {name: str(term(name, unit)) for name, unit in units.items()}
        areas = Table.of(table.frame[~table.frame["region"].map(is_structure)], table.columns)
        caption = "Over the locations that count. Brackets hold 95% intervals."
        yield TableView("Areas", finding, areas, caption, headings)
