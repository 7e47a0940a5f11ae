"""Detectors that have several maps."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import takewhile

from ..beam.corrections import Corrections
from ..core.errors import InputError
from ..formats.beams.part import BeamOptions
from .inputs import with_unique_names
from .record import STACK, BeamInput, Study


def _common_name(names: Sequence[str]) -> str:
    """What is left of mars_01 and mars_02."""
    shared = "".join(alike[0] for alike in takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False)))
    shared = shared.rstrip("0123456789").rstrip("_-. :")
    return shared if len(shared) > 1 and not shared.endswith("plane") else "stack"


def as_a_map(beam: BeamInput) -> BeamInput:
    return replace(
        beam,
        corrections=Corrections(),
        weight=None,
        net=None,
        time=None,
        pol_angle=None,
        pol_efficiency=None,
        x=None,
        y=None,
        turn=None,
    )


def stack_of(beams: Sequence[BeamInput], name: str | None = None) -> BeamInput:
    """One detector, with the first one's corrections and weight."""
    if not beams:
        raise InputError("there are no maps to stack. Give the files of one beam's maps.", "stack")
    maps = with_unique_names((as_a_map(each) for beam in beams for each in beam.read), reserved=())
    first, name = beams[0], name or _common_name([beam.name for beam in beams])
    return replace(
        first, source=STACK, name=name, hdu=None, options=BeamOptions(), enabled=True, sha256=None, data=None, maps=maps
    )


def with_stacked(study: Study, chosen: Collection[int]) -> Study:
    """These detectors become one, in the place of the first."""
    stack = stack_of([study.beams[at] for at in sorted(chosen)])
    beams = (stack if at in chosen else b for at, b in enumerate(study.beams) if at == min(chosen) or at not in chosen)
    return replace(study, beams=with_unique_names(beams))


def with_dropped(beam: BeamInput, names: Collection[str], dropped: bool = True) -> BeamInput:
    return replace(beam, maps=tuple(replace(m, enabled=not dropped) if m.name in names else m for m in beam.maps))
