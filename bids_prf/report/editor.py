"""The participant's section on visual areas: the editor of their borders, and their measures."""

import base64
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bids_prf.anatomy.areas.edits import MOST_AREAS
from bids_prf.anatomy.areas.measures import area_tables
from bids_prf.anatomy.areas.proposal import NAMES, WEAK
from bids_prf.anatomy.areas.stored import HemisphereAreas, areas_of
from bids_prf.core.arrays import Array
from bids_prf.core.result import Map, Table
from bids_prf.core.verdict import Finding
from bids_prf.io.geometry import STRUCTURES
from bids_prf.io.label_files import label_colour
from bids_prf.io.output_names import output_of
from bids_prf.report.blocks import Block, Embedded, Section, TableView
from bids_prf.results.figures.colours import ANGLE_COLOURS, colour_scale
from bids_prf.results.result import FitResult
from bids_prf.results.words import side_name

_WHOLE = {"area": "Surface area (mm²)"}  # elsewhere, that column has only the locations that count
_LEVELS = 255  # of a colour table; the byte 255 stands for no value


def stored_areas(fits: Sequence[FitResult]) -> list[HemisphereAreas]:
    """Read the areas that some results share, once for each mesh."""
    meshes = {(fit.entities.space, fit.entities.get("ses"), str(fit.geometry)): fit for fit in fits if fit.params}
    found = (areas_of(output_of(fit.path, fit.entities), fit.entities, fit.geometry) for fit in meshes.values())
    return list({areas.files: areas for each in found for areas in each}.values())


def _packed(values: Array, kind: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, kind).tobytes()).decode()


def _as_bytes(values: Array, low: float, high: float) -> str:
    shares = np.clip((values.astype(np.float32) - low) / (high - low), 0, 1)
    return _packed(np.where(np.isfinite(values), np.rint(np.nan_to_num(shares) * (_LEVELS - 1)), _LEVELS), "u1")


def _table_of(colours: Any) -> str:
    return _packed(colours(np.linspace(0, 1, _LEVELS), bytes=True)[:, :3], "u1")


def _hemisphere(areas: HemisphereAreas) -> dict[str, Any]:
    arrays, files, view = areas.arrays, areas.files, areas.in_view
    patch, radius = arrays["patch"], areas.record["StimulusRadius"]
    place = arrays["place"][patch]
    eccentricity = np.abs(place) if areas.record["HasEccentricity"] else np.full(len(place), np.nan)
    return {
        "title": f"{side_name(str(files.hemi)).capitalize()} hemisphere, {files.space}",
        "file": files.labels.name,
        "structure": STRUCTURES[str(files.hemi)],
        "digest": areas.labelling.digest,
        "standing": _standing(areas),
        "names": {1: NAMES[1], 2: NAMES[2], 3: NAMES[3]} | areas.labelling.names,
        "labels": _packed(areas.labelling.labels, "<i4"),
        "proposed": _packed(arrays["proposed"], "u1"),
        "patch": _packed(patch, "<i4"),
        "points": _packed(arrays["flat"].view(np.float32), "<f4"),
        "faces": _packed(arrays["faces"], "<i4"),
        "sulcal": _packed(arrays["sulcal"][patch], "u1"),
        "view": [float(each) for each in (view.real.min(), view.imag.min(), view.real.max(), view.imag.max())],
        "maps": {
            "angle": {"low": 0, "high": 360, "values": _as_bytes(np.degrees(np.angle(place)) % 360, 0, 360)},
            "eccentricity": {"low": 0, "high": radius, "values": _as_bytes(eccentricity, 0, radius)},
            "fieldsign": {"low": -1, "high": 1, "values": _as_bytes(arrays["sign"][patch], -1, 1)},
        },
    }


def _standing(areas: HemisphereAreas) -> str:
    if areas.is_edited:
        return "These areas were edited by hand."
    confidence = ", ".join(f"{name} {value:.2f}" for name, value in areas.record["Confidence"].items())
    return " ".join([*areas.record["Findings"], f"Proposed, with a confidence (0 to 1) of {confidence}."])


def area_warnings(hemispheres: Sequence[HemisphereAreas]) -> list[Finding]:
    """List what the first screen should say about areas that have not been edited."""
    return [
        Finding("areas", "noted", f"Visual areas, {side_name(str(areas.files.hemi))} hemisphere: {finding}")
        for areas in hemispheres
        if not areas.is_edited
        for finding in areas.record["Findings"]
    ]


def _tables(hemispheres: Sequence[HemisphereAreas], title_end: str) -> Iterator[TableView]:
    tables = area_tables(hemispheres)
    frame = tables["measures"].frame
    v1 = frame[frame["region"] == NAMES[1]]
    sizes = " and ".join(
        f"{row.area_stimulated:,.0f} mm² on the {side_name(row.hemisphere)}" for row in v1.itertuples()
    )
    finding = f"Within the stimulus, V1 covers {sizes}." if sizes else "There is no V1."
    caption = f"Marked areas have a confidence below {WEAK}, so their borders are mostly the anatomical prior's."
    weak = tuple(np.flatnonzero(frame["confidence"].astype(float) < WEAK).tolist())
    yield TableView(f"Measures of each area{title_end}", finding, tables["measures"], caption, _WHOLE, marked=weak)
    wedges = tables["wedges"].frame
    widest = wedges[(wedges["region"] == NAMES[1]) & (wedges["width"] == wedges["width"].max())]
    if len(means := widest.groupby("meridian")["magnification"].mean()):
        listed = ", ".join(f"{value:.0f} around the {name} meridian" for name, value in means.items())
        finding = f"In the widest wedges, V1 has, in mm²/deg², {listed}."
        yield TableView(f"Wedges around the meridians{title_end}", finding, tables["wedges"], "", _WHOLE, folded=True)
    bands: Table = tables["magnification"]
    finding = "Magnification is given for the bands that an area maps whole."
    yield TableView(f"Magnification by eccentricity{title_end}", finding, bands, folded=True)


def area_sections(hemispheres: Sequence[HemisphereAreas]) -> list[Section]:
    """Make the section `areas`, if there are any."""
    if not hemispheres:
        return []
    nothing = np.zeros(1)
    data = {
        "hemispheres": list(map(_hemisphere, hemispheres)),
        "angleColours": [(name, _table_of(colours)) for name, colours in ANGLE_COLOURS.items()],
        "colours": {
            name: _table_of(colour_scale(name, Map(nothing, "", "")).colours) for name in ("eccentricity", "fieldsign")
        },
        "labelColours": [label_colour(key) for key in range(MOST_AREAS + 1)],
        "usualNames": NAMES,
        "subject": hemispheres[0].files.subject,
    }
    blocks: list[Block] = [Embedded("editor.html", data)]
    spaces = dict.fromkeys(areas.files.of_both for areas in hemispheres)
    for files in spaces:
        own = [areas for areas in hemispheres if areas.files.of_both == files]
        blocks += _tables(own, f", {files.space}" if len(spaces) > 1 else "")
    return [Section("Areas", blocks)]
