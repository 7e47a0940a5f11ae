"""Summing a HEALPix map near a pole, where its short rings make equal weights a poor quadrature.

A smooth window splits the map in two. The part away from the pole keeps its pixels. The part near it is interpolated,
and summed by Gauss's rule in θ. With equal weights, a beam at the pole with 4 pixels to its FWHM loses 30% of B².
"""

from typing import Any

import numpy as np

from ..core.arrays import Array, look_up

# In pixels: where the window is at half, its width, where it has ended, and the interpolating kernel's width.
_HALF, _WIDTH, _END, _KERNEL = 9.0, 1.5, 17.0, 1.25
_RINGS, _AZIMUTHS = 56, 128


def _window(theta: Array, pixel: float) -> Array:
    from scipy.special import ndtr

    return ndtr((_HALF - theta / pixel) / _WIDTH)


def _cap(base: Any, index: Array, values: Array, pixel: float, sign: int) -> tuple[Array, Array, Array]:
    """The points of one cap: their directions, solid angles and values."""
    from scipy.interpolate import RBFInterpolator

    ranges = base.query_disc(np.array([0.0 if sign > 0 else np.pi, 0.0]), (_END + 4) * pixel)
    near = np.concatenate([np.arange(*span) for span in ranges])
    at, seen = look_up(index, near)
    known = np.where(seen, values[at], 0)
    smooth = RBFInterpolator(
        base.pix2vec(near), known, kernel="gaussian", epsilon=1 / (np.sqrt(2) * _KERNEL * pixel), smoothing=1e-10
    )
    nodes, weights = np.polynomial.legendre.leggauss(_RINGS)
    theta, phi = np.meshgrid((nodes + 1) * _END * pixel / 2, 2 * np.pi * np.arange(_AZIMUTHS) / _AZIMUTHS)
    area = np.sin(theta) * weights * np.pi * _END * pixel / _AZIMUTHS * _window(theta, pixel)
    vectors = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), sign * np.cos(theta)], axis=-1)
    vectors = vectors.reshape(-1, 3)
    return vectors, area.ravel(), smooth(vectors)


def quadrature(base: Any, index: Array, values: Array) -> tuple[Array, Array, Array]:
    """Directions, solid angles and values that integrate a map. `index` rises, and absent pixels are zero."""
    pixel = np.sqrt(4 * np.pi / base.npix())
    vectors, area, caps = base.pix2vec(index), np.full(len(index), pixel**2), []
    for sign in (1, -1) if (_END + 4) * pixel < np.pi / 2 else ():
        close = np.flatnonzero(sign * vectors[:, 2] > np.cos(_END * pixel))
        if np.abs(values[close]).max(initial=0) > 1e-6 * values.max():
            area[close] *= 1 - _window(np.arcsin(np.hypot(*vectors[close, :2].T)), pixel)
            caps.append(_cap(base, index, values, pixel, sign))
    directions, areas, samples = (np.concatenate(part) for part in zip((vectors, area, values), *caps, strict=True))
    return directions, areas, samples
