"""The TR of a loose run: as given, from a JSON beside it, or from its header if that is plausible."""

import logging
import re
from pathlib import Path
from typing import Any

import nibabel as nib

from bids_prf.core.errors import DataError, UsageError
from bids_prf.core.options import flag
from bids_prf.inputs.bids.discovery import TIMING_FIELDS
from bids_prf.inputs.bids.timing import LONGEST_TR
from bids_prf.io.images import ImageHeader, is_cifti
from bids_prf.io.text import read_json

log = logging.getLogger(__name__)

_PLAUSIBLE = (0.2, 10.0)  # seconds. Our choice: hardly any retinotopy is faster or slower
_GIFTI_STEP = re.compile(rb"TimeStep(?:\]\]>)?\s*</Name>\s*<Value>\s*(?:<!\[CDATA\[)?\s*(\d+\.?\d*)")
_EXTENSION = re.compile(r"(\.(func|dtseries))?\.\w+(\.gz)?$", re.IGNORECASE)


def without_extension(path: Path) -> str:
    """Give a file's name without its extension. Other dots stay, as in lh.run1."""
    return _EXTENSION.sub("", path.name)


def sidecar_fields(path: Path) -> dict[str, tuple[Any, Path]]:
    """Read the fields on timing from the JSON beside a run, as `RunFiles.metadata` holds them."""
    sidecar = path.with_name(f"{without_extension(path)}.json")
    content = read_json(sidecar) if sidecar.is_file() else {}
    fields = {key.strip().lower(): (value, sidecar) for key, value in content.items()}
    return {key: fields[key] for key in TIMING_FIELDS if key in fields}


def checked_tr(tr: float) -> float:
    """Refuse a given TR that cannot be in seconds."""
    if not 0.01 <= tr <= LONGEST_TR:
        guess = f" That looks like milliseconds: write {tr / 1000:g}." if tr > LONGEST_TR else ""
        raise UsageError(f"The TR is {tr:g}, and must be in seconds (0.01 to {LONGEST_TR:g}).{guess}")
    return tr


def image_tr(image: Any) -> float | None:
    """Read the TR, in seconds, that a NIfTI or MGH image states; None if it has only a library's default."""
    if isinstance(image, nib.MGHImage):
        return float(image.header["tr"]) / 1000 or None
    step, unit = float(image.header["pixdim"][4]), image.header.get_xyzt_units()[1]
    if step == 1 and unit == "unknown":
        return None
    return step * {"msec": 1e-3, "usec": 1e-6}.get(unit, 1.0) or None


def stated_tr(path: Path, header: ImageHeader) -> float | None:
    """Read the TR, in seconds, that a file states; None if it states none."""
    if header.held is not None or header.array or is_cifti(path):
        return header.tr
    if path.suffix.lower() != ".gii":
        return image_tr(nib.load(path))
    with path.open("rb") as stream:
        found = _GIFTI_STEP.search(stream.read(100_000))
    step = float(found[1]) if found else 0.0
    return (step / 1000 if step > 100 else step) or None  # GIFTI names no unit, and FreeSurfer writes milliseconds


def is_plausible(tr: float | None) -> bool:
    """Say whether a header's TR could be the real one."""
    return tr is not None and _PLAUSIBLE[0] <= tr <= _PLAUSIBLE[1]


def header_tr(name: str, stated: float | None) -> float:
    """Take the TR that a run's header states, if it is plausible, and say so."""
    option = flag("--tr")
    if stated is None:
        raise DataError(f"{name} does not say what its TR was, and it is never guessed. Give {option}, in seconds.")
    if not is_plausible(stated):
        guess = f" If that is in milliseconds, it is {stated / 1000:g}." if is_plausible(stated / 1000) else ""
        raise DataError(
            f"The header of {name} gives a TR of {stated:g} s, which is not plausible. Give {option}.{guess}"
        )
    tr = float(f"{stated:.6g}")  # headers hold float32
    if tr == 1:
        log.warning(
            "%s: using the header's TR of 1 s. Many programs write 1 by default; if wrong, give %s.", name, option
        )
    else:
        log.info("%s: using the header's TR of %g s.", name, tr)
    return tr
