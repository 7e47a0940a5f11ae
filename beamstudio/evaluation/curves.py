"""The stages from a survey to its curves. Display and export run the same ones, on different multipoles."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..beam import ring
from ..core import progress
from ..core.arrays import Array
from ..core.multipoles import wavenumber
from ..formalism import bounds
from ..formalism.methods import Observed, curves_from_beams
from ..formalism.mixture import Stack, mix, stack
from ..formalism.refinement import at_every_multipole
from .detectors import Detectors
from .plan import Survey
from .stages import running, slow_stage, stage

_VALUES_AT_ONCE = 12_000_000


@dataclass(frozen=True)
class Ells:
    """Multipoles, in a form that a stage can compare."""

    packed: bytes

    @classmethod
    def of(cls, ell: Array) -> "Ells":
        return cls(ell.astype(np.int64).tobytes())

    @property
    def k(self) -> Array:
        return wavenumber(np.frombuffer(self.packed, np.int64))


@dataclass(frozen=True, eq=False)
class Curves:
    """`powers` and `indices` are the whole study's, by column. `b2` and `ioa` are [detector, ℓ].

    Curves that were interpolated have no harmonics: no `stack` of detectors, and no `average` beam.
    """

    powers: dict[str, Array]
    indices: dict[str, Array]
    b2: Array
    ioa: Array
    stack: Stack | None = None
    average: Array | None = None


@slow_stage
def _sampled(detectors: Detectors, ells: Ells) -> Stack:
    return stack(detectors.responses, ells.k)


_mixed = stage(mix)


@stage
def curves_at(survey: Survey, ells: Ells) -> Curves:
    beams = _sampled(survey.detectors, ells)
    mixture = _mixed(beams, survey.shares)
    average = bounds.average_beam(mixture.grouped, survey.orientations.moments(mixture.grouped.shape[1]))
    powers = curves_from_beams(Observed(ells.k, mixture, average, survey.neighbours, survey.shifts))
    indices = {"ioa": bounds.asymmetry(average), "ioca": mixture.ioca}
    return Curves(powers, indices, beams.b2, beams.ioa, beams, average)


def in_blocks(survey: Survey, ell: Array) -> Iterator[Curves]:
    """So that many detectors at many ℓ fit in memory."""
    responses = survey.detectors.responses
    # A guess at the number of orders, which only sets the size of the blocks.
    orders = max(len(response(wavenumber(ell[-1:]))) for response in responses[:8]) + 32
    count = 1 + len(ell) * orders * (len(responses) + len(survey.shares.groups) + 2) // _VALUES_AT_ONCE
    for block in progress.tracked("Computing the curves", np.array_split(ell, min(count, len(ell)))):
        with running():
            curves = curves_at(survey, Ells.of(block))
        yield curves


def average_harmonics(survey: Survey, ell: Array) -> Array:
    """b̄[m, ℓ]."""
    blocks = [ring.trimmed(curves.average) for curves in in_blocks(survey, ell) if curves.average is not None]
    orders = max(map(len, blocks))
    return np.hstack([np.pad(block, ((0, orders - len(block)), (0, 0))) for block in blocks])


def curves_at_every_multipole(survey: Survey) -> Curves:
    count, last = len(survey.detectors.responses), survey.detectors.reach
    names: list[str] = []

    def rows(ell: Array) -> tuple[Array, Array]:
        powers, indices = [], []
        for curves in in_blocks(survey, ell):
            names[:] = curves.powers
            powers.append(np.vstack([curves.b2, *curves.powers.values()]))
            indices.append(np.vstack([curves.ioa, curves.indices["ioa"], curves.indices["ioca"]]))
        return np.hstack(powers), np.hstack(indices)

    powers, indices = at_every_multipole(rows, last)
    named = dict(zip(names, powers[count:], strict=True))
    asymmetry = {"ioa": bounds.held(indices[-2], named["b2_average"]), "ioca": bounds.held(indices[-1], named["b2_ms"])}
    return Curves(named, asymmetry, powers[:count], bounds.held(indices[:count], powers[:count]))
