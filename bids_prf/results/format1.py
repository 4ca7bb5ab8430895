"""What a manifest of format 1 leaves to be derived. The files themselves are read as they are."""

from collections.abc import Mapping
from typing import Any

from bids_prf.core.verdict import Check

_UNCHECKED = Check("all", "skipped", "It was fitted before these checks existed. Fit it again to have them run.")
_MIRRORED = {"mirror-vertical": "x", "mirror-horizontal": "y"}


def _source_file(uri: str) -> str:
    """Turn a BIDS URI into the path from BIDS_DIR at which its dataset usually lies."""
    if not uri.startswith("bids:"):
        return uri
    link, _, path = uri.removeprefix("bids:").partition(":")
    return path if link == "raw" else f"derivatives/{link}/{path}"


def derived_keys(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """Work out the keys that format 2 added. Format 1 held the summary under `Verdict`, and had only warnings."""
    checks = [Check("warning", "warned", str(text)) for text in manifest.get("Warnings", ())]
    return {
        "Checks": [check.as_json() for check in (*checks, _UNCHECKED)],
        "Summary": manifest.get("Verdict", ""),
        "Inputs": [{"Role": "run", "File": _source_file(str(uri))} for uri in manifest.get("Sources", ())],
        "IsReference": "x" in manifest.get("Bounds", ()),
        "Mirrored": _MIRRORED.get(manifest.get("Model", "")),
    }
