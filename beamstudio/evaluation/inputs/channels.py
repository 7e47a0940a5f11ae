"""The stages that pick a channel's detectors out of a study's, and the warnings about channels."""

from collections.abc import Iterator
from dataclasses import replace

from ...core.channels import in_order_of_frequency
from ...core.errors import listing
from ...core.notes import ErrorSource, Note, Remedy
from ...study.channels import channel_names, only_channel
from ...study.record import Study
from ..cache import stage
from .detectors import Beams, Detectors

MIXED_CHANNELS = ErrorSource("averaging different channels into one window")

_only_channel = stage(only_channel)


@stage
def enabled_channels(beams: Beams) -> tuple[str, ...]:
    """`channel_names`, for code that runs at every step of a slider."""
    return tuple(channel_names(beams))


@stage
def sole_channel(beams: Beams) -> str:
    """The channel of the enabled detectors, if they all have the same one."""
    names = {beam.channel or "" for beam in beams if beam.enabled}
    return names.pop() if len(names) == 1 else ""


def study_of_channel(study: Study, name: str) -> Study:
    """The study with only this channel's detectors enabled."""
    return replace(study, beams=_only_channel(study.beams, name)) if name else study


def _warnings(beams: Beams, detectors: Detectors, has_choice: bool) -> Iterator[Note]:
    enabled = [
        (beam, each.measured.beam.channel)
        for beam, each in zip(beams, detectors.responses, strict=True)
        if beam.enabled
    ]
    if has_choice:
        if unassigned := [beam.name for beam, _ in enabled if not beam.channel]:
            text = f"no channel is given for {listing(unassigned)}, and so the window leaves them out."
            yield Note("no channel", text, Remedy("Give each its channel, or disable it."), size=0)
        return
    names = in_order_of_frequency(name for beam, of_file in enabled if (name := beam.channel or of_file))
    if len(names) > 1:
        text = f"the detectors of {len(names)} channels ({listing(names, 16)}) are averaged into one window."
        if any(beam.channel for beam, _ in enabled):
            remedy = Remedy(f"Give --channel {names[0]}, or --channel all for every pair.", channel=names[0])
        else:
            remedy = Remedy("Give each detector its channel, under [[beams]] in the study, and choose one.")
        yield Note(MIXED_CHANNELS, text, remedy)


@stage
def channel_notes(beams: Beams, detectors: Detectors, has_choice: bool) -> list[Note]:
    """A warning if several channels are averaged, or if a detector is left out for having none."""
    return list(_warnings(beams, detectors, has_choice))
