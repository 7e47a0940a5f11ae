"""litebird_sim's rotations that vary in time: quaternions at a slow, even rate, which it interpolates to the samples.

A start time is in seconds, unless the simulation was given a date. The time-ordered data then hold it as an MJD in
text, and the quaternions as astropy prints it.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ..tables.stores import decode_attribute
from .times import SECONDS_PER_DAY

_START_ROUNDING = 0.01
"""A judgement: the fraction of a step by which samples may start early, as times are rounded."""
_MJD_ZERO = 2_400_000.5
"""The Julian date of MJD 0."""
_SAVE_POINTINGS = "Save it with its full pointings."


class QuaternionSeries(NamedTuple):
    """Where a rotation is stored, and when each of its rows applies.

    Attributes
    ----------
    stored
        The name of its dataset; or the quaternions themselves, with shape (time, 4).
    start, rate
        The first row's time in seconds after the observation's first sample, and the number of rows per second.
    """

    stored: str | Array
    start: float = 0.0
    rate: float = 1.0

    def rows(self, file: Any) -> Any:
        """Its quaternions, as a dataset or an array."""
        return file[self.stored] if isinstance(self.stored, str) else self.stored


def _start_seconds(value: Any, is_dated: bool) -> float:
    """A start time in seconds, counted from MJD 0 if the simulation has a date."""
    from astropy.time import Time

    value = decode_attribute(value)
    with suppress(ValueError):
        number = float(value)
        return number if not is_dated else SECONDS_PER_DAY * (number - _MJD_ZERO if number > _MJD_ZERO else number)
    try:
        return float(SECONDS_PER_DAY * Time(value).mjd)
    except ValueError:
        raise InputError(f"its start time {value!r} is neither a number nor a date. {_SAVE_POINTINGS}") from None


def timed_series(stored: str | Array, timing: Mapping[str, Any], tod: Mapping[str, Any]) -> QuaternionSeries:
    """A series with the `start_time` and `sampling_rate_hz` in `timing`, relative to the attributes of the `tod`."""
    if timing.get("start_time") is None or not timing.get("sampling_rate_hz") or "start_time" not in tod:
        name = stored if isinstance(stored, str) else "a detector's quaternion"
        raise InputError(f"the start_time or sampling_rate_hz of {name} or of the data is missing. {_SAVE_POINTINGS}")
    is_dated = bool(tod.get("mjd_time"))
    start = _start_seconds(timing["start_time"], is_dated) - _start_seconds(tod["start_time"], is_dated)
    return QuaternionSeries(stored, start, float(timing["sampling_rate_hz"]))


def rotations_at(file: Any, series: QuaternionSeries, seconds: Array, detector: QuaternionSeries | None = None) -> Any:
    """A scipy `Rotation` for each of these increasing times, by spherical linear interpolation.

    With a `detector`, it is the product series × detector, which is formed before interpolating, as litebird_sim does.
    """
    from scipy.spatial.transform import Rotation, Slerp

    stored = series.rows(file)
    if len(stored) == 1:
        fixed = Rotation.from_quat(np.repeat(stored[:], len(seconds), axis=0))
        return fixed * rotations_at(file, detector, seconds) if detector else fixed
    rows = (seconds - series.start) * series.rate
    if rows[0] < -_START_ROUNDING or rows[-1] > len(stored):
        raise InputError(f"its quaternions do not cover its samples' times. {_SAVE_POINTINGS}")
    first = min(int(max(rows[0], 0)), len(stored) - 2)
    knots = Rotation.from_quat(stored[first : max(int(rows[-1]) + 2, first + 2)])
    knot_rows = first + np.arange(len(knots))
    if detector:
        knots = knots * rotations_at(file, detector, series.start + knot_rows / series.rate)
    return Slerp(knot_rows, knots)(rows.clip(first, knot_rows[-1]))
