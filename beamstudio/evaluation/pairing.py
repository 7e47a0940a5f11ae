"""The stage that pairs neighbouring cells, for the local window."""

from ..core import limits
from ..core.errors import InputError
from ..core.notes import Note, Remedy
from ..core.units import percent
from ..formalism.local import POLAR_CELLS, Neighbours, neighbour_products
from ..formalism.methods import Need
from ..formalism.mixture import Shares
from ..scan.summary import ScanSummary
from ..study.record import Study
from .stages import slow_stage

_INSTEAD = "so there is no local window, and the average stands in"


@slow_stage
def _products(groups: tuple[str, ...], summary: ScanSummary) -> Neighbours:
    return neighbour_products(summary, groups)


def _without(text: str, remedy: Remedy | None = None) -> tuple[None, list[Note]]:
    return None, [Note("no local window", text, remedy or Remedy())]


def _paired(summary: ScanSummary, shares: Shares) -> tuple[Neighbours | None, list[Note]]:
    if summary.recipe.cell is None:
        return _without(f"the scan summary was made with no pixel or cell, {_INSTEAD}.")
    if len(summary.totals) > limits.LOCAL_DETECTORS:
        return _without(f"more than {limits.LOCAL_DETECTORS} detectors have samples of their own, {_INSTEAD}.")
    neighbours = _products.or_earlier(tuple(summary.totals), summary)
    if neighbours.paired < 0.5:
        text = f"the log is too sparse to have neighbours among {summary.recipe.cell.describe()} cells, {_INSTEAD}."
        return _without(text, Remedy("A larger --cell would give one.", cell=...))
    if not shares.of_groups @ neighbours.products[0].real @ shares.of_groups > 0:
        return _without(
            "the chosen detectors' samples have no neighbours, so the average stands in for the local window."
        )
    notes = []
    if summary.level:
        text = (
            f"the map is large, so the local window comes from an even sample of 1 in {2**summary.level} of its tiles."
        )
        notes.append(Note("sampled tiles", text, size=0))
    if neighbours.polar > 0.03:
        text = (
            f"{percent(neighbours.polar)} of the weight lies within {POLAR_CELLS} cells of a pole, where north turns "
            "from cell to cell and the local window comes out low."
        )
        notes.append(Note("near a pole", text, Remedy("Give the log in a frame whose pole is elsewhere.")))
    return neighbours, notes


def neighbours_of(study: Study, summary: ScanSummary | None, shares: Shares) -> tuple[Neighbours | None, list[Note]]:
    """The products for the local window, or the reason why there are none."""
    if summary and summary.frame and study.angles is None:
        return _paired(summary, shares)
    if study.needs(Need.NEIGHBOURS):
        raise InputError(
            "the local window needs a log with orientations and positions, and no angles by hand. "
            "Give --scan, or another --method.",
            "method",
        )
    return None, []
