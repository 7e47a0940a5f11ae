"""What was made of each input file, and whether any has changed since the study recorded it."""

from pathlib import Path

from ...core.notes import Note, Remedy, gathered
from ...core.reading import Reading, merge_readings
from ...formats import files
from ...formats.mask import mask_reading
from ...study.record import Study, TrackedFile
from ..cache import File, current_files, slow_stage, stage
from .detectors import Detectors, changed_since_saved
from .scans import OpenedScans, opened_scans


def _change_note(entry: TrackedFile) -> Note:
    if entry.reading is None:
        return changed_since_saved(entry.source)
    text = f"this {entry.reading.purpose} has changed since it was opened. The study keeps the values that it had then."
    return Note("changed input", text, Remedy("To use its new values, open it again."), size=0, file=entry.source)


@slow_stage
def _changes(entries: tuple[TrackedFile, ...], states: tuple[File, ...]) -> list[Note]:
    """A file that has gone is not reported here: either the study does not need it, or reading it fails."""
    return [
        _change_note(entry)
        for entry, state in zip(entries, states, strict=True)
        if state.stamp and files.checksum(entry.source) != entry.sha256
    ]


def changed_file_notes(study: Study) -> list[Note]:
    """A warning for each tracked file that is still in use, and whose checksum is no longer the recorded one."""
    entries = tuple(entry for entry in study.tracked if entry.reading or entry.source in study.setting_files())
    return _changes(entries, current_files([entry.source for entry in entries], required=False)) if entries else []


@stage
def _beam_readings(detectors: Detectors) -> tuple[Reading, ...]:
    measured = [response.measured for response in dict.fromkeys(detectors.responses)]
    stacked = [each.stack.members[index].beam for each in measured if each.stack for index in each.stack.used]
    beams = (*(each.beam for each in measured), *stacked)
    bands = (response.chromaticity.passband for response in detectors.responses if response.chromaticity)
    passbands = (passband.reading for passband in dict.fromkeys(bands))
    return merge_readings([*(beam.reading for beam in beams), *(beam.weights for beam in beams), *passbands])


@slow_stage
def _mask_reading(mask: File) -> Reading:
    return mask_reading(Path(mask.source))


@stage
def _scan_readings(opened: OpenedScans) -> tuple[Reading, ...]:
    return opened.readings


@stage
def _merged(*groups: tuple[Reading | None, ...]) -> tuple[Reading, ...]:
    return merge_readings(reading for group in groups for reading in group)


def channel_readings(study: Study, detectors: Detectors) -> tuple[Reading, ...]:
    """The reading of each file that makes a channel's map: its beams, passbands, focal plane, detector table, scans and
    mask.
    """
    mask = study.paths().get("map_weight")
    return _merged(
        _beam_readings(detectors),
        tuple(entry.reading for entry in study.tracked),
        _scan_readings(opened_scans(study)) if study.scans else (),
        (_mask_reading(current_files([mask])[0]),) if mask else (),
    )


@stage
def unused_part_warnings(readings: tuple[Reading, ...], polarised: bool) -> list[Note]:
    """A warning for whatever these files hold that was not used, and could change the result."""
    return gathered(note for reading in readings for note in reading.warnings(polarised=polarised))
