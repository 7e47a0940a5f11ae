"""A note's remedy, applied to the study."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..core.notes import Note
from . import options
from .record import BeamInput, Study
from .stacks import with_dropped


def _changed(record: Any, owner: str, changes: Mapping[str, Any]) -> Any:
    """None puts an option back to its default. One that can be repeated gains the new value."""
    fields = options.converted(owner, changes)
    for option in options.owned_by(owner):
        if option.name in changes and changes[option.name] is None:
            fields[option.field] = getattr(type(record), option.field)
        elif option.field in fields and option.convert is options.several:
            fields[option.field] = (*getattr(record, option.field), *fields[option.field])
    return replace(record, **fields) if fields else record


def remedied(study: Study, note: Note) -> Study:
    """Changes to beams and logs go to the note's own subjects; or to all, if it names none."""
    changes, subjects = note.remedy.ready, {note.file, *note.detectors, *note.others} - {""}

    def read_otherwise(beam: BeamInput) -> BeamInput:
        reading = _changed(beam.options, "beam", changes)
        return beam if reading == beam.options else replace(beam, options=reading, data=None)

    beams, scans = [], []
    for beam in study.beams:
        if not subjects or beam.name in subjects:
            beam = with_dropped(beam.with_each_map(read_otherwise), changes.get("drop", ()))
            beam = replace(beam, corrections=_changed(beam.corrections, "corrections", changes))
        beams.append(beam)
    for scan in study.scans:
        concerned = not subjects or scan.source in subjects
        scans.append(replace(scan, options=_changed(scan.options, "scan", changes)) if concerned else scan)
    return replace(_changed(study, "study", changes), beams=tuple(beams), scans=tuple(scans))
