"""pRF maps as MGZ files, in the conventions of neuropythy and of FreeSurfer's viewers."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import nibabel as nib
import numpy as np

from bids_prf.core.angles import difference
from bids_prf.core.arrays import Array
from bids_prf.core.result import Result, strongest
from bids_prf.io.files import writing
from bids_prf.io.geometry import Geometry, Surface, Volume
from bids_prf.io.output_names import MANIFEST
from bids_prf.prf.options import PrfOptions

_TOOLS = ("neuropythy", "freesurfer")
_PREFIXES = {"L": "lh.", "R": "rh.", None: ""}


def _converted(tool: str, result: Result) -> dict[str, Array]:
    angle, eccentricity, size, r2 = (strongest(result.values[name]) for name in ("angle", "eccentricity", "size", "r2"))
    if tool == "neuropythy":  # 0 at the upper vertical meridian, clockwise, negative in the left field
        return {"angle": difference(np.array(90.0), angle), "eccen": eccentricity, "sigma": size, "vexpl": r2}
    radians = np.radians(difference(angle, np.array(0.0)))
    return {
        "angle": radians,
        "real": r2 * np.cos(radians),
        "imag": r2 * np.sin(radians),
        "eccen": eccentricity,
        "size": size,
        "r2": r2,
    }


def _images(geometry: Geometry, values: Array) -> Iterator[tuple[str, Array, Array]]:
    """Yield each file's prefix, data and affine. Neither tool takes NaN, so an unfitted location is 0."""
    for part, rows, where in geometry.spans():
        full = np.zeros(part.size, np.float32)
        full[where] = np.nan_to_num(values[rows])
        if isinstance(part, Volume):
            yield "", full.reshape(part.shape, order="F"), part.affine
        elif isinstance(part, Surface):
            yield _PREFIXES[part.hemi], full[:, None, None], np.eye(4)
        else:
            for cortex in geometry.cortices():
                yield _PREFIXES[cortex.hemi], cortex.spread(full, 0)[:, None, None], np.eye(4)


def export(manifest: Path, geometry: Geometry, result: Result, options: PrfOptions) -> None:
    """Write the MGZ files of --export, and remove those of the fit that this one replaces."""
    folder = manifest.parent.parent / "export" / manifest.name.removesuffix(MANIFEST)
    staging = folder.with_name(f".{folder.name}.part")
    with writing(folder):
        for old in (folder, staging):
            shutil.rmtree(old, ignore_errors=True)
        if "angle" not in result.maps:
            return
        for tool in (tool for tool in _TOOLS if tool in (options.export or ())):
            (staging / tool).mkdir(parents=True, exist_ok=True)
            for name, values in _converted(tool, result).items():
                for prefix, data, affine in _images(geometry, values):
                    nib.MGHImage(data, affine).to_filename(staging / tool / f"{prefix}{name}.mgz")
        if staging.exists():
            staging.rename(folder)
