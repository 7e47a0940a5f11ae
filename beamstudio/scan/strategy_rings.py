"""The orientation moments of a satellite's scan over whole years, which depend on ecliptic latitude alone.

They are those of strategy_summary.py, with only the modes M = 0. One value for each ring of latitude then describes the
whole sky, at any resolution.
"""

from collections.abc import Sequence
from functools import cache

import ducc0
import numpy as np

from ..core.arrays import THREADS, Array
from .offset_groups import SharedOffset
from .offset_pointing import OffsetPointing
from .samples import ALL_DETECTORS, Source
from .strategy import YEAR, ScanStrategy
from .strategy_summary import ring_of
from .summary import ScanSummary

_MIN_PRECESSIONS_PER_YEAR = 500
"""The spin axis's circles then lie within 0.7° of each other, and the pattern's dependence on longitude is below 1e-3.
"""
_LMAX_TIMES_SIGMA = 4.5
"""The smoothing falls to 4e-5 at the last multipole, so that truncating there causes almost no ringing."""
_MIN_RELATIVE_HITS = 1e-3
"""A ring with less than this fraction of the mean weight is unobserved: it has only the tail of the smoothing."""


def annual_strategy(scans: Sequence[Source | ScanSummary]) -> tuple[ScanStrategy, Sequence[SharedOffset]] | None:
    """The strategy and its focal-plane offsets, if the scans are one strategy that is the same at every longitude."""
    strategy, offsets = scans[0], (SharedOffset(ALL_DETECTORS, 0.0, 0.0, ()),)
    if isinstance(strategy, OffsetPointing):
        return (
            (found[0], strategy.shared_offsets) if (found := annual_strategy([strategy.source, *scans[1:]])) else None
        )
    if len(scans) > 1 or not isinstance(strategy, ScanStrategy):
        return None
    years = strategy.duration / YEAR
    is_even = np.isclose(years, round(years), atol=0) and strategy.precession_period * _MIN_PRECESSIONS_PER_YEAR < YEAR
    return (strategy, offsets) if is_even else None


def _only_mode(m: int) -> dict[str, Array]:
    """The arguments that restrict one of ducc0's Legendre transforms to a single M, with ℓ as the index of its a_ℓm."""
    return {"mval": np.array([m], np.uint64), "mstart": np.zeros(1, np.uint64)}


def _legendre_functions(theta: float, m: int, lmax: int) -> Array:
    """d^ℓ_m0(θ) for ℓ = 0 … `lmax`."""
    alm = ducc0.sht.leg2alm(leg=np.ones((1, 1, 1), complex), lmax=lmax, theta=np.array([theta]), **_only_mode(m))
    ell = np.arange(lmax + 1)
    return np.where(ell >= m, alm[0].real, 0) * np.sqrt(4 * np.pi / (2 * ell + 1))


class RingMoments:
    """S_g,m on rings of constant latitude, in seconds per steradian, smoothed by a Gaussian of σ = `smoothing` radians.

    `theta` holds the rings' colatitudes, and `offsets` the focal-plane offset of each group.
    """

    def __init__(self, strategy: ScanStrategy, offsets: Sequence[SharedOffset], theta: Array, smoothing: float) -> None:
        self._theta, self._lmax = theta, int(_LMAX_TIMES_SIGMA / smoothing)
        self._radii, self._directions = np.transpose([ring_of(strategy, offset) for offset in offsets])
        ell = np.arange(self._lmax + 1)
        # The spin axis goes round circles that are centred on the ecliptic, so its a_ℓ0 ∝ P_ℓ(0) P_ℓ(cos α).
        circles = [_legendre_functions(angle, 0, self._lmax) for angle in (np.pi / 2, strategy.precession_angle)]
        density = strategy.duration * np.sqrt((2 * ell + 1) / (4 * np.pi)) * circles[0] * circles[1]
        self._axis_density = density * np.exp(-0.5 * ell * (ell + 1) * smoothing**2)
        self._by_group = cache(self._synthesise)

    def _synthesise(self, m: int) -> Array:
        """S_g,m with shape (ring, group), for m ≥ 0."""
        columns = []
        for radius, direction in zip(self._radii, self._directions, strict=True):
            alm = (self._axis_density * _legendre_functions(radius, m, self._lmax))[None] + 0j
            legendre = {"theta": self._theta, "nthreads": THREADS, **_only_mode(0)}
            mode = "GRAD_ONLY" if m else "STANDARD"
            values = ducc0.sht.alm2leg(alm=alm, lmax=self._lmax, spin=m, mode=mode, **legendre)[0, :, 0].real
            # As in strategy_summary.py: spin maps carry a minus sign, and count angles from south.
            columns.append(-values * np.exp(-1j * m * (direction + np.pi)) if m else values + 0j)
        moments = np.transpose(columns)
        hits = (self._by_group(0) if m else moments).real
        return np.asarray(moments * (hits > _MIN_RELATIVE_HITS * hits.mean(axis=0)))

    def sum_over_groups(self, m: int, factors: Array) -> Array:
        """Σ_g S_g,m factors[g, r], with shape (ring, r), as `CellMoments` gives it."""
        if abs(m) > self._lmax:
            return np.zeros((len(self._theta), factors.shape[1]), complex)
        moments = self._by_group(abs(m))
        return np.asarray((moments if m >= 0 else moments.conj()) @ factors)
