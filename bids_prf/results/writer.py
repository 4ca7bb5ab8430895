"""A Result becomes maps, tables, arrays, and a manifest that lists them."""

import logging
import os
import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bids_prf import __version__
from bids_prf.core.arrays import Array, Arrays
from bids_prf.core.result import Map, Result
from bids_prf.io.files import json_text, packed_arrays, write_atomically, write_table, writing
from bids_prf.io.geometry import Geometry, Grayordinates, write_values
from bids_prf.io.output_names import FORMAT_VERSION, MANIFEST, file_stem, result_folder, sidecar_of, stale_path
from bids_prf.results.inputs import Input
from bids_prf.results.reader import StoredFit
from bids_prf.results.replacing import before_replacing
from bids_prf.results.stacks import column_names

log = logging.getLogger(__name__)


def _described(item: Map) -> dict[str, Any]:
    labels = {"Labels": item.labels} if item.labels else {}
    return {"Description": item.description, "Units": item.unit, "Kind": item.kind, **item.metadata, **labels}


def _write_images(
    folder: Path, entities: Mapping[str, str], geometry: Geometry, values: Array, names: Sequence[str], sidecar: Any
) -> list[str]:
    """Write values as one image and sidecar a hemisphere, and return the images' names."""
    written = []
    for part, rows, where in geometry.spans():
        stem = f"{file_stem({**entities, 'hemi': part.hemi})}_boldmap"
        write_values(folder / (stem + part.extension), part, where, values[rows], names)
        (folder / f"{stem}.json").write_text(json_text(sidecar), "utf-8")
        written.append(stem + part.extension)
    return written


def write_map(
    folder: Path, entities: Mapping[str, str], geometry: Geometry, item: Map, shared: dict[str, Any]
) -> list[str]:
    """Write a map into files of its own, and return the images' names."""
    names = item.labels or [entities["param"]]
    return _write_images(folder, entities, geometry, item.values, names, _described(item) | shared)


def _write_stack(
    folder: Path, entities: Mapping[str, str], geometry: Geometry, result: Result, shared: dict[str, Any]
) -> list[dict[str, Any]]:
    """Write all of a result's maps into one image a hemisphere, and return their entries for the manifest."""
    maps, names, entries = list(all_maps(result)), list[str](), []
    for named, item in maps:
        own = column_names(named, item.labels)
        entries.append({**named, "Frames": list(range(len(names), len(names) + len(own))), "About": _described(item)})
        names += own
    values = np.column_stack([item.values.astype(np.float32, copy=False) for _, item in maps])
    files = _write_images(folder, entities, geometry, values, names, {"Labels": names, "Maps": entries, **shared})
    return [{key: value for key, value in entry.items() if key != "About"} | {"Files": files} for entry in entries]


def _write_predictions(
    folder: Path, entities: Mapping[str, str], geometry: Geometry, values: Array, shared: dict[str, Any]
) -> None:
    tr = shared["Runs"][0]["RepetitionTime"]
    description = "The model's response without drift or confounds, for all runs end to end; NaN where left out."
    for part, rows, where in geometry.spans():
        stem = f"{file_stem({**entities, 'hemi': part.hemi})}_prediction"
        extension = ".dtseries.nii" if isinstance(part, Grayordinates) else part.extension
        write_values(folder / (stem + extension), part, where, values[rows], list(map(str, range(values.shape[1]))), tr)
        (folder / f"{stem}.json").write_text(
            json_text({"Description": description, "RepetitionTime": tr, **shared}), "utf-8"
        )


def all_maps(result: Result) -> Iterator[tuple[dict[str, str], Map]]:
    """Yield each of a result's maps, after the entities that tell it from the others."""
    yield from (({"param": name}, item) for name, item in result.maps.items())
    yield from (({"param": name, "stat": "se"}, item) for name, item in result.errors.items())
    for name, ends in result.intervals.items():
        yield from (({"param": name, "stat": stat}, item) for stat, item in zip(("low", "high"), ends, strict=True))
    for half, maps in result.halves.items():
        yield from (({"param": name, "half": half}, item) for name, item in maps.items())


def _packed(arrays: Arrays, geometry: Geometry) -> bytes:
    return packed_arrays({**arrays, "locations": geometry.locations.astype(np.int32)})


def _sidecar(result: Result, shared: Mapping[str, Any]) -> dict[str, Any]:
    sidecar = {**shared, **{key: value for key, value in result.metadata.items() if key not in shared}}
    sidecar["Verdict"] = result.verdict
    if criterion := result.criterion:
        sidecar["Criterion"] = {"Map": criterion.param, "Least": criterion.least, "Reason": criterion.reason}
    return sidecar


def _stage(
    folder: Path, entities: dict[str, str], geometry: Geometry, result: Result, shared: dict[str, Any], stacked: bool
) -> dict[str, Any]:
    """Write a result's files into a folder, and return the content of its manifest."""
    stem = file_stem(entities)
    sidecar = _sidecar(result, shared)
    if stacked and result.maps:
        maps = _write_stack(folder, entities, geometry, result, sidecar)
    else:
        maps = [
            {**named, "Files": write_map(folder, entities | named, geometry, item, sidecar)}
            for named, item in all_maps(result)
        ]
    for suffix, table in result.tables.items():
        write_table(folder / f"{stem}_{suffix}.tsv", table)
    (folder / f"{stem}_arrays.npz").write_bytes(_packed(result.arrays, geometry))
    if result.predictions is not None:
        _write_predictions(folder, entities, geometry, result.predictions, sidecar)
    return manifest_content(entities, result, shared, maps)


def manifest_content(
    entities: dict[str, str], result: Result, shared: Mapping[str, Any], maps: list[dict[str, Any]]
) -> dict[str, Any]:
    """Describe a result as its `_fit.json` does. `maps` lists their entities and files."""
    return {
        "FormatVersion": FORMAT_VERSION,
        "Analysis": result.analysis,
        "Model": result.model,
        "Entities": entities,
        **_sidecar(result, shared),
        "Summary": result.summary,
        "Checks": [check.as_json() for check in result.checks],
        "Warnings": result.messages,
        "IsReference": result.is_reference,
        "Mirrored": result.mirrored,
        "Methods": result.methods,
        "References": result.references,
        "Maps": maps,
        "Tables": list(result.tables),
    }


def _previous_files(folder: Path, entities: dict[str, str]) -> list[Path]:
    """Find the files of the result of this name. They are found by name, so an interrupted write's are too."""
    # Any result of the group but the average participant is named by its statistic.
    of_one_map = re.compile(f"_(param|half|hemi{'|stat' if 'sub' in entities or 'pool' in entities else ''})-[^_]+")
    paths, name = folder.glob(f"*model-{entities['model']}_*"), f"_{file_stem(entities)}"
    return [path for path in paths if of_one_map.sub("", f"_{path.name.rpartition('_')[0]}") == name]


def log_verdict(name: str, result: Result | StoredFit) -> None:
    """Log a result's findings and warnings, then its verdict, each under its name."""
    for message in result.messages:
        log.warning("%s: %s", name, message)
    level = logging.INFO if result.verdict == "good" else logging.WARNING
    skipped = ", ".join(check.name for check in result.checks if check.status == "skipped")
    log.log(level, "%s: the verdict is %s.%s", name, result.verdict, f" Skipped checks: {skipped}." if skipped else "")


def write_result(
    output: Path,
    fit: Mapping[str, str],
    geometry: Geometry,
    result: Result,
    shared: dict[str, Any],
    inputs: Sequence[Input] = (),
    stacked: bool = False,
) -> Path:
    """Write a result in place of the one of the same name, whole, and return its manifest.

    `shared` goes into every sidecar: Settings, Sources, Runs. The `inputs` go into the manifest alone. Everything is
    written aside first. The old manifest is removed first and the new one arrives last, so a result that has one is
    complete.
    """
    entities = {**fit, "model": result.model.replace("-", "")}
    folder = result_folder(output, entities)
    name = file_stem(entities)
    manifest = folder / (name + MANIFEST)
    staging = folder / f".{name}.part"
    with writing(manifest):
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir(parents=True)
        try:
            content = _stage(staging, entities, geometry, result, {**shared, "Version": __version__}, stacked)
            previous = _previous_files(folder, entities)
            result.warnings += before_replacing(output, manifest, previous, shared, inputs)
            content |= {"Warnings": result.messages, "Inputs": [item.as_json() for item in inputs]}
            (staging / manifest.name).write_text(json_text(content), "utf-8")
            for path in [manifest, *previous, stale_path(output, name)]:
                path.unlink(missing_ok=True)
            for path in sorted(staging.iterdir(), key=lambda path: path.name == manifest.name):
                os.replace(path, folder / path.name)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    return manifest


def copy_result(output: Path, stored: StoredFit) -> Path:
    """Copy a stored result into an output folder, in place of one of the same name, and return its manifest there."""
    folder = result_folder(output, stored.entities)
    manifest = folder / stored.path.name
    if manifest.exists() and manifest.samefile(stored.path):
        return manifest
    files = _previous_files(stored.path.parent, stored.entities)
    with writing(manifest):
        folder.mkdir(parents=True, exist_ok=True)
        for path in [manifest, *_previous_files(folder, stored.entities)]:
            path.unlink(missing_ok=True)
        for path in sorted(files, key=lambda path: path.name == manifest.name):
            shutil.copy2(path, folder)
    return manifest


def rewrite_tables(stored: StoredFit, result: Result, settings: Mapping[str, Any]) -> None:
    """Replace a stored result's tables, arrays, warnings and settings. Its maps, checks and format stay.

    The manifest never lists a table that is absent, and gets the new settings last, so an interruption loses nothing.
    """
    for suffix, table in result.tables.items():
        write_table(stored.table_path(suffix), table)
    write_atomically(stored.arrays_path, _packed(result.arrays, stored.geometry))
    changes = {"Settings": settings, "Warnings": result.messages, "Tables": list(result.tables)}
    record = result.metadata | changes
    if result.criterion is None:
        record.pop("Criterion", None)
    if "Summary" in record:
        record["Summary"] = result.summary
    write_atomically(stored.path, json_text(record))
    with writing(stored.path):
        for suffix in stored.metadata["Tables"]:
            if suffix not in result.tables:
                stored.table_path(suffix).unlink(missing_ok=True)
                sidecar_of(stored.table_path(suffix)).unlink(missing_ok=True)
