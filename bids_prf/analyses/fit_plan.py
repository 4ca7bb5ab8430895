"""What is known about a fit before its data is read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bids_prf.core.arrays import Array
from bids_prf.inputs.bids.dataset import Dataset
from bids_prf.inputs.preprocess.plan import RunPlan
from bids_prf.io.geometry import Geometry
from bids_prf.io.output_names import file_stem


@dataclass(frozen=True, eq=False)
class FitPlan:
    """Runs that will be fitted together, and the locations that they share."""

    entities: Mapping[str, str]  # those of its output names
    runs: tuple[RunPlan, ...]
    analyses: tuple[str, ...]
    geometry: Geometry
    hemisphere: Array
    regions: Mapping[str, Array]
    dataset: Dataset
    read: tuple[tuple[str, Path], ...] = ()  # the files that its planning read, each after its role
    provenance: Mapping[str, Any] = field(default_factory=dict)  # replaces these fields of its `Provenance`
    brief: bool = False  # see FitInput

    @property
    def name(self) -> str:
        """The start of its files' names."""
        return file_stem(self.entities)
