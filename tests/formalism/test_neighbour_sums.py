"""The kernel that temperature and polarisation share, against a loop over the pairs of cells."""

import numpy as np
import pytest

from beamstudio.formalism.neighbour_sums import neighbour_products

CELLS = 6
PAIRS = [(0, 1), (1, 2), (0, 3), (3, 4), (2, 5)]


@pytest.mark.parametrize("is_auto", [True, False])
def test_the_products_match_a_loop_over_both_directions_of_each_pair(is_auto):
    from scipy.sparse import csr_array

    generator = np.random.default_rng(0)
    a = generator.normal(size=(CELLS, 6)).view(complex)
    b = a if is_auto else generator.normal(size=(CELLS, 4)).view(complex)
    phases = np.exp(1j * generator.normal(size=len(PAIRS)))
    factors = generator.uniform(size=CELLS)
    adjacency = csr_array((phases, tuple(np.transpose(PAIRS))), shape=(CELLS, CELLS))
    expected = sum(
        np.outer(a[p], b[q].conj()) * phase + np.outer(a[q], b[p].conj()) * phase.conj()
        for (p, q), phase in zip(PAIRS, phases, strict=True)
    )

    for subsets in ([], [np.array([0, 2, 4]), np.array([1, 3, 5])]):
        products = neighbour_products(adjacency, a, b, subsets=subsets, same_cell=factors)
        np.testing.assert_allclose(products.pairs, expected, atol=1e-13)
        np.testing.assert_allclose(products.same_cell, np.einsum("p,pr,ps->rs", factors, a, b.conj()), atol=1e-13)
