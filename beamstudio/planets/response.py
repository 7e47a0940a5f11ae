"""A detector's ring harmonics at any k, with the corrections that act after the transform."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..beam import azimuthal
from ..beam.corrections import REMOVALS, SMEARINGS, Circumstances, Corrections
from ..beam.flat import flat_harmonics
from ..beam.gaussian import Gaussian
from ..beam.image import Image
from ..beam.polar import PolarBeam
from ..beam.sphere import BeamSamples, SphericalModes
from ..core import units
from ..core.arrays import Array
from ..core.errors import InputError
from ..core.multipoles import multipole, wavenumber
from ..core.settings import value_of
from .measurement import MeasuredBeam

Harmonics = Callable[[Array], Array]

# A disc's transform is down to 0.23 at kr = 3, and passes through zero at 3.83.
_DISC_LIMIT = 3.0
_STRIDE = 8


def sampling_limit(measured: MeasuredBeam) -> float:
    """The k past which the input says nothing."""
    shape = measured.shape
    if isinstance(shape, Gaussian):
        return np.inf
    return float(wavenumber(shape.lmax)) if isinstance(shape, SphericalModes) else shape.nyquist


def _of_the_data(measured: MeasuredBeam, kmax: float) -> Harmonics:
    shape, (x, y) = measured.shape, measured.centre
    kmax = min(kmax, sampling_limit(measured))
    if isinstance(shape, Gaussian):
        return lambda k: azimuthal.recentred(azimuthal.trimmed(shape.harmonics(k)), k, x, y)
    if isinstance(shape, Image):
        return flat_harmonics(shape, x, y, kmax)
    lmax = int(kmax) + 6
    if isinstance(shape, BeamSamples):
        source = measured.beam.shape
        if isinstance(source, Image) and source.locate:
            x, y = (float(value) for value in source.locate(*source.pixels(x, y)))
        return shape.multipoles(x, y, lmax)
    about_axis = (
        shape.multipoles(lmax) if isinstance(shape, PolarBeam) else SphericalModes(shape.b[: lmax + 1, : lmax + 1])
    )
    return about_axis.about(x, y, measured.fit.sigmas[0])


def transform(measured: MeasuredBeam, kmax: float) -> Harmonics:
    """The beam's harmonics about its centre, good up to `kmax` or its sampling limit."""
    data, wing, (x, y) = _of_the_data(measured, kmax), measured.wing, measured.centre
    if wing is None:
        return data

    def with_the_wing(k: Array) -> Array:
        return azimuthal.added(
            (1 - wing.share) * data(k), azimuthal.recentred(wing.harmonics(k), k, x - wing.x, y - wing.y)
        )

    return with_the_wing


@dataclass(frozen=True, eq=False)
class Response:
    """b[m, k] = response(k), for k up to `kmax`. `scan_speed` is in radians a second.

    The beam is turned by `turn` from the way that it is drawn, before the survey smears it.
    """

    measured: MeasuredBeam
    harmonics: Harmonics
    corrections: Corrections
    kmax: float
    scan_speed: float | None = None
    turn: float = 0.0

    def __post_init__(self) -> None:
        if self.corrections.has_lag and not self.scan_speed:
            raise InputError("a time constant needs the scan speed. Give --scan-speed, as in 1.5deg/s.", "scan_speed")
        if self._disc > 1.5 * self.measured.fit.minor:
            raise InputError(
                f"a disc of {units.show_angle(self._disc)} is wider than the map of it, whose FWHM is "
                f"{units.show_angle(self.measured.fit.minor)}. Give --disc the source's diameter.",
                "disc",
            )

    @cached_property
    def _disc(self) -> float:
        return value_of(self.corrections.disc) or 0.0

    @cached_property
    def limit(self) -> float:
        """The k past which the fitted Gaussian's fall-off takes over."""
        return min(sampling_limit(self.measured), 2 * _DISC_LIMIT / self._disc if self._disc else np.inf)

    @cached_property
    def _own_fit(self) -> Gaussian:
        """The fitted Gaussian without the disc, whose variance on each axis is a quarter of its radius squared."""
        fit, blur = self.measured.fit, (units.FWHM_PER_SIGMA * self._disc / 4) ** 2
        return replace(fit, major=float(np.sqrt(fit.major**2 - blur)), minor=float(np.sqrt(fit.minor**2 - blur)))

    @cached_property
    def _circumstances(self) -> Circumstances:
        measured, source = self.measured, self.measured.beam.shape
        native = ((1.0, source.matrix),) if isinstance(source, Image) else ()
        pixels = measured.stack.pixels if measured.stack else native
        return Circumstances(measured.fit.major, pixels, measured.noise_floor, measured.noise_radius, self.scan_speed)

    def __call__(self, k: Array) -> Array:
        return self._corrected(self.harmonics, k, self.corrections)

    def transfer(self, k: Array) -> Array:
        """What the corrections after the transform multiply a round error by."""
        return np.sqrt(azimuthal.power(self.linear(lambda k: np.ones((1, len(k)), complex), k)))

    def linear(self, harmonics: Harmonics, k: Array) -> Array:
        """Other harmonics, through those of the corrections that are linear."""
        return self._corrected(harmonics, k, replace(self.corrections, subtract_noise=False))

    def _corrected(self, harmonics: Harmonics, k: Array, corrections: Corrections) -> Array:
        known = np.minimum(k, self.limit)
        b = harmonics(known)
        for remove in REMOVALS:
            b = remove(b, known, corrections, self._circumstances)
        if k.max() > self.limit:
            b = b * self._own_fit.fall_off(self.limit, np.maximum(k, self.limit))
        if self.turn:
            b = b * np.exp(-1j * self.turn * np.arange(len(b)))[:, None]
        for smear in SMEARINGS:
            b = smear(b, k, corrections, self._circumstances)
        return b

    @cached_property
    def excess(self) -> tuple[float, float]:
        """How far the measured B² rises over 1, beyond three times its error, and at what ℓ."""
        measured = self.measured
        if isinstance(measured.shape, Gaussian):
            return 0.0, 0.0
        k = np.geomspace(0.02, 1, 12) * min(1 / measured.fit.sigmas[0], self.limit, self.kmax)
        over = azimuthal.power(self.harmonics(k)) - 1
        error = 2 * measured.quick_errors.of_the_integral if measured.quick_errors else 0.0
        return float(over.max()) * (over.max() > 3 * error + 1e-3), float(multipole(k[over.argmax()]))

    @cached_property
    def trust(self) -> tuple[float, str]:
        """The ℓ to which the beam can be trusted, and what sets it."""
        measured = self.measured
        k, cause = self.limit, "sampling" if self.limit == sampling_limit(measured) else "source's disc"
        if isinstance(measured.shape, Image | BeamSamples | PolarBeam):
            # Short of Nyquist, the next alias of the fitted Gaussian reaches 0.5% of the signal.
            nyquist = measured.stack.nyquist if measured.stack else measured.shape.nyquist
            aliased = max(nyquist - np.log(200) / (2 * measured.fit.sigmas[1] ** 2 * nyquist), nyquist / 4)
            k, cause = min((k, cause), (aliased, "sampling"))
        if measured.noise_floor > 1e-14:
            trial = np.arange(0, min(k, self.kmax), max(0.01 / measured.fit.sigmas[1], self.kmax / 4000))
            faintest = measured.noise_floor / (0.1 if self.corrections.subtract_noise else 0.01)
            start = _STRIDE * max(self._past_the_last(trial[::_STRIDE], faintest) - 1, 0)
            if (first := start + self._past_the_last(trial[start : start + _STRIDE], faintest)) < len(trial):
                k, cause = trial[first], "noise"
        return float(multipole(k)), cause

    def _past_the_last(self, k: Array, faintest: float) -> int:
        """The place after the last k with this much power, which passes over the nulls of an Airy pattern."""
        return int(np.flatnonzero(azimuthal.power(self.harmonics(k)) >= faintest).max(initial=-1)) + 1
