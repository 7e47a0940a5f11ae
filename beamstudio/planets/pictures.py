"""Beams in real space, for display only: square pictures, azimuthal series, radial profiles and contours."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..beam.image import Image, square_grid
from ..core.arrays import Array
from .measurement import MeasuredBeam

PICTURE_SIZE = 97
"""A picture's side in pixels: small enough to redraw during a drag, and odd so that one pixel is at the centre."""
_RADII = 96
"""Of the polar grid. Its steps are a little finer than a picture's pixels."""
_AZIMUTHS = 128
"""Of the polar grid. Its steps are about one pixel of a picture at 0.8 FWHM from the centre."""
_VIEW_RADIUS = 1.9
"""In FWHM. A Gaussian is at −43 dB there."""
_PROFILE_POINTS = 300
"""About one for every two screen pixels of a plot."""
_PROFILE_EXTENT = 0.98
"""Of the map's radius, which keeps the interpolation off the very edge."""
_MAX_CONTOUR_LINES = 60
"""For each level. It bounds the drawing time, since noise can make thousands of short lines."""


def view_radius(measured: MeasuredBeam) -> float:
    """The half-width, in radians, of a picture that shows the main lobe."""
    return _VIEW_RADIUS * measured.fit.major


def centred_picture(measured: MeasuredBeam, radius: float, size: int, outside: float = 0.0) -> Array:
    """The beam with unit peak, on `size` × `size` pixels within ±`radius` of its centre; `outside` beyond its map."""
    x, y = square_grid(radius, size)
    peak = measured.image.values.max()
    return measured.image.sample(x + measured.centre[0], y + measured.centre[1], outside) / peak


def _polar_samples(measured: MeasuredBeam, radii: Array, outside: float = 0.0) -> Array:
    """The beam about its centre, with shape (radius, azimuth); `outside` beyond its map."""
    phi = np.linspace(0, 2 * np.pi, _AZIMUTHS, endpoint=False)
    x, y = np.outer(radii, np.cos(phi)), np.outer(radii, np.sin(phi))
    return measured.image.sample(x + measured.centre[0], y + measured.centre[1], outside)


def angular_series(measured: MeasuredBeam, radius: float) -> Array:
    """The Fourier series in azimuth of the unit-integral beam, in which beams are cheap to rotate and average.

    The shape is (m, radius), with m ≥ 0. The radii run out to the corner of a picture of half-width `radius`.

    The azimuth is counter-clockwise from +x, `radius` is in radians, and the coefficients are in sr⁻¹.
    """
    values = _polar_samples(measured, np.linspace(0, radius * np.sqrt(2), _RADII))
    integral = measured.image.values.max() * measured.solid_angle
    return np.fft.rfft(values / integral, axis=1, norm="forward").T[: _AZIMUTHS // 2]


@lru_cache(maxsize=1)
def _polar_to_square() -> tuple[Array, Array]:
    """The bilinear look-up that draws a polar grid as a square picture. Lengths here are in steps of the radius.

    Returns the flat indices of each pixel's four neighbours in an (azimuth, radius) grid, and their weights, each with
    shape (4, row, column).
    """
    # The corners stay just inside the last radius, so that every pixel has a node beyond it.
    x, y = square_grid((_RADII - 1.001) / np.sqrt(2), PICTURE_SIZE)
    ring, ring_fraction = np.divmod(np.hypot(x, y), 1)
    spoke, spoke_fraction = np.divmod(np.arctan2(y, x) * _AZIMUTHS / (2 * np.pi), 1)
    indices = [(spoke + j) % _AZIMUTHS * _RADII + ring + i for j in (0, 1) for i in (0, 1)]
    weights = [a * b for a in (1 - spoke_fraction, spoke_fraction) for b in (1 - ring_fraction, ring_fraction)]
    return np.array(indices, np.intp), np.array(weights)


def picture_from_series(series: Array) -> Array:
    """The square picture, with unit peak, of an `angular_series`."""
    polar = np.fft.irfft(series, _AZIMUTHS, axis=0, norm="forward")
    indices, weights = _polar_to_square()
    return np.einsum("ijk,ijk->jk", (polar / polar.max()).ravel()[indices], weights)


def radial_profile(measured: MeasuredBeam, min_extent: float = 0.0) -> tuple[Array, Array, Array]:
    """Radii in radians, and the azimuthal mean and standard deviation of the beam at each, as fractions of its peak.

    With a wing, this is the profile of the data before they are blended into the model, so that the fit can be judged.
    The radii end at the map's nearest edge, or at `min_extent` if that is further. Beyond the edge, only the azimuths
    that lie on the map count, and the profile is NaN where there are none.
    """
    radii = np.linspace(0, max(_PROFILE_EXTENT * measured.map_radius, min_extent), _PROFILE_POINTS)
    peak = measured.image.values.max()
    if measured.wing and measured.baseline_subtracted:
        measured = replace(measured, stored_image=measured.baseline_subtracted)
    values = np.ma.masked_invalid(_polar_samples(measured, radii, np.nan) / peak)
    return radii, values.mean(axis=1).filled(np.nan), values.std(axis=1).filled(np.nan)


def contours(image: Image, levels: Sequence[float]) -> list[list[Array]]:
    """For each level, its longest contour lines. Each line is an array of offsets (x, y), with shape (point, 2)."""
    from contourpy import LineType, contour_generator

    lines_at = contour_generator(z=image.values, line_type=LineType.Separate).lines
    longest = (sorted(map(np.asarray, lines_at(level)), key=len)[-_MAX_CONTOUR_LINES:] for level in levels)
    return [[(line - image.origin) @ image.matrix.T for line in lines] for lines in longest]
