"""What the group level will do: everything that can be known and checked before the maps are read."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bids_prf.anatomy.atlas_spaces import in_template, read_regions
from bids_prf.anatomy.meshes import Anatomy
from bids_prf.core.arrays import Array
from bids_prf.core.errors import BidsPrfError, DataError, EmptySelectionError, MissingInputError, UsageError
from bids_prf.group.cohorts import Cohort, anatomy_of, form_cohorts
from bids_prf.group.index import Notice
from bids_prf.group.maps.fields import control_label
from bids_prf.group.options import GroupOptions
from bids_prf.group.participants import Roster, imbalances, read_roster
from bids_prf.group.screening import Screening, by_entities, is_selected, screened
from bids_prf.group.statistics.inference import Bootstrap
from bids_prf.inputs.bids.layout import list_subjects
from bids_prf.io.bids_names import SPACE_ENTITIES, same_label
from bids_prf.io.geometry import is_native
from bids_prf.io.output_names import file_stem
from bids_prf.participant.plan import stored_study_anatomy
from bids_prf.results.folder import find_fits
from bids_prf.results.result import FitResult
from bids_prf.settings import Settings

log = logging.getLogger(__name__)

_COMPARABLE = ("ses", "task", "acq", "run", "dir", "ce", "rec", "model", "desc")


@dataclass(frozen=True, eq=False)
class Pairing:
    """Each participant's results under two labels of one entity."""

    name: str
    labels: tuple[str, str]
    pairs: tuple[tuple[FitResult, FitResult], ...]


@dataclass(frozen=True, eq=False)
class GroupPlan:
    """The cohorts and comparisons of a group run, with the settings that they follow."""

    settings: Settings
    options: GroupOptions
    cohorts: tuple[Cohort, ...]
    pairings: tuple[Pairing, ...]
    roster: Roster
    anatomy: Anatomy
    failures: Mapping[str, BidsPrfError]  # fits without a common space, by name
    selected: tuple[FitResult, ...] = ()  # all the results that the options select
    left_out: tuple[FitResult, ...] = ()  # those of them that screening left out

    @property
    def groups(self) -> Mapping[str, str]:
        """Each subject's group, or an empty text."""
        return self.roster.groups

    @property
    def bootstrap(self) -> Bootstrap:
        """How participants are redrawn for an interval."""
        return Bootstrap(self.options.bootstraps, self.settings.fitting.seed)


def random_halves(count: int, seed: int) -> Array:
    """Put each participant into half 0 or 1. The first half is the larger."""
    return np.random.default_rng(seed).permutation(count) % 2


def parse_line(text: str) -> tuple[str, list[int]]:
    """Read a --line as its hemisphere and its vertices."""
    if not (found := re.fullmatch(r"([LR]):(\d{1,9}(?:,\d{1,9})+)", text.upper().replace(" ", ""))):
        raise UsageError(f"--line {text}: write the hemisphere and two or more vertices, as in L:312,4410,97.")
    return found[1], [int(vertex) for vertex in found[2].split(",")]


def _has(member: FitResult, key: str, label: str) -> bool:
    """Say whether a result has a label. `none` stands for the absent entity, such as the variant without a desc."""
    own = member.entities.shared.get(key, "none")
    label = label.removeprefix(f"{key}-").replace("-", "")
    return same_label(key, own, int(label) if label.isdecimal() else label)


def _pairings(screening: Screening, first: str, second: str, desc: str | None) -> list[Pairing]:
    """Pair each participant's results under the two labels of --compare."""
    members = screening.sound + screening.left_out
    keys = [k for k in _COMPARABLE if all(any(_has(m, k, label) for m in members) for label in (first, second))]
    if len(keys) != 1 or first == second:
        there = sorted(
            {f"{key}-{m.entities.shared[key]}" for m in members for key in _COMPARABLE if key in m.entities.shared}
        )
        raise UsageError(
            f"--compare {first} {second}: give two labels of one entity, as in ses-1 ses-2. The results have: "
            f"{', '.join(there)}. Sessions need --split-by session at the participant level."
        )
    key = keys[0]
    pairings = []
    placed = [m for m in screening.sound if {"x", "eccentricity", "angle"} & {*m.params}]
    for same in by_entities((m for m in placed if key == "desc" or m.entities.shared.get("desc") == desc), [key]):
        sides = [{m.entities.subject: m for m in same if _has(m, key, label)} for label in (first, second)]
        labels = [next(iter(side.values())).entities.shared.get(key, "none") for side in sides if side]
        if len(labels) < 2:
            continue
        name = file_stem({**same[0].entities.shared, key: "vs".join(labels)})
        pairs = []
        for subject in sorted({*sides[0], *sides[1]}):
            one, other = sides[0].get(subject), sides[1].get(subject)
            if one and other and one.store.whole_geometry.matches(other.store.whole_geometry):
                pairs.append((one, other))
                continue
            reason = "it lacks one"
            if one and other:
                reason = f"it has {one.store.whole_geometry} in one, {other.store.whole_geometry} in the other"
            Notice(f"{reason}.", name, [f"sub-{subject}"]).warn()
        if pairs:
            pairings.append(Pairing(name, (labels[0], labels[1]), tuple(pairs)))
    if not pairings:
        message = f"--compare {first} {second}: no participant has a position in both, on one grid or mesh."
        if not screening.unusable:  # a verdict never changes the exit status
            raise DataError(message)
        log.warning("%s Those with an unusable result are left out.", message)
    return pairings


def _check_options(cohort: Cohort, options: GroupOptions, shared: Sequence[str], anatomy: Anatomy) -> None:
    sizes = {cortex.hemi: cortex.size for cortex in cohort.geometry.cortices()}
    for hemi, vertices in map(parse_line, options.lines):
        if sizes and max(vertices) >= sizes.get(hemi, 0):
            raise UsageError(f"--line: {cohort.name} has no vertex {max(vertices)} in hemisphere {hemi}.")
    if len(cohort.members) < options.min_participants:
        Notice("has fewer participants than --min-participants, so its mean is empty.", cohort.name).warn()
    first = cohort.members[0]
    for pattern in shared:
        if "/" in pattern and not in_template(pattern) and is_native(first.entities.space) and len(cohort.members) > 1:
            raise UsageError(
                f"--atlas {pattern} is one file, but each participant has their own space. Use {{subject}}."
            )
    read_regions(shared, first.store.whole_geometry, first.entities.space, anatomy_of(first, anatomy))


def _find(settings: Settings, options: GroupOptions, subjects: Sequence[str]) -> list[FitResult]:
    output = settings.output_dir
    everything = [member for subject in subjects for member in find_fits(output, subject)]
    if not everything and not settings.selection.participant_label:
        raise MissingInputError(f"{output} holds no participant's maps. Run the participant level first.")
    members = [member for member in everything if is_selected(member, settings)]
    members = [member for member in members if options.compare or member.entities.shared.get("desc") == settings.desc]
    if not members:
        there = ", ".join(list(dict.fromkeys(file_stem(member.entities.shared) for member in everything))[:8])
        raise EmptySelectionError(
            f"The options select no result in {output}. Check --desc too. It has: {there or 'none'}."
        )
    return members


def plan_group(settings: Settings, options: GroupOptions) -> GroupPlan:
    """Find the participants' results, screen them, and form the cohorts and comparisons."""
    anatomy = stored_study_anatomy(settings, validating=True)
    output = settings.output_dir
    asked = [label.removeprefix("sub-") for label in settings.selection.participant_label]
    present = list_subjects(output) if output.is_dir() else []
    found = _find(settings, options, [subject for subject in present if subject in (asked or present)])
    known = present
    if settings.bids_dir.is_dir():
        known = sorted({*present, *list_subjects(settings.bids_dir)})
    else:
        log.warning("BIDS_DIR %s is not a folder, so the derivatives alone are used.", settings.bids_dir)
    roster = read_roster(settings.bids_dir / "participants.tsv", options.group_by, options.covariates, known)
    roster = replace(roster, reference=control_label(roster.groups, options.controls))
    screening = screened(found, output, settings.bids_dir)
    members = screening.sound
    for text in imbalances(roster, list(dict.fromkeys(each.entities.subject for each in members)), options.group_by):
        log.warning("%s", text)
    cohorts = []
    failures: dict[str, BidsPrfError] = {}
    for same_fit in by_entities((m for m in found if m.entities.shared.get("desc") == settings.desc), SPACE_ENTITIES):
        entities = {key: label for key, label in same_fit[0].entities.shared.items() if key not in SPACE_ENTITIES}
        name = file_stem(entities)
        sound = [
            m for m in members if {k: v for k, v in m.entities.shared.items() if k not in SPACE_ENTITIES} == entities
        ]
        if absent := sorted({*(asked or [*known, *roster.groups])} - {member.entities.subject for member in same_fit}):
            Notice("", name, [f"sub-{subject}" for subject in absent], lacks_maps=True).warn()
        if not sound:
            continue
        try:
            cohorts += form_cohorts(sound, settings.selection.space, anatomy)
        except BidsPrfError as error:
            failures[name] = error
    pairings = _pairings(screening, *options.compare, settings.desc) if options.compare else []
    if not (cohorts or failures or pairings or screening.unusable):  # a verdict never changes the exit status
        if members:
            spaces = ", ".join(sorted({member.entities.space or "orig" for member in members}))
            raise EmptySelectionError(
                f"No result is in space {' '.join(settings.selection.space)} or can reach it. Spaces: {spaces}."
            )
        failures["group"] = DataError("Every participant was left out; the warnings say why. Fit them again.")
    for cohort in cohorts:
        _check_options(cohort, options, settings.anatomy.shared_atlases, anatomy)
    distinct = tuple({cohort.name: cohort for cohort in cohorts}.values())
    return GroupPlan(
        settings, options, distinct, tuple(pairings), roster, anatomy, failures, tuple(found), tuple(screening.left_out)
    )
