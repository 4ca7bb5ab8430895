"""Read the tables that we wrote."""

from __future__ import annotations

import contextlib
import io
from pathlib import Path
from typing import Any

import numpy as np

from bids_prf.core.libraries import pd
from bids_prf.core.result import Table
from bids_prf.io.output_names import sidecar_of
from bids_prf.io.text import read_json, read_text, reading
from bids_prf.results import upgrade

# A label such as 01 must not become a number.
_TEXT_COLUMNS = ("region", "hemisphere", "participant", "participant_id", "session", "image", "chosen", "name", "run")


def _typed(cells: pd.Series) -> Any:
    if cells.name not in _TEXT_COLUMNS:
        texts = cells.to_numpy(object)
        for kind in (np.int64, np.float64):
            with contextlib.suppress(ValueError, OverflowError):
                return np.where(texts == "n/a", "nan", texts).astype(kind)
    return pd.Series([("" if text == "n/a" else text).removeprefix("'") for text in cells.tolist()], dtype=cells.dtype)


def read_stored_table(path: Path) -> Table:
    """Read a table and its sidecar. A missing number is NaN, and a missing text is empty."""
    text, sidecar = read_text(path), read_json(sidecar_of(path))
    with reading(path, "a table"):
        cells = pd.read_csv(io.StringIO(text), sep="\t", dtype=str, na_filter=False)
    table = Table(
        pd.DataFrame({name: _typed(cells[name]) for name in cells}),
        {name: sidecar.get(name, {}).get("Description", "") for name in cells},
        {key: value for key, value in sidecar.items() if key not in cells},
    )
    return upgrade.table(table)
