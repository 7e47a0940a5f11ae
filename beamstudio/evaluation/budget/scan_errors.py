"""Systematic errors from the scan: what is not known about it, and what the chosen method leaves out."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.notes import ErrorSource, Note, Remedy
from ...core.units import percent, show_angle, write_angle
from ...formalism.cross_spectrum import HIGHEST, LOWEST
from ...formalism.methods import Need
from ...formalism.relative_errors import worst_case_error
from ..result import TINY, Result
from ..window.channel import Channel
from ..window.curves import LOCAL_UNIFORM
from .records import Category, Evidence, SystematicError

VARYING_ORIENTATION = ErrorSource("the orientation's variation across the map")
UNKNOWN_SCAN = ErrorSource("the beam's asymmetry, since no scan is given")
MAP_WEIGHT = ErrorSource("the map's weighting, which you have not specified")
FOOTPRINT = ErrorSource("the shape of the map's footprint")
COLOURED_NOISE = ErrorSource("the white-noise weights, which do not suit this pixel size")

_NOTABLE_PART = 0.25
"""Only chooses words: the mix of detectors is named as a cause if it could explain this much of a difference."""
_FAINT_TAIL = 0.03
"""Only chooses the ℓ of an example: differences count for less where B² is below this."""
_TREND_WIDTH = 0.05
"""The pair average oscillates in ℓ on any footprint, with a period of 2π over the map's width. A running median over
this fraction of the range spans several periods for a map of tens of beams, and leaves the trend."""


class _Truth(NamedTuple):
    """The best that is known of the true window: one curve, or several that bound it; and why we may differ from it."""

    curves: list[Array]
    source: str
    remedy: Remedy


def _single_detector_range(channel: Channel, result: Result) -> list[Array]:
    """Detectors with scans of their own need not see the same pixels, so the window could be that of any one alone.

    It then lies between the lowest B²_sm and the highest B²_ms of a single detector (Wu et al. 2001, eq. 4-20).
    """
    if len(channel.weight_fractions.groups) == 1:
        return []
    used = channel.weight_fractions.zeta > 0
    b2_ms, ioa = result.detector_b2[used], result.detector_ioa[used]
    return [(b2_ms * (1 - ioa**2)).min(axis=0), b2_ms.max(axis=0)]


def _best_known_window(evidence: Evidence) -> _Truth:
    pair, result, curves = evidence.pair, evidence.result, evidence.result.pair_curves
    any_scan = [curves[LOWEST], curves[HIGHEST]]
    if "b2_local" in curves:
        local = curves["b2_local"]
        if result.method.includes_pixel_window:
            # The joint window is the average one times the effect of the hits' offsets, which the truth has too.
            local = local * result.columns["b2_eff"] / np.maximum(curves["b2_average"], TINY)
        source = "the chosen method's difference from the local window"
        return _Truth([local], source, Remedy("Use --method local.", method="local"))
    if all(channel.study.angles is not None for channel in pair.channels):
        source = "the chosen method's difference from the average window"
        return _Truth([curves["b2_average"]], source, Remedy("Use --method average.", method="average"))
    if pair.has_orientations:
        source = "a scan that may vary across the map"
        remedy = Remedy("Give a scan log with positions.")
        return _Truth([*any_scan, *_single_detector_range(pair.first, result)], source, remedy)
    return _Truth(any_scan, UNKNOWN_SCAN.name, Remedy("Give --scan or --angles.", angles=...))


def _varying_orientation_warning(result: Result, remedy: Remedy) -> Iterator[Note]:
    curves = result.pair_curves
    if "b2_local" not in curves:
        return
    difference = result.fractional_difference(curves["b2_local"], curves["b2_average"])
    if (ell := result.last_within_tolerance(difference)) is None:
        return
    from_detectors = result.fractional_difference(result.columns["b2_apart"], curves["b2_ms"])
    subject = "the orientation"
    if np.any(from_detectors > _NOTABLE_PART * difference.max()):
        subject += ", or the mix of detectors,"
    text = (
        f"{subject} varies across the map. Above ℓ = {ell} the local window differs from the average window by more "
        f"than the tolerance, and by up to {percent(difference.max())}."
    )
    if result.method.needs is Need.NEIGHBOURS:
        yield Note(VARYING_ORIENTATION, f"{text} The export is the local window.", size=0, ell=ell)
    else:
        yield Note(VARYING_ORIENTATION, text, remedy, float(difference.max()), ell)


def _no_orientations_warning(evidence: Evidence, remedy: Remedy) -> Iterator[Note]:
    result = evidence.result
    if result.method.needs is not Need.NOTHING and not evidence.pair.has_orientations:
        gap = result.fractional_difference(result.pair_curves["b2_sm"], result.pair_curves["b2_ms"])
        text = "no orientations are given, so every β is taken as 0."
        yield Note(UNKNOWN_SCAN, text, remedy, float(gap.max()), result.last_within_tolerance(gap) or 0)


def method_error(evidence: Evidence) -> Iterator[SystematicError]:
    """How far the exported window can be from the best that the inputs say of the true one.

    With positions, that is the local window. With typed angles it is the average window. Otherwise the truth may lie
    anywhere between the bounds (Wu et al. 2001, eqs. 4-22 and 6-7).
    """
    result, truth = evidence.result, _best_known_window(evidence)
    if result.method.needs is Need.FOOTPRINT:
        # The pair average is the average window with the footprint's true effect put in, which is no error.
        window = result.pair_curves["b2_average"]
    elif evidence.polarisation:
        # The bounds and the other methods are for temperature alone, so it is compared as such.
        window = result.pair_curves[result.method.column]
    else:
        window = result.columns["b2_eff"]
    size = worst_case_error(window, *truth.curves)
    if evidence.polarisation and len(truth.curves) > 1:
        # The gap between the bounds is the square of the beam's asymmetry. Differential parameters that change the
        # window by a fraction x add less than x/2 to that asymmetry.
        size = (np.sqrt(size) + worst_case_error(window, result.columns["b2_eff"]) / 2) ** 2
    warnings = (*_varying_orientation_warning(result, truth.remedy), *_no_orientations_warning(evidence, truth.remedy))
    yield SystematicError(truth.source, Category.SCAN, size, truth.remedy, warnings)


def separate_detectors(evidence: Evidence) -> Iterator[SystematicError]:
    """The bounds assume the same mix of detectors in every pixel. If they never share one, the window is Σ ζ_i B²_i."""
    pair, columns = evidence.pair, evidence.result.columns
    if pair.is_auto and not pair.has_orientations and np.count_nonzero(pair.first.weight_fractions.zeta) > 1:
        size = worst_case_error(columns["b2_ms"], columns["b2_apart"])
        remedy = Remedy("Give --scan, or --angles if all detectors see the same pixels.", angles=...)
        yield SystematicError("detectors that may not see the same pixels", Category.SCAN, size, remedy)


def map_weighting(evidence: Evidence) -> Iterator[SystematicError]:
    """If the user has not said how their estimator weights the map: the window by hits against the uniform one."""
    result = evidence.result
    if LOCAL_UNIFORM not in result.columns:
        return
    by_hits, uniform = result.columns["b2_local"], result.columns[LOCAL_UNIFORM]
    size = worst_case_error(by_hits, uniform)
    remedy = Remedy("Say which with --map-weight hits, uniform or MASK.", map_weight=...)
    difference, warnings = np.where(result.has_signal, size, 0), []
    if (start := result.last_within_tolerance(difference)) is not None:
        example = int(np.argmax(difference * np.minimum(by_hits / _FAINT_TAIL, 1)))
        if not difference[example] > result.tolerance:
            example = int(difference.argmax())
        text = (
            f"above ℓ = {start} the window depends on how your estimator weights the map. "
            f"At ℓ = {result.ell[example]}, B² is {by_hits[example]:.4g} with weights by hits, as assumed here, "
            f"and {uniform[example]:.4g} with uniform weights."
        )
        warnings.append(Note(MAP_WEIGHT, text, remedy, float(difference.max()), start))
    yield SystematicError(MAP_WEIGHT.name, Category.SCAN, size, remedy, tuple(warnings))


def irregular_footprint(evidence: Evidence) -> Iterator[SystematicError]:
    """The error of the average window where the map's pixel pairs favour some directions, as in a thin strip.

    It is |B²_pairs/B²_average − 1| (Wu et al. 2001, eqs. 5-6 and 5-9), after a running median in ℓ, for the first
    channel. It is known only if the study gives a footprint or uses the method "pairs". That method exports B²_pairs,
    and so has no such error.
    """
    result = evidence.result
    if "b2_pairs" not in result.columns:
        return
    from scipy.ndimage import median_filter

    ratio = result.columns["b2_pairs"] / np.maximum(result.columns["b2_average"], TINY)
    odd_width = int(_TREND_WIDTH * len(ratio)) | 1
    difference = np.where(result.has_signal, np.abs(median_filter(ratio, odd_width, mode="nearest") - 1), 0)
    is_exported = result.method.needs is Need.FOOTPRINT
    remedy, warnings = Remedy() if is_exported else Remedy("Use --method pairs.", method="pairs"), []
    if (ell := result.last_within_tolerance(difference)) is not None:
        text = (
            f"the footprint is irregular enough to matter. Above ℓ = {ell} the average over its pixel pairs differs "
            f"from the average window by more than the tolerance, and by up to {percent(difference.max())}."
        )
        warnings.append(Note(FOOTPRINT, text, remedy, 0 if is_exported else float(difference.max()), ell))
    size = np.zeros_like(difference) if is_exported else difference
    yield SystematicError(FOOTPRINT.name, Category.SCAN, size, remedy, tuple(warnings))


def correlated_noise(evidence: Evidence) -> Iterator[SystematicError]:
    """Samples may be weighted as if their noise were white only for some pixel sizes (Wu et al. 2001, eq. A10)."""
    noise, pixel = evidence.result.noise, evidence.result.pixel
    if not (noise and pixel):
        return
    smallest, largest = noise.pixel_range
    if not smallest < pixel.size < largest:
        text = f"white-noise weights need pixels between {show_angle(smallest)} and {show_angle(largest)}."
        words = f"Use about {show_angle(noise.suggested_pixel)}, or test this pixel with Verify."
        remedy = Remedy(words, pixel=write_angle(noise.suggested_pixel, 3) if pixel.kind == "square" else ...)
        yield SystematicError.from_warning(Note(COLOURED_NOISE, text, remedy), Category.SCAN)
