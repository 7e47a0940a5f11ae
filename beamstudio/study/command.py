"""The command line that repeats a study's export."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from . import options
from .inputs import with_unique_names
from .record import Study, is_file
from .toml_file import changed_fields

_MOST_BEAMS = 24


def changed_options(owner: str, record: Any) -> Iterator[tuple[options.Option, str | None]]:
    """Those that are not at their defaults, each with its value as it is typed. A switch has none."""
    changed = changed_fields(owner, record)
    for option in (option for option in options.owned_by(owner) if option.field in changed):
        value = changed[option.field]
        if option.convert is options.flag:
            yield option, None
        elif option.convert is options.several:
            yield from ((option, str(item)) for item in value)
        elif option.convert is options.bands:
            yield option, options.band_text(value)
        else:
            yield option, options.text(value, option.name)


def _flags(owner: str, record: Any) -> list[str]:
    return [
        option.flag if value is None else f"{option.flag}={value}" for option, value in changed_options(owner, record)
    ]


def as_command(study: Study, output: Sequence[str] = ("-o", "window.fits")) -> str | None:
    """None if the options cannot say it, as when detectors have different corrections. Save the study then."""
    beams = with_unique_names(beam for beam in study.beams if beam.enabled)
    stack = beams[0] if len(beams) == 1 and beams[0].maps else None
    if stack:
        beams = tuple(replace(each, corrections=stack.corrections) for each in stack.maps if each.enabled)
    parts = {beam.hdu for beam in beams if is_file(beam.source)}
    if (
        not 0 < len(beams) <= _MOST_BEAMS
        or len({beam.corrections for beam in beams}) > 1
        or len({beam.options for beam in beams if is_file(beam.source)}) > 1
        or len({scan.options for scan in study.scans}) > 1
        or len(parts) > 1
        or any(beam.maps or beam.x is not None or beam.turn for beam in (*beams, *study.beams[:1] * (not stack)))
    ):
        return None
    words = ["beamstudio", "export", *(beam.source for beam in beams)]
    words += [f"--hdu={part}" for part in parts if part] + ["--stack"] * bool(stack)
    reading = next((beam.options for beam in beams if is_file(beam.source)), None)
    words += (_flags("beam", reading) if reading else []) + _flags("corrections", beams[0].corrections)
    if all(beam.given_weight is not None for beam in beams):
        words.append("--weights=" + ",".join(repr(beam.given_weight) for beam in beams))
    for option in options.owned_by("polarimeters"):
        given = [getattr(beam, option.field) for beam in ([stack] if stack else beams)]
        if any(value is not None for value in given):
            if None in given:
                return None
            words.append(f"{option.flag}={','.join(map(repr, given))}")
    words += [f"--scan={scan.source}" for scan in study.scans]
    if study.scans:
        if reading and reading.unit and not study.scans[0].options.unit:
            return None
        words += _flags("scan", study.scans[0].options)
    return shlex.join([*words, *_flags("study", study), *output])
