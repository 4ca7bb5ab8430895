"""Which of a participant's results no longer follow from their inputs.

Two things can show that: the inputs themselves, where they are at hand, and a newer result that was fitted from others.
"""

import contextlib
import logging
from pathlib import Path
from typing import Any

from bids_prf.core.errors import BidsPrfError
from bids_prf.io.files import remove, write_atomically
from bids_prf.io.output_names import file_stem, participant_manifests, stale_path
from bids_prf.io.text import read_text
from bids_prf.results.folder import open_fit
from bids_prf.results.inputs import ENTRY, OF_TABLES, RUN, STIMULUS
from bids_prf.results.result import FitResult

log = logging.getLogger(__name__)


def _against_the_dataset(fit: FitResult, output: Path, root: Path, tables: bool) -> str | None:
    missing, of_tables = False, None
    own = {name for entry in fit.record.maps for name in entry.files}
    for item in fit.record.inputs:
        if item.name in own:  # it held the maps of the fit that it replaced
            continue
        state = item.state(root, output)
        if state == "changed" and item.role in OF_TABLES:
            of_tables = f"its {item} has changed since its tables were made, and --reports-only makes them again"
        elif state == "changed":
            return f"its {item} has changed since it was fitted"
        if state == "missing":
            if item.was_deleted(root):
                return f"its {item} was deleted"
            missing = True
    marker = stale_path(output, fit.name)
    return (of_tables if tables else None) or (read_text(marker).strip() if missing and marker.exists() else None)


def _digests(fit: FitResult, *roles: str) -> set[str | None]:
    return {item.digest for item in fit.record.inputs if item.role in roles}


def _stimulus_as_given(fit: FitResult) -> tuple[Any, ...]:
    return _digests(fit, ENTRY, STIMULUS), fit.record.settings.get("stimulus_radius")


def _had_another_stimulus(first: FitResult, second: FitResult) -> bool:
    """Say whether two results' stimuli were both given and read differently. Either alone has harmless causes."""
    if not (first.record.stimulus_radius and second.record.stimulus_radius):
        return False
    as_read = [[run.stimulus_digest for run in fit.record.runs] for fit in (first, second)]
    return as_read[0] != as_read[1] and _stimulus_as_given(first) != _stimulus_as_given(second)


def _against_a_newer(fit: FitResult, newer: FitResult) -> str | None:
    then = {(item.file, item.part): item.digest for item in newer.record.inputs if item.digest}
    for item in fit.record.inputs:
        if (
            item.digest is not None
            and item.role not in OF_TABLES
            and then.get((item.file, item.part), item.digest) != item.digest
        ):
            return f"its {item} had changed by the time of the newer {newer.name}"
    if file_stem(fit.entities.of_fit) != file_stem(newer.entities.of_fit):
        return None
    if fit.record.run_names != newer.record.run_names:
        return f"the newer {newer.name} was fitted from other runs"
    if None in _digests(fit, RUN) | _digests(newer, RUN):  # all that is known is one digest of runs and stimuli
        if fit.record.input_digest != newer.record.input_digest:
            return f"the newer {newer.name} was fitted from other inputs"
    elif _digests(fit, RUN) != _digests(newer, RUN):
        return f"the newer {newer.name} was fitted from other data"
    elif _had_another_stimulus(fit, newer):
        return f"the newer {newer.name} was fitted with another stimulus"
    return None


def stale_results(output: Path, subject: str, desc: str | None, root: Path, tables: bool = True) -> dict[str, str]:
    """Find a participant's stale results of one variant, and return the reasons by name. `root` is BIDS_DIR.

    Without `tables`, only the maps are judged.
    """
    fits = []
    for fit in map(open_fit, participant_manifests(output, subject)):
        with contextlib.suppress(BidsPrfError):  # whoever opens a damaged result says so
            if fit.entities.get("desc") == desc:
                fits.append(fit)
    stale: dict[str, str] = {}
    current: list[FitResult] = []
    for fit in sorted(fits, key=lambda fit: fit.record.time, reverse=True):
        reason = _against_the_dataset(fit, output, root, tables)
        for newer in current:
            if reason is None and newer.record.time > fit.record.time:
                reason = _against_a_newer(fit, newer)
        if reason:
            stale[fit.name] = reason
        else:
            current.append(fit)
    for fit in current:  # what it took from a stale result is stale too
        read = {item.name for item in fit.record.inputs}
        for source in (other for other in fits if other.name in stale):
            if any(read.intersection(entry.files) for entry in source.record.maps):
                stale.setdefault(fit.name, f"it took maps from {source.name}, which is stale")
    return stale


def mark_stale(output: Path, subject: str, desc: str | None, root: Path) -> None:
    """Warn of a participant's stale results, and leave a marker that holds when the dataset is no longer at hand."""
    stale = stale_results(output, subject, desc, root)
    for name, reason in stale.items():
        log.warning("%s is stale: %s. Fit it again, or delete its files.", name, reason)
        write_atomically(stale_path(output, name), f"{reason}\n")
    for fit in map(open_fit, participant_manifests(output, subject)):
        if fit.name not in stale and (marker := stale_path(output, fit.name)).exists():
            with contextlib.suppress(BidsPrfError):
                if fit.entities.get("desc") == desc:
                    remove(marker)
