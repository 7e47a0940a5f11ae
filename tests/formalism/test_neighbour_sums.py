"""The kernel that temperature and polarisation share, against a loop over the pairs of cells."""

import numpy as np
import pytest

from beamstudio.core import parallel
from beamstudio.formalism import local, neighbour_sums
from beamstudio.formalism.neighbour_sums import neighbour_products
from beamstudio.scan.cell_map import CellLayout, CellMoments
from beamstudio.scan.cells import Cells
from beamstudio.scan.pixel import Pixel
from beamstudio.scan.summary import ScanSummary, SummaryRecipe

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


@pytest.mark.parametrize("weight_unit", [1, 1e-200, 1e200])
@pytest.mark.parametrize("cell_count", [0, 1, 150])
def test_a_single_groups_sums_match_those_taken_mode_by_mode(monkeypatch, cell_count, weight_unit):
    """On a patchy sphere of nside 4, where parallel transport is large; in several blocks and threads."""
    monkeypatch.setattr(neighbour_sums, "_MOMENTS_PER_BLOCK", 400)
    monkeypatch.setattr(parallel, "_SMALLEST_THREADED_ARRAY", 0)
    generator, m_count = np.random.default_rng(0), 11
    index = np.sort(generator.choice(192, cell_count, replace=False))
    beta, weight = generator.uniform(0, 1, (2, cell_count, 3))
    sums = np.einsum("pt,ptm->pm", weight_unit * weight, np.exp(-1j * beta[..., None] * np.arange(m_count)))
    cells = Cells(index, np.asfortranarray(sums))
    summary = ScanSummary(SummaryRecipe(Pixel.healpix(4), m_count), "sky", {"": None}, {"": cells})
    moments = CellMoments(summary, CellLayout(summary, index))
    assert moments.single_group is not None
    basis = generator.normal(size=(m_count, 1, 4)).view(complex)
    maps = [local.WeightedMap(moments, np.array([0.7]), basis, each) for each in generator.random((2, cell_count))]
    self_pairing = generator.random(cell_count)

    for subsets in ([], [np.arange(start, cell_count, 3) for start in range(3)]):
        plain = local._sums_mode_by_mode(maps, subsets, self_pairing)
        for tuned, expected in zip(local._sums_of_single_group(maps, subsets, self_pairing), plain, strict=True):
            np.testing.assert_allclose(tuned, expected, rtol=1e-11, strict=True)
