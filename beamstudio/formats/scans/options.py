"""What the user says about how to read a scan log."""

import math
import re
from dataclasses import dataclass
from functools import partial

from ...core import units
from ...core.errors import InputError, one_of
from ...core.frames import CONVENTIONS
from ...core.settings import Setting, parse_settings, setting
from ..tables.assigned import Assignment, parse_assignment

ROLES = ("psi", "ra", "dec", "x", "y", "az", "el", "boresight", "time", "weight", "sigma", "flag", "detector")
FOR_LOGS = {"column": "columns"} | {
    name: name for name in ("select", "convention", "orientation", "site", "boresight_sign", "duration")
}
"""The options that only a log can use, and their fields."""
ORIENTATIONS = ("auto", "column", "parallactic", "motion", "fixed")
BORESIGHT_SIGNS = {"auto": 0, "plus": +1, "minus": -1}


Site = tuple[float, float | None]
"""The latitude, and the longitude east if it is known."""


_assignment = partial(parse_assignment, roles=ROLES, example="psi=par_angle")


def _selection(entry: str) -> tuple[str, list[str]]:
    """The column and its values, from `name=value` or `name=this,that`."""
    name, equals, values = entry.partition("=")
    if not (equals and name.strip()):
        raise InputError(f"select {entry!r} should read column=value, as in type=SCAN.")
    return name.strip(), [value.strip() for value in values.split(",")]


def parse_site(text: str) -> Site:
    if not re.search(r"[^-+.,\d\s]", text):
        raise InputError(f"site {text!r} needs a unit, as in -22.96deg, or -22.96,-67.79deg with a longitude.")
    latitude, longitude = units.angle_pair(text, "site", ",", positive=False)
    if abs(latitude) > math.pi / 2 + 1e-9:
        raise InputError(f"site {text!r} needs the latitude first, within ±90deg.")
    return latitude, longitude if "," in text else None


@dataclass(frozen=True)
class ScanOptions:
    columns: tuple[Setting[Assignment], ...] = setting(_assignment, ())
    select: tuple[Setting[tuple[str, list[str]]], ...] = setting(_selection, ())
    unit: Setting[float] | None = setting(units.require_unit)
    hdu: str | None = None
    convention: str = "iau"
    orientation: str = "auto"
    site: Setting[Site] | None = setting(parse_site)
    boresight_sign: str = "auto"
    duration: Setting[float] | None = setting(partial(units.duration, what="duration"))

    def __post_init__(self) -> None:
        one_of("convention", self.convention, tuple(CONVENTIONS))
        one_of("orientation", self.orientation, ORIENTATIONS)
        one_of("boresight sign", self.boresight_sign, tuple(BORESIGHT_SIGNS))
        parse_settings(self)

    def assigned(self) -> dict[str, tuple[str, float | None]]:
        """For each role that the user has assigned, the column's name and its unit."""
        return {role: (name, unit) for role, name, unit in (entry.value for entry in self.columns)}

    def selections(self) -> dict[str, list[str]]:
        chosen: dict[str, list[str]] = {}
        for name, values in (entry.value for entry in self.select):
            chosen.setdefault(name, []).extend(values)
        return chosen
