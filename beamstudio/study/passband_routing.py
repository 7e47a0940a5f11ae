"""Deciding which channels a passband is for, when it is opened in the app with no word of that."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..beam.band_settings import split_passband
from ..beam.passband import Passband, is_near, parse_top_hat
from ..core.channels import frequency_in_name
from ..core.errors import InputError, Question, listing
from ..formats.passbands.names import related_names
from ..formats.passbands.reader import passband_names
from .channels import channel_names, with_band_settings
from .options import convert_options
from .passbands import check_passbands, open_passband
from .record import Study


class PassbandQuestion(Question):
    """Something that the passband `source` leaves open. The user's choice goes in its answers, under `key`."""

    def __init__(self, cause: str, option: str, choices: Sequence[str], source: str, key: str) -> None:
        super().__init__(cause, "", option, choices)
        self.source, self.key = source, key


def _bands_in(text: str) -> dict[str, Passband]:
    """The readable bands that `text` may mean, by name. Their response is a guess, which only places their centres."""
    names = [] if parse_top_hat(text) or split_passband(text)[1] else passband_names(Path(text))
    if len(names) <= 1:
        return {"": open_passband(text, "intensity", None)}
    bands = {}
    for name in names:
        with suppress(InputError):
            bands[name] = open_passband(f"{text}:{name}", "intensity", None)
    return bands


def _fits(channel: str, bands: Mapping[str, Passband]) -> bool:
    if len(bands) > 1 and related_names(channel, list(bands)):
        return True
    frequency = frequency_in_name(channel)
    return bool(frequency and any(is_near(band, frequency) for band in bands.values()))


def _channels_for(study: Study, source: str, text: str) -> Sequence[str | None]:
    """The channels that get this passband. None stands for every detector."""
    names = channel_names(study.beams)
    if len(names) <= 1:
        return [study.channel if study.channel in names else None]
    bands = _bands_in(text)
    fitting = [name for name in names if _fits(name, bands)]
    if len(bands) > 1 and fitting:
        return fitting
    candidates = fitting + [name for name in names if not frequency_in_name(name)]
    if study.channel in candidates:
        return [study.channel]
    if len(fitting) == 1:
        return fitting
    centres = listing([f"{band.centre:.4g}" for band in bands.values()])
    subject = f"the passband {Path(source).name} is centred on {centres} GHz"
    if not candidates:
        raise InputError(
            f"{subject}, which fits none of the channels {listing(names, 16)}. Open another file, or check the unit of "
            "its frequencies."
        )
    raise PassbandQuestion(
        f"{subject}, and could be for {listing(candidates)}.", "channel", candidates, source, "channel"
    )


def with_passband_opened(study: Study, source: str, answers: Mapping[str, Any]) -> Study:
    """Give a passband, which is a file or a top hat, to the channels that it is for.

    A file of several bands goes to each channel that one of them fits. A single band goes to the chosen channel, unless
    that is at another frequency; and then to the one whose frequency fits. Ambiguity raises a `PassbandQuestion`.

    `answers` holds the user's replies so far. What was said of an earlier file's response does not carry over.
    """
    if not study.beams:
        raise InputError(f"{source} is a passband, and the study has no detector to give it to. Open a beam first.")
    text, response = convert_options("band", {"passband": source})["passband"], answers.get("passband_response")
    sole_channel = next(iter(channel_names(study.beams)), None)
    for channel in [answers["channel"]] if answers.get("channel") else _channels_for(study, source, text):
        band_key = f"band of {channel}"
        band = f"{split_passband(text)[0]}:{answers[band_key]}" if band_key in answers else text
        try:
            open_passband(band, response, channel or sole_channel)
        except Question as question:
            key = band_key if question.option == "passband" else question.option
            raise PassbandQuestion(question.cause, question.option, question.choices, source, key) from None
        study = with_band_settings(study, channel, passband=band, passband_response=response)
    check_passbands(study)
    return study
