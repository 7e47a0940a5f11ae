"""Warnings about what lies outside a map's main lobe, each with its effect on C_ℓ and a remedy.

`diagnose` runs the tests in `filter_residuals` and `extended_flux`, and adds those for other sources and for noise. A
systematic error is reported only if it is significant against the map's own noise. See docs/maps.md.
"""

import numpy as np

from ..beam.corrections import Radii, disc_text, radii_text
from ..core.notes import Note, Remedy
from ..core.units import percent, show_angle
from .error_sources import (
    CORRELATED_NOISE,
    DIFFERING_MAPS,
    NOISY_INTEGRAL,
    SECOND_SOURCE,
    SMALLEST_FLUX_FRACTION,
    STRIPES,
    error_from_extra_flux,
    onset_multipole,
)
from .extended_flux import ExtendedFlux, ring_around_taper
from .filter_residuals import radial_filter_note, scan_filter_note
from .noise import NoiseMap
from .outskirts import Outskirts

NOISE_NOTE_SIGMA = 2
"""The size of a note on noise is this many standard deviations of C_ℓ, as `Effect.MAP_NOISE` defines."""
_SMALLEST_SOLID_ANGLE_ERROR = 2.5e-5
"""Fractional, at 1σ. A smaller error is under 10⁻⁴ in C_ℓ at 2σ, a hundredth of the default tolerance."""
_EXCESS_ERROR_RATIO = 2.5
"""An error this many times the expected one has another cause. A judgement: the estimates are good to about 1.5."""

_SUGGESTED_TAPER_INNER = 1.8
"""In FWHM. Only 10⁻⁴ of a Gaussian's flux lies beyond it."""
_SUGGESTED_TAPER_OUTER = 2.4
"""In FWHM. A judgement: the roll-off is two blocks of the coarse map wide, and a wider one would keep more noise."""
_MIN_TAPER_SHRINKAGE = 1.25
"""An existing taper must start this many times further out. A judgement: a smaller change gains under 20% in noise."""
_MIN_ROOM_FOR_RING = 1.3
"""The map must extend to this many times the taper's outer radius. A judgement: it leaves a ring two blocks wide."""


def _source_notes(outskirts: Outskirts) -> list[Note]:
    notes = []
    for mask, flux in outskirts.compact_sources:
        distance = float(np.hypot(mask.x, mask.y))
        fraction = flux * float(outskirts.regions.apodisation(np.array(distance))) / outskirts.total_flux
        if fraction > SMALLEST_FLUX_FRACTION:
            text = f"a second source, {show_angle(distance)} away, holds {percent(fraction)} of the map's integral."
            disc = disc_text(mask)
            remedy = Remedy(f"Unless it is a sidelobe, mask it with --exclude {disc}.", exclude=disc)
            notes.append(Note(SECOND_SOURCE, text, remedy, error_from_extra_flux(fraction), onset_multipole(distance)))
    return notes


def _suggested_taper(outskirts: Outskirts, extended: ExtendedFlux) -> Radii | None:
    """A taper close around the main lobe, if it would lower the noise and the map shows no beam outside it."""
    regions, fwhm = outskirts.regions, outskirts.fit.major
    inner, outer = _SUGGESTED_TAPER_INNER * fwhm, _SUGGESTED_TAPER_OUTER * fwhm
    is_tighter = not regions.taper or regions.taper[0] > _MIN_TAPER_SHRINKAGE * inner
    if not (is_tighter and outskirts.map_radius > _MIN_ROOM_FOR_RING * outer):
        return None
    if regions.wing or extended.wing_note or extended.flux_beyond_taper((inner, outer)):
        return None
    return inner, outer


def _noise_remedy(outskirts: Outskirts, baseline: str, taper: Radii | None) -> Remedy:
    """The advice to use this baseline and this taper; or more maps, if that would change nothing."""
    changes = {} if baseline == outskirts.regions.baseline else {"baseline": baseline}
    if taper:
        changes["taper"] = radii_text(*taper)
        if baseline != "none":
            changes["baseline_ring"] = radii_text(*ring_around_taper(taper[1], outskirts.map_radius))
    if not changes:
        return Remedy("To lower it, combine more maps with --stack.")
    flags = " ".join(f"--{option.replace('_', '-')} {value}" for option, value in changes.items())
    advice = f"If the beam ends within {show_angle(taper[0], 2)}, use {flags}." if taper else f"Use {flags}."
    return Remedy(advice, **changes)


def _noise_note(outskirts: Outskirts, extended: ExtendedFlux, solid_angle_error: float, is_stack: bool) -> Note:
    """Name the main cause of the solid angle's error. B² scales as 1/Ω², so its fractional error is twice as large."""
    coarse, baseline, stripes = outskirts.coarse, outskirts.regions.baseline, outskirts.stripe_direction
    b2_error, flux = 2 * solid_angle_error, abs(outskirts.total_flux)
    effect = f"leaves B² uncertain by {percent(b2_error)} at all but the lowest ℓ."
    white_error = np.sqrt(coarse.white_variance(coarse.integral_kernel)) / flux
    if (
        is_stack
        and not stripes
        and solid_angle_error > _EXCESS_ERROR_RATIO * outskirts.estimate(coarse.integral_kernel).error / flux
    ):
        source, text, remedy = DIFFERING_MAPS, f"the maps differ by more than their noise, which {effect}", Remedy()
    elif stripes and not outskirts.regions.destripes:
        source, text = STRIPES, f"the map has stripes along its {stripes}, and their noise {effect}"
        # Stripes can hide wings, so no taper is suggested until they have been removed.
        remedy = _noise_remedy(outskirts, stripes, None)
    elif solid_angle_error > _EXCESS_ERROR_RATIO * white_error:
        source, text = CORRELATED_NOISE, f"the map has large-scale correlated noise, such as atmosphere, which {effect}"
        baseline = "constant" if baseline == "none" else baseline
        remedy = _noise_remedy(outskirts, baseline, _suggested_taper(outskirts, extended))
    else:
        source, text = NOISY_INTEGRAL, f"the noise in the map's integral {effect}"
        remedy = _noise_remedy(outskirts, baseline, _suggested_taper(outskirts, extended))
    return Note(source, text, remedy, NOISE_NOTE_SIGMA * b2_error, onset_multipole(outskirts.map_radius), minor=True)


def diagnose(coarse: NoiseMap, integral: float, solid_angle_error: float, *, is_stack: bool) -> list[Note]:
    """The warnings for one beam map.

    At most one large-scale systematic error is reported, since each mimics those that are tested after it: negative
    residuals or wings also shift the level at the edge.

    Parameters
    ----------
    coarse
        The binned map, with the user's corrections.
    integral
        The corrected beam's integral, in the map's units times steradians. Effects are sized against it.
    solid_angle_error
        The fractional 1σ error of that integral.
    is_stack
        Whether that error comes from comparing several maps, and so may exceed the noise in their mean.
    """
    outskirts = Outskirts(coarse, integral)
    extended = ExtendedFlux(outskirts)
    scan_filter = scan_filter_note(outskirts)
    large_scale = (
        scan_filter
        or radial_filter_note(outskirts)
        or extended.wing_note
        or extended.taper_note()
        or extended.baseline_note()
    )
    notes = [large_scale] if large_scale else []
    notes += _source_notes(outskirts)
    # Residuals along the scan are not symmetric, and so would be mistaken for noise.
    if solid_angle_error > _SMALLEST_SOLID_ANGLE_ERROR and not scan_filter:
        notes.append(_noise_note(outskirts, extended, solid_angle_error, is_stack))
    return notes
