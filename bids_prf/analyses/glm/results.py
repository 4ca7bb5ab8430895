"""The GLM's estimates as named maps, with their tests, warnings and methods text."""

import numpy as np

from bids_prf.analyses.glm.autoregression import LinearEstimates
from bids_prf.analyses.glm.contrasts import THRESHOLD_COLUMNS, corrected
from bids_prf.analyses.glm.design import GlmDesign, all_regions
from bids_prf.analyses.glm.maps import field_maps
from bids_prf.analyses.glm.options import GlmOptions
from bids_prf.analyses.glm.stages import FittedGlm, PreparedGlm, contrasts_of, design_of
from bids_prf.core.counting import Criterion
from bids_prf.core.fit_input import FitInput
from bids_prf.core.libraries import stats
from bids_prf.core.options import flag
from bids_prf.core.result import Map, Result, Table
from bids_prf.engine.scaling import run_slices

_MOST_INFLATION = 100  # of a response's variance by the other regions; our choice: ten times the standard error
HENRIKSSON = (
    "Henriksson, Karvonen, Salminen-Vaparanta, Railo and Vanni (2012). Retinotopic maps, spatial tuning, and "
    "locations of human visual areas in surface coordinates characterized with multifocal and blocked fMRI designs. "
    "PLoS ONE, 7(5), e36859. doi:10.1371/journal.pone.0036859"
)


def _maps(fit: FitInput, options: GlmOptions, found: LinearEstimates, relative: bool) -> dict[str, Map]:
    regions = all_regions(fit.runs)
    names = tuple(region.name for region in regions)
    beta, t = found.effect[:, : len(regions)], found.t[:, : len(regions)]
    baseline = "the mean of the regions that share its runs" if relative else "a blank screen"
    return {
        "beta": Map(
            beta, fit.amplitude_unit, f"The sustained response to each region, against {baseline}.", labels=names
        ),
        "t": Map(t, "t", "Each region's response over its standard error.", labels=names),
        **field_maps(beta, t, regions, fit.hemisphere, options.t_threshold),
        "r2": Map(found.r2, "fraction", "Variance explained by the regions, after drift and confounds."),
    }


def _add_tests(
    result: Result, found: LinearEstimates, design: GlmDesign, joint: int, labels: tuple[str, ...], alpha: float
) -> None:
    f = found.f
    result.maps["f"] = Map(f, "F", "The test of all regions at once.", metadata={"NumeratorDegreesOfFreedom": joint})
    rows = [{"name": "all regions", "statistic": "F", **corrected(f, stats.f(joint, design.dof), alpha)[2]}]
    if labels:
        effect, t = found.effect[:, len(design.regions) :], found.t[:, len(design.regions) :]
        fdr, fwe, thresholds = zip(*(corrected(column, stats.t(design.dof), alpha) for column in t.T), strict=True)
        rows += [{"name": label, "statistic": "t", **row} for label, row in zip(labels, thresholds, strict=True)]
        result.maps |= {
            "contrast": Map(effect, result.maps["beta"].unit, "Each contrast of the responses.", labels=labels),
            "contrastt": Map(t, "t", "Each contrast over its standard error.", labels=labels),
            "contrastfdr": Map(np.column_stack(fdr), "p", "One-sided p, adjusted for the FDR.", labels=labels),
            "contrastfwe": Map(np.column_stack(fwe), "p", "One-sided p, family-wise (Bonferroni).", labels=labels),
        }
    result.tables["thresholds"] = Table.of(rows, THRESHOLD_COLUMNS, {"Alpha": alpha, "DegreesOfFreedom": design.dof})


def criterion(result: Result) -> Criterion | None:
    """Count by the family-wise threshold of F. R² will not do: noise alone explains a share of regions / volumes."""
    if not (table := result.tables.get("thresholds")):
        return None
    reason = f"all regions at once, family-wise p < {table.metadata['Alpha']:g}"
    return Criterion("f", float(table.frame["fwe_threshold"].iloc[0]), reason)


def _add_notes(result: Result, fit: FitInput, design: GlmDesign) -> None:
    for names in design.relative:
        found = f"There is no blank period, so the responses to {', '.join(names)} are relative to their mean."
        result.note("design", found)
    inflation = np.sum(design.effects**2, axis=1) * np.sum(design.cleaned**2, axis=0)
    if weak := [
        region.name for region, times in zip(design.regions, inflation, strict=True) if times > _MOST_INFLATION
    ]:
        result.note("design", f"The design barely tells {', '.join(weak)} from the rest, so their responses are noisy.")
    if fit.common.split_half and not result.halves:
        found = "The GLM has no halves: the odd and the even runs must each be able to estimate every region."
        result.note("halves", found)
    values = result.values
    if "ipsilateral" in values and np.isfinite(values["angle"]).any() and np.isnan(values["ipsilateral"]).all():
        found = (
            f"The ipsilateral map is empty: a native volume must be fitted with an {flag('--atlas')} that tells the "
            "hemispheres."
        )
        result.note("hemispheres", found)


def _methods(fit: FitInput, options: GlmOptions, design: GlmDesign, mapped: bool) -> str:
    noise = "estimated at each location and corrected for the design" if options.ar is None else f"of {options.ar}"
    sentences = [
        f"A general linear model had a regressor for each of {len(design.regions)} regions, convolved with the "
        f"{fit.response.name} HRF, a {options.high_pass:g} s high-pass filter, and AR(1) noise with a "
        f"coefficient {noise}."
    ]
    if options.ar is None:
        sentences.append("Standard errors allowed for the spectrum that was left, pooled over locations.")
    if design.relative:
        sentences.append("Responses are relative to their mean, as there was no blank period.")
    if mapped:
        sentences.append(
            "Eccentricity and polar angle were the means of the regions' positions, weighted by their positive "
            f"responses, where any t exceeded {options.t_threshold:g} (Henriksson et al., 2012)."
        )
    return " ".join(sentences)


def finish(fit: FitInput, options: GlmOptions, prepared: PreparedGlm, fitted: FittedGlm) -> list[Result]:
    """Make the GLM's one result."""
    design = design_of(fit.runs, fit, options)
    contrasts, foreign = contrasts_of(design, options)
    relative = bool(design.relative)
    result = Result("glm", "glm", _maps(fit, options, fitted.whole, relative), predictions=fitted.predictions)
    result.halves = {str(number): _maps(fit, options, half, relative) for number, half in enumerate(fitted.halves, 1)}
    result.maps["ar"] = Map(fitted.whole.ar, "fraction", "The AR(1) coefficient of the noise.")
    _add_tests(result, fitted.whole, design, len(prepared.whole.joint), tuple(contrasts), options.alpha)
    responsive = result.tables["thresholds"].frame["fwe_locations"].iloc[0]
    tested = np.isfinite(fitted.whole.f).sum()
    result.summary = f"{responsive:,} of {tested:,} locations pass the family-wise threshold of F"
    result.details = {"DegreesOfFreedom": design.dof, "RelativeToMean": design.relative}
    result.arrays = {
        "design": design.regressors.astype(np.float32),
        "design_ends": np.array([volumes.stop for volumes in run_slices(fit.runs)]),
        "design_correlation": np.corrcoef(design.cleaned.T).reshape(len(design.regions), -1),
        "sectors": np.array([(r.ecc_min, r.ecc_max, r.angle_min, r.angle_max, r.mapped) for r in design.regions]),
        "sector_angles": np.array([region.angle for region in design.regions]),
    }
    _add_notes(result, fit, design)
    for item in foreign:
        result.note("contrast", f"{flag('--contrast', item)} names no region of this fit, and is left out here.")
    result.methods = _methods(fit, options, design, any(region.mapped for region in design.regions))
    result.references = [HENRIKSSON]
    return [result]
