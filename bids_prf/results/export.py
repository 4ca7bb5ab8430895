"""`--export table`: a result's `to_frame()` as a compressed table, with a sidecar for its columns."""

from __future__ import annotations

import gzip
import io
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from bids_prf.anatomy.meshes import Anatomy
from bids_prf.core.arrays import batches
from bids_prf.core.libraries import pd
from bids_prf.io.files import columns_text, table_text, write_atomically
from bids_prf.io.output_names import MANIFEST, sidecar_of
from bids_prf.results.frame import location_table
from bids_prf.results.reader import StoredFit

TABLE = "table"  # the choice of --export
_ROWS_AT_ONCE = 50_000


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


def export_table(fit: StoredFit, anatomy: Anatomy) -> None:
    """Write a participant's result as a table beside its maps."""
    if fit.params:
        table = location_table(fit, anatomy)
        write_locations(locations_path(fit.path), [table.frame], table.columns, table.metadata)
