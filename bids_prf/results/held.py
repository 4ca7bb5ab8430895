"""A result that is still in memory, behind the interface of a stored one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bids_prf.anatomy.meshes import Anatomy
from bids_prf.core.arrays import Arrays
from bids_prf.core.errors import DataError, UsageError
from bids_prf.core.result import Map, Result, Table
from bids_prf.io.files import jsonable
from bids_prf.io.geometry import Geometry
from bids_prf.io.output_names import MANIFEST, file_stem, manifest_of
from bids_prf.results.logged import stored_anatomy
from bids_prf.results.reader import MapKey, StoredFit
from bids_prf.results.writer import all_maps, manifest_content

_MOST_LISTED = 8


@dataclass(eq=False)
class HeldResult:
    """All that the writer would be given."""

    result: Result
    entities: dict[str, str]  # of the fit, without the model
    geometry: Geometry
    record: dict[str, Any]  # what goes into every sidecar
    anatomy: Anatomy
    summarise: Callable[[], None] | None  # adds the tables. They take a while, so it waits until one is needed
    from_arrays: bool = False  # so nothing is known of the participant or of where the locations lie
    mesh: Any = None  # nilearn's, if the runs came with one


class HeldOrStoredFit(StoredFit):
    """A result that is read from its files or, if it has none yet, from memory."""

    def __init__(self, source: Path | HeldResult) -> None:
        self._held = source if isinstance(source, HeldResult) else None
        if isinstance(source, HeldResult):
            super().__init__(Path(file_stem({**source.entities, "model": source.result.model}) + MANIFEST))
            self._maps = {MapKey(**named): item for named, item in all_maps(source.result)}
            self.geometry, self.whole_geometry = source.geometry, replace(source.geometry, selection=None)
            self._describe(source)
        else:
            super().__init__(source)

    def _describe(self, held: HeldResult) -> None:
        entities = {**held.entities, "model": held.result.model.replace("-", "")}
        maps = [{**named, "Files": []} for named, _ in all_maps(held.result)]
        self.metadata = self._record = jsonable(manifest_content(entities, held.result, held.record, maps))

    def _summarise(self) -> None:
        if self._held and self._held.summarise:
            self._held.summarise()
            self._held.summarise = None
            self._describe(self._held)

    @cached_property
    def anatomy(self) -> Anatomy:
        """Where its meshes are looked for."""
        return self._held.anatomy if self._held else stored_anatomy(self.path.absolute(), self.entities)

    def read_arrays(self, *starts: str) -> Arrays:
        """Return the arrays of its `_arrays.npz`: at least those whose names have one of these starts."""
        return self._held.result.arrays if self._held else super().read_arrays(*starts)

    def whole_map(self, param: str, half: str | None = None, stat: str | None = None) -> Map:
        """Return a map at all locations of its grid or meshes, with NaN where nothing was fitted."""
        if not self._held:
            return super().whole_map(param, half, stat)
        if (item := self._maps.get(MapKey(param, half, stat))) is None:
            raise DataError(f"This result has no such map of {param}. It has: {', '.join(self.params)}.")
        values = np.full((self.geometry.size, *item.values.shape[1:]), np.nan, np.float32)
        values[self.geometry.locations] = item.values
        return replace(item, values=values)

    def table(self, suffix: str) -> Table | None:
        """Return one of its tables, such as `regions`; None if it has no such table."""
        if not self._held:
            return super().table(suffix)
        if suffix not in self._held.result.tables:
            self._summarise()
        return self._held.result.tables.get(suffix)


def find_manifest(path: str | Path) -> Path:
    """Name the `_fit.json` that a user means: by itself, by any of its maps, or by a folder that holds no other."""
    given = Path(path).expanduser()
    if not given.is_dir():
        return manifest_of(given)
    patterns = ("", "func/", "sub-*/func/", "ses-*/func/", "sub-*/ses-*/func/")
    found = sorted(each for pattern in patterns for each in given.glob(f"{pattern}*{MANIFEST}"))
    if len(found) != 1:
        listing = "".join(f"\n  {each}" for each in found[:_MOST_LISTED]) + "\n  …" * (len(found) > _MOST_LISTED)
        raise UsageError(f"{given} holds {len(found)} results. Give the {MANIFEST} of one.{listing}")
    return found[0]
