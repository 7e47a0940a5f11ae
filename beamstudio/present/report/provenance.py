"""The lists that say what went into a window: its inputs, its corrections, and what was left out."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ...beam.corrections import Corrections
from ...beam.source_spectra import COMPONENTS
from ...core.errors import printable
from ...evaluation.evaluate import Evaluation
from ...evaluation.inputs.correction_effects import power_changes
from ...evaluation.window.channel import Channel
from ...formats.windows.export import Export
from ...planets.response import Response
from ...study.command import changed_options
from ...study.options import Option
from ...study.record import BeamInput, Study
from ..stack_views import map_rows

_CHECKSUM_DIGITS = 12
"""As many as git shows for a large repository."""
_NAMES_IN_AN_ENTRY = 12
"""A longer list of names is divided, so that the first page can hold its start."""


class Entry(NamedTuple):
    """One item of a list, with a `remark` for the right margin. It stands for `number` things."""

    text: str
    remark: str = ""
    number: int = 1


class Listing(NamedTuple):
    """A titled list, and what to say if it is empty."""

    title: str
    entries: list[Entry]
    if_empty: str


def _setting(option: Option, value: str | None) -> str:
    return f"{option.title.lower() or option.flag[2:]} {value or ''}".strip()


def settings(owner: str, record: Study | Corrections) -> str:
    """Every option of the record that is not at its default. Files are listed with the inputs."""
    files = record.paths().values() if isinstance(record, Study) else ()
    names: dict[str | None, str] = {file: Path(file).name for file in files}
    return "; ".join(_setting(option, names.get(value, value)) for option, value in changed_options(owner, record))


def _named(subject: str, names: Sequence[str]) -> Iterator[Entry]:
    for start in range(0, len(names), _NAMES_IN_AN_ENTRY):
        some = names[start : start + _NAMES_IN_AN_ENTRY]
        yield Entry(f"{subject}: {', '.join(some)}.", number=len(some))


def _in(channel: Channel) -> str:
    """Which study, for the second map of a cross-spectrum."""
    return f" (in {channel.name})" if channel.name else ""


def inputs(export: Export) -> Listing:
    """Every file, model and scan strategy, with the start of its checksum."""
    entries = [
        Entry(printable(source), "no file" if digest == "none" else f"SHA-256 {digest[:_CHECKSUM_DIGITS]}")
        for source, digest in export.inputs
    ]
    return Listing("Inputs", entries, "None.")


def _corrections_of(response: Response, ell: int) -> list[str]:
    """Each correction of one beam with its effect: on the solid angle if it edits the map, and else on B² at `ell`."""
    changes, powers = dict(response.measured.solid_angle_changes), power_changes(response, ell)
    if response.corrections.baseline == "none" and "baseline" in changes:
        changes["filter_order"] = changes.pop("baseline")
    effects = {name: f" ({change:+.2%} in solid angle)" for name, change in changes.items()}
    effects |= {name: f" ({change:+.2%} in B² at ℓ = {ell})" for name, change in powers.items()}
    phrases = [
        _setting(option, value) + effects.pop(option.field, "")
        for option, value in changed_options("corrections", response.corrections)
    ]
    if (band := response.chromaticity) and band.changes_the_beam:
        conversion = f"converted from {band.measured_on.title} to {COMPONENTS[band.component].title}"
        phrases.append(conversion + effects.pop("passband", ""))
    # What is left was asked for by the maps of a stack, as undoing their filters is.
    return phrases + [name.replace("_", " ") + effect for name, effect in effects.items()]


def _correction_entries(channel: Channel, ell: int) -> Iterator[Entry]:
    used = [pair for pair in zip(channel.study.beams, channel.detectors.responses, strict=True) if pair[0].enabled]
    texts = {response: "; ".join(_corrections_of(response, ell)) for response in {response for _, response in used}}
    names_by_text: dict[str, list[str]] = {}
    for beam, response in used:
        names_by_text.setdefault(texts[response], []).append(beam.name)
        for each in beam.maps:
            if each.enabled and (own := settings("corrections", each.corrections)):
                names_by_text.setdefault(f"before stacking, {own}", []).append(f"{each.name} of {beam.name}")
    names_by_text.pop("", None)
    for text, names in names_by_text.items():
        if len(names) > 1 and names == [beam.name for beam, _ in used]:
            yield Entry(f"All {len(names):,} detectors{_in(channel)}: {text}.", number=len(names))
            continue
        for start in range(0, len(names), _NAMES_IN_AN_ENTRY):
            some = names[start : start + _NAMES_IN_AN_ENTRY]
            yield Entry(f"{', '.join(some)}{_in(channel)}: {text}.", number=len(some))


def corrections(evaluation: Evaluation) -> Listing:
    """Every correction of every beam in use, with its effect. Beams that were corrected alike share an entry.

    Effects on B² are quoted at the accuracy limit; or at half power if that is higher, since all vanish at low ℓ.
    """
    result = evaluation.result
    half_power = int(result.ell[result.has_signal & (result.columns["b2_ms"] > 0.5)].max(initial=1))
    ell = max(evaluation.budget.accurate_to, half_power)
    entries = [entry for channel in evaluation.pair.channels for entry in _correction_entries(channel, ell)]
    return Listing("Corrected beams", entries, "The beams are used as they were read.")


def _maps_left_out(beam: BeamInput, response: Response, where: str) -> Iterator[Entry]:
    rows = map_rows(response.measured)
    yield from _named(f"Maps dropped from {beam.name}{where}", [each.name for each in beam.maps if not each.enabled])
    if rows:
        unused = [m.name for m in beam.maps if m.enabled and not (m.name in rows and rows[m.name].weight_fraction)]
        yield from _named(f"Maps of {beam.name}{where} with no beam found, or no weight", unused)


def left_out(evaluation: Evaluation) -> Listing:
    """Every map and detector of the study that is not in the window."""
    channels = evaluation.pair.channels
    in_use = {(channel.name, beam.name) for channel in channels for beam in channel.study.beams if beam.enabled}
    entries: list[Entry] = []
    for channel in channels:
        where, beams = _in(channel), channel.study.beams
        for beam, response in zip(beams, channel.detectors.responses, strict=True):
            if beam.enabled and beam.maps:
                entries += _maps_left_out(beam, response, where)
        weights = zip(beams, channel.weight_fractions.zeta, strict=True)
        unused = [beam for beam in channel.whole_study.beams if (channel.name, beam.name) not in in_use]
        for subject, names in (
            ("Disabled detectors", [beam.name for beam in unused if not beam.enabled]),
            ("Detectors with no weight", [beam.name for beam, zeta in weights if beam.enabled and not zeta]),
            ("Detectors outside this channel", [beam.name for beam in unused if beam.enabled]),
        ):
            entries += _named(subject + where, names)
    return Listing("Maps and detectors left out", list(dict.fromkeys(entries)), "Every map and detector is used.")
