"""The radial profiles that a beam may have outside its main lobe, and the quadrature that transforms them.

They are power laws, with or without a core (Moffat 1969); exponentials; and Gaussian error beams, such as a rough
surface scatters (Ruze 1966). Radii are in the beam's major FWHM, so one table serves every map.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..beam.corrections import taper
from ..core.arrays import Array
from ..core.units import FWHM_PER_SIGMA, show_angle
from .wing import INDEX

_FIRST_RADIUS, _LAST_RADIUS = 1.2, 1e6
"""The main lobe lies within the first. The shallowest profile has under 1% of its flux beyond the last."""
_LOG_STEP = 0.015
_FADING_PHASES = (30, 60)
"""J₀(kθ) is apodised between these kθ, before the steps in radius become too long to follow it."""
RADII = np.exp(np.arange(np.log(_FIRST_RADIUS), np.log(_LAST_RADIUS), _LOG_STEP))

# Adjacent profiles differ by a few percent, which is about what `outer_beam` allows any of them to be wrong by.
_INDICES = (2.5, 2.6, 2.7, 2.8, 2.9, 2.95, INDEX, 3.05, 3.1, 3.2, 3.35, 3.5, 3.75, 4, 4.5, 5, 6, 8)
"""A judgement at the shallow end: the flux beyond any map diverges as the index approaches 2."""
_CORE_RADII = np.geomspace(0.7, 40, 24)
_SCALE_LENGTHS = np.geomspace(0.4, 40, 90)
_ERROR_BEAM_WIDTHS = np.geomspace(1.8, 120, 130)

_SCALE_PENALTY = 1
"""The fall in χ² that one free parameter gives by chance."""
_POWER_LAW_PENALTIES = (0, 2, 6)
"""For 1/θ³; with a core or another index; and with both. Judgements: diffraction gives neither, and with both a profile
can mimic almost any other, so it counts only if it beats 1/θ³ by more than two free parameters do by chance."""
_SHALLOW_INDEX_SIGMA = 0.5
"""The prior on an index below 3. A judgement: without one, 1/θ^2.5 would set the error of every noisy map."""


class Profile(NamedTuple):
    """A "power" law (θ² + scale²)^(−index/2), an "exponential" exp(−θ/scale), or a "gaussian" whose FWHM is `scale`."""

    family: str
    scale: float
    power: float = 0.0

    def __call__(self, radius: Array) -> Array:
        if self.family == "power":
            return np.asarray((radius**2 + self.scale**2) ** (-self.power / 2))
        if self.family == "exponential":
            return np.asarray(np.exp(-radius / self.scale))
        return np.asarray(np.exp(-0.5 * (radius * FWHM_PER_SIGMA / self.scale) ** 2))

    @property
    def map_radius_needed(self) -> float:
        """On a smaller map it is too flat to be told from a baseline, and so its flux has no bound."""
        return self.scale / 2 if self.family == "gaussian" else 2 * self.scale

    @property
    def penalty(self) -> float:
        """What is added to its χ², for the numbers that must be chosen to describe it and not a 1/θ³ wing."""
        if self.family != "power":
            return _SCALE_PENALTY
        shallowness = max(INDEX - self.power, 0) / _SHALLOW_INDEX_SIGMA
        return _POWER_LAW_PENALTIES[int(self.scale > 0) + int(self.power != INDEX)] + shallowness**2

    def describe(self, fwhm: float) -> str:
        """In words, for a beam of this FWHM in radians."""
        if self.family == "power":
            core = f" outside {show_angle(self.scale * fwhm, 2)}" if self.scale else ""
            return f"a wing that falls as 1/θ^{self.power:.1f}{core}"
        if self.family == "exponential":
            return f"an exponential wing of scale {show_angle(self.scale * fwhm, 2)}"
        return f"a Gaussian error beam of FWHM {show_angle(self.scale * fwhm, 2)}"


class ProfileTable(NamedTuple):
    """Every profile, with its properties as arrays. `values` has shape (profile, radius). The first is 1/θ³."""

    profiles: list[Profile]
    values: Array
    map_radius_needed: Array
    penalties: Array
    is_error_beam: Array


@cache
def profile_table() -> ProfileTable:
    """The profiles at `RADII`."""
    profiles = [Profile("power", 0.0, index) for index in sorted(_INDICES, key=lambda index: index != INDEX)]
    profiles += [Profile("power", float(core), index) for index in _INDICES for core in _CORE_RADII]
    profiles += [Profile("exponential", float(scale)) for scale in _SCALE_LENGTHS]
    profiles += [Profile("gaussian", float(width)) for width in _ERROR_BEAM_WIDTHS]
    values = np.array([profile(RADII) for profile in profiles])
    # Subnormal numbers would slow every product with the table.
    values[values < np.finfo(np.float32).tiny] = 0
    return ProfileTable(
        profiles,
        values,
        np.array([profile.map_radius_needed for profile in profiles]),
        np.array([profile.penalty for profile in profiles]),
        np.array([profile.family == "gaussian" for profile in profiles]),
    )


class RadialSums:
    """Turns sums over a map's samples, which lie at `radius`, into sums over `RADII`, by linear interpolation."""

    def __init__(self, radius: Array) -> None:
        from scipy.sparse import csc_array

        is_used = radius.ravel() > _FIRST_RADIUS
        position = np.log(radius.ravel()[is_used] / _FIRST_RADIUS) / _LOG_STEP
        node = position.astype(np.intp)
        if node.max(initial=0) + 1 >= len(RADII):
            raise ValueError("the map reaches beyond the profiles' last radius")
        fraction, starts = position - node, np.concatenate([[0], 2 * np.cumsum(is_used)])
        weights, nodes = np.column_stack([1 - fraction, fraction]), np.column_stack([node, node + 1])
        self._matrix = csc_array((weights.ravel(), nodes.ravel(), starts), shape=(len(RADII), radius.size))

    def __call__(self, kernels: Array) -> Array:
        """From (kernel, row, column) to (kernel, radius), such that the product with any profile is unchanged."""
        return np.asarray(self._matrix @ kernels.reshape(len(kernels), -1).T).T


def hankel_weights(k: Array) -> Array:
    """Weights, with shape (k, radius), whose product with a profile f is 2π ∫ f J₀(kθ) θ dθ. `k` is in 1/FWHM."""
    from scipy.special import j0

    phase = np.outer(k, RADII)
    weights, is_kept = np.zeros(phase.shape), phase < _FADING_PHASES[1]
    weights[is_kept] = j0(phase[is_kept]) * taper(phase[is_kept], *_FADING_PHASES)
    return np.asarray(weights * (2 * np.pi * _LOG_STEP * RADII**2))
