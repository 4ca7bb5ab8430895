"""The names of the files that hold a participant's areas."""

import contextlib
import glob
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from bids_prf.anatomy.templates import DENSITIES, SHIPPED, family
from bids_prf.io.files import json_text, write_atomically
from bids_prf.io.geometry import Cortex
from bids_prf.io.ledger import is_as_written, was_written
from bids_prf.io.output_names import file_stem, result_folder, sidecar_of
from bids_prf.io.text import read_json

LABELS = "dseg.label.gii"
_SAVED_AS = re.compile(rb"<Name>SavedAs</Name><Value>(sub-[\w+-]+_dseg\.label\.gii)</Value>")
_NAMED_AS_AREAS = re.compile(r"sub-[\w+-]+_desc-areas_dseg.*\.gii")
_LIKE_LABELS = re.compile(r"\.d?label\b|\.annot$|(?<!\.surf)(?<!\.shape)(?<!\.func)\.gii$", re.IGNORECASE)
_OUR_FORMS = re.compile(r"sub-[\w+-]+_desc-(areas|quarters)_dseg\.(label\.gii|annot|dlabel\.nii)")
_OF_BOTH = {"label": "labels", "dlabel": "dseg.dlabel.nii"}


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

    @property
    def quarters(self) -> Path:
        """The label file of V1v, V1d and so on."""
        return self.path(LABELS, "quarters")

    def exported(self, form: str) -> Path:
        """Name the file of a choice of --export-labels or, for `label`, the folder."""
        if form == "volume":
            return replace(self.of_both, space="T1w", density=None).path("dseg.nii.gz")
        return self.path("dseg.annot") if form == "annot" else self.of_both.path(_OF_BOTH[form])

    def label_files(self, names: Iterable[str]) -> dict[str, Path]:
        """Name the exported .label file of each area, so that no two differ by case alone."""
        stems: dict[str, str] = {}
        for name in names:
            safe = re.sub(r"[^A-Za-z0-9-]", "_", name)[:60]
            while safe.lower() in map(str.lower, stems.values()):
                safe += "_"
            stems[name] = safe
        return {name: self.exported("label") / f"{str(self.hemi).lower()}h.{stems[name]}.label" for name in stems}

    def _is_renamed_edit(self, path: Path) -> bool:
        """Say whether the editor saved a file for this hemisphere. One older than an edit in place is a backup."""
        if _NAMED_AS_AREAS.fullmatch(path.name) or saved_name(path) != self.labels.name:
            return False
        is_edited = self.labels.exists() and not is_as_written(self.labels)
        return not is_edited or path.stat().st_mtime_ns > self.labels.stat().st_mtime_ns

    def dropped(self) -> list[Path]:
        """List the saved edits that wait in the output folder, the newest last. A browser may have added ` (1)`."""
        pattern, tops = glob.escape(self.labels.name.partition(".")[0]) + "*.gii", _tops(self.output, self.subject)
        named = [path for folder in (*tops, self.labels.parent) for path in folder.glob(pattern) if path != self.labels]
        return by_age(named + [path for folder in tops for path in folder.glob("*.gii") if self._is_renamed_edit(path)])


def _tops(output: Path, subject: str) -> tuple[Path, Path]:
    return output, output / f"sub-{subject}"


def saved_name(path: Path) -> str | None:
    """Read the name that the report's editor gave a file, which a browser or a user may have changed since."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        found = _SAVED_AS.search(file.read(2000))
        return found[1].decode() if found else None
    return None


def loose_label_files(output: Path, subject: str) -> list[Path]:
    """List the label files in the output folder that may be meant for a participant, and are not in their place."""
    own = f"sub-{subject}"

    def is_loose(path: Path) -> bool:
        if not path.is_file() or (path.parent.name == "anat" and _OUR_FORMS.fullmatch(path.name)):
            return False
        name = saved_name(path) or path.name
        is_theirs = path.is_relative_to(output / own) or re.findall(r"sub-[A-Za-z0-9+]+", name)[:1] in ([], [own])
        return bool(_LIKE_LABELS.search(name)) and is_theirs and not was_written(path)

    near = (path for each in ("*", f"{own}/*", f"{own}/**/anat/*") for path in output.glob(each))
    deeper = (path for each in ("*/*.gii", f"{own}/**/*.label*") for path in output.glob(each))
    further = (path for path in deeper if "_boldmap." not in path.name and saved_name(path))
    return sorted(filter(is_loose, {*near, *further}))


def possible_edits(output: Path, subject: str) -> list[Path]:
    """List every file in which a participant's areas may have been edited."""
    own = f"sub-{subject}"
    patterns = (f"{own}/**/anat/{own}_*_dseg*", f"{own}/**/anat/*_labels/*")
    return sorted({*loose_label_files(output, subject), *(path for each in patterns for path in output.glob(each))})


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


def describe_space(output: Path, space: str | None) -> None:
    """Write the sidecar that all label files of a space inherit. BIDS asks for it where a space is not in its list."""
    template = family(space)
    reference = f"https://github.com/templateflow/tpl-{template}" if template else "orig"
    if space and not (path := output / f"space-{space}_dseg.json").exists():
        write_atomically(path, json_text({"SpatialReference": reference}))
