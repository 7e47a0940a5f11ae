"""Saving and loading a study as a TOML file that a person can edit.

Settings come first, then a [[beams]] table for each detector and a [[scans]] table for each scan, and an [[inputs]]
table for each other file. Keys are the field names in study/record.py. Paths are relative to the file, so a study can
be moved together with its inputs.
"""

import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomli_w

from ..beam.band_settings import BandSettings
from ..beam.corrections import PER_MAP_CORRECTIONS, Corrections
from ..beam.model import is_model
from ..beam.passband import parse_top_hat
from ..core.channels import channels_in_names
from ..core.errors import InputError, errors_about, printable
from ..formats import files
from ..formats.beams.part import NO_WEIGHT_FILE, BeamOptions
from ..formats.detectors.bands import by_detector, planck_channel
from ..formats.output import atomic_write, check_output
from ..formats.scans.observation_planes import open_focal_plane
from ..formats.scans.options import ScanOptions
from . import options
from .channels import channel_names, with_band_settings, with_channel_chosen, with_listed_channels
from .focal_planes import with_focal_plane, with_focal_plane_from_scans
from .inputs import check_count, scan_sources, with_unique_names, with_weights_found
from .record import MAP_WEIGHTS, PATH_FIELDS, STACK, BeamInput, ReferenceInput, ScanInput, Study, is_file
from .stacks import stack_of, with_channels_stacked
from .tracking import as_stored, from_stored, with_checksums

FORMAT = 2
"""The version of the file's layout. A file with a higher one is refused. Version 2 only adds keys to version 1."""
_TOP_LEVEL = "above the first [[beams]]"
_ALWAYS_WRITTEN = ("pixel", "pixel_window", "epsilon", "method", "tolerance")
_BEAM_KEYS = {
    "name": options.text,
    "hdu": options.text,
    "enabled": options.flag,
    "weight": options.number,
    "net": options.number,
    "time": options.number,
    "pol_angle": options.number,
    "pol_efficiency": options.number,
    "x": options.number,
    "y": options.number,
    "turn": options.number,
    "from_widths": options.flag,
    "channel": options.text,
    "sha256": options.text,
}


def changed_fields(owner: str, record: Any, always: tuple[str, ...] = ()) -> dict[str, Any]:
    """The fields of a record that differ from their defaults, and those named in `always`."""
    default = type(record)()
    values = {option.field: getattr(record, option.field) for option in options.owned_by(owner)}
    return {field: value for field, value in values.items() if value != getattr(default, field) or field in always}


def _stored_path(source: str, folder: Path | None) -> str:
    if folder is None or not is_file(source):
        return source
    try:
        real = os.path.join(os.path.realpath(os.path.dirname(source)), os.path.basename(source))
        path = Path(os.path.relpath(real, folder.resolve())).as_posix()
    except ValueError:  # another drive
        return source
    # A file called "hits" or "gauss:…" needs a prefix, or it would be read back as a keyword or a model.
    return path if is_file(path) and path.lower() not in (*MAP_WEIGHTS, NO_WEIGHT_FILE) else f"./{path}"


def relative_source(source: str, folder: Path | None) -> str:
    """A source as a path relative to `folder`. Sources that are not files, and any with no `folder`, are unchanged."""
    return printable(_stored_path(source, folder))


def _array_table_text(name: str, entries: Mapping[str, Any]) -> str:
    return f"\n[[{name}]]\n" + tomli_w.dumps({key: value for key, value in entries.items() if value is not None})


def _with_rows_joined(text: str) -> str:
    """Put each inner array on one line. tomli_w gives every item a line of its own, which hides the rows."""
    return re.sub(r",\n {4}\]", "]", re.sub(r"(?<=,)\n {8}", " ", re.sub(r"(?<=\[)\n {8}", "", text)))


def _beam_entries(beam: BeamInput, folder: Path | None) -> dict[str, Any]:
    stated = {key: getattr(beam, key) for key in _BEAM_KEYS} | {"enabled": None if beam.enabled else False}
    stated["from_widths"] = beam.from_widths or None
    stated |= changed_fields("beam", beam.options) | changed_fields("corrections", beam.corrections)
    if passband_file := beam.band.file:
        beam = replace(beam, band=beam.band.with_file(relative_source(passband_file, folder)))
    stated |= changed_fields("band", beam.band)
    if weight_file := beam.options.weight_path:
        stated["weight_file"] = relative_source(weight_file, folder)
    return {"source": None if beam.maps else relative_source(beam.source, folder), **stated}


def to_toml(study: Study, folder: Path | None) -> str:
    """The text of a study file that is to be saved in `folder`. With no folder, paths stay absolute."""
    settings = {"format": FORMAT, **changed_fields("study", study, _ALWAYS_WRITTEN)}
    settings |= {name: relative_source(path, folder) for name, path in study.paths().items()}
    settings |= {name: options.band_text(getattr(study, name)) for name in settings.keys() & {"bands", "r_range"}}
    if study.boresight_axis:
        settings["boresight_axis"] = study.boresight_axis
    if study.references:
        settings["references"] = [
            {"source": relative_source(r.source, folder), "columns": r.columns}
            if r.columns
            else relative_source(r.source, folder)
            for r in study.references
        ]
    text = tomli_w.dumps(settings)
    for beam in study.beams:
        text += _array_table_text("beams", _beam_entries(beam, folder))
        text += "".join(_array_table_text("beams.maps", _beam_entries(map_input, folder)) for map_input in beam.maps)
    for scan in study.scans:
        stated = changed_fields("scan", scan.options)
        text += _array_table_text(
            "scans", {"source": relative_source(scan.source, folder), **stated, "sha256": scan.sha256}
        )
    for entry in study.tracked:
        text += _with_rows_joined(_array_table_text("inputs", as_stored(entry, relative_source(entry.source, folder))))
    return text


def write_study(path: Path, study: Study, view: Mapping[str, Any] | None = None) -> None:
    """Save a study with its inputs' checksums. `view` is the app's display state, which affects no result."""
    folder = path.resolve().parent
    with errors_about(path):
        if any(beam.source.startswith("array:") for beam in study.map_inputs()):
            raise InputError(
                "a beam made from an array has no file for a study to name. Save it as FITS and read that."
            )
        for source in study.files():
            if printable(stored := _stored_path(source, folder)) != stored:
                raise InputError(
                    f"a study cannot name {printable(source)}, whose path is not valid UTF-8. Rename the file."
                )
    check_output(path, all_input_files(study))
    text = to_toml(with_checksums(study), folder)
    if view:
        text += "\n" + tomli_w.dumps({"view": view})
    with atomic_write(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace")


def _absolute_source(source: Any, folder: Path) -> str:
    if not isinstance(source, str) or not source:
        raise InputError('each input needs a source, as in source = "beam.fits". Add it.')
    return os.path.normpath(folder / os.path.expanduser(source)) if is_file(source) else source


def _converted_fields(owner: str, entry: Mapping[str, Any]) -> dict[str, Any]:
    return options.convert_options(owner, {o.name: entry.get(o.field) for o in options.owned_by(owner)})


def _keys_of(*owners: str) -> list[str]:
    return [option.field for owner in owners for option in options.owned_by(owner)]


def _check_keys(entry: Mapping[str, Any], section: str) -> None:
    """Refuse an unknown key. If it belongs in another section of the file, say which."""
    keys_by_section = {
        _TOP_LEVEL: [
            "format",
            "view",
            "stack",
            "corrections",
            "focal_plane",
            "boresight_axis",
            "beams",
            "scans",
            "references",
            "inputs",
            *_keys_of("study", "band"),
        ],
        "under [[beams]]": ["source", "maps", *_BEAM_KEYS, *_keys_of("beam", "corrections", "band")],
        "under [[scans]]": ["source", "sha256", *_keys_of("scan")],
        "under [[beams.maps]]": ["source", "name", "hdu", "enabled", "sha256", *_keys_of("beam"), *PER_MAP_CORRECTIONS],
    }
    for key in entry.keys() - keys_by_section[section]:
        if key == "weights":
            raise InputError("a study has no list of weights. Give each beam its own weight, under [[beams]].")
        if right_section := next((where for where, keys in keys_by_section.items() if key in keys), None):
            raise InputError(f"{key!r} is in the wrong place. Move it {right_section}.")
    options.check_known(entry, keys_by_section[section])


def _parse_maps(entry: Mapping[str, Any], folder: Path) -> tuple[BeamInput, ...]:
    """The maps of a stack. Each inherits the options for reading that the detector's own table gives."""
    if entry.get("maps") and "source" in entry:
        raise InputError("a detector has both a source and maps. Move the source under a [[beams.maps]] of its own.")
    shared = {key: entry[key] for key in ("hdu", *_keys_of("beam")) if key in entry}
    maps = [
        _parse_beam(shared | map_input, folder, "under [[beams.maps]]") for map_input in _tables_named(entry, "maps")
    ]
    return with_unique_names(maps, reserved=())


def _parse_band(entry: Mapping[str, Any], folder: Path) -> BandSettings:
    if isinstance(passband := entry.get("passband"), str) and not parse_top_hat(passband):
        entry = {**entry, "passband": _absolute_source(passband, folder)}
    return BandSettings(**_converted_fields("band", entry))


def _parse_beam(entry: Mapping[str, Any], folder: Path, section: str = "under [[beams]]") -> BeamInput:
    _check_keys(entry, section)
    maps = _parse_maps(entry, folder)
    source = STACK if maps else _absolute_source(entry.get("source"), folder)
    stated: dict[str, Any] = {key: convert(entry[key], key) for key, convert in _BEAM_KEYS.items() if key in entry}
    stated["band"] = _parse_band(entry, folder)
    if maps:
        stated = {"name": stack_of(maps).name, **stated, "hdu": None}
        return BeamInput(
            source, corrections=Corrections(**_converted_fields("corrections", entry)), maps=maps, **stated
        )
    stated.setdefault("name", "gauss" if is_model(source) else stated.get("hdu") or files.stem(source))
    if isinstance(weight_file := entry.get("weight_file"), str) and weight_file.lower() != NO_WEIGHT_FILE:
        entry = {**entry, "weight_file": _absolute_source(weight_file, folder)}
    reading = BeamOptions(**_converted_fields("beam", entry))
    return BeamInput(
        source,
        # An entry with a checksum was saved by beamstudio, and names any weight file that it used.
        options=reading if "sha256" in entry else with_weights_found(source, reading),
        corrections=Corrections(**_converted_fields("corrections", entry)),
        **stated,
    )


def _parse_scans(entry: Mapping[str, Any], folder: Path) -> list[ScanInput]:
    """An entry with no checksum may be a folder or a pattern, and so give several scans."""
    _check_keys(entry, "under [[scans]]")
    digest = options.text(entry["sha256"], "sha256") if "sha256" in entry else None
    source, reading = _absolute_source(entry.get("source"), folder), ScanOptions(**_converted_fields("scan", entry))
    return [ScanInput(path, reading, digest) for path in ([source] if digest else scan_sources([source]))]


def _parse_references(entries: Any, folder: Path) -> tuple[ReferenceInput, ...]:
    """Each is a path, or a table of its source and its columns."""
    references = []
    for entry in entries if isinstance(entries, list) else [entries]:
        table = entry if isinstance(entry, dict) else {"source": entry}
        options.check_known(table, ("source", "columns"))
        columns: Any = options.text_entries(table.get("columns", []), "columns")
        references.append(ReferenceInput(_absolute_source(table.get("source"), folder), columns))
    return tuple(references)


def _tables_named(document: Mapping[str, Any], name: str) -> list[dict[str, Any]]:
    entries = document.get(name, [])
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(f"{name} must be a list of tables. Start each with a line [[{name}]].")
    return entries


def from_toml(text: str, folder: Path) -> Study:
    """Parse the text of a study file, whose relative paths start from `folder`. Beam files are not read yet."""
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"this is not valid TOML: {error}. Correct that line.") from None
    version = document.get("format")
    if type(version) is not int or version < 1:
        raise InputError(f"this is not a beamstudio study, which starts with the line format = {FORMAT}. Add it.")
    if version > FORMAT:
        raise InputError(f"this study has format {version}, from a newer beamstudio. Upgrade beamstudio to open it.")
    _check_keys(document, _TOP_LEVEL)
    check_count(len(_tables_named(document, "beams")))
    for name in document.keys() & PATH_FIELDS:
        if isinstance(document[name], str) and document[name].lower() not in MAP_WEIGHTS:
            document[name] = _absolute_source(document[name], folder)
    # A passband above the first [[beams]] is for each detector that has none of its own.
    band = {key: document[key] for key in _keys_of("band") if key in document}
    study = Study(
        beams=with_unique_names(_parse_beam(band | entry, folder) for entry in _tables_named(document, "beams")),
        scans=tuple(scan for entry in _tables_named(document, "scans") for scan in _parse_scans(entry, folder)),
        references=_parse_references(document.get("references", []), folder),
        tracked=tuple(
            from_stored(entry, _absolute_source(entry.get("source"), folder))
            for entry in _tables_named(document, "inputs")
        ),
        boresight_axis=options.lower_case_text(document.get("boresight_axis", ""), "boresight_axis"),
        **_converted_fields("study", document),
    )
    if options.flag(document.get("stack", False), "stack"):
        study = with_channels_stacked(study)
    if "corrections" in document:
        mode = options.lower_case_text(document["corrections"], "corrections")
        study = replace(
            study, beams=tuple(replace(b, corrections=replace(b.corrections, corrections=mode)) for b in study.beams)
        )
    if "focal_plane" in document:
        study = with_focal_plane(study, open_focal_plane(Path(_absolute_source(document["focal_plane"], folder))))
    elif not study.beams:
        study = with_focal_plane_from_scans(study)
    if band and not document.get("beams"):
        given = _parse_band(band, folder)
        study = with_band_settings(study, None, **{key: getattr(given, key) for key in band})
    if version == 1:
        # Such a study has no channels. Its names may give them, so that averaging them brings its warning.
        names = [beam.name for beam in study.beams]
        labels = planck if all(planck := list(map(planck_channel, names))) else channels_in_names(names)
        study = with_listed_channels(study, by_detector(names, labels), {})
    if study.channel and not channel_names(study.beams):
        study = with_channel_chosen(study, study.channel)
    return study


def read_study(path: Path) -> Study:
    """Load a saved study."""
    with errors_about(path):
        files.container_format(path)
        return replace(from_toml(files.read_text(path), path.resolve().parent), study_file=os.path.abspath(path))


def read_view(path: Path) -> dict[str, Any]:
    """The display state that the app saved with a study. It is empty if there is none, or if it cannot be read."""
    with suppress(InputError, tomllib.TOMLDecodeError):
        text = files.read_text(path)
        view = tomllib.loads(text[text.index("\n[view") :]).get("view") if "\n[view" in text else None
        return view if isinstance(view, dict) else {}
    return {}


def all_input_files(study: Study) -> list[str]:
    """Every file that was opened for a study, none of which may be overwritten.

    That includes the saved study that it came from and the other study of a cross-spectrum, with all that those name,
    even if an option has replaced some of it for this run.
    """
    studies = [study]
    for path in filter(None, (study.study_file, study.cross)):
        with suppress(InputError):
            studies.append(read_study(Path(path)))
    sources = (source for each in studies for source in (*each.files(), *(entry.source for entry in each.tracked)))
    return list(dict.fromkeys([*sources, *filter(None, [study.study_file])]))
