"""What was found about a result, and the one verdict that follows."""

from collections.abc import Iterable
from typing import Any, Literal

import msgspec

from bids_prf.core.facts import Facts

# What is only `noted` is worth reading, and leaves the verdict alone.
Status = Literal["passed", "skipped", "noted", "warned", "failed"]
Verdict = Literal["good", "caution", "unusable"]


class Finding(Facts):
    """The outcome of one check."""

    name: str  # of the check
    status: Status
    found: str  # or why the check was skipped
    fix: str = ""
    run: str | None = None  # if it is about one run alone
    changes: dict[str, Any] = msgspec.field(default_factory=dict)  # options or stimulus keys that the fix sets

    @property
    def message(self) -> str:
        """What was found, then what to do."""
        return f"{self.found} {self.fix}".strip()

    @property
    def is_fault(self) -> bool:
        """Whether it lowers the verdict."""
        return self.status in ("warned", "failed")

    def as_json(self) -> dict[str, Any]:
        """Return it as an entry of a manifest, with its `Message` for people who read the file."""
        return super().as_json() | {"Message": self.message}


def verdict_of(findings: Iterable[Finding]) -> Verdict:
    """Return `unusable` if a check failed, `caution` if one warned, and otherwise `good`."""
    statuses = {finding.status for finding in findings}
    if "failed" in statuses:
        return "unusable"
    return "caution" if "warned" in statuses else "good"


def to_be_read(findings: Iterable[Finding]) -> list[Finding]:
    """List the faults and then the notes, each once."""
    chosen = {each.message: each for each in findings if each.is_fault or each.status == "noted"}
    return sorted(chosen.values(), key=lambda finding: not finding.is_fault)
