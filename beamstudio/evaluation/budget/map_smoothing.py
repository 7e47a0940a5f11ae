"""The smoothing of an observed beam map by its own pixels and by its source's disc, while the user has not stated them.

A map cannot show whether either is in it. Each multiplies the measured amplitude by a transfer function T(k), so
leaving it in biases C_ℓ by 1/T² − 1. To leading order 1 − T goes as (k × width)², so the maps of a channel act as one
whose width is their weighted rms. See docs/guides/planet-maps.md.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...beam.image import Image
from ...beam.model import BeamData
from ...beam.provenance import LARGEST_DIAMETERS
from ...beam.transfer import MAX_DISC_PHASE, disc_transfer
from ...core.arrays import Array
from ...core.multipoles import wavenumber
from ...core.notes import ErrorSource, Note, Remedy
from ...core.units import percent, show_angle
from ...formalism.mixture import WeightFractions
from ...formalism.relative_errors import UNBOUNDED
from ...planets.measurement import MeasuredBeam
from ...study.record import BeamInput
from ..cache import stage
from ..inputs.detectors import Beams, Detectors
from ..result import Result
from ..window.comparisons import landmark_multipole
from .records import Category, ErrorBudget, Evidence, SystematicError

MAP_PIXEL = ErrorSource("the beam map's own pixel, if the map is binned")
UNKNOWN_DISC = ErrorSource("the size of the source, which you have not specified")

_PIXEL_REMEDY = Remedy(
    "Give --remove-map-pixel if the map is binned, or --point-sampled if it is not.", remove_map_pixel=...
)
_DISC_REMEDY = Remedy("Give its diameter with --disc, or --disc 0 for a point source.", disc=...)

_Transfer = Callable[[Array, float], Array]
"""T at wavenumbers in rad⁻¹, for a width in radians."""


class _Smoothing(NamedTuple):
    """One kind of smoothing, over a channel's maps.

    Attributes
    ----------
    width
        The weighted rms, in radians. A map that is free of it, or for which it is stated, counts as 0.
    real_detectors
        The detectors that have it, and whose files are plainly real observations.
    """

    width: float
    real_detectors: tuple[str, ...]


class _Unstated(NamedTuple):
    """What is left open for a channel: its pixels, the discs of its named `planets`, and any source with no name."""

    pixel: _Smoothing
    disc: _Smoothing
    planets: frozenset[str]
    has_unknown_source: bool


def _maps_of(beam: BeamInput, measured: MeasuredBeam) -> Iterator[tuple[float, BeamData, bool]]:
    """Each map that is used: its fraction of the detector's weight, its data, and whether its disc is given."""
    if not (stack := measured.stack):
        yield 1.0, measured.beam, bool(beam.corrections.disc)
        return
    with_own_disc = {entry.name for entry in beam.maps if entry.corrections.disc}
    for index in stack.used:
        member = stack.members[index]
        has_disc = bool(beam.corrections.disc) or member.name in with_own_disc
        yield float(stack.weight_fractions[index]), member.beam, has_disc


def _pixel_width(matrix: Array) -> float:
    """The largest singular value of a pixel's 2 × 2 matrix: for a rectangle, its longer side."""
    (a, b), (c, d) = matrix.tolist()
    return (abs(complex(a + d, c - b)) + abs(complex(a - d, c + b))) / 2


@stage
def _unstated(beams: Beams, detectors: Detectors, weight_fractions: WeightFractions) -> _Unstated:
    pixel_square, disc_square, planets, has_unknown_source = 0.0, 0.0, set(), False
    binned_detectors, planet_detectors = {}, {}
    for beam, response, zeta in zip(beams, detectors.responses, weight_fractions.zeta, strict=True):
        if not (zeta and response.measured.is_observed):
            continue
        is_pixel_stated = beam.corrections.remove_map_pixel or beam.corrections.point_sampled
        for fraction, data, has_disc in _maps_of(beam, response.measured):
            provenance = data.provenance
            if isinstance(data.shape, Image) and not (is_pixel_stated or provenance.is_point_sampled):
                pixel_square += zeta * fraction * _pixel_width(data.shape.matrix) ** 2
                if provenance.planet or provenance.names_an_observation:
                    binned_detectors[beam.name] = True
            if has_disc or provenance.is_of_point_source:
                continue
            if provenance.planet:
                disc_square += zeta * fraction * LARGEST_DIAMETERS[provenance.planet] ** 2
                planets.add(provenance.planet)
                planet_detectors[beam.name] = True
            else:
                has_unknown_source = True
    pixel = _Smoothing(float(np.sqrt(pixel_square)), tuple(binned_detectors))
    disc = _Smoothing(float(np.sqrt(disc_square)), tuple(planet_detectors))
    return _Unstated(pixel, disc, frozenset(planets), has_unknown_source)


def _by_channel(evidence: Evidence) -> Sequence[_Unstated]:
    return evidence.pair.each(lambda each: _unstated(each.study.beams, each.detectors, each.weight_fractions))


def _pixel_transfer(k: Array, width: float) -> Array:
    """sinc(k × width/2), up to its first zero. In no direction is the pixel's sinc × sinc lower."""
    return np.sinc(np.minimum(k * width / (2 * np.pi), 1))


def _disc_transfer(k: Array, diameter: float) -> Array:
    """2 J₁(kr)/(kr), and 0 where the disc could no longer be deconvolved."""
    return np.where(k * diameter / 2 < MAX_DISC_PHASE, disc_transfer(k, diameter), 0)


def _bias(transfer: _Transfer, widths: Sequence[float], normalised_at: int, ell: Array) -> Array:
    """1/(T_a T_b) − 1 for the two maps of the spectrum, relative to the ℓ where it is normalised and 0 below that."""
    k = wavenumber(np.append(ell, normalised_at))
    power = np.maximum(transfer(k, widths[0]) * transfer(k, widths[-1]), 1 / UNBOUNDED)
    bias = np.where(power[:-1] > 1 / UNBOUNDED, power[-1] / power[:-1] - 1, UNBOUNDED)
    return np.where(ell >= normalised_at, np.maximum(bias, 0), 0)


def _error(
    result: Result, source: ErrorSource, cause: str, remedy: Remedy, transfer: _Transfer, channels: list[_Smoothing]
) -> SystematicError:
    size_at = partial(_bias, transfer, [each.width for each in channels], result.normalised_at)
    size, warnings = size_at(result.ell), []
    detectors = tuple(dict.fromkeys(name for each in channels for name in each.real_detectors))
    if detectors and (start := result.last_within_tolerance(np.where(result.has_signal, size, 0))) is not None:
        example = max(landmark_multipole(result), start + 1)
        bias = float(size_at(np.array([example]))[0])
        text = (
            f"{cause}, B² is too low by more than the tolerance above ℓ = {start}, and by "
            f"{percent(bias / (1 + bias))} at ℓ = {example}."
        )
        warnings.append(Note(source, text, remedy, bias, start, detectors=detectors))
    return SystematicError(source.name, Category.BEAM_DEFECT, size, remedy, tuple(warnings), size_at)


def map_pixel(evidence: Evidence) -> Iterator[SystematicError]:
    """If the user has not said whether an observed map is binned: the window with its pixel removed, against ours."""
    pixels = [channel.pixel for channel in _by_channel(evidence)]
    if any(each.width for each in pixels):
        cause = "if the map's pixels are means of binned samples"
        yield _error(evidence.result, MAP_PIXEL, cause, _PIXEL_REMEDY, _pixel_transfer, pixels)


def source_disc(evidence: Evidence) -> Iterator[SystematicError]:
    """If the user has not given the source's diameter: a named planet at its largest, or else an unknown error."""
    channels = _by_channel(evidence)
    if planets := {planet for channel in channels for planet in channel.planets}:
        largest = max(planets, key=LARGEST_DIAMETERS.__getitem__)
        diameter = show_angle(LARGEST_DIAMETERS[largest])
        source = ErrorSource(f"the disc of {largest} (up to {diameter}), whose size you have not specified")
        cause = f"the source is {largest}. If it was at its largest, {diameter} across"
        discs = [channel.disc for channel in channels]
        yield _error(evidence.result, source, cause, _DISC_REMEDY, _disc_transfer, discs)
    if any(channel.has_unknown_source for channel in channels):
        yield SystematicError(UNKNOWN_DISC.name, Category.BEAM_DEFECT, None, _DISC_REMEDY)


def has_unknown_disc(budget: ErrorBudget) -> bool:
    """Whether some observed map is of a source with neither a diameter nor a planet's name."""
    return any(error.source == UNKNOWN_DISC.name for error in budget.unquantified)


def tolerable_diameter(budget: ErrorBudget) -> float | None:
    """The diameter, in radians, of a disc that would alone bias C_ℓ by the tolerance at the accuracy limit.

    For a small bias, ln(1 + bias) = (k² − k₀²) d²/16, where k₀ is where the window is normalised. The result is None if
    the window is accurate nowhere.
    """
    result = budget.result
    if budget.accurate_to <= max(result.normalised_at, 1):
        return None
    k, k0 = wavenumber(np.array([budget.accurate_to, result.normalised_at]))
    return float(4 * np.sqrt(np.log1p(result.tolerance) / (k**2 - k0**2)))
