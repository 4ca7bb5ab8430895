"""The region designs of Henriksson et al. (2012) and Kay et al. (2008)."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.stimulus import Sector
from bids_prf.inputs.stimulus.regions import sector


@dataclass(frozen=True, eq=False)
class RegionDesign:
    """An experiment that switches regions of the visual field on and off in steps of equal length."""

    regions: tuple[Sector, ...]
    runs: tuple[Array, ...]  # each (steps, regions), True where the region is on
    step: float  # seconds
    tr: float  # the paper's
    sets: tuple[int, ...] = ()  # of each region: those of one set share no border, and are flashed together

    @property
    def radius(self) -> float:
        """The outermost edge of its regions, in degrees."""
        return max(region.ecc_max for region in self.regions)


def _dartboard(rings: list[tuple[float, float]]) -> list[Sector]:
    """Cut each ring, given by its inner and outer eccentricity, into eight sectors."""
    return [
        sector(f"ring{ring + 1}_wedge{wedge + 1}", inner, outer, 45.0 * wedge, 45.0 * (wedge + 1))
        for ring, (inner, outer) in enumerate(rings)
        for wedge in range(8)
    ]


def quadratic_residues(prime: int) -> Array:
    """Mark the squares modulo `prime`. For a prime 4n + 3, the cyclic shifts are nearly orthogonal."""
    return np.isin(np.arange(prime), np.arange(prime) ** 2 % prime)


def m_sequence(levels: int, order: int) -> Array:
    """Make a maximal-length sequence over a prime number of levels, from the first feedback taps that give one."""
    length = levels**order - 1
    for taps in itertools.product(range(1, levels), *[range(levels)] * (order - 1)):
        values = [0] * (order - 1) + [1]
        for _ in range(length - 1):
            values.append(sum(tap * value for tap, value in zip(taps, values[-order:], strict=True)) % levels)
        if len({tuple(values[start : start + order]) for start in range(length)}) == length:
            return np.array(values[:length])
    raise ValueError(f"{levels} is not prime")


def multifocal(repeats: int = 4) -> RegionDesign:
    """Build the 24-region multifocal design of Henriksson et al. (2012), with `repeats` equal runs."""
    regions = _dartboard([(1.0, 3.2), (3.5, 6.7), (7.2, 12.0)])
    # Neighbours get distant shifts, so that a wrong HRF does not leak one's response into the next.
    sequences = np.column_stack([np.roll(quadratic_residues(31), 3 * number) for number in range(len(regions))])
    sets = tuple((number // 8 + number) % 2 + 1 for number in range(len(regions)))
    return RegionDesign(tuple(regions), (np.pad(sequences, ((1, 1), (0, 0))),) * repeats, 7.2, 1.8, sets)


def blocked(repeats: int = 2) -> RegionDesign:
    """Build the blocked design of Henriksson et al. (2012), with two runs for each repeat."""
    names = ("right", "upper_right", "up", "upper_left", "left", "lower_left", "down", "lower_right")
    regions = []
    for number, name in enumerate(names):
        inner, outer, middle = (0.8, 3.5, 2.1) if number % 2 else (2.0, 8.0, 5.0)
        regions.append(replace(sector(name, inner, outer, 45 * number - 22.5, 45 * number + 22.5), eccentricity=middle))
    regions += [sector("fovea", 0, 0.8, 0, 360), replace(sector("fovea_large", 0, 2, 0, 360), mapped=False)]
    runs = []
    for repeat, shown in itertools.product(range(repeats), ([0, 2, 4, 6, 9], [1, 3, 5, 7, 8])):
        # Strides of 2 and 3 through five positions: each comes once in each half, after another neighbour.
        order = [shown[(repeat + stride * block) % 5] for stride in (2, 3) for block in range(5)]
        run = np.zeros((33, len(regions)), bool)
        for block, region in enumerate(order):
            run[1 + 3 * block : 3 + 3 * block, region] = True
        runs.append(run)
    return RegionDesign(tuple(regions), tuple(runs), 7.2, 1.8)


def msequence(repeats: int = 1) -> RegionDesign:
    """Build the 33-region design of Kay et al. (2008). Each repeat spreads one m-sequence over three runs."""
    regions = [sector("centre", 0, 0.5, 0, 360), *_dartboard(list(itertools.pairwise([0.5, 1.3, 2.8, 5.4, 10.0])))]
    on = m_sequence(5, 4) == 1
    sequences = np.column_stack([np.roll(on, 4 * number) for number in range(len(regions))])
    return RegionDesign(tuple(regions), tuple(np.split(sequences, 3)) * repeats, 4.0, 1.0)


DESIGNS: dict[str, Callable[..., RegionDesign]] = {"multifocal": multifocal, "blocked": blocked, "msequence": msequence}
