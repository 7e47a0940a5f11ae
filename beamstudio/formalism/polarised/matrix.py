"""The beam matrix: the local window of a map of T, Q and U.

In a cell, the map maker's T and Q ± iU of a plane wave have the harmonics

    N_u,n(p) = Σ_s K_us(p) Σ_g G_g,s,n+u S_g,n+u−s(p)

where K inverts its normal matrix, G are the sums of beams, and S are the cell's moments. This is linear in G, so the
sums over pairs of cells collapse to a small matrix for each n, whose rows are the features (u, s, shape).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...beam import azimuthal
from ...core import progress
from ...core.arrays import Array
from ...scan.cell_map import CellLayout
from .polarimeters import SPINS

SKIES, MAPS, SWAPPED = ("tt", "ee", "bb", "te"), ("tt", "ee", "bb", "te", "tb", "eb"), ("et", "bt", "be")
POOREST = 0.01
"""A cell that measures one combination of Q and U with less than this share of the ideal weight is left out."""
# T, E and B from the spins 0, +2 and −2, which are T, E − iB and E + iB.
_FROM_SPINS = np.array([[1, 0, 0], [0, 0.5, 0.5], [0, 0.5j, -0.5j]])

Moments = Callable[[int, Array], Array]
"""Σ_g S_g,m(p) factors[g, r] as [p, r], for any m."""


@dataclass(frozen=True)
class MapMakerModel:
    """All that the map maker knows of the detectors: each group's sums of scale × 1, ρ e^(2iγ), ρ² and ρ² e^(4iγ)."""

    sums: tuple[tuple[complex, ...], ...]
    hwp: bool


def one_cell(moments: Array) -> Moments:
    """The whole map's S[group, m]."""

    def combined(m: int, factors: Array) -> Array:
        moment = moments[:, abs(m)] if abs(m) < moments.shape[1] else np.zeros(len(moments))
        return np.asarray((moment if m >= 0 else moment.conj()) @ factors)[None]

    return combined


@dataclass(frozen=True, eq=False)
class PolarisedMap:
    """`basis_beams` is [s, group, shape]. `weigh` gives the estimator's weight of each cell, from its hits."""

    moments: Moments
    assumed: MapMakerModel
    basis_beams: Array
    weigh: Callable[[Array], Array] = np.asarray

    @cached_property
    def _normal(self) -> tuple[Array, Array, Array, Array]:
        """Σw, Σwρe^(2iα), Σwρ² and Σwρ²e^(4iα) in each cell. A plate averages the two with α away."""
        hits, z, n, q = (
            self.moments(-m, np.array(assumed_sum)[:, None])[:, 0]
            for m, assumed_sum in zip((0, 2, 0, 4), self.assumed.sums, strict=True)
        )
        turning = not self.assumed.hwp
        return hits.real, z * turning, n.real, q * turning

    @property
    def hits(self) -> Array:
        return self._normal[0]

    @cached_property
    def _polarised(self) -> tuple[Array, Array, Array]:
        """The mean of ρe^(2iα), and the last two sums once T is solved for."""
        hits, z, n, q = self._normal
        mean = z / np.where(hits > 0, hits, np.inf)
        return mean, n - (mean * z.conj()).real, q - mean * z

    @cached_property
    def uncancelled(self) -> Array:
        """Σwρe^(2iα)/Σwρ². It is 0 where every sample has its partner."""
        _, z, n, _ = self._normal
        return np.asarray(z / np.where(n > 0, n, np.inf))

    @cached_property
    def qu_conditioning(self) -> Array:
        """The weight of the worst-measured combination of Q and U, over what even angles would give."""
        _, n, q = self._polarised
        return np.asarray(np.maximum(n - np.abs(q), 0) / np.where(self._normal[2] > 0, self._normal[2], np.inf))

    @cached_property
    def weight(self) -> Array:
        return self.weigh(self.hits) * (self.qu_conditioning > POOREST)

    @cached_property
    def left_out(self) -> float:
        return float(self.hits[self.qu_conditioning <= POOREST].sum() / max(self.hits.sum(), 1e-300))

    @cached_property
    def inverse(self) -> dict[tuple[int, int], Array]:
        """K_us(p) w_p, by the places of u and s in SPINS. Those that vanish everywhere are not kept."""
        (mean, n, q), good = self._polarised, self.qu_conditioning > POOREST
        scale = np.where(good, self.weight, 0) / np.where(good, n * n - np.abs(q) ** 2, 1)
        same, opposite = n * scale, -q * scale
        mixed = -(same * mean + opposite * mean.conj())
        first = self.weight / np.where(good, self.hits, 1) - 2 * (mixed * mean.conj()).real
        rows = [[first, mixed.conj(), mixed], [2 * mixed, 2 * same, 2 * opposite]]
        rows.append([rows[1][0].conj(), rows[1][2].conj(), rows[1][1]])
        least = 1e-13 * np.abs(first).max(initial=0)
        return {
            (u, s): entry
            for u, row in enumerate(rows)
            for s, entry in enumerate(row)
            if u == s or np.abs(entry).max(initial=0) > least
        }

    def features(self, n: int, known: dict[tuple[int, int], Array]) -> Array:
        """As [p, feature]. `known` keeps the moments that the next orders need again."""
        count = self.basis_beams.shape[2]
        features = np.empty((len(self.inverse) * count, len(self.hits)), complex)
        for at, ((u, s), inverse) in enumerate(self.inverse.items()):
            key = s, n + SPINS[u] - SPINS[s]
            if key not in known:
                known[key] = np.ascontiguousarray(self.moments(key[1], self.basis_beams[s]).T)
            np.multiply(known[key], inverse, out=features[at * count : (at + 1) * count])
        for key in [key for key in known if key[1] <= n - 2 - SPINS[key[0]]]:
            del known[key]
        return features.T


@dataclass(frozen=True, eq=False)
class MatrixPairSums:
    """The weighted means of F(p) F′*(p′) as [n, feature, feature]: over `pairs`, and with each cell `alone`.

    `places` are the (u, s) of each map's features. They come from one tile in 2^`level`. `uncancelled` is the variance,
    between neighbours, of the first map's own `uncancelled`.
    """

    pairs: Array
    alone: Array | None
    places: tuple[tuple[tuple[int, int], ...], ...]
    basis_beams: tuple[Array, Array]
    left_out: float
    first_order: int = 0
    level: int = 0
    uncancelled: float = 0.0

    @property
    def m_count(self) -> range:
        return range(self.first_order, self.first_order + len(self.pairs))


def _products(first: PolarisedMap, second: PolarisedMap, sums: list[Array], alone: Any, start: int) -> MatrixPairSums:
    places, left_out = (tuple(first.inverse), tuple(second.inverse)), max(first.left_out, second.left_out)
    return MatrixPairSums(np.array(sums), alone, places, (first.basis_beams, second.basis_beams), left_out, start)


def whole_map(first: PolarisedMap, second: PolarisedMap, m_count: range) -> MatrixPairSums:
    """For maps of one cell."""
    known: tuple[dict[tuple[int, int], Array], ...] = {}, {}
    total = max(float(first.weight[0] * second.weight[0]), 1e-300)
    sums = [first.features(n, known[0]).T @ second.features(n, known[1]).conj() / total for n in m_count]
    return _products(first, second, sums, None, m_count.start)


def paired(first: PolarisedMap, second: PolarisedMap, layout: CellLayout, m_count: int) -> MatrixPairSums | None:
    """With p in one map and p′ in the other, both ways round. None if no two neighbours have polarisation."""
    ours, theirs = first.weight, second.weight
    if not (total := float(ours @ layout.around(theirs))) > 0:
        return None
    both = (ours > 0) & (theirs > 0)
    with_itself = (
        both * (ours * layout.around(theirs) + theirs * layout.around(ours)) / np.where(both, ours * theirs, 1)
    )
    with_itself /= max(float(with_itself @ (ours * theirs)), 1e-300)
    adjacent, pairs, alone = layout.adjacency(np.ones(len(layout.first), complex)), [], []
    known: tuple[dict[tuple[int, int], Array], ...] = {}, {}
    for n in progress.tracked("Pairing polarised cells", range(m_count)):
        a = first.features(n, known[0])
        b = np.conjugate(a if second is first else second.features(n, known[1]), order="C")
        forwards = a.T @ (adjacent @ b)
        backwards = forwards.conj().T if second is first else (adjacent @ a.conj()).conj().T @ b
        pairs.append((forwards + backwards) / total)
        alone.append((a.T * with_itself) @ b)
        adjacent.data *= layout.transport_phase
    steps = np.abs(first.uncancelled[layout.first] - first.uncancelled[layout.second]) ** 2
    of_a_pair = ours[layout.first] * ours[layout.second]
    uncancelled = float(of_a_pair @ steps / max(2 * of_a_pair.sum(), 1e-300))
    return replace(_products(first, second, pairs, np.array(alone), 0), uncancelled=uncancelled)


def _coefficients(responses: Array, places: tuple[tuple[int, int], ...], m_count: range) -> Array:
    """G_s,n+u as [n, feature, sky, k]."""
    last = max(m_count.stop + 1, responses.shape[3] // 2)
    rows = azimuthal.padded(responses, last, 3).transpose(0, 3, 2, 1, 4)
    return np.concatenate([rows[s, last + m_count.start + SPINS[u] :][: len(m_count)] for u, s in places], axis=1)


def moments_of_the_map(products: MatrixPairSums, first: Array, second: Array) -> list[Array]:
    """⟨Re M^YX M^Y′X′*⟩ as [Y, X, Y′, X′, k]: over pairs, and then, if they differ, with each cell alone."""
    m_count = range(products.first_order, min(products.m_count.stop, min(first.shape[3], second.shape[3]) // 2 + 3))
    kinds = [part for part in (products.pairs, products.alone) if part is not None]
    if not m_count:
        return [np.zeros((3, 3, 3, 3, first.shape[-1]))] * len(kinds)
    a = _coefficients(first, products.places[0], m_count)
    b = (a if second is first else _coefficients(second, products.places[1], m_count)).conj()
    a = a * azimuthal.multiplicity(m_count.stop)[m_count.start :, None, None, None]
    blocks = [
        [slice(*np.searchsorted([u for u, _ in places], [u, u + 1]) * basis_beams.shape[2]) for u in range(3)]
        for places, basis_beams in zip(products.places, products.basis_beams, strict=True)
    ]
    left = [a[:, block].reshape(-1, *a.shape[2:]).transpose(2, 1, 0).copy() for block in blocks[0]]
    results = []
    for sums in kinds:
        spins = np.empty((3, 3, a.shape[3], 3, 3), complex)
        for v, theirs in enumerate(blocks[1]):
            carried = sums[: len(m_count), :, theirs] @ b[:, theirs].reshape(len(m_count), -1, 3 * b.shape[3])
            for u, ours in enumerate(blocks[0]):
                spins[u, v] = left[u] @ carried[:, ours].reshape(-1, 3, b.shape[3]).transpose(2, 0, 1)
        fields = np.kron(_FROM_SPINS, _FROM_SPINS.conj()) @ spins.reshape(9, -1)
        results.append(fields.real.reshape(spins.shape).transpose(0, 3, 1, 4, 2))
    return results


def element(moments: Array, sky: str, spectrum: str) -> Array:
    """W^(sky → spectrum). The sky's TE stands for TE and ET together."""
    (x, x2), (y, y2) = (map("teb".index, name) for name in (sky, spectrum))
    moment = moments[y, x, y2, x2]
    return np.asarray(moment + moments[y, x2, y2, x] if sky == "te" else moment)
