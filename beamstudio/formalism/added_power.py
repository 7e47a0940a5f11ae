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
_ORDERS = np.array([-1, 0, 1])
_NEAREST_ALIASES = np.array([(m, n) for m in _ORDERS for n in _ORDERS if m or n]).T
"""Further points of the reciprocal lattice matter only well beyond Nyquist, where these already dominate the map."""
_SMALL_PHASE = 1e-6
"""Below this, sin(x)/x is 1 to within 2e-13."""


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


@dataclass(frozen=True, eq=False)
class AliasKernel:
    """A sparse matrix from P(k′, φ′) to A(k). Each `weight` takes an entry `source` of the flattened P to `target`."""

    target: Array
    source: Array
    weight: Array

    def __call__(self, power: Array) -> Array:
        """A(k), from P with shape (k′, φ′)."""
        return np.bincount(self.target, self.weight * power.take(self.source), len(power))


def _edge_factors(wave_vectors: Array, edge: Array) -> Array:
    """sinc²(k·edge/2 + πm) for each m of `_ORDERS`, along a new first axis. All three have the same sine."""
    phase = (wave_vectors.conj() * edge).real / 2
    shifted = np.add.outer(np.pi * _ORDERS, phase)
    is_off_peak = np.abs(shifted) > _SMALL_PHASE
    return np.asarray(np.divide(np.sin(phase), shifted, out=np.ones(shifted.shape), where=is_off_peak) ** 2)


def alias_kernel(shapes: PixelShapes, k: Array) -> AliasKernel:
    """The matrix from P(k′, φ′) to the aliased power A(k), for φ′ in `DIRECTIONS`.

        A(k) = ⟨Σ_(G ≠ 0) P(k + G) F²(k + G)⟩,

    where G runs over the reciprocal lattice of the pixels, F is the top hat's transform, and the mean is over the
    direction of k and the pixels' shapes. `k` is increasing, in rad⁻¹, and P is taken as 0 beyond it.
    """
    count = min(len(shapes.edge_a), _ALIASED_SHAPES)
    shapes = shapes.take(np.argsort(shapes.variance)[draw_by_weight(np.ones(len(shapes.edge_a)), count)])
    m, n = _NEAREST_ALIASES
    # G·a = 2πm and G·b = 2πn. Arrays have the axes (G, pixel, φ, k), so that the interpolation meets k in order.
    lattice = 2j * np.pi * (np.outer(n, shapes.edge_a) - np.outer(m, shapes.edge_b)) / (shapes.area * shapes.size)
    wave_vectors = np.outer(np.exp(1j * DIRECTIONS), k)
    aliases = np.add.outer(lattice, wave_vectors)
    length = np.abs(aliases)
    is_within = length < k[-1]
    along_a, along_b = (
        _edge_factors(wave_vectors, shapes.size * edge[:, None, None]) for edge in (shapes.edge_a, shapes.edge_b)
    )
    weight = (along_a[m + 1] * along_b[n + 1])[is_within] / (len(DIRECTIONS) * count)
    target = np.broadcast_to(np.arange(len(k)), aliases.shape)[is_within]
    position = np.interp(length[is_within], k, np.arange(len(k)))
    below = np.minimum(position.astype(int), len(k) - 2)
    direction = np.floor(np.angle(aliases[is_within]) / np.pi * len(DIRECTIONS)).astype(int) % len(DIRECTIONS)
    source, upper_weight = below * len(DIRECTIONS) + direction, weight * (position - below)
    target, source = np.tile(target, 2), np.concatenate([source, source + len(DIRECTIONS)])
    weight = np.concatenate([weight - upper_weight, upper_weight])
    if count == 1:
        return AliasKernel(target, source, weight)
    # Similar pixels share most of their entries, which are merged so that each product is quick.
    columns = len(k) * len(DIRECTIONS)
    dense = np.bincount(target * columns + source, weight)
    entries = np.flatnonzero(dense > 0)
    return AliasKernel(entries // columns, entries % columns, dense[entries])
