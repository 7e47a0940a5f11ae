"""The wings of an aperture, which fall as A/θ³ and run off any map."""

from dataclasses import dataclass

import numpy as np

from ..beam.corrections import Radii, taper
from ..core.arrays import Array

_NODES = 48


def kept(radius: Array, ring: Radii) -> Array:
    """The data's share. It hands over to the model across the ring's inner half, so diffraction rings average out."""
    return taper(radius, ring[0], sum(ring) / 2)


def fit_weight(radius: Array, ring: Radii) -> Array:
    """sin² across the ring, for the same reason."""
    across = (radius - ring[0]) / (ring[1] - ring[0])
    return np.where((across > 0) & (across < 1), np.sin(np.pi * across) ** 2, 0.0)


def profile(radius: Array, ring: Radii) -> Array:
    """(inner/θ)³, level within the ring, where it is never used."""
    return (ring[0] / np.maximum(radius, ring[0])) ** 3


def _beyond(x: Array) -> Array:
    """x ∫ J₀(t)/t² dt from x to ∞."""
    from scipy.special import j0, j1, struve

    integral_of_j0 = x * j0(x) + np.pi * x / 2 * (j1(x) * struve(0, x) - j0(x) * struve(1, x))
    return np.asarray(j0(x) - x * (j1(x) + 1 - integral_of_j0))


def transform(k: Array, ring: Radii) -> Array:
    """2π ∫ (1 − kept) profile J₀(kθ) θ dθ: by quadrature across the hand-over, and in closed form past it."""
    from scipy.special import j0, roots_legendre

    inner, middle = ring[0], sum(ring) / 2
    nodes, weights = roots_legendre(_NODES + int(min(k.max() * (middle - inner) / 2, 2000)))
    theta = inner + (middle - inner) * (nodes + 1) / 2
    across = j0(np.outer(k, theta)) @ (weights * (1 - kept(theta, ring)) / theta**2) * (middle - inner) / 2
    return np.asarray(2 * np.pi * inner**3 * (across + _beyond(k * middle) / middle))


@dataclass(frozen=True)
class Wing:
    """The model, of this `height` at the ring's inner edge, about (x, y). It holds a `share` of the beam's integral."""

    ring: Radii
    height: float
    x: float
    y: float
    share: float = 0.0

    @property
    def integral(self) -> float:
        return self.height * float(transform(np.zeros(1), self.ring)[0])

    def __call__(self, x: Array, y: Array) -> Array:
        radius = np.hypot(x - self.x, y - self.y)
        return self.height * (1 - kept(radius, self.ring)) * profile(radius, self.ring)

    def harmonics(self, k: Array) -> Array:
        """Its part of b[m, k], about its own centre."""
        both = transform(np.r_[0, k], self.ring)
        return (self.share * both[None, 1:] / both[0]).astype(complex)
