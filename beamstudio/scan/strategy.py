"""A satellite's scan strategy: its pointing in ecliptic coordinates, from two angles and two periods.

The spin axis is at an angle α from the anti-Sun direction and precesses about it. The boresight is at an angle from
the spin axis that the literature calls β; here it is `boresight_angle`, since β is the beam's orientation.

Conventions
-----------
The anti-Sun direction starts at longitude 0 and moves uniformly east along the ecliptic. The spin and the precession
are right-handed, about the spin axis and the anti-Sun direction. At time 0, the spin axis leans from the anti-Sun
direction towards the north ecliptic pole, and the boresight leans further the same way. The beam's +y axis points
towards the spin axis, unless the focal plane comes from a program with another convention (spin_axis.py).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import ducc0
import numpy as np

from ..core import units
from ..core.arrays import THREADS, Array
from ..core.errors import InputError
from ..core.notes import Note, Remedy
from .offset_pointing import pointing_from_vectors
from .pixel import Pixel
from .samples import Samples

PREFIX = "satellite:"
"""What marks a --scan value as a scan strategy and not a file."""
YEAR = 365.25 * 86400
"""In seconds."""
MISSIONS = {
    "litebird": "45deg,50deg,20min,192.348min",
    "pico": "26deg,69deg,60s,10h",
    "planck": "7.5deg,85deg,60s,0.5yr",
    "wmap": "22.5deg,70deg,129.3s,1h",
}
"""Precession angle, boresight angle, spin period and precession period."""

TOWARDS_SPIN_AXIS = "the beam's +y axis points towards the spin axis"
"""What a strategy assumes by default. Stored summaries hold these words."""

_DEFAULT_NSIDE = 32
"""Cells of 1.8°. A satellite's orientations vary over tens of degrees, and the cost of finer cells grows as nside³."""
_MIN_NSIDE = 4
"""Cells of 15°. Between coarser ones, the orientations of neighbours have little in common."""
_MAX_NSIDE = 128
"""With 33 modes m, a full sky of these cells nearly fills a summary's budget of 2²³ moments."""
_MAX_YEARS = 100
"""Longer than any mission, so a longer duration is taken to be a mistake in the unit."""
_MIN_BORESIGHT_ANGLE = 0.01
"""In radians. On the spin axis itself, the direction towards that axis is undefined."""

_SAMPLES_PER_SPIN = 2048
"""Steps of at most 0.18°, which is under half of the finest cell."""
_MAX_SAMPLED_SPINS = 500
"""Up to this many spins, or about 10⁶ samples, the pointing is followed sample by sample."""
_SAMPLES_PER_RANGE = 64 * _SAMPLES_PER_SPIN
"""Samples that are generated together. Each array of them is 1 MiB."""
_QUASI_RANDOM_SAMPLES = 1 << 18
"""Samples that represent a longer strategy when no cells are wanted. Their mean of e^(−imβ) is off by about 0.002
if they behave as random ones, and by less since they are spread evenly."""

_AXIS_POINTS_PER_ELL = 8
"""Points along one precession cycle of the spin axis, divided by ℓ_max: four times the Nyquist rate."""
_NYQUIST_POINTS_PER_ELL = 2
_MIN_AXIS_POINTS = 1000
"""A floor for durations that are a small part of one cycle, at negligible cost."""
_MAX_AXIS_POINTS = 1 << 19
"""Bounds the transform's time, and its arrays to tens of MB."""
_AXIS_EPSILON = 1e-8
"""The accuracy of that transform: negligible beside the 0.4% to which the method is tested."""

_GOLDEN_RATIO = (np.sqrt(5) - 1) / 2
"""Its multiples, modulo 1, fill the unit interval evenly however many are taken."""


@dataclass(frozen=True, eq=False)
class ScanStrategy:
    """A `Source` of boresight samples for a spinning, precessing satellite. Weights are durations in seconds.

    Attributes
    ----------
    precession_angle
        From the anti-Sun direction to the spin axis, in radians.
    boresight_angle
        From the spin axis to the boresight, in radians.
    spin_period, precession_period, duration
        In seconds.
    spin_axis_angle
        The direction from the boresight to the spin axis, in radians counter-clockwise from the beam's +y axis.
    """

    name: str
    precession_angle: float
    boresight_angle: float
    spin_period: float
    precession_period: float
    duration: float
    notes: tuple[Note, ...] = ()
    frame: str | None = "sky"
    system: str = "E"
    is_schedule: bool = True
    weighting: str = "duration"
    assumed: tuple[str, ...] = (TOWARDS_SPIN_AXIS,)
    spin_axis_angle: float = 0.0

    def with_spin_axis_at(self, angle: float) -> "ScanStrategy":
        """The same strategy, for a focal plane that has the spin axis at this `spin_axis_angle`."""
        assumption = (
            f"the spin axis is {angle / units.DEGREE:g}° counter-clockwise from the focal plane's +y axis, "
            "as in the program that defined the focal plane"
        )
        return replace(self, spin_axis_angle=angle, assumed=(assumption,))

    @property
    def is_long(self) -> bool:
        """Whether there are so many spins that the spin phase is treated as independent of the precession."""
        return self.duration > _MAX_SAMPLED_SPINS * self.spin_period

    def _spin_frame(self, time: Array) -> Array:
        """Unit vectors at spin phases 0 and 90°, and along the spin axis, with shape (vector, component, time).

        `time` is in seconds. The components are ecliptic, with +x pointing away from the Sun at time 0.
        """
        orbit_phase, precession_phase = 2 * np.pi * time / YEAR, 2 * np.pi * time / self.precession_period
        anti_sun = np.array([np.cos(orbit_phase), np.sin(orbit_phase), np.zeros_like(time)])
        prograde = np.array([-np.sin(orbit_phase), np.cos(orbit_phase), np.zeros_like(time)])
        pole = np.array([[0.0], [0], [1]])
        radial = pole * np.cos(precession_phase) - prograde * np.sin(precession_phase)
        tangential = -pole * np.sin(precession_phase) - prograde * np.cos(precession_phase)
        cos, sin = np.cos(self.precession_angle), np.sin(self.precession_angle)
        return np.array([radial * cos - anti_sun * sin, tangential, anti_sun * cos + radial * sin])

    def _samples(self, time: Array, spin_phase: Array, weight: float) -> Samples:
        """The boresight's samples at these times in seconds and spin phases in radians, each with the same `weight`.

        The boresight lies at `boresight_angle` from the spin axis, which it sees at `spin_axis_angle` from its +y.
        """
        at_zero, at_quarter, spin_axis = self._spin_frame(time)
        radial = at_zero * np.cos(spin_phase) + at_quarter * np.sin(spin_phase)
        cos, sin = np.cos(self.boresight_angle), np.sin(self.boresight_angle)
        lon, lat, beta = pointing_from_vectors(spin_axis * cos + radial * sin, spin_axis * sin - radial * cos)
        return Samples(beta - self.spin_axis_angle, np.full(len(time), weight), lon, lat)

    def quasi_random_samples(self, count: int) -> Samples:
        """Samples at evenly spaced times over the whole duration, with spin phases spread evenly and independently."""
        steps = np.arange(count) + 0.5
        spin_phase = 2 * np.pi * (steps * _GOLDEN_RATIO % 1)
        return self._samples(steps * self.duration / count, spin_phase, self.duration / count)

    @property
    def _time_step(self) -> float:
        return self.spin_period / _SAMPLES_PER_SPIN

    @property
    def _sample_count(self) -> int:
        return max(round(self.duration / self._time_step), 1)

    def row_ranges(self) -> Sequence[int]:
        return [0] if self.is_long else range(0, self._sample_count, _SAMPLES_PER_RANGE)

    def read(self, row_range: int) -> Samples:
        if self.is_long:
            return self.quasi_random_samples(_QUASI_RANDOM_SAMPLES)
        stop = min(row_range + _SAMPLES_PER_RANGE, self._sample_count)
        time = self._time_step * (np.arange(row_range, stop) + 0.5)
        return self._samples(time, 2 * np.pi * time / self.spin_period, self._time_step)

    def axis_density(self, lmax: int) -> Array:
        """a_ℓm = ∫ Y*_ℓm(spin axis at t) dt over the duration, in seconds, in healpy's order."""
        period = self.precession_period
        ideal_count = _AXIS_POINTS_PER_ELL * lmax * self.duration / min(period, YEAR)
        count = int(np.clip(ideal_count, _MIN_AXIS_POINTS, _MAX_AXIS_POINTS))
        steps = np.arange(count) + 0.5
        time = self.duration * steps / count
        if count < _NYQUIST_POINTS_PER_ELL * lmax * self.duration / period:
            # Too few points to follow every precession cycle: move each within its cycle, to fill the phase evenly.
            time = (np.floor(time / period) + steps * _GOLDEN_RATIO % 1) * period
        spin_axis = self._spin_frame(time)[2]
        theta_phi = ducc0.healpix.vec2ang(np.ascontiguousarray(spin_axis.T)) % (2 * np.pi)
        weights = np.full((1, count), self.duration / count)
        return ducc0.sht.adjoint_synthesis_general(
            map=weights, spin=0, lmax=lmax, loc=theta_phi, epsilon=_AXIS_EPSILON, nthreads=THREADS
        )[0]

    def describe(self) -> dict[str, Any]:
        return {
            "format": "satellite scan strategy",
            "alpha_deg": self.precession_angle / units.DEGREE,
            "beta_deg": self.boresight_angle / units.DEGREE,
            "spin_s": self.spin_period,
            "precession_s": self.precession_period,
            "days": self.duration / 86400,
            "assumed": list(self.assumed),
        }


def is_strategy(source: str) -> bool:
    """Whether a --scan value names a satellite scan strategy."""
    return source.lower().startswith(PREFIX)


def parse_strategy(source: str, duration: float | None) -> ScanStrategy:
    """Read "satellite:litebird" or "satellite:45deg,50deg,20min,3h". `duration` is in seconds; by default a year."""
    text = source[len(PREFIX) :].strip()
    parts = MISSIONS.get(text.lower(), text).split(",")
    if len(parts) != 4:
        raise InputError(
            f"a scan strategy needs a mission ({', '.join(MISSIONS)}) or four values. Give the precession "
            f"angle α, the boresight angle β and the spin and precession periods, as in {PREFIX}{MISSIONS['litebird']}."
        )
    precession_angle = units.angle(parts[0], "α", positive=False)
    boresight_angle = units.angle(parts[1], "β")
    spin_period = units.duration(parts[2], "the spin period")
    precession_period = units.duration(parts[3], "the precession period")
    if not (
        0 <= precession_angle <= np.pi
        and _MIN_BORESIGHT_ANGLE < boresight_angle < np.pi - _MIN_BORESIGHT_ANGLE
        and spin_period <= precession_period
    ):
        raise InputError(
            "α and β must lie within 0 to 180deg, and the spin must have the shorter period. "
            "Check the order of the four values."
        )
    duration = duration or YEAR
    if duration > _MAX_YEARS * YEAR:
        raise InputError(f"the duration is past the limit of {_MAX_YEARS} years. Lower --duration.", "duration")
    return ScanStrategy(source, precession_angle, boresight_angle, spin_period, precession_period, duration)


def strategy_cell(requested: Pixel | None) -> Pixel:
    """The cell for a scan strategy: the HEALPix pixel nearest in size to the one requested, within the limits."""
    if requested is None:
        return Pixel.healpix(_DEFAULT_NSIDE)
    nside = 2 ** round(np.log2(Pixel.healpix(1).size / requested.size))
    return Pixel.healpix(int(np.clip(nside, _MIN_NSIDE, _MAX_NSIDE)))


def strategy_cell_notes(requested: Pixel | None) -> list[Note]:
    """A note if a scan strategy cannot have the cell that was requested."""
    cell = strategy_cell(requested)
    if requested is None or cell == requested:
        return []
    text = (
        f"the local window uses cells of {cell}, and not {requested}. "
        f"A scan strategy's cells are HEALPix pixels with an nside that is a power of 2, from {_MIN_NSIDE} to "
        f"{_MAX_NSIDE}."
    )
    remedy = Remedy(f"Give --cell {cell}. For other cells, give the pointing as a scan log.", cell=str(cell))
    return [Note("other cells", text, remedy, size=0)]
