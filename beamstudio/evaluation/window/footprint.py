"""The stage that averages over all pairs of pixels in the map's footprint."""

import numpy as np

from ...core import progress
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.multipoles import wavenumber
from ...core.settings import value_of
from ...formalism import pairs
from ...formalism.methods import Need
from ...formalism.mixture import WeightFractions
from ...scan.footprint import footprint_of
from ...scan.summary import ScanSummary
from ..cache import slow_stage
from ..inputs.detectors import half_fwhm
from .channel import Channel, Survey
from .curves import average_harmonics

_MOST_MULTIPOLES = 4096
Rectangle = tuple[float, float]


def _separations(
    rectangle: Rectangle | None, summary: ScanSummary | None, weight_fractions: WeightFractions, cell: float
) -> pairs.Separations:
    if rectangle:
        separations = pairs.rectangle(*rectangle, cell)
    elif summary and (seen := footprint_of(summary, weight_fractions.group_scales(), pairs.MOST_BINS)):
        separations = pairs.separations(*seen)
    else:
        raise InputError(
            "the pair average needs a footprint. Give a log with positions, or --footprint 10x10deg.", "footprint"
        )
    if separations.counts.max() < 4:
        raise InputError(
            "the footprint holds under four pixels. Give a larger --footprint, or a smaller pixel.", "footprint"
        )
    return separations


@slow_stage
def _pair_ratios(
    survey: Survey, scan_weight_fractions: WeightFractions, rectangle: Rectangle | None, cell: float, step: int
) -> tuple[Array, Array]:
    """Some ℓ, and at each B²_pairs/B²_average and σ_ℓ as two rows."""
    separations = _separations(rectangle, survey.orientations.summary, scan_weight_fractions, cell)
    lmax = survey.detectors.lmax
    ell = np.arange(0, lmax + 2, step)[:: lmax // step // _MOST_MULTIPOLES + 1]
    average, k = average_harmonics(survey, ell), wavenumber(ell)
    blocks = progress.tracked("Averaging over pairs", np.array_split(np.arange(len(k)), len(k) // 16 + 1))
    return ell, np.hstack([pairs.pair_average(average[:, at], k[at], separations) for at in blocks])


def pair_curves(plan: Channel, ell: Array) -> dict[str, Array]:
    """Nothing, unless the study asks for the pair average."""
    study = plan.study
    if not (study.footprint or study.needs(Need.FOOTPRINT)):
        return {}
    cell = study.pixel.value or value_of(study.cell) or half_fwhm(plan.detectors)
    averaged = _pair_ratios.or_none(
        plan.survey, plan.scan_weight_fractions, value_of(study.footprint), cell.size, int(ell[1])
    )
    if averaged is None:
        return {}
    nodes, (ratio, sigma) = averaged
    return {"pair_ratio": np.interp(ell, nodes, ratio), "sigma_pairs": np.interp(ell, nodes, sigma)}
