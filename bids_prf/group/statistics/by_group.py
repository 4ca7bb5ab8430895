"""A cohort's curves, coverage and mean maps, for each of its groups apart."""

from collections.abc import Sequence

import numpy as np

from bids_prf.analyses import analysis_named
from bids_prf.core.arrays import Array, Arrays
from bids_prf.core.facts import Facts
from bids_prf.core.libraries import pd
from bids_prf.core.result import Map, Result
from bids_prf.group.contributions import Contribution
from bids_prf.group.maps.sums import Sums
from bids_prf.group.statistics import means as statistics
from bids_prf.group.statistics.inference import Bootstrap
from bids_prf.group.statistics.measures import BAND, CURVES

_GROUP = {"group": "From participants.tsv."}
_MOST_GROUPS = 8  # a column such as age makes as many groups as participants


def coverage_arrays(contributions: Sequence[Contribution], prefix: str = "") -> Arrays:
    """Average some participants' coverage of the visual field, by region."""
    coverage: dict[str, list[Array]] = {}
    for person in contributions:
        for region, density in person.coverage.items():
            coverage.setdefault(region, []).append(density)
    return {
        f"{prefix}coverage_regions": np.array(list(coverage), str),
        f"{prefix}coverage": np.array([np.mean(found, axis=0) for found in coverage.values()], np.float32),
    }


def _mean_maps(contributions: Sequence[Contribution], size: int, least: int, prefix: str) -> Arrays:
    sums = Sums(size)
    for person in contributions:
        for name, values in person.maps.load().compared.items():
            sums.add(name, Map(values, "", "", "angle" if name == "angle" else "linear"))
    return {f"{prefix}mean_{name}": item.values for name, item in sums.maps(least)["mean"].items()}


def least_shown(participants: int) -> int:
    """Say for how many of some participants a location must count, for their mean map to show it."""
    return max(1, participants // 3)


def add_groups(result: Result, contributions: Sequence[Contribution], size: int, bootstrap: Bootstrap) -> None:
    """Add `groupcurves`, a table groupSUFFIX for each pooled one, and arrays groupN_…, if there are groups."""
    groups: dict[str, list[Contribution]] = {}
    for person in contributions:
        if name := person.overall["group"]:
            groups.setdefault(name, []).append(person)
    if not 1 < len(groups) <= _MOST_GROUPS:
        return
    result.add(GroupSizes({name: len(members) for name, members in groups.items()}))
    for number, members in enumerate(groups.values()):
        result.arrays |= coverage_arrays(members, f"group{number}_")
        result.arrays |= _mean_maps(members, size, least_shown(len(members)), f"group{number}_")
    for pooled in analysis_named(result.analysis).pooled_tables:
        frames = [
            person.pooled[pooled.suffix].assign(group=name)
            for name, members in groups.items()
            for person in members
            if pooled.suffix in person.pooled
        ]
        if frames:
            by = _GROUP | dict(pooled.by)
            result.tables[f"group{pooled.suffix}"] = statistics.intervals(
                pd.concat(frames), by, [pooled.column], bootstrap
            )
    if curves := [row for members in groups.values() for person in members for row in person.curves]:
        by = _GROUP | {"region": "The region."} | BAND
        means = statistics.intervals(pd.DataFrame(curves), by, list(CURVES), bootstrap)
        result.tables["groupcurves"] = statistics.with_caveats(means)


class GroupSizes(Facts):
    """The key that a cohort's `_fit.json` has if there are several groups."""

    groups: dict[str, int] | None = None  # how many participants each has
