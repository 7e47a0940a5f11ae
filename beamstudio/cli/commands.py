"""The commands that need no display. Each takes the parsed arguments, and returns its lines of output and warnings."""

import json
from argparse import Namespace
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..core.notes import Note
from ..core.reading import Reading, grouped_readings
from ..evaluation.cache import Run
from ..evaluation.evaluate import Evaluation, evaluate
from ..evaluation.inputs.cluster_jobs import using_cluster
from ..evaluation.inputs.reduction import reduce_logs
from ..evaluation.window.comparisons import band_errors
from ..formats.output import check_output, folder_of_new_files
from ..present import export as exporting
from ..present.advice import advice
from ..present.channel_export import export_channels
from ..present.channel_facts import passband_lines
from ..present.deprojection import deprojection_lines
from ..present.describe import describe
from ..present.polarised import leakage_lines, leakage_summary
from ..present.summary import accuracy_summary, brief_summary
from ..study.build import build_study
from ..study.example import write_example, write_season
from ..study.polarised_season import write_polarised_season
from ..study.toml_file import all_input_files, write_study

Output = tuple[Sequence[str], Sequence[Note]]


def export(arguments: Namespace) -> Output:
    """`beamstudio export`: compute the window function and write it."""
    output, run = Path(arguments.output), Run()
    into = Path(arguments.into) if arguments.into else None
    form = exporting.form_of(output, arguments.format or ("sacc" if into else None))
    check_output(output, arguments.files)
    with using_cluster(arguments.scheduler):
        study = build_study(arguments.files, vars(arguments))
        if form == "sacc" and not arguments.channel:
            study = replace(study, channel=None)
        lines, evaluations = export_channels(
            study, output, form, into=into, per_detector=arguments.per_detector, run=run
        )
        details = [_details(evaluation, form, run, advise=arguments.advice) for evaluation in evaluations]
    lines += [f"Corrections of {choice}" for choice in evaluations[0].channel.choices]
    lines += dict.fromkeys(line for evaluation in evaluations for line in passband_lines(evaluation))
    for evaluation, own in zip(evaluations, details, strict=True):
        lines += [f"{evaluation.study.channel}: {line}" for line in own] if len(evaluations) > 1 else own
    return lines, list(dict.fromkeys(note for evaluation in evaluations for note in evaluation.notes))


def _accuracy_line(evaluation: Evaluation, form: str, run: Run) -> list[str]:
    """The accuracy limit of the window as this format holds it. The average beam and the leakage beams have none."""
    if form in ("blm", "leakage"):
        return []
    if form in exporting.NAMED_FORMS and (evaluation.result.normalised_at or evaluation.result.includes_pixel):
        evaluation = evaluate(exporting.as_in_a_named_form(evaluation.whole_study), run)
    return [brief_summary(evaluation.budget)]


def _details(evaluation: Evaluation, form: str, run: Run, *, advise: bool) -> list[str]:
    """The accuracy summary and advice, if asked for; or else the accuracy limit, deprojection, and ε by band."""
    if not advise:
        errors = band_errors(evaluation.result) if evaluation.study.bands else ()
        deprojected = deprojection_lines(evaluation)
        return [
            *_accuracy_line(evaluation, form, run),
            *([leakage_summary(evaluation), *deprojected] if deprojected else []),
            *(
                f"band {low}-{high}: ΔC/C is {plus:+.5f} for +ε and {minus:+.5f} for −ε"
                for low, high, plus, minus in errors
            ),
        ]
    if form in exporting.NAMED_FORMS:
        evaluation = evaluate(exporting.as_in_a_named_form(evaluation.whole_study), run, needs_matrix=form != "blm")
    caution = ["b_ℓm is the average beam. What follows is for the study's window."] if form == "blm" else []
    return caution + _advice_lines(evaluation)


def _advice_lines(evaluation: Evaluation) -> list[str]:
    steps = [f"{number}. {step}" for number, step in enumerate(advice(evaluation.result), 1)]
    return [accuracy_summary(evaluation.budget), *steps, *leakage_lines(evaluation)]


def _value_text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(str, value))
    return f"{value:.6g}" if isinstance(value, float) else f"{value}"


def _outline(value: Any, indent: str = "") -> Iterator[str]:
    """A nested dictionary as indented lines. Empty values are left out."""
    for key, item in value.items():
        if isinstance(item, dict) and item:
            yield f"{indent}{key}:"
            yield from _outline(item, indent + "  ")
        elif isinstance(item, list) and item and isinstance(item[0], dict):
            for entry in item:
                yield f"{indent}{key.removesuffix('s')}:"
                yield from _outline(entry, indent + "  ")
        elif key in ("warnings", "assumed", "wing_fits", "corrections") and isinstance(item, list):
            yield from (f"{indent}{key.removesuffix('s')}: {note}" for note in item)
        elif item not in ([], {}, "", None):
            yield f"{indent}{key}: {_value_text(item)}"


def info(arguments: Namespace) -> Output:
    """`beamstudio info`: describe a file's contents and how they would be read."""
    description = describe(arguments.file, vars(arguments))
    if arguments.json:
        return [json.dumps(description, indent=2, default=Reading.as_dict)], ()
    readings, warnings = description.pop("readings", ()), description.pop("warnings", ())
    lines = list(_outline(description))
    for heading, details in grouped_readings(readings):
        lines += [f"reading: {heading}", *(f"  {detail}" for detail in details)]
    return [*lines, *_outline({"warnings": warnings})], ()


def example(arguments: Namespace) -> Output:
    """`beamstudio example`: write a synthetic data set and a study that uses it."""
    path = Path(arguments.folder) / "study.toml"
    write = write_polarised_season if arguments.polarised else write_season if arguments.season else write_example
    with folder_of_new_files(path.parent) as scratch:
        write_study(scratch / path.name, study := write(scratch))
    contents = (
        "four synthetic beams, a scan log"
        if write is write_example
        else f"{len(study.map_inputs())} synthetic planet maps"
    )
    return [f"Wrote {contents} and {path}."], ()


def reduce(arguments: Namespace) -> Output:
    """`beamstudio reduce`: summarise scan logs into one file that --scan accepts."""
    summary, warnings = reduce_logs(arguments.logs, Path(arguments.output), vars(arguments))
    return [f"{arguments.output}: a summary of {summary.samples:,} samples, for {summary.recipe.describe()}."], warnings


def verify(arguments: Namespace) -> Output:
    """`beamstudio verify`: test the window against simulated observations, and write the bias of each band power."""
    from ..evaluation.verify import window
    from ..present.verification import check_output_format, write_verification

    output, values = Path(arguments.output), vars(arguments)
    check_output_format(output)
    settings = window.settings_from(values)
    study = build_study(arguments.files, values)
    check_output(output, [*all_input_files(study), settings.spectrum or ""])
    verified = window.verify_study(study, settings)
    write_verification(output, verified)
    return [verified.outcome.patch.description, f"{output}: {verified.verdict()}"], verified.notes


def forecast(arguments: Namespace) -> Output:
    """`beamstudio forecast`: print, and write, what the window's errors do to the cosmological parameters."""
    from ..evaluation.forecast.parameters import forecast_study
    from ..present.forecast import check_output_format, forecast_lines, write_forecast

    output = None if arguments.output is None else Path(arguments.output)
    study = build_study(arguments.files, vars(arguments))
    if output:
        check_output(output, [*arguments.files, *all_input_files(study)])
        check_output_format(output)
    result, notes = forecast_study(study)
    if output:
        write_forecast(output, result, notes)
    return [*forecast_lines(result), *([f"Wrote {output}."] if output else [])], notes


def simulate(arguments: Namespace) -> Output:
    """`beamstudio simulate`: write the map that the instrument would make of a sky, and print its spectra and Δr."""
    from ..evaluation.simulate.simulation import settings_from, simulate_study
    from ..present.simulation import check_output_format, simulation_lines, write_simulation

    output, settings = Path(arguments.output), settings_from(vars(arguments))
    study = build_study(arguments.files, vars(arguments))
    check_output(output, [*arguments.files, *all_input_files(study), settings.sky or ""])
    check_output_format(output)
    simulation = simulate_study(study, settings)
    write_simulation(output, simulation)
    return [*simulation_lines(simulation), f"Wrote {output}."], simulation.notes
