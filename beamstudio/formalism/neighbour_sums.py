"""Sums over pairs of cells that share an edge: the kernel of both the local window and the polarised beam matrix.

Each of those is a weighted mean of the response in one cell times the conjugate of the response in its neighbour.
The responses are linear in the beams, so the sum over cells can be done once, as a small matrix for each azimuthal
mode m. It is taken between two maps, a and b, on the same cells. An auto-spectrum is the case of one map given twice.

The method is this project's own. It restricts the pair average of Wu et al. (2001), eq. 5-5, to neighbouring cells:
see docs/theory/local-window.md.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core import parallel, progress
from ..core.arrays import Array
from ..scan.cell_map import CellLayout

_MOMENTS_PER_BLOCK = 2**16
"""Moments that `single_group_products` multiplies together: 1 MiB, which stays in the processor's cache."""


class ModeProducts(NamedTuple):
    """The result of `neighbour_products` for one azimuthal mode. r and s are the columns of the two maps' values.

    Attributes
    ----------
    by_subset
        The sum over neighbouring pairs for each subset of the cells, with shape (subset, r, s).
    same_cell
        The sum with each cell paired with itself, with shape (r, s), or None if it was not asked for.
    """

    by_subset: Array
    same_cell: Array | None

    @property
    def pairs(self) -> Array:
        """The sum over all neighbouring pairs, with shape (r, s)."""
        return np.asarray(self.by_subset.sum(axis=0))


def adjacency_by_mode(layout: CellLayout, m_count: int, progress_label: str) -> Iterator[tuple[int, Any]]:
    """Yield m = 0, 1, … with the sparse matrix A_m[p, p′] = e^(−imδ), which has one entry for each neighbouring pair.

    Orientations are measured from the local north, which differs between cells on a sphere. δ is the rotation of north
    from p to p′, so the phase parallel-transports mode m of a beam from one cell to the other.
    """
    phase = np.ones(len(layout.first), complex)
    for m in progress.track(progress_label, range(m_count)):
        yield m, layout.adjacency(phase)
        phase = phase * layout.transport_phase


def same_cell_factors(layout: CellLayout, weight_a: Array, weight_b: Array) -> Array:
    """Factors u(p) that give a cell paired with itself the weight that it has in its pairs with its neighbours.

        u(p) w_a(p) w_b(p) = ½ Σ_p′ [w_a(p) w_b(p′) + w_b(p) w_a(p′)]

    The sum is over the neighbours p′ of p. The maps' cell weights w and the result have shape (cell,). u is 0 in a
    cell that either map lacks.
    """
    in_both = (weight_a > 0) & (weight_b > 0)
    factors = np.zeros(len(in_both))
    for weight in (weight_a, weight_b):
        factors[in_both] += layout.sum_over_neighbours(weight)[in_both] / weight[in_both] / 2
    return factors


def neighbour_products(
    adjacency: Any, values_a: Array, values_b: Array, *, subsets: Sequence[Array] = (), same_cell: Array | None = None
) -> ModeProducts:
    """Sum the products of two maps' values over neighbouring cells, taking each pair in both directions.

        P_rs = Σ_pairs [a_r(p) b_s*(p′) e^(−imδ) + a_r(p′) b_s*(p) e^(+imδ)]

    Parameters
    ----------
    adjacency
        A_m[p, p′] = e^(−imδ), from `adjacency_by_mode`.
    values_a, values_b
        a_r(p) and b_s(p), already multiplied by the cell weights, with shapes (cell, r) and (cell, s). For an
        auto-spectrum pass the same array twice, which saves one sparse product.
    subsets
        Arrays of cell indices that partition the map, to get P in parts that add up to the total. By default there
        is one part.
    same_cell
        u(p) from `same_cell_factors`, to get Σ_p u(p) a_r(p) b_s*(p) as well.
    """
    is_auto = values_b is values_a
    conjugate_b = np.conjugate(values_b, order="C")
    neighbours_b = adjacency @ conjugate_b
    if not is_auto:
        neighbours_b += adjacency.conj().T @ conjugate_b
    if subsets:
        by_subset = np.array([values_a[cells].T @ neighbours_b[cells] for cells in subsets])
    else:
        by_subset = (values_a.T @ neighbours_b)[None]
    if is_auto:
        # For one map, the second direction is the Hermitian conjugate of the first.
        by_subset = by_subset + by_subset.conj().transpose(0, 2, 1)
    if same_cell is None:
        return ModeProducts(by_subset, None)
    return ModeProducts(by_subset, (values_a.T * same_cell) @ conjugate_b)


def _powers(values: Array, count: int, factor: float) -> Array:
    """factor × values^m for m = 0 … count − 1, with shape (m, value). Each step doubles the rows that are known."""
    powers, known = np.empty((count, len(values)), complex), 1
    powers[0] = factor
    while known < count:
        new_rows = powers[known : 2 * known]
        np.multiply(powers[: len(new_rows)], values, out=new_rows)
        values, known = values * values, 2 * known
    return powers


def _blocks(row_count: int, m_count: int) -> list[slice]:
    """Consecutive slices of `row_count` cells or pairs. There is always at least one."""
    step = _MOMENTS_PER_BLOCK // m_count
    return [slice(start, start + step) for start in range(0, max(row_count, 1), step)]


def single_group_products(
    layout: CellLayout, moments: Array, factors: Array, subsets: Sequence[Array], same_cell: Array, progress_label: str
) -> tuple[Array, Array]:
    """`neighbour_products` for every mode at once, for the auto-spectrum of a map with one value in each cell and mode.

        P_m = 2 Σ_pairs f(p) f(p′) Re[S_m(p) S_m*(p′) e^(−imδ)]

    A cell's modes are adjacent in memory, and the bracket does not depend on f. So one pass over the pairs serves all
    the modes and every choice of f.

    Parameters
    ----------
    moments
        S_m(p), with shape (cell, m).
    factors
        Choices of the real factor f(p), with shape (choice, cell).
    subsets, same_cell
        As for `neighbour_products`. They apply to the first choice only.

    Returns
    -------
    pairs
        P_m for each choice and then for each subset, with shape (choice + subset, m).
    same_cell
        Σ_p u(p) f(p)² |S_m(p)|², with shape (m,).
    """
    moments = np.ascontiguousarray(moments, complex)
    cell_count, m_count = moments.shape
    all_first, all_second, transport_phase = layout.first, layout.second, layout.transport_phase
    in_subset = np.zeros((len(subsets), cell_count), bool)
    for mask, cells in zip(in_subset, subsets, strict=True):
        mask[cells] = True
    # Sample weights may have any unit. Moving this factor from S to f keeps the products of both from overflowing.
    scale = moments[:, 0].real.max(initial=0) or 1.0

    def sum_pairs(block: slice) -> Array:
        first, second = all_first[block], all_second[block]
        products = moments.take(second, axis=0)
        np.conjugate(products, out=products)
        products *= _powers(transport_phase[block], m_count, 1 / scale).T
        products *= moments.take(first, axis=0)
        weights = scale * factors.take(first, axis=1) * factors.take(second, axis=1)
        weights = np.concatenate([weights, weights[0] * in_subset.take(first, axis=1)])
        return 2 * (weights @ products.view(float))[:, ::2]

    def sum_cells(block: slice) -> Array:
        values = moments[block] * factors[0, block, None]
        return (same_cell[block] @ np.square(values.view(float))).reshape(m_count, 2).sum(axis=1)

    pair_blocks = progress.track(progress_label, _blocks(len(all_first), m_count))
    pair_sums = list(parallel.parallel_map(sum_pairs, pair_blocks, cell_count))
    cell_sums = list(parallel.parallel_map(sum_cells, _blocks(cell_count, m_count), cell_count))
    return np.sum(pair_sums, axis=0), np.sum(cell_sums, axis=0)
