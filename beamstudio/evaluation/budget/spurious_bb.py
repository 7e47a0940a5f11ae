"""Two errors of Δr: noise in the beams' maps adds to it, and the sky's variation within a pixel is missing from it.

Each is estimated only to within a factor of about two, which is enough to say whether it matters.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...beam import azimuthal
from ...core.arrays import Array
from ...core.multipoles import wavenumber
from ...core.notes import ErrorSource, Note, Remedy
from ...formalism.polarised.differentials import Differentials
from ...formalism.polarised.polarimeters import Polarimeters
from ...planets.leakage import MeasuredLeakage
from ...planets.measurement import MeasuredBeam
from ...planets.response import Response
from ...scan.cell_map import observed_cell_index
from ...scan.strategy import is_strategy
from ...scan.summary import ScanSummary
from ..cache import running, slow_stage, stage
from ..inputs.scans import opened_scans
from ..polarised.leakage import BEAM_CUTOFF, PolarisedResult, fit_delta_r
from ..polarised.matrix import Instrument, matrix_elements
from ..polarised.scatter import MIN_PIXEL_WINDOW, LeakageContext
from ..result import TINY
from ..window.channel_pair import ChannelPair
from ..window.curves import Multipoles
from ..window.uncertainty import noise_identity
from .records import Category, Evidence, SystematicError

BEAM_MAP_NOISE = ErrorSource("leakage from noise in the beam maps")
SUB_PIXEL_SKY = ErrorSource("leakage from the sky's variation within a pixel")

_NOISE_M_COUNT = 7
"""Modes m = 0 … 6 of the noise. T leaks through m = 2 directly, and through m = 2 ± 4 with the scan's moments."""
_NOISE_NODES, _NOISE_DRAWS = 12, 8
"""Multipoles over the range of r, and draws at each. The 96 values give the mean leaked power to about 15%."""
_NOISE_RINGS = 24
"""Rings of equal area, over which the noise's transform is averaged. J_m(kθ) is smooth across a map at these low k."""
_NOISELESS = 1e-14
"""A noise floor in B² below this is the rounding of a single-precision model map, (1e-7)²."""
_OF_THE_REQUIREMENT, _OF_DELTA_R = 0.2, 0.03
"""An estimate brings a warning above both of these fractions. They are small because one map's noise can leak ten times
what it does on average."""
_VARIANCE_MULTIPOLES = 200
"""Points in the integral of the sky's variance over ℓ: at least a few for each acoustic peak under any beam."""


def _ring_radii(radius: float) -> Array:
    return np.asarray(radius * np.sqrt((np.arange(_NOISE_RINGS) + 0.5) / _NOISE_RINGS))


def _white_rms(noise_floor: float, radius: float, k: Array) -> Array:
    """The rms of b_m(k), as (m, k), for white noise on a disc: ⟨|b_m|²⟩ = noise floor × ⟨J_m²(kθ)⟩_disc."""
    from scipy.special import jv

    bessel = jv(np.arange(_NOISE_M_COUNT)[:, None], k * _ring_radii(radius)[:, None, None])
    return np.asarray(np.sqrt(noise_floor * (bessel**2).mean(axis=0)))


def _random_phases(seed: int | list[int], k: Array) -> Array:
    phases = np.exp(2j * np.pi * np.random.default_rng(seed).random((_NOISE_M_COUNT, len(k))))
    phases[0] = np.sign(phases[0].real)
    return np.asarray(phases)


@dataclass(frozen=True, eq=False)
class _NoiseLeakage:
    """Takes the place of a measured leakage, with the modes of the noise in its Q and U. Each k is a new draw."""

    measured: MeasuredLeakage
    seed: int

    def __call__(self, k: Array) -> Array:
        rms = _white_rms(self.measured.noise_floor, self.measured.noise_radius, k)
        q, u = (azimuthal.modes_from_y_axis(rms * _random_phases([self.seed, stokes], k)) for stokes in (1, 2))
        return np.array([q + 1j * u, q - 1j * u])


@dataclass(frozen=True, eq=False)
class _NoiseBeam:
    """Takes the place of a detector's beam, with the azimuthal modes of its map's noise. Each k is a new draw."""

    response: Response
    seed: int

    @property
    def measured(self) -> MeasuredBeam:
        return self.response.measured

    @property
    def rotation(self) -> float:
        return self.response.rotation

    def _rms_modes(self, k: Array) -> Array:
        """The rms of b_m(k), with shape (m, k)."""
        from scipy.special import jv

        measured = self.measured
        radii, rms = _ring_radii(measured.noise_radius), _white_rms(measured.noise_floor, measured.noise_radius, k)
        if measured.regions.baseline == "plane" and measured.regions.ring and measured.noise_radius:
            # A planar baseline that is fitted to the annulus's noise tilts the whole map, which adds to m = 1.
            inner, outer = measured.regions.ring
            tilt = (radii[:, None] * jv(1, k * radii[:, None])).mean(axis=0) * measured.noise_radius
            rms[1] = np.sqrt(rms[1] ** 2 + 2 * measured.noise_floor * tilt**2 / (outer**4 - inner**4))
        if errors := measured.approximate_errors:
            # For m = 0 the error modes are better: they include the fitted baseline and wing, and the normalisation.
            rescaling = errors.table[:, :1] * np.sqrt(azimuthal.power(self.response.harmonics(k)))
            rms[0] = np.linalg.norm(errors(k) - rescaling, axis=0)
        return np.asarray(rms)

    def _draw(self, k: Array) -> Array:
        return np.asarray(self._rms_modes(k) * _random_phases(self.seed, k))

    def __call__(self, k: Array) -> Array:
        return self.response.apply_linear_corrections(self._draw, k)


@slow_stage
def _noise_tt_to_bb(instrument: Instrument, low: int, high: int) -> tuple[Array, Array]:
    """A few ℓ from `low` to `high`, and the mean TT→BB there of an instrument whose beams are their maps' noise.

    Detectors that were measured from one map share its noise, which then cancels in a pair.
    """
    seeds: dict[object, int] = {}
    channels = []
    for channel in instrument.channels:
        noise_beams: Any = [
            _NoiseBeam(response, seeds.setdefault(noise_identity(response.measured), len(seeds)))
            for response in channel.polarimeters.intensity_beams
        ]
        noise_leakages: Any = {
            beam: _NoiseLeakage(leakage.measured, noise_beams[beam].seed)
            for beam, leakage in channel.polarimeters.leakages.items()
        }
        polarimeters = replace(channel.polarimeters, beams=noise_beams, leakages=noise_leakages)
        channels.append(replace(channel, polarimeters=polarimeters, regression=None))
    ell = np.geomspace(low, high, _NOISE_NODES)
    draws = Multipoles.of(np.repeat(np.rint(ell), _NOISE_DRAWS))
    with running():
        elements = matrix_elements(
            replace(instrument, channels=tuple(channels)), [Differentials()] * len(channels), draws
        )
    return ell, elements["w_tt_bb"].reshape(-1, _NOISE_DRAWS).mean(axis=1)


@stage
def _has_noisy_beams(*channels: Polarimeters) -> bool:
    responses = (response for polarimeters in channels for response in polarimeters.intensity_beams)
    return any(response.measured.noise_floor > _NOISELESS for response in responses)


def _as_delta_r(polarisation: PolarisedResult, observed_bb: Array) -> float:
    """From a power in µK² that the map's BB gains at each ℓ of the range of r, before the beam is divided out."""
    ell = polarisation.context.r_multipoles
    window = np.interp(ell, polarisation.ell, polarisation.matrix["w_bb_bb"])
    return fit_delta_r(observed_bb / np.maximum(np.abs(window), TINY), ell, window) or 0.0


def delta_r_from_noise(polarisation: PolarisedResult) -> float:
    """The part of Δr that noise in the beams' maps causes on average, by leaking T as a real asymmetry would."""
    ell, instrument = polarisation.context.r_multipoles, polarisation.instrument
    is_noisy = _has_noisy_beams(*(channel.polarimeters for channel in instrument.channels))
    if not (is_noisy and (tt_to_bb := _noise_tt_to_bb.or_none(instrument, ell[0], ell[-1]))):
        return 0.0
    return _as_delta_r(polarisation, np.interp(ell, *tt_to_bb) * polarisation.context.sky.at("tt", ell))


@stage
def _samples_per_pixel(summary: ScanSummary) -> float:
    return summary.samples / (len(observed_cell_index([summary])) * 2**summary.level)


@stage
def _sub_pixel_variances(context: LeakageContext, sigma: float) -> tuple[float, float, Array]:
    """The sky's variance within a pixel, ∫ dℓ (2ℓ+1)/4π C_ℓ B²_ℓ (1 − Π²_ℓ), for a Gaussian beam of σ = `sigma`
    radians.

    Returns that of T, and that of Q + iU from EE alone, in µK². The third result is Π²_ℓ at the multipoles over which r
    is fitted, no lower than MIN_PIXEL_WINDOW.
    """
    ell = np.linspace(2, min(BEAM_CUTOFF / sigma, context.sky.ell[-1]), _VARIANCE_MULTIPOLES).round()
    k = wavenumber(ell)
    kernel = (1 - context.pixel_window(k)) * np.exp(-((k * sigma) ** 2)) * (2 * ell + 1) / (4 * np.pi)
    temperature, polarised = (float(np.trapezoid(kernel * context.sky.at(name, ell), ell)) for name in ("tt", "ee"))
    return temperature, polarised, np.maximum(context.pixel_window(wavenumber(context.r_multipoles)), MIN_PIXEL_WINDOW)


def _has_true_shared_samples(pair: ChannelPair) -> bool:
    """Scan strategies and schedules have no true samples; and the errors of separate samples do not correlate."""
    study = pair.first.study
    if any(is_strategy(scan.source) for scan in study.scans) or opened_scans(study).has_schedule:
        return False
    return not {scan.source for scan in study.scans}.isdisjoint(scan.source for scan in pair.second.study.scans)


def delta_r_from_sub_pixel_sky(pair: ChannelPair, polarisation: PolarisedResult) -> float:
    """Δr from the white power N = Ω (2 u σ²_T + σ²_P)/n, which n samples at random in a pixel of area Ω leave.

    σ²_T and σ²_P are the sky's variances within a pixel. u is the fraction of each sample's temperature signal that
    neither an orthogonal partner nor an HWP cancels. The result is 0 unless the cells are the map's pixels.
    """
    context, channel, instrument = polarisation.context, pair.first, polarisation.instrument
    if not (channel.summary and context.scatter and channel.cell == channel.study.pixel.value):
        return 0.0
    if not _has_true_shared_samples(pair):
        return 0.0
    temperature_variance, polarised_variance, pixel2 = _sub_pixel_variances(context, instrument.sigma)
    samples, polarimeters = _samples_per_pixel(channel.summary), instrument.channels[0].polarimeters
    imbalance_variance = 0.0 if polarimeters.hwp else polarimeters.unbalanced
    if instrument.local:
        # Partners whose samples are flagged separately cancel imperfectly, which shows as scatter between cells.
        imbalance_variance = max(imbalance_variance, samples * instrument.local.imbalance_variance)
    white = context.scatter.area * (2 * imbalance_variance * temperature_variance + polarised_variance) / samples
    return _as_delta_r(polarisation, white / pixel2)


def notable_delta_r(evidence: Evidence, delta_r: float) -> float:
    """The error in Δr above which there is a warning."""
    return max(_OF_THE_REQUIREMENT * evidence.pair.first.study.r_target, _OF_DELTA_R * abs(delta_r))


def _one_digit(value: float) -> str:
    return f"{float(f'{value:.1g}'):g}"


def beam_map_noise(evidence: Evidence) -> Iterator[SystematicError]:
    """Warns if noise in the beams' maps makes up a notable part of Δr."""
    polarisation = evidence.polarisation
    if not polarisation or polarisation.delta_r is None:
        return
    if (from_noise := delta_r_from_noise(polarisation)) > notable_delta_r(evidence, polarisation.delta_r):
        text = (
            f"noise in the beam maps would by itself cause a Δr of about {_one_digit(from_noise)}. The leakage spectra "
            "and the requirements include it, as if the beams really differed in that way."
        )
        if polarisation.instrument.channels[0].regression:
            text += " That figure is before deprojection, which removes part of it."
        remedy = Remedy("Use deeper maps, a tighter --taper, or model beams.", taper=...)
        yield SystematicError.from_warning(Note(BEAM_MAP_NOISE, text, remedy, size=0), Category.LEAKAGE)


def sub_pixel_sky(evidence: Evidence) -> Iterator[SystematicError]:
    """Warns if the sky's variation within a pixel would add notably to Δr, or take it past its requirement."""
    polarisation = evidence.polarisation
    if not polarisation or polarisation.delta_r is None:
        return
    missing = delta_r_from_sub_pixel_sky(evidence.pair, polarisation)
    margin = evidence.pair.first.study.r_target - abs(polarisation.delta_r)
    if missing > notable_delta_r(evidence, polarisation.delta_r) or 0 < margin <= missing:
        text = (
            "the sky varies within a pixel, and with so few samples that becomes spurious BB, which is not counted. "
            f"If the samples fall at random, it adds a Δr of about {_one_digit(missing)}."
        )
        remedy = Remedy("Smaller pixels, more samples or matched detector pairs reduce it.")
        error = SystematicError.from_warning(Note(SUB_PIXEL_SKY, text, remedy, size=0), Category.LEAKAGE)
        yield replace(error, missing_delta_r=missing, missing_from="sub-pixel sky variation")
