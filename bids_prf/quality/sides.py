"""Check a finished map against what every brain does. Nothing is ever flipped."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.fit_input import FitInput
from bids_prf.core.options import flag
from bids_prf.core.result import Result
from bids_prf.core.run import UNKNOWN, Run
from bids_prf.core.verdict import Finding, Status
from bids_prf.quality.advice import advice

_FEWEST, _BEST = 12, 1000
# In the HCP's maps 96% of pRFs are contralateral. The limits are ours, and leave room for noise and the meridians.
_MOSTLY, _SELDOM, _SURELY = 0.7, 0.3, 0.88
_MOST_TURNED = 30.0  # degrees
_OFF_MERIDIAN = 0.04  # radii


class Places(NamedTuple):
    """Where a result's locations see, and how clearly."""

    places: Array  # x + iy in degrees; NaN where a location does not count
    r2: Array


def places_of(fit: FitInput, result: Result) -> Places | None:
    """Take the positions of a result's responsive locations, if it has any that could show a flip."""
    values = result.values
    if "angle" not in values or "r2" not in values or result.mirrored:
        return None
    angle = values["angle"].reshape(fit.n_locations, -1)[:, 0]
    eccentricity = values.get("eccentricity", np.full(fit.n_locations, fit.radius / 2))
    places = eccentricity.reshape(fit.n_locations, -1)[:, 0] * np.exp(1j * np.radians(angle))
    return Places(np.where(fit.counting(result).responsive(values), places, np.nan), np.nan_to_num(values["r2"]))


def _clearest(found: Places, candidates: Array) -> Array:
    """Choose the best of some locations. Those far below the very best may be noise."""
    best = np.sort(found.r2[np.isfinite(found.places)])[-_FEWEST:]
    rows = np.flatnonzero(candidates & (found.r2 >= 0.5 * best.min(initial=1)))
    return np.asarray(rows[np.argsort(-found.r2[rows], kind="stable")[:_BEST]])


def _guessed_sides(found: Places, across: Array) -> Array:
    """Put the unknown midline of a native volume between the voxels that see left and right."""
    rows = _clearest(found, np.isfinite(found.places))
    groups = [across[rows[sign * found.places[rows].real > 0]] for sign in (-1, 1)]
    if min(map(len, groups)) < 0.2 * max(len(rows), _FEWEST):  # one hemisphere alone
        return np.zeros(len(across))
    return np.asarray(np.sign(across - np.mean([np.median(group) for group in groups])))


def _turn(places: Array, sides: Array) -> float:
    """Measure the degrees by which both hemispheres are turned one way. A shared bias to the lower field cancels."""
    if min(np.sum(sides == side) for side in (-1, 1)) < _FEWEST / 2:
        return 0.0
    outward = -sides * places / np.abs(places)
    each = np.array([outward[sides == side].mean() for side in (-1, 1)])
    return float(np.angle(np.sum(each / np.abs(each)), deg=True))


def _flipped(name: str, status: Status, found: str, run: Run, how: str) -> Finding:
    changes = dict(run.stimulus.flips.get(how, {}))
    return Finding(name, status, found, advice(run, changes) if changes else "Check the stimulus.", changes=changes)


def check_hemispheres(fit: FitInput, found: Places) -> Finding:
    """Check that each hemisphere sees the opposite half of the field."""
    name, run, stimulus = "hemispheres", fit.runs[0], fit.runs[0].stimulus
    known = bool((fit.hemisphere != UNKNOWN).any())
    unknown = "It is not known which hemisphere a location is in, so a mirrored map could go unnoticed."
    if not known and fit.world is None:
        return Finding(name, "skipped", unknown)
    sides = fit.hemisphere if known or fit.world is None else _guessed_sides(found, fit.world[:, 0])
    rows = _clearest(found, (np.abs(found.places.real) > _OFF_MERIDIAN * fit.radius) & (sides != UNKNOWN))
    if len(rows) < _FEWEST:
        return Finding(name, "skipped", f"Fewer than {_FEWEST} locations respond clearly." if known else unknown)
    opposite = float(np.mean(np.sign(found.places[rows].real) == -sides[rows]))
    share = f"{opposite:.0%} of the best locations see the opposite half of the field"
    if opposite < _SELDOM:
        status: Status = "failed" if known else "warned"
        return _flipped(
            name, status, f"Only {share}: the map of every run looks mirrored left to right.", run, "mirrored"
        )
    turn = _turn(found.places[rows], sides[rows])
    if opposite < _MOSTLY or (opposite < _SURELY and abs(turn) > _MOST_TURNED):
        changes = dict(stimulus.flips.get("transposed", {}))
        if stimulus.paradigm and stimulus.paradigm.shape == "wedge":
            fix = "Check the wedge's start_angle and direction."
        elif changes:
            fix = f"Compare it with what was shown. {advice(run, changes)}"
        else:
            fix = "Compare the stimulus in the report with what was shown."
        causes = "The stimulus of every run may be transposed or rotated; albinism and achiasma also look like this."
        return Finding(name, "warned", f"Only {share}.", f"{causes} {fix}", changes=changes)
    if not known:
        return Finding(name, "skipped", "The midline of a native volume is unknown, so the sides are only guessed.")
    return Finding(name, "passed", f"{share}.")


def _expected_halves(regions: Mapping[str, Array], size: int) -> Array:
    """Mark the locations that should see the lower field with −1, and the upper with 1."""
    expected = np.zeros(size)
    for name, members in regions.items():
        if quarter := re.fullmatch(r"V[123][-_]?([dv])", name, re.IGNORECASE):
            expected[members] = -1 if quarter[1].lower() == "d" else 1
    return expected


def check_upright(fit: FitInput, found: Places) -> Finding:
    """Check that dorsal V1 to V3 see the lower field, and ventral ones the upper.

    Without an atlas that names them, they are the anatomical prior's. Areas bent onto the map could not judge it.
    """
    expected = _expected_halves(fit.regions, fit.n_locations)
    if not expected.any() and fit.area_finder:
        expected = _expected_halves(fit.area_finder.expected, fit.n_locations)
    rows = _clearest(found, (np.abs(found.places.imag) > _OFF_MERIDIAN * fit.radius) & (expected != 0))
    if len(rows) < _FEWEST:
        lack = f"No {flag('--atlas')} names dorsal and ventral V1 to V3 (as V1d, V1v)"
        lack = "Too little of V1 to V3 responds clearly" if expected.any() else lack
        return Finding("upright", "skipped", f"{lack}, so an upside-down map could go unnoticed.")
    right = float(np.mean(np.sign(found.places[rows].imag) == expected[rows]))
    share = f"{right:.0%} of dorsal and ventral V1 to V3 see the lower and the upper field, as they should"
    if right < _SELDOM:
        seen = f"Only {share}: the map of every run looks upside down."
        return _flipped("upright", "failed", seen, fit.runs[0], "upside down")
    if right < _MOSTLY:
        return Finding(
            "upright", "skipped", f"{share}, which shows neither that the map is upright nor that it is not."
        )
    return Finding("upright", "passed", f"{share}.")
