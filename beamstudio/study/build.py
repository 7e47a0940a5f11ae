"""A study from files and options, as the command line and Python give them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..core import progress
from ..core.errors import InputError, Question
from ..formats.beams.part import BeamOptions
from ..formats.identify import is_study
from ..formats.scans.options import ScanOptions
from ..scan.reduce import reduce_scans
from ..scan.summary import Recipe
from . import inputs
from .options import converted
from .record import BeamInput, ScanInput, Study, is_file
from .toml_file import read_study


def scan_fields(values: Mapping[str, Any]) -> dict[str, Any]:
    """--unit serves the logs too, unless --scan-unit is given."""
    return converted("scan", {**values, "scan_unit": values.get("scan_unit") or values.get("unit")})


def _parts_in_logs(question: Question, scans: Sequence[ScanInput]) -> list[str]:
    """A log that names a file's parts as its detectors has answered which of them to read."""
    if question.option != "hdu" or not scans:
        return []
    logged = {name.casefold() for name in reduce_scans([inputs.load_scan(scan) for scan in scans], Recipe()).totals}
    return [part for part in question.choices if part.casefold() in logged]


def _open(source: str, hdu: str | None, options: BeamOptions, scans: Sequence[ScanInput]) -> list[BeamInput]:
    try:
        return inputs.beam_inputs(source, [hdu], options)
    except Question as question:
        if hdu is None and (parts := _parts_in_logs(question, scans)):
            return inputs.beam_inputs(source, parts, options)
        raise


def _open_all(
    sources: Sequence[str], hdu: str | None, options: BeamOptions, scans: Sequence[ScanInput]
) -> list[BeamInput]:
    """Among several files, --scale is for those that do not say. If all of them do, it overrules them."""
    if options.scale and len(sources) > 1:
        beams, needed = [], False
        for source in sources:
            try:
                beams += _open(source, hdu, replace(options, scale=None), scans)
            except Question as question:
                if question.option != "scale":
                    raise
                beams, needed = beams + _open(source, hdu, options, scans), True
        if needed:
            return beams
    return [
        beam for source in progress.tracked("Reading the beams", sources) for beam in _open(source, hdu, options, scans)
    ]


def with_options(study: Study, values: Mapping[str, Any]) -> Study:
    """Apply the options that are settings, weights or corrections."""
    settings = converted("study", values)
    if "angles" in settings:
        settings.setdefault("angle_weights", None)
    if corrections := converted("corrections", values):
        if "baseline_ring" in corrections and "baseline" not in corrections:
            corrections["baseline"] = "constant"
        settings["beams"] = tuple(replace(b, corrections=replace(b.corrections, **corrections)) for b in study.beams)
    if references := values.get("reference"):
        settings["references"] = (*study.references, *map(os.path.abspath, references))
    study = replace(study, **settings)
    if table := values.get("detector_table"):
        study = inputs.with_detector_table(study, Path(table))
    return inputs.with_weights(study, converted("detectors", values))


def split_studies(sources: Sequence[str]) -> tuple[str | None, list[str]]:
    studies = [source for source in sources if is_file(source) and is_study(Path(source))]
    if len(studies) > 1:
        raise InputError(f"{studies[0]} and {studies[1]} are both studies. Give one at a time.")
    return next(iter(studies), None), [source for source in sources if source not in studies]


def build_study(sources: Sequence[str], values: Mapping[str, Any], start: Study | None = None) -> Study:
    """`sources` are beams and at most one study. `values` are keyed by option; they overrule the study's."""
    inputs.check_count(len(sources))
    options = BeamOptions(**converted("beam", values))
    # Settings are checked before any file is read.
    Study(**{**converted("study", values), "angle_weights": None})
    saved, sources = split_studies(sources)
    study = read_study(Path(saved)) if saved else start or Study()
    hdu, fields = values.get("hdu"), scan_fields(values)
    if hdu is not None and not any(map(is_file, sources)):
        fields.setdefault("hdu", hdu)
    if values.get("scan"):
        scans = tuple(inputs.scan_input(source, ScanOptions(**fields)) for source in values["scan"])
    else:
        scans = tuple(replace(scan, options=replace(scan.options, **fields)) for scan in study.scans)
    if not sources and options != BeamOptions():
        changes = converted("beam", values)
        study = replace(
            study, beams=tuple(replace(b, options=replace(b.options, **changes), data=None) for b in study.beams)
        )
    study = inputs.with_beams_added(replace(study, scans=scans), _open_all(sources, hdu, options, scans))
    return with_options(study, values)
