"""The participants who share a fit, and the space in which they meet."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from bids_prf.anatomy.meshes import Anatomy
from bids_prf.anatomy.registration import ANATOMICAL, require_route
from bids_prf.anatomy.templates import DENSITIES, FSAVERAGE_NAMES, MissingTemplateError, template_mesh
from bids_prf.core.errors import BidsPrfError, DataError
from bids_prf.core.facts import Facts
from bids_prf.group.screening import alike, by_entities, leave_out
from bids_prf.io.bids_names import SPACE_ENTITIES
from bids_prf.io.geometry import Geometry, Surface, Volume, is_native
from bids_prf.io.output_names import file_stem, in_space, space_text
from bids_prf.results.result import FitResult

log = logging.getLogger(__name__)

_MESHES = {name: size for size, name in FSAVERAGE_NAMES.items()} | {"fsLR": 32492}


@dataclass(frozen=True, eq=False)
class Cohort:
    """The results of one fit and model that are averaged, and the grid or mesh on which they meet."""

    entities: Mapping[str, str]  # of its output names
    members: tuple[FitResult, ...]
    geometry: Geometry

    @property
    def name(self) -> str:
        """The start of its files' names."""
        return file_stem(self.entities)

    @property
    def space(self) -> str | None:
        """The space in which they meet."""
        return self.entities.get("space")


def anatomy_of(member: FitResult, shared: Anatomy) -> Anatomy:
    """Say where the meshes of a result's participant and session are."""
    return replace(shared, subject=member.entities.subject, session=member.entities.shared.get("ses"))


def _as_stored(members: Sequence[FitResult]) -> Cohort:
    """Form a cohort on the grid or mesh that more than half of the results have."""
    kinds: list[list[FitResult]] = []
    for member in members:
        if same := next(
            (kind for kind in kinds if kind[0].store.whole_geometry.matches(member.store.whole_geometry)), None
        ):
            same.append(member)
        else:
            kinds.append([member])
    usual, *others = sorted(kinds, key=len, reverse=True)
    if 2 * len(usual) <= len(members):
        raise DataError(
            f"{usual[0].entities.participant} has {usual[0].store.whole_geometry}, "
            f"but {others[0][0].entities.participant} has {others[0][0].store.whole_geometry}. "
            "Grids and meshes are never pooled: fit runs of one resolution (such as fMRIPrep's res-2), or choose "
            "participants with --participant-label."
        )
    for member in (member for kind in others for member in kind):
        leave_out(member, f"it has {member.store.whole_geometry}, and the others {usual[0].store.whole_geometry}")
    geometry = usual[0].store.whole_geometry
    if isinstance(geometry.parts[0], Volume):  # most of a volume is empty
        fitted = np.zeros(geometry.size, bool)
        for member in list(usual):
            try:
                fitted |= np.isfinite(
                    member.store.whole_map(member.store.main_key.param).values.reshape(len(fitted), -1)
                ).any(axis=1)
            except BidsPrfError as error:
                leave_out(member, error)
                usual.remove(member)
        if not usual:
            raise DataError("Nobody's maps can be read; the warnings say why.")
        geometry = replace(geometry, selection=np.flatnonzero(fitted))
    return Cohort(members[0].entities.shared, tuple(usual), geometry)


def _resampled(candidates: Sequence[FitResult], request: str, anatomy: Anatomy) -> Cohort:
    """Form a cohort on a template mesh, from each one's best result. Raises unless two reach it, or the only one."""
    name, *details = request.removeprefix("space-").split(":")
    densities = {f"den-{density}": size for size, density in DENSITIES["fsLR"].items()} if name == "fsLR" else {}
    size = next((densities[detail] for detail in details if detail in densities), _MESHES[name])
    ranked = sorted(
        candidates,
        key=lambda m: (
            m.entities.subject,
            not in_space(m.entities, request),
            m.entities.space != "fsnative",
            m.entities.space in ANATOMICAL,
        ),
    )
    chosen: dict[str, FitResult] = {}
    problems: dict[FitResult, BidsPrfError] = {}
    for member in (member for member in ranked if member.entities.subject not in chosen):
        try:
            require_route(member.store.whole_geometry, member.entities.space, (name, size), anatomy_of(member, anatomy))
            chosen[member.entities.subject] = member
        except BidsPrfError as problem:
            problems[member] = problem
    problems = {member: error for member, error in problems.items() if member.entities.subject not in chosen}
    if len(chosen) < min(2, len({member.entities.subject for member in candidates})):
        member, error = next(iter(problems.items()))
        spaces = ", ".join(f"{member.entities.participant} in {space_text(member.entities)}" for member in ranked[:4])
        if isinstance(error, MissingTemplateError):
            raise error
        raise DataError(
            f"The participants have no common space ({spaces}), "
            f"and {member.entities.participant} cannot be brought to {name}. {error}"
        )
    for member, error in problems.items():
        leave_out(member, error)
    entities = {key: label for key, label in candidates[0].entities.shared.items() if key not in SPACE_ENTITIES}
    entities["space"] = name
    if name == "fsLR":
        entities["den"] = DENSITIES["fsLR"][size]
    hemis = {cortex.hemi for member in chosen.values() for cortex in member.store.whole_geometry.cortices()} or set(
        "LR"
    )
    return Cohort(
        entities, tuple(alike(list(chosen.values()))), Geometry(tuple(Surface(size, h) for h in sorted(hemis)))
    )


def _default_mesh(anatomy: Anatomy) -> str:
    return "fsaverage" if template_mesh("fsaverage", "L", 163842, "sphere", anatomy.freesurfer) else "fsaverage5"


def _unasked(members: Sequence[FitResult], anatomy: Anatomy) -> Iterator[Cohort]:
    """Use every template space that holds everyone; else the mesh that most can reach, or the fullest space."""
    everyone = {member.entities.subject for member in members}
    spaces = sorted(
        (same for same in by_entities(members) if not is_native(same[0].entities.space)), key=len, reverse=True
    )
    if spaces and len(spaces[0]) == len(everyone):
        yield from (_as_stored(same) for same in spaces if len(same) >= min(2, len(everyone)))
        return
    meshes = [space_text(same[0].entities) for same in spaces if same[0].entities.space in _MESHES]
    try:
        moved = _resampled(members, meshes[0] if meshes else _default_mesh(anatomy), anatomy)
    except BidsPrfError:
        if len(everyone) > 1 and not (spaces and len(spaces[0]) > 1):
            raise
        moved = None
    fullest = spaces[0] if spaces else members[:1]
    yield moved if moved and len(moved.members) >= len(fullest) else _as_stored(fullest)


def _asked(members: Sequence[FitResult], request: str, anatomy: Anatomy) -> Iterator[Cohort]:
    """Use the space that --space names, resampling to it if it is a template mesh."""
    there = [member for member in members if in_space(member.entities, request)]
    name = request.removeprefix("space-").split(":")[0]
    everyone = {member.entities.subject for member in members}
    if name in _MESHES and {member.entities.subject for member in there} != everyone:
        if any(member.store.whole_geometry.cortices() or member.entities.space in ANATOMICAL for member in members):
            yield _resampled(members, request, anatomy)
    elif there and is_native(there[0].entities.space):
        yield from _unasked(there, anatomy)
    else:
        yield from map(_as_stored, by_entities(there))


def form_cohorts(members: Sequence[FitResult], spaces: Sequence[str], anatomy: Anatomy) -> list[Cohort]:
    """Form cohorts from the results of one fit and model, in the `spaces` asked for or the best at hand."""
    if spaces:
        cohorts = [cohort for request in spaces for cohort in _asked(members, request, anatomy)]
    else:
        cohorts = list(_unasked(members, anatomy))
    return [cohort for cohort in cohorts if cohort.members]


class CohortFacts(Facts):
    """The keys that the group level adds to the `_fit.json` of a cohort's tables."""

    resampled_from: list[str]  # spaces
    regions_from: list[str]
    on_template_surface: list[str]  # participants
    counted: str  # the rule, in words that can follow "where"
    intervals: str = "student"  # or percentile
    pooled_sizes: bool = False  # whether tests and figures use the pooled lines
    left_out: dict[str, str] = msgspec.field(default_factory=dict)  # why, by participant
    halves_correlation: dict[str, float | None] | None = None
