"""The corrections that a user may apply to a beam: their settings, and the steps that act on its azimuthal modes.

All are off by default, and docs/guides/planet-maps.md gives their order. Those that edit the map itself are carried out
in the planets package. The formulae of the others are in transfer.py.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..core import units
from ..core.arrays import Array
from ..core.errors import InputError, require_one_of
from ..core.settings import Setting, parse_settings, setting, value_of
from . import azimuthal
from .transfer import disc_transfer, map_pixel_transfer, subtract_noise_power, time_constant_transfer

CENTRES = ("fit", "centroid", "peak", "header", "pair")
DESTRIPING_BASELINES = ("rows", "columns")
"""The baselines that destripe the map, by fitting an offset and a slope to each row or each column."""
BASELINES = ("none", "constant", "plane", *DESTRIPING_BASELINES)
CORRECTION_MODES = ("none", "auto")
AUTOMATIC_CORRECTIONS = ("baseline", "baseline_ring", "taper", "wing")
"""The fields of `Corrections` that "auto" chooses, unless they are given."""
SWEEPS = ("one-way", "both-ways")
CORRECTIONS_WITH_ERRORS = ("jitter", "disc", "time_constant")
"""The fields of `Corrections` that have a 1σ error, in a field of the same name followed by "_error"."""

MAX_FILTER_ORDER = 12
"""Planet map makers use up to about 5. A higher order leaves so little of the wing that it cannot be fitted."""
PER_MAP_CORRECTIONS = ("disc", "filter_order", "filter_mask", "filter_angle")
"""The fields of `Corrections` that describe an observation, so that each map of a stack may have its own."""

_DEFAULT_TAPER_START = 0.8
"""A taper given by one radius starts at this fraction of it. Starting later keeps more of the beam, but makes a sharper
edge, which rings in ℓ."""
_MAP_PIXEL_MODES = 16
"""The highest azimuthal mode kept of the inverse pixel transfer function. For a square pixel only multiples of 4 occur,
and up to the Nyquist wavenumber those beyond 16 are below 1e-7 (checked in tests/beam/test_numerics.py)."""
_LONGEST_LAG_IN_FWHM = 10
"""A longer lag is far more likely to be a wrong unit than a real detector, and would need many hundreds of modes."""
_LAG_MODES_PER_RADIAN = 14
"""The modes of a time constant's transfer function fall as exp(−m / (k·lag)) if k·lag is large, and e⁻¹⁴ < 1e-6."""
_LAG_EXTRA_MODES = 12
"""For small k·lag they fall as (k·lag/2)^m instead. These further modes keep the same accuracy there."""
_NEGLIGIBLE_POWER = 1e-12
"""Where the beam's amplitude is below 1e-6, the accuracy aimed at above, it does not decide the mode count."""

Radii = tuple[float, float]
"""The inner and outer radius of an annulus, in radians."""


class Point(NamedTuple):
    """A position on a beam map: a column and row counted from 1, as in FITS, or else an offset in radians."""

    x: float
    y: float
    in_pixels: bool


class Disc(NamedTuple):
    """A circular region of a beam map: its offset from the beam's fitted centre, and its radius, all in radians."""

    x: float
    y: float
    radius: float


def _parse_disc(text: str) -> Disc:
    if text.count(",") != 2:
        raise InputError(f"exclude {text!r} needs an offset and a radius, as in 12,-3,2arcmin.")
    *offset, radius = text.split(",")
    # Each coordinate is paired with the radius, so that it may borrow the radius's unit.
    x, y = (units.angle_pair(f"{coordinate},{radius}", "exclude", ",", positive=False)[0] for coordinate in offset)
    return Disc(x, y, units.angle(radius, "the radius to exclude"))


def disc_text(disc: Disc, digits: int = 3) -> str:
    """A disc in the form that --exclude takes, such as "12,-3,2arcmin"."""
    unit, _, unit_name = units.display_unit(disc.radius)
    # Adding zero turns −0.0 into 0.0.
    return ",".join(f"{round(angle / unit, 4) + 0:.{digits}g}" for angle in disc) + unit_name


def radii_text(inner: float, outer: float) -> str:
    """Two radii, given in radians, in the form that --taper and --wing take, such as "30,40arcmin"."""
    unit, _, unit_name = units.display_unit(outer)
    return f"{inner / unit:.3g},{outer / unit:.3g}{unit_name}"


def _parse_diameter(text: str) -> float:
    """Zero states a point source, and needs no unit."""
    if re.fullmatch(r"\s*0+\.?0*\s*", text) or units.angle(text, "disc", positive=False) == 0:
        return 0.0
    return units.angle(text, "disc")


def _parse_centre(text: str) -> Point | None:
    """The point that the text gives, or None if it names one of the methods in `CENTRES`."""
    if text in CENTRES:
        return None
    if match := re.fullmatch(rf"\s*({units.NUMBER})\s*,\s*({units.NUMBER})\s*", text):
        return Point(float(match[1]), float(match[2]), in_pixels=True)
    if "," not in text:
        raise InputError(
            f"centre {text!r} is not known. Use {', '.join(CENTRES)}, a pixel such as 129,128.5, "
            "or an offset such as 0.2,-0.1arcmin."
        )
    return Point(*units.angle_pair(text, "centre", ",", positive=False), in_pixels=False)


def _parse_radii(text: str, what: str) -> Radii:
    inner, outer = units.angle_pair(text, what, ",")
    if inner >= outer:
        raise InputError(f"{what} {text!r} needs the inner radius first, as in 30,40arcmin.")
    return inner, outer


def _parse_baseline_ring(text: str) -> Radii:
    """A single radius means everything beyond it."""
    if "," in text:
        return _parse_radii(text, "baseline ring")
    return units.angle(text, "baseline ring"), np.pi


def _parse_taper(text: str) -> Radii:
    """A single radius is the one at which the taper ends."""
    if "," in text:
        return _parse_radii(text, "taper")
    outer = units.angle(text, "taper")
    return _DEFAULT_TAPER_START * outer, outer


@dataclass(frozen=True)
class Corrections:
    """The corrections chosen for one beam. The field names are also keys of a study's TOML file.

    A `Setting` is the text that the user typed. Its `value` is in radians or seconds.

    Attributes
    ----------
    centre
        The point about which the scan rotates the beam: one of `CENTRES`, a pixel or an offset. It is None if it is
        not stated, which acts as "fit". So does "pair", until the beam matrix restores the offset within each pair.
    baseline, baseline_ring
        The model of the map's background, one of `BASELINES`, and the annulus in which it is fitted.
    taper
        The radii between which the map is apodised to zero.
    disc
        The diameter of the source that was mapped, whose disc is deconvolved. It is 0 for a point source, and
        None if it is not stated.
    remove_map_pixel
        Whether to deconvolve the pixel of the beam map.
    jitter
        The rms pointing jitter of the survey on each axis, with which the beam is convolved.
    time_constant
        The detector's time constant, with whose response the beam is convolved.
    sweep, sweep_angle
        Whether the scan runs one way or both, and its direction counter-clockwise from +y. Both are for the time
        constant. If no direction is stated it is +y, and the error budget allows for another.
    subtract_noise
        Whether to subtract the power of the map's white noise.
    wing
        The annulus in which a wing A/θ³ is fitted, to continue the beam beyond the map.
    exclude
        Discs of the map to leave out, such as those around other sources.
    jitter_error, disc_error, time_constant_error
        The 1σ errors of those three settings.
    filter_order, filter_mask, filter_angle
        The map maker's filter: the order of the polynomial that it removed from each scan line, the radius outside
        which it fitted that, and the lines' direction counter-clockwise from +y. With no angle they are the rows.
    corrections
        "auto" if the `AUTOMATIC_CORRECTIONS` and the outlier maps are still to be chosen, and otherwise "none".
    point_sampled
        Whether the map is stated to hold samples at its pixels' centres, so that it has no pixel to deconvolve. With
        neither this nor `remove_map_pixel`, the error budget allows for both.
    """

    centre: Setting[Point | None] | None = setting(_parse_centre)
    baseline: str = "none"
    baseline_ring: Setting[Radii] | None = setting(_parse_baseline_ring)
    taper: Setting[Radii] | None = setting(_parse_taper)
    disc: Setting[float] | None = setting(_parse_diameter)
    remove_map_pixel: bool = False
    jitter: Setting[float] | None = setting(partial(units.angle, what="jitter"))
    time_constant: Setting[float] | None = setting(partial(units.duration, what="time constant"))
    sweep: str = "both-ways"
    sweep_angle: Setting[float] | None = setting(partial(units.angle, what="sweep angle", positive=False))
    subtract_noise: bool = False
    wing: Setting[Radii] | None = setting(partial(_parse_radii, what="wing"))
    exclude: tuple[Setting[Disc], ...] = setting(_parse_disc, ())
    jitter_error: Setting[float] | None = setting(partial(units.angle, what="jitter error"))
    disc_error: Setting[float] | None = setting(partial(units.angle, what="disc error"))
    time_constant_error: Setting[float] | None = setting(partial(units.duration, what="time constant error"))
    filter_order: int | None = None
    filter_mask: Setting[float] | None = setting(partial(units.angle, what="filter mask"))
    filter_angle: Setting[float] | None = setting(partial(units.angle, what="filter angle", positive=False))
    corrections: str = "none"
    point_sampled: bool = False

    def __post_init__(self) -> None:
        require_one_of("baseline", self.baseline, BASELINES)
        require_one_of("corrections", self.corrections, CORRECTION_MODES)
        require_one_of("sweep", self.sweep, SWEEPS)
        if self.filter_order is not None and not 0 <= self.filter_order <= MAX_FILTER_ORDER:
            cause = f"filter order {self.filter_order} is out of range."
            raise InputError(f"{cause} Give the polynomial's degree, from 0 to {MAX_FILTER_ORDER}.", "filter_order")
        if self.point_sampled and self.remove_map_pixel:
            cause = "a point-sampled map has no pixel to deconvolve."
            raise InputError(f"{cause} Give --point-sampled or --remove-map-pixel, not both.", "point_sampled")
        parse_settings(self)

    def with_changes(self, **changes: Any) -> "Corrections":
        """A copy with these fields set. Saying that a map is binned, or that it is not, withdraws the opposite."""
        if changes.get("remove_map_pixel") or changes.get("point_sampled"):
            changes = {"remove_map_pixel": False, "point_sampled": False} | changes
        return replace(self, **changes)

    def map_corrections(self) -> "Corrections":
        """A copy with only the corrections that act on the map, before it is Fourier transformed."""
        names = ("baseline", "baseline_ring", "taper", "wing", "exclude", *PER_MAP_CORRECTIONS[1:])
        return Corrections(
            None if self.centres_on_fit else self.centre, **{name: getattr(self, name) for name in names}
        )

    def to_be_chosen(self) -> "Corrections":
        """A copy that asks for the automatic corrections, and has none of them set."""
        return replace(self, corrections="auto", **{name: getattr(Corrections, name) for name in AUTOMATIC_CORRECTIONS})

    def per_map(self) -> dict[str, Any]:
        """The fields among `PER_MAP_CORRECTIONS` that are set."""
        return {name: value for name in PER_MAP_CORRECTIONS if (value := getattr(self, name)) is not None}

    @property
    def centres_on_fit(self) -> bool:
        """Whether the beam is transformed about the centre of its fitted Gaussian."""
        return self.centre in (None, "fit", "pair")

    @property
    def subtracts_background(self) -> bool:
        """Whether a baseline is fitted, or a filter is undone."""
        return self.baseline != "none" or self.filter_order is not None

    @property
    def edits_the_map(self) -> bool:
        """Whether any correction changes the values of the map's pixels."""
        return bool(self.subtracts_background or self.taper or self.wing or self.exclude)

    @property
    def has_time_constant(self) -> bool:
        """Whether a time constant or its error is set, so that the scan speed is needed."""
        return bool(self.time_constant or self.time_constant_error)

    def plus_one_sigma(self, name: str) -> "Corrections":
        """A copy with the setting `name`, one of `CORRECTIONS_WITH_ERRORS`, increased by its 1σ error if it has one."""
        error, nominal = getattr(self, f"{name}_error"), getattr(self, name)
        if not error:
            return self
        change: dict[str, Any] = {name: Setting("raised", (value_of(nominal) or 0.0) + error.value)}
        return replace(self, **change)

    def ring_radii(self) -> Radii | None:
        """The inner and outer radius of the baseline's annulus, in radians, if the user gave them."""
        return value_of(self.baseline_ring)

    def taper_radii(self) -> Radii | None:
        """The radii at which the taper starts and ends, in radians, if there is one."""
        return value_of(self.taper)


@dataclass(frozen=True, eq=False)
class CorrectionContext:
    """The facts about the beam map and the survey that the corrections to the azimuthal modes depend on.

    Attributes
    ----------
    fwhm
        The fitted FWHM along the major axis, in radians.
    pixels
        For each map that went into the beam, its weight fraction and its 2×2 pixel matrix in radians (see `Image`).
        Empty if the beam did not come from a map.
    noise_floor
        The power that the map's white noise adds to B².
    noise_radius
        The radius of a disc with the area of the noisy part of the map, in radians.
    scan_speed
        The survey's speed on the sky, in rad/s, if it is known.
    """

    fwhm: float
    pixels: tuple[tuple[float, Array], ...]
    noise_floor: float
    noise_radius: float
    scan_speed: float | None


def taper(radius: Array, inner: float, outer: float) -> Array:
    """A raised-cosine apodisation at each `radius`: 1 within `inner`, 0 beyond `outer`, and ½(1 + cos πt) between.

    t = (radius − inner) / (outer − inner). All three radii are in the same unit.
    """
    t = np.asarray((radius - inner) / (outer - inner))
    # The cosine is slow, and most of a map lies outside the transition.
    is_inside, is_outside = t <= 0, t >= 1
    cosine = np.cos(np.pi * t, out=np.where(is_inside, 1.0, -1.0), where=~(is_inside | is_outside))
    return np.asarray(0.5 + 0.5 * cosine)


ModeCorrection = Callable[[Array, Array, Corrections, CorrectionContext], Array]
"""One step of correction. It takes azimuthal modes b_m(k) of shape (m, k), and their wavenumbers in rad⁻¹. It returns
the corrected modes, perhaps with more rows; or the same modes, if its correction is off."""


def _subtract_noise(b: Array, k: Array, corrections: Corrections, context: CorrectionContext) -> Array:
    """Remove the expected power of the map's white noise from the modes b[m, k]."""
    if not (corrections.subtract_noise and context.noise_floor):
        return b
    return subtract_noise_power(b, k, context.noise_floor, context.noise_radius)


def _deconvolve_disc(b: Array, k: Array, corrections: Corrections, context: CorrectionContext) -> Array:
    """Divide the modes b[m, k] by 2 J₁(kr)/(kr), for a source of angular radius r."""
    return b / disc_transfer(k, corrections.disc.value) if corrections.disc else b


def _deconvolve_map_pixel(b: Array, k: Array, corrections: Corrections, context: CorrectionContext) -> Array:
    """Divide the beam's transform by that of the map's pixel; for a stack, by the weighted mean over its maps."""
    if not (corrections.remove_map_pixel and context.pixels):
        return b

    def inverse_transfer(kx: Array, ky: Array) -> Array:
        transfers = [weight * map_pixel_transfer(kx, ky, matrix) for weight, matrix in context.pixels]
        return 1 / np.sum(transfers, axis=0)

    return azimuthal.apply_transfer(b, k, inverse_transfer, _MAP_PIXEL_MODES)


def _convolve_jitter(b: Array, k: Array, corrections: Corrections, context: CorrectionContext) -> Array:
    """Multiply the modes b[m, k] by exp(−k²σ²/2), for Gaussian pointing jitter of rms σ on each axis."""
    return b * np.exp(-0.5 * (k * corrections.jitter.value) ** 2) if corrections.jitter else b


def lag_mode_count(b: Array, k: Array, lag: float) -> int:
    """How many azimuthal modes a time constant adds to b[m, k], if it smears the beam by `lag` radians."""
    highest_k = k[azimuthal.power(b) > _NEGLIGIBLE_POWER].max(initial=0)
    return int(_LAG_MODES_PER_RADIAN * lag * highest_k) + _LAG_EXTRA_MODES


def _convolve_time_constant(b: Array, k: Array, corrections: Corrections, context: CorrectionContext) -> Array:
    """Multiply the beam's transform by 1/(1 − i k·v τ), or by its real part for a scan that runs both ways."""
    if not (corrections.time_constant and context.scan_speed):
        return b
    lag = corrections.time_constant.value * context.scan_speed
    if lag > _LONGEST_LAG_IN_FWHM * context.fwhm:
        raise InputError(
            f"the time constant smears the beam over more than {_LONGEST_LAG_IN_FWHM} times its FWHM. "
            "Check the time constant and --scan-speed.",
            "scan_speed",
        )
    angle = value_of(corrections.sweep_angle) or 0.0
    transfer = partial(time_constant_transfer, lag=lag, angle=angle, sweep=corrections.sweep)
    return azimuthal.apply_transfer(b, k, transfer, lag_mode_count(b, k, lag))


MEASUREMENT_CORRECTIONS: tuple[ModeCorrection, ...] = (_subtract_noise, _deconvolve_disc, _deconvolve_map_pixel)
"""The steps, in order, that remove what measuring the beam added to it. They apply only up to the highest wavenumber
that the measurement resolves."""
SURVEY_SMEARINGS: tuple[ModeCorrection, ...] = (_convolve_jitter, _convolve_time_constant)
"""The steps, in order, that add the smearing of the beam during the survey. They apply at every wavenumber."""
