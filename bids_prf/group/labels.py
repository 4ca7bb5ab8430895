"""A participant's regions for the group level, and label files that a viewer can edit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_prf.anatomy.atlas_spaces import read_regions
from bids_prf.anatomy.meshes import Anatomy
from bids_prf.anatomy.options import AnatomyOptions
from bids_prf.core.arrays import Array
from bids_prf.core.libraries import pd
from bids_prf.io.files import staging, write_atomically, write_frame
from bids_prf.io.geometry import Geometry, Volume, write_values
from bids_prf.io.label_files import gifti_labels
from bids_prf.io.ledger import put_in_place
from bids_prf.io.output_names import file_stem
from bids_prf.results.result import FitResult
from bids_prf.results.summaries.regions import RegionPart, region_parts, stored_regions


@dataclass(frozen=True, eq=False)
class Regions:
    """A participant's regions and hemispheres, and where the regions came from."""

    members: Mapping[str, Array]  # indices among all the participant's locations
    hemisphere: Array
    source: str  # own labels, shared atlas, proposed, edited, or none
    structures: Mapping[str, Array]  # the subcortical ones

    def parts(self, counted: Array | None = None) -> list[RegionPart]:
        """List the rows of the tables: all locations, the regions and the structures, by hemisphere."""
        regions = {"all": np.arange(len(self.hemisphere)), **self.members, **self.structures}
        return region_parts(regions, self.hemisphere, counted)


def given_regions(member: FitResult, options: AnatomyOptions, anatomy: Anatomy) -> Regions:
    """Take the regions of --atlas, the participant's own files first; else those of the participant level's."""
    geometry = member.store.whole_geometry
    own = options.own_atlases
    hemisphere, structures = geometry.hemisphere(member.entities.space), geometry.structures()
    if options.atlas:
        found, sides = read_regions(
            own or options.atlas, geometry, member.entities.space, anatomy, options.atlas_labels
        )
        return Regions(
            found, np.where(sides != 0, sides, hemisphere), "own labels" if own else "shared atlas", structures
        )
    arrays = member.store.read_arrays("region", "locations", "hemisphere")
    if (stored := stored_regions(arrays)) and not member.record.areas:
        locations = arrays["locations"]
        hemisphere[locations] = arrays["hemisphere"]
        individual = "{sub" in str(member.record.settings.get("atlas"))
        found = {name: locations[rows] for name, rows in stored.items()}
        return Regions(found, hemisphere, "own labels" if individual else "shared atlas", structures)
    return Regions({}, hemisphere, "none", structures)


def write_labels(
    folder: Path, entities: Mapping[str, str], geometry: Geometry, labels: Array, names: Sequence[str]
) -> None:
    """Write labels at all locations as files that can serve as an --atlas."""
    for cortex in geometry.cortices():
        path = folder / f"{file_stem({**entities, 'hemi': cortex.hemi})}_dseg.label.gii"
        write_atomically(path, gifti_labels(cortex.spread(labels, 0), dict(enumerate(names, 1)), cortex.hemi))
    if isinstance(part := geometry.parts[0], Volume):
        lookup = pd.DataFrame({"index": range(1, len(names) + 1), "name": names})
        write_frame(folder / f"{file_stem(entities)}_dseg.tsv", lookup)
        path = folder / f"{file_stem(entities)}_dseg.nii.gz"
        with staging(path) as made:
            write_values(made / path.name, part, np.arange(part.size), labels, ["area"])
            put_in_place({made / path.name: path})
