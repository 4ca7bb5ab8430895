"""When each volume of a run was sampled."""

import logging
import math
from dataclasses import dataclass
from typing import Any

from bids_prf.core.errors import DataError
from bids_prf.inputs.bids.discovery import RunFiles
from bids_prf.io.text_table import parse_number

log = logging.getLogger(__name__)

LONGEST_TR = 30.0  # seconds. Our choice: a larger number is surely milliseconds


@dataclass(frozen=True)
class Timing:
    """When a run's volumes and slices were sampled, in seconds. Volume i stands for the time i · tr + start_time."""

    tr: float
    start_time: float
    slice_times: tuple[float, ...] = ()  # in the order of the voxel index; empty if unknown or already corrected
    slice_axis: int = 2


def _seconds(files: RunFiles, field: str, value: Any) -> float:
    try:
        number = parse_number(str(value))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise DataError(f"{files.metadata[field.lower()][1]}: {field} holds {value!r}. Write a number of seconds.")
    return number


def _field(files: RunFiles, field: str) -> Any:
    return files.metadata.get(field.lower(), (None,))[0]


def _within_tr(files: RunFiles, field: str, tr: float) -> list[float]:
    """Read a sidecar's field as a list of times, each of which must lie within one TR."""
    value = _field(files, field)
    if value is None:
        return []
    items = value if isinstance(value, list) else [value]
    times = [_seconds(files, field, item) for item in items]
    if any(not -tr <= time <= tr * 1.001 for time in times):
        raise DataError(
            f"{files.metadata[field.lower()][1]}: {field} reaches {max(times, key=abs):g}, beyond the TR of {tr:g} s. "
            "Give it in seconds."
        )
    return times


def _repetition_time(files: RunFiles, header_tr: float | None) -> float:
    if _field(files, "VolumeTiming") is not None:
        raise DataError(
            f"{files.metadata['volumetiming'][1]} gives VolumeTiming. Only evenly timed runs, with a RepetitionTime, "
            "can be fitted."
        )
    if _field(files, "RepetitionTime") is None:
        raise DataError(
            f'{files.images[0]} has no RepetitionTime in its sidecar or that of its raw run. Add "RepetitionTime", '
            "in seconds."
        )
    stated, sidecar = files.metadata["repetitiontime"]
    tr = _seconds(files, "RepetitionTime", stated)
    if not 0.01 <= tr <= LONGEST_TR:
        guess = f" That looks like milliseconds: write {tr / 1000:g}." if tr > LONGEST_TR else ""
        raise DataError(f"{sidecar}: RepetitionTime is {tr:g}, and must be in seconds (0.01 to {LONGEST_TR:g}).{guess}")
    if header_tr is not None and abs(header_tr - tr) > 0.005 * tr:
        log.warning("%s: the header's TR is %g s and the sidecar's %g s. The sidecar wins.", files.name, header_tr, tr)
    return tr


def read_timing(files: RunFiles, header_tr: float | None, start_time: float | None) -> Timing:
    """Read a run's timing from its sidecars.

    Without a `start_time`, it is the sidecar's StartTime, else the middle of the slices' times, else that of the TR.
    """
    tr = files.tr or _repetition_time(files, header_tr)
    slices = _within_tr(files, "SliceTiming", tr)
    if start_time is None:
        if stated := _within_tr(files, "StartTime", tr):
            start_time = stated[0]
        elif slices:
            start_time = (min(slices) + max(slices)) / 2
        else:
            start_time = (tr - sum(_within_tr(files, "DelayTime", tr))) / 2
    direction = str(_field(files, "SliceEncodingDirection") or "k").lower()
    if direction.rstrip("-") not in ("i", "j", "k"):
        raise DataError(f"{files.metadata['sliceencodingdirection'][1]}: SliceEncodingDirection must be i, j or k.")
    if _field(files, "SliceTimingCorrected") is True:
        slices = []
    if direction.endswith("-"):
        slices.reverse()
    return Timing(tr, start_time, tuple(slices), "ijk".index(direction[0]))
