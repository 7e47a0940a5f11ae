"""Every channel of a study side by side, at the screen's resolution: its window, its passband and its foregrounds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..beam.chromatic import Chromaticity
from ..beam.source_spectra import COMPONENTS
from ..core import progress
from ..core.arrays import Array
from ..core.errors import InputError
from ..study.record import Study
from .cache import Cache, Run, running
from .evaluate import Evaluation, evaluate
from .inputs.detectors import detectors
from .inputs.passbands import is_near_null
from .window.band_beams import band_beam

_FAINTEST_B2 = 1e-3
"""A judgement. Below this a window is of little use, and a ratio to it would set the scale of the plot."""


@dataclass(frozen=True, eq=False)
class ChannelOverview:
    """One channel's auto-spectrum.

    Attributes
    ----------
    chromaticities
        The distinct passbands of its detectors, each with the beam's dependence on frequency.
    power_ratios
        (B^S/B^CMB)² of the average beam for each foreground S, at the evaluation's multipoles. It is NaN where the
        window is faint. A component that changes sign within the band, and nearly cancels, is left out.
    no_ratios
        Why there are none, if there are none.
    """

    evaluation: Evaluation
    chromaticities: tuple[Chromaticity, ...]
    power_ratios: dict[str, Array]
    no_ratios: InputError | None = None


def overview_of(evaluation: Evaluation) -> ChannelOverview:
    channel, ell = evaluation.channel, evaluation.result.ell
    used = zip(channel.detectors.responses, channel.weight_fractions.zeta, strict=True)
    bands = tuple(dict.fromkeys(response.chromaticity for response, zeta in used if zeta and response.chromaticity))
    try:
        band = band_beam(channel)
    except InputError as error:
        return ChannelOverview(evaluation, bands, {}, error)
    is_faint = np.interp(ell, band.ell, band.amplitude) ** 2 < _FAINTEST_B2
    ratios = {
        name: np.where(is_faint, np.nan, np.interp(ell, band.ell, band.power_ratio(name)))
        for name in COMPONENTS
        if name != "cmb" and not is_near_null(band.passband, name)
    }
    return ChannelOverview(evaluation, bands, ratios)


def channel_overviews(
    study: Study, caches: Mapping[str | None, Cache], points: int
) -> dict[str | None, ChannelOverview | InputError]:
    """Evaluate each channel that `caches` names, in its own cache. The name None stands for all the detectors.

    All have the same multipoles, about `points` of them, up to the ℓ_max of the narrowest beam unless the study sets
    one. A channel that cannot be evaluated has its error in place of a result, and does not stop the others.
    """
    studies = {name: replace(study, channel=name, cross=None, references=()) for name in caches}
    overviews: dict[str | None, ChannelOverview | InputError] = {}
    lmax = {}
    for name in caches:
        try:
            with running(Run(caches[name])):
                lmax[name] = study.lmax or detectors(studies[name], live=True).lmax
        except InputError as error:
            overviews[name] = error
    for name in progress.track("Evaluating the channels", list(lmax)):
        try:
            with running(Run(caches[name])) as run:
                overviews[name] = overview_of(evaluate(replace(studies[name], lmax=max(lmax.values())), run, points))
        except InputError as error:
            overviews[name] = error
    return {name: overviews[name] for name in caches}
