"""Where the participants' areas lie, and how widely they spread (Henriksson et al., 2012, Figs. 12 and 13)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from bids_prf.anatomy.templates import family, template_mesh
from bids_prf.core.arrays import Array, Arrays
from bids_prf.core.libraries import pd, spatial
from bids_prf.core.mesh import Mesh, central_angle, midpoint, unit
from bids_prf.core.result import Row, Table
from bids_prf.group.cohorts import Cohort
from bids_prf.group.contributions import Contribution, GroupSpaceMaps
from bids_prf.group.plan import GroupPlan
from bids_prf.group.statistics import means as statistics
from bids_prf.group.statistics.measures import WHERE
from bids_prf.io.geometry import Cortex

_BEARINGS = {
    "longitude": "Degrees around the sphere's z axis, from +x toward +y.",
    "latitude": "Degrees from its equator toward +z.",
}
_MIDPOINTS = {
    "participant_id": "The participant, or group for the midpoint of their midpoints.",
    **WHERE,
    **_BEARINGS,
    "distance": "Degrees along the sphere to the group's midpoint; for the group, the mean of those.",
    "distance_mm": "The same on a sphere of radius 100 mm.",
}
_LOCI = {
    "participant_id": "The participant.",
    **WHERE,
    "averaged_in": "sphere, or volume: where the area's vertices were averaged.",
    "vertex": "The vertex nearest to that mean, on the group's mesh.",
    **{f"{axis}_mm": f"Its {axis} on the template's midthickness surface." for axis in "xyz"},
    **_BEARINGS,
    "spread_mm": "Its straight distance from the mean of all participants' such vertices.",
    "spread_angle": "Degrees along the sphere to the midpoint of those.",
}
_IN_TWO_PARTS = ("V2", "V3")
_SPREADS = ("spread_mm", "spread_angle")


def _bearings(point: Array) -> Row:
    return {"longitude": np.degrees(np.arctan2(point[1], point[0])), "latitude": np.degrees(np.arcsin(point[2]))}


def _midpoint_rows(points: Mapping[str, Array]) -> Iterator[Row]:
    """Yield where each participant's midpoint lies on the sphere, and how far from the group's."""
    centre = midpoint(np.array(list(points.values())))
    distances = [central_angle(point, centre) for point in points.values()]
    for (who, point), distance in zip(
        [*points.items(), ("group", centre)], [*distances, float(np.mean(distances))], strict=True
    ):
        yield {
            "participant_id": who,
            **_bearings(point),
            "distance": distance,
            "distance_mm": 100 * np.radians(distance),
        }


def _locus_rows(nearest: Mapping[str, int], sphere: Array, folded: Mesh) -> Iterator[Row]:
    """Yield how far each participant's vertex lies from the mean of all, in the volume and along the sphere."""
    vertices = list(nearest.values())
    in_volume, on_sphere = folded.vertices[vertices].mean(axis=0), midpoint(sphere[vertices])
    for who, vertex in nearest.items():
        row = {"participant_id": who, "vertex": vertex, **_bearings(sphere[vertex])}
        row |= {f"{axis}_mm": float(at) for axis, at in zip("xyz", folded.vertices[vertex], strict=True)}
        row["spread_mm"] = float(np.linalg.norm(folded.vertices[vertex] - in_volume))
        yield row | {"spread_angle": central_angle(sphere[vertex], on_sphere)}


def _quarters(maps: GroupSpaceMaps) -> Arrays:
    """Part V2 and V3 by the half of the field that they see. Whole, their midpoint would lie in V1."""
    areas: Arrays = {}
    for name, members in maps.labels.items():
        if name.upper() in _IN_TWO_PARTS and "angle" in maps.compared:
            height = np.sin(np.radians(maps.compared["angle"][members]))
            areas |= {f"{name}v": members[height > 0], f"{name}d": members[height < 0]}
        else:
            areas[name] = members
    return areas


def _vertices_by_area(cortex: Cortex, size: int, labels: Iterable[tuple[str, Arrays]]) -> dict[str, Arrays]:
    """Turn each participant's areas into each area's participants, with their vertices in one hemisphere."""
    vertex = np.full(size, -1)
    vertex[cortex.rows] = cortex.vertices
    found: dict[str, Arrays] = {}
    for who, areas in labels:
        for name, members in areas.items():
            if len(own := vertex[members][vertex[members] >= 0]):
                found.setdefault(name, {})[who] = own
    return found


def _loci(areas: Mapping[str, Arrays], sphere: Array, folded: Mesh) -> Iterator[Row]:
    """Average each area in both ways, and move each mean to its nearest vertex."""
    for way, points in (("sphere", sphere), ("volume", folded.vertices)):
        tree = spatial.KDTree(points)
        for region, vertices in areas.items():
            if len(vertices) > 1:
                nearest = {who: int(tree.query(points[own].mean(axis=0))[1]) for who, own in vertices.items()}
                yield from (
                    {"region": region, "averaged_in": way} | row for row in _locus_rows(nearest, sphere, folded)
                )


def _spread_table(loci: pd.DataFrame, plan: GroupPlan) -> Table:
    """Compare the two ways of averaging in each area, over participants."""
    wide = loci.pivot(index=["participant_id", "hemisphere", "region"], columns="averaged_in", values=list(_SPREADS))
    columns: dict[str, pd.Series] = {}
    for name in _SPREADS:
        columns |= {f"{way}_{name}": wide[name, way] for way in ("volume", "sphere")}
        columns[f"excess_{name}"] = wide[name, "volume"] - wide[name, "sphere"]
    rows = pd.DataFrame(columns).reindex(loci["region"].unique(), level="region").reset_index()
    excess = [f"excess_{name}" for name in _SPREADS]
    return statistics.intervals(rows, {"region": "The area."}, list(columns), plan.bootstrap, excess)


def midpoint_tables(plan: GroupPlan, cohort: Cohort, contributions: Sequence[Contribution]) -> dict[str, Table]:
    """Make the tables `midpoints` and, of areas that several participants have, `loci` and `spread`."""
    template, midpoints, loci = family(cohort.space), list[Row](), list[Row]()
    for cortex in cohort.geometry.cortices() if template else ():
        round_mesh, folded = (
            template_mesh(template or "", cortex.hemi, cortex.size, kind, plan.anatomy.freesurfer)
            for kind in ("sphere", "midthickness")
        )
        if not (round_mesh and folded):
            continue
        sphere, where = unit(round_mesh.vertices), {"hemisphere": cortex.hemi}
        whole = ((person.participant, person.maps.load().labels) for person in contributions)
        for region, vertices in _vertices_by_area(cortex, cohort.geometry.size, whole).items():
            points = {who: midpoint(sphere[own]) for who, own in vertices.items()}
            midpoints += [where | {"region": region} | row for row in _midpoint_rows(points)]
        parted = ((person.participant, _quarters(person.maps.load())) for person in contributions)
        loci += [where | row for row in _loci(_vertices_by_area(cortex, cohort.geometry.size, parted), sphere, folded)]
    tables = {"midpoints": Table.of(midpoints, _MIDPOINTS), "loci": Table.of(loci, _LOCI)}
    return tables | ({"spread": _spread_table(tables["loci"].frame, plan)} if loci else {})
