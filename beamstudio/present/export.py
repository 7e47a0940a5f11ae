"""Writes a study's results to files. The ending of a file's name picks its format."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core import progress
from ..core.errors import InputError, errors_about
from ..evaluation.cache import Run
from ..evaluation.evaluate import Evaluation, evaluate
from ..evaluation.export_curves import average_beam_blm, export_columns
from ..evaluation.polarised.leakage_beams import leakage_beams
from ..evaluation.window.channel import Channel
from ..formalism.methods import Need
from ..formats import files
from ..formats.output import all_or_none, atomic_write, check_output
from ..formats.windows import fits, polarised, text
from ..formats.windows.export import Export
from ..study.channels import chosen_channels
from ..study.record import BeamInput, ScanInput, Study
from ..study.toml_file import all_input_files, relative_source, to_toml, write_study
from ..study.tracking import with_checksums
from .channel_facts import channel_facts
from .deprojection import deprojection_columns
from .panels import Look
from .polarised import polarisation_facts
from .polarised_what_if import what_if_sentences
from .summary import map_weight_name

_LONGEST_DETECTOR_NAME = 80
"""With the rest of a file's name, this stays within the 255 bytes that most file systems allow."""

FORMS = {
    "fits": "HEALPix beam file",
    "txt": "ACT and pspy text",
    "ecsv": "Every curve, ECSV",
    "csv": "Every curve, CSV",
    "blm": "b_ℓm of the average beam",
    "wl": "Planck's beam matrix",
    "leakage": "ACT's leakage text",
    "sacc": "SACC tracers",
    "pdf": "Report",
    "png": "The plots, PNG",
    "svg": "The plots, SVG",
    "toml": "The study",
}
"""Every export format, with its title. To add one, write its writer in formats/windows/ and list it here."""
NAMED_FORMS = {"blm": "fits", "wl": "fits", "leakage": "txt", "sacc": "fits"}
"""Those that no ending names, with the ending that suits each."""
POLARISED_FORMS = ("wl", "leakage")
_TABLES: dict[str, tuple[Callable[[Path, Export], None], str]] = {
    "fits": (fits.write_window, "B_ℓ (amplitude, not squared)"),
    "txt": (text.write_act, "B_ℓ (amplitude, not squared)"),
    "ecsv": (text.write_ecsv, "B²_ℓ (power) and every curve"),
    "csv": (text.write_csv, "B²_ℓ (power) and every curve"),
}


def form_of(path: Path, form: str | None = None) -> str:
    """The key in FORMS that `form` names, or else that the path's ending does."""
    form = form or path.suffix.lower().removeprefix(".")
    with errors_about(path):
        if form not in FORMS:
            endings = ", ".join(f".{name}" for name in FORMS if name not in NAMED_FORMS)
            raise InputError(f"its ending does not name an export format. Use one of {endings}; or give --format.")
    return form


def as_in_a_named_form(study: Study) -> Study:
    """The study as the NAMED_FORMS hold it: with no pixel window, and equal to 1 at ℓ = 0."""
    method: Any = "auto" if study.needs(Need.PIXEL_OFFSETS) else study.method
    return replace(study, pixel_window="off", normalise_at=0, method=method)


def _as_measured(channel: Channel) -> Study:
    """A channel's study, with the checksum of each input as it was read."""
    study = with_checksums(channel.study)
    beams = zip(study.beams, channel.detectors.responses, strict=True)
    return replace(study, beams=tuple(replace(beam, sha256=response.measured.beam.sha256) for beam, response in beams))


def _with_every_channel(study: Study, evaluation: Evaluation) -> Study:
    """A channel's study, with the detectors of the other channels enabled again."""
    beams = zip(study.beams, evaluation.whole_study.beams, strict=True)
    return replace(study, beams=tuple(replace(beam, enabled=whole.enabled) for beam, whole in beams))


def _inputs(evaluation: Evaluation, studies: Sequence[Study], folder: Path | None) -> list[tuple[str, str]]:
    """Each file that was opened for the result, relative to `folder`, with its SHA-256."""
    inputs = []
    for study in studies:
        maps = [beam_map for beam in study.beams if beam.enabled for beam_map in beam.map_inputs if beam_map.enabled]
        used: list[BeamInput | ScanInput] = [*maps, *study.scans]
        inputs += [(entry.source, entry.sha256 or "none") for entry in used]
        inputs += [(path, files.checksum(path)) for path in study.paths().values()]
    inputs += [(entry.source, entry.sha256) for study in studies for entry in study.tracked]
    # A reader may open further files, such as a map's weights.
    listed = {source for source, _ in inputs} | {source for study in studies for source in study.files()}
    others = [*(reading.source for reading in evaluation.readings), studies[0].study_file]
    inputs += [(path, files.checksum(path)) for path in others if path and path not in listed and os.path.isfile(path)]
    return list(dict.fromkeys((relative_source(source, folder), digest) for source, digest in inputs))


def protected_files(evaluation: Evaluation) -> list[str]:
    """Every file that was opened for an evaluation."""
    return [*all_input_files(evaluation.study), *(reading.source for reading in evaluation.readings)]


def as_export(evaluation: Evaluation, folder: Path | None = None) -> Export:
    """The columns and the provenance that every format holds. Paths are written relative to `folder`."""
    result, studies = evaluation.result, [_as_measured(channel) for channel in evaluation.pair.channels]
    study = studies[0]
    return Export(
        columns=export_columns(evaluation),
        method=result.method.name,
        pixel_window=result.pixel_statement(),
        normalised_at=study.normalise_at,
        trusted_lmax=evaluation.trusted_lmax,
        epsilon=study.epsilon,
        inputs=_inputs(evaluation, studies, folder),
        corrections=tuple(map(str, evaluation.channel.choices)),
        readings=tuple(replace(each, source=relative_source(each.source, folder)) for each in evaluation.readings),
        map_weight=map_weight_name(result),
        cross=relative_source(study.cross, folder) if study.cross else result.cross_with,
        study=to_toml(replace(_with_every_channel(study, evaluation), lmax=result.lmax), folder),
        notes=tuple(map(str, evaluation.notes)),
        polarisation=polarisation_facts(evaluation),
        accurate_to=evaluation.budget.accurate_to,
        channel_facts=channel_facts(evaluation),
        deprojection=deprojection_columns(evaluation),
    )


def _subject(export: Export) -> str:
    """Which channel and foreground a file is for, and whether it has what-if values, followed by a space."""
    channel, component = export.channel_facts.get("channel"), export.channel_facts.get("component", "cmb")
    what_if = "WITH WHAT-IF VALUES " if "what_if" in export.polarisation else ""
    return (f"of {channel} " if channel else "") + (f"({component}) " if component != "cmb" else "") + what_if


def _write_polarised(evaluation: Evaluation, path: Path, form: str, export: Export) -> str:
    if evaluation.polarisation is None:
        raise InputError(f"{FORMS[form]} needs a polarised study. Give --polarised.", "polarised")
    shown = slice(len(export.columns["ell"]))
    matrix = {name: curve[shown] for name, curve in evaluation.polarisation.matrix.items()}
    facts = (
        f"{_subject(export)}for ℓ = 0 to {export.lmax}; pixel window not included; method {export.method}. Map weight: "
        f"{export.map_weight}."
    )
    if form == "wl":
        with atomic_write(path) as scratch:
            polarised.write_matrix(scratch, export, matrix)
        return f"{path}: the beam matrix W_ℓ (power) {facts}"
    check_output(b_path := polarised.t2b_path(path), protected_files(evaluation))
    beams = leakage_beams(evaluation.polarisation, export.columns["ell"])
    if export.cross:
        facts += f" It is that of {export.cross} alone, whose E and B are correlated with the first map's T."
    modes = {field: beam.error_modes() if evaluation.study.errors else beam.errors[:0] for field, beam in beams.items()}
    # Both files get the same number of columns, as ACT's have.
    count = max(map(len, modes.values()))
    with all_or_none(), atomic_write(path) as e_scratch, atomic_write(b_path) as b_scratch:
        for scratch, (field, beam) in zip((e_scratch, b_scratch), beams.items(), strict=True):
            padded = np.pad(modes[field], ((0, count - len(modes[field])), (0, 0)))
            polarised.write_leakage(scratch, export, field, beam.gamma, padded)
    return f"{path}: the leakage γ from T to E, with that to B in {b_path.name}, {facts}"


def write(evaluation: Evaluation, path: Path, form: str | None = None, look: Look | None = None) -> str:
    """Write one file, from curves at every ℓ, and say in one line what it holds."""
    form = form_of(path, form)
    check_output(path, protected_files(evaluation))
    export = as_export(evaluation, path.resolve().parent)
    if form == "toml":
        write_study(path, evaluation.whole_study)
        return f"{path}: the study; pixel window {export.pixel_window}; method {export.method}."
    if form in NAMED_FORMS:
        export = replace(export, pixel_window="not included", normalised_at=0, accurate_to=None)
    if form in POLARISED_FORMS:
        return " ".join([_write_polarised(evaluation, path, form, export), *what_if_sentences(evaluation)])
    with atomic_write(path) as scratch:
        if form == "blm":
            export = replace(export, method="average", map_weight="hits", cross="")
            fits.write_blm(scratch, export, average_beam_blm(evaluation))
            holds = "b_ℓm of the average beam (amplitude)"
        elif form in _TABLES:
            writer, holds = _TABLES[form]
            writer(scratch, export)
        else:
            from .report import write_figure

            write_figure(scratch, evaluation, export, form, look or Look())
            holds = "plots of B²_ℓ (power)"
    crossed = f" It is the window of the cross-spectrum with {export.cross}, with its sign." if export.cross else ""
    level = f"; 1 at ℓ = {export.normalised_at}" if export.normalised_at else ""
    cautions = text.act_cautions(export) if form == "txt" else ()
    description = (
        f"{path}: {holds} {_subject(export)}for ℓ = 0 to {export.lmax}{level}; pixel window "
        f"{export.pixel_window}; method {export.method}. Map weight: {export.map_weight}.{crossed}"
    )
    return " ".join([description, *what_if_sentences(evaluation), *cautions])


def paths_beside(path: Path, labels: Sequence[str], numbers: Sequence[int] = ()) -> list[Path]:
    """A file beside `path` for each label, with a name that is safe on any system.

    Labels that would clash are told apart by their `numbers`, which by default count from 1.
    """
    paths, taken = [], set()
    for number, label in zip(numbers or range(1, len(labels) + 1), labels, strict=True):
        name = re.sub(r"[^\w.-]", "_", label)[:_LONGEST_DETECTOR_NAME]
        name = f"{name}_{number}" if name.casefold() in taken else name
        taken.add(name.casefold())
        paths.append(path.with_name(f"{path.stem}_{name}{path.suffix}"))
    return paths


def detector_paths(study: Study, path: Path) -> dict[int, Path]:
    """A file beside `path` for each enabled detector of the chosen channel."""
    chosen = chosen_channels(study)
    used = {
        i: beam.name for i, beam in enumerate(study.beams) if beam.enabled and (not chosen or beam.channel in chosen)
    }
    return dict(zip(used, paths_beside(path, list(used.values()), [index + 1 for index in used]), strict=True))


def _detector_alone(evaluation: Evaluation, index: int) -> Study:
    """The study with one detector, on the same multipoles."""
    study = evaluation.study
    beam = study.beams[index]
    data = None if beam.maps else evaluation.channel.detectors.responses[index].measured.beam
    return replace(
        study,
        beams=(replace(beam, weight=None, net=None, time=None, data=data),),
        lmax=evaluation.result.lmax,
        channel=None,
    )


def export_study(
    study: Study,
    path: Path,
    form: str | None = None,
    *,
    per_detector: bool = False,
    run: Run | None = None,
    look: Look | None = None,
) -> tuple[list[str], Evaluation]:
    """Evaluate a study, and write all of its files or none. Returns a line for each file, and the evaluation."""
    form, run = form_of(path, form), run or Run()
    if per_detector and len(chosen_channels(study)) > 1:
        raise InputError("--per-detector is for one channel's window. Choose one channel.", "channel")
    extra = detector_paths(study, path) if per_detector else {}
    inputs = all_input_files(study)
    for output in (path, *extra.values()):
        check_output(output, inputs)
    evaluation = evaluate(study, run, needs_matrix=form != "blm")
    with all_or_none():
        lines = [write(evaluation, path, form, look)]
        for index, output in progress.track("Writing each detector", list(extra.items())):
            try:
                alone = evaluate(_detector_alone(evaluation, index), run, needs_matrix=form != "blm")
            except InputError as error:
                cause = f"detector {study.beams[index].name} has no window of its own, so nothing is written"
                raise InputError(f"{cause}: {error} Or leave out --per-detector.", *error.options) from None
            lines.append(write(alone, output, form))
    return lines, evaluation
