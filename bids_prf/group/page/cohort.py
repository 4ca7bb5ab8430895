"""A result of the group, with the stored results around it."""

import contextlib
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

import pandas as pd

from bids_prf.core.errors import BidsPrfError
from bids_prf.group.outdated import sources_of
from bids_prf.io.bids_names import parse_name
from bids_prf.io.digest import digest
from bids_prf.participant.report import reporting_of
from bids_prf.results.reader import StoredFit
from bids_prf.results.words import fit_name


def entities_in(stem: str) -> dict[str, str]:
    """Read the entities of a result's name."""
    return dict(parse_name(Path(f"{stem}_fit.json")).entities)


def model_title(entities: Mapping[str, str]) -> str:
    """Give the plain name of the model that some entities name."""
    return reporting_of(entities["model"]).title(entities["model"])


class ShownCohort:
    """`base` has the group's tables and its atlas."""

    def __init__(self, output: Path, base: StoredFit) -> None:
        self.base = base
        self.title, self.context = model_title(base.entities), fit_name(base.entities)
        self.reporting = reporting_of(base.entities["model"])
        self.participants: list[str] = base.metadata["Participants"]
        self.groups: dict[str, int] = base.metadata.get("Groups", {})  # how many each has, if there are several
        self.radius = float(base.arrays["edges"][-1])
        self.mean = base.beside(stat="mean")
        self._sources = {name: output / manifest for name, manifest in sources_of(base.metadata).items()}

    @cached_property
    def members(self) -> list[StoredFit]:
        """The participants' results that went into it, as far as they are ours and can still be read."""
        found = []
        for fit in map(StoredFit, self._sources.values()):
            with contextlib.suppress(BidsPrfError):
                if fit.metadata:
                    found.append(fit)
        return found

    @cached_property
    def pools(self) -> list[StoredFit]:
        """Its average participant and the two halves of that; none unless all are there."""
        pools = [self.base.beside(pool=pool) for pool in ("all", "a", "b")]
        return pools if all(pool.path.exists() for pool in pools) else []

    @cached_property
    def overall(self) -> pd.DataFrame:
        """A row for each participant."""
        table = self.base.table("participants")
        frame = table.frame if table else pd.DataFrame(columns=["participant_id", "outlier"])
        return frame.assign(outlier=frame["outlier"].astype(object).fillna(""))

    def changed_since(self, digests: Mapping[str, str]) -> str:
        """Say which participants' results were changed or removed since it was made from them."""
        now = {member.name: digest(member.metadata) for member in self.members}
        changed = [name for name in self._sources if name in digests and now.get(name) != digests[name]]
        return f"It was made before {', '.join(changed)} changed. Run the group level again." if changed else ""
