"""Each participant's visual field by region, and its comparison with the controls'."""

from collections.abc import Mapping, Sequence

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.errors import UsageError, suggestion
from bids_prf.core.facts import Facts
from bids_prf.core.result import Result, Row, Table
from bids_prf.group.maps.single_case import FEWEST_CONTROLS, Deficits, field_deficits
from bids_prf.group.members import MemberMaps
from bids_prf.results.result import FitResult
from bids_prf.results.summaries.field_use import field_axis
from bids_prf.results.summaries.visual_field import FieldMaps, field_of_prfs

Fields = dict[str, FieldMaps]  # by region

LEVEL = 0.05
_UNASKED_LEVEL = 0.01  # for marking one who is no declared case; it is shared among all such
_MOST_REGIONS = 8  # an atlas may have hundreds
_FEWEST_LOCATIONS = 20
_CONTROL_LABELS = ("control", "controls", "hc", "healthy", "typical")
_REFERENCE = (
    "Crawford JR, Howell DC (1998). Comparing an individual's test score against norms derived from small samples. "
    "The Clinical Neuropsychologist 12(4), 482–486. doi:10.1076/clin.12.4.482.7241"
)
_COLUMNS = {
    "participant_id": "The participant.",
    "role": "case, or control. A control is compared with the other controls.",
    "region": "The region, with both hemispheres.",
    "controls": "How many controls have this region.",
    "x": "Where the deficit is worst, in degrees to the right.",
    "y": "The same, upward.",
    "t": "Crawford and Howell's t there, of the density of pRFs.",
    "p_corrected": "One-sided, and corrected over the field, but not over regions or participants.",
    "extent": "The square degrees in which that p is below 0.05.",
}


class FieldTests(Facts):
    """Whose visual fields were compared with how many controls', and who lacks a part."""

    cases: list[str]
    controls: int
    lacking: list[str]


class FieldFacts(Facts):
    """The key that this adds to a cohort's `_fit.json`."""

    visual_fields: FieldTests | None = None


def _drawn_on(whole: MemberMaps, regions: Mapping[str, Array], noise_r2: float | None) -> Array:
    """Mark the locations that count and, within a few areas, all that fit better than noise mostly does.

    Most locations of a visual area respond, so few of those are noise, and a scotoma stands out among more pRFs.
    """
    if noise_r2 is None or whole.rule.thresholds.min_r2 is not None or not 0 < len(regions) <= _MOST_REGIONS:
        return whole.counted
    in_areas = np.isin(np.arange(len(whole.counted)), np.concatenate(list(regions.values())))
    in_range = whole.rule.in_range(whole.values) & ~whole.off_stimulus
    return np.asarray(whole.counted | (in_areas & in_range & (whole.values["r2"] >= noise_r2)))


def prf_fields(member: FitResult, whole: MemberMaps, regions: Mapping[str, Array], radius: float) -> Fields:
    """Reconstruct the field of the first regions, and of all together; none if the maps have no size."""
    if not {"x", "y", "size"} <= (values := whole.values).keys():
        return {}
    null = member.record.null_threshold
    usable = _drawn_on(whole, regions, null.r2 if null else None)
    usable = usable & (values["size"] > 0) & np.isfinite(values["x"] + values["y"])
    parts = {"all": np.flatnonzero(usable)} | {name: rows[usable[rows]] for name, rows in regions.items()}
    enough = [(name, rows) for name, rows in parts.items() if len(rows) >= _FEWEST_LOCATIONS][: 1 + _MOST_REGIONS]
    x, y, size = (values[name] for name in ("x", "y", "size"))
    return {name: field_of_prfs(x[rows], y[rows], size[rows], radius) for name, rows in enough}


def control_label(groups: Mapping[str, str], given: str | None) -> str | None:
    """Find the group of controls in participants.tsv: the one given, or else one with a customary name."""
    labels = {label.casefold(): label for label in groups.values() if label}
    if given is not None and given.strip().casefold() not in labels:
        known = suggestion(given, list(labels.values())) if labels else "Add the column group, or give --group-by."
        raise UsageError(f"--controls {given}: participants.tsv has no such group. {known}")
    wanted = _CONTROL_LABELS if given is None else (given.strip().casefold(),)
    return next((labels[label] for label in wanted if label in labels), None)


def _worst(found: Deficits, number: int, radius: float) -> Row:
    axis, t, p = field_axis(radius), found.t[number], found.p[number]
    row, column = np.unravel_index(np.nanargmin(t), t.shape)
    extent = np.sum(p < LEVEL) * (axis[1] - axis[0]) ** 2
    return {"x": axis[column], "y": axis[row], "t": t[row, column], "p_corrected": p[row, column], "extent": extent}


def add_fields(result: Result, fields: Mapping[str, Fields], controls: Sequence[str], radius: float) -> list[str]:
    """Add the arrays field_…, (participants, regions, y, x), and with enough controls the table `fields`.

    Returns the participants who lack a part of the field.
    """
    if not (people := [who for who, own in fields.items() if own]):
        return []
    regions = list(dict.fromkeys(region for who in people for region in fields[who]))[: 1 + _MOST_REGIONS]
    shape = (len(people), len(regions), *fields[people[0]]["all"].mean.shape)
    maps = {name: np.full(shape, np.nan, np.float32) for name in (*FieldMaps._fields, *Deficits._fields)}
    is_control = np.isin(people, controls)
    rows: list[Row] = []
    for place, region in enumerate(regions):
        having = np.flatnonzero([region in fields[who] for who in people])
        for number, name in enumerate(FieldMaps._fields):
            maps[name][having, place] = [fields[people[each]][region][number] for each in having]
        if (count := int(is_control[having].sum())) < FEWEST_CONTROLS:
            continue
        found = field_deficits(maps["density"][having, place], is_control[having])
        maps["t"][having, place], maps["p"][having, place] = found
        for number, each in enumerate(having):
            who: Row = {"participant_id": people[each], "role": "control" if is_control[each] else "case"}
            rows.append(who | {"region": region, "controls": count} | _worst(found, number, radius))
    result.arrays |= {f"field_{name}": values for name, values in maps.items()}
    result.arrays |= {"field_participants": np.array(people), "field_regions": np.array(regions)}
    lacking = [
        row["participant_id"]
        for row in rows
        if row["region"] == "all"
        and row["p_corrected"] < (LEVEL if row["role"] == "case" else _UNASKED_LEVEL / row["controls"])
    ]
    cases = [who for who in people if who not in controls]
    result.add(FieldFacts(FieldTests(cases, int(is_control.sum()), lacking)))
    if rows:
        result.tables["fields"] = Table.of(rows, _COLUMNS)
        result.references.append(_REFERENCE)
    return lacking
