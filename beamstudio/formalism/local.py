"""The local window: the pair average of pixel beams over cells that share an edge.

b_m(p) = Σ_g b_g,m S_g,m(p) / H(p), where H is the cell's hits. So the sums over pairs collapse to a small
matrix for each m.
"""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, repeat

import numpy as np

from ..beam import azimuthal
from ..core import parallel, progress
from ..core.arrays import Array
from ..scan.cell_map import CellMoments
from .basis import in_basis

_FEW_HITS = 0.1


@dataclass(frozen=True, eq=False)
class WeightedMap:
    """A map's cells, each with the `weight` w_p that the estimator gives it. `scales` are its groups'."""

    moments: CellMoments
    scales: Array
    basis: Array
    weight: Array

    def per_hit(self) -> Array:
        hits = self.moments.hits(self.scales)
        return np.divide(self.weight, hits, out=np.zeros(len(hits)), where=hits > 0)


@dataclass(frozen=True, eq=False)
class PairSums:
    """Σ_pairs w_p w_p′ F_r,m(p) F*_s,m(p′) e^(−imδ) as [m, r, s], where F is a shape's share of the cell's beam."""

    sums: Array
    bases: tuple[Array, Array]

    def of(self, first: Array, second: Array) -> Array:
        """The sum over pairs and orders, for the two maps' b[group, m, ℓ]."""
        a = in_basis(first, self.bases[0])
        b = a if second is first and self.bases[1] is self.bases[0] else in_basis(second, self.bases[1])
        return self.of_basis_beams(a, b)

    def of_basis_beams(self, a: Array, b: Array) -> Array:
        m_count = min(len(a), len(b), len(self.sums))
        by_order = (a[:m_count] * (self.sums[:m_count] @ b[:m_count].conj())).real.sum(axis=1)
        return azimuthal.multiplicity(m_count) @ by_order

    def total(self, first: Array, second: Array) -> float:
        """Σ_pairs w_p w_p′, for the two maps' scales."""
        return float(self.of(first[:, None, None], second[:, None, None])[0])


@dataclass(frozen=True, eq=False)
class NeighbourSums:
    """`alone` has each cell of a pair with itself. `other` has the pairs under the other usual weighting.

    `paired` is the share of the hits that lie in cells with a neighbour. `thin` is the share of the squared weight
    in cells with few hits. `parts` add up to `pairs`. Each of `coarser` has the pairs with fewer places in the focal
    plane.
    """

    pairs: PairSums
    alone: PairSums
    other: PairSums | None
    paired: float
    thin: float
    parts: tuple[PairSums, ...] = ()
    coarser: tuple[PairSums, ...] = ()


def _symmetric(sums: Array) -> Array:
    return (sums + sums.conj().transpose(0, 2, 1)) / 2


def pair_within(weightings: Sequence[WeightedMap], parts: Sequence[Array] = ()) -> NeighbourSums:
    """For one map, as the estimator weights it; and, if a second is given, under another weighting.

    `parts` are sets of cells that together hold each one once.
    """
    ours = weightings[0]
    layout, hits = ours.moments.layout, ours.moments.hits(ours.scales)
    per_hit = [weighting.per_hit() for weighting in weightings]
    with_itself = per_hit[0] * layout.around(ours.weight * (hits > 0)) / np.where(hits > 0, 2 * hits, 1)

    def of_one_order(job: tuple[int, Array]) -> list[Array]:
        m, transport_phase = job
        beams, adjacent = ours.moments.combined(m, ours.basis[m]), layout.adjacency(transport_phase)
        first, *others = (beams * factor[:, None] for factor in per_hit)
        beside = adjacent @ first.conj()
        return [
            (beams * with_itself[:, None]).T @ beams.conj(),
            *(b.T @ (adjacent @ b.conj()) for b in others),
            *([first[rows].T @ beside[rows] for rows in parts] or [first.T @ beside]),
        ]

    carried = accumulate(repeat(layout.transport_phase), operator.mul, initial=np.ones(len(layout.first), complex))
    jobs = zip(progress.tracked("Pairing neighbours", range(len(ours.basis))), carried, strict=False)
    alone, *sums = np.swapaxes(list(parallel.each(of_one_order, jobs, len(hits))), 0, 1)
    bases = ours.basis, ours.basis
    products = [PairSums(_symmetric(each), bases) for each in sums]
    other, in_parts = products[: len(weightings) - 1], products[len(weightings) - 1 :]
    pairs = PairSums(np.sum([part.sums for part in in_parts], axis=0), bases)
    paired = hits[layout.around(hits) > 0].sum() / max(hits.sum(), 1e-300)
    thin = (
        ours.weight**2 @ (hits < _FEW_HITS * hits.mean()) / max(ours.weight @ ours.weight, 1e-300) if len(hits) else 0
    )
    return NeighbourSums(
        pairs,
        PairSums(np.array(alone), bases),
        other[0] if other else None,
        float(paired),
        float(thin),
        tuple(in_parts) if parts else (),
    )


def pair_between(first: WeightedMap, second: WeightedMap) -> PairSums:
    """With p in one map and p′ in the other, both ways round. They share a layout."""
    layout, sums = first.moments.layout, []
    factors = first.per_hit()[:, None], second.per_hit()[:, None]
    adjacent = layout.adjacency(np.ones(len(layout.first), complex))
    for m in progress.tracked("Pairing the two maps", range(min(len(first.basis), len(second.basis)))):
        ours = first.moments.combined(m, first.basis[m]) * factors[0]
        theirs = second.moments.combined(m, second.basis[m]) * factors[1]
        sums.append(ours.T @ (adjacent @ theirs.conj() + (adjacent.T @ theirs).conj()))
        adjacent.data *= layout.transport_phase
    return PairSums(np.array(sums), (first.basis, second.basis))


def cross_power(first: Array, second: Array, start: int = 0) -> Array:
    """Σ_m Re b_m b′*_m, over the orders from ±`start` outwards."""
    m_count = min(len(first), len(second))
    return azimuthal.multiplicity(m_count)[start:] @ (first[start:m_count] * second[start:m_count].conj()).real


def local_window(products: PairSums, grouped: Array, scales: Array, average: Array) -> Array:
    """Σ_m Re Σ_pairs w_p w_p′ b_m(p) b_m*(p′) e^(−imδ) / Σ_pairs w_p w_p′.

    Orders past those of the summary are taken from the average beam.
    """
    local = products.of(grouped, grouped) / max(products.total(scales, scales), 1e-300)
    return np.maximum(local + cross_power(average, average, len(products.sums)), 0)


def spreads(neighbours: NeighbourSums, grouped: Array, scales: Array) -> tuple[Array, Array]:
    """The local window's standard error, were its tiles drawn from very many; and its rms change with fewer places."""
    basis_beams = in_basis(
        np.concatenate([grouped, np.zeros_like(grouped[..., :1])], axis=2), neighbours.pairs.bases[0]
    )
    # The last column is the beam at ℓ = 0, which gives the sum of the weights.
    basis_beams[:1, :, -1:] = in_basis(scales[:, None, None], neighbours.pairs.bases[0])
    whole, *rest = (
        products.of_basis_beams(basis_beams, basis_beams)
        for products in (neighbours.pairs, *neighbours.parts, *neighbours.coarser)
    )
    sums, count = np.reshape(rest, (-1, len(whole))), len(neighbours.parts)
    departures = (sums[:, :-1] - sums[:, -1:] * whole[:-1] / whole[-1]) ** 2
    of_parts = departures[:count].sum(axis=0) * count / max(count - 1, 1) / whole[-1] ** 2
    of_places = (departures[count:] / np.maximum(sums[count:, -1:], 1e-100) ** 2).sum(axis=0) / max(
        len(sums) - count, 1
    )
    return np.sqrt(of_parts), np.sqrt(of_places)


def white_power(ell: Array, scatter: Array, spectrum: Array, pixel_area: float) -> float:
    """N = Ω_pixel Σ_ℓ (2ℓ+1)/4π · ½⟨|b(p) − b(p′)|²⟩ C_ℓ, for evenly spaced ℓ: what scatter adds to the map."""
    return float(pixel_area * (ell[1] - ell[0]) * ((2 * ell + 1) * scatter * spectrum).sum() / (4 * np.pi))
