"""The tuned loops over samples and cells, each against a plain version."""

import healpy as hp
import numpy as np
import pytest

from beamstudio.core import parallel
from beamstudio.core.frames import parallel_transport_angle
from beamstudio.scan import cell_map, cells, moments
from beamstudio.scan.pixel import Pixel
from beamstudio.scan.summary import ScanSummary, SummaryRecipe

COUNT = 70_000
ANGLES = {
    "scattered": np.random.default_rng(0).uniform(-20, 20, COUNT),
    "on the edges of bins": np.resize(np.radians(np.arange(-360, 360, 2.5)), COUNT),
    "just below the first bin": np.full(COUNT, np.nextafter(-np.pi / 72, -1)),
    "fixed": np.zeros(COUNT),
}


@pytest.fixture
def threaded(monkeypatch):
    monkeypatch.setattr(parallel, "_SMALLEST_THREADED_ARRAY", 0)
    for module in (parallel, cells):
        monkeypatch.setattr(module, "THREADS", 3)


@pytest.mark.parametrize("name", ANGLES)
def test_binned_moments_are_the_direct_sums(name):
    beta, weight = ANGLES[name], np.random.default_rng(1).uniform(0, 2, COUNT)
    assert len(beta) >= moments._MIN_SAMPLES_TO_BIN
    sums, histogram = moments.moments_and_histogram(beta, weight)
    for m, tolerance in {0: 1e-13, 1: 1e-13, 2: 1e-13, 32: 1e-12, 333: 1e-11, 1024: 1.3e-9}.items():
        assert abs(sums[m] - weight @ np.exp(-1j * m * beta)) < tolerance * weight.sum()
    assert histogram == pytest.approx(moments.orientation_histogram(beta, weight), rel=1e-12)


def test_cells_merged_in_threads_are_the_plain_sums(threaded):
    generator, parts, expected = np.random.default_rng(0), [], np.zeros((100, 3), complex)
    for count in (40, 0, 1, 70):
        index = np.sort(generator.choice(100, count, replace=False))
        parts.append(cells.Cells(index, generator.normal(size=(count, 6)).view(complex)))
        expected[index] += parts[-1].sums
    merged = cells.merge_cells(parts)
    np.testing.assert_array_equal(merged.index, np.flatnonzero(expected[:, 0]))
    np.testing.assert_array_equal(merged.sums, expected[merged.index])


def test_pairs_found_in_blocks_are_healpys_neighbours(threaded, monkeypatch):
    monkeypatch.setattr(cell_map, "_BLOCK_LENGTH", 37)
    index = np.sort(np.random.default_rng(0).choice(768, 500, replace=False))
    layout = cell_map.CellLayout(ScanSummary(SummaryRecipe(Pixel.healpix(8)), "sky", {}), index)
    expected = [
        (cell, other)
        for cell in index
        for other in hp.get_all_neighbours(8, cell, nest=True)[::2]
        if other > cell and other in index
    ]
    assert list(zip(index[layout.first], index[layout.second], strict=True)) == expected
    start, end = (np.radians(hp.pix2ang(8, side, nest=True, lonlat=True)) for side in np.transpose(expected))
    assert layout.transport_phase == pytest.approx(np.exp(-1j * parallel_transport_angle(*start, *end)), abs=1e-12)
