"""Wigner's d^ℓ_ab(θ) at Gauss–Legendre nodes, which take power spectra to correlation functions and back."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from math import comb
from typing import NamedTuple

import ducc0
import numpy as np

from ...core.arrays import Array

IndexPair = tuple[int, int]


def wigner_d(a: int, b: int, lmax: int, x: Array) -> Array:
    """d^ℓ_ab(θ) for ℓ = 0 … `lmax` at x = cos θ, with shape (ℓ, x), by the three-term recurrence in ℓ."""
    d, first = np.zeros((lmax + 1, len(x))), max(abs(a), abs(b))
    if first > lmax:
        return d
    sign = (-1) ** (a - b) if a > b else 1
    d[first] = sign * np.sqrt(comb(2 * first, abs(a - b)) * ((1 - x) / 2) ** abs(a - b) * ((1 + x) / 2) ** abs(a + b))
    ell = np.arange(first, lmax + 1.0)
    root = np.sqrt((ell**2 - a * a) * (ell**2 - b * b))
    ell, nonzero = ell[:-1], np.maximum(ell[:-1], 1)
    rise = (ell + 1) * (2 * ell + 1) / root[1:]
    np.multiply.outer(rise, x, out=d[first + 1 :])
    if a * b:
        d[first + 1 :] -= (rise * a * b / (nonzero * (ell + 1)))[:, None]
    fall = (ell + 1) * root[:-1] / (nonzero * root[1:])
    for step, row in enumerate(range(first, lmax)):
        d[row + 1] *= d[row]
        if step:
            d[row + 1] -= fall[step] * d[row - 1]
    return d


class Quadrature(NamedTuple):
    """Nodes x = cos θ, and weights that sum to 4π: ∫ f dΩ = Σ weight f(x), for f of degree under 2 len(x)."""

    x: Array
    weight: Array


@lru_cache(maxsize=4)
def gauss_legendre(count: int) -> Quadrature:
    """The nodes are symmetric about the equator, so reversing them takes θ to π − θ."""
    return Quadrature(np.cos(ducc0.misc.GL_thetas(count)), ducc0.misc.GL_weights(count, 1))


def _reduced(a: int, b: int) -> tuple[IndexPair, int, bool]:
    """The pair with a ≥ b ≥ 0 that gives d_ab, the sign to apply, and whether θ must be reflected.

    The symmetries are d_ab = (−1)^(a−b) d_ba = (−1)^(a−b) d_−a,−b, and d_a,−b(θ) = (−1)^(ℓ+a) d_ab(π − θ).
    """
    sign = 1
    if abs(b) > abs(a):
        a, b, sign = b, a, (-1) ** abs(a - b)
    if a < 0:
        a, b, sign = -a, -b, sign * (-1) ** abs(a - b)
    return (a, abs(b)), sign, b < 0


def correlation_functions(
    spectra: Sequence[tuple[IndexPair, Callable[[], Array]]], lmax: int, x: Array
) -> Iterator[tuple[int, Array]]:
    """Σ_ℓ c_ℓ d^ℓ_ab(θ) at the nodes `x`, for many complex spectra c.

    Each entry of `spectra` is its (a, b), and a function that gives c with shape (…, ℓ) for ℓ = 0 … `lmax`. The results
    come with their positions in `spectra`, and out of order: up to eight pairs of indices share one table of d, which
    is used for all of them at once.
    """
    by_table = defaultdict(list)
    for position, (pair, _) in enumerate(spectra):
        by_table[_reduced(*pair)[0]].append(position)
    parity = (-1.0) ** np.arange(lmax + 1)
    for (a, b), positions in by_table.items():
        symmetries = [_reduced(*spectra[position][0])[1:] for position in positions]
        blocks = [
            spectra[position][1]() * (sign * (-1) ** a * parity if is_reflected else sign)
            for position, (sign, is_reflected) in zip(positions, symmetries, strict=True)
        ]
        rows = np.vstack([block.reshape(-1, lmax + 1) for block in blocks])
        # Two real products are half the work of a complex one.
        real, imaginary = np.split(np.vstack([rows.real, rows.imag]) @ wigner_d(a, b, lmax, x), 2)
        results = np.split(real + 1j * imaginary, np.cumsum([block.size // (lmax + 1) for block in blocks])[:-1])
        for position, (_, is_reflected), block, values in zip(positions, symmetries, blocks, results, strict=True):
            yield position, (values[:, ::-1] if is_reflected else values).reshape(*block.shape[:-1], len(x))
