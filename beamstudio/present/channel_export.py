"""Exports that cover several channels: a file for each pair of them, or one SACC file."""

from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np

from ..core.errors import InputError
from ..evaluation.cache import Run, running
from ..evaluation.channel_pairs import evaluate_channels, every_channel
from ..evaluation.evaluate import Evaluation
from ..evaluation.window.band_beams import band_beam
from ..formalism.effective import signed_root
from ..formats.output import all_or_none, atomic_write, check_output
from ..formats.windows import sacc_export
from ..formats.windows.export import Export
from ..study.channels import chosen_channels
from ..study.record import ALL_CHANNELS, Study
from ..study.toml_file import all_input_files
from .export import as_export, as_in_a_named_form, export_study, form_of, paths_beside, protected_files, write
from .panels import Look
from .polarised_what_if import what_if_sentences

_AUTO_SPECTRA_ONLY = ("blm", "leakage")
"""These describe one map, and not a pair."""
_HOLDS = "B(ell, nu) (amplitude) and the passband of each channel"
Exported = tuple[list[str], list[Evaluation]]
"""A line for each file that was written, and the evaluations that went into them."""


def pair_paths(study: Study, path: Path, form: str) -> dict[tuple[str, ...], Path]:
    """A file beside `path` for each channel; and for each pair of them, if the format can hold a cross-spectrum."""
    names = every_channel(study)
    keys = [*combinations(names, 1), *(() if form in _AUTO_SPECTRA_ONLY else combinations(names, 2))]
    return dict(zip(keys, paths_beside(path, ["x".join(key) for key in keys]), strict=True))


def _export_pairs(study: Study, path: Path, form: str, run: Run, look: Look | None) -> Exported:
    if form == "toml":
        raise InputError("a study holds all its channels in one file. Leave out --channel all.", "channel")
    evaluations = evaluate_channels(
        study, every_channel(study), run, crosses=form not in _AUTO_SPECTRA_ONLY, needs_matrix=form != "blm"
    )
    paths = pair_paths(study, path, form)
    with all_or_none():
        lines = [write(each, paths[key], form, look) for key, each in evaluations.items()]
    return lines, list(evaluations.values())


def _tracers(name: str, evaluation: Evaluation, export: Export) -> sacc_export.ChannelTracers:
    band, columns = band_beam(evaluation.channel), export.columns
    beam, polarised_beam = (band.beam(signed_root(columns.get(key, columns["window2"]))) for key in ("", "w_ee_ee"))
    modes = np.array(export.modes).reshape(-1, len(beam))
    return sacc_export.ChannelTracers(name, band.passband, beam, polarised_beam, modes)


def _export_sacc(study: Study, path: Path, into: Path | None, run: Run) -> Exported:
    sacc_export.check_available()
    check_output(path, [*all_input_files(study), *([str(into)] if into else [])])
    names = every_channel(study) if study.channel in (None, ALL_CHANNELS) else chosen_channels(study)
    if into:
        sacc_export.check_into(into, names, study.lmax and study.lmax + 1)
    if lacking := [beam for beam in study.beams if beam.enabled and beam.channel in names and not beam.band.passband]:
        cause = f"channel {lacking[0].channel} has no passband, and a SACC tracer needs one."
        raise InputError(f"{cause} Give --passband {lacking[0].channel}=FILE, or a top hat.", "passband")
    ignored = " It is 1 at ℓ = 0, whatever --normalise-at says." if study.normalise_at else ""
    # The likelihood averages the beam over the band itself, for each component.
    study = replace(as_in_a_named_form(study), component="cmb")
    evaluations = list(evaluate_channels(study, names, run, crosses=False).values())
    check_output(path, [source for each in evaluations for source in protected_files(each)])
    exports = [as_export(each, path.resolve().parent) for each in evaluations]
    with running(run):
        tracers = [_tracers(*entry) for entry in zip(names, evaluations, exports, strict=True)]
    whole = Export.of_channels(dict(zip(names, exports, strict=True)))
    with atomic_write(path) as scratch:
        remarks = sacc_export.write_sacc(scratch, tracers, whole.metadata(_HOLDS), whole.comments(_HOLDS), into)
    what_if = what_if_sentences(evaluations[0])
    where = (" WITH WHAT-IF VALUES" if what_if else "") + (f" in a copy of {into}" if into else "")
    line = (
        f"{path}: SACC tracers of {', '.join(names)}{where}, with the passband and B(ℓ, ν) (amplitude) for ℓ = 0 to "
        f"{whole.lmax + 1}; pixel window not included.{ignored}"
    )
    line = " ".join([line, *what_if])
    return [line, *remarks], evaluations


def export_channels(
    study: Study,
    path: Path,
    form: str | None = None,
    *,
    into: Path | None = None,
    per_detector: bool = False,
    run: Run | None = None,
    look: Look | None = None,
) -> Exported:
    """Write all that `beamstudio export` does, or nothing: the chosen channel or pair, every pair, or a SACC file.

    A SACC file has every channel, unless some are chosen. `into` is the user's own, of which it is then a copy.
    """
    form, run = form_of(path, form or ("sacc" if into else None)), run or Run()
    if into and form != "sacc":
        raise InputError(f"--into is for a SACC file, and the format is {form}. Give --format sacc.")
    if form != "sacc" and study.channel != ALL_CHANNELS:
        lines, evaluation = export_study(study, path, form, per_detector=per_detector, run=run, look=look)
        return lines, [evaluation]
    if per_detector:
        raise InputError("--per-detector is for one channel's window. Choose a channel and another format.")
    return _export_sacc(study, path, into, run) if form == "sacc" else _export_pairs(study, path, form, run, look)
