"""The power that binning moves from one multipole to another, and which no window can therefore describe.

Both effects are linear in the beam-smoothed sky's spectrum P_ℓ = B²_ℓ C_ℓ. So each is a matrix that depends on the
pixels and the scan alone, and is multiplied by P whenever the beam changes. The formulae are beamstudio's own, for a
flat sky. tests/evaluation/budget/test_pixel_errors.py compares them with binned maps.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from .pixel_shapes import DIRECTIONS, PixelShapes, draw_by_weight

_ALIASED_SHAPES = 16
"""Quantiles of the pixels' elongation over which the aliases are averaged."""
_NEAREST_ALIASES = np.array([(m, n) for m in (-1, 0, 1) for n in (-1, 0, 1) if m or n]).T
"""Further points of the reciprocal lattice matter only well beyond Nyquist, where these already dominate the map."""


@dataclass(frozen=True, eq=False)
class CentroidCorrelation:
    """How the centroids d_p of the samples in each pixel p correlate between pixels. d = x + iy is in radians.

    Attributes
    ----------
    separation
        Distances r between pixels, in radians.
    scalar, tensor
        Ω Σ w_p w_q Re(d_p d*_q) / Σ w²_p, and the same of Re(d_p d_q e^(−2iφ)), over the pairs at each distance. Ω is
        a pixel's area, w its weight in the map, and φ the direction from p to q.
    """

    separation: Array
    scalar: Array
    tensor: Array


def centroid_kernel(correlation: CentroidCorrelation, k: Array) -> Array:
    """The matrix from P(k′) to the power N(k) that the sky's gradient adds, with shape (k, k′). `k` is in rad⁻¹.

    A pixel whose samples are centred on d gains d·∇T. With the correlation function of the gradient,

        N(k) = Σ_r J_0(kr) ∫ dk′ k′³/4π P(k′) [scalar(r) J_0(k′r) − tensor(r) J_2(k′r)].

    Random samples leave only r = 0, so that N is white. A regular raster beats against the pixels, and N is then
    concentrated about the wavenumber of the beat.
    """
    from scipy.special import j0, j1

    phase = np.maximum(np.outer(correlation.separation, k), np.finfo(float).eps)
    bessel_0 = j0(phase)
    bessel_2 = 2 * j1(phase) / phase - bessel_0
    by_separation = correlation.scalar[:, None] * bessel_0 - correlation.tensor[:, None] * bessel_2
    return np.asarray(bessel_0.T @ by_separation * (k**3 * np.gradient(k) / (4 * np.pi)))


def alias_kernel(shapes: PixelShapes, k: Array) -> Array:
    """The matrix from P(k′, φ′) to the aliased power A(k), with shape (k, k′, φ′), for φ′ in `DIRECTIONS`.

        A(k) = ⟨Σ_(G ≠ 0) P(k + G) F²(k + G)⟩,

    where G runs over the reciprocal lattice of the pixels, F is the top hat's transform, and the mean is over the
    direction of k and the pixels' shapes. `k` is increasing, in rad⁻¹, and P is taken as 0 beyond it.
    """
    count = min(len(shapes.edge_a), _ALIASED_SHAPES)
    shapes = shapes.take(np.argsort(shapes.variance)[draw_by_weight(np.ones(len(shapes.edge_a)), count)])
    m, n = _NEAREST_ALIASES[..., None]
    lattice = 2j * np.pi * (n * shapes.edge_a - m * shapes.edge_b) / (shapes.area * shapes.size)
    aliases = np.outer(k, np.exp(1j * DIRECTIONS))[..., None, None] + lattice  # (k, φ, G, pixel)
    is_within = np.abs(aliases) < k[-1]
    weight = (shapes.transform(aliases) ** 2)[is_within] / (len(DIRECTIONS) * count)
    target, aliases = np.nonzero(is_within)[0], aliases[is_within]
    position = np.interp(np.abs(aliases), k, np.arange(len(k)))
    direction = np.floor(np.angle(aliases) / np.pi * len(DIRECTIONS)).astype(int) % len(DIRECTIONS)
    entry, fraction = (target * len(k) + position.astype(int)) * len(DIRECTIONS) + direction, position % 1
    size = len(k) ** 2 * len(DIRECTIONS)
    kernel = np.bincount(np.r_[entry, entry + len(DIRECTIONS)], np.r_[weight * (1 - fraction), weight * fraction], size)
    return kernel[:size].reshape(len(k), len(k), len(DIRECTIONS))
