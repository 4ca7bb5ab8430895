"""What a function of the Python API gave for one run, in place of files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bids_prf.core.arrays import Array
from bids_prf.io.tables import read_table, table_of_frame
from bids_prf.io.text_table import TextTable


@dataclass(frozen=True, eq=False)
class GivenInputs:
    """Each object stands under the name that messages and entries use for it."""

    movies: Mapping[Path, Array] = field(default_factory=dict)
    tables: Mapping[Path, Any] = field(default_factory=dict)  # whatever makes a data frame
    confounds: Any = None  # (volumes, columns)
    pictures: Path | None = None  # the folder that holds the files which the events name

    def __contains__(self, path: Path) -> bool:
        return path in self.movies or path in self.tables

    def table(self, path: Path, required: Sequence[str]) -> TextTable:
        """Take a table that was given, or else read its file."""
        return table_of_frame(self.tables[path], path) if path in self.tables else read_table(path, required)
