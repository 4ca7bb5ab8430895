"""A result that has just been fitted, and has no files yet."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bids_prf.anatomy.meshes import Anatomy
from bids_prf.core.arrays import Array, Arrays
from bids_prf.core.result import Map, MapKey, Result, Table
from bids_prf.io.geometry import Geometry
from bids_prf.io.output_names import MANIFEST, file_stem
from bids_prf.results.record import Provenance, manifest_content
from bids_prf.results.store import Store
from bids_prf.results.writer import write_result


class MemoryStore(Store):
    """Holds what an analysis returned for a fit with these entities, which lack the model."""

    stacked = False  # whether `save` puts the maps into one image a hemisphere
    # Makes the tables by region. They take a while, so a result of the Python API waits until one is needed.
    pending: Callable[[], None] | None = None

    def __init__(
        self,
        result: Result,
        entities: Mapping[str, str],
        geometry: Geometry,
        provenance: Provenance,
        anatomy: Anatomy | None = None,
    ) -> None:
        named = {**entities, "model": result.model.replace("-", "")}
        super().__init__(Path(file_stem(named) + MANIFEST))
        self.geometry, self._anatomy = geometry, anatomy or Anatomy()
        self._metadata = manifest_content(result, named, provenance)
        self._maps, self._tables, self._predictions = result.all_maps, dict(result.tables), result.predictions
        self._arrays = {**result.arrays, "locations": geometry.locations.astype(np.int32)}

    @property
    def metadata(self) -> dict[str, Any]:
        """What its `_fit.json` would hold."""
        return self._metadata

    @property
    def whole_geometry(self) -> Geometry:
        """Its grid or meshes, with all their locations."""
        return replace(self.geometry, selection=None)

    @property
    def anatomy(self) -> Anatomy:
        """Where its meshes are looked for."""
        return self._anatomy

    def fitted_map(self, key: MapKey) -> Map:
        """Return a map at the fitted locations, in float32 as a file would hold it."""
        self.require(key)
        return replace(self._maps[key], values=np.asarray(self._maps[key].values, np.float32))

    def whole_map(self, param: str, half: str | None = None, stat: str | None = None) -> Map:
        """Spread a map over all locations."""
        item = self.fitted_map(MapKey(param, half, stat))
        values = np.full((self.geometry.size, *item.values.shape[1:]), np.nan, np.float32)
        values[self.geometry.locations] = item.values
        return replace(item, values=values)

    def table(self, suffix: str) -> Table:
        """Return one of its tables."""
        return self._tables[suffix]

    def read_arrays(self, *starts: str) -> Arrays:
        """Return all its arrays."""
        return self._arrays

    def predictions(self) -> Array | None:
        """Return the model's series, if they were kept."""
        return self._predictions

    def summarised(self) -> Store:
        """Make its tables by region, if they are still to be made."""
        pending, self.pending = self.pending, None
        if pending:
            pending()
        return self

    def _replace(self, metadata: dict[str, Any], tables: Mapping[str, Table], arrays: Arrays) -> None:
        self._metadata, self._arrays = metadata, dict(arrays)
        self._tables |= tables

    def save(self, output: Path, labels: Mapping[str, str]) -> Path:
        """Write it, in place of a result of the same name."""
        return write_result(output, self, self.entities | dict(labels), self.stacked)
