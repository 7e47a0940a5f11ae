"""Building a study from files and options.

Throughout, `values` maps option names to values as the user gave them: the command line's parsed arguments, or Python
keywords. An option that is absent or None leaves the study's setting alone.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..beam.corrections import CORRECTIONS_WITH_ERRORS, Corrections
from ..core import progress
from ..core.channels import frequency_in_name
from ..core.errors import InputError, Question, errors_about
from ..core.settings import value_of
from ..formats import files
from ..formats.beams.part import BeamOptions
from ..formats.beams.weight_files import find_weight_file
from ..formats.detector_table import parse_column
from ..formats.identify import is_study
from ..formats.mask import check_mask
from ..formats.scans.observation_planes import open_focal_plane
from ..formats.scans.options import SCAN_ONLY_OPTIONS, ScanOptions
from ..formats.spectrum import read_spectrum
from ..formats.windows.published import read_reference
from ..scan.focal_plane import FocalPlane
from ..scan.reduce import reduce_scans
from ..scan.strategy import is_strategy
from ..scan.summary import SummaryRecipe
from . import inputs
from .channels import with_band_options, with_channel_chosen
from .focal_planes import focal_plane_of_scans, with_focal_plane, with_focal_plane_from_scans
from .folders import folder_inputs, folder_name, is_folder
from .options import convert_options, owned_by, text_entries
from .passbands import check_passbands
from .record import MAP_WEIGHTS, BeamInput, ReferenceInput, ScanInput, Study, is_file
from .stacks import stacks_by_channel, with_channels_stacked
from .toml_file import read_study

Answers = Mapping[str, Mapping[str, Any]]
"""The user's answers to the app's questions, by file. Each holds options for that file alone, and may hold its "kind",
the "parts" of it to read, or the `ScanOptions` of a scan log as "reading". A folder's may say to "stack" its maps."""


def scan_fields(values: Mapping[str, Any]) -> dict[str, Any]:
    """Keyword arguments for `ScanOptions`. --unit also applies to scan logs, unless --scan-unit is given."""
    return convert_options("scan", {**values, "scan_unit": values.get("scan_unit") or values.get("unit")})


def scan_log_options(values: Mapping[str, Any]) -> ScanOptions:
    """How to read scan logs, for commands that read nothing else, so that --hdu can only refer to the scan log."""
    return ScanOptions(**scan_fields({**values, "scan_hdu": values.get("scan_hdu") or values.get("hdu")}))


def _parts_named_in_scans(question: Question, scans: Sequence[ScanInput]) -> list[str]:
    """Answer "which parts of this beam file?" with those that the scan logs name as detectors."""
    if question.option != "hdu" or not scans:
        return []
    logged_names = {
        name.casefold() for name in reduce_scans([inputs.load_scan(scan) for scan in scans], SummaryRecipe()).totals
    }
    return [part for part in question.choices if part.casefold() in logged_names]


@dataclass(frozen=True)
class _BeamOpener:
    """Reads beam files, using the scan logs and the user's answers to settle what a file leaves ambiguous."""

    hdu: str | None
    scans: Sequence[ScanInput]
    answers: Answers

    def open_folder(self, folder: str, options: BeamOptions) -> list[BeamInput]:
        """The stack of a folder's maps, or one for each channel. What the user says of the folder applies to all."""
        answered = self.answers.get(folder, {})
        options = replace(options, **convert_options("beam", answered))
        opener = replace(self, hdu=self.hdu or "all")
        stacks = stacks_by_channel(
            folder_inputs(folder, lambda path: opener.open_one(path, options), options), folder_name(folder)
        )
        if (
            len(stacks) == 1
            and not stacks[0].channel
            and frequency_in_name(name := stacks[0].name)
            and not name.isdigit()
        ):
            stacks = [replace(stacks[0], channel=name)]
        return list(with_options(Study(tuple(stacks)), answered).beams)

    def open_one(self, source: str, options: BeamOptions) -> list[BeamInput]:
        if is_folder(source):
            return self.open_folder(source, options)
        answered = self.answers.get(source, {})
        options = replace(options, **convert_options("beam", answered))
        try:
            beams = inputs.beam_inputs(source, answered.get("parts", [self.hdu]), options)
        except Question as question:
            if self.hdu is not None or not (parts := _parts_named_in_scans(question, self.scans)):
                raise
            beams = inputs.beam_inputs(source, parts, options)
        return list(with_options(Study(tuple(beams)), answered).beams)

    def open_all(self, sources: Sequence[str], options: BeamOptions) -> list[BeamInput]:
        """Among several files, --scale applies only to those with no pixel size. If all have one, it overrides them."""
        if options.scale and len(sources) > 1:
            beams, scale_was_needed = [], False
            for source in sources:
                try:
                    beams += self.open_one(source, replace(options, scale=None))
                except Question as question:
                    if question.option != "scale":
                        raise
                    beams += self.open_one(source, options)
                    scale_was_needed = True
            if scale_was_needed:
                return beams
        tracked = progress.track("Reading the beams", sources)
        return [beam for source in tracked for beam in self.open_one(source, options)]


def focal_plane_from(values: Mapping[str, Any]) -> FocalPlane:
    """Read the file of --focal-plane.

    --detector-column applies to it. With a --detector-table too, only "channel=none" and "flag=none" do.
    """
    unit = value_of(BeamOptions(**convert_options("beam", {"unit": values.get("unit")})).unit)
    entries = text_entries(values.get("detector_column") or (), "column")
    columns = [parse_column(entry) for entry in entries]
    if values.get("detector_table"):
        columns = [each for each in columns if each.role in ("channel", "flag") and each.name.casefold() == "none"]
    return open_focal_plane(Path(values["focal_plane"]), unit, columns)


def _with_references(study: Study, values: Mapping[str, Any]) -> Study:
    paths = values.get("reference") or ()
    if not paths and values.get("reference_column"):
        raise InputError("--reference-column is for a published window, and there is none. Give one with --reference.")
    columns: Any = text_entries(values.get("reference_column") or (), "reference column")
    added = {os.path.abspath(path): ReferenceInput(os.path.abspath(path), columns) for path in paths}
    for path, entry in added.items():
        read_reference(Path(path), [column.value for column in entry.columns])
    earlier = (entry for entry in study.references if entry != added.get(entry.source))
    return replace(study, references=(*earlier, *added.values()))


def _check_setting_files(settings: Mapping[str, Any], values: Mapping[str, Any]) -> None:
    """Refuse an unreadable mask or spectrum now, before a long evaluation reaches it."""
    if (mask := settings.get("map_weight", "hits")) not in MAP_WEIGHTS:
        if not os.path.exists(mask):
            cause = f"map weight {values['map_weight']!r} is not hits or uniform, and there is no such file."
            raise InputError(f"{cause} Give one of those two, or the path of a mask.", "map_weight")
        check_mask(Path(mask))
    if "spectrum" in settings:
        read_spectrum(Path(values["spectrum"]))


def with_options(study: Study, values: Mapping[str, Any]) -> Study:
    """Apply every option but those that say how to read beams and scans. Corrections go to all detectors.

    Some options imply others, unless those are given too: new angles clear the angle weights, a baseline ring selects
    a constant baseline, and the error of a correction turns on `errors`.
    """
    if values.get("focal_plane"):
        with errors_about(values["focal_plane"]):
            study = with_focal_plane(study, focal_plane_from(values))
        scans_focal_plane = focal_plane_of_scans(study.scans)
        if scans_focal_plane and scans_focal_plane.hwp:
            study = replace(study, hwp=True)
    settings = convert_options("study", values)
    _check_setting_files(settings, values)
    if "angles" in settings:
        settings.setdefault("angle_weights", None)
    if corrections := convert_options("corrections", values):
        if "baseline_ring" in corrections:
            corrections.setdefault("baseline", "constant")
        if any(f"{name}_error" in corrections for name in CORRECTIONS_WITH_ERRORS):
            settings.setdefault("errors", True)
        settings["beams"] = tuple(beam.with_corrections(**corrections) for beam in study.beams)
    study = _with_references(replace(study, **settings), values)
    if table := values.get("detector_table"):
        study = inputs.with_detector_table(
            study, Path(table), text_entries(values.get("detector_column") or (), "column")
        )
    if "channel" in settings:
        study = with_channel_chosen(study, settings["channel"], has_passband=bool(values.get("passband")))
    if any(values.get(option.name) is not None for option in owned_by("band")):
        study = with_band_options(study, values)
        check_passbands(study)
        if values.get("errors") is None and (values.get("beam_index_error") or values.get("band_centre_error")):
            study = replace(study, errors=True)
    study = inputs.with_polarisation(study, convert_options("polarimeters", values))
    return inputs.with_weights(study, convert_options("detectors", values))


def split_studies(sources: Sequence[str]) -> tuple[str | None, list[str]]:
    """Separate the one saved study among the sources, if there is one, from the beams."""
    studies = [source for source in sources if is_file(source) and not is_folder(source) and is_study(Path(source))]
    if len(studies) > 1:
        raise InputError(f"{studies[0]} and {studies[1]} are both studies. Give one at a time.")
    return next(iter(studies), None), [source for source in sources if source not in studies]


def check_values(values: Mapping[str, Any]) -> None:
    """Refuse a bad option before any file is read."""
    Study(**convert_options("study", {**values, "angle_weights": None}))
    BeamOptions(**convert_options("beam", values))
    Corrections(**convert_options("corrections", values))
    ScanOptions(**scan_fields(values))


def _scan_inputs(
    study: Study, values: Mapping[str, Any], answers: Answers, fields: Mapping[str, Any]
) -> tuple[ScanInput, ...]:
    """The scans of --scan, or else the study's own, to be read with these `fields` of `ScanOptions`."""
    if not values.get("scan"):
        return tuple(replace(scan, options=replace(scan.options, **fields)) for scan in study.scans)
    scans = []
    for path_or_pattern in values["scan"]:
        sources, notes = inputs.scan_search(path_or_pattern)
        for source in sources:
            answer = answers.get(source, answers.get(path_or_pattern, {}))
            scans.append(inputs.scan_input(source, answer.get("reading") or ScanOptions(**fields), notes))
    return tuple(scans)


def _check_scan_options_apply(scans: Sequence[ScanInput], values: Mapping[str, Any]) -> None:
    if not scans and (unused := [name for name in SCAN_ONLY_OPTIONS if values.get(name)]):
        raise InputError(f"--{unused[0].replace('_', '-')} is for a scan log, and there is none. Give one with --scan.")
    if values.get("duration") and not any(is_strategy(scan.source) for scan in scans):
        raise InputError(
            "--duration is for a scan strategy, and there is none. Give one, as in --scan satellite:litebird.",
            "duration",
        )


def build_study(
    sources: Sequence[str], values: Mapping[str, Any], start: Study | None = None, answers: Answers | None = None
) -> Study:
    """Read the beams, and assemble a study from them and the options.

    Parameters
    ----------
    sources
        Beam files and models, and at most one saved study, to which the beams are added.
    values
        The options. They override the saved study's settings.
    start
        The study to add to, if `sources` has none.
    answers
        What the user has said about individual files.
    """
    inputs.check_count(len(sources))
    check_values(values)
    answers = answers or {}
    saved, sources = split_studies(sources)
    study = read_study(Path(saved)) if saved else start or Study()

    hdu = None if values.get("hdu") is None else str(values["hdu"])
    scan_reading, beam_reading = scan_fields(values), convert_options("beam", values)
    if hdu is not None and not any(map(is_file, sources)):
        # With no beam file, --hdu can only refer to the scan logs.
        scan_reading.setdefault("hdu", hdu)
    scans = _scan_inputs(study, values, answers, scan_reading)
    _check_scan_options_apply(scans, values)

    if beam_reading and not sources:
        # With no new beams, the options for reading apply to the study's own.
        study = study.with_each_map(
            lambda beam: replace(beam, options=replace(beam.options, **beam_reading), data=None)
        )
    stack = convert_options("opening", values).get("stack")
    for folder in filter(is_folder, sources):
        if not (stack or answers.get(folder, {}).get("stack")):
            with errors_about(folder):
                raise InputError("this is a folder. Give --stack to co-add its maps, or name a file.", "stack")
    # A pattern such as *.fits also matches the maps' weights.
    weight_files = {find_weight_file(source) for source in sources if is_file(source)}
    sources = [source for source in sources if os.path.abspath(source) not in weight_files]
    opener = _BeamOpener("all" if stack and hdu is None else hdu, scans, answers)
    beams = opener.open_all(sources, BeamOptions(**beam_reading))
    if stack and beams:
        name = beams[0].name if is_folder(sources[0]) else files.stem(sources[0])
        beams = stacks_by_channel(beams, name if len(sources) == 1 else None)
    elif stack:
        study = with_channels_stacked(study)
    study = inputs.with_beams_added(replace(study, scans=scans), beams)

    all_beams_are_new = bool(beams) and len(beams) == len(study.beams)
    if (values.get("scan") or all_beams_are_new) and not values.get("focal_plane"):
        study = with_focal_plane_from_scans(study)
    return with_options(study, values)
