"""What exports and reports say about a window's channels, passbands and sky component."""

from ..beam.band_settings import BandSettings
from ..beam.chromatic import Chromaticity
from ..beam.source_spectra import COMPONENTS
from ..core.errors import listing
from ..evaluation.evaluate import Evaluation
from ..evaluation.inputs.channels import enabled_channels
from ..evaluation.window.channel import Channel
from ..study.channels import channel_names
from ..study.record import Study

_MAX_DESCRIBED = 3
"""A focal plane may give every detector a band of its own. Only this many of a channel's are described."""


def _description(chromaticity: Chromaticity) -> str:
    passband = chromaticity.passband
    text = f"{passband.name}, centred on {passband.centre:.2f} GHz; {passband.convention.rstrip('.')}."
    if not chromaticity.changes_the_beam:
        return f"{text} The beam is taken to be the CMB's already."
    return (
        f"{text} The beam for {chromaticity.measured_on.title} is converted to that for "
        f"{COMPONENTS[chromaticity.component].title}, with α = {chromaticity.index:g}."
    )


def _channel_lines(channel: Channel) -> list[str]:
    used = zip(channel.detectors.responses, channel.weight_fractions.zeta, strict=True)
    bands = list(dict.fromkeys(response.chromaticity for response, zeta in used if zeta and response.chromaticity))
    heading = f"Passband of {channel.label}" if channel.label else "Passband"
    lines = [f"{heading}: {_description(each)}" for each in bands[:_MAX_DESCRIBED]]
    return [*lines, f"{heading}: {len(bands) - _MAX_DESCRIBED:,} more."] if bands[_MAX_DESCRIBED:] else lines


def passband_lines(evaluation: Evaluation) -> list[str]:
    """For each passband: its centre, which response it was taken to hold, and what was done to the beam."""
    return [line for channel in evaluation.pair.channels for line in _channel_lines(channel)]


def channel_facts(evaluation: Evaluation) -> dict[str, str]:
    """The metadata of an export. It is empty for a study with no channel and no passband."""
    facts = {"channel": " x ".join(channel.label for channel in evaluation.pair.channels if channel.label)}
    if lines := passband_lines(evaluation):
        facts |= {"component": evaluation.study.component, "passband": " ".join(lines)}
    if evaluation.joint_with:
        facts["joint_modes"] = f"each mode has one amplitude in all of {listing(evaluation.joint_with, 16)}"
    return {key: value for key, value in facts.items() if value}


def component_statement(study: Study) -> str:
    """A warning that the window is a foreground's. It is empty for the CMB."""
    if study.component == "cmb":
        return ""
    return f"This is the window for {COMPONENTS[study.component].title}, not for the CMB."


def channel_statement(evaluation: Evaluation) -> str:
    """Which channels and which component a window is for. It is empty for the CMB in a study with no channel."""
    labels = [channel.label for channel in evaluation.pair.channels if channel.label]
    names = enabled_channels(evaluation.study.beams)
    if len(names) > 1:
        channels = f"Channels {listing(names, 16)} are averaged as one map."
    elif len(labels) > 1:
        channels = f"Cross-spectrum of channels {' × '.join(labels)}."
    else:
        channels = f"Channel {labels[0]}." if labels else ""
    return f"{channels} {component_statement(evaluation.study)}".strip()


def channels_page_title(study: Study) -> str:
    """What the app calls its page of channels and passbands. It is empty if the page has nothing to show or undo."""
    if len(channel_names(study.beams)) > 1:
        return "Channels"
    default = BandSettings()
    return "Passband" if study.component != "cmb" or any(beam.band != default for beam in study.beams) else ""
