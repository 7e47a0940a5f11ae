"""A study's exact leakage spectra for any differential parameters, and their join to the beam matrix's at high ℓ."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....core.arrays import Array
from ....core.notes import ErrorSource, Note, Remedy
from ....formalism.methods import AUTO
from ....formalism.polarised.differentials import Differentials
from ....formalism.polarised.leakage import LEAKAGE_SPECTRA, MatrixElements, over_own_windows
from ....formalism.polarised.matrix import INPUT_SPECTRA
from ....study.record import Study
from ...cache import Pending, aside, mark_provisional, stage
from ...inputs.detectors import Detectors, fitted_lmax
from ...inputs.scans import opened_scans
from ...window.channel import Channel
from ...window.channel_pair import ChannelPair, make_channel_pair
from ...window.curves import Multipoles
from ...window.pixel_window import true_pixel_window
from ..interpolation import interpolate_elements, spline_weights
from ..matrix import CannotSeparate, Instrument, PolarisedChannel, make_instrument, matrix_at_nodes
from ..scatter import LeakageContext, cell_scatter, scattered_power
from .cells import ObservedMap, is_stored
from .spectra import SKY_LMAX, ExactInputs, ExactSpectra, exact_spectra

_MAX_EXCLUDED_FRACTION = 0.5
"""If the default cells would leave out more of the hits than this, for want of angles, the user's cells are used."""
SAMPLED_SUMMARY = ErrorSource("a scan summary that cannot give exact leakage spectra")


@dataclass(frozen=True, eq=False)
class ExactLeakage:
    """The exact leakage spectra for one set of differential parameters.

    Attributes
    ----------
    spectra
        As `leakage_spectra` gives them, for every ℓ from 0 to the last that was computed.
    bb_sources
        The parts of the spurious BB that come from the sky's "tt", "ee" and "te", and from the "scatter" of its power
        at higher ℓ.
    exact_to
        The ℓ above which they pass over to the beam matrix's.
    band_edges
        The first ℓ of each band in which the mask was decoupled, and one past the end of the last.
    """

    spectra: dict[str, Array]
    bb_sources: dict[str, Array]
    exact_to: int
    band_edges: Array

    def joined(self, ell: Array, from_matrix: dict[str, Array]) -> dict[str, Array]:
        """The spectra at the whole multipoles `ell`, given the matrix's there. The join is a raised cosine."""
        last = len(self.spectra["bb"]) - 1
        progress = np.clip((ell - self.exact_to) / max(last - self.exact_to, 1), 0, 1)
        share, rows = (1 + np.cos(np.pi * progress)) / 2, np.minimum(ell, last).astype(int)
        return {name: share * self.spectra[name][rows] + (1 - share) * curve for name, curve in from_matrix.items()}


@dataclass(frozen=True)
class ExactModel:
    """What gives a pair of channels' exact spectra. Its `instrument` and `context` do not depend on --cell."""

    inputs: ExactInputs
    instrument: Instrument
    context: LeakageContext

    def leakage(self, spectra: ExactSpectra, differentials: tuple[Differentials, ...]) -> ExactLeakage:
        """`spectra` is a result of `exact_spectra`: for these parameters of each channel, or for any."""
        highest_ell, ell = self.inputs.highest_ell, np.arange(spectra.lmax + 1)
        matrix = matrix_at_nodes(self.instrument, differentials, highest_ell)
        by_input = spectra.leaked_power(differentials, matrix)
        white = self._white_power(matrix, ell, spectra.sky_lmax)
        parts = {
            seen: {sky: by_input[seen][row] for row, sky in enumerate(INPUT_SPECTRA) if sky != seen}
            | {"scatter": noise}
            for seen, noise in zip(LEAKAGE_SPECTRA, white, strict=True)
        }
        windows = interpolate_elements(matrix, spectra.interpolation[:, : len(ell)])
        totals = over_own_windows(
            {seen: np.sum(list(each.values()), axis=0) for seen, each in parts.items()}, windows, ell
        )
        sources = {sky: over_own_windows({"bb": power}, windows, ell)["bb"] for sky, power in parts["bb"].items()}
        return ExactLeakage(totals, sources, spectra.exact_to, spectra.decoupling.edges)

    def _white_power(self, matrix: MatrixElements, ell: Array, sky_lmax: int) -> Array:
        """What scatter from pixel to pixel brings down from the multipoles above `sky_lmax`, as (spectrum, ℓ)."""
        context, summed = self.context, self.context.summed_multipoles
        if not (context.scatter and context.scatter.white and summed[-1] > sky_lmax):
            return np.zeros((len(LEAKAGE_SPECTRA), len(ell)))
        with aside("white power above the exact range"):
            (weights,) = spline_weights(self.inputs.highest_ell, Multipoles.of(summed))
            fraction_above = np.clip((summed - sky_lmax - 0.5) / (summed[1] - summed[0]) + 0.5, 0, 1)
            power = scattered_power(interpolate_elements(matrix, weights * fraction_above), ell, context)
        assert power is not None
        return power


@stage
def _fitted_lmax(beams: Detectors) -> int:
    return fitted_lmax([response.measured for response in beams.member_responses])


def _has_local_window(pair: ChannelPair) -> bool:
    return all(channel.survey.neighbours for channel in pair.channels) and (pair.is_auto or bool(pair.cross_sums))


def _reference(pair: ChannelPair, instrument: Instrument, *, live: bool) -> tuple[ChannelPair, Instrument]:
    """The pair with the default cells and the whole of its beams; or with its own cells, if it cannot have those."""
    automatic: Any = AUTO
    study, beams = replace(pair.first.whole_study, method=automatic), pair.first.detectors
    # A low --lmax must not cut off the sky whose power leaks to lower multipoles.
    lmax = max(beams.lmax, min(_fitted_lmax(beams), SKY_LMAX))
    candidates: list[Study] = [replace(study, cell=None, lmax=lmax)] if study.cell else []
    candidates += [replace(study, lmax=lmax)] if lmax > beams.lmax else []
    for number, candidate in enumerate(candidates):
        with aside(f"exact spectra {number}", inherits=True) as run:
            try:
                if _has_local_window(other := make_channel_pair(candidate, run, live=live)):
                    other_instrument = make_instrument(other, local=True)[0]
                    if other_instrument.local and other_instrument.local.excluded_fraction < _MAX_EXCLUDED_FRACTION:
                        return other, other_instrument
            except CannotSeparate:
                continue
    return pair, instrument


def _observed(channel: Channel, polarised: PolarisedChannel) -> ObservedMap:
    assert channel.summary
    return ObservedMap(opened_scans(channel.study), channel.summary, polarised.map_maker)


def exact_model(
    pair: ChannelPair, instrument: Instrument, context: LeakageContext, *, live: bool
) -> tuple[ExactModel | None, list[Note]]:
    """The model of a pair whose beam matrix is local, and a warning if a stored summary is too sparse for one.

    In the app it is None, and the run provisional, while it is still being prepared.
    """
    try:
        pair, instrument = _reference(pair, instrument, live=live)
        observed = pair.each(_observed, instrument.channels)
        pixel_window = true_pixel_window(pair.first.pixel_window, pair.first.summary, pair.first.scan_weight_fractions)
    except Pending:
        mark_provisional()
        return None, []
    if any(is_stored(each) and each.summary.level for each in observed):
        text = (
            "this scan summary keeps only a sample of the map's pixels, so the leakage spectra and Δr come from the "
            "beam matrix. That leaves out the scan's coupling of multipoles, which can change spurious BB "
            "severalfold."
        )
        remedy = Remedy("Reduce the scan logs again with --all-pixels, or with a larger --cell.")
        return None, [Note(SAMPLED_SUMMARY, text, remedy, size=0)]
    beams, scatter = pair.first.detectors, cell_scatter(pair.first, instrument)
    context = replace(context, scatter=scatter, pixel_window=pixel_window, lmax=beams.lmax)
    cells_are_pixels = bool(scatter and scatter.white)
    inputs = ExactInputs(
        instrument.channels,
        observed,
        context.sky,
        pixel_window,
        cells_are_pixels,
        beams.lmax,
        beams.ell_limit,
        context.r_range[1],
    )
    return ExactModel(inputs, instrument, context), []


def exact_leakage(model: ExactModel, differentials: tuple[Differentials, ...], *, live: bool) -> ExactLeakage | None:
    """The app uses the templates, so that its sliders need no new sums. An export uses the parameters themselves."""
    spectra = exact_spectra.or_none(model.inputs, None if live else differentials)
    with aside("exact leakage", inherits=True):
        return _leakage(model, spectra, differentials) if spectra else None


_leakage = stage(ExactModel.leakage)
