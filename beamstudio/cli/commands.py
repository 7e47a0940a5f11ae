"""The commands that need no display. Each returns its lines of output and its warnings."""

import json
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ..core.notes import Note
from ..evaluation.cache import Run
from ..evaluation.evaluate import evaluate
from ..evaluation.inputs.reduction import reduce_logs
from ..formats import files
from ..present import export as exporting
from ..present.advice import advice, band_errors
from ..present.describe import describe
from ..present.polarised import leakage_lines
from ..present.summary import verdict
from ..study.build import build_study, split_studies
from ..study.example import write_example, write_season
from ..study.record import is_file
from ..study.toml_file import every_file, read_study, write_study

Output = tuple[Sequence[str], Sequence[Note]]


def _named_inputs(arguments: Namespace) -> list[str]:
    named = [*arguments.files, arguments.detector_table, arguments.focal_plane, getattr(arguments, "spectrum", None)]
    if saved := split_studies(arguments.files)[0]:
        # Even a log that --scan replaces for this run is still the study's.
        named += read_study(Path(saved)).files()
    return [source for source in named if source and is_file(source)]


def export(arguments: Namespace) -> Output:
    output, spare, run = Path(arguments.output), _named_inputs(arguments), Run()
    form = exporting.form_of(output, arguments.format)
    files.check_output(output, spare)
    study = build_study(arguments.files, vars(arguments))
    lines, evaluation = exporting.export_study(
        study, output, form, per_detector=arguments.per_detector, run=run, spare=spare
    )
    if arguments.advice or study.bands:
        if arguments.advice and form in exporting.NAMED_FORMS:
            evaluation = evaluate(exporting.as_in_a_named_form(study), run)
            lines += ["b_ℓm is the average beam. What follows is for the study's window."] * (form == "blm")
        result = evaluation.result
        if arguments.advice:
            lines += [verdict(result, evaluation.risks), *(f"{n}. {step}" for n, step in enumerate(advice(result), 1))]
            lines += leakage_lines(evaluation)
        else:
            lines += [
                f"band {a}-{b}: ΔC/C is {plus:+.5f} for +ε and {minus:+.5f} for −ε"
                for a, b, plus, minus in band_errors(result)
            ]
    return lines, evaluation.notes


def _outline(value: Any, indent: str = "") -> Iterator[str]:
    for key, item in value.items():
        if isinstance(item, dict) and item:
            yield f"{indent}{key}:"
            yield from _outline(item, indent + "  ")
        elif isinstance(item, list) and item and isinstance(item[0], dict):
            for entry in item:
                yield f"{indent}{key.removesuffix('s')}:"
                yield from _outline(entry, indent + "  ")
        elif key in ("warnings", "assumed"):
            yield from (f"{indent}{key.removesuffix('s')}: {note}" for note in item)
        elif item not in ([], {}, "", None):
            text = (
                ", ".join(map(str, item))
                if isinstance(item, list)
                else f"{item:.6g}"
                if isinstance(item, float)
                else item
            )
            yield f"{indent}{key}: {text}"


def info(arguments: Namespace) -> Output:
    described = describe(arguments.file, vars(arguments))
    return [json.dumps(described, indent=2)] if arguments.json else list(_outline(described)), ()


def example(arguments: Namespace) -> Output:
    path = Path(arguments.folder) / "study.toml"
    if arguments.season:
        write_study(path, season := write_season(path.parent))
        return [f"Wrote {len(season.read())} synthetic planet maps and {path}."], ()
    write_study(path, write_example(path.parent))
    return [f"Wrote four synthetic beams, a scan log and {path}."], ()


def reduce(arguments: Namespace) -> Output:
    summary, warnings = reduce_logs(arguments.logs, Path(arguments.output), vars(arguments))
    return [f"{arguments.output}: a summary of {summary.samples:,} samples, for {summary.recipe.describe()}."], warnings


def verify(arguments: Namespace) -> Output:
    from ..evaluation.verify import window
    from ..present.verification import check_form, write_verification

    output, values = Path(arguments.output), vars(arguments)
    check_form(output)
    settings = window.settings_from(values)
    study = build_study(arguments.files, values)
    files.check_output(output, [*every_file(study), *_named_inputs(arguments)])
    verified = window.verify_study(study, settings)
    write_verification(output, verified)
    return [verified.outcome.patch.description, f"{output}: {verified.verdict()}"], verified.notes
