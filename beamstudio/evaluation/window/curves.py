"""The stages from a survey to its curves. Display and export run the same ones, on different multipoles."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...beam import azimuthal
from ...core import progress
from ...core.arrays import Array
from ...core.multipoles import wavenumber
from ...formalism import bounds
from ...formalism.cross import cross_curves
from ...formalism.local import spreads
from ...formalism.methods import ObservedBeams, curves_from_beams
from ...formalism.mixture import SampledBeams, mix, sample_beams
from ...formalism.refinement import CurveTable, at_every_multipole
from ..cache import for_the_other_study, running, slow_stage, stage
from ..inputs.detectors import Detectors
from .channel import Survey

BY_TILES, BY_PLACES = "local_by_tiles", "local_by_places"
OTHER_WEIGHTING, SAME_CELL, THEIRS = "local_uniform", "local_same_cell", "their_"
"""Columns that no export holds. The last starts those of a crossed study."""
_VALUES_AT_ONCE = 20_000_000


@dataclass(frozen=True)
class Ells:
    """Multipoles, in a form that a stage can compare."""

    packed: bytes

    @classmethod
    def of(cls, ell: Array) -> "Ells":
        return cls(ell.astype(np.int64).tobytes())

    @property
    def ell(self) -> Array:
        return np.frombuffer(self.packed, np.int64)

    @property
    def k(self) -> Array:
        return wavenumber(self.ell)


@dataclass(frozen=True, eq=False)
class WindowCurves:
    """`powers`, `indices` and `signed` are the whole study's, by column. `b2` and `ioa` are [detector, ℓ].

    Curves that were interpolated have no harmonics: no `sample_beams` of detectors, and nothing `seen`.
    """

    powers: dict[str, Array]
    indices: dict[str, Array]
    signed: dict[str, Array]
    b2: Array
    ioa: Array
    stack: SampledBeams | None = None
    seen: ObservedBeams | None = None


@slow_stage
def _sampled(detectors: Detectors, ells: Ells) -> SampledBeams:
    return sample_beams(detectors.responses, ells.k)


_mixed = stage(mix)


def _for_the_verdict(seen: ObservedBeams) -> dict[str, Array]:
    """The local window under the other weighting, with each cell paired with itself, and plus each of its spreads."""
    if not (neighbours := seen.neighbours):
        return {}
    pairings = {OTHER_WEIGHTING: neighbours.other, SAME_CELL: neighbours.alone}
    curves = {name: seen.local(products) for name, products in pairings.items() if products}
    if neighbours.parts or neighbours.coarser:
        both = spreads(neighbours, seen.mixture.grouped, seen.mixture.weight_fractions.of_groups)
        curves[BY_TILES], curves[BY_PLACES] = seen.local(neighbours.pairs) + np.array(both)
    return curves


@stage
def curves_at(survey: Survey, ells: Ells) -> WindowCurves:
    beams = _sampled(survey.detectors, ells)
    mixture = _mixed(beams, survey.weight_fractions)
    average = bounds.average_beam(mixture.grouped, survey.orientations.moments(mixture.grouped.shape[1]))
    seen = ObservedBeams(ells.k, mixture, average, survey.neighbours, survey.shifts)
    powers = curves_from_beams(seen) | {"b2_apart": mixture.b2_apart} | _for_the_verdict(seen)
    indices, signed = {"ioa": bounds.asymmetry(average), "ioca": mixture.ioca}, {"b0": average[0].real}
    if survey.crossed:
        with for_the_other_study():
            theirs = curves_at(survey.crossed, ells)
        assert theirs.seen
        powers |= {THEIRS + name: curve for name, curve in theirs.powers.items()}
        signed |= cross_curves(seen, theirs.seen, survey.between)
    return WindowCurves(powers, indices, signed, beams.b2, beams.ioa, beams, seen)


def in_blocks(survey: Survey, ell: Array) -> Iterator[WindowCurves]:
    """So that many detectors at many ℓ fit in memory."""
    responses = survey.detectors.responses
    # A guess at the number of orders, which only sets the size of the blocks.
    m_count = max(len(response(wavenumber(ell[-1:]))) for response in responses[:8]) + (
        8 if len(responses) > 1000 else 32
    )
    count = 1 + len(ell) * m_count * (len(responses) + len(survey.weight_fractions.groups) + 2) // _VALUES_AT_ONCE
    for block in progress.tracked("Computing the curves", np.array_split(ell, min(count, len(ell)))):
        with running():
            curves = curves_at(survey, Ells.of(block))
        yield curves


def average_harmonics(survey: Survey, ell: Array) -> Array:
    """b̄[m, ℓ]."""
    blocks = [azimuthal.trimmed(curves.seen.average) for curves in in_blocks(survey, ell) if curves.seen]
    m_count = max(map(len, blocks))
    return np.hstack([np.pad(block, ((0, m_count - len(block)), (0, 0))) for block in blocks])


def curves_at_every_multipole(survey: Survey) -> WindowCurves:
    count, last = len(survey.detectors.responses), survey.detectors.reach
    names: dict[str, list[str]] = {}

    def exactly(ell: Array) -> CurveTable:
        blocks = []
        for curves in in_blocks(survey, ell):
            names.update(powers=list(curves.powers), signed=list(curves.signed))
            powers = np.vstack([curves.b2, *curves.powers.values()])
            indices = np.vstack([curves.ioa, curves.indices["ioa"], curves.indices["ioca"]])
            blocks.append((powers, indices, np.reshape(list(curves.signed.values()), (-1, powers.shape[1]))))
        return CurveTable(*map(np.hstack, zip(*blocks, strict=True)))

    powers, indices, signed = at_every_multipole(exactly, last, count)
    named = dict(zip(names["powers"], powers[count:], strict=True))
    asymmetry = {
        "ioa": bounds.hold_last_value(indices[-2], named["b2_average"]),
        "ioca": bounds.hold_last_value(indices[-1], named["b2_ms"]),
    }
    b2, ioa = powers[:count], bounds.hold_last_value(indices[:count], powers[:count])
    return WindowCurves(named, asymmetry, dict(zip(names["signed"], signed, strict=True)), b2, ioa)
