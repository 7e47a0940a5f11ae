"""A study's channels: which detectors make which map, which maps are chosen, and each one's passband.

docs/guides/channels.md gives the rules as a user sees them.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from ..beam.band_settings import BandSettings
from ..core.channels import frequency_in_name, in_order_of_frequency, matching_names
from ..core.errors import InputError, listing
from . import options
from .record import ALL_CHANNELS, BeamInput, Study

_SAME_FREQUENCY = 0.1
"""Names whose frequencies are closer than this fraction can mean one band, as f090 and f095 do."""


def channel_names(beams: Collection[BeamInput]) -> list[str]:
    """The channels that have an enabled detector, in order of frequency."""
    return in_order_of_frequency(beam.channel for beam in beams if beam.channel and beam.enabled)


def _find_channel(wanted: str, study: Study) -> str:
    names = channel_names(study.beams)
    if len(matches := matching_names(wanted, names)) == 1:
        return matches[0]
    if matches:
        raise InputError(f"channel {wanted!r} could be any of {listing(matches)}. Give its whole name.", "channel")
    if names:
        raise InputError(f"there is no channel {wanted!r}. Choose from {listing(names, 16)}.", "channel")
    raise InputError(
        f"there is no channel {wanted!r}, since no detector has one. Give each its channel, in a column `channel` of a "
        "--detector-table or under [[beams]] in a study.",
        "channel",
    )


def chosen_channels(study: Study) -> tuple[str, ...]:
    """The channel of the study's auto-spectrum, or the two of its cross-spectrum. With none, all detectors are used."""
    if study.channel == ALL_CHANNELS:
        cause = "every pair of channels can only be exported, as a file for each."
        raise InputError(f"{cause} Here, choose one channel or two.", "channel")
    wanted = study.channel.split(",") if study.channel else []
    chosen = tuple(dict.fromkeys(_find_channel(name.strip(), study) for name in wanted))
    if len(chosen) > 1 and study.cross:
        cause = "--cross supplies the second map of the cross-spectrum, and so does a second channel."
        raise InputError(f"{cause} Choose one channel.", "channel")
    return chosen


def only_channel(beams: tuple[BeamInput, ...], name: str) -> tuple[BeamInput, ...]:
    """The detectors, with those of other channels disabled. They keep their places, so that indices still hold."""
    return tuple(replace(beam, enabled=False) if beam.enabled and beam.channel != name else beam for beam in beams)


def _is_a_new_name(study: Study, wanted: str, has_passband: bool) -> bool:
    """Whether --channel names the study's only map, and does not choose among several.

    A mistyped name must not pass for one. So there must be a passband or one detector, and no sign of other
    frequencies.
    """
    names = channel_names(study.beams)
    if "," in wanted or len(names) > 1 or matching_names(wanted, names):
        return False
    frequencies = [ghz for name in (wanted, *names) if (ghz := frequency_in_name(name))]
    if frequencies and max(frequencies) > (1 + _SAME_FREQUENCY) * min(frequencies):
        return False
    return has_passband or len(frequencies) > 1 or (len(study.beams) == 1 and not names)


def with_channel_chosen(study: Study, wanted: str, *, has_passband: bool = False) -> Study:
    """Apply --channel, and store the names as the detectors spell them."""
    study = replace(study, channel=wanted)
    if wanted == ALL_CHANNELS or not study.beams:
        return study
    if _is_a_new_name(study, wanted, has_passband or any(beam.band.passband for beam in study.beams)):
        return replace(study, beams=tuple(replace(beam, channel=wanted) for beam in study.beams))
    return replace(study, channel=",".join(chosen_channels(study)))


def with_valid_choice(study: Study) -> Study:
    """Forget the choice of a channel whose last detector has gone."""
    names = channel_names(study.beams)
    kept = [name for name in (study.channel or "").split(",") if name in names]
    return study if study.channel in (None, ",".join(kept)) else replace(study, channel=",".join(kept) or None)


def with_channel_assigned(study: Study, indices: Collection[int], name: str | None) -> Study:
    """Put the detectors at `indices` in this channel, or with None in no channel."""
    selected = set(indices)
    beams = (replace(beam, channel=name) if index in selected else beam for index, beam in enumerate(study.beams))
    return with_valid_choice(replace(study, beams=tuple(beams)))


def with_listed_channels(study: Study, channels: Mapping[str, str], top_hats: Mapping[str, str]) -> Study:
    """Give the detectors the channels and passbands that a table lists under their case-folded names.

    A measured passband is kept, since a centre and a width only approximate it.
    """

    def as_listed(beam: BeamInput) -> BeamInput:
        name = beam.name.casefold()
        if name in top_hats and not beam.band.file:
            beam = replace(beam, band=replace(beam.band, passband=top_hats[name]))
        return replace(beam, channel=channels[name]) if name in channels else beam

    return (
        with_valid_choice(replace(study, beams=tuple(map(as_listed, study.beams)))) if channels or top_hats else study
    )


def with_band_settings(study: Study, channel: str | None, **changes: Any) -> Study:
    """Set fields of `BandSettings` for one channel's detectors, or with None for all."""
    changed: dict[BandSettings, BandSettings] = {}

    def with_changes(beam: BeamInput) -> BeamInput:
        if beam.band not in changed:
            changed[beam.band] = replace(beam.band, **changes)
        return replace(beam, band=changed[beam.band])

    return replace(study, beams=tuple(with_changes(b) if channel in (None, b.channel) else b for b in study.beams))


def _by_channel(option: options.Option, given: Any, study: Study) -> list[tuple[str | None, Any]]:
    """Each value of a band's option, with the channel that it is for. Values for all channels come first."""
    if isinstance(given, Mapping):
        return [(_find_channel(str(name), study), value) for name, value in given.items()]
    # One passband cannot serve other channels, but a planet or an α can.
    chosen = study.channel if option.name == "passband" and study.channel in channel_names(study.beams) else None
    for_all: list[tuple[str | None, Any]] = []
    for_one: list[tuple[str | None, Any]] = []
    for entry in given if isinstance(given, list) else [given]:
        name, equals, value = entry.partition("=") if isinstance(entry, str) else ("", "", "")
        if equals and not options.names_a_file(entry):
            for_one.append((_find_channel(name.strip(), study), value.strip()))
        else:
            for_all.append((chosen, entry))
    if len(for_all) > 1:
        cause = f"{option.flag} has {len(for_all)} values."
        raise InputError(f"{cause} Say which channel each is for, as in f090={option.metavar}.", option.name)
    return for_all + for_one


def with_band_options(study: Study, values: Mapping[str, Any]) -> Study:
    """Apply --passband and its companions. CHANNEL=VALUE is for that channel, and a bare value for all.

    A bare passband is for the chosen channel alone, if one is chosen.
    """
    for option in options.owned_by("band"):
        for channel, value in (
            _by_channel(option, values[option.name], study) if values.get(option.name) is not None else ()
        ):
            study = with_band_settings(study, channel, **options.convert_options("band", {option.name: value}))
    return study
