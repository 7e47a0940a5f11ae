"""Opening the passband that a detector's settings name."""

from pathlib import Path

from ..beam.band_settings import BandSettings, split_passband
from ..beam.passband import Passband, check_near, parse_top_hat
from ..core.channels import frequency_in_name
from ..formats.passbands.reader import read_passband
from .record import Study


def open_passband(text: str, response: str | None, channel: str | None) -> Passband:
    """A top hat, or a band of a file. The channel's name picks among several, and its frequency must agree."""
    frequency = frequency_in_name(channel) if channel else None
    if top_hat := parse_top_hat(text):
        if channel and frequency:
            check_near(top_hat, frequency, channel)
        return top_hat
    path, part = split_passband(text)
    return read_passband(Path(path), part=part, response=response, channel=channel, frequency=frequency)


def check_passbands(study: Study) -> None:
    """Refuse an unreadable passband now, before a long evaluation reaches it."""
    bands: set[tuple[BandSettings, str | None]] = {(beam.band, beam.channel) for beam in study.beams if beam.enabled}
    for band, channel in bands:
        if band.passband:
            open_passband(band.passband, band.passband_response, channel)
