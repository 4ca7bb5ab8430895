"""The part of the report that sets the clusters against the direct fit."""

from collections.abc import Iterator

import numpy as np

from bids_prf.analyses.microprobe.direct import AGREE, DISAGREEMENTS, MORE_COMPONENTS
from bids_prf.analyses.microprobe.report_probes import best_to_middling, examples
from bids_prf.core.result import Table
from bids_prf.engine.components import MOST_COMPONENTS
from bids_prf.report.blocks import Block, MapSheet, TableView, Text
from bids_prf.results.result import FitResult
from bids_prf.results.words import count_of, listed

_HOW = (
    "Clusters merge pRFs that lie close together, and this result has no direct fit to check them against. Run "
    "--analysis microprobe again, with microprobe.direct_fit left on."
)
_TRUST = (
    "Trust the direct fit where it finds more: clusters merge near pRFs into one that lies between them. "
    "Noise makes it split up to 5% of single pRFs, and more of long ones. It finds three at most."
)


def _counts(fit: FitResult) -> TableView:
    clusters, components = (fit.values(name)[fit.counted()] for name in ("nclusters", "ncomponents"))
    headings = {f"with{n}": count_of(n, "Gaussian") for n in range(1, MOST_COMPONENTS + 1)}
    rows = [
        {"nclusters": int(count)}
        | {name: int(np.sum(components[clusters == count] == n)) for n, name in enumerate(headings, 1)}
        for count in np.unique(clusters)
    ]
    columns = {"nclusters": "Clusters."} | {name: f"Locations with {text}." for name, text in headings.items()}
    several = f"{np.mean(clusters > 1):.0%} of the locations have several clusters"
    finding = f"{several}, and {np.mean(components > 1):.0%} several Gaussians in the direct fit."
    caption = "Locations that count, by their number of clusters and of directly fitted Gaussians."
    return TableView("Clusters and the direct fit", finding, Table.of(rows, columns), caption, headings)


def direct_blocks(fit: FitResult) -> Iterator[Block]:
    """Show both answers, and where they differ."""
    if "disagreement" not in fit.params:
        yield Text(_HOW)
        return
    if not (counted := fit.counted()).any():
        return
    yield _counts(fit)
    codes = np.where(counted, fit.values("disagreement"), AGREE)
    kinds = [f"at {n:,} {text}" for code, text in DISAGREEMENTS.items() if code and (n := np.sum(codes == code))]
    finding = "The two agree at every location that counts."
    if kinds:
        finding = (
            f"They differ at {np.count_nonzero(codes):,} of {count_of(counted.sum(), 'location')}: {listed(kinds)}."
        )
    yield MapSheet("Where the two differ", finding, fit.name, ["nclusters", "ncomponents", "disagreement"], _TRUST)
    merged = best_to_middling(fit, codes == MORE_COMPONENTS, 2)
    if rows := merged + best_to_middling(fit, codes > MORE_COMPONENTS, 2):
        caution = "Do not take the clusters of such locations for pRFs."
        yield examples(fit, rows, "Probe maps where they differ", caution, "The best fit, and a middling one.")
