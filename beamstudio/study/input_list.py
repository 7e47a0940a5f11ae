"""A study's inputs as a list, and the removal of any one of them."""

from collections.abc import Collection
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple

from ..formats.detectors.columns import DESCRIPTIONS, POLARISATION_ROLES, WEIGHT_ROLES
from .inputs import without_detectors
from .record import BeamInput, Study, is_file

_GEOMETRY = ("x", "y", "turn")


class InputKind(StrEnum):
    """What an input is to the study. The values are what users see."""

    BEAM = "Beam"
    SCAN = "Scan"
    FOCAL_PLANE = "Focal plane"
    DETECTOR_TABLE = "Detector table"
    PASSBAND = "Passband"
    MASK = "Mask"
    SPECTRUM = "Spectrum"
    REFERENCE = "Reference"
    CROSS = "Cross study"


_SETTINGS = {"map_weight": InputKind.MASK, "spectrum": InputKind.SPECTRUM, "cross": InputKind.CROSS}


class ListedInput(NamedTuple):
    """One input, or several of one kind.

    `sources` are paths, models or strategies. `indices` are its positions among the study's detectors, for a beam or
    a passband, or among its scans.
    """

    kind: InputKind
    name: str
    sources: tuple[str, ...]
    indices: tuple[int, ...] = ()


def _name(source: str) -> str:
    if source.startswith("example:"):
        return f"synthetic {source.removeprefix('example:')}"
    return Path(source).name if is_file(source) else source


def _beams(study: Study) -> list[ListedInput]:
    """One entry for each file, model or stack. Gaussians made from a focal plane's widths belong to that."""
    has_focal_plane = any(entry.reading and entry.reading.purpose == "focal plane" for entry in study.tracked)
    users: dict[tuple[str, ...], list[int]] = {}
    for index, beam in enumerate(study.beams):
        if not (beam.from_widths and has_focal_plane):
            users.setdefault(tuple(dict.fromkeys(each.source for each in beam.map_inputs)), []).append(index)
    listed = []
    for sources, indices in users.items():
        first = study.beams[indices[0]]
        name = f"{first.name}, {len(first.maps)} maps" if len(sources) > 1 else _name(sources[0])
        listed.append(ListedInput(InputKind.BEAM, name, sources, tuple(indices)))
    return listed


def _passbands(study: Study) -> list[ListedInput]:
    users: dict[str, list[int]] = {}
    for index, beam in enumerate(study.beams):
        if beam.band.passband:
            users.setdefault(beam.band.file or str(beam.band.passband), []).append(index)
    return [ListedInput(InputKind.PASSBAND, Path(text).name, (text,), tuple(found)) for text, found in users.items()]


def list_inputs(study: Study) -> list[ListedInput]:
    """Every input of the study, in the order of `InputKind`."""
    files = [(InputKind(entry.reading.purpose.capitalize()), entry.source) for entry in study.tracked if entry.reading]
    files += [(_SETTINGS[setting], path) for setting, path in study.paths().items()]
    files += [(InputKind.REFERENCE, source) for source in dict.fromkeys(each.source for each in study.references)]
    listed = [
        *_beams(study),
        *(ListedInput(InputKind.SCAN, _name(s.source), (s.source,), (at,)) for at, s in enumerate(study.scans)),
        *_passbands(study),
        *(ListedInput(kind, _name(source), (source,)) for kind, source in files),
    ]
    return sorted(listed, key=lambda entry: list(InputKind).index(entry.kind))


def as_one_input(entries: list[ListedInput]) -> ListedInput:
    """Several inputs of one kind, to be inspected or removed together."""
    kind = entries[0].kind
    is_synthetic = all(source.startswith("example:") for entry in entries for source in entry.sources)
    return ListedInput(
        kind,
        f"{len(entries):,} {'synthetic ' if is_synthetic else ''}{kind.lower()}s",
        tuple(source for entry in entries for source in entry.sources),
        tuple(index for entry in entries for index in entry.indices),
    )


def _cleared(beams: Collection[BeamInput], fields: Collection[str]) -> tuple[BeamInput, ...]:
    changes: dict[str, Any] = dict.fromkeys(fields)
    return tuple(replace(beam, **changes) for beam in beams)


def _without_copied_file(study: Study, entry: ListedInput) -> Study:
    """Clear the values that a focal plane or a detector table gave to the detectors."""
    tables = [each.reading for each in study.tracked if each.reading and each.reading.purpose == "detector table"]
    roles = {used.role for table in tables for used in table.used}
    from_table = {field for field in (*WEIGHT_ROLES, *POLARISATION_ROLES) if DESCRIPTIONS[field] in roles}
    purpose = entry.kind.lower()
    tracked = tuple(each for each in study.tracked if not (each.reading and each.reading.purpose == purpose))
    study = replace(study, tracked=tracked)
    if entry.kind is InputKind.DETECTOR_TABLE:
        return replace(study, beams=_cleared(study.beams, from_table))
    beams = _cleared(study.beams, {*_GEOMETRY, *POLARISATION_ROLES, *WEIGHT_ROLES} - from_table)
    shares_one_beam = len({(beam.source, beam.hdu, beam.maps) for beam in beams}) == 1
    unwanted = {index for index, beam in enumerate(beams) if beam.from_widths or (shares_one_beam and index)}
    return without_detectors(replace(study, beams=beams, boresight_axis=""), unwanted)


def without_input(study: Study, entry: ListedInput) -> Study:
    """Remove an input, and whatever the study took from it."""
    chosen = set(entry.indices)
    if entry.kind is InputKind.BEAM:
        return without_detectors(study, chosen)
    if entry.kind is InputKind.SCAN:
        return replace(study, scans=tuple(scan for index, scan in enumerate(study.scans) if index not in chosen))
    if entry.kind is InputKind.PASSBAND:
        beams = (replace(b, band=b.band.with_file(None)) if at in chosen else b for at, b in enumerate(study.beams))
        return replace(study, beams=tuple(beams))
    if entry.kind is InputKind.REFERENCE:
        return replace(study, references=tuple(each for each in study.references if each.source not in entry.sources))
    if entry.kind in (InputKind.FOCAL_PLANE, InputKind.DETECTOR_TABLE):
        return _without_copied_file(study, entry)
    cleared: dict[str, Any] = {setting: None for setting, kind in _SETTINGS.items() if kind is entry.kind}
    return replace(study, **cleared)
