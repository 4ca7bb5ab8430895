"""Sectors of the visual field and their events, as a Stimulus."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.stimulus import Event, Sector, Stimulus
from bids_prf.engine.resample import resize
from bids_prf.inputs.stimulus.movie import Showing, build_stimulus

_FINEST_PIXELS = 512


def angular_span(angle_min: float, angle_max: float) -> float:
    """Give the degrees counter-clockwise from min to max. Equal ends span the circle."""
    span = (angle_max - angle_min) % 360
    return 360.0 if min(span, 360 - span) < 1e-6 else span


def sector(name: str, ecc_min: float, ecc_max: float, angle_min: float, angle_max: float) -> Sector:
    """Make a sector whose eccentricity and angle are the midpoints of its borders."""
    span = angular_span(angle_min, angle_max)
    angle = np.nan if span == 360 else (angle_min + span / 2) % 360
    return Sector(name, ecc_min, ecc_max, angle_min, angle_max, (ecc_min + ecc_max) / 2, angle)


def region_masks(regions: Sequence[Sector], radius: float, pixels: int) -> Array:
    """Draw the share of each pixel that each region covers, as (regions, rows, columns).

    A region without geometry is 0 throughout.
    """
    fine = pixels * max(1, _FINEST_PIXELS // pixels)
    centres = ((np.arange(fine) + 0.5) / fine * 2 - 1) * radius
    x, y = np.meshgrid(centres, -centres)
    eccentricity, angle = np.hypot(x, y), np.degrees(np.arctan2(y, x))
    masks = np.zeros((len(regions), pixels, pixels), np.float32)
    for mask, region in zip(masks, regions, strict=True):
        inside = (eccentricity >= region.ecc_min) & (eccentricity < region.ecc_max)
        inside[inside] = (angle[inside] - region.angle_min) % 360 < angular_span(region.angle_min, region.angle_max)
        mask[:] = resize(inside, (pixels, pixels))
    return masks


def joined(events: Sequence[Event]) -> tuple[Event, ...]:
    """Merge each region's overlapping events, since a region is either on or off."""
    blocks: list[Event] = []
    for event in sorted(events, key=lambda event: (event.name, event.onset)):
        if blocks and (last := blocks[-1]).name == event.name and event.onset < last.onset + last.duration - 1e-6:
            blocks[-1] = replace(last, duration=max(last.duration, event.onset + event.duration - last.onset))
        else:
            blocks.append(event)
    return tuple(sorted(blocks, key=lambda event: event.onset))


def _showings(masks: Array, numbers: dict[str, int], events: Sequence[Event]) -> Iterator[Showing]:
    """Yield the sum of the regions that are on, from each change to the next."""
    changes = [(round(event.onset, 4), numbers[event.name], 1) for event in events]
    changes += [(round(event.onset + event.duration, 4), numbers[event.name], -1) for event in events]
    showing = np.zeros(len(masks), int)
    for (time, region, change), (following, _, _) in itertools.pairwise(sorted(changes)):
        showing[region] += change
        if following > time:
            yield masks[showing > 0].sum(axis=0), time, following - time


def regions_stimulus(
    regions: Sequence[Sector], events: Sequence[Event], radius: float, pixels: int = 128, max_frames: float = np.inf
) -> Stimulus:
    """Build the stimulus of a region design: its events for the GLM, and its frames for a pRF fit."""
    blocks, masks = joined(events), region_masks(regions, radius, pixels)
    numbers = {region.name: number for number, region in enumerate(regions)}
    shortest = min(duration for _, _, duration in _showings(masks[:, :1, :1], numbers, blocks))
    stimulus = build_stimulus(
        lambda: _showings(masks, numbers, blocks), 2 * radius, 2 * radius, pixels, max_frames, shortest
    )
    if not len(stimulus.frames):  # conditions without geometry, as in a localiser
        start, end = blocks[0].onset, max(block.onset + block.duration for block in blocks)
        stimulus = Stimulus(
            masks[:1] * 0, np.zeros(1, np.intp), np.array([start]), np.array([end - start]), 2 * radius, 2 * radius
        )
    return replace(stimulus, kind="regions", regions=tuple(regions), events=blocks)
