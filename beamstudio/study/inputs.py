"""Opening beams and scans, and editing the inputs of a study.

A study is immutable, so each function that edits one returns a changed copy.
"""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

from ..beam.band_settings import BandSettings
from ..beam.model import BeamData, is_model, model_beam
from ..core import limits
from ..core.errors import InputError, Question, errors_about, listing
from ..core.notes import Note
from ..core.settings import value_of
from ..formalism.columns import COLUMNS, EXTRA_COLUMNS
from ..formats import files
from ..formats.beams.part import NO_WEIGHT_FILE, BeamOptions
from ..formats.beams.recognise import NoBeamError, read_beams
from ..formats.beams.weight_files import find_weight_file
from ..formats.detector_table import open_detector_table, parse_column
from ..formats.identify import ScanSearch, explain_missing_beam, search_for_scans
from ..formats.scans import moment_maps
from ..formats.scans.options import ScanOptions
from ..formats.scans.readers import open_scan
from ..scan.focal_plane import FocalPlane
from ..scan.samples import Source
from ..scan.strategy import is_strategy, parse_strategy
from ..scan.summary import ScanSummary
from . import example
from .channels import with_listed_channels, with_valid_choice
from .record import BeamInput, ScanInput, Study, is_file
from .tracking import with_copied_file

_RESERVED_NAMES = {column.removeprefix("b2_") for column in (*COLUMNS, *EXTRA_COLUMNS) if column.startswith("b2_")}
"""Names such as "eff" and "mid", with which a detector's column b2_<name> would clash with a standard one."""


def read_source(source: str, parts: Sequence[str | None], options: BeamOptions) -> list[BeamData]:
    """Read the listed parts of a beam file, model or example. None is the default part, and "all" is every part."""
    if is_file(source):
        try:
            return read_beams(Path(source), parts, options)
        except NoBeamError:
            with errors_about(Path(source)):
                raise explain_missing_beam(Path(source)) from None
    with errors_about(source):
        return [model_beam(source) if is_model(source) else example.example_beam(source)] * len(parts)


def load_scan(entry: ScanInput, *, needs_orientation: bool = True) -> Source | ScanSummary:
    """Open a source of pointing, ready for its samples to be read.

    With `needs_orientation=False`, a scan log whose orientations cannot be determined is opened with a fixed
    orientation, so that its positions can still be used.
    """
    if not is_file(entry.source):
        with errors_about(entry.source):
            if is_strategy(entry.source):
                return parse_strategy(entry.source, value_of(entry.options.duration))
            return example.example_scan(entry.source, entry.options)
    try:
        return open_scan(Path(entry.source), entry.options)
    except Question:
        if needs_orientation or entry.options.orientation != "auto":
            raise
        return open_scan(Path(entry.source), replace(entry.options, orientation="fixed"))


def probe_scan(entry: ScanInput) -> FocalPlane | None:
    """Check cheaply that a scan can be opened, and return the focal plane that its file holds, if any."""
    with errors_about(entry.source):
        focal_plane = moment_maps.moment_map_focal_plane(Path(entry.source)) if is_file(entry.source) else None
    return focal_plane or getattr(load_scan(entry), "plane", None)


def as_input(beam: BeamData, options: BeamOptions) -> BeamInput:
    """A study's entry for a beam that has just been read with these options."""
    band = BandSettings()
    if beam.has_passband:
        band = BandSettings(f"{beam.source}:{beam.channel}", beam_index=beam.beam_index)
    return BeamInput(beam.source, beam.name, beam.part, options, data=beam, channel=beam.channel, band=band)


def with_weights_found(source: str, options: BeamOptions) -> BeamOptions:
    """The options with the weight file that lies beside a map, unless they already say where its weights are."""
    if options.weight_file or options.weight_hdu or not is_file(source):
        return options
    return replace(options, weight_file=find_weight_file(source))


def _with_weight_file_moved(beam: BeamInput, moves: Mapping[str, str]) -> BeamInput:
    if (path := beam.options.weight_path) not in moves:
        return beam
    return replace(beam, options=replace(beam.options, weight_file=moves[str(path)]), data=None)


def _with_passbands_moved(study: Study, moves: Mapping[str, str | None]) -> Study:
    beams = (
        replace(b, band=b.band.with_file(moves[path])) if (path := b.band.file or "") in moves else b
        for b in study.beams
    )
    return replace(study, beams=tuple(beams))


def beam_inputs(source: str, parts: Sequence[str | None], options: BeamOptions) -> list[BeamInput]:
    """Read the listed parts of a source, and make a study's entry for each."""
    options = with_weights_found(source, options)
    return [as_input(beam, options) for beam in read_source(source, parts, options)]


def scan_input(source: str, options: ScanOptions, folder_notes: Sequence[Note] = ()) -> ScanInput:
    """A study's entry for a scan. A file must exist, and its path is made absolute."""
    if not is_file(source):
        return ScanInput(source, options)
    files.stamp(source)
    return ScanInput(os.path.abspath(source), options, folder_notes=tuple(folder_notes))


def scan_search(source: str) -> ScanSearch:
    """The scans that one source names, with warnings about files of a folder that were left out."""
    return search_for_scans(source) if is_file(source) else ScanSearch([source], [])


def scan_sources(given: Iterable[str]) -> list[str]:
    """The sources, with each folder or glob pattern replaced by the scan files in it."""
    return [path for source in given for path in scan_search(source).paths]


def with_unique_names(beams: Iterable[BeamInput], reserved: Iterable[str] = _RESERVED_NAMES) -> tuple[BeamInput, ...]:
    """Append _2, _3, … to names that repeat or are `reserved`, ignoring case, since names label columns."""
    used_names, renamed = set(reserved), []
    counts: dict[str, int] = {}
    for beam in beams:
        name = base = " ".join(beam.name.split()) or "beam"
        while name.casefold() in used_names:
            counts[base] = counts.get(base, 1) + 1
            name = f"{base}_{counts[base]}"
        used_names.add(name.casefold())
        renamed.append(beam if name == beam.name else replace(beam, name=name))
    return tuple(renamed)


def with_beams_added(study: Study, beams: Sequence[BeamInput]) -> Study:
    """Append detectors. If the study's have weights, NETs or times, a new one that has none starts with their mean."""
    means: dict[str, Any] = {}
    for field in ("net", "time", "weight"):
        if given := [value for beam in study.beams if (value := getattr(beam, field)) is not None]:
            means = {field: fmean(given)} if field == "weight" else means | {field: fmean(given)}
    beams = [replace(beam, **means) if beam.given_weight is None else beam for beam in beams]
    return replace(study, beams=with_unique_names([*study.beams, *beams]))


def with_weights(study: Study, columns: Mapping[str, Sequence[float]]) -> Study:
    """Set the detectors' weights. `columns` maps "weight", "net" or "time" to one value for each detector."""
    for field, values in columns.items():
        if len(values) != len(study.beams):
            option = "weights" if field == "weight" else field
            raise InputError(
                f"--{option} has {len(values)} values for {len(study.beams)} beams. Give one for each, in order, "
                "counting any that are disabled."
            )
    rows: list[dict[str, Any]] = [
        {field: values[index] for field, values in columns.items()} for index in range(len(study.beams))
    ]
    if columns and "weight" not in columns:
        # New NETs keep the times that a table or a study gave, and new times keep the NETs.
        rows = [{"net": beam.net, "time": beam.time, **row} for beam, row in zip(study.beams, rows, strict=True)]
    return _with_detector_rows(study, rows) if columns else study


def with_polarisation(study: Study, columns: Mapping[str, Sequence[float]]) -> Study:
    """Set γ and ρ. `columns` maps "pol_angle" or "pol_efficiency" to one value for each detector, or one ρ for all."""
    for field, values in columns.items():
        if field == "pol_efficiency" and len(values) == 1:
            values = list(values) * len(study.beams)
        if isinstance(values, str) or len(values) != len(study.beams):
            flag = "--pol-angles" if field == "pol_angle" else "--pol-efficiency"
            raise InputError(f"{flag} needs a number for each of the {len(study.beams)} beams, in order. Give them.")
        rows: list[dict[str, Any]] = [{field: value} for value in values]
        study = replace(study, beams=tuple(replace(b, **row) for b, row in zip(study.beams, rows, strict=True)))
    return study


def with_detector_table(study: Study, path: Path, columns: Sequence[str] = ()) -> Study:
    """Set each detector's values from the table row of its name. `columns` holds assignments such as "net=NAME"."""
    table = open_detector_table(path, [parse_column(entry) for entry in columns], polarised=study.polarised)
    with errors_about(path):
        if absent := [beam.name for beam in study.beams if beam.name.casefold() not in table.rows]:
            raise InputError(f"it has no row for {listing(absent)}. Add one for each detector.")
        study = _with_detector_rows(study, [table.rows[beam.name.casefold()] for beam in study.beams])
    return with_copied_file(with_listed_channels(study, table.bands, table.passbands), table.reading)


def _with_detector_rows(study: Study, rows: Sequence[Mapping[str, Any]]) -> Study:
    """Set each detector's fields from its row. Rows with any kind of weight replace all earlier kinds."""
    no_weights: dict[str, Any] = {"weight": None, "net": None, "time": None}
    if rows and no_weights.keys() & rows[0].keys():
        rows = [{**no_weights, **row} for row in rows]
    return replace(study, beams=tuple(replace(beam, **row) for beam, row in zip(study.beams, rows, strict=True)))


def check_count(count: int) -> None:
    """Refuse too many beams before any of them is read."""
    if count > limits.DETECTORS:
        raise InputError(f"there are {count:,} beams, and the limit is {limits.DETECTORS:,}. Split them.")


def with_file_relocated(study: Study, old: str, new: str) -> Study:
    """Point the study at the `new` path of a missing file, and at any other missing files found in the same folder."""
    moves = {old: os.path.abspath(new)}
    for source in study.files():
        candidate = os.path.join(os.path.dirname(moves[old]), os.path.basename(source))
        if source in study.weight_files() and os.path.dirname(source) != os.path.dirname(old):
            # Weights in a sister folder have the same names as their maps.
            candidate = find_weight_file(candidate) or source
        if source != old and not os.path.exists(source) and os.path.isfile(candidate):
            moves[source] = candidate
    study = _with_passbands_moved(study.with_each_map(lambda beam: _with_weight_file_moved(beam, moves)), moves)
    paths: dict[str, Any] = {name: moves.get(path, path) for name, path in study.paths().items()}
    return replace(
        study.with_each_map(lambda beam: replace(beam, source=moves.get(beam.source, beam.source))),
        **paths,
        scans=tuple(replace(s, source=moves.get(s.source, s.source)) for s in study.scans),
        references=tuple(replace(r, source=moves.get(r.source, r.source)) for r in study.references),
        tracked=tuple(t if t.reading else replace(t, source=moves.get(t.source, t.source)) for t in study.tracked),
    )


def without_source(study: Study, source: str) -> Study:
    """Remove every use of one source. A stack is removed only when it loses its last map."""
    study = study.with_each_map(lambda beam: _with_weight_file_moved(beam, {source: NO_WEIGHT_FILE}))
    study = _with_passbands_moved(study, {source: None})
    cleared: dict[str, Any] = {name: None for name, path in study.paths().items() if path == source}
    return replace(
        study,
        **cleared,
        beams=tuple(
            replace(beam, maps=tuple(map_input for map_input in beam.maps if map_input.source != source))
            for beam in study.beams
            if any(map_input.source != source for map_input in beam.map_inputs)
        ),
        scans=tuple(scan for scan in study.scans if scan.source != source),
        references=tuple(reference for reference in study.references if reference.source != source),
    )


def without_cached_data(study: Study) -> Study:
    """Drop the beam data that were read from files, so that they are read afresh. Arrays from Python are kept."""
    return study.with_each_map(lambda beam: replace(beam, data=None) if beam.data and beam.data.stamp else beam)


def with_reading_options(study: Study, index: int, **options: Any) -> Study:
    """Change how one detector's files are read. `options` are fields of `BeamOptions`."""
    beam = study.beams[index].with_each_map(
        lambda map_input: replace(map_input, options=replace(map_input.options, **options), data=None)
    )
    return replace(study, beams=(*study.beams[:index], beam, *study.beams[index + 1 :]))


def with_detector_fields(study: Study, indices: Collection[int], **changes: Any) -> Study:
    """Set these fields of `BeamInput` for the detectors at `indices`."""
    selected = set(indices)
    beams = (replace(beam, **changes) if index in selected else beam for index, beam in enumerate(study.beams))
    return replace(study, beams=tuple(beams))


def without_detectors(study: Study, indices: Collection[int]) -> Study:
    """Remove the detectors at `indices`. With the last of them goes the record of the tables that described them."""
    beams = tuple(beam for index, beam in enumerate(study.beams) if index not in indices)
    tracked = tuple(entry for entry in study.tracked if beams or not entry.reading)
    return with_valid_choice(replace(study, beams=beams, tracked=tracked))
