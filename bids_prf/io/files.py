"""Files that appear whole or not at all."""

from __future__ import annotations

import io
import json
import math
import shutil
import uuid
import zipfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from bids_prf.core.arrays import Array, packs_well
from bids_prf.core.errors import WriteError
from bids_prf.core.facts import jsonable
from bids_prf.core.libraries import pd
from bids_prf.core.result import Table
from bids_prf.io.ledger import put_in_place
from bids_prf.io.text_table import is_number


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an error of the system, while `path` is written, into a message."""
    try:
        yield
    except OSError as error:
        raise WriteError(
            f"Could not write {error.filename or path} ({error.strerror or error}). Free some space or check the "
            "permissions, then run the same command again: it resumes."
        ) from error


def write_atomically(path: Path, content: str | bytes, is_ours: bool = True) -> None:
    """Write a file under a temporary name, and rename it once it is whole. See `put_in_place` for `is_ours`."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.part")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            temporary.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
            put_in_place({temporary: path}, is_ours=is_ours)
        finally:
            temporary.unlink(missing_ok=True)


def remove(*paths: Path) -> None:
    """Remove those of some files that exist."""
    if paths:
        with writing(paths[0]):
            put_in_place({}, paths)


@contextmanager
def staging(target: Path) -> Iterator[Path]:
    """Give an empty hidden folder beside a target, in which its files can be made."""
    folder = target.with_name(f".{target.name}.part")
    with writing(target):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def json_text(content: Any) -> str:
    """Format content as indented JSON."""
    return json.dumps(jsonable(content), indent=2, ensure_ascii=False, default=str) + "\n"


def _as_text(value: Any) -> Any:
    """Keep a text on one line, and keep a spreadsheet from running it as a formula."""
    if not isinstance(value, str):
        return value
    text = " ".join(value.split())
    if text.startswith(("=", "+", "-", "@")) and not is_number(text):
        return f"'{text}"
    return text or None


def _for_writing(column: pd.Series) -> Any:
    column = column.infer_objects() if column.dtype.kind == "O" else column
    if column.dtype.kind == "b":
        return column.to_numpy(int)
    if column.dtype.kind == "f":
        values = column.to_numpy(float, na_value=np.nan)
        return np.array([f"{value:.7g}" if math.isfinite(value) else None for value in values.tolist()], object)
    return column.array if column.dtype.kind in "iu" else column.map(_as_text).array


def table_text(frame: pd.DataFrame) -> str:
    """Format a data frame as a BIDS table."""
    cells = pd.DataFrame({_as_text(name): _for_writing(frame[name]) for name in frame})
    return str(cells.to_csv(sep="\t", na_rep="n/a", index=False, lineterminator="\n"))


def write_frame(path: Path, frame: pd.DataFrame) -> None:
    """Write a table that has no sidecar."""
    write_atomically(path, table_text(frame))


def columns_text(columns: Mapping[str, str], metadata: Mapping[str, Any], texts: Collection[str] = ()) -> str:
    """Format the sidecar of a table, from its columns' descriptions and any further keys. `texts` hold no numbers."""
    described = {
        name: {"Description": text} | ({"Format": "string"} if name in texts else {}) for name, text in columns.items()
    }
    return json_text({**described, **metadata})


def write_table(path: Path, table: Table) -> None:
    """Write a table, and the sidecar that describes its columns."""
    write_frame(path, table.frame)
    texts = [name for name in table.frame if pd.api.types.infer_dtype(table.frame[name]) == "string"]
    write_atomically(path.with_suffix(".json"), columns_text(table.columns, table.metadata, texts))


def packed_arrays(arrays: Mapping[str, Array]) -> bytes:
    """Format an .npz file, as `numpy.savez_compressed` does but only where that pays, and at the fastest level."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", compresslevel=1) as archive:
        for name, values in arrays.items():
            archive.compression = zipfile.ZIP_DEFLATED if packs_well(np.asarray(values)) else zipfile.ZIP_STORED
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asanyarray(values), allow_pickle=False)
    return content.getvalue()
