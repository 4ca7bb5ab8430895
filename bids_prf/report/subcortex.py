"""Slices through the subcortical voxels of a CIFTI result, where those respond (Benson et al., 2018, Fig. 6)."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.ndimage import uniform_filter

from bids_prf.core.arrays import Array
from bids_prf.core.result import Table
from bids_prf.core.run import LEFT, UNKNOWN
from bids_prf.core.structures import is_structure, plain_name
from bids_prf.io.geometry import Grayordinates
from bids_prf.report.blocks import Block, MapSheet, TableView, Text
from bids_prf.report.viewer.explored import Explored
from bids_prf.results.words import count_of

_SHOWN = ("angle", "eccentricity", "size", "r2")
# Our choices. Noise passes at single voxels anywhere; the LGN fills most of a box of 3 × 3 × 3 voxels of 2 mm.
_LEAST_CLUSTER = 8
_MOST_SHEETS = 3


def _counted_around(result: Explored, part: Grayordinates) -> Array:
    """At each voxel that counts, count those that do among the 27 around it. Other locations get 0."""
    locations = result.fit.geometry.locations
    chosen = result.counted & part.is_voxel[locations]
    voxels = tuple(part.axis.voxel[locations[chosen]].T)
    cube, around = np.zeros(part.axis.volume_shape, np.float32), np.zeros(len(locations))
    cube[voxels] = 27
    around[chosen] = np.rint(uniform_filter(cube, 3, mode="constant")[voxels])
    return around


def _finding(result: Explored, name: str, members: Array) -> str:
    counted = members[result.counted[members]]
    finding = f"In the {plain_name(name)}, {len(counted):,} of {count_of(len(members), 'voxel')} count."
    sides = result.fit.geometry.hemisphere(result.fit.entities.space)[counted]
    x = next((layer.values[counted] for layer in result.layers if layer.key == "x"), None)
    if x is None or result.fit.record.mirrored == "x" or not (sided := sides != UNKNOWN).any():
        return finding
    return f"{finding} {np.mean((x[sided] > 0) == (sides[sided] == LEFT)):.0%} of those see the opposite side."


def _sheets(result: Explored, around: Array, maps: Sequence[str]) -> Iterator[MapSheet]:
    """Slice through the densest cluster of each region that has one. Of nested regions, the smaller names it."""
    regions = sorted(result.regions_and_structures.items(), key=lambda each: len(each[1]))
    remaining = around.copy()
    for number in range(_MOST_SHEETS):
        if remaining[peak := int(remaining.argmax())] < (_LEAST_CLUSTER if number else 1):
            return
        name, members = next(each for each in regions if peak in each[1])
        caption = "Slices through the densest cluster of voxels that count."
        if remaining[peak] < _LEAST_CLUSTER:
            caption = "No subcortical structure has a cluster of voxels that count. Scattered ones are probably noise."
        title = f"Subcortex: {plain_name(name)}"
        yield MapSheet(title, _finding(result, name, members), result.fit.name, maps, caption, through=peak)
        remaining[members] = 0


def subcortex_blocks(result: Explored) -> Iterator[Block]:
    """Show a result's subcortical voxels, if it has any: their slices, and their rows of the table of regions."""
    part = result.fit.geometry.parts[0]
    if not (isinstance(part, Grayordinates) and result.fit.geometry.structures()):
        return
    if not (around := _counted_around(result, part)).any():
        yield Text("No subcortical voxel counts.")
        return
    keys = [layer.key for layer in result.layers]
    yield from _sheets(result, around, [key for key in _SHOWN if key in keys] or keys[:2])
    if (table := result.fit.table("regions")) and (own := table.frame["region"].map(is_structure)).any():
        finding = f"{count_of(int(np.count_nonzero(around)), 'subcortical voxel')} count in all."
        caption = "The structures are those that the runs name. Noise alone lets a few voxels count in each."
        yield TableView(
            "Subcortical structures", finding, Table.of(table.frame[own], table.columns), caption, folded=True
        )
