"""Choosing a map's baseline, destriping, and wing or taper together, for the smallest expected error in its integral.

Each candidate is a linear kernel on the coarse map, so its variance follows from the map's noise model. To that is
added the square of its expected bias: for a taper, the wing that it cuts off; for a wing, the model's own error.
See docs/guides/planet-maps.md.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..beam.corrections import DESTRIPING_BASELINES, Corrections, Radii, radii_text
from ..core.arrays import Array
from . import wing
from .extended_flux import ExtendedFlux, ring_around_taper
from .outskirts import Outskirts
from .regions import CorrectionRegions, default_ring
from .sidelobes import with_features

_SMALLEST_TAPER = (1.8, 2.4)
"""In FWHM. Only 10⁻⁴ of a Gaussian's flux lies beyond the first, and the roll-off is two blocks of the coarse map."""
_RADIUS_STEP = 1.35
"""Between candidates. A judgement: the expected error is flat near its minimum, so finer steps gain little."""
_MAX_STEPS = 6
"""This reaches 11 FWHM for a taper, and 14 for a wing's inner radius."""
_WING_RADIUS_RATIOS = (2, 3)
"""Outer over inner radius. Red noise favours a narrow annulus, and white noise a wide one."""
_MIN_ROOM_FOR_RING = 1.25
"""The map must extend to this many times a taper's outer radius, to leave a baseline ring like the default one."""

_TYPICAL_WING_FLUX = 0.02
"""The rms fraction of the solid angle beyond 2.4 FWHM, before a map is seen: that of a −10 dB aperture taper."""
_WING_MODEL_ERROR = 0.05
"""Of the flux that the model supplies. A judgement of what escapes the search for sidelobes."""
_WING_PREFERENCE = 2
"""A taper must be expected to do this much better than a wing. Its bias is not in the error bars, as a wing's noise is.
"""
_REJECTED_WING_HANDICAP = 1.3
"""A wing that the map rejects must be expected to do this much better than none. A judgement: the estimates are good to
about 20%."""
_WINGS_APPLIED = 2
"""Such a wing's features are searched for in this many of the best annuli, which bounds the time."""
_CORNERS = 0.8
"""Of the largest radius with data. A baseline ring in the corners starts no further out, so that it has enough pixels.
"""
_DESTRIPING_GAIN = 0.85
"""Destriping must lower the error to this fraction. A judgement: the noise model is no more accurate than that."""
_SLOPE_SIGMA = 5
"""A gradient is fitted too if it exceeds this many σ of white noise. It hardly changes the integral either way."""
_EXCESS_SIGMA = 3
"""A wider candidate that finds more flux by this many σ shows that a taper cuts the beam."""


class Candidate(NamedTuple):
    """Corrections, and their 1σ noise and expected bias as fractions of the beam's integral.

    `outer_profile` describes the beam outside its main lobe, if the map shows that it does not fall as 1/θ³.
    """

    regions: CorrectionRegions
    noise: float
    bias: float
    outer_profile: str = ""

    @property
    def error(self) -> float:
        return float(np.hypot(self.noise, self.bias))

    def settings(self) -> dict[str, Any]:
        """The values of the fields `AUTOMATIC_CORRECTIONS`, as a user would type them."""
        regions = self.regions
        radii = {"baseline_ring": regions.ring, "taper": regions.taper, "wing": regions.wing}
        baseline = "none" if regions.filter else regions.baseline
        return {"baseline": baseline} | {name: radii_text(*pair) if pair else None for name, pair in radii.items()}


class Chooser:
    """The candidate corrections of one map.

    Parameters
    ----------
    outskirts
        The binned map, with the integral against which errors are sized.
    extended
        The trial fit of the map's wing.
    filtered_lines
        "rows" or "columns", if negative filter residuals run along them.
    stated
        Corrections that the user gave, and that every candidate must have.
    is_tilted
        Whether a tilt has been taken out of the binned map, so that the baseline must remove it too.
    """

    def __init__(
        self,
        outskirts: Outskirts,
        extended: ExtendedFlux,
        filtered_lines: str | None,
        stated: Corrections,
        *,
        is_tilted: bool,
    ) -> None:
        self._is_tilted = is_tilted
        self._outskirts, self._extended, self._stated = outskirts, extended, stated
        self._coarse, self._fwhm, self._filtered_lines = outskirts.coarse, outskirts.fit.major, filtered_lines
        self._kernels: dict[CorrectionRegions, Array] = {}

    def _kernel(self, regions: CorrectionRegions) -> Array:
        """The map whose product with the data is the fractional integral under these corrections."""
        if regions not in self._kernels:
            self._kernels[regions] = self._coarse.integral_kernel_for(regions) / abs(self._outskirts.total_flux)
        return self._kernels[regions]

    def _noise(self, kernel: Array) -> float:
        return float(np.sqrt(self._coarse.variances(kernel[None])[0]))

    @cached_property
    def _expected_wing(self) -> tuple[Array, float]:
        """The wing that the map is expected to have beyond the smallest taper, and its whole fractional flux.

        Its height is the rms of the posterior, from the trial fit and a Gaussian prior of `_TYPICAL_WING_FLUX`.
        """
        ring = _SMALLEST_TAPER[0] * self._fwhm, (2 * _SMALLEST_TAPER[1] - _SMALLEST_TAPER[0]) * self._fwhm
        radius = self._outskirts.radius
        unit_flux = wing.hankel_transform(np.zeros(1), ring)[0] / self._coarse.image.pixel_area
        unit_flux /= abs(self._outskirts.total_flux)
        flux = _TYPICAL_WING_FLUX
        if trial := self._extended.wing_trial:
            fitted, error = np.array(trial.height) * (trial.ring[0] / ring[0]) ** wing.INDEX * unit_flux
            confidence = flux**2 / (flux**2 + error**2)
            flux = float(np.hypot(confidence * fitted, np.sqrt(confidence) * error))
        return flux / unit_flux * wing.profile(radius, ring) * (1 - wing.data_fraction(radius, ring)), flux

    @property
    def _has_other_profile(self) -> bool:
        """Whether the map rejects a 1/θ³ wing, and not merely because a filter has removed part of it."""
        return not self._filtered_lines and self._extended.rejects_wing

    def assess(self, regions: CorrectionRegions) -> Candidate:
        """The 1σ noise and the expected bias of these corrections, as fractions of the beam's integral."""
        kernel = self._kernel(regions)
        if (outer := self._extended.outer_beam) and self._has_other_profile:
            low, high = outer.integral_bias(kernel * abs(self._outskirts.total_flux))
            # That range is about ±2σ.
            return Candidate(regions, self._noise(kernel), abs(low + high) / 2 + (high - low) / 4, outer.description)
        expected_wing, wing_flux = self._expected_wing
        if regions.wing:
            bias = _WING_MODEL_ERROR * wing_flux * _SMALLEST_TAPER[1] * self._fwhm / regions.wing[0]
        else:
            bias = abs(wing_flux - float(np.vdot(kernel, expected_wing)))
        return Candidate(regions, self._noise(kernel), bias)

    def _with_radii(
        self, baseline: str, *, taper: Radii | None = None, annulus: Radii | None = None
    ) -> CorrectionRegions:
        ring = self._stated.ring_radii()
        if taper and not ring:
            ring = ring_around_taper(taper[1], self._outskirts.map_radius)
        current, trial = self._outskirts.regions, self._extended.wing_trial
        features = trial.regions.features if trial and annulus else ()
        return CorrectionRegions(baseline, ring, taper, annulus, current.discs, current.filter, features)

    def _wings(self, baseline: str) -> Iterator[CorrectionRegions]:
        if self._stated.wing:
            yield self._with_radii(baseline, annulus=self._stated.wing.value)
        elif not self._stated.taper:
            reach = self._outskirts.wing_reach
            for inner in wing.MIN_INNER_RADIUS * self._fwhm * _RADIUS_STEP ** np.arange(_MAX_STEPS):
                for outer in sorted({min(ratio * inner, reach) for ratio in _WING_RADIUS_RATIOS}):
                    if outer > wing.MIN_RADIUS_RATIO * inner:
                        yield self._with_radii(baseline, annulus=(float(inner), float(outer)))

    def _tapers(self, baseline: str) -> Iterator[CorrectionRegions]:
        if self._stated.taper and not self._stated.wing:
            yield self._with_radii(baseline, taper=self._stated.taper.value)
        elif not self._stated.wing:
            widest = self._outskirts.map_radius / _MIN_ROOM_FOR_RING
            inner, outer = (radius * self._fwhm for radius in _SMALLEST_TAPER)
            factors = {min(_RADIUS_STEP**step, widest / outer) for step in range(_MAX_STEPS)}
            for factor in sorted(factors) if widest > outer else ():
                yield self._with_radii(baseline, taper=(factor * inner, factor * outer))

    def _with_lost_flux(self, candidate: Candidate, wider: list[CorrectionRegions]) -> Candidate:
        """Raise a taper's bias to any flux that wider corrections find beyond it, such as a shoulder or a sidelobe."""
        bias = candidate.bias
        for regions in wider:
            change = self._kernel(regions) - self._kernel(candidate.regions)
            excess = float(np.vdot(change, self._coarse.image.values))
            if excess > bias and excess > _EXCESS_SIGMA * self._noise(change):
                bias = excess
        return candidate._replace(bias=bias)

    def _as_applied(self, regions: CorrectionRegions) -> CorrectionRegions:
        """A wing's corrections, with the features that will be found when they are applied."""
        coarse = replace(self._coarse, regions=replace(regions, features=()))
        return with_features(coarse, self._outskirts.total_flux).regions

    def _best_for_other_profile(self, baseline: str) -> Candidate:
        """For an outer beam that does not fall as 1/θ³, so that each candidate's bias comes from the profiles that fit.

        The baseline may be fitted in the map's corners, where an error beam is faintest. A wing is used only if it
        clearly does better than none, as it does for another power law.
        """
        stated, radius = self._stated, self._outskirts.map_radius
        plain = [] if self._extended.sees_outer_beam and not stated.taper else list(self._tapers(baseline))
        if not (stated.wing or stated.taper):
            last = float(self._outskirts.radius[self._coarse.weight > 0].max())
            rings = (
                [stated.ring_radii()]
                if stated.baseline_ring
                else [default_ring(radius), (min(radius, _CORNERS * last), last)]
            )
            if baseline in DESTRIPING_BASELINES or self._outskirts.regions.filter:
                rings = [] if self._outskirts.regions.filter else rings[:1]
            plain += [replace(self._with_radii(baseline), ring=ring) for ring in rings]
        best = min(map(self.assess, plain), key=lambda each: each.error, default=None)
        wings = sorted(map(self.assess, self._wings(baseline)), key=lambda each: each.error)
        limit = best.error / _REJECTED_WING_HANDICAP if best else np.inf
        applied = [self.assess(self._as_applied(each.regions)) for each in wings[:_WINGS_APPLIED] if each.error < limit]
        best_wing = min(applied, key=lambda each: each.error, default=None)
        if best_wing and best_wing.error < limit:
            return best_wing
        return best or self.assess(replace(self._with_radii(baseline), ring=default_ring(radius)))

    def _best_with(self, baseline: str) -> Candidate:
        if self._has_other_profile:
            return self._best_for_other_profile(baseline)
        wings = [self.assess(regions) for regions in self._wings(baseline)]
        tapers = list(self._tapers(baseline))
        best_wing = min(wings, key=lambda each: each.error, default=None)
        if not tapers:
            # On a map that ends near the main lobe, all that can be done is to fit the baseline at its edge.
            ring = self._stated.ring_radii() or default_ring(self._outskirts.map_radius)
            return best_wing or self.assess(replace(self._with_radii(baseline), ring=ring))
        limit = best_wing.error / _WING_PREFERENCE if best_wing else np.inf
        promising = [(index, each) for index, each in enumerate(map(self.assess, tapers)) if each.error < limit]
        checked = [self._with_lost_flux(each, tapers[index + 1 :]) for index, each in promising]
        best_taper = min(checked, key=lambda each: each.error, default=None)
        if best_taper and (not best_wing or (best_taper.error < limit and not self._extended.sees_outer_beam)):
            return best_taper
        assert best_wing
        return best_wing

    def _has_gradient(self, regions: CorrectionRegions) -> bool:
        operator = self._coarse.operator_for(replace(regions, baseline="plane"))
        kernels = operator.coefficient_kernels()[1:3]
        slopes = np.tensordot(kernels, self._coarse.image.values, 2)
        return bool(np.any(slopes**2 > _SLOPE_SIGMA**2 * self._coarse.white_variance(kernels)))

    @cached_property
    def best(self) -> Candidate:
        """The candidate with the smallest expected error."""
        current = self._outskirts.regions
        if current.filter or self._stated.baseline != "none":
            return self._best_with(current.baseline)
        # A map that is already destriped no longer shows whether it needed to be.
        if lines := self._filtered_lines or (current.baseline if current.destripes else None):
            return self._best_with(lines)
        plain = self._best_with("plane" if self._is_tilted else "constant")
        if lines := self._outskirts.stripe_direction:
            destriped = self._best_with(lines)
            if destriped.error < _DESTRIPING_GAIN * plain.error:
                return destriped
        if not self._is_tilted and self._has_gradient(plain.regions):
            return plain._replace(regions=replace(plain.regions, baseline="plane"))
        return plain
