"""A cohort's atlas and its profiles along the surface, for the node that writes it."""

from collections.abc import Mapping, Sequence

from bids_prf.anatomy.atlas_spaces import read_regions
from bids_prf.anatomy.registration import midthickness
from bids_prf.anatomy.templates import family
from bids_prf.core.arrays import Array
from bids_prf.core.errors import MissingInputError
from bids_prf.core.mesh import line_through
from bids_prf.core.result import Map, Result, Table
from bids_prf.group.cohorts import Cohort, anatomy_of
from bids_prf.group.contributions import Contribution
from bids_prf.group.maps import atlases
from bids_prf.group.maps.atlases import LabelCounts, Labels
from bids_prf.group.maps.midpoints import midpoint_tables
from bids_prf.group.plan import GroupPlan, parse_line

_PROFILED = ("angle", "eccentricity", "size", "fieldsign")


def _shared_atlas(result: Result, plan: GroupPlan, cohort: Cohort) -> dict[str, Labels]:
    patterns = plan.settings.anatomy.shared_atlases
    try:
        anatomy = anatomy_of(cohort.members[0], plan.anatomy)
        return {"atlas": read_regions(patterns, cohort.geometry, cohort.space, anatomy)[0]} if patterns else {}
    except MissingInputError as error:
        result.note("atlas", f"{cohort.name} has no overlap with the atlas.", str(error))
        return {}


def add_atlas(
    result: Result, plan: GroupPlan, cohort: Cohort, contributions: Sequence[Contribution], passing: Mapping[str, Map]
) -> Array | None:
    """Add the atlas of the participants' own areas to a result, with its overlaps and midpoints.

    `passing` are the count maps. Returns the maximum-probability labels, or None if nobody has areas.
    """
    labelled = [person for person in contributions if person.has_labels]
    counts = LabelCounts(len(cohort.geometry.locations))
    for person in labelled:
        counts.add(person.maps.load().labels)
    if not any(count.any() for count in counts.counts.values()):
        return None
    names = tuple(counts.counts)
    best = counts.most_probable(plan.options.min_participants)
    meaning = "The share of participants whose area holds the location."
    result.maps["probability"] = Map(counts.probabilities(), "fraction", meaning, labels=names)
    meaning = "The most probable area, where at least half of the participants have any; else 0."
    result.maps["maxprobability"] = Map(best, "", meaning, "label", metadata={"Levels": dict(enumerate(names, 1))})
    result.details["LabelsFrom"] = "own labels" if labelled[0].source == "own labels" else "proposed"
    shared = _shared_atlas(result, plan, cohort)
    hemisphere = cohort.geometry.hemisphere(cohort.space)
    if shared and "eccentricity" in passing:
        mapped = passing["eccentricity"].values >= len(contributions) / 2
        shared["atlas_mapped"] = {name: members[mapped[members]] for name, members in shared["atlas"].items()}
    rows = list(atlases.overlaps("group", counts.as_labels(best), shared, hemisphere))
    for person in labelled:
        own = person.maps.load().labels
        others = {}
        if len(labelled) > 1:
            others["leave_one_out"] = counts.as_labels(counts.most_probable(without=own))
        rows += atlases.overlaps(person.participant, own, others | shared, hemisphere)
    tables = {"overlap": Table.of(rows, atlases.OVERLAP_COLUMNS)} | midpoint_tables(plan, cohort, labelled)
    result.tables |= {suffix: table for suffix, table in tables.items() if len(table.frame)}
    return best


def add_profiles(result: Result, plan: GroupPlan, cohort: Cohort, maps: Mapping[str, Mapping[str, Map]]) -> None:
    """Add the table of the group's maps along each --line. `maps` is by statistic, then by param."""
    sides = {cortex.hemi: cortex for cortex in cohort.geometry.cortices()}
    rows = []
    if not (sides and plan.options.lines):
        return
    values = {
        f"{name}_{stat}": found[name].values
        for name in _PROFILED
        for stat, found in maps.items()
        if name in found and not found[name].labels
    }
    if probability := result.maps.get("probability"):
        values |= {
            f"probability_{n}": column for n, column in zip(probability.labels, probability.values.T, strict=True)
        }
    for line in plan.options.lines:
        hemi, waypoints = parse_line(line)
        anatomy = plan.anatomy if family(cohort.space) else anatomy_of(cohort.members[0], plan.anatomy)
        path, distances = line_through(midthickness(cohort.space, hemi, sides[hemi].size, anatomy)[0], waypoints)
        along = {name: sides[hemi].spread(column)[path] for name, column in values.items()}
        for step, (vertex, distance) in enumerate(zip(path, distances, strict=True)):
            rows.append({"line": line, "vertex": vertex, "distance": distance} | {n: v[step] for n, v in along.items()})
    columns = {"line": "As given.", "vertex": "On the group's mesh.", "distance": "mm along the midthickness surface."}
    result.tables["profiles"] = Table.of(rows, columns | dict.fromkeys(values, "That map of the group, at the vertex."))
