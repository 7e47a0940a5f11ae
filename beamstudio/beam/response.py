"""A detector's ring harmonics at any k, with the corrections that act after the transform."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..core import units
from ..core.arrays import Array
from ..core.errors import InputError
from ..core.multipoles import multipole, wavenumber
from . import ring
from .corrections import Corrections, disc_transfer, lag_transfer, map_pixel_transfer
from .flat import flat_harmonics
from .gaussian import Gaussian
from .image import Image
from .measured import MeasuredBeam
from .polar import Rings
from .sphere import Multipoles, Points

Harmonics = Callable[[Array], Array]

# A disc's transform is down to 0.23 at kr = 3, and passes through zero at 3.83.
_DISC_LIMIT = 3.0


def sampling_limit(measured: MeasuredBeam) -> float:
    """The k past which the input says nothing."""
    shape = measured.shape
    if isinstance(shape, Gaussian):
        return np.inf
    return float(wavenumber(shape.lmax)) if isinstance(shape, Multipoles) else shape.nyquist


def transform(measured: MeasuredBeam, kmax: float) -> Harmonics:
    """The beam's harmonics about its centre, good up to `kmax` or its sampling limit."""
    shape, (x, y) = measured.shape, measured.centre
    kmax = min(kmax, sampling_limit(measured))
    if isinstance(shape, Gaussian):
        return lambda k: ring.recentred(ring.trimmed(shape.harmonics(k)), k, x, y)
    if isinstance(shape, Image):
        return flat_harmonics(shape, x, y, kmax)
    lmax = int(kmax) + 6
    if isinstance(shape, Points):
        source = measured.beam.shape
        if isinstance(source, Image) and source.locate:
            x, y = (float(value) for value in source.locate(*source.pixels(x, y)))
        return shape.multipoles(x, y, lmax)
    about_axis = shape.multipoles(lmax) if isinstance(shape, Rings) else Multipoles(shape.b[: lmax + 1, : lmax + 1])
    return about_axis.about(x, y, measured.fit.sigmas[0])


def without_noise(b: Array, k: Array, floor: float, radius: float) -> Array:
    """Take the noise floor out of the power, from the orders in which a map of this radius puts it.

    The sums from each m upwards are corrected, not the orders singly: clipping each at zero would bias the total.
    """
    reach = k * radius
    m = np.arange(max(len(b), int(reach.max()) + 2))[:, None]
    share = ring.multiplicity(len(m))[:, None] * np.sqrt(np.maximum(1 - (m / (reach + 1)) ** 2, 0))
    # Normalising to unit integral has already absorbed the noise at k = 0.
    noise = floor * -np.expm1(-(reach**2) / 4) * (share / share.sum(axis=0))[: len(b)]
    power = ring.power_by_order(b)
    tails = np.cumsum((power - noise)[::-1], axis=0)[::-1]
    tails = np.minimum.accumulate(np.maximum(tails, 0), axis=0)
    clean = -np.diff(tails, axis=0, append=0)
    return b * np.sqrt(np.divide(clean, power, out=np.zeros_like(power), where=power > 0))


@dataclass(frozen=True, eq=False)
class Response:
    """b[m, k] = response(k), for k up to `kmax`. `scan_speed` is in radians a second."""

    measured: MeasuredBeam
    harmonics: Harmonics
    corrections: Corrections
    kmax: float
    scan_speed: float | None = None

    def __post_init__(self) -> None:
        if self.corrections.time_constant and not self.scan_speed:
            raise InputError("a time constant needs the scan speed. Give --scan-speed, as in 1.5deg/s.")
        if self._disc > 1.5 * self.measured.fit.minor:
            raise InputError(
                f"a disc of {units.show_angle(self._disc)} is wider than the map of it, whose FWHM is "
                f"{units.show_angle(self.measured.fit.minor)}. Give --disc the source's diameter."
            )

    @cached_property
    def _disc(self) -> float:
        return units.angle(self.corrections.disc, "disc") if self.corrections.disc else 0.0

    @cached_property
    def limit(self) -> float:
        """The k past which the fitted Gaussian's fall-off takes over."""
        return min(sampling_limit(self.measured), 2 * _DISC_LIMIT / self._disc if self._disc else np.inf)

    @cached_property
    def _own_fit(self) -> Gaussian:
        """The fitted Gaussian without the disc, whose variance on each axis is a quarter of its radius squared."""
        fit, blur = self.measured.fit, (units.FWHM_PER_SIGMA * self._disc / 4) ** 2
        return replace(fit, major=float(np.sqrt(fit.major**2 - blur)), minor=float(np.sqrt(fit.minor**2 - blur)))

    def __call__(self, k: Array) -> Array:
        known = np.minimum(k, self.limit)
        b = self._deconvolved(known)
        if k.max() > self.limit:
            b = b * self._own_fit.fall_off(self.limit, np.maximum(k, self.limit))
        return self._smeared(b, k)

    def _deconvolved(self, k: Array) -> Array:
        measured, source = self.measured, self.measured.beam.shape
        b = self.harmonics(k)
        if self.corrections.subtract_noise and measured.noise_floor:
            b = without_noise(b, k, measured.noise_floor, measured.noise_radius)
        if self._disc:
            b = b / disc_transfer(k, self._disc)
        if self.corrections.remove_map_pixel and isinstance(source, Image):
            b = ring.filtered(b, k, lambda kx, ky: 1 / map_pixel_transfer(kx, ky, source.matrix), 16)
        return b

    def _smeared(self, b: Array, k: Array) -> Array:
        wanted = self.corrections
        if wanted.jitter:
            b = b * np.exp(-0.5 * (k * units.angle(wanted.jitter, "jitter")) ** 2)
        if wanted.time_constant and self.scan_speed:
            lag = units.duration(wanted.time_constant, "time constant") * self.scan_speed
            if lag > 10 * self.measured.fit.major:
                raise InputError("the time constant smears the beam over ten widths. Check it and --scan-speed.")
            angle = units.angle(wanted.sweep_angle, "sweep angle", positive=False)
            # The orders of the lag fall by e every k·lag or so.
            orders = int(14 * lag * k[ring.power(b) > 1e-12].max(initial=0)) + 12
            b = ring.filtered(b, k, partial(lag_transfer, lag=lag, angle=angle, sweep=wanted.sweep), orders)
        return b

    @cached_property
    def trust(self) -> tuple[float, str]:
        """The ℓ to which the beam can be trusted, and what sets it."""
        measured = self.measured
        k, cause = self.limit, "sampling" if self.limit == sampling_limit(measured) else "source's disc"
        if isinstance(measured.shape, Image | Points | Rings):
            # Short of Nyquist, the next alias of the fitted Gaussian reaches 0.5% of the signal.
            nyquist = measured.shape.nyquist
            aliased = max(nyquist - np.log(200) / (2 * measured.fit.sigmas[1] ** 2 * nyquist), nyquist / 4)
            k, cause = min((k, cause), (aliased, "sampling"))
        if measured.noise_floor > 1e-14:
            trial = np.arange(0, min(k, self.kmax), max(0.01 / measured.fit.sigmas[1], self.kmax / 4000))
            # The envelope from above passes over the nulls of an Airy pattern.
            signal = np.maximum.accumulate(ring.power(self.harmonics(trial))[::-1])[::-1]
            noisy = measured.noise_floor > (0.1 if self.corrections.subtract_noise else 0.01) * signal
            if noisy.any():
                k, cause = trial[noisy.argmax()], "noise"
        return float(multipole(k)), cause

    def notes(self, lmax: int) -> list[str]:
        notes = list(self.measured.notes)
        ell, cause = self.trust
        if ell < lmax:
            remedy = " --taper and --subtract-noise push this further." if cause == "noise" else ""
            notes.append(f"the beam can be trusted up to ℓ = {ell:.0f}, a limit set by its {cause}.{remedy}")
        if (last := float(multipole(self.limit))) < lmax - 1e-6:
            why = "the map's Nyquist limit" if isinstance(self.measured.beam.shape, Image) else "the input's limit"
            why = why if self.limit == sampling_limit(self.measured) else "where the disc hides the beam"
            notes.append(f"past ℓ = {last:.0f}, {why}, the curves follow the fitted Gaussian's fall-off.")
        sweep = self.corrections.sweep, self.corrections.sweep_angle
        if not self.corrections.time_constant and sweep != (Corrections.sweep, Corrections.sweep_angle):
            notes.append("the sweep has no effect without --time-constant.")
        if not isinstance(self.measured.beam.shape, Image):
            for wanted, what in (("remove_map_pixel", "map pixel"), ("subtract_noise", "noise floor")):
                if getattr(self.corrections, wanted):
                    notes.append(f"this kind of beam has no {what} to remove.")
        return notes
