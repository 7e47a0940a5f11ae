"""`beamstudio reduce`: logs to a summary file, here or on a cluster."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...core import limits, progress
from ...core.errors import InputError
from ...core.notes import Note
from ...core.settings import value_of
from ...formalism.methods import Need
from ...formats.files import check_output
from ...formats.scans.summary_file import write_summary
from ...scan.focal_plane_merge import joined
from ...scan.reduce import reduce_scans, shared_recipe
from ...scan.samples import Source
from ...scan.summary import ScanSummary, SummaryRecipe
from ...study import inputs, options
from ...study.build import focal_plane_from, log_options
from ...study.record import Study
from .cluster import connected
from .offsets import Scans, forced_cell, placed
from .scan_focal_planes import overruled_nets
from .scans import JOINT_M_COUNT


def _recipe(scans: Sequence[Source | ScanSummary], logs: Sequence[str], wanted: Study, mmax: Any) -> SummaryRecipe:
    pixel, cell = wanted.pixel.value, value_of(wanted.cell)
    if ready := shared_recipe(scans, logs):
        if (pixel and pixel != ready.pixel) or (cell and cell != ready.cell):
            raise InputError(
                f"a summary among the inputs was made for {ready.describe()}. Use the same "
                "pixel, or reduce its logs again."
            )
        return ready
    m_count = options.whole(mmax or 32, "mmax") + 1
    if not 2 < m_count <= limits.CELL_M_COUNT:
        raise InputError(f"mmax {m_count - 1} is out of range. Give a number from 2 to {limits.CELL_M_COUNT - 1}.")
    if any(getattr(scan, "is_schedule", False) for scan in scans):
        return SummaryRecipe(forced_cell(scans, cell), m_count, pixel)
    offset_m_count = min(m_count, JOINT_M_COUNT) if wanted.needs(Need.SHIFTS) else 1
    return SummaryRecipe(cell or pixel, m_count, pixel, offset_m_count if pixel else 0)


def _on_cluster(address: str, scans: Sequence[Source | ScanSummary], recipe: SummaryRecipe) -> ScanSummary:
    with connected(address) as cluster:
        cluster.await_workers()
        # Workers that join later find enough tasks waiting.
        return reduce_scans(scans, recipe, cluster.submit, max(sum(cluster.usable.values()), 16))


def reduce_logs(logs: Sequence[str], output: Path, values: Mapping[str, Any]) -> tuple[ScanSummary, list[Note]]:
    logs = inputs.scan_sources(logs)
    check_output(output, [*logs, values.get("focal_plane") or ""])
    reading, wanted = log_options(values), Study(**options.converted("study", values))
    entries = [inputs.scan_input(log, reading) for log in logs]
    scans: Scans = [inputs.load_scan(entry) for entry in progress.tracked("Opening the logs", entries)]
    plane = (
        focal_plane_from(values)
        if values.get("focal_plane")
        else joined([getattr(scan, "plane", None) for scan in scans])
    )
    places = (
        tuple((detector.name, detector.x, detector.y or 0.0) for detector in plane.detectors if detector.x is not None)
        if plane
        else ()
    )
    scans, notes = placed(scans, entries, places, plane.axis if plane else "", wanted.places)
    recipe = _recipe(scans, logs, wanted, values.get("mmax"))
    address = values.get("scheduler")
    summary = _on_cluster(address, scans, recipe) if address else reduce_scans(scans, recipe)
    notes += overruled_nets(plane.detectors, summary) if plane else []
    summary = replace(summary, plane=plane, notes=(*summary.notes, *notes))
    write_summary(output, summary, list(logs))
    notes = list(summary.notes)
    if summary.frame and not recipe.cell:
        notes.append(Note("no cells", "with no --pixel or --cell, this summary cannot give the local window."))
    return summary, notes
