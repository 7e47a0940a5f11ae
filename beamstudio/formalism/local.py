"""The local window: the mean product of the effective beams of neighbouring cells of a temperature map.

Wu et al. (2001) average the beam over the whole map and then square it (eq. 5-9). Where the orientation drifts across
the map, that assumes cross-linking which no pixel has. The local window instead restricts their average over pairs of
pixels (eq. 5-5) to cells p and p′ that share an edge. It is this project's own: see docs/theory/local-window.md.

    b_m(p)   = Σ_g b_g,m S_g,m(p) / H(p)                                   the beam of cell p (eq. 4-7)
    B²_local = Σ_m Re Σ_pairs w_p w_p′ b_m(p) b_m*(p′) e^(−imδ) / Σ_pairs w_p w_p′

b_g,m(ℓ) is azimuthal mode m of the beam of group g, and S_g,m(p) = Σ_t w_t e^(−imβ_t) over that group's samples in the
cell. H(p) is the cell's hits (its summed sample weight), w_p its weight in the power-spectrum estimator, and δ the
rotation of north from p to p′. The sums over cells do not depend on ℓ, so they are done once, as `PairSums`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..beam import azimuthal
from ..core import parallel
from ..core.arrays import Array
from ..scan.cell_map import CellMoments
from .basis import project_onto_basis
from .bounds import TINY
from .neighbour_sums import adjacency_by_mode, neighbour_products, same_cell_factors, single_group_products

_LOW_HITS = 0.1
"""A cell under this fraction of the mean hits counts as poorly observed. It is a judgement, meant to pick out the edge
of a map and not its ordinary variation in depth. It decides a warning, and no window depends on it."""
_PROGRESS_LABEL = "Summing over neighbouring cells"


@dataclass(frozen=True, eq=False)
class WeightedMap:
    """A temperature map as the local window sees it: how each cell was observed, and how the estimator weights it.

    Attributes
    ----------
    moments
        The orientation moments S_g,m(p) of each group of samples in each cell.
    scales
        The factor on each group's sample weights, with shape (group,). Only their ratios matter.
    basis
        U_m,gr, which expands the groups' beams in basis beams, with shape (m, group, basis beam).
    weight
        w_p, with shape (cell,). It is 0 in cells with no hits, and its normalisation is arbitrary.
    """

    moments: CellMoments
    scales: Array
    basis: Array
    weight: Array

    @cached_property
    def hits(self) -> Array:
        """H(p) = Σ_g scale_g S_g,0(p), with shape (cell,)."""
        return self.moments.hits(self.scales)

    @cached_property
    def weight_per_hit(self) -> Array:
        """w_p / H(p), with shape (cell, 1). It is 0 in cells with no hits."""
        return np.divide(self.weight, self.hits, out=np.zeros(len(self.hits)), where=self.hits > 0)[:, None]

    def basis_moments(self, m: int) -> Array:
        """Σ_g S_g,m(p) U_m,gr, with shape (cell, basis beam)."""
        return self.moments.sum_over_groups(m, self.basis[m])


@dataclass(frozen=True, eq=False)
class PairSums:
    """The part of the local window that depends on the scan alone, for one map or between two.

        P_m,rs = Σ_pairs w_p w_p′ F_r,m(p) F*_s,m(p′) e^(−imδ)

    F_r,m(p) = Σ_g S_g,m(p) U_m,gr / H(p) is the coefficient of basis beam r in the beam of cell p. p is in map a and
    p′ in map b, and each pair of neighbours is taken in both directions.

    Attributes
    ----------
    sums
        P, with shape (m, r, s).
    bases
        U of map a and of map b, each with shape (m, group, basis beam).
    """

    sums: Array
    bases: tuple[Array, Array]

    def power_sum(self, group_modes_a: Array, group_modes_b: Array) -> Array:
        """The numerator of the local window, Σ_m Re Σ_pairs w_p w_p′ b_m(p) b_m*(p′) e^(−imδ), with shape (ℓ,).

        The arguments are the azimuthal modes b_g,m(ℓ) of the two maps' beams, each with shape (group, m, ℓ).
        """
        basis_modes_a = project_onto_basis(group_modes_a, self.bases[0])
        if group_modes_b is group_modes_a and self.bases[1] is self.bases[0]:
            return self.contract(basis_modes_a, basis_modes_a)
        return self.contract(basis_modes_a, project_onto_basis(group_modes_b, self.bases[1]))

    def contract(self, basis_modes_a: Array, basis_modes_b: Array) -> Array:
        """Σ_m Re Σ_rs c_r,m P_m,rs c′*_s,m, with shape (ℓ,), for basis beams c and c′ of shape (m, basis beam, ℓ)."""
        m_count = min(len(basis_modes_a), len(basis_modes_b), len(self.sums))
        summed_over_b = self.sums[:m_count] @ basis_modes_b[:m_count].conj()
        power_by_m = (basis_modes_a[:m_count] * summed_over_b).real.sum(axis=1)
        return azimuthal.multiplicity(m_count) @ power_by_m

    def weight_sum(self, scales_a: Array, scales_b: Array) -> float:
        """The denominator of the local window, Σ_pairs w_p w_p′, from the maps' weight factors of shape (group,).

        It is the numerator at ℓ = 0, where each group's b_0 equals its weight factor and the other modes vanish.
        """
        return float(self.power_sum(scales_a[:, None, None], scales_b[:, None, None])[0])


@dataclass(frozen=True, eq=False)
class NeighbourSums:
    """The pair sums of one map's local window, with the variants of them from which its errors are estimated.

    Attributes
    ----------
    pairs
        The sums over all neighbouring cells, which give the local window.
    same_cell
        The sums with p′ = p. Their window exceeds the local one by the beam's scatter, ½⟨|b(p) − b(p′)|²⟩.
    alternative_weight
        The sums under a second choice of cell weights w_p, if one was given.
    paired_fraction
        The fraction of the hits that is in cells with an observed neighbour.
    low_hit_fraction
        The fraction of Σ w_p² that is in cells with under a tenth of the mean hits.
    tile_subsets
        `pairs` split among disjoint subsets of the map's tiles (blocks of 8×8 cells), for `tile_sampling_error`.
    fewer_offsets
        Trials of `pairs` with pointing for fewer focal-plane offsets, for `offset_sharing_error`.
    """

    pairs: PairSums
    same_cell: PairSums
    alternative_weight: PairSums | None
    paired_fraction: float
    low_hit_fraction: float
    tile_subsets: tuple[PairSums, ...] = ()
    fewer_offsets: tuple[PairSums, ...] = ()


def _paired_fraction(sky_map: WeightedMap) -> float:
    has_neighbour = sky_map.moments.layout.sum_over_neighbours(sky_map.hits) > 0
    return float(sky_map.hits[has_neighbour].sum() / max(sky_map.hits.sum(), TINY))


def _low_hit_fraction(sky_map: WeightedMap) -> float:
    if not len(sky_map.hits):
        return 0.0
    has_few_hits = sky_map.hits < _LOW_HITS * sky_map.hits.mean()
    squared_weight = sky_map.weight**2
    return float(squared_weight[has_few_hits].sum() / max(squared_weight.sum(), TINY))


def _sums_mode_by_mode(
    maps: Sequence[WeightedMap], subsets: Sequence[Array], self_pairing: Array
) -> tuple[Array, Array, Array]:
    """P of `PairSums` for each of `maps`; for each subset of the first; and for its cells paired with themselves."""
    sky_map, weights_per_hit = maps[0], [each.weight_per_hit for each in maps]

    def sum_one_mode(job: tuple[int, Any]) -> tuple[list[Array], Array, Array | None]:
        m, adjacency = job
        moments = sky_map.basis_moments(m)
        values = moments * weights_per_hit[0]
        products = neighbour_products(adjacency, values, values, subsets=subsets, same_cell=self_pairing)
        by_map = [products.pairs]
        for weight_per_hit in weights_per_hit[1:]:
            values = moments * weight_per_hit
            by_map.append(neighbour_products(adjacency, values, values).pairs)
        return by_map, products.by_subset[: len(subsets)], products.same_cell

    jobs = adjacency_by_mode(sky_map.moments.layout, len(sky_map.basis), _PROGRESS_LABEL)
    by_map, by_subset, same_cell = zip(*parallel.parallel_map(sum_one_mode, jobs, len(sky_map.hits)), strict=True)
    return np.stack(by_map, axis=1), np.stack(by_subset, axis=1), np.array(same_cell)


def _sums_of_single_group(
    maps: Sequence[WeightedMap], subsets: Sequence[Array], self_pairing: Array
) -> tuple[Array, Array, Array]:
    """The same as `_sums_mode_by_mode`, in about 60% of the time, if one group of samples makes the whole map."""
    moments, basis = maps[0].moments, maps[0].basis
    assert moments.single_group is not None
    factors = np.array([each.weight_per_hit[:, 0] for each in maps])
    pairs, same_cell = single_group_products(
        moments.layout, moments.single_group, factors, subsets, self_pairing, _PROGRESS_LABEL
    )
    basis_products = basis.transpose(0, 2, 1) @ basis.conj()
    pairs = pairs[..., None, None] * basis_products
    return pairs[: len(maps)], pairs[len(maps) :], same_cell[:, None, None] * basis_products


def auto_pair_sums(maps: Sequence[WeightedMap], subsets: Sequence[Array] = ()) -> NeighbourSums:
    """Sum over the neighbouring cells of one map, for the local window of its auto-spectrum. See `PairSums`.

    Parameters
    ----------
    maps
        The map with the estimator's cell weights, optionally followed by the same map with other cell weights.
    subsets
        Arrays of cell indices that partition the map. If given, the sums are also returned for each.
    """
    sky_map = maps[0]
    self_pairing = same_cell_factors(sky_map.moments.layout, sky_map.weight, sky_map.weight)
    is_single_group = sky_map.moments.single_group is not None and len(sky_map.basis) == sky_map.moments.m_count
    sum_pairs = _sums_of_single_group if is_single_group else _sums_mode_by_mode
    by_map, by_subset, same_cell = sum_pairs(maps, subsets, self_pairing)
    bases = sky_map.basis, sky_map.basis
    return NeighbourSums(
        PairSums(by_map[0], bases),
        PairSums(same_cell, bases),
        PairSums(by_map[1], bases) if len(maps) > 1 else None,
        _paired_fraction(sky_map),
        _low_hit_fraction(sky_map),
        tuple(PairSums(sums, bases) for sums in by_subset),
    )


def cross_pair_sums(map_a: WeightedMap, map_b: WeightedMap) -> PairSums:
    """Sum over neighbouring cells with one in each map, for the local window of their cross-spectrum.

    See `PairSums` for the formula. The two maps must have the same layout of cells.
    """
    m_count = min(len(map_a.basis), len(map_b.basis))
    sums = []
    for m, adjacency in adjacency_by_mode(map_a.moments.layout, m_count, "Summing over the two maps' cells"):
        values_a = map_a.basis_moments(m) * map_a.weight_per_hit
        values_b = map_b.basis_moments(m) * map_b.weight_per_hit
        sums.append(neighbour_products(adjacency, values_a, values_b).pairs)
    return PairSums(np.array(sums), (map_a.basis, map_b.basis))


def cross_power(modes_a: Array, modes_b: Array, m_min: int = 0) -> Array:
    """Σ Re b_m b′*_m over |m| ≥ `m_min`, with shape (ℓ,), for two beams' azimuthal modes of shape (m, ℓ).

    With `m_min` = 0 this is the mean of Re B̃ B̃′* over directions: Wu et al. (2001), eq. 5-7.
    """
    m_count = min(len(modes_a), len(modes_b))
    products = (modes_a[m_min:m_count] * modes_b[m_min:m_count].conj()).real
    return azimuthal.multiplicity(m_count)[m_min:] @ products


def local_window(pair_sums: PairSums, group_modes: Array, scales: Array, average: Array) -> Array:
    """B²_local = Σ_m Re Σ_pairs w_p w_p′ b_m(p) b_m*(p′) e^(−imδ) / Σ_pairs w_p w_p′, for one map.

    Parameters
    ----------
    pair_sums
        The map's sums over neighbouring cells.
    group_modes
        Azimuthal modes b_g,m(ℓ) of each group's beam, with shape (group, m, ℓ).
    scales
        The factor on each group's sample weights, with shape (group,).
    average
        The beam averaged over the whole map, b̄_m(ℓ), with shape (m, ℓ). It supplies |b̄_m|² for the modes beyond
        those that the scan summary keeps in each cell.

    Returns
    -------
    B²_local, with shape (ℓ,). Negative values, which neighbours with very different beams can give, are set to 0.
    """
    low_modes = pair_sums.power_sum(group_modes, group_modes) / max(pair_sums.weight_sum(scales, scales), TINY)
    high_modes = cross_power(average, average, len(pair_sums.sums))
    return np.maximum(low_modes + high_modes, 0)


def _numerators_and_denominators(
    variants: Sequence[PairSums], group_modes: Array, scales: Array
) -> tuple[Array, Array]:
    """Those of the local window, with shapes (variant, ℓ) and (variant, 1), for pair sums that share one basis."""
    basis = variants[0].bases[0]
    basis_modes = project_onto_basis(group_modes, basis)
    basis_scales = project_onto_basis(scales[:, None, None], basis)
    numerators = np.array([pair_sums.contract(basis_modes, basis_modes) for pair_sums in variants])
    denominators = np.array([pair_sums.contract(basis_scales, basis_scales) for pair_sums in variants])
    return numerators, denominators


def tile_sampling_error(neighbours: NeighbourSums, group_modes: Array, scales: Array) -> Array:
    """The standard error of the local window from evaluating only a subsample of the map's tiles.

    The subsample is split into n disjoint subsets, with numerators N_j and denominators D_j. The window
    B² = Σ N_j / Σ D_j is a ratio estimator, whose variance is

        σ² = n/(n − 1) · Σ_j (N_j − B² D_j)² / (Σ_j D_j)²

    This takes the tiles to be drawn from very many: the caller corrects for the fraction that was drawn. See
    docs/theory/local-window.md.

    Parameters
    ----------
    neighbours
        The map's pair sums, of which `tile_subsets` are used.
    group_modes
        Azimuthal modes b_g,m(ℓ) of each group's beam, with shape (group, m, ℓ).
    scales
        The factor on each group's sample weights, with shape (group,).

    Returns
    -------
    The absolute 1σ error of B²_local, with shape (ℓ,). It is 0 if there are fewer than two subsets.
    """
    count = len(neighbours.tile_subsets)
    if count < 2:
        return np.zeros(group_modes.shape[2])
    numerators, denominators = _numerators_and_denominators(neighbours.tile_subsets, group_modes, scales)
    window = numerators.sum(axis=0) / denominators.sum()
    residuals = numerators - window * denominators
    return np.sqrt(count / (count - 1) * (residuals**2).sum(axis=0)) / denominators.sum()


def offset_sharing_error(neighbours: NeighbourSums, group_modes: Array, scales: Array) -> Array:
    """The error of the local window from letting nearby detectors share the pointing of one focal-plane offset.

    It is estimated as √⟨(B²_j − B²)²⟩, over trials j that keep only a quarter of the offsets. See
    docs/theory/local-window.md.

    Parameters
    ----------
    neighbours
        The map's pair sums, of which `pairs` and `fewer_offsets` are used.
    group_modes
        Azimuthal modes b_g,m(ℓ) of each group's beam, with shape (group, m, ℓ).
    scales
        The factor on each group's sample weights, with shape (group,).

    Returns
    -------
    The absolute rms change of B²_local, with shape (ℓ,). It is 0 if there are no trials.
    """
    if not neighbours.fewer_offsets:
        return np.zeros(group_modes.shape[2])
    numerators, denominators = _numerators_and_denominators(
        (neighbours.pairs, *neighbours.fewer_offsets), group_modes, scales
    )
    window = numerators[0] / denominators[0]
    # In this form, a trial that is left with no pairs contributes no change.
    changes = (numerators[1:] - window * denominators[1:]) / np.maximum(denominators[1:], TINY)
    return np.sqrt((changes**2).mean(axis=0))


def spreads(neighbours: NeighbourSums, group_modes: Array, scales: Array) -> tuple[Array, Array]:
    """`tile_sampling_error` and `offset_sharing_error`, for the same arguments."""
    return tile_sampling_error(neighbours, group_modes, scales), offset_sharing_error(neighbours, group_modes, scales)
