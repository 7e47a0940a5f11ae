"""Stacks: detectors whose beam is co-added from several maps, such as a season of planet observations.

This module only groups the inputs. The maps are co-added in planets/stacks.py.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from os.path import commonprefix
from typing import Any

from ..beam.band_settings import BandSettings
from ..beam.corrections import PER_MAP_CORRECTIONS, Corrections
from ..core.channels import in_order_of_frequency
from ..core.errors import InputError
from ..formats.beams.part import BeamOptions
from .inputs import with_unique_names
from .record import STACK, BeamInput, Study


def _common_name(names: Sequence[str]) -> str:
    """The names' common prefix without its numbering: "mars" for mars_01 and mars_02. Otherwise "stack"."""
    prefix = commonprefix(list(names))  # noqa: RUF071 (these are names, not paths)
    prefix = prefix.rstrip("0123456789").rstrip("_-. :")
    # The slices of a FITS cube are numbered as planes, which says nothing of the detector.
    return prefix if len(prefix) > 1 and not prefix.endswith("plane") else "stack"


def _as_stack_member(beam: BeamInput, own: Mapping[str, Any]) -> BeamInput:
    """Clear the fields that belong to the detector as a whole, not to one of its maps."""
    return replace(
        beam,
        corrections=Corrections(**own),
        weight=None,
        net=None,
        time=None,
        pol_angle=None,
        pol_efficiency=None,
        x=None,
        y=None,
        turn=None,
        channel=None,
        band=BandSettings(),
    )


def stack_of(beams: Sequence[BeamInput], name: str | None = None) -> BeamInput:
    """Combine beams into one detector, which keeps the first one's corrections, weight and focal-plane position.

    If their discs or filters differ, each map keeps its own.
    """
    if not beams:
        raise InputError("there are no maps to stack. Give the files of one beam's maps.", "stack")
    entries = [(each, beam.corrections_of(each).per_map()) for beam in beams for each in beam.map_inputs]
    differing = [key for key in PER_MAP_CORRECTIONS if len({own.get(key) for _, own in entries}) > 1]
    members = (_as_stack_member(each, {key: own.get(key) for key in differing}) for each, own in entries)
    maps, name = with_unique_names(members, reserved=()), name or _common_name([beam.name for beam in beams])
    first = beams[0].with_corrections(**entries[0][1] | dict.fromkeys(differing))
    return replace(
        first, source=STACK, name=name, hdu=None, options=BeamOptions(), enabled=True, sha256=None, data=None, maps=maps
    )


def with_stacked(study: Study, indices: Collection[int]) -> Study:
    """Replace the detectors at `indices` with one stack for each of their channels, listed where the first was."""
    stacks = stacks_by_channel([study.beams[index] for index in sorted(indices)])
    beams = [beam for index, beam in enumerate(study.beams) if index not in indices]
    beams[min(indices) : min(indices)] = stacks
    return replace(study, beams=with_unique_names(beams))


def stacks_by_channel(beams: Sequence[BeamInput], name: str | None = None) -> list[BeamInput]:
    """One stack of all the beams, with this `name`; or, if they are of several channels, one named after each."""
    channels = in_order_of_frequency(beam.channel or "" for beam in beams)
    if len([channel for channel in channels if channel]) <= 1:
        return [replace(stack_of(beams, name), channel=max(channels) or None)]
    return [stack_of([b for b in beams if (b.channel or "") == channel], channel or None) for channel in channels]


def with_channels_stacked(study: Study) -> Study:
    """Replace all the detectors with a stack for each channel."""
    return replace(study, beams=with_unique_names(stacks_by_channel(study.beams)))


def with_maps_dropped(beam: BeamInput, names: Collection[str], dropped: bool = True) -> BeamInput:
    """Leave the named maps out of a stack; or, with `dropped=False`, put them back."""
    return replace(beam, maps=tuple(replace(m, enabled=not dropped) if m.name in names else m for m in beam.maps))
