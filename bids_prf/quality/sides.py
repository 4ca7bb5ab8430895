"""Check a map against what every brain does. Each check judges it with the fault of the one before undone."""

from typing import NamedTuple

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.fit_input import FitInput
from bids_prf.core.libraries import special
from bids_prf.core.result import Result
from bids_prf.core.run import UNKNOWN
from bids_prf.core.verdict import Finding, Status
from bids_prf.quality.advice import advice
from bids_prf.quality.landmarks import early_halves, from_fovea, template_halves

MAP_CHECKS = ("hemispheres", "upright", "outward")
_FEWEST, _BEST = 12, 1000
_ENOUGH_FOR_A_MAP = 200  # locations. Among fewer, as in a small region, too few responses are no surprise.
# In the HCP's maps over 90% of the best pRFs are contralateral, and no turn adds more than 2%. The limits are ours.
_MOSTLY, _SELDOM, _SURELY = 0.7, 0.3, 0.88
_LEAST_FROM_TURN, _LEAST_TURN = 0.08, 20.0
_TURNS = np.arange(-175.0, 181, 5)
_INWARD = -0.4  # a rank correlation of eccentricity with distance from the fovea's cortex; the HCP's exceed +0.7
_AT_POLE = 20.0  # mm
_BY_LUCK = 2e-3
_WELL_FITTED = 0.6  # an R² that bears a bilateral map out, though the survey, with one pRF a location, doubts the runs
_OFF_MERIDIAN = 0.04  # radii
_LEAST_GROUP = 0.2  # of the best locations, for a border to be guessed between two groups
_LEAST_IN_EARLY_AREAS = 0.25  # of the best locations


class Places(NamedTuple):
    """Where a result's locations see, and how clearly."""

    places: Array  # x + iy in degrees; NaN where a location does not count
    r2: Array
    has_angle: bool
    has_eccentricity: bool

    def clearest(self, among: Array | bool = True) -> Array:
        """Choose the best of some locations. Those far below the very best may be noise."""
        placed = np.isfinite(self.places)
        rows = np.flatnonzero(among & placed & (self.r2 >= 0.5 * np.sort(self.r2[placed])[-_FEWEST:].min(initial=1)))
        return np.asarray(rows[np.argsort(-self.r2[rows], kind="stable")[:_BEST]])


def places_of(fit: FitInput, result: Result) -> Places | None:
    """Take the positions of a result's responsive locations, if it has any that could show a flip."""
    values, count = result.values, fit.n_locations
    if not values.keys() & {"angle", "eccentricity"} or "r2" not in values or result.mirrored:
        return None
    angle = values.get("angle", np.zeros(count)).reshape(count, -1)[:, 0]
    eccentricity = values.get("eccentricity", np.full(count, fit.radius / 2)).reshape(count, -1)[:, 0]
    places = np.where(fit.counting(result).responsive(values), eccentricity * np.exp(1j * np.radians(angle)), np.nan)
    return Places(places, np.nan_to_num(values["r2"]), "angle" in values, "eccentricity" in values)


class _Tally(NamedTuple):
    """How many of some locations see what is expected of them."""

    right: int
    total: int

    @property
    def share(self) -> float:
        return self.right / self.total if self.total >= _FEWEST else np.nan

    @property
    def is_reversed(self) -> bool:
        return bool(self.share < _SELDOM and special.bdtr(self.right, self.total, 0.5) < 2 * _BY_LUCK)


def _tally(seen: Array, expected: Array, radius: float) -> _Tally:
    """Compare the signs of x or y with those that are expected, away from the meridian."""
    telling = (np.abs(seen) > _OFF_MERIDIAN * min(radius, np.abs(seen).max(initial=0))) & (expected != 0)
    return _Tally(int(np.sum(np.sign(seen[telling]) == expected[telling])), int(telling.sum()))


def _guessed(seen: Array, world: Array) -> Array:
    """Expect the signs of x or y in a native volume, by a border halfway between the voxels that see either sign."""
    groups = [world[sign * seen > 0] for sign in (-1, 1)]
    if min(map(len, groups)) < _LEAST_GROUP * max(len(seen), _FEWEST):  # a slab on one side of the border
        return np.zeros(len(world))
    return np.asarray(-np.sign(world - np.mean([group.mean() for group in groups])))


def _contralateral(fit: FitInput, places: Array, rows: Array) -> _Tally:
    if (fit.hemisphere != UNKNOWN).any() or fit.world is None:
        return _tally(places.real, -fit.hemisphere[rows], fit.radius)
    return _tally(places.real, _guessed(places.real, fit.world[rows, 0]), fit.radius)


def _upright(fit: FitInput, found: Places) -> _Tally:
    expected = halves if (halves := early_halves(fit)).any() else template_halves(fit)
    if not expected.any() and fit.world is not None and not fit.in_mni:
        seen = found.places[rows := found.clearest()].imag
        return _tally(seen, _guessed(seen, fit.world[rows, 2]), fit.radius)
    rows = found.clearest(expected != 0)
    return _tally(found.places[rows].imag, expected[rows], fit.radius)


def _turn(fit: FitInput, places: Array, rows: Array, given: _Tally) -> float:
    """Find the degrees by which a map is turned: 0 unless turning it back clearly makes it contralateral."""
    if not given.share < 1 - _LEAST_FROM_TURN:
        return 0.0
    turned = np.exp(1j * np.radians(_TURNS))
    tallies = [_contralateral(fit, places / each, rows) for each in turned]
    shares = np.nan_to_num([each.share for each in tallies])
    best = tallies[int(shares.argmax())]
    luck = special.bdtr(given.right, given.total, min(shares.max(), 0.98))
    if shares.max() < max(_SURELY, given.share + _LEAST_FROM_TURN) or luck > _BY_LUCK or best.total < _FEWEST:
        return 0.0
    turn = float(np.angle(turned[shares >= shares.max() - 0.02].sum(), deg=True))
    return turn if abs(turn) >= _LEAST_TURN else 0.0


def _with_fix(fit: FitInput, name: str, status: Status, found: str, how: str = "") -> Finding:
    """Add the keys that flip the stimulus in some way, and what else can look like such a flip."""
    run = fit.runs[0]
    changes = dict(run.stimulus.flips.get(how, {}))
    fix = "Compare the stimulus in the report with what was shown."
    if any(each.stimulus.paradigm and each.stimulus.paradigm.shape == "wedge" for each in fit.runs):
        fix = "Check the wedges' start_angle and direction."
    if len({each.stimulus.digest for each in fit.runs}) > 1:
        fix += " Runs of opposite directions (cw and ccw) also give this if their stimuli are swapped."
    if changes:
        fix += f" If the stimulus is at fault: {advice(run, changes)}"
    return Finding(name, status, found, fix, changes=changes)


def _mirrored(fit: FitInput, share: str, misplaced: bool) -> Finding:
    found = f"Only {share}: the map of every run looks mirrored left to right."
    if misplaced:
        fix = "V1 to V3 are not where they respond either, so the hemispheres' files are swapped, not the stimulus."
        return Finding("hemispheres", "failed", found, f"{fix} Swap them back, and do not mirror the stimulus.")
    swapped = "the hemispheres' files are swapped" if fit.world is None else "the images' headers swap the hemispheres"
    causes = f"Either the stimulus is mirrored, or {swapped}; the wrong fix would hide the fault."
    return _with_fix(fit, "hemispheres", "failed", f"{found} {causes}", "mirrored")


def _turned(fit: FitInput, share: str, turn: float, upright: _Tally) -> Finding:
    """Word a turn. `upright` is that of the map once it is turned back, which tells a turn from a transposition."""
    plain, flipped = ("turned right", "transposed the other way") if turn > 0 else ("turned left", "transposed")
    looks, how = f"turned by about {abs(turn):.0f}° {'counter-clockwise' if turn > 0 else 'clockwise'}", plain
    if upright.is_reversed:
        looks, how = "transposed, or flipped over another slanted line", flipped
    elif not upright.share >= _MOSTLY:  # the usual slip is to transpose rows and columns
        looks, how = f"{looks}, or transposed", flipped if turn < 0 else plain
    found = f"Only {share}: the map of every run looks {looks}."
    return _with_fix(fit, "hemispheres", "failed", found, how if abs(abs(turn) - 90) < 30 else "")


def _too_few(name: str, what: str, candidates: int, doubted: bool) -> Finding:
    """Skip a check for lack of signal. Where there was room for a map, that is a finding, unless one was made."""
    found = f"Too little of {what} responds clearly to tell which way the map lies."
    if doubted or candidates < _ENOUGH_FOR_A_MAP:
        return Finding(name, "skipped", found)
    return Finding(name, "warned", found, "Check the mask, the registration, and which hemisphere each file holds.")


def _is_misplaced(fit: FitInput, found: Places) -> bool:
    """Say whether the clearest responses avoid V1 to V3, though the fit holds those."""
    early, rows = early_halves(fit) != 0, found.clearest()
    is_telling = early.sum() >= _ENOUGH_FOR_A_MAP and len(rows) >= _FEWEST
    return bool(is_telling and early[rows].mean() < _LEAST_IN_EARLY_AREAS)


def _check_hemispheres(fit: FitInput, found: Places, doubted: bool) -> tuple[Finding, Places]:
    """Check that each hemisphere sees the opposite half of the field. Also returns the map with the fault undone."""
    name, known = "hemispheres", fit.hemisphere != UNKNOWN
    rows = found.clearest(known if known.any() else True)
    given = _contralateral(fit, found.places[rows], rows)
    if np.isnan(given.share):
        unknown = "It is not known which hemisphere a location is in, so a mirrored map could go unnoticed."
        lack = _too_few(name, "the brain", known.sum(), doubted) if known.any() else Finding(name, "skipped", unknown)
        return lack, found
    share = f"{given.share:.0%} of the best locations see the opposite half of the field"
    turn = _turn(fit, found.places[rows], rows, given)
    if abs(turn) > 150 or (not turn and given.share < _SELDOM):
        return _mirrored(fit, share, _is_misplaced(fit, found)), found._replace(places=-found.places.conj())
    if turn:
        found = found._replace(places=found.places / np.exp(1j * np.radians(turn)))
        upright = _upright(fit, found)
        undone = found._replace(places=found.places.conj()) if upright.is_reversed else found
        return _turned(fit, share, turn, upright), undone
    if given.share < _MOSTLY:
        causes = "No flip or turn mends that. Albinism and achiasma look like this, and so does a wrong stimulus."
        status: Status = "failed" if doubted and np.median(found.r2[rows]) < _WELL_FITTED else "warned"
        return _with_fix(fit, name, status, f"Only {share}. {causes}"), found
    if not known.any():
        return Finding(name, "skipped", "A native volume's midline is unknown, so the sides are only guessed."), found
    return Finding(name, "passed", f"{share}."), found


def _check_upright(fit: FitInput, found: Places, doubted: bool) -> Finding:
    """Check that dorsal cortex sees the lower field, and ventral cortex the upper."""
    name, tally, early = "upright", _upright(fit, found), int(np.count_nonzero(early_halves(fit)))
    if _is_misplaced(fit, found) or (early and np.isnan(tally.share)):
        return _too_few(name, "V1 to V3", early, doubted)
    if np.isnan(tally.share):
        return Finding(name, "skipped", "Nothing tells dorsal from ventral, so an upside-down map could go unnoticed.")
    share = f"{tally.share:.0%} of dorsal and ventral visual cortex see the lower and the upper field, as they should"
    if tally.is_reversed:
        # A voxel's height alone is rough evidence: it takes a template, and both banks of the sulcus, to be sure.
        is_sure = early or {-1, 1} <= set(template_halves(fit)[found.clearest()])
        seen = f"Only {share}: the map of every run looks upside down."
        return _with_fix(fit, name, "failed" if is_sure else "warned", seen, "upside down")
    if tally.share < _MOSTLY:
        return Finding(name, "skipped", f"{share}, which shows neither that the map is upright nor that it is not.")
    return Finding(name, "passed", f"{share}.")


def _check_outward(fit: FitInput, found: Places) -> Finding:
    """Check that eccentricity grows with the distance from the fovea's cortex."""
    distances = from_fovea(fit)
    rows = found.clearest(np.isfinite(distances))
    if (
        not found.has_eccentricity
        or len(rows) < _FEWEST
        or distances[rows].min() > _AT_POLE
        or _is_misplaced(fit, found)
    ):
        return Finding("outward", "skipped", "It needs eccentricities near the occipital pole of a known anatomy.")
    # A shuffle keeps the order of the locations from settling ties.
    rows = np.random.default_rng(0).permutation(rows)
    ranks = [values[rows].argsort(kind="stable").argsort() for values in (distances, np.abs(found.places))]
    rho = float(np.asarray(np.corrcoef(ranks))[0, 1])
    if rho < _INWARD and special.ndtr(rho * np.sqrt(len(rows) - 1)) < _BY_LUCK:
        seen = f"Eccentricity falls away from the occipital pole (ρ = {rho:.2f}): the map looks inside out."
        return Finding("outward", "failed", seen, "Check that the expanding and contracting rings are not swapped.")
    return Finding("outward", "passed", f"Eccentricity does not fall away from the occipital pole (ρ = {rho:.2f}).")


def check_map(fit: FitInput, found: Places, doubted: bool) -> list[Finding]:
    """Run the MAP_CHECKS. `doubted` says that the data have been found weak, or not to follow the stimulus."""
    if not found.has_angle:
        lacking = [Finding(name, "skipped", "The map has no polar angle.") for name in MAP_CHECKS[:2]]
        return [*lacking, _check_outward(fit, found)]
    sides, found = _check_hemispheres(fit, found, doubted)
    return [sides, _check_upright(fit, found, doubted or sides.is_fault), _check_outward(fit, found)]
