"""The stage that averages the window over all pairs of pixels in the map's footprint (Wu et al. 2001, eq. 5-6)."""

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
from ..inputs.detectors import half_fwhm_cell
from .channel import Channel, Survey
from .curves import average_beam_modes

_MAX_MULTIPOLES = 4096
"""Each multipole costs one non-uniform FFT. Beyond this many, the pair average is interpolated between a subset."""
_MULTIPOLES_PER_STEP = 16
"""How often progress is reported, and so how soon the work can be cancelled."""
_MIN_PIXELS = 4
"""A 2 × 2 map is the smallest with pairs in more than one direction."""

Rectangle = tuple[float, float]
"""A footprint's width and height, in radians."""


def _pair_separations(
    rectangle: Rectangle | None, summary: ScanSummary | None, weight_fractions: WeightFractions, cell_size: float
) -> pairs.PairCounts:
    if rectangle:
        separations = pairs.count_pairs_in_rectangle(*rectangle, cell_size)
    elif summary and (
        mask_and_step := footprint_of(summary, weight_fractions.group_scales(), pairs.MAX_FOOTPRINT_BINS)
    ):
        separations = pairs.count_pairs(*mask_and_step)
    else:
        remedy = "Give a scan log with positions, or --footprint 10x10deg."
        raise InputError(f"the pair average needs a footprint. {remedy}", "footprint")
    if separations.counts.max() < _MIN_PIXELS:
        remedy = "Give a larger --footprint, or a smaller pixel."
        raise InputError(f"the footprint holds under four pixels. {remedy}", "footprint")
    return separations


@slow_stage
def _pair_average(
    survey: Survey, scan_weight_fractions: WeightFractions, rectangle: Rectangle | None, cell_size: float, ell_step: int
) -> tuple[Array, Array]:
    """Some multipoles; and at each of them B²_pairs/B²_average and σ_ℓ, with shape (2, ℓ)."""
    separations = _pair_separations(rectangle, survey.orientations.summary, scan_weight_fractions, cell_size)
    lmax = survey.detectors.lmax
    ell = np.arange(0, lmax + 2, ell_step)[:: lmax // ell_step // _MAX_MULTIPOLES + 1]
    average, k = average_beam_modes(survey, ell), wavenumber(ell)
    blocks = np.array_split(np.arange(len(k)), len(k) // _MULTIPOLES_PER_STEP + 1)
    tracked = progress.track("Averaging over pixel pairs", blocks)
    return ell, np.hstack([pairs.pair_average(average[:, block], k[block], separations) for block in tracked])


def footprint_curves(channel: Channel, ell: Array) -> dict[str, Array]:
    """The ratio B²_pairs/B²_average and the pairs' fractional scatter σ_ℓ (eq. 5-13), if the study asks for them."""
    study = channel.study
    if not (study.footprint or study.needs(Need.FOOTPRINT)):
        return {}
    cell = study.pixel.value or value_of(study.cell) or half_fwhm_cell(channel.detectors)
    rectangle, ell_step = value_of(study.footprint), int(ell[1])
    averaged = _pair_average.or_none(channel.survey, channel.scan_weight_fractions, rectangle, cell.size, ell_step)
    if averaged is None:
        return {}
    nodes, (ratio, scatter) = averaged
    return {"pair_ratio": np.interp(ell, nodes, ratio), "sigma_pairs": np.interp(ell, nodes, scatter)}
