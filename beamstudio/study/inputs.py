"""Opening inputs, and adding them to a study."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

from ..beam.model import BeamData, is_model, model_beam
from ..core import limits
from ..core.errors import InputError, Question, about, listing
from ..core.settings import value_of
from ..formalism.columns import COLUMNS, EXTRA_COLUMNS
from ..formats import files
from ..formats.beams.part import BeamOptions
from ..formats.beams.recognise import NoBeam, read_beams
from ..formats.detector_table import parse_column, read_detector_table
from ..formats.identify import scans_in, why_no_beam
from ..formats.scans import moment_maps
from ..formats.scans.options import ScanOptions
from ..formats.scans.recognise import open_scan
from ..scan.focal_plane import FocalPlane
from ..scan.samples import Source
from ..scan.strategy import is_strategy, parse_strategy
from ..scan.summary import ScanSummary
from . import example
from .record import BeamInput, ScanInput, Study, is_file

_RESERVED = {column.removeprefix("b2_") for column in (*COLUMNS, *EXTRA_COLUMNS) if column.startswith("b2_")}


def read_source(source: str, parts: Sequence[str | None], options: BeamOptions) -> list[BeamData]:
    if is_file(source):
        try:
            return read_beams(Path(source), parts, options)
        except NoBeam:
            with about(Path(source)):
                raise why_no_beam(Path(source)) from None
    with about(source):
        return [model_beam(source) if is_model(source) else example.beam(source)] * len(parts)


def load_scan(entry: ScanInput, *, needs_orientation: bool = True) -> Source | ScanSummary:
    if not is_file(entry.source):
        with about(entry.source):
            if is_strategy(entry.source):
                return parse_strategy(entry.source, value_of(entry.options.duration))
            return example.scan(entry.source, entry.options)
    try:
        return open_scan(Path(entry.source), entry.options)
    except Question:
        if needs_orientation or entry.options.orientation != "auto":
            raise
        return open_scan(Path(entry.source), replace(entry.options, orientation="fixed"))


def checked_plane(entry: ScanInput) -> FocalPlane | None:
    """Open a scan as far as is quick, and give the focal plane that it carries."""
    with about(entry.source):
        plane = moment_maps.plane_of(Path(entry.source)) if is_file(entry.source) else None
    return plane or getattr(load_scan(entry), "plane", None)


def as_input(beam: BeamData, options: BeamOptions) -> BeamInput:
    return BeamInput(beam.source, beam.name, beam.part, options, data=beam)


def beam_inputs(source: str, parts: Sequence[str | None], options: BeamOptions) -> list[BeamInput]:
    return [as_input(beam, options) for beam in read_source(source, parts, options)]


def scan_input(source: str, options: ScanOptions) -> ScanInput:
    if not is_file(source):
        return ScanInput(source, options)
    files.stamp(source)
    return ScanInput(os.path.abspath(source), options)


def scan_sources(given: Iterable[str]) -> list[str]:
    """With each folder or pattern replaced by its files."""
    return [path for source in given for path in (scans_in(source) if is_file(source) else [source])]


def with_unique_names(beams: Iterable[BeamInput], reserved: Iterable[str] = _RESERVED) -> tuple[BeamInput, ...]:
    """Names become columns, so they must differ from each other and from the study's own curves."""
    taken, named = set(reserved), []
    counts: dict[str, int] = {}
    for beam in beams:
        name = base = " ".join(beam.name.split()) or "beam"
        while name.casefold() in taken:
            counts[base] = counts.get(base, 1) + 1
            name = f"{base}_{counts[base]}"
        taken.add(name.casefold())
        named.append(beam if name == beam.name else replace(beam, name=name))
    return tuple(named)


def with_beams_added(study: Study, beams: Sequence[BeamInput]) -> Study:
    """Beside detectors that have weights, NETs or times, a new one starts with their mean."""
    means: dict[str, Any] = {}
    for field in ("net", "time", "weight"):
        if given := [value for beam in study.beams if (value := getattr(beam, field)) is not None]:
            means = {field: fmean(given)} if field == "weight" else means | {field: fmean(given)}
    beams = [replace(beam, **means) if beam.given_weight is None else beam for beam in beams]
    return replace(study, beams=with_unique_names([*study.beams, *beams]))


def with_weights(study: Study, columns: Mapping[str, Sequence[float]]) -> Study:
    """`columns` holds weight, net or time, each with a value for every beam."""
    for field, values in columns.items():
        if len(values) != len(study.beams):
            option = "weights" if field == "weight" else field
            raise InputError(
                f"--{option} has {len(values)} values for {len(study.beams)} beams. Give one for each, in order, "
                "counting any that are disabled."
            )
    rows: list[dict[str, Any]] = [
        {field: values[at] for field, values in columns.items()} for at in range(len(study.beams))
    ]
    if columns and "weight" not in columns:
        # New NETs keep the times that a table or a study gave, and new times keep the NETs.
        rows = [{"net": beam.net, "time": beam.time, **row} for beam, row in zip(study.beams, rows, strict=True)]
    return _reweighted(study, rows) if columns else study


def with_polarimeters(study: Study, columns: Mapping[str, Sequence[float]]) -> Study:
    """`columns` holds pol_angle or pol_efficiency. One efficiency serves all."""
    for field, values in columns.items():
        values = list(values) * len(study.beams) if field == "pol_efficiency" and len(values) == 1 else values
        if isinstance(values, str) or len(values) != len(study.beams):
            flag = "--pol-angles" if field == "pol_angle" else "--pol-efficiency"
            raise InputError(f"{flag} needs a number for each of the {len(study.beams)} beams, in order. Give them.")
        rows: list[dict[str, Any]] = [{field: value} for value in values]
        study = replace(study, beams=tuple(replace(b, **row) for b, row in zip(study.beams, rows, strict=True)))
    return study


def with_detector_table(study: Study, path: Path, columns: Sequence[str] = ()) -> Study:
    rows = read_detector_table(path, [parse_column(entry) for entry in columns])
    with about(path):
        if absent := [beam.name for beam in study.beams if beam.name.casefold() not in rows]:
            raise InputError(f"it has no row for {listing(absent)}. Add one for each detector.")
        return _reweighted(study, [rows[beam.name.casefold()] for beam in study.beams])


def _reweighted(study: Study, rows: Sequence[Mapping[str, Any]]) -> Study:
    cleared: dict[str, Any] = {"weight": None, "net": None, "time": None}
    cleared = cleared if rows and cleared.keys() & rows[0].keys() else {}
    return replace(
        study, beams=tuple(replace(b, **{**cleared, **row}) for b, row in zip(study.beams, rows, strict=True))
    )


def check_count(count: int) -> None:
    if count > limits.DETECTORS:
        raise InputError(f"there are {count:,} beams, and the limit is {limits.DETECTORS:,}. Split them.")


def _checksum(beam: BeamInput) -> str | None:
    if beam.data and beam.data.stamp is None:
        return beam.data.sha256
    return files.checksum(beam.source) if os.path.isfile(beam.source) else beam.sha256


def with_checksums(study: Study) -> Study:
    """The study with the checksum that each input has now."""
    scans = tuple(replace(s, sha256=files.checksum(s.source)) if os.path.isfile(s.source) else s for s in study.scans)
    return replace(study.with_each_map(lambda beam: replace(beam, sha256=_checksum(beam))), scans=scans)


def relocated(study: Study, old: str, new: str) -> Study:
    """With a missing file found again, and any others that went to the same folder."""
    moves = {old: os.path.abspath(new)}
    for source in study.files():
        beside = os.path.join(os.path.dirname(moves[old]), os.path.basename(source))
        if source != old and not os.path.exists(source) and os.path.isfile(beside):
            moves[source] = beside
    paths: dict[str, Any] = {name: moves.get(path, path) for name, path in study.paths().items()}
    return replace(
        study.with_each_map(lambda beam: replace(beam, source=moves.get(beam.source, beam.source))),
        **paths,
        scans=tuple(replace(s, source=moves.get(s.source, s.source)) for s in study.scans),
        references=tuple(replace(r, source=moves.get(r.source, r.source)) for r in study.references),
    )


def without(study: Study, source: str) -> Study:
    cleared: dict[str, Any] = {name: None for name, path in study.paths().items() if path == source}
    return replace(
        study,
        **cleared,
        beams=tuple(
            replace(beam, maps=tuple(each for each in beam.maps if each.source != source))
            for beam in study.beams
            if any(each.source != source for each in beam.read)
        ),
        scans=tuple(scan for scan in study.scans if scan.source != source),
        references=tuple(reference for reference in study.references if reference.source != source),
    )


def as_saved(study: Study) -> Study:
    """Once it is saved again, the checksums that it was opened with say nothing."""
    if not (any(beam.sha256 for beam in study.read()) or any(scan.sha256 for scan in study.scans)):
        return study
    study = study.with_each_map(lambda beam: replace(beam, sha256=None))
    return replace(study, scans=tuple(replace(scan, sha256=None) for scan in study.scans))


def unread(study: Study) -> Study:
    """The same study, holding nothing that was read from a file."""
    return study.with_each_map(lambda beam: replace(beam, data=None) if beam.data and beam.data.stamp else beam)


def read_otherwise(study: Study, index: int, **options: Any) -> Study:
    beam = study.beams[index].with_each_map(
        lambda scan: replace(scan, options=replace(scan.options, **options), data=None)
    )
    return replace(study, beams=(*study.beams[:index], beam, *study.beams[index + 1 :]))


def with_each(study: Study, chosen: Collection[int], **changes: Any) -> Study:
    wanted = set(chosen)
    return replace(study, beams=tuple(replace(b, **changes) if at in wanted else b for at, b in enumerate(study.beams)))


def without_detectors(study: Study, chosen: Collection[int]) -> Study:
    return replace(study, beams=tuple(beam for at, beam in enumerate(study.beams) if at not in chosen))
