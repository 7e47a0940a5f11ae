"""Warnings about what lies outside a map's main lobe, each with its effect on C_ℓ and a remedy.

`Diagnosis` runs the tests in `filter_residuals` and `extended_flux`, and adds those for other sources and for noise. A
systematic error is reported only if it is significant against the map's own noise. See docs/guides/planet-maps.md.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..beam.corrections import Corrections, disc_text
from ..core.notes import Note, Remedy
from ..core.units import percent, show_angle
from .automatic import Candidate, Chooser
from .error_sources import (
    BASELINE,
    CORRELATED_NOISE,
    DIFFERING_MAPS,
    NOISY_INTEGRAL,
    RADIAL_FILTER_RESIDUALS,
    SECOND_SOURCE,
    SMALLEST_FLUX_FRACTION,
    STRIPES,
    UNSEEN_WINGS,
    error_from_extra_flux,
    onset_multipole,
)
from .extended_flux import ExtendedFlux, automatic_remedy
from .filter_residuals import radial_filter_note, scan_filter_residuals
from .noise import NoiseMap
from .outskirts import Outskirts
from .regions import Feature
from .tilt import Tilt

NOISE_NOTE_SIGMA = 2
"""The size of a note on noise is this many standard deviations of C_ℓ, as `Effect.MAP_NOISE` defines."""
_SMALLEST_SOLID_ANGLE_ERROR = 2.5e-5
"""Fractional, at 1σ. A smaller error is under 10⁻⁴ in C_ℓ at 2σ, a hundredth of the default tolerance."""
_EXCESS_ERROR_RATIO = 2.5
"""An error this many times the expected one has another cause. A judgement: the estimates are good to about 1.5."""

_WORTHWHILE_GAIN = 0.7
"""Other corrections are worth changing to if they bring the expected error down to this fraction. A judgement: the
estimates are good to about 20%."""
_BRIGHTEST_WING = 0.4
"""Of the peak, times (radius/FWHM)³. A judgement: ten times the mean of a uniform aperture's diffraction rings, which
allows for a central obstruction and its supports."""
_NEGLIGIBLE_NOISE = SMALLEST_FLUX_FRACTION / 2
"""In the integral, at 1σ: 0.3% in C_ℓ at 2σ. Less noise than this is no reason to correct a map."""


def _source_notes(outskirts: Outskirts) -> list[Note]:
    notes = []
    for mask, flux in outskirts.compact_sources:
        distance = float(np.hypot(mask.x, mask.y))
        regions = outskirts.regions
        in_features = 1.0 if regions.keeps_all else regions.in_features(np.array(mask.x), np.array(mask.y))
        fraction = flux * float(max(regions.apodisation(np.array(distance)), in_features)) / outskirts.total_flux
        if fraction > SMALLEST_FLUX_FRACTION:
            text = f"a second source, {show_angle(distance)} away, holds {percent(fraction)} of the map's integral."
            disc = disc_text(mask)
            remedy = Remedy(f"Unless it is a sidelobe, mask it with --exclude {disc}.", exclude=disc)
            notes.append(Note(SECOND_SOURCE, text, remedy, error_from_extra_flux(fraction), onset_multipole(distance)))
    return notes


class Diagnosis:
    """What is wrong with one map under its present corrections, and which corrections would do better.

    `integral` is the corrected beam's, in the map's units times steradians. Effects are sized against it. The `tilt`
    is found first unless it is given, and the other tests see the map without it.
    """

    def __init__(self, coarse: NoiseMap, integral: float, tilt: Tilt | None = None) -> None:
        self._tilt = tilt or Tilt(coarse)
        coarse = self._tilt.levelled
        self._outskirts = Outskirts(coarse, integral)
        self._extended = ExtendedFlux(self._outskirts)
        trial = None if coarse.regions.wing else self._extended.wing_trial
        sources = self._outskirts.compact_sources
        sidelobes = [feature for feature in trial.regions.features if feature.is_peak] if trial else []
        if sidelobes or sources:
            # Now that they are known, neither is to be taken for noise.
            sidelobes += [Feature(mask.x, mask.y, 0.0, mask.radius, coarse.fit.major, True) for mask, _ in sources]
            self._outskirts = Outskirts(replace(coarse, known_sidelobes=tuple(sidelobes)), integral)
            self._outskirts.compact_sources = sources
            self._extended = ExtendedFlux(self._outskirts)
        self._scan_filter = scan_filter_residuals(self._outskirts)

    @cached_property
    def large_scale_note(self) -> Note | None:
        """The one systematic error of the outskirts that is reported.

        Each mimics those that are tested after it: negative residuals or wings also shift the level at the edge.
        """
        extended = self._extended
        return (
            (self._scan_filter[1] if self._scan_filter else None)
            or radial_filter_note(self._outskirts)
            or extended.wing_note
            or extended.taper_note()
            or extended.baseline_note()
        )

    @cached_property
    def _is_tilted(self) -> bool:
        return self._tilt.exceeds_noise_of(self._outskirts.coarse)

    @cached_property
    def _tilt_note(self) -> Note | None:
        outskirts = self._outskirts
        return self._tilt.note(outskirts.total_flux, outskirts.map_radius) if self._is_tilted else None

    @property
    def confirms_wing(self) -> bool:
        """Whether no profile fits the map's outskirts better than a 1/θ³ wing."""
        return bool(self._extended.outer_beam and self._extended.outer_beam.confirms_wing)

    def chooser(self, stated: Corrections) -> Chooser:
        """The candidate corrections that include the `stated` ones."""
        filtered_lines = self._scan_filter[0] if self._scan_filter else None
        return Chooser(self._outskirts, self._extended, filtered_lines, stated, is_tilted=self._is_tilted)

    def better_corrections(self, stated: Corrections) -> Candidate | None:
        """The best corrections that include the `stated` ones. None if the present ones are about as good."""
        outskirts, fault, chooser = self._outskirts, self.large_scale_note, self.chooser(stated)
        if fault and fault.kind is RADIAL_FILTER_RESIDUALS:
            return chooser.best if outskirts.stripe_direction else None
        if self._edge_may_be_the_wing():
            return None
        present = chooser.assess(outskirts.regions)
        is_biased = self._extended.rejects_wing and present.bias > SMALLEST_FLUX_FRACTION
        tilt_bias = (self._tilt_note.size or 0) / 2 if self._tilt_note else 0.0
        present = present._replace(bias=present.bias + tilt_bias)
        is_needed = fault or self._has_unmodelled_sidelobes or tilt_bias > SMALLEST_FLUX_FRACTION
        if (
            not (is_needed or is_biased or present.noise > _NEGLIGIBLE_NOISE)
            or chooser.best.settings() == present.settings()
        ):
            return None
        if self._scan_filter:
            return chooser.best
        if fault:
            # A fault's size is in B², which changes twice as fast as the integral.
            present = present._replace(bias=max(present.bias, (fault.size or 0) / 2))
        error_to_beat = present.error if is_needed else _WORTHWHILE_GAIN * present.error
        return chooser.best if chooser.best.error < error_to_beat else None

    @cached_property
    def _would_change(self) -> bool:
        """Whether `--corrections auto` would choose anything else."""
        return self.better_corrections(Corrections()) is not None

    @property
    def _has_unmodelled_sidelobes(self) -> bool:
        return not self._outskirts.regions.wing and self._extended.sees_outer_beam

    def _edge_may_be_the_wing(self) -> bool:
        """Whether the map is too small to fit a wing, and its edge is clearly lit but no brighter than a wing can be.

        Subtracting that level could then remove part of the beam.
        """
        outskirts, fault = self._outskirts, self.large_scale_note
        if self._extended.wing_trial or outskirts.stripe_direction or not (fault and fault.kind is BASELINE):
            return False
        radius = float(np.median(outskirts.radius[outskirts.edge])) / outskirts.fit.major
        return 0 < outskirts.edge_level < _BRIGHTEST_WING * outskirts.fit.peak / radius**3

    def _noise_note(self, solid_angle_error: float, maps_differ: bool | None) -> Note:
        """Name the main cause of the solid angle's error. B² scales as 1/Ω², so its error is twice as large."""
        outskirts, coarse = self._outskirts, self._outskirts.coarse
        effect = f"leaves B² uncertain by {percent(2 * solid_angle_error)} at all but the lowest ℓ."
        white_error = np.sqrt(coarse.white_variance(coarse.integral_kernel)) / abs(outskirts.total_flux)
        subject = "the map" if maps_differ is None else "the stack"
        if maps_differ:
            source, text = DIFFERING_MAPS, f"the maps differ by more than their noise, which {effect}"
        elif stripes := outskirts.stripe_direction:
            source, text = STRIPES, f"{subject} has stripes along its {stripes}, and their noise {effect}"
        elif solid_angle_error > _EXCESS_ERROR_RATIO * white_error:
            source, text = CORRELATED_NOISE, f"{subject} has large-scale noise or structure, which {effect}"
        else:
            source, text = NOISY_INTEGRAL, f"the noise in {subject}'s integral {effect}"
        if solid_angle_error > _NEGLIGIBLE_NOISE and self._would_change:
            remedy = automatic_remedy(outskirts.regions)
        else:
            remedy = Remedy(
                "To lower it, combine more maps with --stack."
                if maps_differ is None
                else "Only more maps can lower it."
            )
        size = NOISE_NOTE_SIGMA * 2 * solid_angle_error
        return Note(source, text, remedy, size, onset_multipole(outskirts.map_radius), minor=True)

    def _with_outer_beam(self, faults: list[Note]) -> list[Note]:
        """Count what the corrections may get wrong of the outer beam: in the warning about wings, if there is one."""
        fault, extended = self.large_scale_note, self._extended
        if self._scan_filter or (fault and fault.kind is RADIAL_FILTER_RESIDUALS):
            # What a filter has left of the outer beam says nothing about its profile.
            return faults
        if fault and fault is extended.wing_note:
            return [extended.with_curves(faults[0])]
        if not (note := extended.profile_note()):
            return faults
        is_worth_correcting = note.kind is not UNSEEN_WINGS and (note.size or 0) > 2 * SMALLEST_FLUX_FRACTION
        if is_worth_correcting and self._would_change:
            note = replace(note, remedy=automatic_remedy(self._outskirts.regions))
        return [*faults, note]

    def notes(self, solid_angle_error: float, maps_differ: bool | None) -> list[Note]:
        """The warnings for the map.

        `solid_angle_error` is the fractional 1σ error of its integral. For the mean of a stack, `maps_differ` says
        whether its maps differ by more than their noise; it is None for a single map.
        """
        notes = [self.large_scale_note] if self.large_scale_note else []
        if notes and "corrections" in notes[0].remedy.ready and not self._would_change:
            notes = [replace(notes[0], remedy=Remedy("No correction is expected to help. Use a wider or deeper map."))]
        notes = self._with_outer_beam(notes) + ([self._tilt_note] if self._tilt_note else [])
        # The sky behind a planet changes from night to night, so what survives in a stack moves with the planet.
        notes += _source_notes(self._outskirts) if maps_differ is None or not self._outskirts.regions.wing else []
        # Residuals along the scan are not symmetric, and so would be mistaken for noise.
        if solid_angle_error > _SMALLEST_SOLID_ANGLE_ERROR and not self._scan_filter:
            notes.append(self._noise_note(solid_angle_error, maps_differ))
        return notes
