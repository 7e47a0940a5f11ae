"""What the beam matrix does to the science: false spectra, and the tensor-to-scalar ratio that they mimic."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from .matrix import SKIES

LEAKAGE_SPECTRA = ("ee", "bb", "te", "tb", "eb")
Sky = Callable[[str, Array], Array]
"""C_ℓ in µK² of "tt", "ee", "bb" or "te"."""
Elements = Mapping[str, Array]
"""By name, as w_tt_bb.

The white_ ones are the scatter from cell to cell, and tb_tb and eb_eb are the last diagonals.
"""


@dataclass(frozen=True)
class Scatter:
    """The cells' area; and whether they are the map's pixels, whose aliasing makes their scatter exactly white."""

    area: float
    white: bool

    def spread(self, to: Array, ell: Array, power: Array, spin: int = 0) -> Array:
        """N = Ω Σ (2ℓ+1)/4π · power, over evenly spaced `ell`. Larger cells move power only by ℓ of about 1/√Ω.

        A wave that is scattered turns by some Δφ, and a spectrum of this `spin` keeps the mean of cos(spin · Δφ).
        """
        weights = self.area * (ell[1] - ell[0]) * (2 * ell + 1) / (4 * np.pi)
        if self.white:
            return np.asarray(np.multiply.outer(power @ weights, np.full(len(to), float(spin == 0))))
        from scipy.special import i0e, ive

        a = min(self.area / (4 * np.pi), 1 / (ell[1] - ell[0]) ** 2)
        kernel = np.exp(-a * (to[:, None] - ell) ** 2)
        near, angles = kernel > 1e-30, 2 * a * np.outer(to + 0.5, ell + 0.5)
        kernel[near] *= ive(spin, angles[near]) if spin else i0e(angles[near])
        return np.asarray(power @ (kernel * weights * 4 * np.pi * a / self.area).T)


def scattered(matrix: Elements, ell: Array, sky: Sky) -> Array:
    """The power that scatters, as [spectrum, ℓ]. The last row is BE, which only in a cross is not EB."""
    spectra, be = {name: sky(name, ell) for name in SKIES}, "be" if "white_tt_be" in matrix else "eb"
    return np.array([sum(matrix[f"white_{x}_{y}"] * spectra[x] for x in SKIES) for y in (*LEAKAGE_SPECTRA, be)])


def after_scattering(power: Array, spread: Callable[[Array, int], Array]) -> Array:
    """E and B are told apart by a wave's direction, so scatter mixes them. White noise has as much of each."""
    ee, bb, te, tb, eb, be = power
    both, apart = spread((ee + bb) / 2, 0), spread((ee - bb) / 2, 4)
    odd = spread((eb - be) / 2, 0) + spread((eb + be) / 2, 4)
    return np.array([both + apart, both - apart, spread(te, 2), spread(tb, 2), odd])


def leakage_spectra(matrix: Elements, ell: Array, sky: Sky, white: Array | None) -> dict[str, Array]:
    """What each spectrum of the map gains from the others, over its own window. `white` is over the pixel window."""
    spectra, false = {name: sky(name, ell) for name in SKIES}, {}
    for at, y in enumerate(LEAKAGE_SPECTRA):
        gained = sum(matrix[f"w_{x}_{y}"] * spectra[x] for x in SKIES if x != y) + (0 if white is None else white[at])
        diagonal = matrix[f"w_{y}_{y}" if y in SKIES else f"{y}_{y}"]
        false[y] = np.where(
            (np.abs(diagonal) > 1e-30) & (ell >= 2), gained / np.where(np.abs(diagonal) > 1e-30, diagonal, 1), 0
        )
    return false


def weights_for_r(ell: Array, lensing: Array, tensor: Array) -> Array:
    """r = Σ this × the false BB: the least-squares amplitude of the tensor spectrum, under lensing's cosmic
    variance.
    """
    weights = (2 * ell + 1) * tensor / lensing**2
    return np.asarray(weights / (weights @ tensor))


def largest_allowed(r: tuple[float, float, float], probe: float, target: float) -> float:
    """The mismatch that moves r by `target`, with its worse sign; from r at −probe, 0 and +probe."""
    slope, curvature = abs(r[2] - r[0]) / 2, abs((r[0] + r[2]) / 2 - r[1])
    root = slope + np.sqrt(slope**2 + 4 * curvature * target)
    return float(2 * target * probe / root) if root > 1e-9 * target else np.inf
