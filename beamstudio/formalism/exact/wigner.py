"""Wigner's d^ℓ_ab(θ) at Gauss–Legendre nodes, which take power spectra to correlation functions and back."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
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
    linear = np.outer(rise, x) - (rise * a * b / (nonzero * (ell + 1)))[:, None]
    fall = (ell + 1) * root[:-1] / (nonzero * root[1:])
    for step, row in enumerate(range(first, lmax)):
        np.multiply(linear[step], d[row], out=d[row + 1])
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


class WignerTable(NamedTuple):
    """d^ℓ_ab at the nodes, as `sign` (−1)^ℓ `table`[ℓ, reversed nodes] if `is_reflected`, and `sign` `table` if not."""

    table: Array
    sign: int
    is_reflected: bool

    def correlation(self, coefficients: Array) -> Array:
        """Σ_ℓ c_ℓ d^ℓ_ab(θ) at the nodes, for complex c with shape (…, ℓ)."""
        count = coefficients.shape[-1]
        signs = self.sign * ((-1.0) ** np.arange(count) if self.is_reflected else 1.0)
        rows = (coefficients * signs).reshape(-1, count)
        # Two real products are half the work of a complex one.
        parts = np.vstack([rows.real, rows.imag]) @ self.table[:count]
        values = (parts[: len(rows)] + 1j * parts[len(rows) :]).reshape(*coefficients.shape[:-1], -1)
        return np.asarray(values[..., ::-1] if self.is_reflected else values)


def wigner_tables(pairs: Iterable[IndexPair], lmax: int, x: Array) -> Iterator[tuple[IndexPair, WignerTable]]:
    """The table of each pair of indices. Up to eight pairs share one, and come together, so only one is held."""
    by_table = defaultdict(list)
    for pair in dict.fromkeys(pairs):
        reduced, sign, is_reflected = _reduced(*pair)
        by_table[reduced].append((pair, sign * (-1) ** reduced[0] if is_reflected else sign, is_reflected))
    for reduced, members in by_table.items():
        table = wigner_d(*reduced, lmax, x)
        for pair, sign, is_reflected in members:
            yield pair, WignerTable(table, sign, is_reflected)
