"""A channel's beam at each frequency of its passband, as a likelihood needs it to correct foregrounds for colour."""

from dataclasses import dataclass, replace

import numpy as np

from ...beam import azimuthal
from ...beam.passband import Passband
from ...beam.source_spectra import COMPONENTS
from ...core import progress
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.multipoles import wavenumber
from ...formalism import bounds
from ...planets.response import Response
from ..cache import aside
from ..inputs.detectors import detectors
from .channel import Channel

_MEAN_BAND_SAMPLES = 201
"""For the mean of passbands that differ. It places a top hat's edges to half a percent of the band's width."""
_NODE_SPACING = 0.02
"""In ln ℓ. A cubic spline through such nodes follows a beam's change across its band to 1e-8."""
_MAX_AMPLITUDE_RATIO = 2
"""The window exceeds the average beam by more only near a null of that beam, where their ratio means nothing."""


@dataclass(frozen=True, eq=False)
class BandBeam:
    """How a channel's average beam changes across its band.

    Attributes
    ----------
    passband
        The detectors' passband; or, if theirs differ, the mean with the map's weights.
    ell
        The multipoles at which the change was computed, from 0.
    amplitude
        The norm over m of the average beam for the CMB, with shape (ℓ,).
    change
        That norm at each frequency, less `amplitude`, with shape (ℓ, ν). Its band average for the CMB is zero.
    """

    passband: Passband
    ell: Array
    amplitude: Array
    change: Array

    def beam(self, cmb_beam: Array) -> Array:
        """B(ℓ, ν) with shape (ℓ, ν), whose band average for the CMB is `cmb_beam`. That has every ℓ from 0."""
        from scipy.interpolate import CubicSpline

        ell = np.arange(len(cmb_beam))
        scale = bounds.safe_ratio(np.abs(cmb_beam), CubicSpline(self.ell, self.amplitude)(ell))
        change = CubicSpline(self.ell, self.change)(ell) * scale.clip(0, _MAX_AMPLITUDE_RATIO)[:, None]
        return np.asarray(cmb_beam[:, None] + change)

    def power_ratio(self, component: str) -> Array:
        """(B^S/B^CMB)² at `ell`, for the sky component S."""
        change = self.change @ self.passband.shares(COMPONENTS[component].intensity)
        return (1 + np.divide(change, self.amplitude, out=np.zeros_like(change), where=self.amplitude > 0)) ** 2


def _moments_by_beam(channel: Channel, responses: tuple[Response, ...], m_count: int) -> dict[Response, Array]:
    """For each distinct beam, Σ w e^(−imβ) over the samples that use it. The m = 0 entries sum to 1."""
    fractions, moments = channel.weight_fractions, channel.moments(m_count)
    totals: dict[Response, Array] = {}
    for response, scale, groups in zip(responses, fractions.scales, fractions.membership, strict=True):
        if scale:
            totals[response] = totals.get(response, 0) + scale * moments[list(groups)].sum(axis=0)
    return totals


def _responses_on_common_band(passbands: list[Passband], weights: Array) -> tuple[Passband, Array]:
    """The channel's passband, and each detector's fraction of it at each frequency, with shape (detector, ν)."""
    if len(set(passbands)) == 1:
        return passbands[0], np.outer(weights, np.ones(len(passbands[0].nu)))
    nu = np.linspace(min(each.nu[0] for each in passbands), max(each.nu[-1] for each in passbands), _MEAN_BAND_SAMPLES)
    responses = np.array([np.interp(nu, each.nu, each.response, 0, 0).clip(0) for each in passbands])
    # Each detector is calibrated on the CMB.
    responses *= (weights / np.trapezoid(responses * COMPONENTS["cmb"].intensity(nu), nu))[:, None]
    total = responses.sum(axis=0)
    fractions = np.divide(responses, total, out=np.outer(weights, np.ones(len(nu))), where=total > 0)
    name = f"the mean of {len(set(passbands))} passbands"
    return Passband(name, nu, total / total.max(), passbands[0].convention), fractions


def _nodes(last_ell: int) -> Array:
    count = int(np.log(last_ell) / _NODE_SPACING) + 2
    return np.unique(np.r_[0, np.rint(np.geomspace(1, last_ell, count))])


def band_beam(channel: Channel) -> BandBeam:
    """The change across the band of a channel's average beam b̄_m (Wu et al. 2001, eq. 4-10).

    The change is projected on the CMB's average beam. So it is linear in b̄_m(ν), as a band average is, and is the
    change of that beam's norm to first order.
    """
    if lacking := [beam.name for beam in channel.study.beams if beam.enabled and not beam.band.passband]:
        cause = f"{lacking[0]} has no passband, and the beam across the band needs one."
        raise InputError(f"{cause} Give --passband a file, or a top hat such as 90GHz,25%.", "passband")
    # A foreground makes the beams be transformed as far past ℓ_max as the band reaches.
    with aside("across the band"):
        study = replace(channel.whole_study, component="radio", lmax=channel.detectors.lmax)
        measured = tuple(response.measured for response in channel.detectors.responses)
        responses = detectors(study, measured=measured).responses
    ell = _nodes(channel.detectors.lmax + 1)
    k = wavenumber(ell)
    moments = _moments_by_beam(channel, responses, max(len(response(k)) for response in set(responses)))
    weights = np.array([each[0].real for each in moments.values()])
    passbands = [response.chromaticity.passband for response in moments if response.chromaticity]
    passband, fractions = _responses_on_common_band(passbands, weights)

    average: Array = np.zeros((1, len(passband.nu) * len(k)), complex)
    for index, (response, moment) in enumerate(progress.track("Sampling the band", list(moments.items()))):
        modes = response.by_frequency(k, passband.nu)[: len(moment)]
        modes = modes * np.outer(moment[: len(modes)], fractions[index] / weights[index])[:, :, None]
        average = azimuthal.add_modes(average, modes.reshape(len(modes), -1))
    average = average.reshape(len(average), len(passband.nu), len(k))
    cmb = np.einsum("mfk,f->mk", average, passband.shares(COMPONENTS["cmb"].intensity))
    amplitude = np.sqrt(azimuthal.power(cmb))
    overlap = np.einsum("m,mk,mfk->kf", azimuthal.multiplicity(len(cmb)), cmb.conj(), average - cmb[:, None]).real
    return BandBeam(passband, ell, amplitude, overlap / np.where(amplitude > 0, amplitude, 1)[:, None])
