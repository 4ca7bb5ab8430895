"""Remove what earlier group runs wrote, where it would pass for the result of this one."""

import logging
from collections.abc import Collection, Iterable
from pathlib import Path

from bids_prf.core.errors import BidsPrfError
from bids_prf.io.bids_names import parse_name
from bids_prf.io.files import remove
from bids_prf.io.output_names import MANIFEST, file_stem, manifest_of, report_path
from bids_prf.io.text import read_json

log = logging.getLogger(__name__)

_WITHIN_A_COHORT = ("hemi", "param", "half", "pool", "stat")


def _cohort_name(path: Path) -> str:
    return file_stem({key: label for key, label in parse_name(path).entities.items() if key not in _WITHIN_A_COHORT})


def _remove(paths: Iterable[Path]) -> None:
    remove(*filter(Path.is_file, paths))


def sources_of(uris: Iterable[str]) -> dict[str, Path]:
    """Name the participants' results that a sidecar of the group lists, each with its manifest's path in the output."""
    manifests = (manifest_of(Path(uri.removeprefix("bids::"))) for uri in uris)
    return {manifest.name.removesuffix(MANIFEST): manifest for manifest in manifests}


def _is_outdated(sidecar: Path, output: Path, left_out: Collection[str]) -> bool:
    """Say whether a sidecar lists a result that is left out, or only results that no longer exist."""
    try:
        uris = read_json(sidecar).get("Sources", ())
    except BidsPrfError:
        return False
    files = [output / uri.removeprefix("bids::") for uri in uris]
    if files and not any(path.exists() for path in files):
        return True
    return bool(left_out) and any(name in left_out for name in sources_of(uris))


def remove_what_drew_on(output: Path, left_out: Collection[str]) -> None:
    """Remove the group's earlier results and comparisons that draw on results which are left out or gone."""
    folder = output / "group"
    manifests = [
        path for path in folder.glob(f"*{MANIFEST}") if "_stat-" not in path.name and "_pool-" not in path.name
    ]
    if names := {_cohort_name(path) for path in manifests if _is_outdated(path, output, left_out)}:
        _remove(path for path in list(folder.glob("*model-*")) if _cohort_name(path) in names)
    for sidecar in list(folder.glob("compare/*_differences.json")):
        if _is_outdated(sidecar, output, left_out):
            name = sidecar.name.removesuffix("_differences.json")
            _remove(path for path in list(sidecar.parent.iterdir()) if path.name.rpartition("_")[0] == name)
            names.add(name)
    for name in sorted(names):
        log.info("The earlier group result %s drew on results that are left out or gone, and was removed.", name)


def remove_pools(output: Path, cohorts: Collection[str]) -> None:
    """Remove some cohorts' earlier average participants, which must not pass for those of these participants."""
    _remove(path for path in list((output / "group").glob("*_pool-*")) if _cohort_name(path) in cohorts)


def remove_report(output: Path, desc: str | None) -> None:
    """Remove the report of the last group run, before its results are replaced."""
    _remove([report_path(output, None, desc)])
