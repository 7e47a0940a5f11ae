"""Opening files of any kind in the app: each is identified, then added to the study as a beam, a scan and so on."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..core import progress
from ..core.errors import InputError, listing
from ..formats.identify import files_in, identify, is_published_beam, planet_maps_in, scans_in
from ..formats.scans.options import ScanOptions
from ..formats.scans.readers import find_log_table
from ..formats.scans.roles import find_roles
from ..formats.tables.table import Column, preview_columns
from ..scan.focal_plane import FocalPlane
from .build import Answers, build_study, focal_plane_from, with_options
from .channels import with_valid_choice
from .example import example_study, is_synthetic, settings_made_on
from .focal_planes import focal_plane_of_scans, focal_plane_of_study, with_focal_plane, without_outdated_nets
from .folders import is_folder
from .inputs import scan_sources, with_file_relocated, without_source
from .options import owned_by
from .passband_routing import with_passband_opened
from .record import ScanInput, Study, is_file
from .toml_file import read_study

Moves = tuple[tuple[str, str | None], ...]
"""For each missing file of a study, its recorded path and its new one. None removes the file from the study."""
_SETTING_NAMES = {"pixel": "pixel size", "epsilon": "ε", "lmax": "ℓ max", "angles": "orientation weights"}
"""What a message calls each setting to which an example gives a value."""
_PREVIEW_ROWS = 5
"""Enough values to recognise a column by, and few enough to fit in the dialog."""


class MissingInput(InputError):
    """A study names a file that is not there. The app offers to look for it."""


@dataclass(frozen=True)
class OpenRequest:
    """A request to open some files. If one is ambiguous, the app asks the user and repeats the request with the answer.

    Attributes
    ----------
    paths
        Files or folders of any kind.
    values
        Options, keyed by name as on the command line.
    answers
        What the user has said so far about individual files.
    moves
        Where the user has found the study's missing files.
    passbands
        Top hats, and files that are known to be passbands.
    """

    paths: tuple[str, ...] = ()
    values: Mapping[str, Any] = field(default_factory=dict)
    answers: Answers = field(default_factory=dict)
    moves: Moves = ()
    passbands: tuple[str, ...] = ()

    def with_answer(self, source: str, **answer: Any) -> "OpenRequest":
        """A copy with a further answer about one file."""
        return replace(self, answers={**self.answers, source: {**self.answers.get(source, {}), **answer}})

    def source_at(self, subject: str) -> str | None:
        """The file of this request that an error is about. `subject` is the error's "FILE" or "FILE, PART"."""
        named = [*(self.values.get("scan") or ()), *(self.values.get("reference") or ())]
        tables = filter(None, map(self.values.get, ("detector_table", "focal_plane")))
        for source in (*self.paths, *named, *tables):
            for spelling in (str(Path(source)), os.path.abspath(source)):
                if subject == spelling or subject.startswith(f"{spelling}, "):
                    return source
                if is_folder(source) and source in self.paths and subject.startswith(spelling + os.sep):
                    return source
        return None


def _read_saved_study(path: str, moves: Moves) -> Study:
    study = read_study(Path(path))
    for old, new in moves:
        study = with_file_relocated(study, old, new) if new else without_source(study, old)
    for source in study.files():
        if not os.path.isfile(source):
            error = MissingInput(f"{source}, an input of the study, is missing.")
            error.location = source
            raise error
    return study


def _kind_of_file(path: str, request: OpenRequest) -> str:
    """The kind that the user chose, or else that `identify` finds. An unrecognised table is taken for a scan log."""
    if chosen_kind := request.answers.get(path, {}).get("kind"):
        return str(chosen_kind)
    kind = identify(Path(path)) if is_file(path) and not is_folder(path) else "beam"
    if (kind == "window" and request.values.get("unit")) or (kind == "table" and request.values.get("beam_column")):
        return "beam"
    return "scan" if kind == "table" else kind


def _windows_as_beams(current: Study, request: OpenRequest, kinds: dict[str, list[str]]) -> dict[str, list[str]]:
    """Windows that are opened alone are beams, unless the study has the user's own beam to compare them with."""
    has_own_beam = not all(_is_example(beam.source) for beam in current.map_inputs())
    has_more = any(request.values.get(option) for option in ("reference_column", "focal_plane", "scan"))
    if has_own_beam or has_more or kinds.keys() != {"window"}:
        return kinds
    sorted_again: dict[str, list[str]] = {}
    for path in kinds["window"]:
        is_meant_as_reference = request.answers.get(path, {}).keys() & {"kind", "reference_column", "replaces"}
        is_beam = not is_meant_as_reference and is_published_beam(Path(path))
        sorted_again.setdefault("beam" if is_beam else "window", []).append(path)
    return sorted_again


def _with_tables(study: Study, request: OpenRequest, kinds: Mapping[str, list[str]]) -> Study:
    """Add published windows and a detector table, each with the column roles that the user assigned."""
    values, answers = request.values, request.answers
    for path in (*(values.get("reference") or ()), *kinds.get("window", [])):
        columns = answers.get(path, {}).get("reference_column") or values.get("reference_column")
        others = tuple(entry for entry in study.references if entry.source != answers.get(path, {}).get("replaces"))
        study = with_options(replace(study, references=others), {"reference": [path], "reference_column": columns})
    if path := kinds.get("detectors", [values.get("detector_table")])[0]:
        columns = answers.get(path, {}).get("detector_column") or values.get("detector_column")
        weights = {
            option.name: values.get(option.name) for option in (*owned_by("detectors"), *owned_by("polarimeters"))
        }
        study = with_options(study, {"detector_table": path, "detector_column": columns, **weights})
    return study


def _is_example(source: str) -> bool:
    return source.startswith("example:")


def _is_beam(path: str) -> bool:
    try:
        return identify(Path(path)) == "beam"
    except InputError:
        return False


def _expand_folder(path: str) -> list[str]:
    """A folder's scan files; or, if it has none, all its files. Any other path is returned as it is.

    So is a folder of planet maps with no scan or study beside them, which opens as one stack.
    """
    if not is_file(path) or (paths := files_in(path)) is None:
        return [path]
    try:
        scans = scans_in(path)
    except InputError:
        scans = []
    # A damaged map is taken for a scan by the search for those.
    maps = set(planet_maps_in(path))
    if maps and maps.issuperset(scans) and not any(name.lower().endswith(".toml") for name in paths):
        return [path]
    if not scans:
        return paths or [path]
    # Observations in subfolders do not displace the beams beside those folders.
    return scans if set(scans) & set(paths) else [*filter(_is_beam, paths), *scans]


def _without_example_detectors(start: Study, values: Mapping[str, Any]) -> Study:
    """Make way for a focal plane, if the study still has only the example's beams.

    The focal plane's own widths replace those beams. If it has no widths, the first beam is kept for all its detectors.
    """
    if not is_synthetic(start):
        return start
    scans = [ScanInput(source) for source in scan_sources(values["scan"])]
    focal_plane = focal_plane_from(values) if values.get("focal_plane") else focal_plane_of_scans(scans)
    if not focal_plane or {beam.name for beam in start.beams} <= {
        detector.name.casefold() for detector in focal_plane.detectors
    }:
        return start
    user_scans = tuple(scan for scan in start.scans if not _is_example(scan.source))
    if focal_plane.detectors[0].model:
        return Study(scans=user_scans, **settings_made_on(start))
    return Study(
        (replace(start.beams[0], name="the example's beam", weight=None),), user_scans, **settings_made_on(start)
    )


def _without_placeholder_beams(study: Study, user_scans: tuple[ScanInput, ...]) -> tuple[Study, FocalPlane | None]:
    """Remove the example's beams, or a focal plane's Gaussians, to make way for the user's own.

    Also returns the focal plane that the removed beams formed, which is to be applied to the new ones.
    """
    if study.beams and all(beam.from_widths for beam in study.beams):
        return replace(study, beams=()), focal_plane_of_study(study)
    if is_synthetic(study):
        return Study(scans=user_scans, **settings_made_on(study)), focal_plane_of_study(study)
    return study, None


def example_replaced_notice(before: Study, after: Study) -> str:
    """Which settings were kept and which reset, if the user's beams have just replaced the example's."""
    if not is_synthetic(before) or is_synthetic(after):
        return ""
    kept = [name for name in settings_made_on(before) if getattr(after, name) != getattr(Study(), name)]
    reset = [name for name in _SETTING_NAMES if getattr(before, name) != getattr(after, name)]
    sentences = ["Your beams replaced the example."]
    for names, text in ((kept, "Kept your {}."), (reset, "Reset its {}.")):
        if words := [_SETTING_NAMES.get(name, name.replace("_", " ")) for name in names if name != "angle_weights"]:
            sentences.append(text.format(listing(words, len(words))))
    return " ".join(sentences)


def open_files(current: Study, request: OpenRequest) -> tuple[Study, str | None]:
    """Add the requested files to the current study; or, if one of them is a saved study, to that.

    The user's first beams replace the example's, but not the settings that the user made on it. The first scan log
    replaces the example's scan. The user's beams
    also replace a focal plane's Gaussians, but keep its offsets. An empty request on an empty study opens the example.

    Returns
    -------
    The new study, and the path of the saved study if one was opened.
    """
    values, kinds = dict(request.values), dict[str, list[str]]()
    paths = [inner for path in request.paths for inner in _expand_folder(path)]
    for path in progress.track("Recognising the files", paths):
        kinds.setdefault(_kind_of_file(path, request), []).append(path)
    if request.passbands:
        kinds.setdefault("passband", []).extend(request.passbands)
    kinds = _windows_as_beams(current, request, kinds)
    if len(studies := kinds.get("study", [])) > 1:
        raise InputError(f"{studies[0]} and {studies[1]} are both studies. Open one at a time.")
    start = _read_saved_study(studies[0], request.moves) if studies else current
    user_scans = tuple(scan for scan in start.scans if not _is_example(scan.source))
    earlier_focal_plane = None
    if "beam" in kinds and not studies:
        start, earlier_focal_plane = _without_placeholder_beams(start, user_scans)
    elif not start.beams and not start.scans and not kinds and not (values.get("scan") or values.get("focal_plane")):
        start = example_study()
    values["scan"] = [*(values.get("scan") or ()), *kinds.get("scan", [])]
    if focal_plane_path := kinds.get("focal plane", [values.get("focal_plane")])[0]:
        values |= {**request.answers.get(focal_plane_path, {}), "focal_plane": focal_plane_path}
    start = _without_example_detectors(start, values)
    # These are applied afterwards, by `_with_tables`.
    values |= dict.fromkeys(("reference", "reference_column", "detector_table"))
    if values["scan"] and not studies:
        start = replace(start, angles=None, angle_weights=None)
    for folder in filter(is_folder, kinds.get("beam", [])):
        request = request.with_answer(folder, stack=True)
    study = build_study(kinds.get("beam", []), values, start, request.answers)
    if earlier_focal_plane and not focal_plane_path:
        study = with_focal_plane(study, earlier_focal_plane)
    study = _with_tables(study, request, kinds)
    if not studies and study.channel == current.channel:
        study = with_valid_choice(study)
    for source in kinds.get("passband", []):
        answers = {"passband_response": values.get("passband_response"), **request.answers.get(source, {})}
        study = with_passband_opened(study, source, answers)
    if values["scan"] and not studies:
        added = {scan.source for scan in study.scans}
        study = replace(study, scans=(*(scan for scan in user_scans if scan.source not in added), *study.scans))
        study = without_outdated_nets(study, user_scans)
    return study, os.path.abspath(studies[0]) if studies else None


@dataclass(frozen=True)
class TablePreview:
    """A table's columns and first values, and the role that each column would be given in a scan log."""

    columns: tuple[Column, ...]
    values: list[list[str]]
    roles: dict[str, str]


def preview_table(source: str, options: ScanOptions) -> TablePreview:
    """Read the start of a table, for the dialog in which the user assigns roles to its columns."""
    table = find_log_table(Path(source), options)
    try:
        roles = {column.name: role for role, column in find_roles(table, options).items()}
    except InputError:
        roles = {}
    return TablePreview(table.columns, preview_columns(table, _PREVIEW_ROWS), roles)
