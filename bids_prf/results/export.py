"""`--export`: a result as one table of its locations, or as MGZ files for neuropythy and FreeSurfer's viewers."""

from __future__ import annotations

import contextlib
import gzip
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import nibabel as nib
import numpy as np

from bids_prf.anatomy.meshes import Anatomy
from bids_prf.core.angles import difference
from bids_prf.core.arrays import Array, batches
from bids_prf.core.libraries import pd
from bids_prf.core.result import strongest
from bids_prf.io.files import columns_text, staging, table_text, write_atomically
from bids_prf.io.geometry import Geometry, Surface, Volume
from bids_prf.io.ledger import put_in_place
from bids_prf.io.output_names import MANIFEST, sidecar_of
from bids_prf.results.frame import location_table

if TYPE_CHECKING:
    from bids_prf.results.result import FitResult

TABLE = "table"  # the choice of --export
_ROWS_AT_ONCE = 50_000
_TOOLS = ("neuropythy", "freesurfer")
_PREFIXES = {"L": "lh.", "R": "rh.", None: ""}


def _converted(tool: str, fit: FitResult) -> dict[str, Array]:
    angle, eccentricity, size, r2 = (strongest(fit[name]) for name in ("angle", "eccentricity", "size", "r2"))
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


def _export_for_tools(fit: FitResult, tools: Sequence[str]) -> None:
    """Write a pRF model's MGZ files, and remove those of the fit that this one replaces."""
    folder = fit.path.parent.parent / "export" / fit.name
    if not (tools or folder.exists()):
        return
    with staging(folder) as made:
        for tool in tools:
            (made / tool).mkdir()
            for name, values in _converted(tool, fit).items():
                for prefix, data, affine in _images(fit.geometry, values):
                    nib.MGHImage(data, affine).to_filename(made / tool / f"{prefix}{name}.mgz")
        staged = {path: folder / path.relative_to(made) for path in made.glob("*/*")}
        put_in_place(staged, [path for tool in _TOOLS for path in folder.glob(f"{tool}/*.mgz")])
    for emptied in (*(folder / tool for tool in _TOOLS), folder):
        with contextlib.suppress(OSError):
            emptied.rmdir()


def locations_path(manifest: Path) -> Path:
    """Name a result's table of locations."""
    return manifest.with_name(manifest.name.removesuffix(MANIFEST) + "_locations.tsv.gz")


def write_locations(
    path: Path, frames: Iterable[pd.DataFrame], columns: Mapping[str, str], metadata: Mapping[str, Any]
) -> None:
    """Write some frames one below the other, with these columns. Only the compressed text is ever held whole."""
    content, first = io.BytesIO(), True
    with gzip.GzipFile("", "wb", 3, content, mtime=0) as stream:
        for frame in frames:
            for rows in batches(len(frame), _ROWS_AT_ONCE):
                text = table_text(frame.iloc[rows].reindex(columns=list(columns)))
                stream.write((text if first else text.partition("\n")[2]).encode(errors="replace"))
                first = False
    write_atomically(path, content.getvalue())
    write_atomically(sidecar_of(path), columns_text(columns, metadata))


def export_table(fit: FitResult, anatomy: Anatomy) -> None:
    """Write a participant's result as a table beside its maps."""
    if fit.params:
        table = location_table(fit, anatomy)
        write_locations(locations_path(fit.path), [table.frame], table.columns, table.metadata)


def export_result(fit: FitResult, anatomy: Anatomy) -> None:
    """Write the exports that a participant's result was fitted with."""
    asked = fit.record.settings.get("prf", {}).get("export", ())
    if fit.record.is_reference:
        _export_for_tools(fit, [tool for tool in _TOOLS if tool in asked])
    if TABLE in asked:
        export_table(fit, anatomy)
