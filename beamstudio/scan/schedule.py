"""A survey not yet flown: constant-elevation scans, turned into samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.frames import ROLL
from ..core.notes import Note
from ..core.units import DEGREE
from .orientation import equatorial, parallactic_angle
from .pixel import parse_pixel
from .samples import Samples

SCHEDULE_CELL = parse_pixel("1deg")
_AZIMUTH_STEP = 0.25 * DEGREE
_TIME_STEP = 120 / 86400
_SCANS_AT_ONCE = 16


def _midpoints(start: float, stop: float, step: float) -> Array:
    count = max(1, int(np.ceil((stop - start) / step)))
    return start + (stop - start) * (np.arange(count) + 0.5) / count


@dataclass(frozen=True, eq=False)
class Schedule:
    """Each row of `scans` is start and stop (MJD), boresight angle, az min, az max and elevation."""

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

    def row_ranges(self) -> Sequence[int]:
        return range(0, len(self.scans), _SCANS_AT_ONCE)

    def read(self, row_range: int) -> Samples:
        parts = [self._scan(*row) for row in self.scans[row_range : row_range + _SCANS_AT_ONCE]]
        beta, weight, ra, dec = np.hstack(parts)
        return Samples(beta, weight, ra, dec)

    def _scan(self, start: float, stop: float, roll: float, low: float, high: float, el: float) -> list[Array]:
        """β, weight, RA and dec: the scan's duration in seconds, spread evenly in azimuth and time."""
        az = _midpoints(low, high if high >= low else high + 2 * np.pi, _AZIMUTH_STEP)
        mjd = _midpoints(start, stop, _TIME_STEP)[:, None]
        ra, dec = equatorial(az, np.array(el), mjd, self.latitude, self.longitude)
        beta = parallactic_angle(az, np.array(el), self.latitude) + ROLL * roll
        weight = 86400 * (stop - start) / ra.size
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
