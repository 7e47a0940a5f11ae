"""The stages that read the scan logs and summarise them."""

from dataclasses import dataclass

from ...core.arrays import Array
from ...core.notes import Note, Remedy
from ...core.settings import value_of
from ...core.units import percent
from ...formalism.methods import Need
from ...formats import files
from ...scan.pixel import Pixel
from ...scan.reduce import reduce_scans, shared_recipe
from ...scan.samples import Source
from ...scan.summary import ScanSummary, SummaryRecipe
from ...study.inputs import load_scan
from ...study.record import ScanInput, Study
from ..cache import File, current_files, slow_stage, stage
from .detectors import Beams, Detectors, changed_since_saved, half_fwhm, m_count_for_cells
from .offsets import Places, forced_cell, placed
from .scan_focal_planes import in_the_focal_planes_frame, overruled_nets, overruled_plane

JOINT_M_COUNT = 33


@dataclass(frozen=True, eq=False)
class OpenedScans:
    scans: tuple[Source | ScanSummary, ...]
    notes: tuple[Note, ...]

    @property
    def has_schedule(self) -> bool:
        return any(getattr(scan, "is_schedule", False) for scan in self.scans)


@slow_stage
def _opened(entries: tuple[ScanInput, ...], states: tuple[File, ...]) -> OpenedScans:
    """A log that cannot say its orientations still serves for its positions, beside angles by hand."""
    scans = tuple(load_scan(entry, needs_orientation=False) for entry in entries)
    changed = [
        entry.source
        for entry, file in zip(entries, states, strict=True)
        if entry.sha256 and file.stamp and entry.sha256 != files.checksum(entry.source)
    ]
    return OpenedScans(scans, tuple(map(changed_since_saved, changed)))


@slow_stage
def _ask_for_orientations(entry: ScanInput, _state: File) -> None:
    load_scan(entry)


@stage
def _places(beams: Beams) -> Places:
    """Of every detector, ticked or not, so that unticking one does not move the rest."""
    return tuple((beam.name, *beam.place) for beam in beams) if any(beam.x is not None for beam in beams) else ()


@slow_stage
def _placed(
    opened: OpenedScans, entries: tuple[ScanInput, ...], places: Places, axis: str, most: int | None
) -> OpenedScans:
    scans, notes = placed(opened.scans, entries, places, axis, most)
    return opened if scans is opened.scans and not notes else OpenedScans(tuple(scans), (*opened.notes, *notes))


def opened_scans(study: Study) -> OpenedScans:
    states = current_files([scan.source for scan in study.scans])
    opened = _opened(study.scans, states)
    for entry, state, scan in zip(study.scans, states, opened.scans, strict=True):
        if study.angles is None and getattr(scan, "method", "") == "fixed" and entry.options.orientation != "fixed":
            _ask_for_orientations(entry, state)
    places = _places(study.beams)
    return _placed(opened, study.scans, places, study.boresight_axis, study.places) if places else opened


def _truncation(opened: OpenedScans, left: Array, m_count: int, remedy: str = "") -> list[Note]:
    share = float(left[min(m_count, len(left) - 1)])
    if share <= 1e-4 or not any(scan.frame for scan in opened.scans):
        return []
    text = (
        f"up to {percent(share)} of the power is in orders past {m_count - 1}, which the local "
        "window averages over the whole map."
    )
    return [Note("orders left out", text, Remedy(remedy), share)]


def _notes_on_a_summary(study: Study, opened: OpenedScans, ready: SummaryRecipe, left: Array) -> list[Note]:
    pixel, cell = study.pixel.value, value_of(study.cell)
    notes = (
        _truncation(opened, left, ready.m_count, "Reduce the logs again with a larger --mmax.") if ready.cell else []
    )
    if (pixel and pixel != ready.pixel) or (cell and cell != ready.cell):
        text = (
            f"the scan summary was made for {ready.describe()}, not for {cell or pixel}, and "
            "the local window uses its cells."
        )
        notes.append(Note("other cells", text, Remedy("Reduce the logs again to change that."), size=0))
    return notes


def _recipe(
    study: Study, opened: OpenedScans, detectors: Detectors, pictures: bool, cell: Pixel | None
) -> tuple[SummaryRecipe, list[Note]]:
    """What the summary must keep. `pictures` asks for the offsets that the Scan page draws."""
    m_count, left = m_count_for_cells(detectors)
    if ready := shared_recipe(opened.scans, [scan.source for scan in study.scans]):
        return ready, _notes_on_a_summary(study, opened, ready, left)
    pixel, notes = study.pixel.value, _truncation(opened, left, m_count)
    cell = forced_cell(opened.scans, cell or value_of(study.cell)) or pixel or half_fwhm(detectors)
    if study.needs(Need.SHIFTS):
        offset_m_count = min(m_count, JOINT_M_COUNT)
    else:
        offset_m_count = int(pictures or study.pixel_window == "hits")
    if opened.has_schedule or not (pixel and offset_m_count):
        return SummaryRecipe(cell, m_count), notes
    return SummaryRecipe(cell, m_count, pixel, offset_m_count), notes


@slow_stage
def _summary(opened: OpenedScans, recipe: SummaryRecipe) -> ScanSummary:
    return reduce_scans(opened.scans, recipe)


def ready_cell(study: Study) -> Pixel | None:
    """The cell of a study's ready summaries, which cannot be changed."""
    ready = shared_recipe(opened_scans(study).scans, [scan.source for scan in study.scans]) if study.scans else None
    return ready.cell if ready else None


def summary_of(
    study: Study, detectors: Detectors, *, pictures: bool, cell: Pixel | None = None
) -> tuple[ScanSummary | None, list[Note]]:
    """`cell` is that of another map, with which this one is to be crossed."""
    if not study.scans:
        idle = Note("idle cell", "--cell has no effect without a scan log.", Remedy(cell=None), size=0)
        return None, [idle] if study.cell and not study.footprint else []
    opened = opened_scans(study)
    recipe, notes = _recipe(study, opened, detectors, pictures, cell)
    summary = _summary.or_earlier(opened, recipe)
    notes += overruled_plane(study.beams, study.hwp, summary.plane) if summary.plane else []
    notes += overruled_nets(study.beams, summary)
    summary, frame_notes = in_the_focal_planes_frame(study.beams, summary)
    return summary, [*opened.notes, *summary.notes, *notes, *frame_notes]
