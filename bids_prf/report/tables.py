"""A table as the page shows it: headings and codes in words, and each interval beside its value."""

from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from bids_prf.core.result import Row
from bids_prf.report.blocks import TableView
from bids_prf.results.words import number, p_value, place_name, side_name, term

_MOST_ROWS = 300  # unless the rows link to participants, of whom none may be missing
_OF_A_MEASURE = ("mean", "estimate")  # these have the unit of the row's measure, and the interval low to high
_NAMING_A_MEASURE = ("measure", "param", "basis")


class Heading(NamedTuple):
    """The top of a column."""

    text: str
    description: str
    is_number: bool


class Cell(NamedTuple):
    """One cell. A number is sorted by its `value`, whatever its text."""

    text: str
    value: float | None = None
    interval: str = ""


@dataclass(frozen=True)
class ShownTable:
    """The texts of a table."""

    headings: list[Heading]
    rows: list[list[Cell]]
    left_off: int
    file: Path | None  # that holds all of it


def _ends(name: str, frame: pd.DataFrame) -> tuple[str, ...]:
    """Name the columns that hold the interval of a column, if any do."""
    ends = ("low", "high") if name in _OF_A_MEASURE else (f"{name}_low", f"{name}_high")
    return ends if set(ends) <= set(frame) else ()


def _text(name: str, value: object) -> str:
    if name == "region":
        return place_name(str(value))
    if name == "hemisphere":
        return side_name(str(value))
    return str(term(str(value))) if name in _NAMING_A_MEASURE else str(value)


def _cell(row: Row, name: str, ends: tuple[str, ...]) -> Cell:
    value = row[name]
    if pd.isna(value):
        return Cell("")
    if isinstance(value, bool) or not isinstance(value, Real):
        return Cell(_text(name, value))
    if name == "p" or name.startswith("p_"):
        return Cell(p_value(float(value)), float(value))
    factor = term(row.get("measure", name) if name in _OF_A_MEASURE else name).factor
    limits = [number(factor * row[end]) for end in ends if pd.notna(row[end])]
    return Cell(number(factor * float(value)), factor * float(value), " to ".join(limits))


def _says_something(value: object) -> bool:
    return bool(pd.notna(value) and value != "")


def shown_table(view: TableView) -> ShownTable:
    """Put a table into words. Columns that say nothing are left out."""
    frame = view.table.frame
    ends = {name: _ends(name, frame) for name in view.table.columns}
    merged = {end for pair in ends.values() for end in pair}
    rows, types = frame.to_dict("records"), frame.dtypes
    names = [name for name in ends if name not in merged and any(_says_something(row[name]) for row in rows)]
    headings = [
        Heading(
            view.headings.get(name) or str(term(name)),
            view.table.columns[name],
            pd.api.types.is_numeric_dtype(types[name]),
        )
        for name in names
    ]
    kept = rows if view.links else rows[:_MOST_ROWS]
    cells = [[_cell(row, name, ends[name]) for name in names] for row in kept]
    return ShownTable(headings, cells, len(frame) - len(kept), frame.attrs.get("file"))
