"""Keeping track of a study's input files: their checksums, and the readings of those whose values were copied."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..core.errors import InputError
from ..core.notes import Remedy
from ..core.reading import Reading, Relevance, UnusedItem, UsedItem
from ..formats import files
from . import options
from .record import BeamInput, Study, TrackedFile

_STORED_KEYS = ("source", "sha256", "copied_as", "used", "assumed", "unused")


def with_copied_file(study: Study, reading: Reading | None) -> Study:
    """Record that the detectors now hold this file's values. It takes the place of an earlier file of its kind."""
    if reading is None:
        return study
    others = (entry for entry in study.tracked if not (entry.reading and entry.reading.purpose == reading.purpose))
    return replace(study, tracked=(*others, TrackedFile(reading.source, files.checksum(reading.source), reading)))


def _checksum(beam: BeamInput) -> str | None:
    if beam.data and beam.data.stamp is None:
        return beam.data.sha256
    return files.checksum(beam.source) if os.path.isfile(beam.source) else beam.sha256


def with_checksums(study: Study) -> Study:
    """Record the present SHA-256 of each file that is read, for a saved study or an export's provenance."""
    scans = tuple(replace(s, sha256=files.checksum(s.source)) if os.path.isfile(s.source) else s for s in study.scans)
    named = (TrackedFile(path, files.checksum(path)) for path in study.setting_files() if os.path.isfile(path))
    return replace(
        study.with_each_map(lambda beam: replace(beam, sha256=_checksum(beam))),
        scans=scans,
        tracked=(*study.copied_files, *dict.fromkeys(named)),
    )


def without_checksums(study: Study) -> Study:
    """Drop the checksums that the study was opened with. They are out of date once it has been saved again."""
    has_checksums = any(entry.sha256 for entries in (study.map_inputs(), study.scans) for entry in entries)
    if not has_checksums and len(study.copied_files) == len(study.tracked):
        return study
    return replace(
        study.with_each_map(lambda beam: replace(beam, sha256=None)),
        scans=tuple(replace(scan, sha256=None) for scan in study.scans),
        tracked=tuple(study.copied_files),
    )


def as_stored(entry: TrackedFile, source: str) -> dict[str, Any]:
    """The keys of a study file's [[inputs]] table. `source` is the path to write."""
    stored: dict[str, Any] = {"source": source, "sha256": entry.sha256}
    if reading := entry.reading:
        stored["copied_as"] = reading.purpose
        lists = {
            "used": [list(used) for used in reading.used],
            "assumed": list(reading.assumed),
            "unused": [[item, reason, str(matters), remedy.words] for item, reason, matters, remedy in reading.unused],
        }
        stored |= {key: entries for key, entries in lists.items() if entries}
    return stored


def from_stored(stored: Mapping[str, Any], source: str) -> TrackedFile:
    """The inverse of `as_stored`. `source` is the file's absolute path."""
    options.check_known(stored, _STORED_KEYS)
    try:
        reading = None
        if "copied_as" in stored:
            used = tuple(UsedItem(*map(str, row)) for row in stored.get("used", ()))
            unused = tuple(
                UnusedItem(str(item), str(reason), Relevance(matters), Remedy(str(remedy)))
                for item, reason, matters, remedy in stored.get("unused", ())
            )
            reading = Reading(
                source, str(stored["copied_as"]), used, tuple(map(str, stored.get("assumed", ()))), unused
            )
        return TrackedFile(source, str(stored["sha256"]), reading)
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"its [[inputs]] table for {source} is not as beamstudio writes it. Delete that table: it only records how "
            "the file was read."
        ) from None
