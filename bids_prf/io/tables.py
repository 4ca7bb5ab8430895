"""Tables as spreadsheets and hands save them: the one reader for events, confounds, regions and participants."""

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.errors import DataError, suggestion
from bids_prf.core.libraries import pd
from bids_prf.io.text import read_text

MISSING = {"", "n/a", "na", "nan", "#n/a", "null", "none", "-", "n.a."}
_SEPARATORS = ("\t", ";", ",", "|", " ")
_UNIT = r"|-|s|sec|seconds|mm|deg|degrees|rad|%|\(\D*\)|\[\D*\]"  # a cell of a row of units under the header
_HEADER_SEARCH_LINES = 40

Line = tuple[int, list[str]]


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


@dataclass(frozen=True)
class TextTable:
    """A table as it was read, all text, with the line of each row for messages."""

    path: Path
    names: tuple[str, ...]
    rows: list[list[str]]
    lines: list[int]  # where each row stands in the file
    units: dict[str, str] = field(default_factory=dict)  # by column, from a row of units under the header

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return column_key(name) in map(column_key, self.names)

    def only(self, rows: Sequence[int]) -> "TextTable":
        """Return the table with these rows alone, in this order."""
        return replace(self, rows=[self.rows[row] for row in rows], lines=[self.lines[row] for row in rows])

    def _cells(self, name: str) -> list[str]:
        keys = [column_key(known) for known in self.names]
        matches = [[row[i] for row in self.rows] for i, key in enumerate(keys) if key == column_key(name)]
        if not matches:
            raise DataError(f"{self.path} has no column {name!r}. {suggestion(name, self.names[:40])}")
        if any(other != matches[0] for other in matches):
            raise DataError(f"{self.path} has two different columns named {name!r}. Keep one.")
        return matches[0]

    def texts(self, name: str) -> list[str]:
        """Read a column as text. Missing values are empty."""
        return ["" if cell.lower() in MISSING - {"none", "null"} else cell for cell in self._cells(name)]

    def numbers(self, name: str) -> Array:
        """Read a column as numbers. Missing values are NaN."""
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


def split_lines(text: str, separator: str, path: Path) -> list[Line]:
    """Split a text into cells, with each line's number. Empty lines and comments are left out."""
    if separator == " ":
        text = "\n".join(line.strip().replace("\t", " ") for line in text.split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise DataError(f"{path}, line {reader.line_num}: {error}. Check its quotes.") from None
    comment = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|sep=")  # #DIV/0! and its kin are cells
    return [(number, cells) for number, cells in lines if any(cells) and not comment.match(cells[0])]


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _find_header(lines: list[Line], required: set[str]) -> int | None:
    if required:
        return next((i for i, (_, cells) in enumerate(lines) if required <= set(map(column_key, cells))), None)
    worded = [i for i, (_, cells) in enumerate(lines) if not any(is_number(cell) for cell in cells if cell)]
    return max(worded, key=lambda i: (_filled(lines[i][1]), i), default=None)


def _choose_layout(text: str, path: Path, required: set[str]) -> tuple[str, int] | None:
    """Find the first separator that splits both the header and its rows, and the header's line."""
    start = "\n".join(text.split("\n", 400)[:400])
    best, best_score = None, -1
    for separator in _SEPARATORS:
        lines = split_lines(start, separator, path)[:_HEADER_SEARCH_LINES]
        header = _find_header(lines, required)
        if header is None:
            continue
        width, body = len(lines[header][1]), lines[header + 1 :]
        agreement = sum(len(cells) == width for _, cells in body) / len(body) if body else 1.0
        # Under a title that merely holds the separator, every line is one cell.
        splits = width > 1 and (not body or any(len(cells) > 1 for _, cells in body))
        score = int(splits and (separator != " " or agreement > 0.5))
        if score > best_score:
            best, best_score = (separator, header), score
    return best


def read_table(path: Path, required: Sequence[str] = ()) -> TextTable:
    """Read a table whose header is the first line that has the required columns.

    Titles, a row of units and empty rows are passed over.
    """
    text = read_text(path)
    layout = _choose_layout(text, path, set(map(column_key, required)))
    if layout is None:
        wanted = f"with the columns {', '.join(required)}" if required else "that names its columns"
        raise DataError(f"{path} has no header line {wanted}. It starts with {text.strip()[:60]!r}.")
    (_, names), *body = split_lines(text, layout[0], path)[layout[1] :]
    body = [(number, cells) for number, cells in body if cells != names]
    units = {}
    if body and all(re.fullmatch(_UNIT, cell) for cell in body[0][1]):
        if any(re.fullmatch(r"\W*(ms|msec|milliseconds|min)\W*", cell) for cell in body[0][1]):
            raise DataError(f"{path}, line {body[0][0]}: times must be in seconds. Convert them.")
        units = dict(zip(names, body[0][1], strict=False))
        body = body[1:]
    for number, cells in body:
        if any(cells[len(names) :]) or any("\n" in cell and layout[0] in cell for cell in cells):
            raise DataError(
                f"{path}, line {number}: the values do not match the {len(names)} columns. "
                "Check its quotes, separators and decimal marks."
            )
    if len(body) * len(names) > 20 * len(text) + 1000:
        raise DataError(f"{path}: most rows are far shorter than the header. Check its separators.")
    rows = [(cells + [""] * len(names))[: len(names)] for _, cells in body]
    return TextTable(path, tuple(names), rows, [number for number, _ in body], units)


def table_of_frame(given: Any, name: Path) -> TextTable:
    """Take a data frame, or whatever makes one, as if it had been read from a file of this name."""
    frame = pd.DataFrame(given)
    rows = [[str(cell) for cell in row] for row in frame.itertuples(index=False)]
    return TextTable(name, tuple(map(str, frame.columns)), rows, list(range(1, len(rows) + 1)))
