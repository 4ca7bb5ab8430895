"""Plain words for the names of maps, columns and fits, and numbers as a reader wants them."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from bids_prf.core.structures import plain_name


class Term(NamedTuple):
    """What a map or a column is called on a page. One in % is stored as a share."""

    name: str
    unit: str = ""

    def __str__(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @property
    def factor(self) -> int:
        """What its stored values are multiplied by."""
        return 100 if self.unit == "%" else 1

    @property
    def in_sentence(self) -> str:
        """Its name as it reads after a sentence's first word."""
        return self.name[0].lower() + self.name[1:] if self.name[1:2].islower() else self.name


_BY_UNIT = {
    "°": {
        "x": "Horizontal position",
        "y": "Vertical position",
        "angle": "Polar angle",
        "eccentricity": "Eccentricity",
        "size": "pRF size",
        "sigma": "Gaussian's SD",
        "surroundsigma": "Surround's SD",
        "major": "Major axis",
        "minor": "Minor axis",
        "clustersize": "Cluster's size",
        "ksize": "Cluster's size at",
        "componentx": "Direct fit's x",
        "componenty": "Direct fit's y",
        "componentsize": "Direct fit's size",
        "tilt": "Direct fit's orientation",
        "orientation": "Orientation",
        "phase": "Phase",
        "width": "Width",
        "nearest": "From",
        "farthest": "To",
        "intercept": "Plain intercept of size",
        "pooled_size": "Pooled pRF size",
        "pooled_intercept": "Pooled intercept of size",
        "distance": "Distance",
        "volume_spread_angle": "Spread if averaged in the volume",
        "sphere_spread_angle": "Spread if averaged on the sphere",
        "excess_spread_angle": "Volume minus sphere",
        "median_difference": "Median difference",
        "angle_difference": "Difference in angle",
        "eccentricity_difference": "Difference in eccentricity",
        "x_change": "Shift to the right",
        "y_change": "Shift upward",
        "angle_change": "Change of polar angle",
        "eccentricity_change": "Change of eccentricity",
        "size_change": "Change of size",
        "pooled_size_change": "Change of pooled size",
        "median_size_change": "Change of plain size",
    },
    "%": {
        "at_bound": "At a bound",
        "near_source": "Near the source",
        "wins": "Share won",
        "lead": "Lead in share won",
        "contralateral": "Contralateral",
        "ipsilateral": "Ipsilateral response",
        "several": "Several clusters",
        "split": "Several pRFs",
        "differ": "Direct fit differs",
        "bilateral": "In both hemifields",
        "bilaterality": "In both hemifields",
        "coverage": "Field covered",
        "coverage_left": "Coverage on the left",
        "better": "Clusters fit better",
        "high_snr": "High signal to noise",
        "accuracy": "Images identified",
        "single_accuracy": "Identified from one trial",
        "ceiling": "Estimate for a model without error",
        "chance": "Chance",
    },
    "s": {"delay": "Haemodynamic delay", "hrfdelay": "HRF's extra delay", "shift": "Shift of onset"},
    "°/°": {"slope": "Plain slope of size", "pooled_slope": "Pooled slope of size"},
    "mm²": {
        "area": "Responsive surface area",
        "label_area": "Whole surface area",
        "area_stimulated": "Within the stimulus",
        "area_responsive": "Responsive",
    },
    "mm²/deg²": {"magnification": "Magnification"},
    "mm": {
        "fwhm": "Connective field's full width",
        "sourcedistance": "Distance from the source",
        "spread_mm": "Spread",
        "volume_spread_mm": "Spread if averaged in the volume",
        "sphere_spread_mm": "Spread if averaged on the sphere",
        "excess_spread_mm": "Volume minus sphere",
    },
    "cycles/°": {"spatialfrequency": "Spatial frequency"},
    "log₂": {"noise_change": "Change of noise"},
    "R²": {
        "r2": "Variance explained",
        "cvr2": "Cross-validated fit",
        "meancvr2": "Fit of the source's mean",
        "cvr2_gain": "Difference in cross-validated fit",
        "cvr2gain": "Gain over the source's mean",
        "noiseceiling": "Noise ceiling",
        "margin": "Margin needed to win",
        "prober2": "Best probe's fit",
        "clusterr2": "Cluster's fit",
        "r2_microprobe": "Clusters' fit",
        "r2_model": "pRF's fit",
        "r2_difference": "Clusters minus pRF",
    },
    "r": {
        "r": "Held-out correlation",
        "correlation": "Correlation",
        "angle_correlation": "Agreement of angle",
        "eccentricity_correlation": "Agreement of eccentricity",
        "eccentricity_r": "Agreement of eccentricity",
        "agreement": "Agreement with the others",
        "retest": "Test-retest agreement",
        "symmetry": "Symmetry",
        **{f"symmetry_{22.5 * step:g}": f"Symmetry about {22.5 * step:g}°" for step in range(8) if step != 4},
        "symmetry_90": "Left-right symmetry",
        "symmetry_vertical": "Left-right symmetry",
        "within": "Within participants",
        "between": "Between participants",
        "advantage": "Within minus between",
    },
    "0 to 1": {"laterality": "Laterality", "tuning": "Tuning strength", "coherence": "Coherence"},
    "Dice": {"dice": "Overlap"},
    "": {
        "participant_id": "Participant",
        "region": "Area",
        "regions": "Areas",
        "param": "Map",
        "n": "Locations",
        "n_upper": "Locations in the upper field",
        "n_lower": "Locations in the lower field",
        "upper_response": "Response to the upper field",
        "lower_response": "Response to the lower field",
        "count": "Number of participants",
        "p": "p",
        "p_corrected": "Corrected p",
        "p_family": "p in family",
        "p_chance": "p against chance",
        "f": "F",
        "t": "t",
        "z": "Evidence, z",
        "vertex": "Vertex of the centre",
        "sourcehemisphere": "Hemisphere of the centre",
        "beta": "Response",
        "contrastt": "Contrast's t",
        "contrastfdr": "Contrast's p, FDR",
        "contrastfwe": "Contrast's p, family-wise",
        "fdr_threshold": "FDR threshold",
        "fdr_locations": "Locations that pass it",
        "fwe_threshold": "Family-wise threshold",
        "fwe_locations": "Locations that pass that",
        "ar": "Noise's autocorrelation",
        "snr": "Signal to noise",
        "flags": "Notes on the fit",
        "winner": "Winning model",
        "nclusters": "Number of clusters",
        "knclusters": "Number of clusters at",
        "elongation": "Elongation (not pRF shape)",
        "kelongation": "Elongation (not pRF shape) at",
        "aspect": "Direct fit's aspect",
        "disagreement": "Clusters and direct fit",
        "ncomponents": "Number of components",
        "fieldsign": "Field sign",
        "hrfwidth": "HRF's relative width",
        "surroundamplitude": "Surround's amplitude",
        "orientationtuning": "Response to stripes at",
        "frequencytuning": "Response to the frequency",
        "maxprobability": "Most probable area",
        "size_ratio": "Cluster's size over the pRF's",
    },
}
_TERMS = {key: Term(name, unit) for unit, names in _BY_UNIT.items() for key, name in names.items()}
_UNITS = {"degrees": "°", "seconds": "s", "correlation": "r"}
_NO_UNITS = ("fraction", "ratio", "unitless", "count", "participants", "F", "t", "p")
_SIDES = {"L": "left", "R": "right"}
_ENTITIES = {
    "task": "task",
    "ses": "session",
    "acq": "acquisition",
    "ce": "contrast",
    "rec": "reconstruction",
    "dir": "direction",
    "run": "run",
    "space": "",
    "cohort": "cohort",
    "res": "resolution",
    "den": "",
}


def term(name: str, unit: str = "") -> Term:
    """Find the words for a map or a column. `unit`, from its sidecar, serves where the name does not settle it."""
    known = _TERMS.get(name) or Term(capital(name.replace("_", " ")))
    if known.unit == "°" and unit == "mm":  # a length on the cortex, not in the visual field
        return Term(known.name, unit)
    return known if known.unit or unit in _NO_UNITS else Term(known.name, _UNITS.get(unit, unit))


def capital(text: str) -> str:
    """Start a text with a capital, unless it starts with a name such as pRF."""
    return text if text[1:2].isupper() else text[:1].upper() + text[1:]


def side_name(hemisphere: str) -> str:
    """Spell out L or R."""
    return _SIDES.get(hemisphere, hemisphere)


def place_name(region: str, hemisphere: str = "") -> str:
    """Name a region in a hemisphere, as in left V1."""
    if region == "all":
        return f"{side_name(hemisphere)} hemisphere" if hemisphere else "all locations"
    return f"{side_name(hemisphere)} {plain_name(region)}".strip()


def fit_name(entities: Mapping[str, str]) -> str:
    """Say which data a result was fitted to, as in task bars, session 1, fsaverage5."""
    return ", ".join(f"{word} {entities[key]}".strip() for key, word in _ENTITIES.items() if key in entities)


def number(value: float) -> str:
    """Write a value to about three digits, and never with an exponent."""
    if not math.isfinite(value):
        return "n/a"
    if abs(value) >= 100 or value == round(value):
        return f"{value:z,.0f}".replace("-", "−")
    return f"{value:z.{1 if abs(value) >= 10 else 2 if abs(value) >= 0.1 else 3}f}".replace("-", "−")


def quantity(value: float, name: str) -> str:
    """Write a value of a map or column with its unit, where that reads well in a sentence."""
    words = term(name)
    unit = (
        words.unit
        if words.unit in ("°", "%")
        else f" {words.unit}"
        if words.unit in ("s", "mm", "mm²", "mm²/deg²")
        else ""
    )
    return number(value * words.factor) + unit


def span(values: Iterable[float]) -> str:
    """Write the least and the greatest of some values, or their one value."""
    known = [value for value in values if math.isfinite(value)] or [math.nan]
    ends = (number(end) for end in (min(known), max(known)))
    return " to ".join(dict.fromkeys(end.rstrip("0").rstrip(".") if "." in end else end for end in ends))


def p_value(p: float) -> str:
    """Write a p value without its name."""
    return "< 0.001" if p < 0.001 else f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def count_of(count: int, noun: str, plural: str = "") -> str:
    """Write a number with its noun, as in 1 run or 2 runs."""
    return f"1 {noun}" if count == 1 else f"{count:,} {plural or noun + 's'}"


def listed(items: Iterable[str], most: int = 12) -> str:
    """Join some names as a sentence does, and count those past the `most`."""
    names = list(items)
    if len(names) > most + 1:
        names = [*names[:most], f"{len(names) - most} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def sentences(text: str) -> list[str]:
    """Split a text at the ends of its sentences."""
    return [part for part in re.split(r"(?<=[.?])\s+(?=[A-Z])", text.strip()) if part]
