"""An HRF that the user gives as a file."""

import re
from pathlib import Path

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.errors import DataError
from bids_prf.core.hrf import Hrf
from bids_prf.engine.hrf import sampled_hrf
from bids_prf.io.tables import read_table
from bids_prf.io.text import reading, require_file
from bids_prf.io.text_table import column_key

_TIME_COLUMNS = ("time", "t", "seconds", "onset", "lag", "times")
_SECONDS = ("time", "times", "onset", "s", "sec", "secs", "seconds")
_VOLUMES = ("tr", "trs", "vol", "volume", "volumes", "scan", "scans")
_EARLIEST_PEAK, _LATEST_PEAK = 1, 15  # seconds. Our choice: wide around the usual 4 to 7
_VALUE_COLUMNS = ("value", "values", "hrf", "response", "amplitude")


def _read_columns(path: Path) -> tuple[Array, str | None]:
    """Read the column of values, after that of times if there is one; and the times' unit, if the header says it."""
    table = read_table(path, numeric=True)
    table = table.only(np.flatnonzero(table.cells.notna().any(axis=1)).tolist())
    if not table.has_header:
        return table.matrix(), None
    names = {re.sub(r"[(\[].*", "", column_key(name)): name for name in table.names if name}
    times = [key for key in names if key in _TIME_COLUMNS] or [key for key in names if key in _VOLUMES]
    others = [name for key, name in names.items() if key not in times]
    values = [name for key, name in names.items() if key in _VALUE_COLUMNS] or others
    if len(values) != 1 or len(times) > 1:
        raise DataError(f"{path} has the columns {', '.join(names)}. An HRF needs time (seconds) and value.")
    columns = [names[key] for key in times] + values
    numbers = np.column_stack([table.numbers(name) for name in columns])
    if len(gaps := np.flatnonzero(np.isnan(numbers).any(axis=1))):
        raise DataError(f"{path}, line {table.lines[gaps[0]]}: a number is missing. Fill it in, or remove the line.")
    if not times:
        return numbers, None
    # The unit is in brackets after the column's name, in a row under it, or else the name itself.
    bracketed = column_key(columns[0]).removeprefix(times[0])
    stated = (bracketed or table.units.get(columns[0], "")).strip("()[]-").lower() or times[0]
    if stated in _VOLUMES:
        return numbers, "volumes"
    return numbers, "seconds" if stated in _SECONDS else None


def _one_tr(path: Path, trs: set[float]) -> float:
    if max(trs) - min(trs) > 1e-3:
        raise DataError(f"{path} has no times, and the runs differ in TR. Add a first column, time, in seconds.")
    return min(trs)


def _in_seconds(path: Path, times: Array, unit: str | None, trs: set[float]) -> Array:
    """Convert the first column to seconds. Where it counts 0, 1, 2 … or 1, 2, 3 …, its unit is never guessed."""
    counts = times[0] in (0, 1) and np.all(np.diff(times) == 1)
    if unit == "volumes":
        return (times - times[0] if counts else times) * _one_tr(path, trs)
    same_either_way = times[0] == 0 and all(abs(tr - 1) < 1e-3 for tr in trs)
    if unit is None and counts and not same_either_way:
        raise DataError(
            f"{path}: its first column counts {times[0]:g}, {times[0] + 1:g}, … Are these seconds or volumes? Say "
            "which in a header line of a text file: time,value for seconds, or volume,value for one value a TR."
        )
    return times


def read_hrf(path: Path, trs: set[float]) -> Hrf:
    """Read an impulse response. Two columns are time and value; a lone column is sampled once a TR, from time 0."""
    unit = None
    if path.suffix.lower() == ".npy":
        require_file(path)
        with reading(path, "a NumPy array"):
            values = np.array(np.load(path, mmap_mode="r", allow_pickle=False), np.float64)
    else:
        values, unit = _read_columns(path)
    values = values.squeeze()
    if values.ndim == 2 and values.shape[1] == 2 and len(values):
        hrf = sampled_hrf(str(path), _in_seconds(path, values[:, 0], unit, trs), values[:, 1])
        if unit != "volumes":
            return hrf
    elif values.ndim == 1:
        hrf = sampled_hrf(str(path), np.arange(len(values)) * _one_tr(path, trs), values)
    else:
        raise DataError(f"{path} holds a table of shape {values.shape}. Give two columns: time (seconds) and value.")
    if not _EARLIEST_PEAK <= hrf.peak_time <= _LATEST_PEAK:
        raise DataError(
            f"{path} has no times. At one value a TR it would peak at {hrf.peak_time:.1f} s. "
            "Add a first column, time, in seconds."
        )
    return hrf
