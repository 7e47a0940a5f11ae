"""The pointing of a planned ground-based survey, generated from its schedule of constant-elevation scans."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.frames import ROLL_SIGN
from ..core.notes import Note
from ..core.reading import Reading
from ..core.units import DEGREE
from .orientation import equatorial, parallactic_angle
from .pixel import parse_pixel
from .samples import Samples

SCHEDULE_CELL = parse_pixel("1deg")
"""The default cell for a schedule. The two steps below put several samples in each such cell on every scan."""
_SECONDS_PER_DAY = 86400
_AZIMUTH_STEP = 0.25 * DEGREE
"""A quarter of the default cell."""
_TIME_STEP = 120 / _SECONDS_PER_DAY
"""In days. The sky rotates by 0.5° in this time, which is half of the default cell."""
_SCANS_AT_ONCE = 16
"""Scans in one row range. At an hour and 60° of azimuth each, that is about 10⁵ samples, or a few MB."""


def _bin_centres(start: float, stop: float, step: float) -> Array:
    count = max(1, int(np.ceil((stop - start) / step)))
    return start + (stop - start) * (np.arange(count) + 0.5) / count


@dataclass(frozen=True, eq=False)
class Schedule:
    """A `Source` of boresight samples for a list of constant-elevation scans.

    The orientation is β = q − (boresight angle), where q is the parallactic angle. Positions are RA and dec of date.

    Attributes
    ----------
    latitude, longitude
        The site, in radians. Longitude is positive to the east.
    scans
        Shape (scan, 6): the start and stop as MJD; then the boresight angle, the lowest and highest azimuth, and the
        elevation, in radians. Azimuth runs from north through east.
    """

    name: str
    latitude: float
    longitude: float
    scans: Array
    notes: tuple[Note, ...] = ()
    frame: str | None = "sky"
    system: str = "C"
    is_schedule: bool = True
    weighting: str = "duration"
    assumed: tuple[str, ...] = ("β is the parallactic angle minus the boresight angle, as in TOAST",)
    reading: Reading | None = None

    def row_ranges(self) -> Sequence[int]:
        return range(0, len(self.scans), _SCANS_AT_ONCE)

    def read(self, row_range: int) -> Samples:
        parts = [self._sample_scan(*row) for row in self.scans[row_range : row_range + _SCANS_AT_ONCE]]
        beta, weight, ra, dec = np.hstack(parts)
        return Samples(beta, weight, ra, dec)

    def _sample_scan(
        self, start: float, stop: float, roll: float, az_min: float, az_max: float, el: float
    ) -> list[Array]:
        """β, weight, RA and dec on a regular grid in azimuth and time. The weights sum to the duration in seconds."""
        if az_max < az_min:  # The scan crosses north.
            az_max = az_max + 2 * np.pi
        az = _bin_centres(az_min, az_max, _AZIMUTH_STEP)
        mjd = _bin_centres(start, stop, _TIME_STEP)[:, None]
        ra, dec = equatorial(az, np.array(el), mjd, self.latitude, self.longitude)
        beta = parallactic_angle(az, np.array(el), self.latitude) + ROLL_SIGN * roll
        weight = _SECONDS_PER_DAY * (stop - start) / ra.size
        return [np.broadcast_to(column, ra.shape).ravel() for column in (beta, weight, ra, dec)]

    def describe(self) -> dict[str, Any]:
        return {
            "format": "TOAST ground schedule",
            "scans": len(self.scans),
            "hours": round(float(24 * (self.scans[:, 1] - self.scans[:, 0]).sum()), 3),
            "site": f"{self.latitude / DEGREE:.6g},{self.longitude / DEGREE:.6g}deg",
            "orientation": "parallactic angle minus boresight angle",
            "assumed": list(self.assumed),
        }
