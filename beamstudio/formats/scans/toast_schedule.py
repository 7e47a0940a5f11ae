"""TOAST ground schedules, as text or as ECSV."""

import re
from typing import Any

import numpy as np

from ...core import units
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.notes import Note
from ...scan.schedule import Schedule
from ..tables.table import Table, find, read_labels, read_whole
from .times import from_iso

_DATE = r"\d{4}-\d\d-\d\d[T ]+\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|\+00:00)?"
_SCAN = re.compile(rf"\W*({_DATE})[\s|]+({_DATE})(.*)")
_LONGEST_SCAN = 2.0


def _data_lines(text: str) -> list[tuple[int, str]]:
    lines = ((number, line.strip()) for number, line in enumerate(text.splitlines(), 1))
    return [(number, line) for number, line in lines if line and not line.startswith("#") and "SPECIAL" not in line]


def _fields(line: str) -> list[str]:
    return [field.strip() for field in line.strip(" \t|").split("|")] if "|" in line else line.split()


def _is_number(field: str) -> bool:
    return bool(re.fullmatch(units.NUMBER, field))


def _is_site(line: str) -> bool:
    fields = _fields(line)
    return (
        len(fields) >= 5 and all(map(_is_number, fields[-3:])) and not any(map(_is_number, fields[:1] + fields[-4:-3]))
    )


def is_schedule(head: str) -> bool:
    lines = [line for _, line in _data_lines(head)[:3]]
    if not lines or not _is_site(lines[0]) or _SCAN.match(lines[0]):
        return False
    return len(lines) == 1 or any(_SCAN.match(line) for line in lines[1:])


def _without_ctime(fields: list[str]) -> list[str]:
    """The pass and the sub-scan are whole numbers. CTime, which may follow them, never is."""
    return fields[:-1] if fields and _is_number(fields[-1]) and "." in fields[-1] else fields


def _scan(number: int, line: str) -> list[float]:
    match = _SCAN.fullmatch(line)
    fields = _without_ctime(_fields(match[3]) if match else [])
    # The long form starts with two MJDs, and has R or S and nine fields on the Sun and Moon after el.
    if len(fields) > 8 and all(_is_number(field) and float(field) > 15_000 for field in fields[:2]):
        fields = fields[2:]
    if len(fields) >= 16 and fields[-12] in ("R", "S"):
        fields = fields[:-12] + fields[-2:]
    numbers = [fields[0], *fields[-5:]] if len(fields) >= 7 else []
    counted = all(re.fullmatch(r"-?\d+", field) for field in numbers[-2:])
    if not (match and numbers and all(map(_is_number, numbers)) and counted):
        raise InputError(f"line {number} is not a scan of a TOAST schedule: {line[:60]!r}. Complete or remove it.")
    return [*from_iso([re.sub(r"[T ]+", "T", match[i]) for i in (1, 2)]), *map(float, numbers[:4])]


def _moving(scans: Array) -> tuple[Array, tuple[Note, ...]]:
    """A schedule in which nothing moves is a drift scan, and is kept whole."""
    parked = scans[:, 3] == scans[:, 4]
    if parked.all() or not parked.any():
        return scans, ()
    hours = 24 * (scans[parked, 1] - scans[parked, 0]).sum()
    text = f"{parked.sum():,} of its scans ({hours:.3g} h) do not move, as in a cooler cycle, and are left out."
    return scans[~parked], (Note("parked", text, size=0),)


def _schedule(name: str, latitude: float, longitude: float, rows: Any) -> Schedule:
    scans = np.array(rows, float).reshape(-1, 6)
    if not len(scans):
        raise InputError("this schedule has a site but no scans. Use one in which scans were scheduled.")
    days = scans[:, 1] - scans[:, 0]
    sound = (
        (days >= 0) & (days < _LONGEST_SCAN) & (np.abs(scans[:, 2:5]) <= 720).all(axis=1) & (np.abs(scans[:, 5]) <= 180)
    )
    if not sound.all():
        raise InputError(
            f"scan {sound.argmin() + 1} ends before it starts, lasts for days, or has an impossible angle. Correct it."
        )
    if not (abs(latitude) <= 90 and abs(longitude) <= 360):
        raise InputError(f"the site, at {latitude:g}°, {longitude:g}°, is not on the Earth. Correct it.")
    scans[:, 2:] *= units.DEGREE
    return Schedule(name, latitude * units.DEGREE, longitude * units.DEGREE, *_moving(scans[days > 0]))


def from_text(name: str, text: str) -> Schedule:
    (_, site), *lines = _data_lines(text)
    latitude, longitude = map(float, _fields(site)[-3:-1])
    return _schedule(name, latitude, longitude, [_scan(*line) for line in lines])


def is_schedule_table(table: Table) -> bool:
    return all(find(table, key) for key in ("starttime", "stoptime", "azmin", "azmax", "el"))


def _site_degrees(table: Table, key: str) -> float:
    if key not in table.meta:
        raise InputError(f"this schedule has no {key} in its metadata. Add it.")
    text = units.as_text(table.meta[key])
    return float(text) if _is_number(text) else units.angle(text, key, positive=False) / units.DEGREE


def from_table(name: str, table: Table) -> Schedule:
    site = _site_degrees(table, "site_lat"), _site_degrees(table, "site_lon")
    start, stop = (from_iso(read_labels(table, c.name)) for key in ("starttime", "stoptime") if (c := find(table, key)))
    columns = [start, stop]
    for key in ("boresightangle", "azmin", "azmax", "el") if len(start) else ():
        column = find(table, key)
        degrees = (column.radians or units.DEGREE) / units.DEGREE if column else 0
        columns.append(read_whole(table, [column.name])[0] * degrees if column else np.zeros(len(start)))
    rows = np.transpose(columns)
    if (patch := find(table, "name")) and len(start):
        rows = rows[["SPECIAL" not in label for label in read_labels(table, patch.name)]]
    return _schedule(name, *site, rows)
