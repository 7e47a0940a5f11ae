"""Applying the remedy that a warning proposes, as the app's buttons beside its warnings do."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..core.notes import Note
from . import options
from .record import BeamInput, Study
from .stacks import with_maps_dropped


def _with_changes(record: Any, owner: str, changes: Mapping[str, Any]) -> Any:
    """Apply one owner's options to its record. None restores the default, and a repeatable option is appended to."""
    fields = options.convert_options(owner, changes)
    for option in options.owned_by(owner):
        if option.name in changes and changes[option.name] is None:
            fields[option.field] = getattr(type(record), option.field)
        elif option.field in fields and option.convert is options.text_entries:
            fields[option.field] = (*getattr(record, option.field), *fields[option.field])
    return replace(record, **fields) if fields else record


def apply_remedy(study: Study, note: Note) -> Study:
    """Apply the changes in a note's remedy that need no choice by the user.

    Changes to beams and scans go only to the detectors or files that the note is about, or to all if it names none.
    """
    changes, subjects = note.remedy.ready, {note.file, *note.detectors, *note.others} - {""}

    def with_new_reading(beam: BeamInput) -> BeamInput:
        reading = _with_changes(beam.options, "beam", changes)
        return beam if reading == beam.options else replace(beam, options=reading, data=None)

    beams, scans = [], []
    for beam in study.beams:
        if not subjects or beam.name in subjects:
            beam = with_maps_dropped(beam.with_each_map(with_new_reading), changes.get("drop", ()))
            if changes.get("corrections") == "auto":
                beam = beam.with_corrections(corrections="auto")
            beam = replace(beam, corrections=_with_changes(beam.corrections, "corrections", changes))
            beam = replace(beam, band=_with_changes(beam.band, "band", changes))
        beams.append(beam)
    for scan in study.scans:
        is_subject = not subjects or scan.source in subjects
        scans.append(replace(scan, options=_with_changes(scan.options, "scan", changes)) if is_subject else scan)
    return replace(_with_changes(study, "study", changes), beams=tuple(beams), scans=tuple(scans))
