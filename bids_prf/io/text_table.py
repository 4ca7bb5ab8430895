"""A table that was read from text, and its cells as numbers or words."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.errors import DataError, suggestion
from bids_prf.core.libraries import pd

MISSING = {"", "n/a", "na", "nan", "#n/a", "null", "none", "-", "n.a.", "."}


def column_key(name: str) -> str:
    """Normalise a column's name, so that `Trial Type`, `trial-type` and `trial_type` are one."""
    return re.sub(r"[\s_-]+", "", name.lower())


def parse_number(text: str) -> float:
    """Read a number as people write it. A missing value is NaN, and a lone comma is a decimal mark."""
    text = text.strip().lstrip("'").replace("−", "-")
    if text.lower() in MISSING:
        return math.nan
    if "_" in text:
        raise ValueError(text)
    return float(text.replace(",", ".") if text.count(",") == 1 and "." not in text else text)


def is_number(text: str) -> bool:
    """Say whether a text is a number or a missing value."""
    try:
        parse_number(text)
    except ValueError:
        return False
    return True


@dataclass(frozen=True, eq=False)
class TextTable:
    """A table as it was read, with the line of each row for messages."""

    path: Path
    names: tuple[str, ...]
    cells: "pd.DataFrame"
    lines: list[int]  # where each row stands in the file
    units: dict[str, str] = field(default_factory=dict)  # by column, from a row of units under the header
    has_header: bool = True

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return column_key(name) in self._positions

    def only(self, rows: Sequence[int]) -> "TextTable":
        """Return the table with these rows alone, in this order."""
        return replace(self, cells=self.cells.iloc[list(rows)], lines=[self.lines[row] for row in rows])

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for number, name in enumerate(self.names):
            found.setdefault(column_key(name), []).append(number)
        return found

    def _column(self, name: str) -> "pd.Series":
        matches = [self.cells.iloc[:, number] for number in self._positions.get(column_key(name), ())]
        if not matches:
            raise DataError(f"{self.path} has no column {name!r}. {suggestion(name, self.names[:40])}")
        if not all(other.equals(matches[0]) for other in matches[1:]):
            raise DataError(f"{self.path} has two different columns named {name!r}. Keep one.")
        return matches[0]

    def _cells(self, name: str) -> list[str]:
        return [str(cell).strip() for cell in self._column(name).tolist()]

    def texts(self, name: str) -> list[str]:
        """Read a column as text. Missing values are empty."""
        return ["" if cell.lower() in MISSING - {"none", "null"} else cell for cell in self._cells(name)]

    def numbers(self, name: str) -> Array:
        """Read a column as numbers. Missing values are NaN."""
        if (column := self._column(name)).dtype.kind in "iuf":
            return np.asarray(column, np.float64)
        cells = self._cells(name)
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                values[row] = parse_number(cell)
            except ValueError:
                values[row] = math.inf
            if math.isinf(values[row]):
                raise DataError(
                    f"{self.path}, line {self.lines[row]}: {name} is {cell!r}. Write a plain number, or n/a."
                )
        self._refuse_thousands(name, cells)
        return values

    def matrix(self) -> Array:
        """Read all columns as numbers, (rows, columns)."""
        if all(kind.kind in "iuf" for kind in self.cells.dtypes):
            return np.asarray(self.cells, np.float64)
        return np.column_stack([self.numbers(name) for name in self.names])

    def _refuse_thousands(self, name: str, cells: list[str]) -> None:
        """Refuse a column in which a mark may be for decimals or for thousands."""
        commas = [cell for cell in cells if "," in cell]
        others = [cell for cell in cells if "," not in cell and cell.lower() not in MISSING | {"0"}]
        if not (commas and others):
            return
        if all(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", cell) for cell in commas):
            unclear = commas[0]
        else:
            unclear = next((cell for cell in others if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", cell)), "")
        if unclear:
            raise DataError(
                f"{self.path}, line {self.lines[cells.index(unclear)]}: in {name}, the mark in {unclear!r} "
                "may be for decimals or thousands. Save the numbers with a decimal point and no grouping."
            )
