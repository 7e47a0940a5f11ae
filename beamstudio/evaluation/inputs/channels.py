"""The stages that pick a channel's detectors out of a study's, and the warnings about channels."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...core.channels import in_order_of_frequency
from ...core.errors import listing
from ...core.notes import ErrorSource, Note, Remedy
from ...core.units import show_angle
from ...study.channels import channel_names, only_channel
from ...study.record import Study
from ..cache import stage
from .detectors import Beams, Detectors

MIXED_CHANNELS = ErrorSource("averaging different channels into one window")
_MIN_WIDTH_GAP = 1.12
"""The least ratio of FWHM across a gap between bands. A judgement: one band's widths scatter by a few percent, and the
closest bands that share a wafer, 220 and 280 GHz, differ by about 15% or more."""
_MIN_GAP_IN_SIGMA = 4
"""The gap must also be this many times the rms within each group, which one broad distribution hardly ever gives."""
_MIN_GROUP_FRACTION = 0.05
"""A smaller group is taken for outliers. A judgement, which allows for LiteBIRD's largest few bands of fifteen."""
_MIN_DETECTORS_WITHOUT_OFFSETS = 8
"""Fewer beams, with no offsets, were chosen by hand and are not a focal plane."""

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


def _width_groups(fwhms: list[float]) -> list[tuple[int, float]]:
    """The count and the median FWHM of each well-separated group of widths. It is empty unless there are several."""
    widths = np.sort(np.log(fwhms))
    groups = np.split(widths, np.flatnonzero(np.diff(widths) > np.log(_MIN_WIDTH_GAP)) + 1)
    groups = [group for group in groups if len(group) >= max(2, _MIN_GROUP_FRACTION * len(widths))]
    gaps = (
        wide[0] - narrow[-1] > _MIN_GAP_IN_SIGMA * max(narrow.std(), wide.std()) for narrow, wide in pairwise(groups)
    )
    return [(len(group), float(np.exp(np.median(group)))) for group in groups] if any(gaps) else []


def _width_warning(beams: Beams, detectors: Detectors) -> Iterator[Note]:
    fwhms = [each.measured.fit.fwhm for beam, each in zip(beams, detectors.responses, strict=True) if beam.enabled]
    is_focal_plane = len(fwhms) >= _MIN_DETECTORS_WITHOUT_OFFSETS or any(beam.x is not None for beam in beams)
    if is_focal_plane and (groups := _width_groups(fwhms)):
        sizes = listing([f"{count:,} near {show_angle(fwhm)}" for count, fwhm in groups], 6)
        text = (
            f"the detectors' widths fall into {len(groups)} separate groups ({sizes}), as those of different bands do. "
            "They have no channels, and are averaged into one window."
        )
        words = (
            "Give each its channel, in a column `channel` of the focal plane or under [[beams]] in the study. If they "
            "do make one map, give them all the same."
        )
        yield Note(MIXED_CHANNELS, text, Remedy(words))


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
    if not names:
        yield from _width_warning(beams, detectors)
    elif len(names) > 1:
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
