"""`beamstudio reduce`: summarising scan logs into one file, on local cores or on a Dask cluster."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...core import limits, progress
from ...core.errors import InputError
from ...core.notes import Note, gathered
from ...core.settings import value_of
from ...formalism.methods import Need
from ...formats.output import check_output
from ...formats.scans.summary_file import write_summary
from ...scan.all_pixels import keeping_all_pixels
from ...scan.focal_plane import FocalPlane
from ...scan.focal_plane_merge import merge_focal_planes
from ...scan.reduce import reduce_scans, require_whole, shared_recipe
from ...scan.samples import Source
from ...scan.summary import ScanSummary, SummaryRecipe
from ...study import inputs, options
from ...study.build import focal_plane_from, scan_log_options
from ...study.record import Study
from .cluster import connect_to_cluster
from .offsets import Scans, apply_offsets, forced_cell, forced_cell_notes
from .scan_focal_planes import overridden_net_notes
from .scans import JOINT_M_COUNT

_DEFAULT_MMAX = 32
"""The beams are not known when scans are reduced. One that needs more modes brings a warning when it is used, and
the summary's size grows in proportion."""


def _choose_recipe(
    scans: Sequence[Source | ScanSummary], logs: Sequence[str], settings: Study, mmax: Any
) -> SummaryRecipe:
    """What the summary is to keep. Summaries among the inputs decide it, since only like summaries can be merged."""
    pixel, cell = settings.pixel.value, value_of(settings.cell)
    if existing := shared_recipe(scans, logs):
        if (pixel and pixel != (existing.pixel or existing.cell)) or (cell and cell != existing.cell):
            raise InputError(
                f"a summary among the inputs was made for {existing.describe()}. Use the same "
                "pixel, or reduce its scan logs again."
            )
        return existing
    m_count = options.whole_number(mmax or _DEFAULT_MMAX, "mmax") + 1
    if not 2 < m_count <= limits.CELL_M_COUNT:
        raise InputError(f"mmax {m_count - 1} is out of range. Give a number from 2 to {limits.CELL_M_COUNT - 1}.")
    if any(getattr(scan, "is_schedule", False) for scan in scans):
        return SummaryRecipe(forced_cell(scans, cell), m_count, pixel)
    offset_m_count = min(m_count, JOINT_M_COUNT) if settings.needs(Need.PIXEL_OFFSETS) else 1
    return SummaryRecipe(cell or pixel, m_count, pixel, offset_m_count if pixel else 0)


def _reduce_on_cluster(address: str, scans: Sequence[Source | ScanSummary], recipe: SummaryRecipe) -> ScanSummary:
    with connect_to_cluster(address) as cluster, cluster.working_on("one part of the scan logs") as width:
        return reduce_scans(scans, recipe, cluster.submit, width)


def reduce_logs(logs: Sequence[str], output: Path, values: Mapping[str, Any]) -> tuple[ScanSummary, list[Note]]:
    """Summarise scan logs, schedules or earlier summaries, and write the result to `output`.

    `values` holds the command's options, by name. Returns the summary and its warnings.
    """
    searches = [inputs.scan_search(log) for log in logs]
    logs = [path for search in searches for path in search.paths]
    check_output(output, [*logs, values.get("focal_plane") or ""])
    reading, settings = scan_log_options(values), Study(**options.convert_options("study", values))
    entries = [inputs.scan_input(log, reading) for log in logs]
    with keeping_all_pixels(all_pixels := bool(values.get("all_pixels"))):
        scans: Scans = [inputs.load_scan(entry) for entry in progress.track("Opening the scan logs", entries)]
    if values.get("focal_plane"):
        focal_plane: FocalPlane | None = focal_plane_from(values)
    else:
        focal_plane = merge_focal_planes([getattr(scan, "plane", None) for scan in scans])
    detectors = focal_plane.detectors if focal_plane else ()
    offsets = tuple((detector.name, detector.x, detector.y or 0.0) for detector in detectors if detector.x is not None)
    scans, notes = apply_offsets(scans, entries, offsets, focal_plane.axis if focal_plane else "", settings.places)
    notes = [*notes, *(note for search in searches for note in search.notes)]
    recipe = _choose_recipe(scans, logs, settings, values.get("mmax"))
    if all_pixels:
        if not (recipe.cell and all(scan.frame for scan in scans)):
            raise InputError("--all-pixels needs scan logs with positions, and a --pixel such as healpix:256.", "pixel")
        require_whole(scans, logs)
        recipe = replace(recipe, all_pixels=True)
    notes += forced_cell_notes(scans, value_of(settings.cell))
    address = values.get("scheduler")
    summary = _reduce_on_cluster(address, scans, recipe) if address else reduce_scans(scans, recipe)
    notes += overridden_net_notes(detectors, summary)
    summary = replace(summary, plane=focal_plane, notes=(*summary.notes, *notes))
    write_summary(output, summary, list(logs))
    # Whether the summary will serve a polarised study is not known here, so what matters only to one is told too.
    readings = [*summary.input_readings, *([focal_plane.reading] if focal_plane and focal_plane.reading else [])]
    notes = [*summary.notes, *gathered(note for reading in readings for note in reading.warnings(polarised=True))]
    if summary.frame and not recipe.cell:
        notes.append(Note("no cells", "with no --pixel or --cell, this summary cannot give the local window."))
    return summary, notes
