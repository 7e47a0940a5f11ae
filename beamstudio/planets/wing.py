"""A model of the beam's wings. Diffraction at an aperture's edge makes them fall as 1/θ³, beyond any map.

The model's amplitude is fitted in an annulus, `ring` = (inner, outer) in radians. Across the inner half of the annulus
the map is blended into the model, which then continues to infinite radius. Data that disagree with it are kept: see
sidelobes.py, and docs/theory/measured-beams.md.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..beam.corrections import Radii, taper
from ..core.arrays import Array

INDEX = 3
"""The wing falls as θ^(−INDEX): the envelope of the diffraction pattern of any aperture with a sharp edge."""

# The default annulus. These are judgements: nearer the centre the main lobe and its first sidelobes bias the fit, and
# further out the wing is lost in the noise.
MIN_INNER_RADIUS = 3.2
"""In FWHM. A uniform aperture's third null is there, so its two strongest sidelobes stay out of the fit."""
_MAX_OUTER_RADIUS = 15
"""In FWHM. The wing is 100 times fainter there than at the smallest inner radius."""
_MAX_RADIUS_RATIO = 3
"""Outer over inner radius, across which the wing falls by 27. A large map thus keeps more of its own data."""
MIN_RADIUS_RATIO = 1.7
"""The wing falls by 5 across this, enough to tell it from a constant. The map must so extend to about 5.5 FWHM."""

_SMALLEST_PHASE, _TAIL_PHASE, _TAIL_NODES = 1e-4, 40.0, 1500
"""The range and the nodes of the quadrature for other indices. test_sidelobes.py checks it against scipy's."""
_BASE_NODES = 48
"""Gauss-Legendre nodes across the blend at k = 0. tests/planets/test_planet_maps.py checks the resulting integral."""
_MAX_EXTRA_NODES = 2000
"""Bounds the time spent following the oscillations of J₀ at high k, where the wing's transform is negligible."""


def data_fraction(radius: Array, ring: Radii) -> Array:
    """The map's weight in the blend with the model: a raised cosine, over which diffraction rings average out."""
    return taper(radius, ring[0], sum(ring) / 2)


def fit_weight(radius: Array, ring: Radii) -> Array:
    """The weight of each radius in the fit: sin² across the annulus, so that diffraction rings average out."""
    position = (radius - ring[0]) / (ring[1] - ring[0])
    return np.where((position > 0) & (position < 1), np.sin(np.pi * position) ** 2, 0.0)


def profile(radius: Array, ring: Radii, index: float = INDEX) -> Array:
    """The wing of unit height, (inner/θ)^index. It is held at 1 inside the inner radius, where it is not used."""
    ratio = ring[0] / np.maximum(radius, ring[0])
    return np.asarray(ratio * ratio * ratio if index == INDEX else ratio**index)


def default_annulus(fwhm: float, map_radius: float) -> Radii | None:
    """Where to fit the wing of a beam of this major FWHM, or None if the map cannot tell it from a baseline."""
    outer = min(map_radius, _MAX_OUTER_RADIUS * fwhm)
    inner = max(MIN_INNER_RADIUS * fwhm, outer / _MAX_RADIUS_RATIO)
    return (inner, outer) if outer > MIN_RADIUS_RATIO * inner else None


def _power_law_tail(x: Array, index: float) -> Array:
    """x^(n−2) ∫ J₀(t) t^(1−n) dt from x to ∞, for an index n > 2. It is 1/(n − 2) at x = 0.

    By quadrature, to about 10⁻³ of that value. The oscillating integrand is apodised, which hastens its convergence.
    """
    from scipy.special import j0

    start = np.maximum(x, _SMALLEST_PHASE)[:, None]
    t = start + np.geomspace(_SMALLEST_PHASE / 100, _TAIL_PHASE, _TAIL_NODES)
    t[:, 0] = start[:, 0]
    integrand = j0(t) * (t / start) ** (1 - index) * taper(t - start, _TAIL_PHASE / 2, _TAIL_PHASE) / start
    return np.where(x > 0, np.trapezoid(integrand, t, axis=1), 1 / (index - 2))


def _tail_integral(x: Array) -> Array:
    """x ∫ J₀(t)/t² dt from x to ∞, in closed form with Struve functions."""
    from scipy.special import j0, j1, struve

    integral_of_j0 = x * j0(x) + np.pi * x / 2 * (j1(x) * struve(0, x) - j0(x) * struve(1, x))
    return np.asarray(j0(x) - x * (j1(x) + 1 - integral_of_j0))


@lru_cache(maxsize=64)
def _gauss_legendre(node_count: int) -> tuple[Array, Array]:
    """Nodes and weights on (−1, 1). Finding them takes longer than the quadrature that uses them."""
    from scipy.special import roots_legendre

    nodes, weights = roots_legendre(node_count)
    return nodes, weights


def hankel_transform(k: Array, ring: Radii, index: float = INDEX) -> Array:
    """The transform at each `k` of the model's part of the blend, for unit height, in steradians.

    This is 2π ∫ (1 − `data_fraction`) `profile` J₀(kθ) θ dθ: by quadrature across the blend, and exact beyond it.

    `k` is in rad⁻¹, and `ring` holds the inner and outer radii of the wing's annulus in radians.
    """
    from scipy.special import j0

    inner, middle = ring[0], sum(ring) / 2
    width = middle - inner
    nodes, weights = _gauss_legendre(_BASE_NODES + int(min(k.max() * width / 2, _MAX_EXTRA_NODES)))
    theta = inner + width * (nodes + 1) / 2
    blend = j0(np.outer(k, theta)) @ (weights * (1 - data_fraction(theta, ring)) * theta ** (1 - index)) * width / 2
    tail = _tail_integral(k * middle) if index == INDEX else _power_law_tail(k * middle, index)
    return np.asarray(2 * np.pi * inner**index * (blend + tail * middle ** (2 - index)))


@dataclass(frozen=True)
class Wing:
    """A fitted wing. Calling it with offsets (x, y) gives the model's part of the blend, in the map's units.

    Attributes
    ----------
    ring
        The inner and outer radii of the fit.
    height
        The wing's value at the inner radius, in the map's units.
    x, y
        Its centre.
    flux_fraction
        The fraction of the whole beam's integral that the model supplies.
    """

    ring: Radii
    height: float
    x: float
    y: float
    flux_fraction: float = 0.0

    @property
    def integral(self) -> float:
        """The model's integral to infinite radius, in the map's units times steradians."""
        return self.height * float(hankel_transform(np.zeros(1), self.ring)[0])

    def __call__(self, x: Array, y: Array) -> Array:
        radius = np.hypot(x - self.x, y - self.y)
        return self.height * (1 - data_fraction(radius, self.ring)) * profile(radius, self.ring)

    def harmonics(self, k: Array) -> Array:
        """The model's part of the unit-integral beam's b_m(k), about its own centre. The shape is (1, k): m = 0."""
        from_zero = hankel_transform(np.r_[0, k], self.ring)
        return (self.flux_fraction * from_zero[None, 1:] / from_zero[0]).astype(complex)
