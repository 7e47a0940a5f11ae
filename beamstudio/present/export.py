"""Writing a study's results. The ending of the name picks the form."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np

from ..beam import azimuthal
from ..beam.sphere import SphericalModes
from ..core import progress
from ..core.arrays import Array
from ..core.errors import InputError, about
from ..evaluation.cache import Run
from ..evaluation.evaluate import Evaluation, evaluate
from ..evaluation.window.curves import average_harmonics
from ..formalism.columns import ADDED_COLUMNS, COLUMNS, EXTRA_COLUMNS
from ..formalism.methods import Need
from ..formats import files
from ..formats.windows import fits, polarised, text
from ..formats.windows.export import Export
from ..study.inputs import with_checksums
from ..study.record import BeamInput, ScanInput, Study
from ..study.toml_file import every_file, relative, to_toml, write_study
from .polarised import average_spin_tables, polarisation_facts
from .summary import weighting
from .views import Look

FORMS = {
    "fits": "HEALPix beam file",
    "txt": "ACT and pspy text",
    "ecsv": "Every curve, ECSV",
    "csv": "Every curve, CSV",
    "blm": "b_ℓm of the average beam",
    "wl": "Planck's beam matrix",
    "leakage": "ACT's leakage text",
    "pdf": "Report",
    "png": "The plots, PNG",
    "svg": "The plots, SVG",
    "toml": "The study",
}
NAMED_FORMS = {"blm": "fits", "wl": "fits", "leakage": "txt"}
"""Those that no ending names, with the ending that suits each."""
POLARISED_FORMS = ("wl", "leakage")
_TABLES: dict[str, tuple[Callable[[Path, Export], None], str]] = {
    "fits": (fits.write_window, "B_ℓ (amplitude, not squared)"),
    "txt": (text.write_act, "B_ℓ (amplitude, not squared)"),
    "ecsv": (text.write_ecsv, "B²_ℓ (power) and every curve"),
    "csv": (text.write_csv, "B²_ℓ (power) and every curve"),
}


def form_of(path: Path, form: str | None = None) -> str:
    form = form or path.suffix.lower().removeprefix(".")
    with about(path):
        if form not in FORMS:
            endings = ", ".join(f".{name}" for name in FORMS if name not in NAMED_FORMS)
            raise InputError(f"its ending does not name a form of export. Use one of {endings}; or give --format.")
    return form


def as_in_a_named_form(study: Study) -> Study:
    """Those forms hold no pixel window, and are 1 at ℓ = 0."""
    method: Any = "auto" if study.needs(Need.SHIFTS) else study.method
    return replace(study, pixel_window="off", normalise_at=0, method=method)


def _free_name(name: str, taken: Iterable[str]) -> str:
    folded = {other.casefold() for other in taken}
    return next(candidate for candidate in chain([name], (f"{name}_{n}" for n in count(2))) if candidate not in folded)


def _inputs(study: Study, beams: Sequence[BeamInput], folder: Path | None) -> list[tuple[str, str]]:
    used: list[BeamInput | ScanInput] = [
        *(each for beam in beams if beam.enabled for each in beam.read if each.enabled),
        *study.scans,
    ]
    inputs = [(entry.source, entry.sha256 or "none") for entry in used]
    inputs += [(path, files.checksum(path)) for path in study.paths().values()]
    return [(relative(source, folder), digest) for source, digest in inputs]


def _matrix_columns(evaluation: Evaluation) -> dict[str, Array]:
    polarisation, shown = evaluation.polarisation, slice(len(evaluation.result.ell))
    if polarisation is None:
        return {}
    pixel2 = evaluation.result.columns["pixel2"]
    columns = {name: curve[shown] * pixel2 for name, curve in polarisation.matrix.items() if name.startswith("w_")}
    return columns | {f"leak_{name}": curve[shown] for name, curve in polarisation.false.items()}


def as_export(evaluation: Evaluation, folder: Path | None = None) -> Export:
    study, result = with_checksums(evaluation.study), evaluation.result
    beams = [
        replace(beam, sha256=response.measured.beam.sha256)
        for beam, response in zip(study.beams, evaluation.plan.detectors.responses, strict=True)
    ]
    columns = {"ell": result.ell} | {name: result.columns[name] for name in COLUMNS}
    for at, beam in enumerate(beams):
        if beam.enabled:
            columns |= {f"ioa_{beam.name}": result.detector_ioa[at], f"b2_{beam.name}": result.detector_b2[at]}
    columns |= {name: result.columns[name] for name in EXTRA_COLUMNS if name in result.columns}
    for name in ADDED_COLUMNS:
        if name in result.columns:
            columns[_free_name(name, columns)] = result.columns[name]
    matrix = _matrix_columns(evaluation)
    level = 1.0
    if study.normalise_at:
        if study.normalise_at > result.lmax or abs(columns["window2"][study.normalise_at]) < 1e-12:
            raise InputError(
                f"the window is past its end at ℓ = {study.normalise_at}. Lower --normalise-at.", "normalise_at"
            )
        level = abs(columns["window2"][study.normalise_at])
        columns = {name: v / level if name.startswith(("b2_", "window2")) else v for name, v in columns.items()}
    if result.budget.modes is not None:
        modes = result.budget.modes * np.sqrt(result.columns["pixel2"] / level)
        columns |= {f"mode_{number}": mode for number, mode in enumerate(modes, 1)}
    columns |= {name: values / level if name.startswith("w_") else values for name, values in matrix.items()}
    if bad := [name for name, values in columns.items() if not np.isfinite(values).all()]:
        raise InputError(
            f"the curve {bad[0]} is not finite, so nothing is exported. Check the corrections, or lower --lmax.", "lmax"
        )
    inputs = _inputs(study, beams, folder)
    if other := evaluation.plan.other:
        theirs = with_checksums(other.study)
        inputs += _inputs(theirs, theirs.beams, folder)
    return Export(
        columns=columns,
        method=result.method,
        pixel_window=result.pixel_statement(),
        normalised_at=study.normalise_at,
        trusted_lmax=result.lmax if result.trusted is None else result.trusted,
        epsilon=study.epsilon,
        inputs=list(dict.fromkeys(inputs)),
        map_weight=weighting(result),
        cross=relative(study.cross, folder) if study.cross else "",
        study=to_toml(replace(study, beams=tuple(beams), lmax=result.lmax), folder),
        notes=tuple(map(str, evaluation.notes)),
        polarisation=polarisation_facts(evaluation),
    )


def _average_multipoles(evaluation: Evaluation) -> SphericalModes:
    b = average_harmonics(evaluation.plan.survey, np.arange(evaluation.result.lmax + 1))
    return SphericalModes(b[: min(azimuthal.m_count_needed(b, 1e-8), b.shape[1])])


def _write_polarised(evaluation: Evaluation, path: Path, form: str, export: Export) -> str:
    if evaluation.polarisation is None:
        raise InputError(f"{FORMS[form]} needs a polarised study. Give --polarised.", "polarised")
    shown, export = slice(len(export.columns["ell"])), replace(export, pixel_window="not included", normalised_at=0)
    matrix = {name: curve[shown] for name, curve in evaluation.polarisation.matrix.items()}
    facts = (
        f"for ℓ = 0 to {export.lmax}; pixel window not included; method {export.method}. Map weight: "
        f"{export.map_weight}."
    )
    if form == "wl":
        with files.replacing(path) as scratch:
            polarised.write_matrix(scratch, export, matrix)
        return f"{path}: the beam matrix W_ℓ (power) {facts}"
    files.check_output(beside := polarised.path_for_b(path), every_file(evaluation.study))
    with files.replacing(path) as first, files.replacing(beside) as second:
        polarised.write_leakage(first, export, matrix, "e")
        polarised.write_leakage(second, export, matrix, "b")
    return f"{path}: the leakage γ from T to E, with that to B in {beside.name}, {facts}"


def write(evaluation: Evaluation, path: Path, form: str | None = None, look: Look | None = None) -> str:
    """Write one file, from curves at every ℓ, and say in one line what it holds."""
    form = form_of(path, form)
    files.check_output(path, every_file(evaluation.study))
    export = as_export(evaluation, path.resolve().parent)
    if form == "toml":
        write_study(path, evaluation.study)
        return f"{path}: the study; pixel window {export.pixel_window}; method {export.method}."
    if form in POLARISED_FORMS:
        return _write_polarised(evaluation, path, form, export)
    with files.replacing(path) as scratch:
        if form == "blm":
            export = replace(
                export, method="average", pixel_window="not included", normalised_at=0, map_weight="hits", cross=""
            )
            fits.write_blm(scratch, export, [_average_multipoles(evaluation), *average_spin_tables(evaluation)])
            holds = "b_ℓm of the average beam (amplitude)"
        elif form in _TABLES:
            writer, holds = _TABLES[form]
            writer(scratch, export)
        else:
            from .report import write_figure

            write_figure(scratch, evaluation, export, form, look or Look())
            holds = "plots of B²_ℓ (power)"
    crossed = f" It is the window of the cross with {export.cross}, with its sign." if export.cross else ""
    level = f"; 1 at ℓ = {export.normalised_at}" if export.normalised_at else ""
    return (
        f"{path}: {holds} for ℓ = 0 to {export.lmax}{level}; pixel window "
        f"{export.pixel_window}; method {export.method}. Map weight: {export.map_weight}.{crossed}"
    ) + "".join(f" {caution}" for caution in text.act_cautions(export) if form == "txt")


def detector_paths(study: Study, path: Path) -> dict[int, Path]:
    """A file beside `path` for each ticked detector, with a name that is safe on any system."""
    paths: dict[int, Path] = {}
    taken = set()
    for at, beam in enumerate(study.beams):
        if beam.enabled:
            name = re.sub(r"[^\w.-]", "_", beam.name)[:80]
            name = f"{name}_{at + 1}" if name.casefold() in taken else name
            taken.add(name.casefold())
            paths[at] = path.with_name(f"{path.stem}_{name}{path.suffix}")
    return paths


def export_study(
    study: Study,
    path: Path,
    form: str | None = None,
    *,
    per_detector: bool = False,
    run: Run | None = None,
    spare: Sequence[str] = (),
    look: Look | None = None,
) -> tuple[list[str], Evaluation]:
    """Evaluate and write. Returns a line for each file, and the curves. `spare` are further inputs to protect."""
    form, run = form_of(path, form), run or Run()
    extra = detector_paths(study, path) if per_detector else {}
    for output in (path, *extra.values()):
        files.check_output(output, [*every_file(study), *spare])
    evaluation = evaluate(study, run)
    lines = [write(evaluation, path, form, look)]
    for at, output in progress.tracked("Writing each detector", list(extra.items())):
        alone = replace(
            study.beams[at],
            weight=None,
            net=None,
            time=None,
            data=None if study.beams[at].maps else evaluation.plan.detectors.responses[at].measured.beam,
        )
        lines.append(write(evaluate(replace(study, beams=(alone,), lmax=evaluation.result.lmax), run), output, form))
    return lines, evaluation
