"""The beam matrix W^(XX′→YY′), which takes the sky's spectra to those of a map of T, Q and U.

It is the polarised form of the local window: the mean of Re M^YX(p) M^Y′X′*(p′) over the direction φ of the wave
vector and over neighbouring cells p and p′. M^YX(p) is the field Y that the map maker recovers in cell p from a unit
plane wave of X. Planck's QuickPol is the same with p′ = p. See docs/theory/beam-matrix.md.

The recovered fields T, E − iB and E + iB have the spins u = 0, +2 and −2. With φ from +y, their harmonics e^(inφ) are

    M_u,n(p) = Σ_s K_us(p) Σ_g G_g,s,n+u S_g,n+u−s(p)

K is the inverse of the cell's normal matrix. G_g,s,m(ℓ) is azimuthal mode m of the response to X of the map maker's
sum of spin s, for the detectors of group g. S_g,m(p) = Σ_t w_t e^(−imβ_t) over that group's samples in the cell.

Expanding G in basis beams r separates the beams from the scan, which then enters only through the basis functions

    F_usr,n(p) = w_p K_us(p) Σ_g U_s,gr S_g,n+u−s(p)

for cell weights w_p. Their products are summed over cells once, and serve for every ℓ and for any beams in the basis.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...beam import azimuthal
from ...core.arrays import Array
from ...scan.cell_map import CellLayout
from ..bounds import TINY
from ..neighbour_sums import adjacency_by_mode, neighbour_products, same_cell_factors
from .normal_matrix import NormalMatrix
from .polarimeters import SPINS

INPUT_SPECTRA = ("tt", "ee", "bb", "te")
OBSERVED_SPECTRA = ("tt", "ee", "bb", "te", "tb", "eb")
SWAPPED_SPECTRA = ("et", "bt", "be")
"""These differ from TE, TB and EB only in the cross-spectrum of two maps."""
_MAX_SPIN = max(SPINS)
_TEB_FROM_SPINS = np.array([[1, 0, 0], [0, 0.5, 0.5], [0, 0.5j, -0.5j]])
"""Gives (T, E, B) from the fields of spin 0, +2 and −2, which are (T, E − iB, E + iB)."""

Moments = Callable[[int, Array], Array]
"""Takes a mode m of either sign and factors c of shape (group, r) to Σ_g S_g,m(p) c_gr, with shape (cell, r)."""
SpinPairs = tuple[tuple[int, int], ...]
"""The entries (u, s) of a map's inverse normal matrix that do not vanish, as sorted indices into `SPINS`."""
_MomentCache = dict[tuple[int, int], Array]


@dataclass(frozen=True)
class MapMakerModel:
    """What the map maker assumes about the detectors. It knows their angles γ and efficiencies ρ, but not their beams.

    Attributes
    ----------
    sums
        Four rows with one entry for each group: the sums over its detectors of 1, ρ e^(2iγ), ρ² and ρ² e^(4iγ), each
        times the factor on the detector's weights. They are tuples so that the cache can compare them.
    hwp
        Whether an ideal, fast-rotating half-wave plate modulates the polarisation.
    """

    sums: tuple[tuple[complex, ...], ...]
    hwp: bool


def single_cell_moments(moments: Array) -> Moments:
    """Treat the whole map as one cell, given its orientation moments S_g,m for m ≥ 0, with shape (group, m).

    Negative m follow from S_−m = S_m*. Modes beyond those given are zero.
    """

    def combine_groups(m: int, factors: Array) -> Array:
        moment = moments[:, abs(m)] if abs(m) < moments.shape[1] else np.zeros(len(moments))
        return np.asarray((moment if m >= 0 else moment.conj()) @ factors)[None]

    return combine_groups


@dataclass(frozen=True, eq=False)
class PolarisedMap:
    """A map of T, Q and U as the beam matrix sees it: how each cell was observed, solved for and weighted.

    Attributes
    ----------
    moments
        Gives the orientation moments S_g,m(p) of the cells.
    map_maker
        The detector angles and efficiencies that the map maker assumes.
    basis_beams
        U_s,gr, which expands the groups' responses in basis beams, with shape (spin s, group, basis beam).
    weight_from_hits
        Gives the estimator's weight of each cell from its hits, both with shape (cell,). By default they are equal.
    """

    moments: Moments
    map_maker: MapMakerModel
    basis_beams: Array
    weight_from_hits: Callable[[Array], Array] = np.asarray

    @cached_property
    def normal_matrix(self) -> NormalMatrix:
        """The map maker's normal matrix in each cell.

        Since α = β + γ, each of its sums is a moment of the scan times a sum over detectors. For example,
        Σ w ρ e^(2iα) = Σ_g S_g,−2 (Σ ρ e^(2iγ))_g. A half-wave plate averages the two that depend on α to zero.
        """
        hits, spin2, polarised_hits, spin4 = (
            self.moments(-spin, np.array(detector_sum)[:, None])[:, 0]
            for spin, detector_sum in zip((0, 2, 0, 4), self.map_maker.sums, strict=True)
        )
        if self.map_maker.hwp:
            spin2, spin4 = np.zeros_like(spin2), np.zeros_like(spin4)
        return NormalMatrix(hits.real, spin2, polarised_hits.real, spin4)

    @property
    def hits(self) -> Array:
        """The summed sample weight in each cell, with shape (cell,)."""
        return self.normal_matrix.hits

    @property
    def qu_conditioning(self) -> Array:
        """How well each cell separates Q from U, from 0 (not at all) to 1 (evenly spread angles)."""
        return self.normal_matrix.qu_conditioning

    @cached_property
    def weight(self) -> Array:
        """The estimator's weight w_p, with shape (cell,). It is 0 in cells that cannot separate Q from U."""
        return np.where(self.normal_matrix.is_solvable, self.weight_from_hits(self.hits), 0)

    @cached_property
    def unsolvable_fraction(self) -> float:
        """The fraction of the hits that is in cells that cannot separate Q from U."""
        return float(self.hits[~self.normal_matrix.is_solvable].sum() / max(self.hits.sum(), TINY))

    @cached_property
    def weighted_inverse(self) -> dict[tuple[int, int], Array]:
        """w_p K_us(p), with shape (cell,), for each entry (u, s) of the inverse normal matrix that does not vanish."""
        return self.normal_matrix.weighted_inverse(self.weight)

    def basis_functions(self, n: int, cache: _MomentCache) -> Array:
        """F_usr,n(p) = w_p K_us(p) Σ_g U_s,gr S_g,n+u−s(p), for the harmonic n.

        Parameters
        ----------
        n
            The harmonic e^(inφ) of the recovered field, with φ from +y.
        cache
            The sums over groups, by (s, m). Each serves up to three harmonics, so pass the same dictionary, empty at
            first, for successive n. It is updated in place.

        Returns
        -------
        F, with shape (cell, basis function). The columns run over the keys (u, s) of `weighted_inverse`, and within
        each over the basis beams r.
        """
        basis_size = self.basis_beams.shape[2]
        functions = np.empty((len(self.weighted_inverse), basis_size, len(self.hits)), complex)
        for block, ((u, s), inverse) in zip(functions, self.weighted_inverse.items(), strict=True):
            m = n + SPINS[u] - SPINS[s]
            if (s, m) not in cache:
                cache[s, m] = np.ascontiguousarray(self.moments(m, self.basis_beams[s]).T)
            np.multiply(cache[s, m], inverse, out=block)
        for s, m in list(cache):
            lowest_m_needed_next = n + 1 - _MAX_SPIN - SPINS[s]
            if m < lowest_m_needed_next:
                del cache[s, m]
        return functions.reshape(len(functions) * basis_size, len(self.hits)).T


@dataclass(frozen=True, eq=False)
class MatrixPairSums:
    """The part of the beam matrix that depends on the scan alone, between maps a and b (which may be the same map).

    Attributes
    ----------
    pairs
        Σ_pairs F_a,n(p) F*_b,n(p′) e^(−inδ) / Σ_pairs w_a(p) w_b(p′), for the basis functions F of the two maps and
        the rotation δ of north from p to p′. Its shape is (n, basis function of a, basis function of b).
    same_cell
        The same weighted mean with p′ = p, or None if each map is a single cell.
    spin_pairs
        For each map, the (u, s) of its blocks of basis functions.
    basis_beams
        For each map, its basis U, with shape (spin s, group, basis beam).
    excluded_fraction
        The fraction of the hits in cells that cannot separate Q from U, for the map where that is larger.
    first_harmonic
        The n of the first row of `pairs`.
    level
        The sums come from 1 in 2^level of the map's tiles.
    imbalance_variance
        ½⟨|x(p) − x(p′)|²⟩ over neighbours in map a, where x = Σwρe^(2iα)/Σwρ². It is 0 for matched pairs of detectors.
    """

    pairs: Array
    same_cell: Array | None
    spin_pairs: tuple[SpinPairs, SpinPairs]
    basis_beams: tuple[Array, Array]
    excluded_fraction: float
    first_harmonic: int = 0
    level: int = 0
    imbalance_variance: float = 0.0

    @property
    def harmonics(self) -> range:
        """The harmonics n that `pairs` holds."""
        return range(self.first_harmonic, self.first_harmonic + len(self.pairs))


def single_cell_sums(map_a: PolarisedMap, map_b: PolarisedMap, harmonics: range) -> MatrixPairSums:
    """F_a,n F*_b,n / (w_a w_b) for each n in `harmonics`, for maps that are each treated as a single cell.

    This gives the beam matrix of the average beam, as if every cell were scanned like the map as a whole.
    """
    cache_a: _MomentCache = {}
    cache_b: _MomentCache = {}
    weight = max(float(map_a.weight[0] * map_b.weight[0]), TINY)
    products = [map_a.basis_functions(n, cache_a).T @ map_b.basis_functions(n, cache_b).conj() for n in harmonics]
    return MatrixPairSums(
        np.array(products) / weight,
        None,
        (tuple(map_a.weighted_inverse), tuple(map_b.weighted_inverse)),
        (map_a.basis_beams, map_b.basis_beams),
        max(map_a.unsolvable_fraction, map_b.unsolvable_fraction),
        first_harmonic=harmonics.start,
    )


def _imbalance_variance(sky_map: PolarisedMap, layout: CellLayout) -> float:
    """½⟨|x(p) − x(p′)|²⟩ over neighbouring cells, weighted by w_p w_p′, where x = Σwρe^(2iα)/Σwρ².

    The sums are over a cell's samples, with weight w, polarisation efficiency ρ and polarisation angle α on the sky.
    """
    imbalance = sky_map.normal_matrix.imbalance
    squared_differences = np.abs(imbalance[layout.first] - imbalance[layout.second]) ** 2
    pair_weights = sky_map.weight[layout.first] * sky_map.weight[layout.second]
    return float(pair_weights @ squared_differences / max(2 * pair_weights.sum(), TINY))


def polarised_pair_sums(
    map_a: PolarisedMap, map_b: PolarisedMap, layout: CellLayout, harmonic_count: int
) -> MatrixPairSums | None:
    """Average the products of two maps' basis functions over neighbouring cells. See `MatrixPairSums` for the formula.

    Parameters
    ----------
    map_a, map_b
        The maps, with one cell of each pair in each. For an auto-spectrum, pass the same object twice.
    layout
        The cells of both maps, and which of them share an edge.
    harmonic_count
        The number of harmonics n = 0, 1, … to sum.

    Returns
    -------
    The sums, or None if no two neighbouring cells can both separate Q from U.
    """
    pair_weight = float(map_a.weight @ layout.sum_over_neighbours(map_b.weight))
    if not pair_weight > 0:
        return None
    self_pairing = same_cell_factors(layout, map_a.weight, map_b.weight)
    self_pairing /= max(float(self_pairing @ (map_a.weight * map_b.weight)), TINY)

    cache_a: _MomentCache = {}
    cache_b: _MomentCache = {}
    pair_means, same_cell_means = [], []
    for n, adjacency in adjacency_by_mode(layout, harmonic_count, "Summing over neighbouring polarised cells"):
        functions_a = map_a.basis_functions(n, cache_a)
        functions_b = functions_a if map_b is map_a else map_b.basis_functions(n, cache_b)
        products = neighbour_products(adjacency, functions_a, functions_b, same_cell=self_pairing)
        pair_means.append(products.pairs / pair_weight)
        same_cell_means.append(products.same_cell)
    return MatrixPairSums(
        np.array(pair_means),
        np.array(same_cell_means),
        (tuple(map_a.weighted_inverse), tuple(map_b.weighted_inverse)),
        (map_a.basis_beams, map_b.basis_beams),
        max(map_a.unsolvable_fraction, map_b.unsolvable_fraction),
        imbalance_variance=_imbalance_variance(map_a, layout),
    )


def _beam_coefficients(responses: Array, spin_pairs: SpinPairs, harmonics: range) -> Array:
    """The coefficient G_r,s,n+u of each basis function F_usr,n, with shape (n, basis function, input field, k).

    `responses` is G, with shape (spin s, input field, basis beam, m, k) and m = −M … M.
    """
    m_max = max(harmonics.stop - 1 + _MAX_SPIN, responses.shape[3] // 2)
    by_mode = azimuthal.resize_modes(responses, m_max, 3).transpose(0, 3, 2, 1, 4)  # (s, m, basis beam, input field, k)
    blocks = []
    for u, s in spin_pairs:
        first_row = m_max + harmonics.start + SPINS[u]
        blocks.append(by_mode[s, first_row : first_row + len(harmonics)])
    return np.concatenate(blocks, axis=1)


def _slices_by_spin(spin_pairs: SpinPairs, basis_size: int) -> list[slice]:
    """For each spin u of the recovered field, the range of basis functions that contribute to it."""
    edges = np.searchsorted([u for u, _ in spin_pairs], np.arange(len(SPINS) + 1)) * basis_size
    return [slice(edges[u], edges[u + 1]) for u in range(len(SPINS))]


def response_products(pair_sums: MatrixPairSums, responses_a: Array, responses_b: Array) -> list[Array]:
    """Combine the beams with the scan's sums to get ⟨Re M_a^YX(p) M_b^Y′X′*(p′)⟩, over directions and cells.

    For recovered fields of spins u and v, the product is Σ_n Σ_ij G^X_i,n P_n,ij G^X′*_j,n. Here P is `pair_sums`, and
    i and j run over the basis functions of those spins. The spins are then converted to T, E and B. Harmonics −n and n
    contribute equally to the real part, so only n ≥ 0 is summed, with n > 0 counted twice.

    Parameters
    ----------
    pair_sums
        The means of the products of the two maps' basis functions.
    responses_a, responses_b
        G of each map, from `sky_responses`, with shape (spin s, input field X, basis beam, m, k) and m = −M … M.

    Returns
    -------
    The mean over neighbouring cells, followed by the mean with p′ = p if `pair_sums` has that. Each is dimensionless,
    with shape (Y, X, Y′, X′, k), and the fields are in the order T, E, B.
    """
    variants = [sums for sums in (pair_sums.pairs, pair_sums.same_cell) if sums is not None]
    k_count = responses_a.shape[-1]
    highest_harmonic = min(responses_a.shape[3], responses_b.shape[3]) // 2 + _MAX_SPIN
    harmonics = range(pair_sums.first_harmonic, min(pair_sums.harmonics.stop, highest_harmonic + 1))
    if not harmonics:
        return [np.zeros((3, 3, 3, 3, k_count))] * len(variants)

    coefficients_a = _beam_coefficients(responses_a, pair_sums.spin_pairs[0], harmonics)
    if responses_b is responses_a:
        conjugates_b = coefficients_a.conj()
    else:
        conjugates_b = _beam_coefficients(responses_b, pair_sums.spin_pairs[1], harmonics).conj()
    coefficients_a = coefficients_a * azimuthal.multiplicity(harmonics.stop)[harmonics.start :, None, None, None]
    slices_a, slices_b = (
        _slices_by_spin(spin_pairs, basis.shape[2])
        for spin_pairs, basis in zip(pair_sums.spin_pairs, pair_sums.basis_beams, strict=True)
    )
    # Both contractions are laid out as matrix products, for BLAS. These have shape (k, X, n·i).
    left_factors = [coefficients_a[:, rows].reshape(-1, 3, k_count).transpose(2, 1, 0).copy() for rows in slices_a]

    results = []
    for sums in variants:
        by_spin = np.empty((3, 3, k_count, 3, 3), complex)  # (u, v, k, X, X′)
        for v, columns in enumerate(slices_b):
            right_factor = conjugates_b[:, columns].reshape(len(harmonics), -1, 3 * k_count)  # (n, j, X′·k)
            summed_over_j = sums[: len(harmonics), :, columns] @ right_factor  # (n, i, X′·k)
            for u, rows in enumerate(slices_a):
                by_spin[u, v] = left_factors[u] @ summed_over_j[:, rows].reshape(-1, 3, k_count).transpose(2, 0, 1)
        by_field = np.kron(_TEB_FROM_SPINS, _TEB_FROM_SPINS.conj()) @ by_spin.reshape(9, -1)  # (Y·Y′, k·X·X′)
        results.append(by_field.real.reshape(by_spin.shape).transpose(0, 3, 1, 4, 2))
    return results


def matrix_element(products: Array, input_spectrum: str, observed_spectrum: str) -> Array:
    """The element W^(XX′→YY′) of the beam matrix, with shape (k,), for spectra named like "tt" and "bb".

    `products` is one result of `response_products`, with shape (Y, X, Y′, X′, k). The sky's TE and ET are equal, so
    the input "te" gives the sum of both terms.
    """
    input_a, input_b = map("teb".index, input_spectrum)
    observed_a, observed_b = map("teb".index, observed_spectrum)
    window = products[observed_a, input_a, observed_b, input_b]
    if input_spectrum == "te":
        window = window + products[observed_a, input_b, observed_b, input_a]
    return np.asarray(window)
