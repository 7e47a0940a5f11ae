"""A study from files and options, as the command line and Python give them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..beam.corrections import UNCERTAIN, Corrections
from ..core import progress
from ..core.errors import InputError, Question, about
from ..core.settings import value_of
from ..formats import files
from ..formats.beams.part import BeamOptions
from ..formats.detector_table import parse_column
from ..formats.focal_plane import read_focal_plane
from ..formats.identify import is_study
from ..formats.mask import check_mask
from ..formats.scans.options import FOR_LOGS, ScanOptions
from ..formats.spectrum import read_spectrum
from ..formats.windows.published import read_reference
from ..scan.focal_plane import FocalPlane
from ..scan.reduce import reduce_scans
from ..scan.strategy import is_strategy
from ..scan.summary import SummaryRecipe
from . import inputs
from .options import converted, several
from .planes import plane_of_scans, with_plane, with_plane_of_its_scans
from .record import MAP_WEIGHTS, BeamInput, ReferenceInput, ScanInput, Study, is_file
from .stacks import stack_of, with_stacked
from .toml_file import read_study

Answers = Mapping[str, Mapping[str, Any]]
"""What the user answered about single files: options, its `kind`, `parts` to read, a log's `reading`."""


def scan_fields(values: Mapping[str, Any]) -> dict[str, Any]:
    """--unit serves the logs too, unless --scan-unit is given."""
    return converted("scan", {**values, "scan_unit": values.get("scan_unit") or values.get("unit")})


def log_options(values: Mapping[str, Any]) -> ScanOptions:
    """For commands that read logs alone, where --hdu can only mean the log's."""
    return ScanOptions(**scan_fields({**values, "scan_hdu": values.get("scan_hdu") or values.get("hdu")}))


def _parts_in_logs(question: Question, scans: Sequence[ScanInput]) -> list[str]:
    """A log that names a file's parts as its detectors has answered which of them to read."""
    if question.option != "hdu" or not scans:
        return []
    logged = {
        name.casefold() for name in reduce_scans([inputs.load_scan(scan) for scan in scans], SummaryRecipe()).totals
    }
    return [part for part in question.choices if part.casefold() in logged]


@dataclass(frozen=True)
class _Opener:
    hdu: str | None
    scans: Sequence[ScanInput]
    answers: Answers

    def one(self, source: str, options: BeamOptions) -> list[BeamInput]:
        answered = self.answers.get(source, {})
        options = replace(options, **converted("beam", answered))
        try:
            beams = inputs.beam_inputs(source, answered.get("parts", [self.hdu]), options)
        except Question as question:
            if self.hdu is not None or not (parts := _parts_in_logs(question, self.scans)):
                raise
            beams = inputs.beam_inputs(source, parts, options)
        return list(with_options(Study(tuple(beams)), answered).beams)

    def all(self, sources: Sequence[str], options: BeamOptions) -> list[BeamInput]:
        """Among several files, --scale is for those that do not say. If all of them do, it overrules them."""
        if options.scale and len(sources) > 1:
            beams, needed = [], False
            for source in sources:
                try:
                    beams += self.one(source, replace(options, scale=None))
                except Question as question:
                    if question.option != "scale":
                        raise
                    beams, needed = beams + self.one(source, options), True
            if needed:
                return beams
        return [beam for source in progress.tracked("Reading the beams", sources) for beam in self.one(source, options)]


def focal_plane_from(values: Mapping[str, Any]) -> FocalPlane:
    unit = value_of(BeamOptions(**converted("beam", {"unit": values.get("unit")})).unit)
    columns = [parse_column(entry) for entry in several(values.get("detector_column") or (), "column")]
    return read_focal_plane(Path(values["focal_plane"]), unit, [] if values.get("detector_table") else columns)


def _with_references(study: Study, values: Mapping[str, Any]) -> Study:
    paths = values.get("reference") or ()
    if not paths and values.get("reference_column"):
        raise InputError("--reference-column is for a published window, and there is none. Give one with --reference.")
    columns: Any = several(values.get("reference_column") or (), "reference column")
    added = {os.path.abspath(path): ReferenceInput(os.path.abspath(path), columns) for path in paths}
    for path, entry in added.items():
        read_reference(Path(path), [column.value for column in entry.columns])
    earlier = (entry for entry in study.references if entry != added.get(entry.source))
    return replace(study, references=(*earlier, *added.values()))


def with_options(study: Study, values: Mapping[str, Any]) -> Study:
    """Apply the options that are settings, weights or corrections."""
    if values.get("focal_plane"):
        with about(values["focal_plane"]):
            study = with_plane(study, focal_plane_from(values))
        hwp = plane_of_scans(study.scans)
        study = replace(study, hwp=study.hwp or bool(hwp and hwp.hwp))
    settings = converted("study", values)
    if (mask := settings.get("map_weight", "hits")) not in MAP_WEIGHTS:
        if not os.path.exists(mask):
            cause = f"map weight {values['map_weight']!r} is not hits or uniform, and there is no such file."
            raise InputError(f"{cause} Give one of those two, or the path of a mask.", "map_weight")
        check_mask(Path(mask))
    if "spectrum" in settings:
        read_spectrum(Path(values["spectrum"]))
    if "angles" in settings:
        settings.setdefault("angle_weights", None)
    if corrections := converted("corrections", values):
        if "baseline_ring" in corrections and "baseline" not in corrections:
            corrections["baseline"] = "constant"
        if any(f"{name}_error" in corrections for name in UNCERTAIN):
            settings.setdefault("errors", True)
        settings["beams"] = tuple(replace(b, corrections=replace(b.corrections, **corrections)) for b in study.beams)
    study = _with_references(replace(study, **settings), values)
    if table := values.get("detector_table"):
        study = inputs.with_detector_table(study, Path(table), several(values.get("detector_column") or (), "column"))
    study = inputs.with_polarimeters(study, converted("polarimeters", values))
    return inputs.with_weights(study, converted("detectors", values))


def split_studies(sources: Sequence[str]) -> tuple[str | None, list[str]]:
    studies = [source for source in sources if is_file(source) and is_study(Path(source))]
    if len(studies) > 1:
        raise InputError(f"{studies[0]} and {studies[1]} are both studies. Give one at a time.")
    return next(iter(studies), None), [source for source in sources if source not in studies]


def check_values(values: Mapping[str, Any]) -> None:
    """Refuse a bad option before any file is read."""
    Study(**converted("study", {**values, "angle_weights": None}))
    BeamOptions(**converted("beam", values))
    Corrections(**converted("corrections", values))
    ScanOptions(**scan_fields(values))


def build_study(
    sources: Sequence[str], values: Mapping[str, Any], start: Study | None = None, answers: Answers | None = None
) -> Study:
    """`sources` are beams and at most one study. `values` are keyed by option; they overrule the study's."""
    inputs.check_count(len(sources))
    check_values(values)
    answers = answers or {}
    saved, sources = split_studies(sources)
    study = read_study(Path(saved)) if saved else start or Study()
    hdu = None if values.get("hdu") is None else str(values["hdu"])
    fields, reading = scan_fields(values), converted("beam", values)
    if hdu is not None and not any(map(is_file, sources)):
        fields.setdefault("hdu", hdu)
    if values.get("scan"):
        scans = tuple(
            inputs.scan_input(source, answers.get(source, answers.get(s, {})).get("reading") or ScanOptions(**fields))
            for s in values["scan"]
            for source in inputs.scan_sources([s])
        )
    else:
        scans = tuple(replace(scan, options=replace(scan.options, **fields)) for scan in study.scans)
    if not scans and (idle := [name for name in FOR_LOGS if values.get(name)]):
        raise InputError(f"--{idle[0].replace('_', '-')} is for a scan log, and there is none. Give one with --scan.")
    if values.get("duration") and not any(is_strategy(scan.source) for scan in scans):
        raise InputError(
            "--duration is for a scan law, and there is none. Give one, as in --scan satellite:litebird.", "duration"
        )
    if reading and not sources:
        study = study.with_each_map(lambda beam: replace(beam, options=replace(beam.options, **reading), data=None))
    stack = converted("opening", values).get("stack")
    beams = _Opener("all" if stack and hdu is None else hdu, scans, answers).all(sources, BeamOptions(**reading))
    if stack and beams:
        beams = [stack_of(beams, files.stem(sources[0]) if len(sources) == 1 else None)]
    elif stack:
        study = with_stacked(study, range(len(study.beams)))
    study = inputs.with_beams_added(replace(study, scans=scans), beams)
    if values.get("scan") or (beams and len(beams) == len(study.beams)):
        study = study if values.get("focal_plane") else with_plane_of_its_scans(study)
    return with_options(study, values)
