"""Writing a study as the `beamstudio export` command that reproduces it."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from . import options
from .inputs import with_unique_names, with_weights_found
from .record import BeamInput, Study, is_file
from .toml_file import changed_fields

_MAX_BEAMS_IN_COMMAND = 24
"""A judgement of how long a command can be and still be read and edited. Past it, a saved study serves better."""


def changed_options(owner: str, record: Any) -> Iterator[tuple[options.Option, str | None]]:
    """Each option of a record that differs from its default, with its value as typed on the command line.

    A switch has the value None. A repeatable option is yielded once for each entry.
    """
    changed = changed_fields(owner, record)
    for option in (option for option in options.owned_by(owner) if option.field in changed):
        value = changed[option.field]
        if option.convert is options.flag:
            yield option, None
        elif option.convert is options.text_entries:
            yield from ((option, str(item)) for item in value)
        elif option.convert is options.bands:
            yield option, options.band_text(value)
        else:
            yield option, options.text(value, option.name)


def _flags(owner: str, record: Any) -> list[str]:
    return [
        option.flag if value is None else f"{option.flag}={value}" for option, value in changed_options(owner, record)
    ]


def _without_found_weights(beam: BeamInput) -> BeamInput:
    """A weight file that would be found beside its map needs no option."""
    unstated = replace(beam.options, weight_file=None)
    return replace(beam, options=unstated) if with_weights_found(beam.source, unstated) == beam.options else beam


def _options_can_describe(study: Study, beams: Sequence[BeamInput], is_stack: bool) -> bool:
    """Options apply to all beams or all scans alike, and none of them gives a focal-plane offset or rotation."""
    from_files = [beam for beam in beams if is_file(beam.source)]
    must_be_uniform = (
        {beam.corrections for beam in beams},
        {(beam.channel, beam.band) for beam in study.beams if beam.enabled},
        {beam.options for beam in from_files},
        {beam.hdu for beam in from_files},
        {scan.options for scan in study.scans},
    )
    detectors = beams if is_stack else [*beams, *study.beams[:1]]
    return (
        0 < len(beams) <= _MAX_BEAMS_IN_COMMAND
        and all(len(distinct) <= 1 for distinct in must_be_uniform)
        and not any(beam.maps or beam.x is not None or beam.turn for beam in detectors)
    )


def as_command(study: Study, output: Sequence[str] = ("-o", "window.fits")) -> str | None:
    """The shell command that exports this study's window, ending with the arguments in `output`.

    Returns None if options cannot describe the study, as when its detectors have different corrections.
    """
    beams = with_unique_names(beam for beam in study.beams if beam.enabled)
    stack = beams[0] if len(beams) == 1 and beams[0].maps else None
    if stack:
        beams = tuple(
            replace(member, corrections=stack.corrections_of(member)) for member in stack.maps if member.enabled
        )
    beams = tuple(map(_without_found_weights, beams))
    if not _options_can_describe(study, beams, is_stack=stack is not None):
        return None
    words = ["beamstudio", "export", *(beam.source for beam in beams)]
    file_beam = next((beam for beam in beams if is_file(beam.source)), None)
    if file_beam and file_beam.hdu:
        words.append(f"--hdu={file_beam.hdu}")
    if stack:
        words.append("--stack")
    if file_beam:
        words += _flags("beam", file_beam.options)
    words += _flags("corrections", beams[0].corrections)
    words += _flags("band", (stack or beams[0]).band)
    if all(beam.given_weight is not None for beam in beams):
        words.append("--weights=" + ",".join(repr(beam.given_weight) for beam in beams))
    for option in options.owned_by("polarimeters"):
        values = [getattr(beam, option.field) for beam in ([stack] if stack else beams)]
        if any(value is not None for value in values):
            if None in values:
                return None
            words.append(f"{option.flag}={','.join(map(repr, values))}")
    words += [f"--scan={scan.source}" for scan in study.scans]
    if study.scans:
        if file_beam and file_beam.options.unit and not study.scans[0].options.unit:
            # The beams' --unit would be applied to the scan logs too.
            return None
        words += _flags("scan", study.scans[0].options)
    return shlex.join([*words, *_flags("study", study), *output])
