"""Diagnostics for faint flux far from the main lobe: unmodelled wings, a taper that cuts the beam, and a baseline.

Each changes the solid angle. Each is found by trying other corrections on the coarse map. See
docs/guides/planet-maps.md.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..beam.corrections import Radii
from ..core.arrays import Array
from ..core.notes import Note, Remedy
from ..core.units import percent, write_angle
from . import wing
from .error_sources import (
    ASSUMED_WING,
    BASELINE,
    OTHER_PROFILES,
    OUTER_PROFILE,
    SMALLEST_FLUX_FRACTION,
    TIGHT_TAPER,
    UNSEEN_WINGS,
    WINGS,
    error_from_extra_flux,
    error_from_missing_flux,
    onset_multipole,
)
from .outer_beam import OuterBeam, fit_outer_beam
from .outskirts import Estimate, Outskirts
from .regions import CorrectionRegions, default_ring
from .sidelobes import with_features

_DETECTION_SIGMA = 4
"""For wings and for flux beyond a taper. A judgement: it is still 3σ if the map's error is underestimated by 30%."""
_SIZE_SIGMA = 3
"""A bias is stated only if it is this many σ, so that it is within a factor of two of the truth in 9 maps of 10."""
_UPPER_LIMIT_SIGMA = 2
"""Added to a wing's height to give a one-sided 98% limit."""

_WING_CHECK_SHIFT = 1.3
"""The factor on the inner radius for a second fit. A judgement: it skips a sidelobe, and keeps most of the annulus."""
_WING_CHECK_AGREEMENT = 0.4
"""That fit must allow this fraction of the first amplitude. A judgement: a fall like θ^(−6.5) just passes."""
_WING_ONSET_PHASE = 0.2
"""ℓ times the map's radius. The missing flux lies beyond that radius, so its effect starts early: 40% is beyond 2.5
times the radius, for which this is the usual ℓθ = 0.5."""
_MINOR_WING_ERROR = 2 * SMALLEST_FLUX_FRACTION
"""In C_ℓ. Wings that matter less than the smallest diagnosed flux are reported only under a tight tolerance."""

_SMALLEST_COUNTED_BIAS = 2.5e-5
"""Of the integral. A smaller one is under a hundredth of the default tolerance in C_ℓ."""
_CERTAIN_FRACTION = 0.5
"""A bias is stated as a fact if every profile that fits gives at least this fraction of that from 1/θ³."""

_WIDER_TAPER_FACTOR = 1.7
"""On both radii of the trial taper. A judgement: about 3 times the area, which finds more flux but adds more noise."""
_MIN_ROOM_FOR_RING = 1.2
"""The map must extend to this many times the trial taper's outer radius, to leave a ring like the default one."""
_RING_WIDTH_FACTOR = 1.6
"""Outer over inner radius of a baseline ring around a taper. It has 1.6 times the area that the taper encloses, so the
baseline adds less noise than the data do. A wider ring would follow red noise less well."""

_FITTED_BASELINE_SIGMA = 3
"""For a baseline that is fitted with a wing. A judgement: its error already includes correlated noise."""
_EDGE_LEVEL_SIGMA = 5
"""For the level at the edge. A judgement: higher, since that error counts only white noise."""
_MIN_BASELINE_FLUX_FRACTION = 2 * SMALLEST_FLUX_FRACTION
"""A judgement: twice the usual, since this estimate extends the edge's level over the whole map."""
_MAX_WING_PART_OF_LEVEL = 0.5
"""The edge's level is called a baseline if wings can explain less than this part of it, and so not most of it."""
_RING_LEVEL_AGREEMENT = 0.2
"""The default baseline ring is suggested if its level is within this fraction of the edge's. A judgement."""
_MIN_EDGE_BLOCKS = 24
"""Twice the pixels that a baseline's fit needs. With fewer, the edge is not suggested as its ring."""


class WingTrial(NamedTuple):
    """A joint fit of wing and baseline in the annulus `ring`, with other sources masked."""

    regions: CorrectionRegions
    ring: Radii
    height: Estimate


def automatic_remedy(regions: CorrectionRegions) -> Remedy:
    """The remedy for any fault of a map's outskirts. The corrections interact, so one alone can make things worse."""
    has_own = regions.taper or regions.wing or (regions.baseline != "none" and not regions.filter)
    instead = ", with no --baseline, --taper or --wing" if has_own else ""
    return Remedy(f"Use --corrections auto{instead}.", corrections="auto")


def ring_around_taper(taper_outer: float, map_radius: float) -> Radii:
    """The baseline ring to suggest with a taper that ends at `taper_outer`."""
    return taper_outer, min(_RING_WIDTH_FACTOR * taper_outer, map_radius)


class ExtendedFlux:
    """The tests for wings, a tight taper and a baseline on one map. They share a trial fit of the wing."""

    def __init__(self, outskirts: Outskirts) -> None:
        self._outskirts, self._coarse, self._regions = outskirts, outskirts.coarse, outskirts.regions

    def _wing_height(self, regions: CorrectionRegions) -> Estimate:
        return self._outskirts.estimate(self._coarse.operator_for(regions).coefficient_kernels()[-1])

    @cached_property
    def wing_trial(self) -> WingTrial | None:
        """None if the map is too small to tell wings from a baseline."""
        outskirts = self._outskirts
        if not (ring := self._regions.wing or wing.default_annulus(outskirts.fit.major, outskirts.wing_reach)):
            return None
        masks = (*self._regions.discs, *(source.mask for source in outskirts.compact_sources))
        regions = CorrectionRegions(outskirts.trial_baseline, wing=ring, discs=masks, filter=self._regions.filter)
        if self._regions.wing:
            regions = replace(regions, features=self._regions.features)
        elif not self._coarse.is_noiseless:
            regions = with_features(replace(self._coarse, regions=regions), outskirts.total_flux).regions
        return WingTrial(regions, ring, self._wing_height(regions))

    @cached_property
    def outer_beam(self) -> OuterBeam | None:
        """The profiles that fit the map outside its main lobe."""
        return fit_outer_beam(self._outskirts, self.wing_trial.regions.features if self.wing_trial else ())

    @property
    def rejects_wing(self) -> bool:
        """Whether the map shows an outer beam that does not fall as 1/θ³."""
        return bool(self.outer_beam and self.outer_beam.rejects_wing)

    def _persists_outwards(self, trial: WingTrial) -> bool:
        """Whether the annulus's outer part shows the same wing, as it would not for a shoulder or a single sidelobe."""
        inner, outer = trial.ring
        height = self._wing_height(replace(trial.regions, wing=(_WING_CHECK_SHIFT * inner, outer)))
        limit_at_inner_radius = (height.value + _UPPER_LIMIT_SIGMA * height.error) * _WING_CHECK_SHIFT**3
        return bool(limit_at_inner_radius > _WING_CHECK_AGREEMENT * trial.height.value)

    def _detects_wings(self, trial: WingTrial) -> bool:
        """Whether the fitted wing is significant, holds enough of the total flux to matter, and persists outwards."""
        model_integral = trial.height.value * wing.hankel_transform(np.zeros(1), trial.ring)[0]
        flux_fraction = model_integral / self._coarse.image.pixel_area / self._outskirts.total_flux
        significant = trial.height.value > _DETECTION_SIGMA * trial.height.error
        return bool(significant and flux_fraction > SMALLEST_FLUX_FRACTION and self._persists_outwards(trial))

    @cached_property
    def _has_wings(self) -> bool:
        return bool(self.wing_trial and self._detects_wings(self.wing_trial) and not self.rejects_wing)

    @property
    def sees_outer_beam(self) -> bool:
        """Whether the map shows wings or sidelobes, which a taper would cut off."""
        peaks = [each for each in self.wing_trial.regions.features if each.is_peak] if self.wing_trial else []
        if self.outer_beam and self.rejects_wing and not self.outer_beam.has_rings:
            # Those rings are only the misfit of the trial wing.
            peaks = [each for each in peaks if not each.radius]
        return self._has_wings or bool(peaks)

    @cached_property
    def wing_note(self) -> Note | None:
        """A warning of wings or sidelobes that the corrections lose, sized by the flux that modelling them adds."""
        outskirts, regions = self._outskirts, self._regions
        if (
            regions.wing
            or not (trial := self.wing_trial)
            or not (self._has_wings or (regions.taper and self.sees_outer_beam))
        ):
            return None
        modelled = replace(trial.regions, discs=regions.discs)
        if sources := outskirts.compact_sources:
            # Other sources have a warning of their own, so they are masked on both sides of the comparison.
            masked = replace(regions, discs=(*regions.discs, *(source.mask for source in sources)))
            change = outskirts.flux_change(trial.regions, masked)
        else:
            change = outskirts.flux_change(modelled)
        if self._has_wings:
            source, finding = WINGS, "the beam has wings that fall as 1/θ³ and extend beyond the map"
        elif change.value > max(_DETECTION_SIGMA * change.error, SMALLEST_FLUX_FRACTION):
            source, finding = TIGHT_TAPER, "the beam has sidelobes outside the taper"
        else:
            return None
        size, onset = error_from_missing_flux(change.value), int(_WING_ONSET_PHASE / outskirts.map_radius)
        if abs(change.value) < _SIZE_SIGMA * change.error:
            # The error bars already hold this noise, and the bias is not clearly larger.
            effect = "The map's noise hides how much that biases B²."
        else:
            effect = f"With the present corrections, B² is biased by {percent(size)}."
        if self._has_wings and self._may_have_no_far_wing():
            finding = "the beam has wings that may fall as 1/θ³ and extend beyond the map"
            effect = f"B² would then be biased by {percent(size)}, but profiles that end sooner fit the map too."
        return Note(
            source, f"{finding}. {effect}", automatic_remedy(regions), size, onset, minor=size < _MINOR_WING_ERROR
        )

    def _may_have_no_far_wing(self) -> bool:
        """Whether some profile that fits would lose much less flux, under the user's corrections, than 1/θ³ does."""
        if not self.outer_beam:
            return False
        kernel = self._coarse.integral_kernel
        least_lost = -self.outer_beam.integral_bias(kernel)[1]
        return least_lost < _CERTAIN_FRACTION * self.outer_beam.wing_loss(kernel)

    def with_curves(self, note: Note) -> Note:
        """The `wing_note`, with its error at each multipole: the largest that any profile which fits would give."""
        if not (self.outer_beam and self.wing_trial):
            return note
        curves = self.outer_beam.window_errors(self.wing_trial.regions if not self._outskirts.compact_sources else None)
        return replace(note, curves=curves)

    def profile_note(self) -> Note | None:
        """The error from an outer beam that the corrections may get wrong, or from wings that the noise may hide.

        If the wing is modelled and the map allows it, the note only carries the size of that assumption.
        """
        if not (outer := self.outer_beam):
            return None
        if max(map(abs, outer.integral_bias(self._coarse.integral_kernel))) < _SMALLEST_COUNTED_BIAS:
            return None
        curves = outer.window_errors()
        if self._regions.wing and outer.is_detected and outer.allows_wing:
            return Note(ASSUMED_WING, "the wing is assumed to continue as 1/θ³.", size=0, minor=True, curves=curves)
        size = float(np.abs(curves.errors[:, -1]).max())
        if not outer.is_detected:
            source = UNSEEN_WINGS
            text = (
                "the map is too small or too noisy to exclude wings that fall as 1/θ³. They could bias B² by up to "
                f"{percent(size)}."
            )
        elif outer.rejects_wing:
            source = OUTER_PROFILE
            text = (
                f"a 1/θ³ wing alone does not fit the beam outside its main lobe. The best fit is {outer.description}. "
                f"With the present corrections, that may bias B² by up to {percent(size)}."
            )
        else:
            # With a wing that is not rejected, this is an uncertainty, and not a defect that has been found.
            source = OTHER_PROFILES if self._regions.wing else OUTER_PROFILE
            text = (
                "the map cannot tell a 1/θ³ wing from other profiles, such as an error beam or another power law. "
                f"With the present corrections, they may bias B² by up to {percent(size)}."
            )
        remedy = Remedy("Use a wider or deeper map, or calibrate at high ℓ and give --normalise-at.", normalise_at=...)
        onset = int(_WING_ONSET_PHASE / self._outskirts.map_radius)
        return Note(source, text, remedy, size, onset, minor=True, curves=curves)

    def flux_beyond_taper(self, taper: Radii) -> tuple[float, CorrectionRegions] | None:
        """The fraction of the integral that a wider taper adds to this one, and the corrections with the wider taper.

        None if the flux is not significant, may belong to another source, or cannot be tested on so small a map.
        """
        outskirts = self._outskirts
        inner, outer = (_WIDER_TAPER_FACTOR * radius for radius in taper)
        if _MIN_ROOM_FOR_RING * outer > outskirts.map_radius:
            return None
        ring = ring_around_taper(outer, outskirts.map_radius)
        wider = CorrectionRegions(
            outskirts.trial_baseline, ring, (inner, outer), discs=self._regions.discs, filter=self._regions.filter
        )
        kernel = self._coarse.integral_kernel_for(wider) - self._coarse.integral_kernel_for(replace(wider, taper=taper))
        flux = outskirts.estimate(kernel)
        if not flux.value > max(_DETECTION_SIGMA * flux.error, SMALLEST_FLUX_FRACTION * outskirts.total_flux):
            return None
        if any(np.hypot(mask.x, mask.y) - mask.radius < outer for mask, _ in outskirts.compact_sources):
            return None
        return flux.value / outskirts.total_flux, wider

    def taper_note(self) -> Note | None:
        """A warning that the user's taper removes part of the beam."""
        regions = self._regions
        if regions.wing or not regions.taper or not (beyond := self.flux_beyond_taper(regions.taper)):
            return None
        missing, wider = beyond
        assert wider.taper and wider.ring
        size = error_from_missing_flux(missing)
        text = f"the beam extends past the taper, which makes B² too high by {percent(size)} or more."
        return Note(TIGHT_TAPER, text, automatic_remedy(regions), size, onset_multipole(wider.taper[1]), minor=True)

    def baseline_note(self) -> Note | None:
        """A warning of a constant offset that the corrections leave in the map."""
        outskirts, regions = self._outskirts, self._regions
        if regions.baseline != "none" and (regions.taper or regions.wing):
            return None
        # The median detects a level, but it is the mean that enters the integral. Faint sources set the two apart.
        level = outskirts.edge_level if regions.wing else self._mean_level(outskirts.edge)
        if regions.wing:
            change = outskirts.flux_change(replace(regions, baseline="constant"))
            fraction, significant = -change.value, abs(change.value) > _FITTED_BASELINE_SIGMA * change.error
        else:
            fraction = level * float(self._coarse.operator.apodisation.sum()) / abs(outskirts.total_flux)
            level_error = self._coarse.white_rms / np.sqrt(np.count_nonzero(outskirts.edge))
            significant = np.sign(level) * outskirts.edge_level > _EDGE_LEVEL_SIGMA * level_error
            if significant and self.outer_beam and self.rejects_wing:
                # An error beam lights the edge too. Unless it explains most of the level, the remedy removes it all.
                unexplained = self.outer_beam.largest_baseline(outskirts.edge) / abs(level)
                fraction *= unexplained if unexplained < _MAX_WING_PART_OF_LEVEL else 1
        if not (significant and abs(fraction) > _MIN_BASELINE_FLUX_FRACTION):
            return None
        size = error_from_extra_flux(fraction)
        if regions.wing or level < 0 or self._edge_is_too_bright_for_wings():
            text = (
                f"the map sits on a baseline of {level / outskirts.fit.peak:.1e} of its peak, which makes up "
                f"{percent(abs(fraction))} of its integral."
            )
            remedy = automatic_remedy(regions)
        else:
            text = (
                f"the map's edge is at {level / outskirts.fit.peak:.1e} of its peak, and the map is too small or noisy "
                f"to tell a baseline from true wings. A baseline would be {percent(abs(fraction))} of its integral, "
                f"and lower B² by {percent(size)}."
            )
            is_fitted = regions.baseline != "none"
            remedy = Remedy("Only a wider map can settle it.") if is_fitted else self._constant_baseline_remedy(level)
        return Note(BASELINE, text, remedy, size, onset_multipole(outskirts.map_radius))

    def _mean_level(self, blocks: Array) -> float:
        """The mean of these blocks after any baseline, without the compact sources. It is 0 if none is left."""
        outskirts, operator = self._outskirts, self._coarse.operator
        masks = (*self._regions.discs, *(source.mask for source in outskirts.compact_sources))
        used = blocks & ~CorrectionRegions(discs=masks).excluded(operator.x, operator.y)
        weight = self._coarse.weight[used]
        return float(weight @ self._coarse.baseline_subtracted[used] / weight.sum()) if weight.any() else 0.0

    def _constant_baseline_remedy(self, level: float) -> Remedy:
        """Subtracting the edge's `level`. The default ring lies further in, and would take any wings there with it."""
        outskirts = self._outskirts
        inner, outer = default_ring(outskirts.map_radius)
        in_default_ring = self._mean_level((outskirts.radius >= inner) & (outskirts.radius <= outer))
        agrees = abs(in_default_ring - level) < _RING_LEVEL_AGREEMENT * level
        if agrees or np.count_nonzero(outskirts.edge) < _MIN_EDGE_BLOCKS:
            return Remedy("If it is a baseline, use --baseline constant.", baseline="constant")
        ring = write_angle(float(outskirts.radius[outskirts.edge].min()), 3)
        words = f"If it is a baseline, use --baseline constant --baseline-ring {ring}."
        return Remedy(words, baseline="constant", baseline_ring=ring)

    def _edge_is_too_bright_for_wings(self) -> bool:
        """Whether a wing, even at the upper limit of its height, explains too little of the level at the map's edge."""
        if not (trial := self.wing_trial):
            return False
        outskirts = self._outskirts
        highest = trial.height.value + _UPPER_LIMIT_SIGMA * trial.height.error
        wing_at_edge = highest * np.median(wing.profile(outskirts.radius[outskirts.edge], trial.ring))
        return bool(wing_at_edge < _MAX_WING_PART_OF_LEVEL * outskirts.edge_level)
