"""Times as logs write them, turned into MJD."""

import re

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError

_UNIX_EPOCH = 40587.0


def from_iso(texts: list[str] | tuple[str, ...]) -> Array:
    cleaned = [re.sub(r"\s*(Z|UTC|\+00:?00)$", "", text.strip()).replace("/", "-") or "NaT" for text in texts]
    for text in cleaned:
        if not re.fullmatch(r"NaT|\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?", text):
            raise InputError(f"the time {text[:40]!r} is not understood. Write times as 2027-06-01 13:00:00, in UTC.")
    try:
        moments = np.array(cleaned, "datetime64[us]")
    except ValueError as error:
        raise InputError(f"a time does not exist ({error}). Correct it.") from None
    return (moments - np.datetime64("1970-01-01")) / np.timedelta64(1, "D") + _UNIX_EPOCH


def _from_digits(values: Array) -> Array:
    """YYYYMMDDhhmmss.s"""
    known = (values > 1e13) & (values < 1e14)
    date, clock = np.divmod(np.where(known, values, 2e13), 1e6)
    year, month, day = (part.astype(int) for part in (date // 10000, date // 100 % 100, date % 100))
    days = ((year - 1970) * 12 + month - 1).astype("datetime64[M]").astype("datetime64[D]").astype(int) + day - 1
    seconds = clock // 10000 * 3600 + clock // 100 % 100 * 60 + clock % 100
    return np.where(known, _UNIX_EPOCH + days + seconds / 86400, np.nan)


def from_numbers(values: Array) -> Array | None:
    """From MJD, JD, Unix seconds or YYYYMMDDhhmmss.s, told apart by size. None if they are none of these."""
    finite = values[np.isfinite(values)]
    typical = np.median(finite) if len(finite) else 0
    if 1.9e13 < typical < 2.2e13:
        return _from_digits(values)
    if 3e8 < typical < 5e9:
        return values / 86400 + _UNIX_EPOCH
    if 2.43e6 < typical < 2.5e6:
        return values - 2400000.5
    # Seconds from the start of a run can be this large too, but they span more than a log's days.
    return values if 4e4 < typical < 9e4 and finite.min() > 4e4 else None
