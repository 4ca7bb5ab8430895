"""A result in an output folder. Each file is opened only when it is asked for."""

import logging
import re
import shutil
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bids_prf.anatomy.meshes import Anatomy
from bids_prf.core.arrays import Array, Arrays
from bids_prf.core.errors import DataError, UsageError
from bids_prf.core.result import Map, MapKey, Table
from bids_prf.io.files import json_text, packed_arrays, remove, staging, write_atomically, write_table
from bids_prf.io.geometry import Geometry
from bids_prf.io.images import read_header, read_values
from bids_prf.io.ledger import put_in_place
from bids_prf.io.output_names import FORMAT_VERSION, MANIFEST, file_stem, result_folder, sidecar_of, stale_path
from bids_prf.io.text import read_json, reading, require_file
from bids_prf.results import upgrade
from bids_prf.results.logged import stored_anatomy
from bids_prf.results.replacing import before_replacing
from bids_prf.results.stacks import read_frames
from bids_prf.results.store import Store
from bids_prf.results.tables import read_stored_table

log = logging.getLogger(__name__)

_MAP_FIELDS = ("Units", "Description", "Kind", "Labels")


def move_into_place(output: Path, staged: Path, manifest: Path, previous: Sequence[Path]) -> None:
    """Put the files of a folder in place of a result's `previous` ones.

    The old manifest is removed first and the new one arrives last, so a result that has one is complete.
    """
    files = sorted(staged.iterdir(), key=lambda path: path.name == manifest.name)
    outdated = [manifest, *previous, stale_path(output, manifest.name.removesuffix(MANIFEST))]
    put_in_place({path: manifest.with_name(path.name) for path in files}, outdated)


def read_sidecar(path: Path) -> dict[str, Any]:
    """Read the sidecar of a file, if it has one."""
    return read_json(sidecar_of(path)) if sidecar_of(path).exists() else {}


def files_named(folder: Path, entities: Mapping[str, str]) -> list[Path]:
    """Find the files of the result of this name. They are found by name, so an interrupted write's are too."""
    # Any result of the group but the average participant is named by its statistic.
    of_one_map = re.compile(f"_(param|half|hemi{'|stat' if 'sub' in entities or 'pool' in entities else ''})-[^_]+")
    paths, name = folder.glob(f"*model-{entities['model']}_*"), f"_{file_stem(entities)}"
    return [path for path in paths if of_one_map.sub("", f"_{path.name.rpartition('_')[0]}") == name]


class DiskStore(Store):
    """The files around a `_fit.json`."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._arrays_path = path.with_name(f"{self.name}_arrays.npz")

    @cached_property
    def metadata(self) -> dict[str, Any]:
        """The content of its `_fit.json`, as it was stored."""
        metadata = read_json(self.path)
        version = metadata.get("FormatVersion")
        if not isinstance(version, int) or version > FORMAT_VERSION:
            raise DataError(f"{self.path} has format version {version}. Open it with the bids-prf that wrote it.")
        return metadata

    @cached_property
    def content(self) -> dict[str, Any]:
        """The same in today's format."""
        return upgrade.manifest(self)

    @cached_property
    def whole_geometry(self) -> Geometry:
        """The grid or meshes of its files, with all their locations."""
        if not self.files:
            raise UsageError(f"{self.name} has tables but no maps. Open the result with stat-mean in its name.")
        return Geometry(tuple(read_header(path).part for path in self.main_files))

    @cached_property
    def anatomy(self) -> Anatomy:
        """Where its meshes are looked for."""
        return stored_anatomy(self.path.absolute(), self.entities)

    def _sidecar_and_values(self, key: MapKey, paths: Sequence[Path]) -> tuple[dict[str, Any], Array]:
        """Read a map from its own files, or from the result's stack."""
        sidecar = read_sidecar(paths[0])
        frames = next((each.frames for each in self.record.maps if each.key == key), None)
        if frames is None:
            return sidecar, np.concatenate([read_values(path)[1] for path in paths])
        about: dict[str, Any] = next(
            (each["About"] for each in sidecar.get("Maps", ()) if each["Frames"] == frames), {}
        )
        shared = {name: value for name, value in sidecar.items() if name not in ("Maps", "Labels")}
        return about | shared, read_frames(paths, self._arrays_path, frames)

    def whole_map(self, param: str, half: str | None = None, stat: str | None = None) -> Map:
        """Read a map at all locations of its files."""
        self.require(key := MapKey(param, half, stat))
        sidecar, values = self._sidecar_and_values(key, paths := self.files[key])
        labels = tuple(map(str, sidecar.get("Labels") or ()))
        if values.shape != (self.whole_geometry.size, len(labels) or values.shape[1]):
            raise DataError(
                f"{paths[0].name} does not match its sidecar's Labels, or the other maps ({self.whole_geometry})"
            )
        return Map(
            values if labels or values.shape[1] > 1 else values[:, 0],
            str(sidecar.get("Units", "")),
            str(sidecar.get("Description", "")),
            sidecar.get("Kind", "linear"),
            labels,
            {key: value for key, value in sidecar.items() if key not in _MAP_FIELDS},
        )

    def _table_path(self, suffix: str) -> Path:
        return self.path.with_name(Path(f"{self.name}_{suffix}.tsv").name)

    def table(self, suffix: str) -> Table:
        """Read one of its tables."""
        return read_stored_table(self._table_path(suffix))

    def read_arrays(self, *starts: str) -> Arrays:
        """Read the arrays of its `_arrays.npz`, or those whose names have one of these starts."""
        path = require_file(self._arrays_path)
        with reading(path, "stored arrays"), np.load(path, allow_pickle=False) as archive:
            arrays = {name: archive[name] for name in archive if name.startswith(starts or "")}
        return arrays if starts else upgrade.arrays(self, arrays)

    def predictions(self) -> Array | None:
        """Read the files of --save-predictions."""
        stems = [file_stem({**self.entities, "hemi": part.hemi}) for part in self.whole_geometry.parts]
        paths = [path for stem in stems for path in self.path.parent.glob(f"{stem}_prediction.*")]
        parts = [read_values(path)[1] for path in paths if path.suffix != ".json"]
        return np.concatenate(parts)[self.geometry.locations] if parts else None

    def _replace(self, metadata: dict[str, Any], tables: Mapping[str, Table], arrays: Arrays) -> None:
        # The manifest never lists a table that is absent, and is written last, so an interruption loses nothing.
        for suffix, table in tables.items():
            write_table(self._table_path(suffix), table)
        write_atomically(self._arrays_path, packed_arrays(arrays))
        write_atomically(self.path, json_text(metadata))
        for suffix in set(self.record.tables) - set(metadata["Tables"]):
            remove(self._table_path(suffix), sidecar_of(self._table_path(suffix)))
        self.metadata = metadata

    def save(self, output: Path, labels: Mapping[str, str]) -> Path:
        """Copy its files into an output folder, in place of a result of the same name."""
        if labels:
            raise UsageError("A stored result keeps its name. Leave out participant and desc.")
        folder = result_folder(output, self.entities)
        manifest = folder / self.path.name
        if manifest.exists() and manifest.samefile(self.path):
            return manifest
        with staging(manifest) as copies:
            for path in files_named(self.path.parent, self.entities):
                shutil.copy2(path, copies)
            previous = files_named(folder, self.entities)
            for note in before_replacing(output, DiskStore(manifest), previous, self.record):
                log.warning("%s: %s", self.name, note.message)
            move_into_place(output, copies, manifest, previous)
        return manifest
