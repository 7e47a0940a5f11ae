"""The user's options for reading a scan log: its columns, units, angle convention and site."""

import math
import re
from dataclasses import dataclass
from functools import partial

from ...core import units
from ...core.errors import InputError, require_one_of
from ...core.frames import CONVENTIONS
from ...core.settings import Setting, parse_settings, setting
from ..tables.assignments import Assignment, parse_assignment

ROLES = ("psi", "ra", "dec", "x", "y", "az", "el", "boresight", "time", "weight", "sigma", "flag", "detector", "hwp")
"""What a column of a scan log can hold. log.py describes each role."""
SCAN_ONLY_OPTIONS = {
    "column": "columns",
    "select": "select",
    "convention": "convention",
    "orientation": "orientation",
    "site": "site",
    "boresight_sign": "boresight_sign",
    "duration": "duration",
}
"""The options that mean nothing without a scan, each with the field of `ScanOptions` that stores it."""
ORIENTATIONS = ("auto", "column", "parallactic", "motion", "fixed")
BORESIGHT_SIGNS = {"auto": 0, "plus": +1, "minus": -1}
_POLE_ROUNDING = 1e-9
"""Radians by which a site's latitude may pass 90°, so that rounding cannot refuse the South Pole."""

Site = tuple[float, float | None]
"""An observatory's latitude, and its east longitude if that is known, in radians."""

_parse_column = partial(parse_assignment, roles=ROLES, example="psi=par_angle")


def _parse_selection(entry: str) -> tuple[str, list[str]]:
    """The column and the values to keep, from `name=value` or `name=this,that`."""
    name, equals, values = entry.partition("=")
    if not (equals and name.strip()):
        raise InputError(f"select {entry!r} should read column=value, as in type=SCAN.")
    return name.strip(), [value.strip() for value in values.split(",")]


def parse_site(text: str) -> Site:
    """Parse a latitude such as "-22.96deg", or a latitude and longitude such as "-22.96,-67.79deg"."""
    has_unit = re.search(r"[^-+.,\d\s]", text)
    if not has_unit:
        raise InputError(f"site {text!r} needs a unit, as in -22.96deg, or -22.96,-67.79deg with a longitude.")
    latitude, longitude = units.angle_pair(text, "site", ",", positive=False)
    if abs(latitude) > math.pi / 2 + _POLE_ROUNDING:
        raise InputError(f"site {text!r} needs the latitude first, within ±90deg.")
    return latitude, longitude if "," in text else None


@dataclass(frozen=True)
class ScanOptions:
    """How to read one scan. The fields are the keys of a `[[scans]]` entry in a study's TOML file.

    Attributes
    ----------
    columns
        Entries `role=name` or `role=name:unit`. `role=none` stops a role from being filled automatically.
    select
        Entries `name=value` or `name=this,that`. Only the rows that match are used.
    unit
        The unit of angles that the file does not label.
    hdu
        The name or number of the table, in a file that has several.
    convention
        The zero and sense of the column ψ: a key of `frames.CONVENTIONS`.
    orientation
        Where β comes from: the "column" ψ, the "parallactic" angle, the direction of "motion", or "fixed" at zero.
        "auto" takes the column if there is one, and otherwise the parallactic angle.
    site
        The observatory's latitude, and optionally its longitude.
    boresight_sign
        Whether the boresight rotation is added to β ("plus") or subtracted ("minus"). "auto" goes by its name.
    duration
        How long a satellite's scan strategy runs. It does not apply to files.
    """

    columns: tuple[Setting[Assignment], ...] = setting(_parse_column, ())
    select: tuple[Setting[tuple[str, list[str]]], ...] = setting(_parse_selection, ())
    unit: Setting[float] | None = setting(units.require_unit)
    hdu: str | None = None
    convention: str = "iau"
    orientation: str = "auto"
    site: Setting[Site] | None = setting(parse_site)
    boresight_sign: str = "auto"
    duration: Setting[float] | None = setting(partial(units.duration, what="duration"))

    def __post_init__(self) -> None:
        require_one_of("convention", self.convention, tuple(CONVENTIONS))
        require_one_of("orientation", self.orientation, ORIENTATIONS)
        require_one_of("boresight sign", self.boresight_sign, tuple(BORESIGHT_SIGNS))
        parse_settings(self)

    def assigned(self) -> dict[str, tuple[str, float | None]]:
        """For each role that the user has assigned: the column's name, and its unit in radians if one was given."""
        return {role: (name, unit) for role, name, unit in (entry.value for entry in self.columns)}

    def selections(self) -> dict[str, list[str]]:
        """For each column that the user selects rows by, the values to keep."""
        values_by_column: dict[str, list[str]] = {}
        for name, values in (entry.value for entry in self.select):
            values_by_column.setdefault(name, []).extend(values)
        return values_by_column
