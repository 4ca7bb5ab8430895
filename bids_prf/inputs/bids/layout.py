"""A folder of BIDS-named files, indexed by pybids, with sidecar inheritance."""

import os
import re
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from bids_prf.core.errors import MissingInputError
from bids_prf.io.bids_names import PYBIDS_CONFIG, BidsFile, parse_name
from bids_prf.io.text import read_json


def list_subjects(root: Path) -> list[str]:
    """List the labels of a folder's sub-… folders."""
    try:
        return sorted(entry.name[4:] for entry in os.scandir(root) if entry.name.startswith("sub-") and entry.is_dir())
    except OSError as error:
        raise MissingInputError(f"{root} cannot be read ({error.strerror}). Check the path.") from None


class Folder:
    """The top-level files of a dataset or derivative, and those of some participants."""

    def __init__(self, root: Path, subjects: Collection[str]) -> None:
        self.root = root
        self._files: dict[str | None, list[BidsFile]] = {}
        for name in self._index(subjects):
            file = parse_name(Path(name))
            self._files.setdefault(file.entities.get("sub"), []).append(file)

    def _index(self, subjects: Collection[str]) -> list[str]:
        from bids.layout import BIDSLayout, BIDSLayoutIndexer

        # pybids would visit every participant's folder, so each one asked for is a layout of its own.
        top = [entry for entry in os.scandir(self.root) if "_" in entry.name or entry.name == "bold.json"]
        names = [entry.path for entry in top if entry.name[0] != "."]
        for subject in subjects:
            folder = self.root / f"sub-{subject}"
            if not folder.is_dir():
                continue
            skipped = re.compile(r"(^|/)(\.|(figures|log|dwi|fmap)(/|$))")
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                indexer = BIDSLayoutIndexer(validate=False, index_metadata=False, ignore=[skipped])
                layout = BIDSLayout(folder, validate=False, config=[str(PYBIDS_CONFIG)], indexer=indexer)
            names += [str(folder / os.path.relpath(name, layout.root)) for name in layout.get(return_type="filename")]
        return sorted(names)

    def files(self, subject: str) -> list[BidsFile]:
        """List a participant's files."""
        return self._files.get(subject, [])

    def inherited(self, entities: Mapping[str, str], suffixes: Collection[str], extension: str) -> list[BidsFile]:
        """List the files that apply to these entities, from the most general to the most specific."""
        candidates = self._files.get(None, []) + self.files(entities["sub"])
        found = [
            file
            for file in candidates
            if file.suffix in suffixes and file.extension.endswith(extension) and file.applies_to(entities)
        ]
        return sorted(found, key=lambda file: (len(file.path.parts), len(file.entities)))

    def metadata(self, entities: Mapping[str, str], suffixes: Collection[str]) -> dict[str, tuple[Any, Path]]:
        """Merge the sidecars that apply: each field under its lower-case name, with the file that set it."""
        return {
            key.strip().lower(): (value, file.path)
            for file in self.inherited(entities, suffixes, ".json")
            for key, value in read_json(file.path).items()
        }
