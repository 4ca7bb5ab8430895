"""Further inputs of a pRF fit: an earlier fit's maps to hold, and the fixation task."""

import logging
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from bids_prf.analyses.fit_plan import FitPlan
from bids_prf.analyses.modelling.extras import FixationScore, PrfExtras
from bids_prf.anatomy.atlas import expand
from bids_prf.core.errors import BidsPrfError, DataError, UsageError
from bids_prf.core.options import flag
from bids_prf.core.result import MapKey, strongest
from bids_prf.inputs.bids.discovery import RunFiles
from bids_prf.io.output_names import manifest_of
from bids_prf.io.text_table import TextTable
from bids_prf.prf.catalogue import code_files
from bids_prf.prf.options import PrfOptions
from bids_prf.results.folder import open_fit
from bids_prf.results.result import FitResult

log = logging.getLogger(__name__)

_RESPONSE_WINDOW = 1.0  # seconds
_PRESS, _CHANGE = re.compile("response|button|press|key"), re.compile("change|target|colou?r")


def _named_fit(pattern: str, subject: str) -> FitResult:
    manifests = {manifest_of(path) for path, _ in expand(pattern, subject)}
    if len(manifests) > 1:
        raise UsageError(f"{flag('--hold-from', pattern)} names {len(manifests)} fits. Name one.")
    earlier = open_fit(manifests.pop())
    if earlier.entities.get("sub", subject) != subject:
        raise DataError(f"{earlier.path} is not sub-{subject}'s. Put {{subject}} into {flag('--hold-from')}.")
    return earlier


def _earlier_fit(plan: FitPlan, options: PrfOptions) -> FitResult | None:
    """Open the fit that --hold-from names, and check that it has the maps to hold."""
    if options.held_values:
        return None
    if bool(options.hold) != bool(options.hold_from or options.held_fit):
        raise UsageError(
            f"{flag('--hold')} names the parameters, and {flag('--hold-from')} the earlier fit. Give both."
        )
    if not options.hold:
        return None
    earlier: FitResult = options.held_fit or _named_fit(str(options.hold_from), plan.entities["sub"])
    if not earlier.geometry.matches(plan.geometry):
        raise DataError(f"{earlier.path} has {earlier.geometry}, but {plan.name} has {plan.geometry}. Use one space.")
    if missing := [name for name in options.hold if name not in earlier]:
        raise UsageError(f"{flag('--hold', missing[0])}: {earlier.name} has only {', '.join(earlier.params)}.")
    return earlier


def _fixation_counts(table: TextTable) -> tuple[int, int, int] | None:
    """Changes, hits and extra responses. Responses are rows of their own, or a column of the changes' rows."""
    if "trial_type" not in table:
        return None
    kinds, onsets = [kind.lower() for kind in table.texts("trial_type")], table.numbers("onset")
    pressed = np.array([bool(_PRESS.search(kind)) for kind in kinds], bool)
    changed = np.array([bool(_CHANGE.search(kind)) for kind in kinds], bool) & ~pressed
    if not changed.any():
        return None
    if pressed.any():
        presses = onsets[pressed]
    elif "response_time" in table:
        presses = (onsets + table.numbers("response_time"))[changed]
    elif "response" in table:
        presses = onsets[
            changed & [text.lower() not in ("", "no", "0", "false", "miss") for text in table.texts("response")]
        ]
    else:
        return None
    waiting, hits = sorted(presses[np.isfinite(presses)]), 0
    total = len(waiting)
    for onset in np.sort(onsets[changed]):
        first = int(np.searchsorted(waiting, onset))
        if first < len(waiting) and waiting[first] <= onset + _RESPONSE_WINDOW:
            hits, waiting = hits + 1, waiting[first + 1 :]
    return int(changed.sum()), hits, total - hits


def extra_files(plan: FitPlan, options: PrfOptions) -> list[Path]:
    """List the events files, the held maps and the code of the user's models."""
    paths = [run.files.events for run in plan.runs if run.files.events and run.files.events.exists()]
    if earlier := _earlier_fit(plan, options):
        paths += [path for name in options.hold for path in earlier.store.files[MapKey(name)]]
    return paths + [path for path in code_files(options) if path.is_file()]


def _fixation_scores(runs: Sequence[RunFiles]) -> list[FixationScore]:
    scores = []
    for run in runs:
        try:
            if run.events and (counts := _fixation_counts(run.given.table(run.events, ["onset"]))):
                scores.append(FixationScore(run.name, *counts))
        except BidsPrfError as error:  # the fit itself does not need the events
            log.warning("No fixation score for %s: %s", run.name, error)
    return scores


def read_extras(plan: FitPlan, options: PrfOptions) -> PrfExtras:
    """Read the held maps, and say how to read the fixation task."""
    locations = plan.geometry.locations
    held = {}
    for name, values in options.held_values.items():
        if np.shape(values) not in ((), (1,), locations.shape):
            raise DataError(f"hold: {name} needs one value, or one for each of {len(locations)} fitted locations.")
        held[name] = np.broadcast_to(values, locations.shape)
    if earlier := _earlier_fit(plan, options):
        held = {name: strongest(earlier.store.whole_map(name).values)[locations] for name in options.hold}
    return PrfExtras(held, partial(_fixation_scores, [run.files for run in plan.runs]))
