"""The markers of fits whose last attempt failed, so that their earlier maps do not pass for new ones.

A fit is marked if work on it failed or was stopped, or if it was refused because its own inputs are no longer sound. An
option that is refused has touched nothing, and leaves no marker.
"""

from collections.abc import Collection, Mapping

from bids_prf.core.errors import BidsPrfError, DataError, MissingInputError, UsageError
from bids_prf.io.files import remove, write_atomically
from bids_prf.io.output_names import failure_path, file_stem
from bids_prf.io.text import read_text
from bids_prf.participant import steps
from bids_prf.participant.plan import ParticipantPlan
from bids_prf.pipeline.graph import StepEvent, Task
from bids_prf.results.folder import stored_fits
from bids_prf.results.inputs import RUN, SIBLINGS
from bids_prf.results.result import FitResult
from bids_prf.settings import Settings

_UNFINISHED = "It was stopped, or is still running.\n"
_READING_STEPS = (steps.ingest_run, steps.resample_stimulus, steps.follow_gaze, steps.check_inputs)


def _earlier_results(settings: Settings, subject: str) -> list[FitResult]:
    try:
        return stored_fits(settings.output_dir, subject, settings.desc)
    except BidsPrfError:  # a damaged result must not stop the fit that replaces it
        return []


def _is_at_fault(fit: FitResult, error: BidsPrfError, settings: Settings) -> bool:
    """Say whether an error names one of a result's inputs that is no longer as it was."""
    named = (item for item in fit.record.inputs if item.name in str(error) and item.role != SIBLINGS)
    return any(item.state(settings.bids_dir, settings.output_dir) != "same" for item in named)


def mark_unsound(settings: Settings, subject: str, images: Collection[str], error: BidsPrfError) -> bool:
    """Mark the stored fits of some runs' images whose own inputs caused an error. Returns whether any was."""
    marked = False
    by_age = sorted(_earlier_results(settings, subject), key=lambda fit: fit.record.time)
    newest = {file_stem(fit.entities.of_fit): fit for fit in by_age}
    for fit in newest.values():
        attempted = any(item.role == RUN and item.name in images for item in fit.record.inputs)
        if attempted and _is_at_fault(fit, error, settings):
            write_atomically(failure_path(settings.output_dir, fit.entities.of_fit), f"{error}\n")
            marked = True
    return marked


def _is_refusal(task: Task, error: BidsPrfError) -> bool:
    if isinstance(error, UsageError):
        return True
    return task.function in _READING_STEPS and isinstance(error, (DataError, MissingInputError))


class FitMarkers:
    """Follows a participant's graph, and keeps the marker of each of its fits true."""

    def __init__(self, plan: ParticipantPlan) -> None:
        self._plan = plan
        self._output = plan.settings.output_dir
        self._earlier = {
            file_stem(fit.entities.of_fit): fit.entities.of_fit for fit in _earlier_results(plan.settings, plan.subject)
        }
        self._before: dict[int, str | None] = {}  # by fit: its marker's text before its first step
        self._errors: dict[int, BidsPrfError] = {}
        self.written: set[int] = set()

    def _set(self, entities: Mapping[str, str | None], text: str | None) -> None:
        marker = failure_path(self._output, entities)
        if text is not None:
            write_atomically(marker, text)
            return
        remove(marker)

    def _text(self, entities: Mapping[str, str | None]) -> str | None:
        marker = failure_path(self._output, entities)
        return read_text(marker) if marker.exists() else None

    def succeeded(self, fit: int) -> None:
        """Clear a fit's marker."""
        self._set(self._plan.fits[fit].entities, None)
        self.written.add(fit)

    def follow(self, task: Task, event: StepEvent) -> None:
        """Take note that a step started, ended or failed."""
        own = task.arguments.get("fit")
        if isinstance(event, BidsPrfError):
            affected = range(len(self._plan.fits)) if own is None else [own]
            for fit in affected:
                first_attempt = own is not None and self._plan.fits[fit].name not in self._earlier
                if first_attempt or not _is_refusal(task, event):
                    self._errors.setdefault(fit, event)
        elif event == "ended" and task.function is steps.write_fit:
            self.succeeded(task.arguments["fit"])
        elif own is not None and own not in self._before and self._plan.fits[own].name in self._earlier:
            entities = self._plan.fits[own].entities
            self._before[own] = self._text(entities)
            self._set(entities, _UNFINISHED)  # a kill would leave no time to say so

    def settle(self, error: BidsPrfError) -> bool:
        """After the graph failed, mark the fits that did, and free the others. Returns whether any is newly marked."""
        images = set()
        marked = False
        for number, fit in enumerate(self._plan.fits):
            if number in self.written:
                continue
            if number in self._errors:
                self._set(fit.entities, f"{self._errors[number]}\n")
                marked = marked or fit.name in self._earlier
                continue
            if number in self._before:
                self._set(fit.entities, self._before[number])
            images |= {path.name for run in fit.runs for path in run.files.images}
        return mark_unsound(self._plan.settings, self._plan.subject, images, error) or marked
