"""Integrating a HEALPix map of a beam that lies near a pole.

The first HEALPix rings have only 4, 8, 12, … pixels, so equal pixel weights integrate poorly there: a beam at the pole
with 4 pixels per FWHM loses up to 30% of B². A smooth taper in the polar distance θ therefore splits the map in two.
The part away from the pole is summed over its pixels. The part near it is interpolated onto rings, and integrated by
Gauss–Legendre quadrature in θ. The method is this project's own; see docs/reference/beam-files.md.

The lengths below are in pixels, of side √(4π / N_pix). They are judgements: a larger cap leaves less error from the
short rings, but interpolating it costs the sixth power of its radius.
"""

from typing import Any

import numpy as np

from ..core.arrays import Array, look_up

_TAPER_RADIUS = 9.0
"""Where the taper is ½. This is six of its widths, so the pixels at the pole keep only 1e-9 of their weight."""
_TAPER_WIDTH = 1.5
"""The σ of the taper's edge, which must span several pixels for the sum over them to resolve it."""
_CAP_RADIUS = 17.0
"""Where the quadrature ends. The taper has fallen to 5e-8 there."""
_INTERPOLATION_RADIUS = _CAP_RADIUS + 4
"""Pixels out to here enter the interpolation, so that its edge is three kernel widths outside the cap."""
_KERNEL_WIDTH = 1.25
"""The σ of the Gaussian interpolation kernel. A narrower one ripples between pixels; a wider one is ill-conditioned."""
_REGULARISATION = 1e-10
"""Added to the kernel matrix's unit diagonal, to keep it solvable while hardly smoothing the map."""
_RING_COUNT = 56
"""The quadrature's nodes in θ: about three to a pixel."""
_AZIMUTH_COUNT = 128
"""The quadrature's nodes in φ: more than one to a pixel even at the cap's edge, which is 107 pixels long."""
_NEGLIGIBLE_VALUE = 1e-6
"""A cap in which the beam is below this fraction of its peak keeps its equal weights, since their error is harmless."""


def _cap_taper(theta: Array, pixel_size: float) -> Array:
    """The fraction of the map given to the cap, at the polar distance `theta`. Both arguments are in radians.

    It is Φ((`_TAPER_RADIUS` − θ/pixel size) / `_TAPER_WIDTH`), where Φ is the cumulative normal distribution.
    """
    from scipy.special import ndtr

    return ndtr((_TAPER_RADIUS - theta / pixel_size) / _TAPER_WIDTH)


def _cap_quadrature(base: Any, index: Array, values: Array, pixel_size: float, pole: int) -> tuple[Array, Array, Array]:
    """Unit vectors (point, 3), solid angles (point,) and interpolated beam values (point,) that integrate one cap.

    A point's solid angle is ΔΩ = sin θ Δθ Δφ × taper(θ) in steradians, where Δθ is its Gauss–Legendre weight, θ is
    the distance from the cap's pole, and φ is the HEALPix longitude.

    Parameters
    ----------
    base
        The map's pixelisation, as a ducc0 `Healpix_Base`.
    index, values
        The numbers of the pixels that are given, in increasing order, and the beam in them. All other pixels are zero.
    pixel_size
        √(4π / N_pix), in radians.
    pole
        +1 for north, and −1 for south.
    """
    from scipy.interpolate import RBFInterpolator

    pole_theta = 0.0 if pole > 0 else np.pi
    pixel_ranges = base.query_disc(np.array([pole_theta, 0.0]), _INTERPOLATION_RADIUS * pixel_size)
    cap_pixels = np.concatenate([np.arange(start, stop) for start, stop in pixel_ranges])
    positions, is_present = look_up(index, cap_pixels)
    interpolate = RBFInterpolator(
        base.pix2vec(cap_pixels),
        np.where(is_present, values[positions], 0),
        kernel="gaussian",
        epsilon=1 / (np.sqrt(2) * _KERNEL_WIDTH * pixel_size),
        smoothing=_REGULARISATION,
    )

    nodes, weights = np.polynomial.legendre.leggauss(_RING_COUNT)
    half_radius = _CAP_RADIUS * pixel_size / 2
    phi_step = 2 * np.pi / _AZIMUTH_COUNT
    theta, phi = np.meshgrid((nodes + 1) * half_radius, phi_step * np.arange(_AZIMUTH_COUNT))
    solid_angles = np.sin(theta) * (weights * half_radius) * phi_step * _cap_taper(theta, pixel_size)
    vectors = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), pole * np.cos(theta)], axis=-1)
    vectors = vectors.reshape(-1, 3)
    return vectors, solid_angles.ravel(), interpolate(vectors)


def healpix_quadrature(base: Any, index: Array, values: Array) -> tuple[Array, Array, Array]:
    """Points and weights with which ∫ B f dΩ ≈ Σ ΔΩ_j B_j f(n_j), for a HEALPix map B and any smooth function f.

    Parameters
    ----------
    base
        The map's pixelisation, as a ducc0 `Healpix_Base`.
    index
        The numbers of the pixels that are given, in increasing order. All others are zero.
    values
        The beam in those pixels.

    Returns
    -------
    vectors
        The unit vectors n_j, with shape (point, 3): the pixel centres, followed by the points of any polar cap.
    solid_angles
        ΔΩ_j in steradians, with shape (point,).
    samples
        B_j, with shape (point,).
    """
    pixel_size = np.sqrt(4 * np.pi / base.npix())
    vectors = base.pix2vec(index)
    solid_angles = np.full(len(index), pixel_size**2)
    caps = []
    # In a very coarse map the two caps would overlap, and it keeps its equal weights.
    if _INTERPOLATION_RADIUS * pixel_size < np.pi / 2:
        for pole in (1, -1):
            in_cap = np.flatnonzero(pole * vectors[:, 2] > np.cos(_CAP_RADIUS * pixel_size))
            if np.abs(values[in_cap]).max(initial=0) > _NEGLIGIBLE_VALUE * values.max():
                polar_distance = np.arcsin(np.hypot(*vectors[in_cap, :2].T))
                solid_angles[in_cap] *= 1 - _cap_taper(polar_distance, pixel_size)
                caps.append(_cap_quadrature(base, index, values, pixel_size, pole))
    all_vectors, all_solid_angles, samples = map(
        np.concatenate, zip((vectors, solid_angles, values), *caps, strict=True)
    )
    return all_vectors, all_solid_angles, samples
