"""The one reader of stored results. It opens each file only when it is asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bids_prf.core.arrays import Array, Arrays
from bids_prf.core.convert import build
from bids_prf.core.counting import Counting, Criterion
from bids_prf.core.errors import DataError
from bids_prf.core.fit_options import Thresholds
from bids_prf.core.result import Map, Result, Table
from bids_prf.core.verdict import Check, Verdict, verdict_of
from bids_prf.io.bids_names import parse_name
from bids_prf.io.geometry import Geometry
from bids_prf.io.images import read_header, read_values
from bids_prf.io.output_names import (
    ENTITY_ORDER,
    FORMAT_VERSION,
    MANIFEST,
    failure_path,
    file_stem,
    output_of,
    participant_manifests,
    sidecar_of,
)
from bids_prf.io.text import read_json, reading, require_file
from bids_prf.results import format1
from bids_prf.results.foreign import in_our_units
from bids_prf.results.inputs import Input
from bids_prf.results.stacks import read_frames
from bids_prf.results.tables import read_stored_table

_MAP_EXTENSIONS = (".nii", ".nii.gz", ".gii", ".mgz")
_OF_ONE_MAP = ("param", "half", "stat", "hemi")
_MAP_FIELDS = ("Units", "Description", "Kind", "Labels")
_GRAVEST_FIRST: tuple[Verdict, ...] = ("unusable", "caution", "good")
_FOREIGN = Check("all", "skipped", "Another program fitted it, so it was not checked.")


class MapKey(NamedTuple):
    """What tells one map of a result from another."""

    param: str
    half: str | None = None
    stat: str | None = None


def _key_of(entry: Mapping[str, Any]) -> MapKey:
    return MapKey(entry["param"], entry.get("half"), entry.get("stat"))


def _sidecar(path: Path) -> dict[str, Any]:
    return read_json(sidecar_of(path)) if sidecar_of(path).exists() else {}


class StoredFit:
    """One model's result for one fit. Maps and arrays have a row for each fitted location (`geometry.locations`).

    `path` is its `_fit.json`. Maps that another program made have none; `found` then lists their files.
    """

    def __init__(self, manifest: Path, found: Mapping[MapKey, Sequence[Path]] | None = None) -> None:
        self.path = manifest
        self.name = manifest.name.removesuffix(MANIFEST)
        self._found = {key: list(paths) for key, paths in (found or {}).items()}
        self._maps: dict[MapKey, Map] = {}

    def __repr__(self) -> str:
        return f"StoredFit({self.name})"

    def unread(self) -> "StoredFit":
        """Open it again, with nothing read yet."""
        return StoredFit(self.path, self._found)

    @cached_property
    def is_ours(self) -> bool:
        """Whether bids-prf wrote it, so that it has a manifest."""
        return not self._found or self.path.exists()

    @cached_property
    def metadata(self) -> dict[str, Any]:
        """The content of the `_fit.json` or, for another program's maps, of a sidecar."""
        if not self.is_ours:
            sidecar = _sidecar(self.main_files[0])
            if "InputDigest" in sidecar:
                raise DataError(f"{self.path.name} is missing, so its fit was interrupted")
            return sidecar
        metadata = read_json(self.path)
        version = metadata.get("FormatVersion")
        if not isinstance(version, int) or version > FORMAT_VERSION:
            raise DataError(f"{self.path} has format version {version}. Open it with the bids-prf that wrote it.")
        return metadata

    @cached_property
    def _record(self) -> dict[str, Any]:
        """Its metadata with the keys of today's format, whichever it was stored in."""
        if not self.is_ours:
            return {"Checks": [_FOREIGN.as_json()]}
        if self.metadata["FormatVersion"] == 1:
            return self.metadata | format1.derived_keys(self.metadata)
        return self.metadata

    @property
    def checks(self) -> list[Check]:
        """Its checks, each with a `name`, a `status` and a `message`."""
        return [Check.from_json(entry) for entry in self._record.get("Checks", ())]

    @property
    def verdict(self) -> Verdict:
        """How far it can be trusted: good, caution or unusable."""
        # They agree in what we write. In an edited file the graver one holds.
        stated = (self._record.get("Verdict"), verdict_of(self.checks))
        return next(verdict for verdict in _GRAVEST_FIRST if verdict in stated)

    @property
    def summary(self) -> str:
        """Its main figure in a few words, if its analysis gives one."""
        return str(self._record.get("Summary", ""))

    @property
    def messages(self) -> list[str]:
        """All that the user should read: the findings of its checks, then its warnings."""
        return list(self._record.get("Warnings", ()))

    @property
    def mirrored(self) -> str | None:
        """x or y, if its model cannot tell that coordinate from its negative."""
        return self._record.get("Mirrored")

    @cached_property
    def inputs(self) -> list[Input]:
        """The files that it was fitted from."""
        return [Input.from_json(entry) for entry in self._record.get("Inputs", ())]

    @property
    def run_names(self) -> list[str]:
        """The names of the runs that it was fitted from."""
        return [run["Name"] for run in self._record.get("Runs", ())]

    @property
    def written(self) -> datetime:
        """When it was fitted; the earliest of times if that is unknown."""
        if "Written" not in self._record:
            return datetime.min.replace(tzinfo=UTC)
        return datetime.fromisoformat(self._record["Written"])

    @property
    def failure_marker(self) -> Path | None:
        """The file that says why the last attempt to fit it again failed, if it did."""
        output = output_of(self.path, self.entities)
        of_participant = {key: self.entities.get(key) for key in ("sub", "desc")}
        markers = (failure_path(output, self.fit_entities), failure_path(output, of_participant))
        return next((marker for marker in markers if marker.exists()), None)

    @cached_property
    def entities(self) -> dict[str, str]:
        """The entities that all its files share."""
        if self._found:
            named = parse_name(self.path).entities
            return {key: named[key] for key in ENTITY_ORDER if key in named}
        return dict(self.metadata["Entities"])

    @property
    def analysis(self) -> str:
        """The name of the analysis that made it."""
        return str(self.metadata["Analysis"])

    @property
    def model(self) -> str:
        """The name of its model, as `--model` spells it."""
        return str(self.metadata.get("Model", self.entities["model"]))

    @property
    def subject(self) -> str:
        """The participant's label, without sub-."""
        return self.entities["sub"]

    @property
    def participant(self) -> str:
        """The participant's label, with sub-."""
        return f"sub-{self.subject}"

    @property
    def shared_entities(self) -> dict[str, str]:
        """The entities that it shares with the same fit of other participants."""
        return {key: label for key, label in self.entities.items() if key != "sub"}

    @property
    def fit_entities(self) -> dict[str, str]:
        """The entities that it shares with the other models and analyses of the same runs."""
        return {key: label for key, label in self.entities.items() if key != "model"}

    @property
    def space(self) -> str | None:
        """The space of its maps; None for the scanner's."""
        return self.entities.get("space")

    @property
    def radius(self) -> float:
        """Degrees from fixation to the edge of the stimulus; infinite if unknown."""
        radius = self.metadata.get("StimulusRadius")
        return float(radius) if isinstance(radius, (int, float)) else np.inf

    @cached_property
    def all_files(self) -> dict[MapKey, list[Path]]:
        """The files of every map, left hemisphere first."""
        if not self.is_ours:
            return self._found
        return {
            _key_of(entry): [self.path.with_name(Path(name).name) for name in entry["Files"]]
            for entry in self.metadata["Maps"]
        }

    @property
    def is_stacked(self) -> bool:
        """Whether its maps share one image a hemisphere, as --stack-maps writes them."""
        return self.is_ours and any("Frames" in entry for entry in self.metadata["Maps"])

    @property
    def params(self) -> list[str]:
        """The names of its maps."""
        return [key.param for key in self.all_files if key == MapKey(key.param)]

    def files(self, param: str, half: str | None = None, stat: str | None = None) -> list[Path]:
        """List a map's files, left hemisphere first; none if there is no such map."""
        return self.all_files.get(MapKey(param, half, stat), [])

    def beside(self, **entities: str) -> "StoredFit":
        """Open the result whose name has these further entities, such as the group's `stat="mean"`."""
        return StoredFit(self.path.with_name(file_stem(self.entities | entities) + MANIFEST))

    def owns(self, name: str) -> bool:
        """Say whether a file of this name is one of its maps."""
        return any(name in entry["Files"] for entry in self._record.get("Maps", ()))

    @property
    def main_param(self) -> str:
        """The name of the map that stands for all."""
        return "r2" if "r2" in self.params else self.params[0]

    @property
    def main_files(self) -> list[Path]:
        """The files of that map."""
        return self.files(self.main_param)

    def require_complete(self) -> None:
        """Raise unless its record can be read, and every map that it lists is there."""
        if self.metadata.get("Maps"):
            absent = [path for paths in self.all_files.values() for path in paths if not path.exists()]
            if absent:
                raise DataError(f"{absent[0].name} is missing")
        _ = self.whole_geometry

    @property
    def arrays_path(self) -> Path:
        """Its `_arrays.npz`."""
        return self.path.with_name(f"{self.name}_arrays.npz")

    @property
    def prediction_files(self) -> list[Path]:
        """The files of --save-predictions, left hemisphere first; none if they were not saved."""
        stems = [file_stem({**self.entities, "hemi": part.hemi}) for part in self.whole_geometry.parts]
        return [
            path for stem in stems for path in self.path.parent.glob(f"{stem}_prediction.*") if path.suffix != ".json"
        ]

    def table_path(self, suffix: str) -> Path:
        """Name the file of one of its tables."""
        return self.path.with_name(Path(f"{self.name}_{suffix}.tsv").name)

    def read_arrays(self, *starts: str) -> Arrays:
        """Read the arrays of its `_arrays.npz`, or those whose names have one of these starts, without keeping them."""
        if not self.is_ours:
            return {}
        path = require_file(self.arrays_path)
        with reading(path, "stored arrays"), np.load(path, allow_pickle=False) as archive:
            return {name: archive[name] for name in archive if name.startswith(starts or "")}

    @cached_property
    def arrays(self) -> Arrays:
        """The arrays of its `_arrays.npz`."""
        return self.read_arrays()

    @cached_property
    def whole_geometry(self) -> Geometry:
        """The grid or meshes of its files, with all their locations."""
        return Geometry(tuple(read_header(path).part for path in self.main_files))

    @cached_property
    def geometry(self) -> Geometry:
        """The grid or meshes of its files, with the fitted locations selected."""
        return replace(self.whole_geometry, selection=self.read_arrays("locations").get("locations"))

    def _read_map(self, key: MapKey, paths: Sequence[Path]) -> tuple[dict[str, Any], Array]:
        """Read a map's sidecar and values, from its own files or from the result's stack."""
        sidecar = _sidecar(paths[0])
        if not self.is_stacked:
            return sidecar, np.concatenate([read_values(path)[1] for path in paths])
        frames = next(entry["Frames"] for entry in self.metadata["Maps"] if _key_of(entry) == key)
        about: dict[str, Any] = next((entry["About"] for entry in sidecar.get("Maps", ()) if _key_of(entry) == key), {})
        shared = {name: value for name, value in sidecar.items() if name not in ("Maps", "Labels")}
        return about | shared, read_frames(paths, self.arrays_path, frames)

    def whole_map(self, param: str, half: str | None = None, stat: str | None = None) -> Map:
        """Read a map at all locations of its files, without keeping it."""
        if not (paths := self.files(param, half, stat)):
            raise DataError(f"{self.path} has no such map of {param}. It has: {', '.join(self.params)}.")
        sidecar, values = self._read_map(MapKey(param, half, stat), paths)
        labels = tuple(map(str, sidecar.get("Labels") or ()))
        if values.shape != (self.whole_geometry.size, len(labels) or values.shape[1]):
            raise DataError(
                f"{paths[0].name} does not match its sidecar's Labels, or the other maps ({self.whole_geometry})"
            )
        item = Map(
            values if labels or values.shape[1] > 1 else values[:, 0],
            str(sidecar.get("Units", "")),
            str(sidecar.get("Description", "")),
            sidecar.get("Kind", "linear"),
            labels,
            {key: value for key, value in sidecar.items() if key not in _MAP_FIELDS},
        )
        return item if self.is_ours else in_our_units(param, item, paths[0])

    def whole_maps(self, half: str | None = None) -> dict[str, Map]:
        """Read all maps of the whole fit, or of one half, at all locations of their files."""
        return {key.param: self.whole_map(*key) for key in self.all_files if key == MapKey(key.param, half)}

    def map(self, param: str, half: str | None = None, stat: str | None = None) -> Map:
        """Return a map at the fitted locations, with its unit and description. `metadata` has its sidecar's rest."""
        key = MapKey(param, half, stat)
        if key not in self._maps:
            whole = self.whole_map(*key)
            self._maps[key] = replace(whole, values=whole.values[self.geometry.locations])
        return self._maps[key]

    def values(self, param: str, half: str | None = None, stat: str | None = None) -> Array:
        """Return a map's values at the fitted locations."""
        return self.map(param, half, stat).values

    def table(self, suffix: str) -> Table | None:
        """Read one of its tables, such as `regions`; None if it has no such table."""
        if not self.is_ours or suffix not in self.metadata["Tables"]:
            return None
        return read_stored_table(self.table_path(suffix))

    def counting(self) -> Counting:
        """Return the rule by which its own tables and figures count locations."""
        recorded = self.metadata.get("Settings", {})
        given = {name: recorded[name] for name in vars(Thresholds()) if name in recorded}
        thresholds = build(Thresholds, given, str(self.path), DataError)
        own = self.metadata.get("Criterion") if self.is_ours else None
        criterion = Criterion(own["Map"], own["Least"], own.get("Reason", "")) if own else None
        return Counting(thresholds, self.radius, criterion)

    def _judged(self) -> Arrays:
        return {param: self.values(param) for param in self.counting().needs(self.params)}

    def responsive(self) -> Array:
        """Mark the fitted locations that pass its threshold, wherever their position lies."""
        return self.counting().responsive(self._judged())

    def in_range(self) -> Array:
        """Mark the fitted locations whose position may count, however weak they are."""
        return self.counting().in_range(self._judged())

    def as_result(self) -> Result:
        """Read it back as its analysis returned it, but for the predictions."""
        record = self._record
        result = Result(
            self.analysis,
            self.model,
            tables={suffix: table for suffix in record["Tables"] if (table := self.table(suffix))},
            arrays=self.read_arrays(),
            metadata=dict(self.metadata),
            checks=self.checks,
            warnings=self.messages,
            summary=self.summary,
            methods=record["Methods"],
            references=record["References"],
            criterion=self.counting().own_criterion,
            is_reference=record["IsReference"],
            mirrored=record["Mirrored"],
        )
        for key in self.all_files:
            if key.half:
                result.halves.setdefault(key.half, {})[key.param] = self.map(*key)
            elif key.stat == "se":
                result.errors[key.param] = self.map(*key)
            elif key.stat is None:
                result.maps[key.param] = self.map(*key)
        return result

    def counted(self) -> Array:
        """Mark the fitted locations that its tables and figures count."""
        return self.counting().counted(self._judged())

    def counted_with(self, other: "StoredFit") -> tuple[Array, Array]:
        """Find the locations that count in two results on one grid or mesh. Returns their rows in each."""
        ours, theirs = np.flatnonzero(self.counted()), np.flatnonzero(other.counted())
        places = self.geometry.locations[ours], other.geometry.locations[theirs]
        _, in_ours, in_theirs = np.intersect1d(*places, return_indices=True)
        return ours[in_ours], theirs[in_theirs]


def find_fits(output: Path, subject: str) -> list[StoredFit]:
    """Find a participant's results by their maps' names, whoever made them. No image is opened yet."""
    found: dict[Path, dict[MapKey, list[Path]]] = {}
    folder = output / f"sub-{subject}"
    for path in sorted([*folder.glob("func/sub-*_boldmap.*"), *folder.glob("ses-*/func/sub-*_boldmap.*")]):
        entities = parse_name(path).entities if path.name.endswith(_MAP_EXTENSIONS) else {}
        if "model" in entities and "stat" not in entities:
            shared = {key: label for key, label in entities.items() if key not in _OF_ONE_MAP} | {"sub": subject}
            manifest = path.with_name(file_stem(shared) + MANIFEST)
            if "param" in entities or "InputDigest" in _sidecar(path):  # the second is a stack of ours
                key = MapKey(entities.get("param", "stack"), entities.get("half"))
                found.setdefault(manifest, {}).setdefault(key, []).append(path)
    return [StoredFit(manifest, maps) for manifest, maps in found.items() if any(key.half is None for key in maps)]


def stored_fits(output: Path, subject: str, desc: str | None) -> list[StoredFit]:
    """Open a participant's complete results of one variant, those that bids-prf made."""
    return [fit for fit in map(StoredFit, participant_manifests(output, subject)) if fit.entities.get("desc") == desc]


def stored_regions(arrays: Arrays) -> dict[str, Array]:
    """Return each region's rows among the fitted locations, from a result's arrays."""
    return {str(name): arrays[f"region{number}"] for number, name in enumerate(arrays.get("region_names", ()))}
