"""The corrections that a user may ask for, and their formulae. All are off by default."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..core import units
from ..core.arrays import Array
from ..core.errors import InputError, one_of
from ..core.settings import Setting, parse_settings, setting, value_of
from . import azimuthal

CENTRES = ("fit", "centroid", "peak", "header")
LINES = ("rows", "columns")
BASELINES = ("none", "constant", "plane", *LINES)
SWEEPS = ("one-way", "both-ways")
UNCERTAIN = ("jitter", "disc", "time_constant")
"""The corrections that may have a stated error."""

Radii = tuple[float, float]


class Point(NamedTuple):
    """A pixel counted from 1, as in FITS; or an offset in radians."""

    x: float
    y: float
    in_pixels: bool


class Disc(NamedTuple):
    """An offset from the beam's fitted centre, and a radius."""

    x: float
    y: float
    radius: float


def _disc(text: str) -> Disc:
    if text.count(",") != 2:
        raise InputError(f"exclude {text!r} needs an offset and a radius, as in 12,-3,2arcmin.")
    *offset, radius = text.split(",")
    x, y = (units.angle_pair(f"{part},{radius}", "exclude", ",", positive=False)[0] for part in offset)
    return Disc(x, y, units.angle(radius, "the radius to exclude"))


def disc_text(disc: Disc, digits: int = 3) -> str:
    unit, _, name = units.display_unit(disc.radius)
    return ",".join(f"{round(part / unit, 4) + 0:.{digits}g}" for part in disc) + name


def radii_text(inner: float, outer: float) -> str:
    unit, _, name = units.display_unit(outer)
    return f"{inner / unit:.3g},{outer / unit:.3g}{name}"


def _centre(text: str) -> Point | None:
    """None for one of CENTRES."""
    if text in CENTRES:
        return None
    if match := re.fullmatch(rf"\s*({units.NUMBER})\s*,\s*({units.NUMBER})\s*", text):
        return Point(float(match[1]), float(match[2]), True)
    if "," not in text:
        raise InputError(
            f"centre {text!r} is not known. Use {', '.join(CENTRES)}, a pixel such as 129,128.5, "
            "or an offset such as 0.2,-0.1arcmin."
        )
    return Point(*units.angle_pair(text, "centre", ",", positive=False), False)


def _radii(text: str, what: str) -> Radii:
    inner, outer = units.angle_pair(text, what, ",")
    if inner >= outer:
        raise InputError(f"{what} {text!r} needs the inner radius first, as in 30,40arcmin.")
    return inner, outer


def _ring(text: str) -> Radii:
    return _radii(text, "baseline ring") if "," in text else (units.angle(text, "baseline ring"), np.pi)


def _taper(text: str) -> Radii:
    if "," in text:
        return _radii(text, "taper")
    outer = units.angle(text, "taper")
    return 0.8 * outer, outer


@dataclass(frozen=True)
class Corrections:
    centre: Setting[Point | None] = setting(_centre, "fit")
    baseline: str = "none"
    baseline_ring: Setting[Radii] | None = setting(_ring)
    taper: Setting[Radii] | None = setting(_taper)
    disc: Setting[float] | None = setting(partial(units.angle, what="disc"))
    remove_map_pixel: bool = False
    jitter: Setting[float] | None = setting(partial(units.angle, what="jitter"))
    time_constant: Setting[float] | None = setting(partial(units.duration, what="time constant"))
    sweep: str = "both-ways"
    sweep_angle: Setting[float] = setting(partial(units.angle, what="sweep angle", positive=False), "0deg")
    subtract_noise: bool = False
    wing: Setting[Radii] | None = setting(partial(_radii, what="wing"))
    exclude: tuple[Setting[Disc], ...] = setting(_disc, ())
    jitter_error: Setting[float] | None = setting(partial(units.angle, what="jitter error"))
    disc_error: Setting[float] | None = setting(partial(units.angle, what="disc error"))
    time_constant_error: Setting[float] | None = setting(partial(units.duration, what="time constant error"))

    def __post_init__(self) -> None:
        one_of("baseline", self.baseline, BASELINES)
        one_of("sweep", self.sweep, SWEEPS)
        parse_settings(self)

    def on_the_map(self) -> "Corrections":
        """Only the corrections that act before the transform."""
        return Corrections(
            self.centre, self.baseline, self.baseline_ring, self.taper, wing=self.wing, exclude=self.exclude
        )

    @property
    def edits_the_map(self) -> bool:
        return bool(self.baseline != "none" or self.taper or self.wing or self.exclude)

    @property
    def has_lag(self) -> bool:
        return bool(self.time_constant or self.time_constant_error)

    def raised_by_its_error(self, name: str) -> "Corrections":
        """With one of UNCERTAIN larger by its stated error."""
        error, value = getattr(self, f"{name}_error"), getattr(self, name)
        if not error:
            return self
        changed: dict[str, Any] = {name: Setting("raised", (value_of(value) or 0.0) + error.value)}
        return replace(self, **changed)

    def ring_radii(self) -> Radii | None:
        return value_of(self.baseline_ring)

    def taper_radii(self) -> Radii | None:
        return value_of(self.taper)


@dataclass(frozen=True, eq=False)
class Circumstances:
    """What the corrections after the transform need to know.

    `pixels` has the share and the pixel's matrix of each map that the beam is made of.
    """

    fwhm: float
    pixels: tuple[tuple[float, Array], ...]
    noise_floor: float
    noise_radius: float
    scan_speed: float | None


def taper(radius: Array, inner: float, outer: float) -> Array:
    """1 within `inner`, falling as a raised cosine to 0 at `outer`."""
    return 0.5 + 0.5 * np.cos(np.pi * np.clip((radius - inner) / (outer - inner), 0, 1))


def disc_transfer(k: Array, diameter: float) -> Array:
    """2 J₁(kr)/(kr), the transform of an evenly bright disc."""
    from scipy.special import j1

    kr = np.maximum(k * diameter / 2, 1e-30)
    return 2 * j1(kr) / kr


def map_pixel_transfer(kx: Array, ky: Array, matrix: Array) -> Array:
    (a, b), (c, d) = matrix / (2 * np.pi)
    return np.sinc(kx * a + ky * c) * np.sinc(kx * b + ky * d)


def lag_transfer(kx: Array, ky: Array, lag: float, angle: float, sweep: str) -> Array:
    """1/(1 − i k·v τ), for a detector that trails the scan by vτ; both ways, its real part."""
    one_way = 1 / (1 - 1j * lag * (ky * np.cos(angle) - kx * np.sin(angle)))
    return one_way if sweep == "one-way" else one_way.real


def without_noise(b: Array, k: Array, floor: float, radius: float) -> Array:
    """Take the noise floor out of the power, from the orders in which a map of this radius puts it.

    The sums from each m upwards are corrected, not the orders singly: clipping each at zero would bias the total.
    """
    reach = k * radius
    m = np.arange(max(len(b), int(reach.max()) + 2))[:, None]
    share = azimuthal.multiplicity(len(m))[:, None] * np.sqrt(np.maximum(1 - (m / (reach + 1)) ** 2, 0))
    # Normalising to unit integral has already absorbed the noise at k = 0.
    noise = floor * -np.expm1(-(reach**2) / 4) * (share / share.sum(axis=0))[: len(b)]
    power = azimuthal.power_by_m(b)
    tails = np.cumsum((power - noise)[::-1], axis=0)[::-1]
    tails = np.minimum.accumulate(np.maximum(tails, 0), axis=0)
    clean = -np.diff(tails, axis=0, append=0)
    return b * np.sqrt(np.divide(clean, power, out=np.zeros_like(power), where=power > 0))


def _less_noise(b: Array, k: Array, wanted: Corrections, known: Circumstances) -> Array:
    if not (wanted.subtract_noise and known.noise_floor):
        return b
    return without_noise(b, k, known.noise_floor, known.noise_radius)


def _less_disc(b: Array, k: Array, wanted: Corrections, known: Circumstances) -> Array:
    return b / disc_transfer(k, wanted.disc.value) if wanted.disc else b


def _less_map_pixel(b: Array, k: Array, wanted: Corrections, known: Circumstances) -> Array:
    if not (wanted.remove_map_pixel and known.pixels):
        return b

    def undone(kx: Array, ky: Array) -> Array:
        return 1 / np.sum([share * map_pixel_transfer(kx, ky, pixel) for share, pixel in known.pixels], axis=0)

    return azimuthal.filtered(b, k, undone, 16)


def _with_jitter(b: Array, k: Array, wanted: Corrections, known: Circumstances) -> Array:
    """b e^(−k²σ²/2)."""
    return b * np.exp(-0.5 * (k * wanted.jitter.value) ** 2) if wanted.jitter else b


def _with_lag(b: Array, k: Array, wanted: Corrections, known: Circumstances) -> Array:
    if not (wanted.time_constant and known.scan_speed):
        return b
    lag = wanted.time_constant.value * known.scan_speed
    if lag > 10 * known.fwhm:
        raise InputError("the time constant smears the beam over ten widths. Check it and --scan-speed.", "scan_speed")
    # The orders of the lag fall by e every k·lag or so.
    m_count = int(14 * lag * k[azimuthal.power(b) > 1e-12].max(initial=0)) + 12
    transfer = partial(lag_transfer, lag=lag, angle=wanted.sweep_angle.value, sweep=wanted.sweep)
    return azimuthal.filtered(b, k, transfer, m_count)


Step = Callable[[Array, Array, Corrections, Circumstances], Array]
REMOVALS: tuple[Step, ...] = (_less_noise, _less_disc, _less_map_pixel)
"""What the measurement added to the beam. These act only as far as the input has signal."""
SMEARINGS: tuple[Step, ...] = (_with_jitter, _with_lag)
"""What the survey adds to it."""
