"""The stages that open a study's scans and reduce them to a `ScanSummary`.

The summary holds weighted sums of e^(imβ) over the samples, for the whole map and for each sky cell. Its "recipe" says
which cells, how many azimuthal modes m, and whether the samples' offsets within the pixels are kept too.
"""

from dataclasses import dataclass

from ...core.arrays import Array
from ...core.notes import ErrorSource, Note, Remedy
from ...core.reading import Reading
from ...core.settings import value_of
from ...core.units import percent
from ...formalism.methods import Need
from ...formats import files
from ...formats.scans.log import ScanLog
from ...scan.pixel import Pixel
from ...scan.reduce import readings_of, reduce_scans, shared_recipe
from ...scan.samples import Source
from ...scan.summary import ScanSummary, SummaryRecipe
from ...study.inputs import load_scan
from ...study.record import ScanInput, Study
from ..cache import File, current_files, slow_stage, stage
from .detectors import Beams, Detectors, changed_since_saved, half_fwhm_cell, m_count_for_cells
from .offsets import DetectorOffsets, apply_offsets, forced_cell, forced_cell_notes, has_strategy
from .scan_focal_planes import (
    overridden_focal_plane_notes,
    overridden_net_notes,
    rotate_to_focal_plane_frame,
    unknown_spin_axis_notes,
)

JOINT_M_COUNT = 33
"""The joint window keeps sub-pixel offsets for m ≤ 32 only. Each mode needs a table of its own, so this caps the time
and memory."""
_NEGLIGIBLE_OMITTED_POWER = 1e-4
"""A smaller fraction of B² in the omitted modes brings no warning. It is a hundredth of the default tolerance."""
OMITTED_MODES = ErrorSource("azimuthal modes omitted from the local window")
HWP_STATE = ErrorSource("a half-wave plate that differs from the scan log's")


@dataclass(frozen=True, eq=False)
class OpenedScans:
    """A study's opened scans, and the warnings from opening them. As a cache key, it is compared by identity."""

    scans: tuple[Source | ScanSummary, ...]
    notes: tuple[Note, ...]

    @property
    def has_schedule(self) -> bool:
        return any(getattr(scan, "is_schedule", False) for scan in self.scans)

    @property
    def readings(self) -> tuple[Reading, ...]:
        """What was made of each scan file. Scan strategies and the example have no file, and so no reading."""
        return readings_of(self.scans)


@slow_stage
def _open_scans(entries: tuple[ScanInput, ...], states: tuple[File, ...]) -> OpenedScans:
    """A scan log with no orientations is accepted here: with --angles, only its positions are needed."""
    scans = tuple(load_scan(entry, needs_orientation=False) for entry in entries)
    changed = [
        entry.source
        for entry, file in zip(entries, states, strict=True)
        if entry.sha256 and file.stamp and entry.sha256 != files.checksum(entry.source)
    ]
    return OpenedScans(scans, tuple(map(changed_since_saved, changed)))


@slow_stage
def _require_orientations(entry: ScanInput, _state: File) -> None:
    """Open the scan log again, strictly, so that it raises its question about where β should come from."""
    load_scan(entry)


@stage
def _detector_offsets(beams: Beams) -> DetectorOffsets:
    """Disabled detectors are included, so that disabling one does not change which offsets the others share."""
    return tuple((beam.name, *beam.offset) for beam in beams) if any(beam.x is not None for beam in beams) else ()


@slow_stage
def _with_offsets(
    opened: OpenedScans, entries: tuple[ScanInput, ...], offsets: DetectorOffsets, axis: str, max_offsets: int | None
) -> OpenedScans:
    scans, notes = apply_offsets(opened.scans, entries, offsets, axis, max_offsets)
    return opened if scans is opened.scans and not notes else OpenedScans(tuple(scans), (*opened.notes, *notes))


def opened_scans(study: Study) -> OpenedScans:
    """Open a study's scans, and apply its detectors' focal-plane offsets to them."""
    states = current_files([scan.source for scan in study.scans])
    opened = _open_scans(study.scans, states)
    for entry, state, scan in zip(study.scans, states, opened.scans, strict=True):
        lacks_orientations = isinstance(scan, ScanLog) and scan.beta_source == "fixed"
        if study.angles is None and lacks_orientations and entry.options.orientation != "fixed":
            _require_orientations(entry, state)
    offsets = _detector_offsets(study.beams)
    return _with_offsets(opened, study.scans, offsets, study.boresight_axis, study.places) if offsets else opened


def _omitted_mode_notes(opened: OpenedScans, omitted_power: Array, m_count: int, remedy: str = "") -> list[Note]:
    fraction = float(omitted_power[min(m_count, len(omitted_power) - 1)])
    if fraction <= _NEGLIGIBLE_OMITTED_POWER or not any(scan.frame for scan in opened.scans):
        return []
    text = (
        f"up to {percent(fraction)} of the beam's power is in azimuthal modes above m = {m_count - 1}. "
        "The local window averages these modes over the whole map."
    )
    return [Note(OMITTED_MODES, text, Remedy(remedy), fraction)]


def _existing_summary_notes(
    study: Study, opened: OpenedScans, existing: SummaryRecipe, omitted_power: Array
) -> list[Note]:
    pixel, cell = study.pixel.value, value_of(study.cell)
    notes = (
        _omitted_mode_notes(opened, omitted_power, existing.m_count, "Reduce the scan logs again with a larger --mmax.")
        if existing.cell
        else []
    )
    # Moment maps have no pixel of their own, but their cells are the pixels of a map.
    has_other_pixel = pixel and pixel != (existing.pixel or existing.cell)
    if has_other_pixel or (cell and cell != existing.cell):
        text = (
            f"the scan summary was made for {existing.describe()}, not for {cell or pixel}. "
            "The local window uses its cells."
        )
        notes.append(Note("other cells", text, Remedy("Reduce the scan logs again to change that."), size=0))
    return notes


def _hwp_column_notes(study: Study, summary: ScanSummary) -> list[Note]:
    """For a polarised study, a warning for each scan log whose column of the HWP's angle contradicts --hwp."""
    notes = []
    for source, name, rotates in summary.hwp_columns if study.polarised else ():
        if rotates and not study.hwp:
            text = f"column {name!r} shows a rotating half-wave plate, but the study assumes none."
            remedy = Remedy("Give --hwp; or, to ignore the column, read the scan log with --column hwp=none.", hwp=True)
        elif study.hwp and not rotates:
            text = f"the study assumes a rotating half-wave plate, but in column {name!r} it is at rest or stepped."
            remedy = Remedy("Give --no-hwp; or, to ignore the column, read the scan log with --column hwp=none.")
        else:
            continue
        notes.append(Note(HWP_STATE, text, remedy, file=source))
    return notes


def _choose_recipe(
    study: Study, opened: OpenedScans, detectors: Detectors, keep_pixel_offsets: bool, cell: Pixel | None
) -> tuple[SummaryRecipe, list[Note]]:
    """What the summary must keep for this study. If the scans include summaries already, their recipe is used."""
    m_count, omitted_power = m_count_for_cells(detectors)
    if existing := shared_recipe(opened.scans, [scan.source for scan in study.scans]):
        return existing, _existing_summary_notes(study, opened, existing, omitted_power)
    pixel, notes = study.pixel.value, _omitted_mode_notes(opened, omitted_power, m_count)
    notes += forced_cell_notes(opened.scans, value_of(study.cell))
    cell = forced_cell(opened.scans, cell or value_of(study.cell)) or pixel or half_fwhm_cell(detectors)
    if study.needs(Need.PIXEL_OFFSETS):
        offset_m_count = min(m_count, JOINT_M_COUNT)
    elif keep_pixel_offsets or study.pixel_window == "hits":
        offset_m_count = 1
    else:
        offset_m_count = 0
    if opened.has_schedule or not (pixel and offset_m_count):
        return SummaryRecipe(cell, m_count), notes
    return SummaryRecipe(cell, m_count, pixel, offset_m_count), notes


@slow_stage
def _summary(opened: OpenedScans, recipe: SummaryRecipe) -> ScanSummary:
    return reduce_scans(opened.scans, recipe)


def existing_summary_cell(study: Study) -> Pixel | None:
    """The cell of the scan summaries among a study's scans, if there are any. It was fixed when they were reduced."""
    existing = shared_recipe(opened_scans(study).scans, [scan.source for scan in study.scans]) if study.scans else None
    return existing.cell if existing else None


def summarise_scans(
    study: Study, detectors: Detectors, *, keep_pixel_offsets: bool, cell: Pixel | None = None
) -> tuple[ScanSummary | None, list[Note]]:
    """Summarise a study's scans.

    Parameters
    ----------
    detectors
        The beams, which set the number of azimuthal modes and the default cell.
    keep_pixel_offsets
        Keep the samples' offsets within the pixels, which the app's Scan page plots, even if the window needs none.
    cell
        A cell to use in place of the study's own. The two maps of a cross-spectrum must have the same cells.

    Returns
    -------
    The summary, or None if the study has no scans; and the warnings about the scans.
    """
    if not study.scans:
        idle = Note("idle cell", "--cell has no effect without a scan log.", Remedy(cell=None), size=0)
        return None, [idle] if study.cell and not study.footprint else []
    opened = opened_scans(study)
    recipe, notes = _choose_recipe(study, opened, detectors, keep_pixel_offsets, cell)
    summary = _summary.or_earlier(opened, recipe)
    if summary.plane:
        notes += overridden_focal_plane_notes(study.beams, study.hwp, summary.plane)
    notes += _hwp_column_notes(study, summary)
    if has_strategy(opened.scans):
        notes += unknown_spin_axis_notes(study.beams, study.boresight_axis)
    notes += overridden_net_notes(study.beams, summary)
    summary, frame_notes = rotate_to_focal_plane_frame(study.beams, summary)
    return summary, [*opened.notes, *summary.notes, *notes, *frame_notes]
