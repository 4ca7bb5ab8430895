"""participants.tsv: who belongs to the study, and to which group."""

import logging
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from bids_prf.core.errors import BidsPrfError, DataError
from bids_prf.io.tables import read_table

log = logging.getLogger(__name__)


def _subject(identifier: str, known: Sequence[str]) -> str:
    """Find the label that a row means, although spreadsheets drop the zeros of 01, and people the sub-."""
    label = re.sub(r"^sub[-_]", "", identifier.lstrip("'"), flags=re.IGNORECASE)
    if label in known:
        return label
    alike = [subject for subject in known if subject.casefold().lstrip("0") == label.casefold().lstrip("0")]
    return alike[0] if len(alike) == 1 else label


def _names_a_participant(identifier: str, known: Sequence[str]) -> bool:
    """Tell a participant from a row such as Total or n = 12. One without a folder needs sub-, or a digit."""
    label = _subject(identifier, known)
    if label in known:
        return True
    has_prefix = label != identifier.lstrip("'")
    return label.isalnum() and (has_prefix or any(character.isdigit() for character in label))


def _read(path: Path, group_by: str | None, known: Sequence[str]) -> dict[str, str]:
    table = read_table(path, ["participant_id"])
    column = group_by or "group"
    cells = table.texts(column) if group_by or column in table else [""] * len(table)
    groups: dict[str, str] = {}
    spellings: dict[str, str] = {}
    for identifier, cell, line in zip(table.texts("participant_id"), cells, table.lines, strict=True):
        if not identifier:
            continue
        if not _names_a_participant(identifier, known):
            log.warning("%s, line %d: %r is no participant's label, so the row is left out.", path, line, identifier)
            continue
        level = spellings.setdefault(" ".join(unicodedata.normalize("NFKC", cell).casefold().split()).rstrip("."), cell)
        if groups.setdefault(_subject(identifier, known), level) != level:
            raise DataError(
                f"{table.path}, line {line}: {identifier} is listed again, with another {column}. Keep one."
            )
    return groups


def read_groups(path: Path, group_by: str | None, known: Sequence[str]) -> dict[str, str]:
    """Read each listed participant's group, or an empty text. The file must be sound only for --group-by."""
    if group_by:
        groups = _read(path, group_by, known)
        if unplaced := [f"sub-{subject}" for subject in known if not groups.get(subject)]:
            log.warning("participants.tsv gives no %s for %s.", group_by, ", ".join(unplaced))
        return groups
    try:
        return _read(path, group_by, known) if path.exists() else {}
    except BidsPrfError as error:
        log.warning("No groups are compared: %s", error)
        return {}
