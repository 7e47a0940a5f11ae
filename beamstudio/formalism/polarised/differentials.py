"""The differential parameters: what if the two detectors of each orthogonal pair differed, or every angle were wrong?

PARAMETERS is their one table. The options and their help, the limits, the requirements, the app's sliders and the
report all come from it. To add a parameter, add its entry there. Its `option` is a public name, so also declare that as
a field of `Study` (study/record.py) and a keyword of `effective_window` (api/window.py); a test fails until you have.
An effect that `Distortion` cannot yet express, such as a time constant, also needs a field there, with its terms in
`combined_with`, `transfer` and, if it has a direction, `keeps_symmetry`.

Every direction here, φ included, is counter-clockwise from +y, as polarisation angles are.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ...beam import azimuthal
from ...core import units
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.settings import Setting
from ...core.units import DEGREE, percent, show_angle
from ..bounds import MIN_POWER

SIDES = (1, -1)
"""The first and the second detector of a pair."""

_ADDED_MODES = 8
"""Azimuthal modes that a distortion may add on either side. At the limits below, those beyond hold under 1e-4 of the
amplitude wherever the beam has signal."""
DIRECTIONS = np.linspace(0, 2 * np.pi, 4 * _ADDED_MODES, endpoint=False)[:, None]
"""The φ at which a transfer function is sampled for its azimuthal modes, with shape (φ, 1)."""
_MAX_EXPONENT = 30
"""A narrower beam's transfer function grows as exp(+k² Δσ²/2). It is capped where the beam itself has long vanished."""
_NEGLIGIBLE_MODE, _NEGLIGIBLE_FIRST_ORDER_MODE = 1e-10, 1e-4
"""Modes of a transfer function below this fraction of its largest are skipped. The leakage is a difference of nearly
equal beams, and so needs ten digits; the first-order correction to it needs only four."""


class Directed(NamedTuple):
    """A size, and its direction in the beam's frame: radians counter-clockwise from +y."""

    size: float
    angle: float = 0.0


Variances = Mapping[int, float]
"""For each side of the pairs, the mean (σ_a² + σ_b²)/2 of the Gaussians fitted to its beams, in rad²."""


@dataclass(frozen=True)
class Distortion:
    """A change to one detector's beam. Every differential parameter is expressed as one of these.

    Attributes
    ----------
    gain, width
        Factors on the beam's amplitude, and on its size. The whole beam is rescaled: B̃(k) becomes B̃(`width` × k).
    elongation
        e e^(2iθ): the ellipticity e = (σ_a² − σ_b²)/(σ_a² + σ_b²) that is added along θ, keeping σ_a² + σ_b².
    offset
        d e^(iθ): a shift of the beam's centre by d radians along θ.
    rotation
        The true polarisation angle minus the assumed one, in radians.
    """

    gain: float = 1.0
    width: float = 1.0
    elongation: complex = 0j
    offset: complex = 0j
    rotation: float = 0.0

    def combined_with(self, other: "Distortion") -> "Distortion":
        """Both changes together. No field may be left out: a test checks that."""
        return Distortion(
            self.gain * other.gain,
            self.width * other.width,
            self.elongation + other.elongation,
            self.offset + other.offset,
            self.rotation + other.rotation,
        )

    @property
    def keeps_symmetry(self) -> bool:
        """Whether its transfer function is the same in every direction."""
        return not (self.elongation or self.offset)

    def _exponent_per_variance(self, k: Array, phi: Array | float) -> Array:
        return np.asarray(-0.5 * (self.width * k) ** 2 * (self.elongation * np.exp(-2j * phi)).real)

    def transfer(self, k: Array, phi: Array | float, variance: float) -> Array:
        """The factor on the rescaled transform B̃(width × k, φ): gain × exp(−k² Δσ²(φ)/2 − i k·offset).

        Δσ²(φ) = width² × `variance` × Re(elongation e^(−2iφ)), which is exact for a Gaussian whose (σ_a² + σ_b²)/2 is
        `variance`, in rad². `k` in inverse radians and `phi` in radians broadcast together.
        """
        exponent = np.minimum(variance * self._exponent_per_variance(k, phi), _MAX_EXPONENT)
        return np.asarray(self.gain * np.exp(exponent - 1j * k * (self.offset * np.exp(-1j * phi)).real))

    def transfer_slope(self, k: Array, phi: Array, variance: float) -> Array:
        """The derivative of `transfer` by the variance."""
        return np.asarray(self._exponent_per_variance(k, phi) * self.transfer(k, phi, variance))


class Unit(Enum):
    """What a differential parameter's size measures."""

    FRACTION = auto()
    OFFSET = auto()
    """An angle on the sky. The table gives its sizes in units of the beam's σ."""
    ROTATION = auto()


@dataclass(frozen=True)
class DifferentialParameter:
    """One way in which the detectors may differ from what the map maker assumes.

    Attributes
    ----------
    name, title, short_title
        Its key in `Curves.requirements`, what messages call it, and the label of its slider.
    option, example, help
        The name of its flag, keyword and study key; a value as it is typed; and its line of `--help`.
    unit
        What its size measures.
    distortion
        Its template: from one detector's part of the size, and the direction, to that detector's change of beam.
    limit
        The largest size that is accepted, beyond which the template no longer describes the error.
    probe
        A size small enough for Δr to be quadratic in it, and large enough for Δr to be far above rounding error.
    slider_end
        The end of its slider in the app: several times what a real instrument shows.
    direction
        The direction that is assumed if none is typed, in radians; or None if it has none.
    within_pairs
        If true, it is the first detector's value minus the second's, and each takes half. Otherwise all share it.
    spin
        Its effect goes round this many times as its direction goes round once.
    """

    name: str
    title: str
    short_title: str
    option: str
    example: str
    help: str
    unit: Unit
    distortion: Callable[[float, float], Distortion]
    limit: float
    probe: float
    slider_end: float
    direction: float | None = None
    within_pairs: bool = True
    spin: int = 0

    @property
    def axes(self) -> tuple[float, ...]:
        """Directions, in radians, whose effects add up to that of any other: x and y, or plus and cross."""
        return (0.0, np.pi / (2 * self.spin)) if self.spin else (0.0,)

    def scaled(self, size: float, sigma: float) -> float:
        """One of the table's sizes as a fraction or in radians, for a beam whose σ is `sigma` radians."""
        return size * sigma if self.unit is Unit.OFFSET else size

    @property
    def is_plain_fraction(self) -> bool:
        return self.unit is Unit.FRACTION and self.direction is None

    def parse(self, text: str) -> Directed:
        """A value as it is typed: a size, followed by "@" and a direction if the parameter has one."""
        size, _, direction = (text, "", "") if self.direction is None else text.partition("@")
        what = self.title.lower()
        return Directed(
            units.fraction(size, what) if self.unit is Unit.FRACTION else units.angle(size, what, positive=False),
            units.angle(direction, "the direction", positive=False) if size != text else self.direction or 0.0,
        )

    def value_from(self, stored: Setting[Directed] | float | None) -> Directed:
        """From what a study stores under the parameter's `option`."""
        return stored.value if isinstance(stored, Setting) else Directed(stored or 0.0, self.direction or 0.0)

    def as_typed(self, size: float) -> str:
        """A size to three digits, in a form that `parse` reads."""
        if self.unit is Unit.FRACTION:
            return f"{100 * size:.3g}%"
        return units.write_angle(size, 3) if self.unit is Unit.OFFSET else f"{size / DEGREE:.3g}deg"

    def show(self, size: float) -> str:
        """A size to two digits, with its unit."""
        if self.unit is Unit.FRACTION:
            return percent(size)
        return show_angle(size, 2) if self.unit is Unit.OFFSET else f"{size / DEGREE:.2g}°"


PARAMETERS = (
    DifferentialParameter(
        name="gain",
        title="Differential gain",
        short_title="Gain",
        option="diff_gain",
        example="0.1%",
        help="differential gain: the fractional difference in gain within each detector pair",
        unit=Unit.FRACTION,
        distortion=lambda size, _: Distortion(gain=1 + size),
        limit=0.2,
        probe=1e-3,
        slider_end=0.02,
    ),
    DifferentialParameter(
        name="pointing",
        title="Differential pointing",
        short_title="Pointing",
        option="diff_pointing",
        example="5arcsec@0deg",
        help="differential pointing: the offset between the beams of each pair, and its direction (default 0deg)",
        unit=Unit.OFFSET,
        distortion=lambda size, direction: Distortion(offset=size * np.exp(1j * direction)),
        limit=1.0,
        probe=0.02,
        slider_end=0.2,
        direction=0.0,
        spin=1,
    ),
    DifferentialParameter(
        name="width",
        title="Differential beam width",
        short_title="Width",
        option="diff_width",
        example="1%",
        help="differential beam width: the fractional difference in FWHM within each detector pair",
        unit=Unit.FRACTION,
        distortion=lambda size, _: Distortion(width=1 + size),
        limit=0.2,
        probe=1e-2,
        slider_end=0.1,
    ),
    DifferentialParameter(
        name="ellipticity",
        title="Differential ellipticity",
        short_title="Ellipticity",
        option="diff_ellipticity",
        example="1%@45deg",
        help="differential ellipticity within each detector pair, and its direction (default 45deg)",
        unit=Unit.FRACTION,
        distortion=lambda size, direction: Distortion(elongation=size * np.exp(2j * direction)),
        limit=0.2,
        probe=1e-2,
        slider_end=0.1,
        direction=45 * DEGREE,
        spin=2,
    ),
    DifferentialParameter(
        name="angle",
        title="Polarisation angle error",
        short_title="Angle error",
        option="angle_error",
        example="0.5deg",
        help="polarisation angle error: every detector's true angle minus the assumed one",
        unit=Unit.ROTATION,
        distortion=lambda size, _: Distortion(rotation=size),
        limit=10 * DEGREE,
        probe=1e-2,
        slider_end=2 * DEGREE,
        within_pairs=False,
    ),
)
BY_NAME = {parameter.name: parameter for parameter in PARAMETERS}
_POSITION = {parameter.name: position for position, parameter in enumerate(PARAMETERS)}


@dataclass(frozen=True)
class Differentials:
    """A value for each of the PARAMETERS, in their order. By default all are zero."""

    values: tuple[Directed, ...] = tuple(parameter.value_from(None) for parameter in PARAMETERS)

    def __getitem__(self, name: str) -> Directed:
        return self.values[_POSITION[name]]

    def with_size(self, name: str, size: float) -> "Differentials":
        """With one parameter's size changed, and its direction kept."""
        return self.with_value(name, self[name]._replace(size=size))

    def with_value(self, name: str, value: Directed) -> "Differentials":
        """With one parameter's size and direction changed."""
        values = list(self.values)
        values[_POSITION[name]] = value
        return replace(self, values=tuple(values))

    def zeroed(self) -> "Differentials":
        """With every size zero, and every direction kept."""
        return Differentials(tuple(value._replace(size=0.0) for value in self.values))

    @property
    def needs_pairs(self) -> bool:
        return any(self[parameter.name].size for parameter in PARAMETERS if parameter.within_pairs)

    def distortion(self, side: int) -> Distortion:
        """The change to the first (+1) or second (−1) detector of a pair, or to one with no partner (0)."""
        total = Distortion()
        for parameter, (size, direction) in zip(PARAMETERS, self.values, strict=True):
            own_part = side * size / 2 if parameter.within_pairs else size
            total = total.combined_with(parameter.distortion(own_part, direction))
        return total

    def check_limits(self, sigma: float = np.inf) -> None:
        """Refuse a difference within a pair that is past its limit, for a beam whose σ is `sigma` radians.

        An error that all detectors share is exact at any size, so its limit only ends the search for a requirement.
        """
        for parameter in PARAMETERS:
            limit = parameter.scaled(parameter.limit, sigma)
            if parameter.within_pairs and not abs(self[parameter.name].size) <= limit:
                shown = parameter.show(limit) + (", the beam's σ" if parameter.unit is Unit.OFFSET else "")
                flag = "--" + parameter.option.replace("_", "-")
                cause = f"the {parameter.title.lower()} is past the limit of {shown}."
                raise InputError(f"{cause} Lower it, as in {flag} {parameter.example}.", parameter.option)


def apply_differentials(
    sums: Array, differentials: Differentials, k: Array, variances: Variances, departures: Array | None = None
) -> Array:
    """Distort the beams on each side of the pairs, and add the two sides.

    Each side's beams are multiplied by its transfer function T(k, φ), which convolves their azimuthal modes with T's.
    An angle error δγ then multiplies Q̃ ± iŨ by e^(±2iδγ).

    Parameters
    ----------
    sums
        The map maker's sums of beams, with shape (side, spin, Stokes part, basis beam, m = −M … M, k). Each
        side's must already be rescaled by its `Distortion.width`.
    differentials
        The sizes and directions of the differential parameters.
    k
        Wavenumbers, in inverse radians.
    variances
        The mean variance of each side's fitted Gaussians, for which T is exact.
    departures
        The same sums, with each beam weighted by how its own variance differs from its side's mean. With them, each
        beam's ellipticity is changed according to its own size, to first order in that difference.

    Returns
    -------
    The sums without their first axis, and with more azimuthal modes if the distortion is not symmetric.
    """
    distortions = {side: differentials.distortion(side) for side in SIDES}
    if all(distortion.keeps_symmetry for distortion in distortions.values()):
        total = sums[0] * distortions[SIDES[0]].gain + sums[1] * distortions[SIDES[1]].gain
    else:
        transfers = [distortions[side].transfer(k, DIRECTIONS, variances[side]) for side in SIDES]
        total = _sum_of_products(sums, transfers, _NEGLIGIBLE_MODE)
        if departures is not None:
            slopes = [distortions[side].transfer_slope(k, DIRECTIONS, variances[side]) for side in SIDES]
            total += _sum_of_products(departures, slopes, _NEGLIGIBLE_FIRST_ORDER_MODE)
    if rotation := differentials.distortion(0).rotation:
        total = total * np.exp(2j * rotation * np.array([0, 1, -1]))[:, None, None, None]
    return np.asarray(total)


def _sum_of_products(terms: Array, factors: list[Array], negligible: float) -> Array:
    """The azimuthal modes of Σ_j term_j(k, φ) × factor_j(k, φ), by convolution in m.

    Each term is given as modes, with shape (spin, Stokes part, basis beam, m, k), and each factor as values, with shape
    (φ, k). A factor's modes below `negligible` times its largest are skipped.
    """
    length = terms.shape[4]
    total = azimuthal.resize_modes(np.zeros_like(terms[0]), length // 2 + _ADDED_MODES, 3)
    for term, factor_modes in zip(terms, np.fft.fft(factors, axis=1, norm="forward"), strict=True):
        sizes = np.abs(factor_modes).max(axis=1)
        threshold = max(negligible * sizes.max(), MIN_POWER)
        for m in range(-_ADDED_MODES, _ADDED_MODES + 1):
            if sizes[m] > threshold:
                total[..., _ADDED_MODES + m : _ADDED_MODES + m + length, :] += term * factor_modes[m]
    return total
