"""What the savings on a large experiment cost its window: a sample of tiles, shared pointing, and few shapes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core import limits
from ...core.arrays import Array
from ...core.notes import Note, Remedy
from ...core.units import percent
from ...formalism.risks import Risk, disagreement
from ...scan.summary import ScanSummary
from ..cache import for_the_other_study
from ..inputs.scans import opened_scans
from ..polarised.leakage import Polarisation
from ..result import Result
from ..window.channel import Channel
from ..window.curves import BY_PLACES, BY_TILES, THEIRS

_PROMISED, _FAINTEST, _FEWEST_PARTS = 1e-3, 0.01, 4
_SHARED = "the pointing that neighbouring detectors share"


class Approximation(NamedTuple):
    """`remedy` is for the study itself, and its `risk` is not `known` if too little is kept to estimate it."""

    risk: Risk
    remedy: Remedy
    known: bool = True


def _more_places(plan: Channel) -> Remedy:
    more = min(4 * len(plan.weight_fractions.groups), limits.PLACES)
    if more <= len(plan.weight_fractions.groups):
        return Remedy("Weights by hits, or a mask that leaves out the map's edge, depend on it less.")
    if any(isinstance(scan, ScanSummary) for scan in opened_scans(plan.study).scans):
        return Remedy(f"Reduce the logs again with --places {more}.")
    return Remedy(f"Use --places {more}.", places=more)


def _of_one_map(plan: Channel, result: Result, prefix: str, matrix_level: int) -> Iterator[Approximation]:
    neighbours, columns = plan.survey.neighbours, result.columns
    if not (plan.summary and neighbours and prefix + BY_TILES in columns):
        return

    def spread(name: str) -> Array:
        return disagreement(columns[prefix + "b2_local"], columns[prefix + name])

    sampled_level = plan.summary.level
    if level := max(sampled_level, matrix_level):
        # The spread is that of the summary's tiles, were they drawn from very many.
        error = 2 * spread(BY_TILES) * np.sqrt(2.0 ** (level - sampled_level) - 2.0**-sampled_level)
        risk = Risk(f"the use of only 1 in {2**level} of the map's tiles", error)
        yield Approximation(
            risk, Remedy("A larger --cell keeps more.", cell=...), len(neighbours.parts) >= _FEWEST_PARTS
        )
    if neighbours.coarser:
        yield Approximation(Risk(_SHARED, spread(BY_PLACES)), _more_places(plan))


def approximations(plan: Channel, result: Result, polarisation: Polarisation | None) -> list[Approximation]:
    products = polarisation.instrument.local if polarisation else None
    level = products.level if products else 0
    estimates = list(_of_one_map(plan, result, "", level))
    if polarisation and (left_out := max(side.maker.basis_beams.left_out for side in polarisation.instrument.sides)):
        # What is left out has no mean. It moved the window by at most 0.06 of itself, in trials with unlike beams.
        error = 0.2 * left_out * np.minimum(-np.log(np.clip(result.columns["b2_ms"], 1e-9, 1)), 1)
        remedy = Remedy("Give the detectors in smaller sets, of beams that are alike.")
        estimates.append(Approximation(Risk("the few shapes that stand for so many unlike beams", error), remedy))
    if plan.other:
        with for_the_other_study():
            theirs = list(_of_one_map(plan.other, result, THEIRS, level))
        estimates += [
            approximation._replace(
                risk=Risk(f"{approximation.risk.name} in the crossed study", approximation.risk.error),
                remedy=Remedy(approximation.remedy.words),
            )
            for approximation in theirs
        ]
    return estimates


def approximation_notes(approximations: list[Approximation], plan: Channel, result: Result) -> Iterator[Note]:
    """Of those that may be worse than is promised."""
    if (
        plan.study.polarised
        and (neighbours := plan.survey.neighbours)
        and neighbours.coarser
        and neighbours.thin > 0.01
    ):
        text = (
            f"{percent(neighbours.thin)} of the weight is in cells with few hits, which leak the most. "
            f"With {_SHARED}, the false spectra may be off by a factor of several."
        )
        yield Note("thin cells", text, _more_places(plan))
    for risk, remedy, known in approximations:
        error = np.where((np.abs(result.columns["b2_eff"]) > _FAINTEST) & (result.ell <= result.lmax), risk.error, 0)
        if not known:
            yield Note("approximated", f"{risk.name} leaves too few to stand for the map.", remedy)
        elif error.max() > _PROMISED:
            text = (
                f"{risk.name} may move the window by up to about {percent(error.max())}, where B² is over "
                f"{_FAINTEST:g}."
            )
            yield Note("approximated", text, remedy, float(error.max()), int(result.ell[np.argmax(error > _PROMISED)]))
