"""Where earlier runs found their inputs, from the settings that they left under logs/."""

import contextlib
from pathlib import Path
from typing import Any

from bids_prf.anatomy.meshes import Anatomy, find_anatomy, linked_roots
from bids_prf.core.errors import BidsPrfError
from bids_prf.io.output_names import output_of
from bids_prf.io.text import read_toml

INPUT_PATHS = ("stimulus", "aperture", "derivatives", "fs_subjects_dir")
_NEWEST = 500  # logs that are read


def _start_of(log: Path) -> tuple[str, int]:
    """Order logs by the second in their name, and within a second by when they were written."""
    return log.name.partition("_")[0], log.lstat().st_mtime_ns


def logged_configs(output: Path, level: str, desc: str | None) -> list[dict[str, Any]]:
    """Read the settings of the runs of one level and variant, newest first."""
    found = []
    paths = sorted(output.glob("logs/*.toml"), key=_start_of, reverse=True)
    for path in paths[:_NEWEST]:
        with contextlib.suppress(BidsPrfError):
            logged = read_toml(path)
            if (logged.get("level"), logged.get("desc")) == (level, desc):
                found.append(logged)
    return found


def logged_inputs(output: Path, desc: str | None) -> list[dict[str, Path]]:
    """List the distinct input options of the participant level's runs, newest first, without paths that are gone."""
    found: list[dict[str, Path]] = []
    for logged in logged_configs(output, "participant", desc):
        with contextlib.suppress(OSError, ValueError):
            paths = {key: Path(str(logged[key])) for key in INPUT_PATHS if key in logged}
            paths = {key: value for key, value in paths.items() if value.exists() or key == "aperture"}
            if paths not in found:
                found.append(paths)
    return found


def stored_anatomy(result: Path, entities: dict[str, str]) -> Anatomy:
    """Say where the meshes of a stored result are, from any of its files and its entities."""
    output = output_of(result, entities)
    folders = [
        paths["fs_subjects_dir"] for paths in logged_inputs(output, entities.get("desc")) if "fs_subjects_dir" in paths
    ]
    return find_anatomy(
        entities.get("sub"), [output, *linked_roots(output)], next(iter(folders), None), entities.get("ses")
    )
