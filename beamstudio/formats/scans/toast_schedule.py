"""Ground schedules written by TOAST, as text or as ECSV.

A schedule lists constant-elevation scans. Times are in UTC, and angles in degrees. Azimuth runs from north through
east, and the site's longitude is positive to the east. There is no column for ψ: scan/schedule.py samples each scan and
takes β = parallactic angle − boresight angle.

In the text form, fields are separated by | or by whitespace. Comments (#) and lines that contain SPECIAL are skipped.
The first line gives the site, and each further line one scan. The long form adds the fields in brackets::

    site  telescope  latitude  longitude  altitude
    start  stop  [start MJD  stop MJD]  boresight angle  patch  az min  az max  el
        [R or S, then nine fields on the Sun and Moon]  pass  sub-scan  [CTime]

The ECSV form has the columns start_time, stop_time, boresight_angle, name, azmin, azmax and el, with site_lat and
site_lon in its metadata.
"""

import re
from typing import Any

import numpy as np

from ...core import units
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.notes import Note, Remedy
from ...core.reading import Relevance
from ...scan.schedule import Schedule
from ..accounting import (
    Lacking,
    assume,
    leave_column,
    leave_detail,
    leave_other_columns,
    name_lines,
    use_column,
    use_part,
)
from ..tables.skipped_lines import without_mark
from ..tables.table import Table, find_column, read_column, read_labels
from .times import mjd_from_iso

_DATE = r"\d{4}-\d\d-\d\d[T ]+\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|\+00:00)?"
_SCAN_LINE = re.compile(rf"\W*({_DATE})[\s|]+({_DATE})(.*)")
_SHORT_FORM_FIELDS = 7
"""Fields after the two dates: boresight angle, patch, az min, az max, el, pass and sub-scan."""
_SUN_AND_MOON_FIELDS = 9
_MIN_MJD = 15_000
"""The end of 1899. It is far above any angle in degrees, so it tells the long form's MJDs from a boresight angle."""
_MAX_SCAN_DAYS = 2.0
"""A judgement: scans last for hours, so one this long has a wrong date, and would outweigh the rest."""
_MAX_ANGLE_DEGREES = 720
"""Two rotations, since a mount's azimuth may run below 0° and above 360°."""
_MAX_ELEVATION_DEGREES = 180
"""From the horizon, over the zenith, to the opposite horizon."""
_COLUMN_ROLES = {
    "starttime": "start",
    "stoptime": "stop",
    "boresightangle": "boresight angle",
    "azmin": "lowest azimuth",
    "azmax": "highest azimuth",
    "el": "elevation",
}
_OTHER_COLUMN_WORDS = frozenset(("sun", "moon", "pass", "subscan", "sub", "rising"))
_STATIONARY = "stationary scans"
_SPECIAL_SCANS = Remedy("To use such a scan, rename its patch. Otherwise delete it, or start its line with ##.")

# The columns of `Schedule.scans`.
_START, _STOP, _BORESIGHT, _AZ_MIN, _AZ_MAX, _ELEVATION = range(6)


def _data_lines(text: str) -> list[tuple[int, str]]:
    """The lines that describe the site or a scan, each with its number in the file."""
    lines = ((number, line.strip()) for number, line in enumerate(text.splitlines(), 1))
    return [(number, line) for number, line in lines if line and not line.startswith("#") and "SPECIAL" not in line]


def _split_fields(line: str) -> list[str]:
    return [field.strip() for field in line.strip(" \t|").split("|")] if "|" in line else line.split()


def _is_number(field: str) -> bool:
    return bool(re.fullmatch(units.NUMBER, field))


def _is_site_line(line: str) -> bool:
    fields = _split_fields(line)
    if len(fields) < 5:
        return False
    site_name, telescope_name, coordinates = fields[0], fields[-4], fields[-3:]
    return all(map(_is_number, coordinates)) and not _is_number(site_name) and not _is_number(telescope_name)


def is_schedule(head: str) -> bool:
    """Whether the start of a text file is that of a schedule: a site, followed by a scan or by nothing."""
    lines = [line for _, line in _data_lines(head)[:3]]
    if not lines or not _is_site_line(lines[0]) or _SCAN_LINE.match(lines[0]):
        return False
    return len(lines) == 1 or any(_SCAN_LINE.match(line) for line in lines[1:])


def _to_short_form(fields: list[str]) -> list[str]:
    """Remove the long form's extra fields from those after a scan's two dates.

    A patch's name may contain spaces, so the fields that follow it are counted from the end.
    """
    # The sub-scan is a whole number, and CTime never is.
    if fields and _is_number(fields[-1]) and "." in fields[-1]:
        fields = fields[:-1]
    has_room_for_mjds = len(fields) >= _SHORT_FORM_FIELDS + 2
    if has_room_for_mjds and all(_is_number(field) and float(field) > _MIN_MJD for field in fields[:2]):
        fields = fields[2:]
    rising_or_setting = -(1 + _SUN_AND_MOON_FIELDS + 2)
    if len(fields) >= _SHORT_FORM_FIELDS + _SUN_AND_MOON_FIELDS and fields[rising_or_setting] in ("R", "S"):
        fields = fields[:rising_or_setting] + fields[-2:]
    return fields


def _parse_scan(line_number: int, line: str) -> list[float]:
    """A scan's start and stop as MJD; then its boresight angle, az min, az max and elevation in degrees."""
    match = _SCAN_LINE.fullmatch(line)
    if match and len(fields := _to_short_form(_split_fields(match[3]))) >= _SHORT_FORM_FIELDS:
        angles, pass_and_subscan = [fields[0], *fields[-5:-2]], fields[-2:]
        if all(map(_is_number, angles)) and all(re.fullmatch(r"-?\d+", field) for field in pass_and_subscan):
            start_and_stop = mjd_from_iso([re.sub(r"[T ]+", "T", date) for date in match.group(1, 2)])
            return [*start_and_stop, *map(float, angles)]
    raise InputError(f"line {line_number} is not a scan of a TOAST schedule: {line[:60]!r}. Complete or remove it.")


def _drop_stationary(scans: Array) -> tuple[Array, tuple[Note, ...]]:
    """Drop the scans that stay at one azimuth, with a note. If all do, this is a drift scan, and all are kept."""
    is_stationary = scans[:, _AZ_MIN] == scans[:, _AZ_MAX]
    if is_stationary.all() or not is_stationary.any():
        return scans, ()
    hours = 24 * (scans[is_stationary, _STOP] - scans[is_stationary, _START]).sum()
    text = f"{is_stationary.sum():,} of its scans ({hours:.3g} h) do not move, as in a cooler cycle, and are left out."
    leave_detail(f"{is_stationary.sum():,} of its scans", "they do not move")
    return scans[~is_stationary], (Note(_STATIONARY, text, size=0),)


def _make_schedule(name: str, latitude: float, longitude: float, rows: Any) -> Schedule:
    """Check a site and its scans, and convert them from degrees to radians. Rows are as `_parse_scan` gives them."""
    scans = np.array(rows, float).reshape(-1, 6)
    if not len(scans):
        raise InputError("this schedule has a site but no scans. Use one in which scans were scheduled.")
    days = scans[:, _STOP] - scans[:, _START]
    is_valid = (days >= 0) & (days < _MAX_SCAN_DAYS)
    is_valid &= (np.abs(scans[:, [_BORESIGHT, _AZ_MIN, _AZ_MAX]]) <= _MAX_ANGLE_DEGREES).all(axis=1)
    is_valid &= np.abs(scans[:, _ELEVATION]) <= _MAX_ELEVATION_DEGREES
    if not is_valid.all():
        raise InputError(
            f"scan {is_valid.argmin() + 1} ends before it starts, lasts for days, or has an impossible angle. "
            "Correct it."
        )
    if not (abs(latitude) <= 90 and abs(longitude) <= 360):
        raise InputError(f"the site, at {latitude:g}°, {longitude:g}°, is not on the Earth. Correct it.")
    assume(*Schedule.assumed, "times are in UTC, and the site's longitude is positive to the east")
    if empty_count := int(np.count_nonzero(days == 0)):
        leave_detail(f"{empty_count:,} of its scans", "they have no duration")
    scans[:, _BORESIGHT:] *= units.DEGREE
    moving_scans, notes = _drop_stationary(scans[days > 0])
    return Schedule(name, latitude * units.DEGREE, longitude * units.DEGREE, moving_scans, notes)


def has_boresight_or_parked_scans(schedule: Schedule) -> bool:
    """Whether any scan has a boresight angle, or was left out because it does not move."""
    return bool(schedule.scans[:, _BORESIGHT].any()) or any(note.kind == _STATIONARY for note in schedule.notes)


def _is_scan(line: str | None) -> bool:
    try:
        return bool(line and _parse_scan(0, line))
    except InputError:
        return False


def _leave_skipped_lines(text: str) -> None:
    """Account for the lines that TOAST skips too. Those that are complete scans bring a warning."""
    lines = [(number, line.strip()) for number, line in enumerate(text.splitlines(), 1)]
    commented = [(number, line) for number, line in lines if line.startswith("#") and _is_scan(without_mark(line))]
    remedy = Remedy("To use a scan, remove its #. To leave it out without this warning, start it with ##.")
    for name in name_lines(commented):
        leave_detail(name, "a complete scan, but it is commented out", Relevance.ALWAYS, remedy)
    special = [(number, line) for number, line in lines if "SPECIAL" in line and not line.startswith("#")]
    for name in name_lines([(number, line) for number, line in special if _is_scan(line)]):
        leave_detail(name, "a complete scan, but marked SPECIAL, which TOAST skips", Relevance.ALWAYS, _SPECIAL_SCANS)
    for name in name_lines([(number, line) for number, line in special if not _is_scan(line)]):
        leave_detail(name, "marked SPECIAL, and not a scan")


def schedule_from_text(name: str, text: str) -> Schedule:
    """Parse the short or the long text form. Messages will call the schedule `name`."""
    (_, site_line), *scan_lines = _data_lines(text)
    latitude, longitude = map(float, _split_fields(site_line)[-3:-1])
    use_part("", "a TOAST schedule", "deg")
    _leave_skipped_lines(text)
    return _make_schedule(name, latitude, longitude, [_parse_scan(number, line) for number, line in scan_lines])


def is_schedule_table(table: Table) -> bool:
    """Whether a table has the columns of the ECSV form."""
    return all(find_column(table, key) for key in ("starttime", "stoptime", "azmin", "azmax", "el"))


def _site_degrees(table: Table, key: str) -> float:
    if key not in table.meta:
        raise InputError(f"this schedule has no {key} in its metadata. Add it.")
    text = units.as_text(table.meta[key])
    return float(text) if _is_number(text) else units.angle(text, key, positive=False) / units.DEGREE


def _column_degrees(table: Table, key: str, row_count: int) -> Array:
    """A column of angles in degrees, which is also its unit if it has none. An absent column gives zeros."""
    column = find_column(table, key)
    if column is None or not row_count:
        return np.zeros(row_count)
    if column.unit and not column.radians:
        raise InputError(f"column {column.name!r} is in {column.unit!r}, which is not a unit of angle. Correct it.")
    return read_column(table, column) * ((column.radians or units.DEGREE) / units.DEGREE)


def _account_for_columns(table: Table) -> None:
    for key, role in _COLUMN_ROLES.items():
        if column := find_column(table, key):
            use_column(table, column, role, "" if column.is_text else units.unit_name(column.radians or units.DEGREE))
    for column in table.columns:
        if not _OTHER_COLUMN_WORDS.isdisjoint(column.words):
            leave_column(table, column, "not needed")
    remedy = Remedy("If so, name its column boresight_angle. Otherwise add a column of zeros with that name.")
    boresight = Lacking(
        "the boresight angle", "the boresight angle is 0", remedy, could_be=lambda angles: bool(angles.any())
    )
    leave_other_columns(table, [] if find_column(table, "boresightangle") else [boresight])


def schedule_from_table(name: str, table: Table) -> Schedule:
    """Read the ECSV form. Messages will call the schedule `name`."""
    latitude, longitude = _site_degrees(table, "site_lat"), _site_degrees(table, "site_lon")
    time_columns = (find_column(table, key) for key in ("starttime", "stoptime"))
    start, stop = (mjd_from_iso(read_labels(table, column.name)) for column in time_columns if column)
    angles = [_column_degrees(table, key, len(start)) for key in ("boresightangle", "azmin", "azmax", "el")]
    rows = np.transpose([start, stop, *angles])
    if (patch := find_column(table, "name")) and len(start):
        is_special = np.array(["SPECIAL" in label for label in read_labels(table, patch.name)])
        rows = rows[~is_special]
        if is_special.any():
            item = f"{is_special.sum():,} of its scans"
            leave_detail(item, "their patch is marked SPECIAL", Relevance.ALWAYS, _SPECIAL_SCANS)
    _account_for_columns(table)
    return _make_schedule(name, latitude, longitude, rows)
