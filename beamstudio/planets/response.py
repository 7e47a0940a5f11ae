"""A detector's azimuthal modes b_m(k) at any wavenumber, with the corrections that act in Fourier space.

The beam's transform is B̃(k, φ) = Σ_m b_m(k) e^(imφ), normalised to 1 at k = 0. Only m ≥ 0 is stored, in complex arrays
of shape (m, k). On a flat sky B̃ stands for the B_ℓm of Wu et al. (2001), eq. 2-18. φ is counter-clockwise
from +x.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..beam import azimuthal
from ..beam.chromatic import Chromaticity, LogTable, vanishing_at_zero
from ..beam.corrections import MEASUREMENT_CORRECTIONS, SURVEY_SMEARINGS, CorrectionContext, Corrections
from ..beam.flat import flat_sky_modes
from ..beam.gaussian import Gaussian
from ..beam.image import Image
from ..beam.polar import PolarBeam
from ..beam.sphere import BeamSamples, SphericalModes
from ..beam.transfer import MAX_DISC_PHASE
from ..core import units
from ..core.arrays import Array
from ..core.errors import InputError
from ..core.multipoles import multipole, wavenumber
from ..core.settings import value_of
from .measurement import MeasuredBeam

Harmonics = Callable[[Array], Array]
"""A function from wavenumbers to azimuthal modes, with shape (m, k)."""

_LMAX_MARGIN = 6
"""Extra multipoles of a spherical transform, so that interpolation at the last wavenumber has nodes on both sides."""
_MAX_DISC_PER_FWHM = 1.5
"""A Gaussian with a disc's variance has a FWHM of 0.59 diameters. So past 1.7, no beam would be left to recover."""

MAX_ALIAS_FRACTION = 0.005
"""Of B: 1% of B², which is the default tolerance."""
_MIN_NYQUIST_FRACTION = 0.25
"""A judgement: the aliasing limit of a badly undersampled map, where the Gaussian formula would give nearly 0."""
MAX_NOISE_FRACTION = 0.01
"""The largest ratio of the noise floor to B², which is the default tolerance."""
MAX_SUBTRACTED_NOISE_FRACTION = 0.1
"""The same once the floor is subtracted. A judgement, which assumes that the subtraction is good to 10%."""
_NEGLIGIBLE_NOISE_FLOOR = 1e-14
"""A lower floor is the rounding of a noiseless model: 10⁻⁷ in B, as in single precision."""
_SEARCH_STEP = 0.01
"""In kσ of the minor axis, for finding the noise limit. A Gaussian's B² changes by 6% in a step at kσ = 3."""
_MAX_SEARCH_STEPS = 4000
"""Bounds the time of that search."""
_SEARCH_STRIDE = 8
"""The search first tries one step in this many, and then refines, to save time."""

_EXCESS_SEARCH_START = 0.02
"""In kσ of the major axis. B² > 1 is sought from here to kσ = 1, which finds structure up to 50σ from the centre."""
_EXCESS_SEARCH_NODES = 12
"""Spaced by a factor of 1.4, which is enough for the broad bump that a negative region makes."""
_EXCESS_SIGMA = 3
"""A judgement: noise in the solid angle alone passes this in about one map of 700."""
_MIN_EXCESS = 1e-3
"""A judgement: a tenth of the default tolerance, and well above the errors of the transform."""


class LimitCause(StrEnum):
    """Why a beam's input says little above some multipole."""

    SAMPLING = "sampling"
    DISC = "source's disc"
    NOISE = "noise"


class SignalLimit(NamedTuple):
    """The highest multipole at which the input measures the beam cleanly, and what happens above it."""

    ell: float
    cause: LimitCause


def sampling_limit(measured: MeasuredBeam) -> float:
    """The highest wavenumber in the input: its Nyquist limit, its last multipole, or infinity for a model."""
    shape = measured.shape
    if isinstance(shape, Gaussian):
        return np.inf
    return float(wavenumber(shape.lmax)) if isinstance(shape, SphericalModes) else shape.nyquist


def _harmonics_without_wing(measured: MeasuredBeam, kmax: float) -> Harmonics:
    shape, (x, y) = measured.shape, measured.centre
    kmax = min(kmax, sampling_limit(measured))
    if isinstance(shape, Gaussian):
        return lambda k: azimuthal.recentre_modes(azimuthal.trim_modes(shape.azimuthal_modes(k)), k, x, y)
    if isinstance(shape, Image):
        return flat_sky_modes(shape, x, y, kmax)
    lmax = int(kmax) + _LMAX_MARGIN
    if isinstance(shape, BeamSamples):
        source = measured.beam.shape
        if isinstance(source, Image) and source.locate:
            # The centre was found in the map's projection, and the samples are on the sphere.
            x, y = (float(value) for value in source.locate(*source.pixels(x, y)))
        return shape.multipoles(x, y, lmax)
    about_axis = (
        shape.multipoles(lmax) if isinstance(shape, PolarBeam) else SphericalModes(shape.b[: lmax + 1, : lmax + 1])
    )
    return about_axis.recentre(x, y, measured.fit.sigmas[0])


def beam_harmonics(measured: MeasuredBeam, kmax: float) -> Harmonics:
    """The azimuthal modes of a beam and its wing about its centre, valid up to `kmax` or the sampling limit."""
    data_modes, wing, (x, y) = _harmonics_without_wing(measured, kmax), measured.wing, measured.centre
    if wing is None:
        return data_modes

    def with_wing(k: Array) -> Array:
        wing_modes = azimuthal.recentre_modes(wing.harmonics(k), k, x - wing.x, y - wing.y)
        return azimuthal.add_modes((1 - wing.flux_fraction) * data_modes(k), wing_modes)

    return with_wing


@dataclass(frozen=True, eq=False)
class Response:
    """One detector's beam as it acts on the sky. Calling it with wavenumbers gives b_m(k), with shape (m, k).

    First the effects of the measurement are removed: the noise floor, the source's disc and the map's pixel. The beam
    is then converted to the wanted sky component's, and rotated. Last, the effects of the survey are added: pointing
    jitter and the time constant.

    Attributes
    ----------
    harmonics
        The modes of `measured`, before those corrections.
    kmax
        The highest wavenumber that will be asked for.
    scan_speed
        In radians per second. A time constant needs it.
    rotation
        The angle from the beam as it is drawn to the beam as it is mounted, counter-clockwise in radians.
    chromaticity
        How the beam depends on frequency, if the detector has a passband.
    """

    measured: MeasuredBeam
    harmonics: Harmonics
    corrections: Corrections
    kmax: float
    scan_speed: float | None = None
    rotation: float = 0.0
    chromaticity: Chromaticity | None = None

    def __post_init__(self) -> None:
        if self.corrections.has_time_constant and not self.scan_speed:
            raise InputError("a time constant needs the scan speed. Give --scan-speed, as in 1.5deg/s.", "scan_speed")
        if self._disc_diameter > _MAX_DISC_PER_FWHM * self.measured.fit.minor:
            raise InputError(
                f"a disc of {units.show_angle(self._disc_diameter)} is wider than the map of it, whose FWHM is "
                f"{units.show_angle(self.measured.fit.minor)}. Give --disc the source's diameter.",
                "disc",
            )

    @cached_property
    def _disc_diameter(self) -> float:
        return value_of(self.corrections.disc) or 0.0

    @cached_property
    def extrapolation_start(self) -> float:
        """The wavenumber above which the modes are extrapolated, with the fall-off of the fitted Gaussian."""
        diameter = max(self._disc_diameter, self.measured.stack.largest_disc if self.measured.stack else 0.0)
        disc_limit = 2 * MAX_DISC_PHASE / diameter if diameter else np.inf
        return min(sampling_limit(self.measured), disc_limit)

    @cached_property
    def _fit_without_disc(self) -> Gaussian:
        """The fitted Gaussian less the source's disc, whose σ along each axis is a quarter of its diameter.

        Each FWHM becomes √(FWHM² − 8 ln 2 (diameter/4)²).
        """
        fit, disc_fwhm = self.measured.fit, units.FWHM_PER_SIGMA * self._disc_diameter / 4
        major, minor = (float(np.sqrt(fwhm**2 - disc_fwhm**2)) for fwhm in (fit.major, fit.minor))
        return replace(fit, major=major, minor=minor)

    @cached_property
    def _circumstances(self) -> CorrectionContext:
        measured, source = self.measured, self.measured.beam.shape
        own_pixel = ((1.0, source.matrix),) if isinstance(source, Image) else ()
        pixels = measured.stack.pixel_shapes if measured.stack else own_pixel
        return CorrectionContext(
            measured.fit.major, pixels, measured.noise_floor, measured.noise_radius, self.scan_speed
        )

    def __call__(self, k: Array) -> Array:
        b = self._deconvolved(self.harmonics, self.corrections, k)
        if self._chromatic_change:
            b = azimuthal.add_modes(b, vanishing_at_zero(self._chromatic_change(k), k))
        return self._as_in_survey(b, k)

    def transfer(self, k: Array) -> Array:
        """The factor by which the corrections multiply a symmetric error of the transform, as its rms over azimuth."""
        unit = self._deconvolved(lambda k: np.ones((1, len(k)), complex), self._linear_corrections, k)
        return np.sqrt(azimuthal.power(self._as_in_survey(unit, k)))

    def apply_linear_corrections(self, harmonics: Harmonics, k: Array) -> Array:
        """Apply this detector's corrections to other modes, except for noise subtraction, which is not linear."""
        b = self._deconvolved(harmonics, self._linear_corrections, k)
        if change := self._change_of(harmonics, self._linear_corrections, k.max()):
            b = azimuthal.add_modes(b, vanishing_at_zero(change(k), k))
        return self._as_in_survey(b, k)

    def symmetric_for_component(self, symmetric: Harmonics, k: Array) -> Array:
        """A measured transform with only m = 0, deconvolved and converted to the wanted component's, as (k,)."""
        b = self._deconvolved(symmetric, self._linear_corrections, k)[0]
        change = self._change_of(symmetric, self._linear_corrections, k.max())
        return np.asarray(b + vanishing_at_zero(change(k)[0], k) if change else b).real

    def by_frequency(self, k: Array, nu: Array) -> Array:
        """The corrected modes at each frequency `nu` in GHz, with shape (m, ν, k). The detector needs a passband."""
        assert self.chromaticity
        measured = partial(self._deconvolved, self.harmonics, self.corrections)
        change = self.chromaticity.change_by_frequency(measured, k, nu)
        b = azimuthal.add_modes(np.tile(measured(k), len(nu)), change.reshape(len(change), -1))
        return self._as_in_survey(b, np.tile(k, len(nu))).reshape(-1, len(nu), len(k))

    @cached_property
    def _linear_corrections(self) -> Corrections:
        return replace(self.corrections, subtract_noise=False)

    @cached_property
    def _chromatic_change(self) -> LogTable | None:
        return self._change_of(self.harmonics, self.corrections, self.kmax)

    def _change_of(self, harmonics: Harmonics, corrections: Corrections, kmax: float) -> LogTable | None:
        """What converting these modes to the wanted sky component adds to them; or None if it adds nothing."""
        if not (self.chromaticity and self.chromaticity.changes_the_beam):
            return None
        return self.chromaticity.change(partial(self._deconvolved, harmonics, corrections), kmax)

    def _deconvolved(self, harmonics: Harmonics, corrections: Corrections, k: Array) -> Array:
        """b_m(k) with the effects of the measurement removed, with shape (m, k), at wavenumbers in rad⁻¹.

        Beyond `extrapolation_start`, the modes there are continued with the fall-off of the fitted Gaussian. So they
        are beyond `kmax`, which only the tails of a passband reach.
        """
        last_k = min(self.extrapolation_start, self.kmax) if self.chromaticity else self.extrapolation_start
        clamped = np.minimum(k, last_k)
        b = harmonics(clamped)
        for remove in MEASUREMENT_CORRECTIONS:
            b = remove(b, clamped, corrections, self._circumstances)
        if k.max() > last_k:
            b = b * self._fit_without_disc.fall_off(last_k, np.maximum(k, last_k))
        return b

    def _as_in_survey(self, b: Array, k: Array) -> Array:
        """The modes multiplied by e^(−im × rotation), and smeared by the jitter and the time constant."""
        if self.rotation:
            b = b * np.exp(-1j * self.rotation * np.arange(len(b)))[:, None]
        for smear in SURVEY_SMEARINGS:
            b = smear(b, k, self.corrections, self._circumstances)
        return b

    @cached_property
    def excess_power(self) -> tuple[float, float]:
        """The maximum of the measured B² − 1, or 0 if that is not significant; and the multipole of the maximum."""
        measured = self.measured
        if isinstance(measured.shape, Gaussian):
            return 0.0, 0.0
        last_k = min(1 / measured.fit.sigmas[0], self.extrapolation_start, self.kmax)
        k = np.geomspace(_EXCESS_SEARCH_START, 1, _EXCESS_SEARCH_NODES) * last_k
        above_one = azimuthal.power(self.harmonics(k)) - 1
        b2_error = 2 * measured.approximate_errors.solid_angle_error if measured.approximate_errors else 0.0
        is_significant = above_one.max() > _EXCESS_SIGMA * b2_error + _MIN_EXCESS
        return float(above_one.max()) if is_significant else 0.0, float(multipole(k[above_one.argmax()]))

    @cached_property
    def signal_limit(self) -> SignalLimit:
        """The lowest of the limits that sampling, the source's disc and noise set on this beam."""
        k = self.extrapolation_start
        cause = LimitCause.SAMPLING if k == sampling_limit(self.measured) else LimitCause.DISC
        if (aliasing := self._aliasing_limit()) <= k and np.isfinite(aliasing):
            k, cause = aliasing, LimitCause.SAMPLING
        if (noise := self._noise_limit(k)) is not None:
            k, cause = noise, LimitCause.NOISE
        return SignalLimit(float(multipole(k)), cause)

    def _aliasing_limit(self) -> float:
        """The k at which the fitted Gaussian's nearest alias reaches `MAX_ALIAS_FRACTION` of its transform.

        With the Nyquist wavenumber N, that ratio is B(2N − k)/B(k) = exp(−2σ²N(N − k)).

        σ is that of the minor axis. The result is in rad⁻¹, and at least `_MIN_NYQUIST_FRACTION` of N. It is
        infinite for a beam that is not given as samples.
        """
        measured = self.measured
        if not isinstance(measured.shape, Image | BeamSamples | PolarBeam):
            return np.inf
        nyquist = measured.stack.nyquist if measured.stack else measured.shape.nyquist
        margin = np.log(1 / MAX_ALIAS_FRACTION) / (2 * measured.fit.sigmas[1] ** 2 * nyquist)
        return float(max(nyquist - margin, _MIN_NYQUIST_FRACTION * nyquist))

    def _noise_limit(self, last_k: float) -> float | None:
        """The k from which B² stays too near the noise floor, or None if that is not below `last_k`."""
        measured = self.measured
        if not measured.noise_floor > _NEGLIGIBLE_NOISE_FLOOR:
            return None
        step = max(_SEARCH_STEP / measured.fit.sigmas[1], self.kmax / _MAX_SEARCH_STEPS)
        k = np.arange(0, min(last_k, self.kmax), step)
        allowed = MAX_SUBTRACTED_NOISE_FRACTION if self.corrections.subtract_noise else MAX_NOISE_FRACTION
        min_power = measured.noise_floor / allowed
        start = _SEARCH_STRIDE * max(self._index_after_signal(k[::_SEARCH_STRIDE], min_power) - 1, 0)
        index = start + self._index_after_signal(k[start : start + _SEARCH_STRIDE], min_power)
        return float(k[index]) if index < len(k) else None

    def _index_after_signal(self, k: Array, min_power: float) -> int:
        """One past the last index at which B² ≥ `min_power`. Taking the last skips over any nulls of the transform."""
        return int(np.flatnonzero(azimuthal.power(self.harmonics(k)) >= min_power).max(initial=-1)) + 1
