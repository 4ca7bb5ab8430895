"""A result becomes maps, tables, arrays, and a manifest that lists them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.result import Map
from bids_prf.io.files import json_text, packed_arrays, staging, write_table
from bids_prf.io.geometry import Geometry, Grayordinates, write_values
from bids_prf.io.output_names import MANIFEST, file_stem, result_folder
from bids_prf.results.on_disk import DiskStore, files_named, move_into_place
from bids_prf.results.record import MANIFEST_ONLY, MapRecord, finding_keys
from bids_prf.results.replacing import before_replacing
from bids_prf.results.stacks import column_names
from bids_prf.results.store import Store


def _described(item: Map) -> dict[str, Any]:
    labels = {"Labels": item.labels} if item.labels else {}
    return {"Description": item.description, "Units": item.unit, "Kind": item.kind, **item.metadata, **labels}


def _write_images(
    folder: Path, entities: Mapping[str, str], geometry: Geometry, values: Array, names: Sequence[str], sidecar: Any
) -> list[str]:
    """Write values as one image and sidecar a hemisphere, and return the images' names."""
    written, text = [], json_text(sidecar)
    for part, rows, where in geometry.spans():
        stem = f"{file_stem({**entities, 'hemi': part.hemi})}_boldmap"
        write_values(folder / (stem + part.extension), part, where, values[rows], names)
        (folder / f"{stem}.json").write_text(text, "utf-8")
        written.append(stem + part.extension)
    return written


def write_map(
    folder: Path, entities: Mapping[str, str], geometry: Geometry, item: Map, shared: dict[str, Any]
) -> list[str]:
    """Write a map into files of its own, and return the images' names."""
    names = item.labels or [entities["param"]]
    return _write_images(folder, entities, geometry, item.values, names, _described(item) | shared)


def _write_stack(folder: Path, entities: Mapping[str, str], store: Store, shared: dict[str, Any]) -> list[MapRecord]:
    """Write all of a result's maps into one image a hemisphere."""
    maps = {key: store.fitted_map(key) for key in store.files}
    names, frames = list[str](), {}
    for key, item in maps.items():
        own = column_names(key.entities, item.labels)
        frames[key] = list(range(len(names), len(names) + len(own)))
        names += own
    about = [{**key.entities, "Frames": frames[key], "About": _described(item)} for key, item in maps.items()]
    values = np.column_stack([item.values for item in maps.values()])
    files = _write_images(folder, entities, store.geometry, values, names, {"Labels": names, "Maps": about, **shared})
    return [MapRecord(*key, frames=frames[key], files=files) for key in maps]


def _write_predictions(
    folder: Path, entities: Mapping[str, str], geometry: Geometry, values: Array, tr: float, shared: dict[str, Any]
) -> None:
    description = "The model's response without drift or confounds, for all runs end to end; NaN where left out."
    for part, rows, where in geometry.spans():
        stem = f"{file_stem({**entities, 'hemi': part.hemi})}_prediction"
        extension = ".dtseries.nii" if isinstance(part, Grayordinates) else part.extension
        write_values(folder / (stem + extension), part, where, values[rows], list(map(str, range(values.shape[1]))), tr)
        (folder / f"{stem}.json").write_text(
            json_text({"Description": description, "RepetitionTime": tr, **shared}), "utf-8"
        )


def _stage(folder: Path, entities: Mapping[str, str], store: Store, stacked: bool) -> list[MapRecord]:
    """Write all of a result's files but its manifest into a folder, and list its maps."""
    stem, geometry = file_stem(entities), store.geometry
    shared = {key: value for key, value in store.metadata.items() if key not in MANIFEST_ONLY}
    for suffix in store.record.tables:
        write_table(folder / f"{stem}_{suffix}.tsv", store.table(suffix))
    (folder / f"{stem}_arrays.npz").write_bytes(packed_arrays(store.arrays))
    if (predictions := store.predictions()) is not None:
        _write_predictions(folder, entities, geometry, predictions, store.record.runs[0].repetition_time, shared)
    if stacked and store.files:
        return _write_stack(folder, entities, store, shared)
    return [
        MapRecord(*key, files=write_map(folder, {**entities, **key.entities}, geometry, store.fitted_map(key), shared))
        for key in store.files
    ]


def write_result(output: Path, store: Store, entities: Mapping[str, str], stacked: bool) -> Path:
    """Write a result under some entities, in place of the one of the same name, and return its manifest."""
    manifest = result_folder(output, entities) / (file_stem(entities) + MANIFEST)
    with staging(manifest) as folder:
        maps = _stage(folder, entities, store, stacked)
        previous = files_named(manifest.parent, entities)
        findings = store.record.findings + before_replacing(output, DiskStore(manifest), previous, store.record)
        content = store.metadata | {"Entities": entities, "Maps": maps} | finding_keys(findings)
        (folder / manifest.name).write_text(json_text(content), "utf-8")
        move_into_place(output, folder, manifest, previous)
    return manifest
