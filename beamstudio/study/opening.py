"""Files of any kind, dropped on a study: each is recognised and put in its place."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..core import progress
from ..core.errors import InputError
from ..formats.identify import files_in, identify, scans_in
from ..formats.scans.options import ScanOptions
from ..formats.scans.recognise import log_table
from ..formats.scans.roles import find_roles
from ..formats.tables.table import Column, preview
from .build import Answers, build_study, focal_plane_from, with_options
from .example import example_study
from .inputs import relocated, scan_sources, without
from .options import owned_by
from .planes import plane_of_beams, plane_of_scans, with_plane, without_outdated_nets
from .record import ScanInput, Study, is_file
from .toml_file import read_study

Moves = tuple[tuple[str, str | None], ...]


class Missing(InputError):
    """A study names a file that is not there. The app offers to look for it."""


@dataclass(frozen=True)
class Request:
    """`values` are options, as on the command line. `moves` are missing files that the user has found again.

    One that is moved to None is given up.
    """

    paths: tuple[str, ...] = ()
    values: Mapping[str, Any] = field(default_factory=dict)
    answers: Answers = field(default_factory=dict)
    moves: Moves = ()

    def answered(self, source: str, **answer: Any) -> "Request":
        return replace(self, answers={**self.answers, source: {**self.answers.get(source, {}), **answer}})

    def source_at(self, place: str) -> str | None:
        """The file of this request that an error is about."""
        named = [*(self.values.get("scan") or ()), *(self.values.get("reference") or ())]
        sources = [*self.paths, *named, *filter(None, map(self.values.get, ("detector_table", "focal_plane")))]
        fits = [
            s
            for s in sources
            if any(place == p or place.startswith(f"{p}, ") for p in (str(Path(s)), os.path.abspath(s)))
        ]
        return fits[0] if fits else None


def _saved(path: str, moves: Moves) -> Study:
    study = read_study(Path(path))
    for old, new in moves:
        study = relocated(study, old, new) if new else without(study, old)
    for source in study.files():
        if not os.path.isfile(source):
            error = Missing(f"{source}, an input of the study, is missing.")
            error.place = source
            raise error
    return study


def _kind(path: str, request: Request) -> str:
    """A table whose columns say nothing is taken for a log, until the user says otherwise."""
    if said := request.answers.get(path, {}).get("kind"):
        return str(said)
    kind = identify(Path(path)) if is_file(path) else "beam"
    if (kind == "window" and request.values.get("unit")) or (kind == "table" and request.values.get("beam_column")):
        return "beam"
    return "scan" if kind == "table" else kind


def _with_tables(study: Study, request: Request, kinds: Mapping[str, list[str]]) -> Study:
    """References and a table of detectors, each with the columns that the user assigned to it."""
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


def _within(path: str) -> list[str]:
    """A folder stands for its scans; or, if it has none, for all its files."""
    if not is_file(path) or not (paths := files_in(path)):
        return [path]
    try:
        return scans_in(path)
    except InputError:
        return paths


def _for_a_plane(start: Study, values: Mapping[str, Any]) -> Study:
    """A focal plane's own widths take the place of the example's beams; or else one of those serves all its
    detectors.
    """
    if not (start.beams and all(_is_example(beam.source) for beam in start.read())):
        return start
    scans = [ScanInput(source) for source in scan_sources(values["scan"])]
    plane = focal_plane_from(values) if values.get("focal_plane") else plane_of_scans(scans)
    if not plane or {beam.name for beam in start.beams} <= {detector.name.casefold() for detector in plane.detectors}:
        return start
    own_scans = tuple(scan for scan in start.scans if not _is_example(scan.source))
    return Study(
        () if plane.detectors[0].model else (replace(start.beams[0], name="the example's beam", weight=None),),
        own_scans,
    )


def open_files(current: Study, request: Request) -> tuple[Study, str | None]:
    """The study with these files in it, and its own path if one of them was a study.

    The user's first beams take the place of the example's, and so does the first log. They also take the place of
    a focal plane's models. The focal plane itself stays.
    """
    values, kinds = dict(request.values), dict[str, list[str]]()
    paths = [inner for path in request.paths for inner in _within(path)]
    for path in progress.tracked("Recognising the files", paths):
        kinds.setdefault(_kind(path, request), []).append(path)
    if len(studies := kinds.get("study", [])) > 1:
        raise InputError(f"{studies[0]} and {studies[1]} are both studies. Open one at a time.")
    start = _saved(studies[0], request.moves) if studies else current
    own_scans = tuple(scan for scan in start.scans if not _is_example(scan.source))
    earlier = None
    if "beam" in kinds and not studies and start.beams and all(beam.from_widths for beam in start.beams):
        start, earlier = replace(start, beams=()), plane_of_beams(start)
    elif "beam" in kinds and not studies and all(_is_example(beam.source) for beam in start.read()):
        earlier = plane_of_beams(start)
        start = Study(scans=own_scans, references=start.references) if start.beams else start
    elif not start.beams and not start.scans and not kinds and not (values.get("scan") or values.get("focal_plane")):
        start = example_study()
    values["scan"] = [*(values.get("scan") or ()), *kinds.get("scan", [])]
    if plane := kinds.get("focal plane", [values.get("focal_plane")])[0]:
        values |= {**request.answers.get(plane, {}), "focal_plane": plane}
    start = _for_a_plane(start, values)
    values |= dict.fromkeys(("reference", "reference_column", "detector_table"))
    if values["scan"] and not studies:
        start = replace(start, angles=None, angle_weights=None)
    study = build_study(kinds.get("beam", []), values, start, request.answers)
    study = _with_tables(with_plane(study, earlier) if earlier and not plane else study, request, kinds)
    if values["scan"] and not studies:
        added = {scan.source for scan in study.scans}
        study = replace(study, scans=(*(scan for scan in own_scans if scan.source not in added), *study.scans))
        study = without_outdated_nets(study, own_scans)
    return study, os.path.abspath(studies[0]) if studies else None


@dataclass(frozen=True)
class TablePreview:
    """A table's columns with their first values, and the role that each would be given in a log."""

    columns: tuple[Column, ...]
    values: list[list[str]]
    roles: dict[str, str]


def preview_table(source: str, options: ScanOptions) -> TablePreview:
    table = log_table(Path(source), options)
    try:
        roles = {column.name: role for role, column in find_roles(table, options).items()}
    except InputError:
        roles = {}
    return TablePreview(table.columns, preview(table, 5), roles)
