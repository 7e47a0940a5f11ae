"""Beams in real space, for drawing: turned and averaged, as profiles, and as contours."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..beam.image import Image, square_grid
from ..core.arrays import Array
from .measurement import MeasuredBeam

RADII, DIRECTIONS, SIZE = 96, 128, 97
_MOST_LINES = 60


def view_radius(measured: MeasuredBeam) -> float:
    return 1.9 * measured.fit.major


def centred(measured: MeasuredBeam, radius: float, size: int, outside: float = 0.0) -> Array:
    """The beam over its peak, on a square about its centre."""
    x, y = square_grid(radius, size)
    top = measured.image.values.max()
    return measured.image.sample(x + measured.centre[0], y + measured.centre[1], outside) / top


def _polar(measured: MeasuredBeam, radii: Array, outside: float) -> Array:
    phi = np.linspace(0, 2 * np.pi, DIRECTIONS, endpoint=False)
    x, y = np.outer(radii, np.cos(phi)), np.outer(radii, np.sin(phi))
    return measured.image.sample(x + measured.centre[0], y + measured.centre[1], outside)


def angular_series(measured: MeasuredBeam, radius: float) -> Array:
    """The unit-integral beam's Fourier series in azimuth, as [m, r], out to the corner of a view."""
    values = _polar(measured, np.linspace(0, radius * np.sqrt(2), RADII), 0.0)
    scale = measured.image.values.max() * measured.solid_angle
    return np.fft.rfft(values / scale, axis=1, norm="forward").T[: DIRECTIONS // 2]


@lru_cache(maxsize=1)
def _polar_to_square() -> tuple[Array, Array]:
    """The four polar nodes around each pixel of a picture, and their weights."""
    x, y = square_grid((RADII - 1.001) / np.sqrt(2), SIZE)
    r, dr = np.divmod(np.hypot(x, y), 1)
    p, dp = np.divmod(np.arctan2(y, x) * DIRECTIONS / (2 * np.pi), 1)
    index = [(p + j) % DIRECTIONS * RADII + r + i for j in (0, 1) for i in (0, 1)]
    weights = [a * b for a in (1 - dp, dp) for b in (1 - dr, dr)]
    return np.array(index, np.intp), np.array(weights)


def from_series(series: Array) -> Array:
    """The square picture of an angular series, over its peak."""
    polar = np.fft.irfft(series, DIRECTIONS, axis=0, norm="forward")
    index, weights = _polar_to_square()
    return np.einsum("ijk,ijk->jk", (polar / polar.max()).ravel()[index], weights)


def radial_profile(measured: MeasuredBeam) -> tuple[Array, Array, Array]:
    """Radii, and the mean and the scatter in azimuth of the beam over its peak.

    A wing's fit is to be seen on the data.
    """
    radii = np.linspace(0, 0.98 * measured.reach, 300)
    shown = replace(measured, picture=measured.levelled) if measured.wing and measured.levelled else measured
    values = _polar(shown, radii, 0.0) / measured.image.values.max()
    return radii, values.mean(axis=1), values.std(axis=1)


def contours(image: Image, levels: Sequence[float]) -> list[list[Array]]:
    """For each level, its longest lines as rows of (x, y). Noise can make thousands of short ones."""
    from contourpy import LineType, contour_generator

    lines = contour_generator(z=image.values, line_type=LineType.Separate).lines
    longest = (sorted(map(np.asarray, lines(level)), key=len)[-_MOST_LINES:] for level in levels)
    return [[(line - image.origin) @ image.matrix.T for line in lines] for lines in longest]
