"""The checks of the group's results, and the list of the verdicts of the results that it drew on."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence

from bids_prf.core.errors import BidsPrfError
from bids_prf.core.libraries import pd
from bids_prf.core.result import Row, Table
from bids_prf.core.verdict import Finding
from bids_prf.group.maps.agreement import FEWEST_FOR_SPREAD, outlier_words
from bids_prf.io.output_names import file_stem
from bids_prf.results.result import FitResult

VERDICT_COLUMN = {"verdict": "Of the participant's own result: good, caution or unusable; n/a if it has none."}
_MOST_NAMED = 12
_COLUMNS = {
    "participant_id": "The participant.",
    "result": "The fit, space and model.",
    **VERDICT_COLUMN,
    "used": "yes if it went into a group result or a comparison.",
    "findings": "The checks that warned or failed.",
}


def _named(participants: Iterable[str]) -> str:
    names = list(dict.fromkeys(participants))
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def participant_checks(members: Sequence[FitResult]) -> Iterator[Finding]:
    """Judge a result of the group by the verdicts of the results that went into it. None of those is unusable."""
    unchecked = [member for member in members if all(check.status == "skipped" for check in member.checks)]
    if doubtful := [member for member in members if member.verdict != "good"]:
        yield Finding(
            "participants",
            "warned",
            f"It includes results that need caution, of {_named(each.entities.participant for each in doubtful)}.",
            "Read their reports, or leave them out with --participant-label.",
        )
    elif not unchecked:
        yield Finding("participants", "passed", "Every result that went into it is good.")
    if unchecked:
        who = _named(each.entities.participant for each in unchecked)
        yield Finding("participants", "skipped", f"No check was run on the results of {who}.")


def table_checks(participants: pd.DataFrame, thresholded: bool) -> Iterator[Finding]:
    """Judge a result of the group by its table of participants."""
    marked = participants[participants["outlier"] != ""]
    if thresholded and not participants["n"].any():
        yield Finding("coverage", "failed", "No location counts for anyone, so the maps are empty.", "Lower --min-r2.")
    elif len(marked):
        alike = marked.groupby("outlier", sort=False)["participant_id"]
        listed = "; ".join(f"{_named(who)} ({', '.join(outlier_words(str(why)))})" for why, who in alike)
        yield Finding("outliers", "warned", f"Some participants stand out: {listed}.", "Read their reports.")
    elif len(participants) >= FEWEST_FOR_SPREAD:
        yield Finding("outliers", "passed", "No participant stands out.")
    else:
        message = f"Fewer than {FEWEST_FOR_SPREAD} participants are too few to judge who stands out from the others."
        yield Finding("outliers", "skipped", message)


def verdict_of_member(member: FitResult) -> str | None:
    """Return the verdict that a participant's result shows; None for another program's."""
    return member.verdict if member.store.is_ours else None


def verdict_table(members: Sequence[FitResult], used: Collection[str]) -> Table:
    """List each selected result with its verdict. `used` names those that the group drew on."""
    rows = []
    for member in sorted(members, key=lambda member: member.name):
        row: Row = {"participant_id": member.entities.participant, "result": file_stem(member.entities.shared)}
        row["used"] = "yes" if member.name in used else "no"
        try:
            findings = ", ".join(dict.fromkeys(check.name for check in member.checks if check.is_fault))
            rows.append(row | {"verdict": verdict_of_member(member), "findings": findings})
        except BidsPrfError:  # a warning has named it as damaged
            rows.append(row)
    return Table.of(rows, _COLUMNS)
