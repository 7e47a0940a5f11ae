"""The scan's orientation moments in every pixel of the simulated map, in the sky's coordinates."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ...core import limits
from ...core.arrays import Array
from ...core.errors import InputError, errors_about
from ...core.frames import SYSTEMS
from ...core.notes import Note, Remedy
from ...core.settings import value_of
from ...formalism.polarised.matrix import Moments, single_cell_moments
from ...scan.all_pixels import check_moment_count
from ...scan.cell_map import CellLayout, CellMoments, observed_cell_index
from ...scan.pixel import Pixel
from ...scan.reduce import reduce_scans
from ...scan.regridding import Regridding, RotatedScan
from ...scan.samples import Source
from ...scan.summary import ScanSummary, SummaryRecipe
from ...study.record import Study
from ..inputs.offsets import forced_cell, has_strategy
from ..inputs.scan_focal_planes import rotate_to_focal_plane_frame
from ..inputs.scans import opened_scans
from ..window.channel import Channel

_MIN_STRATEGY_NSIDE = 16
"""To fit in memory, a scan strategy's cells are made no coarser than this: 3.7°."""


@dataclass(frozen=True, eq=False)
class ScanInPixels:
    """The moments S_g,m(p) in the RING `pixels` that were observed, and remarks on how they were found."""

    moments: Moments
    pixels: Array
    notes: list[Note]


def stored_summaries(study: Study) -> dict[str, ScanSummary]:
    """The scans that cannot be reduced again, by file. None count if typed angles replace their orientations."""
    scans = opened_scans(study).scans if study.scans and study.angles is None else ()
    pairs = zip(study.scans, scans, strict=False)
    return {entry.source: scan for entry, scan in pairs if isinstance(scan, ScanSummary) and scan.frame == "sky"}


def require_every_pixel(study: Study) -> None:
    """Refuse a stored summary that lacks the moments of some of its pixels."""
    for source, summary in stored_summaries(study).items():
        if summary.level or not summary.cells:
            kept = f"only 1 in {2**summary.level} of its pixels" if summary.cells else "no pixels"
            with errors_about(source):
                raise InputError(
                    f"this scan summary keeps the moments of {kept}, and a simulated map needs them all. Reduce the "
                    "logs again with --all-pixels and a HEALPix --pixel."
                )


def coordinates(channel: Channel, sky_system: str, path: str | None) -> tuple[str, list[Note]]:
    """The map's coordinate system, and a remark if the sky's file and the scan are only assumed to agree."""
    if not (is_on_sky(channel) and channel.summary):
        return sky_system, []
    scan_system, notes = channel.summary.system, []
    if path and not sky_system:
        like = f"{SYSTEMS[scan_system]}, like the scan" if scan_system else "in those of the scan, which names none"
        text = f"it names no coordinate system, and is taken to be {like}."
        notes.append(Note("sky's coordinates", text, Remedy("Set its COORDSYS to C, G or E."), size=0, file=path))
    elif sky_system and not scan_system:
        text = f"the scan names no coordinate system, and is taken to be {SYSTEMS[sky_system]}, like the sky."
        remedy = Remedy("Name the scan log's columns ra and dec, glon and glat, or elon and elat.")
        notes.append(Note("scan's coordinates", text, remedy, size=0))
    return sky_system or scan_system, notes


def is_on_sky(channel: Channel) -> bool:
    """Whether the orientations come from a scan with celestial positions."""
    return bool(channel.summary and channel.summary.frame == "sky" and channel.study.angles is None)


def _cell_count(summary: ScanSummary, cell: Pixel) -> float:
    """Roughly how many cells of this size the groups of samples observe, from a summary with other cells."""
    assert summary.recipe.cell
    scale = 2**summary.level * (summary.recipe.cell.size / cell.size) ** 2
    counts = (min(scale * len(summary.cells[name].index), total.samples) for name, total in summary.totals.items())
    return sum(min(count, 4 * np.pi / cell.size**2) for count in counts)


def affordable_m_count(channel: Channel, nside: int) -> int:
    """How many moments each pixel can have: those of a stored summary, or else as many as fit in memory."""
    if not (is_on_sky(channel) and channel.summary):
        return limits.CELL_M_COUNT
    if stored_summaries(channel.study):
        return channel.summary.recipe.m_count
    cell = _cell(channel, nside, limits.CELL_M_COUNT)
    return min(int(limits.ALL_PIXEL_MOMENTS / max(_cell_count(channel.summary, cell), 1)), limits.CELL_M_COUNT)


def _cell(channel: Channel, nside: int, m_count: int) -> Pixel:
    """The map's pixel; or a coarser cell for a strategy or a schedule, which has no samples to fill small pixels."""
    assert channel.summary
    scans, pixel, groups = opened_scans(channel.study).scans, Pixel.healpix(nside), len(channel.summary.totals)
    if not has_strategy(scans):
        cell = forced_cell(scans, value_of(channel.study.cell)) if opened_scans(channel.study).has_schedule else None
        return cell if cell and cell.size > pixel.size else pixel
    cell = forced_cell(scans, pixel)
    assert cell
    while cell.nside > _MIN_STRATEGY_NSIDE and 12 * cell.nside**2 * groups * m_count > limits.ALL_PIXEL_MOMENTS:
        cell = Pixel.healpix(cell.nside // 2)
    return cell


def _whole_summary(channel: Channel, nside: int, m_count: int, system: str) -> ScanSummary:
    """A summary with every cell. Scan logs are rotated to the map's coordinates before they are binned."""
    summary, scans = channel.summary, opened_scans(channel.study).scans
    assert summary
    if stored_summaries(channel.study):
        if not summary.level:
            return summary
        # Summaries that are each whole were subsampled when they were merged.
        merged = reduce_scans(scans, replace(summary.recipe, all_pixels=True))
        return rotate_to_focal_plane_frame(channel.study.beams, merged)[0]
    cell = _cell(channel, nside, m_count)
    if summary.system not in ("", system) and not has_strategy(scans):
        scans = tuple(cast(Source, RotatedScan(cast(Source, scan), summary.system, system)) for scan in scans)
    elif not summary.level and summary.recipe.cell == cell and summary.recipe.m_count >= m_count:
        return summary
    check_moment_count(_cell_count(summary, cell), m_count)
    return reduce_scans(scans, SummaryRecipe(cell, m_count, all_pixels=True))


def _same_in_every_pixel(channel: Channel, nside: int, m_count: int) -> ScanInPixels:
    notes = []
    if channel.study.angles is None:
        cause = "the scan has no positions on the sky, so every pixel is seen at all of its orientations."
        text = cause if channel.summary else "there is no scan, so every pixel is seen with the beam's +y to the north."
        remedy = Remedy("Give --scan with ra and dec, or a scan strategy such as satellite:litebird.")
        notes.append(Note("no scan on the sky", text, remedy, size=0))
    return ScanInPixels(single_cell_moments(channel.moments(m_count)), np.arange(12 * nside**2), notes)


def scan_in_pixels(channel: Channel, nside: int, m_count: int, system: str) -> ScanInPixels:
    """The moments m = 0 … `m_count` − 1 in the pixels of a map with these coordinates."""
    if not is_on_sky(channel):
        return _same_in_every_pixel(channel, nside, m_count)
    summary = _whole_summary(channel, nside, m_count, system)
    layout = CellLayout(summary, observed_cell_index([summary]))
    in_cells = CellMoments(summary, layout).sum_over_groups
    regrid = Regridding(layout.cell, layout.index, nside, (summary.system or system, system))
    notes = []
    if not regrid.is_exact and stored_summaries(channel.study):
        frame = f" in {SYSTEMS[summary.system]} coordinates" if summary.system not in ("", system) else ""
        text = (
            f"the scan summary's cells are {layout.cell}{frame}, and not the map's pixels. Each pixel is given the "
            "orientations of the nearest cells, so the leakage is right only on larger scales than both."
        )
        notes.append(Note("other cells", text, Remedy("The scan logs themselves would be binned exactly."), size=0))
    if summary.recipe.m_count < m_count:
        text = (
            f"the scan summary has moments only up to m = {summary.recipe.m_count - 1}, and Q and U need them to "
            f"{m_count - 1}. Each pixel is given the whole map's mean of the others, so Q and U may be far off."
        )
        notes.append(Note("too few moments", text, Remedy("Reduce the scan logs again with --mmax 12 or more.")))
    return ScanInPixels(lambda m, factors: regrid(m, in_cells(m, factors)), regrid.pixels, notes)
