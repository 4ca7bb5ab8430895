"""The one type of result that the Python API returns."""

from collections.abc import Iterator, Mapping, ValuesView
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, overload

import numpy as np
import pandas as pd

from bids_prf.core.arrays import Array, Arrays
from bids_prf.core.errors import UsageError, suggestion
from bids_prf.core.result import Map
from bids_prf.inputs.bids.dataset import Dataset
from bids_prf.inputs.loose.naming import label_of
from bids_prf.io.images import read_values
from bids_prf.results.description import create_output, describe_output
from bids_prf.results.frame import location_table
from bids_prf.results.held import HeldOrStoredFit
from bids_prf.results.images import map_image
from bids_prf.results.reader import MapKey, stored_regions
from bids_prf.results.writer import copy_result, write_result


class FitResult(HeldOrStoredFit, Mapping[str, Array]):
    """One model's maps, each with a value a fitted location: `fit["r2"]`.

    It also has its `verdict`, `checks` and `warnings`, its tables through `table(name)`, and the `metadata` of its
    `_fit.json`. `geometry.locations` numbers the fitted locations among all voxels or vertices.
    """

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __getitem__(self, name: str) -> Array:
        if name not in self:
            raise KeyError(name)
        return self.map(name).values

    def __contains__(self, name: object) -> bool:
        return name in self.params

    def __iter__(self) -> Iterator[str]:
        return iter(self.params)

    def __len__(self) -> int:
        return len(self.params)

    def __bool__(self) -> bool:
        return True  # a result of the group may have tables alone

    def __repr__(self) -> str:
        count = f", {len(self.geometry.locations)} locations: {', '.join(self.params)}" if self.params else ""
        return f"{type(self).__name__}({self.model}, verdict {self.verdict}{count})"

    @overload
    def values(self) -> ValuesView[Array]: ...

    @overload
    def values(self, param: str, half: str | None = None, stat: str | None = None) -> Array: ...

    def values(self, param: str | None = None, half: str | None = None, stat: str | None = None) -> Any:
        """Return a map's values at the fitted locations. Without a name, return all maps, as a dictionary does."""
        return ValuesView(self) if param is None else super().values(param, half, stat)

    def _with(self, half: str | None = None, stat: str | None = None) -> Arrays:
        return {key.param: self.values(*key) for key in self.all_files if key[1:] == (half, stat)}

    @cached_property
    def standard_errors(self) -> Arrays:
        """The standard errors of some maps, by name."""
        return self._with(stat="se")

    @cached_property
    def intervals(self) -> dict[str, tuple[Array, Array]]:
        """The lower and upper ends of the posterior's 95% intervals, by name."""
        return {name: (low, self.values(name, stat="high")) for name, low in self._with(stat="low").items()}

    @cached_property
    def halves(self) -> list[Arrays]:
        """The maps of each half of the data, if it was split."""
        return [self._with(half) for half in dict.fromkeys(key.half for key in self.all_files if key.half)]

    @cached_property
    def predictions(self) -> Array | None:
        """The model's series for all runs end to end, (locations, volumes), if they were saved."""
        if self._held:
            return self._held.result.predictions
        if not (paths := self.prediction_files):
            return None
        return np.concatenate([read_values(path)[1] for path in paths])[self.geometry.locations]

    @property
    def warnings(self) -> list[str]:
        """All that you should read: the findings of its checks, then its warnings."""
        return self.messages

    @property
    def runs(self) -> pd.DataFrame | None:
        """Each run's R², noise, weight, shift and speed. Results of the first release and of the group have none."""
        table = self.table("runs")
        return table.frame if table else None

    def _key(self, name: str) -> MapKey:
        """Find a map by the name of its column in `to_frame`."""
        keys = {"_".join(filter(None, (key.param, key.stat))): key for key in self.all_files if not key.half}
        if name not in keys:
            raise UsageError(f"This result has no map {name!r}. {suggestion(str(name), keys)}")
        return keys[name]

    def _rows(self, locations: Any) -> Array:
        """List the rows that a region's name, a mask or some indices choose. None chooses all."""
        rows = np.arange(len(self.geometry.locations))
        if isinstance(locations, str):
            regions = stored_regions(self.arrays)
            if locations not in regions:
                known = suggestion(locations, regions) if regions else "It was fitted without regions."
                raise UsageError(f"This result has no region {locations!r}. {known}")
            return regions[locations]
        try:
            return rows if locations is None else np.atleast_1d(rows[locations])
        except IndexError:
            raise UsageError(f"Give a region's name, a mask of {len(rows)} values, or rows below that.") from None

    def to_frame(self) -> pd.DataFrame:
        """Return a data frame with a row for each fitted location, in the order of `values`, and a column a map.

        Further columns say where each location lies, give errors and intervals, and whether it `counts`.
        """
        if not self.params:
            raise UsageError(f"{self.name} has tables but no maps. Open the result with stat-mean in its name.")
        return location_table(self, self.anatomy, bool(self._held and self._held.from_arrays)).frame

    def _shown_map(self, name: str, counted: bool) -> Map:
        item = self.whole_map(*self._key(name))
        if counted:
            item = replace(item, values=item.values.copy())
            item.values[self.geometry.locations[~self.counted()]] = np.nan
        return item

    def to_img(self, name: str, *, counted: bool = False) -> Any:
        """Return a map, such as `angle` or `size_se`, as an image. It is NaN where nothing was fitted.

        A volume gives a NIfTI image and CIFTI a CIFTI image. A surface gives nilearn's SurfaceImage if its mesh is at
        hand, and otherwise a GIFTI image or, for two hemispheres, a CIFTI image.
        With `counted`, it is also NaN where a location does not count.
        """
        item = self._shown_map(name, counted)
        return map_image(name, item, self.whole_geometry, self.space, self.anatomy, self._held and self._held.mesh)

    def plot_flat_map(
        self,
        name: str = "angle",
        axes: Any = None,
        *,
        hemisphere: str | None = None,
        counted: bool = True,
        borders: bool = True,
        limits: tuple[float, float] | None = None,
        key: bool = True,
    ) -> Any:
        """Draw a map on the flattened occipital cortex, onto matplotlib axes or new ones, and return the axes.

        hemisphere: "L" or "R". Default: both, side by side.
        counted: shows only the locations that count.
        borders: outlines and names the regions.
        limits, key: the values at the ends of the colours, and whether to add the colours' key.
        """
        from bids_prf.results.plots import flat_map

        item = self._shown_map(name, counted)
        return flat_map(axes, self, self.anatomy, name, item, hemisphere, borders, limits, key)

    def save(self, folder: str | Path, *, participant: str | None = None, desc: str | None = None) -> Path:
        """Write it into an output folder, as the command line would, and return the path that `load_fit` opens.

        `participant` and `desc` are labels for the names of a new fit. One of the same name is replaced.
        """
        output = Path(folder).expanduser()
        given = {"sub": (participant, "participant"), "desc": (desc, "desc")}
        labels = {key: label_of([str(text)], key, name) or "" for key, (text, name) in given.items() if text}
        if labels and not self._held:
            raise UsageError("A stored result keeps its name. Leave out participant and desc.")
        create_output(output)
        describe_output(output, Dataset(output, None, None))
        if not self._held:
            return copy_result(output, self)
        self._summarise()
        held = self._held
        result = replace(held.result, warnings=list(held.result.warnings))
        return write_result(output, held.entities | labels, held.geometry, result, held.record)
