"""Conversion of the times in scan logs and schedules to the Modified Julian Date (MJD), in UTC.

Numeric times seldom say what they count, so they are recognised by size. Each range below covers the years in which
the data could have been taken, and no two ranges overlap.
"""

import re

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError

SECONDS_PER_DAY = 86400
_UNIX_EPOCH_MJD = 40587.0
"""1970 January 1."""
_JD_MINUS_MJD = 2400000.5

_DIGITS_RANGE = (1.9e13, 2.2e13)
"""YYYYMMDDhhmmss, for the years 1900 to 2199."""
_UNIX_RANGE = (3e8, 5e9)
"""1979 to 2128."""
_JD_RANGE = (2.43e6, 2.5e6)
"""1941 to 2132."""
_MJD_RANGE = (4e4, 9e4)
"""1968 to 2105."""


def mjd_from_iso(texts: list[str] | tuple[str, ...]) -> Array:
    """The MJD of each ISO 8601 time in UTC, such as "2027-06-01 13:00:00". Empty text gives NaN."""
    cleaned = [re.sub(r"\s*(Z|UTC|\+00:?00)$", "", text.strip()).replace("/", "-") or "NaT" for text in texts]
    for text in cleaned:
        if not re.fullmatch(r"NaT|\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?", text):
            raise InputError(f"the time {text[:40]!r} is not understood. Write times as 2027-06-01 13:00:00, in UTC.")
    try:
        datetimes = np.array(cleaned, "datetime64[us]")
    except ValueError as error:
        raise InputError(f"a time does not exist ({error}). Correct it.") from None
    return (datetimes - np.datetime64("1970-01-01")) / np.timedelta64(1, "D") + _UNIX_EPOCH_MJD


def _mjd_from_digits(values: Array) -> Array:
    """The MJD of numbers whose digits read YYYYMMDDhhmmss.s. Any without 14 digits before the point give NaN."""
    is_valid = (values > 1e13) & (values < 1e14)
    date, clock = np.divmod(np.where(is_valid, values, 2e13), 1e6)
    year, month, day = (part.astype(int) for part in (date // 10000, date // 100 % 100, date % 100))
    unix_months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    unix_days = unix_months.astype("datetime64[D]").astype(int) + day - 1
    seconds = clock // 10000 * 3600 + clock // 100 % 100 * 60 + clock % 100
    return np.where(is_valid, _UNIX_EPOCH_MJD + unix_days + seconds / SECONDS_PER_DAY, np.nan)


def mjd_from_numbers(values: Array) -> Array | None:
    """The MJD of times given as MJD, JD, Unix seconds or YYYYMMDDhhmmss.s. None if they are not dates."""
    finite = values[np.isfinite(values)]
    median = np.median(finite) if len(finite) else 0
    if _DIGITS_RANGE[0] < median < _DIGITS_RANGE[1]:
        return _mjd_from_digits(values)
    if _UNIX_RANGE[0] < median < _UNIX_RANGE[1]:
        return values / SECONDS_PER_DAY + _UNIX_EPOCH_MJD
    if _JD_RANGE[0] < median < _JD_RANGE[1]:
        return values - _JD_MINUS_MJD
    # Seconds since the start of a run can have a median in this range too, but they begin near zero.
    if _MJD_RANGE[0] < median < _MJD_RANGE[1] and finite.min() > _MJD_RANGE[0]:
        return values
    return None
