"""Models to compare a beam map with in real space: its fitted Gaussian, its fitted wing, or another beam.

Angles are in radians, and values are relative to the map's highest pixel.
"""

from dataclasses import replace

import numpy as np

from ..beam.gaussian import Gaussian
from ..core.arrays import Array
from .measurement import MeasuredBeam

_AZIMUTH_COUNT = 32
"""Directions in the azimuthal mean of a Gaussian. Spread over 180°, they cancel its modes up to m = 62 exactly."""


def normalised_fit(measured: MeasuredBeam) -> Gaussian:
    """The fitted elliptical Gaussian, with its amplitude divided by the map's peak."""
    return replace(measured.fit, peak=measured.fit.peak / measured.image.values.max())


def recentred_beam(other: MeasuredBeam, centre: tuple[float, float], x: Array, y: Array) -> Array:
    """Another beam, divided by its own peak and moved to `centre`, at the offsets (x, y)."""
    shift_x, shift_y = np.subtract(other.centre, centre)
    return np.asarray(other.image.sample(x + shift_x, y + shift_y) / other.image.values.max())


def gaussian_profile(measured: MeasuredBeam, radii: Array) -> Array:
    """The azimuthal mean of the fitted Gaussian, at these radii from its own centre.

    `radii` is in radians, with shape (radius,), which is also that of the result.
    """
    fit = normalised_fit(measured)
    phi = np.linspace(0, np.pi, _AZIMUTH_COUNT, endpoint=False)[:, None]
    return np.asarray(fit(fit.x + radii * np.cos(phi), fit.y + radii * np.sin(phi)).mean(axis=0))


def wing_profile(measured: MeasuredBeam, radii: Array) -> Array | None:
    """The fitted wing A (θ₀/θ)³ at the radii θ, or None if no wing was fitted.

    A is the wing's height at θ₀, the inner edge of the annulus in which it was fitted. The power law is continued
    inwards to θ₀/2, to show where the data leave it, and is NaN inside that.

    `radii` is in radians, and the result is divided by the map's highest pixel.
    """
    if not (wing := measured.wing):
        return None
    inner_radius = wing.ring[0]
    theta = np.where(radii > inner_radius / 2, radii, np.nan)
    return np.asarray(wing.height * (inner_radius / theta) ** 3 / measured.image.values.max())
