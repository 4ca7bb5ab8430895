"""The names of the files that hold a participant's areas."""

import glob
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from bids_prf.anatomy.templates import DENSITIES, SHIPPED
from bids_prf.io.bids_names import parse_name
from bids_prf.io.geometry import Cortex
from bids_prf.io.output_names import file_stem, result_folder, sidecar_of
from bids_prf.io.text import read_json

LABELS = "dseg.label.gii"


@dataclass(frozen=True)
class AreaFiles:
    """Those of one participant and space and, if `hemi` is set, of one hemisphere with `size` vertices."""

    output: Path
    subject: str
    space: str | None
    hemi: str | None = None
    size: int = 0
    session: str | None = None  # only where a session has a mesh of its own
    density: str | None = None  # only where fsLR is not at 32k

    def path(self, ending: str, desc: str = "areas") -> Path:
        """Name one of the files, such as `dseg.label.gii`."""
        place = {"sub": self.subject} | ({"ses": self.session} if self.session else {})
        stem = file_stem({**place, "hemi": self.hemi, "space": self.space, "den": self.density, "desc": desc})
        return result_folder(self.output, place).with_name("anat") / f"{stem}_{ending}"

    @property
    def labels(self) -> Path:
        """The label file that everything follows."""
        return self.path(LABELS)

    @property
    def sidecar(self) -> Path:
        """The record of how the labels came about."""
        return sidecar_of(self.labels)

    @property
    def arrays(self) -> Path:
        """The proposal, and the map that it was found in."""
        return self.path("arrays.npz")

    @property
    def of_both(self) -> "AreaFiles":
        """The files that hold both hemispheres."""
        return replace(self, hemi=None, size=0)

    def dropped(self) -> list[Path]:
        """List the saved edits that wait in the output folder, the newest last. A browser may have added ` (1)`."""
        pattern = glob.escape(self.labels.name.partition(".")[0]) + "*.gii"
        folders = dict.fromkeys([self.output, self.output / f"sub-{self.subject}", self.labels.parent])
        return by_age([path for folder in folders for path in folder.glob(pattern) if path != self.labels])

    def of_group_level(self) -> list[Path]:
        """List the label files that the group level keeps for each of the participant's models, the newest last."""
        wanted = {"hemi": self.hemi, "space": self.space} | ({"ses": self.session} if self.session else {})
        paths = (self.output / "group" / f"sub-{self.subject}").glob(f"sub-*_{LABELS}")
        return by_age([path for path in paths if all(parse_name(path).entities.get(k) == v for k, v in wanted.items())])


def by_age(paths: list[Path]) -> list[Path]:
    """Sort files by when they were last changed."""
    return sorted(paths, key=lambda path: (path.stat().st_mtime_ns, path.name))


def files_of(output: Path, entities: Mapping[str, str], cortex: Cortex) -> AreaFiles:
    """Name the files of a hemisphere of a fit that has these entities."""
    space = entities.get("space")
    density = DENSITIES["fsLR"].get(cortex.size) if space == "fsLR" and cortex.size != SHIPPED["fsLR"] else None
    files = AreaFiles(output, entities["sub"], space, cortex.hemi, cortex.size, density=density)
    of_session = replace(files, session=entities.get("ses"))
    on_another_mesh = files.sidecar.exists() and read_json(files.sidecar).get("Vertices") != cortex.size
    return of_session if on_another_mesh or of_session.sidecar.exists() else files
