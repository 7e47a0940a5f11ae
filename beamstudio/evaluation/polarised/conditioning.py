"""How well the map maker can separate Q from U in each cell of a scan."""

from ...core.arrays import Array
from ...scan.cell_map import CellLayout
from ...scan.summary import ScanSummary
from .leakage import PolarisedResult


def qu_conditioning_by_cell(
    polarisation: PolarisedResult, summary: ScanSummary, layout: CellLayout
) -> tuple[Array, Array]:
    """The Q/U conditioning and the hits of each cell, for the study's own channel. Both have shape (cell,).

    The conditioning is the smaller eigenvalue of the map maker's normal matrix for Q and U, once T has been solved for,
    relative to its value for evenly spread polarisation angles. It is 1 for those, and 0 where Q and U are degenerate.
    """
    polarised_map = polarisation.instrument.channels[0].map_maker.on(layout, summary)
    return polarised_map.qu_conditioning, polarised_map.hits
